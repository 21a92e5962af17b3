"""Algorithm 1: monotone weights with width reduction."""

import numpy as np

from .contract.parameters import Parameters
from .weights import Move, Solved, primal, width_step


def move(s: Solved, p: Parameters) -> Move:
    if np.abs(s.u).max() <= p.tau:
        return primal(s.w * (1 + p.eps * p.alpha * np.abs(s.u)))
    return width_step(s, np.flatnonzero(np.abs(s.u) >= p.tau), p)
