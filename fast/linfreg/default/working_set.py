"""The rows that the default solver holds in memory, in well conditioned coordinates."""

import math

import numpy as np

from linfreg.algebra import largest, power_of_two_above, times
from linfreg.problem.coordinates import Coordinates, choose_coordinates
from linfreg.problem.problem import Problem
from linfreg.problem.sources import column_sizes
from linfreg_reference.contract.arrays import Indices, Mask, Matrix, Vector
from linfreg_reference.contract.tolerances import EPS, rank_tolerance

from .exchange import Program

INTERIOR_POINT_FROM = 90  # columns; with fewer, exchange steps alone are faster

_HIGH_LEVERAGE = 1e3  # a new row this large, where the others are about 1, spoils the coordinates
_DEPENDENCE_SLACK = 16  # from a root mean square on a sample to a maximum over all rows


def spread(count: int, among: int) -> Indices:
    """One row from each of `count` stretches, at varying places so that periods cannot alias."""
    if count >= among:
        return np.arange(among)
    edges = np.arange(count + 1) * among // count
    return edges[:-1] + (np.arange(count) * 0.6180339887498949 % 1 * np.diff(edges)).astype(int)


class WorkingSet:
    """Rows `A` and targets `b` with ascending numbers `ids`, and the rows as `Q` in coordinates."""

    def __init__(self, problem: Problem, with_constraints: bool = False) -> None:
        """Coordinates come from the data rows alone where they can, unless `with_constraints`."""
        self.problem, self._with_constraints = problem, with_constraints
        size = problem.width + 1
        most = max(24 * size, 2 * math.isqrt(problem.n))
        self.groups = max(2 * size, min(problem.n // (16 * size), most))
        sample = max(3 * size + self.groups, 2048 // size)
        if size > INTERIOR_POINT_FROM:
            sample = max(sample, 14 * size)
        self._room = 2 * sample
        self.ids = spread(problem.n if problem.n <= self._room else sample, problem.n)
        if problem.constraints is not None:
            inequalities = spread(self._room, problem.constraints.inequality_end)
            equalities = np.arange(problem.constraints.inequality_end, problem.constraints.count)
            self.ids = np.concatenate([self.ids, problem.n + inequalities, problem.n + equalities])
        self.A, self.b = problem.rows(self.ids)
        self._choose_coordinates()
        rank = -1
        while (
            self.coordinates.rank > rank and (missed := self._rows_that_may_raise_the_rank()).size
        ):
            rank = self.coordinates.rank
            self._insert(missed)
            self._choose_coordinates()

    @property
    def data_end(self) -> int:
        return int(np.searchsorted(self.ids, self.problem.n))

    def _choose_coordinates(self) -> None:
        scales, self._framed = self.problem.scales, self.data_end
        self.coordinates: Coordinates = choose_coordinates(self.A[: self._framed], scales)
        self.data_spans = self.coordinates.rank == self.problem.width or self._framed == len(self.A)
        if (self._with_constraints or not self.data_spans) and self._framed < len(self.A):
            self._framed = len(self.A)
            self.coordinates = choose_coordinates(self.A, scales)
        self.Q = self.coordinates.transform(self.A)

    def _rows_that_may_raise_the_rank(self) -> Indices:
        """A sample can miss the rows where a column is independent. A scan finds them."""
        problem, null_vectors = self.problem, self.coordinates.null_vectors
        found = [self.ids[:0]]
        for x in () if null_vectors is None else null_vectors:
            level = _DEPENDENCE_SLACK * rank_tolerance(problem.width)
            if self.data_end < problem.n:
                found.append(problem.source.scan(x, level, self.groups, target=False)[1])
            if problem.constraints is not None:
                found.append(problem.n + problem.constraints.scan(x, level, self.groups, False)[1])
        return self.lacks(np.unique(np.concatenate(found)))

    def lacks(self, ids: Indices) -> Indices:
        places = np.minimum(np.searchsorted(self.ids, ids), len(self.ids) - 1)
        return ids[self.ids[places] != ids]

    def _insert(self, ids: Indices) -> Matrix:
        A, b = self.problem.rows(ids)
        Q = self.coordinates.transform(A)
        self.ids, self.b = np.concatenate([self.ids, ids]), np.concatenate([self.b, b])
        self.A, self.Q = np.concatenate([self.A, A]), np.concatenate([self.Q, Q])
        self._select(np.argsort(self.ids, kind="stable"))
        return Q

    def _select(self, which: Indices | Mask) -> None:
        self.ids, self.A, self.b, self.Q = (
            self.ids[which],
            self.A[which],
            self.b[which],
            self.Q[which],
        )

    def add(self, ids: Indices) -> bool:
        """Add rows that it lacks. Returns whether that changed the coordinates."""
        Q = self._insert(ids)
        if largest(Q[: np.searchsorted(ids, self.problem.n)]) <= _HIGH_LEVERAGE:
            return False
        before = self.coordinates, self.Q
        self._choose_coordinates()
        if self.coordinates.rank < before[0].rank:
            self.coordinates, self.Q = before
            return False
        return True

    def prune(self, x: Vector, protected: Indices) -> None:
        """Drop the slackest data rows, if there are many."""
        end, spare = self.data_end, 3 * (self.problem.width + 1)
        if spare + self.groups < end < self.problem.n:
            sizes = np.abs(times(self.A[:end], x) - self.b[:end])
            keep = np.ones(len(self.ids), dtype=bool)
            keep[:end] = sizes >= np.partition(sizes, -spare)[-spare]
            keep[np.searchsorted(self.ids, protected)] = True
            self._select(keep)

    def least_squares(self) -> Vector:
        """A first x. Call it before any row is added."""
        framed = self._framed
        b = np.where(self.ids[:framed] < self.problem.n, self.b[:framed], 0.0)
        return self.coordinates.least_squares(self.A[:framed], self.Q[:framed], b)

    def program(self, x: Vector, rtol: float) -> tuple[Program, Vector]:
        """The problem of the step from x, and the factor by which it scaled each row."""
        Q, b, end = self.Q, self.b - times(self.A, x), self.data_end
        factors = np.ones(len(b))
        atol = 4 * EPS * largest(b[:end])
        if end < len(b):
            factors[end:] = 1 / power_of_two_above(column_sizes(Q[end:].T))
            with np.errstate(over="ignore"):
                Q, b = Q * factors[:, None], np.clip(b * factors, -1e300, 1e300)
        inequality_end = int(np.searchsorted(self.ids, self.problem.inequality_end))
        return Program(Q, b, end, inequality_end, min(rtol / 4, 1e-11), atol), factors
