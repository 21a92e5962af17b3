"""Intervals that span many orders of magnitude, or are infinite. Only rational functions have them.

Evenly spread points would miss all that happens near 0, or near a finite end. So points and spans
here grow geometrically from the *anchor*: the point of the interval that is nearest to 0.
"""

import math
import sys
from itertools import pairwise

import numpy as np

from linfreg_reference.contract.arrays import Vector

from .zeros import Pieces

_LONG = 1e3  # an interval that is wider than this gets geometric points
_NEAREST, _FARTHEST = -40, 100  # powers of 2 from the anchor: the search of an infinite interval
_SPAN = 8  # powers of 2
_POINTS_PER_STEP = 256  # of a grid's count, for each of its points within one power of 2


def is_long(pieces: Pieces) -> bool:
    return any(high - low > _LONG for low, high in pieces)


def searched_part(intervals: Pieces) -> Pieces:
    """The same, with an infinite end drawn in to about 1e30."""
    finite = [abs(end) for ends in intervals for end in ends if math.isfinite(end)]
    far = min(2.0**_FARTHEST * max([1.0, *finite]), sys.float_info.max / 4)
    return [(-far if a == -math.inf else a, far if b == math.inf else b) for a, b in intervals]


def proved_part(searched: Pieces, intervals: Pieces) -> Pieces:
    """`searched`, with an infinite end drawn out again to the largest float64."""
    top = sys.float_info.max
    before = [(-top, searched[0][0])] * (intervals[0][0] == -math.inf)
    after = [(searched[-1][1], top)] * (intervals[-1][1] == math.inf)
    pieces = [*before, *searched, *after]
    return spans(pieces) if before or after else pieces


def spans(pieces: Pieces) -> Pieces:
    """The pieces, cut at ±16, ±4,096 and so on, by factors of 256."""
    cuts = np.outer([-1, 1], 2.0 ** np.arange(_SPAN // 2, 1024, _SPAN)).ravel()
    found: Pieces = []
    for low, high in pieces:
        ends = [low, *np.sort(cuts[(low < cuts) & (cuts < high)]).tolist(), high]
        found += pairwise(ends)
    return found


def geometric_points(low: float, high: float, count: int) -> Vector:
    """Points on both sides of the anchor, for a grid of about this `count`."""
    anchor, step = min(max(0.0, low), high), 1 / max(count // _POINTS_PER_STEP, 1)
    distances = 2.0 ** np.arange(_NEAREST, math.log2(high - low), step)
    x = np.concatenate([[anchor], anchor - distances, anchor + distances])
    return x[(low <= x) & (x <= high)]
