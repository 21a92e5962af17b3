"""The harness's own linear algebra: a basis by SVD, and weighted least squares in it."""

import numpy as np

from linfreg_reference.contract.arrays import Matrix, Vector
from linfreg_reference.contract.tolerances import EPS

_RANK_CUTOFF = 1e-12  # the families keep well clear of it


class Geometry:
    """The residual of x₀ + `lift` z is Q z − `rest`."""

    def __init__(self, C: Matrix, d: Vector) -> None:
        self.C, self.d = C, d
        scales = np.where(C.any(axis=0), np.abs(C).max(axis=0), 1)
        U, sizes, Vt = np.linalg.svd(C / scales, full_matrices=False)
        kept = sizes > _RANK_CUTOFF * sizes[0]
        self.Q, self.lift = U[:, kept], Vt[kept].T / sizes[kept] / scales[:, None]
        self.condition = float(sizes[0] / sizes[kept][-1]) if kept.any() else 1.0
        self.x0 = self.lift @ (self.Q.T @ d)
        self.rest = d - C @ self.x0

    def residual(self, weights: Vector) -> Vector:
        """CΔ − d at the Δ that makes Σ weights·(CΔ − d)² least."""
        root = np.sqrt(weights / weights.max())
        z = np.linalg.lstsq(root[:, None] * self.Q, root * self.rest, rcond=None)[0]
        return self.Q @ z - self.rest

    def rounding(self, x: Vector) -> float:
        """A generous measure of how much float64 rounds a residual of x."""
        return 32 * EPS * float((np.abs(self.C) @ np.abs(x) + np.abs(self.d)).max())
