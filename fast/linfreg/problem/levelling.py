"""The rows on which the rank is judged: without their weights, and with heavy rows scaled down.

A row that dwarfs the others is a weight in disguise. The usual size uⱼ of column j is the magnitude
that one in eight sampled rows exceeds, and row i has the excess eᵢ = maxⱼ |Cᵢⱼ|/uⱼ. If only a few
rows have a large excess, each is divided by it. A column's size is then taken over all rows.

The dense masters and `verify` both take their rows from here, so that they judge in the same units.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linfreg.algebra import power_of_two_above, times
from linfreg.tolerances import HEAVY_ROW
from linfreg_reference.contract.arrays import Indices, Matrix, Vector

from .matrices import column_sizes, dense, row_sizes
from .problem import Problem
from .sources import WorstRows

_SAMPLE = 1024  # rows
_FEW = 8  # at most one row in so many is heavy


@dataclass(frozen=True)
class Levelling:
    """A row whose excess is `above` this is scaled `down_to` that. No `usual` means none is."""

    problem: Problem
    usual: Vector | None
    above: float = HEAVY_ROW
    down_to: float = 1.0

    def __call__(self, A: Matrix) -> Matrix:
        """A itself, if it has no heavy row."""
        if self.usual is None:
            return A
        with np.errstate(over="ignore"):
            excess = row_sizes(A / self.usual)
        is_heavy = (excess > self.above) & (excess < np.inf)
        if not is_heavy.any():
            return A
        return A / np.where(is_heavy, power_of_two_above(excess / self.down_to), 1)[:, None]

    def blocks(self) -> Iterator[Matrix]:
        """One pass over the rows that count, dense and levelled."""
        return map(self, _counted_blocks(self.problem))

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
            products = np.abs(times(self(dense(A)), x))
            worst.add(keys, products if w is None else products * (w > 0))
        return source.whole_rows(worst.rows)


def levelling_of(problem: Problem) -> Levelling:
    sizes = np.abs(_filled_sample(problem))
    few = max(1, len(sizes) // _FEW)
    # Most data are seen at a glance to have no heavy row: many rows come near each column's top.
    near_top = (sizes >= problem.unweighted_sizes / HEAVY_ROW).sum(axis=0)
    if len(sizes) <= few or (near_top > few).all():
        return Levelling(problem, None)
    usual = np.partition(sizes, -few - 1, axis=0)[-few - 1]
    usual[usual == 0] = np.inf  # a column that is mostly 0 makes no row heavy
    with np.errstate(over="ignore"):
        are_few = (row_sizes(sizes / usual) > HEAVY_ROW).sum() <= few
        has_heavy_rows = (problem.unweighted_sizes / usual > HEAVY_ROW).any()
    return Levelling(problem, usual if are_few and has_heavy_rows else None)


def _filled_sample(problem: Problem) -> Matrix:
    """Rows that count and are not 0. If those are rare, a pass finds the first of them."""
    A, _, w = problem.stored(problem.source.sample(_SAMPLE))
    A = dense(A)
    found = A[(w > 0) & (row_sizes(A) > 0)]
    if len(found) < _SAMPLE // 16 and problem.n > _SAMPLE:
        found = found[:0]
        for A in _counted_blocks(problem):
            found = np.vstack([found, A[row_sizes(A) > 0]])
            if len(found) >= _SAMPLE:
                break
    return found


def _counted_blocks(problem: Problem) -> Iterator[Matrix]:
    """The rows whose weights are not 0. Sparse ones are made dense a few at a time."""
    step = max(4 * problem.width, 2**16 // problem.width)
    for _, block, _, w in problem.source.stored_blocks():
        block = block if w is None or w.all() else block[np.flatnonzero(w)]
        for start in range(0, block.shape[0], step):
            yield dense(block[start : start + step])
