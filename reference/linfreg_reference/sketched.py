"""Algorithm 3: Algorithm 11 with a fresh ±1 sketch of u in each primal step."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .contract.arrays import Matrix
from .contract.draws import Purpose, generator, sign_bits
from .contract.memory import require_memory
from .contract.parameters import Parameters
from .stable import stable_width_step
from .weights import Move, Solved, capped, primal


def draw_sketch(seed: int, i: int, b: int, columns: int) -> Matrix:
    """S⁽ⁱ⁾: each entry is +1/√b or −1/√b."""
    require_memory(2.0 * b * columns, (b, columns), "The sketch")
    (packed,) = sign_bits(generator(seed, Purpose.EMBEDDING, i), b, columns, block=b)
    bits = np.unpackbits(packed, axis=1, count=columns, bitorder="little")
    return np.array([-1, 1])[bits] / math.sqrt(b)


def move(
    s: Solved,
    p: Parameters,
    sketch: Callable[[], Matrix | None],
    estimates: tuple[float, float] | None,
) -> Move:
    """With `estimates` of Ψ and Σ r̄|u|³, the step is chosen as Algorithm 5 chooses it."""
    if estimates is None:
        narrow = s.cubes <= p.C3 * p.rho * s.Psi
    else:
        s = replace(s, Psi=estimates[0], cubes=estimates[1])
        narrow = s.cubes <= p.rho * s.Psi
    S = np.flatnonzero(np.abs(s.u) >= p.rho / (2 * p.C3))
    if narrow or len(S) == 0:  # only a wrong estimate leaves S empty
        return _primal_step(s, p, sketch())
    return stable_width_step(s, S, p)


def _primal_step(s: Solved, p: Parameters, S: Matrix | None) -> Move:
    root = np.sqrt(s.r_bar)
    u_hat = s.u if S is None else S.T @ (S @ (root * s.u)) / root
    x = capped(p.eps * p.alpha * u_hat, p)
    # The paper's vector α is α(1 + x) where û ≥ 0, and α/(1 − x) elsewhere.
    return primal(s.w * (1 + x * np.where(x >= 0, 1 + x, 1 / (1 - x))), u_hat)
