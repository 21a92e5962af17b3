"""Minimum-zone flatness of a face at any orientation, from simulated probe points in mm."""

import numpy as np
from scipy.spatial.transform import Rotation

import linfreg

rng = np.random.default_rng(0)
x, y = rng.uniform(0, 100, (2, 400))
z = 0.002 * x - 0.001 * y + 0.004 * np.sin(x / 25) * np.cos(y / 30) + rng.normal(0, 0.0005, 400)

for name, degrees in (("level", 0), ("slanted", 40), ("vertical", 90)):
    turned = Rotation.from_euler("y", degrees, degrees=True).apply(np.column_stack([x, y, z]))
    zone = linfreg.minimum_zone(turned, "plane")
    print(f"minimum zone, {name}: {1000 * zone.width:.2f} µm")

print(f"least squares: {1000 * zone.least_squares_width:.2f} µm")
zone.plot().figure.savefig("flatness.png")
