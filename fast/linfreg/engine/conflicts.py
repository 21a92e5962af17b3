"""Searches for a conflict of the constraints, besides the masters' own.

Before a run, bound propagation finds the plain ones, at the cost of a few passes over the
constraints. A row and the bounds of all its columns but one imply a bound for that one, which the
next row can use. If some row then cannot hold, the rows that led to it are the multipliers. A few
rows are also tested for dependence, in dependent_rows.py.

During a run, multipliers that grow without end are tried as a proof. If they fail, the constraints
are solved alone, once. The same is done before a run ends on an x that misses a constraint by a
visible share of the right sides: a large x can seem to meet x₁ − x₂ ≤ 1 and x₁ − x₂ ≥ 1.01 at once,
and the status must not depend on the x that a run happened to find.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from linfreg import kernel
from linfreg.algebra import inner, times, without_warnings
from linfreg.problem.constraints import Constraints
from linfreg.problem.matrices import compressed, row_sizes
from linfreg.problem.problem import Problem
from linfreg.problem.report import Outcome
from linfreg.problem.sources import ArraySource, SparseSource
from linfreg.proof.dual import NO_DUAL, NO_PROOF, Dual, Proof
from linfreg.proof.prover import Prover
from linfreg_reference.contract.arrays import NO_INDICES, NO_VALUES, Vector
from linfreg_reference.contract.result import Status

from .dependent_rows import conflicting
from .sparse.corrector import SparseCorrector
from .sparse.gram import Grams

# A conflict counts only if −hᵀy exceeds this share of Σ|hᵢyᵢ|. A smaller one may be the rounding of
# the sums that gave the right sides h.
_VISIBLE = 2.0**-30
_PLAIN = 2.0**-20  # propagation ignores a conflict or a gain below this share of a row's terms
_SWEEPS = 4  # down the rows and up again, twice
_MOST_DENSE = 2**20  # entries of dense constraints that are worth a sparse copy


class _Alone(Problem):
    """No data call for a large x here, so any x that meets the constraints ends the search."""

    needs_rank = False

    def error_needed(self, violations: Vector, share: float) -> float:
        return 0.0


@without_warnings
def plain_conflict(problem: Problem) -> Proof:
    """`NO_PROOF` if there is none."""
    if (given := problem.constraints) is None:
        return NO_PROOF
    dual = NO_DUAL
    if (given.lower <= given.upper).all():  # or the prover finds those that cross
        excess = times(given.G, problem.origin) - given.h if given.count else NO_VALUES
        if excess.max(initial=0.0) <= 0 and not excess[: given.equalities].any():
            return NO_PROOF
        found = _propagated(given)
        y = found if found.any() else conflicting(given, _VISIBLE)
        if y is None or not np.isfinite(y).all():
            return NO_PROOF
        dual = Dual(problem.n + (used := np.flatnonzero(y)), y[used], NO_INDICES)
    prover = Prover(problem, np.arange(problem.width), problem.scales, 0.0)
    if problem.sparse:
        factorize = partial(SparseCorrector, grams=Grams(Counter()))
        prover = replace(prover, factorize=factorize, spreads=True)
    return prover.conflict(problem.origin, dual)


def _propagated(given: Constraints) -> Vector:
    """Multipliers, or zeros. It runs row by row, so it needs the compiled kernel."""
    width = len(given.lower)
    ends, y = np.array([given.lower, given.upper]), np.zeros(given.count + 2 * width)
    if kernel.COMPILED and not (isinstance(given.G, np.ndarray) and given.G.size > _MOST_DENSE):
        rows = *compressed(given.G).parts, given.h, given.equalities
        # Room for both bounds of each column to move in each sweep, at two numbers a move
        trail = np.empty(4 * _SWEEPS * width, np.int64)
        kernel.native.propagate(*rows, _SWEEPS, _PLAIN, ends, trail, y)
    return y


@without_warnings
def misses_visibly(problem: Problem, x: Vector) -> bool:
    """Whether an x that is feasible to its own rounding might hide a conflict."""
    given = problem.constraints
    if given is None or not given.h.any():
        return False
    sizes = np.maximum(row_sizes(given.G), np.finfo(float).tiny)
    sides = np.abs(given.h) / sizes
    # A conflict may be shared among several rows, so a smaller miss is enough to look for one.
    return bool((given.violations(x)[0] / sizes).max() > _VISIBLE / 16 * sides[sides > 0].min())


class ConflictSearch:
    """It tries a master's multipliers, and then, once in a run, the constraints alone."""

    def __init__(self, prover: Prover, solve: Callable[[Problem], Outcome] | None) -> None:
        self._prover, self._solve = prover, solve

    def search(self, x: Vector, suspect: Callable[[], Dual] | None = None) -> Proof:
        """`NO_PROOF` if it finds none."""
        given = self._prover.problem.constraints
        if given is None or not given.count:
            return NO_PROOF
        if not given.violations(self._prover.problem.origin)[0].any():
            return NO_PROOF
        proof = NO_PROOF if suspect is None else self._prover.conflict(x, suspect())
        if not proof.bound and (solve := self._solve) is not None:
            self._solve, proof = None, conflict_alone(self._prover, solve)
        return proof


@without_warnings
def conflict_alone(prover: Prover, solve: Callable[[Problem], Outcome]) -> Proof:
    """What the constraints show with no data beside them, and so in units of their own."""
    problem, given = prover.problem, prover.problem.constraints
    if given is None:
        return NO_PROOF
    C, d = np.zeros((1, problem.width)), np.zeros(1)
    if problem.sparse:
        alone = solve(_Alone(SparseSource(compressed(C), d, None), given, True))
    else:
        alone = solve(_Alone(ArraySource(C, d, None), given))
    if alone.status != Status.INFEASIBLE:
        return NO_PROOF
    dual = alone.proof.dual
    ends = given.right_sides(dual.keys - 1)  # that problem has one data row
    if not -inner(dual.values, ends) > _VISIBLE * inner(np.abs(dual.values), np.abs(ends)):
        return NO_PROOF
    return prover.conflict(problem.origin, replace(dual, keys=dual.keys + problem.n - 1))
