"""The benchmarks' problems, and how they are timed."""

import time

import numpy as np

NOISES = {
    "Gaussian": lambda rng, n: rng.standard_normal(n),
    "uniform": lambda rng, n: rng.uniform(-1, 1, n),
    "heavy-tailed": lambda rng, n: rng.standard_t(2, n),
}


def workload(kind, n, k, seed=0):
    if kind == "Chebyshev basis":
        t = np.linspace(-1, 1, n)
        return np.ascontiguousarray(np.polynomial.chebyshev.chebvander(t, k - 1)), np.abs(t)
    if kind == "filter design":
        f = np.append(np.linspace(0, 0.2, n * 4 // 9), np.linspace(0.25, 0.5, n - n * 4 // 9))
        return np.cos(2 * np.pi * np.outer(f, np.arange(k))), (f <= 0.2).astype(float)
    rng = np.random.default_rng(seed)
    C = rng.standard_normal((n, k))
    return C, C @ rng.standard_normal(k) + NOISES[kind](rng, n)


def best_time(work, seconds=1.0, runs=1):
    """The least time of as many runs as fit into `seconds`, and at least `runs`; and a result."""
    times, end = [], time.perf_counter() + seconds
    while len(times) < runs or time.perf_counter() < end:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result
