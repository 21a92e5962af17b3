"""The ways in which the lines of a text might be cut into cells."""

import bisect
import csv
import itertools
import re
from collections.abc import Callable, Iterator
from functools import partial
from operator import methodcaller
from typing import Any, NamedTuple

from .cells import is_number, is_value, is_word
from .lines import DELIMITERS, SAMPLE, Text
from .options import FileError
from .times import is_time

_SAMPLE_CELLS, _FEWEST_SAMPLED = 20_000, 60
_WORD, _PHRASE = re.compile(r"[^ \t]+"), re.compile(r"[^ \t]+(?: [^ \t]+)*")


class Record(NamedTuple):
    line: int
    cells: list[str]


_record = partial(tuple.__new__, Record)  # much quicker than Record(), and called for each line


class Split(NamedTuple):
    """`delimiter` is " " for blanks, and "" if nothing was cut: in one column, or a workbook."""

    delimiter: str
    records: Callable[[], Iterator[Record]]  # all that are not blank
    hides_gaps: bool = False  # an empty cell leaves no trace


def within_budget(items: list[Any], cells: Callable[[Any], int]) -> list[Any]:
    """The first items, up to a number of cells: a few rows of a wide table show its layout."""
    sizes = itertools.accumulate(map(cells, items))
    return items[: max(sum(size < _SAMPLE_CELLS for size in sizes), _FEWEST_SAMPLED)]


def stripped(cells: list[str]) -> list[str]:
    """Each on one line, with no blanks around it."""
    return [cell.replace("\n", " ").strip() for cell in cells]


def filled(cells: list[str]) -> list[str]:
    """Stripped, without empty cells at the end."""
    cells = stripped(cells)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def proposed_splits(text: Text) -> Iterator[Split]:
    """In the order that breaks a tie."""
    given = text.delimiter
    if text.is_markdown and given in (None, "|"):
        yield Split("|", partial(_by_line, text, _markdown_cells))
        return
    uncut = itertools.islice(_by_line(text, lambda line: [line]), SAMPLE)
    head = within_budget([cells[0] for _, cells in uncut], lambda line: len(line) // 8)
    has_quotes = any('"' in line for line in text.lines)
    for delimiter in given or DELIMITERS:
        if delimiter != " " and (given or any(delimiter in line for line in head)):
            quicker = partial(_by_line, text, methodcaller("split", delimiter))
            yield Split(delimiter, partial(_as_csv, text, delimiter) if has_quotes else quicker)
    if given in (None, " "):
        yield from _splits_at_blanks(text, head)
    if given is None:
        yield Split("", partial(_by_line, text, lambda line: [line.strip().strip('"')]))


def _splits_at_blanks(text: Text, head: list[str]) -> Iterator[Split]:
    """A blank may part two cells or stand inside one, so there are several ways to try."""

    def cut_by(cut: Callable[[str], list[str]], hides_gaps: bool) -> Split:
        return Split(" ", partial(_by_line, text, cut), hides_gaps)

    with_quotes = [line for line in head if '"' in line]
    is_plain = not with_quotes and not any("\t" in line for line in head)
    if not with_quotes:
        yield cut_by(_phrases, hides_gaps=True)
    if is_plain and (spans := _aligned_spans(head)):
        yield cut_by(partial(_aligned, spans), hides_gaps=False)
    yield Split(" ", partial(_as_csv, text, " "), hides_gaps=True)
    if with_quotes and all(map(_are_quoted_names, with_quotes)):
        yield cut_by(_unquoted_phrases, hides_gaps=True)  # names without quotes may hold blanks too
    if any(":" in line for line in head):
        yield cut_by(_dated, hides_gaps=True)
    if is_plain and 2 * sum("  " in line for line in head) <= len(head):
        # Two blanks enclose an empty cell.
        yield cut_by(methodcaller("split", " "), hides_gaps=False)


def _by_line(text: Text, cut: Callable[[str], list[str]]) -> Iterator[Record]:
    for number, line in enumerate(text.lines, 1):
        if "#" in line and text.set_aside_as_comment(number):
            continue
        if line.strip() and "".join(cells := cut(line)).strip():
            yield _record((number, cells))


def _as_csv(text: Text, delimiter: str) -> Iterator[Record]:
    """A cell in quotes may hold the delimiter, and may go on over several lines."""
    start = 0  # the first line of the record being parsed; 0 between records

    def feed() -> Iterator[str]:
        nonlocal start
        for number, line in enumerate(text.lines, 1):
            if not start and "#" in line and text.set_aside_as_comment(number):
                continue
            if not start and number <= SAMPLE and '"' in line:
                line = _requoted(line, delimiter)
            start = start or number
            if delimiter == " ":
                line = _uncommented(line).replace("\t", " ").strip(" ")
            elif '" ' in line:  # blanks after a closing quote
                line = re.sub(rf'(?<!")" +(?={re.escape(delimiter)}|$)', '"', line)
            yield line + "\n"

    try:
        for cells in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True, strict=True):
            line, start = start, 0
            if "".join(cells).strip():
                yield _record((line, cells))
    except csv.Error as error:
        problem = f"a quote is out of place, or a cell is too long ({error}). Mend that line."
        column = text.line(start).partition('"')[0].count(delimiter) + 1
        raise FileError(text.file, problem, start, column) from None


