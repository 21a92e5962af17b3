"""Formulas as text. They are parsed into a tree of known parts, and never run."""

import ast
import operator
import sys
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.tolerances import EPS

LONGEST, DEEPEST = 1000, 60

_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "negative": operator.neg,
}
_SAME_NAME = "sqrt cbrt exp expm1 log log1p log10 sin cos tan sinh cosh tanh".split()  # noqa: SIM905
_OF_SEVERAL = {"min": np.minimum, "max": np.maximum}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in (*_SAME_NAME, "abs", "log2", "exp2")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in _SAME_NAME[-6:]},
    **{name: getattr(scipy.special, name) for name in ("erf", "erfc", "gamma")},
    **_OF_SEVERAL,
}
CONSTANTS = ("pi", "e")

_IN_NUMPY = ARITHMETIC | FUNCTIONS
_EXACT_BITS = 4096  # a longer fraction is not worked out
_NUDGE = 1024.0  # times an argument's rounding error, so that adding it changes the argument


class Node(NamedTuple):
    """A "number", a "constant" or a "variable" with its `text`, or an operation on its `parts`.

    `value` is there if it is a short fraction.
    """

    kind: str
    parts: tuple["Node", ...] = ()
    text: str = ""
    varies: bool = False
    value: Fraction | None = None

    def walk(self) -> Iterator["Node"]:
        yield self
        for part in self.parts:
            yield from part.walk()


def number(text: str) -> Node:
    exponent = text.lower().partition("e")[2]
    is_short = len(exponent.lstrip("+-0")) <= 3
    return Node("number", text=text, value=Fraction(Decimal(text)) if is_short else None)


def operation(kind: str, *parts: Node) -> Node:
    return Node(kind, parts, "", any(part.varies for part in parts), _exact_value(kind, parts))


def _exact_value(kind: str, parts: tuple[Node, ...]) -> Fraction | None:
    values = [part.value for part in parts if part.value is not None]
    if kind not in ARITHMETIC or len(values) < len(parts):
        return None
    bits = max(v.numerator.bit_length() + v.denominator.bit_length() for v in values)
    if kind == "^" and (values[1].denominator > 1 or bits * abs(values[1]) > _EXACT_BITS):
        return None
    try:
        return ARITHMETIC[kind](*values) if bits <= _EXACT_BITS else None
    except ZeroDivisionError:
        return None


