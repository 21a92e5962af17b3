"""The most harmful rows of a table, by `solve_trimmed` on its worst rows.

A table may be too large to copy or to solve many times. But the best choice on some of its rows is
a lower bound for all. So this is row generation: solve on a pool, add
the violated rows, and repeat.
"""

import math
from typing import NamedTuple

import numpy as np

from linfreg.problem.problem import Problem
from linfreg.solver import solve_quietly
from linfreg.trimmed import trimmed
from linfreg_reference.contract.arrays import Indices, Vector
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.result import Fit, Status

_LARGE_FALL = 0.5  # of the error: what must be left, at most, for the summary to name rows
_HINT_RTOL, _HINT_FITS = 1e-6, 300  # each of the summary's searches ends after so many fits
_ROWS_FOR_A_PAIR = 4  # times the deciding rows. With fewer, some pair halves most errors.
_PROVED = Status.OPTIMAL, Status.PRECISION_LIMIT
_ALL_ROWS = 2000  # a table with no more is searched whole


class Outliers(NamedTuple):
    """`errors[j]` is the least error found without j rows. No choice beats `lower_bound`."""

    rows: Indices
    errors: Vector
    lower_bound: float
    status: Status


def outliers_of(
    problem: Problem, fit: Fit, count: int, rtol: float, limits: Limits, wanted: float = math.inf
) -> Outliers:
    """From the `fit` of all rows. Only an error up to `wanted` is sure to be the least."""
    assert fit.x is not None
    most, weights = 4 * (problem.width + 1) * (count + 1), problem.source.weights_of(slice(None))
    pool = np.arange(problem.n)
    if problem.n > _ALL_ROWS:
        pool = np.union1d(_worst(problem, fit.x, most)[0], fit.support)
    while True:
        pool = pool if weights is None else pool[weights[pool] > 0]
        C, d = problem.source.rows(pool)
        search, fits = trimmed(np.ascontiguousarray(C), d, count, None, rtol, limits, {}, wanted)
        errors, known = search.errors.copy(), len(pool)
        rows = pool[search.left_out]
        for j, each in enumerate(fits if problem.n > _ALL_ROWS else ()):
            if j and each.x is not None and each.error <= wanted:
                worst, sizes = _worst(problem, each.x, most)
                errors[j] = max(sizes[j], each.error)
                is_missed = errors[j] > each.error * (1 + rtol) + problem.largest_roundoff(each.x)
                pool = np.union1d(pool, worst) if is_missed else pool
        if len(pool) == known or limits.used_up(0):
            status = search.status if len(pool) == known else Status.TIME_LIMIT
            return Outliers(rows, np.minimum.accumulate(errors), search.lower_bound, status)


def _worst(problem: Problem, x: Vector, count: int) -> tuple[Indices, Vector]:
    """The rows with the largest weighted errors, from the top, and those errors."""
    rows, sizes, first = [], [], 0
    for _, A, b, weights in problem.source.stored_blocks():
        errors = np.abs(A @ x - b) * (1.0 if weights is None else weights)
        worst = np.argpartition(-errors, min(count, len(errors) - 1))[:count]
        rows.append(first + worst)
        sizes.append(errors[worst])
        first += len(errors)
    order = np.argsort(-np.concatenate(sizes))[:count]
    return np.concatenate(rows)[order], np.concatenate(sizes)[order]


def error_without(problem: Problem, fit: Fit, row: int) -> float:
    """The least error without this one row, from the `fit` of all."""
    pool, known = np.zeros(0, np.int64), -1
    while fit.x is not None:
        pool = np.union1d(pool, _worst(problem, fit.x, 8 * (problem.width + 1))[0])
        if len(pool) == known:
            break
        (C, d), known = problem.source.rows(pool[pool != row]), len(pool)
        fit = solve_quietly(np.ascontiguousarray(C), d, None, _HINT_RTOL)
    return fit.error


def hint(problem: Problem, fit: Fit, seconds: float | None) -> Outliers | None:
    """One row, or else two that mask each other, without which the error would fall by much."""
    if fit.x is None or not fit.lower_bound > 0:
        return None
    wanted = _LARGE_FALL * fit.error
    for count, fewest in ((1, fit.rank + 3), (2, _ROWS_FOR_A_PAIR * (fit.rank + 1))):
        weights = problem.source.weights_of(slice(None))
        if (problem.n if weights is None else np.count_nonzero(weights)) >= fewest:
            found = outliers_of(
                problem, fit, count, _HINT_RTOL, Limits(_HINT_FITS, seconds), wanted
            )
            if found.errors[-1] <= wanted and found.status in _PROVED:
                return found
    return None
