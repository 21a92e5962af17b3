"""Implicit inverse maintenance: a sum of columns of M⁻¹, whose terms are never formed."""

import numpy as np

from linfreg_reference.contract.arrays import Vector

from .one_level import OneLevel


class ImplicitSum:
    """The sum of the last column of M⁻¹, over the times that `add` was called.

    It is held as u₀ + N u₁, so a term costs only its coefficients in the stored N.
    """

    def __init__(self, inverse: OneLevel) -> None:
        self._inverse, self.terms = inverse, 0
        self._u0, self._u1 = np.zeros((2, inverse.system.size))
        inverse.before_reset = self._settle

    def add(self) -> None:
        last = np.array([len(self._u1) - 1])
        np.add.at(self._u1, *self._inverse.in_stored_columns(last, np.ones(1)))
        self.terms += 1

    def _settle(self) -> None:
        used = np.flatnonzero(self._u1)
        if used.size:
            self._u0 += self._inverse.snapshot.combine(None, used, self._u1[used, None])[:, 0]
            self._u1[used] = 0

    def total(self) -> Vector:
        self._settle()
        return self._u0.copy()
