"""Points in the bands, spaced as the ripples will be, and the peaks of the error near them."""

from typing import Any, NamedTuple

import numpy as np

from linfreg_reference.contract.arrays import Indices, Vector

from .response import Form
from .specification import Band

_NODES = 96  # of the quadrature in each band and gap
_POINTS_PER_RIPPLE = 8
_ZOOM = 16  # each parabola is fitted on a span this many times shorter than the last
_OFF_ZERO = 2.0**-40  # no point is nearer to a frequency where the response is forced to 0


class Points(NamedTuple):
    f: Vector
    band: Indices

    def at(self, which: Any) -> "Points":
        return Points(self.f[which], self.band[which])


def _shares(bands: list[Band]) -> list[Vector]:
    """The ripples up to each of some points of a band, as a share of all. It is the equilibrium
    measure of the bands in x = cos 2πf, which is how the peaks of a long filter are spread."""
    angles = np.pi * (np.arange(_NODES) + 0.5) / _NODES
    edges = np.array([(band.low, band.high) for band in bands]).ravel()

    def density(low: float, high: float) -> tuple[Vector, Vector]:
        f = low + (high - low) * (1 - np.cos(angles)) / 2
        apart = np.abs(np.sin(np.pi * (f[:, None] - edges)) * np.sin(np.pi * (f[:, None] + edges)))
        logs = np.log(np.maximum(apart, 1e-300)).sum(axis=1) / 2
        return np.cos(2 * np.pi * f), (high - low) * np.sin(angles) * np.sin(
            2 * np.pi * f
        ) * np.exp(-logs)

    basis = np.polynomial.chebyshev.chebvander
    balances = np.array(
        [w @ basis(x, len(bands) - 1) for x, w in map(density, edges[1:-1:2], edges[2::2])]
    ).reshape(-1, len(bands))
    balances /= np.maximum(np.abs(balances).max(axis=1, keepdims=True, initial=0.0), 1e-300)
    q = np.linalg.svd(np.vstack([balances, np.zeros(len(bands))]))[2][-1]
    masses = [
        np.abs(basis(x, len(bands) - 1) @ q * w) for x, w in map(density, edges[::2], edges[1::2])
    ]
    return [np.append(0, np.cumsum(mass)) / np.sum(masses) for mass in masses]


class Grid:
    def __init__(self, bands: list[Band], form: Form, zeros: Any = ()) -> None:
        self.bands, self.form = bands, form
        self.ends = np.array([(band.low, band.high) for band in bands])
        self.ends += _OFF_ZERO * np.isin(self.ends, zeros) * np.where(self.ends < 0.25, 1, -1)
        wide = all(band.low < band.high for band in bands) and bands[0].low >= 0
        apart = (self.ends[1:, 0] > self.ends[:-1, 1]).all()
        total = np.ptp(self.ends, axis=1).sum() or 1.0
        even = [np.linspace(0, (band.high - band.low) / total, _NODES + 1) for band in bands]
        self._even = not (wide and apart and len(bands) < 40)
        self.shares = even if self._even else _shares(bands)
        ripples = form.count * np.array([share[-1] for share in self.shares])
        self.points = self.spread(
            np.ceil(_POINTS_PER_RIPPLE * (1 + self._even / 2) * (ripples + 2)).astype(int)
        )
        self._waves, self._aim = form.waves(self.points.f), self.aims(self.points)

    def spread(self, counts: Indices) -> Points:
        """So many points in each band, from edge to edge."""
        parts, angles = [], np.linspace(0, np.pi, _NODES + 1)
        for (low, high), share, count in zip(self.ends, self.shares, counts, strict=True):
            places = np.linspace(0, 1, count) if count != 1 else np.array([0.5])
            turned = np.interp(places * share[-1], share, angles) if low < high else places
            f = low + (high - low) * (1 - np.cos(turned)) / 2
            parts.append(np.unique(np.clip(f, low, high)))
        return Points(
            np.concatenate(parts), np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        )

    def aims(self, points: Points) -> tuple[Any, Vector]:
        """The gains and the weights, at points in the order of their bands."""
        parts = np.split(points.f, np.searchsorted(points.band, np.arange(1, len(self.bands))))
        found = [
            (band.gain(f), band.weight(f))
            for band, f in zip(self.bands, parts, strict=True)
            if len(f)
        ]
        return np.concatenate([gain for gain, _ in found]), np.concatenate([w for _, w in found])

    def errors(self, x: Any, points: Points | None = None) -> Any:
        waves = self._waves if points is None else self.form.waves(points.f)
        gain, weight = self._aim if points is None else self.aims(points)
        return weight * (self.form.response(waves, x) - gain)

    def peaks(self, x: Any, zooms: int) -> tuple[Points, Any]:
        """Each local peak of the error's size, sharpened by parabolas, and the error there."""
        (f, band), error = self.points, self.errors(x)
        places, real = np.arange(len(f)), not np.iscomplexobj(error)
        first, last = np.searchsorted(band, band), np.searchsorted(band, band, "right") - 1
        turn = np.sign(error) if real else None
        heights = [error[np.clip(places + shift, first, last)] for shift in (-1, 0, 1)]
        left, own, right = (turn * e if real else np.abs(e) for e in heights)
        tops = np.flatnonzero((own >= left) & (own >= right) & ((own > left) | (places == first)))
        best, values = Points(f[tops].copy(), band[tops]), error[tops]
        middle = np.clip(tops, first[tops] + 1, last[tops] - 1)
        three = np.clip(middle + np.arange(-1, 2)[:, None], first[tops], last[tops])
        at, errors, (low, high) = f[three], error[three], self.ends[best.band].T
        for zoom in range(zooms + 1):
            heights_at = np.sign(values) * errors if real else np.abs(errors)
            top = np.clip(
                _vertex(at, heights_at, best.f),
                np.maximum(low, f[three[0]]),
                np.minimum(high, f[three[2]]),
            )
            span = (at[2] - at[0]) / (2 * _ZOOM)
            at = (
                top[None]
                if zoom == zooms
                else np.clip(top, low + span, high - span) + np.arange(-1, 2)[:, None] * span
            )
            errors = (
                self.errors(x, Points(at.T.ravel(), np.repeat(best.band, len(at))))
                .reshape(-1, len(at))
                .T
            )
            for tried, found in zip(at, errors, strict=True):
                higher = (np.sign(values) * found if real else np.abs(found)) > np.abs(values)
                best.f[higher], values = tried[higher], np.where(higher, found, values)
        return best, values


def _vertex(at: Any, heights: Any, otherwise: Vector) -> Vector:
    """Where the parabola through three points is highest, if it has such a place."""
    with np.errstate(all="ignore"):
        slopes = np.diff(heights, axis=0) / np.diff(at, axis=0)
        bend = (slopes[1] - slopes[0]) / (at[2] - at[0])
        top = (at[0] + at[1] - slopes[0] / bend) / 2
    return np.where((bend < 0) & np.isfinite(top), top, otherwise)
