"""From a path to a sheet, for each kind of file."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from .arrays import ArraySheet
from .cells import Column
from .columns import CellSheet
from .containers import parquet_columns, workbook_records
from .decoding import decode, read_bytes
from .footer import LONGEST_FOOTER, without_remarks
from .options import FileError, ReadOptions, lines_phrase
from .readings import Reading, agreed_reading
from .sheet import Sheet
from .splits import Record, Split, Text

_CHUNK = 200  # records held as lists at one time; more would wake the garbage collector


def open_sheet(path: str, options: ReadOptions, expected: Sequence[str] = ()) -> Sheet:
    """`expected` are names that the command will ask for."""
    if path.lower().endswith(".npy"):
        return ArraySheet(path, options)
    name, notes = "standard input" if path == "-" else path, list[str]()
    data = read_bytes(path, name)
    if data.startswith(b"PK\x03\x04"):
        records = workbook_records(data, name, options, notes)
        splits = [Split("", lambda: iter(records))]
        return _laid_out(Text([""], name, options), splits, options, expected, notes)
    if options.sheet is not None:
        raise FileError(name, "--sheet is for a workbook, and this is none.")
    if data.startswith(b"PAR1\x15") or data[:4] == data[-4:] == b"PAR1":
        columns, lines = parquet_columns(data, name, options)
        return CellSheet(name, columns, np.array(lines), replace(options, footer=False), notes)
    text = Text(decode(data, name, options.encoding, notes), name, options)
    del data
    return _laid_out(text, text.splits(), options, expected, notes)


def _laid_out(
    text: Text,
    splits: Iterable[Split],
    options: ReadOptions,
    expected: Sequence[str],
    notes: list[str],
) -> Sheet:
    reading = agreed_reading(text, splits, options, expected)
    layout, lines = reading.layout, list[int]()
    if not layout.names_line and options.header is None:
        notes.append('There is no header, so the columns are named "column 1" and so on.')
    if layout.unused:
        notes.append(f"Read as a title or as units, and left out: {lines_phrase(layout.unused)}.")
    pieces: list[list[str]] = [[] for _ in layout.names]
    text.comments.clear()
    for chunk in _chunks(reading, options, notes):
        lines += [record.line for record in chunk]
        rows = [c if len(c) == layout.width else reading.fitted(line, c) for line, c in chunk]
        for piece, cells in zip(pieces, zip(*rows, strict=True), strict=True):
            piece.append("\0".join(map(str.strip, cells)).replace("\n", " ").replace("\0", "\n"))
    if not lines:
        raise FileError(text.name, "there are no numbers below the header.", layout.names_line, 1)
    comments = sorted(text.comments.keys() - {layout.names_line})
    if comments := [line for line in comments if line >= layout.first_line - 1]:
        notes.append(f"Read as a comment, and left out: {lines_phrase(comments)}.")
    if reading.overlong:
        notes.append(
            f"Words beyond the last column were left out: {lines_phrase(reading.overlong)}."
        )
    text.lines.clear()
    columns = [Column(name, "\n".join(pieces.pop(0))) for name in layout.names]
    mark, names_line = reading.split.mark, layout.names_line or None
    return CellSheet(text.name, columns, np.array(lines), options, notes, mark, names_line)


def _chunks(reading: Reading, options: ReadOptions, notes: list[str]) -> Iterator[list[Record]]:
    first, held = reading.layout.first_line, list[Record]()
    records = itertools.dropwhile(lambda record: record.line < first, reading.split.records())
    while more := list(itertools.islice(records, _CHUNK)):
        held += more
        if len(held) > LONGEST_FOOTER:
            yield held[:-LONGEST_FOOTER]
            held = held[-LONGEST_FOOTER:]
    if held:
        yield without_remarks(held, reading, notes) if options.footer else held
