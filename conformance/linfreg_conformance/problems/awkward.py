"""Seeded problems of the kinds that people bring: bad bases, units, offsets, weights and shapes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.random import Generator
from scipy.interpolate import BSpline

from linfreg_reference.contract.arrays import Matrix, Vector

Keywords = dict[str, Any]


def _spline(rng: Generator, t: Vector, k: int) -> Matrix:
    degree = min(int(rng.integers(1, 4)), k - 1)
    knots = np.concatenate([[0] * degree, np.linspace(0, 1, k - degree + 1), [1] * degree])
    return BSpline.design_matrix(t, knots, degree).toarray()


def _radial(rng: Generator, t: Vector, k: int) -> Matrix:
    return np.exp(-(((t[:, None] - np.linspace(0, 1, k)) / rng.uniform(0.1, 1)) ** 2))


BASES: dict[str, Callable[[Generator, Vector, int], Matrix]] = {
    "monomial": lambda rng, t, k: np.vander(t + rng.choice([0, 0, 1, 10]), k, increasing=True),
    "exponential": lambda rng, t, k: np.exp(-np.outer(t, np.arange(k)) * rng.uniform(0.3, 3)),
    "radial": _radial,
    "chebyshev": lambda rng, t, k: np.asarray(chebvander(2 * t - 1, k - 1), dtype=float),
    "spline": _spline,
    "gaussian": lambda rng, t, k: np.column_stack([t**0, rng.standard_normal((len(t), k - 1))]),
    "whole numbers": lambda rng, t, k: rng.integers(-3, 4, (len(t), k)).astype(float),
}

_TARGETS: list[Callable[[Generator, Vector], Vector]] = [
    lambda rng, t: np.sqrt(t),
    lambda rng, t: np.abs(t - 0.4),
    lambda rng, t: np.exp(rng.uniform(1, 3) * t),
    lambda rng, t: np.sin(rng.uniform(1, 9) * t),
    lambda rng, t: t**2 + 0.05 * rng.standard_normal(len(t)),
    lambda rng, t: rng.integers(-3, 4, len(t)).astype(float),
]


def _below(rows: Matrix, ends: Any) -> Keywords:
    return {"A_ub": rows, "b_ub": np.zeros(len(rows)) + ends}


def _redundant(rng: Generator, C: Matrix, d: Vector) -> Keywords:
    A = rng.integers(-2, 3, (2, C.shape[1])).astype(float)
    A, inside = np.vstack([A, A[0] + A[1], A[0]]), rng.integers(-2, 3, C.shape[1])
    return {"A_eq": A, "b_eq": A @ inside, **_below(-A[:2], -A[:2] @ inside)}


def _conflicting(rng: Generator, C: Matrix, d: Vector) -> Keywords:
    A = rng.integers(-2, 3, (int(rng.integers(1, 4)), C.shape[1])).astype(float)
    b = rng.integers(-2, 3, len(A)).astype(float)
    return _below(np.vstack([A, -A.sum(axis=0)]), np.append(b, -b.sum() - 10 ** rng.uniform(-6, 1)))


def _mixed(rng: Generator, C: Matrix, d: Vector) -> Keywords:
    A = rng.integers(-2, 3, (int(rng.integers(1, 5)), C.shape[1])).astype(float)
    return {"bounds": (0, 3), **_below(A, rng.integers(-2, 3, len(A)))}


SHAPES: dict[str, Callable[[Generator, Matrix, Vector], Keywords]] = {
    "free": lambda rng, C, d: {},
    "one-sided": lambda rng, C, d: _below(C, d),
    "monotone": lambda rng, C, d: _below(-np.diff(C, axis=0), 0),
    "convex": lambda rng, C, d: _below(-np.diff(C, 2, axis=0), 0),
    "simplex": lambda rng, C, d: {"bounds": (0, None), "A_eq": C[:1] * 0 + 1, "b_eq": np.ones(1)},
    "positive": lambda rng, C, d: {"bounds": (0, None)},
    "box": lambda rng, C, d: {"bounds": tuple(10 ** rng.uniform(-1, 4) * np.array([-1, 1]))},
    "through the ends": lambda rng, C, d: {"A_eq": C[[0, -1]], "b_eq": d[[0, -1]]},
    "redundant": _redundant,
    "conflicting": _conflicting,
    "mixed": _mixed,
}


def awkward_problem(
    rng: Generator, basis: str, shape: str, n: int, k: int, harsh: bool = True
) -> tuple[Matrix, Vector, Keywords]:
    """C, d and the keywords of `solve`. Without `harsh`, an LP solver can be trusted on it."""
    t = np.linspace(0, 1, n) if rng.random() < 0.6 else np.sort(rng.random(n))
    C, d = BASES[basis](rng, t, k), _TARGETS[rng.integers(len(_TARGETS))](rng, t)
    if harsh and rng.random() < 0.3:
        C = C * 10 ** rng.uniform(-8, 8, k)
    if harsh and rng.random() < 0.2:
        d = d + 10 ** rng.uniform(3, 15)
    keywords = SHAPES[shape](rng, C, d)
    if rng.random() < 0.3:
        most = 12 if harsh else 2
        weights = 10 ** rng.uniform(0, rng.uniform(0, most), n)
        if rng.random() < 0.6:
            weights = np.ones(n)
            weights[rng.integers(n, size=rng.integers(1, 3))] = 10 ** rng.uniform(1, most)
        keywords["weights"] = weights
    return C, d, keywords
