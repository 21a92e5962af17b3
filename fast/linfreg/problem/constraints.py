"""Linear constraints: checked as `scipy.optimize.linprog` takes them, and held as one matrix."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from linfreg.algebra import power_of_two_above, times
from linfreg_reference.contract.arrays import Indices, Mask, Matrix, Vector
from linfreg_reference.contract.inputs import (
    finite_vector,
    is_sparse,
    real_matrix,
    require_finite,
    require_matrix_shape,
)
from linfreg_reference.contract.memory import require_memory
from linfreg_reference.contract.result import Certificate

from .sources import WorstRows, column_sizes

_FAR = 1e300  # a bound beyond this never binds, and must not overflow


@dataclass(frozen=True)
class Given:
    """The caller's constraints, checked."""

    A_ub: Any
    b_ub: Vector
    lower: Vector
    upper: Vector
    A_eq: Any
    b_eq: Vector


def checked_constraints(
    columns: int, bounds: Any, A_ub: Any, b_ub: Any, A_eq: Any, b_eq: Any
) -> Given | None:
    if bounds is None and A_ub is None and b_ub is None and A_eq is None and b_eq is None:
        return None
    given = Given(
        *_checked_rows("ub", A_ub, b_ub, columns),
        *_checked_bounds(bounds, columns),
        *_checked_rows("eq", A_eq, b_eq, columns),
    )
    bounded = np.isfinite(given.lower).any() or np.isfinite(given.upper).any()
    return given if bounded or given.b_ub.size or given.b_eq.size else None


def _checked_rows(kind: str, A: Any, b: Any, columns: int) -> tuple[Any, Vector]:
    matrix_name, vector_name = f"A_{kind}", f"b_{kind}"
    if (A is None) != (b is None):
        raise ValueError(f"{matrix_name} and {vector_name} must be given together.")
    if A is not None and not (is_sparse(A) and A.shape[0] == 0):
        A = real_matrix(matrix_name, A)
    if A is None or (A.shape[:1] == (0,) and np.size(b) == 0):
        return np.empty((0, columns)), np.empty(0)
    require_matrix_shape(matrix_name, A.shape)
    if A.shape[1] != columns:
        raise ValueError(f"{matrix_name} has {A.shape[1]} columns, but C has {columns}.")
    require_finite(matrix_name, A)
    b = [b] if isinstance(b, numbers.Real) else b
    return A.astype(float, copy=False), finite_vector(vector_name, b, A.shape[0], matrix_name)


def _checked_bounds(bounds: Any, columns: int) -> tuple[Vector, Vector]:
    if bounds is None:
        bounds = (None, None)
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    pairs = np.array(bounds, dtype=object)
    if pairs.shape not in ((2,), (1, 2), (columns, 2)):
        raise ValueError(
            f"bounds must be one (lower, upper) pair, or one for each of the {columns} columns, "
            f"but its shape is {pairs.shape}."
        )
    ends = np.empty(pairs.shape)
    for position, end in np.ndenumerate(pairs):
        open_end = np.inf if position[-1] else -np.inf
        if end is None:
            end = open_end
        if not isinstance(end, numbers.Real) or np.isnan(float(end)) or end == -open_end:
            where = ", ".join(map(str, position))
            raise ValueError(f"bounds[{where}] is {end!r}. Use a number, or None for no bound.")
        ends[position] = end
    ends = np.broadcast_to(ends, (columns, 2))
    return ends[:, 0], ends[:, 1]


