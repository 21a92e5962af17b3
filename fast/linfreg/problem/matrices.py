"""What the engine does to a block of rows, be it an array or a CSR matrix."""

from typing import Any

import numpy as np

from linfreg import kernel
from linfreg.algebra import times
from linfreg.kernel import fallback
from linfreg_reference.contract.arrays import Indices, Matrix, Vector

from .csr import Csr, Transpose


def dense(A: Any) -> Matrix:
    return A if isinstance(A, np.ndarray) else A.toarray()


def compressed(A: Any) -> Csr:
    """Finding the entries of a dense array takes a single pass."""
    if isinstance(A, Transpose):
        return A.T.transposed()
    if not isinstance(A, np.ndarray):
        return A if isinstance(A, Csr) else Csr.of(A)
    n, width = A.shape
    step = max(1, 2**18 // width)
    found = [np.flatnonzero(A[i : i + step] != 0) + i * width for i in range(0, n, step)]
    rows, columns = np.divmod(np.concatenate([np.empty(0, np.int64), *found]), width)
    starts = np.searchsorted(rows, np.arange(n + 1))
    return Csr(A[rows, columns].astype(float), columns, starts.astype(np.int64), width)


def stacked(parts: list[Any]) -> Any:
    filled = [part for part in parts if part.shape[0]] or parts[:1]
    if len(filled) == 1:
        return filled[0]
    if all(isinstance(part, np.ndarray) for part in filled):
        return np.vstack(filled)
    blocks = [compressed(part) for part in filled]
    total = sum(block.nnz + block.shape[0] for block in blocks)
    kind = np.result_type(*(block.indices for block in blocks)) if total < 2**31 else np.int64
    lengths = np.concatenate([[0], *(block.lengths for block in blocks)])
    data = np.concatenate([block.data for block in blocks])
    indices = np.concatenate([block.indices for block in blocks], dtype=kind)
    return Csr(data, indices, lengths.cumsum(dtype=kind), blocks[0].shape[1])


def with_values(A: Csr, values: Vector) -> Csr:
    """For the checker, which uses nothing of a matrix but this module."""
    return A.with_values(values)


def with_column(A: Any, column: Vector) -> Any:
    if isinstance(A, np.ndarray):
        return np.column_stack([A, column])
    (count, width), total = A.shape, A.nnz + A.shape[0]
    kind = A.indptr.dtype if total < 2**31 else np.int64
    indptr = A.indptr + np.arange(count + 1, dtype=kind)
    is_old, data, indices = np.ones(total, dtype=bool), np.empty(total), np.full(total, width, kind)
    is_old[new := indptr[1:] - 1] = False
    data[is_old], data[new], indices[is_old] = A.data, column, A.indices
    return Csr(data, indices, indptr, width + 1)


def transposed(A: Any) -> Any:
    return A.T if isinstance(A, np.ndarray) else A.transposed()


def longest_column(A: Any) -> int:
    """The most entries that one column stores."""
    return len(A) if isinstance(A, np.ndarray) else int(np.bincount(A.indices).max(initial=0))


def scaled(A: Any, rows: Vector | None = None, columns: Vector | None = None) -> Any:
    """A with each row and each column times its factor."""
    if isinstance(A, np.ndarray):
        A = A if rows is None else A * rows[:, None]
        return A if columns is None else A * columns
    if kernel.COMPILED:
        factors = (v if v is None else np.ascontiguousarray(v, float) for v in (rows, columns))
        kernel.native.csr_scaled(*A.parts, *factors, values := np.empty(A.nnz))
        return A.with_values(values)
    values = A.data if rows is None else A.data * np.repeat(rows, A.lengths)
    return A.with_values(values if columns is None else values * columns[A.indices])


def column_sizes(A: Any) -> Vector:
    """The largest magnitude in each column."""
    sizes = np.zeros(A.shape[1])
    if not isinstance(A, np.ndarray):
        if kernel.COMPILED:
            kernel.native.csr_sizes(*A.parts, True, sizes)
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
    if kernel.COMPILED:
        kernel.native.csr_sizes(*A.parts, False, sizes)
    elif (filled := np.flatnonzero(A.lengths)).size:
        sizes[filled] = np.maximum.reduceat(np.abs(A.data), A.indptr[filled])
    return sizes


def count_above(A: Any, size: float) -> Indices:
    """For each row, how many of its entries have a larger magnitude."""
    if isinstance(A, np.ndarray):
        return (np.abs(A) > size).sum(axis=1)
    return np.diff(np.searchsorted(np.flatnonzero(np.abs(A.data) > size), A.indptr))


def term_sizes(A: Any, x: Vector, b: Any) -> Vector:
    """|A||x| + |b|, of which a row's rounding is a share."""
    return times(abs(A), np.abs(x)) + np.abs(b)


def accurate_times(A: Any, x: Vector, b: Vector | None = None) -> Vector:
    """A x − b, as if in twice the precision."""
    out, carry = np.zeros(A.shape[0]) if b is None else 0.0 - b, np.empty(A.shape[0])
    x, loops = np.array(x, float), kernel.native if kernel.COMPILED else fallback
    if isinstance(A, np.ndarray):
        loops.accurate_dense(A if kernel.reads(A) else np.array(A, float), x, out, carry)
    elif kernel.COMPILED:
        is_turned = isinstance(A, Transpose)
        kernel.native.accurate_sparse(*(A.T if is_turned else A).parts, is_turned, x, out, carry)
    else:
        entries = A.tocsr().tocoo()
        rows, columns = entries.row.astype(np.int64), entries.col.astype(np.int64)
        fallback.accurate_sparse(rows, columns, np.ascontiguousarray(entries.data), x, out, carry)
    return out
