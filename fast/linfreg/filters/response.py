"""A filter's response as a linear function of its coefficients."""

import math
from typing import Any

import numpy as np

from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.tolerances import EPS


def _turns(f: Vector, lags: Any) -> Any:
    """exp(2πi·f·lag). Whole turns are taken off exactly, so a long lag costs no digits."""
    head = np.round(f * 2.0**32)[:, None] / 2.0**32
    angle = head * lags
    angle -= np.round(angle)
    angle += (f[:, None] - head) * lags
    angle *= 2 * np.pi
    turned = np.empty(angle.shape, dtype=complex)
    np.cos(angle, out=turned.real)
    np.sin(angle, out=turned.imag)
    return turned


class Waves:
    """exp(2πi·f·(first + j)) for j below `count`, as products of two short tables."""

    def __init__(self, f: Vector, first: float, count: int) -> None:
        self._count, step = count, math.isqrt(count - 1) + 1
        self._fine = _turns(f, first + np.arange(step))
        self._coarse = _turns(f, np.arange(0.0, count, step))

    def matrix(self) -> Any:
        table = self._coarse[:, :, None] * self._fine[:, None, :]
        return table.reshape(len(table), -1)[:, : self._count]

    def times(self, x: Any) -> Any:
        padded = np.zeros((self._coarse.shape[1], self._fine.shape[1]), dtype=complex)
        padded.ravel()[: len(x)] = x
        return np.einsum("ij,ij->i", self._fine @ padded.T, self._coarse)


class Form:
    """Any taps, which are their own coefficients. The response is taken less its `delay`."""

    def __init__(self, numtaps: int, delay: float, odd: bool, real: bool) -> None:
        self.numtaps, self.delay, self.odd, self.real = numtaps, delay, odd, real
        self.count, self._first = numtaps, -delay

    def waves(self, f: Vector) -> Waves:
        return Waves(f, self._first, self.count)

    def part(self, values: Any) -> Any:
        return values.conj() * (-1j if self.odd else 1)

    def matrix(self, f: Vector) -> Any:
        return self.part(self.waves(f).matrix())

    def response(self, waves: Waves, x: Any) -> Any:
        return self.part(waves.times(np.conj(x)))

    def taps(self, x: Any) -> Any:
        return x

    def rounding(self, x: Any) -> float:
        """Of a response, with that of the waves."""
        return 6 * EPS * float(np.abs(x).sum())


class LinearPhase(Form):
    """Real taps that are even or odd about their middle. The response is cosines, or sines."""

    def __init__(self, numtaps: int, odd: bool) -> None:
        super().__init__(numtaps, (numtaps - 1) / 2, odd, real=True)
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
