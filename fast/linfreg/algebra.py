"""Dense products on SciPy's BLAS.

NumPy and SciPy each bring a thread pool, and a loop that alternates between them leaves one
spinning while the other works. So everything large goes through SciPy's.
"""

import functools
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any, ParamSpec, TypeVar

import numpy as np
from scipy.linalg import blas, lapack

from linfreg_reference.contract.arrays import Indices, Matrix, Vector

from .ledger import record

P = ParamSpec("P")
R = TypeVar("R")

_LARGE_ARRAY = 2**14  # entries


def without_warnings(function: Callable[P, R]) -> Callable[P, R]:
    """`np.errstate(all="ignore")`, which as a decorator is not safe in threads before NumPy 2."""

    @functools.wraps(function)
    def quiet(*args: P.args, **keywords: P.kwargs) -> R:
        with np.errstate(all="ignore"):
            return function(*args, **keywords)

    return quiet


def times(A: Any, v: Vector) -> Vector:
    """A v, without a copy of A in either memory order. A may be sparse."""
    if not isinstance(A, np.ndarray):
        return A @ v
    if A.size == 0:
        return np.zeros(len(A))
    record(len(A), len(v), 1)
    if A.flags.c_contiguous:
        return blas.dgemv(1.0, A.T, v, trans=1)
    return blas.dgemv(1.0, A, v) if A.flags.f_contiguous else blas.dgemv(1.0, A.T, v, trans=1)


def product(A: Matrix, B: Matrix) -> Matrix:
    """A B, in row order."""
    if A.size == 0 or B.size == 0:
        return np.zeros((A.shape[0], B.shape[1]))
    if B.shape[1] == 1:
        return times(A, B[:, 0])[:, None]
    turn_a, turn_b = not A.flags.c_contiguous, not B.flags.c_contiguous
    left, right = B if turn_b else B.T, A if turn_a else A.T
    record(len(A), len(B), B.shape[1])
    return blas.dgemm(1.0, left, right, trans_a=turn_b, trans_b=turn_a).T


def cholesky_solve(factor: Matrix, v: Vector) -> Vector:
    """Solve with a lower Cholesky factor of either precision."""
    if not len(v):
        return v
    if factor.dtype == np.float64:
        return blas.dtrsv(factor, blas.dtrsv(factor, v, lower=1), lower=1, trans=1, overwrite_x=1)
    size = np.abs(v).max() or 1.0
    half = blas.strsv(factor, (v / size).astype(np.float32), lower=1, overwrite_x=1)
    return blas.strsv(factor, half, lower=1, trans=1, overwrite_x=1).astype(float) * size


def swapped_order(swaps: Indices, count: int) -> Indices:
    """The order of the rows after the swaps of LAPACK's LU."""
    order = list(range(count))
    for i, j in enumerate(swaps.tolist()):
        order[i], order[j] = order[j], order[i]
    return np.array(order, dtype=np.int64)


def subtract_product(target: Matrix, A: Matrix, B: Matrix) -> None:
    """target −= A B in place, for a target in row order."""
    if A.size and B.size:
        turn_a, turn_b = not A.flags.c_contiguous, not B.flags.c_contiguous
        left, right = B if turn_b else B.T, A if turn_a else A.T
        record(len(A), len(B), B.shape[1])
        blas.dgemm(-1.0, left, right, 1.0, target.T, turn_b, turn_a, overwrite_c=1)


def gram(A: Matrix) -> Matrix:
    """The lower triangle of AᵀA, in A's precision and in column order."""
    record(A.shape[1], len(A), A.shape[1])
    syrk = blas.ssyrk if A.dtype == np.float32 else blas.dsyrk
    return syrk(1.0, A.T, lower=1) if A.flags.c_contiguous else syrk(1.0, A, trans=1, lower=1)


def positive_inverse(A: Matrix) -> Matrix | None:
    """The lower triangle of (AᵀA)⁻¹, or None if that is singular to working precision."""
    if not (size := A.shape[1]):
        return np.empty((0, 0))
    factor, failed = lapack.dpotrf(gram(A), lower=1, overwrite_a=1)
    record(size, size, size)
    return None if failed else lapack.dpotri(factor, lower=1, overwrite_c=1)[0]


def triangle(A: Matrix) -> Matrix:
    """R of the QR factorization. LAPACK's recursive form is the faster, unless A is thin."""
    if not A.size:
        return A[: A.shape[1]]
    if A.shape[1] < 64 and len(A) > 512:  # measured: up to three times as fast there
        return np.triu(lapack.dgeqrf(A)[0][: A.shape[1]])
    return np.triu(lapack.dgeqrt(min(32, *A.shape), A)[0][: A.shape[1]])


def triangle_of(blocks: Iterable[Matrix], width: int) -> Matrix:
    """The same for rows that come in blocks, of which only a few are in memory at a time."""
    waiting = [np.empty((0, width))]
    for block in blocks:
        waiting.append(block)
        if sum(map(len, waiting)) >= 5 * width:
            waiting = [triangle(np.vstack(waiting))]
    return triangle(np.vstack(waiting))


def inner(a: Vector, b: Vector) -> float:
    return float(blas.ddot(a, b)) if len(a) else 0.0


def middle(values: Vector) -> float:
    """The upper median, at a fifth of the cost of `np.median` on a short array."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def largest(v: Any) -> float:
    if getattr(v, "size", 0) > _LARGE_ARRAY and v.dtype.kind == "f":
        return float(np.maximum(v.max(), -v.min()))  # two passes cost less than a copy
    return float(np.abs(v).max(initial=0.0))


def power_of_two_above(sizes: Any) -> Vector:
    """Scales that divide without rounding, and leave each size in [1/2, 1). A size of 0 gets 1."""
    return np.ldexp(1.0, np.minimum(np.maximum(np.frexp(sizes)[1], -1022), 1023))


def decimals(values: Any) -> Any:
    return np.vectorize(Decimal, otypes=[object])(values)