class Formula:
    """Numbers, `names`, + − * / ^, brackets, and the FUNCTIONS and CONSTANTS.

    An error lists the names as they are `shown`.
    """

    def __init__(self, text: str, names: Collection[str] = (), shown: Collection[str] = ()) -> None:
        self._shown = list(shown or names)[:20]
        if len(text) > LONGEST:
            raise ValueError(f"A formula may have {LONGEST} characters, and this has {len(text)}.")
        self._text, self._names = " ".join(text.replace("^", "**").replace("−", "-").split()), names
        try:
            with warnings.catch_warnings(action="ignore"):
                parsed = ast.parse(self._text, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise ValueError(
                f"{text[:60]!r} is not a formula. Write a product with *, and nest at most "
                f"{DEEPEST} deep."
            ) from None
        self.tree = self._node(parsed, 1)

    def _node(self, parsed: ast.expr, depth: int) -> Node:
        if depth > DEEPEST:
            raise ValueError(
                f"A formula may be nested {DEEPEST} deep, and this is deeper. Each operator of a "
                "chain such as a + b + c counts as a level."
            )
        text = ast.get_source_segment(self._text, parsed) or ""

        def nodes(*parts: ast.expr, levels: int = 1) -> list[Node]:
            return [self._node(part, depth + levels) for part in parts]

        match parsed:
            case ast.Constant(value) if type(value) in (int, float):
                if text[1:2].lower() not in ("x", "o", "b"):
                    return number(text.replace("_", ""))
            case ast.Name(name) if name in self._names:
                return Node("variable", text=name, varies=True)
            case ast.Name(name) if name in CONSTANTS:
                return Node("constant", text=name)
            case ast.BinOp(left, op, right) if type(op) in _SIGNS:
                return operation(_SIGNS[type(op)], *nodes(left, right))
            case ast.UnaryOp(ast.USub(), operand):
                return operation("negative", *nodes(operand))
            case ast.UnaryOp(ast.UAdd(), operand):
                return nodes(operand)[0]
            case ast.Call(ast.Name(name), [_, _, *_] as arguments, []) if name in _OF_SEVERAL:
                parts = nodes(*arguments, levels=len(arguments) - 1)
                return reduce(lambda a, b: operation(name, a, b), parts)
            case ast.Call(ast.Name(name), [argument], []) if name in FUNCTIONS:
                if name in _OF_SEVERAL:
                    raise ValueError(f"{text[:60]!r} needs two arguments or more.")
                return operation(name, *nodes(argument))
        known = ", ".join([*self._shown, *CONSTANTS, *FUNCTIONS])
        raise ValueError(f"{text[:60]!r} is not known in a formula. It has + - * / ^ and: {known}.")

    def source(self, names: Mapping[str, str], language: str) -> str:
        """As an expression in "c" or "python", with these names in place of its own."""
        module, spelling = (
            "math.",
            {"abs": "math.fabs", "min": "min", "max": "max", "^": "math.pow"},
        )
        if language == "c":
            module = ""
            spelling = {"abs": "fabs", "min": "fmin", "max": "fmax", "^": "pow", "gamma": "tgamma"}

        def written(node: Node) -> str:
            parts = [*map(written, node.parts)]
            match node.kind:
                case "number":
                    return repr(min(float(node.text), sys.float_info.max))
                case "constant":
                    return repr(float(getattr(np, node.text)))
                case "variable":
                    return names[node.text]
                case "negative":
                    return f"(-{parts[0]})"
                case "+" | "-" | "*" | "/":
                    return f"({parts[0]} {node.kind} {parts[1]})"
            return f"{spelling.get(node.kind, module + node.kind)}({', '.join(parts)})"

        return written(self.tree)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """In float64."""
        with np.errstate(all="ignore"):
            return self.value_of(self.tree, values)

    def value_of(self, node: Node, values: Mapping[str, Any]) -> Any:
        if node.parts:
            return _IN_NUMPY[node.kind](*(self.value_of(part, values) for part in node.parts))
        return values[node.text] if node.varies else _float(node)

    def with_rounding(self, x: Vector) -> tuple[Vector, Vector]:
        """For one variable: the values in float64, and a first-order estimate of their errors."""

        def both(node: Node) -> tuple[Any, Any]:
            if node.kind == "variable":
                return x, None
            if not node.parts:
                y = _float(node)
                return y, None if float(y) == node.value else EPS / 2 * abs(y)
            function, (arguments, errors) = (
                _IN_NUMPY[node.kind],
                zip(*map(both, node.parts), strict=True),
            )
            y = function(*arguments)
            error = EPS / 2 * np.abs(y)
            for i, own in enumerate(errors):
                if own is not None:
                    moved = *arguments[:i], arguments[i] + _NUDGE * own, *arguments[i + 1 :]
                    error = error + np.abs(function(*moved) - y) / _NUDGE
            return y, error

        with np.errstate(all="ignore"):
            y, error = both(self.tree)
        return y + np.zeros(len(x)), np.zeros(len(x)) + (0.0 if error is None else error)

    def in_mpmath(self, mp: Any, x: Any) -> Any:
        """For one variable, where a number keeps all its digits. NaN if it has no value."""
        others: dict[str, Callable[..., Any]] = {
            **ARITHMETIC,
            "abs": abs,
            "min": min,
            "max": max,
            "cbrt": lambda v: mp.sign(v) * mp.cbrt(abs(v)),
            "log2": lambda v: mp.log(v, 2),
            "exp2": lambda v: mp.mpf(2) ** v,
        }

        def value(node: Node) -> Any:
            if not node.parts:
                is_number = node.kind == "number"
                return (
                    x
                    if node.varies
                    else mp.mpf(node.text)
                    if is_number
                    else +getattr(mp, node.text)
                )
            found = (others.get(node.kind) or getattr(mp, node.kind))(*map(value, node.parts))
            # mpmath would go on with a tower of powers until memory ran out.
            if abs(found) > 1e308:
                raise OverflowError
            return found

        try:
            return value(self.tree)
        except (ArithmeticError, TypeError, ValueError):
            return mp.nan

    @property
    def largest_exponent(self) -> float:
        """Of the powers whose exponents are constant."""
        powers = (node.parts[1] for node in self.tree.walk() if node.kind == "^")
        with np.errstate(all="ignore"):
            return max(
                (abs(float(self.value_of(node, {}))) for node in powers if not node.varies),
                default=0.0,
            )


def _float(node: Node) -> np.float64:
    return np.float64(node.text if node.kind == "number" else getattr(np, node.text))
