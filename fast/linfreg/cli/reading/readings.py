"""The one rule: propose readings, keep those that the rows agree with, and stop if they differ."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from . import doubts
from .cells import is_nearly_a_number, is_number, is_value, is_word, missing_texts
from .layout import EXACT_NAMES, NO_NAMES, SHIFTED_NAMES, shape_of
from .lines import DELIMITERS, SAMPLE, Text
from .names import Namer, names_a_time_of_day
from .options import FileError, folded, quoted
from .splits import Record, Split, filled, stripped, within_budget
from .summary_labels import is_summary_label
from .times import is_time

# What to give --delimiter. A single column has no tabs, so "tab" leaves its lines whole.
_FLAG_WORDS = {"\t": "tab", " ": "blank", "": "tab"}


class Merit(NamedTuple):
    """How well the rows agree with a reading. Each field counts for more than all that follow."""

    finds_rows: bool  # a quarter of the lines with digits are rows, or the expected names fit
    separates_cells: bool  # most rows have no cell that another delimiter would cut
    has_all_rows: bool
    has_expected_names: bool
    naming: int
    is_unbroken: bool  # no quote is out of place
    is_aligned: bool  # the rows have their numbers in the same columns
    has_several_columns: bool


class Reading:
    """One way to split a file, and the layout that follows from it."""

    def __init__(self, text: Text, split: Split, expected: Sequence[str]) -> None:
        self.text, self.split = text, split
        self.sample: list[Record] = []
        self.broken: FileError | None = None
        codes = {code for code in missing_texts(text.options.missing) if is_word(code)}
        try:
            for line, cells in itertools.islice(split.records(), SAMPLE):
                cells = stripped(cells)
                if codes and any(map(is_value, cells)):  # a name may be spelled like a code
                    cells = ["NA" if folded(cell) in codes else cell for cell in cells]
                self.sample.append(Record(line, cells))
        except FileError as error:
            self.broken = error
        self.sample = within_budget(self.sample, lambda record: len(record.cells))
        self._expected, self.layout = set(map(folded, expected)), shape_of(self.sample)
        if self.layout.value_columns:
            self._lay_out(text.options.header)
        self.overlong: list[int] = []  # the lines from which `padded` has cut words
        body = (record for record in self.sample if record.line >= self.layout.first_line)
        self._rows = [r for r in body if any(map(is_value, self.layout.value_cells(r.cells)))]
        self._short = sum(len(cells) < self.layout.width for _, cells in self._rows)

    def _lay_out(self, header: bool | None) -> None:
        layout, sample = self.layout, self.sample
        file, delimiter = self.text.file, self.split.delimiter
        start = layout.start(sample) if header is None else int(header)
        above, body = sample[:start], sample[start:]
        layout.first_line = body[0].line if body else sample[-1].line + 1
        if header is not False:
            Namer(self.text, self.split, layout, body, self._expected).name(above, bool(header))
        if layout.names_line:
            layout.problem = doubts.cut_numbers(file, layout, delimiter, body)
        elif header is None:
            layout.problem = doubts.missed_names(file, layout, delimiter, above, body)
        layout.width = max(layout.width, len(layout.names))
        layout.names += [""] * (layout.width - len(layout.names))
        layout.unused = [line for line, _ in above if line != layout.names_line]
        other = doubts.another_table(file, layout, above)
        layout.problem, layout.has_all_rows = layout.problem or other, other is None

    def merit(self) -> Merit:
        layout, count = self.layout, len(self._rows)
        glued = sum(any(map(_holds_several_cells, cells)) for _, cells in self._rows)
        if self.split.delimiter == " ":  # a line left in one piece is not even among the rows
            rows = {line for line, _ in self._rows}
            others = (cell for line, cells in self.sample if line not in rows for cell in cells)
            # A title such as "Range: 0 100" has two values, and may count only against a lone row.
            glued += sum(_is_a_row(cell, fewest=3 if count > 1 else 2) for cell in others)
        has_expected = bool(self._expected) and self._expected <= set(map(folded, layout.names))
        with_digits = sum(any(map(_has_outer_digit, cells)) for _, cells in self.sample)
        even = all(len(filled(c)) <= layout.width <= len(c) for _, c in self._rows)
        return Merit(
            finds_rows=4 * count >= with_digits or (has_expected and count > 1),
            separates_cells=2 * glued < count,
            has_all_rows=layout.has_all_rows,
            has_expected_names=has_expected,
            naming=self._naming(has_expected),
            is_unbroken=self.broken is None,
            is_aligned=even or (self.split.delimiter != " " and not self._numbers_change_columns()),
            has_several_columns=len(layout.value_columns) > 1,
        )

    def _naming(self, has_expected: bool) -> int:
        """How much the names speak for this reading."""
        layout, naming, first = self.layout, self.layout.naming, self.layout.names[0]
        if layout.width == 1 and not has_expected and (" " in first or _holds_several_cells(first)):
            return NO_NAMES  # any title, or a row such as 3,-80.6, would do for one name
        if self.split.delimiter == " " and not has_expected and _holds_several_cells(first):
            return NO_NAMES  # a row that was cut at the blanks of its note
        if naming == SHIFTED_NAMES and self.split.delimiter != " ":
            naming = EXACT_NAMES  # only between blanks can a name go missing by a wrong cut
        if naming == EXACT_NAMES and not all(layout.names[1 : layout.last_value_column + 1]):
            return NO_NAMES  # as when a run of tabs is cut at each tab
        if naming == EXACT_NAMES and self.split.delimiter == " " and self._misnames_a_time():
            return SHIFTED_NAMES  # so that the other way to cut the date and its time wins
        return naming

    def _misnames_a_time(self) -> bool:
        """A date and its time may have one name or two. A second name should speak of time."""
        named_cells = zip(self.layout.names, self._first_row, strict=False)
        for (_, cell), (next_name, next_cell) in itertools.pairwise(named_cells):
            if is_time(cell):
                return is_time(next_cell) != names_a_time_of_day(next_name)
        return False

    @property
    def _first_row(self) -> list[str]:
        return self._rows[0].cells if self._rows else []

    def _numbers_change_columns(self) -> bool:
        """Whether uneven rows put numbers in different places, as runs of tabs do."""
        places = {
            tuple(j for j, cell in enumerate(cells) if is_number(cell)) for _, cells in self._rows
        }
        return len(places) > 1 and len(set(map(len, places))) == 1

    def label_cut_in_two(self) -> Record | None:
        """One word that stands before a whole number in most rows, as in SN 10442."""
        if self.split.delimiter != " " or len(self._rows) <= 2:
            return None
        values = self.layout.value_columns
        # Title lines may be among the rows, so only full ones count. Two labels are the fewest.
        full_rows = sum(len(cells) > self.layout.last_value_column for _, cells in self._rows)
        needed = max(2 * full_rows / 3, 2)
        for j in (j for j in values if j and j - 1 not in values):
            pairs = (Record(line, cells[j - 1 : j + 1]) for line, cells in self._rows)
            labels = [
                pair
                for pair in pairs
                if "".join(pair.cells[1:]).isdigit()
                and f" {' '.join(pair.cells)} " in f" {self.text.line(pair.line)} "
            ]
            counts = Counter(cells[0] for _, cells in labels)
            for label in labels:
                if counts[label.cells[0]] >= needed:
                    return label
        return None

    def numbers(self) -> Iterator[tuple[int, list[str]]]:
        for line, cells in self._rows:
            yield line, list(filter(is_number, self.layout.value_cells(cells)))

    def padded(self, line: int, cells: list[str]) -> list[str]:
        """A row brought to the table's width, if there is no doubt where its cells go.

        Words beyond the last column are cut off, and their line is added to `overlong`.
        """
        layout, cells = self.layout, filled(cells)
        width, has_words = layout.width, any(map(is_word, layout.value_cells(cells)))
        if len(cells) > width and not has_words:
            ends_in_text = width - 1 not in layout.value_columns and is_word(cells[width - 1])
            if self.split.hides_gaps and ends_in_text:
                return [*cells[: width - 1], " ".join(cells[width - 1 :])]
            # A legend beside the table begins after a column that is empty and has no name.
            beyond = range(layout.last_value_column + 1, width if layout.names_line else 0)
            edge = next((j for j in beyond if not cells[j] and not layout.names[j]), width)
            extra = list(filter(None, cells[edge:]))
            if is_word(extra[0]) and not is_nearly_a_number(extra[0]):
                self.overlong.append(line)
                return cells[:width]
        # Between blanks, nothing tells which cell a short row lacks.
        is_short = len(cells) < width and self.split.hides_gaps
        if is_short and self._labels_date_and_time(cells):
            return [cells[0], "", *cells[1:]]
        lacks_a_value = has_words or len(cells) <= layout.last_value_column
        if is_short and lacks_a_value and self.text.options.drop_missing:
            return [""] * width
        is_unclear = is_short and (lacks_a_value or self._short == 1 or self._has_slid(line, cells))
        if is_unclear or len(cells) > width:
            advice = (
                f"Write NA in an empty cell, or use --skip-lines {line}."
                if is_unclear
                else f"Put a cell that holds the delimiter in quotes, or use --skip-lines {line}."
            )
            problem = f"this row has {len(cells)} cells, but the table has {width} columns."
            raise FileError(self.text.file, f"{problem} {advice}", line, min(len(cells), width) + 1)
        return cells + [""] * (width - len(cells))

    def _labels_date_and_time(self, cells: list[str]) -> bool:
        """Whether one word, such as Mean, stands where other rows have a date and its time."""
        has_times = bool(self._first_row) and all(map(is_time, self._first_row[:2]))
        return has_times and len(cells) == self.layout.width - 1 and is_summary_label(cells[0])

    def _has_slid(self, line: int, cells: list[str]) -> bool:
        """Whether spare blanks mark a gap, and the last cell is a whole number among fractions.

        That number may be a note, which has moved up into the last column of values.
        """
        if not cells[-1].isdigit():
            return False
        blanks = self.text.line(line).rstrip().count(" ") - "".join(cells).count(" ")
        width_with_gaps, last = blanks + 1, len(cells) - 1  # if each blank parts two cells
        others = (row[last] for at, row in self._rows if at != line and last < len(row))
        has_gap = len(cells) < width_with_gaps <= self.layout.width
        return has_gap and not any(map(str.isdigit, others))


def _has_outer_digit(cell: str) -> bool:
    return cell[:1].isdigit() or cell[-1:].isdigit()


def _holds_several_cells(cell: str) -> bool:
    """Whether it looks like cells that another delimiter would part."""
    if not is_word(cell):
        return False
    pieces = [piece.strip(' "') for piece in re.split(f"[{DELIMITERS}]", cell)]
    words = [word for word in cell.replace("\t", " ").split(" ") if word]
    has_parts = len(pieces) > 1 and any(map(is_value, pieces))
    return has_parts or sum(map(is_number, words)) > len(words) / 2


def _is_a_row(cell: str, fewest: int) -> bool:
    """Whether most of its words are values, and at least `fewest`."""
    words = cell.split()
    values = sum(map(is_value, words))
    return values >= fewest and 2 * values > len(words)


def agreed_reading(text: Text, splits: Iterable[Split], expected: Sequence[str]) -> Reading:
    proposed = [Reading(text, split, expected) for split in splits]
    merits = {reading: reading.merit() for reading in proposed if reading.layout.value_columns}
    if not merits:
        raise _no_numbers(text.file, proposed[0])
    best, *rivals = (reading for reading in merits if merits[reading] == max(merits.values()))
    if problem := best.broken or best.layout.problem:
        raise problem
    if text.delimiter is not None:
        return best
    # Blanks are also in labels and notes, so they are no rival to a delimiter that no text has,
    # or to one that splits the names as well.
    if best.split.delimiter in ("\t", ";", "|") or best.layout.naming:
        rivals = [rival for rival in rivals if rival.split.delimiter not in (" ", "")]
    for rival in (rival for rival in rivals if not rival.label_cut_in_two()):
        theirs = dict(rival.numbers())
        for line, ours in best.numbers():
            if theirs.get(line, ours) != ours:
                ways = [quoted(" and ".join(cells)) for cells in (ours, theirs[line])]
                flag = _FLAG_WORDS.get(best.split.delimiter) or quoted(best.split.delimiter)
                problem_text = f"this could hold {ways[0]}, or {ways[1]}. For the first, use"
                raise FileError(text.file, f"{problem_text} --delimiter {flag}.", line)
    if label := best.label_cut_in_two():
        doubt = f"{quoted(' '.join(label.cells))} could be one cell or two."
        advice = "Put one in quotes, or use --delimiter blank for two."
        raise FileError(text.file, f"{doubt} {advice}", label.line)
    return best


def _no_numbers(file: str, reading: Reading) -> FileError:
    sample = reading.sample
    if reading.broken is not None:
        return reading.broken
    if not sample:
        return FileError(file, "the file has no data.")
    if len(sample) == 1:
        return FileError(file, "there are no numbers below this line.", sample[0].line, 1)
    problem = (
        f"{quoted(sample[1].cells[0])} is not a number, and no column holds numbers. "
        "If the cells are split wrongly, use --delimiter."
    )
    return FileError(file, problem, sample[1].line, 1)
