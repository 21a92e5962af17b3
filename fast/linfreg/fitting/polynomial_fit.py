"""The minimax polynomial for a function, by the engine."""

import math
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
from .bases import Basis, ChebyshevBasis, PowerBasis, SharingBasis, SpacedBasis, about
from .least import least_that_meets, progress
from .machine import machine_coefficients
from .minimax_polynomial import MinimaxPolynomial
from .target import Samples, Target
from .terms import Terms
from .upper_bound import Section, Upper
from .verdict import (
    POLYNOMIAL,
    centring_advice,
    machine_verdict,
    verdict,
    with_noise,
    worse_than_zero,
)

HIGHEST_DEGREE = 512  # that a search for the least tries
FEWEST_POINTS = 2048

_POINTS_PER_DEGREE = 32
_SETTLED = 1e3  # times the error: what is left of f is then small enough for float64
_SEARCH_POINTS = 24  # for each degree, at which machine coefficients are judged
# With machine coefficients, the search for a degree ends once so many in a row have failed to bring
# the error down to this share.
_IDLE_DEGREES, _GAIN = 4, 0.8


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
    coefficients: exact.Exact | None  # in powers of x, where they are not those of the fitted form
    proof: Fit
    points: Vector
    errors: Vector  # at those
    is_cut_short: bool = False  # whether a search for the least degree ran out of time

    def sections(self) -> list[Section]:
        return [Section([self.coefficients or self.basis.as_exact(self.fitted)])]


