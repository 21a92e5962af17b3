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
from .pieces import Pieces
from .readings import DataReadings, Readings
from .splines import Splines

_ROUNDS = 30  # of fitting and learning peaks
_MOST_LOWER_COUNTS = 64  # of even pieces, that are tried in full


@dataclass(frozen=True)
class TableDraft:
    """`found.model` is the `Table`. Its bound is for any breaks, or for even ones if those were asked.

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
            raise ValueError(f"To share the zero of f, the degree must be {readings.zero[1]} or more.")
        self._readings, self._uniform, self._rtol, self._limits = readings, uniform, rtol, limits
        self._pieces = Pieces(readings, degree)
        self._search = BreakSearch(self._pieces, rtol / 2, limits)
        self._splines = None if smooth is None else Splines(readings, degree, smooth, limits)
        self._breaks: Vector | None = None  # the last that were balanced, to start the next from
        self._most = MOST_PIECES
        if isinstance(readings, DataReadings) and not uniform:
            self._most = min(len(readings.places), MOST_PIECES)

    def with_count(self, count: int, last: TableDraft | None = None, goal: float = math.inf) -> TableDraft:
        """It ends early once its bound is above the goal."""
        if count > self._most:
            raise ValueError(f"pieces is {count:,}, and the data have only {self._most:,} values of x.")
        found = self._apart(count, goal)
        if self._splines is None or found.bound > goal:
            return TableDraft(found)
        if self._uniform or count == 1:
            joined = self._splines.fitted(found.model.breaks, self._rtol).found
            return TableDraft(joined._replace(bound=max(joined.bound, found.bound)))
        joined, is_settled = self._splines.improved(found.model.breaks, self._rtol)
        return TableDraft(joined._replace(bound=found.bound), is_settled)

    def _apart(self, count: int, goal: float) -> Found:
        """The best table whose pieces need not join."""
        readings, search, best, bound = self._readings, self._search, None, 0.0
        for _ in range(_ROUNDS):
            if self._uniform:
                table, fits = self._pieces.table(even_breaks(readings.low, readings.high, count))
                bound = max(bound, float(fits.bounds.max()))
            else:
                start = search.even(count) if self._breaks is None else search.resized(self._breaks, count)
                split = search.balanced(start, goal)
                breaks, self._breaks, bound = split.breaks, split.breaks, max(bound, split.bound)
                if isinstance(readings, DataReadings):
                    breaks = readings.between_readings(breaks)
                table, fits = self._pieces.table(breaks)
            found = readings.measured(table)
            progress.info("%d pieces: error %.6g", count, found.error)
            best = min(best or found, found, key=lambda each: each.error)._replace(bound=bound)
            is_seen = found.error <= fits.errors.max() * (1 + self._rtol / 4) + found.rounding
            if is_seen or bound > goal or self._limits.used_up(0):
                break
            if not readings.learn(found.peaks, fits.errors.max() / 2, 2 * self._pieces.width + 2):
                break
        assert best is not None
        return best

    def fewest(self, goal: float, last: TableDraft | None = None) -> TableDraft:
        if self._breaks is None:
            self._breaks = self._search.enough_for(goal)
        drafts, count = dict[int, TableDraft](), len(self._breaks) - 1
        fails, meets = 0, self._most + 1
        while meets - fails > 1:
            count = min(max(count, fails + 1), meets - 1)
            drafts[count] = draft = self.with_count(count, goal=goal)
            if self._limits.used_up(0) and self._splines is None:
                break
            fails, meets = (fails, count) if draft.found.error <= goal else (count, meets)
            if self._limits.used_up(0):
                break
            count = self._next_count(count, draft.found.error / goal, fails, meets, len(drafts))
        else:
            if meets > self._most:
                raise self._out_of_reach(goal, drafts[fails].found)
            if self._uniform:
                for count in self._lower_counts(drafts[meets].found, goal):
                    drafts[count] = drafts.get(count) or self.with_count(count, goal=goal)
        best = min(drafts, key=lambda count: (max(drafts[count].found.error, goal), count))
        if self._splines is not None and drafts[best].found.bound > goal:  # it was not yet joined
            drafts[best] = self.with_count(best)
        if self._uniform:  # more even pieces are not always better, so one count proves no other
            return drafts[best]
        ruled_out = max((n for n, draft in drafts.items() if draft.found.bound > goal), default=0)
        bound = drafts[ruled_out].found.bound if ruled_out else 0.0
        return replace(drafts[best], least_pieces=ruled_out + 1, bound_with_fewer=bound)

    def _next_count(self, count: int, excess: float, fails: int, meets: int, tries: int) -> int:
        """By the power law of smooth functions, and by doubling or bisection where that is slow."""
        if tries > 3 and tries % 2 == 0:
            return (fails + meets) // 2 if meets <= self._most else 2 * count
        return min(math.ceil(count * excess ** (1 / self._pieces.width)), 8 * count)

    def _lower_counts(self, found: Found, goal: float) -> list[int]:
        """Those whose piece at the worst x meets the goal, as it can if a break falls on a kink."""
        readings, table = self._readings, found.model
        worst = found.peaks.points.x[np.abs(found.peaks.errors).argmax()]
        worst = readings.samples.x[worst] if isinstance(readings, DataReadings) else worst
        if not len(counts := np.arange(1, len(table.centers))):
            return []
        widths = (readings.high - readings.low) / counts
        lows = readings.low + np.minimum((worst - readings.low) // widths, counts - 1) * widths
        highs = np.minimum(lows + widths * (1 - 1e-9), readings.high)
        return counts[self._pieces.fitted(lows, highs).bounds <= goal][:_MOST_LOWER_COUNTS].tolist()

    def _out_of_reach(self, goal: float, found: Found) -> ValueError:
        if self._most == MOST_PIECES:
            return too_many(goal)
        return ValueError(
            f"No table reaches max_error = {goal:g}. With a piece for each value of x, the error "
            f"is still {found.error:.3g}."
        )
