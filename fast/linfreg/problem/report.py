"""From a solver's x and proof to the fit that the caller gets."""

import math
from dataclasses import dataclass, field

import numpy as np

from linfreg.algebra import accurate_times, largest, power_of_two_above
from linfreg_reference.contract.arrays import Indices, Vector
from linfreg_reference.contract.result import Certificate, Fit, Status
from linfreg_reference.contract.statuses import judge, rank_note

from .certificate import NO_PROOF, Proof
from .problem import Problem

# Where the floor is a larger share of the error, the order of a sum shows in its digits.
_ROUNDING_SHOWS = 1e-11


@dataclass
class Outcome:
    """What a run found. `ended` says why it stopped, in case the gap is not proved."""

    x: Vector | None
    error: float
    proof: Proof
    columns: Indices
    iterations: int
    ended: Status
    note: str = ""
    counts: dict[str, int] = field(default_factory=dict)


def accurate_error(problem: Problem, x: Vector) -> float:
    """max |Cx − d|, with about a millionth of the usual rounding."""
    unit = power_of_two_above(np.array(problem.target_size))
    v = np.append(x * problem.scales, -unit)
    return max(
        largest(accurate_times(np.column_stack([A / problem.scales, b / unit]), v))
        for A, b in problem.source.blocks()
    )


def claimed_bound(problem: Problem, x: Vector | None, error: float, proved: float) -> float:
    """The proved bound less the rounding of the error, so that the gap holds for x in fact."""
    floor = problem.floor(np.zeros(problem.width) if x is None else x)
    return min(max(proved - floor, 0.0), error)


def report(problem: Problem, outcome: Outcome, method: str, rtol: float) -> Fit:
    x, error, proof = outcome.x, outcome.error, outcome.proof
    if outcome.ended == Status.INFEASIBLE:
        status, bound = Status.INFEASIBLE, math.inf
        message = "No x meets the constraints; the certificate proves it."
    else:
        if x is not None:
            error = _reported_error(problem, x, error)
        exact = error <= problem.exact_error
        bound = 0.0 if exact else claimed_bound(problem, x, error, proof.bound)
        status, message = judge(error, bound, rtol, exact, outcome.ended)
        if x is None:
            message = f"No x that meets the constraints was found. {message}"
        message += rank_note(len(outcome.columns), problem.width) + outcome.note
    return Fit(
        x=None if x is None else x + 0.0,  # no negative zeros
        error=error,
        lower_bound=bound,
        certificate=_certificate(problem, proof if bound else NO_PROOF, outcome.columns),
        rank=len(outcome.columns),
        iterations=outcome.iterations,
        method=method,
        status=status,
        message=message,
        rtol=rtol,
        counts={"passes": problem.source.passes, **outcome.counts},
    )


def _reported_error(problem: Problem, x: Vector, error: float) -> float:
    floor = problem.floor(x)
    if floor and not problem.target_size:
        return accurate_error(problem, x)  # with d = 0, `verify` can allow for no rounding
    if floor > _ROUNDING_SHOWS * error:
        error = problem.source.plain_error(x)
    if error <= problem.exact_error < floor:
        # With a large x, residuals can round to nothing by luck.
        accurate = accurate_error(problem, x)
        return accurate if accurate > 1.5 * problem.exact_error else error
    return error


def _certificate(problem: Problem, proof: Proof, columns: Indices) -> Certificate:
    is_data = proof.ids < problem.n
    rows, y = proof.ids[is_data], proof.values[is_data]
    if problem.weights is not None:
        y = y * problem.weights[rows]
    by_kind = {}
    if problem.constraints is not None:
        ids, values = proof.ids[~is_data] - problem.n, proof.values[~is_data]
        by_kind = problem.constraints.multipliers_by_kind(ids, values)
    anchors = proof.anchors[proof.anchors < problem.n]
    return Certificate(problem.n, rows, y, np.sort(columns), anchors, **by_kind)
