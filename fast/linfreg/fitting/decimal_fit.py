"""A linear minimax fit whose rows are `Decimal`s, in the current number of digits.

Powers of x are far too nearly dependent for float64. Gaussian elimination first gives columns that
are not, and takes all but the last digits off the right side. The engine does the rest.
"""

from decimal import getcontext
from fractions import Fraction

import numpy as np

from linfreg.solver import solve_quietly
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.result import Fit

from .decimals import Decimals, of_floats

_NOISY_DIGITS = 10  # of the current ones: what is left of a column or a sum is then rounding
_RTOL = 1e-10


def _eliminated(rows: Decimals) -> tuple[Decimals, Decimals, list[int]]:
    """rows·T and T, by partial pivoting, and the columns before the last that have a pivot."""
    (count, width), kept = rows.shape, []
    noise = [size.scaleb(_NOISY_DIGITS - getcontext().prec) for size in np.abs(rows).max(axis=0)]
    M = np.vstack([rows, of_floats(np.eye(width).ravel()).reshape(width, width)])
    for j in range(width - 1):
        i = np.abs(M[:count, j]).argmax()
        if abs(M[i, j]) > noise[j]:
            M[:, j] /= M[i, j]
            M[:, j + 1 :] -= np.outer(M[:, j], M[i, j + 1 :])
            kept.append(j)
    return M[:count], M[count:], kept


def linear_fit(rows: Decimals) -> tuple[list[Fraction], Fit] | None:
    """The z that makes max |rows·(z, 1)| least, and the engine's fit. None if the rows overflow."""
    if not np.abs(rows).sum().is_finite():
        return None
    reduced, T, kept = _eliminated(rows)
    C, d = np.ascontiguousarray(reduced[:, kept], float), -reduced[:, -1].astype(float)
    if not kept or not np.isfinite(d).all():
        return None
    fit = solve_quietly(C, d, None, _RTOL)
    return [*map(Fraction, T[:-1, kept] @ of_floats(fit.x) + T[:-1, -1])], fit


def balancing_signs(rows: Decimals) -> Vector | None:
    """The signs of a y with Σ y·rows = 0, or None if there is none.

    The engine's own multipliers balance only its float64 columns. That is not enough, since a rival
    function may be huge in those coordinates.
    """
    if not len(rows):
        return None
    sizes = np.abs(rows).max(axis=0)
    columns = (rows / np.where(sizes == 0, 1, sizes)).T
    y = _eliminated(columns)[1][:, -1]
    left, terms = np.abs(columns @ y), np.abs(columns) @ np.abs(y)
    if (left * 10 ** (getcontext().prec - 2 * _NOISY_DIGITS) > terms).any():
        return None
    return (y > 0) * 1.0 - (y < 0)
