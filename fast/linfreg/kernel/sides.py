"""The interior point's passes over its slacks, in NumPy. sides.h has the same in C.

A *side* is one inequality: the m upper sides of the data rows, their m lower sides, and then the
constraints. A vector "by row" has the m data rows, any equalities, and then the constraints.

`state` has a line each for the slacks s, the multipliers λ, the primal residuals r, and λ/s.
A `step` has two lines: how much of each slack it uses, and the multipliers at its end.
"""

import numpy as np

from linfreg.algebra import inner, largest
from linfreg_reference.contract.arrays import Matrix, Vector

# What a Newton step aims at. The first two start afresh, and the others add to an earlier step.
AFFINE, MEHROTRA, GONDZIO, REFINEMENT = range(4)


def used_by(rows: Vector, level: float, m: int, sides: int) -> Vector:
    """How much of each slack it takes to move the rows and the level by these."""
    constraints = rows[len(rows) - (sides - 2 * m) :]
    return np.concatenate([rows[:m] - level, -level - rows[:m], constraints])


def _fold(values: Vector, m: int, sign: float, by_row: Vector) -> None:
    by_row[:m] = values[:m] + sign * values[m : 2 * m]
    by_row[len(by_row) - (len(values) - 2 * m) :] = values[2 * m :]


def side_weights(state: Matrix, m: int, weights: Vector, coupling: Vector, /) -> None:
    """Writes λ/s, its sum by row, and for the data rows its difference."""
    s, lam, _, ratio = state
    np.divide(lam, s, out=ratio)
    _fold(ratio, m, 1, weights)
    coupling[:m] = ratio[:m] - ratio[m : 2 * m]


def side_stiffness(state: Matrix, m: int, rows: Vector, /) -> float:
    """Σ (λ/s)·used², where the rows move by these and the level by 1."""
    used = used_by(rows, 1.0, m, state.shape[1])
    return inner(state[3] * used, used)


def side_aims(
    state: Matrix,
    m: int,
    old: Matrix,
    new: Matrix,
    q: Vector,
    kind: int,
    centre: float,
    primal: float,
    dual: float,
    /,
) -> float:
    """Starts the `new` step, with multipliers that are yet to balance.

    Writes their negatives by row to q, and returns their sum over the data.
    """
    s, lam, residual, ratio = state
    if kind == AFFINE:
        new[:] = residual, ratio * residual
    elif kind == MEHROTRA:
        new[:] = residual, ratio * residual + (centre + old[0] * (old[1] - lam)) / s
    elif kind == GONDZIO:
        trial = (s - primal * old[0]) * ((1 - dual) * lam + dual * old[1])
        push = np.maximum(np.clip(trial, centre / 10, centre * 10) - trial, -10 * centre)
        new[:] = old[0], old[1] + push / s
    else:
        new[:] = old
    _fold(-new[1], m, -1, q)
    return float(new[1, : 2 * m].sum())


def side_step(
    state: Matrix, m: int, step: Matrix, rows: Vector, level_rows: Vector, level: float, /
) -> tuple[float, float]:
    """Adds a move of the level, and of the rows by rows + level·level_rows.

    Returns the largest share that the step takes of any slack, and of any multiplier.
    """
    s, lam, _, ratio = state
    used = used_by(rows + level * level_rows, level, m, len(s))
    step[0] += used
    step[1] += ratio * used
    if not np.isfinite(step[1].sum()):
        return np.nan, np.nan
    return float((step[0] / s).max(initial=0.0)), 1 - float((step[1] / lam).min(initial=1.0))


def side_products(state: Matrix, m: int, step: Matrix, primal: float, dual: float, /) -> float:
    """Σ sλ after these shares of the step."""
    return inner(state[0] - primal * step[0], (1 - dual) * state[1] + dual * step[1])


def side_move(
    state: Matrix, m: int, step: Matrix, primal: float, dual: float, /
) -> tuple[float, float, float]:
    """Takes these shares of the step. Returns Σ sλ, Σ λ|r| and max |r|."""
    s, lam, residual, _ = state
    s -= primal * step[0]
    lam[:] = (1 - dual) * lam + dual * step[1]
    residual *= 1 - primal
    return inner(s, lam), inner(lam, np.abs(residual)), largest(residual)
