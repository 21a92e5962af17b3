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


class Basis:
    """A basis of a program and its vertex `z`, whose last entry is the level."""

    def __init__(
        self, program: Program, rows: Indices | None = None, signs: Vector | None = None
    ) -> None:
        """Start from the given slots; without `signs`, from those that make them dual feasible."""
        self.program = program
        self.blocked: int | None = None
        self._scratch = np.empty(sum(program.A.shape) + 2 * program.A.shape[1] + 3)
        self._inverse: Matrix | None = None
        if rows is None:
            self._start_cold()
        else:
            self.rows = rows
            self.signs = self._feasible_signs() if signs is None else signs
            self.refactor()

    def _start_cold(self) -> None:
        k = self.program.A.shape[1]
        self.rows = np.append(np.full(k, FREE_SLOT, dtype=np.int64), LEVEL_SLOT)
        self.signs, self.z, self._inverse = np.ones(k + 1), np.zeros(k + 1), np.eye(k + 1)
        self._inverse[k, k] = -1
        self._multipliers = -self._inverse[:, k]

    def _feasible_signs(self) -> Vector:
        """The signs of the one y that these data rows allow."""
        A, b = self.program.A[self.rows], self.program.b[self.rows]
        target = np.zeros(len(b))
        target[-1] = -1
        y, singular = lapack.dgesv(np.column_stack([A, b]).T, target, overwrite_a=1)[2:]
        return np.ones(len(b)) if singular else np.where(y < 0, -1.0, 1.0)

    def refactor(self) -> None:
        """Recompute the vertex and its multipliers from the rows, free of drift."""
        p, size = self.program, len(self.rows)
        held = self.rows >= 0
        rows = np.where(held, self.rows, 0)
        B = np.empty((size, size))
        np.multiply(p.A[rows], (self.signs * held)[:, None], out=B[:, :-1])
        B[:, -1] = -1.0 * ((self.rows < p.data_end) & (self.rows != FREE_SLOT))
        free = np.flatnonzero(self.rows == FREE_SLOT)
        B[free, free] = 1
        *self._lu, singular = lapack.dgetrf(B.T, overwrite_a=1)
        self._inverse = None
        if not singular:
            right = np.where(held, self.signs * p.b[rows], 0.0)
            self.z = lapack.dgetrs(*self._lu, right, trans=1)[0]
            last = np.zeros(size)
            last[-1] = -1
            self._multipliers = lapack.dgetrs(*self._lu, last)[0]
            signed = (self.rows != FREE_SLOT) & (self.rows < p.inequality_end)
            lost = self._multipliers[signed].min() < -_LOST_BASIS * largest(self._multipliers)
            if np.isfinite(self.z).all() and not lost:
                return
        self._start_cold()

    def is_optimal(self) -> bool:
        p = self.program
        r = times(p.A, self.z[:-1]) - p.b
        violation = max(
            largest(r[: p.data_end]) - self.z[-1] * (1 + p.rtol),
            r[p.data_end : p.inequality_end].max(initial=0.0),
            largest(r[p.inequality_end :]),
        )
        return violation <= p.atol + 16 * EPS * largest(self.z)

    def advance(self, max_steps: int, smallest_pivot: float = SMALLEST_PIVOT) -> tuple[bool, int]:
        """Take up to `max_steps`. Returns whether it is optimal or blocked, and the steps taken."""
        p = self.program
        self.blocked = None
        if self._inverse is None:
            if self.is_optimal():
                return True, 0
            # The transposes cancel: row j of this is column j of the basis inverse.
            inverse = lapack.dgetri(*self._lu, lwork=64 * len(self.rows), overwrite_lu=1)[0]
            self._inverse = np.ascontiguousarray(inverse)
        outcome, steps = (kernel.native or fallback).exchange(
            *(p.A, p.b, self.rows, self.signs, self._inverse, self.z, self._scratch),
            *(p.data_end, p.inequality_end, p.rtol, p.atol, smallest_pivot, max_steps),
        )
        self._multipliers = -self._inverse[:, -1]
        if outcome not in (SOLVED, OUT_OF_STEPS):
            self.blocked = outcome
        return outcome != OUT_OF_STEPS, steps

    def dual(self) -> tuple[Indices, Vector]:
        """The rows with a multiplier, and those multipliers, signed."""
        return self._signed(self.rows, self.signs, self._multipliers)

    def conflict(self) -> tuple[Indices, Vector]:
        """Multipliers under which the blocked constraint and those in the basis contradict."""
        assert self.blocked is not None
        assert self._inverse is not None
        p = self.program
        sign = np.sign(self._scratch[self.blocked])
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
