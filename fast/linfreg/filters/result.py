"""A designed filter."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from linfreg_reference.contract.result import Status

from .plot import plot_filter


def _decibels(value: float) -> float:
    return 20 * float(np.log10(value)) if value > 0 else -np.inf


@dataclass(frozen=True, eq=False)
class FilterDesign:
    """`taps` with the worst weighted `error` over the bands, which no filter of this length and
    form brings below `lower_bound`. `numpy.asarray` gives the taps.

    `upper_bound` is proved to hold over the whole bands. It is None if a gain or a weight is a
    function. Bands that `ripple` holds count in none of the three.

    `bands` has each band's edges, its largest gain, and its largest error without the weight.

    `status` and `message` say what is proved, and `fs` is the sampling rate. `print` gives the
    ripples in dB.
    """

    taps: Any = field(repr=False)
    error: float
    lower_bound: float
    status: Status
    message: str
    bands: tuple[tuple[float, float, float, float], ...] = field(repr=False)
    fs: float = field(repr=False)
    upper_bound: float | None = None

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array(self.taps, dtype=dtype)

    def __len__(self) -> int:
        return len(self.taps)

    def __str__(self) -> str:
        lines = [f"{len(self)} taps, error {self.error:.6g}, {self.status}"]
        for low, high, gain, ripple in self.bands:
            size = (
                f"ripple ±{_decibels(1 + ripple / gain):.3g} dB"
                if gain
                else f"at most {_decibels(ripple):.1f} dB"
            )
            lines.append(f"  {low:g} to {high:g}: gain {gain:.4g}, {size}")
        return "\n".join([*lines, self.message])

    def plot(self, axes: Any = None) -> Any:
        """Draw the gain in dB with the bands shaded, and return those Matplotlib axes.

        Smaller panels show the pass bands in detail, and the delay unless the phase is linear. On
        `axes` of your own, they are insets.
        """
        return plot_filter(self.taps, self.bands, self.fs, axes)
