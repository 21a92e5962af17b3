"""What the user has said about a file, and the error for what they have not."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

_MOST_LISTED = 20


@dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None
    delimiter: str | None = None  # " " stands for any run of blanks
    decimal: str | None = None
    thousands: str | None = None
    header: bool | None = None
    skip_rows: int = 0
    skip_lines: tuple[range, ...] = ()
    missing: tuple[str, ...] = ()  # each is a code, or a list of codes with commas
    drop_missing: bool = False
    footer: bool = True  # look for one
    dates: str | None = None  # the order of their parts, or "none"
    sheet: str | None = None

    @cached_property
    def skipped(self) -> tuple[range, ...]:
        return range(1, self.skip_rows + 1), *self.skip_lines

    def skips(self, line: int) -> bool:
        return any(line in lines for lines in self.skipped)


class FileError(ValueError):
    """Says where, what, and what to do."""

    def __init__(
        self, file: str, problem: str, line: int | None = None, column: str | int | None = None
    ) -> None:
        place = file if line is None else f"{file}, line {line}"
        if column is not None:
            place += f", column {quoted(column) if isinstance(column, str) else column}"
        super().__init__(f"{place}: {problem}")


def printable(text: str) -> str:
    """Text from a file must not steer the terminal."""
    return "".join(c if c.isprintable() or c == "\xa0" else repr(c)[1:-1] for c in text)


def quoted(text: str) -> str:
    return f'"{printable(text if len(text) <= 60 else text[:57] + "...")}"'


def folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def listed(items: Sequence[object], most: int = _MOST_LISTED) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def lines_phrase(lines: list[int]) -> str:
    return f"line{'s' * (len(lines) > 1)} {line_ranges(lines)}"


def line_ranges(lines: list[int]) -> str:
    """1, 2, 3, 7 as "1-3,7", which is how --skip-lines takes them. Many are cut short."""
    runs: list[list[int]] = []
    for line in lines:
        if runs and line == runs[-1][1] + 1:
            runs[-1][1] = line
        else:
            runs.append([line, line])
    shown = ",".join(str(a) if a == b else f"{a}-{b}" for a, b in runs[:_MOST_LISTED])
    rest = sum(b - a + 1 for a, b in runs[_MOST_LISTED:])
    return shown + f" and {rest:,} more" * bool(rest)
