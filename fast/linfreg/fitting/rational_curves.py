"""The error of a rational function from a function, or from data. A model is a `Barycentric`."""

from abc import abstractmethod

import numpy as np

from linfreg.algebra import without_warnings
from linfreg.continuum.curve import Curve, Found
from linfreg.continuum.peaks import Care, Peaks
from linfreg.continuum.points import Points
from linfreg.engine.dense import alternation
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.tolerances import EPS

from .barycentric import Barycentric, levelled
from .polynomial_fit import FEWEST_POINTS
from .rational import factor
from .target import Samples, Target

_ROUGH_POINTS = 64
_BETWEEN = np.sin(np.linspace(0, np.pi / 2, 9)) ** 2  # the grid between two points of a reference
_ROUNDOFFS = 4
_SYMMETRIC = 32 * EPS


class RationalCurve(Curve):
    """The form is fitted to `reduced` samples, in a variable t that runs over the `domain`."""

    domain: Vector
    accuracy = 0.0  # of the samples, beyond their rounding

    @abstractmethod
    def reduced(self, points: Points) -> Samples: ...

    @abstractmethod
    def points_near(self, t: Vector) -> Points: ...

    @without_warnings
    def errors(self, model: Barycentric, points: Points) -> Vector:
        samples = self.reduced(points)
        return samples.weighted(model(samples.x) - samples.y)

    @without_warnings
    def rounding(self, model: Barycentric, points: Points) -> Vector:
        samples = self.reduced(points)
        own = (_ROUNDOFFS * EPS + self.accuracy) * np.abs(samples.y)
        return samples.weighted(model.rounding(samples.x) + own)

    def measured(
        self, model: Barycentric, care: Care = Care.SHARP, reference: Points | None = None
    ) -> Found:
        """A poor form's large rounding at a few points must not excuse its error."""
        found = super().measured(model, care, reference)
        usual = np.median(found.peaks.rounding) if found.peaks.rounding.size else 0.0
        return found._replace(rounding=min(found.rounding, 2 * float(usual)))

    def admits(self, model: Barycentric, peaks: Peaks) -> bool:
        t = np.append(self.reduced(peaks.points).x, self.domain)
        return model.keeps_its_sign(t) and not model.has_a_pole(*self.domain)

    def levelled(
        self, m: int, n: int, reference: Points, _: bool
    ) -> tuple[Barycentric, Vector] | None:
        samples = self.reduced(reference)
        if (form := levelled(samples, m, n)) is None:
            return None
        return form, samples.weighted(form(samples.x) - samples.y)


class FunctionCurve(RationalCurve):
    """f over its zeros. If that is even or odd, so is its best function, which is fitted in x².

    `parity` is then 0 or 1, and only the points above 0 count.
    """

    def __init__(self, target: Target, m: int) -> None:
        self._target, self.zeros, self.accuracy = target, target.zeros.places, target.accuracy
        self.grid, self._rough = target.grid(FEWEST_POINTS), target.grid(_ROUGH_POINTS)
        self.parity: int | None = None
        self._on_grid: Samples | None = None
        self.parity = self._symmetry() if m > len(self.zeros) else None
        if self.parity is not None:
            self.grid, self._rough = self._above_0(self.grid), self._above_0(self._rough)
        self._on_grid = self.reduced(self.grid)
        self.domain = self._on_grid.x[[0, -1]]

    def _symmetry(self) -> int | None:
        ends = np.ravel(self._target.zeros.cut)
        if not np.array_equal(ends, -ends[::-1]) or sorted(-z for z in self.zeros) != [*self.zeros]:
            return None
        x = self._target.points(-self.grid.x).x
        right, left = (self.reduced(Points(side, self.grid.piece)) for side in (x, -x))

        def are_alike(a: Vector, b: Vector) -> bool:
            return np.allclose(a, b, _SYMMETRIC, 0)

        if not are_alike(*(samples.weighted(np.ones(len(x))) for samples in (right, left))):
            return None
        return next((p for p in (0, 1) if are_alike(left.y, (-1) ** p * right.y)), None)

    def _above_0(self, grid: Points) -> Points:
        """An odd function is divided by x, so it starts just above."""
        first = 1e-15 * self._target.domain[1] * (self.parity or 0)
        return self._target.points(np.append(first, grid.x[grid.x > first]))

    def reduced(self, points: Points) -> Samples:
        if points is self.grid and self._on_grid is not None:
            return self._on_grid
        samples = self._target.sample(x := points.x)
        t = x if self.parity is None else x * x
        if not self.parity and not self.zeros:
            return Samples(t, samples.y, samples.weights)
        known = factor(x, self.parity, self.zeros)
        return Samples(t, samples.y / known, samples.weighted(np.abs(known)))

    def points_near(self, t: Vector) -> Points:
        x = np.clip(t if self.parity is None else np.sqrt(t), *self.grid.x[[0, -1]])
        ends = np.array(self._target.pieces)
        piece = np.minimum(np.searchsorted(ends[:, 1], x), len(ends) - 1)
        return Points(np.clip(x, *ends[piece].T), piece)

    @without_warnings
    def peaks(self, model: Barycentric, care: Care, reference: Points | None = None) -> Peaks:
        grid = self.grid if care == Care.SHARP else self._rough
        if reference is not None:
            x = np.union1d(reference.x, grid.x[[0, -1]])
            between = x[:-1, None] + np.diff(x)[:, None] * _BETWEEN[:-1]
            grid = self._target.points(_without_twins(np.union1d(between, grid.x)))
        return self._peaks_from(grid, model, care)


def _without_twins(x: Vector) -> Vector:
    """Between two points that differ only by rounding, rounding would make a false peak."""
    is_apart = np.diff(x) > 4 * EPS * np.abs(x[1:])
    return (
        x[np.append(is_apart, True)]
        if is_apart[0]
        else np.append(x[0], x[1:][np.append(is_apart[1:], True)])
    )


class DataCurve(RationalCurve):
    """Each reading is a piece of its own."""

    def __init__(self, samples: Samples) -> None:
        order = np.lexsort((samples.y, samples.x))
        self._samples, order = samples, order[samples.weighted(np.ones(len(order)))[order] > 0]
        self._order, self.grid = order, Points(samples.x[order], np.arange(len(order)))
        self.firsts = np.flatnonzero(np.diff(self.grid.x, prepend=-np.inf))  # of each value of x
        self.domain = self.grid.x[[0, -1]] if len(order) else np.zeros(2)

    def reduced(self, points: Points) -> Samples:
        rows, given = self._order[points.piece], self._samples
        return Samples(
            points.x, given.y[rows], None if given.weights is None else given.weights[rows]
        )

    def points_near(self, t: Vector) -> Points:
        order, firsts = np.arange(len(t)), self.firsts
        places = np.maximum.accumulate(np.searchsorted(self.grid.x[firsts], t) - order)
        return self.grid.at(firsts[np.minimum(places, len(firsts) - len(t)) + order])

    def admits(self, model: Barycentric, peaks: Peaks) -> bool:
        return model.keeps_its_sign(self.grid.x) and not model.has_a_pole(*self.domain)

    def peaks(self, model: Barycentric, care: Care, reference: Points | None = None) -> Peaks:
        errors = np.nan_to_num(self.errors(model, self.grid), nan=np.inf, posinf=np.inf)
        worst = np.lexsort((-np.abs(errors), self.grid.x))[self.firsts]  # of the readings at one x
        points = self.grid.at(worst := worst[alternation.peaks(errors[worst])])
        return Peaks(points, errors[worst], self.rounding(model, points))
