"""Where the minimax steps start: at the least-squares fit, if that has less error than x0.

From far away, a sum of squares leads to the right valley more surely than the worst error does.
"""

import contextlib
from typing import Any

import numpy as np
import scipy.sparse

from linfreg.algebra import largest, without_warnings
from linfreg.solver import solve_without_warning
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.tolerances import EPS

from .descent import Point, Rows, effects_of
from .residuals import Residuals

_CALLS, _CALLS_PER_STEP = 3000, 20  # of fun, at most; and for each step that `max_iter` allows
_TOLERANCE = 1e-4  # of the sum of squares: a step that gains less is the last


def best_start(residuals: Residuals, rows: Rows, x0: Vector, limits: Limits) -> Point:
    at = Point(x0, residuals.at_start, largest(residuals.at_start))
    effects = effects_of(residuals.jacobian(x0, at.values))
    units = np.where(x0 != 0, np.abs(x0), (at.error or 1.0) / np.where(effects > 0, effects, at.error or 1.0))
    starts = [at.x]
    if at.error and not limits.used_up(0):
        starts.append(_by_least_squares(residuals, at, units, limits))
    points = []
    for x in starts:
        x = _nearest_allowed(residuals, rows, x, units)
        values = at.values if x is x0 else residuals(x)
        points.append(Point(x, values, largest(values)))
    if (best := min(points, key=lambda point: point.error)).error == np.inf:
        raise ValueError(
            "x0 does not meet the constraints, and the model is not finite at the nearest x that "
            "does. Start within them."
        )
    return best


@without_warnings
def _by_least_squares(residuals: Residuals, at: Point, units: Vector, limits: Limits) -> Vector:
    """Within the bounds, but not the other constraints. SciPy gets numbers that have no unit."""
    from scipy.optimize import least_squares  # `import linfreg` should not wait for it

    free = np.flatnonzero(residuals.lower < residuals.upper)
    best, least, last = at.x, np.inf, at

    def in_x(z: Vector) -> Vector:
        x = at.x.copy()
        x[free] = z * units[free]
        return np.clip(x, residuals.lower, residuals.upper)

    def fun(z: Vector) -> Vector:
        nonlocal best, least, last
        if limits.used_up(0):
            raise TimeoutError
        last = Point(x := in_x(z), values := residuals(x), 0.0)
        if (size := np.linalg.norm(values / at.error)) < least:
            best, least = x, size
        return values / at.error

    def jac(z: Vector) -> Any:
        x = in_x(z)
        J = residuals.jacobian(x, last.values if np.array_equal(x, last.x) else residuals(x))
        return J[:, free] * (units[free] / at.error)

    z, lower, upper = (v[free] / units[free] for v in (at.x, residuals.lower, residuals.upper))
    calls = int(min(_CALLS, _CALLS_PER_STEP * limits.max_iter))
    with contextlib.suppress(TimeoutError, np.linalg.LinAlgError):
        if len(free):
            least_squares(
                fun, z, jac, (lower, upper), x_scale="jac", ftol=_TOLERANCE, gtol=None, max_nfev=calls
            )
    return best


def _nearest_allowed(residuals: Residuals, rows: Rows, x: Vector, units: Vector) -> Vector:
    """x itself, if it meets the linear constraints."""
    moved, is_allowed = rows.about(x), True
    for kind, size in (("ub", np.negative), ("eq", np.abs)):
        if (A := moved.get(f"A_{kind}")) is not None:
            is_allowed &= bool((size(moved[f"b_{kind}"]) <= 8 * EPS * (abs(A) @ np.abs(x))).all())
    if is_allowed:
        return x
    bounds = np.column_stack([residuals.lower - x, residuals.upper - x])
    distance = scipy.sparse.csr_array(scipy.sparse.diags(1 / units))
    step = solve_without_warning(distance, np.zeros(len(x)), bounds=bounds, **moved).x
    if step is None:
        raise ValueError("No x meets the bounds and the linear constraints.")
    return np.clip(x + step, residuals.lower, residuals.upper)
