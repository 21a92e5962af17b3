"""Solves with MᵀWM that never form the heavy rows' part of it, which would swamp the rest.

With L the rows that are summed and H those that are kept apart, MᵀWM z = Mᵀq is

    [ LᵀW L    Hᵀ  ] [ z ]   [  Lᵀq  ]
    [   H    −W⁻¹  ] [ f ] = [ W⁻¹ q ].

A weight that runs away is only a 0 on this diagonal. The matrix is indefinite, so it is factored by
SuperLU with row pivoting, at several times the cost of a Cholesky factor.
"""

from collections import Counter
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from linfreg.engine.normal import Normal
from linfreg.engine.program import Program
from linfreg.problem.matrices import row_sizes, scaled, stacked
from linfreg.tolerances import RIDGE
from linfreg_reference.contract.arrays import Indices, Mask, Vector

from .gram import long_rows

_REFINEMENTS = 2
# The weight of B v = b against ‖v‖². It is finite, so that rows which are dependent but for
# rounding do not conflict.
_MUST_HOLD = 1e26


class AugmentedSystem:
    def __init__(self, M: Any, is_apart: Mask) -> None:
        self._M, self._is_apart, self._L, self._H = M, is_apart, M[~is_apart], M[is_apart]

    def factor(self, weights: Vector) -> bool:
        self._weights = apart = weights[self._is_apart]
        N = self._L.T @ scaled(self._L, weights[~self._is_apart])
        diagonal = N.diagonal()
        # Columns are only scaled down, so that pivoting prefers the rows of H, which must hold.
        columns = 1 / np.sqrt(np.maximum(diagonal, 1.0))
        H = scaled(self._H, None, columns)
        rows = 1 / np.maximum(row_sizes(H), 1 / np.sqrt(apart))
        H, self._units = scaled(H, rows), np.append(columns, rows)
        if not np.isfinite(self._units).all():
            return False
        N = scaled(N.tocsr(), columns, columns) + scipy.sparse.diags(
            RIDGE * np.maximum(diagonal * columns**2, RIDGE)
        )
        corner = scipy.sparse.diags(-(rows**2) / apart)
        self._matrix = scipy.sparse.bmat([[N, H.T], [H, corner]], "csc")
        try:
            self._lu = splu(self._matrix)
        except (RuntimeError, MemoryError):
            return False
        return True

    def solve(self, q: Vector) -> tuple[Vector, Vector]:
        """z and M z. For a row of H it gives (q + f)/w, which is H z in exact arithmetic."""
        aims, width = q[self._is_apart], self._M.shape[1]
        right = np.append(self._L.T @ q[~self._is_apart], aims / self._weights)
        found = self._lu.solve(right := self._units * right)
        for _ in range(_REFINEMENTS):
            found += self._lu.solve(right - self._matrix @ found)
        z, force = np.split(self._units * found, [width])
        rows = self._M @ z
        rows[self._is_apart] = (aims + force) / self._weights
        return z, rows


def shortest_solution(B: Any, b: Vector) -> Vector | None:
    """The shortest v that best meets B v = b."""
    width = B.shape[1]
    M = stacked([scipy.sparse.csr_array(scipy.sparse.identity(width)), B])
    weights = np.append(np.ones(width), np.full(len(b), _MUST_HOLD))
    system = AugmentedSystem(M, np.arange(len(weights)) >= width)
    return (
        system.solve(weights * np.append(np.zeros(width), b))[0] if system.factor(weights) else None
    )


class Augmented(Normal):
    """It keeps apart the constraints, the `heavy` data rows, and any that would fill LᵀWL."""

    drifts = True

    def __init__(self, program: Program, heavy: Indices, counts: Counter[str]) -> None:
        super().__init__(program)
        p, ends = program, np.arange(len(program.bound_signs) + 1)
        shape = len(ends) - 1, p.A.shape[1]
        bounds = scipy.sparse.csr_array((p.bound_signs, p.bound_columns, ends), shape)
        is_apart = np.zeros(len(p.b), dtype=bool)
        is_apart[p.data_end : p.A.shape[0]] = is_apart[heavy] = True
        is_apart[long_rows(p.A)] = True
        self._system, self._counts = AugmentedSystem(stacked([p.A, bounds]), is_apart), counts

    def factor(self, weights: Vector) -> bool:
        self._counts["augmented_lu"] += 1
        return self._system.factor(weights)

    def solve(self, q: Vector) -> tuple[Vector, Vector]:
        return self._system.solve(q)
