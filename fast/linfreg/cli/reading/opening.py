"""From a path to a sheet, for each kind of file."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from .arrays import array_sheet
from .cells import Column
from .columns import CellSheet
from .decoding import decode, read_bytes
from .footer import without_remarks
from .limits import CELL_BYTES, require_size
from .lines import Text
from .options import FileError, ReadOptions, lines_phrase, listed
from .parquet import parquet_sheet
from .readings import Reading, agreed_reading
from .sheet import HIDDEN, Sheet
from .splits import Record, Split, proposed_splits
from .summaries import refuse_label_beyond
from .typed import Cell, TypedColumn, UnsavedFormula, shown
from .workbooks import read_workbook

# Records held as lists at one time. A legend must fit, and many more wake the garbage collector.
_CHUNK = 200
_WIDEST_GAP = 30  # empty columns of a workbook; any more in one run are not counted


def open_sheet(path: str, options: ReadOptions, expected: Sequence[str] = ()) -> Sheet:
    """`expected` are names that the command will ask for."""
    if path.lower().endswith(".npy"):
        return array_sheet(path, options)
    file, notes = "standard input" if path == "-" else path, list[str]()
    data = read_bytes(path, file)
    if data.startswith(b"PK\x03\x04"):
        return _workbook_sheet(data, file, options, expected)
    if options.sheet is not None:
        raise FileError(file, "--sheet is for a workbook, and this is none.")
    if data.startswith(b"PAR1\x15") or data[:4] == data[-4:] == b"PAR1":
        return parquet_sheet(data, file, options, expected)
    text = Text(decode(data, file, options.encoding, notes), file, options)
    del data
    reading = agreed_reading(text, proposed_splits(text), expected)
    lines, pieces = _body(reading, notes)
    text.lines.clear()
    columns = [Column(title, "\n".join(pieces.pop(0))) for title in reading.layout.names]
    delimiter, names_line = reading.split.delimiter, reading.layout.names_line
    return CellSheet(file, columns, np.array(lines), options, notes, delimiter, names_line)


def _workbook_sheet(data: bytes, file: str, options: ReadOptions, expected: Sequence[str]) -> Sheet:
    """The table is found as in a text, from how the cells look. Its values are the cells' own."""
    notes: list[str] = []
    grid = read_workbook(data, file, options, notes)
    rows, used = grid.rows, {j for cells in grid.rows.values() for j in cells}
    # The table need not start in column A, and a stray cell far to its right must not widen it.
    near = {j + step for j in used for step in range(_WIDEST_GAP + 1)}
    span = sorted(near.intersection(range(max(used, default=0) + 1)))
    require_size(file, CELL_BYTES * len(rows) * len(span))
    records = [Record(line, [shown(rows[line].get(j, "")) for j in span]) for line in rows]
    # The cells come ready cut, so there is one split, with no delimiter, of a text with no lines.
    text = Text([""], file, options)
    try:
        reading = agreed_reading(text, [Split("", lambda: iter(records))], expected)
        lines, _ = _body(reading, notes)
    except FileError:
        _refuse_unsaved(file, rows)  # the likeliest cause
        raise
    names_line = reading.layout.names_line
    _refuse_unsaved(file, {names_line: rows.get(names_line, {})})
    columns: list[Column] = []
    for j, title in zip(span, reading.layout.names, strict=False):
        columns.append(TypedColumn(title, [rows[line].get(j, "") for line in lines]))
        if any(j in group for group in grid.hidden_columns):
            columns[-1].set_aside = HIDDEN
    if hidden := [line for line in lines if line in grid.hidden_rows]:
        which = f"Rows that are hidden or filtered out were read too: {lines_phrase(hidden)}."
        notes.append(f"{which} --skip-lines leaves them out.")
    if zeros := listed(grid.doubtful_zeros):
        advice = "If 0 is not their value, open the workbook in a spreadsheet program, and save it."
        notes.append(f"Formulas were saved as 0 without being computed: {zeros}. {advice}")
    return CellSheet(file, columns, np.array(lines), options, notes, "", names_line)


def _refuse_unsaved(file: str, rows: dict[int, dict[int, Cell]]) -> None:
    for line, cells in rows.items():
        for cell in cells.values():
            if isinstance(cell, UnsavedFormula):
                raise FileError(file, str(cell), line) from None


def _body(reading: Reading, notes: list[str]) -> tuple[list[int], list[list[str]]]:
    """The line of each row, and each column's cells, as a few strings with a cell to a line."""
    text, layout, lines = reading.text, reading.layout, list[int]()
    if not layout.names_line and text.options.header is None:
        notes.append('There is no header, so the columns are named "column 1" and so on.')
    if unused := sorted(layout.unused + text.formats):
        notes.append(f"Read as a title or as units, and left out: {lines_phrase(unused)}.")
    pieces: list[list[str]] = [[] for _ in layout.names]
    text.comments.clear()  # rival splits have left theirs; the loop finds this split's again
    for chunk in _chunks(reading, notes):
        lines += [line for line, _ in chunk]
        rows = [c if len(c) == layout.width else reading.padded(line, c) for line, c in chunk]
        for piece, cells in zip(pieces, zip(*rows, strict=True), strict=True):
            # Joined at NUL first, so that a line break inside a cell can become a blank
            piece.append("\0".join(map(str.strip, cells)).replace("\n", " ").replace("\0", "\n"))
    if not lines:
        raise FileError(text.file, "there are no numbers below the header.", layout.names_line, 1)
    comments = sorted(text.comments.keys() - {layout.names_line})
    if comments := [line for line in comments if line >= layout.first_line - 1]:
        notes.append(f"Read as a comment, and left out: {lines_phrase(comments)}.")
    if rules := sorted(line for line in text.rules if lines[0] < line < lines[-1]):
        notes.append(f"Read as a rule drawn across the table, and left out: {lines_phrase(rules)}.")
    if overlong := reading.overlong:
        notes.append(f"Words beyond the last column were left out: {lines_phrase(overlong)}.")
    return lines, pieces


def _chunks(reading: Reading, notes: list[str]) -> Iterator[list[Record]]:
    """One chunk is held back, since remarks may stand at the end."""
    records = itertools.dropwhile(
        lambda record: record[0] < reading.layout.first_line, reading.split.records()
    )
    held = list(itertools.islice(records, _CHUNK))
    while len(more := list(itertools.islice(records, _CHUNK))) == _CHUNK:
        yield held
        held = more
    if last := held + more:
        if reading.text.options.footer:
            last = without_remarks(last, reading, notes)
            refuse_label_beyond(reading.text.file, last, reading.layout.width)
        yield last
