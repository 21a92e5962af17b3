"""The analysis of BᵀB for a sparse B: which entries it has, what factors it, and where each goes.

Entry (j, l) of BᵀWB is Σᵢ Wᵢ BᵢⱼBᵢₗ. The kernel sums each run of rows as a dense block, and adds
each pair of its columns to that pair's *slot* in the factor's own storage.
"""

from typing import Any

import numpy as np

from linfreg import kernel
from linfreg.problem.csr import Csr
from linfreg.problem.matrices import scaled
from linfreg_reference.contract.arrays import NO_INDICES, Indices, Vector
from linfreg_reference.contract.memory import require_memory

from .factors import Factor, NarrowBand, chosen_factor
from .runs import Runs

_MOST_PAIRS = 2**25  # slots; with more, or with no kernel, each BᵀWB is a product by SciPy


class Pattern:
    """The lower triangle with its whole diagonal.

    If it is not to be `factored` by itself, its values come in the order of its `entries`.
    """

    factor: Factor

    def __init__(self, B: Csr, factored: bool = True) -> None:
        self._indices, self._indptr, self.size = B.indices, B.indptr, B.shape[1]
        self.runs = runs = Runs(B)
        self._count = int((runs.lengths * (runs.lengths + 1)).sum()) // 2
        self._is_compiled = kernel.COMPILED and self._count <= _MOST_PAIRS
        if factored and self._is_compiled and runs.width <= NarrowBand.widest:
            self.factor = NarrowBand(self.size, runs.width)
            self._slots = self._pairs(B, runs.width - 1)
            self.diagonal: Any = slice(0, self.size * runs.width, runs.width)
        else:
            numbers = self._find_entries(B)
            rows, columns = self.entries
            self._entry_slots: Indices = np.arange(len(rows))
            if factored:
                self.factor, self._entry_slots = chosen_factor(self.size, rows, columns)
            self.diagonal = self._entry_slots[rows == columns]
            self._slots = self._entry_slots[numbers]
        self._values = np.empty(self.factor.storage if factored else len(self._positions))

    @property
    def entries(self) -> tuple[Indices, Indices]:
        """Their rows and their columns."""
        columns, rows = np.divmod(self._positions, self.size)
        return rows, columns

    def _find_entries(self, B: Csr) -> Indices:
        """Sets their column-major `_positions`. Returns the entry of each pair, for the kernel."""
        size, width, diagonal = self.size, self.runs.width, np.arange(self.size) * (self.size + 1)
        if not self._is_compiled:
            require_memory(3.0 * min(2.0 * self._count, size**2), B.shape)
            ones = B.with_values(np.ones(B.nnz))[self.runs.firsts].tocsr()
            self._positions = np.union1d(_lower_entries(ones.T @ ones)[0], diagonal)
            return NO_INDICES
        if size * width > 16 * self._count:
            every = np.append(self._pairs(B, size), diagonal)
            self._positions, numbers = np.unique(every, return_inverse=True)
            return numbers[: self._count]
        # A band is counted, which is quicker than sorting.
        places, used = self._pairs(B, width - 1), np.zeros(size * width, dtype=bool)
        used[places] = used[::width] = True
        columns, offsets = np.divmod(filled := np.flatnonzero(used), width)
        self._positions, numbers = columns * (size + 1) + offsets, np.empty(len(used), np.int64)
        numbers[filled] = np.arange(len(filled))
        return numbers[places]

    def _pairs(self, B: Any, stride: int) -> Indices:
        """j·stride + l, for each pair of columns j ≤ l in each run.

        With the stride `size`, that is the column-major place of entry (l, j). With one less than
        the width of a band, it is the entry's place in that band's storage.
        """
        runs, found = self.runs, np.empty(self._count, np.int64)
        layout = runs.order, runs.counts, runs.lengths, runs.columns
        kernel.native.run_pairs(np.empty(B.nnz), *layout, stride, found)
        return found

    def is_of(self, B: Any) -> bool:
        if B.shape[1] != self.size:
            return False
        pairs = (B.indptr, self._indptr), (B.indices, self._indices)
        return all(new is old or np.array_equal(new, old) for new, old in pairs)

    def values(self, B: Any, packed: tuple[Any, ...], weights: Vector) -> Vector:
        """BᵀWB in the factor's storage, in place of the last one."""
        self._values.fill(0)
        if self._is_compiled:
            kernel.native.runs_gram(*packed, weights, self._slots, self._values)
        else:
            positions, entries = _lower_entries(B.tocsr().T @ scaled(B, weights).tocsr())
            self._values[self._entry_slots[np.searchsorted(self._positions, positions)]] = entries
        return self._values


def _lower_entries(N: Any) -> tuple[Indices, Vector]:
    N = N.tocoo()
    lower = N.row >= N.col
    return N.col[lower].astype(np.int64) * N.shape[0] + N.row[lower], N.data[lower]
