"""Algorithm 11: weights that can fall, and a width step that touches few rows."""

import math

import numpy as np

from .contract.arrays import Indices
from .contract.parameters import Parameters
from .weights import Move, Solved, maximal_subset, signed_primal_step, width_step


def move(s: Solved, p: Parameters) -> Move:
    if s.cubes <= 2 * p.rho * s.Psi:
        return signed_primal_step(s, p)
    return stable_width_step(s, np.flatnonzero(np.abs(s.u) >= p.rho), p)


def stable_width_step(s: Solved, S: Indices, p: Parameters) -> Move:
    H = maximal_subset(S, s.r_bar, s.Psi / p.tau)
    if len(H) < len(S):
        e_bar = np.setdiff1d(S, H)[0]
        return width_step(s, np.append(H, e_bar), p)
    return width_step(s, _heavy_bucket(s, H, p), p)


def _heavy_bucket(s: Solved, H: Indices, p: Parameters) -> Indices:
    """H_ζ*: the first bucket ζ ≤ |u| < 2ζ, from ζ = ρ on, that holds its share of Σ r̄|u|³."""
    n = len(s.u) // 2
    enough = p.rho * s.Psi / max(math.log2(n / (p.eps * p.rho)), 1)
    doublings = np.floor(np.log2(np.abs(s.u[H]) / p.rho))
    cubes = {}
    for c in np.unique(doublings):
        H_zeta = H[doublings == c]
        cubes[c] = np.sum(s.r_bar[H_zeta] * np.abs(s.u[H_zeta]) ** 3)
        if c >= 0 and cubes[c] >= enough:
            return H_zeta
    # In Algorithm 3, S starts below ρ, so there may be no ζ*. The step must not be empty.
    return H[doublings == max(cubes, key=lambda c: cubes[c])]
