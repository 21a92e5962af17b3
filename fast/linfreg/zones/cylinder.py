"""A cylinder's zone, which is a local optimum: minimax steps from the best of many axes."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from linfreg.algebra import largest, without_warnings
from linfreg.nonlinear.descent import Descent
from linfreg.nonlinear.linearization import LinearConstraints, Linearization, Point
from linfreg.nonlinear.residuals import Residuals
from linfreg_reference.contract.arrays import Matrix, Vector
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.result import Status

_SAMPLE = 150  # points, on which the axes are compared
_DIRECTIONS, _REFINED = 200, 4
_RIVAL = 2.0  # times the best least-squares zone: an axis with a wider one gets no minimax steps
_SAME_START, _SAME_FIT = 0.97, 1 - 1e-6  # cosines between two axes
_MOST_STEPS, _MOST_CALLS = 40, 100


class Cylinder(NamedTuple):
    center: Vector
    axis: Vector
    radius: float

    def distances(self, points: Matrix) -> Vector:
        """From the axis."""
        return np.linalg.norm((points - self.center) @ _across(self.axis).T, axis=1)


def _across(axes: Any) -> Any:
    """For each unit vector, two more that are orthogonal to it and to each other."""
    first = np.cross(axes, np.eye(3)[np.abs(axes).argmin(axis=-1)])
    first /= np.linalg.norm(first, axis=-1, keepdims=True)
    return np.stack([first, np.cross(axes, first)], axis=-2)


class _Near:
    """Cylinders near one, by two shifts and two slopes of the axis, and the radius."""

    def __init__(self, cylinder: Cylinder, points: Matrix) -> None:
        self._cylinder, self._frame = cylinder, np.vstack([_across(cylinder.axis), cylinder.axis])
        self._local = self._frame @ (points - cylinder.center).T
        self.start = np.array([0, 0, 0, 0, cylinder.radius])

    def _parts(self, p: Vector) -> tuple[Matrix, Vector]:
        """Each point's offset from the axis, and the parameter of its foot on that."""
        moved, axis = self._local - np.array([[p[0]], [p[1]], [0]]), np.array([p[2], p[3], 1])
        along = axis @ moved / (axis @ axis)
        return moved - axis[:, None] * along, along

    def residuals(self, p: Vector) -> Vector:
        return np.sqrt((self._parts(p)[0] ** 2).sum(axis=0)) - p[4]

    def jacobian(self, p: Vector) -> Matrix:
        offsets, along = self._parts(p)
        outward = offsets[:2] / np.maximum(np.sqrt((offsets**2).sum(axis=0)), 1e-300)
        return -np.column_stack([*outward, *(outward * along), np.ones(len(along))])

    def cylinder(self, p: Vector) -> Cylinder:
        axis = np.array([p[2], p[3], 1]) @ self._frame
        axis /= np.linalg.norm(axis)
        center = self._cylinder.center + p[:2] @ self._frame[:2]
        return Cylinder(center - (center @ axis) * axis, axis, float(p[4]))


def by_least_squares(start: Cylinder, points: Matrix) -> Cylinder:
    near = _Near(start, points)
    fit = least_squares(
        near.residuals, near.start, near.jacobian, method="lm", x_scale="jac", max_nfev=_MOST_CALLS
    )
    return near.cylinder(fit.x)


@without_warnings
def least_zone(points: Matrix) -> tuple[Cylinder, Status]:
    """For points with mean 0 and size about 1."""
    sample = points[np.random.default_rng(0).permutation(len(points))[:_SAMPLE]]
    fits = [by_least_squares(start, sample) for start in _starts(points, sample)]
    widths = [np.ptp(fit.distances(sample)) for fit in fits]
    rivals = [fits[i] for i in np.argsort(widths) if widths[i] <= _RIVAL * min(widths)]
    found = [_by_minimax(start, points) for start in _distinct(rivals, _SAME_FIT)[:_REFINED]]
    return min(found, key=lambda each: np.ptp(each[0].distances(points)))


def _by_minimax(start: Cylinder, points: Matrix) -> tuple[Cylinder, Status]:
    near, unbounded = _Near(start, points), np.full(5, np.inf)
    residuals = Residuals(near.residuals, near.jacobian, near.start, None, -unbounded, unbounded)
    at = Point(near.start, residuals.at_start, largest(residuals.at_start))
    descent = Descent(Linearization(residuals, LinearConstraints(), at), 1e-11, Limits(_MOST_STEPS))
    status = Status.STALLED if descent.run() else descent.verdict()[0]
    return near.cylinder(descent.place.at.x), status


def _starts(points: Matrix, sample: Matrix) -> list[Cylinder]:
    """Along each direction the points project to a plane, where a linear fit gives a circle.

    The principal axes serve long and short cylinders. Those of the nearest quadric serve a patch of
    a precise one. Directions spread over a half sphere serve the rest.
    """
    x, y, z = sample.T
    terms = np.column_stack([x * x, y * y, z * z, x * y, x * z, y * z, x, y, z, 1 + 0 * x])
    q = np.linalg.eigh(terms.T @ terms)[1][:, 0]
    quadric = np.array([[2 * q[0], q[3], q[4]], [q[3], 2 * q[1], q[5]], [q[4], q[5], 2 * q[2]]])
    heights = (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
    turns, widths = np.pi * (3 - 5**0.5) * np.arange(_DIRECTIONS), np.sqrt(1 - heights**2)
    spread = np.column_stack([widths * np.cos(turns), widths * np.sin(turns), heights])
    axes = np.vstack([*(np.linalg.eigh(M)[1].T for M in (points.T @ points, quadric)), spread])
    frames, mean = _across(axes), sample.mean(axis=0)
    flat = frames @ (sample - mean).T
    gram, squares = flat @ flat.transpose(0, 2, 1), (flat**2).sum(axis=1)
    centers = np.linalg.solve(gram + 1e-14 * np.eye(2), flat @ squares[..., None] / 2)
    radii = np.sqrt(((flat - centers) ** 2).sum(axis=1))
    best = np.argsort(radii.std(axis=1))[: 10 * _REFINED]
    starts = [Cylinder(mean + centers[i, :, 0] @ frames[i], axes[i], radii[i].mean()) for i in best]
    return _distinct(starts, _SAME_START)[: _REFINED if len(points) > 30 else None]


def _distinct(cylinders: list[Cylinder], cosine: float) -> list[Cylinder]:
    kept: list[Cylinder] = []
    for cylinder in cylinders:
        if all(abs(cylinder.axis @ other.axis) < cosine for other in kept):
            kept.append(cylinder)
    return kept
