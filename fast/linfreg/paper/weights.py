"""The weights w, the resistances r, and their lazy copy r̄."""

import math

import numpy as np

from linfreg_reference.contract.arrays import Indices, Mask, Vector
from linfreg_reference.contract.parameters import Parameters
from linfreg_reference.contract.steps import LARGEST_PHI, SMALLEST_SHARE

from .schedules import SCHEDULES, SelectVectorL3


class Weights:
    """r̄ is `stored` times `unit`. Least squares ignores the unit, so following Φ costs no update.

    No array is changed in place, so a step's record may keep it.
    """

    def __init__(self, rows: int, p: Parameters) -> None:
        self._p, self.log_unit, self.unit = p, 0.0, 1.0
        self._set(np.ones(rows))
        self.stored = self.r
        schedule = SCHEDULES.get(p.lazy)
        self._schedule = None if schedule is None else schedule(self._watched(), p)

    @property
    def r_bar(self) -> Vector:
        return self.stored * self.unit

    @property
    def calls_for_a_reset(self) -> bool:
        schedule = self._schedule
        return self._p.scheduled_resets and isinstance(schedule, SelectVectorL3) and schedule.resets

    def _set(self, w: Vector) -> None:
        self.w, self.Phi = w, float(w.sum())
        self.r: Vector = w + self._p.eps * self.Phi / len(w)

    def _watched(self) -> Vector:
        return np.log(self.r / self.Phi) if self._p.relative else np.log(self.r) + self.log_unit

    def widened(self, rows: Indices) -> Vector:
        """w after a width step on these rows."""
        w = self.w.copy()
        w[rows] += self._p.eps * self.r[rows]
        return w

    def move_to(self, w: Vector, touched: Indices, call_schedule: bool) -> Indices:
        """Take on new weights, and return the rows of r̄ that were refreshed."""
        self._set(np.maximum(w, SMALLEST_SHARE * w.sum()))
        if self._p.relative:
            self.unit = self.Phi / len(w)
        exact = self.r / self.unit
        due = self._due(exact, touched, call_schedule)
        self.stored = np.where(due, exact, self.stored)
        if self.Phi > LARGEST_PHI:
            self._shrink(self.Phi)
        return np.flatnonzero(due)

    def _due(self, exact: Vector, touched: Indices, call_schedule: bool) -> Mask:
        p = self._p
        due = np.full(len(exact), p.lazy == "none")
        due[touched] = True
        if p.guard or p.lazy == "threshold":
            factor = math.exp(p.delta)
            due |= (exact > self.stored * factor) | (exact * factor < self.stored)
        if self._schedule is not None:
            self._schedule.note_width_step(touched, call_schedule)
            if call_schedule:
                due |= self._schedule.select(self._watched())
        return due

    def _shrink(self, factor: float) -> None:
        self._set(self.w / factor)
        self.log_unit += math.log(factor)
        if self._p.relative:
            self.unit /= factor
        else:
            self.stored = self.stored / factor
