"""Seeded functions to approximate and filters to design."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

FUNCTION_FAMILIES = ("smooth", "spike", "kink", "root", "zero", "removable", "rational", "digits")
FILTER_FAMILIES = ("bands", "uneven", "sloped", "shaped", "odd", "held", "zeros", "delayed")


@dataclass(frozen=True)
class FunctionCase:
    """`features` are the places of its kinks and spikes, each as a formula with its width."""

    formula: str
    interval: tuple[float, float]
    degree: Any
    options: dict[str, Any] = field(default_factory=dict)
    features: tuple[tuple[str, float], ...] = ()


@dataclass(frozen=True)
class Broken:
    """A gain with a kink: straight from each of its corners to the next."""

    corners: tuple[float, ...]
    values: tuple[float, ...]

    def __call__(self, f: Any) -> Any:
        return np.interp(f, self.corners, self.values)


@dataclass(frozen=True)
class FilterCase:
    numtaps: int
    edges: list[float]
    gains: list[Any]
    weights: list[Any]
    options: dict[str, Any] = field(default_factory=dict)


# Each is analytic for every real u.
_OUTER = (
    *("exp({})", "sin({})", "cos({})", "atan({})", "tanh({})", "erf({})", "erfc({})", "2^({})"),
    *("sinh({})", "cosh({})", "asinh({})", "log(2+cos({}))", "sqrt(1+({})^2)", "1/(1+({})^2)"),
    *("log1p(exp({}))", "gamma(3+sin({}))", "cbrt(2+sin({}))", "log10(1+({})^4)", "expm1({})"),
    *("acosh(2+({})^2)", "tan(sin({}))", "asin(cos({})/2)", "atanh(sin({})/2)", "exp2(-({})^2)"),
)
# Each has its only zero at u = 0, for |u| up to 1.
_WITH_A_ZERO = (
    *("sin({})", "expm1({})", "log1p(({})/2)", "atan({})", "tanh(3*({}))", "erf({})", "tan({})"),
    *("1-cos({})", "asinh({})", "log2(1+({})/2)", "({0})-sin({0})", "sin(pi*({})/2)"),
)
_REMOVABLE = (
    *("sin({0})/({0})", "(exp({0})-1)/({0})", "(1-cos({0}))/({0})^2", "log(1+({0})/2)/({0})"),
    *("({0})/expm1({0})", "(tan({0})-({0}))/({0})^3", "({0})/(sqrt(1+({0})/2)-1)"),
)
_ROOTS = ("sqrt({})", "cbrt({})", "({})^0.3", "({})^1.5", "sin(sqrt({}))", "acosh(1+({}))")


def _smooth(rng: np.random.Generator) -> str:
    def term() -> str:
        return str(rng.choice(_OUTER)).format(
            f"{rng.uniform(0.3, 3):.2f}*x{rng.uniform(-1, 1):+.2f}"
        )

    return (term(), f"{term()}*{term()}", f"{term()}-x*{term()}")[rng.integers(3)]


def function_case(family: str, seed: int) -> FunctionCase:
    rng = np.random.default_rng([3, seed])
    low, high = np.round([rng.uniform(-1, -0.1), rng.uniform(0.1, 1)], 2).tolist()
    low = -high if rng.random() < 0.3 else low
    f, features, options = _smooth(rng), list[tuple[str, float]](), dict[str, Any]()
    place = f"{rng.uniform(low, high) * 0.9:.4f}" if rng.random() < 0.7 else "(1/pi-0.3)"
    is_rational = family == "rational" or (family != "digits" and rng.random() < 0.25)
    degree: Any = tuple(rng.integers(1, 6, 2).tolist()) if is_rational else int(rng.integers(1, 13))
    if family == "spike":
        width = float(f"{10 ** rng.uniform(-7, -2):.1e}")
        shape = rng.choice(["exp(-({})^2)", "1/(1+({})^2)", "max(0,1-abs({}))"])
        f += f"{rng.choice([-1, 1]) * 10 ** rng.uniform(-6, 0):+.1e}*"
        f, features = f + shape.format(f"(x-({place}))/{width}"), [(place, width)]
    elif family == "kink":
        shapes = "abs({})", "max({},0)", "min(sin({}),0)", "abs({})^0.5", "abs({})^0.1", "cbrt({})"
        f, features = f"{f}+" + rng.choice(shapes).format(f"x-({place})"), [(place, 0.0)]
    elif family == "root":
        low = float(rng.integers(2))
        high, f = low + high, f"{f}*" + rng.choice(_ROOTS).format(f"x-{low}")
    elif family in ("zero", "removable"):
        centre = float(rng.choice([0, 0, 1, 0.25]))
        low, high = centre + low * (rng.random() < 0.7), centre + high
        f = rng.choice(_WITH_A_ZERO if family == "zero" else _REMOVABLE).format(f"x-{centre}")
        options["relative"] = family == "zero" or bool(rng.integers(2))
        degree = (degree[0] + 2, degree[1]) if is_rational else degree + 2
    elif family == "digits":
        low, high, degree = low / 16, high / 16, int(rng.integers(6, 13))
        options = {"digits": 50} if rng.random() < 0.7 else {"dtype": np.float32}
        degree -= 5 * ("dtype" in options)
    if rng.random() < 0.25:
        options["weight"] = str(rng.choice(["1+x^2", "exp(5*x)", "1/(0.001+x^2)", "1+abs(x)"]))
    if family in ("smooth", "kink") and not is_rational and rng.random() < 0.2:
        options["powers"] = [p for p in range(degree + 1) if p != 2]
    return FunctionCase(f, (low, high), degree, options, tuple(features))


def filter_case(family: str, seed: int) -> FilterCase:
    rng = np.random.default_rng([4, seed])
    is_dear = family in ("zeros", "delayed", "held")
    count, numtaps = int(rng.integers(2, 5)), round(10 ** rng.uniform(1, 1.9 if is_dear else 2.4))
    gaps = min(rng.uniform(0.5, 5) / numtaps, 0.2 / count) * rng.uniform(0.7, 1.3, count - 1)
    sizes = (0.3 + rng.random(count)) ** 2
    sizes *= (0.5 - gaps.sum()) / sizes.sum()
    edges = [*np.cumsum([0, *np.column_stack([sizes[:-1], gaps]).ravel()]).tolist(), 0.5]
    gains: list[Any] = ((np.arange(count) + rng.integers(2)) % 2 * 1.0).tolist()
    weights: list[Any] = (10 ** rng.uniform(0, 5 if family == "uneven" else 1, count)).tolist()
    numtaps += bool(gains[-1]) and numtaps % 2 == 0
    options, passes, stops = dict[str, Any](), gains.index(1), gains.index(0)
    if family == "uneven" and rng.random() < 0.3:
        edges[2] = edges[1]
    elif family == "sloped":
        gains[passes] = tuple(rng.uniform(0.5, 2, 2).tolist())
        weights[stops] = tuple((10 ** rng.uniform(0, 2, 2)).tolist())
    elif family == "shaped":
        low, high = edges[2 * passes : 2 * passes + 2]
        gains[passes] = Broken((low, rng.uniform(low, high), high), (1, rng.uniform(0.5, 2), 1))
    elif family == "odd":
        options["type"] = str(rng.choice(["hilbert", "differentiator"]))
        start = 0.0 if options["type"] == "differentiator" else min(gaps[0], edges[1]) / 2
        edges, gains, weights = (
            [start, edges[1], edges[2], 0.5],
            [1, 0],
            weights[:2],
        )
    elif family == "held":
        options["ripple"] = [None] * count
        options["ripple"][rng.integers(count)] = 10 ** rng.uniform(-3, -1)
    elif family == "zeros" and rng.random() < 0.5:
        low, high = edges[2 * stops : 2 * stops + 2]
        options["nulls"] = rng.uniform(low, high, int(rng.integers(1, 3))).tolist()
    elif family == "zeros":
        options["nyquist"] = M = int(rng.integers(2, 6))
        roll_off, numtaps = min(gaps[0] / 2, 0.25 / M), numtaps | 1
        edges, gains, weights = (
            [0, 0.5 / M - roll_off, 0.5 / M + roll_off, 0.5],
            [1, 0],
            weights[:2],
        )
    elif family == "delayed":
        options["delay"] = round(numtaps * rng.uniform(0.25, 0.5), int(rng.integers(2)))
        if rng.random() < 0.2:
            edges = [2 * edge - 0.5 for edge in edges]
    return FilterCase(numtaps, edges, gains, weights, options)
