"""Solves with N = Bᵀ diag(weights) B + diag(extra) for a sparse B, whose pattern is analysed once.

pattern.py forms N, and factors.py factors it.
"""

from collections import Counter
from typing import Any

import numpy as np
import scipy.linalg

from linfreg.algebra import times
from linfreg.problem.matrices import compressed, scaled
from linfreg.tolerances import RIDGE
from linfreg_reference.contract.arrays import NO_INDICES, Indices, Vector

from .factors import FULL_RESIDUAL, ConjugateGradients
from .pattern import Pattern
from .runs import packed_times

_BORDER = 64  # the most dense rows, and the most dense columns, that are set aside
_SMALL = 300  # columns up to which a full factor costs less than a border of dense rows


def _few_largest(counts: Indices, least: float) -> Indices:
    """The places of those counts that are above `least`, and far above the median."""
    if (found := np.flatnonzero(counts > least)).size:
        found = found[counts[found] > 8 * np.median(counts)]
    return np.sort(found[np.argsort(-counts[found])[:_BORDER]])


def long_rows(B: Any) -> Indices:
    """The few rows that would make BᵀB dense."""
    return _few_largest(B.lengths, max(64, 4 * B.shape[1] ** 0.5))


def _all_but(places: Indices, count: int) -> Any:
    return np.delete(np.arange(count), places) if places.size else slice(None)


class Grams:
    """Makes a run's `SparseGram`s. It keeps the last analysis, and counts each kind of factor."""

    def __init__(self, counts: Counter[str]) -> None:
        self.counts = counts
        self.factors_fit = True  # in memory, for every pattern so far
        self._last: Pattern | None = None

    @property
    def gave_up(self) -> bool:
        """Whether conjugate gradients failed, and no factor could take over."""
        return self._last is not None and getattr(self._last.factor, "gave_up", False)

    def pattern(self, B: Any) -> Pattern:
        if self._last is None or not self._last.is_of(B):
            self._last = None  # two factors may not fit
            self._last = Pattern(B)
            self.factors_fit &= not getattr(self._last.factor, "is_only_way", False)
        return self._last

    def __call__(self, B: Any, residual: float = FULL_RESIDUAL) -> "SparseGram":
        """If it solves by conjugate gradients, they end at this `residual`."""
        return SparseGram(compressed(B), self, residual)


class SparseGram:
    """A few dense rows and columns of B are kept out of the factor, as a border around it.

    Those of one pattern share a factor, so only the one factored last can solve.
    """

    def __init__(self, B: Any, grams: Grams, residual: float) -> None:
        self._residual = residual
        self._whole, self._counts, (m, size) = B, grams.counts, B.shape
        self._long = long_rows(B) if size > _SMALL else NO_INDICES
        self._common = _few_largest(np.bincount(B.indices, minlength=size), max(64, m / 8))
        self._short = _all_but(self._long, m)
        self._rare = _all_but(self._common, size)
        if self._long.size or self._common.size:
            self._long_rows, B = B[self._long].toarray(), B[self._short]
            self._common_columns, B = B[:, self._common].toarray(), B[:, self._rare]
        self._B = B
        self._pattern = grams.pattern(B)
        self._packed, self.correctors = (
            self._pattern.runs.packed(B),
            self._pattern.factor.correctors,
        )
        self._is_packed = self._pattern.runs.are_long and not self._long.size + self._common.size
        self._transposed = None if self._is_packed else self._whole.T

    def times(self, v: Vector) -> Vector:
        """B v"""
        if self._is_packed:
            return packed_times(self._packed, v, self._whole.shape[0], transposed=False)
        return self._whole @ v

    def transposed_times(self, q: Vector) -> Vector:
        if self._transposed is None:
            return packed_times(self._packed, q, self._whole.shape[1], transposed=True)
        return self._transposed @ q

    def factor(self, weights: Vector, extra: Vector) -> bool:
        p, self._weights, self._extra = self._pattern, weights, extra
        if isinstance(p.factor, ConjugateGradients):
            p.factor.residual = self._residual
        values = p.values(self._B, self._packed, np.ascontiguousarray(weights[self._short]))
        diagonal = values[p.diagonal] + extra[self._rare]
        if self._long.size:  # a column that only long rows use still needs a pivot
            squares = (self._long_rows[:, self._rare] ** 2).T
            diagonal += RIDGE**0.5 * times(squares, weights[self._long])
        if not np.isfinite(diagonal.sum()):
            return False
        diagonal[diagonal == 0] = 1
        values[p.diagonal] = self._diagonal = diagonal * (1 + RIDGE)
        self._counts[p.factor.name] += 1
        if not p.factor.factor(values):
            return False
        return self._factor_border() if self._long.size or self._common.size else True

    def sharpen(self) -> bool:
        """Goes over from conjugate gradients to a factor, if one fits."""
        factor = self._pattern.factor
        return isinstance(factor, ConjugateGradients) and factor.hand_over()

    def _inner(self, v: Vector) -> Vector:
        return self._pattern.factor.solve(v)

    def _factor_border(self) -> bool:
        weighted = scaled(self._common_columns, self._weights[self._short])
        self._edge = np.hstack([self._B.T @ weighted, self._long_rows[:, self._rare].T])
        self._solved_edge = np.column_stack([self._inner(column) for column in self._edge.T])
        square, across = self._common_columns.T @ weighted, self._long_rows[:, self._common]
        square += np.diag(self._extra[self._common] + 64 * RIDGE * np.diagonal(square))
        corner = np.block([[square, across.T], [across, np.diag(-1 / self._weights[self._long])]])
        corner -= self._edge.T @ self._solved_edge
        if not np.isfinite(corner).all():
            return False
        self._corner_units = units = 1 / np.sqrt(np.abs(corner).max(axis=1) + np.finfo(float).tiny)
        *self._corner, singular = scipy.linalg.lapack.dgetrf(corner * np.outer(units, units))
        return not singular

    def _bordered(self, v: Vector) -> Vector:
        x, inner = np.empty(len(v)), self._inner(v[self._rare])
        right = np.append(v[self._common], np.zeros(len(self._long))) - times(self._edge.T, inner)
        border = scipy.linalg.lapack.dgetrs(*self._corner, right * self._corner_units)[0]
        border *= self._corner_units
        x[self._rare], x[self._common] = (
            inner - times(self._solved_edge, border),
            border[: len(self._common)],
        )
        return x

    def solve(self, v: Vector) -> Vector:
        if not self._long.size and not self._common.size:
            return self._inner(v)
        x, B = self._bordered(v), self._whole
        for _ in range(2 * bool(self._long.size)):  # what the long rows cancel costs digits
            x += self._bordered(v - B.T @ (self._weights * (B @ x)) - self._extra * x)
        return x

    def pivots(self) -> Vector | None:
        """Each column's share that those before it leave, where the factor tells."""
        found = None if self._long.size else self._pattern.factor.pivots()
        if found is None:
            return None
        pivots = np.ones(self._whole.shape[1])
        pivots[self._rare] = found / self._diagonal
        return pivots
