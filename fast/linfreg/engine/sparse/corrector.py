"""The correction of multipliers on sparse rows, by the normal equations."""

from functools import cached_property
from typing import Any

import numpy as np

from linfreg_reference.contract.arrays import NO_INDICES, Vector
from linfreg_reference.contract.tolerances import EPS

from .gram import Grams, SparseGram

_REFINEMENTS = 8
_HARMLESS = 1e-10  # of the multipliers' norm


class SparseCorrector:
    """The z with Mᵀz = g that makes ‖z / preferences‖₂ least. It is spread over all rows."""

    rows = dependent = NO_INDICES

    def __init__(self, M: Any, preferences: Vector, grams: Grams) -> None:
        self._M, self._preferences, self._grams = M, preferences, grams
        # For each column, the most preferred row that has no other entry
        singles = np.flatnonzero(M.lengths == 1)
        singles = singles[np.argsort(preferences[singles], kind="stable")]
        self._own_rows = np.full(M.shape[1], -1)
        self._own_rows[M.indices[M.indptr[singles]]] = singles

    @cached_property
    def _gram(self) -> SparseGram | None:
        gram = self._grams(self._M)
        return gram if gram.factor(self._preferences**2, np.zeros(self._M.shape[1])) else None

    def _on_own_rows(self, g: Vector) -> Vector | None:
        """If each column has a row to itself, as in a flow, no factor may be needed."""
        if (rows := self._own_rows).min(initial=0) < 0:
            return None
        z = np.zeros(len(self._preferences))
        z[rows] = g / self._M.data[self._M.indptr[rows]]
        return z if np.abs(z[rows] / self._preferences[rows]).sum() <= _HARMLESS else None

    def solve(self, g: Vector) -> Vector:
        """The normal equations square the condition, so their solution is refined in turn."""
        if (z := self._on_own_rows(g)) is not None:
            return z
        z, left, size = np.zeros(len(self._preferences)), g, np.abs(g).sum()
        if self._gram is None:
            return z
        for _ in range(_REFINEMENTS):
            better = z + self._preferences**2 * self._gram.times(self._gram.solve(left))
            after = g - self._gram.transposed_times(better)
            if not np.abs(after).sum() < np.abs(left).sum() / 2:
                break
            z, left = better, after
            if np.abs(left).sum() < 64 * EPS * size:
                break
        return z
