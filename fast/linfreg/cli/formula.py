"""Formulas from the command line. They are parsed into a tree of known parts, and never run."""

import ast
import operator
import sys
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import scipy.special

from linfreg.fitting.target import require_mpmath

LONGEST, DEEPEST = 1000, 60

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_SIGNS = dict(zip(_OPERATORS, "+-*/^-+", strict=True))
_SAME_NAME = "sqrt cbrt exp expm1 log log1p log10 sin cos tan sinh cosh tanh".split()  # noqa: SIM905
FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    **{name: getattr(np, name) for name in (*_SAME_NAME, "abs", "log2", "exp2")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in _SAME_NAME[-6:]},
    **{name: getattr(scipy.special, name) for name in ("erf", "erfc", "gamma")},
}
CONSTANTS = ("pi", "e")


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
                self._tree = ast.parse(self._text, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise ValueError(
                f"{text[:60]!r} is not a formula. Write a product with *, and nest at most "
                f"{DEEPEST} deep."
            ) from None
        self._check(self._tree, 1)

    def _check(self, node: ast.expr, depth: int) -> None:
        if depth > DEEPEST:
            raise ValueError(f"A formula may be nested {DEEPEST} deep, and this is deeper.")
        match node:
            case ast.Constant(value) if type(value) in (int, float) and self._source(node)[
                1:2
            ].lower() not in ("x", "o", "b"):
                parts: list[Any] = []
            case ast.Name(name) if name in self._names or name in CONSTANTS:
                parts = []
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                parts = [left, right]
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                parts = [operand]
            case ast.Call(ast.Name(name), [argument], []) if name in FUNCTIONS:
                parts = [argument]
            case _:
                known = ", ".join([*self._shown, *CONSTANTS, *FUNCTIONS])
                raise ValueError(
                    f"{self._source(node)[:60]!r} is not known in a formula. It has + - * / "
                    f"^ and: {known}."
                )
        for part in parts:
            self._check(part, depth + 1)

    def _source(self, node: ast.expr) -> str:
        return ast.get_source_segment(self._text, node) or ""

    def source(self, names: Mapping[str, str], language: str) -> str:
        """As an expression in "c" or "python", with these names in place of its own."""
        spelling = {"abs": "fabs", "gamma": "tgamma"} if language == "c" else {"abs": "fabs"}
        module = "" if language == "c" else "math."

        def written(node: Any) -> str:
            match node:
                case ast.Constant():
                    return repr(min(float(self._source(node)), sys.float_info.max))
                case ast.Name(name):
                    return names.get(name) or repr(float(getattr(np, name)))
                case ast.BinOp(left, ast.Pow(), right):
                    return f"{module}pow({written(left)}, {written(right)})"
                case ast.BinOp(left, op, right):
                    return f"({written(left)} {_SIGNS[type(op)]} {written(right)})"
                case ast.UnaryOp(op, operand):
                    return f"({_SIGNS[type(op)]}{written(operand)})"
            return f"{module}{spelling.get(node.func.id, node.func.id)}({written(node.args[0])})"

        return written(self._tree)

    def __call__(self, values: Mapping[str, Any], precise: bool = False) -> Any:
        """In NumPy, or if `precise` in mpmath, where a number keeps all its digits."""
        mp: Any = require_mpmath() if precise else None
        others = {"abs": abs, "log2": lambda v: mp.log(v, 2), "exp2": lambda v: mp.mpf(2) ** v}

        def value(node: Any) -> Any:
            match node:
                case ast.Constant():
                    return (mp.mpf if precise else np.float64)(self._source(node).replace("_", ""))
                case ast.Name(name):
                    return (
                        values[name]
                        if name in self._names
                        else +getattr(mp or np, name) + (0 if precise else np.float64(0))
                    )
                case ast.BinOp(left, op, right):
                    return finite(_OPERATORS[type(op)](value(left), value(right)))
                case ast.UnaryOp(op, operand):
                    return _OPERATORS[type(op)](value(operand))
            name = node.func.id
            function = (others.get(name) or getattr(mp, name)) if precise else FUNCTIONS[name]
            return finite(function(value(node.args[0])))

        def finite(result: Any) -> Any:
            # mpmath would go on with a tower of powers until memory ran out.
            if precise and abs(result) > 1e308:
                raise OverflowError
            return result

        with np.errstate(all="ignore"):
            try:
                return value(self._tree)
            except (ArithmeticError, ValueError):
                return mp.nan
