"""Checks of a solve's options, and the limits that end a run early."""

import math
import numbers
import time
from collections.abc import Callable, Collection
from typing import Any

from .result import Progress, Status

Callback = Callable[[Progress], object]

PAPER_RTOL = 0.1


def checked_positive(name: str, value: Any) -> float:
    is_number = type(value) is float or (
        isinstance(value, numbers.Real) and not isinstance(value, bool)
    )
    if not (is_number and 0 < value < math.inf):
        raise ValueError(f"{name} must be a positive finite number, not {value!r}.")
    return float(value)


def checked_rtol(rtol: Any, default: float) -> float:
    return default if rtol is None else checked_positive("rtol", rtol)


def checked_count(name: str, value: Any, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def checked_seed(seed: Any) -> int:
    return 0 if seed is None else checked_count("seed", seed)


def require_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def require_function(name: str, value: Any) -> None:
    if value is not None and not callable(value):
        raise ValueError(f"{name} must be a function of one argument, not {value!r}.")


def refuse_constraints(method: str, *constraints: Any) -> None:
    if any(part is not None for part in constraints):
        raise ValueError(
            f'method="{method}" takes no bounds or constraints. '
            'Use linfreg.solve with method="auto".'
        )


class Limits:
    """`max_iter`, `time_limit` and `callback`. The clock starts when this is made."""

    def __init__(self, max_iter: Any = None, time_limit: Any = None, callback: Any = None) -> None:
        self.max_iter = math.inf if max_iter is None else checked_count("max_iter", max_iter)
        if time_limit is None:
            time_limit = math.inf
        is_number = type(time_limit) in (float, int) or isinstance(time_limit, numbers.Real)
        if not is_number or not time_limit >= 0:
            raise ValueError(f"time_limit must be 0 or more seconds, not {time_limit!r}.")
        require_function("callback", callback)
        self.deadline = time.monotonic() + float(time_limit)
        self.callback: Callback | None = callback
        self.paused = self._stopped = False

    def pause(self, iteration: int, error: float, lower_bound: float) -> bool:
        """Whether the run must end now, for a loop that has its bounds at hand."""
        self.paused = True
        if self.callback is not None:
            self._stopped = bool(self.callback(Progress(iteration, error, lower_bound)))
        return self._stopped or time.monotonic() >= self.deadline

    def reached(self, iteration: int, bounds: Callable[[], tuple[float, float]]) -> Status | None:
        """Why the run must end now, if it must. `bounds` is called only for a callback."""
        if self.callback is not None and not self._stopped:
            self.pause(iteration, *bounds())
        return Status.STOPPED if self._stopped else self.used_up(iteration)

    def seconds_left(self) -> float | None:
        return None if self.deadline == math.inf else max(self.deadline - time.monotonic(), 0.0)

    def used_up(self, iteration: int) -> Status | None:
        if iteration >= self.max_iter:
            return Status.ITERATION_LIMIT
        if time.monotonic() >= self.deadline:
            return Status.TIME_LIMIT
        return None
