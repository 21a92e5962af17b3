"""`verify`: check a fit's claims from the data alone."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from linfreg_reference.contract.arrays import Indices, Matrix, Vector
from linfreg_reference.contract.result import Fit, Status
from linfreg_reference.contract.tolerances import EPS, rank_tolerance, roundoff

from .algebra import triangle_of
from .problem.certificate import Proof, prove, prove_infeasible
from .problem.problem import Problem, checked_problem
from .problem.report import accurate_error

_RANK_SLACK = 64  # the solver decides the rank on a sample, and in another order
_NORM_SLACK = 1e-9  # in Σ|y| = 1; the bound does not rest on it
_ORDINARY_ROUNDING = 1e-9  # of the error: small enough to need no look at the size of x
_ACCURATE_SHARE = 2.0**-16  # of the usual rounding, that accurate_error may still have


@dataclass(frozen=True)
class Verdict:
    """True if every claim of the fit holds. `reason` says what was shown, or what failed."""

    ok: bool
    reason: str

    def __bool__(self) -> bool:
        return self.ok


class _RejectedError(Exception):
    pass


def _require(condition: Any, reason: str) -> None:
    if not condition:
        raise _RejectedError(reason)


def verify(
    C: Any,
    d: Any,
    fit: Fit,
    /,
    *,
    weights: Any = None,
    bounds: Any = None,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
) -> Verdict:
    """Check the error, the lower bound, the rank and the status of `fit`, trusting none of it.

    Pass the same weights and constraints as to `solve`. Bad data raise `ValueError`; a bad fit
    gives a false verdict.
    """
    if not isinstance(fit, Fit):
        raise ValueError(f"fit must be the result of solve, not {type(fit).__name__}.")
    problem = checked_problem(C, d, weights, bounds, A_ub, b_ub, A_eq, b_eq)
    try:
        with np.errstate(all="ignore"):  # a forged fit may overflow; then no comparison passes
            return Verdict(True, _Audit(problem, fit).run())
    except _RejectedError as rejection:
        return Verdict(False, str(rejection))


def _numbers(values: Any, length: int, name: str) -> Vector:
    array = np.asarray(values)
    sound = array.shape == (length,) and array.dtype.kind in "iuf" and np.isfinite(array).all()
    _require(sound, f"{name} must be {length} finite numbers.")
    return array.astype(float)


def _indices(values: Any, limit: int, name: str) -> Indices:
    array = np.asarray(values)
    whole = array.ndim == 1 and (array.dtype.kind in "iu" or array.size == 0)
    _require(whole, f"The certificate's {name} must be whole numbers.")
    array = array.astype(np.int64)
    ascending = (np.diff(array, prepend=-1, append=limit) > 0).all()
    _require(ascending, f"The certificate's {name} must ascend from 0 to at most {limit - 1}.")
    return array


class _Audit:
    def __init__(self, problem: Problem, fit: Fit) -> None:
        self.problem, self.fit = problem, fit
        n_rows = fit.certificate.n_rows
        _require(n_rows == problem.n, f"The fit is of {n_rows} rows, but C has {problem.n}.")
        self.columns = _indices(fit.certificate.columns, problem.width, "columns")
        _require(fit.rank == len(self.columns), "The rank is not that of the certificate.")

    def run(self) -> str:
        fit, problem, claim = self.fit, self.problem, self._claim()
        if fit.status == Status.INFEASIBLE:
            _require(fit.x is None, "A fit with an x claims that there is none.")
            _require(not (claim.ids < problem.n).any(), "Data rows cannot prove infeasibility.")
            proof = prove_infeasible(problem, claim, checking=True)
            _require(proof.bound > 0, "The multipliers do not show that the constraints conflict.")
            return "No x meets the constraints."

        x = np.zeros(problem.width) if fit.x is None else _numbers(fit.x, problem.width, "x")
        error = math.inf if fit.x is None else self._error(x)
        _require(fit.x is not None or fit.error == math.inf, "The fit has an error, but no x.")
        _require(
            0 <= fit.lower_bound <= fit.error, "The lower bound is not between 0 and the error."
        )
        proved = self._bound(x, claim) if fit.lower_bound > 0 or claim.ids.size else 0.0
        _require(
            fit.lower_bound <= proved,
            f"The multipliers prove a lower bound of {proved!r}, not {fit.lower_bound!r}.",
        )
        if fit.status == Status.OPTIMAL:
            limit = 2 * problem.exact_error if fit.lower_bound == 0 else (1 + fit.rtol) * proved
            _require(
                error <= limit * (1 + 4 * EPS) and fit.gap <= fit.rtol,
                f"The fit is called optimal, but its error is {error!r} and its bound {proved!r}.",
            )
        rank = "" if fit.rank == problem.width else f" at rank {fit.rank}"
        return f"The error is {fit.error!r}, and no x{rank} does better than {fit.lower_bound!r}."

    def _claim(self) -> Proof:
        """The certificate's multipliers, on the problem's own weighted and scaled rows."""
        problem, certificate = self.problem, self.fit.certificate
        ids = _indices(certificate.rows, problem.n, "rows")
        values = _numbers(certificate.multipliers, len(ids), "The multipliers")
        if problem.weights is not None:
            _require(problem.weights[ids].all(), "A row of weight 0 has a multiplier.")
            values = values / problem.weights[ids]
        norm = np.abs(values).sum()
        _require(not ids.size or abs(norm - 1) <= _NORM_SLACK, f"The dual has norm {norm}, not 1.")
        if problem.constraints is None:
            given = (certificate.ub, certificate.eq, certificate.lower, certificate.upper)
            unused = not any(part is not None and np.any(part) for part in given)
            _require(unused, "The proof rests on constraints. Pass them to verify.")
        else:
            others = problem.constraints.multipliers_of(certificate)
            _require(others is not None, "The proof rests on other constraints than these.")
            others = _numbers(others, problem.constraints.count, "The constraints' multipliers")
            inequalities = others[: problem.constraints.inequality_end]
            _require((inequalities >= 0).all(), "An inequality has a negative multiplier.")
            used = np.flatnonzero(others)
            ids, values = np.append(ids, problem.n + used), np.append(values, others[used])
        return Proof(0.0, ids, values, _indices(certificate.anchors, problem.n, "anchors"))

    def _error(self, x: Vector) -> float:
        """An upper bound on the true error of x, once the claimed error is found to match it."""
        problem, claimed = self.problem, self.fit.error
        error, floor = accurate_error(problem, x), problem.floor(x)
        # With d = 0, nothing says how large a sound x is, and the error is taken as it is.
        unseen = _ACCURATE_SHARE * floor if problem.target_size else 0.0
        # A claim may be off by the rounding of x, but only as far as a sound x would round.
        off = abs(claimed - error) + unseen
        ordinary = off <= problem.exact_error + _ORDINARY_ROUNDING * error
        _require(
            off <= 2 * floor and (ordinary or off <= self._sound_floor(error)),
            f"The error of x is {error!r}, not {claimed!r}.",
        )
        if problem.constraints is not None:
            inside = (problem.constraints.inside_bounds(x) == x).all()
            _require(inside and problem.is_feasible(x), "x breaks a constraint.")
        return error + unseen

    def _sound_floor(self, error: float) -> float:
        """The floor of the largest x that reaches this error without dependent directions."""
        problem = self.problem
        sizes = scipy.linalg.svdvals(self._data_triangle)
        sizes = sizes[sizes > rank_tolerance(problem.width) / 4]
        reach = math.sqrt(problem.width) * (problem.target_size + error) / sizes.min(initial=1.0)
        return roundoff(problem.width) * (reach + problem.target_size)

    def _bound(self, x: Vector, claim: Proof) -> float:
        problem = self.problem
        _require((claim.ids < problem.n).any(), "The certificate has no multiplier on a data row.")
        if len(self.columns) < problem.width:
            triangle = self._data_triangle
            if problem.constraints is not None:
                G, _ = problem.constraints.rows(np.arange(problem.constraints.count))
                scaled = G[:, self._order] / problem.scales[self._order]
                triangle = triangle_of([np.vstack([triangle, scaled])], problem.width)
            rank = len(self.columns)
            distances = np.linalg.norm(triangle[rank:, rank:], axis=0)
            far = np.flatnonzero(distances > _RANK_SLACK * rank_tolerance(problem.width))
            for column in self._order[rank + far[:1]]:
                raise _RejectedError(f"Column {column} is left out, but it is independent.")
        return prove(problem, x, self.columns, claim, checking=True).bound

    @cached_property
    def _order(self) -> Indices:
        return np.append(self.columns, np.setdiff1d(np.arange(self.problem.width), self.columns))

    @cached_property
    def _data_triangle(self) -> Matrix:
        """R of the scaled columns, the certificate's first, in root mean square over the rows."""
        problem = self.problem
        blocks = ((A / problem.scales)[:, self._order] for A, _ in problem.source.blocks())
        return triangle_of(blocks, problem.width) / math.sqrt(problem.n)
