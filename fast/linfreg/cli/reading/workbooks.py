"""An .xlsx workbook: which sheet to read, its cells, and what it hides."""

import io
import re
import zipfile
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from fractions import Fraction
from importlib import import_module
from typing import Any

from .cells import is_number, is_value
from .extras import library, refusing_damage
from .limits import CELL_BYTES, MOST_COLUMNS, MOST_ROWS, require_at_most, require_size, size_limit
from .options import FileError, ReadOptions, folded, listed, quoted
from .times import DAY, MIDNIGHT, SECOND, nanoseconds
from .typed import DATE, DURATION, TIME_OF_DAY, Cell, Time, UnsavedFormula, shown

# How a workbook says that its formulas were not computed when it was saved
_NOT_COMPUTED = re.compile(rb'fullCalcOnLoad="(1|true)"|calcOnSave="(0|false)"')
_SERIAL_NOISE = 1.2e-15  # of a time's serial number, which some programs save with 15 digits


@dataclass
class Grid:
    """The cells that are not empty, by row and column. Both count from 1."""

    rows: dict[int, dict[int, Cell]]
    hidden_rows: set[int]
    hidden_columns: list[range]
    doubtful_zeros: list[str]  # such as "B7": formulas whose saved 0 may never have been computed

    def has_unsaved_formulas(self) -> bool:
        cells = (cell for cells in self.rows.values() for cell in cells.values())
        return any(isinstance(cell, UnsavedFormula) for cell in cells)

    def holds_numbers(self) -> bool:
        def counts(cell: Cell) -> bool:
            return is_number(cell) if isinstance(cell, str) else isinstance(cell, int | float)

        return sum(any(map(counts, cells.values())) for cells in self.rows.values()) > 1


