"""An interior point on the cones |r| ≤ t: Mehrotra's method with Nesterov and Todd's scaling.

A point of a cone is a head and a tail of two parts; many of them are an array of three rows. An
inequality is a cone whose tail is 0, and equalities are eliminated.
"""

from typing import Any

import numpy as np
import scipy.linalg

from linfreg.algebra import largest, product, times
from linfreg.tolerances import DIVERGENCE, INTERIOR_FLOOR
from linfreg_reference.contract.arrays import Matrix, Vector
from linfreg_reference.contract.tolerances import EPS, rank_tolerance

from .normal import DenseGram
from .program import Program

_STEP_SHARE = 0.99
_REFINE_BELOW = 1e-5  # a gap from which the normal equations lose digits that matter
_COLD_MARGIN = 0.6  # of the error: how far above it the level starts
_WARM_MARGIN = 0.5  # the same, of the gap that the last round left
_MIRROR = np.array([[1.0], [-1.0], [-1.0]])


def _dots(a: Any, b: Any) -> Any:
    return np.einsum("in,in->n", a, b)


def _tail_sizes(cones: Any) -> Any:
    return np.sqrt(cones[..., 1, :] ** 2 + cones[..., 2, :] ** 2)


def _roots(cones: Any) -> Any:
    heads, tails = cones[..., 0, :], _tail_sizes(cones)
    return np.sqrt((heads - tails) * (heads + tails))


def _boosts(w: Matrix, factors: Vector) -> Any:
    """Times `factors`, the hyperbolic rotations that take each w to (1, 0, 0)."""
    v = w * _MIRROR
    v[0] += 1
    boosts = v[:, None] * (v * (factors / v[0]))
    boosts.reshape(9, -1)[::4] -= _MIRROR * factors
    return boosts


