"""Mehrotra's predictor-corrector method, with Gondzio's correctors, on a whole program.

With data rows A, inequalities G and equalities E, the linear program in z and the level t is

    minimize t   subject to   ±(A z − b) + s = t,   G z + s = h,   E z = f,   s ≥ 0.

Its multipliers are λ ≥ 0, one for each slack, and ν for the equalities. A step is Newton's for
Mᵀy = 0, Σλ = 1 over the data rows, and sᵢλᵢ = μ, where M is all rows and y their multipliers.

Each slack has the weight λᵢ/sᵢ, and a data row has the sum of its two. An equality is a row with a
large weight. With s, λ and t eliminated, a step needs only solves with MᵀWM. A `Normal` does those,
in whatever way suits M. The start need not be feasible: if no point is, the multipliers grow along
a proof of that.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from linfreg.algebra import inner, largest
from linfreg.tolerances import DIVERGENCE, EQUALITY_WEIGHT, INTERIOR_ROUNDING, LAZY_ERROR
from linfreg_reference.contract.arrays import Indices, Mask, Vector
from linfreg_reference.contract.tolerances import EPS

from .program import Program

_STEP_SHARE, _LAST_STEP_SHARE = 0.99, 0.9999  # of the way to the boundary, at first and at last
_REFINE_BELOW = 1e-3  # a gap from which the weights are so uneven that a solve needs a second go
_START_LEVEL = 1.1  # times the largest residual


class Normal(ABC):
    """Solves with MᵀWM, where M is the rows of a program with its bounds."""

    correctors = 2  # worth their solves, given the cost of a factorization
    rough = False  # whether a solve is only meant to point the way
    drifts = False  # whether the M z that it returns is only the one intended

    def __init__(self, program: Program) -> None:
        self.program = program

    @abstractmethod
    def factor(self, weights: Vector) -> bool:
        """Returns whether it could."""

    @abstractmethod
    def solve(self, q: Vector) -> tuple[Vector, Vector]:
        """z and M z, where MᵀWM z = Mᵀq."""

    def sharpen(self) -> bool:
        """Become more exact, if it can."""
        return False

    def keep(self, rows: Mask) -> None:
        """Forget all other rows. Only a rough one can."""
        raise NotImplementedError


class _Step(NamedTuple):
    z: Vector
    level: float
    used: Vector  # how much of each slack it takes
    lam: Vector  # the multipliers at its end
    moved: Vector  # how far each equality goes
    nu: Vector


class InteriorPoint:
    """The iterate, in units of `unit`.

    Slacks `s` and multipliers `lam` run through the data rows' upper sides, their lower sides and
    the inequalities. `nu` are the equalities' multipliers.
    """

    def __init__(self, normal: Normal) -> None:
        self.program = p = normal.program
        self.normal = normal
        m, e = self._m, self._e = p.data_end, p.equality_end
        self.unit = max(largest(p.b[:e]), -p.b[e:].min(initial=0.0)) or 1.0
        self._b = b = p.b / self.unit
        self.live: Indices = np.arange(len(b))
        self.z, self.level = np.zeros(p.A.shape[1]), _START_LEVEL
        self.s = np.concatenate([self.level + b[:m], self.level - b[:m], np.maximum(b[e:], 0.5)])
        self.lam, self.nu = np.full(len(self.s), 0.5 / m), np.zeros(e - m)
        self.lam[2 * m :] /= self.s[2 * m :]
        self._residual = np.zeros(len(self.s))  # primal: by how much each slack is overstated
        self._residual[2 * m :] = self.s[2 * m :] - b[e:]
        self._equality_residual = -b[m:e]
        self._first_mass = self._constraint_mass()
        self._weights = np.ones(len(b))

    @property
    def infeasibility(self) -> float:
        return max(largest(self._residual), largest(self._equality_residual))

    @property
    def gap(self) -> float:
        """The relative gap, counting what the infeasibility may hide."""
        hidden = inner(self.lam, np.abs(self._residual)) + inner(
            np.abs(self.nu), np.abs(self._equality_residual)
        )
        return (inner(self.s, self.lam) + hidden) / max(self.level, EPS**2)

    def has_converged(self, rtol: float) -> bool:
        allowed = max(rtol * self.level, INTERIOR_ROUNDING)
        return self.gap * self.level <= allowed and self.infeasibility <= allowed / 64

    def _constraint_mass(self) -> float:
        return float(self.lam[2 * self._m :].sum() + np.abs(self.nu).sum())

    @property
    def diverges(self) -> bool:
        grown = self._constraint_mass() > DIVERGENCE * (1 + self._first_mass)
        return grown and self.infeasibility > INTERIOR_ROUNDING

    def _by_row(self, values: Vector, equalities: Vector, sign: float = -1.0) -> Vector:
        m = self._m
        data = values[:m] - values[m : 2 * m] if sign < 0 else values[:m] + values[m : 2 * m]
        return data if len(self._b) == m else np.concatenate([data, equalities, values[2 * m :]])

    def multipliers(self) -> Vector:
        return self._by_row(self.lam, self.nu)

    def weights(self) -> Vector:
        """Large on the rows that decide the fit, and small on the others."""
        return self._by_row(self.lam / self.s, np.full(len(self.nu), np.inf), sign=1)

    def deciding_multipliers(self) -> Vector:
        """Those of the rows that bind, made to balance without the rest as far as they can."""
        y, binds = (
            self.multipliers(),
            self._by_row((self.lam > self.s).astype(float), self.nu + np.inf, 1),
        )
        y[binds == 0] = 0
        for _ in range(3):
            y -= (change := self._weights * self.normal.solve(y)[1])
            if largest(change) <= EPS * largest(y):
                break  # conjugate gradients would not converge on what is only rounding
        y[self._e :] = np.maximum(y[self._e :], 0)
        return np.where(np.abs(y) > 4 * EPS * largest(y[: self._m]), y, 0.0)

    def _factor(self) -> bool:
        m, ratio = self._m, self.lam / self.s
        weights = self._by_row(ratio, self.nu, sign=1)
        if len(self.nu):
            usual = np.median(weights[:m])
            weights[m : self._e] = max(EQUALITY_WEIGHT * usual, 16 * ratio.max())
        if not self.normal.factor(weights):
            return False
        self._ratio, self._weights = ratio, weights
        self._coupling = coupling = ratio[:m] - ratio[m : 2 * m]
        self._level_direction = z, rows = self.normal.solve(
            np.append(coupling, np.zeros(len(weights) - m))
        )
        # The Schur complement of t, summed as squares so that it stays positive.
        self._level_used = self._used(rows, 1.0)
        moved = rows[m : self._e]
        self._schur = inner(ratio * self._level_used, self._level_used)
        self._schur += inner(weights[m : self._e] * moved, moved)
        if self.normal.rough:
            assumed = weights[:m].sum() - inner(coupling, rows[:m])
            if not abs(assumed / self._schur - 1) < LAZY_ERROR and self.normal.sharpen():
                return self._factor()
        return bool(np.isfinite(z).all()) and self._schur > 0

    def _used(self, rows: Vector, level: float) -> Vector:
        data = rows[: self._m]
        return np.concatenate([data - level, -level - data, rows[self._e :]])

    def _newton(self, lam: Vector, nu: Vector, base: _Step | None = None) -> _Step:
        """The step that turns these multipliers into ones that balance, on top of `base`."""
        m, e, q = self._m, self._e, self._by_row(lam, nu)
        z, rows = self.normal.solve(-q) if q.any() else (np.zeros(len(self.z)), q)
        level = (lam[: 2 * m].sum() - 1 + inner(self._coupling, rows[:m])) / self._schur
        z, rows = z + level * self._level_direction[0], rows + level * self._level_direction[1]
        used, moved = self._used(rows, level), rows[m:e]
        lam, nu = lam + self._ratio * used, nu + self._weights[m:e] * moved
        if base is None:
            return _Step(z, level, used + self._residual, lam, moved, nu)
        return _Step(base.z + z, base.level + level, base.used + used, lam, base.moved + moved, nu)

    def _lengths(self, step: _Step) -> tuple[float, float]:
        primal, dual = (step.used / self.s).max(), 1 - (step.lam / self.lam).min()
        return 1 / max(1.0, primal), 1 / max(1.0, dual)

    def _products(self, step: _Step, primal: float, dual: float) -> Vector:
        return (self.s - primal * step.used) * ((1 - dual) * self.lam + dual * step.lam)

    def step(self) -> bool:
        """Returns whether it moved."""
        if not self._factor():
            return False
        gap, mean = self.gap, inner(self.s, self.lam) / len(self.s)
        from_residual = self._ratio * self._residual
        nu = self.nu + self._weights[self._m : self._e] * self._equality_residual
        affine = self._newton(from_residual, nu)
        centre = mean * min(self._products(affine, *self._lengths(affine)).mean() / mean, 1) ** 3
        step = self._newton(
            from_residual + (centre + affine.used * (affine.lam - self.lam)) / self.s, nu
        )
        primal, dual = self._lengths(step)
        for _ in range(self.normal.correctors if min(primal, dual) < 0.9 else 0):
            trial = self._products(step, min(1, primal + 0.2), min(1, dual + 0.2))
            push = np.maximum(np.clip(trial, centre / 10, centre * 10) - trial, -10 * centre)
            better = self._newton(step.lam + push / self.s, step.nu, step)
            lengths = self._lengths(better)
            if not sum(lengths) >= primal + dual + 0.02:
                break
            step, (primal, dual) = better, lengths
        if gap < _REFINE_BELOW and not self.normal.rough:
            step = self._newton(step.lam, step.nu, step)
            primal, dual = self._lengths(step)
        if not (np.isfinite(step.z).all() and np.isfinite(step.lam).all()):
            return False
        share = min(max(_STEP_SHARE, 1 - gap), _LAST_STEP_SHARE)
        # A whole step, where it is safe, leaves no infeasibility behind.
        self._move(step, share / max(share, (step.used / self.s).max()), share * dual)
        return max(primal, dual) > EPS**0.5

    def _move(self, step: _Step, primal: float, dual: float) -> None:
        self.z, self.level = self.z + primal * step.z, self.level + primal * step.level
        self.s = self.s - primal * step.used
        self._residual *= 1 - primal
        self._equality_residual = self._equality_residual + primal * step.moved
        self.lam = (1 - dual) * self.lam + dual * step.lam
        self.nu = (1 - dual) * self.nu + dual * step.nu
        if self.normal.drifts:
            rows = self.normal.program.times(self.z) - self._b
            noise = 16 * EPS * (1 + np.abs(self._b))
            self._residual = self.s + self._used(rows, self.level)
            self._residual[np.abs(self._residual) <= np.abs(self._used(noise, 0.0))] = 0
            self._equality_residual = rows[self._m : self._e]

    def drop_slack_rows(self, count: int, times_slacker: float) -> None:
        """Drop the data rows with so many times the slack of the tightest `count` of all rows."""
        m = self._m
        slack = np.minimum(self.s[:m], self.s[m : 2 * m])
        limit = times_slacker * np.partition(np.append(slack, self.s[2 * m :]), count)[count]
        if 0 < (keep := slack <= limit).mean() < 0.9:
            rows = np.append(keep, np.ones(len(self._b) - m, dtype=bool))
            sides = np.concatenate([keep, keep, np.ones(len(self.s) - 2 * m, dtype=bool)])
            self.live, self._b = self.live[rows], self._b[rows]
            self.s, self.lam, self._residual = self.s[sides], self.lam[sides], self._residual[sides]
            self._m, self._e = int(keep.sum()), self._e - m + int(keep.sum())
            self.normal.keep(rows)