def read_workbook(data: bytes, file: str, options: ReadOptions, notes: list[str]) -> Grid:
    """The sheet that is named, or the only visible one with numbers."""
    with refusing_damage(file, ".xlsx workbook"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            require_size(file, sum(part.file_size for part in archive.infolist()))
            archive.getinfo("[Content_Types].xml")
            parts = (archive.read(p) for p in archive.namelist() if p.endswith("workbook.xml"))
            is_stale = any(_NOT_COMPUTED.search(part) for part in parts)
        book = library("openpyxl", file, "a workbook").load_workbook(io.BytesIO(data), True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if options.sheet is not None:
            title = _titled(file, list(sheets), options.sheet)
            if folded(title) != folded(options.sheet) and book.chartsheets:
                notes.append(f"Read the sheet {quoted(title)}. Charts' tabs are not counted.")
            return _grid(sheets[title], file, options, is_stale)
        visible = [title for title in sheets if sheets[title].sheet_state == "visible"]
        grids = {title: _grid(sheets[title], file, options, is_stale) for title in visible}
    tables = [title for title in grids if grids[title].holds_numbers()]
    if len(tables) > 1:
        problem = f"the sheets {listed([*map(quoted, tables)])} all hold numbers. Use --sheet."
        raise FileError(file, problem)
    hidden = listed([quoted(title) for title in sheets if title not in visible])
    cells = (cell for grid in grids.values() for row in grid.rows.values() for cell in row.values())
    if hidden and not any(is_value(shown(cell)) for cell in cells):
        raise FileError(file, f"no visible sheet holds numbers. --sheet can pick {hidden}.")
    titles = tables or [title for title in grids if grids[title].rows]
    if not titles:
        raise FileError(file, "the file has no data.")
    if len(sheets) > 1:
        notes.append(f"Read the sheet {quoted(titles[0])}. --sheet picks another.")
    others = [quoted(t) for t in grids if t != titles[0] and grids[t].has_unsaved_formulas()]
    if others:
        notes.append(f"Sheets left out whose formulas have no saved values: {listed(others)}.")
    if hidden:
        notes.append(f"Hidden sheets left out: {hidden}.")
    return grids[titles[0]]


def _titled(file: str, titles: list[str], wanted: str) -> str:
    if wanted in titles:
        return wanted
    if alike := [title for title in titles if folded(title) == folded(wanted)]:
        return alike[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(titles):
        return titles[int(wanted) - 1]
    have = listed([*map(quoted, titles)])
    raise FileError(file, f"--sheet names {quoted(wanted)}, but the sheets are {have}.")


def _parser(sheet: Any, source: Any) -> Any:
    """openpyxl's own. Its public rows fill in all empty cells, and do not say what is hidden."""
    reader: Any = import_module("openpyxl.worksheet._reader")

    class Parser(reader.WorkSheetParser):  # type: ignore[misc]
        def parse_cell(self, element: Any) -> dict[str, Any]:
            cell = super().parse_cell(element)
            cell["is_formula"] = element.find(reader.FORMULA_TAG) is not None
            cell["saved"] = element.findtext(reader.VALUE_TAG)
            if cell["saved"] == "" and element.get("t") != "str":  # only a text can be empty
                cell["saved"] = None
            return cell

    book = sheet.parent
    formats = book._date_formats, book._timedelta_formats
    return Parser(source, sheet._shared_strings, True, book.epoch, *formats)


def _grid(sheet: Any, file: str, options: ReadOptions, is_stale: bool) -> Grid:
    """`is_stale` says that the program that saved the workbook did not compute its formulas."""
    letters = import_module("openpyxl.utils").get_column_letter
    rows: dict[int, dict[int, Cell]] = {}
    formulas, size, limit = {}, 0, size_limit()
    with sheet._get_source() as source:
        parser = _parser(sheet, source)
        for line, cells in parser.parse():
            require_at_most(file, line, MOST_ROWS, "rows in a sheet")
            for cell in cells if not options.skips(line) else ():
                require_at_most(file, cell["column"], MOST_COLUMNS, "columns", line)
                if cell["is_formula"]:
                    formulas[line, cell["column"]] = cell["saved"]
                if (value := _cell(cell["value"])) != "":
                    if isinstance(value, Time) and is_number(cell["saved"]):
                        value = _unrounded(value, float(cell["saved"]))
                    rows.setdefault(line, {})[cell["column"]] = value
                    size += len(value) if isinstance(value, str) else CELL_BYTES
            if size > limit:  # one long text can be shared by many cells
                require_size(file, size)
    # Some libraries compute nothing, and save 0 for each formula that they were given no value for.
    # Only in a column whose other formulas were given numbers may a 0 be meant.
    valued = {j for (_, j), saved in formulas.items() if saved != "0" and is_number(saved or "")}
    doubtful_zeros = []
    for (line, j), saved in formulas.items():
        is_doubtful, reference = is_stale and saved == "0", f"{letters(j)}{line}"
        if saved is None or (is_doubtful and j not in valued):
            rows.setdefault(line, {})[j] = UnsavedFormula(reference)
        elif is_doubtful:
            doubtful_zeros.append(reference)
    groups = filter(_is_hidden, parser.column_dimensions.values())
    return Grid(
        dict(sorted(rows.items())),
        {int(line) for line, about in parser.row_dimensions.items() if _is_hidden(about)},
        [range(int(group["min"]), int(group.get("max", group["min"])) + 1) for group in groups],
        doubtful_zeros,
    )


def _is_hidden(about: dict[str, str]) -> bool:
    size = about.get("width") or about.get("ht") or 1
    return about.get("hidden") in ("1", "true") or float(size) == 0


def _unrounded(rounded: Time, serial: float) -> Time:
    """Gives back what openpyxl has rounded off, which is all below a millisecond."""
    # The two count from different days, so their difference is taken within a second.
    rest = (Fraction(serial) * DAY - rounded.moment + SECOND // 2) % SECOND - SECOND // 2
    noise = _SERIAL_NOISE * abs(serial) * DAY
    if abs(rest) <= noise:
        return rounded
    places = -3 if noise > 1 else 0  # the serial number of a date holds only microseconds
    return rounded._replace(moment=rounded.moment + int(round(rest, places)))


def _cell(value: Any) -> Cell:
    if type(value) in (int, float):
        return value if abs(value) < 1e308 else str(value)
    if isinstance(value, timedelta):
        return Time(nanoseconds(value), DURATION)
    if isinstance(value, time):
        return Time(nanoseconds(datetime.combine(MIDNIGHT, value) - MIDNIGHT), TIME_OF_DAY)
    if isinstance(value, date):
        start = MIDNIGHT if isinstance(value, datetime) else MIDNIGHT.date()
        return Time(nanoseconds(value - start), DATE)
    return "" if value is None else str(value).replace("\0", " ").replace("\n", " ").strip()
