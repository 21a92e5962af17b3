"""Algorithm 10: weights that can fall, and a width step that may touch many rows."""

import numpy as np

from .contract.parameters import Parameters
from .weights import Move, Solved, maximal_subset, signed_primal_step, width_step


def move(s: Solved, p: Parameters) -> Move:
    if s.cubes <= 2 * p.rho * s.Psi:
        return signed_primal_step(s, p)
    S = np.flatnonzero(np.abs(s.u) >= p.rho)
    H = maximal_subset(S, s.r_bar, s.Psi / p.tau)
    if len(H) == len(S):
        return width_step(s, H, p)
    e_bar = np.setdiff1d(S, H)[0]
    gamma = min(1.0, s.Psi / (p.tau * s.r_bar[e_bar]))
    return width_step(s, np.append(H, e_bar), p, np.append(np.ones(len(H)), gamma))
