"""Taylor series of a formula in a variable s, at s = 0 and over a ball S that holds 0.

For a function g that is smooth on S, and each s there, Taylor's theorem gives

    g(s) ∈ Σₖ₌₀ⁿ⁻¹ at[k] sᵏ + over[n] sⁿ,   where at[k] ∋ g⁽ᵏ⁾(0)/k!  and  over[k] ⊇ g⁽ᵏ⁾(S)/k!.

Usually x = centre + s. Beside a singular point, x = centre ± s^q with s ≥ 0. The power q makes
roots such as √x smooth in s, and the one sign of s settles |x|, min and max. If g's first k terms
are exactly 0, then g/sᵏ has both series of g, shifted by k. That is how a 0/0 is removed.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

from flint import arb, arb_poly, arb_series, ctx, fmpq, fmpq_poly, fmpq_series

from .balls import applied, ball, enclosure
from .formula import ARITHMETIC, Node

_HIGHEST_ROOT = 12


class NotSmoothError(ArithmeticError):
    """The formula has a kink, a pole or the end of a domain on the ball, or may have."""


class Series(NamedTuple):
    """`exact` is `at` in fractions, beside a singular point and for as long as it is rational.

    Terms such as 1/6 − 1/6 are then known to be 0.
    """

    at: Any
    over: Any
    exact: Any = None


def _integral(slope: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda u: (u.derivative() * slope(u)).integral()


# Each is right but for its constant term, which balls.py gives more tightly.
_IN_ARB: dict[str, Callable[[Any], Any]] = {
    **{
        name: getattr(arb_series, name)
        for name in "exp log sin cos tan sin_pi cos_pi asin acos atan erf erfc gamma".split()  # noqa: SIM905
    },
    "expm1": arb_series.exp,
    "exp2": lambda u: (u * arb.const_log2()).exp(),
    "log1p": lambda u: (1 + u).log(),
    "log2": lambda u: u.log() / arb.const_log2(),
    "log10": lambda u: u.log() / arb.const_log10(),
    "tan_pi": lambda u: u.sin_pi() / u.cos_pi(),
    "sinh": lambda u: (u.exp() - (-u).exp()) / 2,
    "cosh": lambda u: (u.exp() + (-u).exp()) / 2,
    "tanh": lambda u: -2 / ((2 * u).exp() + 1) if u[0] < 0 else 2 / ((-2 * u).exp() + 1),
    "asinh": _integral(lambda u: (u * u + 1).rsqrt()),
    "acosh": _integral(lambda u: (u - 1).rsqrt() * (u + 1).rsqrt()),
    "atanh": _integral(lambda u: 1 / ((1 - u) * (1 + u))),
}
# For an argument whose constant term is 0
_IN_FRACTIONS: dict[str, Callable[[Any], Any]] = {
    **{
        name: getattr(fmpq_series, name)
        for name in "exp sin cos tan sinh cosh tanh asin atan asinh atanh".split()  # noqa: SIM905
    },
    "expm1": lambda u: u.exp() - 1,
    "log1p": lambda u: (1 + u).log(),
}


def root_order(node: Node) -> int:
    """The q for which each root of x in the formula is a whole power of s, or 1 if that is high."""

    def order(node: Node) -> int:
        exponent = node.parts[1].value if node.kind == "^" else None
        own = exponent.denominator if exponent else {"sqrt": 2, "cbrt": 3}.get(node.kind, 1)
        return own * math.lcm(*map(order, node.parts)) if node.varies else 1

    return found if (found := order(node)) <= _HIGHEST_ROOT else 1


def speck() -> Any:
    """A tiny S around 0, in which only a constant has a derivative of exactly 0."""
    return arb(0, arb(2) ** -ctx.prec)


def _with_constant(series: Any, constant: Any) -> Any:
    return arb_series([constant, *series.coeffs()[1:]], prec=series.prec)


def _fraction(value: Fraction) -> Any:
    return fmpq(value.numerator, value.denominator)


class Expansion:
    """Series about `centre`. With a `side` of 1 or −1, x = centre + side·s^`q` and s ≥ 0."""

    def __init__(self, centre: Any, S: Any, side: int = 0, q: int = 1) -> None:
        self._centre, self._side, self._S = centre, side, S
        self._s = s = Series(arb_series([0, 1]), arb_series([S, 1]))
        self._step = Series(side * s.at**q, side * s.over**q) if side else s
        exact = centre + side * fmpq_series([0, 1]) ** q if side else None
        self._x = Series(arb(centre) + self._step.at, arb(centre) + self._step.over, exact)

    def of(self, node: Node) -> Series:
        if not node.varies:
            return self.constant(enclosure(node, None), node.value)
        if node.kind == "variable":
            return self._x
        parts = [self.of(part) for part in node.parts]
        if node.kind in ("+", "-", "*", "negative"):
            return self.combined(node.kind, *parts)
        # The arguments may be constant on S, as max(x, 0) is below 0.
        if all(part.over.length() <= 1 for part in parts):
            return self.constant(applied(node.kind, *[part.at[0] for part in parts]))
        u = parts[0]
        match node.kind:
            case "/":
                return self.quotient(*parts)
            case "abs":
                return u if self._sign(u) > 0 else self.combined("negative", u)
            case "min" | "max" if parts[1] is u:
                return u
            case "min" | "max":
                is_first_larger = self._sign(self.combined("-", *parts)) > 0
                return parts[is_first_larger != (node.kind == "max")]
            case "sqrt":
                return self._power(u, Fraction(1, 2))
            case "cbrt" if self._sign(u) < 0:
                root = self._power(self.combined("negative", u), Fraction(1, 3))
                return self.combined("negative", root)
            case "cbrt":
                return self._power(u, Fraction(1, 3))
            case "^" if (exponent := node.parts[1].value) is not None:
                return self._power(u, exponent)
            case "^":
                return self._any_power(*parts)
        return self._function(node.kind, u)

    def constant(self, value: Any, exact: Fraction | None = None) -> Series:
        series, is_exact = arb_series([value]), exact is not None and self._side
        return Series(series, series, fmpq_series([_fraction(exact)]) if is_exact else None)  # type: ignore[arg-type]

    def polynomial(self, exact: Any, shifted: Any) -> Series:
        """From an `fmpq_poly` in x, and the same as an `arb_poly` in x − centre."""
        step = self._step
        over = arb_series(shifted(arb_poly([step.over[0], 1])).coeffs()[: ctx.cap])
        if not self._side:
            return Series(arb_series(shifted.coeffs()[: ctx.cap]), over)
        moved = fmpq_series(exact(fmpq_poly([self._centre, 1])).coeffs()[: ctx.cap])
        moved = moved(self._x.exact - self._centre)
        return Series(_in_balls(moved), over(_with_constant(step.over, 0)), moved)

    def combined(self, kind: str, *parts: Series) -> Series:
        function, exact = ARITHMETIC[kind], None
        over = function(*[part.over for part in parts])
        if self._side and all(part.exact is not None for part in parts):
            exact = function(*[part.exact for part in parts])
            return Series(_in_balls(exact), over, exact)
        return Series(function(*[part.at for part in parts]), over)

    def quotient(self, above: Series, below: Series) -> Series:
        zeros = self._zeros(below)
        below = self._tightened(_shifted(below, zeros))
        if self._zeros(above) < zeros or not (below.over[0] > 0 or below.over[0] < 0):
            raise NotSmoothError
        return self.combined("/", self._tightened(_shifted(above, zeros)), below)

    def _tightened(self, u: Series) -> Series:
        """Where terms cancel, as in x − sin x, Taylor's theorem bounds `over` more tightly."""
        n = min(u.at.prec, u.over.prec) - 1
        if u.over.length() <= 2:
            return u
        model = arb_poly([*(u.at[k] for k in range(n)), u.over[n]])(arb_poly([self._S, 1]))
        pairs = ((model[k], u.over[k]) for k in range(n + 1))
        return u._replace(
            over=arb_series([a if a.rad() < b.rad() else b for a, b in pairs], prec=n + 1)
        )

    def _zeros(self, u: Series) -> int:
        """How many of its first terms are exactly 0, beside a singular point."""
        if not self._side:
            return 0
        return next((k for k, term in enumerate(u.at.coeffs()) if not term.is_zero()), u.at.prec)

    def _sign(self, u: Series) -> int:
        first = self._tightened(_shifted(u, self._zeros(u))).over[0] if u.over.length() else 1
        if not (first > 0 or first < 0):
            raise NotSmoothError
        return 1 if first > 0 else -1

    def _power(self, u: Series, exponent: Fraction) -> Series:
        if exponent < 0:
            return self.quotient(self.constant(arb(1), Fraction(1)), self._power(u, -exponent))
        exact, zeros = None, 0
        if exponent.denominator > 1:
            zeros = self._zeros(u)
            if self._sign(u) < 0 or (zeros * exponent).denominator > 1:
                raise NotSmoothError
            u = _shifted(u, zeros)
            if u.exact is not None and u.exact[0] == 1 and not zeros:
                exact = (u.exact.log() * _fraction(exponent)).exp()
        elif u.exact is not None and exponent <= ctx.cap:
            exact = u.exact ** int(exponent)
        v = ball(exponent)
        at, over = (_with_constant(part**v, applied("^", part[0], v)) for part in u[:2])
        if zeros:
            power = int(zeros * exponent)
            at, over = at * self._s.at**power, over * self._s.over**power
        return Series(at, over, exact)

    def _any_power(self, u: Series, v: Series) -> Series:
        if not u.over[0] > 0:
            raise NotSmoothError
        at, over = (
            _with_constant((b * a.log()).exp(), applied("^", a[0], b[0]))
            for a, b in zip(u[:2], v[:2], strict=True)
        )
        return Series(at, over)

    def _function(self, name: str, u: Series) -> Series:
        try:
            at, over = (
                _with_constant(_IN_ARB[name](part), applied(name, part[0])) for part in u[:2]
            )
        except (ValueError, ZeroDivisionError):  # a divisor may be 0
            raise NotSmoothError from None
        if not (over[0].is_finite() and over[1].is_finite()):
            raise NotSmoothError
        exact = None
        if u.exact is not None and name == "log" and u.exact[0] == 1:
            exact = u.exact.log()
        elif u.exact is not None and name in _IN_FRACTIONS and u.exact[0] == 0:
            exact = _IN_FRACTIONS[name](u.exact)
        return Series(at, over, exact)


def _in_balls(exact: Any) -> Any:
    return arb_series([arb(term) for term in exact.coeffs()], prec=exact.prec)


def _shifted(u: Series, count: int) -> Series:
    if not count:
        return u
    if count >= min(u.at.prec, u.over.prec) - 1:
        raise NotSmoothError
    return Series(
        *(p if p is None else type(p)(p.coeffs()[count:], prec=p.prec - count) for p in u)
    )
