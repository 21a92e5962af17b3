"""The best rational function p/q with chosen powers, in many digits, or on a very long interval.

Near a function r with the denominator s, any p/q is about r + (p − r·q)/s. So a *step* is one
linear fit by the engine, over the free coefficients of p and q:

    minimize  max w·|r + (p − r·q)/s − f|.

With the last fit as r, it is Osborne and Watson's Newton step, which converges fast from nearby.
With r = f it is Loeb's step, which needs only a guess at s, and so gives the starts.

The points that decide Newton's fit have multipliers y with Σ y·(q/s)·(p/q − r) = 0, for all p and q
that have the fixed coefficients. Let r err there by e, with the signs of y. Without a pole, q/s has
one sign. So at some point p/q − r is 0 or has the sign of e, and there p/q errs by |e| or more. The
least |e| is thus a lower bound. This is Kolmogorov's criterion, and needs no alternation.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from linfreg.algebra import largest
from linfreg.continuum.curve import Found
from linfreg.continuum.peaks import Care
from linfreg.continuum.points import Points
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.result import Fit

from . import exact
from .bases import no_room_for
from .decimal_fit import balancing_signs, linear_fit
from .decimals import Decimals, decimal_digits, of_floats, of_fractions
from .least import progress
from .machine import machine_coefficients, nearest
from .power_form import PowerCurve, PowerForm
from .rational_types import FINAL_GAP
from .target import Target
from .terms import Terms

_POINTS_PER_COEFFICIENT = 12
_LOEB_STEPS, _NEWTON_STEPS, _HALVINGS = 12, 40, 8
_SETTLED = 1.25  # times its linear fit's error: a Loeb step that errs by no more is the last
_AT_ROUNDING = 2  # roundings: no other function can be seen to have less error
_MOST_STEPS = 400  # in all, after which no more lower types are tried


@dataclass(frozen=True)
class _Space:
    """For p and for q: the `fixed` polynomial, plus any sum of the `columns`."""

    fixed: tuple[exact.Exact, exact.Exact]
    columns: tuple[list[exact.Exact], list[exact.Exact]]
    center: float

    @property
    def width(self) -> int:
        return len(self.columns[0]) + len(self.columns[1])

    def form(self, free: Sequence[Fraction]) -> PowerForm:
        parts, values = list(self.fixed), iter(free)
        for i in (0, 1):
            for column in self.columns[i]:
                parts[i] = exact.plus(parts[i], column, next(values))
        return PowerForm(parts[0], parts[1], self.center)

    def linearized(self, t: Decimals, r: Decimals) -> Decimals:
        """A column of p − r·q for each free coefficient, and then one for the fixed parts."""
        powers = [t * 0 + 1]
        for _ in range(max(map(len, self.fixed)) - 1):
            powers.append(powers[-1] * t)

        def values(part: exact.Exact) -> Decimals:
            terms = [c * power for c, power in zip(of_fractions(part), powers, strict=False) if c]
            return sum(terms[1:], terms[0]) if terms else t * 0

        above, below = ([*map(values, columns)] for columns in self.columns)
        fixed = values(self.fixed[0]) - r * values(self.fixed[1])
        return np.column_stack([*above, *(-r * column for column in below), fixed])


class _Step(NamedTuple):
    """Its function, the engine's `fit`, and the `rows` of the free coefficients."""

    form: PowerForm
    fit: Fit
    rows: Decimals


