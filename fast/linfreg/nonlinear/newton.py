"""A Newton step along the valley in which the deciding rows stay level with each other.

Let σ be their signs, and y their multipliers. To first order, a move z stays in the valley if all
σᵢJᵢ·z are equal, and the active constraints do not change. Along such moves the error has the slope
and the curvature of Σ yᵢσᵢrᵢ. With a basis Z of those moves, its gradient g and its Hessian H, the
move is Z·p, where ZᵀHZ·p = −Zᵀg. HZ comes from differences of the Jacobian. After the move, short
corrections bring the rows level again.

Moves are in the units of `Linearization.effects`.
"""

import math
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from linfreg.algebra import largest, without_warnings
from linfreg_reference.contract.arrays import Matrix, Vector
from linfreg_reference.contract.result import Fit

from .linearization import Linearization, Point, effects_of

_MOST_PARAMETERS = 200  # that the deciding rows depend on. Each may cost a Jacobian.
_DEPENDENT = 1e-11  # a singular value of the scaled conditions
_CURVATURE_STEP = 1e-3  # of the error
_LEAST_STEP = 1e6  # roundings, for the same difference
_DOWNWARD = 1e-6  # of the largest curvature: a negative one beyond this is no rounding
_WORTH = 0.01  # of the least gain that counts. The last such step still sharpens x.
_TRIES, _SHORTER, _CORRECTIONS = 8, 0.3, 4
_LARGE_CHANGE = 0.05  # of a parameter: from here on it is also tried by a factor


@without_warnings
def newton_step(place: Linearization, fit: Fit, radius: float, floor: float) -> tuple[Point, float]:
    """For the rows that decide this linear fit: a better point and its distance, if there is one.

    Otherwise the place's own point, and infinity. A gain below `floor` is not worth a step.
    """
    nothing = place.at, math.inf
    if not 0 < len(fit.support) <= len(place.at.x):
        return nothing
    valley = _Valley(place, fit)
    if not valley.basis.size or (move := valley.to_its_lowest_point(floor)) is None:
        return nothing
    move *= min(1.0, radius / largest(move))
    for _ in range(_TRIES):
        changes = np.abs(valley.step(move, None) / np.where(place.at.x, place.at.x, np.inf))
        # A valley is often straight in the logarithm of one parameter, as for a·exp(b·t).
        by_factor = [None, int(changes.argmax())] if changes.max() > _LARGE_CHANGE else [None]
        best = min((valley.levelled(move, j) for j in by_factor), key=lambda point: point.error)
        if best.error < place.at.error:
            return best, largest(move)
        move *= _SHORTER
    return nothing


class _Valley:
    """`basis` spans the moves of the `_free` parameters that stay in it."""

    def __init__(self, place: Linearization, fit: Fit) -> None:
        assert fit.x is not None
        self._place, self._rows, at = place, fit.support, place.at
        self._signs = np.sign(at.values[fit.support] + place.J[fit.support] @ fit.x)
        self._y = self._signs * np.abs(fit.certificate.multipliers)
        self._y /= np.abs(self._y).sum()
        parts, gaps = (
            [scipy.sparse.csr_array(place.J[fit.support] * self._signs[:, None])],
            [np.zeros(0)],
        )
        for A, b in self._active_constraints(fit):
            parts.append(scipy.sparse.csr_array(A))
            gaps.append(A @ at.x - b)
        stacked, self._gaps = scipy.sparse.vstack(parts).tocsr(), np.concatenate(gaps)
        is_held = (at.x <= place.residuals.lower) & (fit.x <= 0)
        is_held |= (at.x >= place.residuals.upper) & (fit.x >= 0)
        if scipy.sparse.issparse(place.J):
            is_held |= effects_of(stacked) == 0
        self._free, self.basis = np.flatnonzero(~is_held), np.zeros((0, 0))
        if 0 < len(self._free) <= _MOST_PARAMETERS:
            M, count = stacked[:, self._free].toarray() / place.effects[self._free], len(self._rows)
            self._split(np.vstack([np.diff(M[:count], axis=0), M[count:], 0 * M[:1]]))

    def _active_constraints(self, fit: Fit) -> list[tuple[Any, Vector]]:
        given, found = self._place.rows, []
        if given.A_eq is not None:
            found.append((given.A_eq, given.b_eq))
        if given.A_ub is not None and fit.certificate.ub is not None:
            active = np.flatnonzero(fit.certificate.ub)
            found.append((given.A_ub[active], given.b_ub[active]))
        return found

    def _split(self, conditions: Matrix) -> None:
        """Into their null space and their pseudo-inverse. The last is a row of zeros, so that
        there is at least one.
        """
        sizes = np.abs(conditions).max(axis=1)
        sizes[sizes == 0] = 1
        U, singular, Vt = scipy.linalg.svd(conditions / sizes[:, None])
        rank = int((singular > _DEPENDENT).sum())
        self.basis = Vt[rank:].T
        self._inverse = (Vt[:rank].T / singular[:rank] @ U[:, :rank].T / sizes)[:, :-1]

    def step(self, move: Vector, by_factor: int | None) -> Vector:
        """In x. The parameter `by_factor` moves as far in its logarithm, to first order."""
        x, step = self._place.at.x, np.zeros(len(self._place.at.x))
        step[self._free] = move / self._place.effects[self._free]
        if (j := by_factor) is not None:
            step[j] = x[j] * np.expm1(step[j] / x[j])
        return step

    def _slopes(self, J: Any) -> Vector:
        return self.basis.T @ ((self._y @ J[self._rows]) / self._place.effects)[self._free]

    def to_its_lowest_point(self, floor: float) -> Vector | None:
        place, slope, hessian = self._place, self._slopes(self._place.J), []
        error = place.at.error
        length = max(_CURVATURE_STEP * error, _LEAST_STEP * place.rounding)
        for direction in self.basis.T:
            for way in (length, -length):  # the other way, at a bound or the edge of the model
                near = place.after(step := self.step(way * direction, None))
                if near.error < math.inf and np.array_equal(near.x, place.at.x + step):
                    J = place.residuals.jacobian(near.x, near.values)
                    hessian.append((self._slopes(J) - slope) / way)
                    break
        if len(hessian) < len(slope) or not np.isfinite(hessian).all():
            return None
        bends, axes = np.linalg.eigh((np.array(hessian) + np.array(hessian).T) / 2)
        slope = axes.T @ slope
        # Where the valley is straight or bends down, a move goes as far as would halve the error.
        moves = -slope / np.maximum(np.abs(bends), 2 * slope**2 / error + 1e-300)
        if bends[0] < -_DOWNWARD * max(bends[-1], 1 / error):
            moves[0] = np.copysign(np.sqrt(error / -bends[0]), moves[0])
        promised = -(slope @ moves + bends @ moves**2 / 2)
        return self.basis @ axes @ moves if promised > _WORTH * floor else None

    def levelled(self, move: Vector, by_factor: int | None) -> Point:
        """The best point after this move and its corrections, or else the place's own."""
        place, best = self._place, self._place.at
        values, gaps = best.values, self._gaps
        for _ in range(_CORRECTIONS):
            move = move - self._inverse @ np.append(np.diff(self._signs * values[self._rows]), gaps)
            if not np.isfinite(step := self.step(move, by_factor)).all():
                break
            if (ahead := place.after(step)).error == math.inf:
                break
            values, gaps = ahead.values, 0 * gaps
            is_allowed = (place.rows.excess(ahead.x) <= place.rows.excess(place.at.x)).all()
            best = ahead if ahead.error < best.error and is_allowed else best
        return best
