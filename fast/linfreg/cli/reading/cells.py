"""What a cell holds: a number in some convention, a time, a missing value, or text."""

import itertools
import re
from collections.abc import Callable, Iterator
from functools import cache, lru_cache

import numpy as np

from linfreg_reference.contract.arrays import Mask, Vector

from .options import folded
from .times import is_time, moment

_ALWAYS_THOUSANDS = " \xa0\u202f\u2009'’"

_MISSING = re.compile(
    r"|[-–—]+|\*+|\?|\.|[-+]?nan|n/?a|n\.a\.|null|none|missing|<na>|\\n"
    r"|#+|#(n/a|nv|n/d|div/\d!|(value|ref|num|null|wert|zahl|bezug)!|name\?)",
    re.IGNORECASE,
)
_NUMBER_WITH_UNIT = re.compile(
    r"[<>~≈$€£¥(]\s?[-+−]?\d[\d.,' ]*\)?"
    r"|[-+−]?[$€£¥]?\d[\d.,' ]*\s?([%‰$€£¥°-]|[^\W\d_]{1,4})[\w/²³]{0,3}"
    r"|[-+−]?[\d.,]+(e[-+]?\d+)?\s?((±|\+/?-).*|\([\d.,]+\).*|\*+)|[-+]?(inf|infinity|∞)",
    re.IGNORECASE,
)
_HOLDS_A_FIGURE = re.compile(
    r"\W{0,3}\d|\S{0,4} ?[-+−]?\d+[.,]\d|(?i:err(or)?|over(load)?|n\.d\.)$"
)
_LONGEST = 400  # characters of anything but text; the patterns are slow on more


@cache
def number_pattern(decimal: str, thousands: str | None = None) -> re.Pattern[str]:
    marks = _marks(decimal, thousands)
    # The inner groups may have two digits, as in India.
    grouped = rf"[1-9]\d{{0,2}}(?:[{marks}]\d{{2,3}})*[{marks}]\d{{3}}"
    point = re.escape(decimal)
    bare = point * (decimal == ".")  # "3." is a number, but "3," is one and a delimiter
    return re.compile(
        rf"[-+−]?(?:(?:\d+|{grouped})(?:{point}\d+|{bare})?|{point}\d+)"
        r"(?:(?:[eE][-+−]?|[dD][-+])\d+)?",  # Fortran writes a D
        re.ASCII,
    )


def _marks(decimal: str, thousands: str | None) -> str:
    if thousands is None:
        return _ALWAYS_THOUSANDS + ("," if decimal == "." else ".")
    return _ALWAYS_THOUSANDS + thousands


@lru_cache(2**14)
def is_number(cell: str) -> bool:
    """In either convention."""
    return any(number_pattern(decimal).fullmatch(cell) for decimal in ".,")


def is_value(cell: str) -> bool:
    return is_number(cell) or is_time(cell)


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    return not is_value(cell) and not is_missing(cell)


def is_nearly_a_number(cell: str) -> bool:
    return len(cell) < _LONGEST and is_word(cell) and _NUMBER_WITH_UNIT.fullmatch(cell) is not None


def holds_a_figure(cell: str) -> bool:
    """A wider test than `is_nearly_a_number`, which some labels pass too."""
    return is_nearly_a_number(cell) or (is_word(cell) and _HOLDS_A_FIGURE.match(cell) is not None)


def rejoins(cells: list[str]) -> bool:
    """Whether two neighbours could be one number that was cut at its comma."""
    pairs = itertools.pairwise(cells)
    return any(is_number(a) and b[:1].isdigit() and is_number(f"{a},{b}") for a, b in pairs)


def _missing_codes(lists: tuple[str, ...], decimal: str) -> Iterator[str]:
    """Each --missing is cut at its commas. With a decimal comma, 99,9 is one code."""
    for text in lists:
        is_one_code = decimal == "," and is_number(text)
        yield from map(str.strip, [text] if is_one_code else text.split(","))


def missing_texts(lists: tuple[str, ...]) -> set[str]:
    """The codes of --missing, as cells. The decimal mark is not known yet, so 99,9 stays whole."""
    return {folded(code.strip()) for code in (*lists, *_missing_codes(lists, ","))} - {""}


def missing_numbers(lists: tuple[str, ...], decimal: str) -> list[float]:
    """The codes of --missing that are numbers, also as a column of float32 would hold them."""
    codes = Column("", "\n".join(_missing_codes(lists, decimal)).replace(",", ".")).values(".", "")
    with np.errstate(over="ignore"):
        return [*codes, *codes.astype(np.float32).tolist()]


# Every digit becomes 1. A leading 0 is first replaced by NUL, which becomes 0 again.
_TO_SHAPE = str.maketrans("0123456789\0", "11111111110")


class Column:
    """The cells of one column, held as one string.

    A cell's shape is its text with every digit made 1, except a leading 0: -0.25 has the shape
    -0.11, and 2024-01-31 has 1111-11-11. The 0 stays because 0,250 has no thousands mark, while
    1,250 may have one. A million cells have few shapes, and each shape is judged once.
    """

    def __init__(self, name: str, text: str) -> None:
        self.name, self._text = name, text
        self.set_aside: str | None = None  # why its file does not count it as data
        self.unsaved: dict[int, str] = {}  # by row, the message for a formula with no value
        marked = f"\n{text}"
        for sign in ("", "-", "+", "−"):
            marked = marked.replace(f"\n{sign}0", f"\n{sign}\0")
        shapes = marked.translate(_TO_SHAPE).split("\n")[1:]
        codes = {shape: code for code, shape in enumerate(dict.fromkeys(shapes))}
        self._shapes = list(codes)
        self._codes = np.fromiter(map(codes.__getitem__, shapes), np.int32, len(shapes))
        self._classify()

    def _classify(self) -> None:
        self.numbers, self.missing = self.where(is_number), self.where(is_missing)
        self.times = self.where(is_time)
        self.words: Mask = ~(self.numbers | self.times | self.missing)

    def mark_missing(self, codes: set[str]) -> None:
        self._codes[[folded(cell) in codes for cell in self.cells()]] = len(self._shapes)
        self._shapes.append("NA")
        self._classify()

    def where(self, test: Callable[[str], object]) -> Mask:
        """The rows whose shape passes. The test never sees a cell's own digits."""
        return np.array([bool(test(shape)) for shape in self._shapes])[self._codes]

    def cell(self, row: int) -> str:
        return self._text.split("\n", row + 1)[row]

    def cells(self) -> list[str]:
        return self._text.split("\n")

    def last_cells(self, count: int) -> list[str]:
        return self._text.rsplit("\n", count)[-count:]

    def moments(self, rows: Mask, order: str) -> dict[int, int | None]:
        """For each of these rows. None stands for a cell that is no time."""
        cells = self.cells()
        return {row: moment(cells[row], order) for row in np.flatnonzero(rows).tolist()}

    def values(self, decimal: str, thousands: str | None) -> Vector:
        """Its numbers, and NaN for any other cell."""
        rows = self.where(number_pattern(decimal, thousands).fullmatch)
        text = self._text
        for mark in _marks(decimal, thousands):
            text = text.replace(mark, "")
        text = text.replace("D", "e").replace("d", "e")
        cells = text.replace(decimal, ".").replace("−", "-").split("\n")
        for row in np.flatnonzero(~rows).tolist():
            cells[row] = "nan"
        return np.fromiter(map(float, cells), float, len(cells))
