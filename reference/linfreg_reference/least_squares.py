"""The ℓ2 systems, each solved from scratch by QR."""

import math

import numpy as np
import scipy.linalg

from .contract.arrays import Matrix, Vector
from .contract.inputs import require_representable
from .contract.tolerances import exact_fit_error, rank_tolerance, roundoff


class Regression:
    """C and d, and the same problem in a form that float64 handles well.

    Q is an orthonormal basis of C's independent columns, and x₀ the least-squares fit. With
    x = x₀ + R⁻¹z, the residual Cx − d is Qz − (d − Cx₀).
    """

    def __init__(self, C: Matrix, d: Vector) -> None:
        self.C, self.d = C, d
        n, width = C.shape
        self._sizes, self._d_size = np.abs(C).max(axis=0), float(np.abs(d).max())
        require_representable(self._sizes, self._d_size)
        self.exact_error = exact_fit_error(width, self._d_size)

        scales = np.ldexp(1.0, np.frexp(self._sizes)[1])
        Q, R, order = scipy.linalg.qr(C / scales, mode="economic", pivoting=True)
        independent = np.abs(np.diagonal(R)) > rank_tolerance(width) * math.sqrt(n)
        rank = int(np.cumprod(independent).sum())
        self.columns, self.scales = order[:rank].astype(np.int64), scales[order[:rank]]
        self.Q, self.R = Q[:, :rank], R[:rank, :rank]

        self.x0 = np.zeros(width)
        for _ in range(3):  # iterative refinement
            self.x0 = self.x0 + self._lift(self.Q.T @ (d - C @ self.x0))
        self._rest = d - C @ self.x0

    def _lift(self, z: Vector) -> Vector:
        x = np.zeros(self.C.shape[1])
        x[self.columns] = back_substitute(self.R, z) / self.scales
        return x

    def solve(self, r: Vector) -> tuple[Vector, Vector]:
        """Δ = argmin Σ r (CΔ − d)², and CΔ − d."""
        rank = len(self.columns)
        weighted = np.sqrt(r / r.max())[:, None] * np.column_stack([self.Q, self._rest])
        triangle = np.asarray(np.linalg.qr(weighted, mode="r"))
        z = back_substitute(triangle[:rank, :rank], triangle[:rank, rank])
        return self.x0 + self._lift(z), self.Q @ z - self._rest

    def floor(self, x: Vector) -> float:
        """How much float64 may round a residual of x."""
        return roundoff(len(x)) * float(self._sizes @ np.abs(x) + self._d_size)


def back_substitute(R: Matrix, v: Vector, transposed: bool = False) -> Vector:
    return scipy.linalg.solve_triangular(R, v, trans=int(transposed)) if len(v) else v
