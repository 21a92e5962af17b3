"""The two forms in which a polynomial is fitted."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev, polyutils

from linfreg_reference.contract.arrays import Matrix, Vector
from linfreg_reference.contract.memory import require_memory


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
        return Chebyshev(coefficients, self.domain)(x) * self._factor(x)

    def as_chebyshev(self, coefficients: Vector) -> Chebyshev:
        p = Chebyshev(coefficients, self.domain)
        for z in self.zeros:
            p = p * Chebyshev([0.5 if z == self.domain[0] else -0.5, 0.5], self.domain)
        return p

    def as_powers(self, coefficients: Vector) -> Polynomial:
        p = Chebyshev(coefficients, self.domain).convert(kind=Polynomial)
        for z in self.zeros:
            p = p * Polynomial([-z, 1]) / (self.domain[1] - self.domain[0])
        return p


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


Basis = ChebyshevBasis | PowerBasis
