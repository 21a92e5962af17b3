"""Running one case: each solver on it, and each check on what comes out."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from linfreg_conformance.checks.answers import ANSWER_CHECKS, Answer
from linfreg_conformance.checks.complex_fits import COMPLEX_CHECKS, cone_optimum
from linfreg_conformance.checks.continua import CONTINUUM_CHECKS, designed_filter, fitted_function
from linfreg_conformance.checks.inequality import CERTIFICATE_CHECKS
from linfreg_conformance.checks.inverses import INVERSE_CHECKS
from linfreg_conformance.checks.margins import Check, holds
from linfreg_conformance.checks.near_rounding import ROUNDING_CHECKS
from linfreg_conformance.checks.parameters import PARAMETER_CHECKS
from linfreg_conformance.checks.parts import Trial
from linfreg_conformance.checks.safeguards import SAFEGUARD_CHECKS
from linfreg_conformance.checks.structures import STRUCTURE_CHECKS
from linfreg_conformance.optimum.lp import LPFailureError, Optimum, lp_optimum
from linfreg_conformance.output.report import Report
from linfreg_conformance.problems.cases import ANSWERS, CONTINUA, PARTS, Case
from linfreg_conformance.problems.continua import filter_case, function_case
from linfreg_conformance.problems.instances import Instance

from .following import RUN_CHECKS, judge_run
from .subjects import FAST, Solver
from .tallying import SOLVER_WORKS, Judge

LP_WORKS = Check("the LP brackets its own optimum", "The run itself", holds)

PART_CHECKS = [
    *PARAMETER_CHECKS,
    *ROUNDING_CHECKS,
    *STRUCTURE_CHECKS,
    *INVERSE_CHECKS,
    *SAFEGUARD_CHECKS,
]
_CHECKS = [
    LP_WORKS,
    SOLVER_WORKS,
    *ANSWER_CHECKS,
    *COMPLEX_CHECKS,
    *CERTIFICATE_CHECKS,
    *CONTINUUM_CHECKS,
    *RUN_CHECKS,
    *PART_CHECKS,
]
_GROUPS = [check.group for check in _CHECKS]
ALL_CHECKS = sorted(_CHECKS, key=lambda check: _GROUPS.index(check.group))


def judge_case(case: Case, solvers: Sequence[Solver]) -> Report:
    report = Report()
    if case.recipe in CONTINUA:
        if FAST in solvers:
            _judge_continuum(Judge(report, case, "linfreg"), case)
        return report
    instance = case.instance
    if case.recipe == PARTS:
        if FAST in solvers:
            _judge_parts(Judge(report, case, "linfreg"), Trial(instance, case.seed))
        return report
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
            judge = Judge(report, case, f"{solver.name} {method}")
            if case.recipe == ANSWERS:
                if solver.solve and set(instance.extras) <= set(solver.keywords):
                    _judge_answer(judge, case, instance, optimum, solver, method)
            elif method == case.method and optimum.lower > 0 and not instance.extras:
                judge_run(judge, case, instance, optimum, solver)
    return report


def _judge_continuum(judge: Judge, case: Case) -> None:
    def work() -> None:
        if case.recipe == "function":
            fitted = fitted_function(function_case(case.family, case.seed))
        else:
            fitted = designed_filter(filter_case(case.family, case.seed))
        judge.apply(CONTINUUM_CHECKS, fitted)

    judge.attempt(work)


def _judge_parts(judge: Judge, trial: Trial) -> None:
    for check in PART_CHECKS:
        judge.attempt(partial(judge.apply, [check], trial))


def _judge_answer(
    judge: Judge, case: Case, instance: Instance, optimum: Optimum, solver: Solver, method: str
) -> None:
    def work() -> None:
        assert solver.solve is not None
        C, d = instance.C.copy(), instance.d.copy()
        fit = solver.solve(C, d, method=method, rtol=solver.rtol, seed=case.seed, **instance.extras)
        judge.apply(
            [*(COMPLEX_CHECKS if np.iscomplexobj(C) else ANSWER_CHECKS), *CERTIFICATE_CHECKS],
            Answer(instance, optimum, fit, solver.rtol),
        )

    judge.report.coverage["answers"] += 1
    judge.attempt(work)
