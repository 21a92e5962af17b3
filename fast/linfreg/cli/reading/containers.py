"""Workbooks and Parquet files, whose cells come apart already. They need the `files` extra."""

import importlib
import io
import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any

from .cells import Column, is_number
from .decoding import require_size
from .options import FileError, ReadOptions, folded, listed, quoted
from .splits import Record, filled


def _library(module: str, name: str, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise FileError(
            name, f'{kind} needs the files extra: pip install "linfreg[files]"'
        ) from None


@contextmanager
def _refusing_damage(name: str, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles that the library does not keep
            yield
    except (FileError, MemoryError):
        raise
    except Exception as error:  # the libraries raise all kinds on a damaged file
        problem = f"this is not a whole {kind} ({quoted(str(error))}). Save the sheet as CSV."
        raise FileError(name, problem) from None


def _as_text(value: Any) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:09.6f}"
    if isinstance(value, float | Decimal) and math.isfinite(value):
        # With no decimal mark, it says nothing of how numbers in cells of text are written.
        digits, _, power = str(value).lower().removesuffix(".0").partition("e")
        whole, _, fraction = digits.partition(".")
        return whole + f"{fraction}e{int(power or 0) - len(fraction)}" * bool(fraction or power)
    return "" if value is None else str(value).replace("\0", " ")


def workbook_records(
    data: bytes, name: str, options: ReadOptions, notes: list[str]
) -> list[Record]:
    """Of the sheet that is named, or of the only one with numbers. A line is a row's number."""
    with _refusing_damage(name, ".xlsx workbook"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            require_size(name, sum(part.file_size for part in archive.infolist()))
            archive.getinfo("[Content_Types].xml")
        library = _library("openpyxl", name, "a workbook")
        book = library.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if options.sheet is not None:
            return _records(sheets[_titled(name, list(sheets), options.sheet)], name, options)
        found = {
            t: _records(s, name, options) for t, s in sheets.items() if s.sheet_state == "visible"
        }
    tables = [t for t in found if sum(any(map(is_number, cells)) for _, cells in found[t]) > 1]
    if len(tables) > 1:
        problem = f"the sheets {listed([*map(quoted, tables)])} all hold numbers. Use --sheet."
        raise FileError(name, problem)
    title = next(iter(tables or [t for t in found if found[t]]), None)
    if title is not None and len(sheets) > 1:
        notes.append(f"Read the sheet {quoted(title)}. --sheet picks another.")
    return found.get(title, [])


def _titled(name: str, titles: list[str], wanted: str) -> str:
    for matches in (
        [t for t in titles if t == wanted],
        [t for t in titles if folded(t) == folded(wanted)],
    ):
        if matches:
            return matches[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(titles):
        return titles[int(wanted) - 1]
    have = listed([*map(quoted, titles)])
    raise FileError(name, f"--sheet names {quoted(wanted)}, but the sheets are {have}.")


def _records(sheet: Any, name: str, options: ReadOptions) -> list[Record]:
    sheet.reset_dimensions()  # some programs state them wrongly
    records, size = [], 0
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [_as_text(value) for value in row]
        require_size(name, size := size + 1 + len(cells) + sum(map(len, cells)))
        if (cells := filled(cells)) and not any(line in skipped for skipped in options.skipped):
            records.append(Record(line, cells))
    # A table need not start in column A.
    margin = min((next(j for j, c in enumerate(cells) if c) for _, cells in records), default=0)
    width = max((len(cells) for _, cells in records), default=0)
    require_size(name, len(records) * (width - margin))
    return [Record(line, (cells + [""] * (width - len(cells)))[margin:]) for line, cells in records]


def parquet_columns(data: bytes, name: str, options: ReadOptions) -> tuple[list[Column], list[int]]:
    """The columns, and the number of each row."""
    parquet = _library("pyarrow.parquet", name, "Parquet")
    with _refusing_damage(name, "Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(data))
        about, names = file.metadata, file.schema_arrow.names
        groups = (about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        require_size(name, max(sum(groups), 2 * about.num_rows * about.num_columns))
        lines = [
            i for i in range(1, about.num_rows + 1) if not any(i in s for s in options.skipped)
        ]
        parts: list[list[str]] = [[] for _ in names]
        size, start, kept = 0, 1, set(lines) if len(lines) < about.num_rows else None
        for batch in file.iter_batches(1024, use_threads=False):
            for part, array in zip(parts, batch.columns, strict=True):
                cells = _arrow_cells(array)
                if kept is not None:
                    cells = [cell for i, cell in enumerate(cells, start) if i in kept]
                part += ["\n".join(cells)] * bool(cells)
                require_size(name, size := size + len(cells) + sum(map(len, cells)))
            start += len(batch)
    if not lines or not names:
        raise FileError(name, "the file has no data.")
    return [Column(n, "\n".join(part)) for n, part in zip(names, parts, strict=True)], lines


def _arrow_cells(array: Any) -> list[str]:
    kind = str(array.type)
    if kind.startswith(("float", "halffloat", "double")):
        values = array.cast("float64").to_pylist()
    elif kind.startswith("decimal"):
        values = array.to_pylist()
    elif kind.startswith("duration"):
        values = array.cast("duration[us]", safe=False).to_pylist()
    else:
        try:
            values = array.cast("string").to_pylist()
        except (NotImplementedError, ValueError):  # lists, records and bytes
            values = ["(nested)"] * len(array)
    return [" ".join(_as_text(value).split()) for value in values]
