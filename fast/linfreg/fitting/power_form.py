"""A rational function as two lists of exact coefficients, and its error from a function."""

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from linfreg.algebra import without_warnings
from linfreg.continuum.curve import Curve
from linfreg.continuum.peaks import Peaks
from linfreg.continuum.points import Points
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.tolerances import EPS

from . import exact
from .bases import accurate_powers
from .decimals import Decimals, decimal_digits, of_floats, of_fractions
from .target import Target

_GRID_POINTS = 1024
_ROOT_DIGITS, _ROOT_STEPS = 80, 4  # of Newton's method, from the roots that float64 finds


@dataclass(frozen=True)
class PowerForm:
    """Both are in powers of t = x − center."""

    numerator: exact.Exact
    denominator: exact.Exact
    center: float

    @without_warnings
    def __call__(self, x: Vector) -> Vector:
        t, (p, q) = (
            x - self.center,
            (exact.trimmed(self.numerator), exact.trimmed(self.denominator)),
        )
        above, below = accurate_powers(p, t), accurate_powers(q, t)
        if (is_near := np.isfinite(above) & np.isfinite(below)).all():
            return above / below
        far = accurate_powers(p[::-1], 1 / t) / accurate_powers(q[::-1], 1 / t)
        return np.where(is_near, above / below, far * t ** float(len(p) - len(q)))

    def as_exact(self) -> list[exact.Exact]:
        return [exact.shifted(part, -self.center) for part in (self.numerator, self.denominator)]

    def at(self, t: Decimals) -> tuple[Decimals, Decimals]:
        """The numerator and the denominator, in the current number of digits."""
        return exact.horner(of_fractions(self.numerator), t), exact.horner(
            of_fractions(self.denominator), t
        )

    def poles(self) -> Any:
        q = exact.trimmed(self.denominator)
        roots = self._rough_poles() - self.center
        for _ in range(_ROOT_STEPS):
            steps = np.array([_ratio(q, exact.derivative(q), z) for z in roots], dtype=complex)
            roots = roots - np.where(np.isfinite(steps), steps, 0)
        return roots[np.argsort(np.abs(roots + self.center))] + self.center

    def _rough_poles(self) -> Any:
        """By the companion matrix, in a unit of t that evens out the coefficients."""
        unit = Fraction(2) ** exact.balancing_exponent(self.denominator)
        scaled = [c * unit**k for k, c in enumerate(self.denominator)]
        size = max(map(abs, scaled))
        roots = np.roots([float(c / size) for c in reversed(scaled)])
        return roots.astype(complex) * float(unit) + self.center

    def residues(self, poles: Any) -> Any:
        slope = exact.derivative(self.denominator)
        return np.array(
            [_ratio(self.numerator, slope, z - self.center) for z in poles], dtype=complex
        )


def _ratio(p: exact.Exact, q: exact.Exact, z: complex) -> complex:
    """p(z)/q(z), in many digits."""
    with decimal_digits(_ROOT_DIGITS):
        x, y, values = Decimal(z.real), Decimal(z.imag), []
        for part in (p, q):
            real = imaginary = Decimal(0)
            for c in reversed(of_fractions(part)):
                real, imaginary = real * x - imaginary * y + c, real * y + imaginary * x
            values.append((real, imaginary))
        (a, b), (c, d) = values
        size = c * c + d * d
        return complex(float((a * c + b * d) / size), float((b * c - a * d) / size))


class PowerCurve(Curve):
    """A model is a `PowerForm` with up to `count` coefficients. Its sums are taken in `digits`."""

    def __init__(self, target: Target, center: float, count: int) -> None:
        self.target, self.center, self.grid = target, center, target.grid(_GRID_POINTS)
        low, high = target.domain
        # Each power loses a digit, and more if the interval is far from the center.
        lost = 1 + math.log10(max(high - center, center - low) / (high - low) * 2)
        self.digits = (target.digits or 17) + 20 + math.ceil(count * lost)

    def arguments(self, x: Vector) -> Decimals:
        return of_floats(x) - Decimal(self.center)

    def errors(self, model: PowerForm, points: Points) -> Vector:
        with decimal_digits(self.digits), np.errstate(all="ignore"):
            above, below = model.at(self.arguments(points.x))
            errors = (above / below - self.target.decimals(points.x)).astype(float)
            weights = self.target.weights(points.x)
            errors = errors if weights is None else errors * weights
        return np.where(np.isnan(errors), np.inf, errors)

    def rounding(self, model: PowerForm, points: Points) -> Vector:
        target, samples = self.target, self.target.sample(points.x)
        share = 10.0 ** (1 - target.digits) if target.digits else EPS + target.accuracy
        return share * samples.weighted(np.abs(samples.y))

    def admits(self, model: PowerForm, peaks: Peaks | None = None) -> bool:
        """Whether q has no zero from the first end to the last, by Sturm's theorem."""
        ends = np.nan_to_num([self.target.intervals[0][0], self.target.intervals[-1][1]])
        with decimal_digits(4 * self.digits):
            chain = _sturm_chain(of_fractions(exact.trimmed(model.denominator)))
            values = [[exact.horner(p, t) for p in chain] for t in self.arguments(ends)]
        signs = [[value > 0 for value in at_an_end if value] for at_an_end in values]
        low, high = (sum(a != b for a, b in pairwise(each)) for each in signs)
        return low == high and all(at_an_end[0] for at_an_end in values)


def _sturm_chain(q: list[Decimal]) -> list[list[Decimal]]:
    """q, its derivative, and then each negated remainder of the two before."""
    chain, rest = [q], [k * c for k, c in enumerate(q)][1:]
    while rest:
        chain.append(divisor := rest)
        rest = [-c for c in chain[-2]]
        while len(rest) >= len(divisor) or (rest and not rest[-1]):
            factor = rest.pop() / divisor[-1]
            for k in range(1, len(divisor) if factor else 0):
                rest[-k] -= factor * divisor[-1 - k]
    return chain
