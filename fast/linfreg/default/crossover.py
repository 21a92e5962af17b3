"""From a nearly right basis of data rows to the optimal one, many exchanges at a time.

With many columns an exchange step is dear, but most slots are beyond doubt. Hold those, let the
doubtful ones go slack by σ ≥ 0, and solve that small program in σ against the likeliest other rows.
Whatever comes of it is only a start for exchange steps on the whole program.
"""

import numpy as np
from scipy.linalg import lapack

from linfreg.algebra import largest, product, times
from linfreg_reference.contract.arrays import Indices, Vector

from .exchange import Basis, Program, Vertex
from .interior_point import Guess

_ROUNDS = 6
_DOUBT = 5  # times the square root of the slots: so many are in doubt
_STEPS_PER_SLOT = 20
_CONTENDERS = 3  # rows for each slot
_SHAKY_PIVOT, _SINGULAR_PIVOT = 1e-6, 1e-10


def guessed_vertex(program: Program, guess: Guess, rows_may_be_alike: bool) -> Vertex:
    """Of the heaviest rows that are independent. Copies, and neighbours on a grid, are not."""
    size, weights = program.A.shape[1] + 1, guess.weights
    order = np.argsort(-weights)[: _CONTENDERS * size]
    if not rows_may_be_alike:
        vertex = Vertex(program, order[:size], guess.signs[order[:size]])
        if vertex.exists and vertex.smallest_pivot > _SHAKY_PIVOT:
            return vertex
    # Partial pivoting picks them.
    shares = np.clip(weights[order] / weights[order[size - 1]], 1e-4, 1e3)
    rows = np.empty((len(order), size), np.float32, order="F")
    rows[:, :-1], rows[:, -1] = program.A[order], -guess.signs[order]
    rows *= shares[:, None].astype(np.float32)
    for i, j in enumerate(lapack.sgetrf(rows, overwrite_a=1)[1].tolist()):
        order[i], order[j] = order[j], order[i]
    return Vertex(program, order[:size], guess.signs[order[:size]])


def cross_over(program: Program, vertex: Vertex, guess: Guess | None) -> Vertex | None:
    """A dual feasible vertex, or None if the rows prove dependent."""
    A, b = program.A[: program.data_end], program.b[: program.data_end]
    start = vertex
    for _ in range(_ROUNDS):
        if not _is_sound(vertex):
            break
        residual = times(A, vertex.z[:-1]) - b
        if vertex.is_dual_feasible:
            start = vertex
            if largest(residual) <= vertex.z[-1] * (1 + program.rtol) + program.atol:
                break
        if guess is None:
            sureness, nearness, signs = vertex.multipliers, np.abs(residual), np.sign(residual)
        else:
            sureness, nearness, signs = (
                guess.weights[vertex.rows],
                guess.weights.copy(),
                guess.signs,
            )
        nearness[vertex.rows] = -1
        count = min(len(vertex.rows), round(_DOUBT * len(vertex.rows) ** 0.5))
        others = np.argsort(-nearness)[: min(2 * count, len(b) - len(vertex.rows))]
        found = _exchange_doubtful(
            program, vertex, np.argsort(sureness)[:count], others, signs[others], residual[others]
        )
        if found is None:
            break
        vertex, guess = found, None
    if _is_sound(vertex) and not vertex.is_dual_feasible:
        vertex = _with_feasible_signs(program, vertex.rows)
    return next((v for v in (vertex, start) if _is_sound(v) and v.is_dual_feasible), None)


def _is_sound(vertex: Vertex) -> bool:
    return vertex.exists and vertex.smallest_pivot > _SINGULAR_PIVOT


def _exchange_doubtful(
    program: Program,
    vertex: Vertex,
    slots: Indices,
    others: Indices,
    signs: Vector,
    residual: Vector,
) -> Vertex | None:
    q, level = len(slots), vertex.z[-1]
    unit = np.zeros((len(vertex.rows), q), order="F")
    unit[slots, np.arange(q)] = -1
    edges = vertex.solve(unit)  # how z and the level move with each σ
    cost = edges[-1]
    slopes = signs[:, None] * product(program.A[others], edges[:-1]) - cost
    # The one data row is the level. It is raised by `lift`, so that it never changes sign.
    reach = 2 * largest(program.b[: program.data_end])
    lift = reach * (1 + np.abs(cost).sum()) + abs(level)
    A = np.vstack([cost, -np.eye(q), slopes, np.eye(q)[cost < 0]])
    b = np.concatenate(
        [[-lift], np.zeros(q), level - signs * residual, np.full((cost < 0).sum(), reach)]
    )
    small = Program(A, b, 1, len(b), program.rtol, program.atol)
    first = 1 + np.arange(q)
    first[cost < 0] = np.arange(1 + q + len(others), len(b))
    basis = Basis(small, Vertex(small, np.append(first, 0), np.ones(q + 1)))
    done, _ = basis.advance(_STEPS_PER_SLOT * q)
    chosen = basis.rows[basis.rows != 0] - 1
    if not done or basis.blocked is not None or len(chosen) != q or chosen.min() < 0:
        return None
    # A σ at its far end means that the row has changed sides.
    turned = slots[cost < 0]
    rows, new_signs = vertex.rows.copy(), vertex.signs.copy()
    rows[slots] = np.concatenate([rows[slots], others, rows[turned]])[chosen]
    new_signs[slots] = np.concatenate([new_signs[slots], signs, -new_signs[turned]])[chosen]
    return Vertex(program, rows, new_signs)


def _with_feasible_signs(program: Program, rows: Indices) -> Vertex:
    """Any k + 1 data rows allow one y, up to a factor. Its signs make them dual feasible."""
    target = np.zeros(len(rows))
    target[-1] = -1
    system = np.column_stack([program.A[rows], program.b[rows]]).T
    y, singular = lapack.dgesv(system, target, overwrite_a=1)[2:]
    return Vertex(program, rows, np.ones(len(rows)) if singular else np.where(y < 0, -1.0, 1.0))
