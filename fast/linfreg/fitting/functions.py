"""`approximate`: the minimax polynomial for a function, on a grid refined at the error's peaks."""

import numbers
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from linfreg.algebra import largest
from linfreg.solver import DEFAULT_RTOL, solve_quietly
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.inputs import real_array, require_finite
from linfreg_reference.contract.memory import require_memory
from linfreg_reference.contract.options import (
    checked_count,
    checked_positive,
    checked_rtol,
    require_function,
)
from linfreg_reference.contract.result import Fit, FitWarning, relative_gap
from linfreg_reference.contract.statuses import warn
from linfreg_reference.contract.tolerances import QUIET_GAP, roundoff

from . import exact
from .bases import Basis, ChebyshevBasis, PowerBasis, SpacedBasis, domain_of
from .least import least_that_meets
from .machine import machine_coefficients
from .minimax_polynomial import MinimaxPolynomial
from .peaks import LAST_BIT, chebyshev_grid, peaks_of
from .rational import rational_for
from .target import Pieces, Samples, Target

_POINTS_PER_DEGREE, _FEWEST_POINTS = 32, 2048
_ROUNDS = 30
_VISIBLE_FLOORS = 8
_NOISE_SAFETY, _NOISY = 8, 1e-4  # times the scatter of f; and a share of the error that is told
HIGHEST_DEGREE = 512  # that a search for the least tries
_SETTLED = 1e3  # times the error: what is left of f is then small enough for float64


def approximate(
    f: Callable[[Any], Any],
    interval: Any,
    degree: Any,
    *,
    relative: bool = False,
    weight: Callable[[Any], Any] | None = None,
    powers: Iterable[int] | None = None,
    fixed: Mapping[int, float] | None = None,
    max_error: float | None = None,
    digits: int | None = None,
    dtype: Any = None,
    rtol: float | None = None,
) -> Any:
    """The polynomial of at most this degree with the least worst error from f on the interval.

    Args:
        interval: (low, high), or a list of such pairs.
        degree: A whole number, or None with `max_error`. A pair (m, n) gives a `MinimaxRational`.
        relative: Minimize |p − f| / |f|. p then shares the zeros of f.
        weight: A function of x that multiplies the error.
        powers: The powers of x that may appear. By default, all up to the degree.
        fixed: Coefficients to hold, by power: {0: 1.0} makes p(0) = 1.
        max_error: Find the least degree with no more error.
        digits: Call f with mpmath numbers of so many digits, to see errors below 1e-16.
        dtype: `numpy.float32` or `numpy.float64`: the coefficients of the powers are such numbers.
        rtol: The gap to prove between the error and the bound.

    `lower_bound` is proved for the whole interval. `error` is found by search, and a spike narrower
    than the grid can hide between the points tried.
    """
    require_function("f", 0 if f is None else f)
    require_function("weight", weight)
    if (degree is None) == (max_error is None):
        raise ValueError("Give a degree, or None and a max_error.")
    pair = checked_pair(degree)
    degree = degree if pair or degree is None else checked_count("degree", degree)
    digits = None if digits is None else checked_count("digits", digits, least=17)
    rtol = checked_rtol(rtol, DEFAULT_RTOL)
    target = Target(f, _checked_pieces(interval), relative, weight, digits)
    if pair:
        if any(given is not None for given in (powers, fixed, digits, dtype)):
            raise ValueError("powers, fixed, digits and dtype are for polynomials only.")
        return rational_for(target, pair, rtol)
    job = _Job(target, *_checked_terms(powers, fixed), _checked_dtype(dtype), rtol)
    if max_error is None:
        return job.polynomial(degree)
    return job.of_least_degree(checked_positive("max_error", max_error))


def error_curve(found: Any) -> tuple[Vector, Vector]:
    """The points that `approximate` tried, and the weighted error of its result at each."""
    if isinstance(found, MinimaxPolynomial):
        return found._curve
    samples = found._samples
    return samples.x, samples.weighted(found(samples.x) - samples.y)


def checked_pair(degree: Any) -> tuple[int, int] | None:
    if not isinstance(degree, tuple | list):
        return None
    if len(degree) != 2:
        raise ValueError(f"degree must be a whole number or a pair (m, n), not {degree!r}.")
    return checked_count("degree[0]", degree[0]), checked_count("degree[1]", degree[1])


def _checked_pieces(interval: Any) -> Pieces:
    ends = real_array("interval", interval)
    require_finite("interval", ends)
    if (
        ends.ndim not in (1, 2)
        or ends.shape[-1] != 2
        or not ends.size
        or (np.diff(ends) <= 0).any()
    ):
        raise ValueError(
            f"interval must be (low, high) with low < high, or a list of such, not {interval!r}."
        )
    domain_of(ends)
    pieces: Pieces = []
    for low, high in sorted(ends.astype(float).reshape(-1, 2).tolist()):
        if pieces and low <= pieces[-1][1]:
            low, high = pieces[-1][0], max(high, pieces.pop()[1])
        pieces.append((low, high))
    return pieces


