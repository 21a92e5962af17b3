"""From a master's multipliers to a proof: set the box, refine them, and ask the checker."""

import math
from dataclasses import dataclass, replace

import numpy as np

from linfreg.algebra import inner, power_of_two_above, times, without_warnings
from linfreg.problem.matrices import accurate_times, column_sizes, dense, merged, scaled, term_sizes
from linfreg.problem.problem import Problem, Rows
from linfreg.problem.scan import Scan
from linfreg.tolerances import (
    CONFLICT_ROUNDOFFS,
    CONSTRAINT_ROUNDING,
    FEW_COLUMNS,
    PROOF_SHARE,
    SPARE_REACH,
)
from linfreg_reference.contract.arrays import NO_INDICES, Indices, Mask, Vector
from linfreg_reference.contract.tolerances import EPS

from . import checker
from .corrector import DenseCorrector, Factorize, LongCorrector
from .dual import NO_PROOF, Dual, Proof
from .refinement import Refined, Task, refine

_PLAUSIBLE = 2.0**10  # times the size of x that the data suggest
_FEW_ROWS = 400  # in a proof that is worth long digits
_NORM_SLACK = 5e-10  # refinement that ends further from a norm of 1 has lost the data rows
_SPREAD = 1e-10  # of the norm: a correction so small in all adds no row to the support


@dataclass(frozen=True)
class Prover:
    """Proves bounds for the `columns` that are kept, whose sizes without weights are `scales`.

    If it `spreads`, as a sparse factorization does, a correction goes on all rows of the proof.
    """

    problem: Problem
    columns: Indices
    scales: Vector
    rtol: float
    factorize: Factorize = DenseCorrector
    spreads: bool = False

    @without_warnings  # wild multipliers prove nothing, and may overflow
    def bound(self, best: Scan | None, dual: Dual) -> Proof:
        """What these multipliers prove, in the box around the best x that has been found."""
        if not dual.values[dual.ids < self.problem.n].any():
            return NO_PROOF
        x = None if best is None else best.x
        reach = reach_of(self.problem, best, self.columns)
        box = checker.box_around(self.problem, x, reach)
        task, y, found = self.refined(dual, self.problem.origin if x is None else x, box)
        if found is None or not abs(found.inequality.norm - 1) < _NORM_SLACK:
            return NO_PROOF
        rounding, allowance = rounding_of(self.problem, task.ids, task.rows, found.words[0], task.x)
        if not found.inequality.bound >= -allowance:
            return NO_PROOF
        bound = max(found.inequality.bound - allowance, 0.0)
        return _as_proof(task, y, found, Proof(bound, rounding, dual, reach, x))

    def best_bound(self, best: Scan | None, dual: Dual, earlier: Proof) -> Proof:
        """The better of `dual` and an earlier proof, which must be made anew around another x."""
        found = self.bound(best, dual)
        if earlier is NO_PROOF or found.bound > earlier.bound:
            return found
        if earlier.centre is not (None if best is None else best.x):
            earlier = self.bound(best, replace(earlier.dual, anchors=self._anchors_of(earlier)))
        return earlier if found is NO_PROOF or earlier.bound > found.bound else found

    def _anchors_of(self, proof: Proof) -> Indices:
        return merged(proof.corrected[proof.corrected < self.problem.n], proof.dual.anchors)

    @without_warnings
    def conflict(self, x: Vector, dual: Dual) -> Proof:
        """What their part on the constraints proves: a conflict beyond the rounding at x."""
        problem, given = self.problem, self.problem.constraints
        if given is None:
            return NO_PROOF
        for j in np.flatnonzero(given.lower > given.upper)[:1]:
            crossed = Dual(
                problem.bounds_start + np.array([j, problem.width + j]), np.ones(2), NO_INDICES
            )
            return Proof(math.inf, 0.0, crossed, checker.conflict_reach(problem))
        used = dual.ids >= problem.n
        if not dual.values[used & (dual.ids < problem.bounds_start)].any():
            return NO_PROOF
        dual = Dual(dual.ids[used], dual.values[used], NO_INDICES)
        # Refinement only removes the imbalance, and cannot make a conflict where there is none.
        sides = np.concatenate([given.h, -given.lower, given.upper])[dual.ids - problem.n]
        if not inner(dual.values, sides) < 0:
            return NO_PROOF
        usual = _PLAUSIBLE * problem.target_size / problem.scales
        x = given.inside_bounds(np.clip(x, -usual, usual))
        on_all = replace(self, columns=np.arange(problem.width), rtol=0.0)
        for parallel in (False, True):
            reach = SPARE_REACH * checker.conflict_reach(problem, parallel)
            task, y, found = on_all.refined(dual, x, checker.box_around(problem, None, reach))
            if found is None:
                break
            g = found.inequality.g
            if parallel and not checker.are_parallel(problem, task.rows, found.words, g):
                break
            # Constraints that conflict only by their rounding are met as nearly as they can be.
            at_bounds = np.where(g.mid > 0, given.lower, given.upper)
            at_bounds[~(found.active & np.isfinite(at_bounds))] = 0
            ends = np.maximum(np.abs(x), np.abs(at_bounds))
            size = inner(np.abs(found.words[0]), term_sizes(task.rows.A, ends, task.rows.b))
            if found.inequality.value > CONFLICT_ROUNDOFFS * problem.roundoff * size:
                proof = Proof(math.inf, 0.0, dual, reach, parallel=parallel)
                return _as_proof(task, y, found, proof)
            if found.converged:
                break
        return NO_PROOF

    def refined(
        self, dual: Dual, x: Vector, box: checker.Box
    ) -> tuple[Task, Vector, Refined | None]:
        """The rows of this dual, its multipliers on them, and what refinement makes of those."""
        problem, on_rows = self.problem, dual.ids < self.problem.bounds_start
        ids = problem.source.whole_rows(merged(dual.anchors, dual.ids[on_rows]))
        y = np.zeros(len(ids))
        y[np.searchsorted(ids, dual.ids[on_rows])] = dual.values[on_rows]
        if problem.weights is not None:
            counted = (ids >= problem.n) | (problem.weights[np.minimum(ids, problem.n - 1)] > 0)
            ids, y = ids[counted], y[counted]
        A, b, w = problem.stored(ids)
        rows = Rows(A if self.spreads else dense(A), b, w)
        kept = problem.column_mask(self.columns)
        task = Task(problem, ids, rows, x, box, kept, self.scales)
        if task.is_conflict:  # the data have no bearing on it, so its own terms give the units
            task = replace(task, scales=power_of_two_above(column_sizes(scaled(rows.A, y))))

        unit = y / task.norm(y)
        value = abs(inner(unit, times(rows.A, x) - b))
        rounding = EPS * inner(np.abs(unit), term_sizes(rows.A, x, b))
        gap = min(self.rtol, 1.0) * value
        negligible = max(PROOF_SHARE * gap, rounding / 4)
        task = replace(task, negligible=negligible, affordable=max(gap / 8, negligible))
        active = np.zeros(problem.width, dtype=bool)
        if (given := problem.constraints) is not None and given.bounded.any():
            active[(dual.ids[~on_rows] - problem.bounds_start) % problem.width] = True
            if not task.is_conflict:
                active |= (x == given.lower) | (x == given.upper)
            # A box so narrow that no g could cost much needs no equation either.
            active |= times(abs(rows.A).T, np.abs(unit)) * task.widths <= task.negligible
            active &= given.bounded
        found = refine(task, y, active, self.factorize)
        if found is None or found.converged or task.is_conflict:
            return task, y, found
        if self.spreads and len(dual.anchors) < problem.n:  # these may not pin the columns down
            return self.refined(replace(dual, anchors=np.arange(problem.n)), x, box)
        if not self.spreads and problem.width <= FEW_COLUMNS and len(ids) <= _FEW_ROWS:
            again = refine(task, y, active, LongCorrector)
            found = again if again is not None and again.merit > found.merit else found
        return task, y, found


