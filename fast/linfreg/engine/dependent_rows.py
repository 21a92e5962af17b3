"""Constraints that are combinations of others: among a few rows, or the nodes of a flow.

Such a row is Σ cᵢ Gᵢ, and its right side exceeds Σ cᵢ hᵢ by some `slack`. If the signs allow it, a
negative slack is a conflict. A row that follows from equalities alone is *implied*: it leaves no
interior, along which an interior point's multipliers would grow without end.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from linfreg.algebra import inner, largest, power_of_two_above
from linfreg.problem.constraints import Constraints
from linfreg.problem.matrices import column_sizes, dense, row_sizes, scaled
from linfreg_reference.contract.arrays import NO_INDICES, Indices, Vector
from linfreg_reference.contract.tolerances import EPS

from .sparse.rank import graph_parts

_MOST_ROWS, _MOST_ENTRIES = 32, 2**18
# A row depends on the earlier ones if they leave this share of its norm. A slack below this is 0.
_DEPENDENT = 64 * EPS
_NOISE = 1e-12  # a coefficient of a combination is 0 if it is below this share of the largest


class Dependence(NamedTuple):
    """Multipliers y on the constraints with Gᵀy = 0, of which that of `row` is above 0."""

    row: int
    y: Vector
    slack: float  # hᵀy, as a share of its terms


def dependences(given: Constraints) -> Iterator[Dependence]:
    count, width = given.G.shape
    if not 1 < count <= min(_MOST_ROWS, width // 4, _MOST_ENTRIES // width):
        return
    G = dense(given.G)
    units = power_of_two_above(row_sizes(G))
    G = scaled(G, 1 / units)
    G = scaled(G, None, 1 / power_of_two_above(column_sizes(G)))
    # Gram–Schmidt, twice. Each line of `basis` is that line of `mixes` times G.
    basis, mixes = np.zeros_like(G), np.eye(count)
    for i, left in enumerate(G):
        for _ in range(2):
            shares = basis[:i] @ left
            left, mixes[i] = left - shares @ basis[:i], mixes[i] - shares @ mixes[:i]
        if (norm := np.linalg.norm(left)) > _DEPENDENT * np.linalg.norm(G[i]):
            basis[i], mixes[i] = left / norm, mixes[i] / norm
        else:
            y = mixes[i] * (np.abs(mixes[i]) > _NOISE * largest(mixes[i])) / units
            yield Dependence(i, y, inner(y, given.h) / (inner(np.abs(y), np.abs(given.h)) or 1.0))


def conflicting(given: Constraints, margin: float) -> Vector | None:
    """Multipliers whose slack is below −`margin`."""
    for _, y, slack in dependences(given):
        y = y * -np.sign(slack)
        if abs(slack) > margin and (y[given.equalities :] >= 0).all():
            return y
    return None


def implied_rows(given: Constraints) -> Indices:
    if not given.equalities:
        return NO_INDICES
    if (found := _implied_nodes(given)) is not None:
        return found
    rows = [
        row
        for row, y, slack in dependences(given)
        if abs(slack) <= _DEPENDENT and not y[given.equalities : row].any()
    ]
    return np.array(rows, np.int64)


def _implied_nodes(given: Constraints) -> Indices | None:
    """If the equalities conserve a flow: one node of each component whose demands add up to 0."""
    E, demands = given.G[: given.equalities], given.h[: given.equalities]
    if isinstance(E, np.ndarray) or E.nnz != 2 * E.shape[1]:
        return None
    if (parts := graph_parts(E.transposed())) is None:
        return None
    is_even = np.abs(np.bincount(parts, demands)) <= EPS * np.bincount(parts, np.abs(demands))
    # The node that is left out inherits the rounding of all others, so it is the busiest.
    order = np.argsort(-np.abs(demands), kind="stable")
    return np.sort(order[np.unique(parts[order], return_index=True)[1]][is_even])
