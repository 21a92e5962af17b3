"""A whole run of the engine: pick the master, run the loop, and settle ties."""

from linfreg.problem.door import DENSE_RESCUE
from linfreg.problem.problem import Problem
from linfreg.problem.report import Outcome
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.result import Status

from .centering import centre
from .cones import ConeMaster
from .dense_master import DenseMaster
from .loop import Engine
from .master import COLD, Start
from .sparse.master import SparseMaster

TIE = " Fewer than rank + 1 rows decide the fit, so other coefficients may do as well."


def _sparse_outcome(problem: Problem, rtol: float, limits: Limits, start: Start) -> Outcome | None:
    """None if dense QR is affordable and would do better: it does not square the condition."""
    master, small = SparseMaster(problem, rtol, start), problem.width <= DENSE_RESCUE
    if small and not master.is_sure_of_rank:
        return None
    outcome = Engine(problem, master, rtol, start).run(limits)
    return None if small and outcome.status == Status.STALLED else outcome


def run(problem: Problem, rtol: float, limits: Limits, start: Start = COLD) -> Outcome:
    master, outcome = (
        None,
        _sparse_outcome(problem, rtol, limits, start) if problem.sparse else None,
    )
    if outcome is None:
        problem.sparse = False
        master = (ConeMaster if problem.source.paired else DenseMaster)(problem, rtol, start)
        outcome = Engine(problem, master, rtol, start).run(limits)
    solved = outcome.status in (Status.OPTIMAL, Status.PRECISION_LIMIT) and outcome.proof.bound > 0
    if (
        solved
        and not problem.source.paired
        and outcome.best is not None
        and not outcome.best.is_exact(problem)
    ):
        dual = outcome.proof.dual
        equalities = problem.equality_end - problem.n
        held = int(((dual.ids < problem.n) | (dual.ids >= problem.equality_end)).sum()) + equalities
        if held <= len(outcome.columns):
            outcome.note = TIE
        # An interior point is central already.
        if len(dual.ids) <= len(outcome.columns) and master is not None and master.at_vertex:
            centre(outcome, master, rtol, limits)
    return outcome
