"""What a table is fitted to: a function, or data. Both hand out rows for any pieces."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from linfreg.algebra import largest
from linfreg.continuum.curve import Curve, Found
from linfreg.continuum.peaks import Peaks
from linfreg.continuum.points import Points, within
from linfreg.emitting.code_error import Measure
from linfreg.engine.dense import alternation
from linfreg.fitting.target import Samples, Target
from linfreg.formulas.function import FormulaFunction
from linfreg_reference.contract.arrays import NO_VALUES, Mask, Matrix, Vector
from linfreg_reference.contract.tolerances import EPS

from .table import Table

_SEARCH_POINTS, _POINTS_PER_PEAK = 2048, 8  # the grid of a search for peaks has at least both
_ROUNDOFFS = 4


class Rows(NamedTuple):
    """A row of each for each piece. A piece with fewer points than another repeats one."""

    x: Matrix
    y: Matrix
    weights: Matrix


class Readings(ABC):
    """`zero` is the place and the order of the zero of f that relative error must share, if any.

    The weighted values are right to within `accuracy` of themselves, plus `blur`. The largest is
    about `size`. For a function the x of a peak is its place, and for data the number of its row.
    """

    low: float
    high: float
    size: float
    zero: tuple[float, int] = (0.0, 0)
    accuracy, blur = _ROUNDOFFS * EPS, 0.0
    _learnt = NO_VALUES

    @abstractmethod
    def rows(self, lows: Vector, highs: Vector, count: int) -> Rows:
        """For each closed range: about `count` points across it, and the peaks learnt within it."""

    @abstractmethod
    def measured(self, table: Table) -> Found:
        """The table's true error."""

    @abstractmethod
    def break_between(self, low: float, high: float, guess: float) -> float | None:
        """The possible break strictly between the two that is nearest to the guess."""

    def learn(self, peaks: Peaks, level: float, most: int) -> bool:
        """Keeps the `most` highest peaks above `level` in each piece. Whether any is new."""
        sizes, piece, known = np.abs(peaks.errors), peaks.points.piece, len(self._learnt)
        order = np.lexsort((-sizes, piece))
        ranks = np.arange(len(order)) - np.searchsorted(piece[order], piece[order])
        highest = order[(ranks < most) & (sizes[order] > level)]
        self._learnt = np.union1d(self._learnt, peaks.points.x[highest])
        return len(self._learnt) > known

    def ends(self, breaks: Vector) -> Vector:
        """The last x that each piece serves."""
        return np.append(np.nextafter(breaks[1:-1], -np.inf), breaks[-1])

    def holds_zero(self, lows: Vector, highs: Vector) -> Mask:
        """Whether each range holds the zero, or is next to it."""
        place, order = np.clip(self.zero[0], self.low, self.high), self.zero[1]
        return (order > 0) & (lows <= place) & (place <= np.nextafter(highs, np.inf))


def chebyshev_shares(count: int) -> Vector:
    """From 0 to 1."""
    return np.sin(np.linspace(0, np.pi / 2, count)) ** 2


def _with_learnt(spread: Matrix, learnt: Vector) -> Matrix:
    """Each row of `spread` ascends. The learnt values between its ends join it."""
    if not len(learnt):
        return spread
    first, last = learnt.searchsorted(spread[:, 0]), learnt.searchsorted(spread[:, -1], "right")
    places = first[:, None] + np.arange((last - first).max())
    more = np.where(places < last[:, None], learnt.take(places, mode="clip"), spread[:, :1])
    return np.hstack([spread, more])


