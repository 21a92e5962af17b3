"""Send one unit across a grid of 100,000 pipes, with the least load on any pipe's capacity.

This is the paper's own motive: the least congestion is 1 over the maximum flow. The pipes in the
proof form a minimum cut.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse

import linfreg

SIDE = 225
nodes = np.arange(SIDE**2).reshape(SIDE, SIDE)
tails = np.append(nodes[:, :-1], nodes[:-1])
heads = np.append(nodes[:, 1:], nodes[1:])
capacity = np.random.default_rng(1).uniform(0.1, 1, len(tails))
capacity[(tails % SIDE == 0) | (heads % SIDE == SIDE - 1)] = 1000  # the two banks

one = scipy.sparse.identity(SIDE**2, format="csc")
demand = np.zeros(SIDE**2)
demand[[0, -1]] = 1, -1
fit = linfreg.solve(
    scipy.sparse.diags(1 / capacity),
    np.zeros(len(capacity)),
    A_eq=one[:, tails] - one[:, heads],  # what leaves a node, less what enters it
    b_eq=demand,
)
cut = np.flatnonzero(np.abs(fit.dual) > 1e-6)
print(f"{len(capacity):,} pipes, maximum flow: {1 / fit.error:.6g}, {fit.status}")
print(f"capacity of the {len(cut)} pipes in the proof: {capacity[cut].sum():.6g}")

plt.figure(figsize=(5, 4.2), layout="constrained")
load = np.abs(fit.x / capacity / fit.error)[: SIDE * (SIDE - 1)].reshape(SIDE, -1)
plt.colorbar(plt.imshow(load, cmap="Blues"), label="load of each level pipe")
plt.plot(tails[cut] % SIDE, tails[cut] // SIDE, ".", color="#c8401e", markersize=2)
plt.title("The minimum cut is red")
plt.axis("off")
plt.savefig("congestion.png")
