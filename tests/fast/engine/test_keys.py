"""The engine on a source with more rows than can be listed: a function on an interval."""

import math

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebvander

from linfreg.engine.master import Start
from linfreg.engine.run import run
from linfreg.problem.constraints import checked_constraints
from linfreg.problem.problem import Problem
from linfreg.problem.sources import Source
from linfreg_reference.contract.options import Limits

LAST_KEY = 2**52
GRID = np.arange(513) * (LAST_KEY // 512)


class Function(Source):
    """Polynomials against f on [−1, 1]. A scan reads a grid, and the peaks of the error."""

    def __init__(self, f, degree, weight=None):
        self.f, self.weight, self.shape = f, weight, (LAST_KEY + 1, degree + 1)

    scan_length = len(GRID)

    def points(self, keys):
        return 2 * keys / LAST_KEY - 1

    def stored(self, keys):
        return chebvander(self.points(keys), self.shape[1] - 1), self.f(self.points(keys))

    def weights_of(self, keys):
        return self.weight and self.weight(self.points(keys))

    def blocks_to_scan(self, x=None):
        if x is None:
            return [GRID]

        def misses(keys):
            A, b = self.rows(keys.ravel())
            return np.abs(A @ x - b).reshape(keys.shape)

        sizes = np.pad(misses(GRID), 1)
        peaks, step = GRID[(sizes[1:-1] >= sizes[:-2]) & (sizes[1:-1] >= sizes[2:])], GRID[1]
        while (step := step // 8) > 0:
            near = np.clip(peaks[:, None] + step * np.arange(-8, 9), 0, LAST_KEY)
            peaks = near[np.arange(len(peaks)), misses(near).argmax(axis=1)]
        return [np.union1d(GRID, peaks)]


def solved(source, *start, bounds=None, A_eq=None, b_eq=None):
    constraints = checked_constraints(source.shape[1], bounds, None, None, A_eq, b_eq)
    found = run(Problem(source, constraints), 1e-9, Limits(), *start)
    assert found.status == "optimal"
    return found


def assert_brackets(found, optimum):
    """The rows are rounded, and the theorem is about them."""
    assert found.proof.bound <= optimum * (1 + 1e-12)
    assert found.best.error == pytest.approx(optimum, rel=2e-9)


@pytest.mark.parametrize("degree", [1, 4, 9])
def test_a_pole_has_chebyshevs_error(degree):
    found = solved(Function(lambda t: 1 / (t - 1.25), degree))
    assert_brackets(found, 0.5**degree / (1.25**2 - 1))


def test_a_weight_is_a_function_too():
    """The best constant for eᵗ, in relative error."""
    assert_brackets(solved(Function(np.exp, 0, lambda t: np.exp(-t))), math.tanh(1))


def test_constraints_have_keys_after_the_sources():
    """A line against t², which is 0 at 0, or whose constant is at most 1/4."""
    assert_brackets(solved(Function(np.square, 1), A_eq=[[1, 0]], b_eq=[0]), 1)
    assert_brackets(solved(Function(np.square, 1), bounds=(None, 0.25)), 0.75)


def test_a_tie_is_centred():
    """Only the peak at 0 decides, where an odd function cannot help."""

    class Odd(Function):
        def stored(self, keys):
            t = self.points(keys)
            return t[:, None], 1 - t**2

    found = solved(Odd(None, 0))
    assert_brackets(found, 1)
    assert abs(found.best.x[0]) < 1e-3


def test_the_keys_of_one_fit_start_the_next():
    first, nearby = (Function(lambda t, a=a: 1 / (t - a), 9) for a in (1.25, 1.2501))
    earlier = solved(first)
    warm = solved(nearby, Start(earlier.best.x, earlier.proof.dual.keys))
    assert warm.iterations < earlier.iterations / 2
    assert nearby.passes < first.passes
