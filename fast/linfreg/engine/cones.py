"""The master for complex data: an interior point on the cones |r| ≤ t.

It is Mehrotra's method with Nesterov and Todd's scaling. A point of a cone is a real head and a
complex tail. An inequality is a cone whose tail is 0, and equalities are eliminated.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from linfreg.algebra import largest, product, times
from linfreg.problem.matrices import absent
from linfreg.problem.problem import Problem
from linfreg.problem.scan import Scan
from linfreg.tolerances import DIVERGENCE, INTERIOR_FLOOR
from linfreg_reference.contract.arrays import NO_INDICES, Indices, Vector
from linfreg_reference.contract.tolerances import EPS, rank_tolerance

from .dense_master import DenseMaster
from .master import Candidate, Start
from .normal import DenseGram
from .program import Program

_LOOK_AT = 3e-2  # a gap at which a scan finds the rows that are missing
_NEAR = 0.8  # of the level: rows above it come along with those that are violated
_STEP_SHARE = 0.99


class _Cone(NamedTuple):
    head: Any
    tail: Any

    def plus(self, other: "_Cone", factor: float = 1.0) -> "_Cone":
        return _Cone(self.head + factor * other.head, self.tail + factor * other.tail)

    def dot(self, other: "_Cone") -> Any:
        return self.head * other.head + (self.tail.conj() * other.tail).real

    def root(self) -> Any:
        size = np.abs(self.tail)
        return np.sqrt((self.head - size) * (self.head + size))

    def boosted(self, w: "_Cone", factor: Any) -> "_Cone":
        """Times the hyperbolic rotation that takes (1, 0) to w."""
        along = (w.tail.conj() * self.tail).real
        tail = self.tail + (self.head + along / (1 + w.head)) * w.tail
        return _Cone(factor * (w.head * self.head + along), factor * tail)

    def flat(self) -> Vector:
        return np.concatenate([self.head, self.tail.real, self.tail.imag])


class ConePoint:
    """The iterate, with the interface of `InteriorPoint`. `s` are slacks and `zeta` multipliers."""

    def __init__(self, program: Program) -> None:
        self.program = p = program
        m, e = self._m, self._e = p.data_end // 2, p.equality_end
        self._origin, self._free = self._eliminated()
        b = p.b - times(p.A, self._origin)
        self.unit = max(largest(b[: 2 * m]), -b[e:].min(initial=0.0)) or 1.0
        self.conflict = np.zeros(len(b))
        self.conflict[2 * m : e] = -b[2 * m : e]
        A, b = p.A if self._free is None else product(p.A, self._free), b / self.unit
        # Cone i is (heads[i]·u, (real[i] + i·imaginary[i])·u) + constant[i], for u = (z, level).
        self._rows = np.zeros((3, m + len(b) - e, A.shape[1] + 1))
        self._rows[0, :m, -1], self._rows[0, m:, :-1] = 1, -A[e:]
        self._rows[1, :m, :-1], self._rows[2, :m, :-1] = A[: 2 * m : 2], A[1 : 2 * m : 2]
        tail = np.append(-b[: 2 * m].view(complex), np.zeros(len(b) - e))
        self._u = np.append(np.zeros(A.shape[1]), 1.6)
        self.s = _Cone(np.append(np.full(m, 1.6), np.maximum(b[e:], 0.5)), tail)
        self.zeta = _Cone(1.6 / m / self.s.head, 0 * tail)
        self._short = _Cone(np.append(np.zeros(m), b[e:] - self.s.head[m:]), 0 * tail)
        self._scaled = np.empty_like(self._rows)
        self._gram = DenseGram(self._scaled.reshape(-1, len(self._u)))

    def _eliminated(self) -> tuple[Vector, Any]:
        """A z that meets the equalities, and the directions that keep them."""
        p = self.program
        E, f = p.A[p.data_end : p.equality_end], p.b[p.data_end : p.equality_end]
        if not E.size:
            return np.zeros(p.A.shape[1]), None
        U, sizes, V = scipy.linalg.svd(E)
        rank = int((sizes > rank_tolerance(E.shape[1]) * sizes[0]).sum())
        return V[:rank].T @ (U[:, :rank].T @ f / sizes[:rank]), V[rank:].T

    @property
    def z(self) -> Vector:
        u = self._u[:-1]
        return self._origin / self.unit + (u if self._free is None else times(self._free, u))

    @property
    def level(self) -> float:
        return float(self._u[-1])

    @property
    def infeasibility(self) -> float:
        return largest(self._short.head)

    @property
    def gap(self) -> float:
        hidden = np.abs(self.zeta.head * self._short.head).sum()
        return float(self.s.dot(self.zeta).sum() + hidden) / max(self.level, EPS**2)

    @property
    def diverges(self) -> bool:
        return bool(self.zeta.head.sum() > DIVERGENCE * len(self.s.head) and self.infeasibility > 0)

    def has_converged(self, rtol: float) -> bool:
        allowed = max(rtol * self.level, INTERIOR_FLOOR)
        return self.gap * self.level <= allowed and self.infeasibility <= allowed / 64

    def multipliers(self) -> Vector:
        return self._by_row(self.zeta)

    def _by_row(self, zeta: _Cone) -> Vector:
        p, m, e = self.program, self._m, self._e
        y, lam = -zeta.tail[:m], np.maximum(zeta.head[m:], 0)
        values = np.concatenate([y.view(float), np.zeros(e - 2 * m), lam])
        if e > 2 * m:
            values[2 * m : e] = scipy.linalg.lstsq(
                p.A[2 * m : e].T, -times(p.A.T, values), 64 * EPS
            )[0]
        return values

    def deciding_multipliers(self) -> Vector:
        """Those of the cones that bind, made to balance without the rest as far as they can."""
        binds, (w, eta) = self.zeta.head > self.s.head - np.abs(self.s.tail), self._scaling
        zeta = _Cone(self.zeta.head * binds, self.zeta.tail * binds)
        for _ in range(3):
            right = times(self._rows.reshape(-1, len(self._u)).T, zeta.flat())
            right[-1] -= 1
            head, real, imaginary = times(
                self._scaled.reshape(-1, len(right)), self._gram.solve(right)
            ).reshape(3, -1)
            zeta = zeta.plus(_Cone(head, real + 1j * imaginary).boosted(w, 1 / eta), -1)
        kept = np.maximum(np.abs(zeta.head), np.abs(zeta.tail)) > 64 * EPS * largest(zeta.head)
        return self._by_row(_Cone(zeta.head * kept, zeta.tail * kept))

    def step(self) -> bool:
        s, zeta, count = self.s, self.zeta, len(self.s.head)
        s_root, zeta_root = s.root(), zeta.root()
        twice = np.sqrt(2 + 2 * s.dot(zeta) / (s_root * zeta_root))
        w = _Cone(
            (s.head / s_root + zeta.head / zeta_root) / twice,
            (s.tail / s_root - zeta.tail / zeta_root) / twice,
        )
        back, eta = _Cone(w.head, -w.tail), np.sqrt(s_root / zeta_root)
        self._scaling = back, eta
        lam, lam_root = zeta.boosted(w, eta), np.sqrt(s_root * zeta_root)
        units = (
            _Cone(np.full(count, h), np.full(count, t))
            for h, t in ((1.0, 0j), (0.0, 1 + 0j), (0.0, 1j))
        )
        scaling = np.stack(
            [u.boosted(back, 1 / eta).flat().reshape(3, -1).T for u in units], axis=2
        )
        np.matmul(scaling, self._rows.transpose(1, 0, 2), out=self._scaled.transpose(1, 0, 2))
        B = self._scaled.reshape(3 * count, -1)
        if not np.isfinite(scaling).all() or not self._gram.factor(
            np.ones(len(B)), np.zeros(B.shape[1])
        ):
            return False
        short, to_centre = (
            self._short.boosted(back, 1 / eta),
            _Cone(lam.head / lam_root, -lam.tail / lam_root),
        )

        def direction(q: _Cone, passes: int) -> tuple[Vector, _Cone, _Cone, float]:
            """The steps of u and of the scaled s and ζ, where the last two add up to q."""
            du, ends = np.zeros(B.shape[1]), lam.plus(q).plus(short, -1).flat()
            for _ in range(passes):
                right = times(B.T, ends)
                right[-1] -= 1
                more = self._gram.solve(right)
                du, ends = du + more, ends - times(B, more)
            dzeta = _Cone(ends[:count], ends[count : 2 * count] + 1j * ends[2 * count :]).plus(
                lam, -1
            )
            ds = q.plus(dzeta, -1)
            moves = (d.boosted(to_centre, 1 / lam_root) for d in (ds, dzeta))
            return du, ds, dzeta, max(float((np.abs(v.tail) - v.head).max()) for v in moves)

        _, ds, dzeta, pace = direction(_Cone(-lam.head, -lam.tail), 1)
        centre = (1 - 1 / max(1.0, pace)) ** 3 * lam.dot(lam).mean()
        aim = _Cone(centre - ds.dot(dzeta), -(ds.head * dzeta.tail + dzeta.head * ds.tail))
        head = _Cone(lam.head, -lam.tail).dot(aim) / lam_root**2
        du, ds, dzeta, pace = direction(
            _Cone(head, (aim.tail - head * lam.tail) / lam.head).plus(lam, -1), 2
        )
        if not np.isfinite(du).all() or not np.isfinite(pace):
            return False
        length = _STEP_SHARE / max(_STEP_SHARE, pace)
        moved = times(self._rows.reshape(len(B), -1), du).reshape(3, -1)
        s = s.plus(_Cone(moved[0], moved[1] + 1j * moved[2]).plus(self._short), length)
        zeta = zeta.plus(dzeta.boosted(back, 1 / eta), length)
        if not (s.root() > 0).all() or not (zeta.root() > 0).all():
            return False
        self._u, self.s, self.zeta = self._u + length * du, s, zeta
        self._short = self._short.plus(self._short, -length)
        return length > EPS**0.5


class ConeMaster(DenseMaster):
    def __init__(self, problem: Problem, rtol: float, start: Start) -> None:
        super().__init__(problem, rtol, start)
        self.attempts = 4

    def lacks(self, ids: Indices) -> Indices:
        return absent(self.problem.source.whole_rows(ids), self.work.ids)

    def first(self, start: Start) -> Candidate:
        found = super().first(start)
        return Candidate(found.x, 0.0, found.dual, doubtful=True)

    def _admit(self, scan: Scan, ids: Indices) -> None:
        if ids.size:
            near = self.problem.source.scan(self.x, _NEAR * self._level, 2 * self.groups)[1]
            self.work.add(self.lacks(np.append(ids, near)))

    def _solve(self) -> Iterator[Candidate]:
        work = self.work
        program = work.program(self.x).without_far_bounds().with_bounds_as_rows()
        point = ConePoint(program)
        if (used := np.flatnonzero(point.conflict)).size:
            proof = self.prover.conflict(
                self.x, program.dual(used, point.conflict[used], NO_INDICES)
            )
            if proof.bound > 0:
                yield Candidate(self.x, np.inf, conflict=proof)
        look_at = _LOOK_AT * (len(work.ids) < self.problem.bounds_start)
        for candidate in self._interior_round(point, work.coordinates.lift, look_at):
            self._level = candidate.level
            yield candidate
