"""Minimax rational functions, by Remez's exchange from each lower type to the next.

If the error of a function of type (m − j, n − j) alternates at m + n + 2 − j points, no function of
type (m, n) without a pole among them beats the least of those errors (de la Vallée Poussin).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from linfreg.algebra import largest
from linfreg.engine.dense import alternation
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.result import relative_gap
from linfreg_reference.contract.statuses import warn
from linfreg_reference.contract.tolerances import EPS, QUIET_GAP

from . import exact as fractional
from .barycentric import Barycentric, levelled
from .peaks import LAST_BIT, chebyshev_grid, peaks_of
from .source_code import error_notes, evaluated, source
from .target import Samples, Target

_EXCHANGES, _PATIENCE = 40, 3
_ROUGH = 0.2  # a gap that is enough for a type on the way
_BETWEEN = 8  # points of the grid between two of the reference
_ROUNDOFFS = 8

# The peaks of a function's error, given the points that it was levelled on and how near it is.
Search = Callable[[Barycentric, Vector, bool], tuple[Samples, Vector]]


@dataclass(frozen=True, eq=False)
class MinimaxRational:
    """A rational function of type `degree` with no pole on the domain. Call it to evaluate it.

    `error` is the worst at the points tried, and no such function beats `lower_bound`.
    """

    degree: tuple[int, int]
    error: float
    lower_bound: float
    message: str
    _form: Barycentric = field(repr=False)
    _parity: int | None = field(repr=False)  # if it is x^parity times a function of x²
    _samples: Samples = field(repr=False)

    def __call__(self, x: Any) -> Any:
        x = np.asarray(x, dtype=float)
        return self._form(x) if self._parity is None else self._form(x * x) * x**self._parity

    def poles(self) -> Any:
        """Its poles, as an array that may be complex."""
        found = self._form.poles()
        return (
            found if self._parity is None else np.append(np.sqrt(found + 0j), -np.sqrt(found + 0j))
        )

    def powers(self, exact: bool = False) -> Any:
        """Numerator and denominator in powers of x, as `Polynomial`s or lists of `Fraction`s."""
        above, below = self._form.as_exact()
        if self._parity is not None:
            above, below = fractional.spaced(above, self._parity, 2), fractional.spaced(below, 0, 2)
        unit = next(c for c in below if c)
        parts = [[c / unit for c in part] for part in (above, below)]
        return tuple(parts if exact else (Polynomial([float(c) for c in part]) for part in parts))

    def code(self, language: str = "c", name: str = "approximation") -> str:
        """Two Horner sums and their quotient, in "c" or "python". A comment has its own error."""
        parts, s = self.powers(exact=True), self._samples
        found = largest(s.weighted(evaluated(parts, s.x, np.float64) - s.y))
        return source(parts, language, name, np.float64, error_notes(self.error, found, np.float64))


class _Found(NamedTuple):
    form: Barycentric
    error: float
    peaks: Samples
    errors: Vector


def _some(samples: Samples, which: Any) -> Samples:
    return Samples(
        samples.x[which],
        samples.y[which],
        None if samples.weights is None else samples.weights[which],
    )


def _alternating(found: _Found, count: int) -> tuple[Samples, float] | None:
    """So many of its peaks that alternate, and the bound that they prove."""
    runs = alternation.peaks(found.errors)
    if len(runs) < count:
        return None
    chosen = alternation.thinned(runs, np.abs(found.errors[runs]), count)
    points = _some(found.peaks, chosen)
    rounding = _ROUNDOFFS * EPS * points.weighted(np.abs(points.y))
    return points, max(float((np.abs(found.errors[chosen]) - rounding).min()), 0.0)


def _exchanged(
    search: Search, points: Samples, m: int, n: int, rtol: float, domain: Any
) -> _Found | None:
    """The best function without a pole that exchanges from these points come upon."""
    best, idle, gap = None, 0, np.inf
    for _ in range(_EXCHANGES):
        if (step := levelled(points, m, n)) is None:
            break
        with np.errstate(all="ignore"):
            peaks, errors = search(step[0], points.x, gap < 0.01 > rtol)
        found, sharp = _Found(step[0], largest(errors), peaks, errors), gap < 0.01 or rtol >= 0.01
        gap, idle = found.error / (step[1] or 1e-300) - 1, idle + (gap < 1e-3)
        if np.isfinite(found.error) and found.form.keeps_its_sign(np.append(peaks.x, domain)):
            better = best is None or found.error < best.error * (1 + 1e-3 * sharp)
            best = found if better and not _has_a_pole(found.form, domain) else best
        if (sharp and gap <= rtol) or idle > _PATIENCE or not np.isfinite(found.error):
            break
        if (following := _alternating(found, m + n + 2)) is None:
            break
        points = following[0]
    return best


def _has_a_pole(form: Barycentric, domain: Any) -> bool:
    """Two poles close together hide between points. The denominator changes sign between them."""
    near = np.sort([p.real for p in form.poles() if domain[0] <= p.real <= domain[1]])
    return not form.keeps_its_sign(np.concatenate([domain, near, (near[1:] + near[:-1]) / 2]))


def _best(
    search: Search, at: Callable[[Vector], Samples], domain: Any, m: int, n: int, rtol: float
) -> tuple[_Found, float]:
    """And the bound. Each type starts from the peaks of the last, stretched, or Chebyshev's."""
    best, bound, last = None, 0.0, None
    types = [(0, 0)] * (m < n) + [(m - j, n - j) for j in reversed(range(min(m, n) + 1))]
    for mu, nu in types:
        shares, goal = np.linspace(0, 1, mu + nu + 2), rtol if (mu, nu) == (m, n) else _ROUGH
        starts = [
            domain[0] + (domain[1] - domain[0]) * np.sin(np.pi / 2 * s) ** 2
            for s in (shares, 0.97 * shares, shares**2)
        ]
        for x in [*([] if last is None else _stretched(last, len(shares))), *starts]:
            found = _exchanged(search, at(np.clip(x, *domain)), mu, nu, goal, domain)
            level = None if found is None else _alternating(found, len(shares))
            if found is not None and (best is None or found.error < best.error):
                best = found
            if (
                found is not None
                and level is not None
                and found.error <= (1 + 2 * max(goal, 1e-3)) * level[1]
            ):
                last = level[0].x
                break
        if best is not None and best.error <= 4 * _ROUNDOFFS * EPS * largest(
            best.peaks.weighted(best.peaks.y)
        ):
            break
    if best is None:
        raise ValueError("No rational function without a pole was found. Try another type.")
    mu, nu = best.form.degrees
    if (mu, nu) != (m, n) and (level := _alternating(best, mu + nu + 2)) is not None:
        best = _exchanged(search, level[0], mu, nu, rtol, domain) or best  # a degenerate type
    peaks, errors = search(best.form, best.peaks.x, True)
    best = _Found(best.form, largest(errors), peaks, errors)
    if (level := _alternating(best, m + n + 2 - min(m - mu, n - nu))) is not None:
        bound = level[1]
    return best, bound


