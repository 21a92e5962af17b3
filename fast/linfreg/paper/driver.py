"""Whole runs of the paper's solvers: to a proved gap, or to the paper's own T."""

from typing import Any

import numpy as np

from linfreg.algebra import largest
from linfreg.maintenance.system import SingularMatrixError
from linfreg.problem.certificate import NO_PROOF, Proof, prove
from linfreg.problem.problem import Problem, checked_problem
from linfreg.problem.report import Outcome, claimed_bound
from linfreg_reference.contract import options
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.parameters import Parameters, chosen_parameters
from linfreg_reference.contract.result import Status, relative_gap
from linfreg_reference.contract.statuses import warn_of_width_cap
from linfreg_reference.contract.steps import OnStep

from .bracket import Bracket
from .frame import Frame
from .loop import Loop
from .monotone import Monotone
from .sketched import Sketched

LOOPS: dict[str, type[Loop]] = {"monotone": Monotone, "sketched": Sketched}

_HOPELESS_FLOORS = 4  # a least-squares error this near to rounding leaves nothing to prove


def run(
    C: Any,
    d: Any,
    /,
    *,
    opt: float,
    method: str = "monotone",
    params: str | Parameters = "paper",
    seed: int | None = None,
    on_step: OnStep | None = None,
) -> Vector:
    """The paper's output: the average of T primal steps, given the optimum `opt`."""
    options.require_choice("method", method, LOOPS)
    options.require_function("on_step", on_step)
    opt, seed = options.checked_positive("opt", opt), options.checked_seed(seed)
    problem = checked_problem(C, d)
    p = chosen_parameters(params, method, problem.source.shape, options.PAPER_RTOL)
    loop = LOOPS[method](Frame(problem), p, seed)
    while loop.has_steps_left:
        loop.step(opt / loop.frame.unit, on_step)
    if loop.i < p.T:
        warn_of_width_cap(p.K)
    return loop.frame.x(loop.solution.sums()[1] / max(loop.i, 1))


class CertifiedRun:
    """A run that scales by its best lower bound, in place of the OPT that the paper assumes."""

    def __init__(self, problem: Problem, method: str, params: Any, rtol: float, seed: int) -> None:
        p = chosen_parameters(params, method, problem.source.shape, rtol)
        self._problem, self._rtol, self._frame = problem, rtol, Frame(problem)
        self._loop = LOOPS[method](self._frame, p, seed)
        self._bracket = Bracket(self._frame, self._loop.solution)
        self._proof = NO_PROOF
        self._proved_y: Vector | None = None

    def finish(self, limits: options.Limits, on_step: OnStep | None) -> Outcome:
        try:
            ended = self._iterate(limits, on_step)
        except SingularMatrixError:
            ended = Status.STALLED
        x, error = self._prove()
        loop, columns = self._loop, self._frame.coordinates.columns
        return Outcome(x, error, self._proof, columns, loop.i + loop.k, ended, counts=loop.counts)

    def _iterate(self, limits: options.Limits, on_step: OnStep | None) -> Status:
        problem, frame, loop, bracket = self._problem, self._frame, self._loop, self._bracket
        hopeless = max(_HOPELESS_FLOORS * problem.floor(frame.x(bracket.z)), problem.exact_error)
        if min(bracket.error, largest(frame.target)) * frame.unit <= hopeless or bracket.bound <= 0:
            return Status.PRECISION_LIMIT
        # The bracket ignores rounding. If the proof then falls short, a second goal leaves room.
        for goal in (self._rtol, self._rtol / 2):
            while relative_gap(bracket.error, bracket.bound) > goal:
                if ended := limits.reached(loop.i + loop.k, self._proved_bounds):
                    return ended
                if not loop.has_steps_left:
                    return Status.STALLED
                self._steps_until_a_check(limits, on_step)
            if relative_gap(*self._proved_bounds()) <= self._rtol:
                break
        return Status.PRECISION_LIMIT

    def _steps_until_a_check(self, limits: options.Limits, on_step: OnStep | None) -> None:
        loop, bracket = self._loop, self._bracket
        for _ in range(loop.p.check_every):
            loop.step(bracket.bound, on_step)
            if loop.sees_residual:
                bracket.see_iterate()
            if limits.used_up(loop.i + loop.k) or not loop.has_steps_left:
                break
        bracket.see_iterate()
        bracket.see_averages()

    def _prove(self) -> tuple[Vector, float]:
        problem, x, y = self._problem, self._frame.x(self._bracket.z), self._bracket.y
        error = problem.source.scan(x, np.inf, 1)[0]
        if y is not self._proved_y and error > problem.exact_error:
            every = np.arange(problem.n)
            values = y if problem.weights is None else y * (problem.weights > 0)
            claim, columns = Proof(0, every, values, every), self._frame.coordinates.columns
            proof = prove(problem, x, columns, claim, worth_refining=1e-6 * self._rtol)
            self._proof, self._proved_y = max(self._proof, proof, key=lambda p: p.bound), y
        return x, error

    def _proved_bounds(self) -> tuple[float, float]:
        x, error = self._prove()
        return error, claimed_bound(self._problem, x, error, self._proof.bound)
