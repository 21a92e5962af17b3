"""The master for dense rows: exchange steps where they win, and the interior point for the rest."""

from collections.abc import Generator, Iterator

import numpy as np

from linfreg.algebra import largest, times
from linfreg.kernel.fallback import FREE_SLOT
from linfreg.problem.coordinates import Coordinates
from linfreg.problem.door import MANY_COLUMNS
from linfreg.problem.matrices import absent
from linfreg.problem.polish import stepped
from linfreg.problem.problem import Problem
from linfreg.problem.proof import Dual, Prover
from linfreg.problem.scan import Scan
from linfreg.tolerances import (
    FEASIBLE_ROUNDOFFS,
    LAST_RESORT_PIVOT,
    SHAKY_PIVOT,
    SMALLEST_PIVOT,
    STEPS_PER_COLUMN,
)
from linfreg_reference.contract.arrays import NO_INDICES, Indices, Vector

from .alternation import alternating_vertices
from .crossover import Guess, cross_over, guessed_vertex
from .exchange import Basis, Vertex, excesses
from .interior_point import InteriorPoint, Normal
from .long_digits import LongBasis
from .master import Candidate, Master, Start
from .normal import ByColumns, ByRows, DenseGram, Orthogonal, Rough
from .program import Program
from .working_set import WorkingSet

# The kinds of round, in order. A number is the `slack` of the coordinates that it chooses afresh.
_EXCHANGE, _INTERIOR, _ORTHOGONAL, _LONG = "exchange", "interior", "orthogonal", "long digits"
_SMALL = (_EXCHANGE, _EXCHANGE, 1.0, _EXCHANGE, _LONG, _LONG, _ORTHOGONAL, _LONG)
_NARROW = (_EXCHANGE, _EXCHANGE, 1.0, _EXCHANGE, _ORTHOGONAL, _ORTHOGONAL, 1e-6, _EXCHANGE)
_WIDE = (_EXCHANGE, _EXCHANGE, _INTERIOR, _ORTHOGONAL, _ORTHOGONAL, 1e-3, _EXCHANGE)

_FEW_COLUMNS = 40  # up to which steps in many digits take a few seconds at most
_BATCH_WORK = 2 * 10**8  # entries priced between two looks at the clock
_GAIN = 1e-3  # of the level, in four steps a column: with less, exchange steps hand over
_ROUGH_STEPS = 60
_ROUGH_GAP = 2.0  # divided by the columns: then few enough rows are in doubt for the crossover
_SLACK = 5.0  # drop a row with this many times the slack of the (k + 1)th tightest
_FAR_SHARE = 0.25  # of the columns: with more violated rows, a fresh guess beats exchanging them in


