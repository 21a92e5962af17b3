"""The analysis of BᵀB for a sparse B: which entries it has, where each goes, and what factors it.

Entry (j, l) of BᵀWB is Σᵢ Wᵢ BᵢⱼBᵢₗ. Rows that use the same columns, as in one cell of a spline, form
a *run*. The kernel sums a run as a small dense block, and then adds each pair of its columns to that
pair's *slot* in the factor's storage. So only one row of each run is analysed.
"""

from typing import Any

import numpy as np

from linfreg import kernel
from linfreg.problem.matrices import scaled, with_values
from linfreg_reference.contract.arrays import Indices, Vector
from linfreg_reference.contract.memory import require_memory

from .factors import chosen_factor

_MOST_PAIRS = 2**25  # slots; with more, or with no kernel, each BᵀWB is a product by SciPy


class Pattern:
    """The lower triangle with its whole diagonal, for a B whose indices are sorted."""

    def __init__(self, B: Any) -> None:
        self._indices, self._indptr, self.size = B.indices, B.indptr.astype(np.int64), B.shape[1]
        lengths = np.diff(self._indptr)
        self._order, self._run_ends = _runs(B, lengths)
        firsts = self._order[np.append(0, self._run_ends)[:-1]]
        lengths, diagonal = lengths[firsts], np.arange(self.size) * (self.size + 1)
        self._is_compiled = kernel.COMPILED and (lengths * (lengths + 1)).sum() <= 2 * _MOST_PAIRS
        if self._is_compiled:
            pairs = _pairs(self._indices, self._indptr[firsts], lengths)
            self._positions, numbers = _numbered(self.size, *pairs)
        else:
            require_memory(3.0 * min(float((lengths**2).sum()), self.size**2), B.shape)
            ones = with_values(B, np.ones(B.nnz))[firsts]
            self._positions = np.union1d(_lower_entries(ones.T @ ones)[0], diagonal)
        columns, rows = np.divmod(self._positions, self.size)
        self.factor = chosen_factor(self.size, rows, columns)
        self.diagonal = self.factor.slots[rows == columns]
        if self._is_compiled:
            self._slots = self.factor.slots[numbers]

    def is_of(self, B: Any) -> bool:
        same = B.shape[1] == self.size and np.array_equal(B.indptr, self._indptr)
        return same and (B.indices is self._indices or np.array_equal(B.indices, self._indices))

    def values(self, B: Any, weights: Vector) -> Vector:
        """BᵀWB in the factor's storage."""
        values = np.zeros(self.factor.storage)
        if self._is_compiled:
            layout = self._indptr, self._order, self._run_ends, self._slots
            kernel.native.sparse_gram(B.data, weights, *layout, values)
        else:
            positions, entries = _lower_entries(B.T @ scaled(B, weights))
            values[self.factor.slots[np.searchsorted(self._positions, positions)]] = entries
        return values


def _runs(B: Any, lengths: Indices) -> tuple[Indices, Indices]:
    """An order of the rows that puts each run together, and where each run ends in it."""
    order = np.arange(B.shape[0])
    if B.shape[0] <= 2 * B.shape[1] or B.nnz <= 2 * B.shape[0]:  # there would be little to share
        return order, order + 1
    # Rows are told apart by a sum of a random number for each column. It ascends with the columns,
    # so that runs keep their order in the matrix.
    marks = np.arange(B.shape[1]) + np.random.default_rng(0).random(B.shape[1])
    sums = with_values(B, np.ones(B.nnz)) @ marks
    if np.count_nonzero(changes := sums[1:] != sums[:-1]) > B.shape[1]:
        order = np.argsort(sums)
        sums, lengths = sums[order], lengths[order]
        changes = sums[1:] != sums[:-1]
    return order, np.append(np.flatnonzero(changes | (lengths[1:] != lengths[:-1])) + 1, len(order))


def _pairs(indices: Any, starts: Indices, lengths: Indices) -> tuple[Indices, Indices]:
    """The two columns of each entry of these rows with itself, and with those before it."""
    if lengths.size and lengths.min() == (length := int(lengths.max())):
        columns = indices[starts[:, None] + np.arange(length)].astype(np.int64)
        later, earlier = np.tril_indices(length)
        return columns[:, earlier].ravel(), columns[:, later].ravel()
    places = _counting_to(lengths)
    row_starts = np.repeat(starts, lengths)
    later = np.repeat(indices[row_starts + places], places + 1)
    earlier = indices[np.repeat(row_starts, places + 1) + _counting_to(places + 1)]
    return earlier.astype(np.int64), later.astype(np.int64)


def _counting_to(counts: Indices) -> Indices:
    """0, 1, …, c − 1 for each count c in turn."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def _numbered(size: int, columns: Indices, rows: Indices) -> tuple[Indices, Indices]:
    """The distinct positions in column order, and the number of each pair among them."""
    width = int((rows - columns).max(initial=0)) + 1
    if size * width > 16 * len(rows):
        every = np.append(columns * size + rows, np.arange(size) * (size + 1))
        positions, numbers = np.unique(every, return_inverse=True)
        return positions, numbers[: len(rows)]
    places, used = columns * (width - 1) + rows, np.zeros(size * width, dtype=bool)
    used[places] = used[::width] = True  # a band is counted, which is quicker than sorting
    columns, offsets = np.divmod(filled := np.flatnonzero(used), width)
    numbers = np.empty(len(used), np.int64)
    numbers[filled] = np.arange(len(filled))
    return columns * (size + 1) + offsets, numbers[places]


def _lower_entries(N: Any) -> tuple[Indices, Vector]:
    N = N.tocoo()
    lower = N.row >= N.col
    return N.col[lower].astype(np.int64) * N.shape[0] + N.row[lower], N.data[lower]
