"""`linfreg predict`."""

import sys
from argparse import Namespace

import numpy as np

from .model import Model, load_model
from .reading.arrays import open_sheet
from .reading.options import FileError, ReadOptions, lines_phrase, quoted
from .reading.sheet import Table
from .writing import replacing, require_distinct, write_csv

_MOST_LINES = 20  # named in one warning


def predict_command(args: Namespace, options: ReadOptions) -> int:
    require_distinct([args.model, args.file], [args.output])
    model = load_model(args.model)
    sheet = open_sheet(args.file, options, model.inputs)
    for name in model.inputs:
        if name not in sheet.names:
            have = ", ".join(map(quoted, sheet.names[:30]))
            problem = f"the model needs a column {quoted(name)}, but the columns are {have}."
            raise FileError(sheet.name, problem)
    known = [n for n in (model.target, model.weights) if n in sheet.names and n not in model.inputs]
    table = sheet.table(model.inputs, list(filter(None, known)), fitting=False)
    if unused := [quoted(name) for name in sheet.names if name not in (*model.inputs, *known)]:
        sheet.notes.append(f"Columns that the model does not use: {', '.join(unused)}.")

    predicted, lines = model.predict(table), table.line(np.arange(len(table.values)))
    for line in lines[~np.isfinite(predicted)][:1]:
        raise FileError(sheet.name, "the prediction is too large for float64.", line)
    columns = [("line", lines), *((name, table[name]) for name in model.inputs)]
    columns.append((f"predicted_{model.target}", predicted))
    if model.target in known and not np.isnan(table[model.target]).all():
        residuals = table[model.target] - predicted
        columns += [(model.target, table[model.target]), ("residual", residuals)]
        weighted = model.weights is not None and model.weights in known
        sizes = np.abs(residuals * table[str(model.weights)] if weighted else residuals)
        worst = float(np.fmax.reduce(sizes))
        sheet.notes.append(f"The worst {'weighted ' * weighted}error on this file is {worst!r}.")
    sheet.notes.append(
        f"The fitted error, {model.error:.6g}, holds for the rows that were fitted. "
        "It is no bound for new readings."
    )
    if args.output:
        with replacing(args.output) as stream:
            write_csv(stream, columns)
    else:
        write_csv(sys.stdout, columns)
        sys.stdout.flush()
    for note in sheet.notes:
        print(f"note: {note}", file=sys.stderr)
    _warn_of_extrapolation(model, table)
    return 0


def _warn_of_extrapolation(model: Model, table: Table) -> None:
    for name, (low, high) in model.ranges.items():
        outside = np.flatnonzero((table[name] < low) | (table[name] > high))
        if outside.size:
            lines = lines_phrase(table.line(outside[:_MOST_LINES]).tolist())
            more = f" and {len(outside) - _MOST_LINES:,} more" if len(outside) > _MOST_LINES else ""
            print(
                f"warning: extrapolation. {quoted(name)} is outside the fitted range, "
                f"{low!r} to {high!r}, on {lines}{more}.",
                file=sys.stderr,
            )
