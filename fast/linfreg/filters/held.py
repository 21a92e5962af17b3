"""Bands whose error is held to a limit, as a series of weighted designs.

Give each the weight L/limit, for a trial level L, and let E(L) be the least weighted error.

    If a design has E ≤ L, it meets the limits.
    If E(L) is proved to exceed L, no filter that meets them has less error in the other bands.

So the optimum is where E(L) = L. A bracketed secant method solves log(E/L) = 0 for log L, and each
design starts the next. In the code, `place` is log L, `miss` is log(E/L), and `blur` is the
uncertainty of that.
"""

import math
from dataclasses import replace

import numpy as np

from linfreg.continuum.curve import Found

from .ripple import RTOL, Family
from .specification import Band, Line
from .zeros import ConflictError

_ROUNDS = 40
_INNER_RTOL = RTOL / 16
_LONGEST_STEP = 8.0  # in log L
_FLATTEST = -1e-3  # slope of log(E/L)
_SUSPECT = 100.0  # times the error of the zero filter: the limits may then conflict


def weighed(bands: list[Band], level: float) -> list[Band]:
    return [b if b.limit is None else replace(b, weight=Line(level / b.limit)) for b in bands]


def with_limits(family: Family, bands: list[Band], level: float) -> tuple[Found, float]:
    """From a first guess of the level. Returns the design for `weighed` bands, and its level.

    Its error is above that level only if no design was found that meets the limits.
    """
    found, best, bound, last, is_checked = None, None, 0.0, None, False
    below, above = -math.inf, math.inf  # log L, of designs that broke the limits and that met them
    trivial = max(band.largest_gain for band in bands) * max(
        band.at((band.low + band.high) / 2)[1] for band in bands
    )
    for _ in range(_ROUNDS):
        found = family.least_ripple(weighed(bands, level), _INNER_RTOL, found)
        bound, place = max(bound, found.bound * (found.bound > level)), math.log(level)
        miss = math.log(max(found.error + found.rounding, 1e-300) / level)
        blur = _INNER_RTOL + 4 * found.rounding / level
        if found.bound > level or miss > 4 * blur:  # any nearer, and a lower L may yet be needed
            below = max(below, place)
        elif miss <= 0 and (best is None or found.error < best[0].error):
            best, above = (found, level), min(above, place)
        if best is not None and best[0]._replace(bound=bound).is_proved(RTOL):
            break
        if above - below < blur or found.error <= 16 * found.rounding < level:
            break
        if best is None and level > _SUSPECT * trivial and not is_checked:
            _require_feasible(family, bands)
            is_checked = True
        slope = -0.5 if last is None or place == last[0] else (miss - last[1]) / (place - last[0])
        # Aim just to the side of the crossing on which the proof is the weaker.
        needs_a_design = best is None or best[0].error / level - 1 > 1 - bound / level
        aim = blur * (-0.25 if needs_a_design else 1.25)
        step = np.clip((aim - miss) / max(min(slope, _FLATTEST), -1), -_LONGEST_STEP, _LONGEST_STEP)
        last, place = (place, miss), place + float(step)
        level = math.exp(
            place if below < place < above or math.isinf(above - below) else (below + above) / 2
        )
    if best is None and not is_checked:
        _require_feasible(family, bands)
    assert found is not None
    assert last is not None or best is not None
    found, level = best or (found, math.exp(last[0]))  # type: ignore[index]
    # The design and the bound each stay some roundings away from the crossing.
    return found._replace(bound=bound, rounding=4 * found.rounding), level


def _require_feasible(family: Family, bands: list[Band]) -> None:
    held = [band for band in bands if band.limit is not None]
    if (excess := family.least_ripple(weighed(held, 1.0), 1e-3).bound) > 1:
        names = " and ".join(band.name for band in held if band.name) or "the gaps"
        raise ConflictError(
            f"No filter of {family.form.numtaps} taps meets the limits on {names}: the least "
            f"ripple there is {excess:.4g} times as large. Use more taps, or raise a limit.",
            excess,
        )
