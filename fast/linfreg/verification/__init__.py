"""`verify`: check a fit's claims from the data alone.

It reads the data through the same door as `solve`, and shares no arithmetic with it.
"""

import math
import numbers
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from linfreg.problem.complex_data import Pairing, is_complex
from linfreg.problem.door import checked_complex_problem, checked_problem
from linfreg.problem.problem import Problem
from linfreg_reference.contract.arrays import Indices, Vector
from linfreg_reference.contract.result import Certificate, Fit, Status
from linfreg_reference.contract.tolerances import EPS

from . import arithmetic
from .arithmetic import RejectedError, exact_residuals, require, top
from .columns import Columns
from .duals import Claim, Finding, proved

_NORM_SLACK = 1e-9  # in Σ|y| = 1; the bound does not rest on it


@dataclass(frozen=True)
class Verdict:
    """True, as is `ok`, if every claim of the fit holds. `reason` says what was shown or failed."""

    ok: bool
    reason: str

    def __bool__(self) -> bool:
        return self.ok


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
    real: bool = False,
) -> Verdict:
    """Check the error, the lower bound, the rank and the status of `fit`, trusting none of it.

    Pass the same weights, constraints and `real` as to `solve`. Bad data raise `ValueError`; a
    bad fit gives a false verdict.
    """
    if not isinstance(fit, Fit):
        raise ValueError(f"fit must be the result of solve, not {type(fit).__name__}.")
    given = weights, bounds, A_ub, b_ub, A_eq, b_eq
    if is_complex(C) or is_complex(d):
        problem = checked_complex_problem(C, d, bool(real), *given)
        try:
            fit = Pairing(bool(real)).unfolded(fit)
        except (TypeError, ValueError, AttributeError, IndexError, OverflowError):
            return Verdict(False, "The fit or its certificate is malformed.")
    else:
        problem = checked_problem(C, d, *given)
    try:
        with np.errstate(all="ignore"):  # a forged fit may overflow; then no comparison passes
            return Verdict(True, _Audit(problem, fit).run())
    except RejectedError as rejection:
        return Verdict(False, str(rejection))


def _array(values: Any) -> Any:
    try:
        return np.asarray(values)
    except (TypeError, ValueError):
        return np.asarray(None)


def _numbers(values: Any, length: int, name: str) -> Vector:
    array = _array(values)
    sound = array.shape == (length,) and array.dtype.kind in "iuf" and np.isfinite(array).all()
    require(sound, f"{name} must be {length} finite numbers.")
    return array.astype(float)


def _indices(values: Any, limit: int, name: str) -> Indices:
    array = _array(values)
    whole = array.ndim == 1 and (array.dtype.kind in "iu" or array.size == 0)
    require(whole, f"The certificate's {name} must be whole numbers.")
    array = array.astype(np.int64)
    inside = ((array >= 0) & (array < limit)).all() and (np.diff(array) > 0).all()
    require(inside, f"The certificate's {name} must ascend from 0 to at most {limit - 1}.")
    return array


def _require_form(fit: Fit, n: int) -> None:
    for name in ("error", "lower_bound", "rtol"):
        value = getattr(fit, name)
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        require(is_number and value >= 0, f"The fit's {name} must be a number, 0 or more.")
        require(value == math.inf or value < 2**1023, f"The fit's {name} is beyond float64.")
    require(0 < fit.rtol < math.inf, "The fit's rtol must be positive and finite.")
    require(isinstance(fit.status, str) and fit.status in set(Status), "The status is unknown.")
    require(isinstance(fit.certificate, Certificate), "The fit has no certificate.")
    require(isinstance(fit.rank, numbers.Integral), "The rank must be a whole number.")
    rows = fit.certificate.n_rows
    require(
        isinstance(rows, numbers.Integral) and rows == n,
        f"The fit is of {rows} rows, but C has {n}.",
    )


class _Residuals(NamedTuple):
    error: float
    least: float  # and `most`: the ends of what float64 might make of the error
    most: float
    beyond: float  # the largest residual less the rounding that `precision_limit` grants its row
    exact: bool


