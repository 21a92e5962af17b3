"""The rows that the dense masters hold, their rank, and well conditioned coordinates for them.

With the weighted rows W A, the coordinates are z = R x, where R is chosen so that Q = W A R⁻¹ has
nearly orthogonal columns. The masters work on Q, so an ill conditioned basis costs them no digits.
R comes from a sample of the rows. It is chosen again if a new row has a high leverage: a large Qᵢ.
"""

import math
from dataclasses import replace

import numpy as np

from linfreg.algebra import largest, power_of_two_above, times
from linfreg.engine.program import FAR, Program, bounds_at, unit_rows
from linfreg.problem.coordinates import (
    Coordinates,
    Rank,
    decide_rank,
    for_data,
    orthogonalizing,
    well_conditioned,
)
from linfreg.problem.keys import absent, distinct, spread
from linfreg.problem.levelling import Levelling, levelling_of
from linfreg.problem.matrices import accurate_times, dense, row_sizes, scaled, term_sizes
from linfreg.problem.problem import Problem
from linfreg.problem.sources import WorstRows
from linfreg.problem.validation import MANY_COLUMNS
from linfreg.tolerances import DEPENDENCE_SLACK, HIGH_LEVERAGE, STRICTEST
from linfreg_reference.contract.arrays import NO_INDICES, NO_VALUES, Indices, Mask, Matrix, Vector
from linfreg_reference.contract.tolerances import rank_tolerance

_FEW_ROWS = 64  # for each column
_UNEVEN = 1e4  # a ratio of two columns' sizes


