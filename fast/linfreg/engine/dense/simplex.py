"""The dual simplex method as a master for dense rows. exchange.py has its steps.

With many columns a single step is dear, so three faster methods give it a start. None of them has
to be right: Remez's exchange where the error alternates, interior-point steps in float32 that tell
the likely rows, and a crossover from those to a vertex.
"""

from collections.abc import Generator, Iterator

import numpy as np

from linfreg.algebra import largest, times
from linfreg.engine.interior_point import InteriorPoint
from linfreg.engine.master import Candidate
from linfreg.engine.normal import Rough
from linfreg.engine.program import Program
from linfreg.problem.polish import stepped
from linfreg.tolerances import (
    DIVERGENCE,
    FEASIBLE_ROUNDOFFS,
    LAST_RESORT_PIVOT,
    SHAKY_PIVOT,
    SMALLEST_PIVOT,
    STEPS_PER_COLUMN,
)
from linfreg_reference.contract.arrays import NO_INDICES

from .alternation import alternating_vertices
from .crossover import Guess, cross_over, guessed_vertex
from .exchange import Basis, Vertex, excesses
from .rows import DenseRows, Slots

_BATCH_WORK = 2 * 10**8  # entries priced between two looks at the clock
_GAIN = 1e-3  # of the level, in four steps a column: with less, it gives up
_ROUGH_STEPS = 60
# The gap at which few enough rows are in doubt for the crossover. With k columns it is
# _ROUGH_GAP, clipped to lie between _LEAST_DOUBT/(k + 1) and _MOST_DOUBT/(k + 1).
_ROUGH_GAP, _LEAST_DOUBT, _MOST_DOUBT = 1 / 64, 2.0, 8.0
_SLACK = 5.0  # drop a row with this many times the slack of the (k + 1)th tightest
_FAR_SHARE = 0.25  # of the columns: with more violated rows, a fresh guess beats exchanging them in


def simplex(rows: DenseRows, strict: bool = False, patient: bool = False) -> Iterator[Candidate]:
    """Ends on a settled candidate, or gives up.

    If `strict`, constraints are scaled up until their own rounding shows. If `patient`, it goes on
    when the level rises only slowly.
    """
    if rows.simplex_gains and not rows.work.is_flat:
        yield from _steps(rows, rows.work.program(rows.x, strict=strict), patient)
        # Only giving up gets here, since the loop asks for nothing after a settled candidate.
        # Later rounds then skip the simplex method, until they choose new coordinates.
        rows.simplex_gains = False


