"""Two searches for a conflict of the constraints, besides the masters' own.

Before a run, bound propagation finds the plain ones, at the cost of a few passes over the
constraints. A row and the bounds of all its columns but one imply a bound for that one, which the
next row can use. If some row then cannot hold, the rows that led to it are the multipliers.

After a run, a conflict may be hidden by rounding. If the data call for a large x, it can seem to
meet x₁ − x₂ ≤ 1 and x₁ − x₂ ≥ 1.01 at once. The status would then depend on the x that a run
happened to find. So where x misses a constraint by a visible share of the right sides, the
constraints are solved alone.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from linfreg import kernel
from linfreg.algebra import inner, times, without_warnings
from linfreg.problem.matrices import compressed, row_sizes
from linfreg.problem.problem import Problem
from linfreg.problem.report import Outcome
from linfreg.problem.sources import ArraySource, SparseSource
from linfreg.proof.dual import NO_PROOF, Dual, Proof
from linfreg.proof.prover import Prover
from linfreg_reference.contract.arrays import NO_INDICES, Vector
from linfreg_reference.contract.result import Status

from .sparse.corrector import SparseCorrector
from .sparse.gram import Grams

# Of the right sides. A smaller conflict may be the rounding of the sums that gave them.
_VISIBLE = 2.0**-30
_PLAIN = 2.0**-20  # of a row's terms: propagation leaves a smaller conflict to the masters
_SWEEPS = 4  # down the rows and up again, twice
_MOST_DENSE = 2**20  # entries of dense constraints that are worth a sparse copy


class _Alone(Problem):
    """No data call for a large x here, so any x that meets the constraints ends the search."""

    def error_needed(self, violations: Vector, share: float) -> float:
        return 0.0


@without_warnings
def plain_conflict(problem: Problem) -> Proof:
    """`NO_PROOF` if propagation finds none. It runs row by row, so it needs the compiled kernel."""
    given = problem.constraints
    if given is None or not given.count or not kernel.COMPILED:
        return NO_PROOF
    if isinstance(given.G, np.ndarray) and given.G.size > _MOST_DENSE:
        return NO_PROOF
    excess = times(given.G, problem.origin) - given.h
    if excess.max() <= 0 and not excess[: given.equalities].any():
        return NO_PROOF
    ends, y = np.array([given.lower, given.upper]), np.zeros(given.count + 2 * problem.width)
    trail = np.empty(4 * _SWEEPS * problem.width, np.int64)
    rows = *compressed(given.G).parts, given.h, given.equalities
    kernel.native.propagate(*rows, _SWEEPS, _PLAIN, ends, trail, y)
    if not (used := np.flatnonzero(y)).size or not np.isfinite(y).all():
        return NO_PROOF
    prover = Prover(problem, np.arange(problem.width), problem.scales, 0.0)
    if problem.sparse:
        factorize = partial(SparseCorrector, grams=Grams(Counter()))
        prover = replace(prover, factorize=factorize, spreads=True)
    return prover.conflict(problem.origin, Dual(problem.n + used, y[used], NO_INDICES))


@without_warnings
def hidden_conflict(prover: Prover, x: Vector, solve: Callable[[Problem], Outcome]) -> Proof:
    """`NO_PROOF` if there is none."""
    given = prover.problem.constraints
    if given is None or not given.h.any():
        return NO_PROOF
    sizes = np.maximum(row_sizes(given.G), np.finfo(float).tiny)
    sides = np.abs(given.h) / sizes
    # A conflict may be shared among several rows, so a smaller miss is enough to look for one.
    if not (given.violations(x)[0] / sizes).max() > _VISIBLE / 16 * sides[sides > 0].min():
        return NO_PROOF
    return conflict_alone(prover, solve)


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
