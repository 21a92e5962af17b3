"""From multipliers to a lower bound that survives rounding. docs/proof.md has the argument.

Rounding leaves g = Mᵀm a little off 0. A repair z with Mᵀz ≈ g is found by any means, and what it
leaves over is measured and paid for. So nothing rests on the accuracy of a solve.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from linfreg.algebra import inner, largest, power_of_two_above, swapped_order, times
from linfreg.tolerances import (
    CONFLICT_REACH,
    CONFLICT_ROUNDOFFS,
    CONSTRAINT_EXCUSE,
    ESTIMATE_SAFETY,
    NEGLIGIBLE_REPAIR,
    REPAIR_SAFETY,
    TRIFLE,
)
from linfreg_reference.contract.arrays import NO_INDICES, NO_VALUES, Indices, Mask, Vector
from linfreg_reference.contract.tolerances import EPS, rank_tolerance

from .coordinates import pivoted_triangle
from .matrices import accurate_times, column_sizes, dense, merged, row_sizes, scaled, term_sizes
from .problem import Problem

_REFINEMENTS = 8
_RELEASES = 6  # rounds of letting go of constraints whose multipliers have the wrong sign
_ANCHOR_ROOM = 2.0**-10  # a repair prefers the rows that have a multiplier
_FAINT = 1e4  # trifles: a column whose whole box moves the bound less is held on it
_PLAUSIBLE = 2.0**10  # times the size of x that the data suggest


@dataclass(frozen=True)
class Dual:
    """Multipliers on ascending row numbers, in the caller's units.

    `anchors` are further data rows that pin the columns down, and may take part of a repair.
    """

    ids: Indices
    values: Vector
    anchors: Indices


NO_DUAL = Dual(NO_INDICES, NO_VALUES, NO_INDICES)


@dataclass(frozen=True)
class Proof:
    """A dual and the `bound` that it proves, from which its rows' `rounding` has been taken.

    With no multiplier on a data row, a positive bound proves the constraints infeasible.
    """

    bound: float
    rounding: float
    dual: Dual


NO_PROOF = Proof(0.0, 0.0, NO_DUAL)


class Repair:
    """Solves Mᵀz = g by LU, on the rows that `room` says can best take a correction.

    `rows` are those that it uses. `loose` are the columns that depend on the others in all of M.
    """

    negligible = 0.0  # a smaller z is never worth moving into the multipliers

    def __init__(self, M: Any, room: Vector) -> None:
        M, self._room = dense(M), room
        self._columns = np.arange(M.shape[1])
        if not self._factor(M):
            top, order = pivoted_triangle(M)
            kept = np.cumprod(np.abs(np.diagonal(top)) > rank_tolerance(M.shape[1]) / 4).sum()
            self._columns = order[:kept]
            self._factor(M[:, self._columns])
        self.loose: Indices = np.setdiff1d(np.arange(M.shape[1]), self._columns, True)

    def _factor(self, M: Any) -> bool:
        self.rows: Indices = NO_INDICES
        if not len(M) >= M.shape[1] > 0:
            return M.shape[1] == 0
        self._lu, swaps, singular = lapack.dgetrf(M * self._room[:, None], overwrite_a=1)
        if not singular:
            self.rows = swapped_order(swaps, len(M))[: M.shape[1]]
        pivots = np.abs(np.diagonal(self._lu))[: len(self.rows)] / self._room[self.rows]
        return not singular and pivots.min() > rank_tolerance(M.shape[1]) / 8

    def solve(self, g: Vector) -> Vector:
        z = np.zeros(len(self._room))
        if len(self.rows):
            half = lapack.dtrtrs(self._lu, g[self._columns], trans=1)[0]  # reads the top square
            z[self.rows] = lapack.dtrtrs(self._lu, half, lower=1, trans=1, unitdiag=1)[0]
        return z * self._room


Repairer = Callable[[Any, Vector], Repair]


class Prover:
    """Proves bounds for the `columns` that are kept, whose sizes without weights are `scales`."""

    def __init__(
        self, problem: Problem, columns: Indices, scales: Vector, repairer: Repairer = Repair
    ) -> None:
        self.problem, self.columns, self.scales, self.repairer = problem, columns, scales, repairer

    def bound(self, x: Vector, dual: Dual, negligible: float = NEGLIGIBLE_REPAIR) -> Proof:
        """What these multipliers prove of the optimum. x is any point near it."""
        if not dual.values[dual.ids < self.problem.n].any():
            return NO_PROOF
        return _Argument(self, x, dual, self.columns).concluded(negligible)

    def conflict(self, x: Vector, dual: Dual) -> Proof:
        """What their part on the constraints proves: a conflict beyond the rounding at x."""
        problem, used = self.problem, dual.ids >= self.problem.n
        if problem.constraints is None:
            return NO_PROOF
        for j in np.flatnonzero(problem.constraints.lower > problem.constraints.upper)[:1]:
            ids = problem.bounds_start + np.array([j, problem.width + j])
            return Proof(1.0, 0.0, Dual(ids, np.ones(2), NO_INDICES))
        if not dual.values[used & (dual.ids < problem.bounds_start)].any():
            return NO_PROOF
        dual = Dual(dual.ids[used], dual.values[used], NO_INDICES)
        usual = _PLAUSIBLE * problem.target_size / problem.scales
        argument = _Argument(self, np.clip(x, -usual, usual), dual, np.arange(problem.width))
        proof = argument.concluded(NEGLIGIBLE_REPAIR)
        return proof if proof.bound > (CONFLICT_ROUNDOFFS - 1) * proof.rounding else NO_PROOF


class _Argument:
    """The rows of one proof, with their multipliers `m`, the repair `z`, and g = Mᵀm.

    A column is `held` if one of its bounds takes whatever g leaves there, its `pull`.
    """

    def __init__(self, prover: Prover, x: Vector, dual: Dual, columns: Indices) -> None:
        problem = self.problem = prover.problem
        self.prover, self.x, self.columns = prover, x, columns
        general = dual.ids < problem.bounds_start
        self.ids = problem.source.whole_rows(merged(dual.anchors, dual.ids[general]))
        self.A, self.b, self.w = problem.stored(self.ids)
        self.A = self.A if problem.sparse else dense(self.A)
        self.m, self.z = np.zeros((2, len(self.ids)))
        self.m[np.searchsorted(self.ids, dual.ids[general])] = dual.values[general]
        self.is_data, self.one_sided = self.ids < problem.n, self.ids >= problem.equality_end
        self.about_data = bool(self.is_data.any())
        self.live = (self.w > 0) & (~self.one_sided | (self.m > 0))
        self.m *= self.live
        self.held = np.unique((dual.ids[~general] - problem.bounds_start) % problem.width)
        self.rho = times(self.A, x) - self.b
        self._refresh_residuals()
        if (given := problem.constraints) is not None and given.bounded.any() and self.about_data:
            used, A = self._used()
            reach = times(abs(A).T, np.abs(self.m[used])) * (given.upper - given.lower)
            cheap = reach <= _FAINT * self._trifle()
            cheap |= (x == given.lower) | (x == given.upper)
            self.held = np.union1d(self.held, np.flatnonzero(cheap & given.bounded))

    def _used(self) -> tuple[Indices, Any]:
        used = np.flatnonzero(self.m)
        return used, self.A if len(used) == len(self.m) else self.A[used]

    def _refresh_residuals(self) -> None:
        used, A = self._used()
        self.rho[used] = accurate_times(A, self.x, self.b[used])

    def _trifle(self) -> float:
        return TRIFLE * abs(inner(self.m, self.rho)) / len(self.x) ** 0.5

    def _norm(self, values: Vector) -> float:
        if not self.about_data:
            return float(np.abs(values).sum())
        used = self.is_data & self.live
        return self.problem.source.dual_norm(values[used] / self.w[used])

    def _products(self) -> Vector:
        used, A = self._used()
        return accurate_times(A.T, self.m[used])

    def concluded(self, negligible: float) -> Proof:
        """The best of some rounds, each without the multipliers that the last found wanting."""
        best = NO_PROOF
        for _ in range(_RELEASES):
            if not self._norm(self.m) > 0 or not self._repair(negligible):
                break
            wrong = self.one_sided & self.live & (self.m <= REPAIR_SAFETY * np.abs(self.z))
            unbounded, costly = self._pulls()
            if not wrong.any() and not unbounded.any():
                found = self._proof()
                # Of two that are as good, the later has the fewer rows.
                if best is NO_PROOF or found.bound >= best.bound * (1 - TRIFLE):
                    best = found
                noise = self._noise() if best is found else wrong
                if not costly.any() and not noise.any():
                    break
                self.m, wrong = self.m * ~noise, noise & self.one_sided
            self.live &= ~wrong
            self.m, self.held = self.m * self.live, self.held[~(unbounded | costly)]
        return best

    def _noise(self) -> Mask:
        """Multipliers that are 0 but for the rounding of the rows. They decide nothing."""
        tiny = np.abs(self.m) * self.sizes <= 8 * EPS * self.mass
        tiny &= (self.m != 0) & ~(self.is_data & (np.abs(self.m) > 8 * EPS * self.w))
        return tiny & (not self.problem.sparse)

    def _scaled_rows(self, rows: Indices, free: Indices) -> tuple[Any, Vector, Vector]:
        """These rows and columns with sizes near 1, and what each was divided by."""
        A = self.A if len(rows) == len(self.live) else self.A[rows]
        A = scaled(A, None, 1 / self.prover.scales) if self.about_data else A
        scales = self.prover.scales[free] if self.about_data else np.ones(len(free))
        sizes = row_sizes(A)
        if len(free) < self.problem.width:
            A = A[:, free]
            sizes = np.where(self.is_data[rows], sizes, row_sizes(A))  # a data row keeps its mass
        units = power_of_two_above(sizes)
        A = scaled(A, 1 / units)
        if len(free) < len(self.columns) or not self.is_data.all():
            again = power_of_two_above(column_sizes(A))
            A, scales = scaled(A, None, 1 / again), scales * again
        return A, np.where((sizes > 0) | self.is_data[rows], units, EPS**4), scales

    def _repair(self, negligible: float) -> bool:
        """Refine m and find z. Sets `leftover`, as a share of the multipliers' `mass`."""
        rows, free = np.flatnonzero(self.live), np.setdiff1d(self.columns, self.held, True)
        M, sizes, scales = self._scaled_rows(rows, free)
        counted = self.is_data[rows] | (not self.about_data)
        self.m /= self._norm(self.m)
        repair, last = self.prover.repairer(M, self._room(rows, sizes, counted)), np.inf
        for left in reversed(range(_REFINEMENTS)):
            self.g = self._products()
            z, shares = repair.solve(self.g[free] / scales), np.abs(self.m[rows]) * sizes
            self.mass, total, size = (
                inner(shares, counted.astype(float)),
                shares.sum(),
                np.abs(z).sum(),
            )
            # Constraints' multipliers that dwarf the data's so far only cancel each other.
            if not np.isfinite(size) or not self.mass > EPS**1.5 * total:
                return False
            small = size <= max(max(negligible, repair.negligible) * self.mass, 4 * EPS * total)
            if small and self._norm(_at(rows, z / sizes, len(self.m))) <= max(
                negligible, repair.negligible
            ):
                break
            if not left or not size < last:
                break
            self.m[rows] -= np.where((shares > 0) | (np.abs(z) > EPS * self.mass), z / sizes, 0)
            if not (norm := self._norm(self.m)) > 0:
                return False
            self.m, last = self.m / norm, size / norm / 2
        self.z, self.sizes = _at(rows, z / sizes, len(self.m)), _at(rows, sizes, len(self.m))
        self.anchors = rows[repair.rows]

        leftover = np.abs(self.g[free] / scales - times(M.T, z))
        loose, leftover[repair.loose] = leftover[repair.loose], 0
        self.leftover = float(leftover.sum() + EPS * (size + EPS * total)) / self.mass
        self.leftover *= self._heaviness()
        tolerance = rank_tolerance(self.problem.source.terms)
        if (
            self.leftover > TRIFLE * tolerance
            and repair.rows.size
            and not loose.size
            and left
            and self.about_data
        ):
            # Rather than the worst that the rank allows, take what repairing it would really cost.
            unseen = leftover + EPS * times(np.abs(M).T, np.abs(z) + EPS * shares)
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (4, len(free)))
            more = np.max([np.abs(repair.solve(unseen * sign)) for sign in signs], axis=0)
            more *= ESTIMATE_SAFETY * len(free)
            if (more <= shares)[self.one_sided[rows]].all():
                self.leftover = min(self.leftover, self._cost(rows, more / sizes) * tolerance)
        self.loose = float(loose.sum()) / self.mass
        self.loose_at_x = inner(loose, np.abs(self.x[free] * scales)[repair.loose])
        return largest(loose) <= rank_tolerance(len(free)) / 4 * total

    def _heaviness(self) -> float:
        """Heavy rows swell the mass, but x can move as far as the lightest row lets it."""
        used = self.is_data & (self.m != 0)
        if not used.any():
            return 1.0
        sizes, w = np.abs(self.m[used]), self.w[used]
        return float(sizes.sum() / (sizes * (w.min() / w)).sum())

    def _cost(self, rows: Indices, z: Vector) -> float:
        """The share of the bound that a repair of these sizes may take."""
        value = abs(inner(self.m, self.rho)) or 1.0
        return self._norm(_at(rows, z, len(self.m))) + inner(z, np.abs(self.rho[rows])) / value

    def _room(self, rows: Indices, sizes: Vector, counted: Mask) -> Vector:
        """How much of a repair each row can take: a light one costs, and λ must stay above 0."""
        shares, w = np.abs(self.m[rows]) * sizes, self.w[rows]
        mass = inner(shares, counted.astype(float))
        room = np.where(self.is_data[rows], np.minimum(w * sizes / mass, 1.0), 1.0)
        if not self.problem.sparse:
            room[(shares == 0) & self.is_data[rows]] *= _ANCHOR_ROOM
        room = np.where(self.one_sided[rows], np.minimum(shares / mass, 1.0), room)
        return np.maximum(room, EPS**2)

    def _pulls(self) -> tuple[Mask, Mask]:
        """Of the held columns, those that no bound can take, and those where it costs much."""
        self.pull = self.ends = self.doubt = NO_VALUES
        if not len(self.held) or (given := self.problem.constraints) is None:
            return np.zeros(0, dtype=bool), np.zeros(0, dtype=bool)
        lower, upper, x = given.lower[self.held], given.upper[self.held], self.x[self.held]
        self.pull = (self.g - times(self.A.T, self.z))[self.held]
        self.ends, other = np.where(self.pull > 0, [lower, upper], [upper, lower])
        self.ends = np.where(self.pull == 0, x, self.ends)
        doubt = REPAIR_SAFETY * times(abs(self.A).T, np.abs(self.z))[self.held]
        near, far = np.abs(self.ends - x), np.abs(other - x)
        reach = np.where(np.abs(self.pull) < doubt, np.maximum(near, far), near)
        self.doubt = (doubt + 8 * EPS * np.abs(self.pull)) * reach
        costs = self.doubt + np.abs(self.pull) * near
        return ~np.isfinite(costs), (costs > self._trifle()) & (reach > 0) & self.about_data

    def _proof(self) -> Proof:
        self._refresh_residuals()
        problem, x, (used, A) = self.problem, self.x, self._used()
        m, leak = self.m[used], REPAIR_SAFETY * np.abs(self.z)
        terms, sizes = m * self.rho[used], np.abs(m) * term_sizes(A, x, self.b[used])
        value = terms.sum() + inner(self.pull, self.ends - x[self.held]) - self.doubt.sum()
        value -= inner(leak, np.abs(self.rho)) + REPAIR_SAFETY * self.loose_at_x
        value -= 8 * EPS * np.abs(terms).sum()
        # What is left over costs as much as x can move before its columns count as dependent.
        share = REPAIR_SAFETY * self.leftover / rank_tolerance(problem.source.terms)
        if self.about_data:
            value /= self._norm(self.m) + self._norm(leak)
            value -= share * (abs(value) + largest((self.rho * self.w)[self.is_data]))
            of_data = float(sizes[self.is_data[used]].sum())
            size = min(float(sizes.sum()), CONSTRAINT_EXCUSE * of_data)
            value -= problem.roundoff * (sizes.sum() - size)
        else:
            size = float(sizes.sum()) + inner(np.abs(self.pull), np.abs(self.ends))
            at_bounds = _at(self.held, self.ends, len(x))
            ends = term_sizes(self.A, at_bounds, self.b) / np.where(
                self.sizes > EPS**4, self.sizes, np.inf
            )
            value -= (share + CONFLICT_REACH * self.loose) * max(size, self.mass * largest(ends))
        rounding = problem.roundoff * size
        if not np.isfinite(value - rounding) or share >= 1:
            return NO_PROOF
        pulled = self.pull != 0
        bounds = problem.bounds_start + (self.held + problem.width * (self.pull < 0))[pulled]
        order = np.argsort(bounds)
        anchors = self.anchors[self.is_data[self.anchors] & (self.m[self.anchors] == 0)]
        dual = Dual(
            np.concatenate([self.ids[used], bounds[order]]),
            np.concatenate([m, np.abs(self.pull[pulled])[order]]),
            np.sort(self.ids[anchors]),
        )
        return Proof(max(float(value - rounding), 0.0), rounding, dual)


def _at(places: Indices, values: Vector, length: int) -> Vector:
    whole = np.zeros(length)
    whole[places] = values
    return whole
