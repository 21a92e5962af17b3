"""The pure function that decides the status of every run but the compiled loop's."""

import math
from dataclasses import replace
from enum import Enum, auto

from linfreg.problem.scan import Scan
from linfreg.tolerances import LOOSE_ROUNDOFFS, TIGHT_ROUNDOFFS
from linfreg_reference.contract.result import Status

from .checker import gap_is_proved
from .dual import Proof

SOLVED = (Status.OPTIMAL, Status.PRECISION_LIMIT)


class Stage(Enum):
    """How far a solver has come."""

    UNDER_WAY = auto()
    CONVERGED = auto()  # it has no better x in view, but could try more carefully
    EXHAUSTED = auto()  # it has tried all that it can


def judge(
    best: Scan | None, proof: Proof, rtol: float, stage: Stage, limit: Status | None = None
) -> Status | None:
    """None means that the run goes on.

    `best` is the scan of a feasible x, `proof` holds around that x, and `limit` is the one that
    the run has reached, if any.
    """
    if proof.bound == math.inf:
        return Status.INFEASIBLE
    # An x that is feasible only through its size counts once the bound shows that it had to be.
    if best is not None and best.bound_needed <= proof.bound:
        if best.is_exact():
            return Status.OPTIMAL
        if gap_is_proved(max(best.error, best.ceiling), proof.bound, rtol):
            return Status.PRECISION_LIMIT if undercuts(best, proof, rtol) else Status.OPTIMAL
        if stage == Stage.CONVERGED and gap_is_rounding(best, proof, rtol, TIGHT_ROUNDOFFS):
            return Status.PRECISION_LIMIT
        if stage == Stage.EXHAUSTED:
            # Large multipliers on constraints cost the bound more than x is short of the optimum.
            # Until now, another round might have found smaller ones.
            whole = replace(proof, bound=max(proof.bound, proof.proved - proof.rounding))
            # A plain scan has only a ceiling on the error. A row-by-row scan has each rounding too.
            is_near = best.ceiling <= whole.bound * (1 + rtol) + LOOSE_ROUNDOFFS * proof.rounding
            if is_near or gap_is_rounding(best, whole, rtol, LOOSE_ROUNDOFFS):
                return Status.PRECISION_LIMIT
    return limit or (Status.STALLED if stage == Stage.EXHAUSTED else None)


def undercuts(scan: Scan, proof: Proof, rtol: float) -> bool:
    """Whether x, which misses constraints by rounding, beats by over rtol all that meet them."""
    return proof.proved > max(scan.error, scan.ceiling) * (1 + rtol)


def gap_is_rounding(scan: Scan, proof: Proof, rtol: float, roundoffs: float) -> bool:
    """Whether each row is as near the bound as its own and the proof's rounding explain."""
    if scan.rounding is None:
        return False
    allowed = proof.bound * (1 + rtol) + roundoffs * proof.rounding
    return scan.rounding.beyond <= allowed or scan.rounding.roundoffs <= roundoffs
