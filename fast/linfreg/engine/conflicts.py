"""A conflict of the constraints that the rounding of a large x hides.

If the data call for a large x, its roundoffs are large, and it can seem to meet x₁ − x₂ ≤ 1 and
x₁ − x₂ ≥ 1.01 at once. The status would then depend on the x that a run happened to find. So where
x misses a constraint by a visible share of the right sides, the constraints are solved alone.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse

from linfreg.algebra import inner, without_warnings
from linfreg.problem.matrices import row_sizes
from linfreg.problem.problem import Problem
from linfreg.problem.report import Outcome
from linfreg.problem.sources import ArraySource, SparseSource
from linfreg.proof.dual import NO_PROOF, Proof
from linfreg.proof.prover import Prover
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.result import Status

# Of the right sides. A smaller conflict may be the rounding of the sums that gave them.
_VISIBLE = 2.0**-30


class _Alone(Problem):
    """No data call for a large x here, so any x that meets the constraints ends the search."""

    def error_needed(self, violations: Vector, share: float) -> float:
        return 0.0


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
        alone = solve(_Alone(SparseSource(scipy.sparse.csr_array(C), d, None), given, True))
    else:
        alone = solve(_Alone(ArraySource(C, d, None), given))
    if alone.status != Status.INFEASIBLE:
        return NO_PROOF
    dual = alone.proof.dual
    ends = given.right_sides(dual.keys - 1)  # that problem has one data row
    if not -inner(dual.values, ends) > _VISIBLE * inner(np.abs(dual.values), np.abs(ends)):
        return NO_PROOF
    return prover.conflict(problem.origin, replace(dual, keys=dual.keys + problem.n - 1))
