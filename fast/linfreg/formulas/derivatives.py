"""A formula's derivatives, by the chain rule on its tree."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.special

from .formula import ARITHMETIC, FUNCTIONS, Formula, Node

# From the operation's value y and its arguments: its derivative in each of those
_SLOPES: dict[str, Callable[..., tuple[Any, ...]]] = {
    "+": lambda y, u, v: (1.0, 1.0),
    "-": lambda y, u, v: (1.0, -1.0),
    "*": lambda y, u, v: (v, u),
    "/": lambda y, u, v: (1 / v, -y / v),
    "^": lambda y, u, v: (v * u ** (v - 1), np.where(y == 0, 0.0, y * np.log(u))),
    "min": lambda y, u, v: (1.0 * (u <= v), 1.0 * (u > v)),
    "max": lambda y, u, v: (1.0 * (u >= v), 1.0 * (u < v)),
    "negative": lambda y, u: (-1.0,),
    "abs": lambda y, u: (np.copysign(1.0, u),),
    "sqrt": lambda y, u: (0.5 / y,),
    "cbrt": lambda y, u: (1 / (3 * y * y),),
    "exp": lambda y, u: (y,),
    "exp2": lambda y, u: (math.log(2) * y,),
    "expm1": lambda y, u: (np.exp(u),),
    "log": lambda y, u: (1 / u,),
    "log2": lambda y, u: (1 / (math.log(2) * u),),
    "log10": lambda y, u: (1 / (math.log(10) * u),),
    "log1p": lambda y, u: (1 / (1 + u),),
    "sin": lambda y, u: (np.cos(u),),
    "cos": lambda y, u: (-np.sin(u),),
    "tan": lambda y, u: (1 + y * y,),
    "sinh": lambda y, u: (np.cosh(u),),
    "cosh": lambda y, u: (np.sinh(u),),
    "tanh": lambda y, u: (np.cosh(u) ** -2,),
    "asin": lambda y, u: (1 / np.cos(y),),
    "acos": lambda y, u: (-1 / np.sin(y),),
    "atan": lambda y, u: (1 / (1 + u * u),),
    "asinh": lambda y, u: (1 / np.cosh(y),),
    "acosh": lambda y, u: (1 / np.sinh(y),),
    "atanh": lambda y, u: (1 / ((1 - u) * (1 + u)),),
    "erf": lambda y, u: (2 / math.sqrt(math.pi) * np.exp(-u * u),),
    "erfc": lambda y, u: (-2 / math.sqrt(math.pi) * np.exp(-u * u),),
    "gamma": lambda y, u: (y * scipy.special.digamma(u),),
}


def derivatives(formula: Formula, values: Mapping[str, Any], names: Sequence[str]) -> list[Any]:
    """In each of the `names`, at these values of all its variables."""

    def both(node: Node) -> tuple[Any, dict[str, Any]]:
        """Its value, and its derivative in each of the names that it has."""
        if not node.varies:
            return formula.value_of(node, values), {}
        if not node.parts:
            return values[node.text], {node.text: 1.0} if node.text in names else {}
        arguments, inner = zip(*map(both, node.parts), strict=True)
        y, found = (ARITHMETIC | FUNCTIONS)[node.kind](*arguments), dict[str, Any]()
        for slope, own in zip(_SLOPES[node.kind](y, *arguments), inner, strict=True):
            for name, change in own.items():
                # What does not change adds nothing, even under the infinite slope of √ at 0.
                found[name] = found.get(name, 0.0) + np.where(change == 0, 0.0, slope * change)
        return y, found

    with np.errstate(all="ignore"):
        found = both(formula.tree)[1]
    return [found.get(name, 0.0) for name in names]
