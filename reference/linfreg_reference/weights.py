"""What the four algorithms share: resistances, the two kinds of move, and the set H."""

from dataclasses import dataclass

import numpy as np

from .contract.arrays import NO_INDICES, Indices, Vector
from .contract.parameters import Parameters
from .contract.steps import Kind


@dataclass(frozen=True)
class Solved:
    """What an algorithm knows after the ℓ2 solve."""

    w: Vector
    r: Vector
    r_bar: Vector
    u: Vector
    Psi: float
    cubes: float  # Σ r̄ |u|³


@dataclass(frozen=True)
class Move:
    kind: Kind
    w: Vector
    touched: Indices
    u_hat: Vector | None = None


def resistances(w: Vector, p: Parameters) -> Vector:
    return w + p.eps / len(w) * w.sum()


def primal(w: Vector, u_hat: Vector | None = None) -> Move:
    return Move("primal", w, NO_INDICES, u_hat)


def capped(change: Vector, p: Parameters) -> Vector:
    """ε·α·u within the cap. Under the paper's own parameters it is within ε/10."""
    return np.clip(change, -p.step_cap, p.step_cap)


def signed_primal_step(s: Solved, p: Parameters) -> Move:
    """Algorithms 10 and 11: a weight rises where u ≥ 0, and falls more slowly elsewhere."""
    alpha = np.where(s.u >= 0, p.alpha, p.alpha / (1 + 2 * p.eps))
    return primal(s.w * (1 + capped(p.eps * alpha * s.u, p)))


def width_step(s: Solved, rows: Indices, p: Parameters, gamma: Vector | float = 1.0) -> Move:
    w = s.w.copy()
    w[rows] = (1 + p.eps * gamma) * w[rows] + p.eps**2 * gamma / len(w) * s.w.sum()
    return Move("width", w, np.sort(rows))


def maximal_subset(S: Indices, r_bar: Vector, limit: float) -> Indices:
    """H ⊆ S with Σ r̄ ≤ limit, to which no row of S can be added. Rows are tried in order."""
    H, total = [], 0.0
    for e in S:
        if total + r_bar[e] <= limit:
            H.append(e)
            total += r_bar[e]
    return np.array(H, dtype=np.int64)
