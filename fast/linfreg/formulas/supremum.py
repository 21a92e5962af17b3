"""A proved bound on the largest error of p/q from a formula, by branch and bound.

Each box of x gets a Taylor model of the error, from series.py, whose polynomial is then bounded by
its values at many points and its second derivative. A box on which the error is not smooth gets a
plain ball, from balls.py. A box is done once its bound is near the largest error seen anywhere, and
is split otherwise.
"""

import math
import sys
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_poly, fmpq, fmpq_poly

from linfreg.tolerances import UPPER_GAP
from linfreg_reference.contract.arrays import Matrix, Vector
from linfreg_reference.contract.options import Limits

from .balls import enclosure
from .far import Far
from .formula import Node, number, operation
from .precision import flint_bits
from .series import Expansion, NotSmoothError, Series, root_order, speck
from .values import exactly

_TERMS, _ONE_SIDED_TERMS = 20, 48  # each zero that is divided out costs one
_SAMPLES = 513
_FAR = 2**16  # an |x| beyond which a quotient is near its limit at infinity, as a rule
_SPARE_BITS, _MOST_BITS = 96, 2**16
# 256 units of rounding. A term of a model's polynomial loses one to float64, up to 48 in its power
# of t, and up to 48 in the sum.
_FLOAT_ROUNDING = 2.0**-45
_SIMPLE_DEPTH = 64  # of splits, up to which a singular point is looked for among short fractions
_POLE_DEPTH, _DEEPEST = 200, 4000  # at which it gives up: with no finite bound, and with any


class Peak(NamedTuple):
    """A place at which the error is at least `error`, in a box of this `width`."""

    x: Any  # an `fmpq`
    width: float
    error: float


class Supremum(NamedTuple):
    """`bound` is None if it gave up, at `stuck_at`. Each of the `peaks` is above those before."""

    bound: float | None
    peaks: list[Peak]
    stuck_at: float = math.nan


class _Box(NamedTuple):
    low: Any
    high: Any
    singular: tuple[bool, bool]  # whether the error is not smooth at each end
    bits: int
    depth: int = 0


class Error:
    """weight·(p/q − f), or weight·(p/q/f − 1) if it is `relative`. `parts` are p, or p and q."""

    def __init__(
        self, f: Node, weight: Node | None, relative: bool, parts: Sequence[Sequence[Fraction]]
    ) -> None:
        self._f, self._weight, self._relative = f, weight, relative
        self._parts = [fmpq_poly([fmpq(c.numerator, c.denominator) for c in p]) for p in parts]
        self._rounded: dict[int, list[Any]] = {}
        self.root_order = root_order(operation("*", f, weight or number("1")))

    def lost_bits(self, size: float) -> int:
        """About how many cancel in the powers of an x of this size."""
        with flint_bits(53):
            terms = (abs(c) * arb(size) ** k for p in self._parts for k, c in enumerate(p.coeffs()))
            lost = max(int(float((1 + sum(terms, arb(0))).log_base(2))), 0)
        # Far out, a quotient's large terms are divided by others as large, and do not cancel.
        return min(lost, _SPARE_BITS) if len(self._parts) > 1 and size > _FAR else lost

    def _about(self, centre: Any, bits: int) -> list[Any]:
        if bits not in self._rounded:
            self._rounded[bits] = [arb_poly(part) for part in self._parts]
        return [part(arb_poly([arb(centre), 1])) for part in self._rounded[bits]]

    def ball(self, centre: Any, spread: Any, bits: int) -> Any:
        x, (fit, *below) = arb(centre) + spread, (p(spread) for p in self._about(centre, bits))
        fit, f = fit / below[0] if below else fit, enclosure(self._f, x)
        error = fit / f - 1 if self._relative else fit - f
        error = error if self._weight is None else error * enclosure(self._weight, x)
        if below and abs(x) > _FAR and not spread.is_zero():
            far = self._far_out(Far(x))
            return far if far.rad() < error.rad() or not error.is_finite() else error
        return error

    def _far_out(self, far: Far) -> Any:
        fit, f = far.combined("/", *map(far.polynomial, self._parts)), far.of(self._f)
        error = far.combined("-", fit, f)
        error = far.combined("/", error, f) if self._relative else error
        return far.plain(far.combined("*", error, far.of(self._weight or number("1"))))

    def series(self, centre: Any, spread: Any, bits: int, side: int = 0) -> Series:
        at = Expansion(centre, spread, side, self.root_order)
        f = at.of(self._f)
        fit, *below = map(at.polynomial, self._parts, self._about(centre, bits))
        fit = at.quotient(fit, below[0]) if below else fit
        error = at.combined("-", fit, f)
        # The weight comes first, since its zeros may cancel those of f.
        error = error if self._weight is None else at.combined("*", error, at.of(self._weight))
        return at.quotient(error, f) if self._relative else error

    def at(self, x: Any, bits: int) -> float:
        with flint_bits(bits):
            return float(self.ball(x, arb(0), bits))


