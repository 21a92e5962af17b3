"""Which powers a polynomial has, which coefficients are held, and their machine types."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from linfreg.emitting.writer import in_type
from linfreg_reference.contract.options import checked_count

MOST_DEGREE = 10_000


@dataclass(frozen=True)
class Terms:
    """`powers` is None if all may appear. `dtype` is the widest type, or None for real numbers.

    The `narrow` powers have float32 coefficients beside float64 ones.
    """

    powers: frozenset[int] | None = None
    fixed: dict[int, float] = field(default_factory=dict)
    dtype: Any = None
    narrow: frozenset[int] = frozenset()

    @property
    def is_plain(self) -> bool:
        return self.powers is None and not self.fixed

    def type_of(self, power: int) -> Any:
        return np.float32 if power in self.narrow else self.dtype or np.float64

    def free(self, degree: int, lowest: int = 0) -> list[int]:
        allowed = set(range(degree + 1)) if self.powers is None else self.powers
        return sorted(p for p in allowed - set(self.fixed) if lowest <= p <= degree)

    def held(self, degree: int) -> tuple[float, ...]:
        """A coefficient for each power: its fixed value in its own type, or 0."""
        values = (self.fixed.get(power, 0.0) for power in range(degree + 1))
        return tuple(v and float(in_type(v, self.type_of(p))) for p, v in enumerate(values))

    def up_to(self, degree: int) -> "Terms":
        kept = self.powers and frozenset(p for p in self.powers if p <= degree)
        return replace(self, powers=kept)

    def require_within(self, degree: int) -> None:
        if (power := max([*(self.powers or ()), *self.fixed], default=0)) > degree:
            raise ValueError(f"The power {power} is above the degree, {degree}.")


def at_most(name: str, value: int, most: int) -> int:
    if value > most:
        raise ValueError(f"{name} is {value:,}, and may be at most {most:,}.")
    return value


def checked_terms(powers: Any, fixed: Any, dtype: Any, degree: int | None) -> Terms:
    if not isinstance(fixed or {}, Mapping) or not isinstance(powers, Iterable | None):
        raise ValueError("powers must be a list of whole numbers, and fixed a dict from them.")
    for power, value in (fixed or {}).items():
        if not (isinstance(value, numbers.Real) and np.isfinite(float(value))):
            raise ValueError(f"fixed[{power}] must be a finite number, not {value!r}.")
    held = {_checked_power(power): float(value) for power, value in (fixed or {}).items()}
    terms = Terms(None if powers is None else frozenset(map(_checked_power, powers)), held)
    if not _is_list(dtype):
        return replace(terms, dtype=dtype if dtype is None else checked_dtype(dtype))
    if degree is None:
        raise ValueError("A list of types needs a degree, and not max_error.")
    types, present = [*map(checked_dtype, dtype)], _present(terms, degree)
    if len(types) not in (len(present), degree + 1):
        raise ValueError(
            f"dtype must have one type for each of the {len(present)} coefficients, lowest power "
            f"first, and it has {len(types)}."
        )
    typed = zip(present if len(types) == len(present) else range(degree + 1), types, strict=True)
    if np.float64 not in types:
        return replace(terms, dtype=np.float32)
    return replace(
        terms, dtype=np.float64, narrow=frozenset(p for p, t in typed if t is np.float32)
    )


def checked_pair(powers: Any, fixed: Any, dtype: Any, degree: tuple[int, int]) -> list[Terms]:
    """For the numerator and the denominator."""
    powers = (None, None) if powers is None else powers
    fixed = (fixed, None) if fixed is None or isinstance(fixed, Mapping) else fixed
    for name, pair in (("powers", powers), ("fixed", fixed)):
        if not _is_list(pair) or len(pair) != 2 or any(np.isscalar(part) for part in pair):
            raise ValueError(
                f"For a rational function, {name} must be a pair: the numerator's and the "
                f"denominator's, of which either may be None. It is {pair!r}."
            )
    parts = [checked_terms(*given, None, None) for given in zip(powers, fixed, strict=True)]
    if not _is_list(dtype):
        dtype = dtype, dtype
    elif len(dtype) != 2:  # one list, with the numerator's types first
        count = (
            degree[0] + 1 if len(dtype) == sum(degree) + 2 else len(_present(parts[0], degree[0]))
        )
        dtype = dtype[:count], dtype[count:]
    elif any(part is None for part in dtype):
        raise ValueError("dtype must have types for both the numerator and the denominator.")
    parts = [
        checked_terms(part.powers, part.fixed, types, size)
        for part, types, size in zip(parts, dtype, degree, strict=True)
    ]
    for part, size in zip(parts, degree, strict=True):
        part.require_within(size)
    return parts


def checked_dtype(dtype: Any) -> Any:
    for kind in (np.float32, np.float64):
        if isinstance(dtype, str | type | np.dtype) and dtype in (
            kind,
            kind.__name__,
            np.dtype(kind),
        ):
            return kind
    raise ValueError(f"dtype must be numpy.float32 or numpy.float64, not {dtype!r}.")


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple)


def _present(terms: Terms, degree: int) -> list[int]:
    return sorted({*terms.free(degree), *terms.fixed})


def _checked_power(power: Any) -> int:
    return at_most("A power", checked_count("A power", power), MOST_DEGREE)
