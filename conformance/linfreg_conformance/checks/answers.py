"""A finished fit against the LP optimum, and against its own proof."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from linfreg_conformance.optimum.geometry import Geometry
from linfreg_conformance.optimum.lp import Optimum, constraint_rows, weighted_data
from linfreg_conformance.optimum.proofs import Dual, dual_of, exact_bound
from linfreg_conformance.problems.instances import Instance

from .margins import Checks, Outcome, at_least, at_most, holds, tightest

_EXACT_ENTRIES = 400  # the largest proof that is checked in fractions
_STATIONARY = 1e-10

ANSWER_CHECKS = answer = Checks("Answers against the LP")


@dataclass(frozen=True)
class Answer:
    instance: Instance
    optimum: Optimum
    fit: Any
    rtol: float

    @property
    def has_x(self) -> bool:
        return self.fit.x is not None

    @cached_property
    def rounding(self) -> float:
        return Geometry(*weighted_data(self.instance)).rounding(self.fit.x) if self.has_x else 0.0

    @cached_property
    def dual(self) -> Dual:
        return dual_of(self.instance, self.fit)


@answer("error is that of x")
def error_is_true(a: Answer) -> Outcome:
    if not a.has_x:
        return None
    C, d = weighted_data(a.instance)
    return at_most(abs(np.abs(C @ a.fit.x - d).max() - a.fit.error), 0, a.rounding)


@answer("lower_bound ≤ OPT")
def bound_is_below(a: Answer) -> Outcome:
    known = a.optimum.upper if a.instance.planted is None else a.instance.planted
    return at_most(a.fit.lower_bound, known)


@answer("OPT ≤ error ≤ (1 + rtol)·OPT")
def error_is_close(a: Answer) -> Outcome:
    if not a.has_x or a.optimum.lower == math.inf:
        return holds(not a.has_x and a.optimum.lower == math.inf)
    return tightest(
        at_least(a.fit.error, a.optimum.lower, a.rounding),
        at_most(a.fit.error, (1 + a.rtol) * a.optimum.upper, a.rounding),
    )


@answer("the gap is proved")
def gap_is_proved(a: Answer) -> Outcome:
    if not a.has_x:
        return None
    return at_most(a.fit.error - a.fit.lower_bound, a.rtol * a.fit.lower_bound, a.rounding)


@answer("x meets the constraints")
def x_is_feasible(a: Answer) -> Outcome:
    G, h, split = constraint_rows(a.instance)
    if not a.has_x or not np.isfinite(h).any():
        return None
    excess = G @ a.fit.x - h
    excess[split:] = np.abs(excess[split:])
    return at_most(excess, 1e-12 * np.abs(G).sum(axis=1) * (1 + np.abs(a.fit.x).max()))


@answer("the dual proves the bound")
def dual_is_sound(a: Answer) -> Outcome:
    if a.fit.lower_bound == 0:
        return None
    M, b, m = a.dual.M, a.dual.b, a.dual.m
    norm, value = float(np.abs(m) @ a.dual.cost), float(-b @ m)
    sizes = np.abs(M).max(axis=1, initial=0.0) @ np.abs(m) if not norm else np.abs(M).T @ np.abs(m)
    return tightest(
        holds(m[a.dual.one_sided] >= 0),
        at_most(np.abs(M.T @ m), _STATIONARY * (sizes + np.abs(M).max(axis=0, initial=0.0) * norm)),
        at_least(value / (norm or math.nan), a.fit.lower_bound, a.rounding)
        if a.has_x
        else holds(value > 0 and not norm),
    )


@answer("the dual proves the bound, in exact arithmetic")
def dual_is_exactly_sound(a: Answer) -> Outcome:
    if a.fit.lower_bound == 0 or a.dual.M.size > _EXACT_ENTRIES or a.dual.M.shape[1] > 8:
        return None
    proved = exact_bound(a.dual)
    if proved is None or not a.has_x:
        return holds(proved is not None and proved > 0)
    margin = at_least(float(proved), a.fit.lower_bound)
    return (
        margin
        if proved >= Fraction(a.fit.lower_bound)
        else margin._replace(spare=min(margin.spare, -1e-17))
    )
