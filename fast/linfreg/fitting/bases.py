"""The forms in which a polynomial is fitted."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev, polyutils

from linfreg_reference.contract.arrays import Matrix, Vector
from linfreg_reference.contract.memory import require_memory

from . import exact


def domain_of(x: Vector) -> tuple[float, float]:
    low, high = float(x.min()), float(x.max())
    if low == high:
        low, high = low - max(abs(low), 1), high + max(abs(high), 1)
    if not (np.isfinite(high - low) and np.isfinite(2 / (high - low))):
        raise ValueError(f"x runs from {low:g} to {high:g}, which float64 cannot map. Rescale it.")
    return low, high


@dataclass(frozen=True)
class ChebyshevBasis:
    """Chebyshev polynomials on `domain`, each times (x − z) for every z in `zeros`."""

    domain: tuple[float, float]
    degree: int
    zeros: tuple[float, ...] = ()

    def _factor(self, x: Vector) -> Vector:
        width = self.domain[1] - self.domain[0]
        return np.prod([np.ones_like(x), *((x - z) / width for z in self.zeros)], axis=0)

    def matrix(self, x: Vector) -> Matrix:
        require_memory(2.0 * len(x) * (self.degree + 1), (len(x), self.degree + 1), "The basis")
        t = polyutils.mapdomain(x, np.array(self.domain), Chebyshev.window)
        C = np.asarray(chebyshev.chebvander(t, self.degree - len(self.zeros)), dtype=float)
        return C * self._factor(x)[:, None] if self.zeros else C

    def fixed_part(self, x: Vector) -> Vector:
        return np.zeros(len(x))

    def values(self, coefficients: Vector, x: Vector) -> Vector:
        # The search for peaks calls this so often that making a series each time would show.
        offset, scale = polyutils.mapparms(self.domain, (-1.0, 1.0))
        t = offset + scale * x
        values = np.asarray(chebyshev.chebval(t, coefficients), dtype=float)
        return values * self._factor(x) if self.zeros else values

    def as_chebyshev(self, coefficients: Vector) -> Chebyshev:
        p = Chebyshev(coefficients, self.domain)
        for z in self.zeros:
            low, high = self.domain
            p = p * Chebyshev([((low + high) / 2 - z) / (high - low), 0.5], self.domain)
        return p

    def as_exact(self, coefficients: Vector) -> exact.Exact:
        low, high = self.domain
        p, width = exact.from_chebyshev(coefficients, low, high), Fraction(high) - Fraction(low)
        for z in self.zeros:
            p = exact.times(p, [-Fraction(z) / width, 1 / width])
        return p


@dataclass(frozen=True)
class SpacedBasis:
    """Evenly spaced powers, like the odd, as x^first times Chebyshev polynomials of x^stride.

    They lie on top of a polynomial with the `fixed` coefficients.
    """

    domain: tuple[float, float]
    first: int
    stride: int
    count: int
    fixed: tuple[float, ...]

    @property
    def _inner(self) -> ChebyshevBasis:
        ends = np.append(self.domain, np.clip(0.0, *self.domain))
        return ChebyshevBasis(domain_of(ends**self.stride), self.count - 1)

    def matrix(self, x: Vector) -> Matrix:
        return self._inner.matrix(x**self.stride) * x[:, None] ** self.first

    def fixed_part(self, x: Vector) -> Vector:
        return Polynomial(self.fixed)(x)

    def values(self, coefficients: Vector, x: Vector) -> Vector:
        return self.fixed_part(x) + self._inner.values(coefficients, x**self.stride) * x**self.first

    def as_chebyshev(self, coefficients: Vector) -> Chebyshev:
        return Chebyshev.interpolate(
            lambda x: self.values(coefficients, x), len(self.fixed) - 1, self.domain
        )

    def as_exact(self, coefficients: Vector) -> exact.Exact:
        free = exact.spaced(self._inner.as_exact(coefficients), self.first, self.stride)
        return exact.plus(free, exact.fractions(self.fixed))


@dataclass(frozen=True)
class PowerBasis:
    """The `free` powers of x, on top of a polynomial with the `fixed` coefficients."""

    domain: tuple[float, float]
    free: tuple[int, ...]
    fixed: tuple[float, ...]  # one for each power up to the degree

    def matrix(self, x: Vector) -> Matrix:
        return x[:, None] ** np.array(self.free)

    def fixed_part(self, x: Vector) -> Vector:
        return Polynomial(self.fixed)(x)

    def values(self, coefficients: Vector, x: Vector) -> Vector:
        return self.as_powers(coefficients)(x)

    def as_chebyshev(self, coefficients: Vector) -> Chebyshev:
        return self.as_powers(coefficients).convert(self.domain, Chebyshev)

    def as_powers(self, coefficients: Vector) -> Polynomial:
        every = np.array(self.fixed)
        every[list(self.free)] = coefficients
        return Polynomial(every)

    def as_exact(self, coefficients: Vector) -> exact.Exact:
        return exact.fractions(self.as_powers(coefficients).coef)


Basis = ChebyshevBasis | SpacedBasis | PowerBasis
