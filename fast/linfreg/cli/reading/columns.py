"""A sheet of cells: which columns hold numbers, and their values."""

import itertools
import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from linfreg_reference.contract.arrays import Indices, Matrix, Vector

from .cells import Column, holds_a_figure, is_nearly_a_number, missing_numbers, missing_texts
from .conventions import Conventions, Interpreter, first_cell, unit_for
from .names import is_a_note
from .options import FileError, ReadOptions, lines_phrase, quoted
from .sheet import HIDDEN, TIMES, Sheet, Table
from .summaries import SummaryFinder, labelled_rows
from .times import has_part

_INDEX_NAME = re.compile(r"Unnamed: \d+(\.\d+)*|__index_level_\d+__")  # as pandas saves them
_ZONE = re.compile(r"[-+]0\d:\d\d")  # by its shape, which a typed duration does not have
_VISIBLE_ROUNDING = 1e-6  # of the range of a column's values
_SAMPLED_TIMES = 30  # the last rows of a column, which show whether its times go up and down


class CellSheet(Sheet):
    """A sheet whose cells are judged by their text. `lines` has the file's line for each row."""

    def __init__(
        self,
        file: str,
        columns: list[Column],
        lines: Indices,
        options: ReadOptions,
        notes: list[str],
        delimiter: str = "",
        names_line: int = 0,
    ) -> None:
        super().__init__(file, [column.name for column in columns], notes, names_line)
        self._lines, self._options, self._delimiter = lines, options, delimiter
        self._columns = dict(zip(self.names, columns, strict=True))
        for unique, column in self._columns.items():
            column.name = unique
            if options.missing:
                column.mark_missing(missing_texts(options.missing))
        labelled = labelled_rows(columns, len(lines)) if options.footer else {}
        self._rows = np.arange(len(lines)) < min(labelled, default=len(lines))
        self._reader = Interpreter(file, lines, self._rows, options, Conventions(), notes)
        self._filled = [bool(column.where(bool).any()) for column in columns]
        self._legend = self._legend_beside(columns)

    def _counts(self, column: Column) -> list[int]:
        """How many numbers, times and words it has above the summaries."""
        masks = column.numbers, column.times, column.words
        return [int(np.count_nonzero(mask & self._rows)) for mask in masks]

    def why_not_numbers(self, name: str, as_target: bool = False) -> str | None:
        column, j = self._columns[name], self._places[name]
        numbers, times, words = self._counts(column)
        if column.set_aside == HIDDEN or (column.set_aside and (as_target or numbers > words)):
            return column.set_aside
        if j in self._legend and numbers:
            return "beside the table"
        if not (column.where(bool) & self._rows).any():
            return "empty" if self._own[j] else "empty, with no name"
        if times > max(numbers, words):
            return self._judge_times(column, as_target)
        if not words and self._labels_rows(column):
            return "row labels"
        if as_target and is_a_note(name) and numbers and not words:
            problem = "this would be the target, but is named as a note. Use --target."
            raise self._reader.error(column, int(column.numbers.argmax()), problem)
        # If a quarter of the cells are numbers, the others are faults, which `table` points out.
        is_numeric = 4 * numbers >= numbers + times + words
        if not is_numeric or (words and is_a_note(name)):
            return self._judge_text(column, as_target)
        return TIMES if self._options.dates and self._reader.holds_compact_dates(column) else None

    def _judge_times(self, column: Column, as_target: bool) -> str:
        if column.where(_ZONE.fullmatch)[column.times].all() and len({*column.cells()}) <= 2:
            return "text"  # a time zone, such as +01:00 in winter and +02:00 in summer
        if as_target and self._holds_durations(column):
            problem = "{} may be a duration. Write it as a number, or name another --target."
            raise self._reader.error(column, int(column.times.argmax()), problem)
        return TIMES

    def _judge_text(self, column: Column, as_target: bool) -> str | None:
        """To pass over a column as text must not hide a measurement, or move the target."""
        if is_a_note(column.name):
            return "text"
        numbers, _, words = self._counts(column)
        figures = self._rows & column.where(holds_a_figure if as_target else is_nearly_a_number)
        if 2 * np.count_nonzero(figures) > words:
            problem = "{} is not a plain number. Remove its unit or mark, or leave the column out"
            row = int(figures.argmax())
            raise self._reader.error(column, row, f"{problem} with --columns and --target.")
        # With even one number it stays the target, and `table` points out its first word.
        return None if as_target and numbers else "text"

    def _labels_rows(self, column: Column) -> bool:
        """Whether it is a first column that alone has no name, or an index that pandas saved."""
        j = self._places[column.name]
        names_so_far = self._own[: j + 1]
        is_first = self._filled[j] and j == self._filled.index(True)
        if is_first and any(self._own) and not any(names_so_far):
            return True
        if not _INDEX_NAME.fullmatch(self._own[j]):
            return False
        if j and not column.where(str.isdigit)[self._rows].all():
            return False
        # A saved index stands before all named columns. Parquet has it behind them.
        is_parquets = self._own[j].startswith("_")
        return is_parquets or all(not name or _INDEX_NAME.fullmatch(name) for name in names_so_far)

    def _holds_durations(self, column: Column) -> bool:
        """Times with no date, which go up and down as no clock does."""
        if sum(other.times.any() for other in self._columns.values()) > 1:
            return False  # their dates stand in another column
        last = column.times & ~column.where(partial(has_part, "date"))
        last[:-_SAMPLED_TIMES] = False
        clocks = [time for time in column.moments(last, "ymd").values() if time is not None]
        falls = sum(a > b for a, b in itertools.pairwise(clocks))
        return falls > 1 and clocks != sorted(clocks, reverse=True)

    def _legend_beside(self, columns: list[Column]) -> range:
        """Those beyond an empty column, if they start with words and are shorter than the table."""
        for j in range(1, len(columns) - 1):
            if self._filled[j - 1] and not self._filled[j] and not self._own[j]:
                beyond = [column for column in columns[j:] if not column.missing.all()]
                is_short = all(c.missing[self._rows][-1] for c in beyond)
                is_sparse = all(2 * c.numbers.sum() < len(c.numbers) for c in beyond)
                has_table = any(column.numbers.any() for column in columns[:j])
                if has_table and beyond and beyond[0].words.any() and (is_short or is_sparse):
                    return range(j, len(columns))
        return range(0)

    def table(
        self, needed: list[str], optional: Sequence[str] = (), known: Conventions | None = None
    ) -> Table:
        self._reader.known = known or Conventions()
        columns = [self._columns[name] for name in (*needed, *optional)]
        self._refuse_unsaved(columns[: len(needed)])
        self._refuse_split_numbers()
        timed = [column for column in columns if self._is_timed(column, known)]
        plain = [column for column in columns if column not in timed]
        self._refuse_words([column for column in plain if column.name in needed])

        places = {column.name: j for j, column in enumerate(columns)}
        others = [c for n, c in self._columns.items() if n not in places and not self._counts(c)[2]]
        conventions = Conventions(self._reader.decimal(plain, others, self._delimiter))
        values = np.full((len(self._lines), len(columns)), np.nan)
        for column in plain:
            values[:, places[column.name]] = self._numbers(column, conventions.decimal or ".")
        for name, counts in self._clock_counts(timed, conventions, fitting=known is None).items():
            values[:, places[name]] = counts
        if self._options.footer:
            finder = SummaryFinder(self.name, list(self._columns.values()), values, self._lines)
            values = values[: finder.count_data_rows(self.notes, fitting=known is None)]
        return self._without_gaps(values, columns, len(needed), conventions)

    def _refuse_unsaved(self, columns: list[Column]) -> None:
        for column in columns:
            for row, problem in column.unsaved.items():
                if self._rows[row]:
                    raise FileError(self.name, problem, int(self._lines[row]), column.name)

    def _refuse_words(self, columns: list[Column]) -> None:
        faults = [self._rows & (column.words | column.times) for column in columns]
        if any(mask.any() for mask in faults):
            column, row = first_cell(columns, faults)
            advice = f"Mend it, or use --skip-lines {self._lines[row]}, --columns or --missing."
            raise self._reader.error(column, row, f"{{}} is not a number. {advice}")

    def _clock_counts(
        self, columns: list[Column], conventions: Conventions, fitting: bool
    ) -> dict[str, Vector]:
        """Times as numbers, by column. Their clocks and order of dates go into `conventions`."""
        moments = {column: self._reader.moments(column) for column in columns}
        unit = unit_for([times for times, _ in moments.values()])
        counts = {column.name: np.full(len(self._lines), np.nan) for column in columns}
        for column, (times, order) in moments.items():
            clock = conventions.clocks[column.name] = self._reader.clock(column, times, unit)
            conventions.dates = order or conventions.dates
            counts[column.name][list(times)] = clock.counts(list(times.values()))
            self.notes.append(f"{quoted(column.name)} counts {clock}.")
        if fitting and not any(clock.dated for clock in conventions.clocks.values()):
            for column, (times, _) in moments.items():
                self._reader.refuse_midnights(column, times)
        return counts

    def labels(self, name: str, table: Table) -> list[str]:
        cells = self._columns[name].cells()
        return [cells[row - 1].strip() for row in table.row(np.arange(len(table.values))).tolist()]

    def _is_timed(self, column: Column, known: Conventions | None) -> bool:
        if known is not None:
            return column.name in known.clocks
        numbers, times, _ = self._counts(column)
        return times > numbers or self._reader.holds_compact_dates(column)

    def _numbers(self, column: Column, decimal: str) -> Vector:
        values = column.values(decimal, self._options.thousands)
        if (infinite := np.isinf(values)).any():
            problem = "{} is too large for float64. Rescale the column."
            raise self._reader.error(column, int(infinite.argmax()), problem)
        if self._options.missing:
            values[np.isin(values, missing_numbers(self._options.missing, decimal))] = np.nan
        given = values[self._rows & ~np.isnan(values)]
        # Beyond 2⁵³ not all whole numbers are float64, as with nanoseconds since 1970.
        step = np.spacing(np.abs(given).max(initial=0))
        if step > 1 and step > _VISIBLE_ROUNDING * given.max() - _VISIBLE_ROUNDING * given.min():
            rounded = f"{quoted(column.name)} is rounded to multiples of {step:g}"
            self.notes.append(f"{rounded}, as it is so large. Subtract a constant from it first.")
        return values

    def _refuse_split_numbers(self) -> None:
        """A number among notes may be the end of one that was cut at its comma."""
        if self._delimiter != "," or self._options.thousands == "":
            return
        columns = list(self._columns.values())
        for j, column in enumerate(columns):
            numbers, _, words = self._counts(column)
            if not numbers or not (words >= numbers or is_a_note(column.name)):
                continue
            for left, right in itertools.pairwise(columns[: j + 1]):
                heads = left.where(lambda cell: re.fullmatch(r"[-+]?\d{1,3}", cell))
                tails = right.where(lambda cell: re.fullmatch(r"\d{3}(\.\d*)?", cell))
                if 2 * np.count_nonzero(heads) < np.count_nonzero(left.numbers):
                    tails = tails | right.where(str.isdigit)  # after a decimal comma
                if (cut := column.numbers & heads & tails).any():
                    row = int(cut.argmax())
                    joined = quoted(f"{left.cell(row)},{right.cell(row)}")
                    problem = (
                        f"{joined} could be one number or two. Put one number in quotes, or use "
                        '--thousands "" if they are two.'
                    )
                    raise self._reader.error(left, row, problem)

    def _without_gaps(
        self, values: Matrix, columns: list[Column], needed: int, conventions: Conventions
    ) -> Table:
        gaps, places = np.isnan(values[:, :needed]), {c.name: j for j, c in enumerate(columns)}
        lines = self._lines[: len(values)]
        if not gaps.any():
            return Table(values, places, lines, None, conventions)
        kept = np.flatnonzero(~gaps.any(axis=1))
        if not self._options.drop_missing or not kept.size:
            row, j = divmod(int(gaps.argmax()), needed)
            fault = "{} marks a missing value" if columns[j].cell(row) else "{} is empty"
            advice = "Fill it in, or use --drop-missing." if kept.size else "See --columns."
            raise self._reader.error(columns[j], row, f"{fault}. {advice}")
        dropped = lines[gaps.any(axis=1)].tolist()
        self.notes.append(f"Dropped for a missing value: {lines_phrase(dropped)}.")
        return Table(values[kept], places, lines[kept], kept, conventions)
