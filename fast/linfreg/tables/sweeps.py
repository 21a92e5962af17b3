"""A sweep makes piece after piece, from the left, as long as a *level* of error allows.

A longer piece never has less error. So no table within that level has fewer pieces.
"""

import math

import numpy as np

from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.options import Limits

from .pieces import PieceFitter
from .readings import DataReadings

_STEP = 0.005  # between the logarithms of three widths that are tried at once
_THREE = np.exp(_STEP * np.arange(-1, 2))
_TRIES = 200


class Sweeps:
    """A piece of a function is long enough once its error is within `rtol` of the level."""

    def __init__(self, pieces: PieceFitter, rtol: float, limits: Limits) -> None:
        self._pieces, self._readings, self._rtol, self._limits = (
            pieces,
            pieces.readings,
            rtol,
            limits,
        )
        self._is_data = isinstance(self._readings, DataReadings)

    def at(self, level: float, count: int, guide: Vector) -> Vector:
        """The breaks of up to `count` pieces, of which the last takes all that is left.

        The `guide` are breaks whose widths are about right.
        """
        breaks, widths, scale = [self._readings.low], np.diff(guide), 1.0
        while len(breaks) < count and not self._limits.used_up(0):
            low, usual = breaks[-1], float(np.interp(breaks[-1], guide[:-1], widths))
            end, width = self._by_three(low, level, usual * scale)
            if end is None and (end := self._by_bracket(low, level, low + width)) is None:
                break
            breaks.append(end)
            scale = (end - low) / (usual or 1.0)
        return np.array([*breaks, self._readings.high])

    def _by_three(self, low: float, level: float, width: float) -> tuple[float | None, float]:
        """The end, if the error follows a power of the width, or None; and a better width."""
        for _ in range(0 if self._is_data else 3):
            if not low < low + width / 100 or low + width * _THREE[-1] >= self._readings.high:
                break
            errors = self._pieces.errors(np.full(3, low), low + width * _THREE).tolist()
            if not min(errors) > 0:
                break
            short, middle, long = (math.log(error / level) for error in errors)
            slope, bend = (long - short) / 2, abs(short - 2 * middle + long)
            if slope < _STEP / 10:
                break
            steps = -middle / slope
            width *= math.exp(min(max(_STEP * steps, -1.0), 1.0))
            if (
                abs(steps) < 2
                and bend * max(steps**2, 1) < self._rtol
                and low + width < self._readings.high
            ):
                return low + width, width
        return None, width

    def _by_bracket(self, low: float, level: float, guess: float) -> float | None:
        """The end, or None if the piece can reach the end of the interval."""
        readings, beyond = self._readings, math.nextafter(self._readings.high, math.inf)
        meets, fails = (low, 0.0), (math.inf, math.inf)  # each an end, and its error
        for tries in range(_TRIES):
            end = readings.break_between(meets[0], min(fails[0], beyond), guess)
            if fails[0] == math.inf and (end is None or guess >= readings.high):
                end = beyond
            if end is None:
                break
            last = np.array([math.nextafter(end, -math.inf)])
            if (error := float(self._pieces.errors(np.array([low]), last)[0])) > level:
                fails = end, error
            elif end == beyond:
                return None
            else:
                meets = end, error
                if error >= level * (1 - self._rtol) and not self._is_data:
                    break
            widths = (meets[0] - low, meets[1]), (fails[0] - low, fails[1])
            guess = low + self._next_width(*widths, level * (1 - self._rtol / 2), tries)
        # Repeated readings at one x may exceed the level by themselves.
        end = meets[0] if meets[0] > low else readings.break_between(low, beyond, low)
        return end if self._is_data or end != readings.high else None

    def _next_width(
        self, meets: tuple[float, float], fails: tuple[float, float], aim: float, tries: int
    ) -> float:
        """From a width and error that meet the level, and a pair that fails it, by a power law.

        Until it has both, each try reaches twice as far, in case the error is flat.
        """
        (short, small), (long, large) = meets, fails
        power = 2.0 ** min(tries, 40) / self._pieces.coefficient_count
        if long == math.inf:
            return short * math.exp(min(power * math.log(aim / max(small, 1e-9 * aim)), 2.0))
        if not short:
            return long * math.exp(max(power * math.log(aim / large), -7.0))
        if not small or (tries > 3 and tries % 2):
            return (short + long) / 2
        return short * (long / short) ** (math.log(aim / small) / math.log(large / small))
