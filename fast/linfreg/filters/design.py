"""`fir`: from bands to taps."""

import math
import numbers
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from linfreg.algebra import largest
from linfreg.fitting.least import least_that_meets
from linfreg_reference.contract.options import checked_count, checked_positive
from linfreg_reference.contract.result import Status, relative_gap
from linfreg_reference.contract.statuses import warn
from linfreg_reference.contract.tolerances import QUIET_GAP

from .grid import Grid
from .response import Form, LinearPhase
from .result import FilterDesign
from .ripple import RTOL, Ripple, by_engine, by_exchange
from .specification import Band, Constant, checked_bands, gaps

_LONGEST = 20_001  # taps that a search for the shortest tries
_ENGINE_COUNT = 700  # coefficients up to which the engine takes over from a failed exchange
_TINY_GAP = 1e-12
_SHORTER = 0.85
_OVERSHOOT = 2.0  # times the largest gain of a band
_HUGE_TAPS = 1e3  # times that gain
_GAIN_ROUNDS = 20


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
) -> FilterDesign:
    """The FIR filter with the least weighted ripple over the whole bands, and a proved bound.

    Args:
        numtaps, bands, desired, weight, type, fs: As in `scipy.signal.remez`. A gain or a weight
            may be a function of frequency. A band below 0 gives complex taps.
        maxiter, grid_density: Accepted for remez's sake, and not needed.
        max_error: With `numtaps` None, find the shortest filter with no more error.
        delay: In samples, in place of the (numtaps − 1)/2 of linear phase.
        max_gain: Keep the gain between the bands at or below this.
    """
    fs = 1.0 if fs is None else checked_positive("fs", fs)
    if delay is not None and not (isinstance(delay, numbers.Real) and math.isfinite(delay)):
        raise ValueError(f"delay must be a finite number of samples, not {delay!r}.")
    limit = None if max_gain is None else checked_positive("max_gain", max_gain)
    job = _Job(
        checked_bands(bands, desired, weight, type, fs), type != "bandpass", delay, limit, fs
    )
    if (numtaps is None) == (max_error is None):
        raise ValueError("Give numtaps, or None and a max_error.")
    if numtaps is not None:
        design, warnings = job.design(checked_count("numtaps", numtaps, least=1 + job.odd))
    else:
        design, warnings = job.shortest(checked_positive("max_error", max_error))
    for message in warnings:
        warn(message)
    return design


