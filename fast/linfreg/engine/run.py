"""A whole run of the engine: pick the master, run the loop, and settle ties."""

from dataclasses import replace
from functools import partial

import numpy as np

from linfreg.problem.matrices import dense
from linfreg.problem.problem import Problem
from linfreg.problem.report import Outcome
from linfreg.problem.scan import may_be_needlessly_large
from linfreg.problem.validation import DENSE_RESCUE
from linfreg.proof.status import SOLVED, Stage, judge
from linfreg.tolerances import FEW_COLUMNS
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.result import Status

from .cones import ConeMaster
from .conflicts import plain_conflict
from .dense.centering import centre
from .dense.master import DenseMaster
from .loop import Engine, without_callback
from .master import COLD, Master, Start
from .sparse.master import SparseMaster

_LARGE_START = 1e-8  # its roundoff, as a share of the largest target
_NEARLY_DEPENDENT = 1e-11  # a singular value of the active constraints
TIE = " Fewer than rank + 1 rows decide the fit, so other coefficients may do as well."


def _solved(problem: Problem, rtol: float, limits: Limits, start: Start) -> tuple[Master, Outcome]:
    """Dense QR takes over from sparse factors if affordable, as it does not square κ(C)."""

    def finished(master: Master) -> tuple[Master, Outcome]:
        are_alone = not problem.column_sizes.any()
        engine = Engine(
            problem, master, rtol, start, None if are_alone else partial(_alone, limits)
        )
        return master, engine.run(limits)

    earlier = None
    if problem.sparse:
        master, small = SparseMaster(problem, rtol, start), problem.width <= DENSE_RESCUE
        if master.is_sure_of_rank or not small:
            earlier = finished(master)
            if earlier[1].status != Status.STALLED or not small:
                return earlier
        problem.sparse = False
    found = finished((ConeMaster if problem.source.paired else DenseMaster)(problem, rtol, start))
    if _may_hide_a_gain(problem, *found):
        exact = finished(DenseMaster(problem, rtol, start, first_round="exact constraints"))
        if exact[1].status in SOLVED and exact[1].proof.proved > _error(found) * (1 + rtol):
            found = exact
    status = found[1].status
    if earlier and status not in (*SOLVED, Status.INFEASIBLE) and _error(earlier) < _error(found):
        return earlier[0], replace(earlier[1], status=status)
    return found


def _may_hide_a_gain(problem: Problem, master: Master, outcome: Outcome) -> bool:
    """Whether x may beat the optimum by missing nearly dependent constraints within their rounding.

    Only huge multipliers would show that. A vertex has them, and an interior point does not.
    """
    if outcome.status != Status.OPTIMAL or problem.constraints is None or not outcome.proof.bound:
        return False
    if not isinstance(master, DenseMaster) or master.at_vertex or problem.width > FEW_COLUMNS:
        return False
    keys = outcome.proof.dual.keys
    active = keys[(problem.n <= keys) & (keys < problem.bounds_start)] - problem.n
    rows = dense(problem.constraints.G[active]) / problem.scales
    if min((rows := rows[np.ix_(rows.any(axis=1), rows.any(axis=0))]).shape) < 2:
        return False
    singular = np.linalg.svd(rows / np.abs(rows).max(axis=1, keepdims=True), compute_uv=False)
    return bool(singular[-1] < _NEARLY_DEPENDENT * singular[0])


def _error(found: tuple[Master, Outcome]) -> float:
    return np.inf if (best := found[1].best) is None else best.error


def _may_have_strayed(problem: Problem, outcome: Outcome, rtol: float) -> bool:
    """Whether a start may have led to a huge x, whose rounding is blamed for a wide gap."""
    if outcome.status != Status.PRECISION_LIMIT or (best := outcome.best) is None:
        return False
    gap = best.error - (1 + rtol) * outcome.proof.bound
    return may_be_needlessly_large(problem, best.x, best.error, gap)


def _alone(limits: Limits, constraints_alone: Problem) -> Outcome:
    return _solved(constraints_alone, 1.0, without_callback(limits), COLD)[1]


def run(problem: Problem, rtol: float, limits: Limits, start: Start = COLD) -> Outcome:
    conflict = plain_conflict(problem)
    if status := judge(None, conflict, rtol, Stage.UNDER_WAY):
        counts = {"interior_point_steps": 0, "exchange_steps": start.steps}
        return Outcome(status, None, conflict, np.arange(problem.width), start.steps, counts)
    # An x that a callback has been told of, or that a limit leaves no time to replace, must stay.
    is_committed = start.resumed and (limits.callback is not None or limits.used_up(start.steps))
    if start.x is not None and not is_committed:
        # A run only corrects its start, so it would keep the rounding of one that is far too large.
        with np.errstate(over="ignore"):
            if not problem.largest_roundoff(start.x) <= _LARGE_START * problem.target_size:
                start = start._replace(x=None)
    master, outcome = _solved(problem, rtol, limits, start)
    if start is not COLD and _may_have_strayed(problem, outcome, rtol):
        # `verify` holds such an x against that of a cold run, so the better of the two is returned.
        afresh = COLD._replace(steps=outcome.iterations)
        cold = _solved(problem, rtol, without_callback(limits), afresh)
        if _error(cold) < _error((master, outcome)):
            master, outcome = cold
    if outcome.status not in SOLVED or not outcome.proof.bound or problem.source.paired:
        return outcome
    if outcome.best is None or outcome.best.is_exact():
        return outcome
    keys, rank = outcome.proof.dual.keys, len(outcome.columns)
    equalities = problem.equality_end - problem.n  # each is active, with a multiplier or not
    if ((keys < problem.n) | (keys >= problem.equality_end)).sum() + equalities <= rank:
        outcome.note = TIE
    # Centring needs a direction that the rows with multipliers leave free. An interior point is
    # central already.
    if len(keys) <= rank and isinstance(master, DenseMaster) and master.at_vertex:
        centre(outcome, master, rtol, limits)
    return outcome
