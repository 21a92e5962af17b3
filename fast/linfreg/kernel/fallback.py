"""The kernel's exchange steps and accurate products in NumPy, with the same signatures."""

from typing import Any

import numpy as np
from scipy.linalg import blas

from linfreg.algebra import power_of_two_above, times
from linfreg_reference.contract.arrays import Indices, Matrix, Vector
from linfreg_reference.contract.tolerances import EPS

FREE_SLOT, LEVEL_SLOT = -1, -2
SOLVED, OUT_OF_STEPS = -1, -2  # any other outcome is the row that cannot be met
ROW_BLOCK, SLOT_BLOCK = 16, 4  # the rows and the slots are padded to multiples of these

_NUDGE = 64  # roundoffs: distinct tiny multipliers rule out cycling
_URGENCY = 32  # of a constraint: meeting those first saves most steps


def exchange(
    columns: Any,
    b: Any,
    slot_row: Indices,
    slot_sign: Vector,
    inverse: Any,
    z: Any,
    scratch: Any,
    data_end: int,
    equality_end: int,
    count: int,
    rtol: Any,
    atol: Any,
    smallest_pivot: Any,
    max_steps: int,
    eps: Any = EPS,
) -> tuple[int, int]:
    """Update the basis, its inverse and z in place. Returns the outcome and the steps taken.

    The arrays may also hold `Decimal`s, whose roundoff is then `eps`.
    """

    def nudge(seed: int) -> Any:
        return _NUDGE * eps * (2**32 + (seed + 1) * 2654435761 % 2**32) / 2**32

    k, H, in_float = len(columns), inverse.T[: len(z)], z.dtype == np.float64
    product: Any = times if in_float else np.dot
    multiplier = np.maximum(-H[:, k], 0) + [nudge(j) for j in range(k + 1)]
    entering, residual, steps = np.empty_like(z), scratch[:count], 0
    while True:
        np.subtract(product(columns.T, z[:k])[:count], b[:count], out=residual)
        excess = np.abs(residual)
        excess[:data_end] -= z[k] * (1 + rtol)
        excess[equality_end:] = residual[equality_end:]
        excess -= atol + 16 * eps * np.abs(z).max()
        excess[data_end:] *= _URGENCY
        row = int(excess.argmax())
        if not excess[row] > 0:
            return SOLVED, steps
        if steps == max_steps:
            return OUT_OF_STEPS, steps

        sign, is_data = (1 if residual[row] > 0 else -1), int(row < data_end)
        entering[:k], entering[k] = sign * columns[:, row], -is_data
        padded_alpha = product(inverse.T, entering)
        alpha = padded_alpha[: k + 1]
        least = smallest_pivot * np.abs(alpha).max()
        free = slot_row == FREE_SLOT
        reach = np.where(free, np.abs(alpha), 0)
        slot, step = int(reach.argmax()), 0
        if reach[slot] <= least:
            if slot_row[k] == LEVEL_SLOT:
                # At level 0 a data row holds with either sign, so turn it round.
                turn = (slot_row >= 0) & (slot_row < data_end) & (alpha > 0)
                H[k] += 2 * H[turn].sum(axis=0)
                alpha[k] += 2 * alpha[turn].sum()
                H[turn] *= -1
                alpha[turn] *= -1
                slot_sign[turn] *= -1
            stays = free | (slot_row >= data_end) & (slot_row < equality_end)
            candidates = np.flatnonzero((alpha > least) & ~stays)
            if candidates.size == 0:
                return row, steps
            slot = int(candidates[(multiplier[candidates] / alpha[candidates]).argmin()])
            step = multiplier[slot] / alpha[slot]

        multiplier = np.maximum(multiplier - step * alpha, 0)
        multiplier[slot] = step if step > 0 else nudge(k + 1 + steps)
        pivot = H[slot] / alpha[slot]
        z -= (abs(residual[row]) - is_data * z[k]) * pivot
        if in_float:
            blas.dger(-1.0, padded_alpha, pivot, a=inverse.T, overwrite_a=True)
        else:
            H -= np.outer(alpha, pivot)
        H[slot] = pivot
        slot_row[slot], slot_sign[slot] = row, sign
        steps += 1


def _halves(v: Vector) -> tuple[Vector, Vector]:
    """Veltkamp's splitting: products of two halves are exact."""
    spread = v * (2.0**27 + 1)
    head = spread - (spread - v)
    return head, v - head


def _exact_products(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    (a1, a2), (b1, b2), rounded = _halves(a), _halves(b), a * b
    return rounded, ((a1 * b1 - rounded) + a1 * b2 + a2 * b1) + a2 * b2


def accurate_dense(A: Matrix, x: Vector, out: Vector, carry: Vector) -> None:
    """Add A x to `out`, by a tree of sums whose roundings are kept."""
    step = max(1, 2**15 // max(len(x), 1))
    for start in range(0, len(A), step):
        part = slice(start, start + step)
        terms, lost = _exact_products(A[part].T, x[:, None])
        terms, carry[part] = np.vstack([terms, out[part]]), lost.sum(axis=0)
        while half := len(terms) // 2:
            a, b = terms[:half], terms[-half:]
            total = a + b
            back = total - a
            carry[part] += ((a - (total - back)) + (b - back)).sum(axis=0)
            terms = np.vstack([total, terms[half:-half]])
        out[part] = terms[0] + carry[part]


def accurate_sparse(
    rows: Indices, columns: Indices, values: Vector, x: Vector, out: Vector, carry: Vector
) -> None:
    """The same by entries. Heads of the terms on a coarse grid add up without rounding."""
    terms, lost = _exact_products(values, x[columns])
    terms, rows = np.append(terms, out), np.append(rows, np.arange(len(out)))
    grid = 4 * power_of_two_above(np.bincount(rows, np.abs(terms)))[rows]
    heads = (terms + grid) - grid
    terms -= heads
    terms[: len(lost)] += lost
    out[:] = np.bincount(rows, heads) + np.bincount(rows, terms)
