"""The interior point on sparse rows. It stores nothing of the size of a dense k × k matrix.

interior_point.py has the equations. Columns are only scaled, since better coordinates would fill
in. A step factors MᵀWM, or the smaller matrix of `ByRows` if most rows have a single entry. With
constraint rows or heavy rows, the augmented system takes over if a step is lost to rounding, and
later rounds then start on it, as the last one always does. A tall problem starts from some of its
rows, and scans bring in the others that matter.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from linfreg.algebra import largest, power_of_two_above, without_warnings
from linfreg.engine.by_rows import ByRows
from linfreg.engine.heavy_rows import HeavyRows, heavy_rows, with_heavy_rows_lowered
from linfreg.engine.interior_point import InteriorPoint
from linfreg.engine.master import Candidate, Master, Start
from linfreg.engine.normal import ByColumns, Normal
from linfreg.engine.program import FAR, Program, bounds_at
from linfreg.problem.keys import absent, distinct, merged, spread
from linfreg.problem.matrices import accurate_times, row_sizes, scaled, term_sizes
from linfreg.problem.problem import Problem
from linfreg.problem.scan import Scan
from linfreg.proof.dual import NO_DUAL, Dual
from linfreg.proof.prover import Prover
from linfreg.tolerances import OUTGROWN
from linfreg_reference.contract.arrays import NO_INDICES, Indices, Vector
from linfreg_reference.contract.tolerances import EPS

from .augmented import Augmented, shortest_solution
from .corrector import SparseCorrector
from .equilibration import common_units
from .first_guess import diagonal_fit, is_diagonal, worst_single_row
from .gram import Grams
from .rank import sparse_rank

# With so many rows for each column, only some are taken at first. With long rows, as on a surface,
# x drifts between those, and the new starts cost more than the other rows would have.
_TALL, _TALL_WITH_LONG_ROWS, _LONG_ROW = 8, 64, 6
_LOCAL = 0.25  # of the rows at hand: fewer are first tried as a proof by themselves
_LOOK_AT = 3e-2  # a gap at which x is near enough for a scan to find the rows that are missing
# The residuals of conjugate gradients in a first round. Each step makes up for the errors of the
# last, but constraint rows and heavy rows would take a large error for a loss of digits.
_LOOSE, _FAIR = 1e-4, 1e-7
# The proximal radius, in units of the first error. The tight one saves steps, but equalities
# converge more slowly with it.
_TIGHT_RADIUS, _WIDE_RADIUS = 2.0, 1e3
_NEAR = 0.7  # of the level: rows above it come along with those that are violated

_NO_FACTOR = (
    " A sparse factor would not fit in memory, and conjugate gradients did not converge. "
    "Fewer columns, or a pattern that is more local, would help."
)


class SparseMaster(Master):
    attempts = 3
    is_sure_of_rank = True

    def __init__(self, problem: Problem, rtol: float, start: Start) -> None:
        super().__init__(problem, rtol)
        self._grams, n, width = Grams(self.counts), problem.n, problem.width
        self._tall = n > width * (
            _TALL if problem.source.terms < _LONG_ROW else _TALL_WITH_LONG_ROWS
        )
        self.groups = 2 * width if self._tall else 1
        self._every = np.arange(n)
        self._keys: Indices = np.arange(n * self._tall, problem.bounds_start)
        self._level = 0.0
        self._is_diagonal, self._floor = is_diagonal(problem), 0.0
        self._first_fit = self._decide_rank()

    def _decide_rank(self) -> tuple[Vector, Vector] | None:
        """Sets the prover. Returns a least-squares fit and its multipliers, where one is cheap."""
        problem = self.problem
        dropped, self.is_sure_of_rank, _, factors, scales, gram = sparse_rank(problem, self._grams)
        self._columns = np.flatnonzero(~dropped)
        # The columns' sizes are those of the rank, in which a few heavy rows have no say.
        self._scales = scales
        if self._is_diagonal and not problem.source.stored(slice(None))[1].any():
            # As in a flow. A heavy row is then only a large column.
            self._scales = problem.scales
        elif problem.weights is not None:
            self._scales = scales * power_of_two_above(
                np.median(problem.weights[problem.weights > 0])
            )
        factorize = partial(SparseCorrector, grams=self._grams)
        self.prover = Prover(problem, self._columns, scales, self.rtol, factorize, spreads=True)
        if gram is None or problem.constraints is not None:
            return None
        b = problem.source.stored(slice(None))[1]
        z, residual = np.zeros(problem.width), b * factors
        for _ in range(2):
            z += gram.solve(gram.transposed_times(residual)) * ~dropped
            residual = b * factors - gram.times(z)
        return z / scales, -residual * factors

    def least_norm(self, B: Any, miss: Vector) -> Vector:
        gram, shares = self._grams(B.T), np.zeros(B.shape[1])
        for _ in range(3 * gram.factor(np.ones(B.shape[1]), np.full(B.shape[0], EPS))):
            shares += B.T @ gram.solve(miss - B @ shares)
        # The terms of each row have the size 1.
        if largest(miss - B @ shares) <= EPS or not self._grams.factors_fit:
            return shares
        found = shortest_solution(B, miss)
        is_better = found is not None and largest(miss - B @ found) < largest(miss - B @ shares)
        return found if found is not None and is_better else shares

    @property
    def spanning_rows(self) -> Indices:
        return self._every

    @property
    def anchors(self) -> Indices:
        """The rows at hand, whose pattern has been analysed already."""
        return self._keys[: np.searchsorted(self._keys, self.problem.n)]

    def lacks(self, keys: Indices) -> Indices:
        return absent(keys, self._keys)

    def first(self, start: Start) -> Candidate:
        problem, x, given = self.problem, np.zeros(self.problem.width), self.problem.constraints
        self._floor, dual = worst_single_row(problem)
        if self._is_diagonal and (given is None or not given.count):
            return Candidate(diagonal_fit(problem), self._floor, dual, settled=True)
        if self._first_fit is not None:
            x, dual = self._first_fit[0], Dual(self._every, self._first_fit[1], self._every)
        if start.x is not None:
            x = np.zeros(problem.width)
            x[self._columns] = start.x[self._columns]
        if self._tall:
            C, sizes = problem.source.stored(slice(None))[0], self.prover.scales
            largest_in = np.zeros(
                problem.width, dtype=np.int64
            )  # a row in which each column is large
            large = np.flatnonzero(np.abs(C.data) >= sizes[C.indices] / 2)
            largest_in[C.indices[large]] = np.searchsorted(C.indptr, large, side="right") - 1
            likely = (
                largest_in,
                spread(problem.width, problem.n),
                start.rows[start.rows < problem.n],
            )
            self._keys = distinct(np.concatenate([*likely, self._keys]))
        return Candidate(x, 0.0, dual, wants_scan=True)

    def _admit(self, scan: Scan, keys: Indices) -> None:
        if keys.size and self.rounds and self._tall:
            keys = np.append(
                keys, self.problem.source.scan(self.x, _NEAR * self._level, self.groups)[1]
            )
        self._keys = merged(self._keys, keys)

    def _program(self) -> Program:
        problem, keys, columns = self.problem, self._keys, self._columns
        A, b, factors = problem.stored(keys)
        b = -accurate_times(A, self.x, b)
        end, equality_end = np.searchsorted(keys, [problem.n, problem.equality_end]).tolist()
        A = A if len(columns) == problem.width else A[:, columns]
        A = scaled(A, None, 1 / self._scales[columns])
        if end < len(keys):
            factors[end:] = 1 / power_of_two_above(row_sizes(A)[end:])
        if equality_end > end + 1:
            equalities = slice(end, equality_end)
            factors[equalities] *= common_units(scaled(A[equalities], factors[equalities]))
        bound_keys, bounded, signs, slacks = bounds_at(problem, self.x)
        A, factors = scaled(A, factors), np.append(factors, self._scales[bounded])
        with np.errstate(over="ignore"):
            b = np.clip(np.append(b, slacks) * factors, -FAR, FAR)
        keys, bounded = np.append(keys, bound_keys), np.searchsorted(columns, bounded)
        return Program(A, b, end, equality_end, keys, factors, bounded, signs)

    def _normal(self, program: Program, is_plain: bool) -> Normal:
        A = program.A
        single = A.lengths == 1
        single[program.data_end : program.equality_end] = False
        diagonal = np.zeros(A.shape[1], dtype=bool)
        diagonal[program.bound_columns] = True
        entries = A.indptr[:-1][single]
        diagonal[A.indices[entries][A.data[entries] != 0]] = True
        if diagonal.all() and 0 < (~single).sum() <= 0.75 * A.shape[1]:
            return ByRows(program, single, self._grams)
        if self.attempt:
            return ByColumns(program, self._grams)
        return ByColumns(program, partial(self._grams, residual=_LOOSE if is_plain else _FAIR))

    @without_warnings
    def _interior_point(
        self, program: Program, heavy: HeavyRows | None, floor: float
    ) -> InteriorPoint:
        is_plain = not heavy and program.A.shape[0] == program.data_end  # no row to keep apart
        careful = partial(Augmented, program, heavy.places if heavy else NO_INDICES, self.counts)
        can_care = not is_plain and self._grams.factors_fit
        has_needed_care = self.attempt > 0 and self.counts["augmented_lu"] > 0
        if can_care and (has_needed_care or self.exhausted):
            return InteriorPoint(careful(), None, heavy, floor=floor)
        normal = self._normal(program, is_plain)
        can_care &= self._grams.factors_fit  # which that analysis has only now found out
        return InteriorPoint(normal, careful if can_care else None, heavy, floor=floor)

    def _deciding_dual(self, point: Any, dual: Callable[[Vector], Dual]) -> Dual:
        """A fit to noisy data is often decided in one small place.

        The rows that use no column but those of that place can then prove it alone.
        """
        y, program = point.binding_multipliers(), point.program
        binds = y[: program.A.shape[0]] != 0
        if binds.mean() < _LOCAL and np.isfinite(y).all():
            is_outside = np.ones(program.A.shape[1])
            is_outside[program.A[np.flatnonzero(binds)].indices] = 0
            leaks = term_sizes(program.A, is_outside, 0.0)[: program.data_end]
            if len(inside := np.flatnonzero(leaks == 0)) < _LOCAL * len(leaks):
                return replace(dual(y), anchors=program.keys[inside])
        return super()._deciding_dual(point, dual)

    def _lift(self, z: Vector) -> Vector:
        x = np.zeros(self.problem.width)
        x[self._columns] = z / self._scales[self._columns]
        return x

    def _solve(self) -> Iterator[Candidate]:
        """If heavy rows turn out to set the level, they are scaled down, and it starts again.

        `risen` converts that program's level back. The `overweighted` rows were scaled down by
        less, so their multipliers are left out.
        """
        if not len(self._columns):
            _A, b, w = self.problem.stored(self._keys[self._keys < self.problem.n])
            row = np.abs(b * w).argmax(0, keepdims=True)
            dual = Dual(self._keys[row], -np.sign(b[row]), NO_INDICES)
            yield Candidate(self.x, largest(b * w), dual, settled=True)
        program, overweighted, risen = self._program().for_interior(self.implied), NO_INDICES, 1.0
        sizes, leeway = row_sizes(program.A)[: program.data_end], 1.0
        if self._floor and (heavy := heavy_rows(sizes)):
            unit = largest(program.b[heavy.light])
            if self._floor > OUTGROWN * unit > 0:
                risen, leeway = min(self._floor / unit / OUTGROWN, 1 / EPS), OUTGROWN
                program, overweighted = with_heavy_rows_lowered(program, sizes, risen)
        while True:
            sizes = row_sizes(program.A)[: program.data_end]
            heavy = heavy_rows(sizes, leeway)
            point = self._interior_point(program, heavy, self._floor / risen)
            if not self.exhausted:
                is_easy = not (self.attempt or heavy) and program.equality_end == program.data_end
                point.radius = _TIGHT_RADIUS if is_easy and risen == 1 else _WIDE_RADIUS
            look_at = _LOOK_AT * (len(self._keys) < self.problem.bounds_start)
            for candidate in self.interior_round(point, self._lift, look_at):
                if candidate.settled and point.heavy_rows_decide:
                    break
                self._level = candidate.level * risen
                if candidate.settled and self._grams.gave_up:
                    self.attempt, self.note = self.attempts, _NO_FACTOR
                dual = _without(candidate.dual, overweighted)
                yield replace(candidate, level=self._level, dual=dual)
            # The gap counts what the heavy rows miss by, so it tells how far the level must rise.
            rise = max(point.level * max(point.gap, 1) / OUTGROWN, OUTGROWN)
            rise = min(rise, 1 / EPS)
            program, light = with_heavy_rows_lowered(program, sizes, rise)
            overweighted, risen = merged(overweighted, light), risen * rise


def _without(dual: Dual, keys: Indices) -> Dual:
    if not keys.size or dual is NO_DUAL:
        return dual
    kept = ~np.isin(dual.keys, keys)
    return Dual(dual.keys[kept], dual.values[kept], dual.anchors)
