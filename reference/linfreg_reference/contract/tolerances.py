"""The tolerances that give a fit's claims their meaning."""

import math

EPS = 2.0**-52

# Below this gap, running out of digits is no news to anyone.
QUIET_GAP = 1e-3

# Data and coefficients stay within 10 to this power, so that their rounding errors are in range.
LARGEST_EXPONENT = 280


def rank_tolerance(columns: int) -> float:
    """With columns scaled to a largest entry near 1, one this close to the rest is dependent.

    The distance is the root mean square over the rows. The value clears the rounding of a QR
    factorization, and no more.
    """
    return 32 * EPS * math.sqrt(columns)


def roundoff(columns: int) -> float:
    """The rounding of one residual, as a share of |C||x| + |d|."""
    return EPS * (2 + math.sqrt(columns))


def exact_fit_error(columns: int, largest_target: float) -> float:
    """A fit with no more error than this is exact."""
    return 4 * roundoff(columns) * largest_target
