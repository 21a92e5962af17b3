"""The rank decision, and coordinates in which the columns are well conditioned.

For m rows A, with each column scaled to a largest entry near 1, take the QR factorization with
column pivoting, A P = Q R. Then |Rⱼⱼ|/√m is the root mean square distance of column j from those
before it, and the column is kept if that is above the rank tolerance. The coordinates are R times
the kept, scaled coefficients. Where AᵀA is well conditioned, all columns are kept, and its Cholesky
factor serves as R at less cost, or scaling alone is enough.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from linfreg.algebra import cholesky_solve, gram, power_of_two_above, times, triangle
from linfreg.tolerances import (
    CHOLESKY_SUFFICES,
    FAINT_COLUMN,
    MILD_WEIGHTS,
    SCALING_SUFFICES,
)
from linfreg_reference.contract.arrays import Indices, Mask, Matrix, Vector
from linfreg_reference.contract.tolerances import EPS, rank_tolerance

from .levelling import Levelling, levelling_of
from .matrices import accurate_times, column_sizes, row_sizes, scaled
from .problem import Problem
from .sources import ArraySource

_SINGLE_FROM = 100  # columns from which a float32 Gram matrix is worth a try
_ILL_CONDITIONED = 1e8  # a condition number at which rounding moves the optimum by the usual rtol
_REFINEMENTS = 12
_NEGLIGIBLE_STEP = 1e-3  # of the residual: least squares is only a starting point


@dataclass(frozen=True)
class Coordinates:
    """z = R (x[columns] · scales). R is None where scaling is enough."""

    width: int
    columns: Indices
    scales: Vector
    R: Matrix | None
    gram_factor: Matrix | None = None  # Cholesky factor of the rows' mean square, unless it is I
    mean_square: Matrix | None = None  # its lower triangle, where scaling was enough

    @property
    def rank(self) -> int:
        return len(self.columns)

    @cached_property
    def is_ill_conditioned(self) -> bool:
        """Whether rounding the rows would change them visibly in these coordinates."""
        sizes = np.abs(np.diagonal(self.R)) if self.R is not None and self.rank else np.ones(1)
        return bool(sizes.max() > _ILL_CONDITIONED * sizes.min())

    def accurate_transform(self, A: Matrix, weights: Vector | None = None) -> Matrix:
        """`transform` of the weighted rows, in which nothing rounds them first."""
        if self.R is not None and len(A):
            return scaled(accurate_quotient(A[:, self.columns], self.R * self.scales), weights)
        return self.transform(scaled(A, weights))

    def transform(self, A: Matrix) -> Matrix:
        """Rows in these coordinates, in row order."""
        if self.R is None:
            return np.multiply(
                A if self.rank == self.width else A[:, self.columns], 1 / self.scales, order="C"
            )
        Q = np.take(A, self.columns, axis=1)
        Q /= self.scales
        return blas.dtrsm(1.0, self.R, Q.T, trans_a=1, overwrite_b=1).T if Q.size else Q

    def lift(self, z: Vector) -> Vector:
        x = np.zeros(self.width)
        if self.rank:
            x[self.columns] = (z if self.R is None else blas.dtrsv(self.R, z)) / self.scales
        return x

    def least_squares(self, A: Matrix, Q: Matrix, b: Vector) -> Vector:
        """The least-squares fit of the rows that made these coordinates; Q is their transform."""
        x, residual, last = np.zeros(self.width), b, math.inf
        for _ in range(_REFINEMENTS if self.rank else 0):
            z = times(Q.T, residual) / len(Q)
            if self.gram_factor is not None:
                z = cholesky_solve(self.gram_factor, z)
            step = np.abs(z).max()
            if not step < last / 2:
                break
            moved, last = x + self.lift(z), step
            left = b - times(A, moved)
            if not blas.dnrm2(left) < blas.dnrm2(residual):
                break
            x, residual = moved, left
            if step < _NEGLIGIBLE_STEP * np.abs(residual).max():
                break
        return x


@dataclass(frozen=True)
class Rank:
    """The columns that are kept, and the sizes by which they were judged."""

    columns: Indices
    scales: Vector
    null_vectors: Matrix  # if columns were dropped: some x that the rows send to 0
    coordinates: Coordinates | None = None  # for the plain rows, where the decision gave them


def accurate_quotient(A: Matrix, R: Matrix) -> Matrix:
    """A R⁻¹ to float64's precision, for a triangle R of a pivoted QR with a condition up to 1/ε².

    A plain solve gives the quotient of other rows, which differ from A by its rounding. Near the
    rank tolerance those have another optimum. One step of refinement removes the difference.
    """
    Q = blas.dtrsm(1.0, R, A.T, trans_a=1).T
    excess = np.array([accurate_times(R.T, q, a) for q, a in zip(Q, A, strict=True)])
    return Q - blas.dtrsm(1.0, R, excess.T, trans_a=1, overwrite_b=1).T


def well_conditioned(A: Matrix, scales: Vector) -> Coordinates | None:
    """Coordinates from a Gram matrix, if that leaves no doubt of full rank."""
    for precision in (np.float32, np.float64)[A.shape[1] <= _SINGLE_FROM :]:
        if len(A) >= A.shape[1]:
            even = np.multiply(A, 1 / scales, out=np.empty(A.shape, precision), casting="unsafe")
            if (found := _from_gram(gram(even), len(A), scales)) is not None:
                return found
    return None


def _from_gram(G: Matrix, m: int, scales: Vector) -> Coordinates | None:
    norms = np.sqrt(np.diagonal(G))
    if norms.min() < FAINT_COLUMN * math.sqrt(m):
        return None
    G /= norms
    G /= norms[:, None]
    potrf, pocon = lapack.get_lapack_funcs(("potrf", "pocon"), (G,))
    factor, failed = potrf(G, lower=1, clean=0)
    if failed:
        return None
    sizes = np.abs(G)
    rcond = pocon(factor, (sizes.sum(axis=0) + sizes.sum(axis=1)).max() - 1, uplo="L")[0]
    width, scales = len(G), scales * norms / math.sqrt(m)
    if rcond > SCALING_SUFFICES:
        return Coordinates(width, np.arange(width), scales, None, factor, G)
    if rcond > CHOLESKY_SUFFICES and G.dtype == np.float64:
        return Coordinates(width, np.arange(width), scales, np.asfortranarray(factor.T))
    return None


def pivoted_triangle(A: Matrix, graded: bool = False) -> tuple[Matrix, Indices]:
    """R of a QR factorization with column pivoting, and the order of the columns."""
    m, width = A.shape
    if A.size == 0:
        return np.empty((0, width)), np.arange(width)
    if graded:
        A = A[np.argsort(-row_sizes(A))]  # large rows first, so that small ones keep their digits
    elif m > 2 * width:
        # Pivoting is slow, so do it on the small triangle of a plain QR.
        A = triangle(A)
    packed, order = lapack.dgeqp3(A, lwork=64 * (width + 1))[:2]
    return np.triu(packed[:width]), order.astype(np.int64) - 1


def decide_rank(
    data: Matrix,
    levelling: Levelling | None = None,
    constraints: Matrix | None = None,
    bounded: Mask | None = None,
) -> Rank:
    """From rows without their weights. A column with a bound is always kept.

    If the rows are a sample, `levelling` is that of the whole data.
    """
    levelling = levelling or levelling_of(Problem(ArraySource(data, np.zeros(len(data)), None)))
    width, rows, sizes = data.shape[1], levelling(data), levelling.column_sizes
    plain = rows is data
    if constraints is not None and len(constraints):
        if not sizes.all():
            sizes = with_sizes_from(constraints, sizes)
        others = constraints / power_of_two_above(sizes)
        others /= power_of_two_above(row_sizes(others))[:, None]
        rows, plain = np.vstack([rows, others * power_of_two_above(sizes)]), False
    scales = power_of_two_above(sizes)
    free = np.arange(width) if bounded is None else np.flatnonzero(~bounded)
    top, order = pivoted_triangle((rows if len(free) == width else rows[:, free]) / scales[free])
    top /= math.sqrt(max(len(rows), 1))
    rank = int(np.cumprod(np.abs(np.diagonal(top)) > rank_tolerance(width)).sum())
    R, kept, dropped = np.asfortranarray(top[:rank, :rank]), free[order[:rank]], free[order[rank:]]

    # A few random mixtures of the dropped columns' dependencies test them all at once.
    null_vectors = np.zeros((width, min(2, len(dropped))))
    if len(dropped):
        mix = np.random.default_rng(0).standard_normal((len(dropped), null_vectors.shape[1]))
        null_vectors[dropped] = mix = mix / np.linalg.norm(mix, axis=0)
        if rank:
            null_vectors[kept] = -blas.dtrsm(1.0, R, top[:rank, rank:] @ mix)
    found = Coordinates(width, kept, scales[kept], R) if plain and len(free) == width else None
    return Rank(np.setdiff1d(np.arange(width), dropped), scales, null_vectors.T / scales, found)


def with_sizes_from(constraints: Matrix, sizes: Vector) -> Vector:
    """Sizes for the columns that only constraints use, to match the others in their rows."""
    known = row_sizes(constraints / np.where(sizes > 0, sizes, np.inf))
    units = np.where(known > 0, known, power_of_two_above(row_sizes(constraints)))
    return np.where(sizes > 0, sizes, column_sizes(constraints / units[:, None]))


def orthogonalizing(A: Matrix, rank: Rank) -> Coordinates:
    """Coordinates for rows of any sizes, on the columns that are kept."""
    scales = power_of_two_above(column_sizes(A))[rank.columns]
    top, order = pivoted_triangle(A[:, rank.columns] / scales, graded=True)
    R = np.zeros((len(scales), len(scales)), order="F")
    R[: len(top)] = top / math.sqrt(len(A))
    # A direction that these rows leave free still needs a unit.
    blind = np.flatnonzero(np.abs(np.diagonal(R)) < EPS**3)
    R[blind, blind] = np.abs(np.diagonal(R)[: blind.min(initial=len(R))]).min(initial=1.0)
    return Coordinates(A.shape[1], rank.columns[order], scales[order], R)


def for_data(rank: Rank, weighted: Matrix, weights: Vector) -> Coordinates:
    """Coordinates for data rows whose rank has been decided."""
    used = weights[weights > 0]
    if rank.coordinates is None or not used.size or used.max() > MILD_WEIGHTS * used.min():
        return orthogonalizing(weighted, rank)
    found = rank.coordinates
    if len(used) == len(weights) and used.min() == used.max():
        return Coordinates(found.width, found.columns, found.scales * used[0], found.R)
    if not found.rank:
        return found
    Q = found.transform(weighted / used.max())
    factor, failed = lapack.dpotrf(gram(Q) / len(Q), lower=1)
    if failed:
        return orthogonalizing(weighted, rank)
    return Coordinates(found.width, found.columns, found.scales * used.max(), found.R, factor)
