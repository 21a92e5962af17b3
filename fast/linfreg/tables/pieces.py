"""The best polynomial on each of many pieces at once, by the engine's loop for stacks of fits."""

import sys
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from linfreg.algebra import without_warnings
from linfreg.many import least_errors, solve_stack
from linfreg_reference.contract.arrays import Matrix, Vector

from .readings import DataReadings, FunctionReadings, Readings, Rows, chebyshev_shares
from .table import Table, substituted

_POINTS_PER_PEAK = 64  # so that a smooth peak is missed by at most 0.03%
_NARROW = 1e-7  # of |x|: in a narrower piece, rounding moves the points off their places
_RTOL = 1e-7
_RIDGE = 1e-14  # of the diagonal, for a least-squares fit that only has to be near
_BATCH = 2**21  # entries of the matrices that are held at one time


class PieceFits(NamedTuple):
    """For each piece: its error at its rows, a proved lower bound, and the `rounding` of both.

    Its polynomial is a Chebyshev `series` from `first` to `last`, times the factors of any zero.
    """

    errors: Vector
    bounds: Vector
    rounding: Vector
    series: Matrix
    first: Vector
    last: Vector


@cache
def _powers_of_chebyshev(width: int) -> Matrix:
    units = np.eye(width)
    return np.array([np.pad(chebyshev.cheb2poly(u), (0, width))[:width] for u in units])