class _Audit:
    def __init__(self, problem: Problem, fit: Fit) -> None:
        _require_form(fit, problem.n)
        self.problem, self.fit, self.columns = problem, fit, Columns(problem)
        self.kept = _indices(fit.certificate.columns, problem.width, "columns")
        require(fit.rank == len(self.kept), "The rank is not that of the certificate.")

    def run(self) -> str:
        fit, problem, claim = self.fit, self.problem, self._claim()
        if fit.status == Status.INFEASIBLE:
            return self._conflict(claim)
        solved = fit.status in (Status.OPTIMAL, Status.PRECISION_LIMIT)
        require(fit.lower_bound <= fit.error, "The lower bound is not between 0 and the error.")
        if fit.x is None:
            require(fit.error == math.inf and not solved, "The fit has an error, but no x.")
            x = np.zeros(problem.width)
            x = x if problem.constraints is None else problem.constraints.inside_bounds(x)
        else:
            x = _numbers(fit.x, problem.width, "x")
            found = self._residuals(x)
            off = not found.least <= fit.error <= found.most
            require(not off, f"The error of x is {found.error}, not {fit.error}.")
            self._require_feasible(x)

        finding = Finding()
        if fit.lower_bound > 0 or claim.ids.size:
            on_data = claim.values[claim.ids < problem.n].any()
            require(on_data, "The certificate has no multiplier on a data row.")
            finding = proved(self.columns, self.kept, x, claim, fit.lower_bound)
        self.columns.check_rank(
            self.kept, None if fit.x is None else x, solved and not finding.spans
        )
        require(
            fit.lower_bound <= finding.bound,
            f"The multipliers prove a lower bound of {finding.bound}, not {fit.lower_bound}.",
        )
        if fit.x is not None:
            self._require_status(x, found, finding)
        rank = "" if fit.rank == problem.width else f" at rank {fit.rank}"
        return f"The error is {fit.error}, and no x{rank} does better than {fit.lower_bound}."

    def _require_status(self, x: Vector, found: _Residuals, finding: Finding) -> None:
        fit, bound = self.fit, finding.bound
        excused = (
            abs(fit.error - found.error) > arithmetic.ORDINARY * found.error and not found.exact
        )
        if fit.status == Status.OPTIMAL:
            within = found.error <= (1 + fit.rtol) * bound * (1 + 4 * EPS) and fit.gap <= fit.rtol
            require(
                found.exact if fit.lower_bound == 0 else within,
                f"The fit is called optimal, but its error is {found.error} and its bound {bound}.",
            )
        elif fit.status == Status.PRECISION_LIMIT:
            excused |= found.error > (1 + fit.rtol + arithmetic.ORDINARY) * bound
            require(
                found.beyond <= (1 + fit.rtol) * bound + arithmetic.PRECISION * finding.rounding,
                f"The error is {found.error} and the bound {bound}: more than rounding is left.",
            )
        if excused and (self.problem.constraints is not None or fit.error < found.error / 2):
            needless = self.columns.is_needlessly_large(x, found.error)
            require(not needless, "x is needlessly large, so its rounding excuses nothing.")

    def _conflict(self, claim: Claim) -> str:
        fit, problem, given = self.fit, self.problem, self.problem.constraints
        require(
            fit.x is None and fit.error == math.inf, "A fit with an x claims that there is none."
        )
        require(not (claim.ids < problem.n).any(), "Data rows cannot prove infeasibility.")
        if given is None or not (claim.held & (given.lower > given.upper)).any():
            every, origin = np.arange(problem.width), np.zeros(problem.width)
            shown = claim.ids.size and proved(self.columns, every, origin, claim, EPS**9).bound > 0
            require(shown, "The multipliers do not show that the constraints conflict.")
        return "No x meets the constraints."

    def _claim(self) -> Claim:
        problem, proof, given = self.problem, self.fit.certificate, self.problem.constraints
        ids = _indices(proof.rows, problem.n, "rows")
        values = _numbers(proof.multipliers, len(ids), "The multipliers")
        w = 1.0 if problem.weights is None else problem.weights[ids]
        require(np.all(w), "A row of weight 0 has a multiplier.")
        norm = problem.source.dual_norm(values / w)
        require(not ids.size or abs(norm - 1) <= _NORM_SLACK, f"The dual has norm {norm}, not 1.")
        anchors, held = _indices(proof.anchors, problem.n, "anchors"), np.zeros(problem.width, bool)
        parts = (proof.eq, proof.ub, proof.lower, proof.upper)
        if given is None:
            unused = all(
                p is None or not _numbers(p, _array(p).size, "Multipliers").any() for p in parts
            )
            require(unused, "The proof rests on constraints. Pass them to verify.")
            return Claim(ids, values, held, anchors)

        present = (
            np.ones(given.equalities, bool),
            given.binding,
            *np.isfinite([given.lower, given.upper]),
        )
        other = "The proof rests on other constraints than these."
        found = []
        for part, there in zip(parts, present, strict=True):
            if part is None or _array(part).shape == (0,):
                part = np.zeros(len(there))
            require(_array(part).shape == there.shape, other)
            found.append(_numbers(part, len(there), "The constraints' multipliers"))
            require(not found[-1][~there].any(), other)
        require(all((p >= 0).all() for p in found[1:]), "An inequality has a negative multiplier.")
        general = np.append(found[0], found[1][given.binding])
        used = np.flatnonzero(
            (general != 0) | (np.arange(len(general)) < given.equalities * bool(ids.size))
        )
        ids, values = np.append(ids, problem.n + used), np.append(values, general[used])
        return Claim(ids, values, (found[2] > 0) | (found[3] > 0), anchors)

    def _residuals(self, x: Vector) -> _Residuals:
        problem, source = self.problem, self.problem.source
        error = least = most = beyond = unweighted = 0.0
        exact = True
        for _, A, b, w in source.stored_blocks():
            w = np.ones(len(b)) if w is None else w
            own = problem.roundoff * source.magnitudes(abs(A) @ np.abs(x) + np.abs(b))
            sizes = source.magnitudes(A @ x - b)
            require(
                np.isfinite(w * (sizes + own)).all(), "x is so large that its residuals overflow."
            )
            # Only rows that may be the worst, or may be exact, need more digits.
            lowest = max(error, float((w * (sizes - 4 * own)).max()))
            if lowest > 0 and (sizes > 8 * own)[w > 0].any():
                exact = False
            near = np.flatnonzero((w * (sizes + 4 * own) >= lowest) | exact)
            sizes[near] = source.magnitudes(exact_residuals(A[near], x, b[near]))
            error, unweighted = max(error, top(w * sizes)), max(unweighted, top(sizes[w > 0]))
            least = max(least, float((w * (sizes - arithmetic.ERROR * own)).max()))
            most = max(most, top(w * (sizes + arithmetic.ERROR * own)))
            beyond = max(beyond, float((w * (sizes - arithmetic.PRECISION * own)).max()))
            exact &= bool((sizes <= arithmetic.EXACT * own)[w > 0].all())
        exact = exact and unweighted <= 2 * problem.exact_error
        return _Residuals(error, least, most, beyond, exact)

    def _require_feasible(self, x: Vector) -> None:
        if (given := self.problem.constraints) is None:
            return
        require(((given.lower <= x) & (x <= given.upper)).all(), "x breaks a bound.")
        excess = exact_residuals(given.G, x, given.h)
        excess[: given.equalities] = np.abs(excess[: given.equalities])
        terms = np.asarray((given.G != 0).sum(axis=1)).ravel()
        own = EPS * (2 + np.sqrt(terms)) * (abs(given.G) @ np.abs(x) + np.abs(given.h))
        require((excess <= arithmetic.FEASIBLE * own).all(), "x breaks a constraint.")
        if (excess > arithmetic.ORDINARY * (np.abs(given.h) + self._plain_sizes(x))).any():
            needless = self.columns.is_needlessly_large(x, self.fit.error)
            require(not needless, "x breaks a constraint, and is needlessly large.")

    def _plain_sizes(self, x: Vector) -> Vector:
        """The constraints' terms if no coefficient were larger than the data call for."""
        assert self.problem.constraints is not None
        usual = self.problem.target_size / self.problem.scales
        return abs(self.problem.constraints.G) @ np.minimum(np.abs(x), usual)
