"""Exchange steps: the dual simplex method, which ends on the rows that decide the fit.

With k coordinates z and the level t, a basis has k + 1 slots, each one equation. A slot holds a
signed data row, s(a·z − b) = t, or a signed constraint, s(a·z − b) = 0. At a cold start slot j
is free, z_j = 0, and the last holds the level, t = 0. A free slot gives way to the first row that
needs its direction, so directions that nothing needs stay at 0, however far the bounds are.
"""

import numpy as np
from scipy.linalg import lapack

from linfreg import kernel
from linfreg.algebra import largest, times
from linfreg.engine.program import Program
from linfreg.kernel import fallback
from linfreg.kernel.fallback import (
    FREE_SLOT,
    LEVEL_SLOT,
    OUT_OF_STEPS,
    ROW_BLOCK,
    SLOT_BLOCK,
    SOLVED,
)
from linfreg.tolerances import LOST_BASIS, SMALLEST_PIVOT, VERTEX_RTOL
from linfreg_reference.contract.arrays import Indices, Matrix, Vector
from linfreg_reference.contract.tolerances import EPS

_CACHED_ENTRIES = 2**19


def _rounded_up(count: int, block: int) -> int:
    return -(-count // block) * block


class Vertex:
    """The point `z` where the slots' equations hold, and their multipliers, from one LU.

    The last entry of `z` is the level.
    """

    def __init__(self, program: Program, rows: Indices, signs: Vector) -> None:
        self.rows, self.signs = rows, signs
        p, size, has_row = program, len(rows), rows >= 0
        safe_rows = np.where(has_row, rows, 0)
        B = np.empty((size, size))
        np.multiply(p.A[safe_rows], (signs * has_row)[:, None], out=B[:, :-1])
        B[:, -1] = -1.0 * ((rows < p.data_end) & (rows != FREE_SLOT))
        free = np.flatnonzero(rows == FREE_SLOT)
        B[free, free] = 1
        *self._lu, singular = lapack.dgetrf(B.T, overwrite_a=1)
        self.smallest_pivot = float(np.abs(np.diagonal(self._lu[0])).min())
        self.exists = self.is_dual_feasible = False
        if not singular:
            self.z = self.solve(np.where(has_row, signs * p.b[safe_rows], 0.0))
            last = np.zeros(size)
            last[-1] = -1
            self.multipliers: Vector = lapack.dgetrs(*self._lu, last)[0]
            signed = (rows != FREE_SLOT) & ((rows < p.data_end) | (rows >= p.equality_end))
            least = self.multipliers[signed].min(initial=0.0)
            self.exists = bool(np.isfinite(self.z).all())
            self.is_dual_feasible = self.exists and least >= -LOST_BASIS * largest(self.multipliers)

    def solve(self, right: Vector) -> Vector:
        return lapack.dgetrs(*self._lu, right, trans=1)[0]

    def inverse(self) -> Matrix:
        return lapack.dgetri(*self._lu, lwork=64 * len(self.rows))[0].T


def excesses(program: Program, z: Vector, residual: Vector) -> Vector:
    """By how much each row is violated at z, whose last entry is the level."""
    excess = np.abs(residual)
    excess[: program.data_end] -= z[-1] * (1 + VERTEX_RTOL)
    excess[program.equality_end :] = residual[program.equality_end :]
    return excess - (program.atol + 16 * EPS * largest(z))


class Basis:
    """A dual feasible vertex of a program, which exchange steps move."""

    def __init__(self, program: Program, start: Vertex | None = None) -> None:
        self.program = program
        self.blocked: int | None = None
        self._inverse: Matrix | None = None
        self._columns: Matrix | None = None
        self._start_from(start)

    def _start_from(self, vertex: Vertex | None) -> None:
        if vertex is not None and vertex.is_dual_feasible:
            self._vertex, self._inverse, self._multipliers = vertex, None, vertex.multipliers
            self.rows, self.signs, self.z = vertex.rows.copy(), vertex.signs.copy(), vertex.z.copy()
            return
        k = self.program.A.shape[1]
        self.rows = np.append(np.full(k, FREE_SLOT, dtype=np.int64), LEVEL_SLOT)
        self.signs, self.z = np.ones(k + 1), np.zeros(k + 1)
        self._inverse = np.eye(k + 1, _rounded_up(k + 1, SLOT_BLOCK))
        self._inverse[k, k] = -1
        self._multipliers = -self._inverse[k, : k + 1]

    def refactor(self) -> None:
        """Recompute the vertex and its multipliers from the rows, free of drift."""
        self._start_from(Vertex(self.program, self.rows, self.signs))

    def sharpen(self) -> None:
        """Take the drift out of z, and change nothing else."""
        if (vertex := Vertex(self.program, self.rows, self.signs)).is_dual_feasible:
            self.z, self._multipliers = vertex.z, vertex.multipliers

    def _residuals(self) -> Vector:
        return times(self.program.A, self.z[:-1]) - self.program.b

    def is_optimal(self) -> bool:
        return bool(excesses(self.program, self.z, self._residuals()).max() <= 0)

    def _rows_to_price(self) -> Indices | None:
        """Where all rows would not stay in the cache: the worst, the basis and the equalities."""
        p, size = self.program, len(self.rows)
        if p.A.size < _CACHED_ENTRIES or len(p.b) < 4 * size:
            return None
        worst = np.argpartition(-excesses(p, self.z, self._residuals()), 2 * size)[: 2 * size]
        kept = (worst, self.rows[self.rows >= 0], np.arange(p.data_end - 1, p.equality_end))
        return np.unique(np.concatenate(kept))

    def advance(self, max_steps: int, smallest_pivot: float = SMALLEST_PIVOT) -> tuple[bool, int]:
        """Take up to `max_steps`. Returns whether it is optimal or blocked, and the steps taken."""
        p, size = self.program, len(self.rows)
        self.blocked = None
        if self._inverse is None:
            if self.is_optimal():
                return True, 0
            self._inverse = np.zeros((size, _rounded_up(size, SLOT_BLOCK)))
            self._inverse[:, :size] = self._vertex.inverse()
        b, slots, ends = p.b, self.rows, [p.data_end, p.equality_end]
        if (priced := self._rows_to_price()) is not None:
            b, ends = b[priced], np.searchsorted(priced, ends).tolist()
            slots = np.where(slots < 0, slots, np.searchsorted(priced, slots))
        capacity = _rounded_up(len(b), ROW_BLOCK) | ROW_BLOCK
        if self._columns is None or priced is not None:
            self._columns = np.zeros((size - 1, capacity))
            self._columns[:, : len(b)] = (p.A if priced is None else p.A[priced]).T
        padded, scratch = np.zeros(capacity), np.empty(capacity + 3 * self._inverse.shape[1])
        padded[: len(b)] = b
        outcome, steps = (kernel.native if kernel.COMPILED else fallback).exchange(
            self._columns, padded, slots, self.signs, self._inverse, self.z, scratch,
            ends[0], ends[1], len(b), VERTEX_RTOL, p.atol, smallest_pivot, max_steps,
        )  # fmt: skip
        self._multipliers = -self._inverse[-1, :size]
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
        alpha = times(self._inverse.T, np.append(sign * p.A[self.blocked], 0.0))[: len(self.rows)]
        kept = self.rows >= p.data_end
        rows, signs = np.append(self.rows[kept], self.blocked), np.append(self.signs[kept], sign)
        return self._signed(rows, signs, np.append(-alpha[kept], 1.0))

    def _signed(self, rows: Indices, signs: Vector, values: Vector) -> tuple[Indices, Vector]:
        # A tiny multiplier may be real or may be rounding. The proof's refinement tells which.
        least, used = EPS * largest(values), rows >= 0
        values = np.where(rows >= self.program.equality_end, np.maximum(values, least), values)
        # With both signs of one row in the basis, its multipliers cancel.
        unique, slots = np.unique(rows[used], return_inverse=True)
        return unique, np.bincount(slots, (signs * values)[used], len(unique)).astype(float)