def _checked_terms(powers: Any, fixed: Any) -> tuple[set[int] | None, dict[int, float]]:
    if not isinstance(fixed or {}, Mapping) or not isinstance(powers, Iterable | None):
        raise ValueError("powers must be a list of whole numbers, and fixed a dict from them.")
    for power, value in (fixed or {}).items():
        if not (isinstance(value, numbers.Real) and np.isfinite(float(value))):
            raise ValueError(f"fixed[{power}] must be a finite number, not {value!r}.")
    held = {checked_count("A power", power): float(value) for power, value in (fixed or {}).items()}
    return None if powers is None else {checked_count("A power", p) for p in powers}, held


def _checked_dtype(dtype: Any) -> Any:
    for kind in (np.float32, np.float64):
        if dtype is not None and dtype in (kind, kind.__name__, np.dtype(kind)):
            return kind
    if dtype is not None:
        raise ValueError(f"dtype must be numpy.float32 or numpy.float64, not {dtype!r}.")
    return None


@dataclass(frozen=True)
class _Job:
    target: Target
    powers: set[int] | None
    fixed: dict[int, float]
    dtype: Any
    rtol: float

    def _free(self, degree: int) -> list[int]:
        """Where f has a zero at 0 that relative error must share, the lowest powers are not."""
        allowed = set(range(degree + 1)) if self.powers is None else self.powers
        return sorted(
            p for p in allowed - set(self.fixed) if self.target.zeros.count(0.0) <= p <= degree
        )

    def _basis(self, degree: int) -> Basis:
        domain, zeros, free = self.target.domain, self.target.zeros, self._free(degree)
        for power in (p for p in {*(self.powers or ()), *self.fixed} if p > degree):
            raise ValueError(f"The power {power} is above the degree, {degree}.")
        if self.powers is None and not self.fixed:
            if len(zeros) > degree:
                raise ValueError(
                    f"To share the zeros of f, the degree must be {len(zeros)} or more."
                )
            return ChebyshevBasis(domain, degree, zeros)
        if not free:
            raise ValueError("powers and fixed leave no coefficient to fit.")
        held = tuple(float((self.dtype or float)(self.fixed.get(p, 0))) for p in range(degree + 1))
        if len(strides := set(np.diff(free).tolist())) == 1:
            return SpacedBasis(domain, free[0], strides.pop(), len(free), held)
        return PowerBasis(domain, tuple(free), held)

    def of_least_degree(self, goal: float) -> MinimaxPolynomial:
        most = HIGHEST_DEGREE if self.powers is None else max(self.powers, default=0)
        least = max([len(self.target.zeros), *self.fixed, *self._free(most)[:1]])
        errors = []

        def up_to(degree: int) -> MinimaxPolynomial:
            powers = None if self.powers is None else {p for p in self.powers if p <= degree}
            return replace(self, powers=powers).polynomial(degree)

        def error_at(extra: int) -> float:
            with warnings.catch_warnings(action="ignore", category=FitWarning):
                errors.append(up_to(least + extra).error)
            return errors[-1]

        if (extra := least_that_meets(error_at, goal, max(most - least, 0))) is None:
            raise ValueError(
                f"No degree up to {most} reaches max_error = {goal:g}: the least error "
                f"found is {min(errors):.3g}. Below 1e-15 of f, set digits."
            )
        return up_to(least + extra)

    def polynomial(self, degree: int) -> MinimaxPolynomial:
        target, basis = self.target, self._basis(degree)
        count = max(_POINTS_PER_DEGREE * degree, _FEWEST_POINTS // (4 if target.digits else 1))
        require_memory(4.0 * count * (degree + 1), (count, degree + 1), "The basis")
        grid, zooms = chebyshev_grid(target.pieces, count), LAST_BIT // (2 if target.digits else 1)
        fitted: Any = 0.0
        rest, free, unseen = target, basis, 0.0
        if target.digits:
            fitted, rest, free = self._taken_off(basis, grid)
            whole = target.sample(grid)
            unseen = 10.0 ** (1 - target.digits) * (degree + 2) * largest(whole.weighted(whole.y))
        error, samples, fit, floor = _refined(rest, free, grid, self.rtol, zooms)
        assert fit.x is not None
        floor, fitted = floor + unseen, fitted + fit.x
        coefficients = (
            exact.plus(rest.base, free.as_exact(fit.x)) if target.digits or self.dtype else None
        )
        noise = 0.0 if target.digits else target.noise(samples.x[fit.support])
        noise = _NOISE_SAFETY * noise * (noise > floor)
        bound = max(fit.lower_bound - floor - noise, 0.0) * (noise < QUIET_GAP * error)
        message = _message(fit, error, bound, floor, noise, self.rtol)
        points, misses = samples.x, free.values(fit.x, samples.x) - samples.y
        if self.dtype and coefficients is not None:
            coefficients += [coefficients[0] * 0] * (degree + 1 - len(coefficients))
            few = np.union1d(chebyshev_grid(target.pieces, 24 * degree), points[fit.support])
            coefficients = machine_coefficients(
                target, coefficients, self._free(degree), self.dtype, few, error
            )
            basis, fitted = (
                PowerBasis(target.domain, tuple(range(degree + 1)), (0.0,) * (degree + 1)),
                np.array(coefficients, dtype=float),
            )
            error = largest(peaks_of(target.less(coefficients), np.zeros_like, grid, zooms)[1])
            message = (
                f"With {self.dtype.__name__} coefficients the error is {error:.6g}. With real "
                f"ones: {message}"
            )
            points, misses = (
                self._machine_points(points),
                -target.less(coefficients).sample(points).y,
            )
        p = MinimaxPolynomial._of(basis, fitted, target.sample(points), fit, error, message)
        p.lower_bound, p.points, p._remainders = (
            min(bound, error),
            samples.x,
            target.remainders(points),
        )
        p._curve = samples.x, samples.weighted(misses)
        p._exact, p._dtype = coefficients, self.dtype or np.float64
        return p

    def _machine_points(self, points: Vector) -> Vector:
        """Arguments that the code can be given, to see how it rounds."""
        pieces = self.target.pieces
        more = chebyshev_grid(pieces, 2048 if self.target.digits else 2**15)
        x = np.union1d(points, more).astype(self.dtype).astype(float)
        return x[np.any([(low <= x) & (x <= high) for low, high in pieces], axis=0)]

    def _taken_off(self, basis: Basis, grid: Vector) -> tuple[Any, Target, Basis]:
        """Fit, take the fit off f in many digits, and fit what is left: each gains a dozen digits.

        Returns the sum of the fits, what is left of f, and the basis without its fixed terms.
        """
        base = exact.fractions(getattr(basis, "fixed", ()))
        total: Any = 0.0
        if not isinstance(basis, ChebyshevBasis):
            basis = replace(basis, fixed=(0.0,) * len(basis.fixed))
        for _ in range((self.target.digits or 0) // 6 + 2):
            samples = self.target.less(base).sample(grid)
            fit = _fit(basis, samples, 0.01)[0]
            if fit.x is None or largest(samples.weighted(samples.y)) <= _SETTLED * fit.error:
                break
            base, total = exact.plus(base, basis.as_exact(fit.x)), total + fit.x
        return total, self.target.less(base), basis


def _fit(basis: Basis, samples: Samples, rtol: float) -> tuple[Fit, float]:
    """The fit at these points, and how much float64 rounds its error, that of f included."""
    C, fixed = basis.matrix(samples.x), basis.fixed_part(samples.x)
    fit = solve_quietly(C, samples.y - fixed, samples.weights, rtol)
    assert fit.x is not None
    sizes = np.abs(C) @ np.abs(fit.x) + np.abs(samples.y) + np.abs(fixed)
    return fit, roundoff(C.shape[1]) * largest(samples.weighted(sizes))


def _refined(
    target: Target, basis: Basis, grid: Vector, rtol: float, zooms: int
) -> tuple[float, Samples, Fit, float]:
    """The error, the points, the fit and its rounding, once the peaks are among the points."""
    points, best = grid, None
    for _ in range(_ROUNDS):
        samples = target.sample(points)
        fit, floor = _fit(basis, samples, rtol / 2)
        peaks, heights = peaks_of(target, lambda x, fit=fit: basis.values(fit.x, x), grid, zooms)  # type: ignore[misc]
        error = max(largest(heights), fit.error)
        if best is None or error <= best[0] + floor:
            best = error, samples, fit, floor
        if error <= fit.error * (1 + rtol / 4) + floor:
            break
        points = np.union1d(points, peaks)
    assert best is not None
    return best


def _message(fit: Fit, error: float, bound: float, floor: float, noise: float, rtol: float) -> str:
    found = f"The error is {error:.6g} at the points tried, and may be larger between them."
    if error <= _VISIBLE_FLOORS * floor:
        message = (
            f"{found} That is rounding: the true error is below what float64 can see. Set or "
            "raise digits."
        )
    elif noise > _NOISY * error:
        message = (
            f"{found} f is noisy in float64, by about {noise / _NOISE_SAFETY:.0e}, and the fit "
            "follows the noise. Set digits."
        )
    else:
        rank = "" if fit.x is not None and fit.rank == len(fit.x) else f" of rank {fit.rank}"
        message = (
            f"{found} It is proved that no such polynomial{rank} does better than {bound:.6g}."
        )
        if relative_gap(error, bound) <= max(rtol, QUIET_GAP):
            return message
        message += " Rounding, in f or in the basis, keeps the two apart."
    warn(message)
    return message
