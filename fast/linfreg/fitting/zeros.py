"""The zeros of a function, which a fit must share for its relative error to be bounded."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from linfreg_reference.contract.arrays import Vector

Pieces = list[tuple[float, float]]
Values = Callable[[Vector], Vector]

_SEARCH_POINTS = 1025
_SEARCHES = 4  # each looks between the zeros that the last one found
_HALVINGS = 2.0 ** -np.arange(10, 90)  # of the interval: distances from a zero that tell its order
_STEADY, _STEADY_RUN = 0.01, 4  # so many estimates of an order in a row, that differ by so little
_ULPS = 64  # a zero that is so near a float64 is taken to be at it
# Of the interval: how far from a simple zero the points stop, if f is noisy there and if it is not
_WIDE_MARGIN, _NARROW_MARGIN = 2.0**-24, 2.0**-44


class Zeros(NamedTuple):
    """Each of the `places` stands as often as its order. At those that are `inexact`, f is tiny but
    not 0, as at the float64 nearest to π. At the `dips`, |f| has a sharp minimum that is no zero.

    `cut` are the intervals, cut at the zeros or drawn out to one just outside. `pieces` are the
    same, stopping just short of the zeros.
    """

    places: tuple[float, ...]
    inexact: tuple[float, ...]
    cut: Pieces
    pieces: Pieces
    dips: tuple[float, ...] = ()


@dataclass(frozen=True)
class ZeroSearch:
    """If f `is_accurate`, its tiniest values are right too. If it `hides_noise`, as one in many
    digits does, float64 cannot show where they stop being right.
    """

    f: Values
    weight: Values | None
    is_accurate: bool
    hides_noise: bool

    def on(self, intervals: Pieces) -> Zeros:
        cut, unsearched, dips = Pieces(), intervals, set[float]()
        for _ in range(_SEARCHES):
            pieces, unsearched = unsearched, []
            for low, high in pieces:
                lows = self._lows(low, high)
                zeros = sorted({x for x in lows if self._vanishes_at(x, low, high)})
                dips |= set(lows) - set(zeros)
                (unsearched if zeros else cut).extend(pairwise([low, *zeros, high]))
        orders = dict[float, int]()
        ends = [
            (self._end(a, b, orders), self._end(b, a, orders)) for a, b in sorted(cut + unsearched)
        ]
        cut, pieces = ([(low[i], high[i]) for low, high in ends] for i in (0, 1))
        places = tuple(z for z, order in sorted(orders.items()) for _ in range(order))
        inexact = tuple(z for z in dict.fromkeys(places) if self._at(z))
        return Zeros(places, inexact, cut, joined(pieces), tuple(dips))

    def _at(self, x: float) -> float:
        return abs(float(self.f(np.array([x]))[0]))

    def _vanishes_at(self, x: float, low: float, high: float) -> bool:
        """Or so near x that no float64 is nearer by much."""
        beside = np.clip(x + _ULPS * math.ulp(x) * np.array([-1, 1]), low, high)
        return self._at(x) <= np.abs(self.f(beside)).max() / 2

    def _lows(self, low: float, high: float) -> list[float]:
        """The places inside the interval where |f| dips, whether or not f changes sign."""
        x = np.linspace(low, high, _SEARCH_POINTS)
        if self.is_accurate:  # a second zero may be very near one at an end
            steps = (high - low) * _HALVINGS[1:34]
            x = np.unique(np.concatenate([x, low + steps, high - steps]))
        sizes, found = np.abs(self.f(x)), []
        before, after = np.append(sizes[1], sizes[:-1]), np.append(sizes[1:], sizes[-2])
        dips = (sizes <= before) & (sizes < after) & (sizes < 0.75 * np.maximum(before, after))
        for i in np.flatnonzero(dips).tolist():
            ends = left, right = x[max(i - 1, 0)], x[min(i + 1, len(x) - 1)]
            if i in (0, len(x) - 1) and self._vanishes_at(x[i], low, high):
                continue
            for _ in range(30):
                near = np.linspace(left, right, 9)
                best = int(np.abs(self.f(near)).argmin())
                left, right = near[max(best - 1, 0)], near[min(best + 1, 8)]
            # A round number is the likelier zero, where f is as small there.
            tries = np.clip(_round_numbers(float(near[best])), *ends)
            found.append(float(tries[np.abs(self.f(tries)).argmin()]))
        return [place for place in found if low < place < high]

    def _end(self, end: float, other: float, orders: dict[float, int]) -> tuple[float, float]:
        """Where the cut interval ends, and where its piece does. A zero there joins `orders`."""
        inwards = other - end
        if (zero := self._zero_near(end, other)) is None:
            return end, end
        order = _order(self.f, zero, inwards)
        if not order or (zero != end and abs(order - round(order)) > 0.1):
            return end, end
        margin = self._margin(zero, inwards, math.ceil(order - 0.1))
        if self.weight is not None and not self.weight(np.array([zero]))[0]:
            order -= _order(self.weight, zero, inwards)
        orders[zero] = max(math.ceil(order - 0.1), orders.get(zero, 0))
        return zero, (max if inwards > 0 else min)(end, zero + margin)

    def _zero_near(self, end: float, other: float) -> float | None:
        """An interval such as (1e-30, 1) stops short of the zero that it means."""
        if self._vanishes_at(end, min(end, other), max(end, other)):
            return end
        for place in _round_numbers(end).tolist():
            if 0 < (end - place) / (other - end) <= _WIDE_MARGIN:
                with contextlib.suppress(ValueError, ArithmeticError):  # f need have no value there
                    if not self._at(place):
                        return place
        return None

    def _margin(self, zero: float, inwards: float, order: int) -> float:
        """It goes nearer for as long as f/(x − zero)^order settles. Beyond that, f is rounding."""
        order = max(order, 1)
        shares = _WIDE_MARGIN ** (1 / order) / 2.0 ** np.arange(44)
        steps = inwards * shares[shares >= max(_NARROW_MARGIN, 1e-150 ** (1 / order))]
        steps = steps[np.abs(steps) > 2 * math.ulp(zero)]
        if not steps.size:
            return float(np.nextafter(zero, zero + inwards) - zero)
        if self.is_accurate and not self._at(zero):
            return float(steps[-1])
        ratios = self.f(zero + steps) / ((zero + steps - zero) / inwards) ** order
        moves = np.abs(np.diff(ratios))
        settles = (moves[1:] <= 0.75 * moves[:-1] + 8e-15 * abs(ratios[0])) & (ratios[2:] != 0)
        if self.hides_noise or not settles.all():
            settles &= np.abs(steps[2:]) >= _WIDE_MARGIN * abs(inwards)
        return float(steps[int(np.cumprod(settles).sum())])


def joined(pieces: Pieces) -> Pieces:
    """In order, with those that touch or overlap as one."""
    found: Pieces = []
    for low, high in sorted(pieces):
        if found and low <= found[-1][1]:
            low, high = found[-1][0], max(high, found.pop()[1])
        found.append((low, high))
    return found


def _round_numbers(x: float) -> Vector:
    return np.array([round(x, places) + 0.0 for places in (0, 3, 6, 400)])


def _order(f: Values, zero: float, inwards: float) -> float:
    """The slope of log|f| against the log of the distance, as near the zero as that is steady.

    Further out, another zero may steepen it. Further in, f may be rounding. It is 0 if f has none.
    """
    x = zero + inwards * _HALVINGS
    x = x[np.abs(x - zero) > _ULPS * math.ulp(zero)]
    with np.errstate(all="ignore"):
        slopes = np.diff(np.log(np.abs(f(x)))) / np.diff(np.log(np.abs(x - zero)))
        if len(slopes) >= _STEADY_RUN:
            runs = np.lib.stride_tricks.sliding_window_view(slopes, _STEADY_RUN)
            for run in runs[(np.ptp(runs, axis=1) < _STEADY) & (runs[:, 0] > 2 * _STEADY)][-1:]:
                return float(run[-1])
    return float(slopes[0]) if len(slopes) and 0 < slopes[0] < math.inf else 0.0
