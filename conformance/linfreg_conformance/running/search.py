"""More instances from Hypothesis, which shrinks any that fails."""

import contextlib
from collections.abc import Sequence

from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st

from linfreg_conformance.output.report import Report
from linfreg_conformance.problems.cases import Case
from linfreg_reference.contract.parameters import LAZY_RULES, METHODS

from .judging import judge_case
from .subjects import Solver


@st.composite
def small_cases(draw: st.DrawFn) -> Case:
    """Small whole numbers, which are rich in ties and dependent columns."""
    k = draw(st.integers(1, 4))
    row = st.lists(st.integers(-9, 9), min_size=k + 1, max_size=k + 1)
    rows = draw(st.lists(row, min_size=1, max_size=14))
    family = f"[{';'.join(','.join(map(str, entries)) for entries in rows)}]"
    if not draw(st.booleans()):
        return Case(family, len(rows), k, 0)
    setting = [
        draw(st.sampled_from(choices)) for choices in (("lemma", "bold"), METHODS, LAZY_RULES)
    ]
    return Case(
        family, len(rows), k, 0, setting[0], setting[1], setting[2], draw(st.integers(1, 2))
    )


class _FoundError(Exception):
    pass


def search(examples: int, solvers: Sequence[Solver], first_seed: int) -> Report:
    """The cases that passed, and the smallest that failed, if any did."""
    passed, failed = Report(), list[Report]()

    @seed(first_seed)
    @settings(
        max_examples=examples,
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        phases=(Phase.generate, Phase.shrink),
        suppress_health_check=list(HealthCheck),
    )
    @given(small_cases())
    def attempt(case: Case) -> None:
        report = judge_case(case, solvers)
        if not report.ok:
            failed[:] = [report]
            raise _FoundError
        if not failed:
            report.traces.clear()
            passed.merge(report)

    with contextlib.suppress(_FoundError):
        attempt()
    for report in failed:
        passed.merge(report)
    return passed
