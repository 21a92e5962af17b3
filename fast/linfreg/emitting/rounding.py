"""How far floating-point arithmetic can take a value from the exact one, over boxes of inputs.

This is affine arithmetic with a running error bound. Each box has a variable s in [−1, 1]. The
exact value v and the computed value v̂ obey

    |v − (middle + slope·s)| ≤ remainder,
    |v̂ − v − shared_error·η| ≤ abs_error,
    |v̂ − v| ≤ rel_error·|v| + underflow·N,      where N is the type's least normal number.

The slope keeps the range of v tight where terms cancel. η is in [−1, 1] too, and stands for the
rounding of x², which every step shares: its effects on p and on q cancel in p/q. The last line
stays finite on a box in which v reaches 0.

Rounding is to nearest, so it moves a result by at most half a unit in its last place. A fused
multiply-add only leaves out the rounding of its product, so the bounds cover it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from .writer import in_type

# What this module's own float64 arithmetic may lose in one operation: relatively, and by underflow
_OWN_ROUNDING, _OWN_UNDERFLOW = 2.0**-51, 2.0**-1071


@dataclass(frozen=True)
class Rounded:
    """Each field but `dtype` has one entry for each box, or one for all."""

    dtype: Any
    middle: Any
    slope: Any = 0.0
    remainder: Any = 0.0
    abs_error: Any = 0.0
    rel_error: Any = 0.0
    underflow: Any = 0.0
    shared_error: Any = 0.0

    @classmethod
    def constant(cls, value: Fraction, dtype: Any) -> "Rounded":
        total_error = abs(value - Fraction(float(in_type(value, dtype))))
        rel_error = float(total_error / abs(value)) if total_error else 0.0
        remainder = _OWN_ROUNDING * abs(float(value))
        return cls(
            dtype,
            float(value),
            0.0,
            remainder,
            float(total_error) + _OWN_UNDERFLOW * bool(total_error),
            rel_error,
        )

    @classmethod
    def constants(cls, values: Sequence[Fraction], dtype: Any) -> "Rounded":
        """One for each piece of a table."""
        each = [cls.constant(value, dtype) for value in values]
        return cls(
            dtype,
            *np.array([(c.middle, 0.0, c.remainder, c.abs_error, c.rel_error) for c in each]).T,
        )

    def at(self, piece: Any) -> "Rounded":
        """Of constants: one for each box, which belongs to this piece."""
        fields = np.broadcast_arrays(
            self.middle, self.slope, self.remainder, self.abs_error, self.rel_error
        )
        return Rounded(self.dtype, *(field[piece] for field in fields))

    @classmethod
    def argument(cls, low: Any, high: Any, center: Any, dtype: Any) -> "Rounded":
        """t = x − center, for t from low to high."""
        remainder = _OWN_ROUNDING * np.maximum(np.abs(low), np.abs(high)) + _OWN_UNDERFLOW
        t = cls(dtype, low / 2 + high / 2, high / 2 - low / 2, remainder)
        # By Sterbenz's lemma the difference is exact for x from center/2 to 2·center.
        ends = -center / 2, center
        is_exact = (center == 0) | ((np.minimum(*ends) <= low) & (high <= np.maximum(*ends)))
        total_error = np.where(is_exact, 0.0, t._half_ulp(t.max_abs))
        return replace(
            t, abs_error=total_error, rel_error=np.where(is_exact, 0.0, t._unit)
        )._tightened()

    def shared(self) -> "Rounded":
        """The same, with its error as η. Only one value of a computation may do this."""
        return replace(self, shared_error=self.total_error, abs_error=0.0)

    @cached_property
    def total_error(self) -> Any:
        """A bound on |v̂ − v|."""
        return np.abs(self.shared_error) + self.abs_error

    @cached_property
    def spread(self) -> Any:
        return np.abs(self.slope) + self.remainder

    @cached_property
    def max_abs(self) -> Any:
        """Of |v|."""
        return np.abs(self.middle) + self.spread

    @cached_property
    def min_abs(self) -> Any:
        return np.maximum(np.abs(self.middle) - self.spread, 0.0)

    def relative_error(self) -> Any:
        """A bound on |v̂/v − 1| where v̂ is not subnormal, and |v| is at least N."""
        # The last operation then has no underflow of its own.
        earlier = np.maximum(self.underflow - self._unit * self._may_underflow, 0.0)
        return self.rel_error + earlier * self._normal / np.maximum(self.min_abs, self._normal)

    def __add__(self, other: "Rounded") -> "Rounded":
        """`other` is a constant. Before rounding, the two errors add."""
        remainder = (
            self.remainder + other.remainder + _OWN_ROUNDING * (self.max_abs + other.max_abs)
        )
        total = Rounded(
            self.dtype,
            self.middle + other.middle,
            self.slope,
            remainder,
            shared_error=self.shared_error,
        )
        size = total.max_abs + self.total_error + other.total_error
        # The constant itself is a machine number, so the sum is rounded by no more than the term.
        abs_error = (
            self.abs_error
            + other.total_error
            + np.minimum(self._half_ulp(size), self.max_abs + self.total_error)
        )
        is_zero = other.max_abs == 0
        return replace(
            total,
            abs_error=np.where(is_zero, self.abs_error, self._unless_overflow(size, abs_error)),
            rel_error=np.where(is_zero, self.rel_error, np.inf),
            underflow=np.where(is_zero, self.underflow, 0.0),
        )._tightened()

    def __mul__(self, other: "Rounded") -> "Rounded":
        """Before rounding, the error is (â − a)·b + (b̂ − b)·a + (â − a)·(b̂ − b)."""
        a, b = self, other
        remainder = np.abs(a.slope * b.slope) + a.remainder * b.max_abs + b.remainder * a.max_abs
        abs_error = (
            a.abs_error * b.max_abs + b.abs_error * a.max_abs + a.total_error * b.total_error
        )
        return Rounded(
            a.dtype,
            middle=a.middle * b.middle,
            slope=a.middle * b.slope + b.middle * a.slope,
            remainder=remainder + _OWN_ROUNDING * a.max_abs * b.max_abs + _OWN_UNDERFLOW,
            shared_error=a.shared_error * b.middle + b.shared_error * a.middle,
            abs_error=abs_error
            + np.abs(a.shared_error) * b.spread
            + np.abs(b.shared_error) * a.spread,
            rel_error=a.rel_error + b.rel_error + a.rel_error * b.rel_error,
            underflow=a.underflow * (b.max_abs + b.total_error)
            + b.underflow * a.max_abs * (1 + a.rel_error),
        )._rounded()

    def __truediv__(self, other: "Rounded") -> "Rounded":
        """With v = a/b, the error before rounding is (â − a − v·(b̂ − b))/b̂."""
        a, b = self, other
        middle, divisor = (
            a.middle / np.asarray(b.middle),
            np.maximum(b.min_abs - b.total_error, 0.0),
        )
        remainder = (a.spread + np.abs(middle) * b.spread) / b.min_abs + _OWN_ROUNDING * np.abs(
            middle
        )
        shared_error = (a.shared_error - middle * b.shared_error) / b.middle
        abs_error = (
            a.abs_error
            + (np.abs(middle) + remainder) * b.abs_error
            + remainder * np.abs(b.shared_error)
        )
        return Rounded(
            a.dtype,
            middle=middle,
            remainder=remainder * (1 + _OWN_ROUNDING) + _OWN_UNDERFLOW,
            shared_error=shared_error,
            abs_error=(abs_error + np.abs(shared_error) * (b.spread + b.total_error)) / divisor,
            rel_error=a.rel_error + b.total_error / divisor * (1 + a.rel_error),
            underflow=a.underflow / divisor,
        )._rounded()

    @property
    def _unit(self) -> float:
        return float(np.finfo(self.dtype).eps) / 2

    @property
    def _normal(self) -> float:
        return float(np.finfo(self.dtype).smallest_normal)

    @property
    def _may_underflow(self) -> Any:
        return self.min_abs - self.total_error < self._normal

    def _half_ulp(self, size: Any) -> Any:
        """Of any number up to this size."""
        exponent = np.frexp(np.clip(size, self._normal, np.finfo(float).max))[1]
        return np.maximum(np.ldexp(self._unit, exponent - 1), _OWN_UNDERFLOW)

    def _unless_overflow(self, size: Any, bound: Any) -> Any:
        return np.where(size < float(np.finfo(self.dtype).max), bound, np.inf)

    def _rounded(self) -> "Rounded":
        """A product or a quotient, after its own rounding."""
        size = self.max_abs + self.total_error
        found = replace(
            self, abs_error=self._unless_overflow(size, self.abs_error + self._half_ulp(size))
        )
        rel_error = self._unless_overflow(size, self.rel_error + self._unit * (1 + self.rel_error))
        underflow = self.underflow * (1 + self._unit) + self._unit * found._may_underflow
        return replace(found, rel_error=rel_error, underflow=underflow)._tightened()

    def _tightened(self) -> "Rounded":
        """Away from 0, `total_error` gives a relative error too, and often a smaller one."""
        is_smaller = (rel_error := self.total_error / self.min_abs) < self.rel_error
        return replace(
            self,
            rel_error=np.where(is_smaller, rel_error, self.rel_error),
            underflow=np.where(is_smaller, 0.0, self.underflow),
        )
