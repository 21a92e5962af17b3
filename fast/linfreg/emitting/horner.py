"""A polynomial or a quotient of two as code, by Horner's rule in t = x − center.

The rule is written once. Run on a writer's expressions it gives the text, and run on `Rounded`
values it gives the bound on that text's rounding.
"""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np

from linfreg.fitting.exact import balancing_exponent, log2, trimmed
from linfreg_reference.contract.statuses import warn

from . import comment
from .code_error import Boxes, CodeError, Measure
from .rounding import Rounded
from .writer import Text, Writer

_HEADROOM = 2**8  # a sum that could come so near the largest number counts as overflowing
_CANCELLING = 32  # ulps of rounding, from which the cause is taken to be terms that cancel

Let = Callable[[str, Any], Any]  # names a value, and gives it back


def unnamed(name: str, value: Any) -> Any:
    return value


def horner(coefficients: Sequence[Any], t: Any, name: str, let: Let) -> Any:
    """The coefficients are lowest power first, with None for a zero."""
    total = let(name, coefficients[-1])
    for c in reversed(coefficients[:-1]):
        total = let(name, total * t if c is None else total * t + c)
    return total


def _parity(part: Sequence[Fraction]) -> int | None:
    """0 if the polynomial is even and 1 if it is odd, where Horner's rule in t² then saves work."""
    return next((odd for odd in (0, 1) if len(part) > 2 and not any(part[1 - odd :: 2])), None)


def _quotient(parts: Sequence[Sequence[Fraction]], t: Any, constant: Any, let: Let) -> Any:
    parts, sums = [*map(trimmed, parts)], []
    square = None
    if any(_parity(part) is not None for part in parts):
        square = let(2 * t.text, t * t) if isinstance(t, Text) else (t * t).shared()
    for name, part in zip("pq", parts, strict=False):
        parity = _parity(part)
        terms = part if parity is None else part[parity::2]
        constants = [constant(c) if c or len(terms) == 1 else None for c in terms]
        total = horner(constants, t if parity is None else square, name, let)
        sums.append(let(name, total * t) if parity else total)
    return sums[0] if len(sums) == 1 else sums[0] / sums[1]


