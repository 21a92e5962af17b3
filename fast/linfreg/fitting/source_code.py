"""Horner's rule as source text, and what it computes in its own type."""

import keyword
from collections.abc import Sequence
from typing import Any

import numpy as np

from linfreg_reference.contract.options import require_choice

LANGUAGES = ("c", "python")


def _scheme(coefficients: Sequence[Any]) -> tuple[bool, bool, list[float]]:
    """Whether it runs in x², whether x multiplies the result, and its coefficients from the top."""
    values = [float(c) for c in coefficients]
    while len(values) > 1 and not values[-1]:
        values.pop()
    for odd in (False, True):
        if len(values) > 2 and not any(values[not odd :: 2]):
            return True, odd, values[odd::2][::-1]
    return False, False, values[::-1]


def evaluated(parts: Sequence[Sequence[Any]], x: Any, dtype: Any) -> Any:
    """What the text of `source` returns, without fused multiply-adds."""
    x, results = x.astype(dtype), []
    with np.errstate(all="ignore"):
        for squared, odd, (first, *rest) in map(_scheme, parts):
            total, t = np.full(len(x), first, dtype), x * x if squared else x
            for c in rest:
                total = total * t + dtype(c)
            results.append(total * x if odd else total)
        return (results[0] if len(results) == 1 else results[0] / results[1]).astype(float)


def source(
    parts: Sequence[Sequence[Any]], language: str, name: str, dtype: Any, notes: list[str]
) -> str:
    """A function of x: one polynomial, or the quotient of two."""
    require_choice("language", language, LANGUAGES)
    if not (isinstance(name, str) and name.isascii() and name.isidentifier()) or keyword.iskeyword(
        name
    ):
        raise ValueError(f"name must be the name of a function, not {name!r}.")
    in_c, single = language == "c", dtype is np.float32
    kind = ("float " if single else "double ") * in_c

    def literal(value: float) -> str:
        value = float(dtype(value))
        if not in_c:
            return f"float32({value!r})" if single else repr(value)
        digits, exponent = value.hex().split("p")
        return f"{digits.rstrip('0').rstrip('.')}p{exponent}{'f' * single}"

    schemes = [_scheme(part) for part in parts]
    lines = ["x = float32(x)"] * (single and not in_c) + [f"{kind}xx = x * x"] * any(
        s[0] for s in schemes
    )
    for total, (squared, odd, (first, *rest)) in zip("pq", schemes, strict=False):
        lines.append(f"{kind}{total} = {literal(first)}")
        for c in rest:
            added = f" {'+-'[c < 0]} {literal(abs(c))}" if c else ""
            lines.append(f"{total} = {total} * {'xx' if squared else 'x'}{added}")
        lines += [f"{total} = {total} * x"] * odd
    lines.append("return p" if len(parts) == 1 else "return p / q")
    if in_c:
        head = [*(f"// {note}" for note in notes), f"{kind}{name}({kind}x)", "{"]
        return "\n".join([*head, *(f"    {line};" for line in lines), "}\n"])
    head = ["from numpy import float32\n\n"] * single + [
        *(f"# {note}" for note in notes),
        f"def {name}(x):",
    ]
    return "\n".join([*head, *(f"    {line}" for line in lines), ""])


def error_notes(error: float, found: float, dtype: Any) -> list[str]:
    return [
        f"Worst error found: {error:.6g} in exact arithmetic,",
        f"and {found:.6g} as this code evaluates it in {np.dtype(dtype).name}, without "
        "fused multiply-adds.",
    ]