class Constraints:
    """Rows G x ≤ h, and from `inequality_end` on G x = h: A_ub, lower, upper, then A_eq.

    Each row is scaled by a power of two, so that its residual is in the units of the data's.
    """

    def __init__(self, given: Given, column_scales: Vector) -> None:
        self.given = given
        self._lower = np.flatnonzero(np.isfinite(given.lower))
        self._upper = np.flatnonzero(np.isfinite(given.upper))
        sparse, width = is_sparse(given.A_ub) or is_sparse(given.A_eq), len(column_scales)
        require_memory(2.0 * width**2, (width, width), "The matrix of bounds")
        identity = scipy.sparse.identity(width, format="csr") if sparse else np.eye(width)
        parts = [given.A_ub, -identity[self._lower], identity[self._upper], given.A_eq]
        ends = [given.b_ub, -given.lower[self._lower], given.upper[self._upper], given.b_eq]
        self._splits = np.cumsum([len(end) for end in ends])
        self.inequality_end, self.count = int(self._splits[2]), int(self._splits[3])

        if sparse:
            G = scipy.sparse.vstack([scipy.sparse.csr_matrix(part) for part in parts], format="csr")
            sizes = abs(G.multiply(1 / column_scales)).max(axis=1).toarray().ravel()
            self.row_scales = 1 / power_of_two_above(sizes)
            self.G = scipy.sparse.diags(self.row_scales) @ G
        else:
            require_memory(2 * self.count * len(column_scales), given.A_ub.shape, "A_ub")
            self.G = np.vstack(parts)
            self.row_scales = 1 / power_of_two_above(column_sizes((self.G / column_scales).T))
            self.G *= self.row_scales[:, None]
        with np.errstate(over="ignore"):
            self.h = np.clip(np.concatenate(ends) * self.row_scales, -_FAR, _FAR)

    def rows(self, ids: Indices) -> tuple[Matrix, Vector]:
        G = self.G[ids]
        return G.toarray() if is_sparse(G) else G, self.h[ids]

    def violations(self, x: Vector, target: bool = True) -> Vector:
        excess = self.G @ x if is_sparse(self.G) else times(self.G, x)
        if not target:
            return np.abs(excess)
        excess -= self.h
        excess[self.inequality_end :] = np.abs(excess[self.inequality_end :])
        return excess

    def scan(
        self, x: Vector, level: float, groups: int, target: bool = True
    ) -> tuple[float, Indices]:
        """The largest violation, and a spread of the rows violated by more than `level`."""
        worst = WorstRows(self.count, level, groups)
        worst.add(0, self.violations(x, target))
        return worst.error, worst.rows

    def forced_size(self, column_sizes: Vector) -> float:
        """A size that the largest |x_j| times its column's size has, for any feasible x."""
        needed, unused = self.violations(np.zeros(len(column_sizes))), column_sizes == 0
        reach = abs(self.G) @ (1 / np.where(unused, np.inf, column_sizes))
        binds = (needed > 0) & (reach > 0) & (abs(self.G) @ unused.astype(float) == 0)
        return float((needed[binds] / reach[binds]).max(initial=0.0))

    def inside_bounds(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.given.lower), self.given.upper)

    def multipliers_by_kind(self, ids: Indices, values: Vector) -> dict[str, Vector]:
        """Multipliers of the scaled rows, as those of the caller's own constraints."""
        every = np.zeros(self.count)
        every[ids] = values * self.row_scales[ids]
        ub, at_lower, at_upper, eq, _ = np.split(every, self._splits)
        lower, upper = np.zeros((2, len(self.given.lower)))
        lower[self._lower], upper[self._upper] = at_lower, at_upper
        return {"ub": ub, "lower": lower, "upper": upper, "eq": eq}

    def multipliers_of(self, certificate: Certificate) -> Vector | None:
        """The reverse of `multipliers_by_kind`; None if they belong to other constraints."""
        given, parts = self.given, []
        for values, ends in (
            (certificate.ub, given.b_ub),
            (certificate.lower, given.lower),
            (certificate.upper, given.upper),
            (certificate.eq, given.b_eq),
        ):
            values = np.zeros(len(ends)) if values is None else np.asarray(values, dtype=float)
            present: Mask = np.isfinite(ends)
            if values.shape != ends.shape or values[~present].any():
                return None
            parts.append(values[present])
        return np.concatenate(parts) / self.row_scales