@dataclass(frozen=True)
class Kernel:
    """`parts` are the numerator, and the denominator if there is one, in powers of x − center."""

    parts: Sequence[Sequence[Fraction]]
    center: float
    dtype: Any
    measure: Measure

    @cached_property
    def error(self) -> CodeError:
        measure, centers = self.measure, np.array([self.center])
        found = []
        try:
            for rule, boxes, part in self._branches():
                found.append(part.with_rounding(partial(self._rounding, rule), boxes, centers))
        except ValueError:  # a coefficient is too large for the type
            return CodeError(math.inf, 0.0)
        return CodeError(*np.max([(measure.error, 0.0), *found], axis=0).tolist())

    @property
    def _has_terms_that_cancel(self) -> bool:
        ulp = comment.ulp_of(self.measure, self.error, self.dtype)
        return self.error.bound - self.measure.error > _CANCELLING * ulp

    def excess(self, advice: str) -> str:
        """Why the code misses `max_error`, if it does. The `advice` is for terms that cancel."""
        if not self._has_terms_that_cancel:
            advice = "That is a few ulps: ask for a little less, or use a wider type."
        cause = f"Horner's rule rounds each step to {np.dtype(self.dtype).name}. {advice}"
        return comment.excess(self.measure, self.error.bound, cause)

    def text(self, language: str, name: str, found: float | None, advice: str = "") -> str:
        """`found` is the error in exact arithmetic. Without it, no error is stated."""
        writer, heading, excess, measure = Writer(language, self.dtype), [], "", self.measure
        if found is not None:
            if self._reach < self._farthest:
                ends = np.clip(
                    measure.intervals, self.center - self._reach, self.center + self._reach
                )
                measure = replace(measure, intervals=[(a, b) for a, b in ends.tolist() if a < b])
            heading = comment.float_heading(measure, found, self.error, self.dtype)
            note = excess = self.excess(advice)
            if not excess and self._has_terms_that_cancel and self.error.bound > 2 * measure.error:
                note = f"Most of it is from terms that cancel. {advice}"
            writer.comment(f"{comment.scope(measure)} {note}")
        self._write(writer)
        text = writer.function(name, heading)
        if excess and not measure.excess_is_told:
            warn(excess)
        return text

    def _write(self, writer: Writer) -> None:
        t, constant, let = Text("x"), writer.constant, writer.let
        if not writer.in_c and (self.dtype is np.float32 or self._turn < math.inf):
            let("x", f"{writer.type_name(self.dtype)}(x)")
        if all(len(trimmed(part)) == 1 for part in self.parts):
            value = self._near(t, constant, let)
            if writer.in_c:
                writer.statement("(void)x")
            else:
                value = f"{writer.from_numpy('full')}({writer.from_numpy('shape')}(x), {value})[()]"
            writer.statement(f"return {value}")
            return
        if self.center:
            t = let("t", t - constant(self.center))
        if self._turn == math.inf:
            writer.statement(f"return {self._near(t, constant, let)}")
            return
        turn = constant(self._turn)
        writer.comment(
            "Far out, powers of the argument would overflow. Those of its inverse do not."
        )
        if writer.in_c:
            with writer.block(f"if ({t} > {turn} || {t} < -{turn})"):
                writer.statement(f"return {self._far(t, constant, let)}")
            writer.statement(f"return {self._near(t, constant, let)}")
            return
        with writer.block(f'with {writer.from_numpy("errstate")}(all="ignore")'):
            let("far", self._far(t, constant, let))
            let("near", self._near(t, constant, let))
        writer.statement(f"return {writer.from_numpy('where')}(abs({t}) > {turn}, far, near)[()]")

    def _near(self, t: Any, constant: Any, let: Let) -> Any:
        return _quotient(self.parts, t, constant, let)

    def _far(self, t: Any, constant: Any, let: Let) -> Any:
        """p(t)/q(t) = tᵐ⁻ⁿ·P(1/t)/Q(1/t), where P and Q have the coefficients in reverse."""
        above, below = (trimmed(part)[::-1] for part in self.parts)
        is_constant = len(trimmed(above)) == len(trimmed(below)) == 1
        inverse = t if is_constant else let("u", constant(Fraction(1)) / t)
        total = _quotient([above, below], inverse, constant, let)
        for _ in range(abs(len(above) - len(below))):
            total = let("p", total) * t if len(above) > len(below) else let("p", total) / t
        return total

    @cached_property
    def _farthest(self) -> float:
        """The largest |t| of any input."""
        ends = np.ravel(self.measure.intervals) if self.measure.intervals else self.measure.x
        return min(float(np.abs(ends - self.center).max()), float(np.finfo(self.dtype).max))

    @cached_property
    def _reach(self) -> float:
        """The same, less the inputs at which a growing quotient comes near overflow."""
        above, below = (trimmed(part) for part in (self.parts[0], self.parts[-1]))
        if self._turn == math.inf or len(above) <= len(below):
            return self._farthest
        room = math.log2(np.finfo(self.dtype).max / 4) - log2(above[-1] / below[-1])
        return min(2.0 ** min(room // (len(above) - len(below)), 1022), self._farthest)

    @cached_property
    def _turn(self) -> float:
        """The |t| beyond which the rule in 1/t takes over, or infinity if none is needed."""
        farthest, top = Fraction(self._farthest), Fraction(float(np.finfo(self.dtype).max))
        sums = (sum(abs(c) * farthest**k for k, c in enumerate(part)) for part in self.parts)
        if len(self.parts) == 1 or max(*sums, farthest**2) < top / _HEADROOM:
            return math.inf
        return 2.0 ** balancing_exponent(self.parts[1])

    def _branches(self) -> list[tuple[Any, Boxes, Measure]]:
        """Each rule that some input takes, with the ranges of t and the measure there."""
        measure, turn, found = self.measure, self._turn, []
        if not measure.intervals:
            t = measure.x - self.center
            for rule, taken in ((self._near, np.abs(t) <= turn), (self._far, np.abs(t) > turn)):
                weights = None if measure.weights is None else measure.weights[taken]
                boxes = Boxes(t[taken], t[taken], np.zeros(taken.sum(), np.int64))
                if taken.any():
                    found.append((rule, boxes, replace(measure, weights=weights)))
            return found
        ends = np.clip(np.array(measure.intervals) - self.center, -self._reach, self._reach)
        # x − center is rounded before it is compared, so an input just beyond may still be near.
        beyond, top = turn * (1 + 2.0**-20), sys.float_info.max
        ranges = (self._near, -beyond, beyond), (self._far, turn, top), (self._far, -top, -turn)
        for rule, least, most in ranges:
            low, high = np.maximum(ends[:, 0], least), np.minimum(ends[:, 1], most)
            if (taken := low <= high).any():
                piece = np.zeros(taken.sum(), np.int64)
                found.append((rule, Boxes.over(low[taken], high[taken], piece), measure))
        return found

    def _rounding(self, rule: Any, boxes: Boxes) -> Rounded:
        t = Rounded.argument(boxes.low, boxes.high, self.center, self.dtype)
        found = rule(t, partial(Rounded.constant, dtype=self.dtype), unnamed)
        each = np.zeros(len(boxes.low))  # a constant has one value for all boxes
        return replace(found, abs_error=found.abs_error + each, rel_error=found.rel_error + each)
