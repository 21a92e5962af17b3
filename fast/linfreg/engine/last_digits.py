"""Iterative refinement of x inside an interior-point round.

A round computes its step z to some 14 digits. That can leave x off a constraint, or off a heavy
row, by many of that row's own roundoffs. So the origin is moved to x, where the right sides are
computed in twice the precision, and the same iterate takes a few more steps.
"""

from collections.abc import Callable

import numpy as np

from linfreg.algebra import largest, without_warnings
from linfreg.problem.matrices import accurate_times, term_sizes
from linfreg.problem.problem import Problem
from linfreg.problem.scan import rounding_shows
from linfreg.tolerances import FEASIBLE_ROUNDOFFS
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.tolerances import EPS

from .interior_point import InteriorPoint
from .program import Program

_STEPS = 4
# A miss of so many roundoffs means that the row's terms are themselves noise, so no step helps.
_ALL_NOISE = 1e12


@without_warnings
def refined(
    problem: Problem,
    point: InteriorPoint,
    x: Vector,
    moved: Callable[[Vector], Vector],
    rtol: float,
    must_stop: Callable[[int], bool],
) -> tuple[Vector, int]:
    """The best x, and how many steps it took.

    `moved` adds the point's z to an x, and `must_stop` is asked with the count of steps so far. A
    step may raise the level by a quarter of rtol, which leaves room for the rest of the gap.
    """
    program, level = point.program, point.level * point.unit
    best, least, steps = x, _miss(problem, program, x, level, rtol), 0
    while 1 < least < _ALL_NOISE and steps < _STEPS and not must_stop(steps):
        point.move_origin(program.sides_at(problem, x))
        if not point.step():
            break
        x, steps = moved(x), steps + 1
        if not point.level * point.unit <= level * (1 + rtol / 4):
            break
        if not problem.largest_roundoff(x) <= 2 * problem.largest_roundoff(best):
            break  # a larger x would only seem to miss by less, since its roundoffs are larger
        if not (miss := _miss(problem, program, x, level, rtol)) < least:
            break
        best, least = x, miss
    return best, steps


def _miss(problem: Problem, program: Program, x: Vector, level: float, rtol: float) -> float:
    """Above 1, x misses a row of the program by more than its own rounding explains."""
    miss, end = 0.0, program.data_end
    if (given := problem.constraints) is not None and given.count:
        broken, rows = given.broken(given.inside_bounds(x)), program.keys[end:]
        miss = largest(broken[rows[rows < problem.bounds_start] - problem.n])
        miss /= FEASIBLE_ROUNDOFFS
    if rounding_shows(problem, x, level, rtol):
        A, b, _ = problem.stored(program.keys[:end])
        excess = np.abs(accurate_times(A, x, b)) - level * (1 + rtol / 2) / program.factors[:end]
        miss = max(miss, (excess / (EPS * term_sizes(A, x, b) + np.finfo(float).tiny)).max())
    return miss
