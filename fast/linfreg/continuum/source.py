"""A linear curve as a source of rows for the engine, whose scan is the search for peaks.

A key is the number of a grid point, followed by `_SERIAL_BITS` more bits. Those are 0 for the grid
point itself, and count the further points as they are found. So keys ascend roughly as their points
do. A key that no point has been given stands for its grid point.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from linfreg.engine.master import COLD, Start
from linfreg.problem.complex_data import PairedRows, both_parts, in_pairs, real_rows
from linfreg.problem.constraints import checked_constraints
from linfreg.problem.keys import distinct
from linfreg.problem.problem import Problem
from linfreg.problem.sources import Keys, Source
from linfreg.solver import solve_checked
from linfreg_reference.contract.arrays import Indices, Matrix, Vector
from linfreg_reference.contract.memory import require_memory
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.result import Fit

from .curve import Found, LinearCurve
from .peaks import Care, Peaks
from .points import Points

_SERIAL_BITS = 28
_BLOCK = 2**18  # entries of the rows that are made at a time
# A noisy function has new peaks for every model. After so many searches, the points are final.
_MOST_SEARCHES = 60
_ENGINE_SHARE = 0.9  # of rtol. The rest is for the rounding of the rows.
_FEWEST_SAMPLED = 256
_SKELETON = 0.6  # points for each real column. Half as many complex rows would just span them.


class CurveSource(Source):
    def __init__(self, curve: LinearCurve) -> None:
        self.curve, grid = curve, curve.grid
        self.shape = len(grid.x) << _SERIAL_BITS, curve.width
        self._found = grid.at([0])  # the points by their serial numbers, of which 0 is not one
        self._cells, self._keys = np.array([-1]), dict[tuple[float, int], int]()
        self._searches = 0
        self._last: tuple[bytes, Indices, Peaks | None] = b"", self._cells, None

    @property
    def scan_length(self) -> int:
        return len(self.curve.grid.x)

    def points(self, keys: Indices) -> Points:
        cells, serials = keys >> _SERIAL_BITS, keys & (2**_SERIAL_BITS - 1)
        serials = serials * (serials < len(self._cells))
        x, piece = self.curve.grid.at(cells)
        return Points(np.where(self._cells[serials] == cells, self._found.x[serials], x), piece)

    def keys(self, points: Points) -> Indices:
        """It remembers those that are new."""
        grid = self.curve.grid
        # Complex numbers sort by their real parts, and then by their imaginary ones.
        cells = np.searchsorted(grid.piece + 1j * grid.x, points.piece + 1j * points.x, "right") - 1
        keys, new = cells << _SERIAL_BITS, list[int]()
        for i in np.flatnonzero(grid.x[cells] != points.x).tolist():
            if (name := (points.x[i], cells[i])) not in self._keys:
                self._keys[name] = keys[i] + len(self._cells) + len(new)
                new.append(i)
            keys[i] = self._keys[name]
        self._found = self._found.joined(points.at(new))
        self._cells = np.append(self._cells, cells[new])
        return distinct(keys)

    def model(self, x: Vector) -> Any:
        return x

    def stored(self, keys: Keys) -> tuple[Matrix, Vector]:
        assert not isinstance(keys, slice)
        return self.curve.rows(self.points(keys))

    def weights_of(self, keys: Keys) -> Vector | None:
        assert not isinstance(keys, slice)
        return self.curve.weights(self.points(keys)) if self.curve.is_weighted else None

    def sample(self, count: int) -> Indices:
        """The grid is spaced as the peaks will be, so two points for each column tell enough."""
        return self._evenly(min(count, max(2 * self.curve.width, _FEWEST_SAMPLED)))

    @property
    def skeleton(self) -> Indices:
        return self._evenly(int(_SKELETON * self.shape[1]) + 2)

    def _evenly(self, count: int) -> Indices:
        last = len(self.curve.grid.x) - 1
        return (
            distinct(np.linspace(0, last, min(count, last + 1)).round().astype(np.int64))
            << _SERIAL_BITS
        )

    def blocks_to_scan(self, x: Vector | None = None) -> Sequence[Indices]:
        keys = self._evenly(self.scan_length) if x is None else self._worst_keys(x)
        length = 2 * max(_BLOCK // (2 * self.curve.width), 32)  # even, to keep complex pairs whole
        return [keys[i : i + length] for i in range(0, len(keys), length)]

    def _worst_keys(self, x: Vector) -> Indices:
        """The peaks, and any earlier point that is higher, as one on a narrow spike can be."""
        if x.tobytes() != self._last[0]:
            self._searches, model = self._searches + 1, self.model(x)
            is_open = self._searches <= _MOST_SEARCHES
            peaks = self.curve.peaks(model, Care.SHARP) if is_open else None
            known = self._found.at(slice(1, None))
            known = (known if is_open else known.joined(self.curve.grid)).joined(
                self._found.at([0])
            )
            known = known.at(np.lexsort(known))
            sizes = np.abs(self.curve.errors(model, known))
            if peaks is None:
                points = known.at(np.argsort(-sizes)[: 2 * self.shape[1] + 2])
            else:
                points = peaks.points.joined(known.at(sizes > np.abs(peaks.errors).max(initial=0)))
            self._last = x.tobytes(), self.keys(points), peaks
        return self._last[1]

    def peaks(self, x: Vector) -> Peaks:
        known = self._last[2] if x.tobytes() == self._last[0] else None
        return known or self.curve.peaks(self.model(x), Care.SHARP)


class ComplexCurveSource(PairedRows, CurveSource):
    """Keys 2i and 2i + 1 are the two parts of the row that would otherwise have the key i."""

    def __init__(self, curve: LinearCurve) -> None:
        super().__init__(curve)
        self.real, self.shape = curve.real, (2 * self.shape[0], curve.width * (2 - curve.real))

    def points(self, keys: Indices) -> Points:
        return super().points(keys // 2)

    def keys(self, points: Points) -> Indices:
        return both_parts(super().keys(points))

    def model(self, x: Vector) -> Any:
        return x if self.real else x.copy().view(complex)

    def stored(self, keys: Keys) -> tuple[Matrix, Vector]:
        assert not isinstance(keys, slice)
        rows, targets = self.curve.rows(self.points(keys[::2]))
        return real_rows(rows, self.real), in_pairs(targets)

    def _evenly(self, count: int) -> Indices:
        return both_parts(super()._evenly(count))


def by_engine(
    curve: LinearCurve,
    rtol: float,
    limits: Limits,
    start: Found | None = None,
    equalities: tuple[Any, Any] = (None, None),
) -> tuple[Found, Fit, CurveSource] | None:
    """Also the engine's own fit, and the source whose keys it has. None if it has no model.

    The `equalities` are real rows, and their right sides.
    """
    source = (ComplexCurveSource if curve.is_complex else CurveSource)(curve)
    width = source.shape[1]
    require_memory(64.0 * width**2, (16 * width, width), "The basis")
    problem, begun = (
        Problem(source, checked_constraints(width, None, None, None, *equalities)),
        COLD,
    )
    if start is not None and start.reference is not None:
        begun = Start(
            start.model if curve.real else in_pairs(start.model), source.keys(start.reference)
        )
    fit = solve_checked(problem, _ENGINE_SHARE * rtol, limits, begun)
    if fit.x is None:
        return None
    model, peaks = source.model(fit.x), source.peaks(fit.x)
    reference = source.points(fit.certificate.rows).in_order()
    error = max(float(np.abs(peaks.errors).max(initial=0.0)), fit.error)
    # The theorem is about the rounded rows, and about the columns that were kept. What that
    # rounding gives a rival model is taken to be what it gives this one.
    bound = fit.lower_bound - float(curve.rounding(model, reference).max(initial=0.0))
    bound = max(bound, 0.0) * (fit.rank == width)
    return Found(model, error, float(peaks.rounding.max()), peaks, bound, reference), fit, source


def on_its_points(fit: Fit, source: CurveSource) -> tuple[Fit, Vector]:
    """A real fit with no equalities, as one of rows in a list: the grid's, and those it names."""
    proof = fit.certificate
    assert proof.corrected is not None
    named = source.points(np.concatenate([proof.rows, proof.anchors, proof.corrected]))
    x = np.union1d(source.curve.grid.x, named.x)

    def renumbered(keys: Indices, values: Any) -> tuple[Indices, Any]:
        rows, places = np.unique(np.searchsorted(x, source.points(keys).x), return_inverse=True)
        summed = np.zeros((*values.shape[:-1], len(rows)))
        np.add.at(summed.T, places, values.T)
        return rows, summed

    rows, multipliers = renumbered(proof.rows, proof.multipliers)
    corrected, corrections = renumbered(proof.corrected, proof.corrections)
    proof = replace(
        proof,
        n_rows=len(x),
        rows=rows,
        multipliers=multipliers,
        anchors=renumbered(proof.anchors, proof.anchors)[0],
        corrected=corrected,
        corrections=corrections,
    )
    return replace(fit, certificate=proof), x