class PowerJob:
    """`terms` are those of the numerator and of the denominator."""

    def __init__(
        self,
        target: Target,
        degree: tuple[int, int],
        terms: Sequence[Terms],
        center: float,
        rtol: float,
        limits: Limits,
    ) -> None:
        above, below = terms
        if not any(below.fixed.values()):  # p and q share a factor, which something must settle
            if not (free := below.free(degree[1])):
                raise ValueError("powers and fixed leave the denominator no coefficient.")
            below = replace(below, fixed={**below.fixed, free[0]: 1.0})
        self._target, self._terms, self._rtol, self._limits = target, (above, below), rtol, limits
        self._degree, self._center, self._steps = degree, center, 0
        self._lowest = target.zeros.places.count(center), 0
        if not self._free(degree)[0] and not any(above.fixed.values()):
            raise ValueError("powers and fixed leave the numerator no coefficient.")
        if (space := self._space(degree)) is None:
            raise no_room_for(target.zeros.places)
        if not space.width:
            raise ValueError("powers and fixed leave no coefficient to fit.")
        self.curve = PowerCurve(target, center, sum(degree) + 2)
        self._x = target.grid(_POINTS_PER_COEFFICIENT * space.width).x
        self._best: dict[tuple[int, int], Found | None] = {}

    def _free(self, degree: tuple[int, int]) -> list[list[int]]:
        return [self._terms[i].free(degree[i], self._lowest[i]) for i in (0, 1)]

    def _plain_space(self, degree: tuple[int, int]) -> _Space:
        """With a column for each free power up to this type."""
        p, q = ([exact.spaced([Fraction(1)], k, 1) for k in free] for free in self._free(degree))
        fixed = [exact.fractions(self._terms[i].held(self._degree[i])) for i in (0, 1)]
        return _Space((fixed[0], fixed[1]), (p, q), self._center)

    def _space(self, degree: tuple[int, int]) -> _Space | None:
        """Those of them that share the zeros of f, or None if none does."""
        plain = self._plain_space(degree)
        zeros = exact.shifted(exact.with_roots(self._target.zeros.places), self._center)
        if (shared := exact.sharing(plain.columns[0], plain.fixed[0], zeros)) is None:
            return None
        return _Space((shared[1], plain.fixed[1]), (shared[0], plain.columns[1]), self._center)

    def fitted(self, near: PowerForm | None) -> Found:
        """`near` is a good function of this type, though it may lack the powers or fixed values."""
        with decimal_digits(self.curve.digits):
            found = self._of_type(self._degree, near)
        if found is None:
            raise ValueError(
                "No such rational function without a pole on the interval was found. Check the "
                "denominator's powers and fixed values."
            )
        return found

    def _of_type(self, degree: tuple[int, int], near: PowerForm | None) -> Found | None:
        """Where the steps fail, the next lower types give them starts, or stand in."""
        if degree in self._best or (space := self._space(degree)) is None or not space.width:
            return self._best.get(degree)
        best = self._first_final(space, self._starts(space, near), None)
        # The degrees that drop the highest free power of each part
        m, n = (max(free, default=-1) - 1 for free in self._free(degree))
        for lower_type in ((m, n), (degree[0], n), (m, degree[1]), (degree[0], 0)):
            is_out_of_steps = self._steps > _MOST_STEPS or self._limits.used_up(0)
            is_last_resort = lower_type[1] == 0 and (degree == self._degree or best is None)
            if self._is_final(best) or min(lower_type) < 0 or lower_type == degree:
                continue
            if is_out_of_steps and not is_last_resort:
                continue
            if (lower := self._of_type(lower_type, None)) is not None:
                best = _better(best, lower._replace(bound=0.0))
                if not is_out_of_steps and not self._is_final(best):
                    starts = chain(self._by_loeb(space, lower.model), [lower.model])
                    best = self._first_final(space, starts, best)
        self._best[degree] = best
        return best

    def _is_final(self, found: Found | None) -> bool:
        if found is None:
            return False
        is_at_rounding = found.error <= _AT_ROUNDING * found.rounding
        return is_at_rounding or found.is_proved(max(self._rtol, FINAL_GAP))

    def _first_final(
        self, space: _Space, starts: Iterator[PowerForm], best: Found | None
    ) -> Found | None:
        for start in starts:
            best = _better(best, self._by_newton(space, start))
            if self._is_final(best) or self._limits.used_up(0):
                break
        return best

    def _starts(self, space: _Space, near: PowerForm | None) -> Iterator[PowerForm]:
        if near is not None:
            # It takes the scale at which it has one of the denominator's fixed values.
            pairs = zip(space.fixed[1], near.denominator, strict=False)
            scale = next((held / own for held, own in pairs if held and own), Fraction(1))
            above, below = (
                [c * scale for c in part] for part in (near.numerator, near.denominator)
            )
            near = PowerForm(above, below, near.center)
            x = np.union1d(self._x, self.curve.peaks(near, Care.ROUGH).points.x)
            if (step := self._step(space, near, x, False)) and self.curve.admits(step.form):
                yield step.form
            yield from self._by_loeb(space, near)
        guess = [Fraction(1)]
        if self._target.is_long:  # the denominator must grow as its highest power does
            guess = exact.spaced(
                [Fraction(1)] * 2, 0, max(map(len, space.columns[1]), default=2) - 1 or 1
            )
        yield from self._by_loeb(space, PowerForm([], guess, self._center), is_a_guess=True)

    def _step(
        self, space: _Space, last: PowerForm, x: Vector, is_loeb: bool, is_a_guess: bool = False
    ) -> _Step | None:
        """A *guess* is only a denominator, 1 + tⁿ or 1. It is taken at |t|, to have no zero."""
        self._steps += 1
        t, f, weights = self.curve.arguments(x), self._target.decimals(x), self._target.weights(x)
        above, below = last.at(np.abs(t) if is_a_guess else t)
        rows = space.linearized(t, r := f if is_loeb else above / below)
        rows[:, -1] += (r - f) * below
        rows *= ((1 if weights is None else of_floats(weights)) / below)[:, None]
        found = linear_fit(rows)
        return found and _Step(space.form(found[0]), found[1], rows[:, :-1])

    def _by_loeb(
        self, space: _Space, form: PowerForm, is_a_guess: bool = False
    ) -> Iterator[PowerForm]:
        """The best of its steps that has no pole, if any has none."""
        best, least, points = None, math.inf, self._target.points(self._x)
        for count in range(_LOEB_STEPS):
            if (step := self._step(space, form, self._x, True, is_a_guess and not count)) is None:
                break
            form, fit, _ = step
            error = largest(self.curve.errors(form, points))
            if error < least and self.curve.admits(form):
                best, least = form, error
            if error <= _SETTLED * fit.error or self._limits.used_up(0):
                break
        yield from [best] if best else []

    def _by_newton(self, space: _Space, form: PowerForm) -> Found:
        best = found = self.curve.measured(form)
        x, bound, reference = self._x, 0.0, None
        for _ in range(_NEWTON_STEPS):
            if self._limits.used_up(0) or found.error <= _AT_ROUNDING * found.rounding:
                break
            points = self._target.points(x := np.union1d(x, found.peaks.points.x))
            if (step := self._step(space, found.model, x, False)) is None:
                break
            ahead, errors = step.form, self.curve.errors(found.model, points)
            if (proved := self._kolmogorov_bound(step, found.model, points, errors)) > bound:
                bound, reference = proved, points.at(step.fit.support)
            if best.error - bound <= self._rtol * bound + 3 * best.rounding:
                break
            error_of = partial(self.curve.errors, points=points)
            for _ in range(_HALVINGS):
                if largest(error_of(ahead)) < largest(errors) and self.curve.admits(ahead):
                    break
                ahead = _midway(found.model, ahead)
            else:
                break
            found = self.curve.measured(ahead)
            progress.info("rational function: error %.6g", found.error)
            best = min(best, found, key=lambda each: each.error)
        return best._replace(bound=bound, reference=reference)

    def _kolmogorov_bound(self, step: _Step, r: PowerForm, points: Points, errors: Vector) -> float:
        """From the Newton step at r, which has these errors at its points."""
        support = step.fit.support
        if (signs := balancing_signs(step.rows[support])) is None:
            return 0.0
        sides = signs * errors[support]
        sides *= np.sign(sides.sum())
        return float((sides - self.curve.rounding(r, points.at(support)))[signs != 0].min())

    def in_machine_numbers(self, real: Found) -> Found:
        """The search is on Loeb's linear error, which is the true one while q changes little."""
        progress.info("searching machine coefficients")
        form, free = real.model, self._free(self._degree)
        places = [(i, power) for i in (0, 1) for power in free[i]]
        parts = [
            exact.plus(p, [Fraction(0)] * (size + 1))
            for p, size in zip((form.numerator, form.denominator), self._degree, strict=True)
        ]
        start, types = (
            [parts[i][k] for i, k in places],
            [self._terms[i].type_of(k) for i, k in places],
        )
        space = self._plain_space(self._degree)
        x = np.union1d(
            self._target.grid(2 * _POINTS_PER_COEFFICIENT * len(places)).x, real.peaks.points.x
        )
        with decimal_digits(self.curve.digits):
            t, weights = self.curve.arguments(x), self._target.weights(x)
            rows = space.linearized(t, self._target.decimals(x))
            rows *= ((1 if weights is None else of_floats(weights)) / form.at(t)[1])[:, None]

            def shortfall(values: exact.Exact) -> Vector:
                return -(rows @ np.array([*of_fractions(values), 1])).astype(float)

            columns = rows[:, :-1].astype(float)
            searched = machine_coefficients(
                start, types, columns, shortfall, real.error, self._limits
            )
        forms = [space.form(values) for values in (searched, nearest(start, types))]
        if not (found := [self.curve.measured(f) for f in forms if self.curve.admits(f)]):
            raise ValueError(
                "With machine coefficients the denominator has a zero on the interval. Lower the "
                "type, use float64, or set center."
            )
        return min(found, key=lambda each: each.error)._replace(bound=real.bound)


def _midway(a: PowerForm, b: PowerForm) -> PowerForm:
    pairs = (a.numerator, b.numerator), (a.denominator, b.denominator)
    above, below = ([c / 2 for c in exact.plus(*pair)] for pair in pairs)
    return PowerForm(above, below, a.center)


def _better(best: Found | None, other: Found) -> Found:
    """The one with less error, and the higher of their bounds."""
    if best is None:
        return other
    proved = max(best, other, key=lambda found: found.bound)
    winner = min(best, other, key=lambda found: found.error)
    return winner._replace(bound=proved.bound, reference=proved.reference)
