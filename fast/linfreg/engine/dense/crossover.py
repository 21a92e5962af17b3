"""From a nearly right basis to the optimal one, many exchanges at a time.

With many columns an exchange step is dear, but most slots are beyond doubt. Hold those, let the
doubtful ones go slack by σ ≥ 0, and solve that small program in σ against the likeliest other rows.
Whatever comes of it is only a start for exchange steps on the whole program.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from linfreg.algebra import largest, product, swapped_order, times
from linfreg.engine.program import Program
from linfreg.tolerances import SHAKY_PIVOT, SINGULAR_PIVOT
from linfreg_reference.contract.arrays import Indices, Vector

from .exchange import Basis, Vertex, excesses

_ROUNDS = 8
_DOUBT = 5  # times the square root of the slots: so many are in doubt
_STEPS_PER_SLOT = 20
_CONTENDERS = 3  # rows for each slot


class Guess(NamedTuple):
    signs: Vector  # with which every row would enter
    weights: Vector  # of every row: the larger, the surer it is to decide the fit


def guessed_vertex(program: Program, guess: Guess, rows_may_be_alike: bool) -> Vertex:
    """Of the heaviest rows that are independent. Copies, and neighbours on a grid, are not."""
    size, weights = program.A.shape[1] + 1, guess.weights
    order = np.argsort(-weights)[: _CONTENDERS * size]
    if not rows_may_be_alike:
        vertex = Vertex(program, order[:size], guess.signs[order[:size]])
        if vertex.exists and vertex.smallest_pivot > SHAKY_PIVOT:
            return vertex
    # Partial pivoting picks them.
    shares = np.clip(weights[order] / (weights[order[size - 1]] or 1.0), 1e-4, 1e3)
    rows = np.empty((len(order), size), np.float32, order="F")
    rows[:, :-1], rows[:, -1] = program.A[order], -guess.signs[order] * (order < program.data_end)
    rows *= shares[:, None].astype(np.float32)
    order = order[swapped_order(lapack.sgetrf(rows, overwrite_a=1)[1], len(order))[:size]]
    return Vertex(program, order, guess.signs[order])


def cross_over(program: Program, vertex: Vertex, guess: Guess | None) -> Iterator[Vertex | None]:
    """After each factorization, the best dual feasible vertex so far, if there is one."""
    best = None
    for _ in range(_ROUNDS):
        if not _is_sound(vertex):
            return
        residual = times(program.A, vertex.z[:-1]) - program.b
        excess = excesses(program, vertex.z, residual)
        yield (best := vertex if vertex.is_dual_feasible else best)
        if vertex.is_dual_feasible and excess.max() <= 0:
            return
        if guess is None:
            signs = np.where(residual < 0, -1.0, 1.0)
            signs[program.equality_end :] = 1
            sureness, nearness = vertex.multipliers.copy(), excess
        else:
            sureness, nearness = guess.weights[vertex.rows], guess.weights.copy()
            signs = guess.signs
        sureness[(vertex.rows >= program.data_end) & (vertex.rows < program.equality_end)] = np.inf
        nearness[vertex.rows] = nearness[program.data_end : program.equality_end] = -np.inf
        count = min(int(np.isfinite(sureness).sum()), round(_DOUBT * len(vertex.rows) ** 0.5))
        others = np.argsort(-nearness)[: min(2 * count, int(np.isfinite(nearness).sum()))]
        slots = np.argsort(sureness)[:count]
        found = _exchange_doubtful(program, vertex, slots, others, signs[others], residual[others])
        if found is None:
            break
        if set(found.rows.tolist()) == set(vertex.rows.tolist()) and guess is None:
            break  # what is left is below the small program's tolerance
        vertex, guess = found, None
    if _is_sound(vertex) and not vertex.is_dual_feasible and vertex.rows.max() < program.data_end:
        vertex = _with_feasible_signs(program, vertex.rows)
    yield vertex if _is_sound(vertex) and vertex.is_dual_feasible else best


def _is_sound(vertex: Vertex) -> bool:
    return vertex.exists and vertex.smallest_pivot > SINGULAR_PIVOT


def _exchange_doubtful(
    program: Program,
    vertex: Vertex,
    slots: Indices,
    others: Indices,
    signs: Vector,
    residual: Vector,
) -> Vertex | None:
    q, level, is_data = len(slots), vertex.z[-1], others < program.data_end
    unit = np.zeros((len(vertex.rows), q), order="F")
    unit[slots, np.arange(q)] = -1
    edges = vertex.solve(unit)  # how z and the level move with each σ
    cost = edges[-1]
    slopes = signs[:, None] * product(program.A[others], edges[:-1]) - np.outer(is_data, cost)
    # The one data row is the level. It is raised by `lift`, so that it never changes sign.
    reach = 2 * max(largest(program.b[: program.data_end]), abs(level))
    lift = reach * (1 + np.abs(cost).sum()) + abs(level)
    A = np.vstack([cost, -np.eye(q), slopes, np.eye(q)[cost < 0]])
    ends = (
        [-lift],
        np.zeros(q),
        level * is_data - signs * residual,
        np.full((cost < 0).sum(), reach),
    )
    small = Program.plain(A, np.concatenate(ends), 1)
    first = 1 + np.arange(q)
    first[cost < 0] = np.arange(1 + q + len(others), len(A))
    basis = Basis(small, Vertex(small, np.append(first, 0), np.ones(q + 1)))
    done, _ = basis.advance(_STEPS_PER_SLOT * q)
    chosen = basis.rows[basis.rows != 0] - 1
    if not done or basis.blocked is not None or len(chosen) != q or chosen.min() < 0:
        return None
    # A σ at its far end means that a data row has changed sides.
    turned = slots[cost < 0]
    rows, new_signs = vertex.rows.copy(), vertex.signs.copy()
    turned_signs = np.where(rows[turned] < program.data_end, -new_signs[turned], 1.0)
    rows[slots] = np.concatenate([rows[slots], others, rows[turned]])[chosen]
    new_signs[slots] = np.concatenate([new_signs[slots], signs, turned_signs])[chosen]
    return Vertex(program, rows, new_signs)


def _with_feasible_signs(program: Program, rows: Indices) -> Vertex:
    """Any k + 1 data rows allow one y, up to a factor. Its signs make them dual feasible."""
    target = np.zeros(len(rows))
    target[-1] = -1
    system = np.column_stack([program.A[rows], program.b[rows]]).T
    y, singular = lapack.dgesv(system, target, overwrite_a=1)[2:]
    return Vertex(program, rows, np.ones(len(rows)) if singular else np.where(y < 0, -1.0, 1.0))
