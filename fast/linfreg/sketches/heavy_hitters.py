"""ℓ2 heavy hitters: a count sketch whose buckets spell the index of their largest entry."""

import math

import numpy as np
import scipy.sparse

from linfreg_reference.contract.arrays import Indices, Matrix, Vector
from linfreg_reference.contract.draws import Purpose, generator


def heavy_hitter_shape(
    n: int, share: float, failure: float, scale: float = 1.0
) -> tuple[int, int, int]:
    """Copies, counters in a bucket, and buckets. `scale` is shared by the first and the last."""
    most = n if share**2 * n < 1 else math.ceil(share**-2)  # heavy entries
    copies = 2 * math.ceil(math.sqrt(scale) * math.log(most / failure) / 2) + 1
    return copies, 1 + max(n - 1, 1).bit_length(), max(2, math.ceil(math.sqrt(scale) * 8 * most))


class HeavyHitters:
    """Lists each i with |vᵢ| ≥ share·‖v‖₂, except with probability `failure`.

    A bucket has its signed sum, then that sum over the indices with each bit set. Counters that no
    index reaches are not rows of the sketch.
    """

    def __init__(
        self, n: int, share: float, failure: float, seed: int, step: int, scale: float = 1.0
    ) -> None:
        self._n, self.share, self.shape = n, share, heavy_hitter_shape(n, share, failure, scale)
        copies, counters, buckets = self.shape
        rng = generator(seed, Purpose.HEAVY_HITTERS, step)
        self._bucket = rng.integers(buckets, size=(copies, n))
        self._sign = 2.0 * rng.integers(2, size=(copies, n)) - 1
        counted = (2 * np.arange(n) + 1) >> np.arange(counters)[:, None] & 1
        counter, index = np.nonzero(counted)
        places = (np.arange(copies)[:, None] * counters + counter) * buckets + self._bucket[
            :, index
        ]
        self._used, rows = np.unique(places.ravel(), return_inverse=True)
        self.rows = len(self._used)
        entries = self._sign[:, index].ravel(), (rows, np.tile(index, copies))
        self._sparse = scipy.sparse.csr_array(entries, (self.rows, n))

    def times(self, v: Vector) -> Vector:
        return self._sparse @ v

    def matrix(self) -> Matrix:
        return self._sparse.toarray()

    def decode(self, sketched: Vector) -> Indices:
        """At most 4/share² indices. It reads the buckets, and never runs through the n entries."""
        copies, counters, buckets = self.shape
        y = np.zeros(self.shape)
        y.ravel()[self._used] = sketched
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
