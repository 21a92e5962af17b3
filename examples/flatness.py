"""Minimum-zone flatness of a plate, from simulated probe points in millimetres.

The fit z = ax + by + c makes the vertical error least. The planes through its highest and lowest
points are 2·error / √(1 + a² + b²) apart. For a plate that lies nearly level, that is the zone.
"""

import matplotlib.pyplot as plt
import numpy as np

import linfreg

rng = np.random.default_rng(0)
x, y = rng.uniform(0, 100, (2, 400))
z = 0.002 * x - 0.001 * y + 0.004 * np.sin(x / 25) * np.cos(y / 30) + rng.normal(0, 0.0005, 400)

C = np.column_stack([x, y, np.ones_like(x)])
fit = linfreg.solve(C, z)
a, b, _ = fit.x
print(f"minimum zone: {2000 * fit.error / np.sqrt(1 + a**2 + b**2):.2f} µm")
plane = np.linalg.lstsq(C, z, rcond=None)[0]
zone = np.ptp(z - C @ plane) / np.sqrt(1 + plane[0] ** 2 + plane[1] ** 2)
print(f"about the least-squares plane: {1000 * zone:.2f} µm")

plt.figure(figsize=(5.5, 4), layout="constrained")
plt.colorbar(plt.scatter(x, y, c=1000 * (z - C @ fit.x), cmap="coolwarm"), label="height, µm")
plt.plot(x[fit.support], y[fit.support], "ko", fillstyle="none", markersize=14)
plt.title("The four points that decide the zone")
plt.xlabel("x, mm")
plt.ylabel("y, mm")
plt.savefig("flatness.png")
