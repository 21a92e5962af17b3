"""A 61-tap linear-phase low-pass with a gain of exactly 1 at 0, and an exact null at 0.3.

`scipy.signal.remez` can express neither. The response is Σ aₖ cos(2πfk), which is linear in a.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.signal

import linfreg


def cosines(f):
    return np.cos(2 * np.pi * np.outer(f, np.arange(31)))


f = np.append(np.linspace(0, 0.2, 900), np.linspace(0.25, 0.5, 1100))
fit = linfreg.solve(cosines(f), f <= 0.2, A_eq=cosines([0, 0.3]), b_eq=[1, 0])
taps = np.concatenate([fit.x[:0:-1] / 2, fit.x[:1], fit.x[1:] / 2])
print(f"ripple: {fit.error:.3e}, {fit.status}")

plt.figure(figsize=(7, 3.2), layout="constrained")
for name, h in (
    ("remez", scipy.signal.remez(61, [0, 0.2, 0.25, 0.5], [1, 0], fs=1)),
    ("linfreg", taps),
):
    grid, response = scipy.signal.freqz(h, worN=5000, fs=1)
    print(f"{name}: gain {abs(response[0]):.6f} at 0, and {abs(response[3000]):.6f} at 0.3")
    plt.plot(grid, 20 * np.log10(np.abs(response) + 1e-12), label=name, linewidth=1)
plt.axvline(0.3, color="gray", linestyle=":")
plt.axis((0, 0.5, -100, 5))
plt.xlabel("cycles a sample")
plt.ylabel("gain, dB")
plt.legend()
plt.savefig("fir_filter.png")
