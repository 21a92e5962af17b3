"""`verify`: check a fit's claims from the data alone, with the checker that `solve` uses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from linfreg.problem.complex_data import Pairing, is_complex
from linfreg.problem.validation import checked_complex_problem, checked_problem
from linfreg_reference.contract.result import Fit

from .claims import checked_claims, shown
from .compiled import is_confirmed
from .form import RejectedError


@dataclass(frozen=True)
class Verdict:
    """True, as is `ok`, if every claim of the fit holds. `reason` says what was shown or failed."""

    ok: bool
    reason: str

    def __bool__(self) -> bool:
        return self.ok


def verify(
    C: Any,
    d: Any,
    fit: Fit,
    /,
    *,
    weights: Any = None,
    bounds: Any = None,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    real: bool = False,
) -> Verdict:
    """Check the error, the lower bound, the rank and the status of `fit`, trusting none of it.

    Pass the same weights, constraints and `real` as to `solve`. Bad data raise `ValueError`; a
    bad fit gives a false verdict.
    """
    if not isinstance(fit, Fit):
        raise ValueError(f"fit must be the result of solve, not {type(fit).__name__}.")
    # A subclass of an array, such as a masked one, may stand for other numbers than it stores.
    is_plain = type(C) is type(d) is np.ndarray and (weights is None or type(weights) is np.ndarray)
    has_no_rows = A_ub is None and b_ub is None and A_eq is None and b_eq is None
    if is_plain and has_no_rows and is_confirmed(C, d, fit, weights, bounds):
        return Verdict(True, shown(fit, fit.rank))
    given = weights, bounds, A_ub, b_ub, A_eq, b_eq
    if is_complex(C) or is_complex(d):
        problem = checked_complex_problem(C, d, bool(real), *given)
        try:
            fit = Pairing(bool(real)).unfolded(fit)
        except (TypeError, ValueError, AttributeError, IndexError, OverflowError):
            return Verdict(False, "The fit or its certificate is malformed.")
    else:
        problem = checked_problem(C, d, *given, workers=None)
    try:
        with np.errstate(all="ignore"):  # a forged fit may overflow; then no comparison passes
            return Verdict(True, checked_claims(problem, fit))
    except RejectedError as rejection:
        return Verdict(False, str(rejection))
