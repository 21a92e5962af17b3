"""A designed filter."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from linfreg_reference.contract.result import Status


def _decibels(value: float) -> float:
    return 20 * float(np.log10(value)) if value > 0 else -np.inf


@dataclass(frozen=True, eq=False)
class FilterDesign:
    """`taps` with the worst weighted `error` over the bands, which no filter of this length and
    form brings below `lower_bound`. `numpy.asarray` gives the taps.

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
        """Draw the gain in dB with the bands shaded, on these Matplotlib axes or on new ones."""
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError("Plots need Matplotlib: install linfreg's plot extra.") from error
        axes = axes or pyplot.subplots(figsize=(7, 3.2), layout="constrained")[1]
        count = 2 ** max(13, (16 * len(self)).bit_length())
        f, gain = (
            np.fft.fftshift(v)
            for v in (np.fft.fftfreq(count, 1 / self.fs), np.abs(np.fft.fft(self.taps, count)))
        )
        axes.plot(f, 20 * np.log10(np.maximum(gain, 1e-20)), linewidth=1)
        for low, high, *_ in self.bands:
            axes.axvspan(low, high, color="#eeeeee", zorder=0)
        axes.set(
            xlabel="frequency",
            ylabel="gain, dB",
            xlim=(-self.fs / 2 * np.iscomplexobj(self.taps), self.fs / 2),
        )
        axes.set_ylim(bottom=max(_decibels(min(band[3] for band in self.bands)), -300) - 25)
        return axes
