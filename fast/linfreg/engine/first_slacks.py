"""The slacks with which the interior point's constraints start.

A slack that starts above its natural size relaxes its constraint until the gap has nearly closed.
The multiplier then has far to grow, in steps that are very short. For differences of order p on k
coefficients the natural size is near k⁻ᵖ, and starting there takes 10 steps in place of 60 or more.
"""

from typing import Any

import numpy as np

from linfreg.algebra import largest, times
from linfreg_reference.contract.arrays import Indices, Vector
from linfreg_reference.contract.tolerances import EPS

from .heavy_rows import HeavyRows
from .normal import Normal

_USUAL = 0.5  # in units of the first error
_PROBE_WEIGHT = 1e12  # of a tight constraint, against 1 for a data row
_SAME_MARK = 1e-12  # a share. A false match only makes the start a little worse.


def first_slacks(normal: Normal, b: Vector, heavy: HeavyRows | None) -> Vector:
    """For the inequalities and bounds, with the right sides b in units of the first error."""
    p = normal.program
    first, end, natural = p.equality_end, p.A.shape[0], np.full(len(b), _USUAL)
    if end < len(b):  # a box gives its bounds half of its width
        signs, is_box = np.abs(p.bound_signs), p.on_columns(np.ones(len(b) - end)) == 2
        halves = (p.on_columns(b[end:] / signs) * is_box)[p.bound_columns] * signs / 2
        natural[end:] = np.where(halves > 0, np.minimum(halves, _USUAL), _USUAL)
    tight = first + np.flatnonzero(b[first:end] < _USUAL)
    if len(tight) > 1 and not normal.rough:
        weights, q = np.ones(len(b)), np.zeros(len(b))
        weights[p.data_end : first] = weights[tight] = q[tight] = _PROBE_WEIGHT
        q[tight[_opposite_to_earlier(p.A, tight)]] *= -1  # or the two would cancel
        if heavy:
            weights[heavy.places] = heavy.sizes**-2
        natural[tight] /= _cost_of_opening(normal, weights, q)
    # Where the natural slack is small, a broken constraint gets at least what it misses by.
    return np.maximum(np.abs(b) * (natural < _USUAL), np.maximum(b, natural))[first:]


def _opposite_to_earlier(A: Any, rows: Indices) -> Indices:
    """The places among `rows` of those that negate an earlier one, as in −h ≤ G z ≤ h."""
    marks = times(A, np.random.default_rng(0).uniform(1, 2, A.shape[1]))[rows]
    order = np.argsort(np.abs(marks))
    left, right = order[:-1], order[1:]
    cancels = np.abs(marks[left] + marks[right]) < _SAME_MARK * np.abs(marks[left])
    return np.maximum(left, right)[cancels]


def _cost_of_opening(normal: Normal, weights: Vector, q: Vector) -> float:
    """The largest move of a data row when one least-squares solve opens all tight rows by 1.

    It is clipped to [1, 1/ε].
    """
    if not normal.factor(weights):
        return 1.0
    end = normal.program.data_end
    cost = largest(normal.solve(q)[1][:end] * np.sqrt(weights[:end]))
    # Beyond the root of the weight, the solve opens the rows only in part, and understates it.
    cost *= max(1, cost / _PROBE_WEIGHT**0.5)
    return min(cost, 1 / EPS) if cost > 1 else 1.0
