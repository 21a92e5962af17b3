"""A whole run of the engine: pick the master, run the loop, and settle ties."""

from dataclasses import replace

import numpy as np

from linfreg.problem.problem import Problem
from linfreg.problem.report import Outcome
from linfreg.problem.validation import DENSE_RESCUE
from linfreg.proof.status import SOLVED
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.result import Status

from .cones import ConeMaster
from .dense.centering import centre
from .dense.master import DenseMaster
from .loop import Engine
from .master import COLD, Start
from .sparse.master import SparseMaster

_LARGE_START = 1e-8  # its roundoff, as a share of the largest target
TIE = " Fewer than rank + 1 rows decide the fit, so other coefficients may do as well."


def _sparse_outcome(problem: Problem, rtol: float, limits: Limits, start: Start) -> Outcome | None:
    """None if dense QR is affordable and would do better: it does not square the condition."""
    master, small = SparseMaster(problem, rtol, start), problem.width <= DENSE_RESCUE
    if small and not master.is_sure_of_rank:
        return None
    outcome = Engine(problem, master, rtol, start).run(limits)
    return None if small and outcome.status == Status.STALLED else outcome


def run(problem: Problem, rtol: float, limits: Limits, start: Start = COLD) -> Outcome:
    if start.x is not None and not start.resumed:
        # A run only corrects its start, so it would keep the rounding of one that is far too large.
        with np.errstate(over="ignore"):
            if not problem.largest_roundoff(start.x) <= _LARGE_START * problem.target_size:
                start = replace(start, x=None)
    master = None
    outcome = _sparse_outcome(problem, rtol, limits, start) if problem.sparse else None
    if outcome is None:
        problem.sparse = False
        master = (ConeMaster if problem.source.paired else DenseMaster)(problem, rtol, start)
        outcome = Engine(problem, master, rtol, start).run(limits)
    if outcome.status not in SOLVED or not outcome.proof.bound or problem.source.paired:
        return outcome
    if outcome.best is None or outcome.best.is_exact():
        return outcome
    keys, rank = outcome.proof.dual.keys, len(outcome.columns)
    equalities = problem.equality_end - problem.n  # each is active, with a multiplier or not
    if ((keys < problem.n) | (keys >= problem.equality_end)).sum() + equalities <= rank:
        outcome.note = TIE
    # An interior point is central already.
    if len(keys) <= rank and master is not None and master.at_vertex:
        centre(outcome, master, rtol, limits)
    return outcome
