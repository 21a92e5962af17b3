"""What the loop asks of a master, and the interior-point round that all masters share."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from linfreg.algebra import largest, without_warnings
from linfreg.problem.polish import least_norm, stepped
from linfreg.problem.problem import Problem
from linfreg.problem.scan import Scan
from linfreg.proof.dual import NO_DUAL, Dual, Proof
from linfreg.proof.prover import Prover
from linfreg.tolerances import DIVERGENCE, INTERIOR_SHARE
from linfreg_reference.contract.arrays import NO_INDICES, Indices, Vector
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.tolerances import EPS

from .dependent_rows import implied_rows
from .interior_point import InteriorPoint
from .last_digits import refined
from .program import Program

_INTERIOR_STEPS = 200
_MOST_ROUNDS = 200
_LAST_LOOK = 1e-4  # a gap below which only the last scan is likely to find a missing row
_NEXT_SUSPICION = 10.0  # the growth of the multipliers between two tries at a conflict
_FAINT = 1e-6  # of the largest multiplier: a smaller one is no part of a conflict
_UNLIMITED = Limits()


@dataclass(frozen=True)
class Candidate:
    """An x, its multipliers, and the `level` above which a scan counts a row as violated.

    It is `settled` if the rows at hand are solved, and the level is then the least error on them.
    Otherwise the master only pauses. A `conflict` is a proof that the constraints cannot be met,
    and a `suspect` gives multipliers that may prove one.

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
    suspect: Callable[[], Dual] | None = None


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
    def growth(self) -> float:
        """The size of the constraints' multipliers, at most about 1 at the start.

        It is 0 once the constraints hold.
        """

    def has_converged(self, rtol: float) -> bool: ...
    def multipliers(self) -> Vector: ...
    def balanced_multipliers(self, only_binding: bool) -> Vector:
        """Projected on Mᵀy = 0 with the last factor, up to three times."""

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
        self.x = np.zeros(problem.width)
        self._round: Iterator[Candidate] = iter(())

    @property
    def steps(self) -> int:
        return self.counts["interior_point_steps"] + self.counts["exchange_steps"]

    @property
    def exhausted(self) -> bool:
        return self.attempt >= self.attempts - 1 or self.rounds >= _MOST_ROUNDS

    @cached_property
    def implied(self) -> Indices:
        """Constraints that follow from the equalities, and that an interior point leaves out."""
        given = self.problem.constraints
        return NO_INDICES if given is None else self.problem.n + implied_rows(given)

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

        def on_constraints() -> Dual:
            y = point.multipliers()
            y[: program.data_end] = 0
            return dual(y * (np.abs(y) > _FAINT * largest(y)))

        def moved_from(x: Vector) -> Vector:
            step, level = lift(point.z * point.unit), point.level * point.unit
            harmless = self.rtol * INTERIOR_SHARE * level / len(step) / self.problem.scales
            return stepped(x, step, harmless)

        def candidate(found: Dual, **more: Any) -> Candidate:
            return Candidate(moved_from(self.x), point.level * point.unit, found, **more)

        moved, suspicious = False, DIVERGENCE
        for _ in range(_INTERIOR_STEPS):
            with np.errstate(all="ignore"):
                if not point.step():
                    break
            moved = True
            self.counts["interior_point_steps"] += 1
            if point.growth > suspicious:
                suspicious = _NEXT_SUSPICION * point.growth
                yield candidate(NO_DUAL, suspect=on_constraints)
            left = point.gap * point.level + point.infeasibility
            best, idle = (left, 0) if left < best / 2 else (best, idle + 1)
            if point.has_converged(self.rtol * INTERIOR_SHARE):
                break
            if idle > _patience(point.gap):
                break
            wants_scan = point.gap < look_at
            look_at = again * point.gap * (point.gap > _LAST_LOOK) if wants_scan else look_at
            if wants_scan or self.limits.callback is not None or self.limits.used_up(self.steps):
                yield candidate(dual(point.multipliers()), wants_scan=wants_scan)
        with np.errstate(all="ignore"):
            found_dual = self._deciding_dual(point, dual) if moved else dual(point.multipliers())
        last = candidate(
            found_dual,
            settled=True,
            interior_dual=(lambda: dual(_balanced(point, only_binding=False))) if moved else None,
            suspect=on_constraints if point.infeasibility > self.rtol else None,
        )
        if isinstance(point, InteriorPoint) and (
            point.gap < self.rtol or point.has_converged(self.rtol)
        ):
            x, steps = refined(self.problem, point, last.x, moved_from, self.rtol, self._is_used_up)
            self.counts["interior_point_steps"] += steps
            last = replace(last, x=x)
        yield last

    def _is_used_up(self, more_steps: int) -> bool:
        return self.limits.used_up(self.steps + more_steps) is not None

    def _deciding_dual(self, point: Any, dual: Callable[[Vector], Dual]) -> Dual:
        return dual(_balanced(point, only_binding=True))


def _patience(gap: float) -> int:
    """How many steps in a row may fail to halve the gap or the infeasibility."""
    return 1 if gap < EPS else 8 if gap < 1e-4 else 40


@without_warnings
def _balanced(point: Point, only_binding: bool) -> Vector:
    y = point.balanced_multipliers(only_binding)
    return y if np.isfinite(y).all() else point.multipliers()
