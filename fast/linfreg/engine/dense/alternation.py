"""Remez's exchange of all rows at once, for errors that alternate along the rows.

On k + 1 rows with alternating signs sᵢ, it solves sᵢ(aᵢ·z − bᵢ) = t. The peaks of that z's residual
are the next rows. With polynomials or cosines on an ordered grid, each such vertex is dual
feasible, so t rises. Nothing here assumes so: each is checked, and the first that fails ends it.
"""

from collections.abc import Iterator

import numpy as np

from linfreg.algebra import times
from linfreg.engine.program import Program
from linfreg_reference.contract.arrays import Indices, Vector

from .exchange import Vertex, excesses

_ROUNDS = 40
_SMOOTH = 1.5  # runs of one sign for each slot, at most; noise has far more


def peaks(error: Vector) -> Indices:
    """The place of the largest magnitude in each run of one sign."""
    if not len(error):
        return np.empty(0, dtype=np.int64)
    positive, sizes = error > 0, np.abs(error)
    starts = np.flatnonzero(np.append(True, positive[1:] != positive[:-1]))
    run = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(error)))
    tops = np.flatnonzero(sizes == np.maximum.reduceat(sizes, starts)[run])
    return tops[np.append(True, np.diff(run[tops]) > 0)]


def thinned(places: Indices, sizes: Vector, count: int) -> Indices:
    """`count` of these alternating peaks that still alternate. The smallest go first."""
    while (extra := len(places) - count) > 0:
        last = len(places) - 1
        i = int(sizes.argmin()) if extra > 1 else last * int(sizes[last] < sizes[0])
        gone = [i] if i in (0, last) else [i, i - 1 if sizes[i - 1] < sizes[i + 1] else i + 1]
        places, sizes = np.delete(places, gone), np.delete(sizes, gone)
    return places


def alternating_vertices(program: Program) -> Iterator[Vertex]:
    """Dual feasible vertices of rising level, from the residual at z = 0."""
    size, residual, level = program.A.shape[1] + 1, -program.b, 0.0
    for _ in range(_ROUNDS):
        high = np.flatnonzero(np.abs(residual) >= level * 0.999 - program.atol)
        rows: Indices = high[peaks(residual[high])]
        if not size <= len(rows) <= min(_SMOOTH * size, len(residual) / 3):
            return
        rows = thinned(rows, np.abs(residual[rows]), size)
        vertex = Vertex(program, rows, np.sign(residual[rows]))
        if not vertex.is_dual_feasible or not vertex.z[-1] > level:
            return
        yield vertex
        residual, level = times(program.A, vertex.z[:-1]) - program.b, vertex.z[-1]
        if excesses(program, vertex.z, residual).max() <= 0:
            return
