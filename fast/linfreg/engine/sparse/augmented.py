"""Solves with MᵀWM that never form the heavy rows' part of it, which would swamp the rest.

With L the rows that are summed and H those that are kept apart, MᵀWM z = Mᵀq is

    [ LᵀW L    Hᵀ  ] [ z ]   [  Lᵀq  ]
    [   H    −W⁻¹  ] [ f ] = [ W⁻¹ q ].

A weight that runs away is only a 0 on this diagonal. The matrix is indefinite, so it is factored
with row pivoting, at several times the cost of a Cholesky factor: by LAPACK if it can be ordered
into a narrow band, and else by SuperLU.
"""

from collections import Counter
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from linfreg.engine.normal import Normal
from linfreg.engine.program import Program
from linfreg.problem.csr import Csr
from linfreg.problem.matrices import accurate_times, row_sizes, scaled, stacked
from linfreg.tolerances import RIDGE
from linfreg_reference.contract.arrays import Indices, Mask, Vector

from .factors import Symmetric
from .gram import long_rows
from .pattern import Pattern

_REFINEMENTS = 2
_WIDEST_BAND = 64  # beyond which SuperLU is the faster
# The weight of B v = b against ‖v‖². It is finite, so that rows which are dependent but for
# rounding do not conflict.
_MUST_HOLD = 1e26

Solve = Callable[[Vector], Vector]


class _PivotedLU:
    """Factors any values on one symmetric pattern, and returns how to solve, if it could."""

    def __init__(self, whole: Symmetric) -> None:
        self._order, width = whole.narrowing_order()
        self._place, self._half = np.argsort(self._order), width - 1
        # LAPACK's layout has room above the band for what the pivoting fills in.
        rows = self._place.repeat(np.diff(whole.matrix.indptr))
        columns = self._place[whole.matrix.indices]
        self._slots = columns * (3 * self._half + 1) + 2 * self._half + rows - columns

    def __call__(self, matrix: Csr) -> Solve | None:
        if (half := self._half) > _WIDEST_BAND:
            try:
                return splu(matrix.tocsr().T).solve
            except (RuntimeError, MemoryError):
                return None
        band = np.zeros((len(self._order), 3 * half + 1))
        band.ravel()[self._slots] = matrix.data
        lu, swaps, singular = lapack.dgbtrf(band.T, half, half, overwrite_ab=1)

        def solve(v: Vector) -> Vector:
            return lapack.dgbtrs(lu, half, half, v[self._order], swaps)[0][self._place]

        return None if singular else solve


class AugmentedSystem:
    """The pattern is analysed once. Its entries are those of LᵀL, of H and of the corner."""

    def __init__(self, M: Csr, is_apart: Mask) -> None:
        self._M, self._apart, self._summed = M, np.flatnonzero(is_apart), np.flatnonzero(~is_apart)
        self._L, self._H = L, H = M[self._summed], M[self._apart]
        self._pattern = Pattern(L, factored=False)
        self._packed = self._pattern.runs.packed(L)
        rows, columns = self._entries = self._pattern.entries
        forces = M.shape[1] + np.arange(H.shape[0])
        self._whole = Symmetric(
            M.shape[1] + H.shape[0],
            np.concatenate([rows, forces.repeat(H.lengths), forces]),
            np.concatenate([columns, H.indices, forces]),
        )
        self._factored = _PivotedLU(self._whole)

    def factor(self, weights: Vector, proximal: float = 0.0) -> bool:
        self._weights = apart = weights[self._apart]
        N = self._pattern.values(self._L, self._packed, weights[self._summed])
        N[self._pattern.diagonal] += proximal
        diagonal = N[self._pattern.diagonal]
        # Columns are only scaled down, so that pivoting prefers the rows of H, which must hold.
        columns = 1 / np.sqrt(np.maximum(diagonal, 1.0))
        H = scaled(self._H, None, columns)
        rows = 1 / np.maximum(row_sizes(H), 1 / np.sqrt(apart))
        self._units = np.concatenate([columns, rows])
        if not np.isfinite(self._units).all():
            return False
        N = N * columns[self._entries[0]] * columns[self._entries[1]]
        N[self._pattern.diagonal] += RIDGE * np.maximum(diagonal * columns**2, RIDGE)
        values = np.concatenate([N, scaled(H, rows).data, -(rows**2) / apart])
        self._matrix, self._solve = self._whole.holding(values), None  # two factors may not fit
        self._solve = self._factored(self._matrix)
        return self._solve is not None

    def solve(self, q: Vector) -> tuple[Vector, Vector]:
        """z and M z. For a row of H it gives (q + f)/w, which is H z in exact arithmetic."""
        return self._solved(self._L.T @ q[self._summed], q[self._apart])

    def solve_balanced(self, q: Vector) -> tuple[Vector, Vector]:
        """With all of Mᵀq on the right, summed accurately, f is a small change of the multipliers.

        Otherwise f is as large as they are, and its rounding would move z wherever W is light.
        """
        return self._solved(accurate_times(self._M.T, q), np.zeros(len(self._apart)))

    def _solved(self, sums: Vector, aims: Vector) -> tuple[Vector, Vector]:
        assert self._solve is not None
        right, width = self._units * np.concatenate([sums, aims / self._weights]), len(sums)
        found = self._solve(right)
        for _ in range(_REFINEMENTS):
            found -= self._solve(accurate_times(self._matrix, found, right))
        found *= self._units
        rows = self._M @ found[:width]
        rows[self._apart] = (aims + found[width:]) / self._weights
        return found[:width], rows


def shortest_solution(B: Csr, b: Vector) -> Vector | None:
    """The shortest v that best meets B v = b."""
    width = B.shape[1]
    M = stacked([Csr.of_single_entries(np.ones(width), np.arange(width), width), B])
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
        p = program
        bounds = Csr.of_single_entries(p.bound_signs, p.bound_columns, p.A.shape[1])
        is_apart = np.zeros(len(p.b), dtype=bool)
        is_apart[p.data_end : p.A.shape[0]] = is_apart[heavy] = True
        is_apart[long_rows(p.A)] = True
        self._system, self._counts = AugmentedSystem(stacked([p.A, bounds]), is_apart), counts

    def factor(self, weights: Vector) -> bool:
        self._counts["augmented_lu"] += 1
        return self._system.factor(weights, self.proximal)

    def solve(self, q: Vector) -> tuple[Vector, Vector]:
        return self._system.solve(q)

    def solve_balanced(self, q: Vector) -> tuple[Vector, Vector]:
        return self._system.solve_balanced(q)
