"""A table's numbers."""

from typing import Any, NamedTuple

import numpy as np

from linfreg.fitting import exact
from linfreg.fitting.upper_bound import Section
from linfreg_reference.contract.arrays import Indices, Matrix, Vector
from linfreg_reference.contract.tolerances import EPS


class Table(NamedTuple):
    """Piece i serves breaks[i] ≤ x < breaks[i + 1], and the last piece its upper end too.

    Row i of the `coefficients` has its powers of x − centers[i], lowest first. A center is the
    piece's lower end. But it is the zero of f if relative error makes the piece share that, and the
    first reading if a piece's readings lie far from its lower end.
    """

    breaks: Vector
    centers: Vector
    coefficients: Matrix

    def piece_of(self, x: Vector) -> Indices:
        return np.searchsorted(self.breaks[1:-1], x, "right")

    def values(self, x: Vector, piece: Indices) -> Vector:
        return exact.horner(list(self.coefficients.T[:, piece]), x - self.centers[piece])

    def sizes(self, x: Vector, piece: Indices) -> Vector:
        """The sum of the magnitudes of the terms."""
        terms = np.abs(self.coefficients.T[:, piece])
        return exact.horner(list(terms), np.abs(x - self.centers[piece]))

    def rounding(self, x: Vector, piece: Indices) -> Vector:
        """A bound on that of `values`. Each power costs a product, a sum, and the rounding of t."""
        return 1.5 * EPS * self.coefficients.shape[1] * self.sizes(x, piece)

    def exactly_about(self, piece: Any, center: Any) -> exact.Exact:
        """One piece in powers of x − center."""
        own, to = exact.fractions([self.centers[piece], center])
        return exact.shifted(exact.fractions(self.coefficients[piece]), to - own)

    def sections(self) -> list[Section]:
        ends = self.breaks.tolist()
        ends[0], ends[-1] = -np.inf, np.inf  # the proof may reach out to a zero of f
        return [Section([self.exactly_about(i, 0)], *ends[i : i + 2]) for i in range(len(ends) - 1)]


def pieces_with_inputs(starts: Vector, last: float) -> Indices:
    """From the first input of the code's type at or after each break, and the last input of all."""
    return np.flatnonzero((np.diff(starts, append=np.inf) > 0) & (starts <= last))


def substituted(coefficients: Matrix, slope: Any, offset: Vector) -> Matrix:
    """Each row's polynomial in u, as one in t, where u = slope·t + offset."""
    found = np.zeros_like(coefficients)
    for column in coefficients.T[::-1]:
        raised = found[:, :-1] * np.reshape(slope, (-1, 1))
        found = found * offset[:, None] + np.column_stack([column, raised])
    return found
