"""What one look at all rows says of an x, and what may then be claimed."""

import math
from dataclasses import dataclass

import numpy as np

from linfreg.tolerances import EXACT_ROUNDOFFS, FEASIBLE_ROUNDOFFS, USUAL_ROUNDING, VERTEX_RTOL
from linfreg_reference.contract.arrays import NO_INDICES, Indices, Vector

from .polish import projected, without_noise
from .problem import Problem
from .proof import Proof
from .sources import Rounding, WorstRows

_POLISHES = 3


@dataclass(frozen=True)
class Scan:
    """`worst` are rows and constraints that x violates. `rounding` is there if it was examined."""

    x: Vector
    error: float
    feasible: bool
    worst: Indices
    rounding: Rounding | None = None

    def is_exact(self, problem: Problem, roundoffs: float = EXACT_ROUNDOFFS) -> bool:
        found = self.rounding
        within = found is not None and found.roundoffs <= roundoffs
        return (
            self.feasible
            and found is not None
            and within
            and found.unweighted <= problem.exact_error
        )

    def is_rounding(self, proof: Proof, rtol: float, roundoffs: float) -> bool:
        """Whether each row is as near the bound as its own and the proof's rounding explain."""
        if self.rounding is None or not self.feasible:
            return False
        allowed = proof.bound * (1 + rtol) + roundoffs * proof.rounding
        return self.rounding.beyond <= allowed or self.rounding.roundoffs <= roundoffs


def scanned(
    problem: Problem, x: Vector, level: float = math.inf, groups: int = 1, examine: bool = False
) -> Scan:
    """Rows count as violated above `level`. With `examine`, each is held to its own rounding."""
    feasible, violated = True, NO_INDICES
    if (constraints := problem.constraints) is not None:
        x = constraints.inside_bounds(x)
        if constraints.count:
            broken = constraints.broken(x)
            worst = WorstRows(constraints.count, FEASIBLE_ROUNDOFFS / 4, groups)
            worst.add(0, broken)
            feasible, violated = worst.error <= FEASIBLE_ROUNDOFFS, problem.n + worst.rows
    floor, raised, rounding = problem.floor(x), level * (1 + 2 * VERTEX_RTOL), None
    if examine:
        least = level - 4 * floor if level < math.inf else 0.0
        rounding, rows = problem.source.examine(x, raised, groups, least)
        if rounding.error < level < math.inf and least > 0:  # the rows left out may be the largest
            rounding, rows = problem.source.examine(x, raised, groups, rounding.error - 4 * floor)
        error = rounding.error
    else:
        error, rows = problem.source.scan(x, raised + USUAL_ROUNDING * floor, groups)
    return Scan(x, error, feasible, np.concatenate([rows, violated]), rounding)


def exact_if_it_can_be(problem: Problem, scan: Scan, ids: Indices) -> Scan:
    """An exact fit near `scan.x`, if only noise in its small coefficients stands in the way.

    `ids` are data rows that span the columns.
    """
    if scan.rounding is None or scan.is_exact(problem) or not scan.feasible:
        return scan
    if scan.error > 4 * problem.floor(scan.x) or scan.rounding.unweighted > problem.exact_error:
        return scan
    x = without_noise(problem, scan.x)
    if (found := scanned(problem, x, examine=True)).is_exact(problem):
        return found
    A, b, w = problem.stored(ids)
    used = np.flatnonzero(w)
    for _ in range(_POLISHES if used.size else 0):
        x = projected(A[used], b[used], x, np.abs(x))
        if (found := scanned(problem, without_noise(problem, x), examine=True)).is_exact(problem):
            return found
        if (found := scanned(problem, x, examine=True)).is_exact(problem):
            return found
    return scan
