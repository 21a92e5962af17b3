"""A fit of complex data against CVXPY's cone program, and against its own proof."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from linfreg_conformance.optimum.lp import LPFailureError, Optimum
from linfreg_conformance.problems.instances import Instance

from .answers import Answer
from .margins import Checks, Outcome, at_least, at_most, tightest

COMPLEX_CHECKS = checked = Checks("Complex answers against the cone program")

_WIDEST_BRACKET, _ROUNDING = 1e-5, 1e-12


def _rows(instance: Instance) -> tuple[Any, Any, Any]:
    """Weighted C and d, and the columns that a dual must be orthogonal to in real arithmetic."""
    w = instance.extras.get("weights", np.ones(len(instance.d)))
    C, d = instance.C * w[:, None], instance.d * w
    span = C if instance.extras["real"] else np.hstack([C, 1j * C])
    return C, d, np.vstack([span.real, span.imag])


def _proved(instance: Instance, y: Any) -> float:
    """The bound of the nearest exact dual to y, which is for the weighted rows."""
    _, d, span = _rows(instance)
    parts = np.append(y.real, y.imag)
    parts -= span @ np.linalg.lstsq(span, parts, rcond=None)[0]
    y = parts[: len(d)] + 1j * parts[len(d) :]
    return float(-np.vdot(y, d).real / np.abs(y).sum())


def cone_optimum(instance: Instance) -> Optimum:
    _, d, span = _rows(instance)
    x, t = cp.Variable(span.shape[1]), cp.Variable()
    residuals = cp.reshape(span @ x - np.append(d.real, d.imag), (2, len(d)), order="C")
    cones = cp.SOC(t * np.ones(len(d)), residuals)
    try:
        with warnings.catch_warnings(action="ignore"):
            cp.Problem(cp.Minimize(t), [cones]).solve(solver="CLARABEL")
        upper = float(np.hypot(*residuals.value).max())
        lower = _proved(instance, -np.array([1, 1j]) @ cones.dual_value[1])
    except (cp.SolverError, ValueError, TypeError) as error:
        raise LPFailureError(f"CLARABEL: {error}") from None
    if not upper - lower <= _WIDEST_BRACKET * upper:
        raise LPFailureError(f"its dual proves {lower!r}, and its x has error {upper!r}")
    return Optimum(lower - _ROUNDING, upper + _ROUNDING)


@checked("the complex error is true, and least")
def error_is_least(a: Answer) -> Outcome:
    C, d, _ = _rows(a.instance)
    return tightest(
        at_most(abs(np.abs(C @ a.fit.x - d).max() - a.fit.error), 0, _ROUNDING),
        at_most(np.abs(a.fit.x.imag) * a.instance.extras["real"], 0),
        at_least(a.fit.error, a.optimum.lower),
        at_most(a.fit.error, (1 + a.rtol) * min(a.fit.lower_bound, a.optimum.upper)),
    )


@checked("the complex dual proves the bound")
def dual_is_sound(a: Answer) -> Outcome:
    y = a.fit.dual / a.instance.extras.get("weights", 1)
    return at_least(_proved(a.instance, y), a.fit.lower_bound, _ROUNDING)
