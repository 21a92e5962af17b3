"""A central optimum, where the proof leaves room for several.

Every optimum has the same residuals on the rows of the proof. So hold those, and minimize the
worst residual of the rows that can still move. If that is no smaller, hold its deciding rows too,
and go on. This is the start of Rice's strict approximation.
"""

import numpy as np
import scipy.linalg

from linfreg.algebra import inner, largest, product, times
from linfreg.problem.constraints import Given
from linfreg.problem.coordinates import Coordinates
from linfreg.problem.problem import Problem
from linfreg.problem.report import Outcome
from linfreg.problem.sources import Source, column_sizes
from linfreg_reference.contract.arrays import NO_VALUES, Indices, Matrix, Vector
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.result import Status

from .row_generation import Search
from .working_set import WorkingSet

NOTE = " Fewer than rank + 1 rows decide the fit, so other coefficients may do as well."

_MAX_LEVELS = 8  # each is a whole solve
_HELD = 1e-9  # a row that moves by less than this share of its size is held
_INSIDE = 1e-6  # residuals this far below the optimum are off its edge


class Face(Source):
    """The rows as functions of the directions that keep the held rows still."""

    def __init__(
        self, problem: Problem, coordinates: Coordinates, x: Vector, held: Indices
    ) -> None:
        self._problem, self._coordinates, self._x = problem, coordinates, x
        rows = coordinates.transform(problem.rows(held)[0])
        rows = rows / np.maximum(column_sizes(rows.T), np.finfo(float).tiny)[:, None]
        basis, R, _ = scipy.linalg.qr(rows.T, pivoting=True)
        self._directions = basis[:, int((np.abs(np.diagonal(R)) > _HELD).sum()) :]
        self.shape = problem.n, self._directions.shape[1]

    def step(self, z: Vector) -> Vector:
        return self._coordinates.lift(times(self._directions, z))

    def _restricted(self, A: Matrix, b: Vector) -> tuple[Matrix, Vector]:
        Q = self._coordinates.transform(A)
        moved = product(Q, self._directions)
        moves = column_sizes(moved.T) > _HELD * column_sizes(Q.T)
        return moved * moves[:, None], (b - times(A, self._x)) * moves

    def survey(self) -> tuple[Vector, float]:
        # The directions are orthonormal, and the rounding is that of the whole problem.
        problem = self._problem
        return np.ones(self.shape[1]), problem.target_size + inner(
            problem.column_sizes, np.abs(self._x)
        )

    def rows(self, ids: Indices | slice) -> tuple[Matrix, Vector]:
        return self._restricted(*self._problem.source.rows(ids))

    def scan(
        self, x: Vector, level: float, groups: int, target: bool = True
    ) -> tuple[float, Indices]:
        point = self.step(x) + self._x if target else self.step(x)
        _, ids = self._problem.source.scan(point, level, groups, target)
        A, b = self.rows(ids)
        sizes = np.abs(times(A, x) - b * target)
        return max(level, largest(sizes)), ids[sizes > level]

    def constraints(self) -> Given | None:
        constraints = self._problem.constraints
        if constraints is None or constraints.inequality_end == 0:
            return None
        G, slack = self._restricted(*constraints.rows(np.arange(constraints.inequality_end)))
        open_end = np.full(self.shape[1], np.inf)
        return Given(G, np.maximum(slack, 0), -open_end, open_end, G[:0], NO_VALUES)


def centre(outcome: Outcome, work: WorkingSet, rtol: float, limits: Limits) -> None:
    """Move an optimal `outcome.x` away from the rows that need not be at the worst error."""
    problem, x = work.problem, outcome.x
    assert x is not None
    held = np.union1d(outcome.proof.ids, work.ids[work.ids >= problem.inequality_end])
    if len(outcome.proof.ids) > work.coordinates.rank:
        return
    # The move may cost rounding, but never a gap that is proved.
    floor = problem.floor(x)
    provable = (outcome.proof.bound - 4 * floor) * (1 + rtol)
    allowed = outcome.error + floor if outcome.error > provable else provable
    for _ in range(_MAX_LEVELS):
        face = Face(problem, work.coordinates, x, held)
        if face.shape[1] == 0:
            return
        outcome.note = NOTE
        found = Search(WorkingSet(Problem(face, face.constraints())), _INSIDE / 100, limits).run()
        if found.x is None or found.ended not in (Status.PRECISION_LIMIT, Status.STALLED):
            return
        x = x + face.step(found.x)
        if problem.constraints is not None:
            x = problem.constraints.inside_bounds(x)
        error = problem.source.scan(x, np.inf, 1)[0]
        if error > allowed or not problem.is_feasible(x, share=0.5):
            return
        outcome.x, outcome.error = x, error
        if found.error < error * (1 - _INSIDE) or not found.proof.ids.size:
            return
        held = np.union1d(held, found.proof.ids)
