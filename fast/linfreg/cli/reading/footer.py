"""What stands below the numbers. One bad row decides a minimax fit, so none may slip in.

A label such as "Mean" raises a doubt, and never drops a row by itself. The row must also be no
row of numbers, or its numbers must be that statistic of those above.
"""

import re
from functools import partial

import numpy as np

from linfreg_reference.contract.arrays import Indices, Mask, Matrix, Vector

from .cells import Column, holds_a_figure, is_nearly_a_number, is_value, is_word
from .layout import Layout
from .options import FileError, lines_phrase, quoted
from .readings import Reading
from .splits import Record, filled

_MOST_SUMMARIES = 30  # rows with labels such as "Mean" that are looked for at the end
_SAMPLED_LABELS = 30  # the last labels of the rows, which are compared with each other

_TOTAL_WORDS = (
    r"((grand|sub|column|overall)[ -]?)?(totals?|sums?|means?|averages?|avg|[Σ∑]|(gesamt)?summe"
    r"|gesamt|mittel(wert)?|durchschnitt|moyenne|somme|promedio|suma|soma|totale|totaal|gemiddelde)"
)
_STATISTIC_WORDS = (
    r"min(imum)?|max(imum)?|median|count|range|s\.?[de]m?|var(iance)?|rms|rsd|cv|slope|intercept"
    r"|st(an)?d(ard)?[. _]*(dev(iation)?|err(or)?|abw(eichung)?)?|uncertainty|r[2²]|[257][05]%"
)
_ENDING = r"( ?[:.=]| \(.*\)| value)?"
_TOTAL = re.compile(_TOTAL_WORDS + _ENDING, re.I)
_LABEL = re.compile(f"({_TOTAL_WORDS}|{_STATISTIC_WORDS}){_ENDING}", re.I)
_ROW_COUNT = re.compile(r"\(?\d+ (rows?|records?|lines?)\b.*", re.I)  # as a database ends a table
_DEFINITION = re.compile(r"[^:=]{1,40}[:=] +[^\W\d]")  # as in "T: in kelvin"
_SENTENCE = re.compile(r"([^\W\d]\S* +){2}")
_LAST_ROWS = 6  # that are held against the statistics of those above
_FEWEST_ROWS = 4  # among fewer, a row is a statistic of the others by chance


def _is_remark(cells: list[str], layout: Layout, by_blanks: bool) -> bool:
    """Whether a line is surely no row. A spoilt row must stay, so that it is pointed out."""
    at_values = layout.at_values(cells)
    if not any(cells[: layout.values[-1] + 1]) and any(map(is_word, cells)):
        return True  # ",,,in kelvin": a legend beside the table, and longer than it
    cells = list(filter(None, cells))
    if len(cells) == 1 and _ROW_COUNT.fullmatch(cells[0]):
        return True  # "(12 rows)"
    if not is_word(cells[0]) or holds_a_figure(cells[0]):
        return False  # "3,oops" and "3 kg,oops" begin as rows do
    words = " ".join(cells).split()
    if 2 * sum(map(is_value, words)) > len(words):
        return False  # "oops,1.5,2.5" is mostly numbers
    if len(cells) == 1:
        # "End of data" is a remark. So is "END", unless it could be the label of a row.
        return " " in cells[0] or layout.values[0] == 0
    if not any(map(is_word, at_values)):
        return False  # "north,,,broken" has a label, gaps and a note
    if by_blanks and is_word(cells[1]) and 2 * sum(map(is_word, cells)) > len(cells) + 1:
        return True  # "Measured on 3 May by Ann"
    if at_values[1:] and all(map(is_value, at_values[1:])):
        return False  # "oops,2.5" has only its first number spoilt
    is_setting = ":" in cells[0]
    if by_blanks and is_setting:
        return True  # "Gain: 10 dB"
    if any(is_value(cell) or holds_a_figure(cell) for cell in at_values):
        return False  # "oops,2.5 kg"
    # "Operator:,Ann" is a remark, but "oops,oops" fills each column as a row does.
    return by_blanks or is_setting or not all(at_values)


def _is_legend(cells: list[str], layout: Layout, by_blanks: bool, is_apart: bool) -> bool:
    """The test is wider for lines that a blank line parts from the table."""
    figures = [is_value(c) or is_nearly_a_number(c) for c in layout.at_values(cells)]
    start = " ".join(cells) if by_blanks else next(filter(None, cells))
    if not any(figures):
        return any(map(is_word, cells)) if is_apart else bool(_DEFINITION.match(start))
    is_prose = bool(_DEFINITION.match(start) or _SENTENCE.match(start))
    return is_apart and is_prose and 2 * sum(figures) <= len(figures)


def without_remarks(last: list[Record], reading: Reading, notes: list[str]) -> list[Record]:
    """The last records, less those at the end that are words and not rows."""
    layout, by_blanks = reading.layout, reading.split.delimiter == " "
    end = len(last)
    for i in range(len(last) - 1, 0, -1):
        cells = filled(last[i].cells)
        is_legend = partial(_is_legend, cells, layout, by_blanks)
        is_certain = _is_remark(cells, layout, by_blanks) or is_legend(is_apart=False)
        if not is_certain and not is_legend(is_apart=True):
            break
        line_above, cells_above = last[i - 1]  # a cell in quotes may have many lines
        follows_blank = last[i].line > line_above + "".join(cells_above).count("\n") + 1
        if follows_blank or (is_certain and end == i + 1):
            end = i
    if last[end:]:
        first_words = next(filter(None, filled(last[end].cells)))
        notes.append(_left_out(first_words, [line for line, _ in last[end:]]))
    return last[:end]


