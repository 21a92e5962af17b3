"""What can stand against a layout. Each gives the error to stop with, or None."""

from collections import Counter

from .cells import is_missing, is_value, is_word, rejoins
from .layout import COMMENTED_NAMES, Layout
from .options import FileError, quoted
from .splits import Record, filled


def cut_numbers(name: str, found: Layout, mark: str, body: list[Record]) -> FileError | None:
    rows = [cells for _, cells in body[:20]]
    if mark != "," or len(found.names) >= found.width or not all(map(rejoins, rows)):
        return None
    problem = (
        f"this line has {len(found.names)} names, but the rows have {found.width} cells. "
        "Name each column, and put numbers that hold a comma in quotes."
    )
    return FileError(name, problem, found.names_line, len(found.names) + 1)


def missed_names(
    name: str, found: Layout, mark: str, above: list[Record], body: list[Record]
) -> FileError | None:
    count = sum(map(bool, above[-1].cells)) if above else 0
    words = len(" ".join(above[-1].cells).split()) if above and mark == " " else 0
    # With one word too few, the line may name all but the rows' numbers.
    if (count := words if words == found.width - 1 else count) > 1:
        line = above[-1].line
        problem = (
            f"this line has {count} names, but the rows have {found.width} cells. If it is a "
            f"title, use --skip-rows {line}. If numbers hold the delimiter, put them in quotes."
        )
        return FileError(name, problem, line, min(count, found.width) + 1)
    line, cells = body[0]
    for j, cell in zip(found.values, found.at_values(cells), strict=True):
        if is_word(cell):
            problem = (
                f"{quoted(cell)} is not a number, but others on this line are. If the line "
                f"names the columns, use --header. If it is a title, use --skip-rows {line}."
            )
            return FileError(name, problem, line, j + 1)
    advice = "Use --header or --no-header."
    given = [cell for cell in cells if not is_missing(cell)]
    below = [filled(record.cells) for record in body[1:]]
    fractions = not any(cell.isdigit() for row in below for cell in row)
    if given == [str(j) for j in range(len(given))] and len(given) > 2 - fractions:
        problem = f"this line counts from 0, as a data frame's names do. {advice}"
        return FileError(name, problem, line, 1)
    # As in "sample, 2023, 2024" over rows of fractions.
    whole = all(map(str.isdigit, found.at_values(cells))) and cells[0].isalpha()
    fractions = not any(cell.isdigit() for row in below for cell in found.at_values(row))
    if whole and fractions and len(below) > 2:
        return FileError(name, f"this line is unlike those below it. {advice}", line, 1)
    return None


def another_table(name: str, found: Layout, above: list[Record]) -> FileError | None:
    """A title may state a number or two. It has no run of rows."""
    rows = [r for r in above if r.line != found.names_line and sum(map(is_value, r.cells)) > 1]
    bare = sum(is_value(cells[0]) or not cells[0] for _, cells in rows)
    alike = max(Counter(len(cells) for _, cells in rows).values(), default=0)
    if not rows or (found.naming > COMMENTED_NAMES and bare < 2 and alike < 4):
        return None
    skipped = (found.names_line or found.first_line) - 1
    problem = (
        f"these numbers stand above the table. Leave them out with --skip-rows {skipped}, "
        "or the table with --skip-lines."
    )
    return FileError(name, problem, rows[0].line, 1)
