"""Units for equalities that share columns of very different scales.

The interior point gives all equalities one weight, and holds them to one tolerance. In a flow whose
costs span eight orders, the nodes' balances are all in one unit, but scaled to their largest
entries they are not. Then an imbalance across dear edges hides in the rounding of the cheap ones.

So this minimizes Σ (log₂|Eᵢⱼ| + rᵢ + cⱼ)² by alternating means (Curtis and Reid, 1972), and scales
row i by 2^rᵢ. The cⱼ take up the units of the columns.
"""

from typing import Any

import numpy as np

from linfreg_reference.contract.arrays import Vector

_EVEN = 10.0  # bits between the entries of a row, up to which its largest serves as its unit
_WIDEST = 30.0  # bits. An entry that is smaller still may be only rounding.
_SWEEPS = 30


def common_units(E: Any) -> Vector:
    """A power of two, 1 or more, for each of these rows, whose largest entries are near 1."""
    if not E.nnz or np.abs(E.data).min() > 2.0**-_EVEN:
        return np.ones(E.shape[0])
    counted = E.with_values((np.abs(E.data) > 2.0**-_WIDEST).astype(float))
    logs = E.with_values(np.log2(np.maximum(np.abs(E.data), 2.0**-_WIDEST)) * counted.data)
    by_column, ones, r = counted.T, np.ones(E.shape[1]), np.zeros(E.shape[0])
    row_counts, row_sums = np.maximum(counted @ ones, 1), logs @ ones
    every_row = np.ones(E.shape[0])
    column_counts, column_sums = np.maximum(by_column @ every_row, 1), logs.T @ every_row
    for _ in range(_SWEEPS):
        c = -(column_sums + by_column @ r) / column_counts
        r = -(row_sums + counted @ c) / row_counts
    return np.exp2(np.minimum(np.rint(r - r.min()), _WIDEST))
