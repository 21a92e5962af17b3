"""What a filter is asked to do, checked, in cycles a sample."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.inputs import real_array, require_finite
from linfreg_reference.contract.options import require_choice

TYPES = ("bandpass", "differentiator", "hilbert")

_STOP_GAIN = 1e-4  # below it, remez does not divide a differentiator's weight by the frequency


@dataclass(frozen=True)
class Band:
    low: float
    high: float
    gain: Callable[[Vector], Any]
    weight: Callable[[Vector], Vector]
    name: str = ""


@dataclass(frozen=True)
class Constant:
    value: Any

    def __call__(self, f: Vector) -> Any:
        return np.full(len(f), self.value)


def _profile(value: Any, fs: float, name: str, positive: bool) -> Callable[[Vector], Any]:
    """A number, or a function of frequency in the caller's units, as a checked function."""

    def checked(values: Any) -> Any:
        values = np.asarray(values)
        sound = values.dtype.kind in ("biuf" if positive else "biufc") and np.isfinite(values).all()
        if not sound or (positive and not (values > 0).all()):
            raise ValueError(
                f"{name} must be a finite number{' above 0' * positive}, or a function that "
                "gives one."
            )
        return values + 0.0

    def at(f: Vector) -> Any:
        try:
            return np.broadcast_to(value(f * fs), f.shape)
        except (TypeError, ValueError):  # it may take one number at a time
            return [value(point) for point in (f * fs).tolist()]

    if callable(value):
        return lambda f: checked(at(f))
    return Constant(checked(value if isinstance(value, numbers.Number | np.bool_) else None))


def _one_each(name: str, values: Any, count: int) -> list[Any]:
    found = list(values) if isinstance(values, list | tuple) or np.ndim(values) else [values]
    if len(found) != count:
        raise ValueError(f"{name} has {len(found)} entries, but there are {count} bands.")
    return found


def checked_bands(bands: Any, desired: Any, weight: Any, type: str, fs: float) -> list[Band]:
    require_choice("type", type, TYPES)
    edges = real_array("bands", bands).ravel()
    require_finite("bands", edges)
    if not len(edges) or len(edges) % 2:
        raise ValueError(f"bands must have two edges for each band, but it has {len(edges)}.")
    count, found = len(edges) // 2, list[Band]()
    gains = _one_each("desired", desired, count)
    weights = _one_each("weight", [1] * count if weight is None else weight, count)
    for i, (low, high) in enumerate(edges.reshape(-1, 2).tolist()):
        name = f"band {i} ({low:g} to {high:g})"
        if high < low:
            raise ValueError(f"The edges of {name} must ascend.")
        if max(-low, high) > fs / 2 * (1 + 1e-15):
            raise ValueError(
                f"An edge of {name} is beyond the Nyquist frequency, fs/2 = {fs / 2:g}."
            )
        if found and low / fs < found[-1].high:
            raise ValueError(
                f"Bands must ascend and not overlap, but {name} starts before the end of "
                f"{found[-1].name}."
            )
        gain = _profile(gains[i], fs, f"The gain of {name}", positive=False)
        share = _profile(weights[i], fs, f"The weight of {name}", positive=True)
        band = Band(max(low / fs, -0.5), min(high / fs, 0.5), gain, share, name)
        found.append(_sloped(band) if type == "differentiator" else band)
    return found


def _sloped(band: Band) -> Band:
    """As in remez, the gain is a slope, and the error of a pass band is relative to it."""
    passes = np.real(band.gain(np.linspace(band.low, band.high, 9))).max() >= _STOP_GAIN
    weight = (lambda f: band.weight(f) / np.maximum(np.abs(f), 1e-100)) if passes else band.weight
    return Band(band.low, band.high, lambda f: f * band.gain(f), weight, band.name)


def gaps(bands: list[Band], lowest: float) -> list[tuple[float, float]]:
    ends = [lowest, *(end for band in bands for end in (band.low, band.high)), 0.5]
    return [(low, high) for low, high in zip(ends[::2], ends[1::2], strict=True) if low < high]
