"""What the solvers ask of a function or of a filter's bands, and what they give back."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from linfreg.algebra import largest
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.result import Status, relative_gap

from .peaks import Care, Peaks, find_peaks
from .points import Points

_ROUNDINGS = 16  # of an error: what rounding may leave between it and the bound
_SAVED_RTOL = 1e-8  # the default rtol of releases that saved no status


class Found(NamedTuple):
    """A `model`, such as a vector of coefficients, with its largest error and its `rounding`.

    No model of its kind has an error below `bound` on the points of `reference`.
    """

    model: Any
    error: float
    rounding: float
    peaks: Peaks
    bound: float = 0.0
    reference: Points | None = None

    def is_proved(self, rtol: float) -> bool:
        """To within rtol and rounding."""
        return self.error - self.bound <= rtol * self.bound + _ROUNDINGS * self.rounding

    def status(self, rtol: float, is_late: bool = False) -> Status:
        if relative_gap(self.error, self.bound) <= rtol or not self.error:
            return Status.OPTIMAL
        if self.is_proved(rtol):
            return Status.PRECISION_LIMIT
        return Status.TIME_LIMIT if is_late else Status.STALLED


def status_of_a_gap(error: float, bound: float) -> Status:
    """For a result that an earlier release saved with no status."""
    return Status.OPTIMAL if relative_gap(error, bound) <= _SAVED_RTOL else Status.STALLED


class Curve(ABC):
    """The weighted error of any model, at any points. A search for peaks starts from the `grid`."""

    grid: Points

    @abstractmethod
    def errors(self, model: Any, points: Points) -> Any: ...

    @abstractmethod
    def rounding(self, model: Any, points: Points) -> Vector:
        """By how much float64 may have changed each error, or the rows behind it."""

    def peaks(self, model: Any, care: Care, reference: Points | None = None) -> Peaks:
        """The points of a `reference` tell where the peaks may crowd."""
        return self._peaks_from(self.grid, model, care)

    def _peaks_from(self, grid: Points, model: Any, care: Care) -> Peaks:
        errors, rounding = partial(self.errors, model), partial(self.rounding, model)
        return find_peaks(errors, rounding, grid, errors(grid), care)

    def admits(self, model: Any, peaks: Peaks) -> bool:
        """Whether this model may be returned."""
        return True

    def measured(
        self, model: Any, care: Care = Care.SHARP, reference: Points | None = None
    ) -> Found:
        peaks = self.peaks(model, care, reference)
        error = largest(np.abs(peaks.errors))
        return Found(model, error, largest(peaks.rounding), peaks, 0.0, reference)


class LinearCurve(Curve):
    """The error is weight·(row·model − target), with `width` coefficients in the model.

    Rows and targets may be `complex`, and the model is then `real` or not.
    """

    width: int
    is_complex, is_weighted, real = False, True, True

    @abstractmethod
    def rows(self, points: Points) -> tuple[Any, Any]:
        """The rows and the targets."""

    @abstractmethod
    def weights(self, points: Points) -> Vector: ...
