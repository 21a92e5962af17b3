"""A rational function that carries its bounds."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from linfreg.algebra import largest, without_warnings
from linfreg.continuum.curve import status_of_a_gap
from linfreg.emitting.code_error import Measure
from linfreg.emitting.horner import Kernel
from linfreg_reference.contract.arrays import NO_VALUES, Vector
from linfreg_reference.contract.result import Status

from . import exact as fractional
from .barycentric import Barycentric
from .bases import Basis
from .minimax_polynomial import domain_about
from .power_form import PowerForm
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

    def residues(self, poles: Any) -> Any:
        return poles

    def as_exact(self) -> list[fractional.Exact]:
        return [self.basis.as_exact(self.coefficients), fractional.fractions([1])]


Form = Barycentric | OverOne | PowerForm


def factor(x: Vector, parity: int | None, zeros: tuple[float, ...]) -> Vector:
    """What a function's form is multiplied by. With a parity, the form takes x²."""
    return np.prod([x ** (parity or 0), *(x - z for z in zeros)], axis=0)


def in_powers(
    form: Form, parity: int | None, zeros: tuple[float, ...], center: float = 0.0
) -> list[fractional.Exact]:
    """Of x − center. The denominator's lowest coefficient is 1, unless the form has chosen it."""
    if isinstance(form, PowerForm):
        return (
            [form.numerator[:], form.denominator[:]] if center == form.center else form.as_exact()
        )
    above, below = form.as_exact()
    if parity is not None:
        above, below = fractional.spaced(above, parity, 2), fractional.spaced(below, 0, 2)
    above = fractional.times(above, fractional.with_roots(zeros))
    above, below = fractional.shifted(above, center), fractional.shifted(below, center)
    unit = next(c for c in below if c)
    return [[c / unit for c in part] for part in (above, below)]


@dataclass(frozen=True, eq=False)
class MinimaxRational:
    """A rational function of type `degree` with no pole on the domain. Call it to evaluate it.

    `error` is the worst at the points tried, and no such function beats `lower_bound`.
    `upper_bound` holds over the whole interval, or is None where that is not proved. `status` and
    `message` say what is proved. `powers()` and `code()` are in x − `center`.
    """

    degree: tuple[int, int]
    error: float
    lower_bound: float
    message: str
    _form: Form = field(repr=False)
    _parity: int | None = field(repr=False)
    _samples: Samples = field(repr=False)
    _zeros: tuple[float, ...] = field(default=(), repr=False)
    status: Status = Status.STALLED
    upper_bound: float | None = None
    center: float = 0.0
    _dtype: Any = field(default=np.float64, repr=False)
    _measure: Measure | None = field(default=None, repr=False)  # for a fit to a function
    _advice: str = field(default="", repr=False)  # for powers that cancel
    _errors: Vector | None = field(default=None, repr=False)  # at the samples, in many digits

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "_kernel"}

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
        found = found[np.isfinite(found)]  # the denominator's degree may be below its type's
        if self._parity is None:
            return found
        return np.append(np.sqrt(found + 0j), -np.sqrt(found + 0j))

    @without_warnings
    def residues(self) -> Any:
        """The residue at each of `poles()`, in the same order. The poles must be simple."""
        poles, own = self.poles(), self._form.poles()
        found = self._form.residues(own[np.isfinite(own)])
        if self._parity is not None:  # near a pole z of g(x²), x² − z² is 2z·(x − z)
            found = np.tile(found, 2) / (2 * poles)
        if not np.isfinite(found).all():
            raise ValueError("This function has a multiple pole, and residues needs simple ones.")
        return found * factor(poles, self._parity, self._zeros)

    def powers(self, exact: bool = False) -> Any:
        """Numerator and denominator in powers of x − `center`: `Polynomial`s, or `Fraction`s."""
        parts = in_powers(self._form, self._parity, self._zeros, self.center)
        if exact:
            return tuple(parts)
        return tuple(Polynomial([*map(float, part)], domain_about(self.center)) for part in parts)

    @property
    def code_error(self) -> float:
        """A bound on the error of `code()`, which is proved where `upper_bound` is."""
        return self._kernel.error.bound

    def code(self, language: str = "c", name: str = "approximation") -> str:
        """Two Horner sums and their quotient, in "c" or "python", in the widest type of the fit.

        Its comment gives `error` and `code_error`.
        """
        return self._kernel.text(language, name, self.error, self._advice)

    @cached_property
    def _kernel(self) -> Kernel:
        parts, measure = self.powers(exact=True), self._measure
        if measure is None:  # the powers are not quite the form whose error was found
            samples, form = self._samples, PowerForm(parts[0], parts[1], self.center)
            error = largest(samples.weighted(form(samples.x) - samples.y))
            measure = samples.measure(max(error, self.error))
        return Kernel(parts, self.center, self._dtype, measure)
