"""The one problem type that every solver in this package works on."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from linfreg.algebra import inner, power_of_two_above, times
from linfreg.proof import checker
from linfreg_reference.contract.arrays import NO_INDICES, Indices, Mask, Vector
from linfreg_reference.contract.tolerances import exact_fit_error, roundoff

from .constraints import Constraints
from .matrices import stacked
from .sources import Source


class Rows(NamedTuple):
    """Rows in the caller's units. The weight of a constraint is 1."""

    A: Any
    b: Vector
    w: Vector


class Problem:
    """Minimize the largest residual of a source's rows, within the constraints.

    The keys below `n` are the source's. Those of the equalities, the inequalities, the lower bounds
    and the upper bounds follow, in that order.
    """

    needs_rank = True  # whether dependent columns must be found, so that a bound can leave them out

    def __init__(
        self, source: Source, constraints: Constraints | None = None, sparse: bool = False
    ) -> None:
        self.source, self.constraints, self.weights = source, constraints, source.weights
        self.sparse = sparse  # whether sparse factors are tried. `run` clears it if they fail.
        self.n, self.width = source.shape
        self.is_weighted = source.weights_of(NO_INDICES) is not None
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

    def stored(self, keys: Indices) -> Rows:
        """The rows with these ascending keys, of which none is a bound."""
        split = int(np.searchsorted(keys, self.n))
        data = slice(None) if split == self.n else keys[:split]
        (A, b), w = self.source.stored(data), np.ones(len(keys))
        if self.is_weighted:
            w[:split] = self.source.weights_of(data)
        if self.constraints is None or split == len(keys):
            return Rows(A, b, w)
        others = keys[split:] - self.n
        G, h = self.constraints.G[others], self.constraints.h[others]
        return Rows(stacked([A, G]), np.concatenate([b, h]), w)

    def column_mask(self, columns: Indices) -> Mask:
        mask = np.zeros(self.width, dtype=bool)
        mask[columns] = True
        return mask

    def _largest_terms(self, x: Vector) -> float:
        """No row's w(|C||x| + |d|) is larger."""
        return inner(self.column_sizes, np.abs(x)) + self.target_size

    def largest_roundoff(self, x: Vector) -> float:
        """A roundoff that no row's exceeds. It says when rounding is too small to matter."""
        return self.roundoff * self._largest_terms(x)

    def scan_rounding(self, x: Vector) -> float:
        """The most by which a scan in plain float64 can miss the error of x."""
        # A weight magnifies what is lost to underflow.
        size = self._largest_terms(x) + self.heaviest_weight * 2.0**-1022
        return checker.rounding_bound(self.source.terms, size)

    @cached_property
    def _unweighted_survey(self) -> tuple[Vector, float]:
        return self.source.survey_by(np.sign)

    @property
    def unweighted_sizes(self) -> Vector:
        """The largest magnitude in each column, among the rows whose weights are not 0."""
        return self._unweighted_survey[0] if self.is_weighted else self.column_sizes

    @property
    def unweighted_scales(self) -> Vector:
        return power_of_two_above(self.unweighted_sizes) if self.is_weighted else self.scales

    @cached_property
    def _extreme_weights(self) -> tuple[float, float]:
        """The lightest that is above 0, and the heaviest."""
        if not self.is_weighted:
            return 1.0, 1.0
        lightest, heaviest = np.inf, 0.0
        for w in map(self.source.weights_of, self.source.blocks_to_scan()):
            assert w is not None
            lightest, heaviest = w.min(where=w > 0, initial=lightest), w.max(initial=heaviest)
        return float(lightest), float(heaviest)

    @property
    def heaviest_weight(self) -> float:
        return self._extreme_weights[1]

    @property
    def weight_ratio(self) -> float:
        return self._extreme_weights[1] / self._extreme_weights[0]

    def error_needed(self, violations: Vector, share: float) -> float:
        """The least optimum at which these violations are below this share of their rows' scale.

        A row's scale is the size of its terms, for an x as large as d, the bounds and the optimum
        call for. So a needlessly large x, whose roundoffs are large too, gains nothing here.
        """
        given, keys = self.constraints, np.flatnonzero(violations)
        if given is None or not keys.size:
            return 0.0
        G = abs(given.G[keys])
        excess = violations[keys] / share - times(G, np.abs(self.origin)) - np.abs(given.h[keys])
        per_unit = np.maximum(times(G, 1 / self.scales), np.finfo(float).tiny)
        return max(float((excess / per_unit).max()) - self.target_size, 0.0)

    @cached_property
    def exact_error(self) -> float:
        """No exact fit has a larger residual, weights aside, however large its x."""
        size = self.target_size
        if self.is_weighted:
            size = size / self.heaviest_weight if self._forced_size else self._unweighted_survey[1]
        return exact_fit_error(self.source.terms, size)
