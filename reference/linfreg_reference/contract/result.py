"""The result of a solve."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from .arrays import NO_INDICES, Indices, Vector


class Status(StrEnum):
    """How a solve ended.

    Attributes:
        OPTIMAL: The gap is proved, or the fit is exact to rounding.
        PRECISION_LIMIT: What is left of the gap is rounding.
        ITERATION_LIMIT: `max_iter` was reached. The bounds hold, as in the next three.
        TIME_LIMIT: `time_limit` was reached.
        STOPPED: The callback returned true.
        STALLED: The solver made no more progress.
        INFEASIBLE: No x meets the constraints, and the certificate proves it.
    """

    OPTIMAL = "optimal"
    PRECISION_LIMIT = "precision_limit"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STOPPED = "stopped"
    STALLED = "stalled"
    INFEASIBLE = "infeasible"


class FitWarning(UserWarning):
    """A fit is less than was asked for. Its bounds still hold."""


class Progress(NamedTuple):
    """What a callback is told: the `iteration`, the best `error` so far, and its `lower_bound`."""

    iteration: int
    error: float
    lower_bound: float


@dataclass(frozen=True, eq=False, slots=True)
class Certificate:
    """The proof of a lower bound: y with Cᵀy = 0, stored as `rows` and `multipliers`.

    `columns` are the independent columns, for which the proof holds. `anchors` are further rows
    which, with `rows`, pin those columns down; they bound the effect of rounding in Cᵀy.
    With constraints, `ub`, `eq`, `lower` and `upper` hold one multiplier for each of them.

    `n_rows` is the length of y.
    """

    n_rows: int
    rows: Indices
    multipliers: Vector
    columns: Indices
    anchors: Indices = field(default_factory=lambda: NO_INDICES)
    ub: Vector | None = None
    eq: Vector | None = None
    lower: Vector | None = None
    upper: Vector | None = None


@dataclass(frozen=True, eq=False, slots=True)
class Fit:
    """Coefficients `x`, their worst `error`, and a proof that none beats `lower_bound`.

    Attributes:
        x: None if no x that meets the constraints was found.
        error: The largest weighted |Cx − d|, on the caller's own data.
        lower_bound: No x has less error.
        certificate: The proof of that, which `verify` checks.
        rank: The number of independent columns. The others get the coefficient 0.
        iterations: The steps taken.
        method: The one that was asked for.
        status: How the run ended.
        message: The same in words, with advice.
        rtol: The gap that was asked for.
        counts: Passes over the data, kinds of step, resets and so on.
    """

    x: Vector | None
    error: float
    lower_bound: float
    certificate: Certificate = field(repr=False)
    rank: int
    iterations: int
    method: str
    status: Status
    message: str
    rtol: float = field(repr=False)
    counts: Mapping[str, int] = field(repr=False)

    @property
    def gap(self) -> float:
        """(error − lower_bound) / lower_bound, and 0 for an exact fit."""
        if self.lower_bound == 0 and self.status == Status.OPTIMAL:
            return 0.0
        return relative_gap(self.error, self.lower_bound)

    @property
    def support(self) -> Indices:
        """The rows that decide the fit, in ascending order."""
        return self.certificate.rows

    @property
    def dual(self) -> Vector:
        """The multipliers as a vector with one entry for each row."""
        y = np.zeros(self.certificate.n_rows, np.result_type(self.certificate.multipliers, float))
        y[self.certificate.rows] = self.certificate.multipliers
        return y


def relative_gap(error: float, lower_bound: float) -> float:
    return (error - lower_bound) / lower_bound if 0 < lower_bound < math.inf else math.inf
