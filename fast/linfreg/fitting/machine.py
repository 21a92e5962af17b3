"""Coefficients that are machine numbers, chosen for the least error and not merely rounded.

Each is a whole number of units in its last place. Lattice reduction finds combinations of those
units that act almost independently, and a search then fixes them one by one, the coarsest first,
with a minimax fit of the rest as the bound of each branch.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from linfreg.algebra import largest
from linfreg.emitting.writer import in_type
from linfreg.solver import solve_unproved
from linfreg_reference.contract.arrays import Matrix, Vector
from linfreg_reference.contract.options import Limits

from .exact import Exact
from .least import progress

_FINEST = 1e-6  # of the error: a unit that moves the polynomial by less is made coarser
_FITS, _FITS_PER_REPORT = 1500, 100  # in one search
_WORTH = 0.999  # a branch must promise less than this share of the best error
_SWAP = 0.98
# A coefficient near 0 may outgrow its unit, and is then searched again: six times at degree 30.
_SEARCHES = 16


def _reduction(B: Matrix) -> Matrix:
    """Whole numbers U, by Lenstra, Lenstra and Lovász, so that BU has short, square columns."""
    R, U, k = np.asarray(np.linalg.qr(B, mode="r")), np.eye(B.shape[1]), 1
    for _ in range(200 * len(U) ** 2):
        if k >= len(U):
            break
        for j in reversed(range(k)):
            if R[j, j] and (multiple := round(R[j, k] / R[j, j])):
                R[:, k] -= multiple * R[:, j]
                U[:, k] -= multiple * U[:, j]
        if _SWAP * R[k - 1, k - 1] ** 2 <= R[k - 1, k] ** 2 + R[k, k] ** 2:
            k += 1
            continue
        R[:, [k - 1, k]], U[:, [k - 1, k]] = R[:, [k, k - 1]], U[:, [k, k - 1]]
        a, b = R[k - 1 : k + 1, k - 1] / math.hypot(*R[k - 1 : k + 1, k - 1])
        R[k - 1 : k + 1] = np.array([[a, b], [-b, a]]) @ R[k - 1 : k + 1]
        k = max(k - 1, 1)
    return U


def _best_whole_numbers(B: Matrix, d: Vector, limits: Limits) -> Vector:
    best, least, fits = np.zeros(B.shape[1]), largest(d), 0
    # Q's first columns span those of B, and are well enough conditioned for the compiled loop.
    Q, R = np.linalg.qr(B)

    def fitted(free: int, rest: Vector) -> tuple[float, float]:
        """The least error with the first columns free, and the last of their coefficients."""
        nonlocal fits
        if not free:
            return largest(rest), 0.0
        if (fits := fits + 1) % _FITS_PER_REPORT == 0:
            progress.info("machine coefficients: %d branches, error %.6g", fits, least)
        x = solve_unproved(C := np.ascontiguousarray(Q[:, :free]), rest, 1e-4)
        return largest(C @ x - rest), float(x[-1] / (R[free - 1, free - 1] or np.inf))

    def search(chosen: list[int], rest: Vector, centre: float) -> None:
        nonlocal best, least
        free, below = B.shape[1] - len(chosen) - 1, math.floor(centre)
        ahead = [
            (fitted(free, rest - n * B[:, free]), n, side)
            for n, side in ((below, -1), (below + 1, 1))
        ]
        while min(ahead)[0][0] < _WORTH * least and fits < _FITS and not limits.used_up(0):
            ahead.sort()
            (error, next_centre), n, side = ahead[0]
            if not free:
                best, least = np.array([n, *chosen], dtype=float), error
                return
            search([n, *chosen], rest - n * B[:, free], next_centre)
            ahead[0] = fitted(free, rest - (n + side) * B[:, free]), n + side, side

    search([], d, fitted(B.shape[1], d)[1])
    return best


def nearest(values: Exact, types: Sequence[Any]) -> Exact:
    return [Fraction(float(in_type(c, kind))) for c, kind in zip(values, types, strict=True)]


def machine_coefficients(
    real: Exact,
    types: Sequence[Any],
    columns: Matrix,
    shortfall: Callable[[Exact], Vector],
    error: float,
    limits: Limits,
) -> Exact:
    """Numbers of these `types`, near the best `real` coefficients, whose error is `error`.

    At some points, `shortfall` gives the weighted f − fit for any coefficients, and each of the
    `columns` is what one coefficient adds to the weighted fit.
    """
    plain = nearest(real, types)
    plain_error = largest(shortfall(plain))
    if not (plain_error and columns.any(axis=0).all()):  # as for the zero function
        return plain
    visible = _FINEST * max(error, 1e-9 * plain_error, 1e-290)
    coarsest = 2.0 ** np.floor(np.log2(visible / np.abs(columns).max(axis=0)))
    sizes = np.abs([float(c) for c in real])
    rounded = [plain]
    for _ in range(_SEARCHES):
        spacings = [
            np.spacing(in_type(size, kind)) for size, kind in zip(sizes, types, strict=True)
        ]
        units = np.maximum(np.array(spacings, dtype=float), coarsest)
        start = [round(c / unit) * unit for c, unit in zip(real, map(Fraction, units), strict=True)]
        U = _reduction(columns * units)
        steps = U @ _best_whole_numbers(columns * units @ U, shortfall(start), limits)
        found = [c + round(n) * Fraction(u) for c, n, u in zip(start, steps, units, strict=True)]
        rounded.append(nearest(found, types))
        if rounded[-1] == found:
            return found
        sizes = np.maximum(sizes, np.abs([float(c) for c in found]))  # it needs a larger unit
    return min(rounded, key=lambda coefficients: largest(shortfall(coefficients)))
