"""Points on a set of intervals."""

from typing import Any, NamedTuple

import numpy as np

from linfreg_reference.contract.arrays import Indices, Vector


class Points(NamedTuple):
    """Each x with the number of its `piece`, since two pieces may share an end."""

    x: Vector
    piece: Indices

    def at(self, which: Any) -> "Points":
        return Points(self.x[which], self.piece[which])

    def joined(self, other: "Points") -> "Points":
        return Points(np.append(self.x, other.x), np.append(self.piece, other.piece))

    def in_order(self) -> "Points":
        """By piece and then by x, with none twice."""
        x, piece = ordered = self.at(np.lexsort(self))
        is_new = np.ones(len(x), dtype=bool)
        is_new[1:] = (x[1:] != x[:-1]) | (piece[1:] != piece[:-1])
        return ordered.at(is_new)


def within(values: Any, low: Any, high: Any) -> Any:
    """A NaN, as from errors that overflow, becomes `low`."""
    return np.fmin(np.fmax(values, low), high)  # `np.clip` takes three times as long
