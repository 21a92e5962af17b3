"""Minimax rational functions, by Remez's exchange from each lower type to the next.

If the error of a function of type (m − j, n − j) alternates at m + n + 2 − j points, no function of
type (m, n) without a pole among them beats the least of those errors (de la Vallée Poussin).
"""

from functools import partial

import numpy as np

from linfreg.algebra import without_warnings
from linfreg.continuum.curve import Found
from linfreg.continuum.exchange import alternation_bound, by_exchange
from linfreg.continuum.peaks import Care
from linfreg.continuum.points import Points
from linfreg.engine.dense import alternation
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.tolerances import QUIET_GAP

from .rational_curves import RationalCurve

FINAL_GAP = 1e-6  # a fit that is proved to this needs no other start, whatever rtol is

_ROUGH = 0.2  # a gap that is enough for a type on the way
_AT_ROUNDING = 2  # roundings: no higher type can be seen to have less error
_MOST_WORK = 10**5  # Σ (m + n + 2)² over the lower types that stand in for one that fails


class Types:
    """The best functions of several types on one curve."""

    def __init__(self, curve: RationalCurve, rtol: float, limits: Limits) -> None:
        self._curve, self._rtol, self._limits, self._work = curve, rtol, limits, 0
        self._rough: dict[tuple[int, int], tuple[Found | None, bool]] = {}
        self._best: dict[tuple[int, int], Found | None] = {}

    @without_warnings  # an exchange that overflows only fails
    def best(self, m: int, n: int) -> Found | None:
        """Where the exchange fails, the two next lower types give it starts, or stand in for it."""
        if (m, n) in self._best:
            return self._best[m, n]
        self._work += (m + n + 2) ** 2
        found = self._along_the_diagonal(m, n)
        for mu, nu in ((m, n - 1), (m - 1, n)):
            if self._is_final(found) or min(mu, nu) < 0 or self._work > _MOST_WORK:
                continue
            lower = self.best(mu, nu)
            if lower is not None and lower.reference is not None:
                again, _ = self._from_starts(m, n, self._stretched(lower, m + n + 2), self._rtol)
                found = _with_bound(_least(found, lower, again), m, n)
        self._best[m, n] = found
        return found

    def again(self, earlier: Found, m: int, n: int) -> Found | None:
        """From the reference of a fit to nearly the same curve, if that converges."""
        if earlier.reference is None or len(earlier.reference.x) != m + n + 2:
            return None
        found = _with_bound(self._exchanged(m, n, earlier.reference, self._rtol), m, n)
        return found if self._is_final(found) else None

    def _is_final(self, found: Found | None) -> bool:
        if found is None:
            return False
        is_late = self._limits.used_up(0) is not None
        return is_late or found.is_proved(max(self._rtol, FINAL_GAP)) or _is_at_rounding(found)

    def _along_the_diagonal(self, m: int, n: int) -> Found | None:
        """Each type starts from the peaks of the last, stretched, or from Chebyshev's points."""
        best, last, found = None, None, None
        for mu, nu in [(0, 0)] * (m < n) + [(m - j, n - j) for j in reversed(range(min(m, n) + 1))]:
            shares, (low, high) = np.linspace(0, 1, mu + nu + 2), self._curve.domain
            starts = [] if last is None else self._stretched(last, len(shares))
            starts += [
                low + (high - low) * np.sin(np.pi / 2 * s) ** 2
                for s in (shares, 0.97 * shares, shares**2)
            ]
            if (mu, nu) == (m, n):
                found, converged = self._from_starts(m, n, starts, self._rtol)
            else:
                if (mu, nu) not in self._rough:
                    self._rough[mu, nu] = self._from_starts(mu, nu, starts, _ROUGH)
                found, converged = self._rough[mu, nu]
            best, last = _least(best, found), found if converged else last
            if best is not None and (_is_at_rounding(best) or self._limits.used_up(0)):
                break
        own = found if found is not None and found.model.degrees == (m, n) else None
        if best is not None and best is not own and best.reference is not None:  # a degenerate type
            mu, nu = best.model.degrees
            rough = self._curve.measured(best.model, Care.SHARP, best.reference)
            best = _least(self._exchanged(mu, nu, best.reference, self._rtol), rough, own)
        return _with_bound(best, m, n)

    def _from_starts(
        self, m: int, n: int, starts: list[Vector], rtol: float
    ) -> tuple[Found | None, bool]:
        """Also whether one of them converged."""
        best = None
        for t in starts:
            found = self._exchanged(
                m, n, self._curve.points_near(np.clip(t, *self._curve.domain)), rtol
            )
            best = _least(best, found)
            level = 0.0 if found is None else _alternating(found, m + n + 2)
            if found is not None and found.error <= (1 + 2 * max(rtol, QUIET_GAP)) * level:
                return found, True
            if best is not None and self._limits.used_up(0):
                break
        return best, False

    def _exchanged(self, m: int, n: int, reference: Points, rtol: float) -> Found | None:
        levelled = partial(self._curve.levelled, m, n)
        return by_exchange(self._curve, levelled, reference, rtol, self._limits)

    def _stretched(self, found: Found, count: int) -> list[Vector]:
        assert found.reference is not None
        t = np.unique(self._curve.reduced(found.reference).x)
        return _stretched(t, count) if len(t) > 1 else []


def _with_bound(found: Found | None, m: int, n: int) -> Found | None:
    """For the type (m, n), from its own alternations alone, so that anyone can check it."""
    if found is None:
        return None
    mu, nu = found.model.degrees
    return found._replace(bound=_alternating(found, m + n + 2 - min(m - mu, n - nu)))


def _least(*tries: Found | None) -> Found | None:
    known = [found for found in tries if found is not None and np.isfinite(found.error)]
    return min(known, key=lambda found: found.error, default=None)


def _is_at_rounding(found: Found) -> bool:
    return found.error <= _AT_ROUNDING * float(np.min(found.peaks.rounding, initial=np.inf))


def _alternating(found: Found, count: int) -> float:
    """The bound that so many of its peaks prove."""
    _, errors, rounding = found.peaks
    if not np.isfinite(errors).all() or len(runs := alternation.peaks(errors)) < count:
        return 0.0
    chosen = alternation.thinned(runs, np.abs(errors[runs]), count)
    return alternation_bound(errors[chosen], rounding[chosen])


def _stretched(x: Vector, count: int) -> list[Vector]:
    """More points with the same spread: as it is, and with the shortest gaps shrunk further."""
    places, gaps = np.linspace(0, len(x) - 1, count), np.log(np.diff(x))
    found = [np.interp(places, np.arange(len(x)), x)]
    logs = np.interp(
        np.linspace(0, len(gaps) - 1, count - 1), np.arange(len(gaps)), gaps - gaps.max()
    )
    ends = np.append(0, np.cumsum(np.exp(logs * (count / len(x)) ** 0.5)))
    return [x[0] + (x[-1] - x[0]) * ends / ends[-1], *found]
