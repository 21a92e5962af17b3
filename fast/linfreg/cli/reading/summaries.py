"""Rows such as totals and means. One bad row decides a minimax fit, so none may slip in.

A label such as "Mean" raises a doubt, and never drops a row by itself. The label must also stand
among numbers, or the row's numbers must be a statistic of those above.
"""

import itertools
import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from linfreg_reference.contract.arrays import Indices, Matrix, Vector

from .cells import Column
from .footer import footer_note
from .options import FileError, line_ranges, quoted
from .splits import Record, filled
from .summary_labels import group_name, has_total_or_mean, is_summary_label, is_total_or_mean

_MOST_SUMMARIES = 30  # rows with labels such as "Mean" that are looked for at the end
_MOST_SUBTOTALS = 200  # labels such as "North Total" that are examined in a column
_SAMPLED_LABELS = 30  # the last labels of the rows, which are compared with each other
_LAST_ROWS = 6  # that are held against the statistics of those above
_FEWEST_ROWS = 4  # among fewer, a row is a statistic of the others by chance
# A row may differ from a statistic by its rounding, but by no more than this share of a column's
# range. An ordinary row often lies near the mean, so that takes a closer match if it has no label.
_WIDE_MATCH, _CLOSE_MATCH = 0.05, 0.005


def labelled_rows(columns: list[Column], count: int) -> dict[int, tuple[Column, str]]:
    """The rows at the end that each have a summary's label, from the last one up."""
    tails, labelled = [c.last_cells(_MOST_SUMMARIES) for c in columns], {}
    for back in range(1, min(count - 1, _MOST_SUMMARIES) + 1):
        for j, (column, tail) in enumerate(zip(columns, tails, strict=True)):
            # "Mean of 3" is a label in front of a row, and a note behind it.
            label = tail[-back] if j else re.split(" of | for ", tail[-back])[0]
            # A word that comes again is a category or a unit, such as "min".
            if is_summary_label(label) and tail.count(tail[-back]) == 1:
                labelled[count - back] = column, tail[-back]
        if count - back not in labelled:
            break
    return labelled


def refuse_label_beyond(file: str, records: list[Record], width: int) -> None:
    """Words beyond the last column are cut off, so a label on the last row would go unseen."""
    *above, (line, cells) = records
    label = "\n".join(filled(cells)[width:])  # so that several cells never make one label
    if is_summary_label(label) and not any(label in filled(record.cells) for record in above):
        raise _summary_error(file, f"{quoted(label)} may label a summary", line, width + 1)


def _summary_error(file: str, what: str, line: int, column: int | str) -> FileError:
    advice = f"Leave it out with --skip-lines {line}, or fit it with --no-footer."
    return FileError(file, f"{what}. {advice}", line, column)


class SummaryFinder(NamedTuple):
    """`columns` are all of the sheet's, and `values` are the numbers of those that are used."""

    file: str
    columns: list[Column]
    values: Matrix
    lines: Indices

    def count_data_rows(self, notes: list[str], fitting: bool) -> int:
        """How many rows stand above the summaries. Raises if one of those rows may be a summary.

        Unless `fitting`, the rows are inputs for a prediction, and only plain labels raise a doubt.
        """
        labelled = labelled_rows(self.columns, len(self.values))
        end = min(labelled, default=len(self.values))
        if fitting:
            for column in self.columns:
                self._refuse_subtotals(column, end)
        for row, (column, label) in sorted(labelled.items()):
            if _statistic(self.values[:end], self.values[row]):
                continue
            if has_total_or_mean(label) and self._is_half_the_sum(row, end):
                problem = "the rows above add up to twice this total, so some may be subtotals."
                advice = "Leave those out with --skip-lines, or fit all rows with --no-footer."
                raise FileError(self.file, f"{problem} {advice}", int(self.lines[row]), column.name)
            is_among_numbers = 2 * np.count_nonzero((column.numbers | column.times)[:end]) > end
            if not is_among_numbers:
                raise self._doubt(column, row)
        for column in self.columns:
            if (totals := column.where(is_total_or_mean)[:end]).any():
                raise self._doubt(column, int(totals.argmax()))
        if fitting:
            self._refuse_last_rows(end)
        if labelled:
            notes.append(footer_note(labelled[end][1], self.lines[end:].tolist()))
        return end

    def _is_half_the_sum(self, row: int, end: int) -> bool:
        """As a grand total is, if each value above stands once alone and once in a subtotal."""
        return _statistic(self.values[:end] / 2, self.values[row]) == "sum"

    def _refuse_subtotals(self, column: Column, end: int) -> None:
        """A label such as "Total nitrogen" is harmless, so the rows around it must agree."""
        rows = np.flatnonzero(column.where(group_name)[:end]).tolist()
        labels = column.cells() if rows else []
        uses, start, verdicts = Counter(labels), 0, dict[int, bool]()
        for row in rows[:_MOST_SUBTOTALS]:
            label, name = labels[row], group_name(labels[row])
            statistic = _statistic(self.values[start:row], self.values[row])
            neighbours = labels[max(row - 2, 0) : row], labels[row + 1 : row + 3]
            is_beside_its_group = uses[label] == 1 and [name, name] in neighbours
            # Two rows may add up to a third by chance.
            adds_up = row - start > 2 and statistic in ("sum", "mean")
            matches_its_group = statistic is not None and name in labels[start:row]
            is_a_total = has_total_or_mean(label) and (adds_up or is_beside_its_group)
            verdicts[row] = is_a_total or matches_its_group
            start = row + 1  # of the next group
        # A label that is also on an ordinary row is a category.
        categories = {labels[row] for row, is_subtotal in verdicts.items() if not is_subtotal}
        if found := [row for row in verdicts if labels[row] not in categories]:
            what, lines = f"{quoted(labels[found[0]])} may label a subtotal", self.lines[found]
            listed = line_ranges(lines.tolist())
            advice = f"Drop such rows with --skip-lines {listed}, or fit them with --no-footer."
            raise FileError(self.file, f"{what}. {advice}", int(lines[0]), column.name)

    def _refuse_last_rows(self, end: int) -> None:
        """These have no known label, or none at all."""
        labels, values, lines = self.columns[0], self.values, self.lines
        odd, complete = _odd_labels(labels, end), np.isnan(values).sum(axis=1) == 0
        for row in range(max(end - _LAST_ROWS, _FEWEST_ROWS), end):
            is_apart = lines[row] > lines[row - 1] + 1 and lines[row - 1] - lines[0] == row - 1
            if row in odd and (is_apart or _statistic(values[: odd[0]], values[row])):
                raise self._doubt(labels, row)
            # It may have been taken with the rows that have gaps, or without.
            above = values[:row]
            for rows in (above,) if complete.all() else (above, above[complete[:row]]):
                if what := _unlabelled_statistic(rows, values[row]):
                    raise self._doubt(labels, row, f"this row is the {what} of those above it")

    def _doubt(self, column: Column, row: int, what: str = "") -> FileError:
        what = what or f"{quoted(column.cell(row))} may label a summary"
        return _summary_error(self.file, what, int(self.lines[row]), column.name)


