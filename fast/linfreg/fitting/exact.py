"""Polynomials as lists of fractions, lowest power first."""

from collections.abc import Iterable
from fractions import Fraction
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
    """By Clenshaw's recurrence, for a series on this domain."""
    width = Fraction(high) - Fraction(low)
    t, ahead, beyond = [-(Fraction(high) + Fraction(low)) / width, 2 / width], Exact(), Exact()
    first, *rest = fractions(coefficients)
    for c in reversed(rest):
        ahead, beyond = plus(plus([c], times(ahead, t), 2), beyond, -1), ahead
    return plus(plus([first], times(ahead, t)), beyond, -1)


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
