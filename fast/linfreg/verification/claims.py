"""Each claim of a fit, held against the data. docs/proof.md says what each one means."""

import math

import numpy as np

from linfreg.engine.run import run
from linfreg.problem.problem import Problem
from linfreg.problem.scan import Scan, examined, may_be_needlessly_large, plain_scan, rounding_shows
from linfreg.proof.checker import gap_is_proved
from linfreg.proof.dual import NO_PROOF, Proof
from linfreg.proof.status import SOLVED, gap_is_rounding
from linfreg.tolerances import BROKEN_SHARE, ERROR_DIGITS, GRANTED_EXACT_ROUNDOFFS, NEEDLESS_SIZE
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.result import Fit, Status
from linfreg_reference.contract.tolerances import QUIET_GAP

from .bounds import proved_bound, proved_conflict
from .form import Offer, finite_numbers, offer_of, require, with_sound_scalars
from .rank import check_rank

# In roundoffs. They are wider than those that `solve` keeps to, so that fits from the
# reference and from other machines pass.
_FEASIBLE, _PRECISION = 16.0, 32.0
_PLAIN_DIGITS = 1e-11  # a plain scan is enough if it gives the error to this share


def checked_claims(problem: Problem, fit: Fit) -> str:
    """What has been shown. Raises `RejectedError` at the first claim that fails."""
    fit = with_sound_scalars(fit, problem.n)
    offer = offer_of(problem, fit.certificate)
    require(fit.rank == len(offer.columns), "The rank is not that of the certificate.")
    if fit.status == Status.INFEASIBLE:
        return _checked_conflict(problem, fit, offer)
    require(fit.lower_bound <= fit.error, "The lower bound is not between 0 and the error.")
    x, scan, error = None, None, math.inf
    if fit.x is None:
        require(
            fit.error == math.inf and fit.status not in SOLVED, "The fit has an error, but no x."
        )
    else:
        x = finite_numbers(fit.x, (problem.width,), "x")
        scan = _checked_error(problem, fit, x)
        _check_constraints(problem, x, fit.lower_bound)
        error = max(fit.error, scan.error)

    proof = NO_PROOF
    if fit.lower_bound > 0 or offer.dual.keys.size:
        on_data = offer.dual.values[offer.dual.keys < problem.n].any()
        require(on_data, "The certificate has no multiplier on a data row.")
        proof = proved_bound(problem, offer, x, error, fit.lower_bound)
    check_rank(problem, offer, x, fit.status in SOLVED)
    require(
        fit.lower_bound <= proof.bound,
        f"The multipliers prove a lower bound of {proof.bound}, not {fit.lower_bound}.",
    )
    if scan is not None:
        _check_status(problem, fit, scan, proof)
    return shown(fit, problem.width)


def shown(fit: Fit, width: int) -> str:
    rank = "" if fit.rank == width else " on the kept columns"
    return f"The error is {fit.error}, and no x{rank} does better than {fit.lower_bound}."


def _checked_conflict(problem: Problem, fit: Fit, offer: Offer) -> str:
    require(fit.x is None and fit.error == math.inf, "A fit with an x claims that there is none.")
    require(not (offer.dual.keys < problem.n).any(), "Data rows cannot prove infeasibility.")
    given = problem.constraints
    if given is None or not (given.lower > given.upper).any():
        proof = NO_PROOF if given is None else proved_conflict(problem, offer)
        require(proof.bound, "The multipliers do not show that the constraints conflict.")
        if proof.parallel:
            return "No x meets the constraints, up to 1e12 times their own scale."
    return "No x meets the constraints."


def _checked_error(problem: Problem, fit: Fit, x: Vector) -> Scan:
    require(problem.largest_roundoff(x) < math.inf, "x is so large that its residuals overflow.")
    is_plain = not rounding_shows(problem, x, fit.error, min(fit.rtol, _PLAIN_DIGITS))
    if is_plain and fit.status != Status.PRECISION_LIMIT:
        scan = plain_scan(problem, x)
        if abs(scan.error - fit.error) <= 4 * math.ulp(fit.error):
            return scan
    scan = examined(problem, x, fit.error)
    assert scan.rounding is not None
    true = scan.rounding.exact
    # The roundoff of a huge x is huge too. It may not hide a part of the error.
    hidden = min(fit.rtol, ERROR_DIGITS) * true + problem.exact_error * problem.heaviest_weight
    least, most = max(scan.rounding.least, true - hidden), max(scan.rounding.most, scan.error)
    is_true = least <= fit.error <= most < math.inf
    require(is_true, f"The error of x is {true}, not {fit.error}.")
    return scan


def _check_constraints(problem: Problem, x: Vector, bound: float) -> None:
    if (given := problem.constraints) is None:
        return
    require(((given.lower <= x) & (x <= given.upper)).all(), "x breaks a bound.")
    violations, in_roundoffs = given.violations(x)
    require((in_roundoffs <= _FEASIBLE).all(), "x breaks a constraint.")
    is_small = problem.error_needed(violations, BROKEN_SHARE) <= bound
    require(is_small, "x breaks a constraint, by more than the size of x can explain.")


def _check_status(problem: Problem, fit: Fit, scan: Scan, proof: Proof) -> None:
    true = scan.error if scan.rounding is None else scan.rounding.exact
    blamed_on_rounding = fit.error - scan.error
    if fit.status == Status.OPTIMAL:
        within = gap_is_proved(scan.ceiling, proof.bound, fit.rtol) and fit.gap <= fit.rtol
        require(
            _is_exact(problem, fit, scan) if fit.lower_bound == 0 else within,
            f"The fit is called optimal, but its error is {true} and its bound {proof.bound}.",
        )
    elif fit.status == Status.PRECISION_LIMIT:
        require(
            gap_is_rounding(scan, proof, fit.rtol, _PRECISION),
            f"The error is {true} and the bound {proof.bound}: more than rounding is left.",
        )
        blamed_on_rounding = max(fit.error, true) - (1 + fit.rtol) * proof.bound
    error = max(fit.error, true)
    if may_be_needlessly_large(problem, scan.x, true, blamed_on_rounding):
        is_needed = not _has_a_much_smaller_rival(problem, scan.x, error, fit.rtol)
        require(is_needed, "x is needlessly large, so its rounding explains nothing.")


def _has_a_much_smaller_rival(problem: Problem, x: Vector, error: float, rtol: float) -> bool:
    """Whether the solver finds a better x, with a much smaller roundoff."""
    other = run(problem, rtol, Limits()).best
    if other is None or not other.error < error * (1 - QUIET_GAP):
        return False
    return NEEDLESS_SIZE * problem.largest_roundoff(other.x) < problem.largest_roundoff(x)


def _is_exact(problem: Problem, fit: Fit, scan: Scan) -> bool:
    """The reference, and solvers behind older pickles, leave noise in coefficients that are 0.

    A row that uses only those is off by many of its own roundoffs. That is forgiven in their fits,
    which have no reach, if it is tiny even beside the smaller targets.
    """
    if scan.is_exact(GRANTED_EXACT_ROUNDOFFS):
        return True
    if fit.certificate.reach is not None or scan.rounding is None:
        return False
    targets = np.concatenate([np.abs(b[b != 0]) for _, _, b, _ in problem.source.stored_blocks()])
    small = np.quantile(targets, 0.1) if targets.size else 0.0
    return bool(scan.rounding.unweighted <= min(2 * problem.exact_error, 1e-9 * small))
