"""Solves with MᵀWM = D + GᵀWG by Woodbury's identity: a Cholesky factor of W⁻¹ + G D⁻¹ Gᵀ."""

from collections.abc import Callable
from typing import Any

import numpy as np

from linfreg.algebra import inner, largest, times
from linfreg.problem.matrices import accurate_times
from linfreg.tolerances import DIAGONAL_RANGE
from linfreg_reference.contract.arrays import Mask, Vector
from linfreg_reference.contract.tolerances import EPS

from .normal import Gram, Normal
from .program import Program

_ROW_ITERATIONS, _ROW_RESIDUAL = 6, 1e-6  # when the conjugate gradients of `ByRows` end
_FREE_COLUMN = 1e-9  # regularizes a column that has no bound, as a share of its weight in the rows


class ByRows(Normal):
    """Solves MᵀWM z = Mᵀq with one unknown for each row that has several entries.

    Those rows are G, and must be few. The rows with one entry add up to a diagonal D.
    """

    drifts = True

    def __init__(self, program: Program, is_single: Mask, gram_of: Callable[[Any], Gram]) -> None:
        super().__init__(program)
        self._general, single = np.flatnonzero(~is_single), np.flatnonzero(is_single)
        self._G = program.A[self._general]
        self._transposed = self._G.T
        self._singles = np.append(single, np.arange(program.A.shape[0], len(program.b)))
        S = program.A[single]
        columns, values = (S.indices, S.data) if len(single) else (single, np.empty(0))
        self._columns = np.append(columns, program.bound_columns)
        self._values = np.append(values, program.bound_signs)
        self._free = np.setdiff1d(np.arange(program.A.shape[1]), self._columns)
        self.gram = gram_of(self._transposed)
        self.correctors = self.gram.correctors

    def _summed(self, values: Vector) -> Vector:
        return np.bincount(self._columns, values, self._G.shape[1]).astype(float, copy=False)

    def factor(self, weights: Vector) -> bool:
        self._weights = weights[self._general]
        terms = weights[self._singles] * self._values**2
        self._diagonal = self._summed(terms) + self.proximal
        if len(self._free):
            squares = self._G[:, self._free] ** 2  # only dense rows leave a column free
            self._diagonal[self._free] = _FREE_COLUMN * times(squares.T, self._weights) + EPS**4
        # A narrow box has a huge weight, which harms no digit. So the rows set the range.
        top = largest(terms[: len(terms) - len(self.program.bound_signs)]) or self._diagonal.max()
        np.maximum(self._diagonal, DIAGONAL_RANGE * top, out=self._diagonal)
        return self.gram.factor(1 / self._diagonal, 1 / self._weights)

    def sharpen(self) -> bool:
        return self.gram.sharpen()

    def solve(self, q: Vector) -> tuple[Vector, Vector]:
        return self._solved(self._summed(q[self._singles] * self._values), q[self._general])

    def solve_balanced(self, q: Vector) -> tuple[Vector, Vector]:
        sums = self._summed(q[self._singles] * self._values)
        sums = accurate_times(self._transposed, q[self._general], -sums)
        return self._solved(sums, np.zeros(len(self._general)))

    def _solved(self, sums: Vector, aim: Vector) -> tuple[Vector, Vector]:
        """For the right side sums + Gᵀ aim.

        Preconditioned conjugate gradients solve (W⁻¹ + G D⁻¹ Gᵀ) force = G D⁻¹ sums − W⁻¹ aim, and
        keep z = D⁻¹(sums − Gᵀ force). They win back what the factor loses where D is very uneven.
        """
        z = sums / self._diagonal
        force, direction, first, last = np.zeros(len(aim)), np.zeros(len(aim)), 0.0, np.inf
        for _ in range(_ROW_ITERATIONS):
            residual = times(self._G, z) - (aim + force) / self._weights
            if first and largest(residual) <= _ROW_RESIDUAL * first:
                break
            first, preconditioned = first or largest(residual), self.gram.solve(residual)
            if not 0 < (size := inner(residual, preconditioned)) < 4 * last:
                break  # they diverge
            direction, last = preconditioned + size / last * direction, size
            pushed = times(self._transposed, direction)
            moved = pushed / self._diagonal
            curvature = inner(pushed, moved) + inner(direction, direction / self._weights)
            if not curvature > 0:  # it can underflow in a run that diverges
                break
            length = size / curvature
            force, z = force + length * direction, z - length * moved
        rows = np.empty(len(self.program.b))
        rows[self._general] = (aim + force) / self._weights
        rows[self._singles] = self._values * z[self._columns]
        return z, rows
