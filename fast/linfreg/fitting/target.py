"""The function to approximate: its values, checked, and its zeros at the ends of the interval."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from linfreg_reference.contract.arrays import Vector

from .minimax_polynomial import Samples

_PROBE = 2.0**-10  # of the interval: how far inside an end f is compared with its value there
_VANISHES = 1e-9
_ZERO_MARGIN = 2.0**-24  # of the interval; no point is nearer to a zero


class Target:
    """With `relative`, errors are divided by |f|, and `usable` stops just short of its zeros."""

    def __init__(
        self, f: Callable[[Any], Any], interval: tuple[float, float], relative: bool
    ) -> None:
        self._f, self._relative = f, relative
        self.zeros: tuple[float, ...] = ()
        low, high = interval
        self.usable = (low + self._margin(low, high - low), high + self._margin(high, low - high))

    def _margin(self, end: float, inwards: float) -> float:
        if not self._relative:
            return 0.0
        at_end, near, further = np.abs(self._values(end + inwards * _PROBE * np.arange(3)))
        if not (at_end <= _VANISHES * near and 0 < near < further):
            return 0.0
        order = max(math.ceil(math.log2(further / near) - 0.1), 1)
        self.zeros += (end,) * order
        # Go nearer for as long as f/(x − end)^order settles down. Beyond that, f is rounding.
        steps = inwards * _ZERO_MARGIN ** (1 / order) / 2.0 ** np.arange(20)
        steps = steps[(np.abs(steps) >= _ZERO_MARGIN * abs(inwards)) & (end + steps != end)]
        if not steps.size:
            return float(np.nextafter(end, end + inwards) - end)
        ratios = self._values(end + steps) / ((end + steps - end) / inwards) ** order
        moves = np.abs(np.diff(ratios))
        settles = (moves[1:] <= 0.75 * moves[:-1] + 1e-15 * abs(ratios[0])) & (ratios[2:] != 0)
        return float(steps[int(np.cumprod(settles).sum())])

    def _values(self, x: Vector) -> Vector:
        with np.errstate(all="ignore"):
            try:
                y = np.asarray(self._f(x.copy()))
            except (TypeError, ValueError):  # f may take one number at a time
                y = np.empty(0)
            if y.shape != x.shape:
                y = np.array([self._f(point) for point in x.tolist()])
        if y.shape != x.shape or y.dtype.kind not in "biuf":
            raise ValueError("f must return one real number for each x.")
        for first in np.flatnonzero(~np.isfinite(y))[:1]:
            raise ValueError(f"f({float(x[first])!r}) is {y[first]}. It must be finite.")
        return y.astype(float)

    def sample(self, x: Vector) -> Samples:
        y = self._values(x)
        if not self._relative:
            return Samples(x, y, None)
        for first in np.flatnonzero((np.abs(y) < 1e-300) | (np.sign(y) != np.sign(y[0])))[:1]:
            raise ValueError(
                f"f has a zero near x = {x[first]:.6g}, where relative error has no meaning. "
                "Split the interval there: a zero at an end is fine."
            )
        return Samples(x, y, 1 / np.abs(y))
