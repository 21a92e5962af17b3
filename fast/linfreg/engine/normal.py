"""Three ways to solve MᵀWM z = Mᵀq, the interior point's one system, for a diagonal W > 0.

ByColumns    Cholesky of MᵀWM itself
Orthogonal   W^½ M = QR, and z = R⁻¹ Qᵀ W^−½ q
Rough        Cholesky in float32 of an estimate, in which the light rows share one weight

by_rows.py and sparse/augmented.py have two more.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy.linalg import blas, lapack, qr

from linfreg.algebra import cholesky_solve, gram, times
from linfreg.problem.matrices import row_sizes
from linfreg.tolerances import RIDGE
from linfreg_reference.contract.arrays import NO_VALUES, Mask, Matrix, Vector
from linfreg_reference.contract.tolerances import EPS

from .program import Program

# In `Rough`, at most so many rows for each column keep their own weight, and at most this share of
# all rows. Their number grows to that over the first steps.
_HEAVY, _HEAVY_SHARE, _RAMP = 2, 0.75, 4
_REUSE = 1e4  # the spread of √D up to which `Orthogonal` keeps its Q


class Normal(ABC):
    """Solves with MᵀWM, where M is the rows of a program with its bounds."""

    correctors = 2  # worth their solves, given the cost of a factorization
    rough = False  # whether a solve is only meant to point the way
    proximal = 0.0  # added to the diagonal by the solvers whose columns are only scaled
    drifts = False  # whether the M z that it returns is only the one intended

    def __init__(self, program: Program) -> None:
        self.program = program

    @abstractmethod
    def factor(self, weights: Vector) -> bool:
        """Returns whether it could."""

    @abstractmethod
    def solve(self, q: Vector) -> tuple[Vector, Vector]:
        """z and M z, where MᵀWM z = Mᵀq."""

    def solve_balanced(self, q: Vector) -> tuple[Vector, Vector]:
        """The same for a q whose terms in Mᵀq nearly cancel, as those of multipliers do."""
        return self.solve(q)

    def transposed_times(self, y: Vector) -> Vector:
        """Mᵀy"""
        A = self.program.A
        return self.program.plus_bounds(times(A.T, y[: A.shape[0]]), y)

    def sharpen(self) -> bool:
        """Become more exact, if it can."""
        return False

    def keep(self, rows: Mask) -> None:
        """Forget all other rows. Only a rough one can."""
        raise NotImplementedError


class Gram(Protocol):
    """Solves with Bᵀ diag(weights) B + diag(extra), for one B and many weights."""

    correctors: int

    def factor(self, weights: Vector, extra: Vector) -> bool: ...
    def solve(self, v: Vector) -> Vector: ...
    def times(self, v: Vector) -> Vector: ...
    def transposed_times(self, q: Vector) -> Vector: ...
    def sharpen(self) -> bool: ...


class DenseGram:
    correctors = 2

    def __init__(self, B: Matrix) -> None:
        self._B, self._buffer = B, np.empty_like(B)

    def factor(self, weights: Vector, extra: Vector) -> bool:
        return self.factor_rows(
            np.multiply(self._B, np.sqrt(weights)[:, None], self._buffer), extra
        )

    def factor_rows(self, weighted: Matrix, extra: Vector) -> bool:
        G = gram(weighted)
        diagonal = np.diagonal(G) + extra
        np.fill_diagonal(G, np.where(diagonal > 0, diagonal * (1 + RIDGE), 1.0))
        self.lower, failed = lapack.dpotrf(G, lower=1, clean=0, overwrite_a=1)
        return not failed

    def solve(self, v: Vector) -> Vector:
        return cholesky_solve(self.lower, v)

    def times(self, v: Vector) -> Vector:
        return times(self._B, v)

    def transposed_times(self, q: Vector) -> Vector:
        return times(self._B.T, q)

    def sharpen(self) -> bool:
        return False


class ByColumns(Normal):
    """The normal equations themselves. A bound is a term of the diagonal."""

    def __init__(self, program: Program, gram_of: Callable[[Any], Gram]) -> None:
        super().__init__(program)
        self.gram, self._rows = gram_of(program.A), program.A.shape[0]
        self.correctors = self.gram.correctors

    def factor(self, weights: Vector) -> bool:
        extra = self.program.on_columns(weights[self._rows :] * self.program.bound_signs**2)
        return self.gram.factor(weights[: self._rows], extra + self.proximal)

    def solve(self, q: Vector) -> tuple[Vector, Vector]:
        z = self.gram.solve(self.transposed_times(q))
        return z, self.program.with_bounds(self.gram.times(z), z)

    def transposed_times(self, q: Vector) -> Vector:
        return self.program.plus_bounds(self.gram.transposed_times(q[: self._rows]), q)

    def sharpen(self) -> bool:
        return self.gram.sharpen()


class Orthogonal(Normal):
    """By QR of the weighted rows. It is the slowest, and the only one that squares no condition.

    Q serves for later weights too, while their ratios D to its own are alike. QᵀDQ is then well
    conditioned whatever M is, and its Cholesky factor costs a fraction of a new QR.
    """

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._M = program.with_bounds_as_rows().A
        self._Q: Matrix = np.empty((0, 0))
        self._roots = NO_VALUES  # of the weights that Q has in it
        self._change: Matrix | None = None  # the factor of QᵀDQ

    def factor(self, weights: Vector) -> bool:
        roots = np.sqrt(weights)
        if self._roots.size:
            ratios = roots / self._roots
            if ratios.max() < _REUSE * ratios.min():
                self._change, failed = lapack.dpotrf(gram(self._Q * ratios[:, None]), 1, 0, 1)
                if not failed:
                    return True
        B, self._roots, self._change = self._M * roots[:, None], NO_VALUES, None
        if not B.size or not np.isfinite(B).all():
            return False
        order = np.argsort(-row_sizes(B))
        Q, R, columns = qr(B[order], mode="economic", pivoting=True, check_finite=False)
        rank = int(np.cumprod(np.abs(np.diagonal(R)) > EPS**3 * abs(R[0, 0])).sum())
        self._Q, self._R = Q[np.argsort(order), :rank], np.asfortranarray(R[:rank, :rank])
        self._columns, self._roots = columns[:rank], roots if rank else NO_VALUES
        return rank > 0

    def solve(self, q: Vector) -> tuple[Vector, Vector]:
        half, z = times(self._Q.T, q / self._roots), np.zeros(self._M.shape[1])
        if self._change is not None:
            half = cholesky_solve(self._change, half)
        z[self._columns] = blas.dtrsv(self._R, half)
        return z, times(self._Q, half) / self._roots


class Rough(Normal):
    """In float32, with one common weight for the light rows: enough to tell which rows decide.

    `mean_square` is the lower triangle of that of the data rows, if their weights may be shared.
    """

    rough = True

    def __init__(self, program: Program, mean_square: Matrix | None) -> None:
        super().__init__(program)
        self._A: Any = program.A.astype(np.float32)
        self._buffer = np.empty_like(self._A)
        self._mean_square, self._data, self._steps = mean_square, program.data_end, 0

    def sharpen(self) -> bool:
        lazy, self._mean_square = self._mean_square is not None, None
        return lazy

    def keep(self, rows: Mask) -> None:
        self._A, self._data = self._A[rows[: len(self._A)]], int(rows[: self._data].sum())

    def _heavy_count(self) -> int:
        """At first the weights are much alike. In the end, k + 1 of them are all that counts."""
        most = min(_HEAVY * self._A.shape[1], _HEAVY_SHARE * self.program.data_end)
        return int(most * min(1, (self._steps + 1) / _RAMP)) if self._steps else 1

    def factor(self, weights: Vector) -> bool:
        self._unit = weights.max()
        m, count, shares = self._data, self._heavy_count(), weights / self._unit
        self._steps += 1
        A, extra, light = self._A, shares[: len(self._A)], 0.0
        if self._mean_square is not None and m > count:
            order = np.argpartition(-extra[:m], count)
            light, rows = (
                extra[order[count:]].mean(),
                np.append(order[:count], np.arange(m, len(A))),
            )
            A = np.take(A, rows, axis=0, out=self._buffer[: len(rows)], mode="clip")
            extra = np.maximum(extra[rows] - light * (rows < m), 0)
        G = gram(
            np.multiply(A, np.sqrt(extra).astype(np.float32)[:, None], out=self._buffer[: len(A)])
        )
        if light and self._mean_square is not None:
            square = self._mean_square.astype(np.float32, order="F", copy=False)
            blas.saxpy(square.ravel("F"), G.ravel("F"), a=light * m)
        bounds = self.program.on_columns(shares[len(self._A) :] * self.program.bound_signs**2)
        np.fill_diagonal(G, (np.diagonal(G) + bounds) * (1 + 4 * np.finfo(np.float32).eps))
        self._cholesky, failed = lapack.spotrf(G, lower=1, overwrite_a=1, clean=0)
        return not failed or (self.sharpen() and self.factor(weights))

    def solve(self, q: Vector) -> tuple[Vector, Vector]:
        p, A, size = self.program, self._A, np.abs(q).max() or 1.0
        right = blas.sgemv(1.0, A.T, (q[: len(A)] / size).astype(np.float32))
        if len(p.bound_signs):
            right += p.on_columns(p.bound_signs * q[len(A) :] / size)
        half = blas.strsv(self._cholesky, right, lower=1, overwrite_x=1)
        z = blas.strsv(self._cholesky, half, lower=1, trans=1, overwrite_x=1)
        rows = blas.sgemv(1.0, A.T, z, trans=1)
        if len(p.bound_signs):
            rows = np.concatenate([rows, p.bound_signs * z[p.bound_columns]])
        return z.astype(float) * (size / self._unit), rows.astype(float) * (size / self._unit)
