"""What the engine does to a block of rows, be it an array or a CSR matrix."""

import copy
from typing import Any

import numpy as np
import scipy.sparse

from linfreg import kernel
from linfreg.algebra import times
from linfreg.kernel import fallback
from linfreg_reference.contract.arrays import Matrix, Vector


def dense(A: Any) -> Matrix:
    return A if isinstance(A, np.ndarray) else A.toarray()


def compressed(A: Any) -> Any:
    """A as a CSR array of float64. Finding the entries of a dense one takes a single pass."""
    if not isinstance(A, np.ndarray):
        return scipy.sparse.csr_array(A, dtype=float)
    n, width = A.shape
    step = max(1, 2**18 // width)
    found = [np.flatnonzero(A[i : i + step] != 0) + i * width for i in range(0, n, step)]
    rows, columns = np.divmod(np.concatenate([np.empty(0, np.int64), *found]), width)
    starts = np.searchsorted(rows, np.arange(n + 1))
    return scipy.sparse.csr_array((A[rows, columns].astype(float), columns, starts), A.shape)


def stacked(parts: list[Any]) -> Any:
    filled = [part for part in parts if part.shape[0]] or parts[:1]
    if len(filled) == 1:
        return filled[0]
    if all(isinstance(part, np.ndarray) for part in filled):
        return np.vstack(filled)
    return scipy.sparse.csr_array(scipy.sparse.vstack([compressed(p) for p in filled], "csr"))


def with_values(A: Any, values: Vector) -> Any:
    same = copy.copy(A)  # the constructor would check the pattern again, at twenty times the cost
    same.data = values
    return same


def _in_kernel(A: Any) -> tuple[Any, ...] | None:
    """A CSR matrix as the kernel takes it, if it can."""
    parts = A.indptr, A.indices, A.data
    if kernel.reads(A.data) and A.indptr.dtype == A.indices.dtype and len(A.data) == A.nnz:
        return (*parts, A.shape[1]) if all(part.flags.c_contiguous for part in parts) else None
    return None


def with_column(A: Any, column: Vector) -> Any:
    if isinstance(A, np.ndarray):
        return np.column_stack([A, column])
    ends, width = A.indptr[1:], A.shape[1]
    parts = np.insert(A.data, ends, column), np.insert(A.indices, ends, width)
    return scipy.sparse.csr_array(
        (*parts, A.indptr + np.arange(len(A.indptr))), (len(ends), width + 1)
    )


def transposed(A: Any) -> Any:
    return A.T if isinstance(A, np.ndarray) else A.T.tocsr()


def longest_column(A: Any) -> int:
    """The most entries that one column stores."""
    return len(A) if isinstance(A, np.ndarray) else int(np.bincount(A.indices).max(initial=0))


def scaled(A: Any, rows: Vector | None = None, columns: Vector | None = None) -> Any:
    """A with each row and each column times its factor."""
    if isinstance(A, np.ndarray):
        A = A if rows is None else A * rows[:, None]
        return A if columns is None else A * columns
    if matrix := _in_kernel(A):
        factors = (v if v is None else np.ascontiguousarray(v, float) for v in (rows, columns))
        kernel.native.csr_scaled(*matrix, *factors, values := np.empty(A.nnz))
        return with_values(A, values)
    values = A.data if rows is None else A.data * np.repeat(rows, np.diff(A.indptr))
    return with_values(A, values if columns is None else values * columns[A.indices])


def column_sizes(A: Any) -> Vector:
    """The largest magnitude in each column."""
    sizes = np.zeros(A.shape[1])
    if not isinstance(A, np.ndarray):
        if matrix := _in_kernel(A):
            kernel.native.csr_sizes(*matrix, True, sizes)
        else:
            np.maximum.at(sizes, A.indices, np.abs(A.data))
    elif kernel.reads(A):
        kernel.native.column_sizes(A, None, sizes)
    elif len(A) and len(A) % 64 == 0 and A.flags.c_contiguous and A.size:
        # NumPy reduces a few long rows much faster than many short ones.
        sizes = np.abs(A).reshape(-1, 64 * len(sizes)).max(axis=0).reshape(64, -1).max(axis=0)
    else:
        sizes = np.abs(A).max(axis=0, initial=0.0)
    return sizes


def row_sizes(A: Any) -> Vector:
    if isinstance(A, np.ndarray):
        return column_sizes(A.T)
    sizes = np.zeros(A.shape[0])
    if matrix := _in_kernel(A):
        kernel.native.csr_sizes(*matrix, False, sizes)
    elif (filled := np.flatnonzero(np.diff(A.indptr))).size:
        sizes[filled] = np.maximum.reduceat(np.abs(A.data), A.indptr[filled])
    return sizes


def term_sizes(A: Any, x: Vector, b: Any) -> Vector:
    """|A||x| + |b|, of which a row's rounding is a share."""
    sizes = np.abs(A) if isinstance(A, np.ndarray) else with_values(A, np.abs(A.data))
    return times(sizes, np.abs(x)) + np.abs(b)


def accurate_times(A: Any, x: Vector, b: Vector | None = None) -> Vector:
    """A x − b, as if in twice the precision."""
    out, carry = np.zeros(A.shape[0]) if b is None else 0.0 - b, np.empty(A.shape[0])
    x, loops = np.array(x, float), kernel.native if kernel.COMPILED else fallback
    if isinstance(A, np.ndarray):
        loops.accurate_dense(A if kernel.reads(A) else np.array(A, float), x, out, carry)
    elif matrix := _in_kernel(A.T if A.format == "csc" else A):
        kernel.native.accurate_sparse(*matrix, A.format == "csc", x, out, carry)
    else:
        entries = A.tocoo()
        rows, columns = entries.row.astype(np.int64), entries.col.astype(np.int64)
        fallback.accurate_sparse(rows, columns, np.ascontiguousarray(entries.data), x, out, carry)
    return out
