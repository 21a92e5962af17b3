"""Algorithm 1 on a maintained inverse."""

import numpy as np

from .loop import Loop, Move


class Monotone(Loop):
    sides = 1
    sees_residual = schedules_width_steps = True

    def _move(self, scale: float) -> Move:
        p, sizes = self.p, np.abs(self.solution.residual()) / scale
        if sizes.max() > p.tau:
            wide = np.flatnonzero(sizes >= p.tau)
            return Move(self.weights.widened(wide), wide)
        self.solution.sum.add()
        return Move(self.weights.w * (1 + p.eps * p.alpha * sizes))