class WorkingSet:
    """Rows `A`, `b` and `w` with ascending `keys`, and the rows in coordinates, `Q`.

    Row i of Q is `factors[i]` times that of A: its weight, or the unit of a constraint.
    """

    def __init__(self, problem: Problem, likely: Indices = NO_INDICES) -> None:
        self.problem, size = problem, problem.width + 1
        length = problem.source.scan_length
        most = max(24 * size, 2 * math.isqrt(length))
        self.groups = max(2 * size, min(length // (16 * size), most))
        sample = max(3 * size + self.groups, 2048 // size, 14 * size * (size > MANY_COLUMNS))
        keys = [problem.source.sample(problem.n if problem.n <= 2 * sample else sample), likely]
        keys.append(np.arange(problem.n, problem.equality_end))
        inequalities = problem.bounds_start - problem.equality_end
        keys.append(problem.equality_end + spread(2 * sample, inequalities))
        self.keys = distinct(problem.source.whole_rows(np.concatenate(keys)))
        A, self.b, self.w = problem.stored(self.keys)
        self.A: Matrix = dense(A)
        self.anchors = self.keys[: self.data_end]
        self._for_data_alone = self._choose_rank()
        self.reframe()

    @property
    def data_end(self) -> int:
        return int(np.searchsorted(self.keys, self.problem.n))

    def _weighted_data(self) -> Matrix:
        end = self.data_end
        return scaled(self.A[:end], self.w[:end]) if self.problem.is_weighted else self.A[:end]

    def _choose_rank(self) -> Coordinates | None:
        """Sets `rank`. Returns coordinates for the data alone, if they are well conditioned."""
        problem, constraints = self.problem, self.problem.constraints
        if (found := well_conditioned(self._weighted_data(), problem.scales)) is not None:
            scales = problem.scales
            if problem.is_weighted:
                scales = power_of_two_above(
                    row_sizes(self.A[: self.data_end][self.w[: self.data_end] > 0].T)
                )
            self.rank = Rank(np.arange(problem.width), scales, np.empty((0, problem.width)))
            return found
        # Add the rows that the null vectors do not send to 0, until the rank stops growing.
        known, levelling = -1, levelling_of(problem)
        while True:
            end, bounded = self.data_end, None if constraints is None else constraints.bounded
            data = self.A[:end] if self.w.all() else self.A[:end][self.w[:end] > 0]
            self.rank = decide_rank(data, levelling, self.A[end:], bounded)
            has_grown = len(self.rank.columns) > known
            missed = self._rows_that_add_rank(levelling) if has_grown else NO_INDICES
            if not missed.size:
                if problem.source.paired and len(self.rank.columns) < problem.width:
                    rows = np.vstack([levelling(data), self.A[end:]]) / self.rank.scales
                    columns = problem.source.whole_columns(self.rank.columns, rows)
                    self.rank = replace(self.rank, columns=columns, coordinates=None)
                self.anchors = self.keys[:end]
                return None
            known = len(self.rank.columns)
            self._insert(missed)

    def _rows_that_add_rank(self, levelling: Levelling) -> Indices:
        """A sample can miss the rows where a column is independent. A scan finds them."""
        problem, found = self.problem, [NO_INDICES]
        level, constraints = DEPENDENCE_SLACK * rank_tolerance(problem.width), problem.constraints
        for x in self.rank.null_vectors:
            if self.data_end < problem.n:
                found.append(levelling.rows_above(x, level, self.groups))
            if constraints is not None and constraints.count > len(self.keys) - self.data_end:
                sizes = row_sizes(scaled(constraints.G, columns=1 / self.rank.scales))
                worst = WorstRows(constraints.count, level, self.groups)
                worst.add(slice(None), np.abs(times(constraints.G, x)) / power_of_two_above(sizes))
                found.append(problem.n + worst.rows)
        return absent(np.concatenate(found), self.keys)

    def reframe(self, x: Vector | None = None, level: float = 0.0, slack: float = 1.0) -> None:
        """Choose coordinates. With an x, the constraints count as they do there."""
        problem = self.problem
        wide = problem.width >= MANY_COLUMNS and x is None
        if self._for_data_alone is not None and (problem.constraints is None or wide):
            self.coordinates = self._for_data_alone
        elif problem.constraints is None:
            self.coordinates = for_data(self.rank, self._weighted_data(), self.w)
        elif self.is_flat:
            columns = self.rank.columns
            self.coordinates = Coordinates(problem.width, columns, problem.scales[columns], None)
        else:
            x = np.zeros(problem.width) if x is None else x
            others = self._weighted_constraints(x, level or problem.target_size or 1.0, slack)
            self.coordinates = orthogonalizing(
                np.vstack([self._weighted_data(), others]), self.rank
            )
        self.Q = self._transformed(
            self.coordinates, self.A, self.w if problem.is_weighted else None
        )

    def _transformed(self, frame: Coordinates, A: Matrix, weights: Vector | None = None) -> Matrix:
        return (
            frame.accurate_transform(A, weights)
            if self.is_accurate(frame)
            else frame.transform(scaled(A, weights))
        )

    def is_accurate(self, frame: Coordinates) -> bool:
        """Whether rows enter this frame with no rounding first. Only constraints repay the cost."""
        return self.problem.constraints is not None and frame.is_ill_conditioned

    @property
    def is_flat(self) -> bool:
        """Whether most columns must end on a bound, and the few rows are the smaller dimension."""
        constraints, rows = self.problem.constraints, len(self.A)
        if constraints is None or self.problem.width < max(MANY_COLUMNS, 2 * rows):
            return False
        return len(self.rank.columns) - int(constraints.bounded.sum()) <= rows

    @property
    def is_stiff(self) -> bool:
        """Whether constraints meet columns that are nearly dependent, or of very different sizes.

        In coordinates that suit the data the constraints are then nearly parallel, so that exchange
        steps crawl and the normal equations fail. It is false unless all rows are at hand.
        """
        problem = self.problem
        if problem.constraints is None or len(self.keys) < problem.bounds_start:
            return False
        is_uneven = problem.scales.max() > _UNEVEN * problem.scales.min()
        return self._for_data_alone is None or is_uneven

    def _weighted_constraints(self, x: Vector, level: float, slack: float) -> Matrix:
        """Each so that its own rounding weighs as much as that of the level.

        A coefficient counts with its size, and `slack` times as far as the level lets it move.
        """
        problem, end, constraints = self.problem, self.data_end, self.problem.constraints
        assert constraints is not None
        width = constraints.upper - constraints.lower
        reach = np.minimum(level / problem.scales, np.where(width > 0, width, np.inf))
        _, columns, signs, slacks = bounds_at(problem, x)
        rows = np.vstack([self.A[end:], unit_rows(columns, signs, problem.width)])
        ends = np.concatenate([self.b[end:], slacks + signs * x[columns]])
        unmet = np.maximum(times(rows, x) - ends, 0)  # a far bound says nothing of x's size
        sizes = term_sizes(rows, np.abs(x) + slack * reach, unmet)
        return scaled(rows, level / np.maximum(sizes, max(level / FAR, np.finfo(float).tiny)))

    def _insert(self, keys: Indices) -> Indices:
        """Returns the order in which old and new rows now stand."""
        A, b, w = self.problem.stored(keys)
        order = np.argsort(np.append(self.keys, keys), kind="stable")
        self.keys, self.A = np.append(self.keys, keys)[order], np.vstack([self.A, dense(A)])[order]
        self.b, self.w = np.append(self.b, b)[order], np.append(self.w, w)[order]
        return order

    def add(self, keys: Indices) -> bool:
        """Add rows that it lacks. Returns whether that changed the coordinates."""
        order, count = self._insert(keys), len(self.Q)
        new = order >= count
        Q = self._transformed(self.coordinates, self.A[new], self.w[new])
        self.Q = np.vstack([self.Q, Q])[order]
        if largest(Q[: np.searchsorted(keys, self.problem.n)]) <= HIGH_LEVERAGE:
            return False
        self.anchors = np.union1d(self.anchors, keys[keys < self.problem.n])
        self._for_data_alone, self.rank = None, replace(self.rank, coordinates=None)
        self.reframe()
        return True

    def prune(self, x: Vector, protected: Indices, spare: int) -> None:
        """Drop all but the `spare` tightest data rows, if there are many more."""
        end = self.data_end
        if spare + self.groups < end:
            residuals = times(self.A[:end], x) - self.b[:end]
            sizes = self.problem.source.magnitudes(residuals) * self.w[:end]
            keep = np.ones(len(self.keys), dtype=bool)
            keep[:end] = sizes >= np.partition(sizes, -spare)[-spare]
            self._select(keep | np.isin(self.keys, protected))

    def restore_anchors(self) -> None:
        """Take back the rows that span the columns, which pruning may have dropped."""
        if (missing := absent(self.anchors, self.keys)).size:
            self.add(missing)

    def take_all_if_few(self) -> None:
        """An interior point starts afresh for each new row, so it is better off with all."""
        count = self.problem.bounds_start
        if len(self.keys) < count <= _FEW_ROWS * self.problem.width:
            self.add(absent(np.arange(count), self.keys))

    def _select(self, keep: Mask) -> None:
        self.keys, self.b, self.w = self.keys[keep], self.b[keep], self.w[keep]
        self.A, self.Q = self.A[keep], self.Q[keep]

    def least_squares(self) -> Vector:
        """A first x. Call it before any row is added."""
        if self.is_flat:
            return np.zeros(self.problem.width)
        end = self.data_end
        b = self.b[:end] * self.w[:end]
        return self.coordinates.least_squares(self._weighted_data(), self.Q[:end], b)

    def program(
        self, x: Vector, coordinates: Coordinates | None = None, strict: bool = False
    ) -> Program:
        """The problem of the step from x, by default in its own coordinates.

        If `strict`, a constraint is scaled up until its own rounding shows beside the level's.
        """
        problem, end, frame = self.problem, self.data_end, coordinates or self.coordinates
        Q = self.Q if frame is self.coordinates else self._transformed(frame, self.A, self.w)
        b, factors = -accurate_times(self.A, x, self.b), self.w
        if problem.constraints is None:
            return Program(Q, b * factors, end, end, self.keys, factors, NO_INDICES, NO_VALUES)
        keys, columns, signs, slacks = bounds_at(problem, x)
        if frame.R is None:  # a bound stays a bound
            columns = np.searchsorted(frame.columns, columns)
            length = 1.0 if self.is_flat else math.sqrt(frame.rank)  # that of a data row
            bound_factors, signs = frame.scales[columns] * length, signs * length
        else:
            rows = unit_rows(columns, signs, problem.width)
            Q, bound_factors = np.vstack([Q, self._transformed(frame, rows)]), np.ones(len(keys))
            columns, signs = NO_INDICES, NO_VALUES
        factors = np.concatenate([factors, bound_factors])
        if end < len(Q):
            units = np.ones(len(Q))
            units[end:] = (4.0 if frame.mean_square is not None else 1.0) / power_of_two_above(
                row_sizes(Q[end:])
            )
            if coordinates is not None:  # so that they count beside the heaviest data row
                size = power_of_two_above(largest(Q[:end]))
                units[end:], signs = units[end:] * size, signs * size
                factors[len(Q) :] *= size
            if strict:
                sizes = term_sizes(self.A[end:], x, self.b[end:])
                wanted = 64 * largest(b[:end] * self.w[:end]) / np.maximum(sizes, 1 / FAR)
                usual = units[end : len(self.A)]
                usual[:] = np.clip(wanted, usual, STRICTEST * usual)
            Q = Q * units[:, None]
            factors[: len(Q)] *= units
        with np.errstate(over="ignore"):
            b = np.clip(np.append(b, slacks) * factors, -FAR, FAR)
        equality_end = int(np.searchsorted(self.keys, problem.equality_end))
        return Program(Q, b, end, equality_end, np.append(self.keys, keys), factors, columns, signs)
