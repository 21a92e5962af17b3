"""Fitted functions and designed filters, against their true errors and their alternations."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import linfreg
from linfreg_conformance.optimum.continua import Truth, filter_truths, function_truth, response
from linfreg_conformance.problems.continua import FilterCase, FunctionCase

from .margins import Checks, Outcome, at_least, at_most, holds, tightest

CONTINUUM_CHECKS = checked = Checks("Functions and filters against their true errors")

_TIGHT = 1e-3  # what the manual promises of an upper bound
_SEARCHED = 1e-7  # how far below a peak either search may end
_CUSP = 3e-4  # the same for a cusp that no float64 comes near, which only the proof can see
_JUDGES_ROUNDING = 1e-3  # of float64's, in long double


@dataclass(frozen=True)
class Fitted:
    """A result, its true error, and how many alternations would prove a bound, if any would."""

    case: FunctionCase | FilterCase
    result: Any
    truth: Truth
    alternations: int | None
    held: tuple[tuple[Truth, float], ...] = ()  # bands, each with its limit


def fitted_function(case: FunctionCase) -> Fitted:
    result = linfreg.approximate(case.formula, case.interval, case.degree, **case.options)
    parts = result.powers(exact=True)
    parts = parts if isinstance(case.degree, tuple) else [parts]
    needed = None
    if not {"powers", "dtype"} & set(case.options):
        degrees = case.degree if isinstance(case.degree, tuple) else (case.degree,)
        found = [max((k for k, c in enumerate(part) if c), default=-np.inf) for part in parts]
        defect = min(np.subtract(degrees, found)) if len(parts) == 2 else 0
        defect = min(defect, degrees[-1])
        needed = int(sum(degrees) + 2 - defect) - _zeros_shared(case, parts[0])
    return Fitted(case, result, function_truth(case, parts), needed)


def _zeros_shared(case: FunctionCase, numerator: list[Any]) -> int:
    """The harness's functions have their zeros at a multiple of 1/4."""
    count = 0
    for quarter in range(-8, 9) if case.options.get("relative") else ():
        terms = numerator
        while any(terms) and not sum(c * quarter**k / 4**k for k, c in enumerate(terms)):
            terms, count = [k * c for k, c in enumerate(terms)][1:], count + 1
    return count


def designed_filter(case: FilterCase) -> Fitted:
    result = linfreg.fir(case.numtaps, case.edges, case.gains, case.weights, **case.options)
    truths = filter_truths(case, result.taps)
    limits = case.options.get("ripple", [None] * len(truths))
    pairs = list(zip(truths, limits, strict=True))
    free = [truth for truth, limit in pairs if limit is None]
    whole = Truth([peak for truth in free for peak in truth.peaks], max(t.rounding for t in free))
    # Where two bands touch, they alone may decide.
    is_plain = set(case.options) <= {"type"} and len(set(case.edges)) == len(case.edges)
    needed = (case.numtaps + ("type" not in case.options)) // 2 + 1 if is_plain else None
    return Fitted(case, result, whole, needed, tuple(pair for pair in pairs if pair[1]))


@checked("the upper bound holds")
def upper_bound_holds(a: Fitted) -> Outcome:
    if a.result.upper_bound is None:
        return None
    slack = a.truth.rounding * _JUDGES_ROUNDING * isinstance(a.case, FilterCase)
    return at_least(a.result.upper_bound * (1 + 1e-14), a.truth.error, slack)


@checked("the upper bound is tight")
def upper_bound_is_tight(a: Fitted) -> Outcome:
    if a.result.upper_bound is None:
        return None
    return at_most(a.result.upper_bound, a.truth.error * (1 + _TIGHT), a.truth.rounding)


@checked("the error on the continuum is true")
def error_is_true(a: Fitted) -> Outcome:
    share = _CUSP if getattr(a.case, "features", ()) else _SEARCHED
    return at_most(abs(a.result.error - a.truth.error), share * a.truth.error, a.truth.rounding)


@checked("alternations bear out the lower bound")
def lower_bound_is_true(a: Fitted) -> Outcome:
    """By de la Vallée Poussin's theorem. Without it, the fit's own error must not be below."""
    bound, is_optimal = a.result.lower_bound, a.result.status == "optimal"
    margin = at_most(bound, a.truth.error * (1 + _SEARCHED))
    if a.alternations is None or not is_optimal or not bound:
        return margin
    level = bound * (1 - _SEARCHED) - a.truth.rounding
    return tightest(margin, at_least(a.truth.alternations(level), a.alternations))


@checked("a filter meets its constraints")
def constraints_hold(a: Fitted) -> Outcome:
    if not isinstance(a.case, FilterCase) or not {"ripple", "nulls", "nyquist"} & set(
        a.case.options
    ):
        return None
    taps, options, margins = a.result.taps, a.case.options, [holds(True)]
    margins += [
        at_most(truth.error, limit, truth.rounding * _JUDGES_ROUNDING) for truth, limit in a.held
    ]
    if "nulls" in options:
        gains = np.abs(response(taps, options["nulls"], 0)).astype(float)
        margins.append(at_most(gains, 1e-14 * np.abs(taps).sum()))
    if M := options.get("nyquist"):
        lags = np.arange(len(taps)) - len(taps) // 2
        margins.append(holds((taps == (lags == 0) / M)[lags % M == 0]))
    return tightest(*margins)
