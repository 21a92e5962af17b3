"""The least zone of a line, plane, circle or sphere, over all positions.

Such a zone is the set of p with |Φ(p)·v| ≤ 1, where Φ(p) is (p, 1) for a flat shape, and (p, 1,
|p|²) for a round one. The v whose zone holds all points form a polytope, and the narrowest zone is
at one of its vertices. Those are the facets of the convex hull of ±Φ.

A hull of all points would be slow. But the least zone of a few is a lower bound for all. So the
points that lie furthest outside it join the few, until none is left outside.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.spatial import ConvexHull, QhullError

from linfreg.algebra import without_warnings
from linfreg.solver import solve_quietly
from linfreg_reference.contract.arrays import Indices, Matrix, Vector


class Surface(NamedTuple):
    """The level sets of `bend`·|p|² + `slope`·p. Both have a row for each of several surfaces."""

    bend: Vector
    slope: Matrix

    @without_warnings
    def distances(self, points: Matrix) -> Matrix:
        """From the level set through 0, with a column for each surface.

        In this form they stay accurate as the radius grows without bound.
        """
        gradients = 2 * self.bend[:, None] * points[:, None] + self.slope
        levels = (points**2).sum(axis=1)[:, None] * self.bend + points @ self.slope.T
        steepness = np.sqrt((gradients**2).sum(axis=2)) + np.sqrt((self.slope**2).sum(axis=1))
        return 2 * levels / np.maximum(steepness, 1e-300)

    def widths(self, points: Matrix) -> Vector:
        """Infinite for a surface that is none."""
        sizes = np.abs(self.bend) + np.abs(self.slope).sum(axis=1)
        return np.where(sizes > 0, np.ptp(self.distances(points), axis=0), np.inf)

    def only(self, i: int) -> "Surface":
        return Surface(self.bend[i : i + 1], self.slope[i : i + 1])


def _surfaces(v: Matrix, is_round: bool) -> Surface:
    """From rows of coefficients of Φ, less that of its 1."""
    return Surface(v[:, -1], v[:, :-1]) if is_round else Surface(np.zeros(len(v)), v)


def least_zone(points: Matrix, is_round: bool, rounding: float) -> tuple[Surface, float] | None:
    """For points with mean 0 and size about 1: the surface, and the least width of a few of them.

    Each coordinate may be off by `rounding`. None if the points lie on many such shapes.
    """
    terms = np.column_stack([points, (points**2).sum(axis=1)]) if is_round else points
    U, singular, Vt = np.linalg.svd(terms - terms.mean(axis=0), full_matrices=False)
    if np.ptp(U[:, -2]) * singular[-2] <= 4 * rounding:
        return None
    nearest = _surfaces(Vt[-1:], is_round)
    if nearest.widths(points)[0] <= rounding:
        return nearest, 0.0
    # In the caller's coordinates the polytope is a needle. In those of U it is round.
    Phi = np.column_stack([U * len(U) ** 0.5, np.ones(len(U))])
    rows = _first_rows(Phi)
    while True:
        facets = _facets(Phi[rows])
        is_a_shape = np.abs(facets[:, :-1]).max(axis=1) > 1e-9 * np.abs(facets[:, -1])
        surfaces = _surfaces(facets[is_a_shape, :-1] / singular @ Vt, is_round)
        widths = surfaces.widths(points[rows])
        best, bound = surfaces.only(int(widths.argmin())), float(widths.min())
        distances = best.distances(points)[:, 0]
        new = np.setdiff1d([distances.argmin(), distances.argmax()], rows)
        if np.ptp(distances) <= bound + rounding / 4 or not len(new):
            return best, bound
        rows = np.append(rows, new)


def _first_rows(Phi: Matrix) -> Indices:
    """Those that decide the linear fit of the thinnest direction, and enough more to span Φ."""
    thinnest = Phi.shape[1] - 2
    fit = solve_quietly(
        np.ascontiguousarray(np.delete(Phi, thinnest, axis=1)), Phi[:, thinnest].copy(), None, 1e-6
    )
    heaviest = np.argsort(-np.abs(fit.certificate.multipliers))[: Phi.shape[1]]
    spanning = scipy.linalg.qr(Phi.T, mode="r", pivoting=True, check_finite=False)[1][
        : Phi.shape[1]
    ]
    return np.union1d(fit.support[heaviest], spanning)


def _facets(Phi: Matrix) -> Matrix:
    """The normals of the hull of ±Φ."""
    corners = np.vstack([Phi, -Phi])
    try:
        return ConvexHull(corners).equations[:, :-1]
    except QhullError:  # nearly flat facets, which a joggle of 1e-11 or so takes apart
        return ConvexHull(corners, qhull_options="QJ").equations[:, :-1]
