"""What `linfreg fit` writes for `--residuals` and `--plot`."""

from argparse import Namespace

import numpy as np

from linfreg_reference.contract.arrays import Indices

from .models.model import Model
from .plot import save_plot
from .reading.sheet import Table
from .writing import replacing, write_csv


def write_residuals(
    args: Namespace, model: Model, table: Table, deciding: Indices, left_out: Indices
) -> None:
    roles, lines = model.roles, table.line(np.arange(len(table.values)))
    target, known, fitted = roles.target.text, roles.target(table), model.predict(args.file, table)
    weighted = np.nan_to_num(model.weighted(table, known - fitted))
    kind = "relative" if roles.relative else "weighted" * (roles.weights is not None)
    if args.residuals:
        columns = [("line", lines), *((n, model.shown(n, table[n])) for n in roles.inputs)]
        columns += [(target, known), ("fitted", fitted), ("residual", known - fitted)]
        columns += [(f"{kind}_residual", weighted)] * bool(kind)
        columns.append(("deciding", np.isin(lines, lines[deciding]).astype(int)))
        if args.outliers:
            columns.append(("left_out", np.isin(lines, lines[left_out]).astype(int)))
        with replacing(args.residuals) as stream:
            write_csv(stream, columns)
    if args.plot:
        first, *others = roles.inputs
        clock = model.conventions.clocks.get(first)
        across = f"{first}, in {clock}" if clock else first, table[first]
        label = f"{kind} residual of {target}".lstrip()
        across = (f"fitted {target}", fitted) if others else across
        save_plot(
            args.plot, across, (label, weighted), model.error, deciding, lines[deciding], left_out
        )
