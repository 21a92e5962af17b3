"""A text's lines, less those that are no part of a table however it is cut."""

import itertools
import re

from .cells import is_missing
from .limits import LONGEST_LINE, MOST_COLUMNS, require_at_most
from .options import ReadOptions

DELIMITERS = "\t;|,"
SAMPLE = 500  # the first lines or records, from which the layout is worked out
_LAST_LINES = 30  # in which drawn rules and a legend's codes are looked for, as in the first SAMPLE
_LONGEST_RULE = 2000  # characters; the patterns below take quadratic time

_MARKDOWN_RULE = re.compile(r"\s*(?=.*\|)\|?(\s*:?-+:?\s*\|)*\s*:?-+:?\s*\|?\s*")
_DRAWN_RULE = re.compile(r"[-=_+|:\s]*(---|===|___)[-=_+|:\s]*")
_RDB_FORMATS = re.compile(r"(?=.*\d)\d*[sndm](\t\d*[sndm])+\s*", re.I)  # as in "5s 14n"
_CODE_IN_A_LEGEND = re.compile(r" *[-+−]?[\d.]+ += +[^\W\d]\D*")  # as in "-9 = not known"


class Text:
    """Lines that are left out are made blank, in place, so that the rest keep their numbers.

    `delimiter` is the one that the user or the file itself has named, if any. `rules` has the
    numbers of the lines drawn across a table. `formats` has that of the line which follows the
    names in an RDB file of the US Geological Survey, or is empty.
    """

    def __init__(self, lines: list[str], file: str, options: ReadOptions) -> None:
        self.lines, self.file, self.options = lines, file, options
        self.delimiter, self.rules, self.comments = options.delimiter, set[int](), dict[int, str]()
        for skipped in options.skipped:
            for number in range(skipped.start, min(skipped.stop, len(lines) + 1)):
                lines[number - 1] = ""
        if match := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0]):  # as Excel writes it
            self.delimiter, lines[0] = self.delimiter or match[1], ""
        if max(map(len, lines)) > MOST_COLUMNS:
            self._refuse_wide_lines()
        if '""' in lines and not re.search(f"[{DELIMITERS} ]", "".join(lines[1:SAMPLE])):
            # In a single column, pandas writes a gap as two quotes, to tell it from a blank line.
            lines[:] = ["NA" if line == '""' else line for line in lines]
        given = (i for i, line in enumerate(lines) if line and not line.startswith("#"))
        second = itertools.islice(given, 1, 2)  # that is neither blank nor a comment
        self.formats = [i + 1 for i in second if _RDB_FORMATS.fullmatch(lines[i])]
        self.is_markdown = any(_is_like(_MARKDOWN_RULE, line) for line in lines[:SAMPLE])
        self._find_rules_and_legends()
        for number in (*self.formats, *self.rules):
            lines[number - 1] = ""

    def _find_rules_and_legends(self) -> None:
        lines, indices = self.lines, range(len(self.lines))
        for i in (*indices[:SAMPLE], *indices[-_LAST_LINES:]):
            rule = _MARKDOWN_RULE if self.is_markdown and "|" in lines[i] else _DRAWN_RULE
            if lines[i].startswith("```") or _is_like(rule, lines[i]):
                self.rules.add(i + 1)
            elif self.options.footer and _is_like(_CODE_IN_A_LEGEND, lines[i]):
                lines[i] = f"# {lines[i]}"  # or else it would count as a row, by its number

    def line(self, number: int) -> str:
        """Empty for a workbook, which has records but no lines."""
        return self.lines[number - 1] if number <= len(self.lines) else ""

    def set_aside_as_comment(self, number: int) -> bool:
        """Whether the line is a comment. If so, it is kept in `comments`.

        A split calls this, since only a split knows if the line is inside a quoted cell.
        """
        line = self.lines[number - 1].lstrip(" ")
        first = re.split(r"[,;|\t ]", line, maxsplit=1)[0]
        # A first cell of #N/A is a missing value, and a first cell of # alone is a column's name.
        is_cell = first.strip("#") or line.startswith(tuple(DELIMITERS), len(first))
        if is_comment := line.startswith("#") and not (is_missing(first) and is_cell):
            self.comments[number] = line.lstrip("# ")
        return is_comment

    def _refuse_wide_lines(self) -> None:
        for number, line in enumerate(self.lines, 1):
            if len(line) > MOST_COLUMNS and not line.startswith("#"):
                if len(line) < 32 * LONGEST_LINE:  # or else it takes too long to count
                    marks = max(map(line.count, (self.delimiter or "").strip(" ") or DELIMITERS))
                    count = marks + 1 if marks else len(line.split())
                    require_at_most(self.file, count, MOST_COLUMNS, "columns", number)
                require_at_most(self.file, len(line), LONGEST_LINE, "characters", number)


def _is_like(pattern: re.Pattern[str], line: str) -> bool:
    return len(line) < _LONGEST_RULE and pattern.fullmatch(line) is not None
