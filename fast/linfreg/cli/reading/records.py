"""From lines to records, by the standard library's CSV parser: the delimiter, quotes, comments."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .cells import is_missing, is_number, is_text
from .options import FileError, ReadOptions

SAMPLE = 500  # records from which the layout is told

_DELIMITERS = "\t;,| "  # in the order that breaks a tie
_DIGIT = re.compile(r"\d")


class Record(NamedTuple):
    line: int
    cells: list[str]


def is_comment(line: str) -> bool:
    """A first cell of #N/A is a missing value, and a first cell of # alone is a column's name."""
    line = line.lstrip(" ")
    if not line.startswith("#"):
        return False
    first = re.split(r"[,;|\t ]", line, maxsplit=1)[0]
    return not (
        is_missing(first) and (first.strip("#") or line[len(first) :][:1] in tuple(",;|\t"))
    )


class Lines:
    """A file's lines. Those that are skipped are blank here, so the rest keep their numbers."""

    def __init__(self, lines: list[str], name: str, options: ReadOptions) -> None:
        self.name, self.lines, self.comments = name, lines, dict[int, str]()
        for skipped in (range(1, options.skip_rows + 1), *options.skip_lines):
            for number in range(skipped.start, min(skipped.stop, len(lines) + 1)):
                lines[number - 1] = ""
        for number, line in enumerate(lines):
            if line.startswith("```"):  # pasted from a Markdown page
                lines[number] = ""
        self.declared = None
        if match := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0]):  # as Excel writes it
            self.declared, lines[0] = match[1], ""

    def records(self, delimiter: str) -> Iterator[Record]:
        """Every record that is not blank."""
        start = 0  # of the record being parsed; 0 between records

        def feed() -> Iterator[str]:
            nonlocal start
            for number, line in enumerate(self.lines, 1):
                if not start and "#" in line and is_comment(line):
                    self.comments[number] = line.lstrip("# ")
                    continue
                start = start or number
                yield _prepared(line, delimiter)

        try:
            for cells in _parser(feed(), delimiter):
                line, start = start, 0
                if "".join(cells).strip():
                    yield Record(line, cells)
        except csv.Error as error:
            problem = f"a quote is out of place, or a cell is too long ({error}). Mend that line."
            column = self.lines[start - 1].partition('"')[0].count(delimiter) + 1
            raise FileError(self.name, problem, start, column) from None

    def sample(self, delimiter: str) -> list[Record]:
        records = itertools.islice(self.records(delimiter), SAMPLE)
        return [Record(line, tidy(cells, delimiter)) for line, cells in records]


def _prepared(line: str, delimiter: str) -> str:
    if delimiter == " ":
        return line.replace("\t", " ").strip(" ") + "\n"
    if '" ' in line:  # blanks after a closing quote
        line = re.sub(rf'(?<!")" +(?={re.escape(delimiter)}|$)', '"', line)
    return line + "\n"


def _parser(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def split_line(line: str, delimiter: str) -> list[str]:
    try:
        return tidy(next(_parser([_prepared(line, delimiter)], delimiter), []), delimiter)
    except csv.Error:
        return []


def tidy(cells: list[str], delimiter: str) -> list[str]:
    """Stripped, without empty cells at the end. Words after the last number are one note."""
    cells = [" ".join(cell.split("\n")).strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    if delimiter == " ":
        words = len(list(itertools.takewhile(is_text, reversed(cells))))
        if 1 < words < len(cells):
            cells[-words:] = [" ".join(cells[-words:])]
    return cells


def choose_delimiter(lines: Lines, options: ReadOptions, expected: list[str]) -> str:
    """The one under which the most digits are in numbers. `expected` names settle one column."""
    if given := options.delimiter or lines.declared:
        return given
    filled = (line for line in lines.lines if line.strip() and not is_comment(line))
    head = list(itertools.islice(filled, SAMPLE))
    if len(expected) == 1 and expected[0] in (line.strip(' "') for line in head):
        return "\t"
    unquoted_commas_are_decimal = options.decimal == "," and not any('"' in line for line in head)

    def score(delimiter: str) -> tuple[int, bool]:
        rows = [split_line(line, delimiter) for line in head]
        numbers = [[cell for cell in row if is_number(cell)] for row in rows]
        split = [
            (row, found) for row, found in zip(rows, numbers, strict=True) if found and row[1:]
        ]
        if not split or (delimiter == "," and unquoted_commas_are_decimal):
            return 0, False
        width = Counter(len(row) for row, _ in split).most_common(1)[0][0]
        digits = sum(len(_DIGIT.findall("".join(found))) for _, found in split)
        if 2 * len(split) < sum(map(bool, numbers)):
            digits = 0  # one column, under a title that happens to split
        return digits, any(len(row) == width and all(map(is_text, row)) for row in rows)

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=lambda delimiter: scores[delimiter])
    # Blanks also split a tabbed file, but they lose its empty cells and cut up its text.
    if best == " " and scores["\t"][0] >= 0.9 * scores[" "][0] > 0 and _tabs_line_up(head):
        return "\t"
    return best if scores[best][0] else _likeliest_without_numbers(head)


def _tabs_line_up(head: list[str]) -> bool:
    return len({line.count("\t") for line in head[len(head) // 2 :]}) == 1


def _likeliest_without_numbers(head: list[str]) -> str:
    in_every_line = (d for d in "\t;," if head and all(d in line for line in head))
    return next(in_every_line, "\t")