@dataclass(frozen=True)
class _Job:
    bands: list[Band]
    odd: bool
    delay: float | None
    max_gain: float | None
    fs: float

    def _form(self, numtaps: int) -> Form:
        real = self.bands[0].low >= 0
        turned = any(band.gain(np.array([band.low])).dtype.kind == "c" for band in self.bands)
        if real and self.delay is None and not turned:
            return LinearPhase(numtaps, self.odd)
        return Form(
            numtaps, (numtaps - 1) / 2 if self.delay is None else self.delay, self.odd, real
        )

    def _forced(self, form: Form) -> list[tuple[int, float, float]]:
        """Where the symmetry allows only 0 but a band wants more: its number, f and the error."""
        found = []
        for f in getattr(form, "forced_zeros", ()):
            for i, band in enumerate(self.bands):
                at = np.array([f])
                if band.low <= f <= band.high and abs(band.gain(at)[0]) > 1e-14:
                    found.append((i, f, float(abs(band.gain(at) * band.weight(at))[0])))
        return found

    def shortest(self, max_error: float) -> tuple[FilterDesign, list[str]]:
        """Two more taps never do worse, but one more may. So each parity has its own search."""
        designs: dict[int, tuple[FilterDesign, list[str]]] = {}
        lengths: list[int] = []
        for first in (1 + 2 * self.odd, 2):
            if any(error > max_error for *_, error in self._forced(self._form(first))):
                continue

            def error_at(pairs: int, first: int = first) -> float:
                designs[first + 2 * pairs] = self.design(first + 2 * pairs)
                return designs[first + 2 * pairs][0].error

            most = (min(lengths, default=_LONGEST) - first) // 2
            guess = most if lengths else 4
            if (
                most >= 0
                and (pairs := least_that_meets(error_at, max_error, most, guess)) is not None
            ):
                lengths.append(first + 2 * pairs)
        if not lengths:
            least = min((design.error for design, _ in designs.values()), default=math.inf)
            raise ValueError(
                f"No filter reaches max_error = {max_error:g}: the least error found is "
                f"{least:.3g}. "
                "Check for bands that touch, a gain that the type forces to 0, or an error "
                "near rounding."
            )
        return designs[min(lengths)]

    def design(self, numtaps: int) -> tuple[FilterDesign, list[str]]:
        form, bands, warnings = self._form(numtaps), list(self.bands), []
        forced = self._forced(form)
        for i, f, _ in forced:
            band, room = bands[i], min(2 / numtaps, (bands[i].high - bands[i].low) / 2)
            bands[i] = (
                replace(band, high=band.high - room) if f else replace(band, low=band.low + room)
            )
            warnings.append(
                f"The symmetry of {numtaps} taps of this type forces the gain to 0 at "
                f"{f * self.fs:g}, "
                f"in {band.name}. Move that edge, or change the length by one."
            )
        ripple = _least_ripple(bands, form)
        peak_gain = max(map(_largest_aim, bands))
        between = [
            Band(*ends, np.zeros_like, np.ones_like)
            for ends in gaps(self.bands, 0 if form.real else -0.5)
        ]
        overshoot = _largest_gain(form.taps(ripple.x), between)
        if self.max_gain is not None and overshoot > 0.999 * self.max_gain:
            ripple = self._bounded(bands, between, form, ripple, peak_gain)
        elif self.max_gain is None and overshoot > _OVERSHOOT * peak_gain + ripple.error > 0:
            warnings.append(
                f"Between the bands the gain rises to {overshoot:.3g}. Narrow the widest "
                "gap, or bound it with max_gain."
            )
        # Where the symmetry forces an error, no filter has less.
        unavoidable = max((error for *_, error in forced), default=0.0)
        if forced:
            peaks, errors = Grid(self.bands, form).peaks(ripple.x, zooms=1)
            ripple = ripple._replace(peaks=peaks, errors=errors)
        error = max(ripple.error, unavoidable, float(np.abs(ripple.errors).max(initial=0.0)))
        ripple = ripple._replace(error=error, bound=min(max(ripple.bound, unavoidable), error))
        status, message = _verdict(ripple, np.abs(ripple.x).sum() > _HUGE_TAPS * peak_gain)
        if status == Status.STALLED or (
            status != Status.OPTIMAL and relative_gap(error, ripple.bound) > QUIET_GAP
        ):
            warnings.append(message)
        rows = tuple(self._summary(band, ripple) for band in self.bands)
        return FilterDesign(
            form.taps(ripple.x), error, ripple.bound, status, message, rows, self.fs
        ), warnings

    def _summary(self, band: Band, ripple: Ripple) -> tuple[float, float, float, float]:
        inside = (band.low <= ripple.peaks.f) & (ripple.peaks.f <= band.high)
        sizes = np.abs(ripple.errors[inside]) / band.weight(ripple.peaks.f[inside])
        return (
            band.low * self.fs,
            band.high * self.fs,
            _largest_aim(band),
            float(sizes.max(initial=0.0)),
        )

    def _bounded(
        self, bands: list[Band], between: list[Band], form: Form, free: Ripple, peak_gain: float
    ) -> Ripple:
        """A gap is a band of gain 0, with the weight at which its error means `max_gain`.

        That weight is level/max_gain, for the level that equals the error which it leads to.
        """
        limit = self.max_gain or 0.0
        if limit <= peak_gain:
            raise ValueError(f"max_gain must be above the largest gain of a band, {peak_gain:g}.")
        level, bound, last = max(free.error, free.rounding), free.bound, None
        for _ in range(_GAIN_ROUNDS):
            weighed = [
                replace(b, weight=partial(np.full_like, fill_value=level / limit)) for b in between
            ]
            found = by_engine(
                Grid(
                    sorted(bands + weighed, key=lambda band: (band.low, band.high)),
                    form,
                    getattr(form, "forced_zeros", ()),
                )
            )
            if found.bound > level:  # then the gaps alone cannot explain it
                bound = max(bound, found.bound)
            miss = math.log(found.error / level)
            if abs(miss) <= RTOL / 4 + 4 * found.rounding / level:
                bound = max(bound, min(found.bound, level) * (1 - RTOL / 4))
                break
            slope = -1.0 if last is None else (miss - last[1]) / math.log(level / last[0])
            last, level = (level, miss), level * math.exp(-miss / min(slope, -0.02))
        return found._replace(bound=bound)