def _stretched(x: Vector, count: int) -> list[Vector]:
    """More points with the same spread: as it is, and with the shortest gaps shrunk further."""
    places, gaps = np.linspace(0, len(x) - 1, count), np.log(np.diff(x))
    found = [np.interp(places, np.arange(len(x)), x)]
    logs = np.interp(
        np.linspace(0, len(gaps) - 1, count - 1), np.arange(len(gaps)), gaps - gaps.max()
    )
    ends = np.append(0, np.cumsum(np.exp(logs * (count / len(x)) ** 0.5)))
    return [x[0] + (x[-1] - x[0]) * ends / ends[-1], *found]


def _result(
    found: _Found,
    bound: float,
    degree: tuple[int, int],
    parity: int | None,
    samples: Samples,
    where: str,
) -> MinimaxRational:
    message = (
        f"The error is {found.error:.6g}{where}. No rational function of this type does better "
        f"than {bound:.6g}."
    )
    if found.error <= 8 * _ROUNDOFFS * EPS * largest(samples.weighted(samples.y)):
        message += " The error is rounding."
    elif relative_gap(found.error, bound) > QUIET_GAP:
        warn(
            message := f"{message} Rounding, or poles that press on the domain, keep the two apart."
        )
    return MinimaxRational(
        degree, found.error, min(bound, found.error), message, found.form, parity, samples
    )


