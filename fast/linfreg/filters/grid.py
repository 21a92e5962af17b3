"""Points in the bands, spaced as the ripples will be, and the peaks of the error near them."""

from typing import Any, NamedTuple

import numpy as np

from linfreg import kernel
from linfreg_reference.contract.arrays import Indices, Matrix, Vector

from .response import Form
from .specification import Band, Constant

_NODES = 64  # of the quadrature in each band and gap
_POINTS_PER_RIPPLE = 8
_ANGLES = np.linspace(0, np.pi, _NODES + 1)
_SIDES = np.arange(-1, 2)[:, None]
_ZOOM = 16  # each parabola is fitted on a span this many times shorter than the last
_OFF_ZERO = 2.0**-40  # no point is nearer to a frequency where the response is forced to 0


class Points(NamedTuple):
    f: Vector
    band: Indices

    def at(self, which: Any) -> "Points":
        return Points(self.f[which], self.band[which])


def _shares(bands: list[Band]) -> Matrix:
    """The ripples up to each of some points of a band, as a share of all. It is the equilibrium
    measure of the bands in x = cos 2πf, which is how the peaks of a long filter are spread."""
    angles = _ANGLES[1:] - np.pi / (2 * _NODES)
    edges = np.array([(band.low, band.high) for band in bands]).ravel()
    widths = (edges[1:] - edges[:-1])[:, None]  # of bands and gaps in turn
    f = edges[:-1, None] + widths * (1 - np.cos(angles)) / 2
    ends = edges[:, None, None]
    apart = np.abs(np.sin(np.pi * (f - ends)) * np.sin(np.pi * (f + ends)))
    logs = np.log(np.maximum(apart, 1e-300)).sum(axis=0) / 2
    density = widths * np.sin(angles) * np.sin(2 * np.pi * f) * np.exp(-logs)
    terms = np.cos(2 * np.pi * f[..., None] * np.arange(len(bands))) * density[..., None]
    balances = np.zeros((len(bands), len(bands)))
    balances[:-1] = terms[1::2].sum(axis=1)
    balances /= np.maximum(np.abs(balances).max(axis=1, keepdims=True), 1e-300)
    shares = np.zeros((len(bands), _NODES + 1))
    shares[:, 1:] = np.abs(terms[::2] @ np.linalg.svd(balances)[2][-1]).cumsum(axis=1)
    return shares / shares[:, -1].sum()


