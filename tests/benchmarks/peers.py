"""`linfreg.solve` against general LP solvers. Writes a table and a plot."""

import argparse
import math
import multiprocessing
import resource
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_info, threadpool_limits

import linfreg
from linfreg_reference.contract.memory import machine_bytes
from lp_peers import EXPERT, PEERS
from workloads import NOISES, best_time, workload

# Rows, columns and kinds; the speed-up wanted over the fastest peer; the most time against lstsq.
SHAPES = [
    (200, 10, NOISES, 1, math.inf),
    (10_000, 20, NOISES, 10, 1),
    (10_000, 40, ["Chebyshev basis"], 10, 1),
    (3_264, 51, ["filter design"], 1, math.inf),
    (100_000, 20, NOISES, 30, 0.5),
    (1_000_000, 50, NOISES, 30, 0.5),
    (5_000, 200, NOISES, 5, 3),
    (1_000, 500, NOISES, 3, 2),
    (4_000, 2_000, NOISES, 3, 2),
]
LONGEST = 60  # seconds for one solve; once a peer has finished, the others get its time or SHORTEST
SHORTEST = 5
ACCURACY = 1e-6  # solvers are asked for 1e-8 in their own terms, and must come this near


def _child(setup, C, d, pipe):
    resource.setrlimit(resource.RLIMIT_AS, (int(0.8 * machine_bytes()),) * 2)
    try:
        solve = setup(C, d)
        pipe.send("ready")
        pipe.send(first := best_time(solve, seconds=0))
        pipe.send(best_time(solve, 0.5)[0] if first[0] < 2 else first[0])
    except MemoryError:
        pipe.send(None)


def run_capped(setup, C, d, bound, cap):
    """Seconds, or the reason why there are none."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=_child, args=(setup, C, d, theirs))
    process.start()
    theirs.close()
    try:
        if ours.recv() is None:
            return "out of memory"
        if not ours.poll(cap):
            return f"over {cap:.0f} s"
        if (first := ours.recv()) is None:
            return "out of memory"
        seconds = min(first[0], ours.recv())
        accurate = first[1] is not None and np.abs(C @ first[1] - d).max() <= bound * (1 + ACCURACY)
        return seconds if accurate else "inaccurate"
    except EOFError:
        return "failed"
    finally:
        process.kill()
        process.join()


def measure(kind, n, k):
    C, d = workload(kind, n, k)

    def own_times():
        ours, fit = best_time(lambda: linfreg.solve(C, d), 0.5, runs=2)
        return ours, best_time(lambda: np.linalg.lstsq(C, d, rcond=None), 0.5)[0], fit

    ours, lstsq, fit = own_times()
    assert fit.gap <= 1e-8
    assert linfreg.verify(C, d, fit)
    row, fastest = {}, math.inf
    for name in sorted(PEERS, key=lambda name: name != ("DAQP" if k < 100 else "PIQP")):
        results = []
        for setup in PEERS[name].values():
            results.append(
                run_capped(setup, C, d, fit.lower_bound, min(max(fastest, SHORTEST), LONGEST))
            )
            if isinstance(results[-1], float) and name != EXPERT:
                fastest = min(fastest, results[-1])
        row[name] = min((t for t in results if isinstance(t, float)), default=results[0])
    again = own_times()  # the machine's speed drifts, and the peers had their best of a long spell
    return row | {"linfreg": min(ours, again[0]), "lstsq": min(lstsq, again[1]), "peer": fastest}


def milliseconds(value):
    return value if isinstance(value, str) else f"{float(f'{1000 * value:.3g}'):,g}"


def table_row(name, row, faster, against_lstsq):
    speed_up, cost = min(row["peer"], LONGEST) / row["linfreg"], row["linfreg"] / row["lstsq"]
    beats_expert = isinstance(row[EXPERT], str) or row[EXPERT] > row["linfreg"]
    met = speed_up >= faster and cost <= against_lstsq and beats_expert
    times = [milliseconds(row[column]) for column in ("linfreg", *PEERS, "lstsq")]
    ratio = f"{'over ' * (row['peer'] == math.inf)}{speed_up:.1f}×"
    wanted = f"{faster}×" + (f", {against_lstsq}" if against_lstsq < math.inf else "")
    cells = [name, *times, ratio, f"{cost:.2f}", f"{wanted}: {'met' if met else '**missed**'}"]
    return f"| {' | '.join(cells)} |"


def plot(rows, path):
    figure = Figure(figsize=(9, 1.5 + 0.27 * len(rows)), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(rows))
    for column, marker in zip([*PEERS, "lstsq"], "osD^vP|", strict=True):
        ratios = [
            math.nan if isinstance(r[column], str) else r[column] / r["linfreg"]
            for r in rows.values()
        ]
        axes.plot(ratios, places, marker, label=column, markersize=10 if marker == "|" else 5)
    axes.axvline(1, color="black", linewidth=1)
    axes.set(xscale="log", xlabel="time, as a multiple of linfreg's (capped runs are not shown)")
    axes.set_yticks(places, rows, fontsize=8)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.grid(color="#e8e8e8")
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=9)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shapes", nargs="*", metavar="NxK", help="only these, like 200x10")
    parser.add_argument(
        "--out", type=Path, default=Path("build"), help="for peers.md and peers.png"
    )
    args, rows = parser.parse_args(), {}
    if unknown := set(args.shapes) - {f"{n}x{k}" for n, k, *_ in SHAPES}:
        parser.error(f"no such shape: {', '.join(unknown)}")
    args.out.mkdir(parents=True, exist_ok=True)
    heads = [
        "Problem",
        "linfreg",
        *PEERS,
        "`lstsq`",
        "Faster than the peer",
        "Time against `lstsq`",
        "Target",
    ]
    lines = [f"| {' | '.join(heads)} |", f"|---|{'--:|' * (len(heads) - 1)}"]
    blas = {f"{pool['internal_api']} {pool.get('architecture')}" for pool in threadpool_info()}
    print(f"Milliseconds on one thread; {', '.join(blas)}; {time.strftime('%F')}", *lines, sep="\n")
    for n, k, kinds, *targets in SHAPES:
        for kind in kinds if not args.shapes or f"{n}x{k}" in args.shapes else ():
            name = f"{n:,}×{k:,}, {kind}"
            rows[name] = measure(kind, n, k)
            lines.append(table_row(name, rows[name], *targets))
            print(lines[-1], flush=True)
    (args.out / "peers.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    plot(rows, args.out / "peers.png")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
