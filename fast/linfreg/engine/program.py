"""The small problem that a master solves: the step z from x, on the rows at hand.

    minimize t   subject to   |A z − b| ≤ t  on the data rows,   E z = f,   G z ≤ h.

The right sides are the residuals at x, computed in twice the precision. So a second round from the
x that the first one found is a step of iterative refinement.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from linfreg.algebra import largest, times
from linfreg.problem.matrices import accurate_times
from linfreg.problem.problem import Problem
from linfreg.proof.dual import Dual
from linfreg.tolerances import FAR_BOUND
from linfreg_reference.contract.arrays import NO_INDICES, NO_VALUES, Indices, Matrix, Vector
from linfreg_reference.contract.tolerances import EPS

FAR = 1e200  # a right side beyond this never binds, and must not overflow


@dataclass(frozen=True)
class Program:
    """Minimize max |A z − b| over the data rows. Then come equalities, inequalities and bounds.

    Bound i is bound_signs[i]·z[bound_columns[i]] ≤ its entry of b, and has no row in A. `keys` are
    the problem's for all of them, and each is `factors` times the caller's row.
    """

    A: Any
    b: Vector
    data_end: int
    equality_end: int
    keys: Indices
    factors: Vector
    bound_columns: Indices
    bound_signs: Vector

    @classmethod
    def plain(cls, A: Any, b: Vector, data_end: int) -> "Program":
        """Data rows and inequalities that stand for no problem."""
        return cls(A, b, data_end, data_end, NO_INDICES, NO_VALUES, NO_INDICES, NO_VALUES)

    @property
    def atol(self) -> float:
        return 4 * EPS * largest(self.b[: self.data_end])

    def times(self, z: Vector) -> Vector:
        return self.with_bounds(times(self.A, z), z)

    def with_bounds(self, rows: Vector, z: Vector) -> Vector:
        """M z from A z, where M has a row for each bound as well."""
        if not len(self.bound_signs):
            return rows
        return np.concatenate([rows, self.bound_signs * z[self.bound_columns]])

    def plus_bounds(self, of_rows: Vector, y: Vector) -> Vector:
        """Mᵀy from the part that A gives."""
        if not len(self.bound_signs):
            return of_rows
        return of_rows + self.on_columns(self.bound_signs * y[self.A.shape[0] :])

    def on_columns(self, values: Vector) -> Vector:
        """The sum for each column of one value for each bound."""
        return np.bincount(self.bound_columns, values, self.A.shape[1]).astype(float, copy=False)

    def with_bounds_as_rows(self) -> "Program":
        """For a basis, whose matrix has a line for each bound that binds."""
        if not len(self.bound_signs):
            return self
        A = np.vstack([self.A, unit_rows(self.bound_columns, self.bound_signs, self.A.shape[1])])
        return replace(self, A=A, bound_columns=NO_INDICES, bound_signs=NO_VALUES)

    def for_interior(self, implied: Indices) -> "Program":
        """Without the rows that have these keys, and without far bounds.

        An interior point would head for the middle of a huge box, wherever the data let it.
        """
        count, kept = self.A.shape[0], np.ones(len(self.b), dtype=bool)
        unit = max(largest(self.b[: self.equality_end]), -self.b.min())
        kept[count:] = near = self.b[count:] <= FAR_BOUND * unit
        if implied.size:
            kept[self.data_end : count] = ~np.isin(self.keys[self.data_end : count], implied)
        if kept.all():
            return self
        A = self.A if kept[:count].all() else self.A[kept[:count]]
        ends = self.data_end, int(kept[: self.equality_end].sum())
        bounds = self.bound_columns[near], self.bound_signs[near]
        return Program(A, self.b[kept], *ends, self.keys[kept], self.factors[kept], *bounds)

    def sides_at(self, problem: Problem, x: Vector) -> Vector:
        """What b would be for steps from x."""
        count = int(np.searchsorted(self.keys, problem.bounds_start))
        A, b, _ = problem.stored(self.keys[:count])
        keys, _, _, slacks = bounds_at(problem, x)
        sides = np.append(
            -accurate_times(A, x, b), slacks[np.searchsorted(keys, self.keys[count:])]
        )
        return np.clip(sides * self.factors, -FAR, FAR)

    def dual(self, rows: Indices, values: Vector, anchors: Indices) -> Dual:
        return Dual(self.keys[rows], values * self.factors[rows], anchors)


def bounds_at(problem: Problem, x: Vector) -> tuple[Indices, Indices, Vector, Vector]:
    """The finite bounds: their keys, columns and signs, and the slack of each at x."""
    if problem.constraints is None:
        return NO_INDICES, NO_INDICES, NO_VALUES, NO_VALUES
    slacks = np.concatenate([x - problem.constraints.lower, problem.constraints.upper - x])
    finite = np.flatnonzero(np.isfinite(slacks))
    side, columns = np.divmod(finite, problem.width)
    return problem.bounds_start + finite, columns, 2.0 * side - 1, slacks[finite]


def unit_rows(columns: Indices, signs: Vector, width: int) -> Matrix:
    rows = np.zeros((len(columns), width))
    rows[np.arange(len(columns)), columns] = signs
    return rows
