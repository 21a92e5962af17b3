"""Rational functions in barycentric form, and the one whose error is level on given points.

The form and the scaling of the eigenproblem follow Filip, Nakatsukasa, Trefethen and Beckermann,
*Rational minimax approximation via adaptive barycentric representations* (2018).
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.linalg

from linfreg_reference.contract.arrays import Matrix, Vector
from linfreg_reference.contract.tolerances import EPS

from . import exact
from .target import Samples

_FAINT = 1e-6


@dataclass(frozen=True)
class Barycentric:
    """Σ above/(x − nodes) over Σ below/(x − nodes), of type `degrees`."""

    nodes: Vector
    above: Vector
    below: Vector
    degrees: tuple[int, int]

    def _terms(self, x: Vector) -> Matrix:
        """1/(x − nodes), each row over its largest."""
        apart = x[..., None] - self.nodes
        nearest = np.abs(apart).min(axis=-1, keepdims=True)
        return np.where(apart == 0, 1.0, nearest / np.where(apart == 0, 1.0, apart))

    def __call__(self, x: Vector) -> Vector:
        terms = self._terms(x)
        return (terms @ self.above) / (terms @ self.below)

    def keeps_its_sign(self, x: Vector) -> bool:
        """Whether the denominator has one sign at these points."""
        beyond = len(self.nodes) - np.searchsorted(self.nodes, x, "right")
        signs = np.sign(self._terms(x) @ self.below) * (-1.0) ** beyond
        return bool(abs(signs.sum()) == len(x))

    def has_a_pole(self, low: float, high: float) -> bool:
        """Two close poles can hide between points, but the denominator changes sign at each."""
        near = np.sort([p.real for p in self.poles() if low <= p.real <= high])
        return not self.keeps_its_sign(
            np.concatenate([[low, high], near, (near[1:] + near[:-1]) / 2])
        )

    def poles(self) -> Vector:
        size = len(self.nodes) + 1
        E = np.diag(np.append(0, self.nodes))
        E[0, 1:], E[1:, 0] = self.below / np.abs(self.below).max(), 1
        with np.errstate(all="ignore"):
            found = scipy.linalg.eigvals(E, np.diag(1.0 * (np.arange(size) > 0)))
        return found[np.argsort(np.nan_to_num(np.abs(found), nan=np.inf))][: self.degrees[1]]

    def residues(self, poles: Any) -> Any:
        terms = 1 / (poles[:, None] - self.nodes)
        return (terms @ self.above) / -(terms**2 @ self.below)

    def rounding(self, x: Vector) -> Vector:
        """Of its values, which is large where the sums cancel."""
        terms = self._terms(x)
        sizes, below = np.abs(terms), terms @ self.below
        lost = sizes @ np.abs(self.above) + np.abs(terms @ self.above / below) * (
            sizes @ np.abs(self.below)
        )
        return EPS * lost / np.abs(below)

    def as_exact(self) -> list[exact.Exact]:
        """The numerator and the denominator.

        Weights give a low degree only to within their rounding. So each part is the polynomial of
        its own degree that has the right values at as many nodes as it needs.
        """
        parts, nodes = [], exact.fractions(self.nodes)
        for weights, degree in zip((self.above, self.below), self.degrees, strict=True):
            spare = _spare_nodes(self.nodes, weights, degree)
            total, product = exact.Exact(), [Fraction(1)]
            for j in (j for j in range(len(nodes)) if j not in spare):
                weight = Fraction(weights[j]) * math.prod(nodes[j] - nodes[i] for i in spare)
                factor = [-nodes[j], Fraction(1)]
                total = exact.plus(exact.times(total, factor), product, weight)
                product = exact.times(product, factor)
            parts.append(total)
        return parts


def _low_powers(nodes: Vector, count: int, sizes: Vector) -> Matrix:
    """An orthonormal basis of the `sizes` times the first `count` powers, by Arnoldi's method."""
    low, t = sizes[:, None] / np.linalg.norm(sizes), nodes - sizes @ nodes / sizes.sum()
    for _ in range(count - 1):
        low = np.linalg.qr(np.column_stack([low, t * low[:, -1]]))[0]
    return low


def _spare_nodes(nodes: Vector, weights: Vector, degree: int) -> list[int]:
    """Those whose weights change by the least share of themselves, to make the degree exact."""
    if not (count := len(nodes) - 1 - degree):
        return []
    sizes = np.abs(weights) / (np.abs(weights).max() or 1.0) + 1e-150
    order = scipy.linalg.qr(_low_powers(nodes, count, sizes).T, mode="r", pivoting=True)[1]
    return order[:count].tolist()


def _weights_of_degree(nodes: Vector, degree: int) -> Matrix:
    """A basis of the weights that give no higher degree: those orthogonal to the low powers."""
    if not (count := len(nodes) - 1 - degree):
        return np.eye(len(nodes))
    return np.linalg.qr(_low_powers(nodes, count, np.ones(len(nodes))), mode="complete")[0][
        :, count:
    ]


def levelled(samples: Samples, m: int, n: int) -> Barycentric | None:
    """The function with alternating errors of one size at m + n + 2 points, and no pole at them."""
    x, y, count = samples.x, samples.y, max(m, n) + 1
    w, between = samples.weighted(np.ones(len(x))), (x[:-1] + x[1:]) / 2
    w = np.where(w > 0, w, _FAINT * w.max())  # a first reference may have a point of weight 0
    nodes = between[np.round(np.linspace(0, len(between) - 1, count)).astype(int)]
    with np.errstate(all="ignore"):
        apart = x[:, None] - nodes
        logs = (
            np.log(np.abs(apart)).sum(axis=1)
            - np.log(np.abs(x[:, None] - x) + np.eye(len(x))).sum(axis=1) / 2
        )
        cauchy = np.exp(logs - logs.max())[:, None] / apart
        signs = (-1.0) ** np.arange(len(x)) / w
    if not np.isfinite(cauchy).all() or not np.isfinite(signs).all():
        return None
    tops, bottoms = _weights_of_degree(nodes, m), _weights_of_degree(nodes, n)
    (P, top_R), (Q, bottom_R) = (
        np.linalg.qr(cauchy @ tops, mode="complete"),
        np.linalg.qr(cauchy @ bottoms),
    )
    if not np.diagonal(top_R).all() or not np.diagonal(bottom_R).all():
        return None
    rest = P[:, m + 1 :].T
    levels, vectors = scipy.linalg.eig(rest * y @ Q, rest * signs @ Q)
    for i in np.argsort(np.abs(levels)):
        if levels[i].imag or not np.isfinite(levels[i]):
            continue
        level, v = levels[i].real, vectors[:, i].real
        above = tops @ scipy.linalg.solve_triangular(
            top_R[: m + 1], P[:, : m + 1].T @ ((y - level * signs) * (Q @ v))
        )
        found = Barycentric(
            nodes, above, bottoms @ scipy.linalg.solve_triangular(bottom_R, v), (m, n)
        )
        if found.keeps_its_sign(x):
            return found
    return None
