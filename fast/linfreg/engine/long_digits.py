"""Exchange steps in many digits: the last resort for a small program that float64 cannot settle.

Only the steps are precise. Their vertex is rounded, and is then scanned and proved like any other.
"""

import decimal
from decimal import Decimal
from typing import Any

import numpy as np

from linfreg.kernel import fallback
from linfreg.kernel.fallback import FREE_SLOT, LEVEL_SLOT, OUT_OF_STEPS, SOLVED
from linfreg_reference.contract.arrays import Indices, Vector

from .program import Program

DIGITS = 76


def decimals(values: Any) -> Any:
    return np.vectorize(Decimal, otypes=[object])(values)


class LongBasis:
    """For A, b of `Decimal`s, in a context of `digits`. It starts cold, like `exchange.Basis`."""

    def __init__(self, A: Any, b: Any, data_end: int, equality_end: int, digits: int) -> None:
        k = A.shape[1]
        self._columns, self._b, self._ends = A.T, b, (data_end, equality_end, len(b))
        self._context = decimal.Context(prec=digits)
        self.rows = np.append(np.full(k, FREE_SLOT, dtype=np.int64), LEVEL_SLOT)
        self.signs, self.z = np.ones(k + 1), decimals(np.zeros(k + 1))
        self._inverse = decimals(np.diag(np.append(np.ones(k), -1)))
        self._residual = np.empty(len(b), dtype=object)
        self.blocked: int | None = None

    @classmethod
    def of(cls, program: Program) -> "LongBasis":
        ends = program.data_end, program.equality_end
        return cls(decimals(program.A), decimals(program.b), *ends, DIGITS)

    def advance(self, max_steps: int) -> tuple[bool, int]:
        with decimal.localcontext(self._context):
            noise = Decimal(10) ** -(self._context.prec * 5 // 8)  # steps may lose the other digits
            outcome, steps = fallback.exchange(
                self._columns,
                self._b,
                self.rows,
                self.signs,
                self._inverse,
                self.z,
                self._residual,
                *self._ends,
                noise,
                noise * np.abs(self._b[: self._ends[0]]).max(),
                noise,
                max_steps,
                noise / 1000,
            )
            self.z[np.abs(self.z) < noise * np.abs(self.z).max() * (outcome == SOLVED)] = Decimal(0)
        self.blocked = None if outcome in (SOLVED, OUT_OF_STEPS) else outcome
        return outcome != OUT_OF_STEPS, steps

    def dual(self) -> tuple[Indices, Vector]:
        """The signed multipliers: of the vertex, or of the conflict if it is blocked."""
        rows, signs, values = self.rows, self.signs, -self._inverse[-1]
        if self.blocked is not None:
            sign = 1 if self._residual[self.blocked] > 0 else -1
            with decimal.localcontext(self._context):
                values = np.append(-sign * self._columns[:, self.blocked] @ self._inverse[:-1], 1)
            rows, signs = np.append(rows, self.blocked), np.append(signs, sign)
        values = values.astype(float)
        used = (rows >= 0) & (np.abs(values) > 1e-40 * np.abs(values).max())
        unique, slots = np.unique(rows[used], return_inverse=True)
        return unique, np.bincount(slots, (signs * values)[used], len(unique)).astype(float)
