"""The master for complex data: an interior point on cones, which goes on as rows come and go.

cone_point.py has its equations. An interior point gains little from rows that are solved to the
end, so this asks for a scan each time that its gap has fallen, and starts warm from there.
"""

from collections.abc import Iterator

import numpy as np

from linfreg.problem.keys import absent
from linfreg.problem.problem import Problem
from linfreg.problem.scan import Scan
from linfreg.proof.dual import NO_DUAL
from linfreg_reference.contract.arrays import NO_INDICES, Indices, Vector

from .cone_point import ConePoint
from .dense.rows import DenseRows
from .master import Candidate, Start
from .program import Program

_FIRST_LOOK = 0.1  # a gap at which a scan finds the rows that are missing
_NEXT_LOOK = 0.05  # of the gap at the last look
_NEAR = 2.0  # gaps below the level: such rows come along with those that are violated
_KEPT = 4  # real rows for each column, when the slackest are dropped
_CARRYING = 1e-4  # of the largest multiplier
_WARM_ROUNDS = 30


class ConeMaster(DenseRows):
    def __init__(self, problem: Problem, rtol: float, start: Start) -> None:
        super().__init__(problem, rtol, start)
        self.attempts = 4
        self._dual, self._least_gap = NO_DUAL, np.inf

    def lacks(self, keys: Indices) -> Indices:
        return absent(self.problem.source.whole_rows(keys), self.work.keys)

    def first(self, start: Start) -> Candidate:
        found = super().first(start)
        return Candidate(found.x, 0.0, found.dual, wants_scan=True)

    def _admit(self, scan: Scan, keys: Indices) -> None:
        work, gap = self.work, scan.error - self.level
        if not keys.size or self.rounds >= _WARM_ROUNDS or not np.isfinite(gap):
            self._dual = NO_DUAL
        if self._dual is NO_DUAL:
            keys = np.append(keys, work.anchors)
        else:
            # Only after a gain, so that no row can come and go for ever.
            if gap < self._least_gap:
                work.prune(self.x, self._protected(), _KEPT * self.problem.width)
                self._least_gap = gap / 2
            near = self.problem.source.scan(self.x, self.level - _NEAR * gap, self.groups)[1]
            keys = np.append(keys, near)
        if (keys := self.lacks(keys)).size:
            work.add(keys)

    def _protected(self) -> Indices:
        """A curve's tightest rows crowd around a few peaks, and the others must not be lost."""
        source, sizes = self.problem.source, np.abs(self._dual.values)
        if not (skeleton := source.skeleton).size:
            return NO_INDICES
        carrying = self._dual.keys[sizes > _CARRYING * sizes.max(initial=0.0)]
        return np.append(skeleton, source.whole_rows(carrying))

    def _earlier_multipliers(self, program: Program) -> Vector | None:
        if self._dual is NO_DUAL:
            return None
        _, old, new = np.intersect1d(self._dual.keys, program.keys, True, return_indices=True)
        values = np.zeros(len(program.keys))
        values[new] = self._dual.values[old] / program.factors[new]
        return values

    def _solve(self) -> Iterator[Candidate]:
        work = self.work
        program = work.program(self.x).for_interior(NO_INDICES).with_bounds_as_rows()
        point = ConePoint(program, self._earlier_multipliers(program), self.level)
        if (used := np.flatnonzero(point.conflict)).size:
            dual = program.dual(used, point.conflict[used], NO_INDICES)
            if (proof := self.prover.conflict(self.x, dual)).bound > 0:
                yield Candidate(self.x, np.inf, conflict=proof)
        look_at = min(_FIRST_LOOK, _NEXT_LOOK * point.gap)
        look_at *= len(work.keys) < self.problem.bounds_start
        for candidate in self.interior_round(point, work.coordinates.lift, look_at, _NEXT_LOOK):
            self.level, self._dual = candidate.level * (1 - point.gap), candidate.dual
            yield candidate
