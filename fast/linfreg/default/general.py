"""The default solver on any problem: search, then centre."""

import copy

from linfreg.problem.problem import Problem
from linfreg.problem.report import Outcome
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.result import Status

from .centering import centre
from .row_generation import Search
from .working_set import WorkingSet

_ROUNDING_FLOORS = 64


def solve_general(problem: Problem, rtol: float, limits: Limits) -> Outcome:
    work = WorkingSet(problem)
    outcome = Search(work, rtol, limits).run()
    if problem.constraints is not None and _fell_short(problem, outcome, rtol):
        # Coordinates that suit ill conditioned data can make the constraints nearly parallel.
        other_work = WorkingSet(problem, with_constraints=True)
        other = Search(other_work, rtol, limits, outcome.iterations).run()
        if other.ended == Status.INFEASIBLE or _width(other) < _width(outcome):
            work, outcome = other_work, other
        outcome.iterations = other.iterations
    if outcome.ended != Status.PRECISION_LIMIT or outcome.x is None:
        return outcome
    if _width(outcome) > _ROUNDING_FLOORS * problem.floor(outcome.x) + 1e-6 * outcome.error:
        outcome.ended = Status.STALLED  # more is left than rounding explains
    elif outcome.proof.bound > problem.floor(outcome.x):
        quiet = copy.copy(limits)
        quiet.callback = None
        centre(outcome, work, rtol, quiet)
    return outcome


def _width(outcome: Outcome) -> float:
    return outcome.error - outcome.proof.bound


def _fell_short(problem: Problem, outcome: Outcome, rtol: float) -> bool:
    if outcome.ended != Status.PRECISION_LIMIT or outcome.x is None:
        return outcome.ended == Status.STALLED
    return _width(outcome) > max(rtol * outcome.proof.bound, 4 * problem.floor(outcome.x))