@cache
def _powers(one_sided: bool) -> tuple[Vector, Matrix]:
    t = np.linspace(-1.0 + one_sided, 1.0, _SAMPLES)
    return t, np.vander(t, _ONE_SIDED_TERMS, increasing=True)


def _above(size: Any) -> float:
    return math.nextafter(float(size.abs_upper()), math.inf) if size.is_finite() else math.inf


def _simplest(low: Any, high: Any) -> Any:
    """The fraction with the least denominator from low to high."""
    if low <= 0 <= high:
        return fmpq(0)
    if low.ceil() <= high:
        return fmpq(low.ceil())
    whole = low.floor()
    return whole + 1 / _simplest(1 / (high - whole), 1 / (low - whole))


class _Search:
    def __init__(self, error: Error, found: float, floor: float) -> None:
        self.error, self.seen, self.floor = error, found, floor
        self.peaks: list[Peak] = []

    @property
    def goal(self) -> float:
        return self.seen * (1 + UPPER_GAP) + self.floor

    def is_singular(self, x: Any, bits: int) -> bool:
        with flint_bits(bits, 2):
            try:
                return not self.error.series(x, speck(), bits).over[1].is_finite()
            except NotSmoothError:
                return True

    def _see(self, x: Any, box: _Box, size: float) -> None:
        if self.seen < size < math.inf:
            self.seen = size
            self.peaks.append(Peak(min(max(x, box.low), box.high), float(box.high - box.low), size))

    def bound(self, box: _Box) -> tuple[float, bool, bool]:
        """Also whether the error is smooth there, and whether the precision was too low."""
        side = box.singular[0] - box.singular[1]  # 1 to expand at the low end, −1 at the high end
        middle, radius = (box.low + box.high) / 2, (box.high - box.low) / 2
        with flint_bits(box.bits, _ONE_SIDED_TERMS if side else _TERMS):
            try:
                if all(box.singular):
                    raise NotSmoothError
                bound, blur = self._by_series(box, side, middle, radius)
                if bound <= self.goal or not side:
                    return bound, True, blur > UPPER_GAP / 8 * self.goal
            except NotSmoothError:
                bound = math.inf
            there = self.error.ball(middle, arb(0), box.bits)
            self._see(middle, box, float(there.abs_lower()) if there.is_finite() else 0.0)
            plain = _above(self.error.ball(middle, arb(0, radius), box.bits))
            is_blurred = there.is_finite() and float(there.rad()) > UPPER_GAP / 8 * self.goal
            return min(bound, plain), bound < math.inf, is_blurred

    def _by_series(self, box: _Box, side: int, middle: Any, radius: Any) -> tuple[float, float]:
        """The bound, and how uncertain the error at the centre is."""
        q, centre = self.error.root_order, {0: middle, 1: box.low, -1: box.high}[side]
        reach = (arb(2 * radius).root(q) if side else arb(radius)).upper()
        spread = reach.union(arb(0)) if side else arb(0, reach)
        at, over, _ = self.error.series(centre, spread, box.bits, side)
        count = min(at.prec, over.prec) - 1
        if not (at[0].is_finite() and over[count].is_finite()):
            raise NotSmoothError
        self._see(centre, box, float(at[0].abs_lower()))
        rest, terms, power = abs(over[count]) * reach**count, np.zeros(count), arb(1)
        if not rest < max(self.goal, 2 * self.seen):
            return sys.float_info.max, float(at[0].rad())  # smooth, but of no use yet
        for k, term in enumerate(at.coeffs()[:count]):
            term, power = term * power, power * reach
            terms[k], rest = float(term), rest + term.rad()
        if not np.isfinite(terms).all():
            return math.inf, 0.0
        t, powers = _powers(bool(side))
        values, sizes, orders = np.abs(powers[:, :count] @ terms), np.abs(terms), np.arange(count)
        doubt = _above(rest) + _FLOAT_ROUNDING * float(sizes.sum()) + count * math.ulp(0.0)
        top = int(values.argmax())
        step = 2 * radius * side * exactly(float(t[top])) ** q if side else radius * exactly(t[top])
        self._see(centre + step, box, float(values[top]) - doubt)
        # Between two samples h apart, a function is within h²/8·max|g″| of their chord.
        bend = (t[1] - t[0]) ** 2 / 8 * float(sizes @ (orders * (orders - 1)))
        return (float(values[top]) + bend + doubt) * (1 + _FLOAT_ROUNDING), float(at[0].rad())

    def halves(self, box: _Box, is_smooth: bool) -> list[_Box]:
        """Where the error is not smooth, the cut is a short fraction, which may be the cause."""
        low, high, depth = box.low, box.high, box.depth + 1
        cut, is_singular, bits = (low + high) / 2, False, box.bits + 64 * (depth % 32 == 0)
        if not is_smooth and depth < _SIMPLE_DEPTH:
            cut = _simplest((3 * low + high) / 4, (low + 3 * high) / 4)
            is_singular = self.is_singular(cut, bits)
        return [
            _Box(cut, high, (is_singular, box.singular[1]), bits, depth),
            _Box(low, cut, (box.singular[0], is_singular), bits, depth),
        ]


