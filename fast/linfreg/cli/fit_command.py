"""`linfreg fit`."""

import json
import math
import sys
from argparse import Namespace
from typing import Any

import numpy as np

from linfreg.problem.problem import Problem
from linfreg.problem.sources import ArraySource
from linfreg.solver import default_rtol, solve_by_paper, solve_checked, solve_quietly
from linfreg_reference.contract.arrays import Indices
from linfreg_reference.contract.options import Limits, checked_rtol
from linfreg_reference.contract.result import Fit, Status
from linfreg_reference.contract.statuses import falls_short

from .models.code import model_code
from .models.culprit import culprit
from .models.design import TableSource, build_problem, least_squares_error
from .models.model import Model
from .models.roles import Roles, choose_roles
from .models.terms import Polynomial
from .plot import plot_format, save_plot
from .progress import progress_line
from .reading.opening import open_sheet
from .reading.options import ReadOptions
from .reading.sheet import Table
from .summary import summary
from .writing import replacing, require_distinct, write_csv

_BLOCK = 2**14  # rows


def fit_command(args: Namespace, options: ReadOptions) -> int:
    rtol = checked_rtol(args.rtol, default_rtol(args.method))
    if args.degree is not None and args.no_intercept:
        raise ValueError("--degree always fits a constant term, so it excludes --no-intercept.")
    for one, other in (("terms", "columns"), ("code", "json")):
        if getattr(args, one) and getattr(args, other):
            raise ValueError(f"Give --{one} or --{other}, and not both.")
    if args.plot:
        plot_format(args.plot)
    require_distinct([args.file], [args.save, args.residuals, args.plot])

    named = [args.target or "", args.weights or "", *(args.columns or "").split(",")]
    sheet = open_sheet(args.file, options, [n.strip() for n in named if n and not n.isdigit()])
    roles = choose_roles(sheet, args.target, args.columns, args.terms, args.weights, args.relative)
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
    fields["culprit"], limits.callback = None, None
    if args.method == "auto" and not falls_short(fit) and (found := culprit(problem, fit, limits)):
        row, line = (int(place(np.array(found[0]))) for place in (table.row, table.line))
        fields["culprit"] = {"row": row, "line": line, "error_without": found[1]}
    saved = json.dumps(fields, indent=2, allow_nan=False)
    # The result is printed first, so that a failed write does not lose it.
    shown = saved if args.json else args.code and model_code(model, args.code)
    print(shown or summary(fields, not args.no_intercept), flush=True)
    if shown and falls_short(fit):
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
    if isinstance(source := problem.source, ArraySource) and not isinstance(source, TableSource):
        return solve_quietly(source.C, source.d, source.weights, rtol, limits)
    return solve_checked(problem, rtol, limits)


def _model(
    fit: Fit, table: Table, roles: Roles, basis: Polynomial | None, intercept: bool
) -> Model:
    assert fit.x is not None
    x = fit.x.tolist()
    names = basis.names(roles.terms) if basis else [term.text for term in roles.terms]
    coefficients = dict(zip(names, x[intercept:], strict=True))
    # By blocks, so that a mapped file is read once and not once a column.
    blocks = (table.values[start : start + _BLOCK] for start in range(0, len(table.values), _BLOCK))
    ends = np.array([(block.min(axis=0), block.max(axis=0)) for block in blocks], dtype=float)
    low, high = ends[:, 0].min(axis=0).tolist(), ends[:, 1].max(axis=0).tolist()
    ranges = {name: (low[table.places[name]], high[table.places[name]]) for name in roles.inputs}
    constant = x[0] if intercept else 0.0
    return Model(roles, basis, coefficients, constant, ranges, table.conventions, fit.error)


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
    roles, lines, deciding = model.roles, table.line(np.arange(len(table.values))), _deciding(fit)
    target, known, fitted = roles.target.text, roles.target(table), model.predict(args.file, table)
    weighted = np.nan_to_num(model.weighted(table, known - fitted))
    kind = "relative" if roles.relative else "weighted" * (roles.weights is not None)
    if args.residuals:
        columns = [("line", lines), *((n, model.shown(n, table[n])) for n in roles.inputs)]
        columns += [(target, known), ("fitted", fitted), ("residual", known - fitted)]
        columns += [(f"{kind}_residual", weighted)] * bool(kind)
        with replacing(args.residuals) as stream:
            write_csv(stream, [*columns, ("deciding", np.isin(lines, lines[deciding]).astype(int))])
    if args.plot:
        first, *others = roles.inputs
        clock = model.conventions.clocks.get(first)
        across = f"{first}, in {clock}" if clock else first, table[first]
        label = f"{kind} residual of {target}".lstrip()
        across = (f"fitted {target}", fitted) if others else across
        save_plot(args.plot, across, (label, weighted), fit.error, deciding, lines[deciding])
