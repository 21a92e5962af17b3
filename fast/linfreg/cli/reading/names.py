"""Which of the lines above a table names its columns."""

import re

from .cells import is_value, is_word, rejoins
from .layout import COMMENTED_NAMES, EXACT_NAMES, SHIFTED_NAMES, Layout, differ
from .lines import Text
from .options import folded
from .splits import Record, Split, filled

# These lists choose only which line gives the names. They never change a number.
_UNIT = re.compile(
    r"[\[(].*[\])]|in .+|\S*[°%‰/²³^Ω$€£]\S*|-+|units?"
    r"|[kMGmµμunc]?(m|g|s|V|A|W|N|J|K|Pa|Hz|l|L|bar|mol|ohm|rad)"
    r"|deg ?[CF]?|[CFh]|min|sec|ppm|psi|rpm|dB|in|ft|lbs?|pct|percent|counts?|years?|days?|USD|EUR"
)
_TITLE_KEY = re.compile(r".*[:=]|operator|author|title|instrument|project|source|units?", re.I)
_LEAD_INS = ":", "%", "//"  # how a word before the names ends


def is_a_note(name: str) -> bool:
    return name.lower().rstrip("s") in ("note", "comment", "remark")


def names_a_time_of_day(name: str) -> bool:
    return re.search("time|hour|hh|utc|gmt|zeit|heure|hora", name, re.I) is not None


