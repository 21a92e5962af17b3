"""From a run's x and proof to the fit that the caller gets."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from linfreg.proof.dual import NO_PROOF, Proof
from linfreg.proof.prover import reach_of
from linfreg.proof.status import undercuts
from linfreg_reference.contract.arrays import Indices
from linfreg_reference.contract.result import Certificate, Fit, Status
from linfreg_reference.contract.statuses import EXACT, PROVED, rank_note, shortfall

from .problem import Problem
from .scan import Scan

_INFEASIBLE = "No x meets the constraints; the certificate proves it."
_PARALLEL = (
    "No x meets the constraints, up to 1e12 times their own scale; the certificate proves it. "
    "Some of them are parallel to within rounding, and may meet further out."
)
_UNDERCUT = (
    "x gains from missing nearly dependent constraints by float64 rounding. "
    "An x that meets them exactly has an error of at least {:.9g}."
)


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
    if status == Status.INFEASIBLE:
        message = _PARALLEL if proof.parallel else _INFEASIBLE
    else:
        if status == Status.PRECISION_LIMIT and best is not None and undercuts(best, proof, rtol):
            message = _UNDERCUT.format(proof.proved)
        elif status != Status.OPTIMAL:
            message = shortfall(error, proof.bound, rtol, status, method)
        elif best is not None and best.is_exact():
            proof, message = NO_PROOF, EXACT
        else:
            message = PROVED
        if best is None:
            message = f"No x that meets the constraints was found. {message}"
        message += rank_note(len(outcome.columns), problem.width) + outcome.note
    if proof.reach is None:
        proof = replace(proof, reach=reach_of(problem, best, outcome.columns))
    return Fit(
        x=None if best is None else best.x + 0.0,  # no negative zeros
        error=error,
        lower_bound=proof.bound,
        certificate=_certificate(problem, proof, outcome.columns),
        rank=len(outcome.columns),
        iterations=outcome.iterations,
        method=method,
        status=status,
        message=message,
        rtol=rtol,
        counts={"passes": problem.source.passes, **outcome.counts},
    )


def _certificate(problem: Problem, proof: Proof, columns: Indices) -> Certificate:
    dual, corrected, given = proof.dual, proof.corrected, problem.constraints
    is_data, by_kind = dual.keys < problem.n, {}
    if given is not None:
        by_kind = given.by_kind(dual.keys[~is_data] - problem.n, dual.values[~is_data])
        # Renumber to the caller's rows of A_ub, which include those with an infinite right side.
        corrected, first = corrected.copy(), np.searchsorted(corrected, problem.equality_end)
        places = np.flatnonzero(given.has_finite_side)[corrected[first:] - problem.equality_end]
        corrected[first:] = problem.equality_end + places
    return Certificate(
        problem.n,
        dual.keys[is_data],
        dual.values[is_data],
        np.sort(columns),
        dual.anchors,
        **by_kind,
        reach=proof.reach,
        corrected=corrected,
        corrections=proof.corrections,
    )
