"""What the two solvers share: the order of a step, and its record."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from linfreg.ledger import Shape, recording
from linfreg_reference.contract.arrays import NO_INDICES, Indices, Vector
from linfreg_reference.contract.parameters import Parameters
from linfreg_reference.contract.steps import OnStep, State, Step

from .frame import Frame
from .solution import maintained
from .weights import Weights

_EVENTS = ("resets", "partial_resets", "refactorizations")


class Move(NamedTuple):
    """A step is a width step if it touches rows."""

    w: Vector
    touched: Indices = NO_INDICES
    u_hat: Vector | None = None
    estimates: tuple[float, float] | None = None


class Loop(ABC):
    sides: int  # weights for each row
    sees_residual: bool  # so that each iterate is a candidate at no cost
    schedules_width_steps: bool

    def __init__(self, frame: Frame, p: Parameters, seed: int) -> None:
        self.frame, self.p, self.seed = frame, p, seed
        self.i = self.k = 0
        self.weights = Weights(self.sides * len(frame.target), p)
        self._products: list[Shape] = []
        with recording(self._products):
            self.solution = maintained(frame, self.weights.stored, p)

    @abstractmethod
    def _move(self, scale: float) -> Move:
        """Choose the step. A primal one also adds Δ to the sum."""

    @property
    def has_steps_left(self) -> bool:
        return self.i < self.p.T and self.k <= self.p.K

    @property
    def counts(self) -> dict[str, int]:
        return {"primal_steps": self.i, "width_steps": self.k, **self.solution.inverse.counts}

    def step(self, scale: float, on_step: OnStep | None = None) -> None:
        """One step, with `scale` in the frame's units."""
        if on_step is None:
            self._take(self._move(scale))
        else:
            on_step(self._recorded_step(scale))

    def _take(self, move: Move) -> Indices:
        is_width = bool(move.touched.size)
        call_schedule = self.schedules_width_steps or not is_width
        refreshed = self.weights.move_to(move.w, move.touched, call_schedule)
        self.solution.update(self.weights.stored)
        if self.weights.calls_for_a_reset and self.solution.inverse.pending_rank:
            self.solution.inverse.reset()
        self.i, self.k = self.i + (not is_width), self.k + is_width
        return refreshed

    def _state(self) -> State:
        return State(self.i, self.k, self.weights.w, self.weights.r_bar, self.weights.log_unit)

    def _recorded_step(self, scale: float) -> Step:
        products, self._products = self._products, []
        with recording(products):
            move = self._move(scale)
        # Forming the residual for the observer is no part of the step.
        state, r, Phi, counts = self._state(), self.weights.r, self.weights.Phi, self.counts
        half, z = self.solution.residual() / scale, self.solution.dual_and_z()[1]
        u = np.concatenate([half, -half][: self.sides])
        with recording(products):
            refreshed = self._take(move)
        return Step(
            kind="width" if move.touched.size else "primal",
            i=state.i,
            k=state.k,
            w=state.w,
            r=r,
            r_bar=state.r_bar,
            log_unit=state.log_unit,
            scale=scale * self.frame.unit,
            Delta=self.frame.x(z),
            u=u,
            u_hat=move.u_hat,
            Phi=Phi,
            Psi=float((state.r_bar * u * u).sum()),
            estimates=move.estimates,
            touched=move.touched,
            refreshed=refreshed,
            after=self._state(),
            events=tuple(event for event in _EVENTS if self.counts[event] > counts[event]),
            products=tuple(products),
        )
