"""Multipliers as a master proposes them, and the proof that is made of them."""

from dataclasses import dataclass, field

import numpy as np

from linfreg_reference.contract.arrays import NO_INDICES, NO_VALUES, Indices, Matrix, Vector


@dataclass(frozen=True)
class Dual:
    """Multipliers on ascending row numbers, in the caller's units.

    `anchors` are further data rows that pin the columns down, and so can take a correction.
    """

    ids: Indices
    values: Vector
    anchors: Indices


NO_DUAL = Dual(NO_INDICES, NO_VALUES, NO_INDICES)


@dataclass(frozen=True)
class Proof:
    """No x within `reach` of `centre` has an error below `bound`, which is infinite for a conflict.

    The multipliers that show it are those of `dual`, plus each line of `corrections` on the rows
    `corrected`. `rounding` is one roundoff of their rows, and has been taken off the bound.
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


NO_PROOF = Proof(0.0, 0.0, NO_DUAL)