class PieceFitter:
    """Polynomials of one degree, on any ranges of the readings."""

    def __init__(self, readings: Readings, degree: int) -> None:
        self.readings, self.coefficient_count = readings, degree + 1
        self._known: dict[tuple[int, int], PieceFits] = {}
        self._shares = chebyshev_shares(_POINTS_PER_PEAK * self.coefficient_count + 1)
        # On those points all pieces have one matrix. This is an orthonormal basis of its columns.
        self._basis = np.ascontiguousarray(
            np.linalg.qr(chebyshev.chebvander(2 * self._shares - 1, degree))[0]
        )

    def errors(self, lows: Vector, highs: Vector) -> Vector:
        """Those of `fitted`, with no proof, and far sooner."""
        readings = self.readings
        if not isinstance(readings, FunctionReadings) or len(lows) * self._basis.size > 4 * _BATCH:
            return self.fitted(lows, highs).errors
        is_plain = readings.are_plain(lows, highs) & (highs - lows > _NARROW * np.abs(lows))
        if not is_plain.all():
            errors = np.empty(len(lows))
            errors[~is_plain] = self.fitted(lows[~is_plain], highs[~is_plain]).errors
            if is_plain.any():
                errors[is_plain] = self.errors(lows[is_plain], highs[is_plain])
            return errors
        x = np.minimum(lows[:, None] + (highs - lows)[:, None] * self._shares, highs[:, None])
        samples, C = readings.target.sample(x.ravel()), self._basis
        rest = samples.y.reshape(x.shape)
        rest = rest - rest[:, :1]
        rest -= rest @ C @ C.T
        if samples.weights is not None:
            weights = samples.weights.reshape(x.shape)
            C, rest = C * weights[..., None], rest * weights
        errors = np.abs(rest).max(axis=1)
        if (is_open := errors > 0).any():
            C, rest = C[is_open] if C.ndim == 3 else C, rest[is_open] / errors[is_open, None]
            errors[is_open] *= least_errors(C, rest, _RTOL)
        return errors

    def fitted(self, lows: Vector, highs: Vector) -> PieceFits:
        """On these closed ranges."""
        if isinstance(self.readings, DataReadings):
            return _joined([*map(self._of_data, lows, highs)])
        count = len(self._shares)
        step, order = max(_BATCH // (2 * count * self.coefficient_count), 1), self.readings.zero[1]
        has_zero = self.readings.holds_zero(lows, highs)
        plain = np.flatnonzero(~has_zero)
        groups = [(plain[i : i + step], 0) for i in range(0, len(plain), step)]
        groups += [(np.flatnonzero(has_zero), order)] * bool(has_zero.any())
        found = _joined(
            [self._of_rows(self.readings.rows(lows[i], highs[i], count), k) for i, k in groups]
        )
        back = np.argsort(np.concatenate([group for group, _ in groups]))
        return PieceFits(*(part[back] for part in found))

    def _of_data(self, low: float, high: float) -> PieceFits:
        """On all its readings. A search asks for the same ones again and again."""
        assert isinstance(self.readings, DataReadings)
        places = self.readings.places
        key = int(places.searchsorted(low)), int(places.searchsorted(high, "right"))
        if key not in self._known or key[0] == key[1]:
            rows = self.readings.rows(np.array([low]), np.array([high]), sys.maxsize)
            self._known[key] = self._of_rows(rows, 0, max(key[1] - key[0], 1))
        return self._known[key]

    @without_warnings
    def _of_rows(self, rows: Rows, zeros: int, most: int = sys.maxsize) -> PieceFits:
        """With `zeros` factors x − zero, and at `most` so many coefficients."""
        (x, y, weights), width = rows, min(self.coefficient_count - zeros, most)
        first, last = x.min(axis=1, keepdims=True), x.max(axis=1, keepdims=True)
        u = ((x - first) - (last - x)) / np.where(last > first, last - first, 1.0)
        factors = weights * (x - self.readings.zero[0]) ** zeros if zeros else weights
        scale = np.abs(factors).max(axis=1, keepdims=True)
        scale[scale == 0] = 1.0
        C = np.ascontiguousarray(chebyshev.chebvander(u, width - 1) * (factors / scale)[..., None])
        series = np.zeros((len(x), self.coefficient_count))
        series[:, :1] = 0.0 if zeros else y[:, :1] * scale
        rest = weights * (y if zeros else y - y[:, :1])
        # Least squares first takes off all but the last digits, which the minimax fit is about.
        gram = C.transpose(0, 2, 1) @ C
        gram += _RIDGE * (gram[:, :1, :1] + 1) * np.eye(width)
        for _ in range(2):
            step = np.linalg.solve(gram, C.transpose(0, 2, 1) @ rest[..., None])
            series[:, :width] += step[..., 0]
            rest = rest - (C @ step)[..., 0]
        errors, bounds = np.abs(rest).max(axis=1), np.zeros(len(x))
        rounding = self.readings.accuracy * np.abs(weights * y).max(axis=1) + self.readings.blur
        if not np.isfinite(errors).all():
            raise ValueError("f or its weight is too large for float64 to fit. Scale it down.")
        if (is_open := errors > rounding).any():
            units = errors[is_open, None]
            fits = solve_stack(C[is_open], rest[is_open] / units, _RTOL, workers=1)
            series[is_open, :width] += fits.x * units
            errors[is_open], bounds[is_open] = np.array([fits.error, fits.lower_bound]) * units.T
        bounds = np.maximum(bounds - rounding, 0.0)
        return PieceFits(errors, bounds, rounding, series / scale, first[:, 0], last[:, 0])

    @without_warnings
    def table(self, breaks: Vector) -> tuple[Table, PieceFits]:
        lows, highs = breaks[:-1], self.readings.ends(breaks)
        fits, (zero, order) = self.fitted(lows, highs), self.readings.zero
        has_zero = self.readings.holds_zero(lows, highs)
        centers, widths = np.where(has_zero, zero, lows), fits.last - fits.first
        widths[widths == 0] = np.inf
        if isinstance(self.readings, DataReadings):
            centers = np.where(fits.first - lows > widths, fits.first, lows)
        offsets = ((centers - fits.first) - (fits.last - centers)) / widths
        powers = substituted(
            fits.series @ _powers_of_chebyshev(self.coefficient_count), 2 / widths, offsets
        )
        powers[has_zero] = np.roll(powers[has_zero], order, axis=1)
        if not np.isfinite(powers).all():
            raise ValueError(
                "A piece is so narrow that its coefficients overflow. Lower the degree, or ask "
                "for fewer pieces."
            )
        return Table(breaks, centers, powers), fits


def _joined(parts: list[PieceFits]) -> PieceFits:
    return (
        parts[0] if len(parts) == 1 else PieceFits(*map(np.concatenate, zip(*parts, strict=True)))
    )