def _applied(boosts: Any, cones: Matrix) -> Matrix:
    return np.einsum("ijn,jn->in", boosts, cones)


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
        self.conflict[2 * m : e] = -b[2 * m : e]
        A, b = p.A if self._free is None else product(p.A, self._free), b / self.unit
        count = m + len(b) - e
        # Two columns for each cone: the parts of a tail, or the head of an inequality and 0.
        self._columns = np.zeros((A.shape[1], 2 * count))
        self._columns[:, : 2 * m], self._columns[:, 2 * m :: 2] = A[: 2 * m].T, -A[e:].T
        self._turned = np.zeros((A.shape[1] + 1, 2 * count))
        self._gram = DenseGram(self._turned.T)

        gap = max(1 - reached / self.unit, EPS**0.5)
        margin = _COLD_MARGIN if earlier is None else _WARM_MARGIN * gap
        self._u = np.append(np.zeros(A.shape[1]), 1 + margin)
        self._pair = s, zeta = np.zeros((2, 3, count))  # the slacks and the multipliers
        s[0, :m], s[1:, :m] = 1 + margin, -b[: 2 * m].reshape(m, 2).T
        s[0, m:] = np.maximum(b[e:], margin)
        self._short = np.append(np.zeros(m), b[e:] - s[0, m:])  # of the heads
        if earlier is None:
            zeta[0] = (1 + margin) / m / s[0]
        else:
            zeta[1:, :m] = -earlier[: 2 * m].reshape(m, 2).T
            zeta[0] = np.append(_tail_sizes(zeta)[:m], earlier[e:])
            zeta += (gap + margin) / count * _MIRROR * s / _roots(s) ** 2
            zeta /= zeta[0, :m].sum()
        self._settle(self._pair, _roots(self._pair))

    def _eliminated(self) -> tuple[Vector, Any]:
        """A z that meets the equalities, and the directions that keep them."""
        p = self.program
        E, f = p.A[p.data_end : p.equality_end], p.b[p.data_end : p.equality_end]
        if not E.size:
            return np.zeros(p.A.shape[1]), None
        U, sizes, V = scipy.linalg.svd(E)
        rank = int((sizes > rank_tolerance(E.shape[1]) * sizes[0]).sum())
        return V[:rank].T @ (U[:, :rank].T @ f / sizes[:rank]), V[rank:].T

    def _settle(self, pair: Any, roots: Matrix) -> None:
        self._pair, self._roots, self._products = pair, roots, _dots(*pair)
        self.level, self.infeasibility = float(self._u[-1]), largest(self._short)
        hidden = np.abs(pair[1, 0] * self._short).sum() if self.infeasibility else 0.0
        self.gap = float(self._products.sum() + hidden) / max(self.level, EPS**2)

    @property
    def z(self) -> Vector:
        u = self._u[:-1]
        return u if self._free is None else self._origin / self.unit + times(self._free, u)

    @property
    def diverges(self) -> bool:
        return bool(self.infeasibility > 0 and self._pair[1, 0].mean() > DIVERGENCE)

    def has_converged(self, rtol: float) -> bool:
        allowed = max(rtol * self.level, INTERIOR_FLOOR)
        return self.gap * self.level <= allowed and self.infeasibility <= allowed / 64

    def multipliers(self) -> Vector:
        return self._by_row(self._pair[1])

    def _by_row(self, zeta: Matrix) -> Vector:
        p, m, e = self.program, self._m, self._e
        values = np.zeros(len(p.b))
        values[: 2 * m], values[e:] = -zeta[1:, :m].T.ravel(), np.maximum(zeta[0, m:], 0)
        if e > 2 * m:
            pull = -times(p.A.T, values)
            values[2 * m : e] = scipy.linalg.lstsq(p.A[2 * m : e].T, pull, 64 * EPS)[0]
        return values

    def deciding_multipliers(self) -> Vector:
        """Those of the cones that bind, made to balance without the rest as far as they can."""
        s, zeta = self._pair
        zeta = zeta * (zeta[0] > s[0] - _tail_sizes(s))
        for _ in range(3):
            moved = self._moved(self._gram.solve(self._imbalance(zeta)))
            zeta -= _applied(self._scaling, _applied(self._scaling, moved))
        sizes = np.abs(zeta).max(axis=0)
        return self._by_row(zeta * (sizes > 64 * EPS * largest(zeta[0])))

    def _moved(self, du: Vector) -> Matrix:
        """How a step of u = (z, level) moves the slacks."""
        m, parts = self._m, times(self._columns.T, du[:-1]).reshape(-1, 2).T
        cones = np.zeros((3, parts.shape[1]))
        cones[0, :m], cones[0, m:], cones[1:, :m] = du[-1], parts[0, m:], parts[:, :m]
        return cones

    def _imbalance(self, zeta: Matrix) -> Vector:
        """The transpose of `_moved`, less the objective."""
        m, parts, found = self._m, zeta[1:].T.copy(), np.empty(len(self._u))
        parts[m:, 0] = zeta[0, m:]
        found[:-1], found[-1] = times(self._columns, parts.ravel()), zeta[0, :m].sum() - 1
        return found

    def _factor(self, w: Matrix, weights: Vector) -> bool:
        """Turned to the phase of w, a cone adds two rows to the normal matrix and not three."""
        m, size = self._m, _tail_sizes(w)
        phases = np.exp(-1j * np.arctan2(w[2], w[1]))
        phases[m:] = 1
        np.multiply(self._columns.view(complex), phases, out=self._turned[:-1].view(complex))
        radial, both = 1 + 2 * size**2, np.repeat(weights, 2)
        self._turned[-1, ::2] = -2 * w[0] * size / radial
        both[::2] *= radial
        extra = np.zeros(len(self._u))
        extra[-1] = (weights / radial)[:m].sum()
        return bool(np.isfinite(both.sum())) and self._gram.factor(both, extra)

    def step(self) -> bool:
        pair, (s_root, zeta_root) = self._pair, self._roots
        squared = s_root * zeta_root
        w = pair[0] / s_root + _MIRROR * pair[1] / zeta_root
        w /= np.sqrt(2 + 2 * self._products / squared)
        if not self._factor(w, zeta_root / s_root):
            return False
        scaling = self._scaling = _boosts(w, np.sqrt(zeta_root / s_root))
        lam, root = _applied(scaling, pair[0]), np.sqrt(squared)
        to_centre, short = _boosts(lam / root, 1 / root), scaling[:, 0] * self._short

        def direction(aim: Any, passes: int) -> tuple[Vector, Matrix, Any, float]:
            """The steps of u, of s, and of the scaled s and ζ, which add up to aim − λ."""
            du, steps = 0.0, np.empty_like(pair)
            moved, ends = 0.0, aim - short
            for _ in range(passes):
                more = self._gram.solve(self._imbalance(_applied(scaling, ends)))
                further = self._moved(more)
                du, moved, ends = du + more, moved + further, ends - _applied(scaling, further)
            steps[0], steps[1] = aim - ends, ends - lam
            seen = np.einsum("ijn,kjn->kin", to_centre, steps)
            return du, moved, steps, float((_tail_sizes(seen) - seen[:, 0]).max())

        _, _, (ds, dzeta), pace = direction(0.0, 1)
        centre = (1 - 1 / max(1.0, pace)) ** 3 * self._products.sum() / len(root)
        wanted = -(ds[0] * dzeta + dzeta[0] * ds)
        wanted[0] = centre - _dots(ds, dzeta)
        head = _dots(_MIRROR * lam, wanted) / squared
        aim = (wanted - head * lam) / lam[0]
        aim[0] = head
        du, moved, steps, pace = direction(aim, 1 + (self.gap < _REFINE_BELOW))
        length = _STEP_SHARE / max(_STEP_SHARE, pace)
        steps[0], steps[1] = moved, _applied(scaling, steps[1])
        steps[0, 0] += self._short
        pair = pair + length * steps
        if not (roots := _roots(pair)).min() > 0 or not np.isfinite(pace + roots.sum()):
            return False
        self._u, self._short = self._u + length * du, (1 - length) * self._short
        self._settle(pair, roots)
        return length > EPS**0.5
