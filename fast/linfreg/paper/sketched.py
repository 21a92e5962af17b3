"""Algorithm 5: Algorithm 3 on the four data structures."""

import math

import numpy as np

from linfreg.sketches.signs import SignSketch
from linfreg_reference.contract.arrays import Indices, Vector
from linfreg_reference.contract.draws import Purpose
from linfreg_reference.contract.parameters import Parameters

from .frame import Frame
from .loop import Loop, Move
from .structures import DSHeavyHitters, DSImplicitInv, DSInv, DSNorm


class Sketched(Loop):
    sides = 2
    sees_residual = schedules_width_steps = False

    def __init__(self, frame: Frame, p: Parameters, seed: int) -> None:
        super().__init__(frame, p, seed)
        self._inv = DSInv(self.solution, p, seed)
        self._norm = DSNorm(self.solution, p, seed)
        self._implicit = DSImplicitInv(self.solution, p, seed)
        self._heavy = DSHeavyHitters(self.solution, p, seed)

    @property
    def counts(self) -> dict[str, int]:
        return super().counts | {
            "embedding_sketches": self._inv.sketches,
            "norm_sketches": self._norm.sketches,
            "heavy_hitter_sketches": self._heavy.sketches,
        }

    def _move(self, scale: float) -> Move:
        p, r_bar, step = self.p, self.weights.r_bar, self.i + self.k
        Psi, xi = estimates = self._norm.query(r_bar, scale, step)
        if xi > p.rho * Psi:
            level = p.rho / (2 * p.C3)
            L, u_L = self._heavy.query(r_bar, scale, step, level, Psi)
            large = np.abs(u_L) >= level
            if large.any():  # only a wrong estimate leaves S empty
                rows = self._rows_to_widen(L[large], np.abs(u_L[large]), r_bar[L[large]], Psi)
                return Move(self.weights.widened(rows), rows, estimates=estimates)

        S = (
            None
            if p.b is None
            else SignSketch(self.seed, Purpose.EMBEDDING, self.i, p.b, len(r_bar))
        )
        y = self._inv.query(r_bar, scale, S)
        u_hat = (y if S is None else S.transposed_times(y)) / np.sqrt(r_bar)
        x = np.clip(p.eps * p.alpha * u_hat, -p.step_cap, p.step_cap)
        self._implicit.update()
        w = self.weights.w * np.where(x >= 0, 1 + x + x * x, 1 / (1 - x))
        return Move(w, u_hat=u_hat, estimates=estimates)

    def _rows_to_widen(self, S: Indices, sizes: Vector, r_bar: Vector, Psi: float) -> Indices:
        p = self.p
        room, chosen, has_e_bar = Psi / p.tau, [], False
        for e, weight in zip(S.tolist(), r_bar.tolist(), strict=True):
            if weight <= room:
                room -= weight
                chosen.append(e)
            elif not has_e_bar:
                has_e_bar = True
                chosen.append(e)
        if has_e_bar:
            return np.array(chosen)

        # |u|/ρ is in [2^c, 2^(c+1)) when its binary exponent is c + 1.
        exponents, bucket = np.unique(np.frexp(sizes / p.rho)[1], return_inverse=True)
        cubes = np.bincount(bucket, r_bar * sizes**3)
        buckets = max(math.log2(len(self.frame.target) / (p.eps * p.rho)), 1)
        enough = (exponents >= 1) & (cubes >= p.rho * Psi / buckets)
        return S[bucket == (enough if enough.any() else cubes).argmax()]
