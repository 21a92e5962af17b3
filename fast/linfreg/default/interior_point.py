"""A predictor-corrector interior-point method on min t, −t ≤ A z − b ≤ t.

Both signs of a row share one weight, so a step is one Gram matrix and one Cholesky factor. It
only has to tell which rows decide the fit, since exchange steps finish the job. So it works in
float32 while it can, gives the light rows one common weight, and drops rows that are clearly slack.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from linfreg.algebra import gram, largest, times
from linfreg.problem.coordinates import cholesky_solve
from linfreg_reference.contract.arrays import Matrix, Vector

_MAX_STEPS = 60
_FINAL_GAP = 2.0  # divided by the columns: then few enough rows are in doubt for the crossover
_STEP_SHARE = 0.99  # of the way to the boundary
_CORRECTORS = 2  # of Gondzio's kind: far cheaper than another factorization
_SLACK = 5.0  # drop a row with this many times the slack of the (k + 1)th tightest
_HEAVY, _HEAVY_SHARE = 2, 0.75  # the most rows that keep their own weight: a column, and of all
_RAMP = 4  # steps until that many do
_LAZY_ERROR = 0.2  # in the normal matrix, beyond which every row gets its own weight

Direction = tuple[Vector, Matrix, Matrix]


class Guess(NamedTuple):
    signs: Vector  # of every row's residual
    weights: Vector  # of every row: the larger, the surer it is to decide the fit


def _times(A: Matrix, v: Vector) -> Vector:
    """A v in the precision of A."""
    if A.dtype == np.float64:
        return times(A, v)
    turn = A.flags.c_contiguous
    return blas.sgemv(1.0, A.T if turn else A, v, trans=turn).astype(float)


class InteriorPoint:
    """The iterate. Slacks `s` and multipliers `lam` have a row for each sign."""

    def __init__(self, A: Matrix, b: Vector, mean_square: Matrix | None) -> None:
        m, k = A.shape
        self._mean_square = mean_square
        self._lazy = mean_square is not None
        self.unit = largest(b) or 1.0
        self.live = np.arange(m)
        self._whole, self._steps = A, 0
        self._A: Any = A.astype(np.float32)
        self._room = np.empty((m, k + 1), np.float32)
        self.z = np.append(np.zeros(k), 1.1)
        self.s = self.z[-1] + np.stack([b, -b]) / self.unit
        self.lam = np.full((2, m), 0.5 / m)

    @property
    def gap(self) -> float:
        return float((self.s * self.lam).sum() / self.z[-1])

    @property
    def weights(self) -> Vector:
        return (self.lam / self.s).sum(axis=0)

    def _heavy_count(self) -> int:
        """At first the weights are much alike. In the end, k + 1 of them are all that counts."""
        most = min(_HEAVY * len(self.z), _HEAVY_SHARE * len(self._whole))
        return int(most * min(1, (self._steps + 1) / _RAMP))

    def _normal_matrix(self) -> Matrix:
        """The lower triangle. Many light rows count as their mean weight times the mean square."""
        ratio = self.lam / self.s
        weights = ratio.sum(axis=0)
        self._weight_unit = weights.max()
        weights /= self._weight_unit
        A, light, extra, heavy_count = self._A, 0.0, weights, self._heavy_count()
        self._lazy &= len(A) > heavy_count
        if self._lazy:
            order = np.argpartition(-weights, heavy_count)
            light = weights[order[heavy_count:]].mean()
            A, extra = A[order[:heavy_count]], np.maximum(weights[order[:heavy_count]] - light, 0)
        scaled = self._room[: len(A)]
        np.multiply(A, np.sqrt(extra).astype(A.dtype)[:, None], out=scaled[:, :-1])
        scaled[:, -1] = 0
        G = gram(scaled)
        if light and self._mean_square is not None:
            share = G.dtype.type(light * len(weights))
            G[:-1, :-1] += share * self._mean_square
        G[-1, :-1] = _times(self._A.T, (ratio[1] - ratio[0]) / self._weight_unit)
        G[-1, -1] = weights.sum()
        return G

    def _factor(self) -> bool:
        G = self._normal_matrix()
        G.flat[:: len(G) + 1] *= 1 + 4 * np.finfo(G.dtype).eps
        single = G.dtype == np.float32
        potrf = lapack.spotrf if single else lapack.dpotrf
        self._cholesky, failed = potrf(G, lower=1, overwrite_a=1, clean=0)
        if failed and self._lazy:
            self._lazy = False
            return self._factor()
        if failed and single:
            self._A, self._room = self._whole[self.live], np.empty(self._room.shape)
            return self._factor()
        return not failed

    def _direction(self, target: Matrix | float) -> Direction:
        """The Newton step to dual feasibility, and to products s·lam of `target`."""
        aim = target / self.s
        if np.any(aim):
            right = np.append(_times(self._A.T, aim[1] - aim[0]), aim.sum() - 1)
        else:
            right = np.append(np.zeros(len(self.z) - 1), -1.0)
        dz = cholesky_solve(self._cholesky, right) / self._weight_unit
        change = _times(self._A, dz[:-1])
        ds = dz[-1] + np.stack([-change, change])
        return dz, ds, aim - self.lam * (1 + ds / self.s)

    def _lengths(self, direction: Direction) -> tuple[float, float]:
        _, ds, dlam = direction
        return 1 / max(1.0, -(ds / self.s).min()), 1 / max(1.0, -(dlam / self.lam).min())

    def _products(self, direction: Direction, primal: float, dual: float) -> Matrix:
        return (self.s + primal * direction[1]) * (self.lam + dual * direction[2])

    def step(self) -> bool:
        if not self._factor():
            return False
        mean = (self.s * self.lam).mean()
        affine = self._direction(0.0)
        # With the true normal matrix, this sum is the fall of the level.
        energy = (self.lam / self.s * affine[1] ** 2).sum()
        if self._lazy and not abs(energy / affine[0][-1] + 1) < _LAZY_ERROR:
            self._lazy = False
            return self.step()
        centre = mean * (self._products(affine, *self._lengths(affine)).mean() / mean) ** 3
        target = centre - affine[1] * affine[2]
        direction = self._direction(target)
        primal, dual = self._lengths(direction)
        for _ in range(_CORRECTORS):
            trial = self._products(direction, min(1, primal + 0.2), min(1, dual + 0.2))
            target = target + np.maximum(
                np.clip(trial, centre / 10, centre * 10) - trial, -10 * centre
            )
            better = self._direction(target)
            lengths = self._lengths(better)
            if sum(lengths) < primal + dual + 0.02:
                break
            direction, (primal, dual) = better, lengths
        self._steps += 1
        self.z = self.z + _STEP_SHARE * primal * direction[0]
        self.s = self.s + _STEP_SHARE * primal * direction[1]
        self.lam = self.lam + _STEP_SHARE * dual * direction[2]
        return True

    def drop_slack_rows(self) -> None:
        slack, k = self.s.min(axis=0), len(self.z) - 1
        keep = slack <= _SLACK * np.partition(slack, k)[k]
        if keep.mean() < 0.9:
            self.live, self._A = self.live[keep], self._A[keep]
            self.s, self.lam = self.s[:, keep], self.lam[:, keep]

    def is_decided(self) -> bool:
        return len(self.live) <= len(self.z) or self.gap * len(self.z) < _FINAL_GAP

    def guess(self, A: Matrix, b: Vector) -> Guess:
        weights = np.zeros(len(b))
        weights[self.live] = self.weights
        return Guess(np.where(times(A, self.z[:-1]) * self.unit < b, -1.0, 1.0), weights)


def deciding_rows(
    A: Matrix, b: Vector, mean_square: Matrix | None, on_step: Callable[[Vector], None]
) -> Guess:
    """A guess at the optimal basis. `on_step` gets each iterate's z."""
    point = InteriorPoint(A, b, mean_square)
    for _ in range(_MAX_STEPS):
        if not point.step():
            break
        on_step(point.z[:-1] * point.unit)
        if point.is_decided():
            break
        point.drop_slack_rows()
    return point.guess(A, b)
