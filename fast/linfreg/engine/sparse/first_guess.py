"""What single rows and the bounds say of a sparse fit, before any step.

Where the bounds keep one row from its target, that row alone is a proof. If C is a permuted
diagonal matrix and there are only bounds, that proof and x = d/C, clipped, are the whole answer.
"""

import numpy as np

from linfreg.algebra import without_warnings
from linfreg.problem.problem import Problem
from linfreg.proof.dual import NO_DUAL, Dual
from linfreg_reference.contract.arrays import NO_INDICES, Vector


def is_diagonal(problem: Problem) -> bool:
    """Whether each row has one entry, and each column too."""
    if problem.n != problem.width:
        return False
    C = problem.source.stored(slice(None))[0]
    return bool((C.lengths == 1).all() and np.bincount(C.indices).max() == 1)


@without_warnings
def diagonal_fit(problem: Problem) -> Vector:
    (C, d), x = problem.source.stored(slice(None)), np.zeros(problem.width)
    x[C.indices] = d / C.data
    return np.where(np.isfinite(x) & (problem.column_sizes > 0), x, 0.0)


@without_warnings
def worst_single_row(problem: Problem) -> tuple[float, Dual]:
    """The largest error that the bounds force on any row, and the multipliers that show it."""
    given = problem.constraints
    if given is None or not given.bounded.any():
        return 0.0, NO_DUAL
    C, d, w = problem.stored(np.arange(problem.n))
    rises, falls = (C.with_values(np.maximum(sign * C.data, 0)) for sign in (1, -1))
    # An open end is a huge one here, so that an entry of 0 does not make a NaN of it.
    lower, upper = np.clip([given.lower, given.upper], -1e300, 1e300)
    above, below = rises @ lower - falls @ upper - d, d - rises @ upper + falls @ lower
    forced = np.nan_to_num(np.maximum(above, below) * w, posinf=0.0)
    if not forced[row := int(forced.argmax())] > 0:
        return 0.0, NO_DUAL
    y, entries = w[row] * np.sign(above[row] - below[row]), C[row : row + 1]
    g = y * entries.data
    keys = np.append(row, problem.bounds_start + entries.indices + problem.width * (g < 0))
    order = np.argsort(keys)
    return float(forced[row]), Dual(keys[order], np.append(y, np.abs(g))[order], NO_INDICES)
