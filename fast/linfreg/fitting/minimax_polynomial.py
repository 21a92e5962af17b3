"""A `numpy.polynomial.Chebyshev` that carries its proof."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial._polybase import ABCPolyBase

from linfreg.algebra import largest
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.result import Fit
from linfreg_reference.contract.statuses import warn

from .bases import Basis

_TOLERABLE_LOSS = 1.01  # times the error
_ROUNDING = 1e-12  # of the values: a conversion that errs by no more has destroyed nothing


@dataclass(frozen=True)
class Samples:
    x: Vector
    y: Vector
    weights: Vector | None

    def weighted(self, values: Vector) -> Vector:
        return values if self.weights is None else values * self.weights


class MinimaxPolynomial(Chebyshev):
    """`error` is the worst at the points tried, and no such polynomial beats `lower_bound`.

    `proof` is the `Fit` on `points`. A sum, a derivative and so on is a plain `Chebyshev`.
    """

    def __init__(
        self, basis: Basis, samples: Samples, fit: Fit, error: float, message: str
    ) -> None:
        assert fit.x is not None
        super().__init__(basis.as_chebyshev(fit.x).coef, basis.domain)
        self._basis, self._samples, self._fitted = basis, samples, fit.x
        self.proof, self.points, self.message = fit, samples.x, message
        self.error, self.lower_bound = error, fit.lower_bound

    def _plain(self) -> Chebyshev:
        return Chebyshev(self.coef, self.domain)

    def __call__(self, x: Any) -> Any:
        if isinstance(x, ABCPolyBase):
            return self._plain()(x)
        # In the form that was fitted, a value near a zero keeps its relative accuracy.
        x = np.asanyarray(x)
        return self._basis.values(self._fitted, x.astype(np.result_type(x, float), copy=False))

    def powers(self) -> Polynomial:
        """The same in powers of x. Warns if rounding then spoils the fit."""
        with np.errstate(all="ignore"):
            return self._watched(self._basis.as_powers(self._fitted))

    def convert(self, domain: Any = None, kind: Any = None, window: Any = None) -> Any:
        with np.errstate(all="ignore"):
            return self._watched(self._plain().convert(domain, kind, window))

    def _watched(self, converted: Any) -> Any:
        samples = self._samples
        error = largest(samples.weighted(converted(samples.x) - samples.y))
        if not error <= _TOLERABLE_LOSS * self.error + _ROUNDING * largest(
            samples.weighted(samples.y)
        ):
            warn(
                f"Converted, this polynomial has a worst error of {error:.3g}, not "
                f"{self.error:.3g}. Keep the Chebyshev form, or centre x first."
            )
        return converted


def _on_the_plain_polynomial(name: str) -> None:
    def method(self: MinimaxPolynomial, *args: Any, **kwargs: Any) -> Any:
        return getattr(self._plain(), name)(*args, **kwargs)

    setattr(MinimaxPolynomial, name, method)


def _on_the_right(name: str) -> None:
    def method(self: MinimaxPolynomial, other: Any) -> Any:
        plain = self._plain()
        if isinstance(other, ABCPolyBase):
            return getattr(other, f"__{name}__")(plain)
        return getattr(plain, f"__r{name}__")(other)

    setattr(MinimaxPolynomial, f"__r{name}__", method)


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "divmod"):
    _on_the_plain_polynomial(f"__{_name}__")
    _on_the_right(_name)
for _name in ("__pow__", "__neg__", "__eq__", "__ne__", "has_sametype"):
    _on_the_plain_polynomial(_name)
for _name in ("copy", "cutdeg", "deriv", "integ", "trim", "truncate"):
    _on_the_plain_polynomial(_name)