def _left_out(label: str, lines: list[int]) -> str:
    return f"Read as a footer ({quoted(label)}), and left out: {lines_phrase(lines)}."


def _doubt(file: str, what: str, line: int, column: str) -> FileError:
    advice = f"Leave it out with --skip-lines {line}, or fit it with --no-footer."
    return FileError(file, f"{what}. {advice}", int(line), column)


def labelled_rows(columns: list[Column], count: int) -> dict[int, tuple[Column, str]]:
    """The rows at the end that each have a summary's label, from the last one up."""
    tails, labelled = [c.last_cells(_MOST_SUMMARIES) for c in columns], {}
    for back in range(1, min(count - 1, _MOST_SUMMARIES) + 1):
        for j, (column, tail) in enumerate(zip(columns, tails, strict=True)):
            # "Mean of 3" is a label in front of a row, and a note behind it.
            label = tail[-back] if j else re.split(" of | for ", tail[-back])[0]
            # A word that comes again is a category or a unit, such as "min".
            if _LABEL.fullmatch(label) and tail.count(tail[-back]) == 1:
                labelled[count - back] = column, tail[-back]
        if count - back not in labelled:
            break
    return labelled


def data_rows(
    file: str,
    columns: list[Column],
    values: Matrix,
    lines: Indices,
    notes: list[str],
    fitting: bool,
) -> int:
    """How many rows stand above the summaries. `lines` are those of all rows."""
    labelled = labelled_rows(columns, len(values))
    end = min(labelled, default=len(values))
    for row, (column, label) in sorted(labelled.items()):
        breaks_column = 2 * np.count_nonzero(~column.words[:end] & ~column.missing[:end]) > end
        if not breaks_column and not _statistics(values[:end], values[row], labelled=True):
            raise _doubt(file, f"{quoted(label)} may label a summary", lines[row], column.name)
    for column in columns:
        totals: Mask = column.where(_TOTAL.fullmatch)[:end]
        if totals.any():
            row = int(totals.argmax())
            what = f"{quoted(column.cell(row))} may label a summary"
            raise _doubt(file, what, lines[row], column.name)
    odd, complete = _odd_labels(columns[0], end), np.isnan(values).sum(axis=1) == 0
    for row in range(max(end - _LAST_ROWS, _FEWEST_ROWS), end if fitting else 0):
        is_apart = lines[row] > lines[row - 1] + 1 and lines[row - 1] - lines[0] == row - 1
        above = values[:row]
        if row in odd and (is_apart or _statistics(above[: odd[0]], values[row], labelled=True)):
            what = f"{quoted(columns[0].cell(row))} may label a summary"
            raise _doubt(file, what, lines[row], columns[0].name)
        # It may have been taken with the rows that have gaps, or without.
        for rows in (above, above[complete[: len(above)]]) if not complete.all() else (above,):
            is_likely = _statistics(rows[:, :2], values[row, :2], labelled=False)  # quick to tell
            if is_likely and (matches := _statistics(rows, values[row], labelled=False)):
                what = f"this row is the {matches[0]} of those above it"
                raise _doubt(file, what, lines[row], columns[0].name)
    if labelled:
        notes.append(_left_out(labelled[end][1], lines[end:].tolist()))
    return end


def _odd_labels(column: Column, end: int) -> range:
    """The last rows, if their labels are of another build than the one that all above share."""
    if not column.words[end - 1]:
        return range(0)
    tail = column.last_cells(len(column.words) - end + _SAMPLED_LABELS)
    tail = tail[: len(tail) - (len(column.words) - end)]
    builds = [re.sub(r"[A-Z]+", "A", re.sub(r"[a-z]+", "a", re.sub(r"\d+", "1", c))) for c in tail]
    alike = builds.count(builds[0])
    is_odd = alike >= _FEWEST_ROWS and builds[0] not in builds[alike:]
    return range(end - (len(builds) - alike) * is_odd, end)


def _statistics(above: Matrix, row: Vector, labelled: bool) -> list[str]:
    """Those that all the row's numbers are, as far as they were written out."""
    given = ~np.isnan(row) & ~np.isnan(above).all(axis=0)
    if np.count_nonzero(given) < 2 - labelled:
        return []
    above, row = above[:, given], row[given]
    with np.errstate(all="ignore"):
        count, total = np.count_nonzero(~np.isnan(above), axis=0), np.nansum(above, axis=0)
        squares = np.nansum((above - total / count) ** 2, axis=0)
        low, high, variance = np.fmin.reduce(above), np.fmax.reduce(above), squares / (count - 1)
        figures = [
            ("sum", total),
            ("mean", total / count),
            ("standard deviation", np.sqrt(variance)),
            ("standard deviation", np.sqrt(squares / count)),
            ("standard error", np.sqrt(variance / count)),
        ]
        if labelled:  # without a label, an ordinary row is often one of these
            others = low, high, high - low, count, variance, np.nanmedian(above, axis=0)
            figures += [("statistic", figure) for figure in others]
        elif not (high > low).all():
            return []
        rounding = np.array([_half_a_digit(value) for value in row.tolist()])
        matches = []
        for what, figure in figures:
            share = 0.05 if labelled or what == "sum" else 0.005
            near = np.minimum(rounding, share * (high - low)) + 1e-9 * np.abs(figure)
            if (np.abs(row - figure) <= near).all():
                matches.append(what)
    return matches


def _half_a_digit(value: float) -> float:
    """Of the last place that the value needs."""
    places = next((p for p in range(16) if round(value, p) == value), 16)
    return 0.5001 * 10.0**-places
