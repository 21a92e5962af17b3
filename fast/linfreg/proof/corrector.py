"""Factorizations that solve Mᵀz = g, for a correction z of the multipliers.

M has more rows than columns, so z has a choice of rows. With their preferences P, these factor
P M with row pivoting, and put z on the pivot rows alone.
"""

import decimal
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy.linalg import lapack

from linfreg.algebra import decimals, power_of_two_above, swapped_order
from linfreg.problem.coordinates import pivoted_triangle
from linfreg.problem.matrices import dense
from linfreg.tolerances import LONG_DIGITS
from linfreg_reference.contract.arrays import NO_INDICES, Indices, Vector
from linfreg_reference.contract.tolerances import rank_tolerance


class Corrector(Protocol):
    """`rows` are those that z uses, if they are few.

    `dependent` are the columns that depend on the others, and whose equations it leaves out.
    """

    rows: Indices
    dependent: Indices

    def solve(self, g: Vector) -> Vector: ...


# Takes M, with entries near 1, and a preference for each row: how much of z it should take.
Factorize = Callable[[Any, Vector], Corrector]


class DenseCorrector:
    """LU with row pivoting, which picks as many rows as there are columns."""

    def __init__(self, M: Any, preferences: Vector) -> None:
        M, self._preferences = dense(M), preferences
        self._columns, self.dependent = np.arange(M.shape[1]), NO_INDICES
        if not self._factor(M):
            top, order = pivoted_triangle(M)
            rank = np.cumprod(np.abs(np.diagonal(top)) > rank_tolerance(M.shape[1]) / 4).sum()
            self._columns, self.dependent = order[:rank], order[rank:]
            self._factor(M[:, self._columns])

    def _factor(self, M: Any) -> bool:
        """Whether the columns are independent."""
        self.rows: Indices = NO_INDICES
        if not len(M) >= M.shape[1] > 0:
            return M.shape[1] == 0
        preferred = np.multiply(M, self._preferences[:, None], order="F")  # or LAPACK would copy it
        self._lu, swaps, singular = lapack.dgetrf(preferred, overwrite_a=1)
        if singular:
            return False
        self.rows = swapped_order(swaps, len(M))[: M.shape[1]]
        pivots = np.abs(np.diagonal(self._lu)) / self._preferences[self.rows]
        return bool(pivots.min() > rank_tolerance(M.shape[1]) / 8)

    def solve(self, g: Vector) -> Vector:
        z = np.zeros(len(self._preferences))
        if len(self.rows):
            half = lapack.dtrtrs(self._lu, g[self._columns], trans=1)[0]  # reads the top square
            z[self.rows] = lapack.dtrtrs(self._lu, half, lower=1, trans=1, unitdiag=1)[0]
        return z * self._preferences


class LongCorrector:
    """Gaussian elimination with complete pivoting, in `LONG_DIGITS` decimal digits.

    Refinement in float64 needs a condition number below 1/ε. This is for small M beyond that.
    """

    def __init__(self, M: Any, preferences: Vector) -> None:
        self._context = decimal.Context(prec=LONG_DIGITS)
        units = power_of_two_above(preferences)
        size, height = M.shape[1], len(units)
        # Gauss–Jordan on [Mᵀ I] leaves, in the second part, the inverse on the rows that it picks.
        table = decimals(np.hstack([dense(M).T * units, np.eye(size)]))
        noise, rows, columns = decimals(units * 10.0 ** -(LONG_DIGITS // 2)), [], []
        left = list(range(size))
        with decimal.localcontext(self._context):
            while left:
                sizes = np.abs(table[left, :height])
                sizes[sizes <= noise] = 0
                place, row = divmod(int(sizes.argmax()), height)
                if not sizes[place, row]:
                    break
                column = left.pop(place)
                pivot = table[column] / table[column, row]
                table -= np.outer(table[:, row], pivot)
                table[column] = pivot
                rows.append(row)
                columns.append(column)
        self.rows: Indices = np.array(rows, np.int64)
        self.dependent: Indices = np.array(left, np.int64)
        self._inverse, self._units = table[columns, height:], units

    def solve(self, g: Vector) -> Vector:
        z = np.zeros(len(self._units))
        if len(self.rows) and np.isfinite(g).all():
            with decimal.localcontext(self._context):
                z[self.rows] = (self._inverse @ decimals(g)).astype(float)
        return z * self._units
