"""The zeros of a function, which a fit must share for its relative error to be bounded."""

import contextlib
import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from linfreg_reference.contract.arrays import Vector

Pieces = list[tuple[float, float]]
Values = Callable[[Vector], Vector]

_PROBE = 2.0**-10  # of the interval: how far inside an end f is compared with its value there
_VANISHES = 1e-9
# Of the interval: how far from a simple zero the points stop, at most and at least
_WIDE_MARGIN, _NARROW_MARGIN = 2.0**-24, 2.0**-44
_SEARCH_POINTS = 1025


class Zeros(NamedTuple):
    """Each of the `places` stands as often as its order. At those that are `inexact`, f is tiny but
    not 0, as at the float64 nearest to π.

    `cut` are the intervals, cut at the zeros or drawn out to one just outside. `pieces` are the
    same, stopping just short of the zeros.
    """

    places: tuple[float, ...]
    inexact: tuple[float, ...]
    cut: Pieces
    pieces: Pieces


def zeros_of(f: Values, intervals: Pieces) -> Zeros:
    cuts = [[low, *_inner_zeros(f, low, high), high] for low, high in intervals]
    cut, orders = [pair for ends in cuts for pair in pairwise(ends)], dict[float, int]()

    def ends(end: float, other: float) -> tuple[float, float]:
        """Of the interval as it is cut, and of its piece."""
        order, margin = _order_and_margin(f, end, other - end)
        if not order:
            return end, end
        zero = _zero_beside(f, end, (other - end) * _WIDE_MARGIN)
        orders[zero] = max(order, orders.get(zero, 0))
        return (zero if (zero - end) * margin < 0 else end), end + margin

    both = [(ends(low, high), ends(high, low)) for low, high in cut]
    cut, pieces = ([(low[i], high[i]) for low, high in both] for i in (0, 1))
    places = tuple(z for z, order in sorted(orders.items()) for _ in range(order))
    return Zeros(places, tuple(z for z in orders if f(np.array([z]))[0]), cut, pieces)


def _round_numbers(x: float) -> Vector:
    return np.array([round(x, places) + 0.0 for places in (0, 3, 6, 400)])


def _zero_beside(f: Values, end: float, margin: float) -> float:
    """An interval such as (1e-30, 1) stops short of the zero that it means."""
    for place in _round_numbers(end) if f(np.array([end]))[0] else ():
        with contextlib.suppress(ValueError, ArithmeticError):  # f need have no value out there
            if abs(place - end) <= abs(margin) and not f(np.array([place]))[0]:
                return float(place)
    return end


def _inner_zeros(f: Values, low: float, high: float) -> list[float]:
    """Where |f| dips to nothing, whether or not f changes sign."""
    x = np.linspace(low, high, _SEARCH_POINTS)
    sizes, found = np.abs(f(x)), []
    before, after = np.append(sizes[1], sizes[:-1]), np.append(sizes[1:], sizes[-2])
    dips = (sizes <= before) & (sizes < after) & (sizes < 0.75 * np.maximum(before, after))
    dips[[0, -1]] &= sizes[[0, -1]] > _VANISHES * after[[0, -1]]  # or the end itself is the zero
    for i in np.flatnonzero(dips).tolist():
        ends = left, right = x[max(i - 1, 0)], x[min(i + 1, len(x) - 1)]
        for _ in range(30):
            near = np.linspace(left, right, 9)
            best = int(np.abs(f(near)).argmin())
            left, right = near[max(best - 1, 0)], near[min(best + 1, 8)]
        # A round number is the likelier zero, where f is as small there.
        tries = np.clip(_round_numbers(float(near[best])), *ends)
        there = np.abs(f(tries))
        if (
            there.min() <= _VANISHES * max(before[i], after[i])
            and low < tries[there.argmin()] < high
        ):
            found.append(float(tries[there.argmin()]))
    return found


def _order_and_margin(f: Values, end: float, inwards: float) -> tuple[int, float]:
    """Of the zero at this end of an interval. Both are 0 if there is none."""
    at_end, near, further = np.abs(f(end + inwards * _PROBE * np.arange(3)))
    if not (at_end <= _VANISHES * near and 0 < near < further):
        return 0, 0.0
    order = max(math.ceil(math.log2(further / near) - 0.1), 1)
    # Go nearer for as long as f/(x − end)^order settles down. Beyond that, f is rounding.
    shares = _WIDE_MARGIN ** (1 / order) / 2.0 ** np.arange(44)
    steps = inwards * shares[shares >= max(_NARROW_MARGIN, 1e-150 ** (1 / order))]
    steps = steps[np.abs(steps) > 2 * np.spacing(abs(end))]
    if not steps.size:
        return order, float(np.nextafter(end, end + inwards) - end)
    ratios = f(end + steps) / ((end + steps - end) / inwards) ** order
    moves = np.abs(np.diff(ratios))
    settles = (moves[1:] <= 0.75 * moves[:-1] + 8e-15 * abs(ratios[0])) & (ratios[2:] != 0)
    return order, float(steps[int(np.cumprod(settles).sum())])
