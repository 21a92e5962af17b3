"""ℓ2 heavy hitters: a count sketch whose buckets spell the index of their largest entry."""

import math

import numpy as np

from linfreg_reference.contract.arrays import Indices, Matrix, Vector
from linfreg_reference.contract.draws import Purpose, generator


def heavy_hitter_shape(n: int, share: float, failure: float) -> tuple[int, int, int]:
    """Copies, counters in a bucket, and buckets."""
    most = n if share**2 * n < 1 else math.ceil(share**-2)  # heavy entries
    copies = 2 * math.ceil(math.log(most / failure) / 2) + 1
    return copies, 1 + max(n - 1, 1).bit_length(), 8 * most


class HeavyHitters:
    """Lists each i with |vᵢ| ≥ share·‖v‖₂, except with probability `failure`."""

    def __init__(self, n: int, share: float, failure: float, seed: int, step: int) -> None:
        self._n, self.shape = n, heavy_hitter_shape(n, share, failure)
        copies, _, buckets = self.shape
        rng = generator(seed, Purpose.HEAVY_HITTERS, step)
        self._bucket = rng.integers(buckets, size=(copies, n))
        self._sign = 2.0 * rng.integers(2, size=(copies, n)) - 1

    def sketch(self, v: Vector) -> Matrix:
        """Each bucket's signed sum, then that sum over the indices with each bit set."""
        _, counters, buckets = self.shape
        masks = [1, *(np.arange(self._n) >> bit & 1 for bit in range(counters - 1))]
        return np.array([
            [np.bincount(bucket, signed * mask, buckets) for mask in masks]
            for bucket, signed in zip(self._bucket, self._sign * v, strict=True)
        ])  # fmt: skip

    def decode(self, y: Matrix) -> Indices:
        """At most 4/share² indices. It reads the buckets, and never runs through the n entries."""
        copies, counters, buckets = self.shape
        totals, with_bit = y[:, 0], y[:, 1:]
        is_set = np.abs(with_bit) > np.abs(totals[:, None] - with_bit)
        spelled = np.minimum((is_set << np.arange(counters - 1)[:, None]).sum(axis=1), self._n - 1)
        copy = np.arange(copies)[:, None]
        plausible = (self._bucket[copy, spelled] == np.arange(buckets)) & (totals != 0)
        found = np.unique(spelled[plausible])
        sizes = np.abs(
            np.median(self._sign[:, found] * totals[copy, self._bucket[:, found]], axis=0)
        )
        return np.sort(found[np.argsort(-sizes)[: buckets // 2]])
