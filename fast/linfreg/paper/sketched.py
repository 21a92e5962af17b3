"""Algorithm 5: Algorithm 3 on the four data structures."""

import math

import numpy as np

from linfreg_reference.contract.arrays import Indices, Vector
from linfreg_reference.contract.parameters import Parameters

from .frame import Frame
from .loop import Loop, Move
from .structures import DSHeavyHitters, DSImplicitInv, DSInv, DSNorm


class Sketched(Loop):
    sides = 2
    sees_residual = schedules_width_steps = False

    def __init__(self, frame: Frame, p: Parameters, seed: int) -> None:
        super().__init__(frame, p, seed)
        self._inv = DSInv._sharing(self.solution, p, seed)
        self._norm = DSNorm._sharing(self.solution, p, seed)
        self._implicit = DSImplicitInv._sharing(self.solution, p, seed)
        self._heavy = DSHeavyHitters._sharing(self.solution, p, seed)

    @property
    def counts(self) -> dict[str, int]:
        return super().counts | {
            "embedding_sketches": self._inv.sketches,
            "norm_sketches": self._norm.sketches,
            "heavy_hitter_sketches": self._heavy.sketches,
        }

    def _move(self, scale: float) -> Move:
        p, stored, unit = self.p, self.weights.stored, self.weights.unit
        squares, cubes = self._norm.update_query(stored, self.i + self.k)
        Psi, xi = estimates = unit * squares / scale**2, unit * cubes / scale**3
        if xi > p.rho * Psi:
            level = p.rho / (2 * p.C3)
            L, u_L = self._heavy.update_query(stored, level * scale, squares)
            large = np.abs(u_L) >= level * scale
            if large.any():  # only a wrong estimate leaves S empty
                S, sizes = L[large], np.abs(u_L[large]) / scale
                rows = self._rows_to_widen(S, sizes, unit * stored[S], Psi)
                return Move(self.weights.widened(rows), rows, estimates=estimates)

        u_hat = self._inv.u_hat(stored, self.i) / scale
        x = np.clip(p.eps * p.alpha * u_hat, -p.step_cap, p.step_cap)
        self._implicit.update(stored)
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
