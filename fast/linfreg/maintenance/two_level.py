"""Two-level inverse maintenance: one level on top of a stored inverse with a stored correction."""

import numpy as np

from linfreg.algebra import product, subtract_product, times
from linfreg_reference.contract.arrays import NO_INDICES, Indices, Matrix, Vector

from .one_level import OneLevel
from .system import Snapshot, StoredInverse, System
from .woodbury import NOTHING_PENDING

_HARMLESS_GROWTH = 100  # what a partial reset has beyond it is charged to those that follow


class Corrected(StoredInverse):
    """N − N[:, I] E: the inverse as of the last partial reset. E is the lemma's."""

    def __init__(self, N: Snapshot, size: int) -> None:
        self._N = N
        self.columns: Indices = NO_INDICES
        self.E: Matrix = np.empty((0, size))

    def block(self, rows: Indices, columns: Indices) -> Matrix:
        return self._N.block(rows, columns) - self._N.combine(
            rows, self.columns, self.E[:, columns]
        )

    def combine(self, rows: Indices | None, columns: Indices, Z: Matrix) -> Matrix:
        both = np.vstack([Z, -product(self.E[:, columns], Z)])
        return self._N.combine(rows, np.append(columns, self.columns), both)

    def rows(self, rows: Indices, kept_only: bool) -> Matrix:
        return self._N.rows(rows, False) - product(self._N.block(rows, self.columns), self.E)

    def subtract(self, columns: Indices, E: Matrix) -> None:
        subtract_product(self.E, self.E[:, columns], E)
        merged, slots = np.unique(np.append(self.columns, columns), return_inverse=True)
        total = np.zeros((len(merged), E.shape[1]))
        total[slots[: len(self.columns)]] = self.E
        for slot, row in zip(slots[len(self.columns) :], E, strict=True):
            total[slot] += row
        self.columns, self.E = merged, total


class TwoLevel(OneLevel):
    _under: Corrected

    def __init__(self, system: System, reset_rank: float, partial_reset_rank: float) -> None:
        self.partial_reset_rank = partial_reset_rank
        super().__init__(system, reset_rank)

    def _start_from(self, snapshot: Snapshot) -> None:
        super()._start_from(snapshot)
        self._under = Corrected(snapshot, self.system.size)

    @property
    def pending_rank(self) -> int:
        return len(self._under.columns) + len(self._pending)

    def _keep_ranks_low(self) -> None:
        if self.pending_rank >= self.reset_rank:
            self.reset()
        elif len(self._pending) >= self.partial_reset_rank:
            self.partial_reset()

    def partial_reset(self) -> None:
        self.before_partial_reset()
        self._fold_pending()
        self.counts["partial_resets"] += 1

    def _fold_pending(self) -> None:
        E = product(self._pending.X, self._under.rows(self._pending.columns, kept_only=True))
        self._under.subtract(self._pending.rows, E)
        self._allowed_growth /= max(1, self._pending.growth / _HARMLESS_GROWTH)
        self._pending = NOTHING_PENDING

    def _absorb(self) -> None:
        self._fold_pending()
        self.snapshot.subtract(self._under.columns, self._under.E[:, self.snapshot.kept])

    def in_stored_columns(self, columns: Indices, v: Vector) -> tuple[Indices, Vector]:
        z = times(self._under.E[:, columns], v)
        return np.append(columns, self._under.columns), np.append(v, -z)
