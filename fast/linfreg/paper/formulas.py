"""The formulas of Algorithms 6 to 9 as the paper writes them.

`BlockMatrix` turns each into a matrix to maintain. That is only practical for small problems,
where it is the standard that structures.py is held to.
"""

import numpy as np

from linfreg.maintenance.formula import Formula
from linfreg_reference.contract.arrays import Matrix, Vector


class PaperFormulas:
    """`R`, `R_half` and `R_third` are the inputs that change with r̄."""

    def __init__(self, C: Matrix, d: Vector, r_bar: Vector) -> None:
        self.R, self.R_half, self.R_third = (
            Formula.input(np.diag(r_bar**power)) for power in (1, 1 / 2, 1 / 3)
        )
        matrix, transposed, target, one = map(Formula.input, (C, C.T, d[:, None], np.eye(len(d))))
        # Algorithm 8 maintains this, and sums its products with d.
        self.solution_map = (transposed @ self.R @ matrix).inverse() @ transposed @ self.R
        self._u = (matrix @ self.solution_map - one) @ target

    def weighted_residual(self) -> Formula:
        """Algorithm 9, for the entries on the list."""
        return self.R_half @ self._u

    def sketched_residual(self, sketch: Matrix) -> Formula:
        """Algorithm 6 with S, Algorithm 7 with J, and Algorithm 9 with its own sketch."""
        return Formula.input(sketch) @ self.weighted_residual()

    def l3_sketched_residual(self, U: Matrix) -> Formula:
        """Algorithm 7."""
        return Formula.input(U) @ self.R_third @ self._u
