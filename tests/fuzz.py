"""Holds every claim of `solve` against exact rational arithmetic, on seeded awkward problems."""

import argparse
import math
import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from unittest import mock

import numpy as np
import scipy.sparse
from threadpoolctl import threadpool_limits

import linfreg
from exact import as_inequalities, fractions, rational_optimum
from linfreg.problem import door
from linfreg_conformance.problems.awkward import BASES, SHAPES, awkward_problem

EPS = 2.0**-52
MOST_STALLED = 1e-3


def problem(seed):
    rng = np.random.default_rng(seed)
    basis, shape = rng.choice(list(BASES)), rng.choice([*SHAPES, "free", "free"])
    k = int(rng.integers(2, 9) if seed % 10 else rng.integers(9, 18))
    n = int(rng.choice([max(3, k - 1), k + 3, 20, 40]))
    return *awkward_problem(rng, basis, shape, n, k), f"{basis}, {shape}, {n}×{k}"


def faults(C, d, keywords, fit):
    """The claims of the fit that are false."""
    constraints = {name: value for name, value in keywords.items() if name != "weights"}
    G, h = as_inequalities(C.shape[1], **constraints)
    w = keywords.get("weights", np.ones(len(d)))
    kept = np.arange(C.shape[1]) if fit.status == "infeasible" else fit.certificate.columns
    near = None if fit.x is None else fit.x[kept]
    optimum = rational_optimum(C[:, kept], d, w, G[:, kept], h, near)
    if fit.lower_bound > optimum:
        yield f"the bound {fit.lower_bound} is above the optimum {float(optimum)}"
    if fit.x is None:
        return
    x, roundoff = fractions(fit.x), EPS * (2 + math.sqrt(C.shape[1]))
    if len(h):
        own = roundoff * (np.abs(G) @ np.abs(fit.x) + np.abs(h))
        if (fractions(G) @ x - fractions(h) > 4 * own).any():
            yield "a constraint is broken"
    sizes = np.abs(fractions(C) @ x - fractions(d)) * fractions(w)
    own = roundoff * w * (np.abs(C) @ np.abs(fit.x) + np.abs(d))
    if not (sizes - own).max() <= fit.error <= (sizes + own).max():
        yield f"the error is {float(sizes.max())}, not {fit.error}"
    if fit.status == "optimal" and fit.lower_bound == 0:
        if (sizes > 2 * own).any():
            yield "the fit is not exact"
    elif fit.status == "optimal" and sizes.max() > optimum * (1 + Fraction(fit.rtol)):
        yield f"the error {float(sizes.max())} is not optimal, {float(optimum)}"
    elif fit.status == "precision_limit":
        allowed = optimum * (1 + fit.rtol) + 16 * _rounding_of_proof(C, d, keywords, fit) * roundoff
        if (sizes - 16 * own).max() > allowed:
            yield f"more than rounding lies between {fit.error} and {float(optimum)}"


def _rounding_of_proof(C, d, keywords, fit):
    size = np.abs(fit.dual) @ (np.abs(C) @ np.abs(fit.x) + np.abs(d))
    for kind in ("ub", "eq"):
        if f"A_{kind}" in keywords:
            terms = np.abs(keywords[f"A_{kind}"]) @ np.abs(fit.x) + np.abs(keywords[f"b_{kind}"])
            size += np.abs(getattr(fit.certificate, kind)) @ terms
    return size


def trial(seed):
    """The status, and what is wrong. One problem in seven goes to the sparse master."""
    C, d, keywords, name = problem(seed)
    given, sparse = scipy.sparse.csr_array(C) if seed % 7 == 3 else C, seed % 7 == 3
    with (
        warnings.catch_warnings(),
        mock.patch.object(door, "is_sparse_problem", return_value=sparse),
    ):
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", linfreg.FitWarning)
        try:
            fit = linfreg.solve(given, d, **keywords)
            verdict = linfreg.verify(given, d, fit, **keywords)
        except Exception as error:  # a crash is a finding, and the run goes on
            return "crashed", [f"seed {seed} ({name}): {error!r}"]
    found = [*faults(C, d, keywords, fit), *([] if verdict else [f"rejected: {verdict.reason}"])]
    return str(fit.status), [f"seed {seed} ({name}), {fit.status}: {fault}" for fault in found]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=100_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, help="processes")
    args, statuses, failed = parser.parse_args(), Counter(), 0
    seeds = range(args.first, args.first + args.count)
    with ProcessPoolExecutor(args.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        for seed, (status, found) in zip(seeds, pool.map(trial, seeds, chunksize=50), strict=True):
            statuses[status] += 1
            failed += bool(found)
            for line in found or [f"seed {seed} ({problem(seed)[3]}) stalled"] * (
                status == "stalled"
            ):
                print(line, flush=True)
    print(f"{args.count} problems: {dict(statuses)}; {failed} with a false or rejected claim")
    return failed > 0 or statuses["stalled"] >= MOST_STALLED * args.count


if __name__ == "__main__":
    sys.exit(main())
