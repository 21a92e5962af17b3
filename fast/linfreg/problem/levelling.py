"""The rows on which the rank is judged: without their weights, and with heavy rows scaled down.

A row that dwarfs the others is a weight in disguise, and would make its columns look parallel. The
usual size uⱼ of column j is the magnitude that one in eight of its nonzero entries exceeds. Row i
has the excess eᵢ = maxⱼ |Cᵢⱼ|/uⱼ. It is heavy if two of those ratios are large, and if few rows are
heavy, each is divided by its excess. A column's size is then taken over all rows.

The masters and `verify` all take their units from here, so that they judge alike.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from linfreg.algebra import power_of_two_above, times
from linfreg.tolerances import HEAVY_ROW
from linfreg_reference.contract.arrays import Indices, Vector

from .matrices import column_sizes, compressed, count_above, row_sizes, scaled
from .problem import Problem
from .sources import WorstRows

_FEW = 8  # at most one row in so many is heavy
_GLANCE = 512  # rows that show, for most data, that none is heavy
_SAMPLE_ENTRIES = 2**20  # of dense rows, from which the usual sizes are taken otherwise
_EXPONENTS = 2**12  # more than float64 has


@dataclass(frozen=True)
class Levelling:
    """A ratio `above` this is large, and a heavy row is scaled `down_to` that excess.

    `usual` is None if no row is heavy.
    """

    problem: Problem
    usual: Vector | None
    above: float = HEAVY_ROW
    down_to: float = 1.0

    def heavy_rows(self, A: Any) -> tuple[Indices, Vector]:
        """Those of these rows, dense or sparse, and their excesses."""
        assert self.usual is not None
        with np.errstate(over="ignore"):
            ratios = scaled(A, None, 1 / self.usual)
        large, excess = count_above(ratios, self.above), row_sizes(ratios)
        heavy = np.flatnonzero((large >= 2) & (excess < np.inf))
        return heavy, excess[heavy]

    def __call__(self, A: Any) -> Any:
        """A itself, if it has no heavy row."""
        if self.usual is None:
            return A
        (heavy, excess), factors = self.heavy_rows(A), np.ones(A.shape[0])
        factors[heavy] = 1 / power_of_two_above(excess / self.down_to)
        return scaled(A, factors) if heavy.size else A

    def blocks(self) -> Iterator[Any]:
        """One pass over the rows whose weights are not 0, levelled."""
        for _, A, _, w in self.problem.source.stored_blocks():
            yield self(A if w is None or w.all() else A[np.flatnonzero(w)])

    @cached_property
    def column_sizes(self) -> Vector:
        if self.usual is None:
            return self.problem.unweighted_sizes
        return np.max([column_sizes(A) for A in self.blocks()], axis=0)

    def rows_above(self, x: Vector, size: float, groups: int) -> Indices:
        """The keys of up to 2·groups rows whose |Cᵢx|, once levelled, exceeds `size`."""
        source = self.problem.source
        if self.usual is None:
            return source.scan(x, size, groups, target=False)[1]
        worst = WorstRows(self.problem.n, size, groups)
        for keys, A, _, w in source.stored_blocks():
            products = np.abs(times(self(A), x))
            worst.add(keys, products if w is None else products * (w > 0))
        return source.whole_rows(worst.rows)


def levelling_of(problem: Problem) -> Levelling:
    plain, tops, rows = (
        Levelling(problem, None),
        problem.unweighted_sizes,
        _sample(problem, _GLANCE),
    )
    is_dense = isinstance(rows, np.ndarray)
    if is_dense and ((np.abs(rows) >= tops / HEAVY_ROW).sum(axis=0) > len(rows) / _FEW * 2).all():
        return plain  # many rows come near the top of each column
    A = compressed(_sample(problem, _SAMPLE_ENTRIES // problem.width if is_dense else problem.n))
    least = 1 + problem.source.paired  # a complex row is two real ones
    few = max(least, int(np.count_nonzero(row_sizes(A))) // _FEW)
    usual = _usual_sizes(A, few, least)
    found = Levelling(problem, usual)
    has_large_entries = (tops / HEAVY_ROW > usual).sum() >= 2
    return found if has_large_entries and len(found.heavy_rows(A)[0]) <= few else plain


def _sample(problem: Problem, count: int) -> Any:
    A, _, w = problem.stored(problem.source.sample(max(count, _GLANCE)))
    return A if w.all() else A[np.flatnonzero(w)]


def _usual_sizes(A: Any, few_rows: int, least: int) -> Vector:
    """As powers of two. A column with too few entries to tell has ∞, and makes no row heavy."""
    filled = A.data != 0
    columns, exponents = A.indices[filled].astype(np.int64), np.frexp(A.data[filled])[1]
    counts = np.bincount(columns, minlength=A.shape[1])
    # One sort puts each column's entries together, the largest first.
    keys = np.sort(columns * _EXPONENTS + (_EXPONENTS // 2 - exponents))
    told = counts > min(few_rows, least * _FEW - 1)
    places = (np.cumsum(counts) - counts + np.maximum(least, counts // _FEW))[told]
    usual = np.full(A.shape[1], np.inf)
    usual[told] = np.ldexp(0.5, _EXPONENTS // 2 - keys[places] % _EXPONENTS)
    return np.maximum(usual, np.finfo(float).tiny)
