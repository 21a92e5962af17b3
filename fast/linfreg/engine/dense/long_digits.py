"""Exchange steps in many digits: the last resort for a small program that float64 cannot settle.

Only the steps are precise. Their vertex is rounded, and is then scanned and proved like any other.
"""

import decimal
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np

from linfreg.algebra import decimals
from linfreg.engine.master import Candidate
from linfreg.engine.program import Program
from linfreg.kernel import fallback
from linfreg.kernel.fallback import FREE_SLOT, LEVEL_SLOT, OUT_OF_STEPS, SOLVED
from linfreg.tolerances import LONG_DIGITS, STEPS_PER_COLUMN
from linfreg_reference.contract.arrays import Indices, Vector

from .rows import DenseRows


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
        return cls(decimals(program.A), decimals(program.b), *ends, LONG_DIGITS)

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


def long_simplex(rows: DenseRows, relaxed: bool = True) -> Iterator[Candidate]:
    """If `relaxed`, each inequality gives way by its roundoff.

    Inequalities that are parallel but for rounding would otherwise meet anywhere.
    """
    work, frame, problem = rows.work, rows.exact_coordinates(), rows.problem
    work.restore_anchors()
    program = work.program(np.zeros(problem.width), frame).with_bounds_as_rows()
    if relaxed and problem.constraints is not None:
        places = np.arange(program.equality_end, len(work.keys))
        own = problem.constraints.roundoffs(work.keys[places] - problem.n, rows.x)
        program.b[places] += own * program.factors[places]
    basis = LongBasis.of(program)
    for _ in range(STEPS_PER_COLUMN * (frame.rank + 1)):
        done, steps = basis.advance(min(4, rows.allowance))
        rows.counts["exchange_steps"] += steps
        x, dual = frame.lift(basis.z[:-1].astype(float)), program.dual(*basis.dual(), work.anchors)
        if basis.blocked is None:
            rows.level, rows.slots = float(basis.z[-1]), None
            yield Candidate(x, rows.level, dual, settled=done)
        elif (proof := rows.prover.conflict(x, dual)).bound > 0:
            yield Candidate(x, np.inf, conflict=proof)
        else:
            return
