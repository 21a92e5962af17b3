"""Mehrotra's predictor-corrector method, with Gondzio's correctors, on a whole program.

With data rows A, inequalities G and equalities E, the linear program in z and the level t is

    minimize t   subject to   ±(A z − b) + s = t,   G z + s = h,   E z = f,   s ≥ 0.

Its multipliers are λ ≥ 0, one for each slack, and ν for the equalities. A step is Newton's for
Mᵀy = 0, Σλ = 1 over the data rows, and sᵢλᵢ = μ, where M is all rows and y their multipliers.

Each slack has the weight λᵢ/sᵢ, and a data row has the sum of its two. An equality is a row with a
large weight. With s, λ and t eliminated, a step needs only solves with MᵀWM. A `Normal` does those,
in whatever way suits M. The start need not be feasible: if no point is, the multipliers grow along
a proof of that.

An equality's large weight is the proximal method of multipliers: what a step leaves of its residual
is the change of ν over that weight, and the next step starts from the new ν. heavy_rows.py treats
very heavy data rows in the same way.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from linfreg import kernel
from linfreg.algebra import inner, largest, middle
from linfreg.kernel import sides
from linfreg.kernel.sides import AFFINE, GONDZIO, MEHROTRA, REFINEMENT, used_by
from linfreg.problem.matrices import row_sizes
from linfreg.tolerances import EQUALITY_WEIGHT, INTERIOR_ROUNDING, LAZY_ERROR, OUTGROWN
from linfreg_reference.contract.arrays import NO_VALUES, Indices, Matrix, Vector
from linfreg_reference.contract.tolerances import EPS

from .first_slacks import NARROW_BOX, first_slacks, half_widths, start_inside_bounds
from .heavy_rows import HeavyRows
from .normal import Normal

_STEP_SHARE, _LAST_STEP_SHARE = 0.99, 0.9999  # of the way to the boundary, at first and at last
_CHECK_BELOW = 1e-3  # a gap from which the weights are so uneven that rounding may spoil a step
_REFINE_BELOW = 1e-5  # and from which each solve needs a second go
_BINDING = 100.0  # times the weight that a row needs to bind
_SHORT_STEP = 0.3  # a share of a step so small that rounding may be the cause
_BALANCED = 1e-12  # of the largest multiplier: a smaller imbalance is rounding
_RADIUS_GROWTH = 3.0  # times the largest |z|: the radius is never less
_FEASIBLE = 1 / 64  # an infeasibility below this share of the gap does not matter
_STUCK_ROUNDING = (
    1e-12  # of the largest |z|: a smaller infeasibility that will not fall is rounding
)
_CLOSING, _LEAP = 0.1, 1e4  # a gap, and a multiple of the largest |z|
_START_LEVEL = 1.1  # times the largest residual

_kernel = kernel.native if kernel.COMPILED else sides


def binding_weights(y: Vector, mean: float) -> Vector:
    """Enough for rows with the multipliers y to hold, whatever their scale.

    An inequality with that multiplier would have the weight y²/μ, where μ is the `mean` of sλ.
    """
    return _BINDING * y**2 / mean


class _Step(NamedTuple):
    z: Vector
    level: float
    sides: Matrix  # −Δs, and the multipliers λ + Δλ
    equality_change: Vector  # E Δz
    nu: Vector  # ν + Δν
    heavy_change: Vector  # Δρ of heavy_rows.py
    slack_ratio: float  # the largest −Δs/s
    multiplier_ratio: float  # the largest −Δλ/λ

    @property
    def lengths(self) -> tuple[float, float]:
        """The primal and the dual share of it that can be taken."""
        return 1 / max(1.0, self.slack_ratio), 1 / max(1.0, self.multiplier_ratio)


class InteriorPoint:
    """The iterate, in units of `unit`. kernel/sides.py has the layout of its slacks.

    `nu` are the equalities' multipliers. If `normal` loses a step to rounding, a `careful` solver
    takes over from the same iterate. It starts `inside` the bounds, and from a level of at least
    `floor`, which is a known lower bound.

    A finite `radius` adds the proximal term μ‖Δz‖²/radius² to each step. A direction that the rows
    hardly see then moves by about the radius, and not as far as rounding would send it.
    """

    radius = np.inf
    # Whether the last step failed to halve the infeasibility, and whether it doubled a small gap
    _is_stuck = _has_turned = False

    def __init__(
        self,
        normal: Normal,
        careful: Callable[[], Normal] | None = None,
        heavy: HeavyRows | None = None,
        inside: bool = True,
        floor: float = 0.0,
    ) -> None:
        self.program = p = normal.program
        self.normal, self._careful, self._heavy = normal, careful, heavy
        m, e = self._m, self._e = p.data_end, p.equality_end
        misses = np.abs(p.b[:e])
        if heavy:
            misses[heavy.places] /= heavy.sizes
        self.unit = max(largest(misses), -p.b[e:].min(initial=0.0), floor) or 1.0
        self._b = b = p.b / self.unit
        self._has_data = m > 1 or bool(b[0] or largest(row_sizes(p.A[:1])))
        if not self._has_data:  # a level that tends to 0 would keep each step short of a whole one
            b[0] = 1
        self.live: Indices = np.arange(len(b))
        self.z, self.level = np.zeros(p.A.shape[1]), _START_LEVEL
        inside &= len(p.bound_signs) > 0
        if inside:
            self.z = start_inside_bounds(p, b, heavy)
            b = b - p.times(self.z)
            misses = np.abs(b[:m])
            if heavy:
                misses[heavy.places] = 0
            self.level *= max(largest(misses), 1)
        self._hold(np.zeros((4, len(b) - e + 2 * m)))
        self.s[:m], self.s[m : 2 * m] = self.level + b[:m], self.level - b[:m]
        if heavy:  # such a row starts infeasible, as an equality does
            self.s[heavy.places] = self.s[m + heavy.places] = self.level
            heavy.residual = -b[heavy.places]
        self.s[2 * m :] = first_slacks(normal, b, heavy)
        if inside:
            slacks = b[p.A.shape[0] :]
            is_room = (slacks > 0) & (half_widths(p, b) > NARROW_BOX)
            np.copyto(self.s[len(self.s) - len(slacks) :], slacks, where=is_room)
        self.lam[:], self.nu = 0.5 / m, np.zeros(e - m)
        self.lam[2 * m :] /= self.s[2 * m :]
        self._residual[2 * m :] = self.s[2 * m :] - b[e:]  # by how much each slack is overstated
        self._equality_residual = -b[m:e]
        self._first_mass, self._is_factored = self._constraint_mass(), False
        self._measure()

    def _hold(self, state: Matrix) -> None:
        self._state = state
        self.s, self.lam, self._residual, self._ratio = state
        self._steps = tuple(np.zeros((2, 2, state.shape[1])))  # a step, and a trial of a better one
        self._weights, self._coupling, self._q = np.zeros((3, len(self._b)))

    def _measure(self, sums: tuple[float, float, float] | None = None) -> None:
        """Sets the `infeasibility`, and `gap` = (sᵀλ + Σ |multiplier|·|primal residual|)/t.

        The second term estimates how far the infeasibility can shift the level.
        """
        sizes = np.abs(self._residual) if sums is None else NO_VALUES
        self._products, hidden, self.infeasibility = sums or (
            inner(self.s, self.lam),
            inner(self.lam, sizes),
            largest(sizes),
        )
        if len(self.nu):
            hidden += inner(np.abs(self.nu), np.abs(self._equality_residual))
            self.infeasibility = max(self.infeasibility, largest(self._equality_residual))
        if self._heavy:
            misses = np.abs(self._heavy.residual)
            hidden += inner(np.abs(self._of_heavy_rows(self.lam)), misses)
            self.infeasibility = max(self.infeasibility, largest(misses))
        self.gap = (self._products + hidden) / max(self.level, EPS**2)

    def has_converged(self, rtol: float) -> bool:
        """Or has gone as far as it can, since dependent constraints conflict by their rounding.

        Once that is most of the gap, further steps only drive the multipliers without end.
        """
        is_left_with_rounding = self._is_stuck and self.infeasibility <= self._rounding
        if not self._has_data:  # the constraints are alone, and any z that meets them will do
            return is_left_with_rounding or self.infeasibility <= INTERIOR_ROUNDING * _FEASIBLE
        allowed, gap = max(rtol * self.level, INTERIOR_ROUNDING), min(self.gap, 1) * self.level
        if is_left_with_rounding:
            return self._has_turned or self._products <= max(allowed, gap / 2)
        return gap <= allowed and self.infeasibility <= allowed * _FEASIBLE

    @property
    def _rounding(self) -> float:
        return _STUCK_ROUNDING * max(largest(self.z), 1)

    def _constraint_mass(self) -> float:
        return float(self.lam[2 * self._m :].sum() + np.abs(self.nu).sum())

    @property
    def growth(self) -> float:
        if not self.infeasibility > self._rounding:
            return 0.0
        return self._constraint_mass() / (1 + self._first_mass)

    @property
    def heavy_rows_decide(self) -> bool:
        """Whether they conflict, so that the level has outgrown all other rows."""
        # Each constraint starts with sλ = 1/2m, which puts a gap there that no heavy row caused.
        first_products = (len(self.s) - 2 * self._m) / self._m  # with a margin of 2
        limit = OUTGROWN + first_products
        return self._heavy is not None and self.level * max(self.gap, 1) > limit

    def _by_row(self, values: Vector, equalities: Vector, sign: float = -1.0) -> Vector:
        m = self._m
        data = values[:m] - values[m : 2 * m] if sign < 0 else values[:m] + values[m : 2 * m]
        return data if len(self._b) == m else np.concatenate([data, equalities, values[2 * m :]])

    def _of_heavy_rows(self, values: Vector) -> Vector:
        """The value of each one's upper side, less that of its lower."""
        assert self._heavy is not None
        return values[self._heavy.places] - values[self._m + self._heavy.places]

    def multipliers(self) -> Vector:
        return self._by_row(self.lam, self.nu)

    def weights(self) -> Vector:
        """Large on the rows that decide the fit, and small on the others."""
        return self._by_row(self.lam / self.s, np.full(len(self.nu), np.inf), sign=1)

    def binding_multipliers(self) -> Vector:
        """With 0 for each row that does not bind."""
        binds = self._by_row((self.lam > self.s).astype(float), self.nu + np.inf, 1)
        if self._heavy:
            binds[self._heavy.places] = 1
        return self.multipliers() * (binds > 0)

    def balanced_multipliers(self, only_binding: bool) -> Vector:
        y = self.binding_multipliers() if only_binding else self.multipliers()
        for _ in range(3 * self._is_factored):
            y -= (change := self._weights * self.normal.solve_balanced(y)[1])
            if largest(change) <= EPS * largest(y):
                break  # conjugate gradients would not converge on what is only rounding
        y[self._e :] = np.maximum(y[self._e :], 0)
        sizes = np.abs(y)
        if self._heavy:
            sizes[self._heavy.places] *= self._heavy.sizes
        return np.where(sizes > 4 * EPS * largest(y[: self._m]) * only_binding, y, 0.0)

    def _factor(self) -> bool:
        m, e, weights = self._m, self._e, self._weights
        mean = self._products / len(self.s)
        _kernel.side_weights(self._state, m, weights, self._coupling)
        if e > m:
            least = max(EQUALITY_WEIGHT * middle(weights[:m]), 16 * self._ratio.max())
            weights[m:e] = least + binding_weights(self.nu, mean)
        if self._heavy:
            self._heavy.cap(weights, binding_weights(self._of_heavy_rows(self.lam), mean))
        self.normal.proximal = mean / max(self.radius, _RADIUS_GROWTH * largest(self.z)) ** 2
        self._is_factored = self.normal.factor(weights)
        if not self._is_factored:
            return False
        if self._heavy:
            self._level_direction = self._heavy.solve(self.normal.solve, self._coupling, 0.0, 0.0)
        else:
            self._level_direction = *self.normal.solve(self._coupling), NO_VALUES
        _, rows, of_heavy = self._level_direction
        # The Schur complement of t, summed as squares so that it stays positive.
        self._schur = _kernel.side_stiffness(self._state, m, rows)
        if e > m:
            self._schur += inner(weights[m:e] * rows[m:e], rows[m:e])
        if self._heavy:
            self._schur += self._heavy.stiffness(of_heavy)
        if self.normal.rough:
            assumed = weights[:m].sum() - inner(self._coupling, rows)
            if not abs(assumed / self._schur - 1) < LAZY_ERROR and self.normal.sharpen():
                return self._factor()
        return 0 < self._schur < np.inf

    def _newton(self, kind: int, centre: float = 0.0, last: _Step | None = None) -> _Step:
        """Solves one Newton system, whose right side is of this `kind`, and aims at sλ = `centre`.

        Gondzio's corrector and a refinement are added to the `last` step.
        """
        m, e, q = self._m, self._e, self._q
        # Write to the buffer that `last` does not use, since this step may be rejected.
        old, new = self._steps[:: -1 if last and last.sides is self._steps[1] else 1]
        base = last if kind in (GONDZIO, REFINEMENT) else None
        longer = [min(1, length + 0.2) for length in last.lengths] if last else (0.0, 0.0)
        total = _kernel.side_aims(self._state, m, old, new, q, kind, centre, longer[0], longer[1])
        nu = self.nu
        if e > m:
            nu = base.nu if base else nu + self._weights[m:e] * self._equality_residual
            q[m:e] = -nu
        solve = self.normal.solve_balanced if kind == REFINEMENT else self.normal.solve
        if (heavy := self._heavy) is not None:
            y = self._of_heavy_rows(base.sides[1] if base else self.lam)
            z, rows, of_heavy = heavy.solve(solve, q, y, 0.0 if base else heavy.residual)
        elif kind == AFFINE and e == m and not self.infeasibility:
            z, rows, of_heavy = np.zeros(len(self.z)), q, NO_VALUES  # q is 0, and needs no solve
        else:
            (z, rows), of_heavy = solve(q), NO_VALUES
        level_z, level_rows, level_of_heavy = self._level_direction
        level = (total - 1 + inner(self._coupling[:m], rows[:m])) / self._schur
        shares = _kernel.side_step(self._state, m, new, rows, level_rows, level)
        z, moved = z + level * level_z, NO_VALUES
        if e > m:
            moved = rows[m:e] + level * level_rows[m:e]
            nu = nu + self._weights[m:e] * moved
        of_heavy = of_heavy + level * level_of_heavy
        if base is not None:
            z, level = base.z + z, base.level + level
            moved, of_heavy = base.equality_change + moved, base.heavy_change + of_heavy
        return _Step(z, level, new, moved, nu, of_heavy, *shares)

    def step(self) -> bool:
        """Returns whether it moved far enough to go on."""
        if self.heavy_rows_decide or not self._products > 0:
            return False
        if not self._factor():
            return self._take_care() and self.step()
        affine = self._newton(AFFINE)
        left = _kernel.side_products(self._state, self._m, affine.sides, *affine.lengths)
        centre = self._products / len(self.s) * min(left / self._products, 1) ** 3
        step = self._newton(MEHROTRA, centre, affine)
        for _ in range(self.normal.correctors if min(step.lengths) < 0.9 else 0):
            better = self._newton(GONDZIO, centre, step)
            if not (sum(better.lengths) >= sum(step.lengths) + 0.02 and better.slack_ratio >= 0):
                break
            step = better
        if self.gap < _REFINE_BELOW and not self.normal.rough:
            step = self._newton(REFINEMENT, centre, step)
        if not (step.slack_ratio >= 0 and self._is_plausible(step)):
            return self._take_care() and self.step()
        is_suspect = self.gap < _CHECK_BELOW or min(step.lengths) < _SHORT_STEP
        if is_suspect and self._careful and self._is_spoilt(step):
            return self._take_care() and self.step()
        share = min(max(_STEP_SHARE, 1 - self.gap), _LAST_STEP_SHARE)
        # A whole step, where it is safe, leaves no infeasibility behind.
        self._move(step, share / max(share, step.slack_ratio), share * step.lengths[1])
        return max(step.lengths) > EPS**0.5

    def _is_plausible(self, step: _Step) -> bool:
        """With a radius, only rounding sends z very far once the gap has begun to close."""
        if self.radius == np.inf or self.gap > _CLOSING:
            return bool(np.isfinite(step.z).all())
        return step.lengths[0] * largest(step.z) <= _LEAP * max(largest(self.z), 1)

    def _take_care(self) -> bool:
        """Returns whether there was a more careful solver to go over to."""
        if self._careful is None:
            return False
        if self.normal.sharpen():  # a factor in place of conjugate gradients costs less than an LU
            return True
        self.normal, self._careful, self._is_factored = self._careful(), None, False
        return True

    def _is_spoilt(self, step: _Step) -> bool:
        """Whether its multipliers fail to balance by more than the gap that is left."""
        y = self._by_row(step.sides[1], step.nu)
        allowed = max(min(self.gap, _CHECK_BELOW), _BALANCED * largest(y))
        return largest(self.normal.transposed_times(y) + self.normal.proximal * step.z) > allowed

    def _move(self, step: _Step, primal: float, dual: float) -> None:
        m, e = self._m, self._e
        self.z, self.level = self.z + primal * step.z, self.level + primal * step.level
        sums = _kernel.side_move(self._state, m, step.sides, primal, dual)
        if e > m:
            self._equality_residual = self._equality_residual + primal * step.equality_change
            self.nu = (1 - dual) * self.nu + dual * step.nu
        if self._heavy:
            self._heavy.leave(self._heavy.residual + primal * step.heavy_change, self.z)
        if self.normal.drifts:
            self._recompute_residuals()
        before, gap_before = self.infeasibility, self.gap
        self._measure(None if self.normal.drifts else sums)
        self._is_stuck = self.infeasibility > before / 2
        self._has_turned = 2 * gap_before < self.gap and gap_before < _CHECK_BELOW
        expected = max((1 - primal / 2) * before, self.gap * self.level * _FEASIBLE)
        if self.normal.drifts and self.infeasibility > expected:  # it fell by too little
            self._take_care()

    def move_origin(self, b: Vector) -> None:
        """Goes on from z = 0, where b are the right sides at the point that it has reached."""
        self._b, self.z = b / self.unit, np.zeros(len(self.z))
        if not self._has_data:
            self._b[0] = 1  # as at the start
        self._recompute_residuals()
        self._measure()

    def _recompute_residuals(self) -> None:
        """From z itself, after a solver that `drifts`. Those of the size of rounding become 0."""
        m, count, rows = self._m, len(self.s), self.normal.program.times(self.z) - self._b
        if self._heavy:
            places = self._heavy.places
            seen = -self._of_heavy_rows(self.s) / 2
            self._heavy.leave(rows[places] - seen, self.z)
            rows[places] = seen
        noise = 2 * EPS * (1 + np.minimum(np.abs(self._b), np.abs(rows)))
        noise[m:] *= min(largest(self.z), 1)  # a constraint has no level among its terms
        residual = self.s + used_by(rows, self.level, m, count)
        is_real = np.abs(residual) > np.abs(used_by(noise, 0.0, m, count))
        np.multiply(residual, is_real, out=self._residual)
        self._equality_residual = rows[m : self._e]

    def drop_slack_rows(self, count: int, times_slacker: float) -> None:
        """Drop the data rows with so many times the slack of the tightest `count` of all rows."""
        m = self._m
        slack = np.minimum(self.s[:m], self.s[m : 2 * m])
        limit = times_slacker * np.partition(np.append(slack, self.s[2 * m :]), count)[count]
        if 0 < (keep := slack <= limit).mean() < 0.9:
            rows = np.append(keep, np.ones(len(self._b) - m, dtype=bool))
            kept = np.concatenate([keep, keep, np.ones(len(self.s) - 2 * m, dtype=bool)])
            self.live, self._b = self.live[rows], self._b[rows]
            self._m, self._e = int(keep.sum()), self._e - m + int(keep.sum())
            self._hold(np.compress(kept, self._state, axis=1))
            self._measure()
            self.normal.keep(rows)
