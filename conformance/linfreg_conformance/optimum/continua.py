"""The true errors of functions and filters, on a dense grid with each peak refined.

It shares no code with linfreg. A formula is read by Python itself, with mpmath's functions.
"""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import mpmath
import numpy as np

from linfreg_conformance.problems.continua import FilterCase, FunctionCase

_DIGITS = 120  # a removable 0/0 is read 1e-25 to one side, where it cancels up to 75
_ASIDE, _ZERO = "1e-25", 1e-110  # a smaller value is 0 but for rounding, as sin π is
_GRID, _GOLDEN_STEPS, _HIGHEST = 300, 24, 60
_LONG = np.longdouble


class Truth(NamedTuple):
    """The signed errors at the peaks, in order, and a size of error that is only rounding.

    A complex error has its modulus.
    """

    peaks: list[float]
    rounding: float

    @property
    def error(self) -> float:
        return max(map(abs, self.peaks))

    def alternations(self, level: float) -> int:
        """How many peaks of this size or more alternate in sign."""
        signs = [peak > 0 for peak in self.peaks if abs(peak) >= level]
        return bool(signs) + sum(a != b for a, b in pairwise(signs))


def _function(text: str, mp: Any) -> Callable[[Any], Any]:
    """Only for the harness's own formulas, since it runs them."""
    names = {name: getattr(mp, name) for name in re.findall(r"[a-z]\w+", text) if hasattr(mp, name)}
    names |= {
        "mpf": mp.mpf,
        "log2": lambda u: mp.log(u, 2),
        "exp2": lambda u: 2**u,
        "cbrt": lambda u: mp.sign(u) * mp.cbrt(abs(u)),
    }
    code = re.sub(r"(?<![\w.])\d+\.?\d*(e[-+]?\d+)?", r'mpf("\g<0>")', text.replace("^", "**"))
    return eval(f"lambda x: {code}", names)


def _golden_top(size: Callable[[Any], Any], low: Any, high: Any) -> Any:
    ratio = (5**0.5 - 1) / 2
    left, right = high - ratio * (high - low), low + ratio * (high - low)
    at_left, at_right = size(left), size(right)
    for _ in range(_GOLDEN_STEPS):
        if at_left > at_right:
            high, right, at_right = right, left, at_left
            at_left = size(left := high - ratio * (high - low))
        else:
            low, left, at_left = left, right, at_right
            at_right = size(right := low + ratio * (high - low))
    return max(at_left, at_right)


