"""Steer a line of 24 antennas to 20°, with the lowest side lobes and a null on a jammer at −35°."""

import matplotlib.pyplot as plt
import numpy as np

import linfreg

places = 0.45 * np.arange(24) + np.random.default_rng(0).uniform(-0.08, 0.08, 24)  # in wavelengths


def steering(degrees):
    return np.exp(2j * np.pi * np.outer(np.sin(np.radians(degrees)), places))


angles = np.linspace(-90, 90, 1801)
side = angles[np.abs(angles - 20) >= 9]
fit = linfreg.solve(steering(side), np.zeros(len(side)), A_eq=steering([20, -35]), b_eq=[1, 0])
print(f"side lobes: {20 * np.log10(fit.error):.1f} dB, {fit.status}")

plt.figure(figsize=(7, 3.2), layout="constrained")
for name, weights in (("equal weights", steering([20])[0].conj() / 24), ("linfreg", fit.x)):
    plt.plot(angles, 20 * np.log10(np.abs(steering(angles) @ weights) + 1e-9), label=name, lw=1)
plt.axis((-90, 90, -70, 3))
plt.xlabel("degrees")
plt.ylabel("gain, dB")
plt.legend()
plt.savefig("antenna.png")
