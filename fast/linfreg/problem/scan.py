"""What one look at all rows says of an x: its error, whether it is feasible, and the worst rows.

The error is max wᵢ|Cᵢx − dᵢ|. A plain scan computes it in float64, and can miss it by
`Problem.scan_rounding`. Where that could matter, the rows near the top are *examined*: the checker
computes their residuals, and each is set against its own roundoff, ε(2 + √k)·wᵢ(|Cᵢ||x| + |dᵢ|).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from linfreg.proof import checker
from linfreg.tolerances import (
    BROKEN_SHARE,
    ERROR_DIGITS,
    EXACT_ROUNDOFFS,
    FEASIBLE_ROUNDOFFS,
    GRANTED_EXACT_ROUNDOFFS,
    NEAR_ROUNDING,
    NEEDLESS_SIZE,
    ROW_BY_ROW,
    SLIGHT_GAP,
    USUAL_ROUNDING,
    VERTEX_RTOL,
)
from linfreg_reference.contract.arrays import Indices, Vector
from linfreg_reference.contract.tolerances import QUIET_GAP

from .polish import projected, without_noise
from .problem import Problem
from .sources import Rounding, WorstRows


@dataclass(frozen=True)
class Scan:
    """An x, its `error` as it is reported, and a `ceiling` that the exact error does not exceed.

    `worst` are rows and constraints that x violates. `rounding` is there if each row was examined.
    `exact_within` is the largest residual in roundoffs, if all residuals are also tiny beside d.
    `feasible` is provisional: x is reported only if the proved bound reaches `bound_needed`, which
    shows that x had to be so large.
    """

    x: Vector
    error: float
    ceiling: float
    feasible: bool
    worst: Indices
    rounding: Rounding | None = None
    exact_within: float = math.inf
    bound_needed: float = 0.0

    def is_exact(self, roundoffs: float = EXACT_ROUNDOFFS) -> bool:
        return self.feasible and not self.bound_needed and self.exact_within <= roundoffs


def rounding_shows(problem: Problem, x: Vector, error: float, rtol: float) -> bool:
    """Whether a plain scan is too rough for this gap, or for the error that is reported."""
    return problem.scan_rounding(x) >= ROW_BY_ROW * min(rtol, ERROR_DIGITS) * error


def scanned(
    problem: Problem, x: Vector, level: float = math.inf, groups: int = 1, examine: bool = False
) -> Scan:
    """Rows count as violated above `level`. With `examine`, its own roundoff counts for each."""
    if (constraints := problem.constraints) is not None:
        x = constraints.inside_bounds(x)
    found = (
        examined(problem, x, level, groups) if examine else plain_scan(problem, x, level, groups)
    )
    if constraints is None or not constraints.count:
        return found
    violations, in_roundoffs = constraints.violations(x)
    worst = WorstRows(constraints.count, FEASIBLE_ROUNDOFFS / 4, groups)
    worst.add(slice(None), in_roundoffs)
    needed = problem.error_needed(violations, BROKEN_SHARE / 2)
    feasible = worst.error <= FEASIBLE_ROUNDOFFS and needed <= found.error
    rows = np.append(found.worst, problem.n + worst.rows)
    return replace(found, feasible=feasible, worst=rows, bound_needed=needed)


def plain_scan(problem: Problem, x: Vector, level: float = math.inf, groups: int = 1) -> Scan:
    violated = level * (1 + 2 * VERTEX_RTOL) + USUAL_ROUNDING * problem.largest_roundoff(x)
    error, rows = problem.source.scan(x, violated, groups)
    return Scan(x, error, float(checker.up(error + problem.scan_rounding(x))), True, rows)


def examined(problem: Problem, x: Vector, level: float, groups: int = 1) -> Scan:
    """The data rows alone. Those that plain float64 puts well below `level` need no closer look."""
    violated, margin = level * (1 + 2 * VERTEX_RTOL), 2 * problem.scan_rounding(x)

    def cutoff(error: float) -> float:
        """Near rounding, a small residual may still be many of its own row's roundoffs."""
        return (
            error - margin
            if NEAR_ROUNDING * problem.largest_roundoff(x) < error < math.inf
            else 0.0
        )

    found, rows = problem.source.examine(x, violated, groups, least := cutoff(level))
    if found.error < level and least > 0:  # the rows left out may be the largest
        found, rows = problem.source.examine(x, violated, groups, least := cutoff(found.error))
    ceiling = max(found.ceiling, float(checker.up(least + margin / 2)) if least > 0 else 0.0)
    is_tiny = found.roundoffs <= GRANTED_EXACT_ROUNDOFFS and found.unweighted <= problem.exact_error
    return Scan(
        x, found.error, ceiling, True, rows, found, found.roundoffs if is_tiny else math.inf
    )


def exact_if_it_can_be(problem: Problem, scan: Scan, keys: Indices) -> Scan:
    """An exact fit near `scan.x`, if only noise in its small coefficients stands in the way.

    `keys` are data rows that span the columns.
    """
    if scan.rounding is None or scan.is_exact() or not scan.feasible:
        return scan
    if (
        scan.error > 4 * problem.largest_roundoff(scan.x)
        or scan.rounding.unweighted > problem.exact_error
    ):
        return scan
    x = without_noise(problem, scan.x)
    if (found := scanned(problem, x, examine=True)).is_exact():
        return found
    A, b, w = problem.stored(keys)
    used = np.flatnonzero(w)
    x = projected(A[used], b[used], x, np.abs(x)) if used.size else x
    for polished in (without_noise(problem, x), x):
        if (found := scanned(problem, polished, examine=True)).is_exact():
            return found
    return scan


def may_be_needlessly_large(problem: Problem, x: Vector, error: float, blamed: float) -> bool:
    """Whether a much smaller x might lack the part of the error that is `blamed` on rounding."""
    is_visible = blamed > QUIET_GAP * error + SLIGHT_GAP * problem.target_size
    least = problem.largest_roundoff(0 * x)  # no x has a roundoff below that of d
    return is_visible and problem.largest_roundoff(x) > NEEDLESS_SIZE * least
