"""Iterative refinement of multipliers, until the checker's inequality is sharp.

Rounding leaves g = Mᵀy about ε off 0, and the box is 2⁵⁰ wide, so float64 multipliers prove
little. Each step here solves Mᵀz = g and takes z off y, which is held as a sum of float64 words.

A column is *active* if x is on one of its bounds. There g needs only the right sign, so its
equation is left out. The other columns are *free*.

None of this is trusted. If it fails, the bound is weaker, and never false.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from linfreg.algebra import power_of_two_above, times
from linfreg.problem.matrices import accurate_times, column_sizes, row_sizes, scaled, term_sizes
from linfreg_reference.contract.arrays import Indices, Mask, Matrix, Vector
from linfreg_reference.contract.tolerances import EPS

from .checker import Inequality
from .corrector import Corrector, Factorize
from .task import Task

_STEPS = 60  # of refinement. One or two are usual, but near the rank tolerance each gains a digit.
_PATIENCE = 3  # steps that fail to halve the loss
_WIDE = 100  # dense columns from which the checker is dear enough to skip for a first step
_ROUNDS = 8  # of freeing columns and dropping rows
# A correction on a row that does not bind costs the bound that row's slack. So such an anchor is
# taken only where the rows with a multiplier offer no pivot of this size. At a vertex those rows
# are enough, however ill conditioned they are, unless it is degenerate.
_ANCHOR_PREFERENCE, _ANCHOR_PREFERENCE_AT_A_VERTEX = 2.0**-10, 2.0**-30
_SPARSE_ANCHOR_PREFERENCE = 2.0**-7  # the normal equations square it
# The unit of a constraint that has no entry in a free column, and the least preference of any row.
# Both are too small to be chosen, and neither overflows when it is divided by.
_EMPTY_ROW, _LEAST_PREFERENCE = EPS**4, EPS**2
_NORM_DRIFT = 1e-13  # from 1, above which the multipliers are scaled again


class Refined(NamedTuple):
    words: Matrix
    inequality: Inequality
    active: Mask
    pivot_rows: Indices  # those that took the correction, if they are few
    converged: bool  # whether the free columns cost little

    @property
    def merit(self) -> float:
        return self.inequality.value / (self.inequality.norm or 1.0)


def refine(task: Task, y: Vector, active: Mask, factorize: Factorize) -> Refined | None:
    """The best of some rounds. Each undoes the wrong guesses of the round before.

    An inequality whose multiplier went below 0 is dropped, and an active column whose g has the
    wrong sign is freed.
    """
    usable = ~task.is_inequality | (y > 0)
    best = None
    for _ in range(_ROUNDS):
        if not 0 < (norm := task.norm(y * usable)) < np.inf:
            break
        y = y * usable / norm
        equations = _Equations(task, y, usable, task.columns & ~active, factorize)
        words, found = equations.solved(y)
        losses = task.losses(found.g.mid)
        converged = losses[~active].sum() <= task.affordable
        latest = Refined(words, found, active, equations.pivot_rows, converged)
        if best is None or latest.merit >= best.merit:
            best = latest

        if task.problem.width >= _WIDE and latest.merit < 0 and task.norm(words[0] - y) > 1:
            break  # nothing is left of the proposal, and further rounds are dear
        negative = task.is_inequality & (words[0] < 0)
        costly = active & (losses > task.negligible) & (losses[active].sum() > task.affordable)
        if not negative.any() and not costly.any():
            break
        y, usable, active = words[0], usable & ~negative, active & ~costly
    return best


class _Equations:
    """Mᵀz = g on the usable rows and the free columns, scaled and factored."""

    def __init__(
        self, task: Task, y: Vector, usable: Mask, free: Mask, factorize: Factorize
    ) -> None:
        self._task, self._rows, self._free = task, np.flatnonzero(usable), np.flatnonzero(free)
        M, self._row_units, self._column_units = self._scaled()
        self._corrector: Corrector = factorize(M, self._preferences(y))
        self.pivot_rows = self._rows[self._corrector.rows]
        self.dependent = self._free[self._corrector.dependent]

    def _scaled(self) -> tuple[Any, Vector, Vector]:
        """The matrix with sizes near 1, and what its rows and its columns were divided by."""
        task, rows, free = self._task, self._rows, self._free
        is_data = task.is_data[rows]
        M = task.rows.A if len(rows) == len(task.keys) else task.rows.A[rows]
        M, column_units = scaled(M, None, 1 / task.scales), task.scales[free]
        sizes = row_sizes(M)
        if len(free) < task.problem.width:
            M = M[:, free]
            # A data row is not blown up when its large entries are in active columns.
            sizes = np.where(is_data, sizes, row_sizes(M))
        row_units = power_of_two_above(sizes)
        if isinstance(M, np.ndarray):
            M /= row_units[:, None]  # it is a copy already, and a second one is dear
        else:
            M = scaled(M, 1 / row_units)
        if len(free) < task.columns.sum() or not is_data.all():
            again = power_of_two_above(column_sizes(M))
            M, column_units = scaled(M, None, 1 / again), column_units * again
        return M, np.where((sizes > 0) | is_data, row_units, _EMPTY_ROW), column_units

    def _preferences(self, y: Vector) -> Vector:
        """A correction on a light row adds much to the norm. An inequality's y must stay ≥ 0."""
        task, rows = self._task, self._rows
        is_data, shares = task.is_data[rows], np.abs(y[rows]) * self._row_units
        total = shares.sum() if task.is_conflict else shares[is_data].sum()
        found = np.where(is_data, task.rows.w[rows] * self._row_units / total, 1.0)
        found = np.minimum(np.where(task.is_inequality[rows], shares / total, found), 1.0)
        factor = _SPARSE_ANCHOR_PREFERENCE
        if isinstance(task.rows.A, np.ndarray):
            is_vertex = np.count_nonzero(shares) <= len(self._free) + 1
            factor = _ANCHOR_PREFERENCE_AT_A_VERTEX if is_vertex else _ANCHOR_PREFERENCE
        found[is_data & (shares == 0)] *= factor
        return np.fmax(found, _LEAST_PREFERENCE)

    def solved(self, y: Vector) -> tuple[Matrix, Inequality]:
        """Steps until g is as good as 0 on the free columns, or until they stop gaining."""
        task, free = self._task, self._free
        words, last_loss, least_loss, idle = y[None], np.inf, np.inf, 0
        A = task.rows.A
        g = accurate_times(A.T, y)
        if isinstance(A, np.ndarray) and len(free) >= _WIDE:
            # One step is seldom enough here, and twice the precision serves to find the second.
            words = self._corrected(words, self._corrector.solve(g[free] / self._column_units))
            g = accurate_times(A.T, words[0], -times(A.T, words[1]))
        for _ in range(_STEPS):
            scaled_z = self._corrector.solve(g[free] / self._column_units)
            words = self._corrected(words, scaled_z)
            found = task.evaluate(words)
            g = found.g.mid
            losses = np.abs(g) * task.widths
            loss = losses[free].sum()
            least_loss, idle = (loss, 0) if loss < least_loss / 2 else (least_loss, idle + 1)
            if not loss > task.negligible or idle >= _PATIENCE:
                break
            # A column that is exactly dependent follows the others to 0. Any other stays put.
            losses[self.dependent] = 0
            if losses[free].sum() <= task.negligible and not loss < last_loss / 2:
                break
            last_loss = loss
        return words, found

    def _corrected(self, words: Matrix, scaled_z: Vector) -> Matrix:
        task, z = self._task, np.zeros(words.shape[1])
        z[self._rows] = scaled_z / self._row_units
        if abs((norm := task.norm(words[0] - z)) - 1) > _NORM_DRIFT and norm > 0:
            z += (words[0] - z) * ((norm - 1) / norm)
        words = _in_order(np.vstack([words, -z]))
        if len(words) > 2:
            # The least that matters is what a row's multiplier can cost anywhere in the box.
            costs = np.abs(words) * self._row_costs
            words[costs < task.negligible / (8 * costs.size)] = 0
            words = words[: 1 + np.flatnonzero(words.any(axis=1)).max(initial=1)]
        return words

    @cached_property
    def _row_costs(self) -> Vector:
        task = self._task
        return term_sizes(task.rows.A, task.widths + np.abs(task.x), task.rows.b)


def _in_order(words: Matrix) -> Matrix:
    """The same exact sums, with the first word nearly all of each. It works in place."""
    for _ in range(len(words) - 1):
        for i in reversed(range(len(words) - 1)):
            total = words[i] + words[i + 1]
            kept = total - words[i]
            words[i], words[i + 1] = total, (words[i] - (total - kept)) + (words[i + 1] - kept)
    return words
