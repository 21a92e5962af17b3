"""A certificate that has a reach, read in exact arithmetic. The reference's have none."""

from typing import Any

from linfreg_conformance.optimum import theorem
from linfreg_reference.contract.tolerances import rank_tolerance

from .answers import Answer
from .margins import Checks, Outcome, at_most, holds

CERTIFICATE_CHECKS = checked = Checks("Certificates in exact arithmetic")

_SURELY_INDEPENDENT = 64  # times the rank tolerance, since a solver decides on a sample


def _problem(a: Answer) -> Any:
    """None if there is nothing to read."""
    if getattr(getattr(a.fit, "certificate", None), "reach", None) is None:
        return None
    return theorem.stacked(a.instance.C, a.instance.d, a.instance.extras)


@checked("the inequality gives the bound")
def inequality_holds(a: Answer) -> Outcome:
    if (problem := _problem(a)) is None or a.fit.lower_bound == 0:
        return None
    proved = theorem.proved_by(problem, a.fit)
    return holds(proved >= a.fit.lower_bound)._replace(why=f"it gives {float(proved)!r}")


@checked("the reach is at least the least")
def reach_suffices(a: Answer) -> Outcome:
    if (problem := _problem(a)) is None:
        return None
    return holds(theorem.reach_suffices(problem, a.fit))


@checked("a column with no reach is dependent")
def dropped_columns_depend(a: Answer) -> Outcome:
    if (problem := _problem(a)) is None or a.fit.rank == a.instance.C.shape[1]:
        return None
    limit = _SURELY_INDEPENDENT * rank_tolerance(problem.M.shape[1])
    return at_most(theorem.distance_of_dropped(problem, a.fit), limit)
