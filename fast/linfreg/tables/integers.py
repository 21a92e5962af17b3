"""A table and its look-up in integers alone.

In a piece, t counts the input's last bits from the piece's start, and is shifted left so that it
runs from 0 to at most 2^S. With u = t/2^S, each step of Horner's rule is

    p ← ⌊p·u⌋ + c,

where p and the coefficients c count units of 2^−G of the result's last bit. Since u ≤ 1, |p| never
exceeds Σ|c| plus the degree, so nothing overflows. Each c errs by half a unit and each step by less
than one, and the G guard bits make that a small share of the last bit. The final shift by G rounds
to nearest, as half a last bit is added to the constant term.
"""

from dataclasses import dataclass

import numpy as np

from linfreg.emitting.lookup import clamp, find_piece
from linfreg.emitting.writer import Writer
from linfreg_reference.contract.arrays import Indices

LEAST, MOST = -(2**31), 2**31 - 1
LOW_BITS = 16  # of t, which are multiplied apart where p·t would overflow


@dataclass(frozen=True)
class Integers:
    """`before_rounding` does in NumPy just what the text of `write` does."""

    coefficients: Indices  # a row for each piece, lowest power first
    starts: Indices  # the first input of each piece
    last: int  # the last input of all
    t_bits: Indices  # for each piece: t is at most 2 to this power, before its shift
    is_shifted: bool  # whether the starts are a power of 2 apart, so that a shift finds the piece
    is_uniform: bool
    size_bits: int  # of Σ|c|, in last bits
    G: int

    @property
    def S(self) -> int:
        return int(self.t_bits.max())

    @property
    def _is_split(self) -> bool:
        """Whether p·t would overflow, so that it takes two products. They give the same floor."""
        return self.size_bits + self.G + self.S > 62

    def before_rounding(self, x: Indices) -> tuple[Indices, Indices]:
        """What the code has before its final shift, and the piece."""
        x = np.clip(x, self.starts[0], self.last)
        piece = self.starts.searchsorted(x, "right") - 1
        t = (x - self.starts[piece]) << (self.S - self.t_bits[piece])
        *lower, p = self.coefficients.T[:, piece]
        for c in reversed(lower):
            if self._is_split:
                high, low = t >> LOW_BITS, t & (2**LOW_BITS - 1)
                p = ((p * high + (p * low >> LOW_BITS)) >> (self.S - LOW_BITS)) + c
            else:
                p = (p * t >> self.S) + c
        return p, piece

    def write(self, writer: Writer) -> None:
        terms = [writer.entry("table", "i", k) for k in range(self.coefficients.shape[1])]
        writer.table(
            "table", self.coefficients, np.int32 if self.size_bits + self.G <= 31 else np.int64
        )
        self._write_piece_and_t(writer)
        writer.let("p", terms[-1] if writer.in_c else _wide(writer, terms[-1]), "int64_t")
        product = f"(p * t >> {self.S})"
        if self._is_split:
            low = f"(p * (t & {2**LOW_BITS - 1}) >> {LOW_BITS})"
            product = f"((p * (t >> {LOW_BITS}) + {low}) >> {self.S - LOW_BITS})"
        for c in reversed(terms[:-1]):
            writer.let("p", f"{product} + {c}")
        writer.let("p", f"p >> {self.G}")
        if self.size_bits > 31 and writer.in_c:
            writer.let("p", "p > INT32_MAX ? INT32_MAX : p < INT32_MIN ? INT32_MIN : p")
        elif self.size_bits > 31:
            writer.let("p", f"p.clip({LEAST}, {MOST})")
        kind = writer.type_name(np.int32)
        writer.statement(f"return ({kind})p" if writer.in_c else f"return {kind}(p)")

    def _write_piece_and_t(self, writer: Writer) -> None:
        (count, width), first, S = self.coefficients.shape, int(self.starts[0]), self.S
        if not self.is_shifted:
            writer.table("starts", self.starts, np.int32)
        if has_shifts := width > 1 and (self.t_bits < S).any():
            writer.table("shifts", S - self.t_bits, np.uint8)
        clamp(writer, None if first == LEAST else first, None if self.last == MOST else self.last)
        offset = _wide(writer, "x") + (
            f" {'-' if first > 0 else '+'} {abs(first)}" if first else ""
        )
        if self.is_shifted:
            writer.let("t", offset, "int64_t")
            writer.let(
                "i",
                f"(int)(t >> {S})" if writer.in_c else f"(t >> {S}).clip(0, {count - 1})",
                "int",
            )
            if writer.in_c:
                writer.statement(f"if (i > {count - 1}) i = {count - 1}")
            writer.let("t", f"t - ({_wide(writer, 'i')} << {S})")
            return
        scale = (count << 32) // (self.last - first + 1)
        find_piece(writer, count, f"({offset}) * {scale} >> 32" if self.is_uniform else None)
        t = f"{_wide(writer, 'x')} - starts[i]"
        if width > 1:
            writer.let("t", f"({t}) << shifts[i]" if has_shifts else t, "int64_t")
        elif count == 1 and writer.in_c:
            writer.statement("(void)x, (void)starts")


def _wide(writer: Writer, value: object) -> str:
    kind = writer.type_name(np.int64)
    return f"({kind}){value}" if writer.in_c else f"{kind}({value})"
