"""Woodruff and Zhang's estimate of an ℓ3 norm.

With exponential draws E, the largest |v|³/E is distributed as ‖v‖₃³/E. Hashing v/E^(1/3) with
random signs into about n^(1/3) buckets keeps that largest entry in sight.
"""

import math

import numpy as np

from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.draws import Purpose, generator


def l3_shape(n: int) -> tuple[int, int]:
    """The copies that go into the median, and the buckets of each."""
    log = math.log(n + 1)
    return 2 * math.ceil(2 * log + 4) + 1, math.ceil(8 * n ** (1 / 3) * log)


def estimate_cubes(v: Vector, seed: int, step: int) -> float:
    """Σ|v|³, within a small constant factor."""
    rng, (copies, buckets) = generator(seed, Purpose.L3, step), l3_shape(len(v))
    peaks = []
    for _ in range(copies):
        signed = rng.integers(2 * buckets, size=len(v))
        sums = np.bincount(signed, v / np.cbrt(rng.standard_exponential(len(v))), 2 * buckets)
        peaks.append(np.abs(sums[:buckets] - sums[buckets:]).max())
    return float(np.median(peaks)) ** 3 * math.log(2)  # the median of E is ln 2
