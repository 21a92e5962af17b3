"""From a master's multipliers to a proof: set the box, refine them, and ask the checker.

The checker gives value / norm. The bound that is reported is less than that by an allowance:

    Σᵢ |yᵢ|·(roundoff of row i)   or, for a constraint that x misses by more,   yᵢ(Mᵢx − bᵢ).

The first makes it hold for data that differ by rounding. The second keeps it below the error of x.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from linfreg.algebra import inner, times, without_warnings
from linfreg.problem.keys import merged
from linfreg.problem.matrices import accurate_times, column_sizes, dense, term_sizes
from linfreg.problem.problem import Problem, Rows
from linfreg.problem.scan import Scan
from linfreg.tolerances import (
    CONFLICT_ROUNDOFFS,
    CONSTRAINT_ROUNDING,
    FEW_COLUMNS,
    NORM_SLACK,
    SPARE_REACH,
)
from linfreg_reference.contract.arrays import NO_INDICES, Indices, Mask, Vector
from linfreg_reference.contract.tolerances import EPS

from . import checker
from .corrector import DenseCorrector, Factorize, LongCorrector
from .dual import NO_PROOF, Dual, Proof
from .refinement import Refined, refine
from .task import Task

_PLAUSIBLE = 2.0**10  # times the size of x that the data suggest
_FEW_ROWS = 400  # in a proof that is worth long digits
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
        if not dual.values[dual.keys < self.problem.n].any():
            return NO_PROOF
        x = None if best is None else best.x
        reach = reach_of(self.problem, best, self.columns)
        box = checker.box_around(self.problem, x, reach)
        task, y, found = self.refined(dual, self.problem.origin if x is None else x, box)
        if found is None or not abs(found.inequality.norm - 1) < NORM_SLACK / 2:
            return NO_PROOF
        proved, words = found.inequality.bound, found.words
        rounding, allowance = rounding_of(self.problem, task.keys, task.rows, words[0], task.x)
        if not proved >= -allowance:
            return NO_PROOF
        bound = max(proved - allowance, 0.0)
        proof = Proof(bound, rounding, dual, reach, x, proved=proved if bound else 0.0)
        return _as_proof(task, y, found, proof)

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
        used = dual.keys >= problem.n
        if not dual.values[used & (dual.keys < problem.bounds_start)].any():
            return NO_PROOF
        dual = Dual(dual.keys[used], dual.values[used], NO_INDICES)
        # Refinement only removes the imbalance, and cannot make a conflict where there is none.
        sides = given.right_sides(dual.keys - problem.n)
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
        problem = self.problem
        keys, y = dual.on_rows(problem, dual.anchors)
        A, b, w = problem.stored(keys)
        if not w.all():  # a row of weight 0 can have no multiplier
            used = np.flatnonzero(w)
            keys, y, A, b, w = keys[used], y[used], A[used], b[used], w[used]
        rows, kept = Rows(A if self.spreads else dense(A), b, w), problem.column_mask(self.columns)
        if self.spreads:  # a column that these rows do not use has no equation
            kept &= column_sizes(A) > 0
        task = Task(problem, keys, rows, x, box, kept, self.scales).fitted_to(y, self.rtol)
        active = task.active_columns(dual, y)
        found = refine(task, y, active, self.factorize)
        if found is None or found.converged or task.is_conflict:
            return task, y, found
        if self.spreads and len(dual.anchors) < problem.n:  # these may not span the columns
            return self.refined(replace(dual, anchors=np.arange(problem.n)), x, box)
        if not self.spreads and problem.width <= FEW_COLUMNS and len(keys) <= _FEW_ROWS:
            again = refine(task, y, active, LongCorrector)
            found = again if again is not None and again.merit > found.merit else found
        return task, y, found


def reach_of(problem: Problem, best: Scan | None, columns: Indices) -> Vector:
    kept = problem.column_mask(columns)
    x, error = (None, math.inf) if best is None else (best.x, max(best.error, best.ceiling))
    with np.errstate(all="ignore"):
        return SPARE_REACH * checker.least_reach(problem, x, error, kept)


def rounding_of(
    problem: Problem, keys: Indices, rows: Rows, y: Vector, x: Vector
) -> tuple[float, float]:
    """One roundoff of a proof's rows, as `precision_limit` counts it and as the bound pays for it.

    With that taken off, the bound also holds for data that differ by rounding. It pays too for what
    x gains by missing a constraint, so that it cannot pass the error of x.
    """
    sizes = problem.roundoff * np.abs(y) * term_sizes(rows.A, x, rows.b)
    end = int(np.searchsorted(keys, problem.n))
    of_data, of_constraints = float(sizes[:end].sum()), sizes[end:]
    rounding = min(of_data + float(of_constraints.sum()), CONSTRAINT_ROUNDING * of_data)
    if end < len(keys):
        gains = y[end:] * accurate_times(rows.A[end:], x, rows.b[end:])
        of_constraints = np.maximum(of_constraints, gains * (1 + 2 * NORM_SLACK))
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
        np.append(task.keys[decides], problem.bounds_start + bounds),
        np.append(words[0, decides], by_bound[bounds]),
        np.sort(task.keys[found.pivot_rows[is_anchor]]),
    )
    return replace(
        proof, dual=dual, corrected=task.keys[corrected], corrections=words[1:, corrected]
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
