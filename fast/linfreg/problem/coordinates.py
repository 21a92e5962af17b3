"""The rank decision, and coordinates in which the columns are well conditioned."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from linfreg.algebra import gram, times
from linfreg_reference.contract.arrays import Indices, Matrix, Vector
from linfreg_reference.contract.tolerances import rank_tolerance

# Reciprocal condition numbers of the Gram matrix. Above the first, scaling the columns is enough.
# Above the second, its Cholesky factor orthogonalizes them, and the rank is beyond doubt.
_SCALING_SUFFICES = 2e-5
_CHOLESKY_SUFFICES = 1e-10

# Columns this much smaller in the rows at hand than in the whole are left to the pivoted QR.
_FAINT_COLUMN = 1e-6

_SINGLE_FROM = 100  # columns from which a float32 Gram matrix is worth a try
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
    null_vectors: Matrix | None = None  # if columns were dropped: some x that the rows send to 0
    mean_square: Matrix | None = None  # its lower triangle, where scaling was enough

    @property
    def rank(self) -> int:
        return len(self.columns)

    def transform(self, A: Matrix) -> Matrix:
        """Rows in these coordinates, in row order."""
        if self.R is None:
            return np.multiply(A, 1 / self.scales, order="C")
        Q = np.divide(A[:, self.columns], self.scales, order="C")
        if Q.size == 0:
            return Q
        return blas.dtrsm(1.0, self.R, Q.T, trans_a=1, overwrite_b=1).T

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
            x, last = x + self.lift(z), step
            residual = b - times(A, x)
            if step < _NEGLIGIBLE_STEP * np.abs(residual).max():
                break
        return x


def cholesky_solve(factor: Matrix, v: Vector) -> Vector:
    """Solve with a lower Cholesky factor of either precision."""
    trsv = blas.strsv if factor.dtype == np.float32 else blas.dtrsv
    size = np.abs(v).max() or 1.0
    half = trsv(factor, (v / size).astype(factor.dtype), lower=1, overwrite_x=1)
    return trsv(factor, half, lower=1, trans=1, overwrite_x=1).astype(float) * size


def choose_coordinates(A: Matrix, scales: Vector) -> Coordinates:
    """Coordinates for the rows A, whose columns have the sizes `scales` in the whole problem."""
    m, width = A.shape
    if m >= width:
        for precision in (np.float32, np.float64) if width > _SINGLE_FROM else (np.float64,):
            scaled = np.multiply(A, 1 / scales, out=np.empty(A.shape, precision), casting="unsafe")
            if (found := _from_gram(gram(scaled), m, scales)) is not None:
                return found
    return _from_pivoted_qr(np.divide(A, scales, order="F"), scales)


def _from_gram(G: Matrix, m: int, scales: Vector) -> Coordinates | None:
    norms = np.sqrt(np.diagonal(G))
    if norms.min() < _FAINT_COLUMN * math.sqrt(m):
        return None
    G /= norms
    G /= norms[:, None]
    sizes = np.abs(G)
    norm = (sizes.sum(axis=0) + sizes.sum(axis=1)).max() - 1
    potrf, pocon = lapack.get_lapack_funcs(("potrf", "pocon"), (G,))
    factor, failed = potrf(G, lower=1)
    rcond = 0.0 if failed else pocon(factor, norm, uplo="L")[0]
    width, scales = len(G), scales * norms / math.sqrt(m)
    if rcond > _SCALING_SUFFICES:
        return Coordinates(width, np.arange(width), scales, None, factor, mean_square=G)
    if rcond > _CHOLESKY_SUFFICES and G.dtype == np.float64:
        return Coordinates(width, np.arange(width), scales, np.asfortranarray(factor.T))
    return None


def _from_pivoted_qr(scaled: Matrix, scales: Vector) -> Coordinates:
    m, width = scaled.shape
    room = 64 * (width + 1)
    if m > 2 * width:
        # Pivoting is slow, so do it on the small triangle of a plain QR.
        scaled = np.triu(lapack.dgeqrf(scaled, lwork=room, overwrite_a=1)[0][:width])
    packed, order = lapack.dgeqp3(scaled, lwork=room, overwrite_a=1)[:2]
    order = order.astype(np.int64) - 1
    top = np.triu(packed[:width]) / math.sqrt(m)
    rank = int(np.cumprod(np.abs(np.diagonal(top)) > rank_tolerance(width)).sum())
    R, kept, dropped = np.asfortranarray(top[:rank, :rank]), order[:rank], order[rank:]
    null_vectors = None
    if rank < width:
        # A few random mixtures of the dropped columns' dependencies test them all at once.
        mix = np.random.default_rng(0).standard_normal((width - rank, min(2, width - rank)))
        mix /= np.linalg.norm(mix, axis=0)
        null_vectors = np.zeros((width, mix.shape[1]))
        null_vectors[dropped] = mix
        if rank:
            null_vectors[kept] = -blas.dtrsm(1.0, R, top[:rank, rank:] @ mix)
        null_vectors = (null_vectors / scales[:, None]).T
    return Coordinates(width, kept, scales[kept], R, None, null_vectors)
