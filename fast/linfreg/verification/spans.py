"""Least squares for the checker: dense by QR, and sparse by a factor or by conjugate gradients."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, cg, splu

from linfreg_reference.contract.arrays import Indices, Matrix, Vector
from linfreg_reference.contract.memory import machine_bytes
from linfreg_reference.contract.tolerances import EPS, rank_tolerance

from .arithmetic import SURELY_DEPENDENT, tops

_LONG_ROWS = 128  # the most that are kept out of a sparse factor
_CHEAP_FACTOR = 1500  # the widest level of a pattern for which a factor is made without a thought
_ITERATIONS = 2000


def independent(M: Matrix, tolerance: float) -> Indices:
    """Columns that each lie further than `tolerance` from those before them."""
    if not M.size:
        return np.empty(0, dtype=np.int64)
    R, order = scipy.linalg.qr(M, mode="r", pivoting=True)
    return order[: int(np.cumprod(np.abs(np.diagonal(R)) > tolerance).sum())]


class DenseSpan:
    """The z of least ‖z / room‖ with Mᵀz = g, on the columns that are not `loose`."""

    def __init__(self, M: Matrix, room: Vector) -> None:
        self._columns = independent(M, 2 * SURELY_DEPENDENT * rank_tolerance(M.shape[1]))
        self.loose = np.setdiff1d(np.arange(M.shape[1]), self._columns)
        B = M[:, self._columns] * room[:, None]
        self._rows, self._room = np.argsort(-tops(B, 1)), room
        if B.size:
            self._Q, self._R, order = scipy.linalg.qr(B[self._rows], mode="economic", pivoting=True)
            self._columns = self._columns[order]

    def repair(self, g: Vector) -> Vector:
        z = np.zeros(len(self._room))
        if len(self._columns) and np.diagonal(self._R).all() and np.isfinite(g).all():
            z[self._rows] = self._Q @ scipy.linalg.solve_triangular(self._R, g[self._columns], "T")
        return z * self._room


class SparseSpan:
    """The same through the normal equations, whose solves callers must check."""

    loose = np.empty(0, dtype=np.int64)

    def __init__(self, M: Any, room: Vector) -> None:
        self._M, self._weights = M, room**2
        lengths = np.diff(M.indptr)
        long = np.argsort(-lengths)[:_LONG_ROWS]
        long = long[lengths[long] > max(64, 4 * M.shape[1] ** 0.5)]
        B = M.multiply(room[:, None]).tocsr()
        self._units = 1 / np.sqrt(np.maximum(np.asarray(B.power(2).sum(axis=0)).ravel(), EPS**8))
        self._B = B = B.multiply(self._units).tocsr()
        short = B[np.setdiff1d(np.arange(B.shape[0]), long)] if long.size else B
        ridge = EPS**0.5 if long.size else 8 * EPS
        self._N = (short.T @ short + ridge * scipy.sparse.identity(M.shape[1])).tocsr()
        self._has_long_rows, self._lu = bool(long.size), None
        width = self._widest_level()
        self._fits = 16 * min(40 * width**2, width * M.shape[1]) < machine_bytes() / 2
        if width <= _CHEAP_FACTOR:
            self._factor()

    def _widest_level(self) -> int:
        """The bandwidth without the few columns that meet most others."""
        degrees = np.diff(self._N.indptr)
        usual = np.flatnonzero(degrees <= max(256, np.sort(degrees)[-min(65, len(degrees))]))
        N = self._N[usual][:, usual]
        place, entries = np.argsort(reverse_cuthill_mckee(N, True)), N.tocoo()
        cycles = max(N.nnz // 2 - 3 * len(usual) // 2, 0)
        return min(int(np.abs(place[entries.row] - place[entries.col]).max()) + 1, 2 * cycles + 64)

    def _factor(self) -> None:
        crowded = np.diff(self._N.indptr).max() > max(1000, self._N.shape[0] // 8)
        order = "COLAMD" if crowded else "MMD_AT_PLUS_A"  # the latter crawls on a dense column
        options = {"SymmetricMode": True, "Equil": False}
        try:
            self._lu = splu(self._N.T, order, diag_pivot_thresh=0.0, options=options)
        except RuntimeError:
            self._fits = False

    def solve(self, g: Vector) -> Vector:
        size, B, unit = len(g), self._B, float(np.abs(g * self._units).max()) or 1.0
        right = g * self._units / unit
        if self._lu is not None and not self._has_long_rows:
            return self._lu.solve(right) * self._units * unit
        whole = LinearOperator((size, size), lambda v: B.T @ (B @ v) + 8 * EPS * v, dtype=float)
        near = (
            None if self._lu is None else LinearOperator((size, size), self._lu.solve, dtype=float)
        )
        atol = 1e-5 * float(np.linalg.norm(right))  # its own default, under any name
        x, failed = cg(
            whole, right, atol=atol, maxiter=_ITERATIONS if near is None else 300, M=near
        )
        if failed and self._lu is None and self._fits:
            self._factor()
            return self.solve(g)
        return x * self._units * unit

    def repair(self, g: Vector) -> Vector:
        return self._weights * (self._M @ self.solve(g))

    def null_part(self, v: Vector) -> Vector:
        for _ in range(8):
            v = v - self.solve(self._M.T @ (self._weights * (self._M @ v)))
        return v
