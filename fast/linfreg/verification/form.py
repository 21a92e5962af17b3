"""Checks the types and shapes of a fit's fields, and puts its certificate on the solver's keys."""

import math
import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from linfreg.problem.constraints import Constraints
from linfreg.problem.problem import Problem
from linfreg.proof.dual import Dual
from linfreg.tolerances import NORM_SLACK
from linfreg_reference.contract.arrays import NO_INDICES, NO_VALUES, Indices, Matrix, Vector
from linfreg_reference.contract.result import Certificate, Fit, Status

_OTHER_CONSTRAINTS = "The proof rests on other constraints than these."


class RejectedError(Exception):
    pass


def require(condition: Any, reason: str) -> None:
    if not condition:
        raise RejectedError(reason)


@dataclass(frozen=True)
class Offer:
    """What a certificate offers as proof, with the problem's own keys for the rows."""

    dual: Dual
    columns: Indices
    reach: Vector
    corrected: Indices
    corrections: Matrix | None


def _array(values: Any) -> Any:
    try:
        return np.asarray(values)
    except (TypeError, ValueError):
        return np.asarray(None)


def finite_numbers(values: Any, shape: tuple[int, ...], name: str) -> Any:
    array = _array(values)
    sound = array.shape == shape and array.dtype.kind in "iuf"
    sound = sound and np.isfinite(array := array.astype(float, copy=False)).all()
    require(sound, f"{name} must be {' × '.join(map(str, shape))} finite numbers.")
    return array


def _indices(values: Any, limit: int, name: str) -> Indices:
    array = _array(values)
    whole = array.ndim == 1 and (array.dtype.kind in "iu" or array.size == 0)
    require(whole, f"The certificate's {name} must be whole numbers.")
    if not array.size:
        return NO_INDICES
    array = array.astype(np.int64, copy=False)
    inside = array[0] >= 0 and array[-1] < limit and (array[1:] > array[:-1]).all()
    require(inside, f"The certificate's {name} must ascend from 0 to at most {limit - 1}.")
    return array


def with_sound_scalars(fit: Fit, n: int) -> Fit:
    """The fit with Python floats. NumPy would compare a float32 claim in float32."""
    for name in ("error", "lower_bound", "rtol"):
        value = getattr(fit, name)
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        require(is_number and value >= 0, f"The fit's {name} must be a number, 0 or more.")
        require(value == math.inf or int(value) < 2**1023, f"The fit's {name} is beyond float64.")
    require(0 < fit.rtol < math.inf, "The fit's rtol must be positive and finite.")
    require(isinstance(fit.status, str) and fit.status in set(Status), "The status is unknown.")
    require(isinstance(fit.certificate, Certificate), "The fit has no certificate.")
    require(isinstance(fit.rank, numbers.Integral), "The rank must be a whole number.")
    rows = fit.certificate.n_rows
    is_of_these = isinstance(rows, numbers.Integral) and rows == n
    require(is_of_these, f"The fit is of {rows} rows, but C has {n}.")
    bound = float(fit.lower_bound)
    if bound < fit.lower_bound:
        bound = math.nextafter(bound, math.inf)
    return replace(fit, error=float(fit.error), lower_bound=bound, rtol=float(fit.rtol))


def offer_of(problem: Problem, proof: Certificate) -> Offer:
    keys = _indices(proof.rows, problem.n, "rows")
    y = finite_numbers(proof.multipliers, keys.shape, "The multipliers")
    w = 1.0 if problem.weights is None else problem.weights[keys]
    require(np.all(w), "A row of weight 0 has a multiplier.")
    norm = problem.source.dual_norm(y / w)
    require(not keys.size or abs(norm - 1) <= NORM_SLACK, f"The dual has norm {norm}, not 1.")
    others = _of_constraints(problem.constraints, proof)
    used = np.flatnonzero(others)
    if keys.size and problem.equality_end > problem.n:  # any equality can take a correction
        used = np.union1d(used, np.arange(problem.equality_end - problem.n))
    anchors = _indices(proof.anchors, problem.n, "anchors")
    dual = Dual(np.append(keys, problem.n + used), np.append(y, others[used]), anchors)
    reach = np.zeros(problem.width)
    if proof.reach is not None:
        reach = finite_numbers(proof.reach, reach.shape, "The reach")
    columns = _indices(proof.columns, problem.width, "columns")
    return Offer(dual, columns, reach, *_corrections(problem, proof))


def _of_constraints(given: Constraints | None, proof: Certificate) -> Vector:
    """One multiplier for each equality, each inequality that is a row, and each bound."""
    parts = (proof.eq, proof.ub, proof.lower, proof.upper)
    if given is None:
        for stated in (part for part in parts if part is not None):
            values = finite_numbers(stated, (_array(stated).size,), "Multipliers")
            require(not values.any(), "The proof rests on constraints. Pass them to verify.")
        return NO_VALUES
    present = (
        np.ones(given.equalities, bool),
        given.has_finite_side,
        *np.isfinite([given.lower, given.upper]),
    )
    found = []
    for part, there in zip(parts, present, strict=True):
        if part is None or _array(part).shape == (0,):
            part = np.zeros(len(there))
        require(_array(part).shape == there.shape, _OTHER_CONSTRAINTS)
        found.append(finite_numbers(part, there.shape, "The constraints' multipliers"))
        require(not found[-1][~there].any(), _OTHER_CONSTRAINTS)
    require(all((p >= 0).all() for p in found[1:]), "An inequality has a negative multiplier.")
    return np.concatenate([found[0], found[1][given.has_finite_side], *found[2:]])


def _corrections(problem: Problem, proof: Certificate) -> tuple[Indices, Matrix | None]:
    if proof.corrected is None or proof.corrections is None:
        return NO_INDICES, None
    keys = _indices(proof.corrected, 2**62, "corrected rows").copy()
    shape = _array(proof.corrections).shape[:1] + keys.shape
    words = finite_numbers(proof.corrections, shape, "The corrections")
    first = np.searchsorted(keys, problem.equality_end)
    if first < len(keys):
        given, places = problem.constraints, keys[first:] - problem.equality_end
        is_row = np.zeros(0, dtype=bool) if given is None else given.has_finite_side
        if places[-1] >= len(is_row) or not is_row[places].all():
            return NO_INDICES, None  # they are of another problem, and new ones are sought
        keys[first:] = problem.equality_end + np.cumsum(is_row)[places] - 1
    return keys, words