def function_truth(case: FunctionCase, parts: Sequence[Sequence[Any]]) -> Truth:
    """For the numerator, and any denominator, in exact powers of x.

    With relative error, the sign is that of p/f − 1.
    """
    mp = mpmath.MPContext()
    mp.dps = _DIGITS
    f, weight = (_function(text, mp) for text in (case.formula, case.options.get("weight", "1")))
    above, *below = ([mp.mpf(c.numerator) / c.denominator for c in part] for part in parts)
    (low, high), sizes, aside = map(mp.mpf, case.interval), [0.0], mp.mpf(_ASIDE)

    def horner(terms: list[Any], x: Any) -> Any:
        return sum(c * x**k for k, c in enumerate(terms) if c)

    def error(x: Any) -> Any:
        try:
            y = mp.chop(f(x), _ZERO)
            unit = y / weight(x) if case.options.get("relative") else 1 / weight(x)
            found = (horner(above, x) / (horner(below[0], x) if below else 1) - y) / unit
        except ZeroDivisionError:
            return error(x + aside if x < high else x - aside)
        sizes.append(float(abs(y / unit)))
        return found

    x = [(low + high) / 2 - (high - low) / 2 * mp.cospi(mp.mpf(i) / _GRID) for i in range(1, _GRID)]
    for place, width in [*case.features, (None, low), (None, high)]:
        centre = width if place is None else _function(place, mp)(0)
        steps = [mp.mpf(3) ** -k for k in range(4, 34)]
        steps += [width * k / 4 for k in range(1, 17)] if place and width else []
        x += [centre, *(centre + side * step for step in steps for side in (-1, 1))]
    x = sorted({point for point in x if low <= point <= high})
    errors, last = [*map(error, x)], len(x) - 1
    signs = [mp.sign(e) for e in errors]
    tops = [
        i
        for i, (e, sign) in enumerate(zip(errors, signs, strict=True))
        if sign * e >= sign * errors[max(i - 1, 0)] and sign * e >= sign * errors[min(i + 1, last)]
    ]
    for i in sorted(tops, key=lambda i: -abs(errors[i]))[:_HIGHEST]:
        ends, sign = (x[max(i - 1, 0)], x[min(i + 1, last)]), signs[i]
        top = _golden_top(lambda point: sign * error(point), *ends)  # noqa: B023
        errors[i] = sign * max(top, abs(errors[i]))
    # A weight magnifies the rounding of the largest values, unless they are divided out.
    weights = [float(abs(weight(point))) for point in x[:: len(x) // 50]]
    spread = max(weights) / min(weights)
    unit = 10.0 ** -case.options["digits"] if "digits" in case.options else 2.0**-52
    return Truth([float(errors[i]) for i in tops], 64 * unit * max(sizes) * spread)


def _profile(given: Any, low: float, high: float) -> Callable[[Any], Any]:
    if callable(given):
        return lambda f: given(f.astype(float))
    first, last = given if isinstance(given, tuple) else (given, given)
    return lambda f: first + (last - first) * (f - low) / (high - low)


def response(taps: Any, f: Any, delay: float) -> Any:
    """Less the delay, in long double where the machine has it."""
    turn = -8j * np.arctan(_LONG(1)) * np.asarray(f, _LONG)
    return np.polyval(taps[::-1].astype(np.clongdouble), np.exp(turn)) * np.exp(-turn * delay)


def filter_truths(case: FilterCase, taps: Any) -> list[Truth]:
    """One for each band. That of a band with a `ripple` limit has no weight."""
    kind, found = case.options.get("type", "bandpass"), []
    delay, is_real = case.options.get("delay", (len(taps) - 1) / 2), "delay" not in case.options
    for i, (low, high) in enumerate(np.reshape(case.edges, (-1, 2)).tolist()):
        is_held = case.options.get("ripple", {i: None})[i] is not None
        gain, weight = (
            _profile(v, low, high) for v in (case.gains[i], 1 if is_held else case.weights[i])
        )

        def errors(f: Any, gain: Any = gain, weight: Any = weight) -> Any:
            aim, w = gain(f), weight(f)
            if kind == "differentiator":
                aim, w = aim * f, w / np.where(aim, f, 1)
            found = w * (response(taps, f, delay) / (1 if kind == "bandpass" else 1j) - aim)
            return found.real if is_real else np.abs(found)

        count = int(30 * len(taps) * (high - low)) + 200
        f = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, count, dtype=_LONG)) ** 2
        f = np.union1d(f, getattr(case.gains[i], "corners", ()))
        f = np.unique(np.clip(f, low or 1e-5 / len(taps) * (kind == "differentiator"), high))
        values, places = errors(f), np.arange(len(f))
        sides, signs = (
            (np.maximum(places - 1, 0), np.minimum(places + 1, len(f) - 1)),
            np.sign(values),
        )
        tops = np.flatnonzero(np.all([signs * (values - values[side]) >= 0 for side in sides], 0))
        left, right, each = f[sides[0][tops]], f[sides[1][tops]], np.arange(len(tops))
        heights, signs = np.abs(values[tops]), signs[tops]
        for _ in range(6):
            at = np.linspace(left, right, 17)
            best = (tried := signs * errors(at)).argmax(axis=0)
            left, right = at[np.maximum(best - 1, 0), each], at[np.minimum(best + 1, 16), each]
            heights = np.maximum(heights, tried[best, each])
        scale = weight(f).max() * (np.pi * len(taps) if kind == "differentiator" else 1)
        found.append(
            Truth(
                (signs * heights).astype(float).tolist(),
                float(2e-14 * scale * (1 + np.abs(taps).sum())),
            )
        )
    return found
