"""The correction of multipliers on sparse rows, by the normal equations."""

from typing import Any

import numpy as np

from linfreg_reference.contract.arrays import NO_INDICES, Vector
from linfreg_reference.contract.tolerances import EPS

from .gram import Grams

_REFINEMENTS = 8


class SparseCorrector:
    """The z with Mᵀz = g that makes ‖z / preferences‖₂ least. It is spread over all rows."""

    rows = dependent = NO_INDICES

    def __init__(self, M: Any, preferences: Vector, grams: Grams) -> None:
        self._weights = preferences**2
        self._gram = grams(M) if M.shape[1] else None
        if self._gram is not None and not self._gram.factor(self._weights, np.zeros(M.shape[1])):
            self._gram = None

    def solve(self, g: Vector) -> Vector:
        """The normal equations square the condition, so their solution is refined in turn."""
        z, left, size = np.zeros(len(self._weights)), g, np.abs(g).sum()
        if self._gram is None:
            return z
        for _ in range(_REFINEMENTS):
            better = z + self._weights * self._gram.times(self._gram.solve(left))
            after = g - self._gram.transposed_times(better)
            if not np.abs(after).sum() < np.abs(left).sum() / 2:
                break
            z, left = better, after
            if np.abs(left).sum() < 64 * EPS * size:
                break
        return z
