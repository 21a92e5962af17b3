"""What the loop asks of a master, and the interior-point round that all masters share."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from linfreg.problem.polish import least_norm, stepped
from linfreg.problem.problem import Problem
from linfreg.problem.scan import Scan
from linfreg.proof.dual import NO_DUAL, Dual, Proof
from linfreg.proof.prover import Prover
from linfreg.tolerances import INTERIOR_SHARE
from linfreg_reference.contract.arrays import NO_INDICES, Indices, Vector
from linfreg_reference.contract.options import Limits

from .program import Program

_INTERIOR_STEPS = 200
_PATIENCE = 8  # interior-point steps that fail to halve the gap or the infeasibility
_MOST_ROUNDS = 200
_LAST_LOOK = 1e-4  # a gap below which only the last scan is likely to find a missing row
_UNLIMITED = Limits()


@dataclass(frozen=True)
class Candidate:
    """An x, its multipliers, and the `level` above which a scan counts a row as violated.

    It is `settled` if the rows at hand are solved, and the level is then the least error on them.
    Otherwise the master only pauses. A `conflict` is a proof that the constraints cannot be met.

    An `interior_dual` gives the multipliers before those of the slack rows were taken out. They
    keep each bound's multiplier above 0, so they can prove what ill conditioning denies `dual`.
    """

    x: Vector
    level: float
    dual: Dual = NO_DUAL
    settled: bool = False
    wants_scan: bool = False
    conflict: Proof | None = None
    interior_dual: Callable[[], Dual] | None = None


class Start(NamedTuple):
    """Where an earlier run got to: its x, the rows that decided it, and its counts."""

    x: Vector | None
    rows: Indices
    steps: int = 0
    passes: int = 0
    resumed: bool = False  # whether it is this very run, begun by the compiled loop


COLD = Start(None, NO_INDICES)


class Point(Protocol):
    """An interior point: of linear constraints, or of cones."""

    program: Program
    unit: float

    @property
    def z(self) -> Vector: ...
    @property
    def level(self) -> float: ...
    @property
    def gap(self) -> float: ...
    @property
    def infeasibility(self) -> float: ...
    @property
    def diverges(self) -> bool: ...
    def has_converged(self, rtol: float) -> bool: ...
    def multipliers(self) -> Vector: ...
    def deciding_multipliers(self) -> Vector: ...
    def step(self) -> bool: ...


class Master(ABC):
    """Solves the rows at hand, a little at a time, in rounds that each refine the last.

    A round that adds no row is followed by a more careful one, until the master is `exhausted`.
    """

    attempts: int  # how many kinds of round it has
    groups: int  # of rows, from each of which a scan should send the worst
    prover: Prover
    note = ""  # for the message of a run that stalls

    def __init__(self, problem: Problem, rtol: float) -> None:
        self.problem, self.rtol = problem, rtol
        self.counts = Counter({"interior_point_steps": 0, "exchange_steps": 0})
        self.attempt, self.rounds = 0, 0
        self.allowance = 0  # the most steps before the next pause
        self.limits = _UNLIMITED  # of the run. The interior point pauses when they ask for it.
        self.conflict_alone: Callable[[], Proof] | None = None  # a dearer search, made at most once
        self.x = np.zeros(problem.width)
        self._round: Iterator[Candidate] = iter(())

    @property
    def steps(self) -> int:
        return self.counts["interior_point_steps"] + self.counts["exchange_steps"]

    @property
    def exhausted(self) -> bool:
        return self.attempt >= self.attempts - 1 or self.rounds >= _MOST_ROUNDS

    @property
    @abstractmethod
    def spanning_rows(self) -> Indices:
        """Data rows that have the rank of all."""

    @property
    def anchors(self) -> Indices:
        """Data rows that can take the correction of its multipliers."""
        return self.spanning_rows

    @abstractmethod
    def first(self, start: Start) -> Candidate:
        """A start that costs no step, with multipliers for a run that ends at once."""

    @abstractmethod
    def lacks(self, keys: Indices) -> Indices:
        """Those of these rows that are not at hand."""

    @abstractmethod
    def _admit(self, scan: Scan, keys: Indices) -> None: ...

    @abstractmethod
    def _solve(self) -> Iterator[Candidate]:
        """One round from `x`. The last candidate is settled."""

    def least_norm(self, B: Any, miss: Vector) -> Vector:
        """The shortest v that best meets B v = miss, for rows of the kind that it holds."""
        return least_norm(B, miss)

    def advance(self, allowance: int) -> Candidate:
        self.allowance = allowance
        return next(self._round)

    def resume(self, candidate: Candidate, scan: Scan) -> None:
        """Go on after a scan: with new rows, more carefully, or just where it paused."""
        new = self.lacks(scan.worst)
        if self.rounds and not candidate.settled and not (candidate.wants_scan and new.size):
            return
        if self.rounds and not new.size:  # the same rows again would end the same way
            self.attempt += 1
        if np.isfinite(scan.error):
            self.x = scan.x
        self._admit(scan, new)
        self.rounds += 1
        self._round = self._solve()

    def interior_round(
        self,
        point: Point,
        lift: Callable[[Vector], Vector],
        look_at: float = 0.0,
        again: float = 0.0,
    ) -> Generator[Candidate, None, None]:
        """Steps to the end. x is put up for a scan when the gap falls below `look_at`, and each
        time that it has fallen to the share `again` of what it was then."""
        program, anchors, best, idle = point.program, self.anchors, np.inf, 0

        def dual(y: Vector) -> Dual:
            return program.dual(used := np.flatnonzero(y), y[used], anchors)

        def candidate(found: Dual, settled: bool = False, wants_scan: bool = False) -> Candidate:
            x, level = stepped(self.x, lift(point.z * point.unit)), point.level * point.unit
            interior = (lambda: dual(point.multipliers())) if settled else None
            return Candidate(x, level, found, settled, wants_scan, interior_dual=interior)

        moved = False
        for _ in range(_INTERIOR_STEPS):
            with np.errstate(all="ignore"):
                if not point.step():
                    break
            moved = True
            self.counts["interior_point_steps"] += 1
            if point.diverges and (found := self._conflict(point)) is not None:
                yield found
            left = point.gap * point.level + point.infeasibility
            best, idle = (left, 0) if left < best / 2 else (best, idle + 1)
            if point.has_converged(self.rtol * INTERIOR_SHARE):
                break
            if idle > (_PATIENCE if point.gap < 1e-4 else 5 * _PATIENCE):
                break
            wants_scan = point.gap < look_at
            look_at = again * point.gap * (point.gap > _LAST_LOOK) if wants_scan else look_at
            if wants_scan or self.limits.callback is not None or self.limits.used_up(self.steps):
                yield candidate(dual(point.multipliers()), wants_scan=wants_scan)
        if point.infeasibility > self.rtol and (found := self._conflict(point)) is not None:
            yield found
        with np.errstate(all="ignore"):
            found_dual = self._deciding_dual(point, dual) if moved else dual(point.multipliers())
        yield candidate(found_dual, settled=True)

    def _deciding_dual(self, point: Any, dual: Callable[[Vector], Dual]) -> Dual:
        y = point.deciding_multipliers()
        return dual(y if np.isfinite(y).all() else point.multipliers())

    def _conflict(self, point: Point) -> Candidate | None:
        program, y = point.program, point.multipliers()
        y[: program.data_end] = 0
        used = np.flatnonzero(np.abs(y) > 1e-6 * np.abs(y).max())
        proof = self.prover.conflict(self.x, program.dual(used, y[used], NO_INDICES))
        if not proof.bound and (search := self.conflict_alone) is not None:
            self.conflict_alone, proof = None, search()
        return Candidate(self.x, np.inf, conflict=proof) if proof.bound > 0 else None
