"""Remarks and legends below the table."""

import re
from functools import partial

from .cells import holds_a_figure, is_nearly_a_number, is_value, is_word
from .layout import Layout
from .options import lines_phrase, quoted
from .readings import Reading
from .splits import Record, filled

_ROW_COUNT = re.compile(r"\(?\d+ (rows?|records?|lines?)\b.*", re.I)  # as a database ends a table
_DEFINITION = re.compile(r"[^:=]{1,40}[:=] +[^\W\d]")  # as in "T: in kelvin"
_SENTENCE = re.compile(r"([^\W\d]\S* +){2}")


def _is_remark(cells: list[str], layout: Layout, by_blanks: bool) -> bool:
    """Whether a line is surely no row. A spoilt row must stay, so that it is pointed out."""
    value_cells = layout.value_cells(cells)
    if not any(cells[: layout.last_value_column + 1]) and any(map(is_word, cells)):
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
        return " " in cells[0] or layout.value_columns[0] == 0
    if not any(map(is_word, value_cells)):
        return False  # "north,,,broken" has a label, gaps and a note
    if by_blanks and is_word(cells[1]) and 2 * sum(map(is_word, cells)) > len(cells) + 1:
        return True  # "Measured on 3 May by Ann"
    if value_cells[1:] and all(map(is_value, value_cells[1:])):
        return False  # "oops,2.5" has only its first number spoilt
    is_setting = ":" in cells[0]
    if by_blanks and is_setting:
        return True  # "Gain: 10 dB"
    if any(is_value(cell) or holds_a_figure(cell) for cell in value_cells):
        return False  # "oops,2.5 kg"
    # "Operator:,Ann" is a remark, but "oops,oops" fills each column as a row does.
    return by_blanks or is_setting or not all(value_cells)


def _is_legend(cells: list[str], layout: Layout, by_blanks: bool, is_apart: bool) -> bool:
    """The test is wider for lines that a blank line parts from the table."""
    figures = [is_value(c) or is_nearly_a_number(c) for c in layout.value_cells(cells)]
    start = " ".join(cells) if by_blanks else next(filter(None, cells))
    if not any(figures):
        return any(map(is_word, cells)) if is_apart else bool(_DEFINITION.match(start))
    is_prose = bool(_DEFINITION.match(start) or _SENTENCE.match(start))
    return is_apart and is_prose and 2 * sum(figures) <= len(figures)


def without_remarks(last: list[Record], reading: Reading, notes: list[str]) -> list[Record]:
    """The last records, less those at the end that are words and not rows.

    Going up from the end, a certain remark is dropped if all below it were. A doubtful one is
    dropped only if a blank line stands above its block.
    """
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
        notes.append(footer_note(first_words, [line for line, _ in last[end:]]))
    return last[:end]


def footer_note(label: str, lines: list[int]) -> str:
    return f"Read as a footer ({quoted(label)}), and left out: {lines_phrase(lines)}."