@dataclass(frozen=True)
class PolynomialJob:
    """The `terms` are powers of x − center."""

    target: Target
    terms: Terms
    rtol: float
    limits: Limits
    center: float = 0.0
    max_error: float = math.inf

    def _free(self, degree: int) -> list[int]:
        """With relative error, a zero of order k at the center excludes the powers below k."""
        return self.terms.free(degree, self.target.zeros.places.count(self.center))

    def _basis(self, degree: int) -> Basis:
        domain, zeros, free = self.target.domain, self.target.zeros.places, self._free(degree)
        self.terms.require_within(degree)
        if len(zeros) > degree:
            raise ValueError(f"To share the zeros of f, the degree must be {len(zeros)} or more.")
        whole = ChebyshevBasis(domain, degree, zeros)
        if self.terms.is_plain:
            return whole
        if not free:
            raise ValueError("powers and fixed leave no coefficient to fit.")
        held = self.terms.held(degree)
        basis = about(self.center, PowerBasis(domain, tuple(free), held))
        if len(strides := set(np.diff(free).tolist())) == 1:
            basis = about(self.center, SpacedBasis(domain, free[0], strides.pop(), len(free), held))
        is_shared = set(zeros) <= {self.center} and not any(held[: len(zeros)])
        return basis if is_shared else SharingBasis.within(basis, len(free), whole)

    def of_least_degree(self, last: PolynomialDraft | None = None) -> PolynomialDraft:
        """Real coefficients never do worse, so their least degree is where machine ones start."""
        terms, zeros, goal = self.terms, self.target.zeros.places, self.max_error
        most = HIGHEST_DEGREE if terms.powers is None else max(terms.powers, default=0)
        # Each zero away from the center may use up one of the free powers.
        needed = self._free(most)[: 1 + len(zeros) - zeros.count(self.center)]
        least, drafts = max([len(zeros), *terms.fixed, *needed]), dict[int, PolynomialDraft]()

        def error_at(extra: int) -> float:
            drafts[extra] = self._up_to(least + extra)._real(least + extra)
            progress.info("degree %d: error %.6g", least + extra, drafts[extra].found.error)
            if self.limits.used_up(0):
                raise TimeoutError
            return drafts[extra].found.error

        try:
            guess = 4 if last is None else last.degree - least
            extra = least_that_meets(error_at, goal, max(most - least, 0), guess)
        except TimeoutError:
            extra = min(drafts, key=lambda extra: (max(drafts[extra].found.error, goal), extra))
            return replace(self._in_machine_numbers(drafts[extra]), is_cut_short=True)
        if extra is None:
            error = min(draft.found.error for draft in drafts.values())
            raise ValueError(
                f"No degree up to {most} reaches max_error = {goal:g}: the least error "
                f"found is {error:.3g}. Below 1e-15 of f, set digits."
            )
        return self._upwards_from(drafts[extra], most) if terms.dtype else drafts[extra]

    def _up_to(self, degree: int) -> "PolynomialJob":
        return replace(self, terms=self.terms.up_to(degree))

    def _upwards_from(self, real: PolynomialDraft, most: int) -> PolynomialDraft:
        """The first degree whose machine coefficients meet `max_error`."""
        best, idle = self._in_machine_numbers(real), 0
        for degree in (power for power in self._free(most) if power > real.degree):
            if best.found.error <= self.max_error or idle >= _IDLE_DEGREES:
                break
            if self.limits.used_up(0):
                return replace(best, is_cut_short=True)
            draft = self._up_to(degree).fitted(degree)
            idle = 0 if draft.found.error < _GAIN * best.found.error else idle + 1
            best = min(best, draft, key=lambda each: each.found.error)
        if best.found.error > self.max_error:
            raise ValueError(
                f"No degree reaches max_error = {self.max_error:g} with "
                f"{self.terms.dtype.__name__} coefficients: the least error found is "
                f"{best.found.error:.3g}, and real ones reach it at degree {real.degree}. "
                f"{centring_advice(self.target, self.center)}"
            )
        return best

    def fitted(self, degree: int, last: PolynomialDraft | None = None) -> PolynomialDraft:
        return self._in_machine_numbers(self._real(degree, last))

    def _grid(self, degree: int) -> Points:
        fewest = FEWEST_POINTS // (4 if self.target.digits else 1)
        return self.target.grid(max(_POINTS_PER_DEGREE * degree, fewest))

    def _real(self, degree: int, last: PolynomialDraft | None = None) -> PolynomialDraft:
        target, basis, grid = self.target, self._basis(degree), self._grid(degree)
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
        proof, points = on_its_points(*solved[1:])
        coefficients = exact.plus(rest.base, free.as_exact(real.model)) if target.digits else None
        errors, fitted = curve.errors(real.model, target.points(points)), earlier + real.model
        return PolynomialDraft(
            degree, real, real, scatter, basis, fitted, coefficients, proof, points, errors
        )

    def _in_machine_numbers(self, draft: PolynomialDraft) -> PolynomialDraft:
        if not self.terms.dtype:
            return draft
        target, center, degree, real = self.target, self.center, draft.degree, draft.real
        progress.info("degree %d: searching machine coefficients", degree)
        free, zeros = self._free(degree), exact.fractions(np.zeros(degree + 1))
        powers = exact.plus(exact.shifted(draft.sections()[0].parts[0], center), zeros)

        def with_free(values: exact.Exact) -> exact.Exact:
            chosen = dict(zip(free, values, strict=True))
            return [chosen.get(power, c) for power, c in enumerate(powers)]

        def shortfall(values: exact.Exact) -> Vector:
            samples = target.less(exact.shifted(with_free(values), -center)).sample(x)
            return samples.weighted(samples.y)

        x = np.union1d(target.grid(_SEARCH_POINTS * degree).x, draft.points[draft.proof.support])
        columns = target.sample(x).weighted((x - center) ** np.array(free)[:, None]).T
        start, types = [powers[k] for k in free], [*map(self.terms.type_of, free)]
        powers = with_free(
            machine_coefficients(start, types, columns, shortfall, real.error, self.limits)
        )
        coefficients, nothing = exact.shifted(powers, -center), ChebyshevBasis(target.domain, 0)
        rest = PolynomialCurve(
            target.less(coefficients), nothing, self._grid(degree), real.rounding
        )
        every = PowerBasis(target.domain, tuple(range(degree + 1)), (0.0,) * (degree + 1))
        return replace(
            draft,
            found=rest.measured(np.zeros(1))._replace(bound=real.bound),
            basis=about(center, every),
            fitted=np.array(powers, dtype=float),
            coefficients=coefficients,
            errors=rest.errors(np.zeros(1), target.points(draft.points)),
        )

    def result(self, draft: PolynomialDraft, upper: Upper) -> MinimaxPolynomial:
        target, dtype, advice = (
            self.target,
            self.terms.dtype,
            centring_advice(self.target, self.center),
        )
        real = draft.real if dtype else draft.real._replace(error=upper.error)
        status, why, warns = verdict(
            real, upper, target, POLYNOMIAL, self.rtol, self.limits, draft.scatter
        )
        message = f"The error is {upper.error:.6g}. {upper.note} {why}"
        if dtype:
            status, message, is_spoilt = machine_verdict(
                real, upper, status, why, self.rtol, advice
            )
            warns |= is_spoilt
        samples = target.sample(draft.points)
        if worse := worse_than_zero(upper.error, samples):
            message, warns = message + worse + " Check fixed." * bool(self.terms.fixed), True
        if draft.is_cut_short:
            status, warns = Status.TIME_LIMIT, True
            message += " The search for the least degree reached its time limit."
        p = MinimaxPolynomial._of(
            draft.basis, draft.fitted, samples, draft.proof, upper.error, message
        )
        p.lower_bound, p.upper_bound, p.status = real.bound, upper.bound, status
        p.center, p._curve, p._advice = self.center, (draft.points, draft.errors), advice
        p._exact, p._dtype = draft.coefficients, dtype or np.float64
        measure = target.measure(upper.error, upper.bound, draft.points)
        p._measure = replace(measure, max_error=self.max_error, excess_is_told=bool(dtype))
        # With `dtype` the caller is after code. Otherwise it is `code` that warns.
        if dtype and self.max_error < math.inf and (excess := p._kernel.excess(advice)):
            p.message, warns = f"{message} {excess}", True
        if warns:
            warn(p.message)
        return p

    def _taken_off(self, basis: Basis, grid: Vector) -> tuple[Any, Target, Basis]:
        """Fit, take the fit off f in many digits, and fit what is left: each gains a dozen digits.

        Returns the sum of the fits, what is left of f, and the basis without its fixed terms.
        """
        free = basis.without_fixed()
        total: Any = 0.0
        rows = free.matrix(grid)
        base = basis.as_exact(np.zeros(rows.shape[1]))
        for _ in range((self.target.digits or 0) // 6 + 2):
            samples = self.target.less(base).sample(grid)
            fit = solve_quietly(rows, samples.y, samples.weights, 0.01)
            if fit.x is None or largest(samples.weighted(samples.y)) <= _SETTLED * fit.error:
                break
            base, total = exact.plus(base, free.as_exact(fit.x)), total + fit.x
            if self.limits.used_up(0):
                break
        return total, self.target.less(base), free
