"""`linfreg-conformance compare`: methods side by side on one problem."""

import sys
import time
import warnings
from argparse import Namespace

import numpy as np

from linfreg.cli.models.roles import choose_roles
from linfreg.cli.reading.opening import open_sheet
from linfreg.cli.reading.options import ReadOptions
from linfreg_conformance.checks.answers import ANSWER_CHECKS, Answer
from linfreg_conformance.checks.margins import Margin
from linfreg_conformance.optimum.lp import LPFailureError, lp_optimum
from linfreg_conformance.problems.cases import parse_size
from linfreg_conformance.problems.instances import Instance, make_instance
from linfreg_conformance.running.subjects import BUILT_IN, REFERENCE
from linfreg_reference import FitWarning
from linfreg_reference.contract.options import require_choice

CHOICES = {
    f"reference:{method}" if solver is REFERENCE else method: (solver, method)
    for solver in BUILT_IN
    for method in solver.methods
}


def _instance(args: Namespace) -> Instance:
    if args.file is None:
        return make_instance(args.family, *parse_size(args.size), args.seed)
    sheet = open_sheet(args.file, ReadOptions())
    roles = choose_roles(sheet, args.target, args.columns)
    table = sheet.table(roles.names)
    for note in sheet.notes:
        print(f"note: {note}", file=sys.stderr)
    ones = [] if args.no_intercept else [np.ones(len(table.values))]
    C = np.column_stack([*ones, *(table[name] for name in roles.inputs)])
    return Instance(C.astype(float), roles.target(table))


def compare(args: Namespace) -> int:
    instance, code = _instance(args), 0
    able = [
        name
        for name, (solver, _) in CHOICES.items()
        if set(instance.extras) <= set(solver.keywords)
    ]
    names = args.methods.split(",") if args.methods else able
    for name in names:
        require_choice("Each method", name, CHOICES)
    print(f"C is {len(instance.d):,} x {instance.C.shape[1]:,}\n")
    print(f"{'method':22}{'error':>18}{'lower bound':>18}{'steps':>8}{'ms':>11}  status")
    start = time.perf_counter()
    try:
        optimum = lp_optimum(instance)
        _row("LP (CVXPY)", optimum.upper, optimum.lower, "", start, "")
    except LPFailureError as error:
        optimum, code = None, 1
        print(f"{'LP (CVXPY)':22}FAILED: {error}")
    for name in names:
        solver, method = CHOICES[name]
        assert solver.solve is not None
        rtol = solver.rtol if args.rtol is None else args.rtol
        options = {
            "rtol": rtol,
            "seed": args.seed,
            "time_limit": args.time_limit,
            **instance.extras,
        }
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # the status says it
            fit = solver.solve(instance.C, instance.d, method=method, **options)
        _row(name, fit.error, fit.lower_bound, fit.iterations, start, fit.status)
        if optimum is not None and fit.status == "optimal":
            for check in ANSWER_CHECKS:
                outcome = check.judge(Answer(instance, optimum, fit, rtol))
                if isinstance(outcome, Margin) and outcome.spare < 0:
                    code = 1
                    print(f"  FAILED: {check.name}")
    return code


def _row(name: str, error: float, bound: float, steps: object, start: float, status: str) -> None:
    ms = 1000 * (time.perf_counter() - start)
    print(
        f"{name:22}{error:18.11g}{bound:18.11g}{steps:>8}{ms:11,.1f}  {status}".rstrip(), flush=True
    )
