"""Row generation: solve the rows at hand, scan all rows, judge, and admit the worst.

For any set S of rows, with x_S the best x on those alone,

    level(S) = max over S of |C x_S − d|  ≤  the least error  ≤  max over all rows of |C x_S − d|.

A master gives the left side and its multipliers, and a scan the right. If the two differ, the rows
that the scan found above the level join S. With k columns, some k + 1 rows close the gap.
"""

import copy
import math
from collections.abc import Callable

import numpy as np

from linfreg.algebra import without_warnings
from linfreg.problem.polish import made_feasible
from linfreg.problem.problem import Problem
from linfreg.problem.report import Outcome
from linfreg.problem.scan import Scan, exact_if_it_can_be, rounding_shows, scanned
from linfreg.proof.dual import NO_DUAL, NO_PROOF, Proof
from linfreg.proof.status import SOLVED, Stage, judge
from linfreg.tolerances import LOOSE_ROUNDOFFS, NEAR_ROUNDING, NOISE_ROUNDOFFS
from linfreg_reference.contract.arrays import NO_INDICES
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.result import Status

from .conflicts import ConflictSearch, misses_visibly
from .master import COLD, Candidate, Master, Start

_POOR_PROOF = 0.5  # of the level: the first multipliers may then prove more
_ROUGH_LEVEL = 1e-3  # a share by which multipliers may prove more than their master's level
_LONGEST_BATCH = 10**6
_SIMILAR = 4.0  # a ratio of two errors, or of two roundoffs


def without_callback(limits: Limits) -> Limits:
    """For a run on some other problem, whose progress would mean nothing to the caller."""
    quiet = copy.copy(limits)
    quiet.callback = None
    return quiet


