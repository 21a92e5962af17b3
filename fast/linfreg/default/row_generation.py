"""The default solver's main loop: solve on a working set, scan all rows, add the worst, repeat."""

import math

import numpy as np

from linfreg.algebra import largest, times
from linfreg.kernel.fallback import FREE_SLOT
from linfreg.problem.certificate import NO_PROOF, Proof, prove, prove_infeasible
from linfreg.problem.problem import Problem
from linfreg.problem.report import Outcome, claimed_bound
from linfreg_reference.contract.arrays import NO_INDICES, Indices, Vector
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.result import Status

from .crossover import cross_over, guessed_vertex
from .exchange import LAST_RESORT_PIVOT, SMALLEST_PIVOT, Basis, Program, Vertex
from .interior_point import deciding_rows
from .working_set import INTERIOR_POINT_FROM, WorkingSet

_MAX_ROUNDS = 200
_STEPS_PER_COLUMN = 400  # in one round; far more than any problem has needed
_BATCH_WORK = 2 * 10**8  # entries priced between two looks at the clock
_NOISE = 1 / 32  # the floor is a bound; this share of it is the usual rounding
_PATIENCE = 2  # rounds that gain nothing, once only rounding is left
_POOR_PROOF = 0.5  # of the level: the least-squares multipliers may then prove more
_FAR_SHARE = 1.25  # of the columns, the basis included

Slots = tuple[Indices, Vector]  # the row numbers and signs of a basis


