"""The lazy rules, which pick the rows where r̄ is set to r.

A rule watches ln r, or ln(r/Φ) with `relative`. It returns its new memory and changes none, so
that any step can be replayed.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from .contract.arrays import Indices, Mask, Vector
from .contract.parameters import Parameters


@dataclass(frozen=True)
class Memory:
    time: int  # calls of the rule so far
    past: dict[int, Vector]  # for each ℓ, ln r when the time was last a multiple of 2^ℓ
    last_width: Indices  # LastWidth: when a width step last touched each row
    bucket_sizes: dict[int, int] = field(default_factory=dict)  # |B_j| so far
    windows: dict[tuple[int, int], Vector] = field(default_factory=dict)  # Σ |r′/r − 1| by j, ℓ


def log_n(rows: int) -> int:
    return max(math.ceil(math.log2(rows)), 1)


def fresh_memory(log_r: Vector) -> Memory:
    rows = len(log_r)
    return Memory(0, dict.fromkeys(range(log_n(rows)), log_r), np.zeros(rows, dtype=np.int64))


def after_width_step(memory: Memory, touched: Indices, time: int) -> Memory:
    last_width = memory.last_width.copy()
    last_width[touched] = time
    return replace(memory, last_width=last_width)


def off_by_delta(r: Vector, r_bar: Vector, p: Parameters) -> Mask:
    """The plain threshold rule."""
    return np.abs(np.log(r / r_bar)) > p.delta


def select_vector(log_r: Vector, memory: Memory, p: Parameters) -> tuple[Mask, Memory]:
    """Algorithm 2: every 2^ℓ calls, refresh the rows that moved in the last 2^ℓ."""
    i, levels, past = memory.time + 1, log_n(len(log_r)), dict(memory.past)
    S = np.full(len(log_r), i % 2**levels == 0)
    for ell in range(levels):
        if i % 2**ell == 0:
            moved = np.abs(log_r - past[ell]) >= p.threshold_scale * p.delta / (2 * levels)
            S |= moved & (memory.last_width <= i - 2**ell)
            past[ell] = log_r
    return S, replace(memory, time=i, past=past)


def select_vector_l3(log_r: Vector, memory: Memory, p: Parameters) -> tuple[Mask, Memory]:
    """Algorithm 4: steps of like size share a bucket B_j, with its own dyadic schedule."""
    change = np.abs(np.expm1(log_r - memory.past[0]))
    log_T, j = log_n(p.T), 0
    while j < log_T and np.sum(change**3) <= p.zeta / 2 ** (j + 1):
        j += 1
    k, windows = memory.bucket_sizes.get(j, 0) + 1, dict(memory.windows)
    chosen = np.zeros(len(log_r), dtype=bool)
    for ell in range(log_T + 1):
        windows[j, ell] = windows.get((j, ell), 0) + change
        if k % 2**ell == 0:
            chosen |= windows.pop((j, ell)) >= p.threshold_scale * p.delta / (
                10 * log_n(len(log_r)) ** 2
            )
    sizes = memory.bucket_sizes | {j: k}
    return chosen, Memory(memory.time + 1, {0: log_r}, memory.last_width, sizes, windows)


SCHEDULED_RULES = {"l2": select_vector, "l3": select_vector_l3}
