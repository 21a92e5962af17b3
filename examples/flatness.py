"""Minimum-zone flatness of a face at any orientation, from simulated probe points in millimetres.

A fit makes the error along one axis least, and the zone is measured across the planes. So fit
heights along the face's own normal, turn the normal by what the fit finds, and fit again.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.transform import Rotation

import linfreg


def minimum_zone(points):
    """Its width, the points along the face and across it, and the rows that decide it."""
    points = points - points.mean(axis=0)
    axes = np.linalg.svd(points, full_matrices=False)[2]  # the last is the least-squares normal
    for _ in range(3):
        local = points @ axes.T
        fit = linfreg.solve(np.column_stack([local[:, :2], np.ones(len(points))]), local[:, 2])
        normal = np.append(-fit.x[:2], 1) @ axes
        axes = np.linalg.qr(np.column_stack([normal, *axes[:2]]))[0].T[[1, 2, 0]]
    local = points @ axes.T
    return np.ptp(local[:, 2]), local, fit.support


rng = np.random.default_rng(0)
x, y = rng.uniform(0, 100, (2, 400))
z = 0.002 * x - 0.001 * y + 0.004 * np.sin(x / 25) * np.cos(y / 30) + rng.normal(0, 0.0005, 400)

for name, degrees in (("level", 0), ("slanted", 40), ("vertical", 90)):
    turned = Rotation.from_euler("y", degrees, degrees=True).apply(np.column_stack([x, y, z]))
    zone, local, deciding = minimum_zone(turned)
    print(f"minimum zone, {name}: {1000 * zone:.2f} µm")

plt.figure(figsize=(5.5, 4), layout="constrained")
plt.colorbar(plt.scatter(x, y, c=1000 * local[:, 2], cmap="coolwarm"), label="height, µm")
plt.plot(x[deciding], y[deciding], "ko", fillstyle="none", markersize=14)
plt.title("The four points that decide the zone")
plt.xlabel("x, mm")
plt.ylabel("y, mm")
plt.savefig("flatness.png")
