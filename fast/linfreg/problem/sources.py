"""Sources of rows. A solver reaches C only by asking for rows and by scanning residuals."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from linfreg import kernel
from linfreg.algebra import largest, times
from linfreg_reference.contract.arrays import NO_INDICES, Indices, Matrix, Vector
from linfreg_reference.contract.inputs import WEIGHTS_OVERFLOW, require_finite

_BLOCK_ENTRIES = 2**16  # a block and its temporaries stay in the cache


class Source(ABC):
    """The rows of C and d, each times its weight."""

    shape: tuple[int, int]
    passes: int = 0

    @abstractmethod
    def survey(self) -> tuple[Vector, float]:
        """The largest magnitude in each column, and in d. Rejects NaN and infinity."""

    @abstractmethod
    def rows(self, ids: Indices | slice) -> tuple[Matrix, Vector]:
        """These rows, in float64. The caller must not change them."""

    @abstractmethod
    def scan(
        self, x: Vector, level: float, groups: int, target: bool = True
    ) -> tuple[float, Indices]:
        """max |Cx − d|, and up to 2·groups rows that exceed `level`. Without `target`, d is 0."""

    def blocks(self) -> Iterator[tuple[Matrix, Vector]]:
        self.passes += 1
        for part in self.parts():
            yield self.rows(part)

    def parts(self) -> Iterator[slice]:
        n, columns = self.shape
        length = 64 * max(1, _BLOCK_ENTRIES // (64 * columns))
        return (slice(start, min(start + length, n)) for start in range(0, n, length))

    def plain_error(self, x: Vector) -> float:
        """The error as the caller's own `C @ x - d` rounds it."""
        return self.scan(x, np.inf, 1)[0]


class WorstRows:
    """The worst row in each run of rows, and in each class of row numbers modulo `groups`.

    Runs find every peak of a smooth error, and classes find many rows when the data are sorted
    by it. Residuals arrive a block at a time.
    """

    def __init__(self, n: int, level: float, groups: int) -> None:
        self.error = 0.0
        self._level, self._groups, self._run_length = level, groups, -(-n // groups)
        self._sizes = np.full(2 * groups, level)
        self._rows = np.full(2 * groups, -1)

    def add(self, start: int, sizes: Vector) -> None:
        top = sizes.max(initial=0.0)
        self.error = np.inf if np.isnan(top) else max(self.error, float(top))
        if top > self._level:
            above = np.flatnonzero(sizes > self._level)
            rows, sizes = above + start, sizes[above]
            for group in (rows // self._run_length, self._groups + rows % self._groups):
                np.maximum.at(self._sizes, group, sizes)
                wins = sizes == self._sizes[group]
                self._rows[group[wins]] = rows[wins]

    @property
    def rows(self) -> Indices:
        return np.unique(self._rows[self._rows >= 0])


class ArraySource(Source):
    """A NumPy array of any real type and order, in memory or mapped. It is never copied whole."""

    def __init__(self, C: Any, d: Any, weights: Vector | None, first_row: int = 0) -> None:
        self.C, self.d, self.weights, self.shape = C, d, weights, C.shape
        self._first_row = first_row  # for messages, when this is one chunk of a larger array

    def _compiled(self) -> bool:
        plain_weights = self.weights is None or kernel.reads(self.weights)
        return kernel.reads(self.C) and kernel.reads(self.d) and plain_weights

    def _stored(self, ids: Indices | slice) -> Matrix:
        return self.C[ids].astype(float, copy=False)

    def rows(self, ids: Indices | slice) -> tuple[Matrix, Vector]:
        A, b = self._stored(ids), self.d[ids].astype(float, copy=False)
        if self.weights is None:
            return A, b
        return A * self.weights[ids, None], b * self.weights[ids]

    def survey(self) -> tuple[Vector, float]:
        self.passes += 1
        with np.errstate(over="ignore", invalid="ignore"):
            sizes = self._sizes()
        if not np.isfinite(sizes).all():
            require_finite("C", self.C, self._first_row)
            require_finite("d", self.d, self._first_row)
            raise ValueError(WEIGHTS_OVERFLOW)
        return sizes[:-1], float(sizes[-1])

    def _sizes(self) -> Vector:
        sizes = np.zeros(self.shape[1] + 1)
        if self.weights is None and self._compiled():
            kernel.native.column_sizes(self.C, sizes[:-1])
            kernel.native.column_sizes(self.d[:, None], sizes[-1:])
            return sizes
        for part in self.parts():
            A, b = self.rows(part)
            sizes = np.maximum(sizes, np.append(column_sizes(A), largest(b)))
        return sizes

    def scan(
        self, x: Vector, level: float, groups: int, target: bool = True
    ) -> tuple[float, Indices]:
        self.passes += 1
        if self._compiled():
            picked, d = np.empty(2 * groups, dtype=np.int64), self.d if target else None
            error = kernel.native.scan(
                self.C, d, self.weights, np.ascontiguousarray(x), picked, np.empty(groups), level
            )
            return error, np.sort(picked[picked >= 0]) if error > level else NO_INDICES
        worst = WorstRows(self.shape[0], level, groups)
        for part in self.parts():
            worst.add(part.start, self._sizes_of(part, self._product(part, x), target))
        return worst.error, worst.rows

    def _product(self, part: slice, x: Vector) -> Vector:
        return times(self._stored(part), x)

    def _sizes_of(self, part: slice, values: Vector, target: bool = True) -> Vector:
        sizes = np.abs(values - self.d[part] if target else values)
        return sizes if self.weights is None else sizes * self.weights[part]

    def plain_error(self, x: Vector) -> float:
        self.passes += 1
        return max(largest(self._sizes_of(part, self.C[part] @ x)) for part in self.parts())


class SparseSource(ArraySource):
    """A SciPy matrix in CSR form. Only the rows asked for are made dense."""

    def _compiled(self) -> bool:
        return False

    def _stored(self, ids: Indices | slice) -> Matrix:
        return self.C[ids].toarray().astype(float, copy=False)

    def _product(self, part: slice, x: Vector) -> Vector:
        return self.C[part] @ x

    def _sizes(self) -> Vector:
        sizes = np.zeros(self.shape[1] + 1)
        for part in self.parts():
            block = self.C[part].tocoo()
            values = np.abs(block.data.astype(float))
            if self.weights is not None:
                values *= self.weights[part][block.row]
            np.maximum.at(sizes, block.col, values)
            sizes[-1] = np.maximum(sizes[-1], largest(self._sizes_of(part, np.zeros(1))))
        return sizes

    def parts(self) -> Iterator[slice]:
        n = self.shape[0]
        length = max(1, min(_BLOCK_ENTRIES, 16 * _BLOCK_ENTRIES // self.shape[1]))
        return (slice(start, min(start + length, n)) for start in range(0, n, length))


def column_sizes(A: Matrix) -> Vector:
    """The largest magnitude in each column."""
    if kernel.reads(A):
        sizes = np.empty(A.shape[1])
        kernel.native.column_sizes(A, sizes)
        return sizes
    rows, columns = A.shape
    if rows and rows % 64 == 0 and A.flags.c_contiguous:
        # NumPy reduces a few long rows much faster than many short ones.
        return np.abs(A).reshape(-1, 64 * columns).max(axis=0).reshape(64, columns).max(axis=0)
    return np.abs(A).max(axis=0, initial=0.0)
