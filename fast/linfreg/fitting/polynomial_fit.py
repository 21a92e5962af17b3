"""The minimax polynomial for a function, by the engine."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from linfreg.algebra import largest
from linfreg.continuum.curve import Found, LinearCurve
from linfreg.continuum.points import Points
from linfreg.continuum.source import by_engine, on_its_points
from linfreg.solver import solve_quietly
from linfreg_reference.contract.arrays import Matrix, Vector
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.result import Fit, Status
from linfreg_reference.contract.statuses import warn
from linfreg_reference.contract.tolerances import roundoff

from . import exact
from .bases import Basis, ChebyshevBasis, PowerBasis, SharingBasis, SpacedBasis
from .least import least_that_meets
from .machine import machine_coefficients
from .minimax_polynomial import MinimaxPolynomial
from .target import Samples, Target
from .upper_bound import Upper
from .verdict import POLYNOMIAL, verdict, with_noise, worse_than_zero

HIGHEST_DEGREE = 512  # that a search for the least tries
FEWEST_POINTS = 2048

_POINTS_PER_DEGREE = 32
_SETTLED = 1e3  # times the error: what is left of f is then small enough for float64
_SPOILT = 100.0  # times the error of real coefficients: machine ones that err by more get a warning


class PolynomialCurve(LinearCurve):
    """A model is the coefficients of the basis. f may be wrong by `unseen`, beyond its rounding."""

    def __init__(self, target: Target, basis: Basis, grid: Points, unseen: float = 0.0) -> None:
        self.target, self.basis, self.grid, self._unseen = target, basis, grid, unseen
        self.width, self._on_grid = basis.matrix(grid.x[:1]).shape[1], target.sample(grid.x)
        self.is_weighted = self._on_grid.weights is not None

    def sample(self, points: Points) -> Samples:
        return self._on_grid if points is self.grid else self.target.sample(points.x)

    def rows(self, points: Points) -> tuple[Matrix, Vector]:
        return self.basis.matrix(points.x), self.sample(points).y - self.basis.fixed_part(points.x)

    def weights(self, points: Points) -> Vector:
        weights = self.target.weights(points.x)
        return np.ones(len(points.x)) if weights is None else weights

    def errors(self, model: Vector, points: Points) -> Vector:
        samples = self.sample(points)
        return samples.weighted(self.basis.values(model, points.x) - samples.y)

    def rounding(self, model: Vector, points: Points) -> Vector:
        samples, basis = self.sample(points), self.basis
        # The kth column also magnifies the rounding of its argument, by about k.
        sizes = np.abs(model) * (1 + np.arange(self.width) / 8)
        terms = np.abs(basis.matrix(points.x)) @ sizes + np.abs(basis.fixed_part(points.x))
        own, y = roundoff(self.width), np.abs(samples.y)
        return samples.weighted(own * (terms + y) + self.target.accuracy * y) + self._unseen


@dataclass(frozen=True)
class PolynomialDraft:
    """`real` is the fit with real coefficients, which are `fitted` in the `basis`.

    `found` differs from it if the `coefficients` are machine numbers.
    """

    degree: int
    found: Found
    real: Found
    scatter: float
    basis: Basis
    fitted: Vector
    coefficients: exact.Exact | None  # where they are not those of the fitted form
    proof: Fit
    points: Vector
    errors: Vector  # at those
    is_cut_short: bool = False  # whether a search for the least degree ran out of time

    def parts(self) -> list[exact.Exact]:
        return [self.coefficients or self.basis.as_exact(self.fitted)]


@dataclass(frozen=True)
class PolynomialJob:
    target: Target
    powers: set[int] | None
    fixed: dict[int, float]
    dtype: Any
    rtol: float
    limits: Limits

    def _free(self, degree: int) -> list[int]:
        """The powers to fit. With relative error, a zero of order k at 0 excludes those below k."""
        allowed = set(range(degree + 1)) if self.powers is None else self.powers
        lowest = self.target.zeros.places.count(0.0)
        return sorted(p for p in allowed - set(self.fixed) if lowest <= p <= degree)

    def _basis(self, degree: int) -> Basis:
        domain, zeros, free = self.target.domain, self.target.zeros.places, self._free(degree)
        for power in (p for p in {*(self.powers or ()), *self.fixed} if p > degree):
            raise ValueError(f"The power {power} is above the degree, {degree}.")
        if len(zeros) > degree:
            raise ValueError(f"To share the zeros of f, the degree must be {len(zeros)} or more.")
        whole = ChebyshevBasis(domain, degree, zeros)
        if self.powers is None and not self.fixed:
            return whole
        if not free:
            raise ValueError("powers and fixed leave no coefficient to fit.")
        held = tuple(float((self.dtype or float)(self.fixed.get(p, 0))) for p in range(degree + 1))
        basis: Basis = PowerBasis(domain, tuple(free), held)
        if len(strides := set(np.diff(free).tolist())) == 1:
            basis = SpacedBasis(domain, free[0], strides.pop(), len(free), held)
        is_shared = not any(zeros) and not any(held[: len(zeros)])
        return basis if is_shared else SharingBasis.within(basis, len(free), whole)

    def of_least_degree(self, goal: float, last: PolynomialDraft | None = None) -> PolynomialDraft:
        most = HIGHEST_DEGREE if self.powers is None else max(self.powers, default=0)
        zeros, drafts = self.target.zeros.places, dict[int, PolynomialDraft]()
        # Each zero away from 0 may use up one of the free powers.
        least = max([len(zeros), *self.fixed, *self._free(most)[: 1 + np.count_nonzero(zeros)]])

        def error_at(extra: int) -> float:
            powers = self.powers and {p for p in self.powers if p <= least + extra}
            drafts[extra] = replace(self, powers=powers).fitted(least + extra)
            if self.limits.used_up(0):
                raise TimeoutError
            return drafts[extra].found.error

        try:
            guess = 4 if last is None else last.degree - least
            extra = least_that_meets(error_at, goal, max(most - least, 0), guess)
        except TimeoutError:
            extra = min(drafts, key=lambda extra: (max(drafts[extra].found.error, goal), extra))
            return replace(drafts[extra], is_cut_short=True)
        if extra is None:
            error = min(draft.found.error for draft in drafts.values())
            raise ValueError(
                f"No degree up to {most} reaches max_error = {goal:g}: the least error "
                f"found is {error:.3g}. Below 1e-15 of f, set digits."
            )
        return drafts[extra]

    def fitted(self, degree: int, last: PolynomialDraft | None = None) -> PolynomialDraft:
        target, basis = self.target, self._basis(degree)
        grid = target.grid(
            max(_POINTS_PER_DEGREE * degree, FEWEST_POINTS // (4 if target.digits else 1))
        )
        earlier: Any = 0.0
        rest, free, unseen = target, basis, 0.0
        if target.digits:
            earlier, rest, free = self._taken_off(basis, grid.x)
            whole = target.sample(grid.x)
            unseen = 10.0 ** (1 - target.digits) * (degree + 2) * largest(whole.weighted(whole.y))
        curve = PolynomialCurve(rest, free, grid, unseen)
        solved = by_engine(
            curve, self.rtol, self.limits, last.real if last and not rest.base else None
        )
        assert solved is not None
        real, scatter = with_noise(solved[0], target)
        (proof, points), fitted, found = on_its_points(*solved[1:]), earlier + real.model, real
        model, coefficients = real.model, None
        if target.digits or self.dtype:
            coefficients = exact.plus(rest.base, free.as_exact(model))
        if self.dtype and coefficients is not None:
            coefficients = exact.plus(coefficients, exact.fractions(np.zeros(degree + 1)))
            few = np.union1d(target.grid(24 * degree).x, points[proof.support])
            coefficients = machine_coefficients(
                target, coefficients, self._free(degree), self.dtype, few, real.error, self.limits
            )
            basis = PowerBasis(target.domain, tuple(range(degree + 1)), (0.0,) * (degree + 1))
            fitted, model = np.array(coefficients, dtype=float), np.zeros(1)
            nothing = ChebyshevBasis(target.domain, 0)
            curve = PolynomialCurve(target.less(coefficients), nothing, grid, real.rounding)
            found = curve.measured(model)._replace(bound=real.bound)
        errors = curve.errors(model, target.points(points))
        return PolynomialDraft(
            degree, found, real, scatter, basis, fitted, coefficients, proof, points, errors
        )

    def result(self, draft: PolynomialDraft, upper: Upper) -> MinimaxPolynomial:
        target, real = (
            self.target,
            draft.real if self.dtype else draft.real._replace(error=upper.error),
        )
        status, why, warns = verdict(
            real, upper, target, POLYNOMIAL, self.rtol, self.limits, draft.scatter
        )
        message, points = f"The error is {upper.error:.6g}. {upper.note} {why}", draft.points
        if self.dtype:
            points = self._machine_points(points)
            message = (
                f"With {self.dtype.__name__} coefficients the error is {upper.error:.6g}. "
                f"{upper.note} With real ones it is {real.error:.6g}. {why}"
            )
            if status == Status.OPTIMAL and upper.error > real.bound * (1 + self.rtol):
                status = Status.PRECISION_LIMIT
            if upper.error > _SPOILT * max(real.error, real.rounding):
                warns = True
                message += (
                    " Rounding the coefficients of powers of x has spoilt the fit. Lower the "
                    "degree, or shift x so that the interval, or a zero of f, is at 0."
                )
        samples = target.sample(points)
        if worse := worse_than_zero(upper.error, samples):
            message, warns = message + worse + " Check fixed." * bool(self.fixed), True
        if draft.is_cut_short:
            status, warns = Status.TIME_LIMIT, True
            message += " The search for the least degree reached its time limit."
        if warns:
            warn(message)
        p = MinimaxPolynomial._of(
            draft.basis, draft.fitted, samples, draft.proof, upper.error, message
        )
        p.lower_bound, p.upper_bound, p.status, p.points = (
            real.bound,
            upper.bound,
            status,
            draft.points,
        )
        p._remainders, p._curve = target.remainders(points), (draft.points, draft.errors)
        p._exact, p._dtype = draft.coefficients, self.dtype or np.float64
        return p

    def _machine_points(self, points: Vector) -> Vector:
        """Arguments that the code can be given, to see how it rounds."""
        more = self.target.grid(2048 if self.target.digits else 2**15).x
        return self.target.points(np.union1d(points, more).astype(self.dtype).astype(float)).x

    def _taken_off(self, basis: Basis, grid: Vector) -> tuple[Any, Target, Basis]:
        """Fit, take the fit off f in many digits, and fit what is left: each gains a dozen digits.

        Returns the sum of the fits, what is left of f, and the basis without its fixed terms.
        """
        base, free = exact.fractions(getattr(basis, "fixed", ())), basis.without_fixed()
        total: Any = 0.0
        rows = free.matrix(grid)
        for _ in range((self.target.digits or 0) // 6 + 2):
            samples = self.target.less(base).sample(grid)
            fit = solve_quietly(rows, samples.y, samples.weights, 0.01)
            if fit.x is None or largest(samples.weighted(samples.y)) <= _SETTLED * fit.error:
                break
            base, total = exact.plus(base, free.as_exact(fit.x)), total + fit.x
            if self.limits.used_up(0):
                break
        return total, self.target.less(base), free