class Namer:
    """`expected` are names that the command will ask for, in folded case."""

    def __init__(
        self, text: Text, split: Split, layout: Layout, body: list[Record], expected: set[str]
    ) -> None:
        self._text, self._split, self._layout = text, split, layout
        self._body, self._expected = body, expected

    def name(self, above: list[Record], is_told: bool) -> None:
        """Gives the layout its names, if there are any. If `is_told`, the first line has them."""
        layout = self._layout
        if is_told:
            named: Record | None = self._as_names(above[0]) or above[0]
        else:
            named = self._names(above) or self._in_a_comment()
        if named is None:
            return
        layout.names_line, layout.names = named.line, self._without_settings(named, above)
        written = next((record for record in above if record.line == named.line), None)
        if written is None:
            layout.naming = COMMENTED_NAMES
        else:
            layout.naming = SHIFTED_NAMES if self._leaves_labels_unnamed(written) else EXACT_NAMES
        if self._split.hides_gaps:  # further words belong to the last name's column
            layout.width = layout.last_value_column + 1

    def _as_names(self, record: Record) -> Record | None:
        """The record as a header, or None if it does not cover the columns of values."""
        layout, cells = self._layout, filled(record.cells)
        if self._split.delimiter == " ":
            cells = cells[1:] if self._leads_in(cells) else cells
            if len(cells) > layout.width:  # a unit in brackets belongs to the name before it
                cells = re.sub(r"\0(?=[\[(])", " ", "\0".join(cells)).split("\0")
            if len(cells[:-1] if is_a_note(cells[-1]) else cells) > layout.width:
                return None
        if self._leaves_labels_unnamed(record):
            cells = ["", *cells]
        # Row numbers have no name.
        needed = [j for j in layout.value_columns if j or len(layout.value_columns) == 1]
        return Record(record.line, cells) if all(cells[j:] and cells[j] for j in needed) else None

    def _leaves_labels_unnamed(self, record: Record) -> bool:
        """Whether each row begins with a label that has no name, as R writes them."""
        rows, delimiter = [cells for _, cells in self._body[:20]], self._split.delimiter
        if not rows or {len(row) for row in rows} != {len(record.cells) + 1}:
            return False
        firsts = [row[0] for row in rows]
        line = self._text.line(self._body[0].line)
        are_all_quoted = line.count('"') >= 2 * len(filled(rows[0]))
        if line.startswith('"') and firsts[0].isdigit() and not are_all_quoted:  # "1",2.5,3.5
            return differ(firsts) and bool(record.cells[-1])
        counts = firsts == [str(i + 1) for i in range(len(rows))] and delimiter != " "
        ends_in_values = self._layout.last_value_column == len(record.cells)
        may_be_split = delimiter == "," and all(map(rejoins, rows))
        labels = counts or (differ(firsts) and all(map(is_word, firsts)))
        return labels and ends_in_values and not may_be_split

    def _names(self, above: list[Record]) -> Record | None:
        candidates = [named for named in map(self._as_names, above) if named is not None]
        for named in reversed(candidates):
            if self._expected and self._expected <= set(map(folded, named.cells)):
                return named  # "time,load", if the command has --target load
        worded = {record.line for record in above if self._layout.is_wording(record)}
        if of_words := [named for named in candidates if named.line in worded]:
            last = candidates.index(of_words[-1])
            return self._above_units(candidates[: last + 1], above, worded)
        # "x,,z" leaves a column without a name, but is as wide as the table.
        is_as_wide = above and len(above[-1].cells) == self._layout.width
        return above[-1] if is_as_wide and sum(map(bool, above[-1].cells)) > 1 else None

    def _above_units(
        self, candidates: list[Record], above: list[Record], worded: set[int]
    ) -> Record:
        """Goes up from the last candidate, for as long as the line at hand holds units."""
        written = {record.line: record.cells for record in above}
        named = candidates[-1]
        for upper in reversed(candidates[:-1]):
            between = upper.line + 1
            has_divider = between in self._text.rules or between in self._text.comments
            touches = named.line == (between + 1 if has_divider else between)
            # Of "time,load" over "ticks,stone", the lower has the units, though they are not known.
            is_second_line = named is candidates[-1] and upper.line in worded
            is_second_line &= touches or (bool(upper.cells[0]) and not named.cells[0])
            if not is_second_line and not _look_like_units(named.cells):
                break  # "first,run", then a blank line, then "time,load"
            if self._leads_in(written[named.line]) or self._is_title(upper):
                break  # "Columns: time load" says what it is, and so does "Operator,Ann" above
            if sum(map(bool, written[upper.line])) < sum(map(bool, written[named.line])):
                break  # ",bench,rig" over "site,time,load" has too few cells
            # Numbers are names only right above their units, as in "time,101,102" over "s,V,V".
            is_only_units = not differ(named.cells) or all(map(_UNIT.fullmatch, named.cells))
            may_be_numbers = touches and is_only_units and upper is candidates[0]
            if upper.line not in worded and not may_be_numbers:
                break
            named = upper
        return named

    def _leads_in(self, cells: list[str]) -> bool:
        is_extra = self._split.delimiter == " " and len(filled(cells)) > self._layout.width
        return is_extra and cells[0].endswith(_LEAD_INS)

    def _is_title(self, record: Record) -> bool:
        """By its first word, or since it is spaced as prose is and the rows are not."""
        first, *rest = record.cells
        if _TITLE_KEY.fullmatch(first):
            return True
        if not self._body or '"' in self._text.line(record.line):
            return False
        lines = self._text.line(record.line), self._text.line(self._body[0].line)
        spaced = [self._split.delimiter + " " in line for line in lines]
        if self._split.delimiter == " ":
            return first.istitle() and "".join(rest).islower() and not spaced[0]
        return spaced == [True, False]

    def _without_settings(self, named: Record, above: list[Record]) -> list[str]:
        """An oscilloscope writes Start and Increment beside the names, and their values below."""
        width = max((len(filled(cells)) for _, cells in self._body), default=0)
        below = [filled(cells)[width:] for line, cells in above if line > named.line]
        has_values = any(cells and all(map(is_value, cells)) for cells in below)
        return filled(named.cells)[: width if has_values else None]

    def _in_a_comment(self) -> Record | None:
        """As `numpy.savetxt` writes them."""
        line, delimiter = self._layout.first_line - 1, self._split.delimiter
        comment = self._text.comments.get(line, "")
        cells = filled(comment.split(delimiter.strip(" ") or None) if delimiter else [comment])
        covers_values = self._layout.last_value_column < len(cells) <= self._layout.width
        if covers_values and differ(cells) and all(map(is_word, cells)):
            return Record(line, [re.sub(r'^"([^"]*)"', r"\1", cell) for cell in cells])
        return None


def _look_like_units(cells: list[str]) -> bool:
    given = [cell for cell in cells if cell]
    units = sum(_UNIT.fullmatch(cell) is not None for cell in given)
    return not differ(given) or 2 * units >= len(given)
