"""What can stand against a layout. Each gives the error to stop with, or None."""

from collections import Counter

from .cells import is_missing, is_value, is_word, rejoins
from .layout import COMMENTED_NAMES, Layout
from .options import FileError, quoted
from .splits import Record, filled


def cut_numbers(file: str, layout: Layout, delimiter: str, body: list[Record]) -> FileError | None:
    rows = [cells for _, cells in body[:20]]
    if delimiter != "," or len(layout.names) >= layout.width or not all(map(rejoins, rows)):
        return None
    problem = (
        f"this line has {len(layout.names)} names, but the rows have {layout.width} cells. "
        "Name each column, and put numbers that hold a comma in quotes."
    )
    return FileError(file, problem, layout.names_line, len(layout.names) + 1)


def missed_names(
    file: str, layout: Layout, delimiter: str, above: list[Record], body: list[Record]
) -> FileError | None:
    count = sum(map(bool, above[-1].cells)) if above else 0
    words = len(" ".join(above[-1].cells).split()) if above and delimiter == " " else 0
    # With one word too few, the line may name all but the rows' numbers.
    if (count := words if words == layout.width - 1 else count) > 1:
        line = above[-1].line
        problem = (
            f"this line has {count} names, but the rows have {layout.width} cells. If it is a "
            f"title, use --skip-rows {line}. If numbers hold the delimiter, put them in quotes."
        )
        return FileError(file, problem, line, min(count, layout.width) + 1)
    line, cells = body[0]
    for j, cell in zip(layout.value_columns, layout.value_cells(cells), strict=True):
        if is_word(cell):
            problem = (
                f"{quoted(cell)} is not a number, but others on this line are. If the line "
                f"names the columns, use --header. If it is a title, use --skip-rows {line}."
            )
            return FileError(file, problem, line, j + 1)
    advice = "Use --header or --no-header."
    given = [cell for cell in cells if not is_missing(cell)]
    below = [filled(record.cells) for record in body[1:]]
    fractions = not any(cell.isdigit() for row in below for cell in row)
    if given == [str(j) for j in range(len(given))] and len(given) > (1 if fractions else 2):
        problem = f"this line counts from 0, as a data frame's names do. {advice}"
        return FileError(file, problem, line, 1)
    # As in "sample, 2023, 2024" over rows of fractions.
    integers = all(map(str.isdigit, layout.value_cells(cells))) and cells[0].isalpha()
    fractions = not any(cell.isdigit() for row in below for cell in layout.value_cells(row))
    if integers and fractions and len(below) > 2:
        return FileError(file, f"this line is unlike those below it. {advice}", line, 1)
    return None


def another_table(file: str, layout: Layout, above: list[Record]) -> FileError | None:
    """A title may state a number or two. It has no run of rows."""
    rows = [r for r in above if r.line != layout.names_line and sum(map(is_value, r.cells)) > 1]
    bare = sum(is_value(cells[0]) or not cells[0] for _, cells in rows)
    alike = max(Counter(len(cells) for _, cells in rows).values(), default=0)
    if not rows or (layout.naming > COMMENTED_NAMES and bare < 2 and alike < 4):
        return None
    skipped = (layout.names_line or layout.first_line) - 1
    problem = (
        f"these numbers stand above the table. Leave them out with --skip-rows {skipped}, "
        "or the table with --skip-lines."
    )
    return FileError(file, problem, rows[0].line, 1)
