"""A single-precision sine for |x| ≤ π/4: x + c₃x³ + c₅x⁵ + c₇x⁷.

Each coefficient is rounded to float32 in turn and then held, so that the later ones can make up
for its rounding.
"""

import matplotlib.pyplot as plt
import numpy as np

import linfreg

fixed = {1: 1.0}
for power in (3, 5, 7):
    p = linfreg.approximate(np.sin, (0, np.pi / 4), 7, relative=True, powers=[3, 5, 7], fixed=fixed)
    fixed[power] = float(np.float32(p.powers().coef[power]))
    print(f"c{power} = {fixed[power]:.9g}")

c3, c5, c7 = (np.float32(fixed[power]) for power in (3, 5, 7))
x = np.linspace(1e-6, np.pi / 4, 1_000_000, dtype=np.float32)
kernel = x + x * (x * x) * (c3 + (x * x) * (c5 + (x * x) * c7))
true = np.sin(x.astype(float))
ulps = np.abs(kernel - true) / np.spacing(true.astype(np.float32))
print(f"relative error of the polynomial: {p.error:.2e}")
print(f"worst error in float32 arithmetic: {ulps.max():.2f} ulp")

plt.figure(figsize=(7, 3.2), layout="constrained")
plt.axhspan(-p.error, p.error, color="#e3edf7")
plt.plot(x[::500], p(x[::500]) / true[::500] - 1)
plt.xlabel("x")
plt.ylabel("relative error")
plt.savefig("sine_kernel.png")
