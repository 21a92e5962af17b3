"""What the comments of emitted code say about its error."""

import math
from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np

from .code_error import CodeError, Measure


def rounded_up(bound: float, digits: int = 6) -> str:
    return f"{float(Context(prec=digits, rounding=ROUND_CEILING).create_decimal(bound)):.{digits}g}"


def heading(measure: Measure, found: float, bound: float, kind: str, in_units: str) -> list[str]:
    """The two lines above code in this `kind` of number. `found` is the error in exact arithmetic.

    `in_units` is the bound in units of the last place. A weighted error has no such units.
    """
    kinds = ["relative"] * measure.relative + ["weighted"] * (measure.weights is not None)
    ranges = " and ".join(f"[{_short(low)}, {_short(high)}]" for low, high in measure.intervals)
    where = f"for x in {ranges}" if ranges else "at the data's points"
    first = f"Worst error found: {found:.6g} in exact arithmetic, "
    first += f"{' and '.join(kinds) or 'absolute'}, {where},"
    if not math.isfinite(bound):
        return [first, f"but no finite bound is known as this code evaluates it in {kind}."]
    second = f"and {rounded_up(bound)} as this code evaluates it in {kind}"
    return [
        first,
        f"{second}: {in_units}." if in_units and measure.weights is None else f"{second}.",
    ]


def ulp_of(measure: Measure, code: CodeError, dtype: Any) -> float:
    """The least unit in the last place as a share of a result, or that of the largest result."""
    if measure.relative:
        return float(np.finfo(dtype).eps) / 2
    size = np.clip(code.size - measure.error, 0, np.finfo(dtype).max / 2)
    return float(np.spacing(np.nextafter(dtype(size), dtype(0))))


def float_heading(measure: Measure, found: float, code: CodeError, dtype: Any) -> list[str]:
    ulps = f"{rounded_up(code.bound / ulp_of(measure, code, dtype), 3)} ulps"
    ulps += "" if measure.relative else " of the largest result"
    return heading(measure, found, code.bound, np.dtype(dtype).name, ulps)


def scope(measure: Measure) -> str:
    """What the bound of floating-point code covers."""
    text = "The code's error is a proved bound, for every such x,"
    if not measure.is_proved:
        text = "The code's error adds a bound on its rounding to the error that was found,"
    text += " with or without fused multiply-adds."
    if measure.intervals and not measure.is_proved:
        text += " It is not proved."
    return text + " It leaves out subnormal results." if measure.relative else text


def excess(measure: Measure, bound: float, cause: str) -> str:
    """A sentence if the code errs by more than was asked, and otherwise an empty string."""
    if not bound > measure.max_error:
        return ""
    stated = f"up to {rounded_up(bound)}" if math.isfinite(bound) else "any amount"
    return (
        f"The code may err by {stated}, which is above max_error = {measure.max_error:g}. {cause}"
    )


def _short(value: float) -> str:
    return repr(float(value)).removesuffix(".0")
