"""The one problem type that every solver in this package works on."""

import mmap
from typing import Any

import numpy as np

from linfreg.algebra import inner, power_of_two_above
from linfreg_reference.contract.arrays import Indices, Matrix, Vector
from linfreg_reference.contract.inputs import (
    checked_weights,
    is_sparse,
    one_per_row,
    real_array,
    real_matrix,
    require_matrix_shape,
    require_representable,
)
from linfreg_reference.contract.memory import require_memory
from linfreg_reference.contract.tolerances import exact_fit_error, roundoff

from .constraints import Constraints, Given, checked_constraints
from .sources import ArraySource, Source, SparseSource

# A constraint holds if it is off by no more than this many rounding floors.
_FEASIBILITY = 256


class Problem:
    """Minimize the largest residual of a source's rows, within the constraints.

    Row numbers run through the n data rows, and on through the constraints.
    """

    def __init__(
        self, source: Source, given: Given | None = None, weights: Vector | None = None
    ) -> None:
        self.source, self.weights = source, weights
        self.n, self.width = source.shape
        self.column_sizes, self.target_size = source.survey()
        self.scales = power_of_two_above(self.column_sizes)
        self.constraints = None
        self.inequality_end = self.n
        if given is not None:
            unused = self.column_sizes == 0
            if unused.any() and not unused.all():
                self.scales[unused] = power_of_two_above(np.median(self.scales[~unused]))
            self.constraints = Constraints(given, self.scales)
            self.inequality_end += self.constraints.inequality_end
            # With d = 0, it is the constraints that say how large the terms of a residual are.
            self.target_size = self.target_size or self.constraints.forced_size(self.column_sizes)

    def rows(self, ids: Indices) -> tuple[Matrix, Vector]:
        """The rows with these ascending numbers."""
        split = int(np.searchsorted(ids, self.n))
        A, b = self.source.rows(slice(None) if split == self.n else ids[:split])
        if self.constraints is None or split == len(ids):
            return A, b
        G, h = self.constraints.rows(ids[split:] - self.n)
        return np.vstack([A, G]), np.concatenate([b, h])

    def floor(self, x: Vector) -> float:
        """How much float64 may round a residual of x."""
        return roundoff(self.width) * (inner(self.column_sizes, np.abs(x)) + self.target_size)

    def allowed_violation(self, x: Vector) -> float:
        size = inner(self.scales, np.abs(x)) + self.target_size
        return _FEASIBILITY * roundoff(self.width) * size

    def is_feasible(self, x: Vector, share: float = 1.0) -> bool:
        """Solvers pass a `share` below 1, to stay clear of the line that `verify` draws."""
        if self.constraints is None:
            return True
        return bool(self.constraints.violations(x).max() <= share * self.allowed_violation(x))

    @property
    def exact_error(self) -> float:
        return exact_fit_error(self.width, self.target_size)


def real_arrays(C: Any, d: Any) -> tuple[Any, Any]:
    """C and d as arrays of real numbers with matching shapes. Their values are not read."""
    if _is_dask(C) or _is_dask(d):
        from .dask_source import dask_arrays

        return dask_arrays(C, d)
    C = real_matrix("C", C)
    require_matrix_shape("C", C.shape)
    if not is_sparse(C) and not _is_mapped(C):
        require_memory(C.nbytes / 8, C.shape)
    return C, one_per_row("d", real_array("d", d), C.shape[0])


def checked_problem(
    C: Any,
    d: Any,
    weights: Any = None,
    bounds: Any = None,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
) -> Problem:
    """The door: every check of the caller's data happens here."""
    C, d = real_arrays(C, d)
    n, width = C.shape
    require_working_memory(n, width)
    weights = checked_weights(weights, n)
    given = checked_constraints(width, bounds, A_ub, b_ub, A_eq, b_eq)
    return problem_of(_source(C, d, weights), given, weights)


def problem_of(source: Source, given: Given | None, weights: Vector | None) -> Problem:
    problem = Problem(source, given, weights)
    require_representable(problem.column_sizes, problem.target_size)
    return problem


def _source(C: Any, d: Any, weights: Vector | None) -> Source:
    if _is_dask(C):
        from .dask_source import DaskSource

        return DaskSource(C, d, weights)
    return (SparseSource if is_sparse(C) else ArraySource)(C, d, weights)


def require_working_memory(n: int, width: int) -> None:
    """The default solver holds a few copies of its working set."""
    rows = min(n, 32 * width)
    require_memory(4.0 * rows * width + 4.0 * min(rows, width) ** 2, (n, width))


def _is_dask(value: Any) -> bool:
    return type(value).__module__.startswith("dask.array")


def _is_mapped(array: Any) -> bool:
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)
