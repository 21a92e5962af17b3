"""The best z and the best multipliers so far, which bracket OPT in the frame's units."""

import math

import numpy as np

from linfreg.algebra import inner, largest
from linfreg_reference.contract.arrays import Vector

from .frame import Frame
from .solution import MaintainedSolution

_MARK_SPACING = 1.4  # averages start at step counts this far apart
_LATE_MARKS = 3


class Bracket:
    def __init__(self, frame: Frame, solution: MaintainedSolution) -> None:
        self._frame, self._solution = frame, solution
        n, rank = frame.Q.shape
        self.z, self.error = np.zeros(rank), math.inf
        self.y, self.bound = np.zeros(n), 0.0
        # Terms, and the sums of z, the residual and y, where an average may start.
        self._marks = [(0, self.z, self.y, self.y)]
        self.see_iterate()

    def _offer(self, z: Vector, residual: Vector, y: Vector) -> None:
        if (error := largest(residual)) < self.error:
            self.z, self.error = z, error
        norm = np.abs(y).sum()
        if norm and (bound := inner(y, residual) / norm) > self.bound:
            self.y, self.bound = y, bound

    def see_iterate(self) -> None:
        y, z = self._solution.dual_and_z()
        self._offer(z, self._solution.residual(), y)

    def see_averages(self) -> None:
        """The paper's average, and those that leave out the early steps."""
        terms = self._solution.sum.terms
        if terms == self._marks[-1][0]:
            return
        y, z = self._solution.sums()
        residual = terms * self._frame.residual(z / terms)
        for start, z_before, residual_before, y_before in self._marks:
            count = terms - start
            self._offer((z - z_before) / count, (residual - residual_before) / count, y - y_before)
        if terms >= _MARK_SPACING * self._marks[-1][0]:
            self._marks.append((terms, z, residual, y))
            del self._marks[1:-_LATE_MARKS]
