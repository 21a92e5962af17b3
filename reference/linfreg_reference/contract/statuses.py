"""From a run's bounds to its status, message and warning."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .result import Fit, FitWarning, Status, relative_gap
from .tolerances import QUIET_GAP

PROVED = "The error is proved to be within rtol of the least possible."
EXACT = "The fit is exact, to rounding."

_IS_SILENCED = ContextVar("is_silenced", default=False)
_PACKAGES = ("linfreg", "linfreg_reference")
_ADVICE = {
    Status.PRECISION_LIMIT: "What is left is float64 rounding. "
    "Centred data or a better conditioned basis would prove more.",
    Status.ITERATION_LIMIT: "The run reached its iteration limit. Raise max_iter or rtol.",
    Status.TIME_LIMIT: "The run reached its time limit. Raise time_limit or rtol.",
    Status.STOPPED: "The callback stopped the run.",
    Status.STALLED: "The run made no more progress. "
    "Nearly dependent columns or constraints do this: drop or rescale them, or raise rtol.",
}
_PAPER_STALLED = 'The run made no more progress. Try method="auto", or other parameters.'


def shortfall(error: float, lower_bound: float, rtol: float, status: Status, method: str) -> str:
    """The message of a fit that is not optimal: what was proved, and what to try."""
    if lower_bound > 0:
        found = f"The proved gap is {relative_gap(error, lower_bound):.3g}, not {rtol:.3g}."
    else:
        found = f"The error is {error:.3g}, and no bound above 0 is proved."
    paper_stalled = status == Status.STALLED and method != "auto"
    return f"{found} {_PAPER_STALLED if paper_stalled else _ADVICE[status]}"


def rank_note(rank: int, columns: int) -> str:
    if rank == columns:
        return ""
    return (
        f" The rank is {rank} of {columns}: dependent columns have coefficient 0, "
        "and the proof is for the others."
    )


def falls_short(fit: Fit) -> bool:
    if fit.status == Status.PRECISION_LIMIT:
        return fit.gap > QUIET_GAP
    return fit.status not in (Status.OPTIMAL, Status.INFEASIBLE)


@contextmanager
def silenced() -> Iterator[None]:
    """Within it, this thread's fits that fall short do not warn. Their caller judges them."""
    token = _IS_SILENCED.set(True)
    try:
        yield
    finally:
        _IS_SILENCED.reset(token)


def warn_if_short(fit: Fit) -> Fit:
    if falls_short(fit) and not _IS_SILENCED.get():
        warn(fit.message)
    return fit


def warn_of_width_cap(K: int) -> None:
    warn(f"The run ended before T, after more than K = {K} width steps. Raise K, tau or rho.")


def warn(message: str) -> None:
    """Warn at the first line outside these packages, however deep the call."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FitWarning, stacklevel=level)
