"""Solves with N = Bᵀ diag(weights) B + diag(extra) for a sparse B, whose pattern is analysed once.

Entry (j, l) of N is Σᵢ weightsᵢ BᵢⱼBᵢₗ. So the entries are a fixed matrix, of the products of the
pairs in each row, times the weights. N is scaled to a unit diagonal before it is factored.
"""

from collections import Counter
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from linfreg.algebra import times
from linfreg.problem.matrices import compressed, scaled
from linfreg.tolerances import RIDGE
from linfreg_reference.contract.arrays import Indices, Vector
from linfreg_reference.contract.memory import require_memory

from .factors import chosen_factor

_BORDER = 64  # the most dense rows, and the most dense columns, that are set aside
_MOST_PAIRS = 2**25  # of entries in one row; with more, the matrix is formed by a product each time


def _few_largest(counts: Indices, least: float) -> Indices:
    found = np.flatnonzero(counts > least)
    return np.sort(found[np.argsort(-counts[found])[:_BORDER]])


class Pattern:
    """The lower triangle of BᵀB with its whole diagonal, and the factor chosen for it."""

    def __init__(self, B: Any, once: bool) -> None:
        self.indices, self.indptr, self.size = B.indices, B.indptr, B.shape[1]
        lengths = np.diff(B.indptr).astype(np.int64)
        self.by_pairs = not once and int((lengths * (lengths + 1)).sum()) // 2 <= _MOST_PAIRS
        diagonal = np.arange(self.size) * (self.size + 1)
        if self.by_pairs:
            # Each entry pairs with itself and with those before it in its row.
            entries, row_start = np.arange(B.nnz), np.repeat(B.indptr[:-1], lengths)
            counts = entries - row_start + 1
            self.later = np.repeat(entries, counts)
            self.earlier = np.arange(len(self.later)) - np.repeat(
                np.cumsum(counts) - entries - 1, counts
            )
            self.starts = np.append(0, np.cumsum(lengths * (lengths + 1) // 2))
            columns = B.indices.astype(np.int64)
            self.positions, self.slots = self._numbered(columns[self.earlier], columns[self.later])
        else:
            require_memory(3.0 * min(float((lengths**2).sum()), self.size**2), B.shape)
            self.positions = np.union1d(_lower_entries(abs(B).T @ abs(B))[0], diagonal)
        self.columns, self.rows = np.divmod(self.positions, self.size)
        self.diagonal = np.searchsorted(self.positions, diagonal)
        self.factor = chosen_factor(self.size, self.rows, self.columns)

    def _numbered(self, columns: Indices, rows: Indices) -> tuple[Indices, Indices]:
        """The distinct places in column order, and the slot of each pair among them."""
        size, width = self.size, int((rows - columns).max(initial=0)) + 1
        if size * width > 16 * len(rows):
            every = np.append(columns * size + rows, np.arange(size) * (size + 1))
            positions, slots = np.unique(every, return_inverse=True)
            return positions, slots[: len(rows)]
        places, used = columns * (width - 1) + rows, np.zeros(size * width, dtype=bool)
        used[places] = used[::width] = True  # a band is counted, which is quicker than sorting
        columns, offsets = np.divmod(np.flatnonzero(used), width)
        return columns * (size + 1) + offsets, (np.cumsum(used) - 1)[places]

    def is_of(self, B: Any) -> bool:
        same = B.shape[1] == self.size and np.array_equal(B.indptr, self.indptr)
        return same and np.array_equal(B.indices, self.indices)


def _lower_entries(N: Any) -> tuple[Indices, Vector]:
    N = N.tocoo()
    lower = N.row >= N.col
    return N.col[lower].astype(np.int64) * N.shape[0] + N.row[lower], N.data[lower]


class Grams:
    """Makes a run's `SparseGram`s. It keeps the last analysis, and counts each kind of factor."""

    def __init__(self, counts: Counter[str]) -> None:
        self.counts = counts
        self._last: Pattern | None = None

    @property
    def gave_up(self) -> bool:
        """Whether conjugate gradients failed, and no factor could take over."""
        return self._last is not None and getattr(self._last.factor, "gave_up", False)

    def pattern(self, B: Any, once: bool) -> Pattern:
        if self._last is None or not self._last.is_of(B):
            self._last = None  # two factors may not fit
            self._last = Pattern(B, once)
        return self._last

    def __call__(self, B: Any, once: bool = False) -> "SparseGram":
        return SparseGram(compressed(B), self, once)


class SparseGram:
    """A few dense rows and columns of B are kept out of the factor, as a border around it.

    Those of one pattern share a factor, so only the one factored last can solve.
    """

    def __init__(self, B: Any, grams: Grams, once: bool) -> None:
        self._whole, self._counts, (m, size) = B, grams.counts, B.shape
        lengths, uses = np.diff(B.indptr), np.bincount(B.indices, minlength=size)
        self._long = _few_largest(lengths, max(64, 4 * size**0.5, 8 * np.median(lengths)))
        self._common = _few_largest(uses, max(64, m / 8, 8 * np.median(uses)))
        self._short = (
            np.setdiff1d(np.arange(m), self._long, True) if self._long.size else slice(None)
        )
        self._rare = np.setdiff1d(np.arange(size), self._common, True)
        if self._long.size or self._common.size:
            self._long_rows, B = B[self._long].toarray(), B[self._short]
            self._common_columns, B = B[:, self._common].toarray(), B[:, self._rare]
        self._B = B = B if B.has_sorted_indices else B.sorted_indices()
        self._pattern = p = grams.pattern(B, once)
        if p.by_pairs:
            pairs = B.data[p.earlier] * B.data[p.later]
            self._pairs = scipy.sparse.csc_array(
                (pairs, p.slots, p.starts), (len(p.positions), B.shape[0])
            )
        self.correctors = p.factor.correctors

    def _values(self, weights: Vector) -> Vector:
        if self._pattern.by_pairs:
            return self._pairs @ weights
        positions, entries = _lower_entries(self._B.T @ scaled(self._B, weights))
        values = np.zeros(len(self._pattern.positions))
        values[np.searchsorted(self._pattern.positions, positions)] = entries
        return values

    def factor(self, weights: Vector, extra: Vector) -> bool:
        p, self._weights, self._extra = self._pattern, weights, extra
        values = self._values(weights[self._short])
        diagonal = values[p.diagonal] + extra[self._rare]
        if self._long.size:  # a column that only long rows use still needs a pivot
            diagonal += RIDGE**0.5 * times(
                (self._long_rows[:, self._rare] ** 2).T, weights[self._long]
            )
        self._units = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        values *= self._units[p.rows]
        values *= self._units[p.columns]
        if not np.isfinite(values).all():
            return False
        for ridge in (RIDGE, 1e2 * RIDGE, 1e4 * RIDGE, 1e6 * RIDGE):
            values[p.diagonal] = 1 + ridge
            self._counts[p.factor.name] += 1
            if p.factor.factor(values):
                return self._factor_border() if self._long.size or self._common.size else True
        return False

    def _inner(self, v: Vector) -> Vector:
        return self._units * self._pattern.factor.solve(self._units * v)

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
        pivots[self._rare] = found
        return pivots
