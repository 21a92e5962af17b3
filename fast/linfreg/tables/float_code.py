"""A table and its look-up in float32 or float64."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from linfreg.emitting import comment
from linfreg.emitting.code_error import Boxes, CodeError, Measure
from linfreg.emitting.horner import horner, unnamed
from linfreg.emitting.lookup import clamp, find_piece
from linfreg.emitting.rounding import Rounded
from linfreg.emitting.writer import Text, Writer, in_type
from linfreg_reference.contract.arrays import Vector

from .table import Table, pieces_with_inputs
from .truth import Truth

_SPOILT = 1000  # times the table's error and an ulp, as when coefficients underflow


class FloatCode:
    """Each piece starts at the first number of the type that it serves. So the code gives every
    input to the same piece as the table does.
    """

    def __init__(
        self, table: Table, truth: Truth, measure: Measure, uniform: bool, dtype: Any
    ) -> None:
        self._table, self._truth, self._measure = table, truth, measure
        self._uniform, self._dtype = uniform, dtype
        if np.abs(table.breaks).max() > np.finfo(dtype).max / 2:
            raise ValueError(f"The interval is too large for {dtype.__name__}.")
        starts, self._last = (
            _at_least(table.breaks[:-1], dtype),
            -_at_least(-table.breaks[-1], dtype),
        )
        kept = pieces_with_inputs(starts, self._last)
        if not len(kept):
            raise ValueError(f"The interval holds no {dtype.__name__} number.")
        self._starts, centers = starts[kept], table.centers[kept]
        self._centers = np.where(
            centers == table.breaks[kept], self._starts, in_type(centers, dtype)
        )
        pieces = [table.exactly_about(*each) for each in zip(kept, self._centers, strict=True)]
        self._coefficients = in_type(pieces, dtype)
        self._constants = [Rounded.constants(column, dtype) for column in zip(*pieces, strict=True)]

    @property
    def bound(self) -> float:
        return self._error.bound

    @property
    def excess(self) -> str:
        """A sentence if the code is much worse than the table, or than was asked."""
        measure, kind = self._measure, self._dtype.__name__
        ulp = comment.ulp_of(measure, self._error, self._dtype)
        if self.bound > _SPOILT * (measure.error + ulp) and self._truth.data is None:
            return f"In {kind} the code may err by {self.bound:.3g}. Scale x, or lower the degree."
        cause = f"It rounds each step to {kind}. Ask for a little less."
        return comment.excess(measure, self.bound, cause)

    @cached_property
    def _error(self) -> CodeError:
        measure, centers = self._measure, self._centers
        if (data := self._truth.data) is None:
            ends = np.append(self._starts[1:], self._last)
            boxes = Boxes.over(self._starts - centers, ends - centers, np.arange(len(centers)))
            return measure.with_rounding(self._rounding, boxes, centers)
        x = np.clip(data.x.astype(self._dtype).astype(float), self._starts[0], self._last)
        piece, own = self._starts.searchsorted(x, "right") - 1, self._table.piece_of(x)
        errors = np.abs(self._table.values(x, own) - data.y)
        errors += self._table.rounding(x, own) + self._truth.accuracy * np.abs(data.y)
        measure, t = replace(measure, error=float(data.weighted(errors).max())), x - centers[piece]
        return measure.with_rounding(self._rounding, Boxes(t, t, piece), centers)

    def _rounding(self, boxes: Boxes) -> Rounded:
        t = Rounded.argument(boxes.low, boxes.high, self._centers[boxes.piece], self._dtype)
        return horner([column.at(boxes.piece) for column in self._constants], t, "p", unnamed)

    def text(self, language: str, name: str, found: float) -> str:
        writer, dtype, starts = Writer(language, self._dtype), self._dtype, self._starts
        width = self._coefficients.shape[1]
        writer.comment(f"{comment.scope(self._measure)} {self.excess}")
        writer.table("starts", starts, dtype)
        centers = "starts" if width == 1 or np.array_equal(self._centers, starts) else "centers"
        if centers != "starts":
            writer.table(centers, self._centers, dtype)
        writer.table("table", self._coefficients, dtype)
        if writer.in_c:
            writer.statement("if (x != x) return x")
        clamp(writer, Text("starts[0]"), writer.constant(self._last))
        guess = None
        if self._uniform and len(starts) > 1:
            scale = len(starts) / (self._last - starts[0])
            guess = f"(x - starts[0]) * {writer.constant(scale)}" if scale < 1e30 else None
        find_piece(writer, len(starts), guess)
        t = writer.let("t", f"x - {centers}[i]") if width > 1 else None
        terms = [writer.entry("table", "i", k) for k in range(width)]
        value = horner(terms, t, "p", writer.let)
        if width == 1 and not writer.in_c:  # nothing else would pass a NaN on
            value = f"{writer.from_numpy('where')}(x == x, p, x)[()]"
        writer.statement(f"return {value}")
        return writer.function(
            name, comment.float_heading(self._measure, found, self._error, dtype)
        )


def _at_least(values: Vector, dtype: Any) -> Any:
    """The least numbers of the type that are not below these, in float64."""
    rounded = np.asarray(values).astype(dtype)
    return np.where(rounded < values, np.nextafter(rounded, dtype(np.inf)), rounded).astype(float)
