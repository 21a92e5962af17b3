"""The function to approximate: its values, checked, its weight, and its zeros."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from linfreg_reference.contract.arrays import Vector

from . import exact

Pieces = list[tuple[float, float]]

_PROBE = 2.0**-10  # of the interval: how far inside an end f is compared with its value there
_VANISHES = 1e-9
_ZERO_MARGIN = 2.0**-24  # of the interval; no point is nearer to a zero
_SEARCH_POINTS = 1025
_SIXTH_DIFFERENCE = np.array([1, -6, 15, -20, 15, -6, 1]) / math.sqrt(924)


@dataclass(frozen=True)
class Samples:
    x: Vector
    y: Vector
    weights: Vector | None

    def weighted(self, values: Vector) -> Vector:
        return values if self.weights is None else values * self.weights


def require_mpmath() -> Any:
    try:
        import mpmath
    except ImportError as error:
        raise ImportError("digits needs mpmath: install linfreg's precise extra.") from error
    return mpmath


def _called(f: Callable[[Any], Any], x: Vector, name: str) -> Vector:
    with np.errstate(all="ignore"):
        try:
            y = np.asarray(f(x.copy()))
        except (TypeError, ValueError):  # f may take one number at a time
            y = np.empty(0)
        if y.shape != x.shape:
            y = np.array([f(point) for point in x.tolist()])
    if y.shape != x.shape or y.dtype.kind not in "biuf":
        raise ValueError(f"{name} must return one real number for each x.")
    if not (is_finite := np.isfinite(y)).all():
        first = is_finite.argmin()
        raise ValueError(f"{name}({float(x[first])!r}) is {y[first]}. It must be finite.")
    return y.astype(float)


class Target:
    """With `relative`, errors are divided by |f|, and `pieces` stop just short of its zeros.

    With `digits`, f is called in mpmath, and a polynomial can be taken off it in that precision.
    """

    def __init__(
        self,
        f: Callable[[Any], Any],
        pieces: Pieces,
        relative: bool,
        weight: Any,
        digits: int | None,
    ) -> None:
        self._f, self._relative, self._weight, self.digits = f, relative, weight, digits
        self.domain = pieces[0][0], pieces[-1][1]
        self._known: dict[float, Any] = {}
        self.base: exact.Exact = []
        self._orders: dict[float, int] = {}
        if relative:
            cuts = [[low, *self._inner_zeros(low, high), high] for low, high in pieces]
            pieces = [pair for ends in cuts for pair in pairwise(ends)]
            pieces = [(a + self._margin(a, b - a), b + self._margin(b, a - b)) for a, b in pieces]
        self.pieces = pieces
        self.zeros = tuple(z for z, order in self._orders.items() for _ in range(order))

    def less(self, base: exact.Exact) -> "Target":
        """The same, for f − base."""
        other = copy.copy(self)
        other.base = base
        return other

    def _precise(self, x: Vector, base: exact.Exact) -> list[Any]:
        mp = require_mpmath()
        with mp.workdps(self.digits):
            for point in set(x.tolist()) - self._known.keys():
                value = self._f(mp.mpf(point))
                if not isinstance(value, mp.mpf | int) or not mp.isfinite(value):
                    raise ValueError(
                        f"f({point!r}) is {value!r}. With digits it must be a finite real "
                        "mpmath number: use mpmath's functions."
                    )
                self._known[point] = value
            terms = [mp.mpf(c.numerator) / c.denominator for c in base]
            return [self._known[point] - exact.horner(terms, mp.mpf(point)) for point in x.tolist()]

    def values(self, x: Vector) -> Vector:
        if self.digits is None:
            return _called(self._f, x, "f")
        return np.array([float(value) for value in self._precise(x, [])])

    def remainders(self, x: Vector) -> Vector:
        """What `values` rounds away."""
        if self.digits is None:
            return np.zeros(len(x))
        with require_mpmath().workdps(self.digits):
            return np.array([float(value - float(value)) for value in self._precise(x, [])])

    def _inner_zeros(self, low: float, high: float) -> list[float]:
        """Where |f| dips to nothing, whether or not f changes sign."""
        x = np.linspace(low, high, _SEARCH_POINTS)
        y, found = self.values(x), []
        sizes = np.abs(y)
        dips = (sizes[1:-1] <= sizes[:-2]) & (sizes[1:-1] < sizes[2:])
        for i in 1 + np.flatnonzero(
            dips & (sizes[1:-1] < 0.75 * np.maximum(sizes[:-2], sizes[2:]))
        ):
            left, right = x[i - 1], x[i + 1]
            for _ in range(30):
                near = np.linspace(left, right, 9)
                best = int(np.abs(self.values(near)).argmin())
                left, right = near[max(best - 1, 0)], near[min(best + 1, 8)]
            # A round number is the likelier zero, where f is as small there.
            tries = np.clip(
                [round(float(near[best]), places) + 0.0 for places in (0, 3, 6, 400)],
                x[i - 1],
                x[i + 1],
            )
            there = np.abs(self.values(tries))
            if there.min() <= _VANISHES * max(sizes[i - 1], sizes[i + 1]):
                found.append(float(tries[there.argmin()]))
        return found

    def _margin(self, end: float, inwards: float) -> float:
        at_end, near, further = np.abs(self.values(end + inwards * _PROBE * np.arange(3)))
        if not (at_end <= _VANISHES * near and 0 < near < further):
            return 0.0
        order = max(math.ceil(math.log2(further / near) - 0.1), 1)
        self._orders[end] = max(order, self._orders.get(end, 0))
        # Go nearer for as long as f/(x − end)^order settles down. Beyond that, f is rounding.
        steps = inwards * _ZERO_MARGIN ** (1 / order) / 2.0 ** np.arange(20)
        steps = steps[(np.abs(steps) >= _ZERO_MARGIN * abs(inwards)) & (end + steps != end)]
        if not steps.size:
            return float(np.nextafter(end, end + inwards) - end)
        ratios = self.values(end + steps) / ((end + steps - end) / inwards) ** order
        moves = np.abs(np.diff(ratios))
        settles = (moves[1:] <= 0.75 * moves[:-1] + 1e-15 * abs(ratios[0])) & (ratios[2:] != 0)
        return float(steps[int(np.cumprod(settles).sum())])

    def sample(self, x: Vector) -> Samples:
        y, weights = self.values(x), None
        if self._weight is not None:
            weights = _called(self._weight, x, "weight")
            for first in np.flatnonzero(weights < 0)[:1]:
                raise ValueError(f"weight({float(x[first])!r}) is negative.")
        if self._relative:
            for first in np.flatnonzero(np.abs(y) < 1e-300)[:1]:
                raise ValueError(
                    f"f has a zero near x = {x[first]:.6g} that no polynomial can share, so "
                    "relative error has no meaning there."
                )
            weights = (1 if weights is None else weights) / np.abs(y)
        if self.base and self.digits is not None:
            y = np.array([float(value) for value in self._precise(x, self.base)])
        elif self.base:
            y = y - exact.horner([float(c) for c in self.base], x)
        return Samples(x, y, weights)

    def noise(self, x: Vector) -> float:
        """The weighted scatter of f beside these points. One smooth side will do, as at a kink."""
        low, high = np.array(self.pieces)[np.searchsorted([b for _, b in self.pieces], x)].T
        worst = 0.0
        for spacing in (1e-6, 1e-7, 1e-9):
            step = 2.0 ** np.round(np.log2(spacing * (high - low)))  # so that the points are exact
            step, sides = np.maximum(step, 4 * np.spacing(np.abs(x))), []
            for direction in (-1, 1):
                at = (np.round(x / step) + direction * (100 + np.arange(7))[:, None]) * step
                found = self.sample(np.clip(at, low, high).ravel())
                scatter = np.abs(_SIXTH_DIFFERENCE @ found.y.reshape(7, -1))
                scatter *= found.weighted(np.ones(len(found.y))).reshape(7, -1)[3]
                sides.append(np.where(((low <= at) & (at <= high)).all(axis=0), scatter, np.nan))
            worst = max(worst, float(np.nan_to_num(np.fmin(*sides)).max(initial=0.0)))
        return worst