class Engine:
    """One run. It keeps the best feasible x that any scan has seen, and the best proof.

    After a limit has ended `run`, calling it again with wider limits goes on from there.
    `solve_alone` is how to solve the constraints with no data, to see whether they conflict.
    """

    def __init__(
        self,
        problem: Problem,
        master: Master,
        rtol: float,
        start: Start = COLD,
        solve_alone: Callable[[Problem], Outcome] | None = None,
    ) -> None:
        self.problem, self.master, self.rtol = problem, master, rtol
        self.conflicts = ConflictSearch(master.prover, solve_alone)
        self.best: Scan | None = None
        self.proof: Proof = NO_PROOF
        self._candidate = master.first(start)
        self._first_dual = self._candidate.dual
        self._dual, self._level = NO_DUAL, 0.0  # the last multipliers that have not been tried
        if self._candidate.settled:
            self._dual, self._level = self._candidate.dual, self._candidate.level
        self._row_by_row = self._has_tried_origin = False
        master.counts["exchange_steps"] += start.steps
        problem.source.passes += start.passes

    def run(self, limits: Limits) -> Outcome:
        master = self.master
        master.limits = limits
        while True:
            candidate = self._candidate
            wanted = candidate.settled or candidate.wants_scan or limits.callback is not None
            scan = self._scan(candidate) if wanted else None
            if (status := self._status(candidate, scan, limits)) is not None:
                break
            if scan is not None:
                master.resume(candidate, scan)
            batch = _LONGEST_BATCH if limits.callback is None else self.problem.width + 1
            with np.errstate(over="ignore", invalid="ignore"):  # a scan refuses an x that diverged
                self._candidate = master.advance(int(min(batch, limits.max_iter - master.steps)))
            if self._candidate.dual is not NO_DUAL:
                self._dual, self._level = self._candidate.dual, self._candidate.level
        best, proof = self.best, self.proof
        if best is not None and best.bound_needed > proof.bound:
            best, proof = None, NO_PROOF
        note = master.note if status == Status.STALLED else ""
        counts, columns = dict(master.counts), master.prover.columns
        return Outcome(status, best, proof, columns, master.steps, counts, note)

    def _status(self, candidate: Candidate, scan: Scan | None, limits: Limits) -> Status | None:
        """Gathers what `judge` needs. A proof is dear, so none is made while nothing can end."""
        stage, limit = Stage.UNDER_WAY, None
        if (conflict := self._conflict(candidate, scan)).bound:
            self.best, self.proof = None, conflict
        elif scan is not None and scan.is_exact(NOISE_ROUNDOFFS):
            self.best = scan
        else:
            limit = limits.reached(self.master.steps, self._update_proof)
            stage = self._stage(candidate, scan)
            if stage == Stage.UNDER_WAY and limit is None:
                return None
            scan = scan or self._scan(candidate)
            self._update_proof()
            if stage != Stage.UNDER_WAY:
                self._prefer_if_solved(scan, candidate, stage)
        return judge(self.best, self.proof, self.rtol, stage, limit)

    def _conflict(self, candidate: Candidate, scan: Scan | None) -> Proof:
        """None is looked for once an x has plainly met the constraints."""
        if candidate.conflict is not None or self.problem.constraints is None:
            return candidate.conflict or NO_PROOF
        if candidate.suspect is None and (scan is None or not self._could_end(candidate, scan)):
            return NO_PROOF
        if self.best is not None and not misses_visibly(self.problem, self.best.x):
            return NO_PROOF
        return self.conflicts.search(self.master.x, candidate.suspect)

    def _could_end(self, candidate: Candidate, scan: Scan) -> bool:
        if scan.is_exact():
            return True
        if not candidate.settled:
            return False
        near = scan.feasible and scan.error <= float(candidate.level) * (1 + self.rtol / 2)
        return near or self.master.exhausted or not self.master.lacks(scan.worst).size

    def _stage(self, candidate: Candidate, scan: Scan | None) -> Stage:
        if scan is None or not candidate.settled:
            return Stage.UNDER_WAY
        if self.master.exhausted:
            return Stage.EXHAUSTED
        if not self._may_end(scan, candidate.level):
            return Stage.UNDER_WAY
        near = scan.error <= float(candidate.level) * (1 + self.rtol / 2)
        return (
            Stage.CONVERGED if near or not self.master.lacks(scan.worst).size else Stage.UNDER_WAY
        )

    def _may_end(self, latest: Scan, level: float) -> bool:
        """Whether a feasible x is so near the level that a proof could close its gap."""
        reached = level * (1 + self.rtol + _ROUGH_LEVEL)
        return any(
            scan.error <= reached + NEAR_ROUNDING * self.problem.largest_roundoff(scan.x)
            for scan in (self.best, latest)
            if scan is not None and scan.feasible
        )

    def _prefer_if_solved(self, latest: Scan, candidate: Candidate, stage: Stage) -> None:
        """A lucky rounding of a heavy row can make a poorer x look better than the latest."""
        problem, best = self.problem, self.best
        if best is None or latest.x is best.x or not latest.feasible:
            return
        if judge(best, self.proof, self.rtol, stage) in SOLVED:
            return
        # A much larger x must not win by its larger roundoffs, unless nothing else is left.
        is_larger = problem.largest_roundoff(latest.x) > _SIMILAR * problem.largest_roundoff(best.x)
        is_last_chance = stage == Stage.EXHAUSTED and problem.is_weighted
        if is_larger and latest.error > _SIMILAR * best.error and not is_last_chance:
            return
        proof = self.master.prover.best_bound(latest, candidate.dual, self.proof)
        if judge(latest, proof, self.rtol, stage) in SOLVED:
            self.best, self.proof = latest, proof

    @without_warnings
    def _scan(self, candidate: Candidate) -> Scan:
        """A plain scan, unless the rounding of the largest row could hide what matters."""
        problem, master, x, level = self.problem, self.master, candidate.x, candidate.level
        if not np.isfinite(x).all():
            return Scan(x, math.inf, math.inf, False, NO_INDICES)
        scan = scanned(problem, x, level, master.groups, self._row_by_row)
        violated = scan.worst[scan.worst >= problem.n]
        is_worth_it = not scan.feasible or master.attempt > 0  # a slight miss seldom costs much
        if candidate.settled and is_worth_it and violated.size and not master.lacks(violated).size:
            # The master has met these constraints as well as it can, so it is only noise.
            x = made_feasible(problem, scan.x, master.least_norm)
            if x is not scan.x:
                scan = scanned(problem, x, level, master.groups, self._row_by_row)
        shows = not self._row_by_row and rounding_shows(problem, scan.x, scan.error, self.rtol)
        if (
            shows
            and (scan.feasible or candidate.settled)
            and (
                scan.error <= NEAR_ROUNDING * problem.largest_roundoff(scan.x)
                or not master.lacks(scan.worst).size
            )
        ):
            self._row_by_row = candidate.settled
            scan = scanned(problem, x, level, master.groups, examine=True)
        scan = exact_if_it_can_be(problem, scan, master.spanning_rows)
        if scan.feasible and scan.error < math.inf:
            known = [found for found in (self.best, scan) if found is not None]
            self.best = min(known, key=lambda found: (not found.is_exact(), found.error))
        if candidate.settled and not master.lacks(scan.worst).size:
            self._try_origin(level)
        return scan

    def _try_origin(self, level: float) -> None:
        """If the optimum is x = 0, a computed x is all rounding, and breaks G x ≤ 0 at its scale.

        So the point within the bounds that is nearest to 0 is tried too.
        """
        problem, best = self.problem, self.best
        if self._has_tried_origin or problem.constraints is None:
            return
        if best is None or best.error > level * (1 + self.rtol):
            self._has_tried_origin = True
            if not problem.constraints.violations(problem.origin)[0].any():
                scan = scanned(problem, problem.origin)
                self.best = scan if best is None or scan.error < best.error else best

    @without_warnings
    def _update_proof(self) -> tuple[float, float]:
        """Proves what it can around the best x. Returns that error and that bound."""
        problem, prover, best = self.problem, self.master.prover, self.best
        if (
            best
            and best.rounding is None
            and rounding_shows(problem, best.x, best.error, self.rtol)
        ):
            self.best = best = scanned(problem, best.x, best.error, examine=True)
        if best and best.is_exact():
            return best.error, 0.0
        self.proof, self._dual = prover.best_bound(best, self._dual, self.proof), NO_DUAL
        interior, reached = self._candidate.interior_dual, self.proof.bound * (1 + self.rtol)
        if interior and reached + LOOSE_ROUNDOFFS * self.proof.rounding < self._level:
            self.proof = prover.best_bound(best, interior(), self.proof)
        if self.proof.bound <= self._level * _POOR_PROOF and not self._candidate.settled:
            self.proof = prover.best_bound(best, self._first_dual, self.proof)
            self._first_dual = NO_DUAL
        return math.inf if best is None else best.error, self.proof.bound
