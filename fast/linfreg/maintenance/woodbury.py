"""The entries that changed since N was stored, and Woodbury's identity for them.

If M gained a_t at (I_t, J_t), then M⁻¹ = N − N[:, I] X N[J, :], with X = (diag(1/a) + N[J, I])⁻¹.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from linfreg.algebra import largest
from linfreg.ledger import record
from linfreg_reference.contract.arrays import NO_INDICES, NO_VALUES, Indices, Matrix, Vector

from .system import StoredInverse, System


@dataclass(frozen=True)
class Pending:
    rows: Indices  # I
    columns: Indices  # J
    originals: Vector  # the entries that N stands for
    crossing: Matrix  # N[J, I]
    X: Matrix
    growth: float  # about the factor by which the identity magnifies rounding

    def __len__(self) -> int:
        return len(self.rows)

    def extended(
        self, system: System, N: StoredInverse, rows: Indices, columns: Indices, before: Vector
    ) -> "Pending":
        """With these entries too, which were `before` and are now as `system` has them."""
        known = self.rows * system.size + self.columns
        new = ~np.isin(rows * system.size + columns, known)
        rows, columns = rows[new], columns[new]
        all_rows, all_columns = np.append(self.rows, rows), np.append(self.columns, columns)
        crossing = np.empty((len(all_rows), len(all_rows)))
        crossing[: len(self), : len(self)] = self.crossing
        crossing[:, len(self) :] = N.block(all_columns, rows)
        crossing[len(self) :, : len(self)] = N.block(columns, self.rows)
        originals = np.append(self.originals, before[new])
        X, growth = _capacitance_inverse(
            system.entries(all_rows, all_columns) - originals, crossing
        )
        return Pending(all_rows, all_columns, originals, crossing, X, growth)


NOTHING_PENDING = Pending(NO_INDICES, NO_INDICES, NO_VALUES, np.empty((0, 0)), np.empty((0, 0)), 1)


def _capacitance_inverse(changes: Vector, crossing: Matrix) -> tuple[Matrix, float]:
    """X and the growth. Scaling by √|a| lets a change be as small as it likes, even 0."""
    root = np.sqrt(np.abs(changes))
    with np.errstate(over="ignore", invalid="ignore"):
        K = crossing * root * root[:, None]
        size = 1 + largest(K)
        K.flat[:: len(K) + 1] += np.where(changes < 0, -1, 1)
        record(len(K), len(K), len(K))
        lu, swaps, singular = lapack.dgetrf(K.T, overwrite_a=1)
        if singular:
            return K, np.inf
        inverse = lapack.dgetri(lu, swaps, lwork=64 * len(K), overwrite_lu=1)[0].T
        return inverse * root * root[:, None], size * float(np.maximum(1, largest(inverse)))
