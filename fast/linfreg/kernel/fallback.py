"""Exchange steps in NumPy: the method and the signature of exchange.h."""

import numpy as np
from scipy.linalg import blas

from linfreg.algebra import times
from linfreg_reference.contract.arrays import Indices, Matrix, Vector
from linfreg_reference.contract.tolerances import EPS

FREE_SLOT, LEVEL_SLOT = -1, -2
SOLVED, OUT_OF_STEPS = -1, -2  # any other outcome is the row that cannot be met

_NUDGE = 2.0**-46  # distinct tiny multipliers rule out cycling
_URGENCY = 32  # of a constraint: meeting those first saves most steps


def _nudge(seed: Indices | int) -> Vector:
    return _NUDGE * (1 + (np.asarray(seed) + 1) * 2654435761 % 2**32 / 2**32)


def exchange(
    A: Matrix,
    b: Vector,
    slot_row: Indices,
    slot_sign: Vector,
    H: Matrix,
    z: Vector,
    scratch: Vector,
    data_end: int,
    inequality_end: int,
    rtol: float,
    atol: float,
    smallest_pivot: float,
    max_steps: int,
) -> tuple[int, int]:
    """Update the basis, its inverse and z in place. Returns the outcome and the steps taken."""
    m, k = A.shape
    multiplier = np.maximum(-H[:, k], 0) + _nudge(np.arange(k + 1))
    entering, residual = np.empty(k + 1), scratch[:m]
    steps = 0
    while True:
        np.subtract(times(A, z[:k]), b, out=residual)
        excess = np.abs(residual)
        excess[:data_end] -= z[k] * (1 + rtol)
        excess[data_end:inequality_end] = residual[data_end:inequality_end]
        excess -= atol + 16 * EPS * np.abs(z).max()
        excess[data_end:] *= _URGENCY
        row = int(excess.argmax())
        if not excess[row] > 0:
            return SOLVED, steps
        if steps == max_steps:
            return OUT_OF_STEPS, steps

        sign, is_data = (1.0 if residual[row] > 0 else -1.0), row < data_end
        entering[:k], entering[k] = sign * A[row], -float(is_data)
        alpha = times(H, entering)
        least = smallest_pivot * np.abs(alpha).max()
        free = slot_row == FREE_SLOT
        reach = np.abs(alpha) * free
        slot, step = int(reach.argmax()), 0.0
        if reach[slot] <= least:
            if slot_row[k] == LEVEL_SLOT:
                # At level 0 a data row holds with either sign, so turn it round.
                turn = (slot_row >= 0) & (slot_row < data_end) & (alpha > 0)
                H[k] += 2 * H[turn].sum(axis=0)
                alpha[k] += 2 * alpha[turn].sum()
                H[turn] *= -1
                alpha[turn] *= -1
                slot_sign[turn] *= -1
            candidates = np.flatnonzero((alpha > least) & ~free & (slot_row < inequality_end))
            if candidates.size == 0:
                return row, steps
            slot = int(candidates[(multiplier[candidates] / alpha[candidates]).argmin()])
            step = multiplier[slot] / alpha[slot]

        multiplier = np.maximum(multiplier - step * alpha, 0)
        multiplier[slot] = step if step > 0 else _nudge(k + 1 + steps)
        pivot = H[slot] / alpha[slot]
        z -= (abs(residual[row]) - is_data * z[k]) * pivot
        blas.dger(-1.0, pivot, alpha, a=H.T, overwrite_a=True)
        H[slot] = pivot
        slot_row[slot], slot_sign[slot] = row, sign
        steps += 1
