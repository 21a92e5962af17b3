"""The best x and the best multipliers that a run has seen, which bracket OPT."""

import math

import numpy as np

from .contract.arrays import Vector
from .least_squares import Regression


class Bracket:
    """Candidates are each iterate, the paper's average, and the average of the later steps."""

    def __init__(self, problem: Regression) -> None:
        self._problem = problem
        self._start = problem.C @ problem.x0 - problem.d
        self.x, self.error = problem.x0, math.inf
        self.y, self.bound = np.zeros(len(problem.d)), 0.0
        self._count, self._x_sum, self._y_sum = 0, np.zeros(len(self.x)), np.zeros(len(self.y))
        self._marks = [(self._count, self._x_sum, self._y_sum)]
        self.offer(problem.x0, problem.solve(np.ones(len(self.y)))[1])

    def offer(self, x: Vector, y: Vector) -> None:
        """y must have Cᵀy = 0, as r̄·u of any solve has."""
        error = float(np.abs(self._problem.C @ x - self._problem.d).max())
        if error < self.error:
            self.x, self.error = x, error
        if y.any():
            y = y / np.abs(y).sum()
            if (bound := float(y @ self._start)) > self.bound:
                self.y, self.bound = y, bound

    def add_primal_step(self, Delta: Vector, y: Vector) -> None:
        x0 = self._problem.x0
        self._count += 1
        self._x_sum, self._y_sum = self._x_sum + (Delta - x0), self._y_sum + y
        for count, x_sum, y_sum in self._marks:
            self.offer(x0 + (self._x_sum - x_sum) / (self._count - count), self._y_sum - y_sum)
        if self._count >= 1.5 * self._marks[-1][0]:
            latest = (self._count, self._x_sum, self._y_sum)
            self._marks = [self._marks[0], *self._marks[1:][-2:], latest]
