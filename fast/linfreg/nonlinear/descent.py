"""Steps that lower max |r(x)|, for smooth residuals r with the Jacobian J.

A *linear step* is the engine's fit, min max |r + J·z|, within a trust region (Madsen, 1975). If k + 1
rows decide the optimum of k parameters, those steps converge quadratically.

If fewer decide, the optimum lies in a curved valley, along which linear steps crawl. A *Newton step*
then keeps the deciding rows level with each other, and goes to the lowest point of the valley by the
curvature of Σ yᵢrᵢ, where y are their multipliers. Hald and Madsen (1981) combine two such stages.

Each parameter is measured by its effect: the largest entry of its column of J. So the trust
region's radius is in the units of r, and the units of x do not matter.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from linfreg.algebra import largest, without_warnings
from linfreg.solver import solve_without_warning
from linfreg_reference.contract.arrays import Indices, Matrix, Vector
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.result import Fit, Status
from linfreg_reference.contract.tolerances import EPS

from .residuals import Residuals

_MOST_STEPS = 2000
_FIRST_RADIUS = 10  # errors
_GOOD, _POOR = 0.75, 0.25  # shares of the promised gain, above and below which the radius changes
_ROUNDOFFS = 8
_LINEAR_RTOL = 1e-10
_STATIONARY = 1e-4  # the most `stationarity` of a local optimum. The error is off by about its square.
_MOST_CURVED = 200  # parameters in the deciding rows, for a Newton step
_CURVATURE_STEP, _HALVINGS, _CORRECTIONS = 1e-4, 6, 3


class Rows(NamedTuple):
    """Linear constraints on x, as `solve` takes them."""

    A_ub: Any = None
    b_ub: Any = None
    A_eq: Any = None
    b_eq: Any = None

    def about(self, x: Vector) -> dict[str, Any]:
        """The same on a step from x."""
        found = {}
        for kind, A, b in (("ub", self.A_ub, self.b_ub), ("eq", self.A_eq, self.b_eq)):
            if A is not None:
                found |= {f"A_{kind}": A, f"b_{kind}": b - A @ x}
        return found


class Point(NamedTuple):
    x: Vector
    values: Vector
    error: float


def effects_of(J: Any) -> Vector:
    sizes = abs(J).max(axis=0)
    return sizes.toarray().ravel() if scipy.sparse.issparse(sizes) else sizes


class Descent:
    """From a point `at` that meets the constraints. It only ever moves to one with less error."""

    def __init__(self, residuals: Residuals, rows: Rows, at: Point, rtol: float, limits: Limits) -> None:
        self._residuals, self._rows, self._rtol, self._limits = residuals, rows, rtol, limits
        self.steps, self._radius = 0, _FIRST_RADIUS * at.error
        self._move_to(at)

    def run(self) -> Status | None:
        """Returns the limit that ended it, if one did."""
        last_rows: Any = None
        while self.at.error > self._rounding and self.steps < _MOST_STEPS:
            if status := self._limits.reached(self.steps, lambda: (self.at.error, 0.0)):
                return status
            self.steps += 1
            here, fit = self.at, self._linear_fit(self.at.values, self._radius)
            floor = self._rtol * here.error + self._rounding
            if fit.x is None:
                break
            is_level = here.error - fit.error <= floor
            ahead = here if is_level else self._linear_step(fit)
            if is_level or np.array_equal(fit.support, last_rows):
                ahead = min(ahead, self._newton_step(fit, floor), key=_error_of)
            last_rows, gain = fit.support, here.error - ahead.error
            if gain > 0:
                self._radius = max(self._radius, gain)
                self._move_to(ahead)
            if is_level and gain <= floor:
                break
        return None

    def verdict(self) -> tuple[Status, float, Indices, Vector]:
        """The status if no limit was reached, the stationarity, the rows and their multipliers."""
        at = self.at
        if at.error <= self._rounding:
            return Status.LOCALLY_OPTIMAL, 0.0, np.zeros(0, np.int64), np.zeros(0)
        fit = self._linear_fit(at.values, at.error)
        gain = at.error - min(fit.lower_bound, at.error)
        is_stationary = gain <= max(_STATIONARY, self._rtol**0.5) * at.error + 2 * self._rounding
        rows, y = fit.support, np.abs(fit.certificate.multipliers)
        if is_stationary:  # a row that only ends a level stretch does not decide
            is_high = np.abs(at.values[rows]) >= (1 - _STATIONARY) * at.error - 4 * self._rounding
            rows, y = rows[is_high], y[is_high]
        y = y * np.sign(at.values[rows]) / (y.sum() or 1.0)
        return Status.LOCALLY_OPTIMAL if is_stationary else Status.STALLED, gain / at.error, rows, y

    def _move_to(self, at: Point) -> None:
        self.at, self._J = at, self._residuals.jacobian(at.x, at.values)
        effects = effects_of(self._J)
        self._rounding = _ROUNDOFFS * EPS * (at.error + largest(abs(self._J) @ np.abs(at.x)))
        # A parameter with no effect here may still have one further off.
        self._effects = np.where(effects > 0, effects, at.error / np.where(at.x, np.abs(at.x), 1.0))
        self._is_idle = effects == 0

    def _point(self, step: Vector) -> Point:
        x = np.clip(self.at.x + step, self._residuals.lower, self._residuals.upper)
        return Point(x, values := self._residuals(x), largest(values))

    @without_warnings
    def _linear_fit(self, values: Vector, radius: float) -> Fit:
        x, reach = self.at.x, np.minimum(radius / self._effects, 1e300)
        if self._rows.A_ub is None and self._rows.A_eq is None:
            reach[self._is_idle] = 0
        lower, upper = self._residuals.lower - x, self._residuals.upper - x
        bounds = np.column_stack([np.maximum(lower, -reach), np.minimum(upper, reach)])
        return solve_without_warning(
            self._J, -values, rtol=_LINEAR_RTOL, bounds=bounds, **self._rows.about(x)
        )

    def _linear_step(self, fit: Fit) -> Point:
        """It also sets the next radius."""
        assert fit.x is not None
        here, ahead, promised = self.at, self._point(fit.x), self.at.error - fit.error
        if here.error - ahead.error < _GOOD * promised and ahead.error < 1e6 * here.error:
            # A second-order correction: the same fit, with the curvature that the step has met.
            again = self._linear_fit(ahead.values - self._J @ fit.x, self._radius).x
            ahead = ahead if again is None else min(ahead, self._point(again), key=_error_of)
        share, used = (here.error - ahead.error) / promised, largest(fit.x * self._effects)
        if share > _GOOD:
            self._radius = max(self._radius, 2.5 * used)
        elif share < _POOR:
            self._radius = used / 4
        return ahead

    @without_warnings
    def _newton_step(self, fit: Fit, floor: float) -> Point:
        """On the rows and constraints that decide this fit. It stays put if that gains nothing."""
        at, rows = self.at, fit.support
        if not len(rows) or (valley := self._valley(fit)) is None:
            return at
        free, basis, levelling, gaps = valley
        signs = np.sign((at.values + self._J @ fit.x)[rows])
        y = signs * np.abs(fit.certificate.multipliers) / np.abs(fit.certificate.multipliers).sum()

        def in_x(move: Vector) -> Vector:
            step = np.zeros(len(at.x))
            step[free] = move / self._effects[free]
            return step

        def slopes(J: Any) -> Vector:
            return basis.T @ ((y @ J[rows])[free] / self._effects[free])

        slope, curvatures = slopes(self._J), []
        length = _CURVATURE_STEP * max(at.error, self._rounding / _CURVATURE_STEP**3)
        for direction in basis.T:
            for way in (length, -length):
                near = self._point(step := in_x(way * direction))
                if near.error < np.inf and np.array_equal(near.x, at.x + step):
                    curvatures.append((slopes(self._residuals.jacobian(near.x, near.values)) - slope) / way)
                    break
            else:
                return at
        if not np.isfinite(hessian := np.array(curvatures)).all():
            return at
        bends, axes = np.linalg.eigh(hessian + hessian.T)
        bends, slope = bends / 2, axes.T @ slope
        # Where the valley is straight or bends down, a step goes as far as would halve the error.
        moves = -slope / np.maximum(np.abs(bends), 2 * slope**2 / at.error + 1e-300)
        if bends[0] < -1e-6 * max(bends[-1], 1 / at.error):
            moves[0] = np.copysign(np.sqrt(at.error / -bends[0]), moves[0])
        promised = -(slope @ moves + bends @ moves**2 / 2)
        for share in 0.4 ** np.arange(_HALVINGS * (promised > floor / 100)):
            move, values, best = share * (basis @ axes @ moves), at.values, at
            for count in range(_CORRECTIONS):
                move = move - levelling @ np.append(np.diff(signs * values[rows]), gaps * (not count))
                ahead = self._point(in_x(move))
                if ahead.error == np.inf:
                    break
                values = ahead.values
                best = ahead if ahead.error < best.error and self._is_allowed(ahead.x) else best
            if best is not at:
                return best
        return at

    def _valley(self, fit: Fit) -> tuple[Indices, Matrix, Matrix, Vector] | None:
        """The free parameters, and a basis of their moves that keep the deciding rows level.

        Also the matrix that gives the least move to level them and to close the gaps of the active
        constraints, and those gaps. None if no such move is left, or there are too many.
        """
        at, proof, given = self.at, fit.certificate, self._rows
        J = self._J[fit.support] * np.sign((at.values + self._J @ fit.x)[fit.support])[:, None]
        parts, gaps = [scipy.sparse.csr_array(J)], [np.zeros(0)]
        for A, b, active in ((given.A_eq, given.b_eq, slice(None)), (given.A_ub, given.b_ub, proof.ub)):
            if A is not None:
                active = active if isinstance(active, slice) else np.flatnonzero(active)
                parts.append(scipy.sparse.csr_array(A[active]))
                gaps.append(A[active] @ at.x - b[active])
        is_held = (at.x <= self._residuals.lower) & (fit.x <= 0)
        is_held |= (at.x >= self._residuals.upper) & (fit.x >= 0)
        stacked = scipy.sparse.vstack(parts).tocsr()
        is_used = (effects_of(stacked) > 0) | (not scipy.sparse.issparse(self._J))
        if not 0 < len(free := np.flatnonzero(is_used & ~is_held)) <= _MOST_CURVED:
            return None
        M = stacked[:, free].toarray() / self._effects[free]
        M = np.vstack([np.diff(M[: J.shape[0]], axis=0), M[J.shape[0] :]])
        sizes = np.abs(M).max(axis=1, initial=0.0)
        sizes[sizes == 0] = 1
        U, singular, Vt = scipy.linalg.svd(M / sizes[:, None]) if len(M) else (M[:, :0], sizes, np.eye(len(free)))
        if (rank := int((singular > 1e-11).sum())) == len(free):
            return None
        levelling = Vt[:rank].T / singular[:rank] @ U[:, :rank].T / sizes
        return free, Vt[rank:].T, levelling, np.concatenate(gaps)

    def _is_allowed(self, x: Vector) -> bool:
        """Whether it meets the linear constraints as well as the present point does."""
        given = self._rows
        for A, b, size in ((given.A_ub, given.b_ub, np.asarray), (given.A_eq, given.b_eq, np.abs)):
            if A is not None:
                slack = np.maximum(size(A @ self.at.x - b), _ROUNDOFFS * EPS * (abs(A) @ np.abs(x)))
                if (size(A @ x - b) > slack).any():
                    return False
        return True


def _error_of(point: Point) -> float:
    return point.error
