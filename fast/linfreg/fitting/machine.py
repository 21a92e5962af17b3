"""Coefficients that are machine numbers, chosen for the least error and not merely rounded.

Each is a whole number of units in its last place. Lattice reduction finds combinations of those
units that act almost independently, and a search then fixes them one by one, the coarsest first,
with a minimax fit of the rest as the bound of each branch.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from linfreg.algebra import largest
from linfreg.solver import solve_quietly
from linfreg_reference.contract.arrays import Matrix, Vector
from linfreg_reference.contract.options import Limits

from .exact import Exact
from .target import Target

_FINEST = 1e-6  # of the error: a unit that moves the polynomial by less is made coarser
_FITS = 1500  # in one search
_WORTH = 0.999  # a branch must promise less than this share of the best error
_SWAP = 0.98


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

    def fitted(free: int, rest: Vector) -> tuple[float, float]:
        """The least error with the first columns free, and the last of their coefficients."""
        nonlocal fits
        if not free:
            return largest(rest), 0.0
        fits += 1
        fit = solve_quietly(np.ascontiguousarray(B[:, :free]), rest, None, 1e-4)
        assert fit.x is not None
        return fit.error, float(fit.x[-1])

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


def machine_coefficients(
    target: Target,
    real: Exact,
    free: list[int],
    dtype: Any,
    x: Vector,
    error: float,
    limits: Limits,
) -> Exact:
    """`real` are the best real coefficients, with this `error`. It is judged at the points x."""
    if (top := max(map(abs, real))) > float(np.finfo(dtype).max) / 2:
        raise ValueError(
            f"A coefficient of about 1e{len(str(int(top))) - 1} is too large for "
            f"{dtype.__name__}. Scale f down, or shift x towards 0."
        )
    plain = [Fraction(float(dtype(float(c)))) for c in real]
    sizes = np.abs([float(real[power]) for power in free])
    for _ in range(4):
        samples = target.less(plain).sample(x)
        A = samples.weighted(x ** np.array(free)[:, None]).T
        coarsest = 2.0 ** np.floor(
            np.log2(
                _FINEST
                * max(error, 1e-9 * largest(samples.weighted(samples.y)), 1e-290)
                / np.abs(A).max(axis=0)
            )
        )
        units = np.maximum(np.spacing(sizes.astype(dtype)).astype(float), coarsest)
        start = list(plain)
        for power, unit in zip(free, map(Fraction, units), strict=True):
            start[power] = round(real[power] / unit) * unit
        samples, U = target.less(start).sample(x), _reduction(A * units)
        steps = U @ _best_whole_numbers(A * units @ U, samples.weighted(samples.y), limits)
        for power, unit, step in zip(free, units, steps, strict=True):
            start[power] += round(step) * Fraction(unit)
        if all(Fraction(float(dtype(float(c)))) == c for c in start):
            return start
        sizes = np.maximum(sizes, np.abs([float(start[power]) for power in free]))  # a larger unit
    return plain