def _steps(rows: DenseRows, with_bounds: Program, patient: bool) -> Iterator[Candidate]:
    program = with_bounds.with_bounds_as_rows()
    vertex, size = _remembered(rows.slots, program), program.A.shape[1] + 1
    if rows.is_wide and program.data_end >= size:
        vertex = yield from _good_vertex(rows, with_bounds, program, vertex)
        if vertex is None:
            return
    basis, pivot = Basis(program, vertex), SMALLEST_PIVOT
    batch = max(100, min(4 * size, _BATCH_WORK // (program.A.size + 1)))
    budget = size if rows.is_wide and vertex is not None else STEPS_PER_COLUMN * size
    taken, refactor_at, level = 0, 4 * size, -np.inf
    while taken < budget:
        done, steps = basis.advance(min(batch, rows.allowance), pivot)
        rows.counts["exchange_steps"] += steps
        taken += max(steps, 1)
        if not np.isfinite(basis.z).all():
            return
        if basis.blocked is None:
            if done and steps and rows.problem.constraints is not None:
                basis.sharpen()
            yield _candidate(rows, basis, settled=done)
        elif not (yield from _unblocked(rows, basis)):
            if pivot == LAST_RESORT_PIVOT:
                return
            pivot, refactor_at = LAST_RESORT_PIVOT, taken
        if taken >= refactor_at:
            basis.refactor()
            if basis.blocked is None and basis.z[-1] <= level * (1 + _GAIN) and not patient:
                return
            refactor_at, level = taken + 4 * size, basis.z[-1]


def _candidate(rows: DenseRows, basis: Basis, settled: bool = False) -> Candidate:
    """It also remembers the basis, for the next round."""
    problem, program = rows.problem, basis.program
    x = stepped(rows.x, rows.work.coordinates.lift(basis.z[:-1]))
    keys = np.where(basis.rows < 0, basis.rows, program.keys[np.maximum(basis.rows, 0)])
    if (constraints := problem.constraints) is not None:
        on_bounds = keys[keys >= problem.bounds_start] - problem.bounds_start
        x[on_bounds % len(x)] = np.append(constraints.lower, constraints.upper)[on_bounds]
    used, values = basis.dual()
    # A degenerate basis may not span the columns, so its correction needs further rows.
    least = SHAKY_PIVOT * largest(values) / len(keys)
    spans = len(used) == len(keys) and np.abs(values).min() > least
    anchors = keys[(keys >= 0) & (keys < problem.n)]
    if not spans or (constraints is not None and not rows.is_wide):
        anchors = np.append(anchors, rows.work.anchors)
    rows.slots, rows.level, rows.at_vertex = (
        Slots(keys, basis.signs),
        max(basis.z[-1], 0.0),
        settled,
    )
    return Candidate(x, rows.level, program.dual(used, values, np.unique(anchors)), settled)


def _remembered(slots: Slots | None, program: Program) -> Vertex | None:
    if slots is None:
        return None
    keys, signs = slots
    places = np.where(keys < 0, keys, np.searchsorted(program.keys, keys))
    if signs is None:
        signs = np.where((places < program.equality_end) & (program.b[places] > 0), -1.0, 1.0)
    return Vertex(program, places, signs)


def _good_vertex(
    rows: DenseRows, with_bounds: Program, program: Program, vertex: Vertex | None
) -> Generator[Candidate, None, Vertex | None]:
    size, guess = program.A.shape[1] + 1, None
    if vertex is not None and vertex.exists and vertex.rows.min() >= 0:
        excess = excesses(program, vertex.z, times(program.A, vertex.z[:-1]) - program.b)
        if vertex.is_dual_feasible and excess.max() <= 0:
            return vertex
        is_poor_start = rows.rounds == 1 and np.maximum(excess, 0).sum() > vertex.z[-1]
        vertex = None if is_poor_start or (excess > 0).sum() > _FAR_SHARE * size else vertex
    else:
        vertex = None
    if program.data_end == len(program.b):
        for vertex in alternating_vertices(program):  # each replaces the one before
            rows.counts["exchange_steps"] += 1
            yield _candidate(rows, Basis(program, vertex))
    if vertex is None:
        guess = yield from _rough_guess(rows, with_bounds)
        vertex = guessed_vertex(program, guess, rows.work.coordinates.mean_square is None)
    best = None
    for best in cross_over(program, vertex, guess):
        yield (
            Candidate(rows.x, rows.level)
            if best is None
            else _candidate(rows, Basis(program, best))
        )
    return best


def _rough_guess(rows: DenseRows, program: Program) -> Generator[Candidate, None, Guess]:
    frame, size = rows.work.coordinates, program.A.shape[1] + 1
    point = InteriorPoint(Rough(program, frame.mean_square))
    enough = np.clip(_ROUGH_GAP, _LEAST_DOUBT / size, _MOST_DOUBT / size)
    for _ in range(_ROUGH_STEPS):
        with np.errstate(all="ignore"):
            if not point.step():
                break
        rows.counts["interior_point_steps"] += 1
        yield Candidate(rows.x + frame.lift(point.z * point.unit), point.level * point.unit)
        if len(point.live) <= size or point.gap < enough or point.growth > DIVERGENCE:
            break
        if frame.mean_square is not None and point.infeasibility < 1e-2:
            point.drop_slack_rows(size - 1 - len(point.nu), _SLACK)
    weights, signs = np.zeros(len(program.b)), np.ones(len(program.b))
    weights[point.live] = np.minimum(point.weights(), 1e30)
    end = program.data_end
    signs[:end][times(program.A, point.z)[:end] * point.unit < program.b[:end]] = -1
    return Guess(signs, weights)


def _unblocked(rows: DenseRows, basis: Basis) -> Generator[Candidate, None, bool]:
    """No pivot lets a violated constraint in. Prove a conflict, or find that it is rounding.

    In that case the program's right side gives way, and this returns true.
    """
    program, row, problem = basis.program, basis.blocked, rows.problem
    if row is None or row < program.data_end or problem.constraints is None:
        return False
    x = rows.x + rows.work.coordinates.lift(basis.z[:-1])
    dual = program.dual(*basis.conflict(), NO_INDICES)
    if (proof := rows.prover.conflict(x, dual)).bound > 0:
        yield Candidate(x, np.inf, conflict=proof)
    on_rows = dual.keys < problem.bounds_start
    own = problem.constraints.roundoffs(dual.keys[on_rows] - problem.n, np.abs(x) + np.abs(rows.x))
    rounding = FEASIBLE_ROUNDOFFS * np.abs(dual.values[on_rows]) @ own + 8 * program.atol
    residual = float(program.A[row] @ basis.z[:-1]) - program.b[row]
    if abs(residual) > rounding:
        return False
    program.b[row] += residual
    return True
