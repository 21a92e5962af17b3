"""Whether the columns that a fit leaves out are dependent, and those that it keeps are not.

A column that is left out has a reach of 0. Without this check, leaving out every column would
prove anything. docs/proof.md has the rule, under "Rank is a decision".
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import blas

from linfreg.algebra import largest, power_of_two_above, triangle, triangle_of
from linfreg.engine.sparse.gram import Grams
from linfreg.engine.sparse.rank import PINNED, null_part, sparse_rank
from linfreg.problem.coordinates import pivoted_triangle, with_sizes_from
from linfreg.problem.keys import merged
from linfreg.problem.levelling import Levelling, levelling_of
from linfreg.problem.matrices import accurate_times, column_sizes, dense, row_sizes
from linfreg.problem.problem import Problem
from linfreg.problem.validation import DENSE_RESCUE
from linfreg_reference.contract.arrays import Indices, Mask, Matrix, Vector
from linfreg_reference.contract.tolerances import rank_tolerance

from .form import Offer, require

# Shares of the rank tolerance. The solver decides on a sample, and in another order.
_SURELY_INDEPENDENT, _SURELY_DEPENDENT = 64.0, 1 / 16
# The milder levelling scales a row of over `_HEAVY` times the usual size to `_LEVELLED` times it.
_HEAVY, _LEVELLED = 2.0**24, 2.0**16
_TOO_HIGH = "The rank is too high: the kept columns are dependent."


def check_rank(problem: Problem, offer: Offer, x: Vector | None, is_solved: bool) -> None:
    given, kept = problem.constraints, offer.columns
    dropped = np.delete(np.arange(problem.width), kept)
    if given is not None:
        for j in dropped[given.bounded[dropped]][:1]:
            require(False, f"Column {j} is left out, but it has a bound.")
        kept = kept[~given.bounded[kept]]
    for j in dropped[x[dropped] != 0][:1] if x is not None else ():
        require(False, f"Column {j} is left out, but its coefficient is not 0.")
    in_doubt = is_solved and kept.size > 0 and not _spanned_by_the_proof(problem, offer, kept)
    if not dropped.size and not in_doubt:
        return
    fault = _sparse_fault(problem, kept, dropped, in_doubt) if problem.sparse else ""
    if not problem.sparse or (fault and problem.width <= DENSE_RESCUE):
        fault = _dense_fault(problem, kept, dropped, in_doubt)
    require(not fault, fault)


def _spanned_by_the_proof(problem: Problem, offer: Offer, kept: Indices) -> bool:
    """The few rows of the proof usually settle it, with no pass over the data."""
    keys = merged(offer.dual.anchors, offer.dual.keys[offer.dual.keys < problem.bounds_start])
    if problem.sparse or len(keys) < len(kept):
        return False
    A, _, w = problem.stored(problem.source.whole_rows(keys))
    M = dense(A)[w > 0][:, kept] / problem.scales[kept]
    M /= power_of_two_above(row_sizes(M))[:, None]
    return _has_full_rank(M / math.sqrt(len(M) or 1), rank_tolerance(problem.width))


def _has_full_rank(rows: Matrix, tolerance: float) -> bool:
    pivots = np.abs(np.diagonal(pivoted_triangle(rows)[0]))
    return bool((pivots > _SURELY_DEPENDENT * tolerance).sum() == rows.shape[1])


def _dense_fault(problem: Problem, kept: Indices, dropped: Indices, in_doubt: bool) -> str:
    """The solver's levelling comes first. The reference levels nothing, so a milder one follows."""
    levelling = levelling_of(problem)
    fault = _fault_when_levelled(levelling, kept, dropped, in_doubt)
    if fault and levelling.usual is not None:
        mild = replace(levelling, above=_HEAVY, down_to=_LEVELLED)
        fault = fault if _fault_when_levelled(mild, kept, dropped, in_doubt) else ""
    return fault