def supremum(
    error: Error, pieces: Sequence[tuple[float, float]], found: float, floor: float, limits: Limits
) -> Supremum:
    """On the pieces, which should end at each known singular point.

    `found` is the largest error that a search saw. The bound is at most `UPPER_GAP` above the
    larger of that and the truth, plus the `floor`.
    """
    search, bound = _Search(error, found, max(floor, 1e-300)), found
    bits = _SPARE_BITS + error.lost_bits(float(np.abs(pieces).max()))
    for smallest in (search.goal, min(high - low for low, high in pieces)):
        bits += max(-int(math.log2(smallest)), 0)
    boxes = []
    for low, high in ([*map(exactly, piece)] for piece in reversed(pieces)):
        ends = search.is_singular(low, bits), search.is_singular(high, bits)
        boxes.append(_Box(low, high, ends, bits))
    while boxes:
        box = boxes.pop()
        if limits.used_up(0):
            return Supremum(None, search.peaks, float((box.low + box.high) / 2))
        size, is_smooth, is_blurred = search.bound(box)
        if size <= search.goal:
            bound = max(bound, size)
        elif is_blurred and box.bits < _MOST_BITS:
            boxes.append(box._replace(bits=2 * box.bits))
        elif box.depth < (_DEEPEST if size < math.inf or is_smooth else _POLE_DEPTH):
            boxes += search.halves(box, is_smooth)
        else:
            return Supremum(None, search.peaks, float(box.low))
    return Supremum(bound, search.peaks)


def largest_values(f: Any, low: Vector, high: Vector) -> Vector:
    """For each range from low to high, a proved bound on |f|, which need not be tight."""
    found = []
    with flint_bits(_SPARE_BITS):
        for a, b in zip(low.tolist(), high.tolist(), strict=True):
            size = _above(enclosure(f, arb(a).union(arb(b))))
            if size == math.inf and a < b:  # perhaps a 0/0
                nothing, limits = Error(f, None, False, [[]]), Limits(time_limit=1.0)
                size = supremum(nothing, [(a, b)], 0.0, 0.0, limits).bound or math.inf
            found.append(size)
    return np.array(found)
