"""`approximate`: the minimax polynomial for a function, on a grid refined at the error's peaks."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from linfreg.algebra import largest
from linfreg.solver import DEFAULT_RTOL, solve_quietly
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.inputs import real_array, require_finite
from linfreg_reference.contract.memory import require_memory
from linfreg_reference.contract.options import checked_count, checked_rtol, require_function
from linfreg_reference.contract.result import Fit, relative_gap
from linfreg_reference.contract.statuses import warn
from linfreg_reference.contract.tolerances import QUIET_GAP, roundoff

from .bases import Basis, ChebyshevBasis, PowerBasis, domain_of
from .minimax_polynomial import MinimaxPolynomial, Samples
from .target import Target

_POINTS_PER_DEGREE, _FEWEST_POINTS = 32, 2048
_ROUNDS = 30
_ZOOMS, _ZOOM_POINTS = 26, 9  # each zoom quarters the bracket; these reach the last bit of x
_VISIBLE_FLOORS = 8


def approximate(
    f: Callable[[Any], Any],
    interval: Any,
    degree: int,
    *,
    relative: bool = False,
    powers: Iterable[int] | None = None,
    fixed: Mapping[int, float] | None = None,
    rtol: float | None = None,
) -> MinimaxPolynomial:
    """The polynomial of at most this degree with the least worst error from f on the interval.

    Args:
        relative: Minimize |p − f| / |f|. f may be 0 at an end, but not inside.
        powers: The powers of x that may appear. By default, all up to the degree.
        fixed: Coefficients to hold, by power: {0: 1.0} makes p(0) = 1.

    `lower_bound` holds for the whole interval. `error` is the worst at the points tried, and a
    spike narrower than the grid can hide between them.
    """
    require_function("f", 0 if f is None else f)
    degree, rtol = checked_count("degree", degree), checked_rtol(rtol, DEFAULT_RTOL)
    count = max(_POINTS_PER_DEGREE * degree, _FEWEST_POINTS)
    require_memory(4.0 * count * (degree + 1), (count, degree + 1), "The basis")
    domain = _checked_interval(interval)
    target = Target(f, domain, relative)
    basis = _basis(domain, degree, target.zeros, powers, fixed)
    low, high = target.usable
    # Chebyshev's points, by a formula that puts one at the very centre.
    spacing = np.sin(np.pi * np.arange(-count // 2, count // 2 + 1) / count)
    grid = np.unique(
        np.clip([low, *((low + high) / 2 + (high - low) / 2 * spacing), high], low, high)
    )

    points, best = grid, None
    for _ in range(_ROUNDS):
        samples = target.sample(points)
        fit, floor = _fit(basis, samples, rtol / 2)
        peaks, height = _peaks(target, basis, fit, grid)
        error = max(height, fit.error)
        if best is None or error <= best[0] + floor:
            best = error, samples, fit, floor
        if error <= fit.error * (1 + rtol / 4) + floor:
            break
        points = np.union1d(points, peaks)
    assert best is not None
    error, samples, fit, floor = best
    p = MinimaxPolynomial(basis, samples, fit, error, _message(fit, error, floor, rtol))
    p.lower_bound = max(fit.lower_bound - floor, 0.0)  # f and the fixed terms are rounded too
    return p


def _checked_interval(interval: Any) -> tuple[float, float]:
    ends = real_array("interval", interval)
    require_finite("interval", ends)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ValueError(f"interval must be (low, high) with low < high, not {interval!r}.")
    return domain_of(ends)


def _basis(
    domain: tuple[float, float], degree: int, zeros: tuple[float, ...], powers: Any, fixed: Any
) -> Basis:
    if powers is None and not fixed:
        if len(zeros) > degree:
            raise ValueError(f"To share the zeros of f, the degree must be {len(zeros)} or more.")
        return ChebyshevBasis(domain, degree, zeros)
    if not isinstance(fixed or {}, Mapping) or not isinstance(powers, Iterable | None):
        raise ValueError("powers must be a list of whole numbers, and fixed a dict from them.")
    allowed, fixed = set(range(degree + 1) if powers is None else powers), fixed or {}
    for power in allowed | set(fixed):
        if checked_count("A power", power) > degree:
            raise ValueError(f"The power {power} is above the degree, {degree}.")
    for power, value in fixed.items():
        if not (isinstance(value, numbers.Real) and np.isfinite(float(value))):
            raise ValueError(f"fixed[{power}] must be a finite number, not {value!r}.")
    if not allowed - set(fixed):
        raise ValueError("powers and fixed leave no coefficient to fit.")
    held = tuple(float(fixed.get(power, 0)) for power in range(degree + 1))
    return PowerBasis(domain, tuple(sorted(allowed - set(fixed))), held)


def _fit(basis: Basis, samples: Samples, rtol: float) -> tuple[Fit, float]:
    """The fit at these points, and how much float64 rounds its error."""
    d = samples.y - basis.fixed_part(samples.x)
    C = basis.matrix(samples.x)
    fit = solve_quietly(C, d, samples.weights, rtol)
    assert fit.x is not None
    sizes = np.abs(C) @ np.abs(fit.x) + np.abs(samples.y) + np.abs(basis.fixed_part(samples.x))
    return fit, roundoff(C.shape[1]) * largest(samples.weighted(sizes))


def _peaks(target: Target, basis: Basis, fit: Fit, grid: Vector) -> tuple[Vector, float]:
    """The error's peaks near those on the grid, and the highest. No derivative, so kinks count."""

    def errors(x: Vector) -> Vector:
        assert fit.x is not None
        samples = target.sample(x.ravel())
        return samples.weighted(basis.values(fit.x, samples.x) - samples.y).reshape(x.shape)

    e = errors(grid)
    signs, around = np.sign(e), np.pad(e, 1, mode="edge")
    tops = np.flatnonzero((signs * (e - around[:-2]) >= 0) & (signs * (e - around[2:]) >= 0))
    tops = tops[np.argsort(-np.abs(e[tops]))[: len(grid) // 8]]
    left, right = grid[np.maximum(tops - 1, 0)], grid[np.minimum(tops + 1, len(grid) - 1)]
    peaks, heights, each = grid[tops], np.abs(e[tops]), np.arange(len(tops))
    for _ in range(_ZOOMS):
        x = np.clip(np.linspace(left, right, _ZOOM_POINTS), left, right)
        values = signs[tops] * errors(x)
        top = values.argmax(axis=0)
        higher = values[top, each] > heights
        peaks, heights = (
            np.where(higher, x[top, each], peaks),
            np.maximum(values[top, each], heights),
        )
        left, right = (
            x[np.maximum(top - 1, 0), each],
            x[np.minimum(top + 1, _ZOOM_POINTS - 1), each],
        )
    return peaks, largest(heights)


def _message(fit: Fit, error: float, floor: float, rtol: float) -> str:
    found = f"The error is {error:.6g} at the points tried, and may be larger between them."
    if error <= _VISIBLE_FLOORS * floor:
        message = f"{found} That is rounding: the true error is below what float64 can see."
    else:
        rank = "" if fit.x is not None and fit.rank == len(fit.x) else f" of rank {fit.rank}"
        message = f"{found} No such polynomial{rank} does better than {fit.lower_bound:.6g}."
        if relative_gap(error, fit.lower_bound) <= max(rtol, QUIET_GAP):
            return message
        message += " Rounding, in f or in the basis, keeps the two apart."
    warn(message)
    return message