def _odd_labels(column: Column, end: int) -> range:
    """The last rows, if their labels break the pattern of those above, as All does after S1, S2."""
    if not column.words[end - 1]:
        return range(0)
    tail = column.last_cells(len(column.words) - end + _SAMPLED_LABELS)
    tail = tail[: len(tail) - (len(column.words) - end)]
    patterns = [re.sub("[A-Z]+", "A", re.sub("[a-z]+", "a", re.sub(r"\d+", "1", c))) for c in tail]
    alike = patterns.count(patterns[0])
    if alike < _FEWEST_ROWS or patterns[0] in patterns[alike:]:
        return range(0)
    return range(end - (len(patterns) - alike), end)


def _unlabelled_statistic(above: Matrix, row: Vector) -> str | None:
    """It takes two columns that vary to rule out chance. They are tried first, which is quick."""
    varying = (j for j in np.flatnonzero(~np.isnan(row)) if _varies(above[:, j]))
    two = list(itertools.islice(varying, 2))
    if len(two) < 2 or not _statistic(above[:, two], row[two], labelled=False):
        return None
    return _statistic(above, row, labelled=False)


def _varies(values: Vector) -> bool:
    return bool(np.fmax.reduce(values, initial=-np.inf) > np.fmin.reduce(values, initial=np.inf))


def _statistic(above: Matrix, row: Vector, labelled: bool = True) -> str | None:
    """The name of one that matches `row` in every column, to the digits that are written."""
    given = ~np.isnan(row) & ~np.isnan(above).all(axis=0)
    if not given.any():
        return None
    above, row = above[:, given], row[given]
    with np.errstate(all="ignore"):
        count, total = np.count_nonzero(~np.isnan(above), axis=0), np.nansum(above, axis=0)
        squares = np.nansum((above - total / count) ** 2, axis=0)
        low, high, variance = np.fmin.reduce(above), np.fmax.reduce(above), squares / (count - 1)
        figures = [
            ("sum", total),
            ("mean", total / count),
            ("standard deviation", np.sqrt(variance)),
            ("standard deviation", np.sqrt(squares / count)),
            ("standard error", np.sqrt(variance / count)),
        ]
        if labelled:  # without a label, an ordinary row is often one of these
            others = low, high, high - low, count, variance, np.nanmedian(above, axis=0)
            figures += [("statistic", figure) for figure in others]
        rounding = np.array([_half_a_digit(value) for value in row.tolist()])
        for what, figure in figures:
            share = _WIDE_MATCH if labelled or what == "sum" else _CLOSE_MATCH
            near = np.minimum(rounding, share * (high - low))
            if labelled and what == "sum":
                # A spreadsheet adds its cells before it rounds them. Their rounding errors add up
                # as the root of their count, and twice that covers three standard deviations.
                near = np.maximum(near, np.minimum(2 * count**0.5 * rounding, share * abs(total)))
            summing_error = 1e-9 * np.abs(figure)
            if (np.abs(row - figure) <= near + summing_error).all():
                return what
    return None


def _half_a_digit(value: float) -> float:
    """Half a unit in the last place that the value needs, and a little more for ties."""
    places = next((p for p in range(16) if round(value, p) == value), 16)
    return 0.5001 * 10.0**-places
