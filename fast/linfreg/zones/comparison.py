"""The least-squares zone, which measuring software often reports in place of the minimum zone."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import least_squares

from linfreg_reference.contract.arrays import Matrix, Vector

from .cylinder import Cylinder, by_least_squares

if TYPE_CHECKING:
    from .zone import MinimumZone


def least_squares_width(zone: "MinimumZone") -> float:
    origin = zone.points.mean(axis=0)
    size = float(np.abs(zone.points - origin).max())
    points, center = (zone.points - origin) / size, (zone.center - origin) / size
    if zone.radius is None:
        points = points - points.mean(axis=0)
        return size * float(np.ptp(points @ np.linalg.svd(points, full_matrices=False)[2][-1]))
    if zone.axis is not None:
        start = Cylinder(center, zone.axis, zone.radius / size)
        return size * float(np.ptp(by_least_squares(start, points).distances(points)))

    def residuals(center: Vector) -> Vector:
        radii = np.linalg.norm(points - center, axis=1)
        return radii - radii.mean()

    def jacobian(center: Vector) -> Matrix:
        inward = (center - points) / np.linalg.norm(points - center, axis=1)[:, None].clip(1e-300)
        return inward - inward.mean(axis=0)

    fit = least_squares(
        residuals, center, jacobian, method="lm", ftol=1e-12, xtol=1e-14, gtol=1e-12
    )
    return size * float(np.ptp(fit.fun))
