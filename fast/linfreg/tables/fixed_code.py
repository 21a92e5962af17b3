"""A table and its look-up in integers alone.

In a piece, t counts the input's last bits from the piece's start, and is shifted left so that it
runs from 0 to at most 2^S. With u = t/2^S, each step of Horner's rule is

    p ← ⌊p·u⌋ + c,

where p and the coefficients c count units of 2^−G of the result's last bit. Since u ≤ 1, |p| never
exceeds Σ|c| plus the degree, so nothing overflows. Each c errs by half a unit and each step by less
than one, and the G guard bits make that a small share of the last bit. The final shift by G rounds
to nearest, as half a last bit is added to the constant term.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from linfreg.emitting.code_error import Boxes, Measure, rounded_up
from linfreg.emitting.horner import horner, unnamed
from linfreg.emitting.lookup import clamp, find_piece
from linfreg.emitting.rounding import Rounded
from linfreg.emitting.writer import Writer
from linfreg.fitting.target import Samples
from linfreg.fitting.terms import at_most
from linfreg_reference.contract.arrays import Indices
from linfreg_reference.contract.options import checked_count

from .table import Table
from .truth import Truth

_LEAST, _MOST = -(2**31), 2**31 - 1
_MOST_FRACTION_BITS = 62
_MOST_TRIED, _MOST_SEARCHED = 2**24, 2**20  # inputs: to try them all, and to search as well
_CHUNK = 2**16
_EIGHTHS = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4])  # of a last bit: moves of a constant term
_MOST_GUARD_BITS = 16
_LOW_BITS = 16  # of t, which are multiplied apart where p·t would overflow


class FixedCode:
    """`bound` is the error of the code, in the units of f."""

    def __init__(
        self,
        table: Table,
        truth: Truth,
        measure: Measure,
        uniform: bool,
        bits_in: int,
        bits_out: int,
    ) -> None:
        self._table, self._truth, self._measure, self._uniform = table, truth, measure, uniform
        self._bits_in, self._bits_out = bits_in, bits_out
        self._require_room_for_results()
        self._choose_guard_bits(self._lay_out())
        self._count = self._last - int(self._starts[0]) + 1
        self._is_tried = truth.data is not None or (
            truth.f is not None and self._count <= _MOST_TRIED
        )
        self.bound = self._searched() if self._is_tried else self._by_theory()
        cause = "Its result is rounded to the last bit. Ask for less, or for more fraction bits."
        self.excess = measure.excess(self.bound, cause)

    @staticmethod
    def checked_bits(bits: Any) -> tuple[int, int]:
        if not isinstance(bits, tuple | list) or len(bits) != 2:
            raise ValueError(f"fraction_bits must be a pair, for x and the result, not {bits!r}.")
        name = "Each of fraction_bits"
        bits_in, bits_out = (
            at_most(name, checked_count(name, b), _MOST_FRACTION_BITS) for b in bits
        )
        return bits_in, bits_out

    def _lay_out(self) -> list[list[Fraction]]:
        """Sets the starts and the shifts. Returns each piece in powers of u, in last bits."""
        table, unit = self._table, 2.0**self._bits_in
        low, high = table.breaks[[0, -1]].tolist()
        if low * unit < _LEAST or high * unit > _MOST + 1:
            raise ValueError(
                f"With {self._bits_in} fraction bits, int32 holds x only up to ±{2**31 / unit:g}, "
                f"and the interval is [{low:g}, {high:g}]."
            )
        starts, self._last = np.ceil(table.breaks[:-1] * unit), min(math.floor(high * unit), _MOST)
        kept = np.flatnonzero((np.diff(starts, append=np.inf) > 0) & (starts <= self._last))
        if not len(kept):
            raise ValueError(f"With {self._bits_in} fraction bits, no x is in the interval.")
        self._starts, gaps = starts[kept].astype(np.int64), set(np.diff(starts[kept]).tolist())
        tops = np.append(self._starts[1:] - 1, self._last) - self._starts  # the largest t
        own_bits = np.array([max(top - 1, 0).bit_length() for top in tops.tolist()])
        step = int(gaps.pop()) if len(gaps) == 1 else 0
        self._is_shifted = step > 0 and step.bit_count() == 1 and tops[-1] <= step
        if self._is_shifted:
            own_bits[:] = step.bit_length() - 1
        self._S = int(own_bits.max())
        self._shifts, pieces = self._S - own_bits, []
        for i, start, bits, top in zip(
            kept, self._starts.tolist(), own_bits.tolist(), tops, strict=True
        ):
            powers = table.exactly_about(i, Fraction(start, 2**self._bits_in))
            width = Fraction(2**bits, 2**self._bits_in) * bool(top)
            pieces.append([c * width**k * 2**self._bits_out for k, c in enumerate(powers)])
        return pieces

    def _choose_guard_bits(self, pieces: list[list[Fraction]]) -> None:
        """As many as int32 coefficients have room for. If that is too few, they are int64."""
        width = len(pieces[0])
        size_bits = (math.ceil(max(sum(map(abs, piece)) for piece in pieces)) + 2).bit_length()
        fewest = (6 * width).bit_length()  # so that all the units lost are under a quarter of a bit
        self._G = min(max(31 - size_bits, fewest), _MOST_GUARD_BITS)
        bits = size_bits + self._G
        self._storage, self._is_split = np.int32 if bits <= 31 else np.int64, bits + self._S > 62
        if bits + _LOW_BITS > 62:
            raise ValueError("The terms of a piece are too large for int64. Lower the degree.")
        rounded = [[round(c * 2**self._G) for c in piece] for piece in pieces]
        self._coefficients = np.array(rounded, np.int64)
        self._coefficients[:, 0] += 2 ** (self._G - 1)
        self._saturates = size_bits > 31

    def _require_room_for_results(self) -> None:
        """The table may go beyond int32 by its own error, as at Q31's 1. The code saturates."""
        table, unit = self._table, 2.0**self._bits_out
        shares = np.linspace(0, 1, 64 * table.coefficients.shape[1])
        x = table.breaks[:-1, None] + np.diff(table.breaks)[:, None] * shares
        top = float(np.abs(table.values(x, np.arange(len(x))[:, None])).max())
        if (
            top - 2 * self._measure.error * (top if self._measure.relative else 1)
        ) * unit > _MOST + 2:
            raise ValueError(
                f"With {self._bits_out} fraction bits, int32 holds a result only up to "
                f"±{2**31 / unit:g}, and the table reaches {top:g}."
            )

    def _before_rounding(self, x: Indices) -> tuple[Indices, Indices]:
        """What the code has before its final shift, and the piece."""
        x = np.clip(x, self._starts[0], self._last)
        piece = self._starts.searchsorted(x, "right") - 1
        t = (x - self._starts[piece]) << self._shifts[piece]
        *lower, p = self._coefficients.T[:, piece]
        for c in reversed(lower):
            if self._is_split:
                high, low = t >> _LOW_BITS, t & (2**_LOW_BITS - 1)
                p = ((p * high + (p * low >> _LOW_BITS)) >> (self._S - _LOW_BITS)) + c
            else:
                p = (p * t >> self._S) + c
        return p, piece

    def _inputs(self) -> Iterator[tuple[Indices, Samples]]:
        unit = 2.0**self._bits_in
        if (data := self._truth.data) is not None:
            yield np.rint(data.x * unit).astype(np.int64), data
            return
        for first in range(self._starts[0], self._last + 1, _CHUNK):
            x = np.arange(first, min(first + _CHUNK, self._last + 1))
            yield x, self._truth.at(x / unit)

    def _searched(self) -> float:
        """Tries every input, and gives each piece the constant term that makes its error least."""
        is_few = self._count <= _MOST_SEARCHED or self._truth.data is not None
        moves = _EIGHTHS[: None if is_few else 1] * 2 ** (self._G - 3)
        worst, truth = np.zeros((len(moves), len(self._starts))), self._truth
        for x, samples in self._inputs():
            p, piece = self._before_rounding(x)
            firsts = np.flatnonzero(np.diff(piece, prepend=-1))
            doubt = truth.accuracy * np.abs(samples.y) + truth.blur
            for own, move in zip(worst, moves, strict=True):
                values = np.clip((p + move) >> self._G, _LEAST, _MOST) / 2.0**self._bits_out
                with np.errstate(over="ignore"):
                    errors = samples.weighted(np.abs(values - samples.y) + doubt)
                own[piece[firsts]] = np.maximum(
                    own[piece[firsts]], np.maximum.reduceat(errors, firsts)
                )
        self._coefficients[:, 0] += moves[worst.argmin(axis=0)]
        return float(worst.min(axis=0).max())

    def _by_theory(self) -> float:
        """The bound of the table, plus that on the integers' rounding."""
        table, width = self._table, self._coefficients.shape[1]
        last_bits = 0.5 + 1.5 * width / 2**self._G
        columns = [Rounded(np.float64, column) for column in table.coefficients.T]

        def rounding(boxes: Boxes) -> Rounded:
            t = Rounded.argument(boxes.low, boxes.high, 0.0, np.float64)
            v = horner([column.at(boxes.piece) for column in columns], t, "p", unnamed)
            beyond = np.maximum(v.most - _MOST / 2.0**self._bits_out, 0.0)  # where it saturates
            off = np.maximum(last_bits / 2.0**self._bits_out, beyond)
            return Rounded(np.float64, v.middle, v.slope, v.rest, off, off / v.least)

        lows, highs = table.breaks[:-1] - table.centers, table.breaks[1:] - table.centers
        boxes = Boxes.over(lows, highs, np.arange(len(lows)))
        return self._measure.with_rounding(rounding, boxes, table.centers).bound

    def text(self, language: str, name: str, found: float) -> str:
        writer, starts, S = Writer(language, np.int32), self._starts, self._S
        count, width = self._coefficients.shape
        wide = "(int64_t){}" if writer.in_c else writer.type_name(np.int64) + "({})"
        writer.comment(self._notes())
        if not self._is_shifted:
            writer.table("starts", starts, np.int32)
        if has_shifts := width > 1 and self._shifts.any():
            writer.table("shifts", self._shifts, np.uint8)
        writer.table("table", self._coefficients, self._storage)
        first = writer.literal(starts[0], np.int32)
        clamp(
            writer,
            None if starts[0] == _LEAST else first,
            None if self._last == _MOST else self._last,
        )
        offset = wide.format("x") + (
            f" {'-' if starts[0] > 0 else '+'} {abs(starts[0])}" if starts[0] else ""
        )
        if self._is_shifted:
            writer.let("t", offset, "int64_t")
            index = f"t >> {S}"
            writer.let(
                "i", f"(int)({index})" if writer.in_c else f"({index}).clip(0, {count - 1})", "int"
            )
            if writer.in_c:
                writer.statement(f"if (i > {count - 1}) i = {count - 1}")
            writer.let("t", f"t - ({wide.format('i')} << {S})")
        else:
            scale = (count << 32) // self._count
            find_piece(writer, count, f"({offset}) * {scale} >> 32" if self._uniform else None)
            t = f"{wide.format('x')} - starts[i]"
            if width > 1:
                writer.let("t", f"({t}) << shifts[i]" if has_shifts else t, "int64_t")
            elif count == 1 and writer.in_c:
                writer.statement("(void)x, (void)starts")
        top = writer.entry("table", "i", width - 1)
        writer.let("p", top if writer.in_c else wide.format(top), "int64_t")
        product = f"(p * t >> {S})"
        if self._is_split:
            low = f"(p * (t & {2**_LOW_BITS - 1}) >> {_LOW_BITS})"
            product = f"((p * (t >> {_LOW_BITS}) + {low}) >> {S - _LOW_BITS})"
        for k in reversed(range(width - 1)):
            writer.let("p", f"{product} + {writer.entry('table', 'i', k)}")
        writer.let("p", f"p >> {self._G}")
        if self._saturates and writer.in_c:
            writer.let("p", "p > INT32_MAX ? INT32_MAX : p < INT32_MIN ? INT32_MIN : p")
        elif self._saturates:
            writer.let("p", f"p.clip({_LEAST}, {_MOST})")
        writer.statement(
            "return (int32_t)p" if writer.in_c else f"return {writer.type_name(np.int32)}(p)"
        )
        return writer.function(name, [self._measure.first_line(found), self._second_line()])

    def _second_line(self) -> str:
        if not self.bound < 1e200:
            return "but no finite bound is known as this code evaluates it in integers."
        line = f"and {rounded_up(self.bound)} as this code evaluates it in integers"
        if self._measure.relative or self._measure.weights is not None:
            return f"{line}."
        return f"{line}: {rounded_up(self.bound * 2.0**self._bits_out, 3)} of its last bit."

    def _notes(self) -> str:
        how = f"The code's error was found on all {self._count:,} inputs in the interval."
        if self._truth.data is not None:
            how = "The code's error was found on the input nearest to each reading."
        elif not self._is_tried:
            how = "The code's error adds a bound on its rounding to the table's error."
            how += " It is proved." if self._measure.is_proved else " It is not proved."
        return (
            f"x has {self._bits_in} fraction bits, and the result has {self._bits_out}. {how} "
            f"Shifts to the right must keep the sign. {self.excess}"
        )
