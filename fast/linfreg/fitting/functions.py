"""`approximate`: the minimax polynomial or rational function for a function on an interval."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from linfreg.formulas.function import FormulaFunction
from linfreg.solver import DEFAULT_RTOL
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.inputs import real_array, require_finite
from linfreg_reference.contract.options import (
    Limits,
    checked_count,
    checked_positive,
    checked_rtol,
)

from .bases import domain_of
from .minimax_polynomial import MinimaxPolynomial
from .polynomial_fit import PolynomialJob
from .rational_fit import rational_for
from .target import Target
from .upper_bound import fitted_and_proved
from .zeros import Pieces

MOST_DEGREE, MOST_RATIONAL_DEGREE, MOST_DIGITS = 10_000, 500, 10_000


def approximate(
    f: Callable[[Any], Any] | str,
    interval: Any,
    degree: Any,
    *,
    relative: bool = False,
    weight: Callable[[Any], Any] | str | None = None,
    powers: Iterable[int] | None = None,
    fixed: Mapping[int, float] | None = None,
    max_error: float | None = None,
    digits: int | None = None,
    dtype: Any = None,
    rtol: float | None = None,
    time_limit: float | None = None,
) -> Any:
    """The polynomial of at most this degree with the least worst error from f on the interval.

    Args:
        f: A function, or a formula of x as text, such as "exp(x)".
        interval: (low, high), or a list of such pairs.
        degree: A whole number, or None with `max_error`. A pair (m, n) gives a `MinimaxRational`.
        relative: Minimize |p − f| / |f|. p then shares the zeros of f.
        weight: A function or a formula of x that multiplies the error.
        powers: The powers of x that may appear. By default, all up to the degree.
        fixed: Coefficients to hold, by power: {0: 1.0} makes p(0) = 1.
        max_error: Find the least degree with no more error.
        digits: Call f with mpmath numbers of so many digits, to see errors below 1e-16.
        dtype: `numpy.float32` or `numpy.float64`: the coefficients of the powers are such numbers.
        rtol: The gap to prove between the error and the bound.
        time_limit: Seconds, for the fit and its proof. The best so far is then returned.

    `lower_bound` is proved for the whole interval. So is `upper_bound`, for a formula, with the
    extra `precise`. For a function it is None: `error` is then found by search, and a spike
    narrower than the grid can hide between the points tried.
    """
    limits = Limits(time_limit=time_limit)
    if digits is not None:
        digits = _at_most("digits", checked_count("digits", digits, least=17), MOST_DIGITS)
    f = _checked_function("f", f, digits)
    weight = None if weight is None else _checked_function("weight", weight)
    if (degree is None) == (max_error is None):
        raise ValueError("Give a degree, or None and a max_error.")
    degree = None if degree is None else checked_degree(degree)
    rtol = checked_rtol(rtol, DEFAULT_RTOL)
    target = Target(f, _checked_pieces(interval), relative, weight, digits)
    if isinstance(degree, tuple):
        if any(given is not None for given in (powers, fixed, digits, dtype)):
            raise ValueError("powers, fixed, digits and dtype are for polynomials only.")
        return rational_for(target, degree, rtol, limits)
    job = PolynomialJob(target, *_checked_terms(powers, fixed), _checked_dtype(dtype), rtol, limits)
    fit = partial(job.fitted, degree)
    if max_error is not None:
        fit = partial(job.of_least_degree, checked_positive("max_error", max_error))
    return job.result(*fitted_and_proved(fit, target, rtol, limits))


def error_curve(found: Any) -> tuple[Vector, Vector]:
    """The points that `approximate` tried, and the weighted error of its result at each."""
    if isinstance(found, MinimaxPolynomial):
        return found._curve
    samples = found._samples
    return samples.x, samples.weighted(found(samples.x) - samples.y)


def checked_degree(degree: Any) -> Any:
    """A whole number, or a pair of them."""
    if not isinstance(degree, tuple | list):
        return _at_most("degree", checked_count("degree", degree), MOST_DEGREE)
    if len(degree) != 2:
        raise ValueError(f"degree must be a whole number or a pair (m, n), not {degree!r}.")
    named = (f"degree[{i}]" for i in range(2))
    return tuple(
        _at_most(name, checked_count(name, each), MOST_RATIONAL_DEGREE)
        for name, each in zip(named, degree, strict=True)
    )


def _at_most(name: str, value: int, most: int) -> int:
    if value > most:
        raise ValueError(f"{name} is {value:,}, and may be at most {most:,}.")
    return value


def _checked_function(name: str, given: Any, digits: int | None = None) -> Any:
    if isinstance(given, str):
        return FormulaFunction(given, digits)
    if not callable(given):
        raise ValueError(f"{name} must be a function, or a formula of x as text, not {given!r}.")
    return given


def _checked_pieces(interval: Any) -> Pieces:
    ends = real_array("interval", interval)
    require_finite("interval", ends)
    if (
        ends.ndim not in (1, 2)
        or ends.shape[-1] != 2
        or not ends.size
        or (np.diff(ends) <= 0).any()
    ):
        raise ValueError(
            f"interval must be (low, high) with low < high, or a list of such, not {interval!r}."
        )
    domain_of(ends)
    pieces: Pieces = []
    for low, high in sorted(ends.astype(float).reshape(-1, 2).tolist()):
        if pieces and low <= pieces[-1][1]:
            low, high = pieces[-1][0], max(high, pieces.pop()[1])
        pieces.append((low, high))
    return pieces


def _checked_terms(powers: Any, fixed: Any) -> tuple[set[int] | None, dict[int, float]]:
    if not isinstance(fixed or {}, Mapping) or not isinstance(powers, Iterable | None):
        raise ValueError("powers must be a list of whole numbers, and fixed a dict from them.")
    for power, value in (fixed or {}).items():
        if not (isinstance(value, numbers.Real) and np.isfinite(float(value))):
            raise ValueError(f"fixed[{power}] must be a finite number, not {value!r}.")
    held = {_checked_power(power): float(value) for power, value in (fixed or {}).items()}
    return None if powers is None else {*map(_checked_power, powers)}, held


def _checked_power(power: Any) -> int:
    return _at_most("A power", checked_count("A power", power), MOST_DEGREE)


def _checked_dtype(dtype: Any) -> Any:
    for kind in (np.float32, np.float64):
        if dtype is not None and dtype in (kind, kind.__name__, np.dtype(kind)):
            return kind
    if dtype is not None:
        raise ValueError(f"dtype must be numpy.float32 or numpy.float64, not {dtype!r}.")
    return None