class _EndedError(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


class Search:
    """One run. It keeps the best feasible x that any scan has seen."""

    def __init__(self, work: WorkingSet, rtol: float, limits: Limits, iterations: int = 0) -> None:
        self.work, self.rtol, self.limits, self.iterations = work, rtol, limits, iterations
        self.problem: Problem = work.problem
        self.best_x: Vector | None = None
        self.best_error = math.inf
        self.x = work.least_squares()
        ids, end = work.ids[: work.data_end], work.data_end
        # Least-squares residuals are multipliers too: a bound for a run that ends early.
        self._first_rows = ids
        self._first_claim = Proof(0.0, ids, times(work.A[:end], self.x) - work.b[:end], ids)
        self._level, self._claim, self._proof = 0.0, NO_PROOF, NO_PROOF
        self._restarted = False
        self._counts = {"interior_point_steps": 0, "exchange_steps": 0}

    def run(self) -> Outcome:
        try:
            ended = self._search()
        except _EndedError as early:
            ended = early.status
        if ended != Status.INFEASIBLE:
            self._prove()
        x, error = (
            (None, math.inf) if ended == Status.INFEASIBLE else (self.best_x, self.best_error)
        )
        columns = self.work.coordinates.columns
        return Outcome(x, error, self._proof, columns, self.iterations, ended, counts=self._counts)

    def _search(self) -> Status:
        work, problem = self.work, self.problem
        _, new = self._scan(self.x, largest(self._first_claim.values))
        if self.best_error <= problem.exact_error:
            return Status.PRECISION_LIMIT
        self._check_limits(None)
        slots: Slots | None = None
        idle = 0
        for _ in range(_MAX_ROUNDS):
            if new.size and work.add(new) and slots is not None and FREE_SLOT in slots[0]:
                slots = None  # free slots name coordinates, and those have changed
            level_before, error_before = self._level, self.best_error
            slots = self._solve_working_set(slots)
            floor = problem.floor(self.x)
            error, new = self._scan(self.x, self._level * (1 + 2e-11) + _NOISE * floor)
            excess = error - self._level
            if self.best_error <= problem.exact_error:
                return Status.PRECISION_LIMIT
            if excess <= max(self.rtol / 2 * self._level - floor, _NOISE * floor):
                return Status.PRECISION_LIMIT
            if not new.size or excess <= floor:
                idle += not self.best_error < error_before - _NOISE * floor
                if idle >= _PATIENCE:
                    return Status.PRECISION_LIMIT if excess <= 8 * floor else Status.STALLED
            if self._level > level_before + floor:  # so that no row can come and go for ever
                work.prune(self.x, slots[0][slots[0] >= 0])
            self._check_limits(None)
        return Status.STALLED

    def _scan(self, x: Vector, level: float) -> tuple[float, Indices]:
        """The error of x, infinite if x is not feasible, and rows for the working set."""
        problem, groups = self.problem, self.work.groups
        feasible, violated = True, NO_INDICES
        if problem.constraints is not None:
            _, violated = problem.constraints.scan(x, _NOISE * problem.allowed_violation(x), groups)
            x = problem.constraints.inside_bounds(x)
            feasible = problem.is_feasible(x, share=0.5)
        error, worst = problem.source.scan(x, level, groups)
        if feasible and error < self.best_error:
            self.best_x, self.best_error = x, error
        new = self.work.lacks(np.concatenate([worst, problem.n + violated]))
        return error if feasible else math.inf, new

    def _solve_working_set(self, slots: Slots | None) -> Slots:
        """Move x to the optimal vertex of the working set. Returns its basis, by row number."""
        work = self.work
        basis, factors = self._first_basis(slots)
        program = basis.program
        size, pivot = len(basis.rows), SMALLEST_PIVOT
        batch = (
            size
            if self.limits.callback
            else max(100, min(4 * size, _BATCH_WORK // (program.A.size + 1)))
        )
        budget = self.iterations + _STEPS_PER_COLUMN * size
        fresh = self.iterations
        while True:
            done, steps = basis.advance(
                int(min(batch, self.limits.max_iter - self.iterations)), pivot
            )
            self.iterations += steps
            self._counts["exchange_steps"] += steps
            self._level, self._claim = (
                max(basis.z[-1], 0.0),
                self._as_claim(*basis.dual(), factors, basis),
            )
            if basis.blocked is not None:
                pivot = self._unblock(basis, factors, pivot)
            elif done:
                break
            self._check_limits(basis.z[:-1])
            if self.iterations >= budget:
                raise _EndedError(Status.STALLED)
            if self.iterations - fresh >= 4 * size:
                basis.refactor()
                fresh = self.iterations
        self.x = self.x + work.coordinates.lift(basis.z[:-1])
        return np.where(
            basis.rows < 0, basis.rows, work.ids[np.maximum(basis.rows, 0)]
        ), basis.signs

    def _first_basis(self, slots: Slots | None) -> tuple[Basis, Vector]:
        """Where exchange steps start, and the factors that scaled the rows of their program."""
        work = self.work
        program, factors = work.program(self.x, self.rtol)
        k, end = program.A.shape[1], program.data_end
        wide = end > k >= INTERIOR_POINT_FROM and work.data_spans
        # Constraints are left to exchange steps, from the basis of the data alone.
        free = end == len(program.b)
        if wide and (slots is None or (free and self._is_far(program))):
            A, b, mean_square = program.A[:end], program.b[:end], work.coordinates.mean_square
            guess = deciding_rows(A, b, mean_square, self._after_interior_step)
            vertex = guessed_vertex(program, guess, rows_may_be_alike=mean_square is None)
            return Basis(program, cross_over(program, vertex, guess)), factors
        if slots is None:
            return Basis(program), factors
        ids, signs = slots
        vertex = Vertex(program, np.where(ids < 0, ids, np.searchsorted(work.ids, ids)), signs)
        if wide and free and ids.min() >= 0:
            return Basis(program, cross_over(program, vertex, None)), factors
        return Basis(program, vertex), factors

    def _is_far(self, program: Program) -> bool:
        """Whether so many rows are violated that a fresh start beats exchanging them in."""
        return int((np.abs(program.b) > self._level).sum()) > _FAR_SHARE * program.A.shape[1]

    def _after_interior_step(self, z: Vector) -> None:
        self.iterations += 1
        self._counts["interior_point_steps"] += 1
        self._check_limits(z)

    def _as_claim(self, rows: Indices, values: Vector, factors: Vector, basis: Basis) -> Proof:
        ids, held = self.work.ids, basis.rows[basis.rows >= 0]
        spans = len(held) == len(basis.rows) and held.max() < basis.program.data_end
        # Pruning may have dropped the rows that pin a column down. The first ones still do.
        anchors = (
            ids[held] if spans else np.union1d(ids[: basis.program.data_end], self._first_rows)
        )
        return Proof(0.0, ids[rows], values * factors[rows], anchors)

    def _unblock(self, basis: Basis, factors: Vector, pivot: float) -> float:
        """A constraint cannot be met: prove that, or find that it is only rounding."""
        assert basis.blocked is not None
        problem, program, row = self.problem, basis.program, basis.blocked
        if row < program.data_end and pivot == LAST_RESORT_PIVOT and not self._restarted:
            # The level can always rise to meet a data row, so rounding has ruined this basis.
            self._restarted = True
            basis.start_cold()
            return SMALLEST_PIVOT
        rows, values = basis.conflict()
        claim = Proof(0.0, self.work.ids[rows], values * factors[rows], NO_INDICES)
        proof = prove_infeasible(problem, claim)
        if proof.bound > 0:
            self._proof = proof
            raise _EndedError(Status.INFEASIBLE)
        x = self.x + self.work.coordinates.lift(basis.z[:-1])
        residual = float(program.A[row] @ basis.z[:-1]) - program.b[row]
        if abs(residual) / factors[row] <= problem.allowed_violation(x) / 2:
            program.b[row] += residual + math.copysign(program.atol, residual) / 2
            return pivot
        if pivot == LAST_RESORT_PIVOT:
            raise _EndedError(Status.STALLED)
        basis.refactor()
        return LAST_RESORT_PIVOT

    def _check_limits(self, z: Vector | None) -> None:
        """End the run if a limit says so. z is a step from x that no scan has seen yet."""
        unseen = [] if z is None else [z]

        def look() -> None:
            if unseen:
                self._scan(self.x + self.work.coordinates.lift(unseen.pop()), math.inf)

        def bounds() -> tuple[float, float]:
            look()
            self._prove()
            bound = claimed_bound(self.problem, self.best_x, self.best_error, self._proof.bound)
            return self.best_error, bound

        if (status := self.limits.reached(self.iterations, bounds)) is not None:
            look()
            raise _EndedError(status)

    def _prove(self) -> None:
        if self.best_error <= self.problem.exact_error:
            return
        x = self.x if self.best_x is None else self.best_x
        columns = self.work.coordinates.columns
        found = [self._proof, prove(self.problem, x, columns, self._claim)]
        self._claim = NO_PROOF
        if max(proof.bound for proof in found) <= self._level * _POOR_PROOF:
            found.append(prove(self.problem, x, columns, self._first_claim))
            self._first_claim = NO_PROOF
        self._proof = max(found, key=lambda proof: proof.bound)
