"""`fir`: from bands to taps."""

import numbers
from typing import Any

import numpy as np

from linfreg_reference.contract.options import checked_count, checked_positive
from linfreg_reference.contract.statuses import warn

from .job import Job
from .result import FilterDesign
from .specification import checked_bands, checked_nulls
from .zeros import Zeros


def fir(
    numtaps: int | None,
    bands: Any,
    desired: Any,
    weight: Any = None,
    type: str = "bandpass",
    fs: float | None = None,
    *,
    maxiter: Any = None,
    grid_density: Any = None,
    max_error: float | None = None,
    delay: float | None = None,
    max_gain: float | None = None,
    ripple: Any = None,
    nulls: Any = None,
    nyquist: int | None = None,
) -> FilterDesign:
    """The FIR filter with the least weighted ripple over the whole bands, and proved bounds.

    Args:
        numtaps, bands, desired, weight, type, fs: As in `scipy.signal.remez`. A gain or a weight
            may be a pair, for a straight line across its band, or a function of frequency. A band
            below 0 gives complex taps.
        maxiter, grid_density: Accepted for remez's sake, and not needed.
        max_error: With `numtaps` None, find the shortest filter with no more error.
        delay: In samples, in place of the (numtaps − 1)/2 of linear phase.
        max_gain: Keep the gain between the bands at or below this.
        ripple: For each band, a limit on its error, or None to make that least.
        nulls: Frequencies at which the gain must be 0.
        nyquist: M, for an Mth-band filter: every Mth tap from the middle one is exactly 0, and
            that one is the largest gain over M.

    Raises:
        ValueError: If no filter meets `ripple`, `nulls` and `nyquist`.
    """
    fs = 1.0 if fs is None else checked_positive("fs", fs)
    if delay is not None and not (isinstance(delay, numbers.Real) and abs(float(delay)) <= 1e9):
        raise ValueError(f"delay must be a finite number of samples, up to 1e9, not {delay!r}.")
    limit = None if max_gain is None else checked_positive("max_gain", max_gain)
    checked = checked_bands(bands, desired, weight, type, fs, ripple)
    zeros = Zeros(checked_nulls(nulls, checked, fs))
    if nyquist is not None:
        if type != "bandpass":
            raise ValueError(f'nyquist is for type="bandpass", since a {type} has no middle tap.')
        M, top = (
            checked_count("nyquist", nyquist, least=2),
            max(checked, key=lambda band: band.largest_gain),
        )
        if (gain := top.at((top.low + top.high) / 2)[0]).imag:
            raise ValueError(f"nyquist needs real gains, and that of {top.name} is complex.")
        sign = np.sign(gain.real) or 1.0
        zeros = Zeros(zeros.nulls, M, float(sign) * top.largest_gain / M)
        zeros.require_room(checked, fs)
    job = Job(checked, type != "bandpass", delay, limit, fs, zeros)
    if (numtaps is None) == (max_error is None):
        raise ValueError("Give numtaps, or None and a max_error.")
    if numtaps is not None:
        design, warnings = job.design(checked_count("numtaps", numtaps, least=1 + job.odd))
    else:
        design, warnings = job.shortest(checked_positive("max_error", max_error))
    for message in warnings:
        warn(message)
    return design
