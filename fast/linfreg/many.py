"""`solve_many`: a stack of small fits in one call."""

from collections.abc import Sequence
from typing import Any, overload

import numpy as np

from linfreg_reference.contract.arrays import Indices, Matrix, Vector
from linfreg_reference.contract.inputs import real_array, require_finite
from linfreg_reference.contract.options import Limits, checked_rtol
from linfreg_reference.contract.result import Fit, Status
from linfreg_reference.contract.statuses import falls_short, warn

from .default import direct
from .problem.problem import checked_problem
from .solver import DEFAULT_RTOL, solve_checked


class Fits(Sequence[Fit]):
    """Fits, each with its proof. `x`, `error`, `lower_bound` and `status` stack them."""

    def __init__(
        self, n: int, reals: Matrix, integers: Indices, others: dict[int, Fit], rtol: float
    ) -> None:
        self._n, self._reals, self._integers, self._others = n, reals, integers, others
        self._rtol = rtol
        self.x: Matrix = reals[:, : integers.shape[1] - 3]
        self.error: Vector = reals[:, -2]
        self.lower_bound: Vector = reals[:, -1]
        self.status = [Status.OPTIMAL] * len(reals)
        for i, fit in others.items():
            self.x[i], self.error[i], self.lower_bound[i] = fit.x, fit.error, fit.lower_bound
            self.status[i] = fit.status

    def __len__(self) -> int:
        return len(self._reals)

    @overload
    def __getitem__(self, index: int) -> Fit: ...
    @overload
    def __getitem__(self, index: slice) -> list[Fit]: ...
    def __getitem__(self, index: int | slice) -> Fit | list[Fit]:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self[i] for i in chosen]
        if chosen in self._others:
            return self._others[chosen]
        return direct.unpack(self._n, self._reals[chosen], self._integers[chosen], self._rtol)


def solve_many(C: Any, d: Any, /, *, rtol: float | None = None) -> Fits:
    """Fit each row of `d`, of shape (count, n), with `C` of shape (count, n, k) or (n, k)."""
    rtol = checked_rtol(rtol, DEFAULT_RTOL)
    given = real_array("C", C).astype(float, copy=False)
    targets = real_array("d", d).astype(float, copy=False)
    if given.ndim not in (2, 3) or 0 in given.shape:
        raise ValueError(f"C must have shape (count, n, k) or (n, k), not {given.shape}.")
    n, width = given.shape[-2:]
    if (
        targets.ndim != 2
        or targets.shape[1] != n
        or given.shape[:-2] not in ((), targets.shape[:1])
    ):
        count = given.shape[0] if given.ndim == 3 else "count"
        raise ValueError(
            f"d must have shape ({count}, {n}), one target a row, not {targets.shape}."
        )
    if direct.suits(given, targets):
        reals, integers = direct.solve_stack(given, targets, rtol, len(targets))
    else:
        reals = np.empty((len(targets), 2 * width + 3))
        integers = np.zeros((len(targets), width + 3), dtype=np.int64)

    declined = np.flatnonzero(integers[:, -1] == 0).tolist()
    if declined:
        require_finite("C", given)
        require_finite("d", targets)
    others = {}
    for i in declined:
        problem = checked_problem(given[i] if given.ndim == 3 else given, targets[i])
        others[i] = solve_checked(problem, rtol, Limits())
    short = [i for i, fit in others.items() if falls_short(fit)]
    if short:
        first = f"Fit {short[0]}: {others[short[0]].message}"
        warn(f"{len(short)} of {len(targets)} fits fall short. {first}")
    return Fits(n, reals, integers, others, rtol)
