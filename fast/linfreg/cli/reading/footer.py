"""What stands below the numbers. One bad row decides a minimax fit, so none may slip in."""

import re
from collections import Counter

import numpy as np

from linfreg_reference.contract.arrays import Matrix

from .cells import is_text
from .options import FileError, lines_phrase, quoted
from .records import Record

LONGEST_FOOTER = 30

SUMMARY = re.compile(
    r"((grand|sub|column|overall)[ -]?)?(totals?|sums?|means?|averages?|avg|[Σ∑]|(gesamt)?summe"
    r"|gesamt|mittel(wert)?|durchschnitt|moyenne|somme|promedio|suma|soma|totale|totaal|gemiddelde)"
    r"( ?[:.=]| \(.*\)| value| of .*)?",
    re.IGNORECASE,
)
_STATISTIC = re.compile(
    r"(min(imum)?|max(imum)?|median|count|range|sd|s\.d|var(iance)?|rms"
    r"|st(an)?d(ard)?[. ]*(dev(iation)?)?)[:.]?",
    re.IGNORECASE,
)
_FEWEST_ROWS = 4  # among fewer, a row is the sum or the mean of the others by chance


def without_footer(name: str, last: list[Record], notes: list[str]) -> list[Record]:
    """The last records, less those at the end that are labelled as summaries or hold no number."""
    # A word that comes again is a category or a unit, such as "min", and labels no summary.
    uses = Counter(cell for record in last for cell in record.cells)

    def label_in(cells: list[str], pattern: re.Pattern[str]) -> int | None:
        return next((j for j, c in enumerate(cells) if uses[c] == 1 and pattern.fullmatch(c)), None)

    def may_be_footer(cells: list[str]) -> bool:
        labelled = any(label_in(cells, pattern) is not None for pattern in (SUMMARY, _STATISTIC))
        is_remark = len(cells) == 1 and " " in cells[0] and is_text(cells[0])
        is_remark = (
            is_remark and not cells[0][0].isdigit()
        )  # that is a row with the wrong delimiter
        return labelled or is_remark

    end = len(last)
    while end > 1 and may_be_footer(last[end - 1].cells):
        end -= 1
    footer = last[end:]
    if all(label_in(cells, SUMMARY) is None for _, cells in footer):
        for line, cells in footer:
            if (j := label_in(cells, _STATISTIC)) is not None:  # "Max" may be a name
                raise summary_error(name, f"{quoted(cells[j])} may label a summary", line, j + 1)
    if footer:
        lines = lines_phrase([record.line for record in footer])
        label = next(cell for cell in footer[0].cells if is_text(cell))
        notes.append(f"Read as a footer ({quoted(label)}), and left out: {lines}.")
    return last[:end]


def summary_error(name: str, what: str, line: int, column: str | int) -> FileError:
    advice = f"Leave it out with --skip-lines {line}, or fit it with --no-footer."
    return FileError(name, f"{what}. {advice}", line, column)


def find_unlabelled_summary(values: Matrix) -> tuple[int, str] | None:
    """One of the last rows that is the sum or the mean of those above, in every column."""
    for row in range(max(len(values) - 3, _FEWEST_ROWS), len(values)):
        above, last = values[:row], values[row]
        with np.errstate(all="ignore"):
            total, spread = np.nansum(above, axis=0), np.fmax.reduce(above) - np.fmin.reduce(above)
            count = np.count_nonzero(~np.isnan(above), axis=0)
            rounding = np.array([_half_a_digit(value) for value in last.tolist()])
            for what, figure, share in (("sum", total, 0.05), ("mean", total / count, 0.005)):
                near = np.minimum(rounding, share * spread) + 1e-9 * np.abs(figure)
                if (np.abs(last - figure) <= near).all() and spread.all():
                    return row, what
    return None


def _half_a_digit(value: float) -> float:
    """Of the last place that the value needs."""
    places = next((p for p in range(16) if round(value, p) == value), 16)
    return 0.5001 * 10.0**-places