def reach_of(problem: Problem, best: Scan | None, columns: Indices) -> Vector:
    kept = problem.column_mask(columns)
    x, error = (None, math.inf) if best is None else (best.x, max(best.error, best.ceiling))
    with np.errstate(all="ignore"):
        return SPARE_REACH * checker.least_reach(problem, x, error, kept)


def rounding_of(
    problem: Problem, ids: Indices, rows: Rows, y: Vector, x: Vector
) -> tuple[float, float]:
    """One roundoff of a proof's rows, as `precision_limit` counts it and as the bound pays for it.

    With that taken off, the bound also holds for data that differ by rounding. It pays too for what
    x gains by missing a constraint, so that it cannot pass the error of x.
    """
    sizes = problem.roundoff * np.abs(y) * term_sizes(rows.A, x, rows.b)
    end = int(np.searchsorted(ids, problem.n))
    of_data, of_constraints = float(sizes[:end].sum()), sizes[end:]
    rounding = min(of_data + float(of_constraints.sum()), CONSTRAINT_ROUNDING * of_data)
    if end < len(ids):
        gains = y[end:] * accurate_times(rows.A[end:], x, rows.b[end:])
        of_constraints = np.maximum(of_constraints, gains * (1 + 4 * _NORM_SLACK))
    return rounding, of_data + float(of_constraints.sum())


def _as_proof(task: Task, y: Vector, found: Refined, proof: Proof) -> Proof:
    """`proof` with the refined multipliers. Those that decide nothing count as corrections."""
    problem, words = task.problem, found.words
    decides = _deciding(task, y, words[0])
    if (words[0] * ~decides).any():
        words = np.vstack([words[0] * decides, words[1:], words[0] * ~decides])
    corrected = np.flatnonzero(words[1:].any(axis=0))
    is_anchor = task.is_data[found.pivot_rows] & ~decides[found.pivot_rows]

    # A bound's multiplier is what g leaves in its column.
    g = found.inequality.g.mid * found.active
    by_bound = np.append(np.maximum(g, 0), np.maximum(-g, 0))
    if (given := problem.constraints) is not None:
        by_bound *= np.isfinite(np.append(given.lower, given.upper))
    bounds = np.flatnonzero(by_bound)
    dual = Dual(
        np.append(task.ids[decides], problem.bounds_start + bounds),
        np.append(words[0, decides], by_bound[bounds]),
        np.sort(task.ids[found.pivot_rows[is_anchor]]),
    )
    return replace(
        proof, dual=dual, corrected=task.ids[corrected], corrections=words[1:, corrected]
    )


def _deciding(task: Task, proposed: Vector, y: Vector) -> Mask:
    """Rows whose multipliers are more than the rounding of the others."""
    if task.is_conflict:
        return y != 0
    shares = np.abs(y) / task.rows.w
    added = task.is_data & (proposed == 0)
    noise = (shares <= 8 * EPS) | (added & (shares[added].sum() <= _SPREAD))
    if not task.is_data.all():
        # A constraint has no weight, so it is its terms that are compared.
        terms = np.abs(y) * times(abs(task.rows.A), 1 / task.scales)
        noise = np.where(task.is_data, noise, terms <= 8 * EPS * terms[task.is_data].sum())
    if task.problem.source.paired:  # the checker takes each word's modulus, so pairs stay whole
        end = int(task.is_data.sum())
        noise[:end] = (noise[:end:2] & noise[1:end:2]).repeat(2)
    return ~noise
