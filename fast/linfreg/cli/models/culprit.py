"""The deciding row without which the error would fall furthest."""

import math

import numpy as np

from linfreg.problem.problem import Problem
from linfreg.solver import solve_quietly
from linfreg_reference.contract.arrays import Indices, Vector
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.result import Fit, Status

_LARGE_FALL = 0.5  # of the error: what must be left, at most, for a row to be named
_MOST_TRIED = 32  # of the deciding rows, heaviest first
_RTOL = 1e-6
_ROUNDS = 200


def culprit(problem: Problem, fit: Fit, limits: Limits) -> tuple[int, float] | None:
    """That row and the least error without it, if the fall is large.

    A fit of the worst rows alone bounds each trial from below. So only the most promising trial
    needs a look at the other rows, and mostly none does.
    """
    source, n = problem.source, problem.n
    if fit.x is None or not fit.lower_bound > 0 or n < fit.rank + 3:
        return None
    # With so many groups, the row that is left out cannot hide the next worst from a scan.
    groups = max(math.isqrt(n) + 1, 2 * problem.width)
    rows = np.union1d(source.scan(fit.x, 0.0, groups)[1], fit.support)

    def without(row: int, rows: Indices, start: Vector | None) -> Fit:
        C, d = source.rows(rows[rows != row])
        return solve_quietly(np.ascontiguousarray(C), d, None, _RTOL, limits, start)

    heaviest = np.argsort(-np.abs(fit.certificate.multipliers))[:_MOST_TRIED]
    trials = {row: without(row, rows, fit.x) for row in fit.support[heaviest].tolist()}
    for _ in range(_ROUNDS):
        row = min(trials, key=lambda row: trials[row].lower_bound)
        trial = trials[row]
        if trial.x is None or trial.status not in (Status.OPTIMAL, Status.PRECISION_LIMIT):
            return None
        if trial.lower_bound > _LARGE_FALL * fit.error:
            return None
        level = trial.error * (1 + _RTOL) + problem.largest_roundoff(trial.x)
        new = np.setdiff1d(source.scan(trial.x, level, groups)[1], row)
        rows, known = np.union1d(rows, new), len(rows)
        if not new.size or (len(rows) == known and trial.certificate.n_rows == known - 1):
            return (row, trial.error) if trial.error <= _LARGE_FALL * fit.error else None
        trials[row] = without(row, rows, trial.x)
    return None
