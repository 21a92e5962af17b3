"""Any invertible matrix, with its inverse stored whole."""

import numpy as np
from scipy.linalg import lapack

from linfreg.algebra import largest, power_of_two_above, product, subtract_product, times
from linfreg_reference.contract.arrays import Indices, Matrix, Vector
from linfreg_reference.contract.tolerances import EPS

from .system import SingularMatrixError, Snapshot, System

_ALLOWED_DRIFT = 1e-13  # backward error of a probe, or this many times a fresh inverse's:
_FRESH_MULTIPLE = 8


class DenseSystem(System):
    def __init__(self, M: Matrix) -> None:
        self.M, self.size = M, len(M)
        self.break_even = max(64, self.size)

    def entries(self, rows: Indices, columns: Indices) -> Vector:
        return self.M[rows, columns]

    def assign(self, rows: Indices, columns: Indices, values: Vector) -> None:
        self.M[rows, columns] = values

    def invert(self) -> "DenseInverse":
        # Rows and columns are scaled first, so that their units do not count as ill conditioning.
        row_scales = power_of_two_above(np.abs(self.M).max(axis=1))[:, None]
        column_scales = power_of_two_above(np.abs(self.M / row_scales).max(axis=0))
        scaled = self.M / row_scales / column_scales
        lu, swaps, singular = lapack.dgetrf(scaled)
        if singular or lapack.dgecon(lu, np.abs(scaled).sum(axis=0).max())[0] < 2 * EPS:
            raise SingularMatrixError("The matrix is singular to working precision.")
        inverse = lapack.dgetri(lu, swaps, lwork=64 * self.size, overwrite_lu=1)[0]
        return DenseInverse(
            self, np.ascontiguousarray(inverse / column_scales[:, None] / row_scales.T)
        )

    def backward_error(self, x: Vector, b: Vector) -> float:
        size = np.abs(self.M).sum(axis=1).max() * largest(x) + largest(b)
        return largest(times(self.M, x) - b) / size if size else 0.0


class DenseInverse(Snapshot):
    def __init__(self, system: DenseSystem, N: Matrix) -> None:
        self._system, self._N = system, N
        self._probe = np.random.default_rng(0).standard_normal(len(N))
        self._allowed = max(_ALLOWED_DRIFT, _FRESH_MULTIPLE * self._drift())

    def block(self, rows: Indices, columns: Indices) -> Matrix:
        return self._N[np.ix_(rows, columns)]

    def combine(self, rows: Indices | None, columns: Indices, Z: Matrix) -> Matrix:
        return product(self._N[:, columns] if rows is None else self.block(rows, columns), Z)

    def rows(self, rows: Indices, kept_only: bool) -> Matrix:
        return self._N[rows]

    def subtract(self, columns: Indices, E: Matrix) -> None:
        subtract_product(self._N, self._N[:, columns], E)

    def _drift(self) -> float:
        return self._system.backward_error(times(self._N, self._probe), self._probe)

    def has_drifted(self) -> bool:
        return not self._drift() <= self._allowed
