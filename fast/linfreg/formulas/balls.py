"""A ball that holds every value of a formula on a ball of x, by Arb's arithmetic.

Arb gives up on a ball that leaves a function's domain, as one that ends at the 0 of √x always
does. So a monotone function is taken at the two ends of the ball, clipped to its domain. The result
then holds the formula's values wherever it has any.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

from flint import arb, fmpq

from .formula import ARITHMETIC, Node, number, operation

_NARROW = 30  # bits of accuracy, from which Arb's own result is about as tight as that of the ends


def ball(value: Fraction) -> Any:
    return arb(fmpq(value.numerator, value.denominator))


def _cube_root(u: Any) -> Any:
    return u if u.is_zero() else u.root(3) if u > 0 else -(-u).root(3)


# Each with the ends of its domain, where it has a value there
_MONOTONE: dict[str, tuple[Callable[[Any], Any], int | None, int | None]] = {
    **{
        name: (getattr(arb, name), None, None)
        for name in "exp expm1 log log1p sinh tanh atan asinh atanh erf erfc".split()  # noqa: SIM905
    },
    "sqrt": (arb.sqrt, 0, None),
    "asin": (arb.asin, -1, 1),
    "acos": (arb.acos, -1, 1),
    "acosh": (arb.acosh, 1, None),
    "cbrt": (_cube_root, None, None),
    "exp2": (lambda u: 2**u, None, None),
    "log2": (lambda u: u.log_base(2), None, None),
    "log10": (lambda u: u.log_base(10), None, None),
}


def _at_both_ends(
    function: Callable[[Any], Any], u: Any, least: int | None = None, most: int | None = None
) -> Any:
    if not u.is_finite():
        return arb.nan()
    if u.rel_accuracy_bits() > _NARROW and (found := function(u)).is_finite():
        return found
    ends = [u.lower(), u.upper()]
    ends = [arb(least) if least is not None and end < least else end for end in ends]
    ends = [arb(most) if most is not None and end > most else end for end in ends]
    return function(ends[0]).union(function(ends[1]))


def _of_magnitude(function: Callable[[Any], Any], u: Any) -> Any:
    """For an even function that is monotone above 0."""
    if u > 0 or u < 0 or not u.is_finite():
        return _at_both_ends(function, abs(u))
    return function(arb(0)).union(function(u.abs_upper()))


def _power(u: Any, v: Any) -> Any:
    if not v.is_finite():
        return arb.nan()
    if v.is_exact() and v.is_integer():
        if v < 0:
            return 1 / _power(u, -v)
        return (_of_magnitude if (v / 2).is_integer() else _at_both_ends)(lambda w: w**v, u)
    if not u.is_finite() or (u < 0 and v.contains_integer()):
        return arb.nan()
    found = _at_both_ends(lambda w: w ** v.lower(), u, 0)
    found = found.union(_at_both_ends(lambda w: w ** v.upper(), u, 0))
    if v.contains_integer() and not u >= 0:  # a negative base has a value at a whole exponent
        size = (-u.lower()) ** v
        found = found.union(size).union(-size)
    return found


def applied(kind: str, *parts: Any) -> Any:
    """One operation on balls."""
    if kind in _MONOTONE:
        function, least, most = _MONOTONE[kind]
        return _at_both_ends(function, parts[0], least, most)
    match kind:
        case "^":
            return _power(*parts)
        case "abs":
            return _of_magnitude(abs, parts[0])
        case "cosh":
            return _of_magnitude(arb.cosh, parts[0])
    return (ARITHMETIC.get(kind) or getattr(arb, kind))(*parts)


def enclosure(node: Node, x: Any) -> Any:
    if node.value is not None:
        return ball(node.value)
    match node.kind:
        case "variable":
            return x
        case "number":
            return arb(node.text)
        case "constant":
            return arb.pi() if node.text == "pi" else arb.const_e()
    parts = [enclosure(part, x) for part in node.parts]
    if (
        node.kind == "^"
        and parts[0] < 1 / arb.const_e()
        and not parts[0] < 0
        and node.parts[0] == node.parts[1]
    ):
        # uᵘ falls from 1 at 0, which its base and its exponent alone do not show.
        return _at_both_ends(lambda u: u**u, parts[0], 0)
    return applied(node.kind, *parts)


def for_arb(node: Node) -> Node:
    """Writes sin(πu) as Arb's `sin_pi`, whose zeros are exact, and u^(a/b) so that 0/0 shows."""
    if not node.parts:
        return node
    parts = [*map(for_arb, node.parts)]
    if node.kind in ("sin", "cos", "tan") and (turns := _over_pi(parts[0])) is not None:
        return operation(f"{node.kind}_pi", turns)
    if node.kind == "^" and parts[1].kind == "/" and parts[1].parts[1].varies:
        above, below = parts[1].parts
        return operation(
            "exp", operation("/", operation("*", above, operation("log", parts[0])), below)
        )
    return node._replace(parts=tuple(parts))


def _over_pi(node: Node) -> Node | None:
    """Returns node/π if π is a factor, and otherwise None."""
    if node.kind == "constant" and node.text == "pi":
        return number("1")
    for i in {"*": (0, 1), "/": (0,), "negative": (0,)}.get(node.kind, ()):
        if (rest := _over_pi(node.parts[i])) is not None:
            return operation(node.kind, *node.parts[:i], rest, *node.parts[i + 1 :])
    return None
