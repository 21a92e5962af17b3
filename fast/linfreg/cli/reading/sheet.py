"""A file as named columns, of which a command picks some to read as numbers."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from linfreg_reference.contract.arrays import Indices, Matrix

from .cells import Column, is_nearly_a_number
from .conventions import choose_decimal
from .decoding import decode, read_bytes
from .footer import LONGEST_FOOTER, SUMMARY, find_unlabelled_summary, summary_error, without_footer
from .header import Header, find_header
from .options import FileError, ReadOptions, lines_phrase, quoted
from .records import Lines, Record, choose_delimiter, tidy

_CHUNK = 200  # records held as lists at one time; more would wake the garbage collector


@dataclass(frozen=True)
class Table:
    """`values[:, places[name]]` is a column. Row i is on `line(i)`, and is data row `row(i)`."""

    values: Matrix
    places: dict[str, int]
    lines: Indices | None = None
    rows: Indices | None = None

    def __getitem__(self, name: str) -> Matrix:
        return self.values[:, self.places[name]]

    def line(self, i: Indices) -> Indices:
        return i + 1 if self.lines is None else self.lines[i]

    def row(self, i: Indices) -> Indices:
        return (i if self.rows is None else self.rows[i]) + 1


class Sheet(ABC):
    name: str
    names: list[str]
    notes: list[str]

    @abstractmethod
    def why_not_numbers(self, name: str) -> str | None:
        """For a column that the user has not named. Raises if there is no telling."""

    @abstractmethod
    def table(self, needed: list[str], optional: Sequence[str] = (), fitting: bool = True) -> Table:
        """Gaps in the `optional` columns are NaN."""

    def find(self, wanted: str, flag: str) -> str:
        """A column by its name, or by its number from 1."""
        if wanted in self.names:
            return wanted
        if wanted.isascii() and wanted.isdigit() and 1 <= int(wanted) <= len(self.names):
            return self.names[int(wanted) - 1]
        have = ", ".join(map(quoted, self.names[:30]))
        raise FileError(self.name, f"{flag} a column {quoted(wanted)}, but the columns are {have}.")


class TextSheet(Sheet):
    def __init__(self, path: str, options: ReadOptions, expected: Sequence[str] = ()) -> None:
        self.name, self.notes, self._options = (
            "standard input" if path == "-" else path,
            [],
            options,
        )
        text = decode(read_bytes(path, self.name), self.name, options.encoding, self.notes)
        lines = Lines(text, self.name, options)
        self._delimiter = choose_delimiter(lines, options, list(expected))
        header = find_header(lines, self._delimiter, options, self.notes)
        self.names = [name or f"column {j}" for j, name in enumerate(header.names, 1)]
        if len(set(self.names)) < len(self.names):
            raise FileError(self.name, "a column has no name. Give it one.", header.first_line - 1)
        self._unnamed_first = header.names[0] in ("", "Unnamed: 0") and any(header.names)

        numbers: list[int] = []
        pieces: list[list[str]] = [[] for _ in self.names]
        for chunk in self._chunks(lines, header):
            numbers += [record.line for record in chunk]
            rows = [
                cells if len(cells) == len(pieces) else self._fitted(line, cells)
                for line, cells in chunk
            ]
            for piece, cells in zip(pieces, zip(*rows, strict=True), strict=True):
                joined = "\0".join(map(str.strip, cells))
                piece.append(joined.replace("\n", " ").replace("\0", "\n"))
        if not numbers:
            raise FileError(
                self.name, "there are no numbers below the header.", header.first_line - 1, 1
            )
        if comments := sorted(line for line in lines.comments if line >= header.first_line - 1):
            self.notes.append(f"Read as a comment, and left out: {lines_phrase(comments)}.")
        text.clear()
        self._lines = np.array(numbers)
        self._columns = {name: Column(name, "\n".join(pieces.pop(0))) for name in self.names}

    def _chunks(self, lines: Lines, header: Header) -> Iterator[list[Record]]:
        records = itertools.dropwhile(
            lambda r: r.line < header.first_line, lines.records(self._delimiter)
        )
        held: list[Record] = []
        while more := list(itertools.islice(records, _CHUNK)):
            held += more
            if len(held) > LONGEST_FOOTER:
                yield held[:-LONGEST_FOOTER]
                held = held[-LONGEST_FOOTER:]
        held = [Record(line, tidy(cells, self._delimiter)) for line, cells in held]
        if held:
            yield without_footer(self.name, held, self.notes) if self._options.footer else held

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        cells, width = tidy(cells, self._delimiter), len(self.names)
        if len(cells) > width:
            problem = (
                f"this row has {len(cells)} cells, but the table has {width} columns. "
                f"Put a cell that holds the delimiter in quotes, or use --skip-lines {line}."
            )
            raise FileError(self.name, problem, line, width + 1)
        return cells + [""] * (width - len(cells))

    def _error(self, column: Column, row: int, problem: str) -> FileError:
        cell = column.cells()[row]
        said = problem.replace("{}", quoted(cell) if cell else "the cell", 1)
        return FileError(self.name, said, int(self._lines[row]), column.name)

    def why_not_numbers(self, name: str) -> str | None:
        column = self._columns[name]
        numbers, words = np.count_nonzero(column.numbers), np.count_nonzero(column.text)
        if not column.where(bool).any():
            return "empty"
        if name == self.names[0] and self._unnamed_first and not words:
            return "row labels"
        if words <= 3 * numbers:
            return None
        nearly = column.where(is_nearly_a_number)
        if 2 * np.count_nonzero(nearly) > words:
            problem = (
                "{} is not a plain number. Remove its unit or mark, "
                "or leave the column out with --columns and --target."
            )
            raise self._error(column, int(nearly.argmax()), problem)
        return "text"

    def table(self, needed: list[str], optional: Sequence[str] = (), fitting: bool = True) -> Table:
        options, names = self._options, [*needed, *optional]
        columns = [self._columns[name] for name in names]
        if options.footer:
            self._refuse_subtotals()
        for row, j in sorted(
            (int(c.text.argmax()), j) for j, c in enumerate(columns[: len(needed)]) if c.text.any()
        )[:1]:
            advice = f"Mend it, or use --skip-lines {self._lines[row]} or --columns."
            raise self._error(columns[j], row, f"{{}} is not a number. {advice}")
        # Columns that are not read still show which convention the file follows.
        witnesses = [c for c in self._columns.values() if c.name in names or not c.text.any()]
        decimal = choose_decimal(
            self.name, witnesses, self._lines, self._delimiter, options, self.notes
        )
        values = np.empty((len(self._lines), len(names)))
        for j, column in enumerate(columns):
            values[:, j] = column.values(column.numbers, decimal, options.thousands)
            for row in np.flatnonzero(np.isinf(values[:, j]))[:1]:
                raise self._error(column, row, "{} is too large for float64. Rescale the column.")
        if fitting and options.footer and (found := find_unlabelled_summary(values)):
            what = f"this row is the {found[1]} of those above it"
            raise summary_error(self.name, what, int(self._lines[found[0]]), names[-1])

        gaps, places = np.isnan(values[:, : len(needed)]), {name: j for j, name in enumerate(names)}
        if not gaps.any():
            return Table(values, places, self._lines)
        kept = np.flatnonzero(~gaps.any(axis=1))
        if not options.drop_missing or not kept.size:
            row, j = divmod(int(gaps.argmax()), len(needed))
            fault = "{} marks a missing value" if columns[j].cells()[row] else "{} is empty"
            advice = (
                "Fill it in, or use --drop-missing."
                if kept.size
                else "No row is whole: see --columns."
            )
            raise self._error(columns[j], row, f"{fault}. {advice}")
        dropped = self._lines[gaps.any(axis=1)].tolist()
        self.notes.append(f"Dropped for a missing value: {lines_phrase(dropped)}.")
        return Table(values[kept], places, self._lines[kept], kept)

    def _refuse_subtotals(self) -> None:
        for column in self._columns.values():
            labelled = column.where(SUMMARY.fullmatch)
            if labelled.any():
                row = int(labelled.argmax())
                what = f"{quoted(column.cells()[row])} labels a summary"
                raise summary_error(self.name, what, int(self._lines[row]), column.name)
