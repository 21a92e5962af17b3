"""Polynomials as lists of fractions, lowest power first."""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import reduce
from itertools import zip_longest
from typing import Any

Exact = list[Fraction]


def fractions(values: Iterable[Any]) -> Exact:
    return [v if isinstance(v, Fraction) else Fraction(float(v)) for v in values]


def plus(a: Exact, b: Exact, factor: Any = 1) -> Exact:
    return [u + factor * v for u, v in zip_longest(a, b, fillvalue=Fraction(0))]


def times(a: Exact, b: Exact) -> Exact:
    total: Exact = []
    for power, factor in enumerate(b):
        total = plus(total, [Fraction(0)] * power + a, factor) if factor else total
    return total


def from_chebyshev(coefficients: Iterable[Any], low: float, high: float) -> Exact:
    """By Clenshaw's recurrence, for a series on this domain.

    It runs on whole numbers, since fractions would spend their time on common divisors.
    """
    terms, ends = fractions(coefficients), fractions([low, high])
    unit, per_x = (math.lcm(*(c.denominator for c in part)) for part in (terms, ends))
    # t = (offset + slope·x)/width
    offset, slope, width = -int(sum(ends) * per_x), 2 * per_x, int((ends[1] - ends[0]) * per_x)
    ahead, beyond, scale = list[int](), list[int](), 1
    for k, c in reversed(list(enumerate(terms))):
        factor = 2 if k else 1
        moved = zip_longest(ahead, [0, *ahead], beyond, fillvalue=0)
        ahead, beyond = (
            [factor * (offset * u + slope * v) - width**2 * w for u, v, w in moved],
            ahead,
        )
        ahead[0] += int(c * unit) * scale
        scale *= width if k else 1
    return [Fraction(c, unit * scale) for c in ahead]


def to_chebyshev(coefficients: Exact, low: float, high: float) -> Exact:
    """The series on this domain, by Horner's rule."""
    middle, half = (Fraction(high) + Fraction(low)) / 2, (Fraction(high) - Fraction(low)) / 2
    series: Exact = []
    for c in reversed(coefficients):
        # t·Tₖ = (Tₖ₊₁ + T|ₖ₋₁|)/2
        moved = plus([Fraction(0), *series], series[1:]) if series else []
        moved = plus(moved, [Fraction(0), *series[:1]]) if series else moved
        series = plus(plus([c], series, middle), moved, half / 2)
    return series


def with_roots(roots: Iterable[float]) -> Exact:
    return reduce(times, ([-Fraction(z), Fraction(1)] for z in roots), [Fraction(1)])


def divided(a: Exact, b: Exact) -> tuple[Exact, Exact]:
    """The quotient and the remainder, for a b whose last coefficient is 1."""
    rest, quotient = plus(a, b[:-1], 0), Exact()
    while len(rest) >= len(b):
        quotient.insert(0, top := rest[-1])
        rest = plus(rest, [Fraction(0)] * (len(rest) - len(b)) + b, -top)[:-1]
    return quotient, rest


def spaced(coefficients: Exact, first: int, stride: int) -> Exact:
    """x^first · p(x^stride)."""
    every = [Fraction(0)] * (first + stride * max(len(coefficients) - 1, 0) + 1)
    every[first : first + stride * len(coefficients) : stride] = coefficients
    return every


def horner(coefficients: list[Any], x: Any) -> Any:
    total = 0 * x
    for c in reversed(coefficients):
        total = total * x + c
    return total
