"""The state of a run and the record of one step.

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
    """Where a run stands before a solve.

    Attributes:
        i: Primal steps so far.
        k: Width steps so far.
        w: The weights.
        r_bar: r̄: the lazy copy of r that the solve uses.
        log_unit: The true w and r̄ are these times exp(log_unit).
        memory: Of the lazy rule; None starts it afresh.
    """

    i: int
    k: int
    w: Vector
    r_bar: Vector
    log_unit: float = 0.0
    memory: Any = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Step:
    """One solve and the move that followed. All but `after` are as they were at the solve.

    Attributes:
        kind: "primal" or "width".
        i: Primal steps so far.
        k: Width steps so far.
        w: The weights.
        r: w + ε·mean(w).
        r_bar: The lazy copy of r that the solve used.
        log_unit: As in `State`.
        scale: OPT if it was given, and otherwise the best lower bound so far.
        Delta: Δ: the x that makes Σ r̄ (Cx − d)² least.
        u: (CΔ − d) / scale.
        u_hat: û: the sketched u, on a primal step of "sketched".
        Phi: Φ = Σ w.
        Psi: Ψ = Σ r̄ u².
        estimates: Those of Ψ and Σ r̄ |u|³, where Algorithm 5 used them.
        touched: The rows whose weight a width step raised.
        refreshed: The rows where r̄ was then set to r.
        after: The state that the next step starts from.
        events: Those of the inverse: resets, partial_resets, refactorizations.
        products: The shapes (a, b, c) of a fast step's matrix products. The first has the set-up's
            too.
    """

    kind: Kind
    i: int
    k: int
    w: Vector
    r: Vector
    r_bar: Vector
    log_unit: float
    scale: float
    Delta: Vector
    u: Vector
    u_hat: Vector | None
    Phi: float
    Psi: float
    estimates: tuple[float, float] | None
    touched: Indices
    refreshed: Indices
    after: State
    events: tuple[str, ...] = ()
    products: tuple[tuple[int, int, int], ...] = ()

    @property
    def log_Phi(self) -> float:
        """ln Φ of the true weights, which does not overflow."""
        return math.log(self.Phi) + self.log_unit


OnStep = Callable[[Step], object]
