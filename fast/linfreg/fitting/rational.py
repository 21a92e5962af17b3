"""A rational function that carries its bounds."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from linfreg.algebra import largest
from linfreg.continuum.curve import status_of_a_gap
from linfreg_reference.contract.arrays import NO_VALUES, Vector
from linfreg_reference.contract.result import Status

from . import exact as fractional
from .barycentric import Barycentric
from .bases import Basis
from .source_code import error_notes, evaluated, source
from .target import Samples


@dataclass(frozen=True)
class OverOne:
    """A polynomial, in place of a `Barycentric`."""

    basis: Basis
    coefficients: Vector

    def __call__(self, x: Vector) -> Vector:
        return self.basis.values(self.coefficients, x)

    def poles(self) -> Any:
        return NO_VALUES + 0j

    def as_exact(self) -> list[fractional.Exact]:
        return [self.basis.as_exact(self.coefficients), fractional.fractions([1])]


def factor(x: Vector, parity: int | None, zeros: tuple[float, ...]) -> Vector:
    """What a function's form is multiplied by. With a parity, the form takes x²."""
    return np.prod([x ** (parity or 0), *(x - z for z in zeros)], axis=0)


def in_powers(
    form: Barycentric | OverOne, parity: int | None, zeros: tuple[float, ...]
) -> list[fractional.Exact]:
    above, below = form.as_exact()
    if parity is not None:
        above, below = fractional.spaced(above, parity, 2), fractional.spaced(below, 0, 2)
    above, unit = fractional.times(above, fractional.with_roots(zeros)), next(c for c in below if c)
    return [[c / unit for c in part] for part in (above, below)]


@dataclass(frozen=True, eq=False)
class MinimaxRational:
    """A rational function of type `degree` with no pole on the domain. Call it to evaluate it.

    `error` is the worst at the points tried, and no such function beats `lower_bound`.
    `upper_bound` holds over the whole interval, or is None where that is not proved. `status` and
    `message` say what is proved.
    """

    degree: tuple[int, int]
    error: float
    lower_bound: float
    message: str
    _form: Barycentric | OverOne = field(repr=False)
    _parity: int | None = field(repr=False)
    _samples: Samples = field(repr=False)
    _zeros: tuple[float, ...] = field(default=(), repr=False)
    status: Status = Status.STALLED
    upper_bound: float | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(
            {"status": status_of_a_gap(state["error"], state["lower_bound"]), **state}
        )

    def __call__(self, x: Any) -> Any:
        x = np.asarray(x, dtype=float)
        values = self._form(x if self._parity is None else x * x)
        return values * factor(x, self._parity, self._zeros)

    def poles(self) -> Any:
        """Its poles, as an array that may be complex."""
        found = self._form.poles()
        return (
            found if self._parity is None else np.append(np.sqrt(found + 0j), -np.sqrt(found + 0j))
        )

    def powers(self, exact: bool = False) -> Any:
        """Numerator and denominator in powers of x, as `Polynomial`s or lists of `Fraction`s."""
        parts = in_powers(self._form, self._parity, self._zeros)
        return tuple(parts if exact else (Polynomial([float(c) for c in part]) for part in parts))

    def code(self, language: str = "c", name: str = "approximation") -> str:
        """Two Horner sums and their quotient, in "c" or "python". A comment has its own error."""
        parts, s = self.powers(exact=True), self._samples
        found = largest(s.weighted(evaluated(parts, s.x, np.float64) - s.y))
        return source(parts, language, name, np.float64, error_notes(self.error, found, np.float64))
