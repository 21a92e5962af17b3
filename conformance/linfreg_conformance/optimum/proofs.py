"""The harness's own reading of a proof, in floating point and in exact arithmetic."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from linfreg_conformance.problems.instances import Instance
from linfreg_reference.contract.arrays import Indices, Matrix, Vector

from .lp import constraint_rows, is_constrained


@dataclass(frozen=True)
class Dual:
    """Multipliers m on rows M with right sides b. If Mᵀm = 0, then OPT·Σ cost·|m| ≥ −bᵀm."""

    M: Matrix
    b: Vector
    m: Vector
    cost: Vector  # 1/weight on a data row, and 0 on a constraint
    one_sided: Indices  # where m must not be negative


def dual_of(instance: Instance, fit: Any) -> Dual:
    """Only `fit.dual` is needed. A `certificate` adds the rank's columns and the constraints."""
    certificate = getattr(fit, "certificate", None)
    y = np.asarray(fit.dual, dtype=float)
    weights = np.asarray(instance.extras.get("weights", np.ones(len(y))))
    rows = np.flatnonzero(y) if certificate else np.arange(len(y))
    if certificate:
        rows = np.union1d(rows, certificate.anchors)
    rows = rows[(weights[rows] > 0) | (y[rows] != 0)]
    with np.errstate(divide="ignore"):
        M, b, m, cost = instance.C[rows], instance.d[rows], y[rows], 1 / weights[rows]
    one_sided = np.empty(0, dtype=np.int64)
    if is_constrained(instance) and certificate:
        G, h, split = constraint_rows(instance)
        lam = np.concatenate([certificate.ub, certificate.lower, certificate.upper, certificate.eq])
        used = np.flatnonzero((lam != 0) | (np.arange(len(lam)) >= split))
        one_sided = len(m) + np.flatnonzero(used < split)
        M, b, m = np.vstack([M, G[used]]), np.append(b, h[used]), np.append(m, lam[used])
        cost = np.append(cost, np.zeros(len(used)))
    return Dual(M[:, certificate.columns] if certificate else M, b, m, cost, one_sided)


def exact_bound(dual: Dual) -> Fraction | None:
    """The bound of the nearest multipliers that have Mᵀm = 0 exactly, or None if there are none.

    Without data rows it is −bᵀm, which proves the constraints infeasible if it is positive.
    """
    rational = np.vectorize(Fraction, otypes=[object])
    M, b, m, cost = (rational(part) for part in (dual.M, dual.b, dual.m, dual.cost))
    # An inequality moves in proportion to its multiplier, which so keeps its sign.
    sizes = np.abs(dual.M).max(axis=1, initial=0.0)
    room = np.where(dual.cost > 0, 1 / np.maximum(dual.cost, 1e-300), 1 / np.where(sizes, sizes, 1))
    room[dual.one_sided] = np.minimum(room, np.abs(dual.m))[dual.one_sided]
    moves = rational(np.ldexp(1.0, 2 * np.frexp(room)[1]))[:, None] * M
    shift = _solve_exactly(M.T @ moves, M.T @ m)
    if shift is None:
        return None
    m = m - moves @ shift if len(shift) else m
    if (m[dual.one_sided] < 0).any():
        return None
    return -(b @ m) / (np.abs(m) @ cost or Fraction(1))


def _solve_exactly(A: Any, v: Any) -> Any:
    """Gauss–Jordan elimination on a positive semidefinite matrix of fractions."""
    table = np.column_stack([A, v])
    for j in range(len(table)):
        if table[j, j]:
            pivot = table[j] / table[j, j]
            table = table - np.outer(table[:, j], pivot)
            table[j] = pivot
        elif table[j, -1]:
            return None
    return table[:, -1]
