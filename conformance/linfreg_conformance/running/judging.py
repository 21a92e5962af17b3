"""Running one case: each solver on it, and each check on what comes out."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from linfreg_conformance.checks.answers import ANSWER_CHECKS, Answer
from linfreg_conformance.checks.complex_fits import COMPLEX_CHECKS, cone_optimum
from linfreg_conformance.checks.invariants import ALGORITHMS, RUN_INVARIANTS, STEP_INVARIANTS
from linfreg_conformance.checks.lockstep import RUN_COMPARISONS, STEP_COMPARISONS, Replay
from linfreg_conformance.checks.margins import Check, holds
from linfreg_conformance.checks.observation import Run, Seen
from linfreg_conformance.checks.schedule import SCHEDULE_INVARIANTS
from linfreg_conformance.optimum.geometry import Geometry
from linfreg_conformance.optimum.lp import LPFailureError, Optimum, lp_optimum
from linfreg_conformance.output import traces
from linfreg_conformance.output.report import Report
from linfreg_conformance.problems.cases import ANSWERS, Case
from linfreg_conformance.problems.instances import Instance
from linfreg_conformance.problems.recipes import PRACTICAL, RECIPES
from linfreg_reference import FitWarning, Parameters, Step

from .subjects import FAST, REFERENCE, Solver

LP_WORKS = Check("the LP brackets its own optimum", "The run itself", holds)
SOLVER_WORKS = Check("the solver runs to its end", "The run itself", holds)

ALL_CHECKS = [
    *(LP_WORKS, SOLVER_WORKS, *ANSWER_CHECKS, *COMPLEX_CHECKS, *STEP_COMPARISONS, *RUN_COMPARISONS),
    *(*STEP_INVARIANTS, *RUN_INVARIANTS, *SCHEDULE_INVARIANTS),
]
FULL_RUNS = {
    method: f"Φ and Ψ bounds on a fast {method} run with stale r̄, width steps and both resets"
    for method in FAST.methods
}

WIDTH_STEPS = {method: f"Φ and Ψ bounds on a width step of {method}" for method in ALGORITHMS}
OWN_PARAMETERS = {m: f"Φ and Ψ bounds on {m} under the paper's own parameters" for m in ALGORITHMS}
STACKED_RUN = "a stacked run with width steps, both resets and every sketch"
COVERAGE = [*FULL_RUNS.values(), *WIDTH_STEPS.values(), *OWN_PARAMETERS.values(), STACKED_RUN]

_FOLLOWED_STEPS = 60  # of a practical run


class _Judge:
    """Files the outcomes of one solver on one case."""

    def __init__(self, report: Report, case: Case, label: str) -> None:
        self.report, self.case, self.label = report, str(case), label

    def apply(self, checks: Iterable[Check], observation: Any, step: int | None = None) -> None:
        for check in checks:
            self.report.add(check, check.judge(observation), self.case, self.label, step)

    def attempt(self, work: Callable[[], None]) -> None:
        why = ""
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore", FitWarning)  # the checks say what falls short
                work()
        except Exception as error:
            why = f"{type(error).__name__}: {error}"
        self.report.add(SOLVER_WORKS, holds(not why), self.case, self.label, why=why)


def judge_case(case: Case, solvers: Sequence[Solver]) -> Report:
    report, instance = Report(), case.instance
    report.coverage["instances"] += 1
    try:
        optimum = (cone_optimum if np.iscomplexobj(instance.C) else lp_optimum)(instance)
    except LPFailureError as error:
        report.add(LP_WORKS, holds(False), str(case), "CVXPY", why=str(error))
        return report
    known = instance.planted
    agrees = known is None or optimum.lower <= known <= optimum.upper
    report.add(LP_WORKS, holds(agrees), str(case), "CVXPY", why=f"{optimum} misses {known}")
    for solver in solvers:
        for method in solver.methods:
            judge = _Judge(report, case, f"{solver.name} {method}")
            if case.recipe == ANSWERS:
                if solver.solve and set(instance.extras) <= set(solver.keywords):
                    _judge_answer(judge, case, instance, optimum, solver, method)
            elif method == case.method and optimum.lower > 0 and not instance.extras:
                _judge_steps(judge, case, instance, optimum, solver)
    return report


def _judge_answer(
    judge: _Judge, case: Case, instance: Instance, optimum: Optimum, solver: Solver, method: str
) -> None:
    def work() -> None:
        assert solver.solve is not None
        C, d = instance.C.copy(), instance.d.copy()
        fit = solver.solve(C, d, method=method, rtol=solver.rtol, seed=case.seed, **instance.extras)
        judge.apply(
            COMPLEX_CHECKS if np.iscomplexobj(C) else ANSWER_CHECKS,
            Answer(instance, optimum, fit, solver.rtol),
        )

    judge.report.coverage["answers"] += 1
    judge.attempt(work)


def _parameters(case: Case, geometry: Geometry, optimum: Optimum) -> Parameters:
    if case.recipe == PRACTICAL:
        p = Parameters.practical(case.method, (len(geometry.d), geometry.C.shape[1]))
    else:
        u = geometry.residual(np.ones(len(geometry.d))) / optimum.upper
        p = RECIPES[case.recipe](case.method, u, case.seed)
    return p.replace(lazy=case.lazy, levels=case.levels)


def _judge_steps(
    judge: _Judge, case: Case, instance: Instance, optimum: Optimum, solver: Solver
) -> None:
    whole_solve = case.recipe == PRACTICAL
    entry = solver.solve if whole_solve else solver.run
    if entry is None or (whole_solve and "on_step" not in solver.keywords):
        return
    geometry, report = Geometry(instance.C, instance.d), judge.report
    run = Run(case.method, _parameters(case, geometry, optimum), geometry, optimum)
    replay = None if solver == REFERENCE else Replay(run, case.seed)
    bounds = [f"Alg {ALGORITHMS[case.method]}: change of {potential}" for potential in "ΦΨ"]

    def held() -> list[int]:
        return [report.tallies[name].held if name in report.tallies else 0 for name in bounds]

    def on_step(step: Step) -> None:
        seen = Seen(run, step)
        report.coverage.update(["steps", f"{step.kind} steps", *step.events])
        before = held()
        judge.apply(STEP_INVARIANTS, seen, seen.number)
        if not seen.is_primal and held() == [count + 1 for count in before]:
            report.coverage[WIDTH_STEPS[case.method]] += 1
        if replay is not None:
            judge.apply(STEP_COMPARISONS, replay.pair(seen), seen.number)

    def work() -> None:
        C, d, before = instance.C.copy(), instance.d.copy(), held()
        options = {"method": case.method, "params": run.p, "seed": case.seed, "on_step": on_step}
        if whole_solve:
            entry(C, d, max_iter=_FOLLOWED_STEPS, **options)
        else:
            run.x = entry(C, d, opt=optimum.upper, **options)
            if not run.seen:
                raise RuntimeError("run reported no step to on_step")
        if not run.seen:
            return
        judge.apply([*RUN_INVARIANTS, *SCHEDULE_INVARIANTS], run)
        if replay is not None:
            judge.apply(RUN_COMPARISONS, replay)
            if case.recipe in ("lemma", PRACTICAL):
                key = f"{case.recipe} {judge.label}"
                report.traces[key] = traces.trace(run, f"{judge.label}: {case}")
        on_every_step = held() == [count + len(run.seen) for count in before]
        if on_every_step and case.recipe == "theorem":
            report.coverage[OWN_PARAMETERS[case.method]] += 1
        if solver == FAST and case.recipe == "stacked" and all(traces.features(run).values()):
            report.coverage[STACKED_RUN] += 1
        if solver == FAST and on_every_step and all(traces.features(run).values()):
            report.coverage[FULL_RUNS[case.method]] += 1

    judge.attempt(work)
