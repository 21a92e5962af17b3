"""The result of a solve."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from .arrays import NO_INDICES, Indices, Vector


class Status(StrEnum):
    """How a solve ended."""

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
    """What a callback is told."""

    iteration: int
    error: float
    lower_bound: float


@dataclass(frozen=True, eq=False, slots=True)
class Certificate:
    """The proof of a lower bound: y with Cᵀy = 0, stored as `rows` and `multipliers`.

    `columns` are the independent columns, for which the proof holds. `anchors` are further rows
    which, with `rows`, pin those columns down; they bound the effect of rounding in Cᵀy.
    With constraints, `ub`, `eq`, `lower` and `upper` hold one multiplier for each of them.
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
    """Coefficients `x`, their worst `error`, and a proof that none beats `lower_bound`."""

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
