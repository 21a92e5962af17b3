"""The status and the message of a fitted function, and its warning."""

import math
from itertools import pairwise

from linfreg.algebra import largest
from linfreg.continuum.curve import Found
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.result import Status, relative_gap
from linfreg_reference.contract.tolerances import QUIET_GAP

from .target import Samples, Target
from .upper_bound import Upper

POLYNOMIAL, RATIONAL = "such polynomial", "rational function of this type"
TABLE = "table of so many pieces"

_VISIBLE_ROUNDINGS = 8
_SPOILT = 100.0  # times the error of real coefficients: machine ones that err by more get a warning
_NOISE_SAFETY, _NOISY = 8, 1e-4  # times the scatter of f; and a share of the error that is told


def with_noise(found: Found, target: Target) -> tuple[Found, float]:
    """The bound less the scatter of f's values, where that exceeds rounding, and that scatter."""
    if target.digits or found.reference is None:
        return found, 0.0
    if target.accuracy:  # a library function, such as erfc, may be less accurate than was assumed
        off = target.deviation(found.reference.x)
        off *= off > found.rounding / 2
        return found._replace(bound=max(found.bound - off, 0.0), rounding=found.rounding + off), 0.0
    scatter = target.noise(found.reference.x)
    noise = _NOISE_SAFETY * scatter * (scatter > found.rounding)
    bound = max(found.bound - noise, 0.0) * (noise < QUIET_GAP * found.error)
    return found._replace(bound=bound, rounding=found.rounding + noise / 4), scatter * bool(noise)


def verdict(
    found: Found,
    upper: Upper,
    target: Target | None,
    kind: str,
    rtol: float,
    limits: Limits,
    scatter: float = 0.0,
) -> tuple[Status, str, bool]:
    """Also what the bound says, with the cause of any gap, and whether that calls for a warning."""
    status = found.status(rtol, limits.used_up(0) is not None)
    if upper.is_unbounded and status == Status.OPTIMAL:
        status = Status.PRECISION_LIMIT
    takes_digits = target is not None and not kind.startswith("table")
    rivals = kind + _conditions(target, kind)
    bound = f"It is proved that no {rivals} does better than {found.bound:.6g}."
    if _NOISE_SAFETY * scatter > _NOISY * found.error:
        why = f"f is noisy in float64, by about {scatter:.0e}, and the fit follows the noise."
        return Status.PRECISION_LIMIT, why + " Set digits." * takes_digits, True
    if found.error <= _VISIBLE_ROUNDINGS * found.rounding:
        why = "That is rounding: the true error is below what float64 can see."
        return status, why + " Set or raise digits." * takes_digits, kind == POLYNOMIAL
    if status == Status.TIME_LIMIT:
        return status, f"{bound} The run reached its time limit.", True
    if relative_gap(found.error, found.bound) <= max(rtol, QUIET_GAP):
        return status, bound, False
    if status == Status.PRECISION_LIMIT:
        return status, f"{bound} Rounding, in f or in the basis, keeps the two apart.", True
    cause = "poles that press on the domain" if kind == RATIONAL else "an ill conditioned basis"
    return (
        status,
        f"{bound} A jump or a narrow spike in f, or {cause}, can keep the two apart.",
        True,
    )


def machine_verdict(
    real: Found, upper: Upper, status: Status, why: str, rtol: float, advice: str
) -> tuple[Status, str, bool]:
    """The status and the message with machine coefficients, and whether they spoil the fit.

    The given `status`, and `why`, are those of the `real` coefficients.
    """
    message = (
        f"With machine coefficients the error is {upper.error:.6g}. {upper.note} "
        f"With real ones it is {real.error:.6g}. {why}"
    )
    if status == Status.OPTIMAL and upper.error > real.bound * (1 + rtol):
        status = Status.PRECISION_LIMIT
    is_spoilt = upper.error > _SPOILT * max(real.error, real.rounding)
    return status, message + f" Rounding them has spoilt the fit. {advice}" * is_spoilt, is_spoilt


def centring_advice(target: Target, center: float) -> str:
    """What to do when the terms of the powers of x − center cancel."""
    low, high = target.domain
    if zeros := [z for z in target.zeros.places if center not in target.zeros.places]:
        return f"Centre the powers on the zero of f: center={zeros[0]!r}."
    if (
        not target.zeros.places
        and not target.is_long
        and abs(low + high - 2 * center) > (high - low) / 2
    ):
        places = 1 - math.floor(math.log10(high - low))
        return f"Centre the powers on the interval: center={round((low + high) / 2, places)!r}."
    return "Use a wider type, or a lower degree on each of several pieces, as piecewise does."


def _conditions(target: Target | None, kind: str) -> str:
    """Those on the functions that a bound is for, beyond what the caller asked."""
    if target is None:
        return ""
    conditions = ["the zeros of f"] * bool(target.zeros.places)
    if kind == RATIONAL and any(a[1] < b[0] for a, b in pairwise(target.zeros.cut)):
        conditions.append("no pole between the intervals")
    return f" with {' and '.join(conditions)}" if conditions else ""


def worse_than_zero(error: float, samples: Samples) -> str:
    """A warning if the fit is worse than the zero function, and otherwise an empty string."""
    trivial = largest(samples.weighted(samples.y))
    if not trivial * (1 + QUIET_GAP) < error < math.inf or not trivial:
        return ""
    return f" That is worse than the zero function, whose error is {trivial:.3g}."
