"""Algorithms 6 to 9: all that Algorithm 5 may know of the residual.

The paper stacks every sketch of the run into a block matrix (formulas.py), which fits no memory.
Here a sketch is drawn when it is needed, and applied to one column of the shared inverse.
"""

import math

import numpy as np

from linfreg.algebra import inner
from linfreg.sketches.heavy_hitters import HeavyHitters, heavy_hitter_shape
from linfreg.sketches.l3 import estimate_cubes, l3_shape
from linfreg.sketches.signs import SignSketch, estimate_squares, jl_rows
from linfreg_reference.contract.arrays import Indices, Vector
from linfreg_reference.contract.parameters import Parameters

from .solution import MaintainedSolution


class _Structure:
    def __init__(self, solution: MaintainedSolution, p: Parameters, seed: int) -> None:
        self._solution, self._p, self._seed = solution, p, seed
        self.sketches = 0

    def _u(self, scale: float) -> Vector:
        half = self._solution.residual() / scale
        return np.concatenate([half, -half])

    def _worth_sketching(self, rows: int, length: int) -> bool:
        worth = self._p.force_sketches or rows < length
        self.sketches += worth
        return worth


def _failure(length: int) -> float:
    """The chance that one sketch may fail."""
    return max(length, 1000) ** -2.0


class DSInv(_Structure):
    """Algorithm 6."""

    def query(self, r_bar: Vector, scale: float, S: SignSketch | None) -> Vector:
        """S R̄^½ u."""
        v = np.sqrt(r_bar) * self._u(scale)
        self.sketches += S is not None
        return v if S is None else S.times(v)


class DSNorm(_Structure):
    """Algorithm 7."""

    def query(self, r_bar: Vector, scale: float, step: int) -> tuple[float, float]:
        """Ψ within 1 ± ε, and Σ r̄|u|³ within a constant factor."""
        u = self._u(scale)
        rows = jl_rows(self._p.eps, _failure(len(u)))
        if self._worth_sketching(rows, len(u)):
            Psi = estimate_squares(np.sqrt(r_bar) * u, rows, self._seed, step)
        else:
            Psi = inner(r_bar, u * u)
        if self._worth_sketching(math.prod(l3_shape(len(u))), len(u)):
            return Psi, estimate_cubes(np.cbrt(r_bar) * u, self._seed, step)
        return Psi, inner(r_bar, u * u * np.abs(u))


class DSImplicitInv(_Structure):
    """Algorithm 8."""

    def update(self) -> None:
        """x ← x + Δ, without forming Δ. `MaintainedSolution.sums` is the query."""
        self._solution.sum.add()


class DSHeavyHitters(_Structure):
    """Algorithm 9."""

    def query(
        self, r_bar: Vector, scale: float, step: int, level: float, Psi: float
    ) -> tuple[Indices, Vector]:
        """A list L that holds every row with |u| ≥ level, and u on L."""
        length, n = len(r_bar), len(r_bar) // 2
        # The paper's ε_heavy, from r̄ and Ψ themselves: its bounds on them need OPT ≤ scale.
        share = min(level * math.sqrt(r_bar.min() * (1 - self._p.eps) / Psi), 1.0)
        if not self._worth_sketching(
            math.prod(heavy_hitter_shape(length, share, _failure(length))), length
        ):
            return np.arange(length), self._u(scale)
        hitters = HeavyHitters(length, share, _failure(length), self._seed, step)
        L = hitters.decode(hitters.sketch(np.sqrt(r_bar) * self._u(scale)))
        return L, np.where(n > L, 1, -1) * self._solution.residual_at(L % n) / scale
