"""The problem as the paper's solvers see it: well conditioned columns, and a small target."""

import numpy as np

from linfreg.algebra import largest, power_of_two_above, times
from linfreg.problem.coordinates import choose_coordinates
from linfreg.problem.problem import Problem
from linfreg.problem.sources import ArraySource
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.memory import require_memory

_COPIES_OF_C = 6  # held at once, at most


class Frame:
    """The residual of `x(z)` is `unit`·(Q z − target)."""

    def __init__(self, problem: Problem) -> None:
        source = problem.source
        require_memory(_COPIES_OF_C * float(problem.n) * problem.width, source.shape)
        if isinstance(source, ArraySource):
            A, b = source.rows(slice(None))
        else:
            A, b = map(np.concatenate, zip(*source.blocks(), strict=True))
        self.coordinates = choose_coordinates(A, problem.scales)
        self.Q = self.coordinates.transform(A)
        self._start = self.coordinates.least_squares(A, self.Q, b)
        rest = b - times(A, self._start)
        self.unit = float(power_of_two_above(np.array(largest(rest))))
        self.target = rest / self.unit

    def x(self, z: Vector) -> Vector:
        return self._start + self.coordinates.lift(z * self.unit)

    def residual(self, z: Vector) -> Vector:
        return times(self.Q, z) - self.target
