"""`solve`: the one door to every method."""

from typing import Any

import numpy as np

from linfreg_reference.contract.options import (
    PAPER_RTOL,
    Callback,
    Limits,
    checked_rtol,
    checked_seed,
    refuse_constraints,
    require_choice,
    require_function,
)
from linfreg_reference.contract.parameters import Parameters
from linfreg_reference.contract.result import Fit
from linfreg_reference.contract.statuses import warn_if_short
from linfreg_reference.contract.steps import OnStep

from .default.direct import solve_direct
from .default.general import solve_general
from .paper.driver import CertifiedRun
from .problem.problem import Problem, checked_problem, real_arrays
from .problem.report import report

METHODS = ("auto", "monotone", "sketched")
DEFAULT_RTOL = 1e-8


def solve(
    C: Any,
    d: Any,
    /,
    *,
    method: str = "auto",
    rtol: float | None = None,
    params: str | Parameters = "practical",
    seed: int | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    on_step: OnStep | None = None,
    weights: Any = None,
    bounds: Any = None,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
) -> Fit:
    """Find x that makes max |C x − d| least, with a proof of how close it is.

    Args:
        C: An n × k array, nested list, data frame, SciPy sparse matrix or Dask array.
        d: The n targets.
        method: "auto" is the fastest. "monotone" and "sketched" are the paper's algorithms.
        rtol: The gap to prove: 1e-8 by default, and 0.1 for the paper's methods.
        params: For the paper's methods: "practical", "paper" or a `Parameters` object.
        seed: Of the sketches, for "sketched". The default is 0.
        max_iter: End after this many iterations.
        time_limit: End after about this many seconds.
        callback: Gets a `Progress` now and then. Returning true ends the run.
        on_step: For the paper's methods: gets the record of each step.
        weights: Minimize max wᵢ |C x − d|ᵢ. A weight of 0 drops its row.
        bounds, A_ub, b_ub, A_eq, b_eq: As in `scipy.optimize.linprog`, but x is free by default.

    A run that ends early warns, and returns its best x with true bounds. Bad input raises
    `ValueError`.
    """
    require_choice("method", method, METHODS)
    rtol = checked_rtol(rtol, default_rtol(method))
    seed = checked_seed(seed)
    free = bounds is None and A_ub is None and b_ub is None and A_eq is None and b_eq is None
    unlimited = max_iter is None and time_limit is None and callback is None
    if method != "auto":
        refuse_constraints(method, bounds, A_ub, b_ub, A_eq, b_eq)
        require_function("on_step", on_step)
    elif params != "practical" or on_step is not None:
        raise ValueError('params and on_step belong to the paper\'s methods, not to method="auto".')
    elif free and unlimited and weights is None:
        if type(C) is not np.ndarray or type(d) is not np.ndarray:
            C, d = real_arrays(C, d)
        if (fit := solve_direct(C, d, rtol)) is not None:
            return fit

    limits = Limits(max_iter, time_limit, callback)
    problem = checked_problem(C, d, weights, bounds, A_ub, b_ub, A_eq, b_eq)
    return warn_if_short(solve_checked(problem, rtol, limits, method, params, seed, on_step))


def solve_checked(
    problem: Problem,
    rtol: float,
    limits: Limits,
    method: str = "auto",
    params: str | Parameters = "practical",
    seed: int = 0,
    on_step: OnStep | None = None,
) -> Fit:
    """`solve` behind the door, for this package's own callers. It never warns."""
    if method == "auto":
        outcome = solve_general(problem, rtol, limits)
    else:
        outcome = CertifiedRun(problem, method, params, rtol, seed).finish(limits, on_step)
    return report(problem, outcome, method, rtol)


def default_rtol(method: str) -> float:
    return DEFAULT_RTOL if method == "auto" else PAPER_RTOL
