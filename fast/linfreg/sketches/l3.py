"""Woodruff and Zhang's estimate of an ℓ3 norm.

With exponential draws E, the largest |v|³/E is distributed as ‖v‖₃³/E. Hashing v/E^(1/3) with
random signs into about n^(1/3) buckets keeps that largest entry in sight.
"""

import math

import numpy as np

from linfreg_reference.contract.arrays import Matrix, Vector
from linfreg_reference.contract.draws import Purpose, generator


def l3_shape(n: int, scale: float = 1.0) -> tuple[int, int]:
    """The copies that go into the median, and the buckets of each. `scale` is shared by the two."""
    log, root = math.log(n + 1), math.sqrt(scale)
    return 2 * math.ceil(root * (2 * log + 4)) + 1, math.ceil(root * 8 * n ** (1 / 3) * log)


class L3Sketch:
    def __init__(self, n: int, seed: int, step: int, scale: float = 1.0) -> None:
        rng, (copies, buckets) = generator(seed, Purpose.L3, step), l3_shape(n, scale)
        self.shape, self.rows = (copies, buckets), copies * buckets
        sign, bucket = np.divmod(rng.integers(2 * buckets, size=(copies, n)), buckets)
        self._places = bucket + buckets * np.arange(copies)[:, None]
        self._factors = (1 - 2 * sign) / np.cbrt(rng.standard_exponential((copies, n)))

    def times(self, v: Vector) -> Vector:
        return np.bincount(self._places.ravel(), (self._factors * v).ravel(), self.rows).astype(
            float
        )

    def matrix(self) -> Matrix:
        U = np.zeros((self.rows, self._places.shape[1]))
        U[self._places, np.arange(U.shape[1])] = self._factors
        return U

    @staticmethod
    def estimate(y: Matrix) -> float:
        """Σ|v|³ within a small constant factor, from the sketch of v with a copy in each row."""
        return float(np.median(np.abs(y).max(axis=1))) ** 3 * math.log(2)  # the median of E is ln 2
