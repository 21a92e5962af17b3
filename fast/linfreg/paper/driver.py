"""Whole runs of the paper's solvers: to a proved gap, or to the paper's own T."""

from typing import Any

import numpy as np

from linfreg.algebra import largest
from linfreg.maintenance.system import SingularMatrixError
from linfreg.problem.door import checked_problem
from linfreg.problem.problem import Problem
from linfreg.problem.proof import NO_PROOF, Dual, Prover
from linfreg.problem.report import Outcome
from linfreg.problem.scan import Scan, exact_if_it_can_be, scanned
from linfreg.tolerances import LOOSE_ROUNDOFFS, ROW_BY_ROW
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
    """The paper's output: the average of T primal steps, given the optimum `opt`.

    Args:
        C: The n × k matrix.
        d: The n targets.
        opt: The least error, which the paper takes as known.
        method: "monotone" or "sketched".
        params: "paper", "practical" or a `Parameters` object.
        seed: For the sketches.
        on_step: Gets each `Step`.
    """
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
        self._prover = Prover(problem, np.sort(self._frame.coordinates.columns), self._frame.scales)
        self._proof = NO_PROOF
        self._proved_y: Vector | None = None

    def finish(self, limits: options.Limits, on_step: OnStep | None) -> Outcome:
        try:
            ended = self._iterate(limits, on_step)
        except SingularMatrixError:
            ended = Status.STALLED
        scan, loop, proof = self._prove(), self._loop, self._proof
        if scan.is_exact(self._problem) or relative_gap(scan.error, proof.bound) <= self._rtol:
            ended = Status.OPTIMAL
        elif ended == Status.PRECISION_LIMIT and not scan.is_rounding(
            proof, self._rtol, LOOSE_ROUNDOFFS
        ):
            ended = Status.STALLED
        return Outcome(ended, scan, proof, self._prover.columns, loop.i + loop.k, loop.counts)

    def _iterate(self, limits: options.Limits, on_step: OnStep | None) -> Status:
        problem, frame, loop, bracket = self._problem, self._frame, self._loop, self._bracket
        if bracket.bound <= 0:
            return Status.PRECISION_LIMIT
        error = min(bracket.error, largest(frame.target)) * frame.unit
        if error <= _HOPELESS_FLOORS * problem.floor(frame.x(bracket.z)):
            scan = self._prove()
            if scan.is_exact(problem) or scan.is_rounding(self._proof, self._rtol, LOOSE_ROUNDOFFS):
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

    def _prove(self) -> Scan:
        problem, x, y = self._problem, self._frame.x(self._bracket.z), self._bracket.y
        scan, every = scanned(problem, x), np.arange(problem.n)
        if problem.floor(x) >= ROW_BY_ROW * 1e-8 * scan.error:
            scan = exact_if_it_can_be(problem, scanned(problem, x, examine=True), every)
        if y is not self._proved_y and not scan.is_exact(problem):
            dual = Dual(every, y if problem.weights is None else y * problem.weights, every)
            proof = self._prover.bound(x, dual, negligible=1e-6 * self._rtol)
            self._proof, self._proved_y = max(proof, self._proof, key=lambda p: p.bound), y
        return scan

    def _proved_bounds(self) -> tuple[float, float]:
        error = self._prove().error
        return error, min(self._proof.bound, error)
