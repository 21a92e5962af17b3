"""A table in fixed point: how its integers are chosen, and the error of the code that has them."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from linfreg.algebra import largest
from linfreg.emitting import comment
from linfreg.emitting.code_error import Boxes, Measure
from linfreg.emitting.horner import horner, unnamed
from linfreg.emitting.rounding import Rounded
from linfreg.emitting.writer import Writer
from linfreg.fitting.target import Samples
from linfreg.fitting.terms import at_most
from linfreg_reference.contract.arrays import Indices
from linfreg_reference.contract.options import checked_count

from .integers import LEAST, LOW_BITS, MOST, Integers
from .table import Table, pieces_with_inputs
from .truth import Truth

_MOST_FRACTION_BITS = 62
_MOST_TRIED, _MOST_SEARCHED = 2**24, 2**20  # inputs: to try them all, and to search as well
_CHUNK = 2**16
_EIGHTHS = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4])  # of a last bit: moves of a constant term
_MOST_GUARD_BITS = 16
_UNITS_LOST = 1.5  # for each coefficient: half a unit in its own rounding, and one in its step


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
        self._integers = integers = self._rounded(*self._laid_out())
        self._count = integers.last - int(integers.starts[0]) + 1
        is_few = truth.f is not None and self._count <= _MOST_TRIED
        self._is_tried = truth.data is not None or is_few
        self.bound = self._tune_constants() if self._is_tried else self._by_theory()
        cause = "Its result is rounded to the last bit. Ask for less, or for more fraction bits."
        self.excess = comment.excess(measure, self.bound, cause)

    @staticmethod
    def checked_bits(bits: Any) -> tuple[int, int]:
        if not isinstance(bits, tuple | list) or len(bits) != 2:
            raise ValueError(f"fraction_bits must be a pair, for x and the result, not {bits!r}.")
        name = "Each of fraction_bits"
        bits_in, bits_out = (
            at_most(name, checked_count(name, b), _MOST_FRACTION_BITS) for b in bits
        )
        return bits_in, bits_out

    def _laid_out(self) -> tuple[list[list[Fraction]], Indices, int, Indices, bool]:
        """Each piece in powers of u and in last bits, and the next four fields of `Integers`."""
        table, unit = self._table, 2.0**self._bits_in
        low, high = table.breaks[[0, -1]].tolist()
        if low * unit < LEAST or high * unit > MOST + 1:
            raise ValueError(
                f"With {self._bits_in} fraction bits, int32 holds x only up to ±{2**31 / unit:g}, "
                f"and the interval is [{low:g}, {high:g}]."
            )
        starts, last = np.ceil(table.breaks[:-1] * unit), min(math.floor(high * unit), MOST)
        if not len(kept := pieces_with_inputs(starts, last)):
            raise ValueError(f"With {self._bits_in} fraction bits, no x is in the interval.")
        starts, gaps = starts[kept].astype(np.int64), set(np.diff(starts[kept]).tolist())
        tops = (np.append(starts[1:] - 1, last) - starts).tolist()  # the largest t of each piece
        step = int(gaps.pop()) if len(gaps) == 1 else 0
        is_shifted = step.bit_count() == 1 and tops[-1] <= step
        t_bits = [max((step if is_shifted else top) - 1, 0).bit_length() for top in tops]
        pieces = []
        for i, start, bits, top in zip(kept, starts.tolist(), t_bits, tops, strict=True):
            powers = table.exactly_about(i, Fraction(start, 2**self._bits_in))
            width = Fraction(2**bits, 2**self._bits_in) if top else 0
            pieces.append([c * width**k * 2**self._bits_out for k, c in enumerate(powers)])
        return pieces, starts, last, np.array(t_bits), is_shifted

    def _rounded(self, pieces: list[list[Fraction]], *layout: Any) -> Integers:
        """With as many guard bits as int32 has room for. If that is too few, they are int64."""
        size_bits = (math.ceil(max(sum(map(abs, piece)) for piece in pieces)) + 2).bit_length()
        # With so many, all the units that are lost make less than a quarter of a last bit.
        fewest = int(4 * _UNITS_LOST * len(pieces[0])).bit_length()
        G = min(max(31 - size_bits, fewest), _MOST_GUARD_BITS)
        if size_bits + G + LOW_BITS > 62:
            raise ValueError("The terms of a piece are too large for int64. Lower the degree.")
        coefficients = np.array([[round(c * 2**G) for c in piece] for piece in pieces], np.int64)
        coefficients[:, 0] += 2 ** (G - 1)
        starts, last, t_bits, is_shifted = layout
        return Integers(coefficients, starts, last, t_bits, is_shifted, self._uniform, size_bits, G)

    def _require_room_for_results(self) -> None:
        """f may reach one last bit beyond int32, as Q31's 1 does. The code then saturates."""
        table, truth, unit = self._table, self._truth, 2.0**self._bits_out
        shares = np.linspace(0, 1, 16 * table.coefficients.shape[1])
        x = table.breaks[:-1, None] * (1 - shares) + table.breaks[1:, None] * shares
        x = np.clip(x, *table.breaks[[0, -1]]).ravel()
        if truth.data is not None:
            top = largest(truth.data.y)
        elif truth.f is not None:
            top = largest(truth.at(x).y)
        else:
            top = largest(table.values(x, table.piece_of(x))) - self._measure.error
        if top * unit > MOST + 2:
            raise ValueError(
                f"With {self._bits_out} fraction bits, int32 holds a result only up to "
                f"±{2**31 / unit:g}, and f reaches {top:g}."
            )

    def _inputs(self) -> Iterator[tuple[Indices, Samples]]:
        unit = 2.0**self._bits_in
        if (data := self._truth.data) is not None:
            yield np.rint(data.x * unit).astype(np.int64), data
            return
        for first in range(self._integers.starts[0], self._integers.last + 1, _CHUNK):
            x = np.arange(first, min(first + _CHUNK, self._integers.last + 1))
            yield x, self._truth.at(x / unit)

    def _tune_constants(self) -> float:
        """Tries every input, and gives each piece the constant term that makes its error least.

        Returns the error with those.
        """
        is_few = self._count <= _MOST_SEARCHED or self._truth.data is not None
        moves = _EIGHTHS[: None if is_few else 1] * 2 ** (self._integers.G - 3)
        worst, truth = np.zeros((len(moves), len(self._integers.starts))), self._truth
        for x, samples in self._inputs():
            p, piece = self._integers.before_rounding(x)
            firsts = np.flatnonzero(np.diff(piece, prepend=-1))
            doubt = truth.accuracy * np.abs(samples.y) + truth.blur
            for own, move in zip(worst, moves, strict=True):
                values = np.clip((p + move) >> self._integers.G, LEAST, MOST) / 2.0**self._bits_out
                with np.errstate(over="ignore"):
                    errors = samples.weighted(np.abs(values - samples.y) + doubt)
                own[piece[firsts]] = np.maximum(
                    own[piece[firsts]], np.maximum.reduceat(errors, firsts)
                )
        self._integers.coefficients[:, 0] += moves[worst.argmin(axis=0)]
        error = float(worst.min(axis=0).max())
        return error if error < 1e200 else math.inf  # as `Truth` weighs a zero of f

    def _by_theory(self) -> float:
        """The bound of the table, plus that on the integers' rounding."""
        table, width = self._table, self._integers.coefficients.shape[1]
        last_bits = 0.5 + _UNITS_LOST * width / 2**self._integers.G
        columns = [Rounded(np.float64, column) for column in table.coefficients.T]

        def rounding(boxes: Boxes) -> Rounded:
            t = Rounded.argument(boxes.low, boxes.high, 0.0, np.float64)
            v = horner([column.at(boxes.piece) for column in columns], t, "p", unnamed)
            beyond = np.maximum(v.max_abs - MOST / 2.0**self._bits_out, 0.0)  # where it saturates
            off = np.maximum(last_bits / 2.0**self._bits_out, beyond)
            return Rounded(np.float64, v.middle, v.slope, v.remainder, off, off / v.min_abs)

        lows, highs = table.breaks[:-1] - table.centers, table.breaks[1:] - table.centers
        boxes = Boxes.over(lows, highs, np.arange(len(lows)))
        return self._measure.with_rounding(rounding, boxes, table.centers).bound

    def text(self, language: str, name: str, found: float) -> str:
        """`found` is the table's error in exact arithmetic."""
        measure, writer = self._measure, Writer(language, np.int32)
        how = f"The code's error was found on all {self._count:,} inputs in the interval."
        if self._truth.data is not None:
            how = "The code's error was found on the input nearest to each reading."
        elif not self._is_tried:
            how = "The code's error adds a bound on its rounding to the table's error."
            how += " It is proved." if measure.is_proved else " It is not proved."
        writer.comment(
            f"x has {self._bits_in} fraction bits, and the result has {self._bits_out}. {how} "
            f"Shifts to the right must keep the sign. {self.excess}"
        )
        self._integers.write(writer)
        bits = f"{comment.rounded_up(self.bound * 2.0**self._bits_out, 3)} of its last bit"
        bits = "" if measure.relative else bits
        return writer.function(name, comment.heading(measure, found, self.bound, "integers", bits))
