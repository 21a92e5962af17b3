"""Seeded families of problems."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from linfreg_reference.contract.arrays import Matrix, Vector
from linfreg_reference.contract.memory import require_memory
from linfreg_reference.contract.options import require_choice

from .awkward import BASES, SHAPES, awkward_problem


@dataclass(frozen=True)
class Instance:
    C: Matrix
    d: Vector
    extras: dict[str, Any] = field(default_factory=dict)  # weights and constraints, for `solve`
    planted: float | None = None  # the optimum, where it is known by construction


def gaussian(rng: Generator, n: int, k: int) -> Instance:
    return Instance(rng.standard_normal((n, k)), rng.standard_normal(n))


def heavy_tailed(rng: Generator, n: int, k: int) -> Instance:
    return Instance(rng.standard_t(2, (n, k)), rng.standard_t(1.5, n))


def outliers(rng: Generator, n: int, k: int) -> Instance:
    d = 0.1 * rng.standard_normal(n)
    d[:3] = [10, -8, 6][:n]
    return Instance(rng.standard_normal((n, k)), d)


def high_leverage(rng: Generator, n: int, k: int) -> Instance:
    """Each column is about 1 on a block of its own, but for one large negative entry."""
    C = np.zeros((n, k))
    for j, block in enumerate(np.array_split(np.arange(n), k)):
        C[block, j] = rng.uniform(0.9, 1.1, len(block))
        C[block[:1], j] = -math.sqrt(len(block))
    return Instance(C, np.ones(n))


def polynomial(rng: Generator, n: int, k: int) -> Instance:
    t = np.cos(np.linspace(0, np.pi, n))
    C = np.asarray(np.polynomial.chebyshev.chebvander(t, k - 1), dtype=float)
    return Instance(C, np.abs(t - rng.uniform(-0.5, 0.5)))


def graph(rng: Generator, n: int, k: int) -> Instance:
    """The incidence matrix of n edges on k nodes."""
    C, tails = np.zeros((n, k)), rng.integers(k, size=n)
    C[np.arange(n), tails] = 1
    C[np.arange(n), (tails + rng.integers(1, max(k, 2), size=n)) % k] = -1
    return Instance(C, rng.standard_normal(n))


def ill_conditioned(rng: Generator, n: int, k: int) -> Instance:
    turn = np.linalg.qr(rng.standard_normal((k, k)))[0]
    C = (rng.standard_normal((n, k)) * np.logspace(0, -6, k)) @ turn
    return Instance(C * np.logspace(-8, 8, k), 1e5 * rng.standard_normal(n))


def rank_deficient(rng: Generator, n: int, k: int) -> Instance:
    rank = (k + 1) // 2
    C = rng.integers(-9, 10, (n, rank)) @ rng.integers(-3, 4, (rank, k))
    return Instance(C.astype(float), rng.standard_normal(n))


def exact_fit(rng: Generator, n: int, k: int) -> Instance:
    C = rng.integers(-9, 10, (n, k)).astype(float)
    return Instance(C, C @ rng.integers(-9, 10, k), planted=0.0)


def nearly_square(rng: Generator, n: int, k: int) -> Instance:
    return gaussian(rng, min(n, k + int(rng.integers(1, 4))), k)


def planted(rng: Generator, n: int, k: int) -> Instance:
    """Residuals of ±1 on k + 1 rows that balance, and smaller ones elsewhere. So OPT is 1."""
    C, y = rng.integers(-99, 100, (max(n, k + 1), k)) / 32, rng.choice([-2.0, -1, 1, 2], k + 1)
    C[k] = -(y[:k] @ C[:k]) / y[k]
    residuals = np.append(np.sign(y), rng.integers(-60, 61, len(C) - k - 1) / 64)
    order = rng.permutation(len(C))
    return Instance(C[order], (C @ rng.integers(-9, 10, k) - residuals)[order], planted=1.0)


def weighted(rng: Generator, n: int, k: int) -> Instance:
    weights = np.exp(2 * rng.standard_normal(n)) * (rng.random(n) < 0.9)
    weights[0] = 1
    return Instance(rng.standard_normal((n, k)), rng.standard_normal(n), {"weights": weights})


def constrained(rng: Generator, n: int, k: int) -> Instance:
    """Bounds, some of them huge; badly scaled inequalities; and redundant equalities."""
    inside = rng.integers(-3, 4, k).astype(float)
    A_ub = rng.standard_normal((3 * k, k)) * 10.0 ** rng.integers(-6, 7, (3 * k, 1))
    A_eq = rng.integers(-2, 3, (k // 3, k)).astype(float)
    A_eq = np.vstack([A_eq, A_eq.sum(axis=0)])
    reach = np.where(rng.random((k, 2)) < 0.3, 1e20, rng.random((k, 2)))
    extras = {
        "bounds": inside[:, None] + reach * [-1, 1],
        "A_ub": A_ub,
        "b_ub": A_ub @ inside + np.abs(A_ub).max(axis=1) * rng.random(3 * k),
        "A_eq": A_eq,
        "b_eq": A_eq @ inside,
    }
    return Instance(rng.standard_normal((n, k)), rng.standard_normal(n), extras)


def infeasible(rng: Generator, n: int, k: int) -> Instance:
    A, b = rng.integers(-5, 6, (k + 1, k)).astype(float), rng.standard_normal(k + 1)
    extras = {"A_ub": np.vstack([A, -A.sum(axis=0)]), "b_ub": np.append(b, -b.sum() - 0.1)}
    return Instance(rng.standard_normal((n, k)), rng.standard_normal(n), extras, math.inf)


def shaped(rng: Generator, n: int, k: int) -> Instance:
    """Monomial, exponential, radial and other bases, under a constraint on the shape."""
    basis, shape = str(rng.choice(list(BASES))), str(rng.choice(list(SHAPES)[:-2]))
    k = min(max(k, 2), 3 if basis in ("monomial", "exponential", "radial") else 8)  # for the LP
    C, d, extras = awkward_problem(rng, basis, shape, max(n, 4 * k), k, harsh=False)
    if "bounds" in extras:
        low, high = extras["bounds"]
        extras["bounds"] = np.tile([low, math.inf if high is None else high], (k, 1))
    return Instance(C, d, extras)


def sparse(rng: Generator, n: int, k: int) -> Instance:
    """A spline or a graph with enough columns for the sparse master, and often with bounds."""
    n, k = n + 400, k + 90
    t = np.linspace(0, 1, n)
    C = BASES["spline"](rng, t, k) if rng.random() < 0.5 else graph(rng, n, k).C
    extras = {"bounds": np.tile([-0.5, 0.5], (k, 1))} if rng.random() < 0.7 else {}
    return Instance(C, np.sin(9 * t) + 0.1 * rng.standard_normal(n), extras)


def complex_data(rng: Generator, n: int, k: int) -> Instance:
    """Gaussian or a band of waves, with x complex or real, and often with weights."""
    n, k = max(n, 4 * k + 8), min(k, 8)
    C, d = np.split(rng.standard_normal((n, k + 1, 2)).view(complex)[..., 0], [k], axis=1)
    if rng.random() < 0.5:
        C = np.exp(2j * np.pi * np.outer(np.linspace(-0.3, 0.4, n), np.arange(k)))
    extras = {"weights": rng.uniform(0.2, 5, n)} if rng.random() < 0.5 else {}
    return Instance(C, d[:, 0], {"real": rng.random() < 0.5, **extras})


Family = Callable[[Generator, int, int], Instance]

# Those on which the paper's loop, which needs OPT > 0 and takes no extras, can be followed.
STEP_FAMILIES: tuple[Family, ...] = (
    *(gaussian, heavy_tailed, outliers, high_leverage, polynomial, graph),
    *(ill_conditioned, rank_deficient, nearly_square, planted),
)
FAMILIES = {
    f.__name__: f
    for f in (*STEP_FAMILIES, exact_fit, weighted, constrained, infeasible, shaped, sparse)
} | {"complex": complex_data}


def make_instance(family: str, n: int, k: int, seed: int) -> Instance:
    """`family` may also be the rows of [C d] themselves, like "[1,2;3,4]"."""
    if family.startswith("["):
        rows = np.array([row.split(",") for row in family.strip("[]").split(";")], dtype=float)
        return Instance(rows[:, :-1], rows[:, -1])
    require_choice("family", family, FAMILIES)
    require_memory(8.0 * n * k, (n, k))
    return FAMILIES[family](np.random.default_rng([seed, n, k]), n, k)
