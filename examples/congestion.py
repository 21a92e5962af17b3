"""Send one unit across a grid of pipes, with the least load on any pipe's capacity.

This is the paper's own motive: the least congestion is 1 over the maximum flow. The pipes in the
proof form a minimum cut.
"""

import matplotlib.pyplot as plt
import numpy as np

import linfreg

SIDE = 7
nodes = np.arange(SIDE**2).reshape(SIDE, SIDE)
tails = np.append(nodes[:, :-1], nodes[:-1])
heads = np.append(nodes[:, 1:], nodes[1:])
source, sink = nodes[3, 0], nodes[3, -1]
capacity = np.random.default_rng(1).integers(1, 10, len(tails)).astype(float)
capacity[np.isin(tails, [source, sink]) | np.isin(heads, [source, sink])] = 30

one = np.eye(SIDE**2)
fit = linfreg.solve(
    np.diag(1 / capacity),
    np.zeros(len(capacity)),
    A_eq=one[:, tails] - one[:, heads],  # what leaves a node, less what enters it
    b_eq=one[source] - one[sink],
)
print(f"maximum flow: {1 / fit.error:.6g}")
print(f"capacity of the {len(fit.support)} pipes in the proof: {capacity[fit.support].sum():.6g}")

plt.figure(figsize=(4.5, 4.5), layout="constrained")
for pipe, ends in enumerate(zip(tails, heads, strict=True)):
    rows, columns = np.divmod(ends, SIDE)
    colour = "#c8401e" if pipe in fit.support else "#1f5c99"
    plt.plot(columns, rows, color=colour, linewidth=0.3 + 16 * abs(fit.x[pipe]))
plt.title("Width is flow; the minimum cut is red")
plt.axis("off")
plt.savefig("congestion.png")
