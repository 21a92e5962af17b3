"""The optimum by CVXPY, bracketed by the LP's own residual and dual, and not taken on trust."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from linfreg_conformance.problems.instances import Instance
from linfreg_reference.contract.arrays import Matrix, Vector

from .geometry import Geometry

_SOLVERS = ("HIGHS", "CLARABEL")
_WIDEST_BRACKET = 1e-6
_CONSTRAINT_SLACK = 1e-9  # by which the LP may miss a constraint, or its dual stationarity
_FAR = 1e15  # LP solvers take a bound beyond this for none, or fail on it


class LPFailureError(Exception):
    """The LP gave no answer that brackets the optimum."""


@dataclass(frozen=True)
class Optimum:
    """lower ≤ OPT ≤ upper. Both are infinite if the constraints conflict."""

    lower: float
    upper: float


def weighted_data(instance: Instance) -> tuple[Matrix, Vector]:
    weights = np.asarray(instance.extras.get("weights", np.ones(len(instance.d))))
    return instance.C * weights[:, None], instance.d * weights


def constraint_rows(instance: Instance) -> tuple[Matrix, Vector, int]:
    """G x ≤ h in the order A_ub, lower, upper; then from the given row on, G x = h."""
    extras, k = instance.extras, instance.C.shape[1]
    none, one = np.empty((0, k)), np.eye(k)
    lower, upper = np.transpose(extras.get("bounds", [(-np.inf, np.inf)] * k))
    G = np.vstack([extras.get("A_ub", none), -one, one, extras.get("A_eq", none)])
    h = np.concatenate([extras.get("b_ub", []), -lower, upper, extras.get("b_eq", [])])
    return G, h, len(h) - len(extras.get("b_eq", []))


def is_constrained(instance: Instance) -> bool:
    return bool(set(instance.extras) - {"weights"})


def lp_optimum(instance: Instance) -> Optimum:
    faults = []
    for solver in _SOLVERS:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # its doubts are settled by the bracket
                return (_constrained if is_constrained(instance) else _free)(instance, solver)
        except (cp.SolverError, ValueError, LPFailureError) as error:
            faults.append(f"{solver}: {error}")
    raise LPFailureError("; ".join(faults))


def _solve(A: Matrix, b: Vector, solver: str, more: Any = lambda z: []) -> tuple[Any, Any, Any]:
    z, t = cp.Variable(A.shape[1]), cp.Variable()
    above, below, others = A @ z - b <= t, b - A @ z <= t, more(z)
    problem = cp.Problem(cp.Minimize(t), [above, below, *others])
    problem.solve(solver=solver)
    if problem.status == cp.INFEASIBLE:
        return None, None, None
    if z.value is None or above.dual_value is None:
        raise LPFailureError(f"it ended as {problem.status}")
    return z.value, above.dual_value - below.dual_value, [other.dual_value for other in others]


def _bracket(lower: float, upper: float, rounding: float) -> Optimum:
    if not abs(upper - lower) <= _WIDEST_BRACKET * upper + rounding:
        raise LPFailureError(f"its dual proves {lower!r}, and its x has error {upper!r}")
    return Optimum(max(lower - rounding, 0.0), upper + rounding)


def _free(instance: Instance, solver: str) -> Optimum:
    C, d = weighted_data(instance)
    geometry = Geometry(C, d)
    Q, unit = geometry.Q, float(np.abs(geometry.rest).max())
    if unit <= geometry.rounding(geometry.x0) * geometry.condition or not Q.size:
        return _bracket(0.0 if Q.size else unit, unit, unit if Q.size else 0.0)
    stretch = math.sqrt(len(d))
    z, y, _ = _solve(Q * stretch, geometry.rest / unit, solver)
    if z is None:
        raise LPFailureError("it calls a problem without constraints infeasible")
    x = geometry.x0 + geometry.lift @ z * (stretch * unit)
    y, residual = y - Q @ (Q.T @ y), C @ x - d
    lower = float(y @ residual / np.abs(y).sum()) if y.any() else 0.0
    return _bracket(lower, float(np.abs(residual).max()), geometry.rounding(x))


def _constrained(instance: Instance, solver: str) -> Optimum:
    """For data of about unit size."""
    C, d = weighted_data(instance)
    G, h, split = constraint_rows(instance)
    sizes = np.where(G.any(axis=1), np.abs(G).max(axis=1), 1)
    G, h = G / sizes[:, None], h / sizes
    equal, near = np.arange(len(h)) >= split, np.abs(h) < _FAR
    G, h = np.vstack([G[near], -G[equal]]), np.append(h[near], -h[equal])
    x, y, duals = _solve(C, d, solver, lambda z: [G @ z <= h])
    if x is None:
        return Optimum(math.inf, math.inf)
    lam, size = np.maximum(duals[0], 0), 1 + float(np.abs(x).sum())
    miss = max((G @ x - h).max() / size, np.abs(C.T @ y + G.T @ lam).max())
    if miss > _CONSTRAINT_SLACK:
        raise LPFailureError(f"it misses feasibility by {miss:.1e}")
    lower = float(-y @ d - lam @ h) / max(np.abs(y).sum(), 1)
    return _bracket(lower, float(np.abs(C @ x - d).max()), (miss + 1e-13) * size * (1 + lam.sum()))
