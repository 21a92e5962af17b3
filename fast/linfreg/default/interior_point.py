"""A predictor-corrector interior-point method on min t, −t ≤ A z − b ≤ t.

Both signs of a row share one weight, so a step is one Gram matrix and one Cholesky factor. It
only has to tell which rows decide the fit, since exchange steps finish the job. So it factors in
float32 while it can, and drops rows that are clearly slack.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from linfreg.algebra import gram, largest, times
from linfreg.problem.coordinates import cholesky_solve
from linfreg_reference.contract.arrays import Indices, Matrix, Vector

_MAX_STEPS = 60
_FINAL_GAP = 2.0  # divided by the columns: then few enough rows are in doubt for the crossover
_STEP_SHARE = 0.99  # of the way to the boundary
_CORRECTORS = 2  # of Gondzio's kind: far cheaper than another factorization
_SLACK = 5.0  # drop a row with this many times the slack of the (k + 1)th tightest
_CONTENDERS, _LIGHT = 4, 0.05  # rows for each slot, and their least share of the (k + 1)th weight

Direction = tuple[Vector, Matrix, Matrix]


class Guess(NamedTuple):
    rows: Indices  # k + 1 of them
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

    def __init__(self, A: Matrix, b: Vector) -> None:
        m, k = A.shape
        self.unit = largest(b) or 1.0
        self.live = np.arange(m)
        self._whole = A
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

    def _factor(self) -> bool:
        ratio = self.lam / self.s
        weights = ratio.sum(axis=0)
        self._weight_unit = weights.max()
        root = np.sqrt(weights / self._weight_unit)
        level_column = (ratio[1] - ratio[0]) / weights * root
        scaled = self._room[: len(root)]
        np.multiply(self._A, root.astype(scaled.dtype)[:, None], out=scaled[:, :-1])
        scaled[:, -1] = level_column
        G = gram(scaled)
        G[-1, -1] = (root**2).sum()
        G.flat[:: len(G) + 1] *= 1 + 4 * np.finfo(G.dtype).eps
        single = G.dtype == np.float32
        potrf = lapack.spotrf if single else lapack.dpotrf
        self._cholesky, failed = potrf(G, lower=1, overwrite_a=1, clean=0)
        if failed and single:
            self._A, self._room = self._whole[self.live], np.empty(scaled.shape)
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
        """The heaviest rows that are independent. Neighbours on a fine grid are not."""
        size, weights = len(self.z), np.zeros(len(b))
        weights[self.live] = self.weights
        signs = np.where(times(A, self.z[:-1]) * self.unit < b, -1.0, 1.0)
        order = np.argsort(-weights)[: min(_CONTENDERS * size, len(self.live))]
        order = order[weights[order] >= _LIGHT * weights[order[size - 1]]]
        # Partial pivoting picks them.
        rows = np.empty((len(order), size), np.float32, order="F")
        rows[:, :-1], rows[:, -1] = A[order], -signs[order]
        rows *= (weights[order, None] / weights[order[size - 1]]).clip(max=1e3).astype(np.float32)
        for i, j in enumerate(lapack.sgetrf(rows, overwrite_a=1)[1].tolist()):
            order[i], order[j] = order[j], order[i]
        return Guess(order[:size], signs, weights)


def deciding_rows(A: Matrix, b: Vector, on_step: Callable[[Vector], None]) -> Guess:
    """A guess at the optimal basis. `on_step` gets each iterate's z."""
    point = InteriorPoint(A, b)
    for _ in range(_MAX_STEPS):
        if not point.step():
            break
        on_step(point.z[:-1] * point.unit)
        if point.is_decided():
            break
        point.drop_slack_rows()
    return point.guess(A, b)