class FunctionReadings(Readings):
    def __init__(self, target: Target) -> None:
        self.target, (self.low, self.high) = target, target.domain
        self.accuracy, places = _ROUNDOFFS * EPS + target.accuracy, target.zeros.places
        if len(set(places)) > 1:
            raise ValueError(
                f"With relative error a table can share one zero of f, and f has zeros at "
                f"{places[0]:.6g} and {places[-1]:.6g}. Make a table for each."
            )
        self.zero = (places[0], len(places)) if places else self.zero
        rough = target.sample(target.grid(0).x[::4])
        self.size = largest(rough.weighted(rough.y))
        if isinstance(f := target.f, FormulaFunction) and not (target.relative or target.weight):
            # Where f is tiny, an absolute fit has no use for all its digits.
            self.blur = f.harmless = target.accuracy * self.size

    def are_plain(self, lows: Vector, highs: Vector) -> Mask:
        """Whether each range has no learnt peak, and is clear of the zero."""
        are_plain = self._learnt.searchsorted(lows) == self._learnt.searchsorted(highs, "right")
        if not self.zero[1]:
            return are_plain
        return are_plain & np.any([(a <= lows) & (highs <= b) for a, b in self.target.pieces], 0)

    def _spread(self, lows: Vector, highs: Vector, count: int) -> Matrix:
        """Chebyshev's points, less those that are too near the zero."""
        shares = chebyshev_shares(count)
        x = np.minimum(lows[:, None] + (highs - lows)[:, None] * shares, highs[:, None])
        x[:, -1] = highs
        if not self.zero[1]:
            return x
        (first, before), (after, last) = self.target.pieces[0], self.target.pieces[-1]
        if before < after:
            is_before = (x < self.zero[0]) | (highs[:, None] <= self.zero[0])
            x = np.where(is_before, np.minimum(x, before), np.maximum(x, after))
        return within(x, first, last)

    def rows(self, lows: Vector, highs: Vector, count: int) -> Rows:
        x = _with_learnt(self._spread(lows, highs, count), self._learnt)
        samples = self.target.sample(x.ravel())
        weights = np.ones(x.shape) if samples.weights is None else samples.weights.reshape(x.shape)
        return Rows(x, samples.y.reshape(x.shape), weights)

    def measured(self, table: Table) -> Found:
        count, width = table.coefficients.shape
        each = max(_POINTS_PER_PEAK * width, _SEARCH_POINTS // count) + 1
        x = self._spread(table.breaks[:-1], self.ends(table.breaks), each)
        more = self.target.points(np.append(self._learnt, self.target.noticed)).x
        x, piece = (
            np.append(x, more),
            np.append(np.arange(count).repeat(each), table.piece_of(more)),
        )
        # The two sides of the zero are searched apart, so that the search keeps away from it.
        grid = Points(x, 2 * piece + (x > self.zero[0]) * bool(self.zero[1])).in_order()
        return _TableCurve(self, grid).measured(table)

    def break_between(self, low: float, high: float, guess: float) -> float | None:
        guess = min(max(guess, np.nextafter(low, high)), np.nextafter(high, low))
        return float(guess) if low < guess < high else None


class _TableCurve(Curve):
    """A model is a `Table`. Each of its pieces has two numbers: one for each side of the zero."""

    def __init__(self, readings: FunctionReadings, grid: Points) -> None:
        self._readings, self.grid = readings, grid

    def errors(self, model: Table, points: Points) -> Vector:
        samples = self._readings.target.sample(points.x)
        return samples.weighted(model.values(points.x, points.piece // 2) - samples.y)

    def rounding(self, model: Table, points: Points) -> Vector:
        readings, samples = self._readings, self._readings.target.sample(points.x)
        own = model.rounding(points.x, points.piece // 2)
        return samples.weighted(own + readings.accuracy * np.abs(samples.y)) + readings.blur


class DataReadings(Readings):
    """The `samples` are in the order of x, and their weights are above 0.

    A piece starts at a reading, until `between_readings` moves the breaks.
    """

    def __init__(self, samples: Samples, relative: bool) -> None:
        self._given_weights, self._relative = samples.weights, relative
        if relative:
            samples = Samples(samples.x, samples.y, samples.weighted(1 / np.abs(samples.y)))
        self.samples, self.places = samples, np.unique(samples.x)
        self.low, self.high = self.places[[0, -1]].tolist()
        self._weights = samples.weighted(np.ones(len(samples.x)))
        self.size = largest(samples.weighted(samples.y))

    def measure(self, error: float) -> Measure:
        return Measure(error, self.samples.x, self._given_weights, relative=self._relative)

    def rows(self, lows: Vector, highs: Vector, count: int) -> Rows:
        """A range with no reading gets one of weight 0, between its neighbours."""
        x, y = self.samples.x, self.samples.y
        first, last = x.searchsorted(lows), x.searchsorted(highs, "right") - 1
        shares = np.linspace(0, 1, max(min(count, int((last - first).max()) + 1), 1))
        spread = np.rint(first[:, None] + np.maximum(last - first, 0)[:, None] * shares)
        rows = _with_learnt(spread, self._learnt) if count < len(x) else spread
        rows = rows.astype(np.int64)
        found = Rows(*(each.take(rows, mode="clip") for each in (x, y, self._weights)))
        if (is_empty := last < first).any():
            middles = (lows / 2 + highs / 2)[is_empty, None]
            found.x[is_empty], found.y[is_empty] = middles, np.interp(middles, x, y)
            found.weights[is_empty] = 0
        return found

    def errors(self, table: Table, x: Vector) -> Vector:
        """With the table taken at x, in place of the readings' own."""
        return self._weights * (table.values(x, table.piece_of(x)) - self.samples.y)

    def measured(self, table: Table) -> Found:
        x, errors = self.samples.x, self.errors(table, self.samples.x)
        rows, piece = alternation.peaks(errors), table.piece_of(x)
        rounding = self.samples.weighted(table.rounding(x, piece) + EPS * np.abs(self.samples.y))
        peaks = Peaks(Points(rows.astype(float), piece[rows]), errors[rows], rounding[rows])
        return Found(table, largest(errors), largest(rounding), peaks)

    def break_between(self, low: float, high: float, guess: float) -> float | None:
        first, last = self.places.searchsorted(low, "right"), self.places.searchsorted(high) - 1
        if first > last:
            return None
        return float(self.places[min(max(self.places.searchsorted(guess), first), last)])

    def between_readings(self, breaks: Vector) -> Vector:
        """The same pieces, with each break midway between two readings.

        Across a wide gap it stays nearer to the next piece's, whose powers would otherwise cancel.
        """
        firsts = self.places.searchsorted(breaks[1:-1])
        before, after = self.places[firsts - 1], self.places[firsts]
        spans = self.places[np.append(firsts[1:], len(self.places))[: len(firsts)] - 1] - after
        middles = np.maximum(before / 2 + after / 2, np.nextafter(before, after))
        middles = np.where(spans > 0, np.maximum(middles, after - spans / 2), middles)
        return np.concatenate([breaks[:1], middles, breaks[-1:]])