def _least_ripple(bands: list[Band], form: Form) -> Ripple:
    if not isinstance(form, LinearPhase):
        return by_engine(
            Grid(
                bands,
                form,
                [0.0]
                * (form.odd and bands[0].low == 0 and abs(bands[0].gain(np.zeros(1))[0]) == 0),
            )
        )
    grid = Grid(bands, form, form.forced_zeros)
    found = [by_exchange(grid)]
    if (first := found[0]) is not None and first.is_proved and first.rounding < first.error / 8:
        if first.error - first.bound <= max(RTOL * first.bound, _TINY_GAP):
            return first
        # Large taps cancel. Where the machine has longer floats, less of the gap is rounding.
        finer = LinearPhase(form.numtaps, form.odd, np.longdouble)
        second = by_exchange(Grid(bands, finer, form.forced_zeros), first)
        return min(first, second or first, key=lambda ripple: ripple.error - ripple.bound)
    if form.count <= _ENGINE_COUNT or found[0] is None:
        found.append(by_engine(grid))
    tries = [ripple for ripple in found if ripple is not None]
    bound, length = max(ripple.bound for ripple in tries), form.numtaps
    # Where rounding swamps the longest filter, a shorter one with zeros at its ends does better.
    while min(t.error + t.rounding for t in tries) > 1.01 * bound and length > 8:
        length -= 2 * math.ceil((1 - _SHORTER) * length / 2)
        shorter = by_exchange(Grid(bands, LinearPhase(length, form.odd), form.forced_zeros))
        if shorter is not None:
            tries.append(shorter._replace(x=np.pad(shorter.x, (0, form.count - len(shorter.x)))))
            if shorter.is_proved and shorter.rounding < shorter.error / 100:
                break
    return min(tries, key=lambda ripple: ripple.error + ripple.rounding)._replace(bound=bound)


def _largest_aim(band: Band) -> float:
    if isinstance(band.gain, Constant):
        return float(abs(band.gain.value))
    return float(np.abs(band.gain(np.linspace(band.low, band.high, 65))).max())


def _largest_gain(taps: Any, bands: list[Band]) -> float:
    """Within a thousandth."""
    count = 2 ** (32 * len(taps)).bit_length()
    real = all(band.low >= 0 for band in bands) and not np.iscomplexobj(taps)
    response = (np.fft.rfft if real else np.fft.fft)(taps, count)
    places = (np.arange(math.ceil(b.low * count), math.floor(b.high * count) + 1) for b in bands)
    return max((largest(response[inside]) for inside in places), default=0.0)


def _verdict(ripple: Ripple, huge_taps: bool) -> tuple[Status, str]:
    if relative_gap(ripple.error, ripple.bound) <= RTOL or not ripple.error:
        return Status.OPTIMAL, "The ripple is proved to be the least possible."
    found = f"The error is {ripple.error:.6g}, and no filter does better than {ripple.bound:.6g}."
    if huge_taps:
        why = (
            "The gaps are so uneven that the best taps are huge, and rounding limits them. "
            "Narrow the widest gap, or set max_gain."
        )
    elif ripple.error < 1e3 * ripple.rounding:
        why = "The least ripple is near or below float64 rounding. Fewer taps would do as well."
    elif ripple.is_proved:
        why = "What is left is float64 rounding."
    else:
        return Status.STALLED, f"{found} The design made no more progress."
    return Status.PRECISION_LIMIT, f"{found} {why}"
