"""The paper's claims, measured: cost, laziness and acceleration. Prints figures and saves plots."""

import argparse
import math
import resource
import time
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import linfreg
from linfreg import Parameters
from workloads import workload

SIZES = (128, 256, 512, 1024, 2048)
SHORT = 0.01  # sketch_scale


def gaussian(n):
    C, d = workload("Gaussian", n, n // 2)
    return C, d, linfreg.solve(C, d).error


def price(shapes, omega):
    return sum(a * b + b * c + a * c if omega == 2 else a * b * c for a, b, c in shapes)


def exponent(sizes, values):
    return np.polyfit(np.log(sizes), np.log(values), 1)[0]


def papers_exponents(n, **changes):
    """The paper's powers of n, with constants that make a run short, and its reset ranks."""
    ranks = Parameters.paper("sketched", n)
    return Parameters(
        eps=0.3,
        alpha=2 * n**-0.4,
        tau=n**0.6,
        rho=10 * n**0.2,
        T=round(8 * n**0.4),
        b=round(8 * n**0.6),
        lazy="threshold",
        delta=0.5,
        relative=True,
        stacked=True,
        force_sketches=True,
        sketch_scale=SHORT,
        levels=2,
        reset_rank=ranks.reset_rank,
        partial_reset_rank=ranks.partial_reset_rank,
    ).replace(**changes)


def cost(figure):
    totals = defaultdict(list)
    for n in SIZES:
        C, d, opt = gaussian(n)
        forms = {
            "re-solving": {"stacked": False, "lazy": "none", "levels": 1, "reset_rank": 1},
            "one level": {"levels": 1, "reset_rank": math.ceil(n**0.75)},
            "two levels": {},
        }
        for name, changes in forms.items():
            shapes, misses, start = [], [], time.perf_counter()

            def watch(step, shapes=shapes, misses=misses):
                shapes.extend(step.products)
                misses.append(
                    np.divide(step.estimates, (step.Psi, step.r_bar @ np.abs(step.u) ** 3))
                )

            p = papers_exponents(n, **changes)
            x = linfreg.paper.run(C, d, opt=opt, method="sketched", params=p, on_step=watch)
            for omega in (2, 3):
                totals[omega, name].append(price(shapes, omega))
            low, high = np.quantile(misses, [0.05, 0.95], axis=0)
            print(
                f"n = {n}, {name}: error {np.abs(C @ x - d).max() / opt:.2f} OPT, "
                f"{time.perf_counter() - start:.1f} s, peak "
                f"{resource.getrusage(0).ru_maxrss / 2**20:.1f} GiB; "
                f"90% of estimates are {low[0]:.2f} to {high[0]:.2f} of Ψ, {low[1]:.2f} to "
                f"{high[1]:.2f} of ℓ3"
            )
    for axes, omega in zip(figure.subplots(1, 2), (2, 3), strict=True):
        for name in forms:
            label = f"{name}: n^{exponent(SIZES, totals[omega, name]):.2f}"
            axes.loglog(SIZES, totals[omega, name], "o-", label=label)
            print(f"ω = {omega}, {label}; {totals[omega, name][-1]:.2g} at the largest n")
        axes.set(title=f"Priced with ω = {omega}", xlabel="n", ylabel="cost of a run")
        axes.legend()


def laziness(figure, n=1024):
    """Rows refreshed by a call whose longest window is 2^ℓ, and the bound in the lemma's proof."""
    C, d, opt = gaussian(n)
    rules = (
        ("l2", "Algorithm 2", 2 * math.log2(n), 2),
        ("l3", "Algorithm 4", 10 * math.log2(n) ** 2, 3),
    )
    for axes, (lazy, title, divisor, power) in zip(figure.subplots(1, 2), rules, strict=True):
        p = Parameters(
            eps=0.3,
            alpha=0.02,
            tau=1e9,
            T=256,
            lazy=lazy,
            delta=0.2,
            relative=True,
            guard=False,
            threshold_scale=divisor / 4,
            zeta=1e-30,
        )
        steps, ranks, bounds = [], defaultdict(list), defaultdict(list)
        linfreg.paper.run(C, d, opt=opt, params=p, on_step=steps.append)
        moves = np.diff([np.log(step.r / step.Phi) for step in steps], axis=0)
        sizes = (np.abs(moves if lazy == "l2" else np.expm1(moves)) ** power).sum(axis=1)
        for time_, step in enumerate(steps[:-1], 1):
            window = time_ & -time_
            ranks[window].append(len(step.refreshed))
            bounds[window].append(
                window ** (power - 1) * sizes[time_ - window : time_].sum() / (p.delta / 4) ** power
            )
        windows = sorted(ranks)
        found, bound = ([np.mean(values[w]) for w in windows] for values in (ranks, bounds))
        print(
            title,
            {w: f"{f:.0f} of {b:.0f}" for w, f, b in zip(windows, found, bound, strict=True)},
        )
        axes.plot(windows, found, "o-", label="rows refreshed")
        axes.plot(windows, bound, "--", label="the lemma's bound")
        axes.axhline(n, color="gray", linewidth=1, label="all rows")
        axes.set(title=title, xlabel="window 2^ℓ", xscale="log")
        axes.set_yscale("symlog", linthresh=1)
        axes.legend()


def steps_on_a_spike(n, tau, alpha, eps=0.1, goal=1.5):
    """Algorithm 1 on one row −√n and n − 1 rows of 1, with d = 1. Equal rows are held as one."""
    column, counts, w = np.array([-math.sqrt(n), 1]), np.array([1, n - 1]), np.ones(2)
    total, primal, width = 0.0, 0, 0
    while not primal or np.abs(column * total / primal - 1).max() > goal:
        r = w + eps * (counts @ w) / n
        Delta = (counts * r) @ column / ((counts * r) @ column**2)
        u = np.abs(column * Delta - 1)
        if u.max() > tau:
            w, width = w + eps * r * (u >= tau), width + 1
        else:
            w, total, primal = w * (1 + eps * alpha * u), total + Delta, primal + 1
    return primal, width, total / primal


def acceleration(figure):
    C, p = np.append(-32, np.ones(1023))[:, None], Parameters(eps=0.1, alpha=0.2, tau=5, T=1)
    primal, _, x = steps_on_a_spike(1024, p.tau, p.alpha)
    assert np.allclose(linfreg.paper.run(C, np.ones(1024), opt=1, params=p.replace(T=primal)), x)
    sizes, axes = 10 ** np.arange(3, 9), figure.subplots()
    settings = {
        "no width steps, α = 1/width": lambda n: (math.inf, 2 / math.sqrt(n)),
        "width steps, τ = n^⅓/2, α = 1/τ": lambda n: (n ** (1 / 3) / 2, 2 / n ** (1 / 3)),
        "control: that α, no width steps": lambda n: (math.inf, 2 / n ** (1 / 3)),
    }
    for name, setting in settings.items():
        steps = [sum(steps_on_a_spike(n, *setting(n))[:2]) / math.log(n) for n in sizes]
        axes.loglog(sizes, steps, "o-", label=(label := f"{name}: n^{exponent(sizes, steps):.3f}"))
        print(f"{label}; {steps[-1] * math.log(sizes[-1]):.0f} steps at the largest n")
    axes.set(xlabel="n", ylabel="steps to an error of 1.5, over ln n")
    axes.legend()


if __name__ == "__main__":
    parts = {part.__name__: part for part in (laziness, acceleration, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"only these of {', '.join(parts)}")
    parser.add_argument("--out", type=Path, default=Path("build"), help="for the plots")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", linfreg.FitWarning)
    with threadpool_limits(1):
        for name in args.parts or parts:
            parts[name](figure := Figure(figsize=(8, 3.4), layout="constrained"))
            figure.savefig(args.out / f"{name}.png", dpi=90)
