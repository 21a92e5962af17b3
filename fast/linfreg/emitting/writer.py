"""The one writer of source text: a function of x, statement by statement, in C or Python."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from linfreg_reference.contract.options import require_choice

from .names import require_free

LANGUAGES = ("c", "python")

_IN_C = {"float32": "float", "float64": "double"}  # and an integer type gets _t
_INDENT, _WIDTH = "    ", 88


@dataclass(frozen=True)
class Text:
    """An expression. Each statement has at most a product and a sum, so none needs brackets."""

    text: str

    def __str__(self) -> str:
        return self.text

    def __add__(self, other: "Text") -> "Text":
        is_negative = other.text.startswith("-")
        return Text(f"{self} - {other.text[1:]}" if is_negative else f"{self} + {other}")

    def __sub__(self, other: "Text") -> "Text":
        is_negative = other.text.startswith("-")
        return Text(f"{self} + {other.text[1:]}" if is_negative else f"{self} - {other}")

    def __mul__(self, other: "Text") -> "Text":
        return Text(f"{self} * {other}")

    def __truediv__(self, other: "Text") -> "Text":
        return Text(f"{self} / {other}")


def in_type(values: Any, dtype: Any) -> Any:
    """Fractions or floats, as the nearest numbers of a floating-point type."""
    with np.errstate(over="ignore"):
        try:
            rounded = np.asarray(values, dtype=float).astype(dtype)
        except OverflowError:
            rounded = np.array(np.inf)
    if not np.isfinite(rounded).all():
        raise ValueError(
            f"A coefficient is too large for {np.dtype(dtype).name}. Scale f or x, or centre x."
        )
    return rounded


class Writer:
    """x and the result are of `dtype`. The Python text takes a number or an array."""

    def __init__(self, language: str, dtype: Any) -> None:
        require_choice("language", language, LANGUAGES)
        self.in_c, self.dtype = language == "c", dtype
        self._language, self._depth = language, 1
        self._lines: list[str] = []
        self._declared, self._imports = {"x"}, set[str]()

    def type_name(self, dtype: Any) -> str:
        name = np.dtype(dtype).name
        return _IN_C.get(name, f"{name}_t") if self.in_c else self.from_numpy(name)

    def from_numpy(self, name: str) -> str:
        self._imports.add(name)
        return name

    def literal(self, value: Any, dtype: Any) -> str:
        """Decimal, as C++11 has no hexadecimal floats, with the digits to read back exactly."""
        if np.issubdtype(dtype, np.integer):
            return "INT32_MIN" if self.in_c and value == -(2**31) else str(int(value))
        value = float(in_type(value, dtype))
        if dtype is np.float32:
            return repr(float(f"{value:.9g}")) + "f" * self.in_c
        return repr(value)

    def constant(self, value: Any) -> Text:
        literal = self.literal(value, self.dtype)
        if self.in_c or self.dtype is not np.float32:
            return Text(literal)
        return Text(
            f"{'-' * literal.startswith('-')}{self.from_numpy('float32')}({literal.lstrip('-')})"
        )

    def line(self, text: str) -> None:
        self._lines.append(_INDENT * self._depth + text)

    def statement(self, text: str) -> None:
        self.line(text + ";" * self.in_c)

    def comment(self, text: str) -> None:
        for line in textwrap.wrap(text, _WIDTH, break_on_hyphens=False):
            self.line(f"{'//' if self.in_c else '#'} {line}")

    def let(self, name: str, value: Any, c_type: str = "") -> Text:
        is_new = self.in_c and name not in self._declared
        self._declared.add(name)
        self.statement(f"{c_type or self.type_name(self.dtype)} " * is_new + f"{name} = {value}")
        return Text(name)

    @contextmanager
    def block(self, opening: str) -> Iterator[None]:
        self.line(opening + (" {" if self.in_c else ":"))
        outside, self._depth = set(self._declared), self._depth + 1
        yield
        self._declared, self._depth = outside, self._depth - 1
        if self.in_c:
            self.line("}")

    def table(self, name: str, values: Any, dtype: Any) -> None:
        """A constant array with one or two dimensions."""
        left, right = "{}" if self.in_c else "[]"
        rows = [", ".join(self.literal(v, dtype) for v in row) for row in np.atleast_2d(values)]
        if values.ndim == 2:
            rows = [f"{left}{row}{right}," for row in rows]
        else:
            rows = textwrap.wrap(rows[0], _WIDTH, break_on_hyphens=False)
        kind, shape = self.type_name(dtype), "".join(f"[{size}]" for size in values.shape)
        if self.in_c:
            self.line(f"static const {kind} {name}{shape} = {{")
        else:
            self.line(f"{name} = {self.from_numpy('array')}([")
        for row in rows:
            self.line(_INDENT + row)
        self.line("};" if self.in_c else f"], {kind})")

    def entry(self, name: str, row: str, column: int) -> Text:
        return Text(f"{name}[{row}][{column}]" if self.in_c else f"{name}[{row}, {column}]")

    def function(self, name: str, heading: Sequence[str]) -> str:
        """The whole text, under the comment lines of the `heading`."""
        if self.in_c:
            kind = self.type_name(self.dtype)
            top = ["#include <stdint.h>", ""] * bool(np.issubdtype(self.dtype, np.integer))
            opening = [*(f"// {line}" for line in heading), f"{kind} {name}({kind} x)", "{"]
        else:
            imports = f"from numpy import {', '.join(sorted(self._imports))}"
            top = [imports, "", ""] * bool(self._imports)
            opening = [*(f"# {line}" for line in heading), f"def {name}(x):"]
        code = [line for line in self._lines if not line.lstrip().startswith(("//", "#"))]
        require_free(name, self._language, "\n".join(["x", *code]))
        return "\n".join([*top, *opening, *self._lines, *["}"] * self.in_c, ""])
