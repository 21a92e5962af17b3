"""The function to approximate: its values, checked, its weight, its zeros, and where to look."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from linfreg.algebra import largest
from linfreg.continuum.points import Points
from linfreg.formulas.function import FormulaFunction
from linfreg.formulas.precision import has_flint, mpmath_digits
from linfreg_reference.contract.arrays import Vector

from . import exact
from .bases import accurate_powers
from .zeros import Pieces, Zeros, ZeroSearch

_MOST_GUARD_DIGITS = 10_000
_SIXTH_DIFFERENCE = np.array([1, -6, 15, -20, 15, -6, 1]) / math.sqrt(924)


@dataclass(frozen=True)
class Samples:
    x: Vector
    y: Vector
    weights: Vector | None

    def weighted(self, values: Vector) -> Vector:
        return values if self.weights is None else values * self.weights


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
        intervals: Pieces,
        relative: bool,
        weight: Any,
        digits: int | None,
    ) -> None:
        self.f, self.relative, self.weight, self.digits = f, relative, weight, digits
        self.domain = intervals[0][0], intervals[-1][1]
        self._known: dict[float, Any] = {}
        self.base: exact.Exact = []
        self.zeros = Zeros((), (), intervals, intervals)
        if relative:
            is_accurate = isinstance(f, FormulaFunction) and has_flint()
            weights = weight and partial(_called, weight, name="weight")
            self.zeros = ZeroSearch(self.values, weights, is_accurate, bool(digits)).on(intervals)
        self.pieces, self._noticed = self.zeros.pieces, np.array(self.zeros.dips)

    @property
    def accuracy(self) -> float:
        """The relative error of its samples, where that is known to exceed their own rounding."""
        return self.f.accuracy if isinstance(self.f, FormulaFunction) and not self.digits else 0.0

    def less(self, base: exact.Exact) -> "Target":
        """The same, for f − base."""
        other = copy.copy(self)
        other.base = base
        return other

    def notice(self, x: Vector) -> None:
        """Every later grid has those of these points that are in a piece."""
        self._known.clear()  # a formula may have been given the value at a cusp
        self._noticed = np.union1d(self._noticed, x)

    def points(self, x: Vector) -> Points:
        """Those that are in a piece."""
        low, high = np.array(self.pieces).T
        piece = np.minimum(np.searchsorted(high, x), len(high) - 1)
        return Points(x, piece).at((low[piece] <= x) & (x <= high[piece]))

    def grid(self, count: int) -> Points:
        """Chebyshev's points in each piece, by a formula that puts one at the very centre."""
        half = max(count // (2 * len(self.pieces)), 32)
        spacing = np.sin(np.pi / 2 * np.arange(-half, half + 1) / half)
        parts = [
            np.clip(np.append([a, b], (a + b) / 2 + (b - a) / 2 * spacing[1:-1]), a, b)
            for a, b in self.pieces
        ]
        return self.points(np.unique(np.concatenate([*parts, self._noticed])))

    def _precise(self, x: Vector, base: exact.Exact) -> list[Any]:
        assert self.digits is not None
        with mpmath_digits(self.digits) as mp:
            for point in set(x.tolist()) - self._known.keys():
                value = self.f(mp.mpf(point))
                if not isinstance(value, mp.mpf | int) or not mp.isfinite(value):
                    raise ValueError(
                        f"f({point!r}) is {value!r}. With digits it must be a finite real "
                        "mpmath number: use mpmath's functions."
                    )
                self._known[point] = value
            values = [self._known[point] for point in x.tolist()]
            if not base:
                return values
            # Powers of x cancel, most of all far from 0, so they get as many more digits.
            sizes = [abs(mp.mpf(c.numerator) / c.denominator) for c in base]
            terms = exact.horner(sizes, mp.mpf(max(map(abs, self.domain))))
            smallest = min((abs(value) for value in values if value), default=1)
            guard = int(min(mp.log10(1 + terms / smallest), _MOST_GUARD_DIGITS))
        with mpmath_digits(self.digits + guard) as mp:
            coefficients = [mp.mpf(c.numerator) / c.denominator for c in base]
            fitted = (exact.horner(coefficients, mp.mpf(point)) for point in x.tolist())
            return [value - other for value, other in zip(values, fitted, strict=True)]

    def values(self, x: Vector) -> Vector:
        if self.digits is None:
            return _called(self.f, x, "f")
        return np.array([float(value) for value in self._precise(x, [])])

    def remainders(self, x: Vector) -> Vector:
        """What `values` rounds away."""
        if self.digits is None:
            return np.zeros(len(x))
        with mpmath_digits(self.digits):
            return np.array([float(value - float(value)) for value in self._precise(x, [])])

    def weights(self, x: Vector, y: Vector | None = None) -> Vector | None:
        """y are the values of f, if they are at hand."""
        weights = None
        if self.weight is not None:
            weights = _called(self.weight, x, "weight")
            for first in np.flatnonzero(weights < 0)[:1]:
                raise ValueError(f"weight({float(x[first])!r}) is negative.")
        if self.relative:
            y = self.values(x) if y is None else y
            for first in np.flatnonzero(np.abs(y) < 1e-300)[:1]:
                raise ValueError(
                    f"f has a zero near x = {x[first]:.6g} that no polynomial can share, or is "
                    "below 1e-300 there. Relative error then has no meaning."
                )
            weights = (1 if weights is None else weights) / np.abs(y)
        return weights

    def sample(self, x: Vector) -> Samples:
        weights = self.weights(x, y := self.values(x))
        if self.base and self.digits is not None:
            y = np.array([float(value) for value in self._precise(x, self.base)])
        elif self.base:
            y = y - accurate_powers(self.base, x)
        return Samples(x, y, weights)

    def deviation(self, x: Vector) -> float:
        """For a formula in float64: the largest weighted error of its values at these points."""
        assert isinstance(self.f, FormulaFunction)
        samples = self.sample(x)
        return largest(samples.weighted(np.nan_to_num(self.f.in_arb(x) - self.values(x))))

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
