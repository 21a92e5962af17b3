"""A filter's response as a linear function of its coefficients."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from linfreg import kernel
from linfreg_reference.contract.arrays import Vector

_TURN = 8 * np.arctan(np.longdouble(1))


def turns(f: Vector, lags: Any) -> Any:
    """exp(2πi·f·lag), in the lags' precision. Whole turns are taken off exactly, so a long lag
    costs no digits if it is a whole or a half number."""
    turned = np.empty((len(lags), len(f)), dtype=np.promote_types(lags.dtype, complex))
    if kernel.reads(lags):
        kernel.native.turns(np.ascontiguousarray(f), lags, turned.view(float))
        return turned
    head = np.rint(f * 2.0**32) / 2.0**32
    angle = lags[:, None] * head
    angle -= np.rint(angle)
    angle += lags[:, None] * (f - head)
    angle *= lags.dtype.type(_TURN)
    np.cos(angle, out=turned.real)
    np.sin(angle, out=turned.imag)
    return turned


class Waves:
    """exp(2πi·f·lag) for `count` lags, as products of a table of `fine` lags and one of coarse."""

    def __init__(self, f: Vector, lags: Any, fine: int, count: int) -> None:
        tables = turns(f, lags)
        self._count, self._fine, self._coarse = count, tables[:fine], tables[fine:]

    def matrix(self) -> Any:
        table = self._coarse[:, None] * self._fine
        return table.reshape(len(table) * len(self._fine), table.shape[2])[: self._count].T

    def times(self, x: Any) -> Any:
        padded = np.zeros((len(self._coarse), len(self._fine)), dtype=x.dtype)
        padded.ravel()[: len(x)] = x
        if x.dtype.kind == "c":
            return (padded @ self._fine * self._coarse).sum(axis=0)
        sums = (padded @ self._fine.view(self._fine.real.dtype)).view(self._fine.dtype)
        sums *= self._coarse
        return sums.sum(axis=0)


class Form:
    """Any taps, which are their own coefficients. The response is taken less its `delay`."""

    precision: Any = np.float64  # in which a response is worked out
    forced_zeros: Sequence[float] = ()  # frequencies at which no taps of this form have any gain

    def __init__(self, numtaps: int, delay: float, odd: bool, real: bool) -> None:
        self.numtaps, self.delay, self.odd, self.real = numtaps, delay, odd, real
        self.count, self._first = numtaps, -delay

    @cached_property
    def _lags(self) -> tuple[Any, int]:
        fine = math.isqrt(self.count - 1) + 1
        lags = np.append(self._first + np.arange(fine), np.arange(0, self.count, fine))
        return lags.astype(self.precision), fine

    def waves(self, f: Vector) -> Waves:
        return Waves(f, *self._lags, self.count)

    def part(self, values: Any) -> Any:
        return values.conj() * (-1j if self.odd else 1)

    def matrix(self, f: Vector) -> Any:
        return self.part(self.waves(f).matrix())

    def response(self, waves: Waves, x: Any) -> Any:
        return self.part(waves.times(np.conj(x)))

    def taps(self, x: Any) -> Any:
        return x

    def coefficients_of(self, taps: Any) -> Any:
        return taps

    def rounding(self, x: Any) -> float:
        """Of a response, with that of the waves."""
        inexact_lags = 4 * (abs(self.delay) + self.count) * (2 * self.delay % 1 > 0)
        return (6 + inexact_lags) * float(np.finfo(self.precision).eps * np.abs(x).sum())


class LinearPhase(Form):
    """Real taps that are even or odd about their middle. The response is cosines, or sines."""

    def __init__(self, numtaps: int, odd: bool, precision: Any = np.float64) -> None:
        super().__init__(numtaps, (numtaps - 1) / 2, odd, real=True)
        self.precision = precision
        self._first = 0.5 if numtaps % 2 == 0 else float(odd)
        self.count = (numtaps + (not odd)) // 2
        self.forced_zeros = [0.0] * odd + [0.5] * (odd == bool(numtaps % 2))

    def part(self, values: Any) -> Any:
        return values.imag if self.odd else values.real

    def taps(self, x: Vector) -> Vector:
        taps, half = np.zeros(self.numtaps), x[::-1] / 2
        taps[: len(x)] += half
        taps[::-1][: len(x)] += -half if self.odd else half
        return taps

    def coefficients_of(self, taps: Vector) -> Vector:
        x = 2 * taps[: self.count][::-1]
        x[0] /= 1 + (self._first == 0)
        return x

    def first_wave(self, f: Vector) -> Vector:
        """Every response is this, times a polynomial in cos 2πf."""
        return self.part(turns(f, np.array([self._first])))[0]
