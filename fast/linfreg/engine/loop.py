"""The loop: solve the rows at hand, scan all rows, judge, and admit the worst."""

import math
from dataclasses import replace

import numpy as np

from linfreg.problem.polish import made_feasible
from linfreg.problem.problem import Problem
from linfreg.problem.proof import NO_DUAL, NO_PROOF, Dual, Proof
from linfreg.problem.report import Outcome
from linfreg.problem.scan import Scan, exact_if_it_can_be, scanned
from linfreg.tolerances import (
    FEASIBLE_ROUNDOFFS,
    LOOSE_ROUNDOFFS,
    NOISE_ROUNDOFFS,
    ROW_BY_ROW,
    TIGHT_ROUNDOFFS,
)
from linfreg_reference.contract.arrays import NO_INDICES, Vector
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.result import Status, relative_gap

from .master import COLD, Candidate, Master, Start

_POOR_PROOF = 0.5  # of the level: the first multipliers may then prove more
_LONGEST_BATCH = 10**6
_SIMILAR = 4.0


class Engine:
    """One run. It keeps the best feasible x that any scan has seen, and the best proof.

    After a limit has ended `run`, calling it again with wider limits goes on from there.
    """

    def __init__(self, problem: Problem, master: Master, rtol: float, start: Start = COLD) -> None:
        self.problem, self.master, self.rtol = problem, master, rtol
        self.best: Scan | None = None
        self.proof: Proof = NO_PROOF
        self._candidate = master.first(start)
        self._first_dual, self._dual = self._candidate.dual, NO_DUAL
        self._level, self._row_by_row = 0.0, False
        self._origin = self._proved_at = np.zeros(problem.width)  # stands in until x is feasible
        if problem.constraints is not None:
            self._origin = problem.constraints.inside_bounds(self._origin)
        master.counts["exchange_steps"] += start.steps
        problem.source.passes += start.passes

    def run(self, limits: Limits) -> Outcome:
        master = self.master
        while True:
            candidate = self._candidate
            wanted = candidate.settled or candidate.doubtful or limits.callback is not None
            scan = self._scan(candidate) if wanted else None
            if (status := self._judge(candidate, scan, limits)) is not None:
                break
            if scan is not None:
                master.resume(candidate, scan)
            batch = _LONGEST_BATCH if limits.callback is None else self.problem.width + 1
            with np.errstate(over="ignore", invalid="ignore"):  # a scan refuses an x that diverged
                self._candidate = master.advance(int(min(batch, limits.max_iter - master.steps)))
            if self._candidate.dual is not NO_DUAL:
                self._dual, self._level = self._candidate.dual, self._candidate.level
        note = master.note if status == Status.STALLED else ""
        counts, columns = dict(master.counts), master.prover.columns
        return Outcome(status, self.best, self.proof, columns, master.steps, counts, note)

    def _judge(self, candidate: Candidate, scan: Scan | None, limits: Limits) -> Status | None:
        """The only place that decides a status. None means that the run goes on."""
        if candidate.conflict is not None:
            self.best, self.proof = None, candidate.conflict
            return Status.INFEASIBLE
        if scan is not None and scan.is_exact(self.problem, NOISE_ROUNDOFFS):
            self.best = scan
            return Status.OPTIMAL
        ended = limits.reached(self.master.steps, self._bounds)
        solved = False
        if scan is not None and candidate.settled:
            near = scan.error <= candidate.level * (1 + self.rtol / 2)
            solved = near or not self.master.lacks(scan.worst).size or self.master.spent
        if not solved and ended is None:
            return None

        scan = scan or self._scan(candidate)
        error, bound = self._bounds()
        if self.best is not None and self.best.is_exact(self.problem):
            return Status.OPTIMAL
        if relative_gap(error, bound) <= self.rtol:
            return Status.OPTIMAL
        last = solved and self.master.spent
        roundoffs = LOOSE_ROUNDOFFS if last else TIGHT_ROUNDOFFS
        if solved and self.best is not None:
            if self.best.is_rounding(self.proof, self.rtol, roundoffs):
                return Status.PRECISION_LIMIT
            # A lucky rounding of a heavy row can make a poorer x look the best.
            as_small = self.problem.floor(scan.x) <= _SIMILAR * self.problem.floor(self.best.x)
            if scan.x is not self.best.x and (
                as_small
                or scan.error <= _SIMILAR * error
                or (last and self.problem.weights is not None)
            ):
                found = (self._proved(scan.x, dual) for dual in (candidate.dual, self.proof.dual))
                proof = max(found, key=lambda proof: proof.bound)
                if scan.is_exact(self.problem) or scan.is_rounding(proof, self.rtol, roundoffs):
                    self.best, self.proof = scan, proof
                    return Status.OPTIMAL if scan.is_exact(self.problem) else Status.PRECISION_LIMIT
        return ended or (Status.STALLED if last else None)

    def _scan(self, candidate: Candidate) -> Scan:
        """A plain scan, unless the rounding of the largest row could hide what matters."""
        problem, master, x, level = self.problem, self.master, candidate.x, candidate.level
        if not np.isfinite(x).all():
            return Scan(x, math.inf, False, NO_INDICES)
        constraints = problem.constraints
        if candidate.settled and constraints is not None and constraints.count:
            x = constraints.inside_bounds(x)
            broken = problem.n + np.flatnonzero(constraints.broken(x) > FEASIBLE_ROUNDOFFS / 2)
            if broken.size and not master.lacks(broken).size:  # then it is only noise
                x = made_feasible(problem, constraints, x, master.least_norm, master.prover.columns)
        with np.errstate(over="ignore", invalid="ignore"):
            scan = scanned(problem, x, level, master.groups, self._row_by_row)
            floor = problem.floor(scan.x)
            shows = not self._row_by_row and floor >= ROW_BY_ROW * self.rtol * scan.error
            if shows and (scan.error <= 64 * floor or not master.lacks(scan.worst).size):
                self._row_by_row = candidate.settled
                scan = scanned(problem, x, level, master.groups, examine=True)
            scan = exact_if_it_can_be(problem, scan, master.spanning_rows)
        if scan.feasible and scan.error < math.inf:
            known = [found for found in (self.best, scan) if found is not None]
            self.best = min(known, key=lambda found: (not found.is_exact(problem), found.error))
        return scan

    def _bounds(self) -> tuple[float, float]:
        """The best error, and the best bound that can be proved at its x."""
        problem, best = self.problem, self.best
        plain = best is not None and best.rounding is None
        if best and plain and problem.floor(best.x) >= ROW_BY_ROW * self.rtol * best.error:
            self.best = best = replace(scanned(problem, best.x, best.error, examine=True), x=best.x)
        x = self._origin if best is None else best.x
        proof = self._proved(x, self._dual)
        if proof.bound <= self.proof.bound and (
            self._dual is NO_DUAL or self.proof is not NO_PROOF
        ):
            earlier = self.proof if self._proved_at is x else self._proved(x, self.proof.dual)
            proof = earlier if proof is NO_PROOF or earlier.bound > proof.bound else proof
        if proof.bound <= self._level * _POOR_PROOF and not self._candidate.settled:
            proof = max(proof, self._proved(x, self._first_dual), key=lambda found: found.bound)
            self._first_dual = NO_DUAL
        self.proof, self._proved_at, self._dual = proof, x, NO_DUAL
        error = math.inf if best is None else best.error
        return error, min(proof.bound, error)

    def _proved(self, x: Vector, dual: Dual) -> Proof:
        with np.errstate(all="ignore"):  # wild multipliers prove nothing, and need no warning
            if self.problem.sparse and dual.ids.size:
                dual = replace(dual, anchors=self.master.spanning_rows)
            return self.master.prover.bound(x, dual)
