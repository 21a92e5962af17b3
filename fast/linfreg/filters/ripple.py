"""The least ripple for one length: by Remez's exchange, or by the engine on a growing grid."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from linfreg.engine.dense import alternation
from linfreg.solver import solve_quietly
from linfreg_reference.contract.memory import require_memory

from .grid import Grid, Points

RTOL = 1e-8

_EXCHANGES, _ROUNDS, _PATIENCE = 150, 30, 4
_NEAR = 0.02  # a gap from which the next exchange may end it
_LOW_PEAK = 0.95  # of the level: the grid may miss so much of a peak
_BLOCK = 2**20  # entries of the basis that are made at a time
_ROUNDINGS = 16  # of a response: what may be left between the error and the bound


class Ripple(NamedTuple):
    x: Any
    error: float  # at the peaks, with the rounding of the response
    bound: float
    rounding: float
    peaks: Points
    errors: Any  # at those

    @property
    def is_proved(self) -> bool:
        return self.error - self.bound <= RTOL * self.bound + _ROUNDINGS * self.rounding


def _rounding(grid: Grid, x: Any, points: Points) -> Any:
    """Of the weighted error at each point. Sines of a low frequency are rounded in proportion."""
    gain, weight = grid.aims(points)
    form = grid.form
    rounding: Any = form.rounding(x)
    if form.odd and form.count < form.numtaps:
        rounding *= np.minimum(1, 2 * np.pi * form.numtaps * np.abs(points.f))
    return weight * (rounding + 2e-16 * np.abs(gain))


def _first_reference(grid: Grid) -> Points:
    size, shares = grid.form.count + 1, grid.shares[:, -1]
    # A band with n whole ripples has n + 1 peaks.
    wanted = shares / (shares.sum() or 1) * max(size - len(shares), 0) + min(1, size / len(shares))
    ends = np.rint(wanted.cumsum() * size / wanted.sum()).astype(int)
    ends[1:] = ends[1:] - ends[:-1]
    return grid.spread(ends)


def by_exchange(grid: Grid, start: Ripple | None = None) -> Ripple | None:
    """For linear phase. Errors that alternate at count + 1 points prove the least of them to be a
    bound (de la Vallée Poussin), since no sum of these cosines or sines changes sign so often."""
    form, reference, size = grid.form, _first_reference(grid), grid.form.count + 1
    require_memory(1.5 * size**2, (size, size), "The filter's system")
    signs, system = (-1.0) ** np.arange(size), np.empty((size, size))
    best, bound, level, idle, gap, rough = None, 0.0, 0.0, 0, np.inf, False
    if start is not None:
        reference, gap = _next_reference(start, reference, 1e-300 * signs), 0.0
    for _ in range(_EXCHANGES if len(reference.f) == size else 0):
        for i in range(0, size, step := max(1, _BLOCK // size)):
            waves = form.waves(reference.f[i : i + step])
            system[i : i + step, :-1] = form.part(waves.matrix())
        gain, weight = grid.aims(reference)
        system[:, -1] = -signs / weight
        lu, swaps, singular = lapack.dgetrf(system.T, overwrite_a=1)
        solution = lapack.dgetrs(lu, swaps, gain, trans=1)[0]
        if singular or not np.isfinite(solution).all():
            break
        x, held, rise = solution[:-1], signs if solution[-1] >= 0 else -signs, abs(solution[-1])
        if near := gap < _NEAR:
            waves = waves if size <= step else form.waves(reference.f)
            miss = gain - form.response(waves, x) + signs / weight * solution[-1]
            x = x + lapack.dgetrs(lu, swaps, miss, trans=1)[0][:-1]
            alternating = held * weight * (form.response(waves, x) - gain)
            bound = max(bound, float((alternating - _rounding(grid, x, reference)).min()))
        found = _measured(grid, x, bound, zooms=int(near))
        error, rounding = found.error, found.rounding
        if (
            best is None
            or error + rounding < best.error + best.rounding
            or (near and found.is_proved)
        ):
            best, rough = found, not near
        idle, level = idle + 1 if rise <= level else 0, max(level, rise)
        if (near and error - bound <= 0.9 * RTOL * bound + 3 * rounding) or idle >= _PATIENCE:
            break
        gap = (error / (rise or 1e-300) - 1) * (error > 64 * rounding)
        reference = _next_reference(found, reference, held * (rise or 1e-300))
        if len(reference.f) < size:
            break
    if best is None:
        return None
    best = _measured(grid, best.x, bound, zooms=1) if rough else best
    return best._replace(bound=min(bound, best.error))


def _measured(grid: Grid, x: Any, bound: float, zooms: int) -> Ripple:
    peaks, errors = grid.peaks(x, zooms)
    rounding = float(_rounding(grid, x, peaks).max())
    return Ripple(x, float(np.abs(errors).max()), bound, rounding, peaks, errors)


def _next_reference(found: Ripple, old: Points, old_errors: Any) -> Points:
    """As many of the highest points that alternate in sign, or fewer if there are no more."""
    points, values, size = found.peaks, found.errors, len(old.f)
    high = np.abs(values) > abs(old_errors[0]) * _LOW_PEAK
    if not high.all():
        points, values = points.at(high), values[high]
    if len(values) < size or (values[1:] * values[:-1] >= 0).any():
        # The old points stay candidates, so that the signs alternate even where rounding hides it.
        points = Points(np.append(points.f, old.f), np.append(points.band, old.band))
        order, values = np.lexsort(points), np.concatenate([values, old_errors])
        runs = order[alternation.peaks(values[order])]
        points, values = points.at(runs), values[runs]
    if len(values) <= size:
        return points
    return points.at(alternation.thinned(np.arange(len(values)), np.abs(values), size))


def by_engine(grid: Grid) -> Ripple:
    """For any form: solve on some points, add the error's peaks, and solve again."""
    form, every = grid.form, grid.points
    edge = np.diff(every.band, prepend=-1).astype(bool) | np.diff(every.band, append=-1).astype(
        bool
    )
    points = every.at(edge | (np.arange(len(edge)) % 2 == 0))
    require_memory(16.0 * len(edge) * form.count, (len(edge), form.count), "The filter's basis")
    best, bound, last = None, 0.0, None
    for _ in range(_ROUNDS):
        gain, weight = grid.aims(points)
        fit = solve_quietly(
            np.ascontiguousarray(form.matrix(points.f)), gain, weight, RTOL / 8, real=form.real
        )
        peaks, errors = grid.peaks(fit.x, zooms=2)
        rounding = float(_rounding(grid, fit.x, points).max())
        if fit.rank == form.count:
            bound = max(bound, fit.lower_bound - rounding)
        found = Ripple(
            fit.x,
            max(float(np.abs(errors).max(initial=0.0)), fit.error),
            bound,
            rounding,
            peaks,
            errors,
        )
        best = found if best is None or found.error < best.error else best._replace(bound=bound)
        if best.error <= fit.error * (1 + RTOL / 2) + 3 * rounding:
            break
        # A complex optimum is flat: points to both sides of each peak pin it down far sooner.
        new = [peaks]
        if last is not None:
            nearest = np.abs(peaks.f[:, None] - last).min(axis=1) if len(last) < 4000 else 0
            for side in (-0.5, 0.5):
                new.append(
                    Points(np.clip(peaks.f + side * nearest, *grid.ends[peaks.band].T), peaks.band)
                )
        last = peaks.f
        pairs = np.unique(
            np.concatenate([np.column_stack([p.band, p.f]) for p in (points, *new)]), axis=0
        )
        points = Points(pairs[:, 1].copy(), pairs[:, 0].astype(int))
    assert best is not None
    return best