class Grid:
    def __init__(self, bands: list[Band], form: Form, zeros: Any = ()) -> None:
        self.bands, self.form = bands, form
        self.ends = np.array([[_off(zeros, b.low), _off(zeros, b.high)] for b in bands])
        wide = all(band.low < band.high for band in bands) and bands[0].low >= 0
        if wide and len(bands) < 40 and (self.ends[1:, 0] > self.ends[:-1, 1]).all():
            self.shares, density = _shares(bands), float(_POINTS_PER_RIPPLE)
        else:
            widths, density = np.ptp(self.ends, axis=1), 1.5 * _POINTS_PER_RIPPLE
            self.shares = np.outer(widths / (widths.sum() or 1.0), _ANGLES / np.pi)
        self._levels = _levels(bands)
        ripples = form.count * self.shares[:, -1]
        self.points = _, band = self.spread(np.ceil(density * (ripples + 2)).astype(int))
        self._waves, self._aim = form.waves(self.points.f), self.aims(self.points)
        self._edges = band.searchsorted(np.arange(len(bands) + 1))

    def spread(self, counts: Indices) -> Points:
        """So many points in each band, from edge to edge."""
        parts = []
        for (low, high), share, count in zip(self.ends, self.shares, counts.tolist(), strict=True):
            places = np.arange(count) / (count - 1) if count != 1 else np.array([0.5])
            turned = np.interp(places * share[-1], share, _ANGLES)
            f = _within(low + (high - low) / 2 * (1 - np.cos(turned)), low, high)
            parts.append(f if (f[1:] > f[:-1]).all() else np.unique(f))
        return Points(np.concatenate(parts), np.arange(len(parts)).repeat([*map(len, parts)]))

    def aims(self, points: Points) -> tuple[Any, Vector]:
        """The gains and the weights, at points in the order of their bands."""
        if self._levels:
            return self._levels[0][points.band], self._levels[1][points.band]
        parts = np.split(points.f, np.searchsorted(points.band, np.arange(1, len(self.bands))))
        found = [
            (band.gain(f), band.weight(f))
            for band, f in zip(self.bands, parts, strict=True)
            if len(f)
        ]
        return np.concatenate([gain for gain, _ in found]), np.concatenate([w for _, w in found])

    def errors(self, x: Any, points: Points | None = None) -> Any:
        gain, weight = self._aim if points is None else self.aims(points)
        waves = self._waves if points is None else self.form.waves(points.f)
        errors = weight * (self.form.response(waves, x) - gain)
        return errors.astype(complex if errors.dtype.kind == "c" else float, copy=False)

    def peaks(self, x: Any, zooms: int) -> tuple[Points, Any]:
        """Each local peak of the error's size, sharpened by parabolas, and the error there.

        With no zoom it is the error at the nearest point of the grid, which is a little less.
        """
        (f, band), error = self.points, self.errors(x)
        tops, top = self._tops(error)
        band, places, values = band[tops], f[tops], error[tops]
        if not zooms:
            return Points(top, band), values
        at, (low, high) = f[self._three(tops)], self.ends[band].T
        first, last, each = at[0], at[2], np.arange(len(tops))
        for zoom in range(zooms + 1):
            span = (at[2] - at[0]) / (2 * _ZOOM)
            at = (
                _within(top, low + span, high - span) + _SIDES * span if zoom < zooms else top[None]
            )
            errors = self.errors(x, Points(at.T.ravel(), band.repeat(len(at))))
            errors = errors.reshape(-1, len(at)).T
            heights = _heights(errors, values)
            best = heights.argmax(axis=0), each
            higher = heights[best] > np.abs(values)
            places, values = (
                np.where(higher, at[best], places),
                np.where(higher, errors[best], values),
            )
            if zoom < zooms:
                top = _within(_vertex(at, heights, places), first, last)
        return Points(places, band), values

    def _tops(self, error: Any) -> tuple[Indices, Vector]:
        """The grid's local peaks, and the top of a parabola through each."""
        f, band = self.points
        if kernel.reads(error):
            tops, top = np.empty(len(f), np.int64), np.empty(len(f))
            count = kernel.native.tops(f, band.astype(np.int64, copy=False), error, tops, top)
            return tops[:count], top[:count]
        places, first, last = np.arange(len(f)), self._edges[band], self._edges[band + 1] - 1
        left, own, right = _heights(error[_within(places + _SIDES, first, last)], error)
        tops = ((own >= left) & (own >= right) & ((own > left) | (places == first))).nonzero()[0]
        at = f[three := self._three(tops)]
        return tops, _within(_vertex(at, _heights(error[three], error[tops]), f[tops]), *at[::2])

    def _three(self, places: Indices) -> Any:
        """Three neighbours in one band around each place."""
        band = self.points.band[places]
        first, last = self._edges[band], self._edges[band + 1] - 1
        return _within(_within(places, first + 1, last - 1) + _SIDES, first, last)


def _off(zeros: Any, f: float) -> float:
    return f + _OFF_ZERO * (f in zeros) * (1 if f < 0.25 else -1)


def _levels(bands: list[Band]) -> list[Any]:
    """The gains and the weights of the bands, if none depends on the frequency."""
    both: list[list[Any]] = [[band.gain for band in bands], [band.weight for band in bands]]
    if not all(isinstance(profile, Constant) for profiles in both for profile in profiles):
        return []
    return [np.array([profile.value for profile in profiles]) for profiles in both]


def _within(values: Any, low: Any, high: Any) -> Any:
    return np.minimum(np.maximum(values, low), high)  # `np.clip` takes three times as long


def _heights(errors: Any, peaks: Any) -> Any:
    """Real errors count in the direction of their peak."""
    return np.abs(errors) if errors.dtype.kind == "c" else np.sign(peaks) * errors


def _vertex(at: Any, heights: Any, otherwise: Vector) -> Vector:
    """Where the parabola through three points is highest, if it has such a place."""
    steps, rises = at[1:] - at[:-1], heights[1:] - heights[:-1]
    left, right = rises * steps[::-1]
    bent = left > right
    share = left / np.where(bent, left - right, np.inf)
    return np.where(bent, at[0] + (steps[0] + share * (at[2] - at[0])) / 2, otherwise)
