"""The least degree or length that is accurate enough."""

import logging
import math
from collections.abc import Callable

progress = logging.getLogger("linfreg")  # long searches tell their steps here, at the level INFO

_STUCK = 3  # doublings in a row that do not lower the error


def least_that_meets(
    error_at: Callable[[int], float], goal: float, most: int, guess: int = 4
) -> int | None:
    """The least size from 0 to `most` with an error of at most `goal`. Errors must not rise."""
    fails, meets, size, stuck = (-1, math.inf), None, min(guess, most), 0
    while meets is None or meets[0] - fails[0] > 1:
        error = error_at(size)
        if error <= goal:
            meets = size, error
        else:
            stuck = stuck + 1 if error > 0.99 * fails[1] and size > 64 else 0
            if meets is None and (size >= most or stuck >= _STUCK - 1):
                return None
            fails = size, error
        if meets is None:
            size = min(2 * size + 1, most)
        elif fails[0] < 0:
            size = meets[0] - 1 if meets[0] == guess else meets[0] // 2
        else:  # errors fall about geometrically
            share = math.log(fails[1] / goal) / math.log(fails[1] / max(meets[1], 1e-300))
            size = fails[0] + math.ceil(min(max(share, 0.1), 0.9) * (meets[0] - fails[0]))
            size = min(size, meets[0] - 1)
    return meets[0]
