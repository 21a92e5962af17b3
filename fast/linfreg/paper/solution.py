"""The weighted least-squares solution, kept up to date by inverse maintenance."""

import numpy as np

from linfreg.maintenance.implicit import ImplicitSum
from linfreg.maintenance.one_level import OneLevel
from linfreg.maintenance.saddle import SaddleSystem
from linfreg.maintenance.two_level import TwoLevel
from linfreg_reference.contract.arrays import Indices, Vector
from linfreg_reference.contract.parameters import Parameters

from .frame import Frame


class MaintainedSolution:
    """One inverse, which Algorithms 6 to 9 share.

    With 2n weights, those of a row and of its negative add up, so [C; −C] is never formed.
    """

    def __init__(self, frame: Frame, r_bar: Vector, p: Parameters) -> None:
        self._n = len(frame.target)
        self._r = self._folded(r_bar)
        system = SaddleSystem(frame.Q, frame.target, self._r)
        self.inverse = (
            OneLevel(system, p.reset_rank)
            if p.levels == 1
            else TwoLevel(system, p.reset_rank, p.partial_reset_rank)
        )
        self.sum = ImplicitSum(self.inverse)
        self._last = np.array([system.size - 1])
        self._column: Vector | None = None

    def _folded(self, r_bar: Vector) -> Vector:
        return r_bar if len(r_bar) == self._n else r_bar[: self._n] + r_bar[self._n :]

    def update(self, r_bar: Vector) -> None:
        r = self._folded(r_bar)
        rows = np.flatnonzero(r != self._r)
        self.inverse.assign(rows, rows, -1 / r[rows])
        self._r = r
        if rows.size:
            self._column = None

    def dual_and_z(self) -> tuple[Vector, Vector]:
        """r̄ times the residual, and the solution: one column of the inverse."""
        if self._column is None:
            self._column = self.inverse.times(self._last, np.ones(1))
        return self._column[: self._n], self._column[self._n : -1]

    def residual(self) -> Vector:
        return self.dual_and_z()[0] / self._r

    def residual_at(self, rows: Indices) -> Vector:
        return self.inverse.query(rows, self._last)[:, 0] / self._r[rows]

    def sums(self) -> tuple[Vector, Vector]:
        """`dual_and_z`, summed over the primal steps."""
        total = self.sum.total()
        return total[: self._n], total[self._n : -1]