class DenseMaster(Master):
    def __init__(self, problem: Problem, rtol: float, start: Start) -> None:
        super().__init__(problem, rtol)
        self.work = work = WorkingSet(problem, start.rows[start.rows < problem.bounds_start])
        self.groups = work.groups
        self.prover = Prover(problem, np.sort(work.rank.columns), work.rank.scales)
        self._wide = len(work.rank.columns) >= MANY_COLUMNS
        self._kinds = _WIDE if self._wide else _SMALL if problem.width <= _FEW_COLUMNS else _NARROW
        self.attempts = len(self._kinds)
        self.at_vertex = False
        self._slots: tuple[Indices, Vector | None] | None = None  # a basis, by row number
        self._level = self._pruned_at = 0.0
        self._exchanges_gain = True

    @property
    def spanning_rows(self) -> Indices:
        return self.work.anchors

    def lacks(self, ids: Indices) -> Indices:
        return absent(ids, self.work.ids)

    def first(self, start: Start) -> Candidate:
        work, end = self.work, self.work.data_end
        x = work.least_squares()
        residual = (times(work.A[:end], x) - work.b[:end]) * work.w[:end]
        # Least-squares residuals are multipliers too.
        dual = Dual(work.ids[:end], residual * work.w[:end], work.anchors)
        if start.x is None:
            return Candidate(x, largest(residual), dual, doubtful=True)
        x = start.x * self._kept()
        if len(start.rows) == work.coordinates.rank + 1:
            self._slots = start.rows, None
        sizes = np.abs(times(work.A[:end], x) - work.b[:end]) * work.w[:end]
        level = np.sort(sizes)[-min(end, work.coordinates.rank + 1)]
        return Candidate(x, float(level), dual, doubtful=True)

    def _kept(self) -> Vector:
        return np.isin(np.arange(self.problem.width), self.prover.columns).astype(float)

    def _admit(self, scan: Scan, ids: Indices) -> None:
        work = self.work
        if not ids.size:
            return
        # Only after a rise, so that no row can come and go for ever.
        if (
            self.at_vertex
            and self._slots
            and self._level > self._pruned_at + self.problem.floor(self.x)
        ):
            if work.data_end < self.problem.n:
                work.prune(self.x, self._slots[0], 3 * (self.problem.width + 1))
            self._pruned_at = self._level
        if work.add(ids) and self._slots and FREE_SLOT in self._slots[0]:
            self._slots = None  # free slots name coordinates, and those have changed

    def _solve(self) -> Iterator[Candidate]:
        work, kind = self.work, self._kinds[min(self.attempt, self.attempts - 1)]
        self.at_vertex = False
        if kind == _LONG:
            yield from self._long_round()
        if isinstance(kind, float) and not work.is_flat:
            work.restore_anchors()
            work.reframe(self.x, self._level, kind)
            self._exchanges_gain = True
            if self._slots and FREE_SLOT in self._slots[0]:
                self._slots = None
        if (
            kind not in (_INTERIOR, _ORTHOGONAL, _LONG)
            and self._exchanges_gain
            and not work.is_flat
        ):
            self._exchanges_gain = yield from self._exchange_round()
        work.restore_anchors()
        work.take_all_if_few()
        frame = None
        normal: Normal
        if work.is_flat:
            program = work.program(self.x).without_far_bounds()
            normal = ByRows(program, np.zeros(len(program.A), dtype=bool), DenseGram)
        elif kind != _ORTHOGONAL and (self._wide or not self.attempt) and work.coordinates.rank:
            normal = ByColumns(work.program(self.x).without_far_bounds(), DenseGram)
        else:
            frame = self._scaling()
            normal = Orthogonal(work.program(self.x, frame))
        for candidate in self._interior_round(
            InteriorPoint(normal), (frame or work.coordinates).lift
        ):
            self._level, self._slots = candidate.level, None
            yield candidate

    def _scaling(self) -> Coordinates:
        """Coordinates that round nothing."""
        columns = self.prover.columns
        return Coordinates(self.problem.width, columns, self.work.rank.scales[columns], None)

    def _long_round(self) -> Iterator[Candidate]:
        work, frame, problem = self.work, self._scaling(), self.problem
        work.restore_anchors()
        program = work.program(np.zeros(problem.width), frame).with_bounds_as_rows()
        if problem.constraints is not None:
            # Constraints that are parallel but for rounding would otherwise meet anywhere.
            rows = np.arange(program.equality_end, len(work.ids))
            own = problem.constraints.roundoffs(work.ids[rows] - problem.n, self.x)
            program.b[rows] += own * program.factors[rows] * (self.attempt < self.attempts - 1)
        basis, size = LongBasis.of(program), frame.rank + 1
        for _ in range(STEPS_PER_COLUMN * size):
            done, steps = basis.advance(min(4, self.allowance))
            self.counts["exchange_steps"] += steps
            x, dual = (
                frame.lift(basis.z[:-1].astype(float)),
                program.dual(*basis.dual(), work.anchors),
            )
            if basis.blocked is None:
                self._level, self._slots = float(basis.z[-1]), None
                yield Candidate(x, self._level, dual, settled=done)
            elif (proof := self.prover.conflict(x, dual)).bound > 0:
                yield Candidate(x, np.inf, conflict=proof)
            else:
                return

    def _exchange_round(self) -> Generator[Candidate, None, bool]:
        """Yields a settled candidate, or returns false once the steps have stopped gaining."""
        whole = self.work.program(self.x, strict=self.attempt > 0)
        program = whole.with_bounds_as_rows()
        vertex = self._remembered(program)
        if self._wide and program.data_end > program.A.shape[1]:
            vertex = yield from self._good_vertex(whole, program, vertex)
            if vertex is None:
                return False
        basis, size, pivot = Basis(program, vertex), program.A.shape[1] + 1, SMALLEST_PIVOT
        batch = max(100, min(4 * size, _BATCH_WORK // (program.A.size + 1)))
        budget = size if self._wide and vertex is not None else STEPS_PER_COLUMN * size
        taken = fresh = 0
        level = -np.inf
        while taken < budget:
            done, steps = basis.advance(min(batch, self.allowance), pivot)
            self.counts["exchange_steps"] += steps
            taken += max(steps, 1)
            if not np.isfinite(basis.z).all():
                break
            if basis.blocked is None:
                if done and steps and self.problem.constraints is not None:
                    basis.sharpen()
                yield self._at(basis, settled=done)
            elif not (yield from self._unblocked(basis)):
                if pivot == LAST_RESORT_PIVOT:
                    break
                pivot, fresh = LAST_RESORT_PIVOT, -budget
            if taken - fresh >= 4 * size:
                basis.refactor()
                if (
                    basis.blocked is None
                    and basis.z[-1] <= level * (1 + _GAIN)
                    and self.attempt < 2
                ):
                    break
                fresh, level = taken, basis.z[-1]
        return False

    def _at(self, basis: Basis, settled: bool = False) -> Candidate:
        work, program, rows = self.work, basis.program, basis.rows
        x = stepped(self.x, work.coordinates.lift(basis.z[:-1]))
        ids = np.where(rows < 0, rows, program.ids[np.maximum(rows, 0)])
        used, values = basis.dual()
        spans = len(used) == len(rows) and np.abs(values).min() > SHAKY_PIVOT * largest(
            values
        ) / len(rows)
        if (constraints := self.problem.constraints) is not None:
            ends = ids[ids >= self.problem.bounds_start] - self.problem.bounds_start
            x[ends % len(x)] = np.append(constraints.lower, constraints.upper)[ends]
        anchors = ids[(ids >= 0) & (ids < self.problem.n)]
        if not spans or (constraints is not None and not self._wide):
            anchors = np.append(anchors, work.anchors)
        self._slots, self._level, self.at_vertex = (
            (ids, basis.signs),
            max(basis.z[-1], 0.0),
            settled,
        )
        return Candidate(x, self._level, program.dual(used, values, np.unique(anchors)), settled)

    def _remembered(self, program: Program) -> Vertex | None:
        if self._slots is None:
            return None
        ids, signs = self._slots
        rows = np.where(ids < 0, ids, np.searchsorted(program.ids, ids))
        if signs is None:  # of a start, whose x lies on their side
            signs = np.where((rows < program.equality_end) & (program.b[rows] > 0), -1.0, 1.0)
        return Vertex(program, rows, signs)

    def _good_vertex(
        self, whole: Program, program: Program, vertex: Vertex | None
    ) -> Generator[Candidate, None, Vertex | None]:
        """With many columns a single exchange is dear, so get near the optimum by other means."""
        size, guess = program.A.shape[1] + 1, None
        if vertex is not None and vertex.exists and vertex.rows.min() >= 0:
            excess = excesses(program, vertex.z, times(program.A, vertex.z[:-1]) - program.b)
            if vertex.is_dual_feasible and excess.max() <= 0:
                return vertex
            far = self.rounds == 1 and np.maximum(excess, 0).sum() > vertex.z[-1]  # from a start
            vertex = None if far or (excess > 0).sum() > _FAR_SHARE * size else vertex
        else:
            vertex = None
        if program.data_end == len(program.b):
            for vertex in alternating_vertices(program):
                self.counts["exchange_steps"] += 1
                yield self._at(Basis(program, vertex))
        if vertex is None:
            guess = yield from self._rough_guess(whole)
            alike = self.work.coordinates.mean_square is None
            vertex = guessed_vertex(program, guess, alike)
        best = None
        for best in cross_over(program, vertex, guess):
            yield Candidate(self.x, self._level) if best is None else self._at(Basis(program, best))
        return best

    def _rough_guess(self, program: Program) -> Generator[Candidate, None, Guess]:
        frame, size = self.work.coordinates, program.A.shape[1] + 1
        point = InteriorPoint(Rough(program, frame.mean_square))
        for _ in range(_ROUGH_STEPS):
            with np.errstate(all="ignore"):
                if not point.step():
                    break
            self.counts["interior_point_steps"] += 1
            yield Candidate(self.x + frame.lift(point.z * point.unit), point.level * point.unit)
            if len(point.live) <= size or point.gap * size < _ROUGH_GAP or point.diverges:
                break
            if frame.mean_square is not None and point.infeasibility < 1e-2:
                point.drop_slack_rows(size - 1 - len(point.nu), _SLACK)
        weights, signs = np.zeros(len(program.b)), np.ones(len(program.b))
        weights[point.live] = np.minimum(point.weights(), 1e30)
        end = program.data_end
        signs[:end][times(program.A, point.z)[:end] * point.unit < program.b[:end]] = -1
        return Guess(signs, weights)

    def _unblocked(self, basis: Basis) -> Generator[Candidate, None, bool]:
        """A constraint cannot be met: prove that, or find that it is only rounding."""
        program, row, problem = basis.program, basis.blocked, self.problem
        if row is None or row < program.data_end or problem.constraints is None:
            return False
        x = self.x + self.work.coordinates.lift(basis.z[:-1])
        dual = program.dual(*basis.conflict(), NO_INDICES)
        if (proof := self.prover.conflict(x, dual)).bound > 0:
            yield Candidate(x, np.inf, conflict=proof)
        general = dual.ids < problem.bounds_start
        own = problem.constraints.roundoffs(
            dual.ids[general] - problem.n, np.abs(x) + np.abs(self.x)
        )
        residual = float(program.A[row] @ basis.z[:-1]) - program.b[row]
        if (
            abs(residual)
            > FEASIBLE_ROUNDOFFS * np.abs(dual.values[general]) @ own + 8 * program.atol
        ):
            return False
        program.b[row] += residual
        return True
