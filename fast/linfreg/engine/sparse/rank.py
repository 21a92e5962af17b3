"""The rank decision for sparse rows.

For a random v, what is left after least squares, v − (MᵀM)⁺MᵀM v, lies in the null space of M. If
that is not 0, a column where it is large depends on the others, and is dropped. This is repeated
until nothing is left. The dropped columns stand only if a random mixture of them has M v near 0.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from linfreg.algebra import largest, power_of_two_above
from linfreg.problem.coordinates import pivoted_triangle
from linfreg.problem.levelling import levelling_of
from linfreg.problem.matrices import column_sizes, row_sizes, scaled
from linfreg.problem.problem import Problem
from linfreg.tolerances import DEPENDENCE_SLACK, SUSPECT_PIVOT
from linfreg_reference.contract.arrays import Indices, Mask, Vector
from linfreg_reference.contract.tolerances import rank_tolerance

from .gram import Grams, SparseGram

_ROUNDS = 24  # each drops a column from every part of the pattern that still has a dependence
_MOST_VECTORS = 64
_REFINEMENTS = 6
_HEAVY = 16.0  # times the median row; a larger one is scaled down
PINNED = 1e30  # on the diagonal, it takes a column out
_VISIBLE = 1e-4  # of a random vector's entries: what is left of them along a null vector


class SparseRank(NamedTuple):
    """The columns that are `dropped`, and whether that decision `is_clear`.

    M is all rows with sizes near 1: each is times its factor, and each column over its scale.
    Weights are left out of it, and so are columns with a bound, which are always kept. `gram` is
    the factor of MᵀM on the columns that are left, if one was made.
    """

    dropped: Mask
    is_clear: bool
    M: Any
    factors: Vector
    scales: Vector
    gram: SparseGram | None


def sparse_rank(problem: Problem, grams: Grams) -> SparseRank:
    """Heavy rows are looked for only if a column seems dependent, since that takes a sort."""
    found = _rank_in_units(problem, problem.unweighted_scales, grams)
    if found.is_clear and (found.gram is None or not found.dropped.any()):
        return found
    levelling = levelling_of(problem)
    if levelling.usual is None:
        return found
    return _rank_in_units(problem, power_of_two_above(levelling.column_sizes), grams)


def _rank_in_units(problem: Problem, scales: Vector, grams: Grams) -> SparseRank:
    (A, _, w), given = problem.stored(np.arange(problem.bounds_start)), problem.constraints
    free = np.ones(problem.width, dtype=bool) if given is None else ~given.bounded
    free &= problem.needs_rank
    M = scaled(A, None if w.all() else np.sign(w), free / scales)
    sizes = row_sizes(M)
    usual = _HEAVY * np.median(sizes[: problem.n]) or 1.0
    factors = (w > 0) / power_of_two_above(np.maximum(sizes / usual, 0.5))
    factors[problem.n :] = 1 / power_of_two_above(sizes[problem.n :])
    M = M if (factors == 1).all() else scaled(M, factors)
    if free.all() and w.all() and (roots := graph_roots(A)) is not None:
        return SparseRank(roots, True, M, factors, scales, None)
    dropped, gram, is_clear = dependent_columns(M, grams)
    return SparseRank(dropped & free, is_clear, M, factors, scales, gram)


def dependent_columns(M: Any, grams: Grams) -> tuple[Mask, SparseGram | None, bool]:
    """For rows and columns of sizes near 1.

    Also the factor of MᵀM on the rest, if one was made, and whether the decision is clear.
    """
    lengths, dropped = M.lengths, column_sizes(M) == 0
    alone = np.zeros(M.shape[1], dtype=bool)
    singles = M.indptr[:-1][lengths == 1]
    alone[M.indices[singles][np.abs(M.data[singles]) > SUSPECT_PIVOT]] = True
    if (alone | dropped).all():
        return dropped, None, True

    gram, ones, rng = grams(M), np.ones(M.shape[0]), np.random.default_rng(0)
    unused = dropped.copy()
    for round_number in range(_ROUNDS):
        if not gram.factor(ones, PINNED * dropped):
            return unused, None, False
        v = null_part(M, gram, rng.standard_normal(len(dropped)) * ~dropped, dropped)
        if largest(v) < _VISIBLE**2:
            break
        pivots = gram.pivots()
        suspects = np.zeros(len(v), dtype=bool) if pivots is None else pivots < SUSPECT_PIVOT
        suspects &= ~dropped & (np.abs(v) > _VISIBLE**2 * largest(v))
        if not suspects.any():
            found = _largest_of_each_part(M, v)
            # One part may hide many dependences, and as many null vectors show them all at once.
            if len(found) < (count := min(2**round_number, _MOST_VECTORS)):
                starts = rng.standard_normal((count, len(v))) * ~dropped
                V = np.array([null_part(M, gram, start, dropped) for start in starts])
                top, order = pivoted_triangle(V)
                shown = order[: np.cumprod(np.abs(np.diagonal(top)) > _VISIBLE**0.5).sum()]
                found = max(found, shown, key=len)
            suspects[found] = True
        dropped |= suspects
    else:
        return unused, None, False
    if (dropped & ~unused).any():
        v = null_part(M, gram, rng.uniform(0.5, 1, len(dropped)) * dropped, dropped)
        tolerance = DEPENDENCE_SLACK * rank_tolerance(int(lengths.max()))
        if not largest(M @ v) <= tolerance * largest(v):
            return unused, None, False  # nearly dependent is not dependent
    return dropped, gram, True


def null_part(M: Any, gram: SparseGram, v: Vector, fixed: Mask) -> Vector:
    """What least squares on the other columns leaves of v."""
    for _ in range(_REFINEMENTS):
        step = gram.solve(gram.transposed_times(gram.times(v))) * ~fixed
        v = v - step
        if largest(v) < _VISIBLE**2 or largest(step) < 1e-15 * largest(v):
            break
    return v


def _parts(M: Any) -> Indices:
    """A label for each column, the same for those that rows connect."""
    firsts = np.repeat(M.indices[np.minimum(M.indptr[:-1], M.nnz - 1)], M.lengths)
    used = M.data != 0
    links = (np.ones(used.sum(), dtype=np.int32), (firsts[used], M.indices[used]))
    return connected_components(scipy.sparse.csr_array(links, (M.shape[1],) * 2), False)[1]


def _largest_of_each_part(M: Any, v: Vector) -> Indices:
    moving = np.flatnonzero(np.abs(v) > _VISIBLE * largest(v))
    moving = moving[np.argsort(-np.abs(v[moving]))]
    return moving[np.unique(_parts(M)[moving], return_index=True)[1]]


def graph_parts(A: Any) -> Indices | None:
    """If each row is a difference of two columns, a label for each column's component."""
    if (A.lengths != 2).any() or (A.data[::2] != -A.data[1::2]).any():
        return None
    sizes = row_sizes(A)
    return _parts(A) if sizes.min() > SUSPECT_PIVOT**0.5 * sizes.max() else None


def graph_roots(A: Any) -> Mask | None:
    """One column of each component, if A is a graph. Those are exactly the dependent ones."""
    if (parts := graph_parts(A)) is None:
        return None
    roots = np.zeros(A.shape[1], dtype=bool)
    roots[np.unique(parts, return_index=True)[1]] = True
    return roots