def _requoted(line: str, delimiter: str) -> str:
    """A name that is only partly in quotes, such as "load" (kN), goes into quotes as a whole."""

    def requote(cell: re.Match[str]) -> str:
        inside, rest = cell[1], cell[2].rstrip().replace('"', "")
        is_name = any(map(str.isalpha, inside + rest)) and is_word(inside + rest)
        return f' "{inside}{rest}"' if rest and is_name else cell[0]

    other = "[^ \t]" if delimiter == " " else f"[^{re.escape(delimiter)}]"
    return re.sub(rf'(?<!{other}) *"((?:[^"]|"")*+)"({other}*)', requote, line)


def _are_quoted_names(line: str) -> bool:
    return line.count('"') % 2 == 0 and not any(map(is_value, _unquoted_phrases(line)))


def _uncommented(line: str) -> str:
    return re.sub(r"(?<=\d)[ \t]+# .*", "", line) if "#" in line else line


def _markdown_cells(line: str) -> list[str]:
    cells = re.split(r"(?<!\\)\|", line.strip().removeprefix("|").removesuffix("|"))
    unmarked = (re.sub(r"^(\*\*?|__|`)([^*`]+)\1$", r"\2", cell.strip()) for cell in cells)
    return [cell.replace("\\|", "|") for cell in unmarked]


def _dated(line: str) -> list[str]:
    """A date and the time after it as one cell."""
    cells: list[str] = []
    if '"' in line:  # of a name that is partly in quotes
        line = re.sub(r'(?<!\S)"([^"\s]*)"(?=\S)', r"\1", line)
    for word in _WORD.findall(line):
        if cells and not is_number(word) and is_time(joined := f"{cells[-1]} {word}"):
            cells[-1] = joined
        else:
            cells.append(word)
    return cells


def _phrase_spans(line: str) -> Iterator[tuple[int, int]]:
    """Cut at wide gaps, and after each number that a phrase begins with."""
    for phrase in _PHRASE.finditer(_uncommented(line)):
        start, end = phrase.span()
        if " " in phrase[0] and not is_time(phrase[0]):
            for word in itertools.takewhile(is_number, phrase[0].split(" ")[:-1]):
                yield start, start + len(word)
                start += len(word) + 1
        yield start, end


def _phrases(line: str) -> list[str]:
    """A phrase is a run of words with single blanks between them, such as "air temp"."""
    return [line[start:end] for start, end in _phrase_spans(line)]


def _unquoted_phrases(line: str) -> list[str]:
    return _phrases(line.replace('"', " "))


def _aligned_spans(head: list[str]) -> list[tuple[int, int]]:
    """Where the columns stand, if wide gaps line them up."""
    has_values = [any(map(is_value, _phrases(line))) for line in head]
    start = max((i for i, has_value in enumerate(has_values[:-3]) if not has_value), default=0)
    rows = list(itertools.compress(head[start:], has_values[start:]))
    if 2 * sum("  " in line for line in rows) <= len(rows):
        return []
    used = {i for line in rows for span in _phrase_spans(line) for i in range(*span)}
    mask = "".join("x" if i in used else " " for i in range(max(used) + 1))
    spans = [word.span() for word in _WORD.finditer(mask)]
    parts = (line[low:high] for line in rows for low, high in spans)
    return [] if any(len(_phrases(part)) > 1 for part in parts) else spans


def _aligned(spans: list[tuple[int, int]], line: str) -> list[str]:
    """Each phrase goes to the first column that it touches, or the nearest."""
    cells = [""] * len(spans)
    for start, end in _phrase_spans(line):
        j = min(bisect.bisect(spans, start, key=lambda span: span[1]), len(spans) - 1)
        if j > 0 and start - spans[j - 1][1] < spans[j][0] - end:
            j -= 1
        if cells[-1] and start > spans[-1][1]:  # the name of an empty column
            cells.append(line[start:end])
        else:
            cells[j] += "  " * bool(cells[j]) + line[start:end]
    return cells
