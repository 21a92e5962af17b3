"""The result of a solve."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from enum import StrEnum
from fractions import Fraction
from itertools import count, zip_longest
from typing import Any, NamedTuple

import numpy as np

from .arrays import NO_INDICES, NO_VALUES, Indices, Matrix, Vector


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
        LOCALLY_OPTIMAL: No small move lowers the error, but a large one may. `solve` never ends so.
    """

    OPTIMAL = "optimal"
    PRECISION_LIMIT = "precision_limit"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STOPPED = "stopped"
    STALLED = "stalled"
    INFEASIBLE = "infeasible"
    LOCALLY_OPTIMAL = "locally_optimal"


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

    Attributes:
        n_rows: The length of y.
        rows: Those on which y is not 0, in ascending order.
        multipliers: y on those rows.
        columns: The independent columns, for which the proof holds.
        anchors: Further rows which, with `rows`, pin those columns down.
        ub: With constraints, one multiplier for each. So have `eq`, `lower` and `upper`.
        reach: The bound holds for every x that differs from the fit's by at most this in each
            column. It is None in the reference's fits, and in older pickles.
        corrected: Numbers of rows, which run through C, then `A_eq`, then `A_ub`.
        corrections: Each line is added to the multipliers of those rows. `exact` does that.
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
    reach: Vector | None = None
    corrected: Indices | None = None
    corrections: Matrix | None = None

    def exact(self) -> tuple[list[Any], list[Any], list[Any]]:
        """The multipliers of C, `A_ub` and `A_eq` with their corrections, as lists of `Fraction`s.

        Each list has one entry for each row. For complex data, an entry is a pair of the real and
        the imaginary part.
        """
        eq, ub = (NO_VALUES if part is None else part for part in (self.eq, self.ub))
        n, split = self.n_rows, self.n_rows + len(eq)
        words = [(self.rows, self.multipliers), (range(n, split), eq), (count(split), ub)]
        if self.corrected is not None and self.corrections is not None:
            words += [(self.corrected, line) for line in self.corrections]
        real, imaginary = ([Fraction(0)] * (split + len(ub)) for _ in range(2))
        for rows, values in words:
            for row, value in zip(rows, np.asarray(values).tolist(), strict=False):
                real[row] += Fraction(value.real)
                if value.imag:
                    imaginary[row] += Fraction(value.imag)
        is_complex = np.iscomplexobj(self.multipliers)
        every = list(zip(real, imaginary, strict=True)) if is_complex else real
        return every[:n], every[split:], every[n:split]


def _set_state(certificate: Certificate, state: list[Any]) -> None:
    """An older pickle lacks the last fields."""
    for slot, value in zip_longest(fields(certificate), state):
        object.__setattr__(certificate, slot.name, value)


# Before Python 3.11.4, `dataclass` replaces a method of this name that the class itself defines.
Certificate.__setstate__ = _set_state  # type: ignore[attr-defined]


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
