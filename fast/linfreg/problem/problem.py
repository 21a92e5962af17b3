"""The one problem type that every solver in this package works on."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from linfreg.algebra import inner, largest, power_of_two_above, times
from linfreg.proof import checker
from linfreg_reference.contract.arrays import Indices, Mask, Vector
from linfreg_reference.contract.tolerances import exact_fit_error, roundoff

from .constraints import Constraints
from .matrices import column_sizes, scaled, stacked
from .sources import Source


class Rows(NamedTuple):
    """Rows in the caller's units. The weight of a constraint is 1."""

    A: Any
    b: Vector
    w: Vector


class Problem:
    """Minimize the largest residual of a source's rows, within the constraints.

    Row numbers run through the n data rows, the equalities, the inequalities and the bounds.
    """

    def __init__(
        self, source: Source, constraints: Constraints | None = None, sparse: bool = False
    ) -> None:
        self.source, self.constraints, self.weights = source, constraints, source.weights
        self.sparse = sparse  # whether nothing may be held densely
        self.n, self.width = source.shape
        self.column_sizes, self.target_size = source.survey()
        self.scales = power_of_two_above(self.column_sizes)
        self.roundoff = roundoff(source.terms)
        self.equality_end = self.bounds_start = self.n
        self._forced_size = 0.0
        self.origin = np.zeros(self.width)  # the point within the bounds that is nearest to 0
        if constraints is not None:
            unused = self.column_sizes == 0
            if unused.any() and not unused.all():
                self.scales[unused] = power_of_two_above(np.median(self.scales[~unused]))
            self.origin = constraints.inside_bounds(self.origin)
            self.equality_end += constraints.equalities
            self.bounds_start += constraints.count
            if not self.target_size:
                # With d = 0, it is the constraints that say how large a residual's terms are.
                self._forced_size = self.target_size = constraints.forced_size(self.column_sizes)

    def stored(self, ids: Indices) -> Rows:
        """The rows with these ascending numbers, of which none is a bound."""
        split = int(np.searchsorted(ids, self.n))
        data = slice(None) if split == self.n else ids[:split]
        (A, b), w = self.source.stored(data), np.ones(len(ids))
        if self.weights is not None:
            w[:split] = self.weights[data]
        if self.constraints is None or split == len(ids):
            return Rows(A, b, w)
        others = ids[split:] - self.n
        G, h = self.constraints.G[others], self.constraints.h[others]
        return Rows(stacked([A, G]), np.concatenate([b, h]), w)

    def column_mask(self, columns: Indices) -> Mask:
        mask = np.zeros(self.width, dtype=bool)
        mask[columns] = True
        return mask

    def largest_roundoff(self, x: Vector) -> float:
        """A roundoff that no row's exceeds. It says when rounding is too small to matter."""
        return self.roundoff * (inner(self.column_sizes, np.abs(x)) + self.target_size)

    def scan_rounding(self, x: Vector) -> float:
        """The most by which a scan in plain float64 can miss the error of x."""
        size = inner(self.column_sizes, np.abs(x)) + self.target_size
        size += self.heaviest_weight * 2.0**-1022  # a weight magnifies what is lost to underflow
        return checker.rounding_bound(self.source.terms, size)

    @cached_property
    def unweighted_scales(self) -> Vector:
        """As `scales`, with each weight above 0 taken as 1. The rank is judged in these units."""
        if self.weights is None:
            return self.scales
        blocks = self.source.stored_blocks()
        sizes = [column_sizes(scaled(A, np.sign(w))) for _, A, _, w in blocks if w is not None]
        return power_of_two_above(np.max(sizes, axis=0))

    @cached_property
    def heaviest_weight(self) -> float:
        return 1.0 if self.weights is None else float(self.weights.max())

    @cached_property
    def weight_ratio(self) -> float:
        """The heaviest weight over the lightest that is above 0."""
        w = self.weights
        return 1.0 if w is None else self.heaviest_weight / float(w[w > 0].min())

    def error_needed(self, violations: Vector, share: float) -> float:
        """The least optimum at which these violations are below this share of their rows' scale.

        A row's scale is the size of its terms, for an x as large as d, the bounds and the optimum
        call for. So a needlessly large x, whose roundoffs are large too, gains nothing here.
        """
        given, ids = self.constraints, np.flatnonzero(violations)
        if given is None or not ids.size:
            return 0.0
        G = abs(given.G[ids])
        excess = violations[ids] / share - times(G, np.abs(self.origin)) - np.abs(given.h[ids])
        per_unit = np.maximum(times(G, 1 / self.scales), np.finfo(float).tiny)
        return max(float((excess / per_unit).max()) - self.target_size, 0.0)

    @cached_property
    def exact_error(self) -> float:
        """No exact fit has a larger residual, weights aside, however large its x."""
        size = self.target_size
        if self.weights is not None and self._forced_size:
            size /= self.heaviest_weight
        elif self.weights is not None:
            blocks = self.source.stored_blocks()
            size = max(largest(b if w is None else b[w > 0]) for _, _, b, w in blocks)
        return exact_fit_error(self.source.terms, size)
