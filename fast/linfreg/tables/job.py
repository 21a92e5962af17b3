"""The table of a given count of pieces, and the search for the least count."""

import math
from dataclasses import dataclass, replace

import numpy as np

from linfreg.continuum.curve import Found
from linfreg.fitting.least import progress
from linfreg.fitting.upper_bound import Section
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.options import Limits

from .breaks import MOST_PIECES, BreakSearch, even_breaks, too_many
from .pieces import PieceFitter
from .readings import DataReadings, Readings
from .splines import Splines

_ROUNDS = 30  # of fitting and learning peaks
_FINER = 100  # than rtol, where the goal lies between the error and the bound
_FEW_PIECES = 64  # a spline with no more gets a second start
_NEAR_MISS = 1.15  # times the goal: in a search for a count, only a smaller error is worth that
_MOST_LOWER_COUNTS = 64  # of pieces of equal width, that are tried in full


@dataclass(frozen=True)
class TableDraft:
    """`found.model` is the `Table`. Its bound is for any breaks, or with `uniform` for those.

    With `max_error`, no table of fewer than `least_pieces` meets it: one piece fewer than that errs
    by at least `bound_with_fewer`.
    """

    found: Found
    is_settled: bool = True  # whether moving the breaks of a spline has ended by itself
    least_pieces: int | None = None
    bound_with_fewer: float = 0.0

    def sections(self) -> list[Section]:
        return self.found.model.sections()


