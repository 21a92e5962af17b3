"""The problem as the paper's solvers see it: well conditioned columns, and a small target."""

import numpy as np

from linfreg.algebra import largest, power_of_two_above, times
from linfreg.problem.coordinates import decide_rank, for_data, well_conditioned
from linfreg.problem.matrices import dense, scaled
from linfreg.problem.problem import Problem
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.memory import require_memory

_COPIES_OF_C = 6  # held at once, at most


class Frame:
    """The residual of `x(z)` is `unit`·(Q z − target)."""

    def __init__(self, problem: Problem) -> None:
        source = problem.source
        require_memory(_COPIES_OF_C * float(problem.n) * problem.width, source.shape)
        blocks = [(dense(A), b) for _, A, b, _ in source.stored_blocks()]
        plain, b = map(np.concatenate, zip(*blocks, strict=True))
        del blocks
        w = np.ones(problem.n) if problem.weights is None else problem.weights
        A, b = scaled(plain, problem.weights), b * w
        self.coordinates = well_conditioned(A, problem.scales) or for_data(
            decide_rank(plain[w > 0]), A, w
        )
        self.Q = self.coordinates.transform(A)
        self._start = self.coordinates.least_squares(A, self.Q, b)
        rest = b - times(A, self._start)
        self.unit = float(power_of_two_above(np.array(largest(rest))))
        self.target = rest / self.unit

    def x(self, z: Vector) -> Vector:
        return self._start + self.coordinates.lift(z * self.unit)

    def residual(self, z: Vector) -> Vector:
        return times(self.Q, z) - self.target
