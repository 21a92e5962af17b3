"""How a file writes its numbers and dates.

Each way is tried on all cells. If two ways fit and give different values, the fitted file decides
for a prediction, and otherwise the reading stops. The exception is a point that always has three
digits after it, as in 1.234. If nothing speaks against that, it is taken for a decimal point, with
a note unless the delimiter is the comma.
"""

import itertools
from dataclasses import dataclass, field
from functools import partial
from typing import cast

import numpy as np

from linfreg_reference.contract.arrays import Indices, Mask

from .cells import Column, number_pattern
from .options import FileError, ReadOptions, quoted
from .times import DAY, HOUR, MIDNIGHT, ORDERS, UNITS, Clock, as_datetime, compact_moment, has_part

Moments = dict[int, int]  # by row

_FIRST_DATE = 500 * DAY  # some programs write a date in the year 1 where they have none


@dataclass
class Conventions:
    """What a fitted file showed, and None for what it left open. The saved model keeps them."""

    decimal: str | None = None
    dates: str | None = None
    clocks: dict[str, Clock] = field(default_factory=dict)


@dataclass
class Interpreter:
    """Reads the `rows` of some columns. Where they could mean two things, `known` decides."""

    file: str
    lines: Indices
    rows: Mask
    options: ReadOptions
    known: Conventions
    notes: list[str]

    def error(self, column: Column, row: int, problem: str) -> FileError:
        cell = column.cell(row)
        said = problem.replace("{}", quoted(cell) if cell else "the cell", 1)
        return FileError(self.file, said, int(self.lines[row]), column.name)

    def _misfits(self, columns: list[Column], decimal: str) -> list[Mask]:
        fits = number_pattern(decimal, self.options.thousands).fullmatch
        return [column.numbers & ~column.where(fits) for column in columns]

    def decimal(self, columns: list[Column], others: list[Column], delimiter: str) -> str | None:
        """None if no number has a mark. The `others` are not read, but can break a tie."""
        options = self.options
        allowed = options.decimal or {".": ",", ",": "."}.get(options.thousands or "", ".,")
        misfits = {decimal: self._misfits(columns, decimal) for decimal in allowed}
        counts = {decimal: sum(map(np.count_nonzero, misfits[decimal])) for decimal in allowed}
        best = min(allowed, key=lambda decimal: counts[decimal])
        if counts[best]:
            problem = f"{{}} is not a number with a decimal {'point' if best == '.' else 'comma'}."
            advice = "Mend it, or see --decimal and --thousands."
            raise self.error(*first_cell(columns, misfits[best]), f"{problem} {advice}")
        if len(allowed) == 1 or any(counts.values()):
            return best
        agreed = [d for d in allowed if not any(m.any() for m in self._misfits(others, d))]
        if len(agreed) == 1:
            return agreed[0]

        # Every mark is followed by three digits, so it could be either.
        commas = [self.rows & c.numbers & c.where(lambda cell: "," in cell) for c in columns]
        points = [self.rows & c.numbers & c.where(lambda cell: "." in cell) for c in columns]
        has_commas, has_points = (any(mask.any() for mask in masks) for masks in (commas, points))
        if not has_commas and not has_points:
            return None
        column, row = first_cell(columns, commas if has_commas else points)
        like = f"Numbers like {quoted(column.cell(row))} were read"
        if self.known.decimal is not None:
            way = f"with a decimal {'point' if self.known.decimal == '.' else 'comma'}"
            self.notes.append(f"{like} {way}, as in the fitted file. --decimal changes that.")
            return self.known.decimal
        if not has_commas and delimiter == ",":
            return "."
        integers = (self.rows & c.numbers & ~p for c, p in zip(columns, points, strict=True))
        mixed = any(p.any() and w.any() for p, w in zip(points, integers, strict=True))
        if has_commas or mixed or delimiter == ";" or not agreed:
            problem = "{} could have a decimal mark or a thousands mark."
            raise self.error(column, row, f'{problem} Use --decimal "." or --decimal ",".')
        self.notes.append(f'{like} with a decimal point. --decimal "," changes that.')
        return "."

    def holds_compact_dates(self, column: Column) -> bool:
        """Whether all its numbers read as dates too, as 20240131 does."""
        used = self.rows & column.numbers
        digits = column.where(lambda cell: cell.isdigit() and len(cell) in (6, 8, 12, 14))
        if self.options.dates == "none" or not used.any() or not digits[used].all():
            return False
        if not all(map(compact_moment, itertools.compress(column.cells(), used))):
            return False
        if self.options.dates is None:
            problem = "{} could be a number or a date. Use --dates ymd or --dates none."
            raise self.error(column, int(used.argmax()), problem)
        return True

    def moments(self, column: Column) -> tuple[Moments, str | None]:
        """Its times, and the order of a date's parts if that mattered."""
        is_open = column.where(_leaves_order_open).any()
        orders = [order for order in ORDERS if order == self.options.dates] or list(ORDERS)
        used = self.rows & ~column.missing
        ways = {order: column.moments(used, order) for order in orders[: 3 if is_open else 1]}
        faults = {order: [row for row, t in ways[order].items() if t is None] for order in ways}
        agreed = [order for order in ways if not faults[order]]
        if not agreed:
            row = min(faults.values(), key=len)[0]
            advice = f"Mend it, or use --skip-lines {self.lines[row]} or --dates."
            raise self.error(column, row, f"{{}} is not a date or time like the rest. {advice}")
        agreed = [self.known.dates] if self.known.dates in agreed else agreed
        times = cast(Moments, ways[agreed[0]])
        disputed = (row for other in agreed[1:] for row in times if ways[other][row] != times[row])
        if (row_at_issue := next(disputed, None)) is not None:
            flags = " or ".join(f"--dates {order}" for order in agreed)
            problem = f"{{}} could be two different days. Use {flags}."
            raise self.error(column, row_at_issue, problem)
        return times, agreed[0] if is_open and len(agreed) == 1 else None

    def clock(self, column: Column, times: Moments, unit: str) -> Clock:
        rows, known = list(times), self.known.clocks.get(column.name)
        zoned, dated = column.where(partial(has_part, "zone"))[rows], _are_dated(column, times)
        origin = as_datetime(min(times.values())) if rows and dated.all() else MIDNIGHT
        clock = known or Clock(origin, unit, bool(zoned[:1].any()))
        others = "the fitted file's" if known else "the others"
        is_dated = known.dated if known else dated[:1].any()
        for part, misfits in (("zone", zoned != clock.zoned), ("date", dated != is_dated)):
            if misfits.any():
                problem = f"{{}} and {others} must all have a {part}, or none."
                raise self.error(column, rows[misfits.argmax()], problem)
        return clock

    def refuse_midnights(self, column: Column, times: Moments) -> None:
        """A time of day that falls back may have passed midnight. A duration is no time of day."""
        if column.where(partial(has_part, "sign")).any() or max(times.values(), default=0) > DAY:
            return
        for (_, last), (row, time) in itertools.pairwise(times.items()):
            if last - time > 12 * HOUR:
                raise self.error(column, row, "{} may be on the next day. Add the dates.")


def first_cell(columns: list[Column], masks: list[Mask]) -> tuple[Column, int]:
    """The column and the row of the first cell that a mask holds, in reading order."""
    row, j = min((int(mask.argmax()), j) for j, mask in enumerate(masks) if mask.any())
    return columns[j], row


def _are_dated(column: Column, times: Moments) -> Mask:
    has_date = (column.numbers | column.where(partial(has_part, "date")))[list(times)]
    return has_date & np.array([time >= _FIRST_DATE for time in times.values()], bool)


def _leaves_order_open(cell: str) -> bool:
    first = cell.replace("/", "-").replace(".", "-").split(" ")[0].split("T")[0].split("-")
    return len(first) == 3 and len(first[0]) <= 2 and all(map(str.isdigit, first))


def unit_for(columns: list[Moments]) -> str:
    """The largest that goes twice into the longest span. All columns share it, so they add up."""
    given = [times.values() for times in columns]
    span = max((max(times) - min(times) for times in given if times), default=0)
    if any(all(time % DAY == 0 for time in times) for times in given):
        return "days"
    return next((unit for unit, length in UNITS.items() if span >= 2 * length), "seconds")
