"""Values over a ball of x that is far from 0 and spans orders of magnitude, as |x|ᵏ times a ball.

Plain balls would lose all that x/(1 + x) has to tell there, since they take each x by itself.
"""

from fractions import Fraction
from typing import Any, NamedTuple

from flint import arb, arb_poly

from .balls import applied, ball, enclosure
from .formula import Node

_ROOTS = {"sqrt": Fraction(1, 2), "cbrt": Fraction(1, 3), "abs": Fraction(1)}


class Scaled(NamedTuple):
    power: Fraction
    factor: Any


class Far:
    """The ball `x` must not hold 0."""

    def __init__(self, x: Any) -> None:
        self._sign, self._ends = 1 if x > 0 else -1, (x.abs_lower(), x.abs_upper())

    def plain(self, u: Scaled) -> Any:
        low, high = (end ** ball(u.power) for end in self._ends)
        return u.factor * low.union(high)

    def polynomial(self, exact: Any) -> Scaled:
        """From an `fmpq_poly`."""
        inverse = self.plain(Scaled(Fraction(-1), arb(self._sign)))
        degree = max(exact.degree(), 0)
        reverse = arb_poly(exact.coeffs()[::-1])
        return Scaled(Fraction(degree), reverse(inverse) * self._sign**degree)

    def of(self, node: Node) -> Scaled:
        if not node.varies:
            return Scaled(Fraction(0), enclosure(node, None))
        if node.kind == "variable":
            return Scaled(Fraction(1), arb(self._sign))
        parts = [self.of(part) for part in node.parts]
        exponent = node.parts[1].value if node.kind == "^" else _ROOTS.get(node.kind)
        if exponent is not None:
            factor = applied(node.kind, *(part.factor for part in parts))
            return Scaled(parts[0].power * exponent, factor)
        return self.combined(node.kind, *parts)

    def combined(self, kind: str, *parts: Scaled) -> Scaled:
        match kind:
            case "*":
                power = parts[0].power + parts[1].power
            case "/":
                power = parts[0].power - parts[1].power
            case "+" | "-" | "negative":  # both terms take the power of the larger
                power = max(parts, key=lambda part: self.plain(part).abs_upper()).power
                terms = (self.plain(Scaled(k - power, factor)) for k, factor in parts)
                return Scaled(power, applied(kind, *terms))
            case _:
                return Scaled(Fraction(0), applied(kind, *map(self.plain, parts)))
        return Scaled(power, applied(kind, parts[0].factor, parts[1].factor))
