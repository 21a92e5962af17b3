"""What the dense masters share: the rows at hand, and where the last of them got to."""

from typing import NamedTuple

import numpy as np

from linfreg.algebra import largest, times, without_warnings
from linfreg.engine.master import Candidate, Master, Start
from linfreg.kernel.fallback import FREE_SLOT
from linfreg.problem.coordinates import Coordinates
from linfreg.problem.keys import absent
from linfreg.problem.problem import Problem
from linfreg.problem.scan import Scan
from linfreg.problem.validation import MANY_COLUMNS
from linfreg.proof.dual import Dual
from linfreg.proof.prover import Prover
from linfreg_reference.contract.arrays import Indices, Vector

from .working_set import WorkingSet


class Slots(NamedTuple):
    """A simplex basis by its rows' keys, so that it outlives a change of the rows."""

    keys: Indices
    signs: Vector | None  # None for that of a start, whose x tells them


class DenseRows(Master):
    """`level` is the least error on the rows at hand. `at_vertex` says that `slots` attain it."""

    def __init__(self, problem: Problem, rtol: float, start: Start) -> None:
        super().__init__(problem, rtol)
        self.work = work = WorkingSet(problem, start.rows[start.rows < problem.bounds_start])
        self.groups = work.groups
        self.prover = Prover(problem, np.sort(work.rank.columns), work.rank.scales, rtol)
        self.is_wide = len(work.rank.columns) >= MANY_COLUMNS
        self.slots: Slots | None = None
        self.at_vertex = False
        self.is_stiff = self.is_wide and work.is_stiff
        self.simplex_gains = not self.is_stiff  # until its steps have been seen to crawl
        self.level = self._pruned_at = 0.0

    @property
    def spanning_rows(self) -> Indices:
        return self.work.anchors

    def lacks(self, keys: Indices) -> Indices:
        return absent(keys, self.work.keys)

    @without_warnings  # multipliers that overflow only prove nothing
    def first(self, start: Start) -> Candidate:
        work, end = self.work, self.work.data_end
        x = work.least_squares()
        residual = (times(work.A[:end], x) - work.b[:end]) * work.w[:end]
        # Least-squares residuals are multipliers too.
        dual = Dual(work.keys[:end], residual * work.w[:end], work.anchors)
        if start.x is None:
            return Candidate(x, largest(residual), dual, wants_scan=True)
        x = start.x * np.isin(np.arange(self.problem.width), self.prover.columns)
        if len(start.rows) == work.coordinates.rank + 1:
            self.slots = Slots(start.rows, None)
        sizes = np.abs(times(work.A[:end], x) - work.b[:end]) * work.w[:end]
        level = np.sort(sizes)[-min(end, work.coordinates.rank + 1)]
        return Candidate(x, float(level), dual, wants_scan=True)

    def _admit(self, scan: Scan, keys: Indices) -> None:
        if not keys.size:
            return
        # Rows are dropped only after a rise, so that none can come and go for ever.
        has_risen = self.level > self._pruned_at + self.problem.largest_roundoff(self.x)
        if self.at_vertex and self.slots and has_risen:
            if self.work.data_end < self.problem.n:
                self.work.prune(self.x, self.slots.keys, 3 * (self.problem.width + 1))
            self._pruned_at = self.level
        if self.work.add(keys):
            self._coordinates_changed()

    def choose_coordinates(self, slack: float) -> None:
        """Anew, so that the constraints count as they do at x. See `WorkingSet.reframe`."""
        self.work.restore_anchors()
        self.work.reframe(self.x, self.level, slack)
        self.simplex_gains = True
        self._coordinates_changed()

    def _coordinates_changed(self) -> None:
        if self.slots and FREE_SLOT in self.slots.keys:  # a free slot names a coordinate
            self.slots = None

    def exact_coordinates(self) -> Coordinates:
        """Powers of two alone, which round nothing."""
        columns = self.prover.columns
        return Coordinates(self.problem.width, columns, self.work.rank.scales[columns], None)
