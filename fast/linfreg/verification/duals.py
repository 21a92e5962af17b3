"""What a certificate's multipliers prove. The checker may repair them as it likes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from linfreg.problem.door import DENSE_RESCUE
from linfreg.problem.problem import Problem
from linfreg_reference.contract.arrays import Indices, Mask, Vector
from linfreg_reference.contract.tolerances import EPS, rank_tolerance

from .arithmetic import (
    CONFLICT_REACH,
    CONSTRAINT_EXCUSE,
    SURELY_INDEPENDENT,
    as_array,
    divided,
    exact_residuals,
    top,
    tops,
    units,
)
from .columns import Columns
from .spans import DenseSpan, SparseSpan

_REFINEMENTS, _RELEASES = 12, 8
_SPREAD = 1e-12  # a smaller repair on all sparse rows is not worth another round
_MATTERS = 1e-13  # of the bound


@dataclass(frozen=True)
class Claim:
    """Multipliers on the rows `ids`, the columns `held` on a bound, and rows that may help."""

    ids: Indices
    values: Vector
    held: Mask
    anchors: Indices


@dataclass(frozen=True)
class Finding:
    bound: float = 0.0
    rounding: float = 0.0  # of the certificate's rows, weighted by their multipliers
    spans: bool = False  # whether those rows show the free columns to be independent


def proved(columns: Columns, kept: Indices, x: Vector, claim: Claim, wanted: float) -> Finding:
    """The bound on the optimum. With no data row, a positive one shows a conflict."""
    problem = columns.problem
    about_data = bool((claim.ids < problem.n).any())
    if problem.sparse:
        ids = np.union1d(np.arange(problem.n * about_data), claim.ids)
        found = _Repair(columns, kept, x, claim, ids, sparse=True).finding(wanted)
        if found.bound >= wanted or problem.width > DENSE_RESCUE:
            return found
    ids = np.union1d(claim.anchors, claim.ids) if about_data else claim.ids
    return _Repair(columns, kept, x, claim, ids, sparse=False).finding(wanted)


class _Repair:
    """Finds z, so that m − z balances the columns that no bound holds, and pays for the rest."""

    def __init__(
        self, columns: Columns, kept: Indices, x: Vector, claim: Claim, ids: Indices, sparse: bool
    ) -> None:
        self.problem: Problem = columns.problem
        self.columns, self.x, self.sparse = columns, x, sparse
        A, self.b, self.w = self.problem.stored(ids)
        self.A: Any = A if sparse else as_array(A)
        self.m = np.zeros(len(ids))
        self.m[np.searchsorted(ids, claim.ids)] = claim.values
        self.data, self.signed = ids < self.problem.n, ids >= self.problem.equality_end
        self.about_data = bool(self.data.any())
        self.live = self.w > 0
        self.held = claim.held.copy()
        self.kept = np.isin(np.arange(len(x)), kept)

    def finding(self, wanted: float) -> Finding:
        given, best = self.problem.constraints, Finding()
        for _ in range(_RELEASES):
            if not self._balance():
                break
            negative = self.signed & (self.m < self.z)
            self.pull = np.where(self.held, self.g - self.A.T @ self.z, 0.0)
            self.ends = self.x
            if given is not None:
                ends = np.where(self.pull > 0, given.lower, given.upper)
                self.ends = np.where(self.pull == 0, self.x, ends)
            unheld = ~np.isfinite(self.ends)
            if not negative.any() and not unheld.any():
                found = self._value()
                best = found if found.bound >= best.bound else best
                unheld = (self.ends != self.x) & self.about_data
                if best.bound >= wanted or not unheld.any():
                    break
            self.live, self.held = self.live & ~negative, self.held & ~unheld
            self.m = self.m * self.live
        return best

    def _balance(self) -> bool:
        rows, self.free = np.flatnonzero(self.live), np.flatnonzero(self.kept & ~self.held)
        A = self.A if self.live.all() else self.A[rows]
        M = A if len(self.free) == A.shape[1] else A[:, self.free]
        across = self.columns.sizes if self.about_data else np.ones(A.shape[1])
        M = divided(M, None, across[self.free])
        own = tops(M, 1)
        down = np.where(own > 0, units(own), EPS**4)
        if self.about_data:
            down = np.where(self.data[rows], units(tops(divided(A, None, across), 1)), down)
        M, self.down = divided(M, down), np.where(own > 0, down, np.inf)
        again = units(tops(M, 0))
        M, self.across = divided(M, None, again), across[self.free] * again
        counted = self.data[rows] | (not self.about_data)
        shares = np.abs(self.m[rows]) * down
        self.mass = float(shares[counted].sum())
        if not 0 < self.mass < np.inf or not np.isfinite(shares).all():
            return False
        usual = self.mass / max(self._norm(self.m), np.finfo(float).tiny)
        room = np.where(self.data[rows], np.minimum(self.w[rows] * down / usual, 1), 1.0)
        room = np.where(self.signed[rows], np.minimum(shares / self.mass, 1), room)
        if not self.sparse:
            room[self.data[rows] & (shares == 0)] /= 1024
        room = np.maximum(room, EPS**2)
        span = SparseSpan(M, room) if self.sparse and M.shape[1] else DenseSpan(as_array(M), room)
        self.loose, solved = span.loose, np.setdiff1d(np.arange(len(self.free)), span.loose)

        self.z, last = np.zeros(len(self.m)), np.inf
        for _ in range(_REFINEMENTS):
            self.m = self.m - self.z
            used = np.flatnonzero(self.m)
            self.g = exact_residuals(self.A[used].T, self.m[used])
            z, g = np.zeros(len(rows)), self.g[self.free] / self.across
            left = g
            for _ in range(_REFINEMENTS if self.sparse else 2):
                better = z + span.repair(left)
                after = g - M.T @ better
                if not np.abs(after[solved]).sum() < np.abs(left[solved]).sum():
                    break
                z, left = better, after
            self.z[rows], size = z / down, float(np.abs(z).sum())
            if size <= (_SPREAD if self.sparse else EPS) * self.mass or not size < 0.9 * last:
                break
            last = size
        self.left = np.abs(left)
        self.unseen = EPS * (size + EPS**1.5 * float(shares.sum()))
        self.total = float(shares.sum())
        self.estimate = np.inf
        if not self.sparse and len(solved) == len(g) > 0 and size <= 1e-6 * self.total:
            # The refinement has converged, so the same solves tell what the rest would cost.
            rest = self.left + EPS * np.abs(M).T @ (np.abs(z) + EPS * shares / 16)
            signs = np.random.default_rng(1).choice([-1.0, 1.0], (6, len(g)))
            more = 4 * len(g) * np.max([np.abs(span.repair(rest * s)) for s in signs], axis=0)
            if (more <= shares)[self.signed[rows]].all():
                self.more = np.zeros(len(self.m))
                self.more[rows] = more / down
                self.estimate = self._norm(self.more) / (self._norm(self.m) or np.nan)
        return bool(np.isfinite(size))

    def _norm(self, values: Vector) -> float:
        used = self.data & self.live
        if not self.about_data:
            return float(np.abs(values).sum())
        return self.problem.source.dual_norm(values[used] / self.w[used])

    def _forgiven(self) -> bool:
        """Whether the columns that the rows leave loose are dependent in all of the data too."""
        if self.left[self.loose].max() > rank_tolerance(len(self.free)) * self.total:
            return False
        if not self.about_data:
            return True
        others = divided(self.A[self.live & ~self.data], None, self.columns.sizes)
        others = divided(others, units(tops(others, 1)))
        loose = self.free[self.loose]
        distances = self.columns.distances(others, np.setdiff1d(self.free, loose), loose)
        return bool(distances.max() <= SURELY_INDEPENDENT * self.columns.tolerance)

    def _value(self) -> Finding:
        problem, x, used = self.problem, self.x, np.flatnonzero(self.m)
        A, b, m = self.A[used], self.b[used], self.m[used]
        rho = self.A @ x - self.b
        rho[used] = exact_residuals(A, x, b)
        terms = np.concatenate([m * rho[used], -self.z * rho, self.pull * (self.ends - x)])
        value = float(terms.sum() - 2 * EPS * np.abs(terms).sum())
        sizes = np.abs(m) * (abs(A) @ np.abs(x) + np.abs(b))

        # What is left over costs as much as an x can be large before its columns are dependent.
        reach = 1 / (rank_tolerance(problem.source.terms) * self.mass)
        if (w := self.w[used][self.data[used]]).size:  # the lightest row lets it go furthest
            reach *= 1 / np.average(w.min() / w, weights=np.abs(m[self.data[used]]))
        loose = float(self.left[self.loose].sum())
        forgiven = loose * reach > _MATTERS and self._forgiven()
        cost = (float(self.left.sum()) - loose * forgiven + self.unseen) * reach
        if self.estimate < cost and value > 0 and self.about_data:
            cost = min(cost, self.estimate + float(self.more @ np.abs(rho)) / value)
        if not self.about_data:
            size = float(sizes.sum() + np.abs(self.pull * self.ends).sum())
            cost += forgiven * loose / self.mass * CONFLICT_REACH
            ends = np.abs(self.b) + abs(self.A) @ np.abs(self.ends)
            scale = max(size, self.mass * top(ends[self.live] / self.down))
            return Finding(value - cost * scale - EPS * size)
        if forgiven:
            value -= float((self.left * np.abs(x[self.free]) * self.across)[self.loose].sum())
        norm, of_data = self._norm(self.m - self.z), float(sizes[self.data[used]].sum())
        if not norm > 0:
            return Finding()
        size = min(float(sizes.sum()), CONSTRAINT_EXCUSE * of_data) / norm
        bound = value / norm - cost * (abs(value) / norm + top((rho * self.w)[self.data]))
        spans = not self.sparse and not len(self.loose)
        return Finding(bound if bound > 0 else 0.0, problem.roundoff * size, spans)
