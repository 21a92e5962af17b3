"""How far floating-point arithmetic can take a value from the exact one, over boxes of inputs.

Each box has a variable s in [−1, 1]. The exact value v and the computed value v̂ then obey

    |v − (middle + slope·s)| ≤ rest,
    |v̂ − v − lean·η| ≤ loose,
    |v̂ − v| ≤ share·|v| + underflow·N,      where N is the type's least normal number.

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

# What this module's own float64 arithmetic may lose in one operation: a share, and by underflow
_OWN_ROUNDING, _OWN_UNDERFLOW = 2.0**-51, 2.0**-1071


@dataclass(frozen=True)
class Rounded:
    """Each field but `dtype` has one entry for each box, or one for all."""

    dtype: Any
    middle: Any
    slope: Any = 0.0
    rest: Any = 0.0
    loose: Any = 0.0
    share: Any = 0.0
    underflow: Any = 0.0
    lean: Any = 0.0

    @classmethod
    def constant(cls, value: Fraction, dtype: Any) -> "Rounded":
        off = abs(value - Fraction(float(in_type(value, dtype))))
        share = float(off / abs(value)) if off else 0.0
        rest = _OWN_ROUNDING * abs(float(value))
        return cls(dtype, float(value), 0.0, rest, float(off) + _OWN_UNDERFLOW * bool(off), share)

    @classmethod
    def constants(cls, values: Sequence[Fraction], dtype: Any) -> "Rounded":
        """One for each piece of a table."""
        each = [cls.constant(value, dtype) for value in values]
        return cls(dtype, *np.array([(c.middle, 0.0, c.rest, c.loose, c.share) for c in each]).T)

    def at(self, piece: Any) -> "Rounded":
        """Of constants: one for each box, which belongs to this piece."""
        fields = np.broadcast_arrays(self.middle, self.slope, self.rest, self.loose, self.share)
        return Rounded(self.dtype, *(field[piece] for field in fields))

    @classmethod
    def argument(cls, low: Any, high: Any, center: Any, dtype: Any) -> "Rounded":
        """t = x − center, for t from low to high."""
        rest = _OWN_ROUNDING * np.maximum(np.abs(low), np.abs(high)) + _OWN_UNDERFLOW
        t = cls(dtype, low / 2 + high / 2, high / 2 - low / 2, rest)
        # By Sterbenz's lemma the difference is exact for x from center/2 to 2·center.
        ends = -center / 2, center
        is_exact = (center == 0) | ((np.minimum(*ends) <= low) & (high <= np.maximum(*ends)))
        off = np.where(is_exact, 0.0, t._half_ulp(t.most))
        return replace(t, loose=off, share=np.where(is_exact, 0.0, t._unit))._tightened()

    def shared(self) -> "Rounded":
        """The same, with its error as η. Only one value of a computation may do this."""
        return replace(self, lean=self.off, loose=0.0)

    @cached_property
    def off(self) -> Any:
        """A bound on |v̂ − v|."""
        return np.abs(self.lean) + self.loose

    @cached_property
    def spread(self) -> Any:
        return np.abs(self.slope) + self.rest

    @cached_property
    def most(self) -> Any:
        """Of |v|."""
        return np.abs(self.middle) + self.spread

    @cached_property
    def least(self) -> Any:
        return np.maximum(np.abs(self.middle) - self.spread, 0.0)

    def relative_error(self) -> Any:
        """A bound on |v̂/v − 1| for a result that is not subnormal."""
        # The last operation then has no underflow of its own.
        earlier = np.maximum(self.underflow - self._unit * self._may_underflow, 0.0)
        return self.share + earlier * self._normal / np.maximum(self.least, self._normal)

    def __add__(self, other: "Rounded") -> "Rounded":
        """`other` is a constant."""
        rest = self.rest + other.rest + _OWN_ROUNDING * (self.most + other.most)
        total = Rounded(self.dtype, self.middle + other.middle, self.slope, rest, lean=self.lean)
        size = total.most + self.off + other.off
        # The constant itself is a machine number, so the sum is rounded by no more than the term.
        loose = self.loose + other.off + np.minimum(self._half_ulp(size), self.most + self.off)
        is_zero = other.most == 0
        return replace(
            total,
            loose=np.where(is_zero, self.loose, self._unless_overflow(size, loose)),
            share=np.where(is_zero, self.share, np.inf),
            underflow=np.where(is_zero, self.underflow, 0.0),
        )._tightened()

    def __mul__(self, other: "Rounded") -> "Rounded":
        a, b = self, other
        rest = np.abs(a.slope * b.slope) + a.rest * b.most + b.rest * a.most
        loose = a.loose * b.most + b.loose * a.most + a.off * b.off
        return Rounded(
            a.dtype,
            middle=a.middle * b.middle,
            slope=a.middle * b.slope + b.middle * a.slope,
            rest=rest + _OWN_ROUNDING * a.most * b.most + _OWN_UNDERFLOW,
            lean=a.lean * b.middle + b.lean * a.middle,
            loose=loose + np.abs(a.lean) * b.spread + np.abs(b.lean) * a.spread,
            share=a.share + b.share + a.share * b.share,
            underflow=a.underflow * (b.most + b.off) + b.underflow * a.most * (1 + a.share),
        )._rounded()

    def __truediv__(self, other: "Rounded") -> "Rounded":
        """With v = a/b, the error before rounding is (â − a − v·(b̂ − b))/b̂."""
        a, b = self, other
        middle, divisor = a.middle / np.asarray(b.middle), np.maximum(b.least - b.off, 0.0)
        rest = (a.spread + np.abs(middle) * b.spread) / b.least + _OWN_ROUNDING * np.abs(middle)
        lean = (a.lean - middle * b.lean) / b.middle
        loose = a.loose + (np.abs(middle) + rest) * b.loose + rest * np.abs(b.lean)
        return Rounded(
            a.dtype,
            middle=middle,
            rest=rest * (1 + _OWN_ROUNDING) + _OWN_UNDERFLOW,
            lean=lean,
            loose=(loose + np.abs(lean) * (b.spread + b.off)) / divisor,
            share=a.share + b.off / divisor * (1 + a.share),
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
        return self.least - self.off < self._normal

    def _half_ulp(self, size: Any) -> Any:
        """Of any number up to this size."""
        exponent = np.frexp(np.clip(size, self._normal, np.finfo(float).max))[1]
        return np.maximum(np.ldexp(self._unit, exponent - 1), _OWN_UNDERFLOW)

    def _unless_overflow(self, size: Any, bound: Any) -> Any:
        return np.where(size < float(np.finfo(self.dtype).max), bound, np.inf)

    def _rounded(self) -> "Rounded":
        """A product or a quotient, after its own rounding."""
        size = self.most + self.off
        found = replace(self, loose=self._unless_overflow(size, self.loose + self._half_ulp(size)))
        share = self._unless_overflow(size, self.share + self._unit * (1 + self.share))
        underflow = self.underflow * (1 + self._unit) + self._unit * found._may_underflow
        return replace(found, share=share, underflow=underflow)._tightened()

    def _tightened(self) -> "Rounded":
        """Away from 0, `off` gives a share too, and often a smaller one."""
        is_smaller = (share := self.off / self.least) < self.share
        return replace(
            self,
            share=np.where(is_smaller, share, self.share),
            underflow=np.where(is_smaller, 0.0, self.underflow),
        )