def rational_for(target: Target, degree: tuple[int, int], rtol: float) -> MinimaxRational:
    """An even or odd f is fitted in x², since its best function has the same symmetry."""
    (m, n), samples, parity = degree, target.sample(chebyshev_grid(target.pieces, 512)), None
    if target.pieces == [(-target.domain[1], target.domain[1])] and m:
        mirrored = target.sample(-samples.x)
        same_weight = np.array_equal(
            samples.weighted(samples.x**0), mirrored.weighted(samples.x**0)
        )
        parity = next(
            (p for p in (0, 1) if same_weight and (mirrored.y == (-1) ** p * samples.y).all()), None
        )
    if parity is not None:
        whole, end, power = target, target.domain[1], parity
        m, n = (m - parity) // 2, n // 2

        def weight(t: Vector) -> Vector:
            return whole.sample(np.sqrt(t)).weighted(np.sqrt(t) ** power)

        def halved(t: Vector) -> Vector:
            return whole.values(np.sqrt(t)) / np.sqrt(t) ** power

        target = Target(halved, [(1e-30 * parity * end**2, end**2)], False, weight, None)
    coarse = chebyshev_grid(target.pieces, 64)
    fine = chebyshev_grid(target.pieces, 1024)

    def inside(x: Vector) -> Vector:
        ends = np.array(target.pieces)
        return np.clip(x, *ends[np.minimum(np.searchsorted(ends[:, 1], x), len(ends) - 1)].T)

    def search(form: Barycentric, x: Vector, sharp: bool) -> tuple[Samples, Vector]:
        x = np.union1d(x, [target.pieces[0][0], target.pieces[-1][1]])
        between = (
            x[:-1, None]
            + np.diff(x)[:, None] * np.sin(np.linspace(0, np.pi / 2, _BETWEEN + 1)) ** 2
        )
        grid = np.union1d(inside(between.ravel()), fine if sharp else coarse)
        peaks, errors = peaks_of(target, form, grid, LAST_BIT // 2 if sharp else 2)
        return target.sample(peaks), errors

    domain = np.array([target.pieces[0][0], target.pieces[-1][1]])
    found, bound = _best(search, lambda x: target.sample(inside(x)), domain, m, n, rtol)
    return _result(
        found,
        bound,
        degree,
        parity,
        samples,
        " at the points tried, and may be larger between them",
    )


def rational_through(samples: Samples, degree: tuple[int, int], rtol: float) -> MinimaxRational:
    data = _some(samples, np.lexsort((samples.y, samples.x)))
    data = _some(data, data.weighted(np.ones(len(data.x))) > 0)
    firsts = np.flatnonzero(np.diff(data.x, prepend=-np.inf))
    if len(firsts) < (count := sum(degree) + 2):
        raise ValueError(
            f"Type {degree} needs {count} different values of x, and there are {len(firsts)}."
        )

    def search(form: Barycentric, x: Vector, sharp: bool) -> tuple[Samples, Vector]:
        errors = data.weighted(form(data.x) - data.y)
        worst = np.lexsort((-np.abs(errors), data.x))[firsts]  # of the readings at one x
        return _some(data, worst), errors[worst]

    def nearest(x: Vector) -> Samples:
        order = np.arange(len(x))
        places = np.maximum.accumulate(np.searchsorted(data.x[firsts], x) - order)
        return _some(data, firsts[np.minimum(places, len(firsts) - len(x)) + order])

    found, bound = _best(search, nearest, data.x[[0, -1]], *degree, rtol)
    return _result(found, bound, degree, None, samples, "")
