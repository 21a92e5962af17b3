"""Weighted least squares as one matrix, in which a weight is one entry.

        ⎡−R⁻¹  C  −d⎤                                 ⎡R(CΔ − d)⎤
    M = ⎢ Cᵀ   0   0⎥   and the last column of M⁻¹ is ⎢    Δ    ⎥
        ⎣ 0    0   1⎦                                 ⎣    1    ⎦

M⁻¹ is never formed. Each of its columns follows from the middle part, here called its direction,
and the directions follow from G = (CᵀRC)⁻¹.
"""

import math

import numpy as np
from scipy.linalg import blas, lapack

from linfreg.algebra import inner, positive_inverse, product, subtract_product, times
from linfreg.ledger import record
from linfreg_reference.contract.arrays import Indices, Matrix, Vector

from .system import SingularMatrixError, Snapshot, System

_ALLOWED_DRIFT = 1e-10  # of the weighted residual's norm, or this many times a fresh inverse's:
_FRESH_MULTIPLE = 16


class SaddleSystem(System):
    """C must have independent columns. Only the entries −1/r may change."""

    def __init__(self, C: Matrix, d: Vector, r: Vector) -> None:
        self.C, self.d, self.diagonal = C, d, -1 / r
        n, width = C.shape
        self.size = n + width + 1
        work = (n + width) * width**2
        self.break_even = int(max(64, min((n + width) / 6, (work / 4) ** (1 / 3))))

    def entries(self, rows: Indices, columns: Indices) -> Vector:
        return self.diagonal[rows]

    def assign(self, rows: Indices, columns: Indices, values: Vector) -> None:
        self.diagonal[rows] = values

    def invert(self) -> "SaddleInverse":
        if (G := positive_inverse(self.C * np.sqrt(-1 / self.diagonal)[:, None])) is None:
            raise SingularMatrixError("The weights make CᵀRC singular to working precision.")
        return SaddleInverse(self, G)


class SaddleInverse(Snapshot):
    def __init__(self, system: SaddleSystem, G: Matrix) -> None:
        self._system, self._C, self._d = system, system.C, system.d
        self._n, self._last = len(system.d), system.size - 1
        self._G, self._Delta = G, np.zeros(len(G))  # only the lower triangle of G counts
        self.kept = slice(self._n, None)
        self._slots = np.empty(self._n, dtype=np.int64)
        self._take_weights()
        self._refine()
        self._allowed = max(_ALLOWED_DRIFT, _FRESH_MULTIPLE * self._refine())

    def _take_weights(self) -> None:
        self._r = -1 / self._system.diagonal
        self._slots.fill(-1)
        self._row_directions = np.empty((0, self._C.shape[1]))

    def _times_G(self, rows: Matrix) -> Matrix:
        if not rows.size:
            return rows
        record(len(self._G), len(self._G), len(rows))
        if len(rows) == 1:
            return blas.dsymv(1.0, self._G, rows[0], lower=1)[None]
        return blas.dsymm(1.0, self._G, rows.T, lower=1).T

    def _refine(self) -> float:
        """One step of iterative refinement of Δ. Returns how much it moved the residual."""
        residual = times(self._C, self._Delta) - self._d
        gradient = times(self._C.T, self._r * residual)
        correction = self._times_G(gradient[None])[0]
        self._Delta -= correction
        return math.sqrt(abs(inner(gradient, correction)) / (inner(self._r, residual**2) or 1.0))

    def has_drifted(self) -> bool:
        return not self._refine() <= self._allowed

    def _directions(self, columns: Indices) -> Matrix:
        """One a row. That of a data row e is r_e G c_e, and is kept until the next reset."""
        is_row = columns < self._n
        rows = columns[is_row]
        new = np.unique(rows[self._slots[rows] < 0])
        if new.size:
            self._slots[new] = len(self._row_directions) + np.arange(len(new))
            found = self._times_G(self._C[new] * self._r[new, None])
            self._row_directions = np.concatenate([self._row_directions, found])
        if is_row.all():
            return self._row_directions[self._slots[rows]]
        directions = np.empty((len(columns), self._C.shape[1]))
        directions[is_row] = self._row_directions[self._slots[rows]]
        is_last = columns == self._last
        directions[is_last] = self._Delta
        units = columns[~is_row & ~is_last, None] - self._n == np.arange(len(self._G))
        directions[~is_row & ~is_last] = self._times_G(units.astype(float))
        return directions

    def block(self, rows: Indices, columns: Indices) -> Matrix:
        is_row = rows < self._n
        if not is_row.all():
            return self.combine(rows, columns, np.eye(len(columns)))
        values = product(self._C[rows], self._directions(columns).T)
        values -= rows[:, None] == columns
        values[:, columns == self._last] -= self._d[rows, None]
        return values * self._r[rows, None]

    def combine(self, rows: Indices | None, columns: Indices, Z: Matrix) -> Matrix:
        if rows is not None and (rows < self._n).all():
            return product(self.block(rows, columns), Z)
        middle = product(self._directions(columns).T, Z)
        is_row, last = columns < self._n, Z[columns == self._last].sum(axis=0)
        top = product(self._C, middle) - self._d[:, None] * last
        np.subtract.at(top, columns[is_row], Z[is_row])
        whole = np.vstack([top * self._r[:, None], middle, last])
        return whole if rows is None else whole[rows]

    def rows(self, rows: Indices, kept_only: bool) -> Matrix:
        """For data rows. But for its last row and column, N is symmetric."""
        directions = self._directions(rows)
        parts = [directions, self.block(rows, np.array([self._last]))]
        if not kept_only:
            top = product(directions, self._C.T)
            top[np.arange(len(rows)), rows] -= 1
            parts.insert(0, top * self._r)
        return np.hstack(parts)

    def subtract(self, columns: Indices, E: Matrix) -> None:
        directions = self._directions(columns)
        subtract_product(self._G.T, E[:, :-1].T, directions)
        self._Delta -= times(directions.T, E[:, -1])
        self._take_weights()

    def absorb(self, rows: Indices, columns: Indices, X: Matrix) -> None:
        """X is symmetric here, so that two symmetric updates do it in half the work."""
        factors = _as_difference_of_squares(X) if self._G.size else None
        if factors is None:
            return super().absorb(rows, columns, X)
        directions = self._directions(rows)
        self._Delta -= times(directions.T, times(X, self.block(rows, np.array([self._last]))[:, 0]))
        for sign, factor in zip((-1.0, 1.0), factors, strict=True):
            if factor.size:
                record(len(self._G), len(factor), len(self._G))
                blas.dsyrk(
                    sign, product(factor, directions).T, 1.0, self._G, lower=1, overwrite_c=1
                )
        self._take_weights()


def _as_difference_of_squares(X: Matrix) -> tuple[Matrix, Matrix] | None:
    """A and B with X = AᵀA − BᵀB. X is definite on the weights that rose, and on the others."""
    factors, rest = [], X
    for part, sign in ((np.diagonal(X) > 0, 1), (np.diagonal(X) < 0, -1)):
        factor = np.empty((0, len(X)))
        if part.any():
            root, failed = lapack.dpotrf(sign * rest[np.ix_(part, part)], lower=1)
            if failed:
                return None
            record(len(root), len(root), len(root))
            record(len(root), len(root), len(X))
            factor = blas.dtrsm(1.0, root, rest[part], lower=1)
            rest = rest - product(factor.T, factor)
        factors.append(factor)
    return factors[0], factors[1]
