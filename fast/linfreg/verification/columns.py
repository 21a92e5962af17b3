"""The checker's view of the columns: their sizes, and which of them depend on others."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from linfreg.problem.door import DENSE_RESCUE
from linfreg.problem.problem import Problem
from linfreg_reference.contract.arrays import Indices, Matrix, Vector
from linfreg_reference.contract.tolerances import rank_tolerance

from .arithmetic import (
    SURELY_DEPENDENT,
    SURELY_INDEPENDENT,
    as_array,
    divided,
    require,
    top,
    tops,
    units,
)
from .spans import SparseSpan, independent

_SAMPLE = 4096  # rows
_HEAVY, _LEVELLED = 2.0**24, 2.0**16  # a row so many times the usual is scaled down to so many


class Columns:
    """Weights play no part here, except that a row of weight 0 is left out."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.tolerance = problem, rank_tolerance(problem.width)

    @cached_property
    def _usual(self) -> Vector | None:
        """A size for each column that few rows exceed, if those few may be weights in disguise."""
        problem = self.problem
        if problem.sparse:
            return None
        A, _, w = problem.stored(
            problem.source.whole_rows(np.unique(np.linspace(0, problem.n - 1, _SAMPLE).astype(int)))
        )
        sizes = np.abs(as_array(A)[w > 0])
        few = max(1, len(sizes) // 8)
        if len(sizes) <= few:
            return None
        usual = np.sort(sizes, axis=0)[-few - 1]
        usual[usual == 0] = np.inf
        return usual if (tops(sizes / usual, 1) > _LEVELLED / 4).sum() <= few // 2 + 1 else None

    def _blocks(self) -> Iterator[Any]:
        for _, A, _, w in self.problem.source.stored_blocks():
            A = A if w is None or w.all() else A[np.flatnonzero(w)]
            if self._usual is not None:
                excess = tops(as_array(A) / self._usual, 1)
                A = divided(
                    A, np.where((excess > _HEAVY) & (excess < np.inf), excess / _LEVELLED, 1)
                )
            yield A

    @cached_property
    def sizes(self) -> Vector:
        sizes = np.max([tops(A, 0) for A in self._blocks()], axis=0)
        given = self.problem.constraints
        if given is not None and given.count and not sizes.all():
            known = tops(divided(given.G, None, np.where(sizes > 0, sizes, np.inf)), 1)
            rows = np.where(known > 0, known, units(tops(given.G, 1)))
            sizes = np.where(sizes > 0, sizes, tops(divided(given.G, rows), 0))
        return units(sizes)

    def _constraint_rows(self) -> Any:
        given = self.problem.constraints
        if given is None:
            return np.empty((0, self.problem.width))
        G = divided(given.G, None, self.sizes)
        return divided(G, units(tops(G, 1)))

    @cached_property
    def triangle(self) -> Matrix:
        """R of the scaled data, in root mean square over the rows."""
        width, R, waiting, count = self.problem.width, np.empty((0, self.problem.width)), [], 0
        for A in self._blocks():
            for start in range(0, A.shape[0], step := max(4 * width, 2**16 // width)):
                waiting.append(as_array(A[start : start + step]) / self.sizes)
                if sum(map(len, waiting)) >= 4 * width:
                    R, waiting = scipy.linalg.qr(np.vstack([R, *waiting]), mode="r")[0][:width], []
            count += A.shape[0]
        return scipy.linalg.qr(np.vstack([R, *waiting]), mode="r")[0][:width] / math.sqrt(count)

    def distances(self, others: Matrix, kept: Indices, dropped: Indices) -> Vector:
        """How far each dropped column is from the kept, in the data and these scaled rows."""
        rows = np.vstack([self.triangle, others / math.sqrt(len(others) + self.problem.n)])
        R = scipy.linalg.qr(rows[:, np.append(kept, dropped)], mode="r")[0]
        return np.linalg.norm(R[len(kept) :, len(kept) :], axis=0)

    def check_rank(self, columns: Indices, x: Vector | None, prove_independent: bool) -> None:
        problem, given = self.problem, self.problem.constraints
        dropped = np.setdiff1d(np.arange(problem.width), columns)
        kept = columns if given is None else columns[~given.bounded[columns]]
        for j in dropped[given.bounded[dropped]][:1] if given is not None else ():
            require(False, f"Column {j} is left out, but it has a bound.")
        for j in dropped[x[dropped] != 0][:1] if x is not None else ():
            require(False, f"Column {j} is left out, but its coefficient is not 0.")
        if not dropped.size and not (prove_independent and kept.size):
            return
        if problem.sparse:
            fault = self._sparse_fault(kept, dropped, prove_independent)
            if fault is None or problem.width > DENSE_RESCUE:
                return require(fault is None, fault or "")
        others = as_array(self._constraint_rows())
        if dropped.size:
            far = ~(self.distances(others, kept, dropped) <= SURELY_INDEPENDENT * self.tolerance)
            for j in dropped[far][:1]:
                require(False, f"Column {j} is left out, but it is independent.")
        if prove_independent:
            rows = np.vstack([self.triangle, others / math.sqrt(len(others) + 1)])[:, kept]
            found = independent(rows / units(tops(rows, 0)), SURELY_DEPENDENT * self.tolerance)
            require(
                len(found) == len(kept), "The rank is too high: the kept columns are dependent."
            )

    def _sparse_fault(self, kept: Indices, dropped: Indices, prove_independent: bool) -> str | None:
        """Random vectors test all columns at once. They are seeded by the data, not by the fit."""
        parts = [divided(A, None, self.sizes) for A in self._blocks()]
        M = scipy.sparse.vstack([*parts, scipy.sparse.csr_array(self._constraint_rows())], "csr")
        sizes = tops(M, 1)
        M = divided(M, np.maximum(sizes / (2.0**10 * np.median(sizes) or 1.0), 1))
        rng, K = np.random.default_rng(1), M[:, kept]
        span = SparseSpan(K, np.ones(M.shape[0])) if kept.size else None
        tolerance = rank_tolerance(self.problem.source.terms)
        if dropped.size:
            residual, v = M[:, dropped] @ rng.uniform(0.5, 1, len(dropped)), np.zeros(len(kept))
            for _ in range(8 if span is not None else 0):
                assert span is not None
                step = span.solve(K.T @ residual)
                v, residual = v + step, residual - K @ step
            if not top(residual) <= 4 * SURELY_INDEPENDENT * tolerance * max(top(v), 1):
                return "A column is left out, but it is independent."
        if prove_independent and span is not None:
            v = span.null_part(rng.standard_normal(len(kept)))
            if top(v) > 1e-4 and top(K @ v) <= tolerance * top(v):
                return "The rank is too high: the kept columns are dependent."
        return None

    def is_needlessly_large(self, x: Vector, error: float) -> bool:
        """Whether nearly all of x lies along directions that the data do not see."""
        problem, given = self.problem, self.problem.constraints
        if problem.sparse and problem.width > DENSE_RESCUE:
            return False
        _, values, directions = scipy.linalg.svd(self.triangle, full_matrices=False)
        seen = directions[values > SURELY_DEPENDENT * self.tolerance] @ (x * self.sizes)
        needed = float(np.linalg.norm(seen)) + problem.exact_error / problem.roundoff
        if given is not None:
            needed += given.forced_size(self.sizes)
            pinned = (x == given.lower) | (x == given.upper)
            needed += top(x * self.sizes * pinned * (np.abs(x) < 1e12))
        return top(x * self.sizes) > 2.0**16 * (needed + error)
