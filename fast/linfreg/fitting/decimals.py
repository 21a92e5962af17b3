"""Arrays of `Decimal`s, for sums whose terms cancel by more digits than float64 has."""

from collections.abc import Iterable
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from fractions import Fraction
from typing import Any

import numpy as np

Decimals = Any  # an array of objects


def decimal_digits(digits: int) -> Any:
    """A context for this thread alone, in which nothing overflows and 1/0 is infinite."""
    return localcontext(Context(prec=digits, Emax=MAX_EMAX, Emin=MIN_EMIN, traps=[]))


def of_floats(values: Any) -> Decimals:
    return np.array([+Decimal(value) for value in values.tolist()], dtype=object)


def of_fractions(values: Iterable[Fraction]) -> list[Decimal]:
    return [Decimal(value.numerator) / value.denominator for value in values]


def of_mpmath(value: Any) -> Decimal:
    mantissa, exponent = map(int, value.man_exp)
    return (-abs(mantissa) if value < 0 else mantissa) * Decimal(2) ** exponent
