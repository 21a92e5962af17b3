"""Sparse rows as the engine holds them: SciPy's three arrays, without SciPy's checks.

SciPy checks the pattern of each matrix that it makes, a transpose included. A fit makes hundreds,
and with a few hundred columns those checks would take longer than all of its arithmetic. So the few
operations that the engine needs go straight to the kernel. Without one they go to SciPy.
"""

from typing import Any

import numpy as np
import scipy.sparse

from linfreg import kernel
from linfreg_reference.contract.arrays import Indices, Matrix, Vector


class Csr:
    """A matrix of float64. Each row's columns ascend, and both index arrays have one type."""

    __array_ufunc__ = None  # or NumPy would take it for a single object

    def __init__(self, data: Vector, indices: Any, indptr: Any, width: int) -> None:
        self.data, self.indices, self.indptr = data, indices, indptr
        self.shape, self.nnz = (len(indptr) - 1, width), len(data)

    @classmethod
    def of(cls, A: Any) -> "Csr":
        """From a SciPy matrix that has no entry twice. It shares the arrays where it can."""
        A = A.tocsr()
        A = A if A.has_sorted_indices else A.sorted_indices()
        kind = np.int32 if A.indices.dtype == A.indptr.dtype == np.int32 else np.int64
        parts = (A.data[: A.nnz], float), (A.indices[: A.nnz], kind), (A.indptr, kind)
        data, indices, indptr = (np.require(part, dtype, ["C", "A"]) for part, dtype in parts)
        return cls(data, indices, indptr, A.shape[1])

    @classmethod
    def of_single_entries(cls, values: Vector, columns: Indices, width: int) -> "Csr":
        return cls(values, columns, np.arange(len(values) + 1, dtype=columns.dtype), width)

    @property
    def parts(self) -> tuple[Any, Any, Vector, int]:
        """As the kernel takes it."""
        return self.indptr, self.indices, self.data, self.shape[1]

    @property
    def lengths(self) -> Indices:
        """How many entries each row stores."""
        return self.indptr[1:] - self.indptr[:-1]

    def tocsr(self) -> Any:
        return scipy.sparse.csr_array((self.data, self.indices, self.indptr), self.shape)

    def toarray(self) -> Matrix:
        return self.tocsr().toarray()

    def with_values(self, values: Vector) -> "Csr":
        return Csr(values, self.indices, self.indptr, self.shape[1])

    def __abs__(self) -> "Csr":
        return self.with_values(np.abs(self.data))

    @property
    def T(self) -> "Transpose":
        return Transpose(self)

    def __matmul__(self, v: Any) -> Any:
        return self.times(v, transposed=False)

    def times(self, v: Any, transposed: bool) -> Any:
        """With a vector, or with each column of an array."""
        if not kernel.COMPILED:
            return (self.tocsr().T if transposed else self.tocsr()) @ v
        lines, count = np.ascontiguousarray(v.T, float), self.shape[transposed]
        out = np.empty((*lines.shape[:-1], count))
        for line, found in zip(lines, out, strict=True) if v.ndim == 2 else ((lines, out),):
            kernel.native.csr_times(*self.parts, transposed, line, found)
        return out.T

    def transposed(self) -> "Csr":
        """With the columns stored as rows."""
        if not kernel.COMPILED:
            return Csr.of(self.tocsr().T)
        indptr = np.empty(self.shape[1] + 1, self.indices.dtype)
        found = Csr(np.empty(self.nnz), np.empty_like(self.indices), indptr, self.shape[0])
        kernel.native.csr_transposed(*self.parts, *found.parts)
        return found

    def __getitem__(self, key: Any) -> "Csr":
        """Rows by a slice, a mask or their numbers. `A[:, columns]` takes columns that ascend."""
        if isinstance(key, tuple):
            return self[key[0]]._columns(key[1])
        if isinstance(key, slice):
            first, end, step = key.indices(self.shape[0])
            if step != 1:
                return self[np.arange(first, end, step)]
            indptr = self.indptr[first : max(first, end) + 1]
            entries = slice(indptr[0], indptr[-1])
            indptr = indptr - indptr[0] if first else indptr
            return Csr(self.data[entries], self.indices[entries], indptr, self.shape[1])
        rows = np.flatnonzero(key) if key.dtype == bool else np.ascontiguousarray(key, np.int64)
        if not kernel.COMPILED:
            return Csr.of(self.tocsr()[rows])
        indptr = np.zeros(len(rows) + 1, self.indptr.dtype)
        np.add.accumulate(self.indptr[rows + 1] - self.indptr[rows], out=indptr[1:])
        found = Csr(np.empty(indptr[-1]), np.empty(indptr[-1], indptr.dtype), indptr, self.shape[1])
        kernel.native.csr_rows(*self.parts, rows, *found.parts)
        return found

    def _columns(self, key: Any) -> "Csr":
        if isinstance(key, slice) and key == slice(None):
            return self
        places = np.full(self.shape[1], -1, self.indices.dtype)
        places[key] = np.arange(width := len(places[key]))
        indices = places[self.indices]
        dropped = np.flatnonzero(indices < 0)
        indptr = self.indptr - np.searchsorted(dropped, self.indptr).astype(indices.dtype)
        kept = indices >= 0
        return Csr(self.data[kept], indices[kept], indptr, width)


class Transpose:
    """For products. It shares the entries of its own transpose, `T`."""

    __array_ufunc__ = None

    def __init__(self, of: Csr) -> None:
        self.T, self.shape = of, of.shape[::-1]

    def __matmul__(self, v: Any) -> Any:
        return self.T.times(v, transposed=True)

    def tocsr(self) -> Any:
        return self.T.tocsr().T.tocsr()
