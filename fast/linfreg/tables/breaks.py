"""The breaks that give the least error, when the pieces need not join.

Split the interval into any n ranges, and let eᵢ be the least error on range i with both its ends.
Another table has only n − 1 breaks, so some range lies within one of its pieces, and it errs by at
least min eᵢ. Breaks are thus optimal once all eᵢ are equal.

Newton's method makes them equal in a few steps, on all pieces at once. But an error may not depend
on one of its ends, as at a kink, where the derivative after the degree changes sign, and on data.
Then the sweeps of sweeps.py take over, and a search on their level closes the gap.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from linfreg.fitting.least import progress
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.options import Limits

from .pieces import PieceFitter
from .readings import DataReadings
from .sweeps import Sweeps

MOST_PIECES = 16_384

_SPREADINGS, _NEWTON_STEPS, _HALVINGS, _SWEEPS = 3, 40, 3, 200
_NUDGE = 1e-3  # of a piece's width, for the slopes of its error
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

    def __init__(self, pieces: PieceFitter, rtol: float, limits: Limits) -> None:
        self._pieces, self._readings, self._rtol, self._limits = (
            pieces,
            pieces.readings,
            rtol,
            limits,
        )
        self._order = (
            pieces.coefficient_count
        )  # a smooth function's error grows as this power of the width
        self._is_data = isinstance(self._readings, DataReadings)
        self._sweeps = Sweeps(pieces, rtol / 4, limits)

    def even(self, count: int) -> Vector:
        readings = self._readings
        if isinstance(readings, DataReadings):
            firsts = np.arange(count) * len(readings.places) // count
            return np.append(readings.places[firsts], readings.high)
        return even_breaks(readings.low, readings.high, count)

    def resized(self, breaks: Vector, count: int) -> Vector:
        """So many pieces, with the same density."""
        if count == len(breaks) - 1:
            return breaks
        found = np.interp(
            np.linspace(0, len(breaks) - 1, count + 1), np.arange(len(breaks)), breaks
        )
        return self.even(count) if self._is_data or (np.diff(found) <= 0).any() else found

    def spread(self, breaks: Vector, count: int, errors: Vector | None = None) -> Vector:
        """De Boor's rule: the new pieces get equal shares of the roots of the old errors."""
        logs = _logs(self._errors(breaks) if errors is None else errors)
        shares = np.append(0, np.cumsum(np.exp((logs - logs.max()) / self._order)))
        found = np.interp(np.linspace(0, shares[-1], count + 1), shares, breaks)
        found[-1] = breaks[-1]
        return found if (np.diff(found) > 0).all() else self.resized(breaks, count)

    def fewest(self, goal: float) -> tuple[Vector, float]:
        """The breaks of one sweep at the goal, and a bound for any table with one piece fewer."""
        guide = self.even(2)
        rounding = float(self._pieces.fitted(guide[:-1], guide[1:]).rounding.max())
        if not self._is_data:
            if goal < rounding:
                raise ValueError(
                    f"max_error = {goal:g} is below the rounding of f in float64, {rounding:.1g}."
                )
            guide = self._about_enough_for(goal)
        # A little above the goal, so that each full piece is proved to miss it
        level = (goal if self._is_data else goal * (1 + self._rtol / 2)) + rounding
        breaks = self._sweeps.at(level, MOST_PIECES + 1, guide)
        if len(breaks) > MOST_PIECES + 1:
            raise too_many(goal)
        if len(breaks) == 2:
            return breaks, 0.0
        return breaks, float(self._pieces.fitted(breaks[:-2], breaks[1:-1]).bounds.min())

    def _about_enough_for(self, goal: float) -> Vector:
        breaks = self.even(8)
        for _ in range(12):
            count, errors = len(breaks) - 1, self._errors(breaks)
            needed = float(((errors / goal) ** (1 / self._order)).sum())
            if needed > 1.5 * MOST_PIECES and count == MOST_PIECES and np.median(errors) > goal:
                raise too_many(goal)
            new = min(max(math.ceil(needed), 1), _GROWTH * count, MOST_PIECES)
            breaks = self.spread(breaks, new, errors)
            if abs(new - count) <= 1 + count // 100 or self._limits.used_up(0):
                break
        return breaks

    def balanced(self, breaks: Vector, goal: float = math.inf) -> Split:
        """From these breaks. It also ends once the bound shows that the goal cannot be met."""
        count, level, best = len(breaks) - 1, goal, self._split(breaks)
        if not self._is_data and not self._is_final(best, goal):
            breaks, errors = self._by_newton(breaks)
            best = best.with_best_of(self._split(breaks))
            level = float(np.mean(errors ** (1 / self._order)) ** self._order)
        # No sweep below the floor can succeed. It guides the search, and only the bound is proved.
        floor, gaps = best.bound, [math.inf] * 2
        for _ in range(_SWEEPS):
            if self._is_final(best._replace(bound=floor), math.inf) or self._is_final(best, goal):
                break
            progress.info("%d pieces: error %.6g, bound %.6g", count, best.error, best.bound)
            gaps.append(best.error - floor)
            if not floor < level < best.error or gaps[-1] > gaps[-3] / 2:
                level = math.sqrt(max(floor, best.error / 256) * best.error)
            margin = self._rtol / 2 * floor  # a level any nearer to either end would tell little
            level = min(max(level, floor + margin), best.error - margin)
            breaks = self._sweeps.at(level, count, breaks)
            best = best.with_best_of(found := self._split(self._filled(breaks, count)))
            last = float(self._pieces.errors(breaks[-2:-1], breaks[-1:])[0])
            floor = max(floor, best.bound, min(level, found.error) if last > level else 0.0)
            # The last piece has what is left over. Shared among all, that gives the next level.
            level *= (
                (len(breaks) - 2 + (last / level) ** (1 / self._order)) / count
            ) ** self._order
        return best

    def _is_final(self, split: Split, goal: float) -> bool:
        is_proved = split.error - split.bound <= self._rtol * split.bound + 4 * split.rounding
        return is_proved or split.bound > goal or self._limits.used_up(0) is not None

    def _errors(self, breaks: Vector) -> Vector:
        return self._pieces.errors(breaks[:-1], breaks[1:])

    def _split(self, breaks: Vector) -> Split:
        """The bound is for pieces with both their ends. A table's own lack the upper one."""
        closed = self._pieces.fitted(breaks[:-1], breaks[1:])
        errors = self._pieces.errors(breaks[:-1], self._readings.ends(breaks))
        return Split(
            breaks, *map(float, (errors.max(), closed.bounds.min(), closed.rounding.max()))
        )

    def _by_newton(self, breaks: Vector) -> tuple[Vector, Vector]:
        """Better breaks, and their errors. It gives up once its steps gain little."""
        errors, idle = self._errors(breaks), 0
        for _ in range(_SPREADINGS):
            if np.ptp(_logs(errors)) > 1:
                errors = self._errors(breaks := self.spread(breaks, len(errors), errors))
        for _ in range(_NEWTON_STEPS):
            logs = _logs(errors)
            if np.ptp(logs) < self._rtol / 4 or idle > 1 or self._limits.used_up(0):
                break
            step = self._newton_step(breaks, logs)
            for _ in range(_HALVINGS):
                ahead = _stretched(breaks, step)
                if (np.diff(ahead) > 0).all() and _logs(
                    found := self._errors(ahead)
                ).std() < logs.std():
                    break
                step = step / 3
            else:
                break
            breaks, errors = ahead, found
            idle = idle + 1 if _logs(errors).std() > 0.9 * logs.std() else 0
        return breaks, errors

    def _newton_step(self, breaks: Vector, logs: Vector) -> Vector:
        """The share by which each width should change, to give all pieces one error."""
        lows, highs, widths = breaks[:-1], breaks[1:], np.diff(breaks)
        nudges = _NUDGE * widths
        shorter = self._pieces.errors(
            np.append(lows + nudges, lows), np.append(highs, highs - nudges)
        )
        drops = (logs - _logs(shorter).reshape(2, -1)) / _NUDGE
        # How fast each logarithm rises as the piece grows to the left, and to the right
        left, right = np.maximum(drops, _FLATTEST * self._order) / widths
        # Neighbours must agree, which is a tridiagonal system for the moves of the breaks.
        bands = [-right[:-1], right[:-1] + left[1:], -left[1:]]
        try:
            moves = scipy.linalg.solve_banded((1, 1), np.array(bands), np.diff(logs))
        except (np.linalg.LinAlgError, ValueError):  # the slopes span too many orders
            return 0 * widths
        shares = np.nan_to_num(np.diff(moves, prepend=0, append=0) / widths)
        return shares * min(1.0, _LONGEST_STEP / (np.abs(shares).max() or 1.0))

    def _filled(self, breaks: Vector, count: int) -> Vector:
        """With more breaks, in the widest pieces, until there are `count` pieces."""
        while (missing := count + 1 - len(breaks)) > 0:
            # The last reading may have a piece of its own.
            ends = np.append(
                breaks[1:-1], np.nextafter(breaks[-1], np.inf) if self._is_data else breaks[-1]
            )
            widest = np.argsort(-np.diff(breaks))
            ranges = zip(breaks[widest], ends[widest], strict=True)
            cuts = (self._readings.break_between(a, b, a / 2 + b / 2) for a, b in ranges)
            if not (new := [cut for cut in cuts if cut is not None][:missing]):
                break
            breaks = np.sort(np.append(breaks, new))
        return breaks


def _logs(errors: Vector) -> Vector:
    """A piece that is fitted exactly must not outweigh all others."""
    return np.log(np.maximum(errors, 1e-14 * errors.max()) + 1e-300)


def even_breaks(low: float, high: float, count: int) -> Vector:
    if not (np.diff(breaks := np.linspace(low, high, count + 1)) > 0).all():
        raise ValueError(f"The interval has too few float64 numbers for {count:,} pieces.")
    return breaks


def _stretched(breaks: Vector, shares: Vector) -> Vector:
    """Widths change by factors, so that none turns negative."""
    ends = np.append(0, np.cumsum(np.diff(breaks) * np.exp(shares)))
    return np.append(breaks[0] + ends[:-1] * ((breaks[-1] - breaks[0]) / ends[-1]), breaks[-1])
