"""Exchange steps: the dual simplex method, which ends on the rows that decide the fit.

With k coordinates z and the level t, a basis has k + 1 slots, each one equation. A slot holds a
signed data row, s(a·z − b) = t, or a signed constraint, s(a·z − b) = 0. At a cold start slot j
is free, z_j = 0, and the last holds the level, t = 0. A free slot gives way to the first row that
needs its direction, so directions that nothing needs stay at 0, however far the bounds are.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from linfreg import kernel
from linfreg.algebra import largest, times
from linfreg.kernel import fallback
from linfreg.kernel.fallback import FREE_SLOT, LEVEL_SLOT, OUT_OF_STEPS, SOLVED
from linfreg_reference.contract.arrays import Indices, Matrix, Vector
from linfreg_reference.contract.tolerances import EPS

# Pivots below this share of the largest are rounding. The second is tried before giving up.
SMALLEST_PIVOT, LAST_RESORT_PIVOT = 1e-9, 1e-15

_ZERO_MULTIPLIER = 2e-13  # of the largest: what the nudges against cycling can leave behind
_CACHED_ENTRIES = 2**19
_LOST_BASIS = 1e-7  # multipliers this far below 0 mean that rounding has ruined the basis


@dataclass(frozen=True)
class Program:
    """Minimize max |A z − b| over the data rows; then come inequalities, then equalities."""

    A: Matrix
    b: Vector
    data_end: int
    inequality_end: int
    rtol: float
    atol: float


class Vertex:
    """The point `z` where the slots' equations hold, and their multipliers, from one LU.

    The last entry of `z` is the level.
    """

    def __init__(self, program: Program, rows: Indices, signs: Vector) -> None:
        self.rows, self.signs = rows, signs
        p, size, held = program, len(rows), rows >= 0
        safe_rows = np.where(held, rows, 0)
        B = np.empty((size, size))
        np.multiply(p.A[safe_rows], (signs * held)[:, None], out=B[:, :-1])
        B[:, -1] = -1.0 * ((rows < p.data_end) & (rows != FREE_SLOT))
        free = np.flatnonzero(rows == FREE_SLOT)
        B[free, free] = 1
        *self._lu, singular = lapack.dgetrf(B.T, overwrite_a=1)
        self.smallest_pivot = float(np.abs(np.diagonal(self._lu[0])).min())
        self.exists = self.is_dual_feasible = False
        if not singular:
            self.z = self.solve(np.where(held, signs * p.b[safe_rows], 0.0))
            last = np.zeros(size)
            last[-1] = -1
            self.multipliers: Vector = lapack.dgetrs(*self._lu, last)[0]
            signed = (rows != FREE_SLOT) & (rows < p.inequality_end)
            least = self.multipliers[signed].min()
            self.exists = bool(np.isfinite(self.z).all())
            self.is_dual_feasible = self.exists and least >= -_LOST_BASIS * largest(
                self.multipliers
            )

    def solve(self, right: Vector) -> Vector:
        return lapack.dgetrs(*self._lu, right, trans=1)[0]

    def inverse(self) -> Matrix:
        """Row j is column j of the basis inverse."""
        return np.ascontiguousarray(lapack.dgetri(*self._lu, lwork=64 * len(self.rows))[0])


class Basis:
    """A dual feasible vertex of a program, which exchange steps move."""

    def __init__(self, program: Program, start: Vertex | None = None) -> None:
        self.program = program
        self.blocked: int | None = None
        self._scratch = np.empty(sum(program.A.shape) + 2 * program.A.shape[1] + 3)
        self._inverse: Matrix | None = None
        self._start_from(start)

    def _start_from(self, vertex: Vertex | None) -> None:
        if vertex is not None and vertex.is_dual_feasible:
            self._vertex, self._inverse, self._multipliers = vertex, None, vertex.multipliers
            self.rows, self.signs, self.z = vertex.rows.copy(), vertex.signs.copy(), vertex.z.copy()
            return
        k = self.program.A.shape[1]
        self.rows = np.append(np.full(k, FREE_SLOT, dtype=np.int64), LEVEL_SLOT)
        self.signs, self.z, self._inverse = np.ones(k + 1), np.zeros(k + 1), np.eye(k + 1)
        self._inverse[k, k] = -1
        self._multipliers = -self._inverse[:, k]

    def refactor(self) -> None:
        """Recompute the vertex and its multipliers from the rows, free of drift."""
        self._start_from(Vertex(self.program, self.rows, self.signs))

    def start_cold(self) -> None:
        self._start_from(None)

    def _residuals(self) -> Vector:
        return times(self.program.A, self.z[:-1]) - self.program.b

    def is_optimal(self) -> bool:
        p, r = self.program, self._residuals()
        violation = max(
            largest(r[: p.data_end]) - self.z[-1] * (1 + p.rtol),
            r[p.data_end : p.inequality_end].max(initial=0.0),
            largest(r[p.inequality_end :]),
        )
        return violation <= p.atol + 16 * EPS * largest(self.z)

    def _rows_to_price(self) -> Indices | None:
        """Where all rows would not stay in the cache: the worst, the basis and the constraints."""
        p, size = self.program, len(self.rows)
        if p.A.size < _CACHED_ENTRIES or p.data_end < 4 * size:
            return None
        worst = np.argpartition(-np.abs(self._residuals()[: p.data_end]), 2 * size)[: 2 * size]
        return np.union1d(
            np.append(worst, self.rows[self.rows >= 0]), np.arange(p.data_end, len(p.b))
        )

    def advance(self, max_steps: int, smallest_pivot: float = SMALLEST_PIVOT) -> tuple[bool, int]:
        """Take up to `max_steps`. Returns whether it is optimal or blocked, and the steps taken."""
        p = self.program
        self.blocked = None
        if self._inverse is None:
            if self.is_optimal():
                return True, 0
            self._inverse = self._vertex.inverse()
        A, b, slots, ends = p.A, p.b, self.rows, (p.data_end, p.inequality_end)
        if (priced := self._rows_to_price()) is not None:
            A, b, ends = A[priced], b[priced], np.searchsorted(priced, ends).tolist()
            slots = np.where(slots < 0, slots, np.searchsorted(priced, slots))
        outcome, steps = (kernel.native or fallback).exchange(
            *(A, b, slots, self.signs, self._inverse, self.z, self._scratch),
            *(*ends, p.rtol, p.atol, smallest_pivot, max_steps),
        )
        self._multipliers = -self._inverse[:, -1]
        if outcome not in (SOLVED, OUT_OF_STEPS):
            self.blocked = outcome if priced is None else int(priced[outcome])
        if priced is not None:
            self.rows = np.where(slots < 0, slots, priced[np.maximum(slots, 0)])
            if outcome == SOLVED and steps:
                return False, steps
        return outcome != OUT_OF_STEPS, steps

    def dual(self) -> tuple[Indices, Vector]:
        """The rows with a multiplier, and those multipliers, signed."""
        return self._signed(self.rows, self.signs, self._multipliers)

    def conflict(self) -> tuple[Indices, Vector]:
        """Multipliers under which the blocked constraint and those in the basis contradict."""
        assert self.blocked is not None
        assert self._inverse is not None
        p = self.program
        sign = np.sign(self._residuals()[self.blocked])
        alpha = times(self._inverse, np.append(sign * p.A[self.blocked], 0.0))
        alpha[self.rows < p.data_end] = 0
        rows, signs = np.append(self.rows, self.blocked), np.append(self.signs, sign)
        return self._signed(rows, signs, np.append(-alpha, 1.0))

    def _signed(self, rows: Indices, signs: Vector, values: Vector) -> tuple[Indices, Vector]:
        one_sided = (rows >= self.program.data_end) & (rows < self.program.inequality_end)
        sizes = np.where(one_sided, values, np.abs(values))
        used = (rows >= 0) & (sizes > _ZERO_MULTIPLIER * largest(values))
        # With both signs of one row in the basis, its multipliers cancel.
        unique, slots = np.unique(rows[used], return_inverse=True)
        return unique, np.bincount(slots, (signs * values)[used], len(unique)).astype(float)
