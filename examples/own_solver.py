"""Your own solvers under the conformance harness.

Run this file, or from its folder: linfreg-conformance --solver own_solver:LAWSON
"""

from types import SimpleNamespace

import numpy as np

import linfreg_reference
from linfreg_conformance import Solver, check


def lawson(C, d, *, method, rtol, seed):
    """Lawson's reweighting, with a floor under the weights."""
    scales = np.where(C.any(axis=0), np.abs(C).max(axis=0), 1)
    U, sizes, Vh = np.linalg.svd(C / scales, full_matrices=False)
    kept = sizes > 1e-12 * sizes[0]
    basis, lift = U[:, kept], Vh[kept].T / sizes[kept] / scales[:, None]
    w = np.ones(len(d))
    while True:
        root = np.sqrt(w / w.sum() + 1e-4 / len(w))
        z = np.linalg.lstsq(root[:, None] * basis, root * d, rcond=None)[0]
        u = basis @ z - d
        x, error = lift @ z, np.abs(u).max()
        if error <= 1e-13 * np.abs(d).max():
            return SimpleNamespace(x=x, error=error, lower_bound=0, dual=0 * d)
        y = root**2 * u / np.abs(root**2 * u).sum()
        if error <= (1 + rtol / 2) * (y @ u):
            return SimpleNamespace(x=x, error=error, lower_bound=(y @ u) * (1 - 1e-6), dual=y)
        w = w / w.sum() * (np.abs(u) / error + 0.01)


def run(C, d, /, *, opt, method, params, seed, on_step):
    """The paper's loop. Put your own step in the place of the reference's."""
    algorithm = linfreg_reference.Algorithm(C, d, method=method, params=params, seed=seed)
    state, Deltas = algorithm.start(), []
    while state.i < params.T and state.k <= params.K:
        step = algorithm.step(state, opt)
        on_step(step)
        Deltas += [step.Delta] if step.kind == "primal" else []
        state = step.after
    return np.mean(Deltas, axis=0) if Deltas else None


LAWSON = Solver("mine", ["lawson"], solve=lawson, rtol=0.05)  # its answers are checked
STEPS = Solver("mine", ["stable"], run=run)  # each of its steps is checked

if __name__ == "__main__":
    for solver in (LAWSON, STEPS):
        report = check(solver)
        print(f"{solver.methods[0]}: {'passed' if report.ok else report.table()}")
