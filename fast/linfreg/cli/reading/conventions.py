"""Decimal point or decimal comma: told from the whole file, and never guessed."""

import numpy as np

from linfreg_reference.contract.arrays import Indices, Mask

from .cells import Column, number_pattern
from .options import FileError, ReadOptions, quoted


def choose_decimal(
    name: str,
    columns: list[Column],
    lines: Indices,
    delimiter: str,
    options: ReadOptions,
    notes: list[str],
) -> str:
    def first_of(masks: list[Mask]) -> tuple[str, int, str]:
        row, j = min((int(mask.argmax()), j) for j, mask in enumerate(masks) if mask.any())
        return quoted(columns[j].cells()[row]), int(lines[row]), columns[j].name

    allowed = options.decimal or {".": ",", ",": "."}.get(options.thousands or "", ".,")
    misfits = {
        decimal: [
            column.numbers & ~column.where(number_pattern(decimal, options.thousands).fullmatch)
            for column in columns
        ]
        for decimal in allowed
    }
    counts = {decimal: sum(map(np.count_nonzero, misfits[decimal])) for decimal in allowed}
    best = min(allowed, key=lambda decimal: counts[decimal])
    if counts[best]:
        cell, line, column = first_of(misfits[best])
        mark = "point" if best == "." else "comma"
        advice = "Mend it, or see --decimal and --thousands."
        problem = f"{cell} is not a number with a decimal {mark}. {advice}"
        raise FileError(name, problem, line, column)
    if len(allowed) == 1 or any(counts.values()):
        return best

    # Every mark in the file is followed by three digits, so it could be either.
    commas = [column.numbers & column.where(lambda cell: "," in cell) for column in columns]
    points = [column.numbers & column.where(lambda cell: "." in cell) for column in columns]
    has_commas, has_points = (any(mask.any() for mask in masks) for masks in (commas, points))
    if not has_commas and (not has_points or delimiter == ","):
        return "."
    cell, line, column = first_of(commas if has_commas else points)
    mixed = any(p.any() and (c.numbers & ~p).any() for c, p in zip(columns, points, strict=True))
    if has_commas or mixed or delimiter == ";":
        advice = 'Use --decimal "." or --decimal ",".'
        problem = f"{cell} could have a decimal mark or a thousands mark. {advice}"
        raise FileError(name, problem, line, column)
    notes.append(f'Numbers like {cell} were read with a decimal point. --decimal "," changes that.')
    return "."
