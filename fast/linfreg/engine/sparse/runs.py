"""A sparse matrix packed so that the kernel can multiply with it as with small dense blocks.

Rows that use the same columns, as in one cell of a spline, form a *run*. Its entries lie side by
side, and its columns are listed once. So products load few indices, and only one row of each run
has to be analysed.
"""

from typing import Any

import numpy as np

from linfreg import kernel
from linfreg_reference.contract.arrays import Indices, Vector

_LONG_RUNS = 8  # entries for each run, on average: with fewer, SciPy's products are as quick


class Runs:
    """The layout of a pattern whose indices are sorted.

    `order[p]` is the number of the p-th packed row. Run r has `counts[r]` rows and `lengths[r]`
    columns, and its first row is `firsts[r]`. `columns` joins the runs' columns end to end.
    """

    def __init__(self, B: Any) -> None:
        lengths = B.lengths.astype(np.int64)
        self.order, starts, self._is_moved = _grouped(B, lengths)
        self.counts, self.firsts = np.diff(np.append(starts, len(lengths))), self.order[starts]
        heads = B if len(starts) == len(lengths) and not self._is_moved else B[self.firsts]
        self.lengths, self.columns = lengths[self.firsts], heads.indices.astype(np.int64)
        ends = heads.indptr[1:][self.lengths > 0]
        spans = self.columns[ends - 1] - self.columns[ends - self.lengths[self.lengths > 0]]
        self.width = int(spans.max(initial=0)) + 1  # of the band of BᵀB
        self.are_long = kernel.COMPILED and B.nnz >= _LONG_RUNS * len(starts)

    def packed(self, B: Any) -> tuple[Any, ...]:
        """A matrix of this pattern, as the kernel takes it."""
        data = (B[self.order] if self._is_moved else B).data
        return data, self.order, self.counts, self.lengths, self.columns


def packed_times(packed: tuple[Any, ...], v: Vector, count: int, transposed: bool) -> Vector:
    out = np.zeros(count) if transposed else np.empty(count)
    kernel.native.runs_times(*packed, transposed, np.ascontiguousarray(v), out)
    return out


def _grouped(B: Any, lengths: Indices) -> tuple[Indices, Indices, bool]:
    """An order of the rows with each run together, where each starts, and whether any row moved."""
    order = unmoved = np.arange(B.shape[0], dtype=np.int64)
    if B.shape[0] <= 2 * B.shape[1]:  # there would be little to share
        return order, order, False
    # Rows are told apart by a sum of a random number for each column. It rises with the columns, so
    # that runs keep their order.
    marks = np.arange(B.shape[1]) + np.random.default_rng(0).random(B.shape[1])
    sums = B.with_values(np.ones(len(B.data))) @ marks
    changes = sums[1:] != sums[:-1]
    if is_moved := np.count_nonzero(changes) > len(order) / 3 and B.nnz > 2 * len(order):
        order = np.argsort(sums).astype(np.int64, copy=False)
        sums, lengths = sums[order], lengths[order]
        changes = sums[1:] != sums[:-1]
    starts = np.flatnonzero(np.append(True, changes | (lengths[1:] != lengths[:-1])))
    starts = starts.astype(np.int64, copy=False)
    # Two patterns can have one sum, though hardly ever. Then each row is a run of its own.
    first_of_run = order[starts].repeat(np.diff(np.append(starts, len(order))))
    if not np.array_equal(B[first_of_run].indices, (B[order] if is_moved else B).indices):
        return unmoved, unmoved, False
    return order, starts, bool(is_moved)
