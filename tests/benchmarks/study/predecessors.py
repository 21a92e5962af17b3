"""Algorithm 1 with lazy weights beside its predecessors: in ℓ2 solves, and on the clock."""

import math
import time
from functools import partial

import linfreg
from linfreg_conformance.problems.instances import make_instance
from workloads import best_time, workload

from .reweighting import ene_vladu, lawson, run, width_reduction

MOST_SOLVES, LONGEST = 20_000, 120  # and seconds, for one run
LAZY = "Algorithm 1, lazy"
# A method with several forms is shown in its best, for each problem.
METHODS = {
    "Width reduction, the theory's step": [width_reduction],
    "Width reduction, the best step": [partial(width_reduction, step=s) for s in (4, 64, 1, 0.25)],
    "Ene and Vladu": [ene_vladu, partial(ene_vladu, line_search=True)],
    "Lawson": [lawson],
}
_SIZES, _GAPS, _COLUMNS = (300, 3000, 30_000), (0.1, 0.03, 0.01), 20
_TIMED = (((2000, 1000), 0.1), ((2000, 1000), 0.02), ((2000, 300), 0.02), ((20_000, 50), 0.02))
_LARGEST = (6000, 3000), 0.02  # only against the fastest of the others, which take minutes here


def fewest_solves(name, C, d, gap):
    """Infinite if the gap is not proved."""
    if name == LAZY:
        fit = linfreg.solve(C, d, method="monotone", rtol=gap, max_iter=MOST_SOLVES)
        return fit.iterations + 1 if fit.status == "optimal" else math.inf
    fewest = math.inf
    for method in METHODS[name]:
        oracle = run(method, C, d, gap, min(fewest, MOST_SOLVES))
        fewest = oracle.solves if oracle.is_proved else fewest
    return fewest


def solves(figure):
    figure.set_size_inches(9, 7)
    grid = figure.subplots(2, 2)
    for row, family in zip(grid, ("gaussian", "polynomial"), strict=True):
        by_size, by_gap = [(n, _GAPS[0]) for n in _SIZES], [(_SIZES[1], gap) for gap in _GAPS]
        settings = by_size + by_gap[1:]
        print(f"\n| `{family}` |", *(f"n = {n:,}, {gap:.0%} |" for n, gap in settings))
        print("|---|" + "--:|" * len(settings))
        for name in (LAZY, *METHODS):
            counts = {}
            for n, gap in settings:
                instance = make_instance(family, n, _COLUMNS, 0)
                counts[n, gap] = fewest_solves(name, instance.C, instance.d, gap)
            cells = (f"{c:,} |" if c < math.inf else "none |" for c in counts.values())
            print(f"| {name} |", *cells, flush=True)
            row[0].loglog(_SIZES, [counts[key] for key in by_size], ".-", label=name)
            row[1].loglog(_GAPS, [counts[key] for key in by_gap], ".-")
        row[0].set(title=f"{family}, gap {_GAPS[0]:.0%}", xlabel="n", ylabel="ℓ2 solves")
        row[1].set(title=f"{family}, n = {_SIZES[1]:,}", xlabel="gap")
        row[1].set_xticks(_GAPS, [f"{gap:.0%}" for gap in _GAPS])
        row[1].tick_params(which="minor", labelbottom=False)
        row[1].invert_xaxis()
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)


def _timed_cell(name, C, d, gap):
    if name not in METHODS:
        options = {"method": "monotone", "rtol": gap} if name == LAZY else {}
        seconds, fit = best_time(lambda: linfreg.solve(C, d, **options), runs=2)
        assert fit.gap <= gap
        return f"{seconds:.2g} s" + (f", {fit.iterations + 1:,}" if name == LAZY else "")
    best, cell = LONGEST, f"over {LONGEST} s"
    for method in METHODS[name]:
        start = time.perf_counter()
        oracle = run(method, C, d, gap, seconds=best)
        if oracle.is_proved and (seconds := time.perf_counter() - start) < best:
            best, cell = seconds, f"{seconds:.2g} s, {oracle.solves:,}"
    return cell


def clock(_):
    """Seconds, and ℓ2 solves."""
    print("\n| Gaussian |", *(f"{n:,}×{k:,}, {gap:.0%} |" for (n, k), gap in _TIMED))
    print("|---|" + "--:|" * len(_TIMED))
    for name in (LAZY, *METHODS, '`method="auto"`, to 1e-8'):
        cells = [_timed_cell(name, *workload("Gaussian", *shape), gap) for shape, gap in _TIMED]
        print(f"| {name} |", *(f"{cell} |" for cell in cells), flush=True)
    largest_beside_the_fastest()


def largest_beside_the_fastest():
    (n, k), gap = _LARGEST
    for name in (LAZY, "Ene and Vladu"):
        cell = _timed_cell(name, *workload("Gaussian", n, k), gap)
        print(f"{name}, {n:,}×{k:,}, {gap:.0%}: {cell}", flush=True)