def _fault_when_levelled(
    levelling: Levelling, kept: Indices, dropped: Indices, in_doubt: bool
) -> str:
    """By a QR factorization of all rows, whose columns are scaled to a largest entry near 1."""
    problem, sizes = levelling.problem, levelling.column_sizes
    given, weights = problem.constraints, problem.weights
    others = np.empty((0, problem.width)) if given is None else dense(given.G)
    scales = power_of_two_above(with_sizes_from(others, sizes) if len(others) else sizes)
    others = others / scales
    others /= power_of_two_above(row_sizes(others))[:, None]
    count = problem.n if weights is None else np.count_nonzero(weights)
    tolerance, of_others = rank_tolerance(problem.width), 1 / math.sqrt(len(others) + problem.n)

    def blocks() -> Iterator[Matrix]:
        step = max(4 * problem.width, 2**16 // problem.width)  # sparse rows that are dense at once
        for A in levelling.blocks():
            yield from (dense(A[i : i + step]) / scales for i in range(0, A.shape[0], step))

    R = triangle_of(blocks(), problem.width) / math.sqrt(count)
    top = triangle(np.vstack([R, others * of_others])[:, np.append(kept, dropped)])
    if (far := _are_far(top, len(kept), tolerance)).any():
        # QR rounds a distance by ε times the coefficients of the dependence, which can be large.
        # The residual A[:, kept] V − column is as far from the kept columns as the column is. But
        # it is small, so a second QR measures it accurately.
        V = blas.dtrsm(1.0, top[: len(kept), : len(kept)], top[: len(kept), len(kept) :][:, far])
        left = partial(_with_what_is_left, kept=kept, columns=dropped[far], V=V)
        rest = triangle_of(map(left, blocks()), len(kept) + V.shape[1]) / math.sqrt(count)
        top = triangle(np.vstack([rest, left(others) * of_others]))
        for j in dropped[far][_are_far(top, len(kept), tolerance)][:1]:
            return f"Column {j} is left out, but it is independent."
    if in_doubt:
        rows = np.vstack([R, others / math.sqrt(len(others) + 1)])[:, kept]
        if not _has_full_rank(rows / power_of_two_above(column_sizes(rows)), tolerance):
            return _TOO_HIGH
    return ""


def _are_far(top: Matrix, count: int, tolerance: float) -> Mask:
    """For each column of this triangle after the first `count`, whether it is far from those."""
    return ~(np.linalg.norm(top[count:, count:], axis=0) <= _SURELY_INDEPENDENT * tolerance)


def _with_what_is_left(A: Matrix, kept: Indices, columns: Indices, V: Matrix) -> Matrix:
    """The kept columns, and then A[:, kept] V − A[:, columns] in twice the precision."""
    first = A[:, kept]
    left = (accurate_times(first, v, A[:, j]) for j, v in zip(columns, V.T, strict=True))
    return np.column_stack([first, *left])


def _sparse_fault(problem: Problem, kept: Indices, dropped: Indices, in_doubt: bool) -> str:
    """The witness of a dependence is a v with M v near 0. The solver's decision has one already."""
    grams = Grams(Counter())
    found = sparse_rank(problem, grams)
    if in_doubt and found.is_clear and found.dropped.sum() > len(dropped):
        return _TOO_HIGH
    if found.dropped[dropped].all():
        return ""
    # Other columns were left out. A random mixture of them tests them all at once.
    M, is_fixed, v = found.M, np.ones(problem.width, dtype=bool), np.zeros(problem.width)
    is_fixed[kept], v[dropped] = False, np.random.default_rng(1).uniform(0.5, 1, len(dropped))
    if (gram := grams(M)).factor(np.ones(M.shape[0]), PINNED * is_fixed):
        v = null_part(M, gram, v, is_fixed)
    tolerance = 4 * _SURELY_INDEPENDENT * rank_tolerance(problem.source.terms)
    is_witness = largest(M @ v) <= tolerance * largest(v)
    return "" if is_witness else "A column is left out, but it is independent."
