"""The rank decision for sparse rows."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from linfreg.algebra import largest
from linfreg.problem.matrices import column_sizes, row_sizes
from linfreg.tolerances import DEPENDENCE_SLACK, SUSPECT_PIVOT
from linfreg_reference.contract.arrays import Indices, Mask, Vector
from linfreg_reference.contract.tolerances import rank_tolerance

from .gram import Grams, SparseGram

_ROUNDS = 24  # each drops a column from every part of the pattern that still has a dependence
_REFINEMENTS = 6
_PINNED = 1e30  # on the diagonal, it takes a column out
_VISIBLE = 1e-4  # of a random vector's entries: what is left of them along a null vector


def dependent_columns(M: Any, grams: Grams, once: bool) -> tuple[Mask, SparseGram | None, bool]:
    """For rows and columns of sizes near 1.

    Also the factor of MᵀM on the rest, if one was made, and whether the decision is clear.
    """
    lengths, dropped = np.diff(M.indptr), column_sizes(M) == 0
    alone = np.zeros(M.shape[1], dtype=bool)
    singles = M.indptr[:-1][lengths == 1]
    alone[M.indices[singles][np.abs(M.data[singles]) > SUSPECT_PIVOT]] = True
    if (alone | dropped).all():
        return dropped, None, True

    gram, ones, rng = grams(M, once), np.ones(M.shape[0]), np.random.default_rng(0)
    unused = dropped.copy()
    for _ in range(_ROUNDS):
        if not gram.factor(ones, _PINNED * dropped):
            return unused, None, False
        v = _null_part(M, gram, rng.standard_normal(len(dropped)) * ~dropped, dropped)
        if largest(v) < _VISIBLE**2:
            break
        pivots = gram.pivots()
        suspects = np.zeros(len(v), dtype=bool) if pivots is None else pivots < SUSPECT_PIVOT
        suspects &= ~dropped & (np.abs(v) > _VISIBLE**2 * largest(v))
        if not suspects.any():
            suspects[_largest_of_each_part(M, v)] = True
        dropped |= suspects
    else:
        return unused, None, False
    if (dropped & ~unused).any():
        v = _null_part(M, gram, rng.uniform(0.5, 1, len(dropped)) * dropped, dropped)
        tolerance = DEPENDENCE_SLACK * rank_tolerance(int(lengths.max()))
        if not largest(M @ v) <= tolerance * largest(v):
            return unused, None, False  # nearly dependent is not dependent
    return dropped, gram, True


def _null_part(M: Any, gram: SparseGram, v: Vector, held: Mask) -> Vector:
    """What least squares on the other columns leaves of v."""
    for _ in range(_REFINEMENTS):
        step = gram.solve(M.T @ (M @ v)) * ~held
        v = v - step
        if largest(v) < _VISIBLE**2 or largest(step) < 1e-15 * largest(v):
            break
    return v


def _parts(M: Any) -> Indices:
    """A label for each column, the same for those that rows connect."""
    firsts = np.repeat(M.indices[np.minimum(M.indptr[:-1], M.nnz - 1)], np.diff(M.indptr))
    used = M.data != 0
    links = (np.ones(used.sum(), dtype=np.int32), (firsts[used], M.indices[used]))
    return connected_components(scipy.sparse.csr_array(links, (M.shape[1],) * 2), False)[1]


def _largest_of_each_part(M: Any, v: Vector) -> Indices:
    moving = np.flatnonzero(np.abs(v) > _VISIBLE * largest(v))
    moving = moving[np.argsort(-np.abs(v[moving]))]
    return moving[np.unique(_parts(M)[moving], return_index=True)[1]]


def graph_roots(A: Any) -> Mask | None:
    """If each row is a difference of two columns, one column of each component. It is exact."""
    if (np.diff(A.indptr) != 2).any() or (A.data[::2] != -A.data[1::2]).any():
        return None
    if not (sizes := row_sizes(A)).min() > SUSPECT_PIVOT**0.5 * sizes.max():
        return None
    roots = np.zeros(A.shape[1], dtype=bool)
    roots[np.unique(_parts(A), return_index=True)[1]] = True
    return roots
