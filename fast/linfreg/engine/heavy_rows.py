"""The regularization of data rows that are so heavy that they act as equalities.

A row 1e12 times the others would enter MᵀWM 1e24 times as large, and leave no digit of theirs. So
it is handled by the proximal method of multipliers. Its slacks see a value of their own, which
differs from the row's true one by a `residual` ρ. A step may leave δ times the change of the row's
multiplier in ρ, and that caps its weight w at θw, where 1/(θw) = 1/w + δ.

With y the multiplier before the step, the row's entry of the right side q becomes

    θ(q + y − wρ) − y,     and its slacks move by     θ(M z + ρ) + (1 − θ)(q + y)/w.

ρ vanishes as the multiplier settles.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from linfreg.algebra import largest, middle
from linfreg.problem.matrices import scaled
from linfreg.tolerances import EQUALITY_WEIGHT
from linfreg_reference.contract.arrays import Indices, Vector
from linfreg_reference.contract.tolerances import EPS

from .program import Program

_HEAVY = 1e4  # times the median row


def heavy_rows(sizes: Vector, leeway: float = 1.0) -> "HeavyRows | None":
    """From the sizes of all data rows.

    If the level is known to be `leeway` times the light rows' errors, it takes a row that many
    times heavier to act as an equality.
    """
    filled = sizes[sizes > 0]
    if not filled.max(initial=0.0) > _HEAVY * filled.min(initial=np.inf):
        return None
    sizes = sizes / np.median(filled)
    return HeavyRows(sizes, _HEAVY * leeway) if sizes.max() > _HEAVY * leeway else None


def with_heavy_rows_lowered(
    program: Program, sizes: Vector, rise: float
) -> tuple[Program, Indices]:
    """Divides rows by up to `rise`, but not to below the median size, so the level falls by `rise`.

    The light rows still do not bind, but now they keep x near the data. It would otherwise grow
    until its rounding swamped the heavy rows. Also returns the keys of the rows that were divided
    by less: they are now overweighted, so a proof must leave their multipliers out.
    """
    usual, end, factors = np.median(sizes[sizes > 0]), len(sizes), np.ones(len(program.b))
    factors[:end] = np.clip(usual / np.maximum(sizes, usual), 1 / rise, 1)
    A = scaled(program.A, factors[: program.A.shape[0]])
    changed = replace(program, A=A, b=program.b * factors, factors=program.factors * factors)
    return changed, program.keys[:end][factors[:end] > 1 / rise]


class HeavyRows:
    """Their `places` among the data rows, and their `sizes` over the median row's."""

    def __init__(self, sizes: Vector, least: float) -> None:
        self.places, self.light = np.flatnonzero(sizes > least), np.flatnonzero(sizes <= least)
        self.sizes, self.residual = sizes[self.places], np.zeros(len(self.places))

    def cap(self, weights: Vector, binding: Vector) -> None:
        """Replaces each heavy row's weight w by θw, in place.

        1/δ is an equality's weight over the row's size squared, plus its `binding` weight. So the
        cap lifts if heavy rows conflict, and come to decide the fit themselves.
        """
        self._weights, others = weights[self.places], weights[self.light]
        self._cap = max(EQUALITY_WEIGHT * middle(others), 16 * others.max()) / self.sizes**2
        self._cap += binding
        self._theta = self._cap / (self._cap + self._weights)
        weights[self.places] *= self._theta

    def solve(self, solve: Any, q: Vector, y: Any, residual: Any) -> tuple[Vector, Vector, Vector]:
        """z, the move of all rows as their slacks see it, and the change of ρ."""
        q, pull, theta = q.copy(), q[self.places] + y, self._theta
        q[self.places] = theta * (pull - self._weights * residual) - y
        z, rows = solve(q)
        true = rows[self.places]
        rows[self.places] = theta * (true + residual) + pull / (self._cap + self._weights)
        return z, rows, true - rows[self.places]

    def stiffness(self, change: Vector) -> float:
        """Σ change²/δ, which the regularization adds to a direction's curvature."""
        return float(self._cap @ change**2)

    def leave(self, residual: Vector, z: Vector) -> None:
        """Sets ρ, less what is only the rounding of M z."""
        self.residual = residual * (np.abs(residual) > 4 * EPS * self.sizes * largest(z))
