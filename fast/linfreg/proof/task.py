"""What refinement works on: the rows of one proof, the box, and how sharp the proof must be.

At the x that was found, multipliers y of norm 1 have the value yᵀ(Mx − b), which is about the
error. Elsewhere in the box that changes by gᵀΔx, with g = Mᵀy. So column j takes a *loss* of up to
|gⱼ| times its width off the bound, and the task is to make those losses small.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from linfreg.algebra import inner, power_of_two_above, times
from linfreg.problem.keys import distinct
from linfreg.problem.matrices import column_sizes, scaled, term_sizes
from linfreg.problem.problem import Problem, Rows
from linfreg.tolerances import PROOF_SHARE
from linfreg_reference.contract.arrays import Indices, Mask, Matrix, Vector
from linfreg_reference.contract.tolerances import EPS

from . import checker
from .checker import Box, Inequality
from .dual import Dual

_AFFORDABLE_SHARE = 1 / 8  # of the gap. The master has kept its own share smaller still.


@dataclass(frozen=True)
class Task:
    """The rows of one proof, and the box around x in which it must hold.

    `columns` are those that are kept, and `scales` their sizes. A loss to the inequality's value
    is not worth another step if it is `negligible`, nor a new factorization if it is `affordable`.
    """

    problem: Problem
    keys: Indices
    rows: Rows
    x: Vector
    box: Box
    columns: Mask
    scales: Vector
    negligible: float = 0.0
    affordable: float = 0.0

    @cached_property
    def is_data(self) -> Mask:
        return self.keys < self.problem.n

    @cached_property
    def is_inequality(self) -> Mask:
        return self.keys >= self.problem.equality_end

    @cached_property
    def is_conflict(self) -> bool:
        return not self.is_data.any()

    @cached_property
    def widths(self) -> Vector:
        """How far each coefficient can move in the box."""
        return np.maximum(self.x - self.box.lower, self.box.upper - self.x)

    def norm(self, y: Vector) -> float:
        if self.is_conflict:
            return float(np.abs(y).sum())
        return self.problem.source.dual_norm(y[self.is_data] / self.rows.w[self.is_data])

    def evaluate(self, words: Matrix) -> Inequality:
        accuracy = self.negligible / 16
        if (used := self._few_columns) is None:
            return checker.evaluate(self.problem, self.keys, self.rows, words, self.box, accuracy)
        # Any other column has g = 0 exactly, and adds nothing to the inequality.
        rows, box = (
            self.rows._replace(A=self.rows.A[:, used]),
            Box(*(end[used] for end in self.box)),
        )
        found, g = (
            checker.evaluate(self.problem, self.keys, rows, words, box, accuracy),
            np.zeros((2, len(self.x))),
        )
        g[:, used] = found.g
        return found._replace(g=checker.Enclosure(*g))

    @cached_property
    def _few_columns(self) -> Indices | None:
        """Those that sparse rows have entries in, if they are few."""
        A = self.rows.A
        is_local = not isinstance(A, np.ndarray) and 0 < A.nnz < A.shape[1] / 2
        return distinct(A.indices.astype(np.int64)) if is_local else None

    def losses(self, g: Vector) -> Vector:
        """What each column takes off the value that the multipliers have at x."""
        return np.maximum(g * (self.x - self.box.lower), g * (self.x - self.box.upper))

    def fitted_to(self, y: Vector, rtol: float) -> "Task":
        """With the losses that this gap allows. None below the value's own rounding matters."""
        A, b, _ = self.rows
        unit = y / self.norm(y)
        gap = min(rtol, 1.0) * abs(inner(unit, times(A, self.x) - b))
        rounding = EPS * inner(np.abs(unit), term_sizes(A, self.x, b))
        negligible = max(PROOF_SHARE * gap, rounding / 4)
        # The data have no bearing on a conflict, so its own terms give the units.
        scales = power_of_two_above(column_sizes(scaled(A, y))) if self.is_conflict else self.scales
        affordable = max(_AFFORDABLE_SHARE * gap, negligible)
        return replace(self, scales=scales, negligible=negligible, affordable=affordable)

    def active_columns(self, dual: Dual, y: Vector) -> Mask:
        """A first guess at those on a bound, where g needs only the right sign."""
        problem, given = self.problem, self.problem.constraints
        active = np.zeros(problem.width, dtype=bool)
        if given is None or not given.bounded.any():
            return active
        on_bounds = dual.keys[dual.keys >= problem.bounds_start] - problem.bounds_start
        active[on_bounds % problem.width] = True
        if not self.is_conflict:
            active |= (self.x == given.lower) | (self.x == given.upper)
        # A box so narrow that no g could cost much needs no equation either.
        largest_g = times(abs(self.rows.A).T, np.abs(y / self.norm(y)))
        return (active | (largest_g * self.widths <= self.negligible)) & given.bounded
