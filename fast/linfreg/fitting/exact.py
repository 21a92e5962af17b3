"""Polynomials as lists of fractions, lowest power first."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import reduce
from itertools import zip_longest
from typing import Any

Exact = list[Fraction]


def fractions(values: Iterable[Any]) -> Exact:
    return [v if isinstance(v, Fraction) else Fraction(float(v)) for v in values]


def trimmed(coefficients: Sequence[Fraction]) -> Exact:
    """Without zeros at the top. The zero polynomial keeps one."""
    return list(coefficients[: max((k for k, c in enumerate(coefficients) if c), default=0) + 1])


def log2(value: Fraction) -> float:
    """Of its magnitude, which may be beyond float64."""
    return math.log2(abs(value.numerator)) - math.log2(value.denominator)


def balancing_exponent(coefficients: Sequence[Fraction]) -> int:
    """The power of 2 at about which the highest term overtakes the lowest."""
    powers = [k for k, c in enumerate(coefficients) if c]
    first, last = powers[0], powers[-1]
    return round(log2(coefficients[first] / coefficients[last]) / max(last - first, 1))


def derivative(coefficients: Exact) -> Exact:
    return [k * c for k, c in enumerate(coefficients)][1:]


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


def shifted(coefficients: Exact, center: float | Fraction) -> Exact:
    """The same polynomial in powers of x − center, by repeated synthetic division."""
    found, by = list(coefficients), Fraction(center)
    for first in range(len(found) - 1 if center else 0):
        for k in reversed(range(first, len(found) - 1)):
            found[k] += by * found[k + 1]
    return found


def sharing(columns: list[Exact], fixed: Exact, factor: Exact) -> tuple[list[Exact], Exact] | None:
    """Of `fixed` plus any sum of the `columns`, those that `factor` divides, in the same form.

    It is Gaussian elimination on their remainders. None if no column is left, or none is divided.
    """
    columns = list(columns)
    for k in range(len(factor) - 1):
        *left, of_fixed = (divided(p, factor)[1][k] for p in (*columns, fixed))
        if any(left):
            i = max(range(len(left)), key=lambda j: abs(left[j]))
            pivot, size = columns.pop(i), left.pop(i)
            columns = [plus(p, pivot, -r / size) for p, r in zip(columns, left, strict=True)]
            fixed = plus(fixed, pivot, -of_fixed / size)
        if not columns or (of_fixed and divided(fixed, factor)[1][k]):
            return None
    return columns, fixed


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
