"""The breaks that give the least error, when the pieces need not join.

Take any n pieces, and let eᵢ be the least error on piece i with both its ends. The n − 1 breaks of
another table cannot cut all of them, so it errs by at least min eᵢ. Breaks are thus optimal once
all eᵢ are equal.

Newton's method makes them equal in a few steps, on all pieces at once. It fails at kinks and on
data. Then sweeps take over: each makes piece after piece as long as a given error allows, and a
search on that error closes the gap.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.options import Limits

from .pieces import PieceFits, Pieces
from .readings import DataReadings

MOST_PIECES = 16_384

_SPREADINGS, _NEWTON_STEPS, _HALVINGS, _SWEEPS = 3, 40, 4, 200
_NUDGE = 1e-4  # of a piece's width, for the slopes of its error
_FLATTEST = 0.01  # of the usual slope: an error that ignores one end is taken to have this much
_LONGEST_STEP = 2.0  # in the logarithm of a width
_GROWTH = 16  # of a count, in one estimate


class Split(NamedTuple):
    """`breaks` with their `error` at the rows, and a `bound` for any breaks as many."""

    breaks: Vector
    error: float
    bound: float
    rounding: float

    def with_best_of(self, other: "Split") -> "Split":
        best = other if other.error < self.error else self
        return best._replace(bound=max(self.bound, other.bound))


def too_many(goal: float) -> ValueError:
    return ValueError(
        f"max_error = {goal:g} needs more than {MOST_PIECES:,} pieces. Raise it, or the degree."
    )


class BreakSearch:
    """It ends once the error is within `rtol` of the bound."""

    def __init__(self, pieces: Pieces, rtol: float, limits: Limits) -> None:
        self._pieces, self._readings, self._rtol, self._limits = pieces, pieces.readings, rtol, limits
        self._order = pieces.width  # a smooth function's error grows as this power of the width
        self._is_data = isinstance(self._readings, DataReadings)

    def even(self, count: int) -> Vector:
        readings = self._readings
        if isinstance(readings, DataReadings):
            firsts = np.arange(count) * len(readings.places) // count
            return np.append(readings.places[firsts], readings.high)
        return even_breaks(readings.low, readings.high, count)

    def enough_for(self, goal: float) -> Vector:
        """Breaks of about the fewest pieces that meet the goal."""
        if self._is_data:
            breaks = self._sweep(goal, MOST_PIECES + 1, self.even(2))
            if len(breaks) > MOST_PIECES + 1:
                raise too_many(goal)
            return breaks
        breaks = self.even(8)
        for _ in range(12):
            count, fits = len(breaks) - 1, self._closed(breaks)
            if goal < fits.rounding.max():
                raise ValueError(
                    f"max_error = {goal:g} is below the rounding of f in float64, which is "
                    f"{fits.rounding.max():.1g}."
                )
            needed = float(((fits.errors / goal) ** (1 / self._order)).sum())
            if needed > 2 * MOST_PIECES and count >= 1000:
                raise too_many(goal)
            new = min(max(math.ceil(needed), 1), _GROWTH * count, MOST_PIECES)
            breaks = self._spread(breaks, fits, new)
            if abs(new - count) <= count // 100 or self._limits.used_up(0):
                break
        return breaks

    def resized(self, breaks: Vector, count: int) -> Vector:
        """So many pieces, with the same density."""
        if count == len(breaks) - 1:
            return breaks
        places = np.linspace(0, len(breaks) - 1, count + 1)
        found = np.interp(places, np.arange(len(breaks)), breaks)
        return self.even(count) if self._is_data or (np.diff(found) <= 0).any() else found

    def balanced(self, breaks: Vector, goal: float = math.inf) -> Split:
        """From these breaks. It also ends once the bound shows that the goal cannot be met."""
        best = self._split(breaks)
        if not self._is_data:
            best = self._by_newton(best, goal)
        level, count, last = goal, len(breaks) - 1, math.inf
        floor = best.bound  # no sweep below it can succeed
        for _ in range(_SWEEPS):
            if self._is_final(best._replace(bound=floor), math.inf) or self._is_final(best, goal):
                break
            if not floor < level < best.error:
                level = math.sqrt(max(floor, best.error / 256) * best.error)
            swept = self._sweep(level, count, best.breaks)
            best = best.with_best_of(found := self._split(self._filled(swept, count)))
            floor = max(floor, best.bound, level * (found.error > level))
            # The last piece has what is left over. Shared among all, that gives the next level.
            left = (self._error(swept[-2], swept[-1]) / level) ** (1 / self._order)
            level *= ((len(swept) - 2 + left) / count) ** self._order
            level, last = level * (best.error - floor < last / 2), best.error - floor
        return best

    def _is_final(self, split: Split, goal: float) -> bool:
        is_proved = split.error - split.bound <= self._rtol * split.bound + 4 * split.rounding
        return is_proved or split.bound > goal or self._limits.used_up(0) is not None

    def _closed(self, breaks: Vector) -> PieceFits:
        return self._pieces.fitted(breaks[:-1], breaks[1:])

    def _split(self, breaks: Vector) -> Split:
        count = len(breaks) - 1
        fits = self._pieces.fitted(
            np.tile(breaks[:-1], 2), np.append(self._readings.ends(breaks), breaks[1:])
        )
        error, bound = fits.errors[:count].max(), fits.bounds[count:].min()
        return Split(breaks, float(error), float(bound), float(fits.rounding.max()))

    def _logs(self, fits: PieceFits) -> Vector:
        return np.log(fits.errors + fits.rounding + 1e-300)

    def _spread(self, breaks: Vector, fits: PieceFits, count: int) -> Vector:
        """De Boor's rule: each new piece gets an equal share of the old ones' roots of errors."""
        logs = self._logs(fits)
        shares = np.append(0, np.cumsum(np.exp((logs - logs.max()) / self._order) + 1e-6))
        found = np.interp(np.linspace(0, shares[-1], count + 1), shares, breaks)
        found[-1] = breaks[-1]
        return found if (np.diff(found) > 0).all() else self.resized(breaks, count)

    def _by_newton(self, best: Split, goal: float) -> Split:
        breaks = best.breaks

        def with_fits(breaks: Vector) -> PieceFits:
            nonlocal best
            fits = self._closed(breaks)
            sizes = fits.errors.max(), fits.bounds.min(), fits.rounding.max()
            best = best.with_best_of(Split(breaks, *map(float, sizes)))
            return fits

        if self._is_final(best, goal):
            return best
        fits = with_fits(breaks)
        for _ in range(_SPREADINGS):
            if np.ptp(self._logs(fits)) > 1:
                fits = with_fits(breaks := self._spread(breaks, fits, len(breaks) - 1))
        for _ in range(_NEWTON_STEPS):
            if self._is_final(best, goal):
                break
            logs = self._logs(fits)
            step = self._newton_step(breaks, logs)
            for _ in range(_HALVINGS):
                ahead = _stretched(breaks, step)
                if (np.diff(ahead) > 0).all() and self._logs(fits := with_fits(ahead)).std() < logs.std():
                    break
                step = step / 3
            else:
                break
            breaks = ahead
        return best

    def _newton_step(self, breaks: Vector, logs: Vector) -> Vector:
        """The share by which each width should change, to give all pieces one error."""
        lows, highs, widths = breaks[:-1], breaks[1:], np.diff(breaks)
        nudges = _NUDGE * widths
        shorter = self._pieces.fitted(np.append(lows + nudges, lows), np.append(highs, highs - nudges))
        drops = (logs - self._logs(shorter).reshape(2, -1)) / _NUDGE
        # How fast each logarithm rises as the piece grows to the left, and to the right
        left, right = np.maximum(drops, _FLATTEST * self._order) / widths
        # Neighbours must agree, which is a tridiagonal system for the moves of the breaks.
        bands = [-right[:-1], right[:-1] + left[1:], -left[1:]]
        moves = scipy.linalg.solve_banded((1, 1), np.array(bands), np.diff(logs))
        shares = np.diff(moves, prepend=0, append=0) / widths
        return shares * min(1.0, _LONGEST_STEP / (np.abs(shares).max() or 1.0))

    def _error(self, low: float, end: float) -> float:
        """Of the piece that stops just short of `end`, or that reaches it if it is the last."""
        high = min(np.nextafter(end, -np.inf), self._readings.high)
        return float(self._pieces.fitted(np.array([low]), np.array([max(high, low)])).errors[0])

    def _sweep(self, level: float, count: int, earlier: Vector) -> Vector:
        """Up to `count` pieces, of which all but the last are as long as the level allows."""
        breaks, high = [self._readings.low], self._readings.high
        while len(breaks) < count and not self._limits.used_up(0):
            if len(breaks) < len(earlier) - 1 and earlier[len(breaks)] > breaks[-1]:
                guess = earlier[len(breaks)]
            else:
                guess = 2 * breaks[-1] - breaks[-2] if len(breaks) > 1 else high
            if (end := self._farthest(breaks[-1], level, guess)) is None:
                break
            breaks.append(end)
        return np.array([*breaks, high])

    def _farthest(self, low: float, level: float, guess: float) -> float | None:
        """The end of the longest piece from `low` within the level. None if that is the last."""
        readings, aim = self._readings, level * (1 - self._rtol / 8)
        beyond = np.nextafter(readings.high, np.inf)
        meets, fails = (low, 0.0), (math.inf, math.inf)
        for tries in range(1, 200):
            end = readings.break_between(meets[0], min(fails[0], beyond), guess)
            if fails[0] == math.inf and (end is None or guess >= readings.high):
                end = beyond
            if end is None:
                break
            if (error := self._error(low, end)) > level:
                fails = end, error
            elif end == beyond:
                return None
            else:
                meets = end, error
                if error >= level * (1 - self._rtol / 4) and not self._is_data:
                    break
            guess = low + self._next_width(
                (meets[0] - low, meets[1]), (fails[0] - low, fails[1]), aim, tries
            )
        end = meets[0] if meets[0] > low else readings.break_between(low, beyond, low)
        return end if self._is_data or end != readings.high else None

    def _next_width(
        self, meets: tuple[float, float], fails: tuple[float, float], aim: float, tries: int
    ) -> float:
        """From a width and error that meet the level, and a pair that fails, by a power law."""
        (short, small), (long, large) = meets, fails
        if long == math.inf:  # it reaches further each time, in case the error is flat
            ratio = (aim / max(small, 1e-9 * aim)) ** (1 / self._order)
            return short * min(1 + (ratio - 1) * 2.0 ** min(tries - 1, 60), 8.0)
        if not short:
            return long * max((aim / large) ** min(2.0 ** min(tries - 1, 9) / self._order, 1.0), 1e-3)
        if not small or (tries > 4 and tries % 2):
            return (short + long) / 2
        return short * (long / short) ** (math.log(aim / small) / math.log(large / small))

    def _filled(self, breaks: Vector, count: int) -> Vector:
        """With more breaks, until there are `count` pieces."""
        while (missing := count + 1 - len(breaks)) > 0:
            tops = np.append(breaks[1:-1], np.nextafter(breaks[-1], np.inf if self._is_data else -np.inf))
            widest = np.argsort(-np.diff(breaks))
            cuts = (self._readings.break_between(breaks[i], tops[i], breaks[i] / 2 + tops[i] / 2) for i in widest)
            if not (new := [cut for cut in cuts if cut is not None][:missing]):
                break
            breaks = np.sort(np.append(breaks, new))
        return breaks


def even_breaks(low: float, high: float, count: int) -> Vector:
    if not (np.diff(breaks := np.linspace(low, high, count + 1)) > 0).all():
        raise ValueError(f"The interval has too few float64 numbers for {count:,} pieces.")
    return breaks


def _stretched(breaks: Vector, shares: Vector) -> Vector:
    """Widths change by factors, so that none turns negative."""
    ends = np.append(0, np.cumsum(np.diff(breaks) * np.exp(shares)))
    return np.append(breaks[0] + ends[:-1] * ((breaks[-1] - breaks[0]) / ends[-1]), breaks[-1])
