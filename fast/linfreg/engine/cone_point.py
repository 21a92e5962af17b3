"""An interior point for complex data. With rᵢ the two real residuals of row i, it solves

    minimize t   subject to   ‖rᵢ‖₂ ≤ t,   G z ≤ h,   E z = f.

The equalities are eliminated first. Each row is a second-order cone with the slack s = (t, rᵢ) and
the multiplier ζ, and an inequality is a cone with no tail. The kernel takes the steps.
"""

from typing import Any

import numpy as np
import scipy.linalg

from linfreg import kernel
from linfreg.algebra import largest, product, times
from linfreg.kernel import cones
from linfreg.kernel.cones import MIRROR, boosted, roots, tail_sizes
from linfreg.tolerances import INTERIOR_ROUNDING
from linfreg_reference.contract.arrays import Matrix, Vector
from linfreg_reference.contract.tolerances import EPS, rank_tolerance

from .normal import DenseGram
from .program import Program

_STEP_SHARE = 0.99
_REFINE_BELOW = 1e-5  # a gap from which the normal equations lose digits that matter
_UNMET = 64 * EPS  # of what the equalities missed by: with less left, they have been solved
_COLD_MARGIN = 0.6  # of the error: how far above it the level starts
_WARM_MARGIN = 0.5  # the same, of the gap that the last round left

_kernel = kernel.native if kernel.COMPILED else cones


class ConePoint:
    """The iterate, with the interface of `InteriorPoint`.

    It may start from `earlier` multipliers, one for each row of the program, with which some of
    the rows had the error `reached`.
    """

    def __init__(self, program: Program, earlier: Any = None, reached: float = 0.0) -> None:
        self.program = p = program
        m, e = self._m, self._e = p.data_end // 2, p.equality_end
        self._origin, self._free = self._eliminated()
        b = p.b if self._free is None else p.b - times(p.A, self._origin)
        error = largest(b[: 2 * m].view(complex))
        self.unit = max(error, -b[e:].min(initial=0.0)) or 1.0
        self.conflict = np.zeros(len(b))
        if largest(b[2 * m : e]) > _UNMET * largest(p.b[2 * m : e]):
            self.conflict[2 * m : e] = -b[2 * m : e]
        A, b = p.A if self._free is None else product(p.A, self._free), b / self.unit
        count = m + len(b) - e
        self._columns = np.zeros((A.shape[1], 2 * count))
        self._columns[:, : 2 * m], self._columns[:, 2 * m :: 2] = A[: 2 * m].T, -A[e:].T
        self._turned = np.zeros((A.shape[1] + 1, 2 * count))
        self._boosts = np.zeros((4, count))
        self._gram = DenseGram(self._turned.T)

        gap = max(1 - reached / self.unit, EPS**0.5)
        margin = _COLD_MARGIN if earlier is None else _WARM_MARGIN * gap
        self._u = np.append(np.zeros(A.shape[1]), 1 + margin)
        self._pair = s, zeta = np.zeros((2, 3, count))  # the slacks and the multipliers
        s[0, :m], s[1:, :m] = 1 + margin, -b[: 2 * m].reshape(m, 2).T
        s[0, m:] = np.maximum(b[e:], margin)
        self._residual = np.append(np.zeros(m), b[e:] - s[0, m:])  # of the heads
        if earlier is None:
            zeta[0] = (1 + margin) / m / s[0]
        else:
            zeta[1:, :m] = -earlier[: 2 * m].reshape(m, 2).T
            zeta[0] = np.append(tail_sizes(zeta)[:m], earlier[e:])
            zeta += (gap + margin) / count * MIRROR * s / roots(s) ** 2
            zeta /= zeta[0, :m].sum()
        self._measure()

    def _eliminated(self) -> tuple[Vector, Any]:
        """A z that meets the equalities, and the directions that keep them."""
        p = self.program
        E, f = p.A[p.data_end : p.equality_end], p.b[p.data_end : p.equality_end]
        if not E.size:
            return np.zeros(p.A.shape[1]), None
        U, sizes, V = scipy.linalg.svd(E)
        rank = int((sizes > rank_tolerance(E.shape[1]) * sizes[0]).sum())
        return V[:rank].T @ (U[:, :rank].T @ f / sizes[:rank]), V[rank:].T

    def _measure(self) -> None:
        s, zeta = self._pair
        self.level, self.infeasibility = float(self._u[-1]), largest(self._residual[self._m :])
        hidden = np.abs(zeta[0] * self._residual).sum() if self.infeasibility else 0.0
        self.gap = float(np.vdot(s, zeta) + hidden) / max(self.level, EPS**2)

    @property
    def z(self) -> Vector:
        u = self._u[:-1]
        return u if self._free is None else self._origin / self.unit + times(self._free, u)

    @property
    def growth(self) -> float:
        return float(self._pair[1, 0].mean()) if self.infeasibility > 0 else 0.0

    def has_converged(self, rtol: float) -> bool:
        allowed = max(rtol * self.level, INTERIOR_ROUNDING)
        return self.gap * self.level <= allowed and self.infeasibility <= allowed / 64

    def multipliers(self) -> Vector:
        return self._by_row(self._pair[1])

    def _by_row(self, zeta: Matrix) -> Vector:
        p, m, e = self.program, self._m, self._e
        values = np.zeros(len(p.b))
        values[: 2 * m], values[e:] = -zeta[1:, :m].T.ravel(), np.maximum(zeta[0, m:], 0)
        if e > 2 * m:
            imbalance = -times(p.A.T, values)
            values[2 * m : e] = scipy.linalg.lstsq(p.A[2 * m : e].T, imbalance, 64 * EPS)[0]
        return values

    def balanced_multipliers(self, only_binding: bool) -> Vector:
        s, zeta = self._pair
        zeta = zeta * (zeta[0] > (s[0] - tail_sizes(s)) * only_binding)
        for _ in range(3):
            du = self._gram.solve(cones.imbalance(self._columns, self._m, zeta))
            moved = cones.moved_by(self._columns, self._m, du)
            zeta -= boosted(self._boosts, boosted(self._boosts, moved))
        sizes = np.abs(zeta).max(axis=0)
        return self._by_row(zeta * (sizes > 64 * EPS * largest(zeta[0]) * only_binding))

    def step(self) -> bool:
        pair, (extra, du) = self._pair.copy(), np.zeros((2, len(self._u)))
        state = self._columns, pair.reshape(6, -1), self._boosts, self._m
        extra[-1] = _kernel.cone_rows(*state, self._turned)
        if not np.isfinite(extra[-1]) or not self._gram.factor_rows(self._turned.T, extra):
            return False
        passes = 1 + (self.gap < _REFINE_BELOW)
        length = _kernel.cone_step(
            *state, self._gram.lower.T, self._residual, du, passes, _STEP_SHARE
        )
        if not length > 0:
            return False
        self._pair, self._u, self._residual = (
            pair,
            self._u + length * du,
            (1 - length) * self._residual,
        )
        self._measure()
        return length > EPS**0.5
