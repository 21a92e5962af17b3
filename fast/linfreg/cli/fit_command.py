"""`linfreg fit`."""

import json
import math
import sys
from argparse import Namespace
from typing import Any

import numpy as np

from linfreg.fitting.bases import ChebyshevBasis
from linfreg.problem.problem import Problem
from linfreg.problem.sources import ArraySource
from linfreg.solver import default_rtol, solve_by_paper, solve_checked, solve_quietly
from linfreg_reference.contract.arrays import Indices
from linfreg_reference.contract.options import Limits, checked_rtol
from linfreg_reference.contract.result import Fit, Status
from linfreg_reference.contract.statuses import falls_short

from .design import Roles, build_problem, choose_roles, least_squares_error
from .model import Model
from .plot import plot_format, save_plot
from .progress import progress_line
from .reading.arrays import open_sheet
from .reading.options import ReadOptions
from .reading.sheet import Table
from .summary import summary
from .writing import replacing, require_distinct, write_csv

_BLOCK = 2**14  # rows


def fit_command(args: Namespace, options: ReadOptions) -> int:
    rtol = checked_rtol(args.rtol, default_rtol(args.method))
    if args.degree is not None and args.no_intercept:
        raise ValueError("--degree always fits a constant term, so it excludes --no-intercept.")
    if args.plot:
        plot_format(args.plot)
    require_distinct([args.file], [args.save, args.residuals, args.plot])

    sheet = open_sheet(args.file, options)
    roles = choose_roles(sheet, args.target, args.columns, args.weights)
    table = sheet.table(roles.names)
    for note in sheet.notes:
        print(f"note: {note}", file=sys.stderr)
    problem, basis = build_problem(sheet.name, table, roles, not args.no_intercept, args.degree)
    with progress_line() as callback:
        limits = Limits(args.max_iter, args.time_limit, callback)
        fit = _solved(problem, rtol, limits, args)

    model = _model(fit, table, roles, basis, not args.no_intercept)
    fields = model.fields() | _findings(fit, table)
    fields |= {"least_squares_error": least_squares_error(problem), "notes": sheet.notes}
    saved = json.dumps(fields, indent=2, allow_nan=False)
    # The result is printed first, so that a failed write does not lose it.
    print(saved if args.json else summary(fields, not args.no_intercept), flush=True)
    if args.json and falls_short(fit):
        print(f"warning: {fit.message}", file=sys.stderr)
    if args.save:
        with replacing(args.save) as stream:
            print(saved, file=stream)
    if args.residuals or args.plot:
        _write_residuals(args, model, table, fit)
    return 0 if fit.status in (Status.OPTIMAL, Status.PRECISION_LIMIT) else 1


def _solved(problem: Problem, rtol: float, limits: Limits, args: Namespace) -> Fit:
    if args.method != "auto":
        return solve_by_paper(problem, args.method, rtol, limits, args.seed)
    if isinstance(source := problem.source, ArraySource):
        return solve_quietly(source.C, source.d, source.weights, rtol, limits)
    return solve_checked(problem, rtol, limits)


def _model(
    fit: Fit, table: Table, roles: Roles, basis: ChebyshevBasis | None, intercept: bool
) -> Model:
    assert fit.x is not None
    x = fit.x.tolist()
    names = roles.inputs if basis is None else [f"T{j + 1}" for j in range(basis.degree)]
    coefficients = dict(zip(names, x[intercept:], strict=True))
    # By blocks, so that a mapped file is read once and not once a column.
    blocks = (table.values[start : start + _BLOCK] for start in range(0, len(table.values), _BLOCK))
    ends = np.array([(block.min(axis=0), block.max(axis=0)) for block in blocks], dtype=float)
    low, high = ends[:, 0].min(axis=0).tolist(), ends[:, 1].max(axis=0).tolist()
    ranges = {name: (low[table.places[name]], high[table.places[name]]) for name in roles.inputs}
    constant = x[0] if intercept else 0.0
    return Model(roles.target, coefficients, constant, ranges, basis, roles.weights, fit.error)


def _deciding(fit: Fit) -> Indices:
    """A run that does not end on a vertex spreads its proof over all rows. The heaviest count."""
    heaviest = np.argsort(-np.abs(fit.certificate.multipliers))[: fit.rank + 1]
    return np.sort(fit.support[heaviest])


def _findings(fit: Fit, table: Table) -> dict[str, Any]:
    deciding = _deciding(fit)
    return {
        "lower_bound": fit.lower_bound,
        "gap": fit.gap if math.isfinite(fit.gap) else None,
        "status": str(fit.status),
        "message": fit.message,
        "method": fit.method,
        "rank": fit.rank,
        "rows": len(table.values),
        "deciding_rows": table.row(deciding).tolist(),
        "deciding_lines": table.line(deciding).tolist(),
        "iterations": fit.iterations,
        "counts": dict(fit.counts),
    }


def _write_residuals(args: Namespace, model: Model, table: Table, fit: Fit) -> None:
    fitted, lines = model.predict(table), table.line(np.arange(len(table.values)))
    residuals = table[model.target] - fitted
    weighted = residuals if model.weights is None else residuals * table[model.weights]
    deciding = _deciding(fit)
    if args.residuals:
        columns = [
            ("line", lines),
            *((name, table[name]) for name in (*model.inputs, model.target)),
        ]
        columns += [("fitted", fitted), ("residual", residuals)]
        if model.weights is not None:
            columns.append(("weighted_residual", weighted))
        with replacing(args.residuals) as stream:
            write_csv(stream, [*columns, ("deciding", np.isin(lines, lines[deciding]).astype(int))])
    if args.plot:
        first = model.inputs[0]
        across = (
            (first, table[first]) if len(model.inputs) == 1 else (f"fitted {model.target}", fitted)
        )
        label = f"{'weighted ' if model.weights else ''}residual of {model.target}"
        save_plot(args.plot, across, (label, weighted), fit.error, deciding, lines[deciding])
