"""A central optimum, where there are several.

Every optimum has the same residuals on the active rows, those of the proof. So restrict x to
x₀ + N z, where N spans the null space of those rows, and minimize the worst residual of the rows
that can still move. If that is no smaller, its rows are active too, and it goes on. This is the
start of Rice's strict approximation.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from linfreg.algebra import inner, largest, product, times
from linfreg.engine.loop import Engine, without_callback
from linfreg.engine.master import COLD
from linfreg.engine.program import bounds_at, unit_rows
from linfreg.problem.constraints import Constraints
from linfreg.problem.coordinates import Coordinates
from linfreg.problem.matrices import row_sizes
from linfreg.problem.polish import made_feasible
from linfreg.problem.problem import Problem
from linfreg.problem.report import Outcome
from linfreg.problem.scan import rounding_shows, scanned
from linfreg.problem.sources import Keys, Source
from linfreg.proof.status import Stage, judge
from linfreg.tolerances import FIXED, INSIDE
from linfreg_reference.contract.arrays import NO_VALUES, Indices, Matrix, Vector
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.result import Status

from .master import DenseMaster
from .rows import DenseRows

_GROWTH = 2.0**10
_MAX_LEVELS = 8  # each is a whole solve


class Face(Source):
    """The rows as functions of the directions that keep the active rows still."""

    def __init__(
        self, problem: Problem, coordinates: Coordinates, x: Vector, active: Indices
    ) -> None:
        self._problem, self._coordinates, self._x = problem, coordinates, x
        self._others, A, b = _constraints_of(problem, x)
        data = problem.source.rows(active[active < problem.n])[0]
        rows = coordinates.transform(np.vstack([data, A[np.isin(self._others, active)]]))
        rows = rows / np.maximum(row_sizes(rows), np.finfo(float).tiny)[:, None]
        basis, R, _ = scipy.linalg.qr(rows.T, pivoting=True)
        self._directions = basis[:, int((np.abs(np.diagonal(R)) > FIXED).sum()) :]
        self.shape = problem.n, self._directions.shape[1]
        one_sided = self._others >= problem.equality_end
        self._others, self._inequalities = self._others[one_sided], (A[one_sided], b[one_sided])

    def step(self, z: Vector) -> Vector:
        return self._coordinates.lift(times(self._directions, z))

    def whole_keys(self, keys: Indices) -> Indices:
        """The keys that these rows have in the whole problem."""
        n = self._problem.n
        return np.append(keys[keys < n], self._others[keys[keys >= n] - n])

    def _restricted(self, A: Matrix, b: Vector) -> tuple[Matrix, Vector]:
        Q = self._coordinates.transform(A)
        moved = product(Q, self._directions)
        moves = row_sizes(moved) > FIXED * row_sizes(Q)
        return moved * moves[:, None], (b - times(A, self._x)) * moves

    @property
    def scan_length(self) -> int:
        return self._problem.source.scan_length

    def blocks_to_scan(self, x: Vector | None = None) -> Sequence[Keys]:
        return self._problem.source.blocks_to_scan(None if x is None else self._x + self.step(x))

    def survey(self) -> tuple[Vector, float]:
        # The directions are orthonormal, and the rounding is that of the whole problem.
        size = self._problem.target_size + inner(self._problem.column_sizes, np.abs(self._x))
        return np.ones(self.shape[1]), size

    def stored(self, keys: Keys) -> tuple[Matrix, Vector]:
        return self._restricted(*self._problem.source.rows(keys))

    def scan(
        self, x: Vector, level: float, groups: int, target: bool = True
    ) -> tuple[float, Indices]:
        point = self.step(x) + self._x if target else self.step(x)
        _, keys = self._problem.source.scan(point, level, groups, target)
        A, b = self.stored(keys)
        sizes = np.abs(times(A, x) - b * target)
        return max(level, largest(sizes)), keys[sizes > level]

    def constraints(self) -> Constraints | None:
        if not self._others.size:
            return None
        G, slack = self._restricted(*self._inequalities)
        open_end = np.full(self.shape[1], np.inf)
        return Constraints(G[:0], NO_VALUES, G, np.maximum(slack, 0), -open_end, open_end)


def _constraints_of(problem: Problem, x: Vector) -> tuple[Indices, Matrix, Vector]:
    """All of them as dense rows, with their keys."""
    keys, columns, signs, slacks = bounds_at(problem, x)
    A, b = unit_rows(columns, signs, problem.width), slacks + signs * x[columns]
    if (given := problem.constraints) is None:
        return keys, A, b
    G = given.G if isinstance(given.G, np.ndarray) else given.G.toarray()
    return (
        np.append(problem.n + np.arange(given.count), keys),
        np.vstack([G, A]),
        np.append(given.h, b),
    )


def centre(outcome: Outcome, master: DenseRows, rtol: float, limits: Limits) -> None:
    """Move an optimal x away from the rows that need not be at the worst error."""
    problem, proof, quiet = master.problem, outcome.proof, without_callback(limits)
    active = np.union1d(proof.dual.keys, np.arange(problem.n, problem.equality_end))
    for _ in range(_MAX_LEVELS):
        assert outcome.best is not None
        face = Face(problem, master.work.coordinates, outcome.best.x, active)
        if face.shape[1] == 0:
            return
        part = Problem(face, face.constraints())
        inner_master = DenseMaster(part, INSIDE / 100, COLD)
        inner_master.attempts = 2  # any x of the face is optimal, so one careful round will do
        found = Engine(part, inner_master, INSIDE / 100).run(quiet)
        if found.best is None:
            return
        x = outcome.best.x + face.step(found.best.x)
        if largest(x * problem.scales) > _GROWTH * (
            largest(outcome.best.x * problem.scales) + outcome.best.error
        ):
            return  # it has followed a direction that moves the rows only by rounding
        if problem.constraints is not None:
            x = problem.constraints.inside_bounds(x)
            x = made_feasible(problem, x)
        examine = rounding_shows(problem, x, outcome.best.error, rtol)
        scan = scanned(problem, x, outcome.best.error, examine=examine)
        if not scan.feasible:
            return
        # The move may cost rounding, but never what has been claimed. It also moves the box.
        moved = master.prover.bound(scan, proof.dual)
        status = judge(scan, moved, rtol, Stage.CONVERGED)
        is_as_good = status == outcome.status and scan.error <= outcome.best.error + proof.rounding
        if status != Status.OPTIMAL and not is_as_good:
            return
        outcome.status, outcome.best, outcome.proof = status or outcome.status, scan, moved
        if found.best.error < scan.error * (1 - INSIDE) or not found.proof.bound:
            return
        active = np.union1d(active, face.whole_keys(found.proof.dual.keys))
