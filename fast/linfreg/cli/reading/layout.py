"""Where the table is among some records: its title, names, units and first row."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from .cells import is_missing, is_nearly_a_number, is_number, is_value, is_word, rejoins
from .options import FileError, ReadOptions, folded, quoted
from .splits import Record, Split, Text, filled

# These lists choose only which line gives the names. They never change a number.
_UNIT = re.compile(
    r"[\[(].*[\])]|in .+|\S*[°%‰/²³^Ω$€£]\S*|-+|units?"
    r"|[kMGmµμunc]?(m|g|s|V|A|W|N|J|K|Pa|Hz|l|L|bar|mol|ohm|rad)"
    r"|deg ?[CF]?|[CFh]|min|sec|ppm|psi|rpm|dB|in|ft|lbs?|pct|percent|counts?|years?|days?|USD|EUR"
)
_TITLE_KEY = re.compile(r".*[:=]|operator|author|title|instrument|project|source|units?", re.I)
_LEAD_INS = ":", "%", "//"  # how a word before the names ends

NO_NAMES, COMMENTED_NAMES, SHIFTED_NAMES, EXACT_NAMES = range(4)


@dataclass
class Layout:
    values: list[int]  # the columns that hold numbers or times in most rows
    width: int
    first_line: int = 0  # of the data
    names: list[str] = field(default_factory=list)  # "" where a column has none
    names_line: int = 0
    naming: int = NO_NAMES
    unused: list[int] = field(default_factory=list)  # lines above the data
    is_whole: bool = True  # no rows of numbers are among those
    problem: FileError | None = None  # what stands against it

    def at_values(self, cells: list[str]) -> list[str]:
        return [cells[j].strip() if j < len(cells) else "" for j in self.values]


def is_a_note(name: str) -> bool:
    return name.lower().rstrip("s") in ("note", "comment", "remark")


def _shape(sample: list[Record]) -> Layout:
    """From the later rows of the block that has the most numbers side by side."""
    blocks: list[list[list[str]]] = [[]]
    for _, cells in sample:
        if any(map(is_value, cells)):
            blocks[-1].append(filled(cells))
        elif any(map(is_word, cells)):
            blocks.append([])

    def size(block: list[list[str]]) -> tuple[int, int]:
        counts = [sum(map(is_value, row)) for row in block]
        return sum(count for count in counts if count > 1), sum(counts)

    rows = max(blocks, key=size)
    rows = rows[len(rows) // 3 :] if len(rows) > 6 else rows
    values = Counter(j for row in rows for j, cell in enumerate(row) if is_value(cell))
    words = Counter(j for row in rows for j, cell in enumerate(row) if is_word(cell))
    columns = [j for j in sorted(values) if values[j] >= words[j] and 2 * values[j] >= len(rows)]
    # A few numbers beyond the rest make their rows too long, and not a column.
    texts = [j for j in words if words[j] > values[j] and 5 * words[j] >= len(rows)]
    return Layout(columns, max([*columns, *texts], default=-1) + 1)


class Surveyor:
    """Finds the layout of one split. `expected` are names that the command will ask for."""

    def __init__(
        self, text: Text, split: Split, sample: list[Record], expected: Sequence[str]
    ) -> None:
        self._text, self._split, self._sample = text, split, sample
        self._expected, self._found = set(map(folded, expected)), _shape(sample)

    def layout(self, options: ReadOptions) -> Layout:
        found, sample = self._found, self._sample
        if not found.values:
            return found
        start = self._start() if options.header is None else int(options.header)
        above, self._body = sample[:start], sample[start:]
        found.first_line = self._body[0].line if self._body else sample[-1].line + 1
        if options.header:
            named: Record | None = self._as_names(sample[0]) or sample[0]
        else:
            named = None if options.header is False else self._names(above) or self._in_a_comment()
        if named is not None:
            found.names_line, found.names = named.line, self._without_settings(named, above)
            found.naming = SHIFTED_NAMES if self._are_shifted(named) else EXACT_NAMES
            found.naming = COMMENTED_NAMES if named.line in self._text.comments else found.naming
            found.problem = self._doubt_of_commas()
        elif options.header is None:
            found.problem = self._doubt_without_names(above)
        if self._split.loose and found.names:
            found.width = max(len(found.names), found.values[-1] + 1)
        found.width = max(found.width, len(found.names))
        found.names += [""] * (found.width - len(found.names))
        found.unused = [line for line, _ in above if line != found.names_line]
        other_table = self._another_table(above)
        found.problem, found.is_whole = found.problem or other_table, other_table is None
        return found

    def _error(self, problem: str, line: int, column: int) -> FileError:
        return FileError(self._text.name, problem, line, column)

    def _is_wording(self, record: Record) -> bool:
        cells = self._found.at_values(record.cells)
        if any(cells) and not "".join(cells).strip("-–—"):
            return True  # for "no unit"
        has_words = any(map(is_word, cells)) or len(filled(record.cells)) <= self._found.values[0]
        return has_words and not any(map(is_value, cells))

    def _is_full(self, record: Record) -> bool:
        return all(self._found.at_values(record.cells))

    def _start(self) -> int:
        """The data begin below the last line of words that has no whole row above it."""
        sample, at = self._sample, self._found.at_values
        wording = [i for i, record in enumerate(sample) if self._is_wording(record)]
        whole = [i for i, record in enumerate(sample) if all(map(is_value, at(record.cells)))]
        whole = whole or [i for i, r in enumerate(sample) if any(map(is_value, at(r.cells)))]
        heads = [i for i in wording if self._is_full(sample[i]) and _differ(at(sample[i].cells))]
        if heads and whole[0] < heads[0] < whole[-1]:
            # Labelled settings, set apart above the only line of names, are no rows.
            apart = sample[heads[0]].line > sample[heads[0] - 1].line + 1
            if apart and all(is_word(cells[0]) for _, cells in sample[: heads[0]]):
                whole = [i for i in whole if i > heads[0]]
        start = max((i + 1 for i in wording if i < whole[0]), default=0)
        # Below the names, a line with a number in it is a row, however spoilt.
        head = max((i for i in heads if i < start and not self._has_figures(sample[i])), default=-1)
        spoilt = (i for i in range(head + 1, start) if head >= 0 and self._has_figures(sample[i]))
        return next(spoilt, start)

    def _has_figures(self, record: Record) -> bool:
        cells = self._found.at_values(record.cells)
        if not any(cells):  # a label, and gaps
            return len(record.cells) > self._found.values[-1]
        figures = [is_value(cell) or is_nearly_a_number(cell) for cell in cells]
        return all(figures) or (any(figures) and len(record.cells) > self._found.values[-1])

    def _as_names(self, record: Record) -> Record | None:
        """Its cells, if they can stand over the columns."""
        found, cells = self._found, filled(record.cells)
        if self._split.mark == " ":
            cells = cells[self._leads_in(cells) :]
            if len(cells) > found.width:  # a unit in brackets belongs to the name before it
                cells = re.sub(r"\0(?=[\[(])", " ", "\0".join(cells)).split("\0")
            if len(cells) - is_a_note(cells[-1]) > found.width:
                return None
        if self._are_shifted(record):
            cells = ["", *cells]
        # Row numbers have no name.
        needed = [j for j in found.values if j or len(found.values) == 1]
        return Record(record.line, cells) if all(cells[j:] and cells[j] for j in needed) else None

    def _are_shifted(self, named: Record) -> bool:
        """Whether each row begins with a label that has no name, as R writes them."""
        record = next((record for record in self._sample if record.line == named.line), named)
        rows, mark = [cells for _, cells in self._body[:20]], self._split.mark
        if not rows or {len(row) for row in rows} != {len(record.cells) + 1}:
            return False
        firsts = [row[0] for row in rows]
        line = "".join(self._text.lines[self._body[0].line - 1 : self._body[0].line])
        if (
            line.startswith('"')
            and is_number(firsts[0])
            and line.count('"') < 2 * len(filled(rows[0]))
        ):
            return _differ(firsts) and bool(record.cells[-1])
        counts = firsts == [str(i + 1) for i in range(len(rows))] and mark != " "
        ends_in_values = self._found.values[-1] == len(record.cells)
        may_be_split = mark == "," and all(map(rejoins, rows))
        labels = counts or (_differ(firsts) and all(map(is_word, firsts)))
        return labels and ends_in_values and not may_be_split

    def _names(self, above: list[Record]) -> Record | None:
        options = [named for named in map(self._as_names, above) if named is not None]
        for named in reversed(options):
            if self._expected and self._expected <= set(map(folded, named.cells)):
                return named
        # Names that are numbers, as of channels, count only right above their units.
        worded = {record.line for record in above if self._is_wording(record)}
        last = [named for named in options if named.line in worded][-1:]
        if not last:
            some = above and len(above[-1].cells) == self._found.width
            return above[-1] if some and sum(map(bool, above[-1].cells)) > 1 else None
        named, labelled = last[0], {line for line, cells in above if self._leads_in(cells)}
        lengths = {line: sum(map(bool, cells)) for line, cells in above}
        for upper in reversed(options[: options.index(named)]):
            # Of two lines of words the lower has the units, even if they are not known here.
            known = _look_like_units(named.cells)
            between = upper.line + 1 in self._text.rules or upper.line + 1 in self._text.comments
            touches = upper.line + 1 + between == named.line
            likely = named is last[0] and upper.line in worded
            likely &= touches or (bool(upper.cells[0]) and not named.cells[0])
            if named.line in labelled or self._is_title(upper) or not (known or likely):
                break
            if lengths[upper.line] < lengths[named.line]:
                break
            surely = not _differ(named.cells) or all(map(_UNIT.fullmatch, named.cells))
            if upper.line not in worded and not (touches and surely and upper is options[0]):
                break
            named = upper
        return named

    def _leads_in(self, cells: list[str]) -> bool:
        is_extra = self._split.mark == " " and len(filled(cells)) > self._found.width
        return is_extra and cells[0].endswith(_LEAD_INS)

    def _is_title(self, record: Record) -> bool:
        first, *rest = record.cells
        if _TITLE_KEY.fullmatch(first):
            return True
        lines = self._text.lines
        if not self._body or self._body[0].line > len(lines) or '"' in lines[record.line - 1]:
            return False
        spaced = [self._split.mark + " " in lines[r.line - 1] for r in (record, self._body[0])]
        if self._split.mark == " ":
            return first.istitle() and "".join(rest).islower() and not spaced[0]
        return spaced == [True, False]

    def _without_settings(self, named: Record, above: list[Record]) -> list[str]:
        """A scope writes Start and Increment beside the names, with their values just below."""
        width = max((len(filled(cells)) for _, cells in self._body), default=0)
        below = [filled(cells)[width:] for line, cells in above if line > named.line]
        has_values = any(cells and all(map(is_value, cells)) for cells in below)
        return filled(named.cells)[: width if has_values else None]

    def _in_a_comment(self) -> Record | None:
        """As `numpy.savetxt` writes them."""
        line, mark = self._found.first_line - 1, self._split.mark
        comment = self._text.comments.get(line, "")
        cells = filled(comment.split(mark.strip(" ") or None) if mark else [comment])
        if (
            self._found.values[-1] < len(cells) <= self._found.width
            and _differ(cells)
            and all(map(is_word, cells))
        ):
            return Record(line, [cell.strip('"') for cell in cells])
        return None

    def _doubt_of_commas(self) -> FileError | None:
        found, rows = self._found, [cells for _, cells in self._body[:20]]
        if (
            self._split.mark != ","
            or len(found.names) >= found.width
            or not all(map(rejoins, rows))
        ):
            return None
        problem = (
            f"this line has {len(found.names)} names, but the rows have {found.width} cells. "
            "Name each column, and put numbers that hold a comma in quotes."
        )
        return self._error(problem, found.names_line, len(found.names) + 1)

    def _doubt_without_names(self, above: list[Record]) -> FileError | None:
        found = self._found
        count = sum(map(bool, above[-1].cells)) if above else 0
        words = len(" ".join(above[-1].cells).split()) if above and self._split.mark == " " else 0
        # With one word too few, the line may name all but the rows' numbers.
        if (count := words if words == found.width - 1 else count) > 1:
            line = above[-1].line
            problem = (
                f"this line has {count} names, but the rows have {found.width} cells. If it is a "
                f"title, use --skip-rows {line}. If numbers hold the delimiter, put them in quotes."
            )
            return self._error(problem, line, min(count, found.width) + 1)
        line, cells = self._body[0]
        for j, cell in zip(found.values, found.at_values(cells), strict=True):
            if is_word(cell):
                problem = (
                    f"{quoted(cell)} is not a number, but others on this line are. If the line "
                    f"names the columns, use --header. If it is a title, use --skip-rows {line}."
                )
                return self._error(problem, line, j + 1)
        advice = "Use --header or --no-header."
        given = [cell for cell in cells if not is_missing(cell)]
        below = [filled(record.cells) for record in self._body[1:]]
        fractions = not any(cell.isdigit() for row in below for cell in row)
        if given == [str(j) for j in range(len(given))] and len(given) > 2 - fractions:
            problem = f"this line counts from 0, as a data frame's names do. {advice}"
            return self._error(problem, line, 1)
        # As in "sample, 2023, 2024" over rows of fractions.
        whole = all(map(str.isdigit, found.at_values(cells))) and cells[0].isalpha()
        fractions = not any(cell.isdigit() for row in below for cell in found.at_values(row))
        if whole and fractions and len(below) > 2:
            return self._error(f"this line is unlike those below it. {advice}", line, 1)
        return None

    def _another_table(self, above: list[Record]) -> FileError | None:
        """A title may state a number or two. It has no run of rows."""
        found = self._found
        rows = [r for r in above if r.line != found.names_line and sum(map(is_value, r.cells)) > 1]
        bare = sum(is_value(cells[0]) or not cells[0] for _, cells in rows)
        alike = max(Counter(len(cells) for _, cells in rows).values(), default=0)
        if not rows or (found.naming > COMMENTED_NAMES and bare < 2 and alike < 4):
            return None
        skipped = (self._found.names_line or self._found.first_line) - 1
        problem = (
            f"these numbers stand above the table. Leave them out with --skip-rows {skipped}, "
            "or the table with --skip-lines."
        )
        return self._error(problem, rows[0].line, 1)


def _differ(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells)


def _look_like_units(cells: list[str]) -> bool:
    given = [cell for cell in cells if cell]
    units = sum(_UNIT.fullmatch(cell) is not None for cell in given)
    return not _differ(given) or 2 * units >= len(given)
