"""The state of a run and the record of one step. This is the glossary of the paper's symbols.

Algorithm 1 has one weight for each of the n rows. The others run on [C; −C] and [d; −d], so their
vectors have 2n entries. Residuals are in units of `scale`, which stands for OPT.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from .arrays import Indices, Vector

Kind = Literal["primal", "width"]

# When Φ passes this, w and r̄ are divided by Φ, and `log_unit` keeps account.
LARGEST_PHI = 1e60
# No weight falls below this share of Φ. Far less would already be lost in r.
SMALLEST_SHARE = 1e-200


@dataclass(frozen=True, eq=False)
class State:
    """Where a run stands before a solve."""

    i: int  # primal steps so far
    k: int  # width steps so far
    w: Vector  # the weights
    r_bar: Vector  # r̄: the lazy copy of r that the solve uses
    log_unit: float = 0.0  # the true w and r̄ are these times exp(log_unit)
    memory: Any = None  # of the lazy rule; None starts it afresh


@dataclass(frozen=True, eq=False, kw_only=True)
class Step:
    """One solve and the move that followed. All but `after` are as they were at the solve."""

    kind: Kind
    i: int
    k: int
    w: Vector
    r: Vector  # w + ε·mean(w)
    r_bar: Vector
    log_unit: float
    scale: float  # OPT if it was given, and otherwise the best lower bound so far
    Delta: Vector  # Δ: the x that makes Σ r̄ (Cx − d)² least
    u: Vector  # (CΔ − d) / scale
    u_hat: Vector | None  # û: the sketched u, on a primal step of "sketched"
    Phi: float  # Φ = Σ w
    Psi: float  # Ψ = Σ r̄ u²
    estimates: tuple[float, float] | None  # of Ψ and Σ r̄ |u|³, where Algorithm 5 used them
    touched: Indices  # the rows whose weight a width step raised
    refreshed: Indices  # the rows where r̄ was then set to r
    after: State
    events: tuple[str, ...] = ()  # of the inverse: resets, partial_resets, refactorizations
    # The shapes (a, b, c) of a fast step's matrix products. The first has the set-up's too.
    products: tuple[tuple[int, int, int], ...] = ()

    @property
    def log_Phi(self) -> float:
        return math.log(self.Phi) + self.log_unit


OnStep = Callable[[Step], object]
