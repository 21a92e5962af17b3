"""A formula's value at one point, to any number of bits, and its limit at a removable 0/0."""

from typing import Any

from flint import arb, fmpq

from .balls import enclosure
from .formula import Node
from .precision import flint_bits
from .series import Expansion, NotSmoothError, root_order, speck

_SPARE_BITS, _DOUBLINGS = 64, 7
_UNDERFLOW = 1100  # bits: no float64 is as small as 2 to minus this
_LIMIT_TERMS = 48


def exactly(x: float) -> Any:
    return fmpq(*x.as_integer_ratio())


def value(node: Node, x: Any, bits: int, is_defined: bool) -> Any:
    """An exact `arb` at the `fmpq` x, or NaN.

    If it `is_defined` in float64, an argument that rounding has put outside a function's domain
    counts as on its edge.
    """
    for doubling in range(_DOUBLINGS):
        with flint_bits((bits + _SPARE_BITS) << doubling, _LIMIT_TERMS):
            found = enclosure(node, arb(x)) if is_defined else arb.nan()
            found = found if found.is_finite() else _limit(node, x)
            if found.is_finite() and found.rel_accuracy_bits() >= bits:
                return found.mid()
            if found.rad() < arb(2) ** -(_UNDERFLOW + bits):
                return arb(0) if found.contains(0) else found.mid()
    # A root of a ball around 0 shrinks too slowly for that test.
    return arb(0) if found.rad() < arb(2) ** -bits and found.contains(0) else arb.nan()


def _limit(node: Node, x: Any) -> Any:
    """From each side on which the formula has values. Those must agree."""
    found = []
    for side in (1, -1):
        try:
            found.append(Expansion(x, speck(), side, root_order(node)).of(node).at[0])
        except NotSmoothError:
            continue
    return found[0] if found and found[0].overlaps(found[-1]) else arb.nan()
