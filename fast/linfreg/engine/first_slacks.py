"""Where the interior point starts: its z inside the bounds, and the slacks of its constraints.

A slack that starts above its natural size relaxes its constraint until the gap has nearly closed.
The multiplier then has far to grow, in steps that are very short. For differences of order p on k
coefficients the natural size is near k⁻ᵖ, and starting there takes 10 steps in place of 60 or more.
"""

from typing import Any

import numpy as np

from linfreg.algebra import largest, power_of_two_above, times
from linfreg.problem.matrices import column_sizes, compressed, stacked
from linfreg_reference.contract.arrays import Indices, Matrix, Vector
from linfreg_reference.contract.tolerances import EPS

from .heavy_rows import HeavyRows
from .normal import Normal
from .program import Program

# In units of the first error. A narrower box starts as one of width 0 does: its own slacks would
# give it a weight that leaves no digit of the others.
NARROW_BOX = 1e-4

_USUAL = 0.5  # in units of the first error
_MARGIN = 10.0  # in the same units: how far the margins of all bounds may move a data row
_PROBE_WEIGHT = 1e12  # of a tight constraint, against 1 for a data row
_NO_ROOM = 1e-9  # of a constraint's terms: less room than this is their rounding
_SAME_MARK = 1e-12  # a share. A false match only makes the start a little worse.


def first_slacks(normal: Normal, b: Vector, heavy: HeavyRows | None) -> Vector:
    """For the inequalities and bounds, with the right sides b in units of the first error."""
    p = normal.program
    first, end, natural = p.equality_end, p.A.shape[0], np.full(len(b), _USUAL)
    if end < len(b):  # a box gives its bounds half of its width
        halves = half_widths(p, b)
        natural[end:] = np.where(halves > NARROW_BOX, np.minimum(halves, _USUAL), _USUAL)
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


def half_widths(p: Program, b: Vector) -> Vector:
    """For each bound, its slack in the middle of its box. That is infinite if the box is open."""
    signs, slacks = np.abs(p.bound_signs), b[p.A.shape[0] :]
    is_box = p.on_columns(np.ones(len(signs))) == 2
    return np.where(is_box, p.on_columns(slacks / signs), np.inf)[p.bound_columns] * signs / 2


def start_inside_bounds(p: Program, b: Vector, heavy: HeavyRows | None) -> Vector:
    """The z nearest to 0 that is well inside the bounds.

    A start outside them must come back before the gap closes. That takes many short steps if the
    columns are nearly dependent, or if a constraint leaves one of them very little room.
    """
    lower, upper = _implied_box(p, b)
    data = abs(p.A[: p.data_end])
    if heavy:  # such a row starts infeasible in any case
        data = data[heavy.light]
    units = 1 / power_of_two_above(column_sizes(data))
    margins = np.minimum((upper - lower) / 2, units * _MARGIN / (largest(times(data, units)) or 1))
    return np.clip(0, lower + margins, upper - margins)


def _implied_box(p: Program, b: Vector) -> Matrix:
    """The bounds, tightened once by each row whose left side has a finite minimum over them."""
    end, width = p.A.shape
    lower, upper = box = np.repeat([[-np.inf], [np.inf]], width, axis=1)
    box[(p.bound_signs > 0).astype(int), p.bound_columns] = b[end:] / p.bound_signs
    if end == p.data_end:
        return box
    G, equalities = compressed(p.A[p.data_end :]), slice(p.data_end, p.equality_end)
    E = G[: p.equality_end - p.data_end]
    G, h = stacked([G, E.with_values(-E.data)]), np.append(b[p.data_end : end], -b[equalities])
    rows, rises = np.arange(len(h)).repeat(G.lengths), G.data > 0
    least = np.where(rises, lower[G.indices], upper[G.indices])
    terms = np.where(G.data == 0, 0, G.data * least)
    room = (h - np.bincount(rows, terms, len(h)))[rows]
    noise = _NO_ROOM * np.bincount(rows, np.abs(terms), len(h))[rows]
    used, ends = (room > noise) & (room < np.inf) & (G.data != 0), least + room / G.data
    tight = box.copy()
    np.maximum.at(tight[0], G.indices[used & ~rises], ends[used & ~rises])
    np.minimum.at(tight[1], G.indices[used & rises], ends[used & rises])
    return tight if (tight[0] <= tight[1]).all() else box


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
