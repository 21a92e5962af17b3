"""From a run's x and proof to the fit that the caller gets."""

import math
from dataclasses import dataclass, field

import numpy as np

from linfreg_reference.contract.arrays import Indices
from linfreg_reference.contract.result import Certificate, Fit, Status
from linfreg_reference.contract.statuses import EXACT, PROVED, rank_note, shortfall

from .problem import Problem
from .proof import NO_PROOF, Dual, Proof
from .scan import Scan


@dataclass
class Outcome:
    """What a run found. `best` is None if no x met the constraints."""

    status: Status
    best: Scan | None
    proof: Proof
    columns: Indices
    iterations: int
    counts: dict[str, int] = field(default_factory=dict)
    note: str = ""


def report(problem: Problem, outcome: Outcome, method: str, rtol: float) -> Fit:
    status, best, proof = outcome.status, outcome.best, outcome.proof
    error = math.inf if best is None else best.error
    bound = min(proof.bound, error)
    if status == Status.INFEASIBLE:
        bound, message = math.inf, "No x meets the constraints; the certificate proves it."
    else:
        if status != Status.OPTIMAL:
            message = shortfall(error, bound, rtol, status, method)
        elif best is not None and best.is_exact(problem):
            bound, proof, message = 0.0, NO_PROOF, EXACT
        else:
            message = PROVED
        if best is None:
            message = f"No x that meets the constraints was found. {message}"
        message += rank_note(len(outcome.columns), problem.width) + outcome.note
    return Fit(
        x=None if best is None else best.x + 0.0,  # no negative zeros
        error=error,
        lower_bound=bound,
        certificate=_certificate(problem, proof.dual, outcome.columns),
        rank=len(outcome.columns),
        iterations=outcome.iterations,
        method=method,
        status=status,
        message=message,
        rtol=rtol,
        counts={"passes": problem.source.passes, **outcome.counts},
    )


def _certificate(problem: Problem, dual: Dual, columns: Indices) -> Certificate:
    is_data, by_kind = dual.ids < problem.n, {}
    if problem.constraints is not None:
        by_kind = problem.constraints.by_kind(dual.ids[~is_data] - problem.n, dual.values[~is_data])
    rows, y = dual.ids[is_data], dual.values[is_data]
    return Certificate(problem.n, rows, y, np.sort(columns), dual.anchors, **by_kind)
