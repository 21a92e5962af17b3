"""Steps that lower max |r(x)|, for smooth residuals r with the Jacobian J.

A *linear step* is the engine's fit, min max |r + J·z|, within a trust region (Madsen, 1975). If k +
1 rows decide the optimum of k parameters, those steps converge quadratically.

If fewer decide, the optimum lies in a curved valley, along which linear steps crawl. A *Newton
step* then keeps the deciding rows level with each other, and goes to the lowest point of the valley
by the curvature of Σ yᵢrᵢ, where y are their multipliers. That is in newton.py. Hald and Madsen
(1981) combine two such stages.

Each parameter is measured by its effect: the largest entry of its column of J. So the trust
region's radius is in the units of r, and the units of x do not matter.
"""

import math
from typing import Any

import numpy as np

from linfreg.algebra import largest, without_warnings
from linfreg.solver import solve_without_warning
from linfreg_reference.contract.arrays import Indices, Vector
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.result import Fit, Status

from .linearization import Linearization, Point
from .newton import newton_step

_MOST_STEPS = 2000  # without `max_iter`
_FIRST_RADIUS = 10  # errors
_LEAST_FIRST_RADIUS = 1e6  # roundings, so that a nearly exact fit can still see its faint slopes
_GOOD, _POOR = 0.75, 0.25  # shares of the promised gain, above and below which the radius changes
_WILD = 1e6  # times the error: a step that ends so badly tells nothing about the curvature
_ROUNDINGS = 8  # what the rounding of the residuals may leave of the gain
_LINEAR_RTOL = 1e-10
_STATIONARY = 1e-4  # the most `stationarity` of a local optimum, unless rtol is loose


class Descent:
    """From a point that meets the constraints. It only ever moves to one with less error."""

    def __init__(self, place: Linearization, rtol: float, limits: Limits) -> None:
        self.place, self.steps, self._rtol, self._limits = place, 0, rtol, limits
        self._radius = max(_FIRST_RADIUS * place.at.error, _LEAST_FIRST_RADIUS * place.rounding)
        self._newton_radius = math.inf
        self._stationary: Fit | None = None  # the last linear fit, if it ended inside its region

    def run(self) -> Status | None:
        """Returns the limit that ended it, if one did."""
        last_rows: Any = None
        while (here := self.place.at).error > self.place.rounding:
            if status := self._limits.reached(self.steps, lambda: (self.place.at.error, 0.0)):
                return status
            if self.steps >= _MOST_STEPS and self._limits.max_iter == math.inf:
                return Status.ITERATION_LIMIT
            self.steps += 1
            fit = self._linear_fit(here.values, self._radius)
            if fit.x is None:
                break
            floor = self._rtol * here.error + self.place.rounding
            promises_no_gain = here.error - fit.error <= floor
            ahead = here if promises_no_gain else self._linear_step(fit)
            if promises_no_gain or np.array_equal(fit.support, last_rows):
                curved, length = newton_step(self.place, fit, self._newton_radius, floor)
                ahead, self._newton_radius = min(ahead, curved, key=_error_of), 3 * length
            last_rows, gain = fit.support, here.error - ahead.error
            if gain > 0:
                self._radius, self.place = max(self._radius, gain), self.place.moved_to(ahead)
            if promises_no_gain and gain <= floor:
                is_for_the_verdict = not gain and self._radius >= here.error
                self._stationary = fit if is_for_the_verdict else None
                break
        return None

    def verdict(self) -> tuple[Status, float, Indices, Vector]:
        """The status if no limit was reached, the stationarity, the rows and their multipliers."""
        at, doubt = self.place.at, _ROUNDINGS * self.place.rounding
        if at.error <= doubt:
            return Status.LOCALLY_OPTIMAL, 0.0, np.zeros(0, np.int64), np.zeros(0)
        fit = self._stationary or self._linear_fit(at.values, at.error)
        gain = at.error - min(fit.lower_bound, at.error)
        is_stationary = gain <= max(_STATIONARY, self._rtol**0.5) * at.error + doubt
        rows, y = fit.support, np.abs(fit.certificate.multipliers)
        if is_stationary:  # rows that the step would only come to do not decide at x
            is_high = np.abs(at.values[rows]) >= (1 - _STATIONARY) * at.error - doubt
            rows, y = rows[is_high], y[is_high]
        y = y * np.sign(at.values[rows]) / (y.sum() or 1.0)
        return Status.LOCALLY_OPTIMAL if is_stationary else Status.STALLED, gain / at.error, rows, y

    @without_warnings
    def _linear_fit(self, values: Vector, radius: float) -> Fit:
        place = self.place
        reach, constraints = np.minimum(radius / place.effects, 1e300), place.rows.about(place.at.x)
        if not constraints:
            reach[place.is_idle] = 0
        lower, upper = place.residuals.lower - place.at.x, place.residuals.upper - place.at.x
        bounds = np.column_stack([np.maximum(lower, -reach), np.minimum(upper, reach)])
        return solve_without_warning(
            place.J, -values, rtol=_LINEAR_RTOL, bounds=bounds, **constraints
        )

    def _linear_step(self, fit: Fit) -> Point:
        """It also sets the next radius."""
        assert fit.x is not None
        place, error = self.place, self.place.at.error
        ahead, promised = place.after(fit.x), error - fit.error
        if error - ahead.error < _GOOD * promised and ahead.error < _WILD * error:
            # A second-order correction: the same fit, with the curvature that the step has met.
            again = self._linear_fit(ahead.values - place.J @ fit.x, self._radius).x
            ahead = ahead if again is None else min(ahead, place.after(again), key=_error_of)
        share, used = (error - ahead.error) / promised, largest(fit.x * place.effects)
        if share > _GOOD:
            self._radius = max(self._radius, 2.5 * used)
        elif share < _POOR:
            self._radius = used / 4
        return ahead


def _error_of(point: Point) -> float:
    return point.error
