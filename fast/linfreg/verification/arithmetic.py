"""The checker's own arithmetic and tolerances. It shares none with the solver's proof."""

from typing import Any

import numpy as np
import scipy.sparse

from linfreg_reference.contract.arrays import Indices, Vector

# Each is in roundoffs of one row, and is wider than the solver's in linfreg/tolerances.py.
FEASIBLE = 16.0
EXACT = 4.0
PRECISION = 32.0
ERROR = 2.0
CONSTRAINT_EXCUSE = 2.0**18  # times the data's rounding, at most
CONFLICT_REACH = 2.0**20  # times the constraints' own scale
# Shares of the rank tolerance. The solver decides on a sample, and in another order.
SURELY_INDEPENDENT, SURELY_DEPENDENT = 64.0, 1 / 16
ORDINARY = 1e-9  # of the error: rounding this small needs no look at the size of x

_BLOCK = 2**16


class RejectedError(Exception):
    pass


def require(condition: Any, reason: str) -> None:
    if not condition:
        raise RejectedError(reason)


def top(values: Any) -> float:
    return float(np.abs(values).max(initial=0.0))


def units(sizes: Any) -> Vector:
    """Powers of two near these sizes, and 1 for a size of 0."""
    return np.ldexp(1.0, np.clip(np.frexp(sizes)[1], -1020, 1020))


def tops(A: Any, axis: int) -> Vector:
    if isinstance(A, np.ndarray) or 0 in A.shape:
        return np.abs(as_array(A)).max(axis=axis, initial=0.0)
    return np.asarray(abs(A).max(axis=axis).todense()).ravel()


def as_array(A: Any) -> Any:
    return A if isinstance(A, np.ndarray) else A.toarray()


def divided(A: Any, rows: Vector | None = None, columns: Vector | None = None) -> Any:
    if isinstance(A, np.ndarray):
        return A / (1.0 if rows is None else rows[:, None]) / (1.0 if columns is None else columns)
    A = scipy.sparse.csr_array(A, dtype=float, copy=True)
    if rows is not None:
        A.data /= np.repeat(rows, np.diff(A.indptr))
    if columns is not None:
        A.data /= columns[A.indices]
    return A


def _pieces(v: Any) -> tuple[Any, Any]:
    """Two numbers of 26 bits that add up to v, so that their products are exact."""
    fraction, exponent = np.frexp(v)
    head = np.ldexp(np.rint(np.ldexp(fraction, 26)), exponent - 26)
    return head, v - head


def _sums(terms: Vector, rows: Indices, count: int) -> Vector:
    """Each row's sum. Twice over, the part of each term on a coarse grid is added exactly."""
    totals = []
    for _ in range(2):
        grid = 4 * units(np.bincount(rows, np.abs(terms), count))[rows]
        heads = (grid + terms) - grid
        totals.append(np.bincount(rows, heads, count))
        terms = terms - heads
    return (totals[0] + totals[1]) + np.bincount(rows, terms, count)


def exact_residuals(A: Any, x: Vector, b: Vector | None = None) -> Vector:
    """A x − b, right to about the last bit of the result."""
    n, found = A.shape[0], [np.empty(0)]
    is_array = isinstance(A, np.ndarray)
    A = A if is_array else scipy.sparse.csr_array(A)
    step = max(1, _BLOCK * n // max(A.size if is_array else A.nnz, n, 1))
    for start in range(0, n, step):
        block = A[start : start + step]
        count = block.shape[0]
        if is_array:
            rows, columns = np.nonzero(block)
            values = block[rows, columns]
        else:
            rows = np.repeat(np.arange(count), np.diff(block.indptr))
            columns, values = block.indices, block.data
        products = [p * q for p in _pieces(values) for q in _pieces(x[columns])]
        ends = np.zeros(count) if b is None else -b[start : start + step]
        every = np.concatenate([rows, rows, rows, rows, np.arange(count)])
        found.append(_sums(np.concatenate([*products, ends]), every, count))
    return np.concatenate(found)
