"""The `linfreg-conformance` command."""

import json
import os
import shlex
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence

from linfreg.cli.writing import replacing
from linfreg_conformance.output.page import page
from linfreg_conformance.output.report import Report
from linfreg_conformance.problems.cases import SWEEP_INSTANCES, parse_case, quick_suite, sweep_suite
from linfreg_conformance.problems.instances import FAMILIES
from linfreg_conformance.running.subjects import BUILT_IN, load_solver
from linfreg_conformance.running.suite import QUICK_EXAMPLES, requirements, run_suite
from linfreg_reference.contract.options import checked_count

from .compare import CHOICES, compare


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="linfreg-conformance",
        description="Hold the solvers against each other, the LP optimum and the paper's lemmas.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--sweep", type=int, nargs="?", const=SWEEP_INSTANCES, metavar="N", help="a long suite")
    add("--case", metavar="NAME", help="one case, as a failure names it")
    add("--seed", type=int, default=0, help="draw other instances")
    add("--solver", metavar="MODULE:NAME", help="judge your own Solver")
    add("--jobs", type=int, default=min(os.cpu_count() or 1, 8), help="processes")
    add("--json", metavar="FILE", help="write the report as JSON")
    add("--html", metavar="FILE", help="write the report as a page with plots")
    commands = parser.add_subparsers(dest="command")
    add = commands.add_parser("compare", help="methods side by side on one problem").add_argument
    add("file", nargs="?", help="a table, as for linfreg fit (default: a random problem)")
    add("--family", choices=[name for name in FAMILIES if name != "complex"], default="gaussian")
    add("--size", default="200x10", metavar="NxK")
    add("--seed", type=int, default=0)
    add("--methods", metavar="A,B", help=f"from {', '.join(CHOICES)} (default: all)")
    add("--rtol", type=float, help="the gap to prove (default: each method's own)")
    add("--time-limit", type=float, default=60.0, metavar="SECONDS", help="for each method")
    add("--target", metavar="COLUMN")
    add("--columns", metavar="A,B")
    add("--no-intercept", action="store_true")
    return parser


def run_command(argv: Sequence[str] | None) -> int:
    args = _parser().parse_args(argv)
    try:
        checked_count("--seed", args.seed)
        return compare(args) if args.command == "compare" else _suite(args)
    except KeyboardInterrupt:
        return 130
    except OSError as error:
        message = f"{error.filename or 'output'}: {error.strerror}."
    except ValueError as error:
        message = str(error)
    print(f"linfreg-conformance: {message}", file=sys.stderr)
    return 2


def _suite(args: Namespace) -> int:
    solvers, jobs = list(BUILT_IN), checked_count("--jobs", args.jobs, least=1)
    if args.solver:
        solvers, jobs = [load_solver(args.solver)], 1  # it may not survive pickling
    if args.case:
        cases, examples, jobs = [parse_case(args.case)], 0, 1
    elif args.sweep is not None:
        cases = sweep_suite(checked_count("--sweep", args.sweep, least=1), args.seed)
        examples = args.sweep // 6
    else:
        cases, examples = quick_suite(args.seed), QUICK_EXAMPLES
    report = run_suite(cases, solvers, examples, args.seed, jobs, _progress(len(cases)))
    report.required = requirements(everything=not (args.case or args.solver))
    report.flags = f" --solver {shlex.quote(args.solver)}" if args.solver else ""
    print(report.table(), flush=True)
    if args.json:
        with replacing(args.json) as stream:
            print(json.dumps(report.as_json(), indent=2, ensure_ascii=False), file=stream)
    if args.html:
        with replacing(args.html) as stream:
            stream.write(page(report))
    return 0 if report.ok else 1


def _progress(total: int) -> Callable[[int, Report], None]:
    """One line that is redrawn on a terminal, and ten lines in a log."""

    def show(done: int, report: Report) -> None:
        on_terminal = sys.stderr.isatty()
        if total > 1 and (on_terminal or 10 * done // total > 10 * (done - 1) // total):
            line = f"{done:,} of {total:,} cases, {len(report.failed_checks)} checks failing"
            print(
                line,
                end="\r" if on_terminal and done < total else "\n",
                file=sys.stderr,
                flush=True,
            )

    return show
