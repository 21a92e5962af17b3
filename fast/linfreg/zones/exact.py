"""The least zone of a line, plane, circle or sphere, over all positions.

Such a zone is the set of p with |Φ(p)·v| ≤ 1, where Φ(p) is (p, 1) for a flat shape, and
(p, |p|², 1) for a round one. The v whose zone holds all points form a polytope. Its vertices are
the zones that touch as many independent points as v has entries, and are the facets of the hull of
±Φ.

The narrowest zone is one of them. For a flat shape the width is 2/|b|, where b multiplies p, and
the convex |b| is largest at a vertex. A round zone that touches fewer points can move its centre
along a line so that they all stay on it. Its width, a difference of two distances, has no strict
minimum on that line, so it can go on without getting wider until it touches another. A flat zone is
the round one whose |p|² has the coefficient 0, so that limit is among the vertices too.

A hull of all points would be slow. But the least zone of a few is a lower bound for all. So the
points that lie furthest outside it join the few, until none is left outside.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.spatial import ConvexHull, QhullError

from linfreg.algebra import without_warnings
from linfreg.solver import solve_quietly
from linfreg_reference.contract.arrays import Indices, Matrix, Vector

_CANDIDATES = 16  # vertices, whose widths are measured on the points themselves
_PATIENCE = 30  # rounds, after which each takes in twice as many points


class Surface(NamedTuple):
    """The level sets of `bend`·|p|² + `slope`·p. Both have a row for each of several surfaces."""

    bend: Vector
    slope: Matrix

    @without_warnings
    def distances(self, points: Matrix) -> Matrix:
        """From the level set through 0, with a column for each surface.

        For the function F it is 2F(p)/(|∇F(p)| + |∇F(0)|), which stays accurate for any radius.
        """
        gradients = 2 * self.bend[:, None] * points[:, None] + self.slope
        levels = (points**2).sum(axis=1)[:, None] * self.bend + points @ self.slope.T
        steepness = np.sqrt((gradients**2).sum(axis=2)) + np.sqrt((self.slope**2).sum(axis=1))
        return 2 * levels / np.maximum(steepness, 1e-300)

    def widths(self, points: Matrix) -> Vector:
        """Infinite where all coefficients are 0."""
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
    # The columns of U are orthonormal, which keeps the hull well conditioned.
    Phi, singular = np.column_stack([U * len(U) ** 0.5, np.ones(len(U))]), singular / len(U) ** 0.5
    rows, means = _first_rows(Phi), terms.mean(axis=0)
    for rounds in itertools.count():
        vertices = _vertices(Phi[rows])
        v = vertices[:, :-1] / singular @ Vt
        likely = np.argsort(_full_widths(_surfaces(v, is_round), vertices[:, -1] - v @ means))
        surfaces = _surfaces(v[likely[:_CANDIDATES]], is_round)
        widths = surfaces.widths(points[rows])
        best, bound = surfaces.only(int(widths.argmin())), float(widths.min())
        distances = best.distances(points)[:, 0]
        new = np.setdiff1d([distances.argmin(), distances.argmax()], rows)
        if np.ptp(distances) <= bound + rounding / 4 or not len(new):
            break
        if rounds >= _PATIENCE:  # many zones tie, as for the line through a ring
            new = np.append(new, np.random.default_rng(0).permutation(len(Phi))[: 2 * len(rows)])
        rows = np.union1d(rows, new)
    return best, bound


@without_warnings
def _full_widths(surfaces: Surface, constants: Vector) -> Vector:
    """Between the levels −1 and 1. That is a zone's width if points touch both, and else more."""
    a, square = (
        np.abs(surfaces.bend),
        (surfaces.slope**2).sum(axis=1) - 4 * surfaces.bend * constants,
    )
    outer, inner = np.sqrt(square + 4 * a), np.sqrt(square - 4 * a)
    return np.nan_to_num(
        np.where(square >= 4 * a, 4 / (outer + inner), outer / (2 * a)), nan=np.inf
    )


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


def _vertices(Phi: Matrix) -> Matrix:
    """The v with Φ·v = ±1 on a facet of the hull of ±Φ, but for those that are only a constant."""
    corners = np.vstack([Phi, -Phi])
    try:
        facets = ConvexHull(corners).equations
    except QhullError:  # nearly flat facets. A joggle takes them apart, and costs some 1e-11.
        facets = ConvexHull(corners, qhull_options="QJ").equations
    facets = facets[np.abs(facets[:, :-2]).max(axis=1) > 1e-9 * np.abs(facets[:, -2])]
    return facets[:, :-1] / -facets[:, -1:]
