"""The kernel's step on cones in NumPy: Mehrotra's method with Nesterov and Todd's scaling.

A point of a cone is a head and a tail of two parts; many of them are an array of three rows. The
first m cones are |r| ≤ t, and the rest are inequalities, whose tails are 0. `columns` has two
columns for each: the parts of a tail, or the head of an inequality and 0. A boost is a factor
times the hyperbolic rotation that takes a point w to (1, 0, 0); it has w's rows and the factor's.
"""

from typing import Any

import numpy as np

from linfreg.algebra import cholesky_solve, times
from linfreg_reference.contract.arrays import Matrix, Vector

MIRROR = np.array([[1.0], [-1.0], [-1.0]])


def _dots(a: Any, b: Any) -> Any:
    return np.einsum("in,in->n", a, b)


def tail_sizes(cones: Any) -> Any:
    return np.sqrt(cones[..., 1, :] ** 2 + cones[..., 2, :] ** 2)


def roots(cones: Any) -> Any:
    heads, tails = cones[..., 0, :], tail_sizes(cones)
    return np.sqrt((heads - tails) * (heads + tails))


def boosted(boosts: Matrix, cones: Any) -> Matrix:
    v = boosts[:3] * MIRROR
    v[0] += 1
    return (v * (_dots(v, cones) / v[0]) - MIRROR * cones) * boosts[3]


def moved_by(columns: Matrix, m: int, du: Vector) -> Matrix:
    """How a step of u = (z, level) moves the slacks."""
    parts = times(columns.T, du[:-1]).reshape(-1, 2).T
    cones = np.zeros((3, parts.shape[1]))
    cones[0, :m], cones[0, m:], cones[1:, :m] = du[-1], parts[0, m:], parts[:, :m]
    return cones


def imbalance(columns: Matrix, m: int, zeta: Matrix) -> Vector:
    """The transpose of `moved_by`, less the objective."""
    parts = zeta[1:].T.copy()
    parts[m:, 0] = zeta[0, m:]
    return np.append(times(columns, parts.ravel()), zeta[0, :m].sum() - 1)


def cone_rows(columns: Matrix, pair: Matrix, boosts: Matrix, m: int, turned: Matrix, /) -> float:
    """Turned to the phase of w, a cone adds two rows to the normal matrix and not three."""
    s, zeta = pair[:3], pair[3:]
    a, b = roots(s), roots(zeta)
    w = (s / a + MIRROR * zeta / b) / np.sqrt(2 + 2 * _dots(s, zeta) / (a * b))
    boosts[:3], boosts[3], size = w, np.sqrt(b / a), tail_sizes(w)
    phases = np.where(size > 0, np.exp(-1j * np.arctan2(w[2], w[1])), 1)
    np.multiply(columns.view(complex), phases, out=turned[:-1].view(complex))
    radial = 1 + 2 * size**2
    turned[-1, ::2] = -2 * w[0] * size / radial
    turned *= np.sqrt(np.column_stack([radial * b / a, b / a])).ravel()
    return float((b / a / radial)[:m].sum())


def cone_step(
    columns: Matrix,
    pair: Matrix,
    boosts: Matrix,
    m: int,
    upper: Matrix,
    short: Vector,
    du: Vector,
    passes: int,
    share: float,
    /,
) -> float:
    s, zeta = pair[:3], pair[3:]
    lam, inverse = boosted(boosts, s), 1 / np.sqrt(roots(s) * roots(zeta))
    centre = np.vstack([lam * inverse, inverse])

    def direction(aim: Any, passes: int) -> tuple[Matrix, Matrix, float]:
        """The step of s, where the scaled ζ ends, and the pace at which they near an edge."""
        du[:], moved = 0, np.zeros_like(s)
        moved[0] = short
        ends = aim - boosted(boosts, moved)
        for _ in range(passes):
            more = cholesky_solve(upper.T, imbalance(columns, m, boosted(boosts, ends)))
            further = moved_by(columns, m, more)
            du[:], moved, ends = du + more, moved + further, ends - boosted(boosts, further)
        seen = np.array([boosted(centre, aim - ends), boosted(centre, ends - lam)])
        return moved, ends, float((tail_sizes(seen) - seen[:, 0]).max())

    _, ends, pace = direction(0.0, 1)
    wanted = ends[0] * (ends - lam) + (ends[0] - lam[0]) * ends
    wanted[0] = (1 - 1 / max(1.0, pace)) ** 3 * _dots(s, zeta).mean() + _dots(ends, ends - lam)
    head = _dots(MIRROR * lam, wanted) * inverse**2
    aim = (wanted - head * lam) / lam[0]
    aim[0] = head
    moved, ends, pace = direction(aim, passes)
    length = share / max(share, pace)
    s += length * moved
    zeta += length * boosted(boosts, ends - lam)
    return length if all((part[0] > tail_sizes(part)).all() for part in (s, zeta)) else 0.0
