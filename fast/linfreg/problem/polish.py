"""The last digits of x, for rows whose own terms are tiny beside those of the others.

A solve leaves noise of the size of its largest coefficient in all of them. A row that uses only
the small ones, such as x₀ = 0, is then off by far more than its own rounding. So x is moved, each
coefficient in proportion to its size, until those rows hold too. To meet a constraint, the
coefficients that weigh most in the fit move less than that.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from linfreg.algebra import largest, times
from linfreg.tolerances import FEASIBLE_ROUNDOFFS
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.tolerances import EPS

from .constraints import Constraints
from .matrices import accurate_times, column_sizes, dense, row_sizes, scaled, term_sizes
from .problem import Problem

Solve = Callable[[Any, Vector], Vector]

_ROUNDS = 4
_NEAR = 16.0  # times the worst violation, and as many times more in each further round
_CANCELLED = 1e-9  # of a coefficient: a step that leaves more of it was not meant to leave none
_WEIGHTY = 1e-4  # a coefficient's unit of movement has at most this share of the fit's largest term
_DENSE_ENTRIES = 2**20


def stepped(x: Vector, step: Vector, harmless: Vector | float = np.inf) -> Vector:
    """x + step, with 0 where the two nearly cancel, if what they leave is `harmless` to drop."""
    moved, sizes = x + step, np.abs(x)
    noise = np.clip(harmless, 16 * EPS * sizes, _CANCELLED * sizes)
    return np.where(np.abs(moved) <= noise, 0.0, moved)


def without_noise(problem: Problem, x: Vector) -> Vector:
    """x with 0 for each coefficient that is below the rounding of the largest."""
    sizes = np.abs(x) * problem.scales
    return np.where(sizes <= 16 * problem.roundoff * largest(sizes), 0.0, x)


def least_norm(B: Any, miss: Vector) -> Vector:
    if isinstance(B, np.ndarray) or B.shape[0] * B.shape[1] <= _DENSE_ENTRIES:
        return scipy.linalg.lstsq(dense(B), miss, cond=16 * EPS, lapack_driver="gelsy")[0]
    return scipy.sparse.linalg.lsmr(B.tocsr(), miss, atol=1e-6, btol=1e-6, conlim=0, maxiter=100)[0]


def projected(A: Any, b: Vector, x: Vector, units: Vector, solve: Solve = least_norm) -> Vector:
    """The nearest point to x, in units of `units`, that best meets each row at its own scale."""
    sizes = np.maximum(term_sizes(A, np.maximum(np.abs(x), units), b), 1e-290)
    B = scaled(scaled(A, None, units), 1 / sizes)
    return stepped(x, -units * solve(B, accurate_times(A, x, b) / sizes))


def _room(constraints: Constraints, x: Vector) -> Vector:
    """How large each coefficient but those of 0 could be, within the scale of all of its rows."""
    terms = np.maximum(term_sizes(constraints.G, x, constraints.h), 1e-290)
    shares = column_sizes(scaled(constraints.G, 1 / terms))
    return np.divide(1, shares, out=np.abs(x), where=(shares > 0) & (x != 0))


def _cheap_moves(problem: Problem, x: Vector) -> Vector:
    """The size of each coefficient, but less for those that weigh most in the fit."""
    return np.minimum(np.abs(x), _WEIGHTY * largest(x * problem.scales) / problem.scales)


def made_feasible(problem: Problem, x: Vector, solve: Solve = least_norm) -> Vector:
    """A point near x that meets each constraint to its own rounding, or else x itself.

    A coefficient that is 0 or on a bound stays there.
    """
    constraints = problem.constraints
    assert constraints is not None
    denoised = constraints.inside_bounds(without_noise(problem, x))
    ways = (x, partial(_cheap_moves, problem)), (denoised, partial(_room, constraints))
    for start, sizes_of in ways:
        y, tight = start, np.arange(constraints.count) < constraints.equalities
        for done in range(_ROUNDS):
            violations, broken = constraints.violations(y)
            if largest(broken) <= FEASIBLE_ROUNDOFFS / 2:
                return y
            tight |= broken > 0
            if done:  # mending some rows broke their neighbours, so hold all that are that near
                sizes = np.maximum(row_sizes(constraints.G), np.finfo(float).tiny)
                slacks = (constraints.h - times(constraints.G, y)) / sizes
                tight |= slacks < _NEAR**done * largest(violations / sizes)
            keys = np.flatnonzero(tight)
            units = sizes_of(y) * ((constraints.lower < y) & (y < constraints.upper))
            G, h = constraints.G[keys], constraints.h[keys]
            y = constraints.inside_bounds(projected(G, h, y, units, solve))
        if largest(constraints.broken(y)) <= FEASIBLE_ROUNDOFFS:
            return y
    return x
