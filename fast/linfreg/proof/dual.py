"""Multipliers as a master proposes them, and the proof that is made of them."""

from dataclasses import dataclass, field

import numpy as np

from linfreg.problem.keys import merged
from linfreg.problem.problem import Problem
from linfreg_reference.contract.arrays import NO_INDICES, NO_VALUES, Indices, Matrix, Vector


@dataclass(frozen=True)
class Dual:
    """Multipliers on the rows with these ascending keys, in the caller's units.

    `anchors` are further data rows that span the columns, and so can take a correction.
    """

    keys: Indices
    values: Vector
    anchors: Indices

    def on_rows(self, problem: Problem, others: Indices) -> tuple[Indices, Vector]:
        """The keys of its rows and of these others, and a multiplier for each.

        Bounds are left out, since the theorem has them in its box.
        """
        used = self.keys < problem.bounds_start
        keys = problem.source.whole_rows(merged(others, self.keys[used]))
        y = np.zeros(len(keys))
        y[np.searchsorted(keys, self.keys[used])] = self.values[used]
        return keys, y


NO_DUAL = Dual(NO_INDICES, NO_VALUES, NO_INDICES)


@dataclass(frozen=True)
class Proof:
    """No x that meets the constraints, within `reach` of `centre`, has an error below `bound`.

    For a conflict the bound is infinite. No centre means the problem's origin.

    The multipliers that show it are those of `dual`, plus each line of `corrections` on the rows
    `corrected`. `proved` is what the theorem gives for them, and `rounding` is one roundoff of
    their rows. The prover's `bound` is less than `proved` by that, or by more if the constraints'
    rounding calls for it. Where that leaves nothing, both are 0. `verify` takes nothing off.

    `parallel` marks a conflict that holds only to the shorter reach.
    """

    bound: float
    rounding: float
    dual: Dual
    reach: Vector | None = None
    centre: Vector | None = None
    corrected: Indices = field(default_factory=lambda: NO_INDICES)
    corrections: Matrix = field(default_factory=lambda: np.empty((0, 0)))
    parallel: bool = False
    proved: float = 0.0


NO_PROOF = Proof(0.0, 0.0, NO_DUAL)
