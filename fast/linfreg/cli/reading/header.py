"""What stands above the numbers: a title, the names of the columns, a row of units."""

import re
from collections import Counter
from dataclasses import dataclass

from .cells import is_missing, is_nearly_a_number, is_number, is_text
from .options import FileError, ReadOptions, lines_phrase, quoted
from .records import Lines, Record, split_line

_UNIT = re.compile(
    r"[\[(].*[\])]|in .+|.*[°%‰/²³^Ω$€£].*|-+|units?"
    r"|[kMGmµμunc]?(m|g|s|V|A|W|N|J|K|Pa|Hz|l|L|bar|mol|ohm|rad)"
    r"|deg ?[CF]?|[CFh]|min|sec|ppm|psi|rpm|dB|in|ft|lbs?|pct|percent|counts?|years?|days?|USD|EUR"
)


@dataclass(frozen=True)
class Header:
    names: list[str]  # "" where a column has none
    first_line: int  # of the data


def find_header(lines: Lines, delimiter: str, options: ReadOptions, notes: list[str]) -> Header:
    sample = lines.sample(delimiter)
    if not sample:
        raise FileError(lines.name, "the file has no data.")
    numeric, width = _body_shape(sample)
    if not numeric:
        _refuse_without_numbers(lines.name, sample)
    if options.header is not None:
        names = sample[0].cells if options.header else []
        return _header(
            lines.name, Record(sample[0].line, names), width, sample[0].line + bool(names)
        )

    def is_wording(record: Record) -> bool:
        cells = _at(record, numeric)
        no_units = all(cell and not cell.strip("-–—") for cell in cells)
        return no_units or (any(map(is_text, cells)) and not any(map(is_number, cells)))

    def is_data(record: Record) -> bool:
        cells = _at(record, numeric)
        return not any(map(is_text, cells)) and 2 * sum(map(is_number, cells)) >= len(cells)

    first = next((i for i, record in enumerate(sample) if is_data(record)), 1)
    start = max((i + 1 for i in range(first) if is_wording(sample[i])), default=0)
    first_line = sample[min(start, len(sample) - 1)].line
    above = [record for record in sample[:start] if is_wording(record)]
    named = _names(lines, delimiter, above, numeric, width)
    named = named or _names_in_a_comment(lines, delimiter, first_line, width)
    if named is None:
        _require_a_data_row(lines.name, sample[start:], numeric)
        notes.append('There is no header, so the columns are named "column 1" and so on.')
    else:
        # A row of data with a word in every cell must not pass for a row of units.
        for record in above:
            if record.line > named.line and any(map(is_nearly_a_number, _at(record, numeric))):
                first_line = min(first_line, record.line)
    unused = [
        r.line
        for r in sample[:start]
        if r.line < first_line and (not named or r.line != named.line)
    ]
    if unused:
        notes.append(f"Read as a title or as units, and left out: {lines_phrase(unused)}.")
    return _header(lines.name, named or Record(first_line, []), width, first_line)


def _at(record: Record, columns: list[int]) -> list[str]:
    return [record.cells[j] if j < len(record.cells) else "" for j in columns]


def _body_shape(sample: list[Record]) -> tuple[list[int], int]:
    """The columns of numbers, and the width of a row, as the later records have them."""
    rows = [record.cells for record in sample if any(map(is_number, record.cells))]
    rows = rows[len(rows) // 3 :] if len(rows) > 6 else rows
    numbers = Counter(j for row in rows for j, cell in enumerate(row) if is_number(cell))
    words = Counter(j for row in rows for j, cell in enumerate(row) if is_text(cell))
    numeric = [j for j in sorted(numbers) if numbers[j] >= words[j] and 2 * numbers[j] >= len(rows)]
    widths = Counter(map(len, rows))
    return numeric, max((w for w in widths if 4 * widths[w] >= max(widths.values())), default=0)


def _refuse_without_numbers(name: str, sample: list[Record]) -> None:
    if len(sample) == 1:
        raise FileError(name, "there are no numbers below this line.", sample[0].line, 1)
    problem = (
        f"{quoted(sample[1].cells[0])} is not a number, and no column holds numbers. "
        "If the cells are split wrongly, use --delimiter."
    )
    raise FileError(name, problem, sample[1].line, 1)


def _looks_like_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    units = sum(_UNIT.fullmatch(cell) is not None for cell in filled)
    return len(set(filled)) < len(filled) or 2 * units >= len(filled)


def _names(
    lines: Lines, delimiter: str, above: list[Record], numeric: list[int], width: int
) -> Record | None:
    """The last record with a name over each column of numbers, unless it holds their units."""
    if delimiter == " ":
        # Names with a blank inside are told apart by the wider gaps between them.
        gapped = [re.split(r"\s{2,}|\t", lines.lines[line - 1].strip()) for line, _ in above]
        above = [
            Record(line, wide if len(wide) == width != len(cells) else cells)
            for (line, cells), wide in zip(above, gapped, strict=True)
        ]
    needed = [j for j in numeric if j or len(numeric) == 1]  # row numbers have no name
    full = [record for record in above if all(_at(record, needed))]
    if delimiter == " ":
        full = [r for r in full if len(r.cells) - is_a_note(r.cells[-1]) <= width]
    if not full and above and len(above[-1].cells) > 1:
        line, cells = above[-1]
        if delimiter != " " and len(cells) == width:
            return above[-1]
        raise FileError(
            lines.name,
            f"this line has {len(cells)} names, but the rows have {width} cells. If it is a title, "
            f"use --skip-rows {line}. If numbers hold the delimiter, put them in quotes.",
            line,
            min(len(cells), width) + 1,
        )
    names = [record for record in full if not _looks_like_units(record.cells)]
    if names:
        return names[-1]
    return full[-2:][0] if full else None


def is_a_note(name: str) -> bool:
    return name.lower().rstrip("s") in ("note", "comment", "remark")


def _names_in_a_comment(lines: Lines, delimiter: str, first_line: int, width: int) -> Record | None:
    """As `numpy.savetxt` writes them."""
    cells = split_line(lines.comments.get(first_line - 1, ""), delimiter)
    if len(set(cells)) == len(cells) == width and all(map(is_text, cells)):
        del lines.comments[first_line - 1]
        return Record(first_line - 1, cells)
    return None


def _require_a_data_row(name: str, body: list[Record], numeric: list[int]) -> None:
    """Without a header, a first row that may be one must not be fitted."""
    line, cells = body[0]
    for j, cell in zip(numeric, _at(body[0], numeric), strict=True):
        if is_text(cell):
            problem = (
                f"{quoted(cell)} is not a number, but others on this line are. If the line names "
                f"the columns, use --header. If it is a title, use --skip-rows {line}."
            )
            raise FileError(name, problem, line, j + 1)
    filled = [cell for cell in cells if not is_missing(cell)]
    counts = filled == [str(j) for j in range(len(filled))] and len(filled) > 1
    fractions_below = all(not cell.isdigit() for record in body[1:] for cell in record.cells)
    if counts and (len(filled) > 2 or fractions_below):
        problem = (
            "this line counts from 0, as a data frame's names do. Use --header or --no-header."
        )
        raise FileError(name, problem, line, 1)


def _header(name: str, named: Record, width: int, first_line: int) -> Header:
    seen = set()
    for j, cell in enumerate(named.cells):
        if cell and cell in seen:
            raise FileError(
                name, f"two columns are named {quoted(cell)}. Rename one.", named.line, j + 1
            )
        seen.add(cell)
    return Header(named.cells + [""] * (width - len(named.cells)), first_line)