class TableJob:
    """`smooth` is None if the pieces need not join."""

    def __init__(
        self,
        readings: Readings,
        degree: int,
        smooth: int | None,
        uniform: bool,
        rtol: float,
        limits: Limits,
    ) -> None:
        if readings.zero[1] > degree:
            raise ValueError(
                f"To share the zero of f, the degree must be {readings.zero[1]} or more."
            )
        self._readings, self._uniform, self._rtol, self._limits = readings, uniform, rtol, limits
        self._pieces = PieceFitter(readings, degree)
        self._search = BreakSearch(self._pieces, rtol / 2, limits)
        self._splines = None if smooth is None else Splines(readings, degree, smooth, limits)
        self._breaks: Vector | None = None  # the last that were balanced, to start the next from
        self._most = MOST_PIECES
        if isinstance(readings, DataReadings) and not uniform:
            self._most = min(len(readings.places), MOST_PIECES)

    def with_count(
        self, count: int, last: TableDraft | None = None, goal: float = math.inf
    ) -> TableDraft:
        """It ends early once its bound is above the goal."""
        if count > self._most:
            raise ValueError(
                f"pieces is {count:,}, and the data have only {self._most:,} values of x."
            )
        found = self._apart(count, goal, self._rtol)
        if self._splines is None and found.bound <= goal < found.error:  # too near to tell
            found = self._apart(count, goal, self._rtol / _FINER)
        if self._splines is None or (found.bound > goal and not self._limits.used_up(0)):
            return TableDraft(found)
        if self._uniform or count == 1:
            joined = self._splines.fitted(found.model.breaks, self._rtol).found
            return TableDraft(joined._replace(bound=max(joined.bound, found.bound)))
        best, is_settled = self._splines.improved(found.model.breaks, self._rtol)
        is_near = goal == math.inf or goal < best.error < _NEAR_MISS * goal
        if is_near and count <= _FEW_PIECES and best.error > found.error * (1 + self._rtol):
            other = self._splines.improved(self._second_start(found.model.breaks), self._rtol)
            best, is_settled = other if other[0].error < best.error else (best, is_settled)
        return TableDraft(best._replace(bound=found.bound), is_settled)

    def _second_start(self, breaks: Vector) -> Vector:
        """A break at which a spline is smoother than it must be feels no pull to either side.

        The breaks of a smoother spline are not stuck there. Failing that, they are spread anew.
        """
        assert self._splines is not None
        count, search = len(breaks) - 1, self._search
        if (smoother := self._splines.smoother()) is not None:
            return smoother.improved(breaks, _NEAR_MISS - 1)[0].model.breaks
        if isinstance(self._readings, DataReadings):
            return self._readings.between_readings(search.even(count))
        return search.spread(search.resized(breaks, 8 * count), count)

    def _apart(self, count: int, goal: float, rtol: float) -> Found:
        """The best table whose pieces need not join."""
        readings, best, bound = self._readings, None, 0.0
        search = BreakSearch(self._pieces, rtol / 2, self._limits)
        for _ in range(_ROUNDS):
            if self._uniform:
                table, fits = self._pieces.table(even_breaks(readings.low, readings.high, count))
                bound = max(bound, float(fits.bounds.max()))
            else:
                start = (
                    search.even(count)
                    if self._breaks is None
                    else search.resized(self._breaks, count)
                )
                split = search.balanced(start, goal)
                breaks, self._breaks, bound = split.breaks, split.breaks, max(bound, split.bound)
                if isinstance(readings, DataReadings):
                    breaks = readings.between_readings(breaks)
                table, fits = self._pieces.table(breaks)
            found, seen = readings.measured(table), fits.errors.max()
            progress.info("%d pieces: error %.6g", count, found.error)
            best = min(best or found, found, key=lambda each: each.error)._replace(bound=bound)
            is_seen = found.error <= max(seen * (1 + rtol / 4), bound * (1 + rtol)) + found.rounding
            if is_seen or bound > goal or self._limits.used_up(0):
                break
            if not readings.learn(
                found.peaks, seen * (1 + rtol / 8), 2 * self._pieces.coefficient_count + 2
            ):
                break
        assert best is not None
        return best

    def fewest(self, goal: float, last: TableDraft | None = None) -> TableDraft:
        """`fails` pieces miss the goal, `meets` reach it, and `bounds` has the proved misses.

        As in `with_count`, `last` is there for `fitted_and_proved`, and is not needed.
        """
        self._breaks, bound = self._search.fewest(goal)
        drafts, count = dict[int, TableDraft](), len(self._breaks) - 1
        bounds = {0: 0.0} | ({count - 1: bound} if bound > goal else {})  # that rule a count out
        fails, meets = max(bounds), self._most + 1
        while meets - fails > 1:
            count = min(max(count, fails + 1), meets - 1)
            drafts[count] = draft = self.with_count(count, goal=goal)
            fails, meets = (fails, count) if draft.found.error <= goal else (count, meets)
            if draft.found.bound > goal and not self._uniform:
                bounds[count] = draft.found.bound
            if self._limits.used_up(0):
                break
            count = self._next_count(count, draft.found.error / goal, fails, meets, len(drafts))
        else:
            if meets > self._most:
                raise self._out_of_reach(goal, drafts[fails].found)
            if self._uniform:
                for count in self._lower_counts(drafts[meets].found, goal, max(bounds) + 1):
                    drafts[count] = drafts.get(count) or self.with_count(count, goal=goal)
                    if drafts[count].found.error <= goal:
                        break
        best = min(drafts, key=lambda count: (max(drafts[count].found.error, goal), count))
        if self._splines is not None and drafts[best].found.bound > goal:  # it was not yet joined
            drafts[best] = self.with_count(best)
        return replace(
            drafts[best], least_pieces=max(bounds) + 1, bound_with_fewer=bounds[max(bounds)]
        )

    def _next_count(self, count: int, excess: float, fails: int, meets: int, tries: int) -> int:
        """By the power law of smooth functions, and by doubling or bisection where that is slow."""
        if tries > 3 and tries % 2 == 0:
            return (fails + meets) // 2 if meets <= self._most else 2 * count
        return min(math.ceil(count * excess ** (1 / self._pieces.coefficient_count)), 8 * count)

    def _lower_counts(self, found: Found, goal: float, least: int) -> list[int]:
        """Fewer equal pieces can win, as when a break falls on a kink. These counts may: their
        piece at the worst x meets the goal.
        """
        readings, table = self._readings, found.model
        worst = found.peaks.points.x[np.abs(found.peaks.errors).argmax()]
        worst = readings.samples.x[int(worst)] if isinstance(readings, DataReadings) else worst
        if not len(counts := np.arange(least, len(table.centers))):
            return []
        widths = (readings.high - readings.low) / counts
        lows = readings.low + np.minimum((worst - readings.low) // widths, counts - 1) * widths
        highs = np.minimum(lows + widths * (1 - 1e-9), readings.high)
        return counts[self._pieces.errors(lows, highs) <= goal][:_MOST_LOWER_COUNTS].tolist()

    def _out_of_reach(self, goal: float, found: Found) -> ValueError:
        if self._most == MOST_PIECES:
            return too_many(goal)
        return ValueError(
            f"No table reaches max_error = {goal:g}. With a piece for each value of x, the error "
            f"is still {found.error:.3g}."
        )
