"""The loop in the compiled kernel, for dense float64 rows with few columns.

The kernel proves its bound with its twin of the checker. Its answer becomes a fit only if that
proves the gap. Otherwise, and for bad input too, what it found is the start of the loop in Python.

It writes each answer to two arrays. `reals` has x, the k + 1 multipliers, their corrections, the
reach, the error and the bound. `integers` has the multipliers' rows, the steps and the passes.
"""

import struct
from typing import Any

import numpy as np

from linfreg import kernel
from linfreg import tolerances as tol
from linfreg.problem.sources import SLAB_ENTRIES, ArraySource
from linfreg.problem.validation import MANY_COLUMNS
from linfreg.proof.checker import gap_is_proved
from linfreg_reference.contract.arrays import NO_INDICES, NO_VALUES, Indices, Matrix, Vector
from linfreg_reference.contract.memory import machine_bytes
from linfreg_reference.contract.options import Limits
from linfreg_reference.contract.result import Certificate, Fit, Status
from linfreg_reference.contract.statuses import PROVED

from .master import COLD, Start

_TOLERANCES = struct.pack(
    "7d",
    tol.VERTEX_RTOL,
    tol.SMALLEST_PIVOT,
    tol.LARGEST_INVERSE,
    tol.SMALLEST_MULTIPLIER,
    tol.STEPS_PER_COLUMN,
    tol.PROOF_SHARE,
    tol.ERROR_DIGITS,
)
_CHEAP_COPY = 2**17  # entries: converting this few to float64 is quicker than going round
_COLUMNS = np.arange(MANY_COLUMNS)
_COLUMNS.flags.writeable = False
_OPTIMAL = Status.OPTIMAL


def suits(n: int, width: int) -> bool:
    return kernel.COMPILED and 0 < width < n and width < MANY_COLUMNS


def real_count(width: int) -> int:
    return 4 * width + 4


def run_stack(C: Matrix, d: Matrix, reals: Matrix, integers: Indices, rtol: float) -> None:
    kernel.native.loop(C, d, None, None, None, reals, integers, rtol, _TOLERANCES, None, None)


def run(
    C: Any,
    d: Any,
    weights: Any,
    bounds: Matrix | None,
    rtol: float,
    limits: Limits | None,
    start: Start,
    workers: int | None,
) -> Fit | Start:
    """C and d are arrays, whose shapes and types the kernel checks."""
    if C.ndim != 2 or not suits(*C.shape):
        return start
    n, width = C.shape
    size, pause, scan = n * width, None, None
    if size > SLAB_ENTRIES:
        if 8 * size > machine_bytes() and not C.flags.forc:
            return start
        scan = _threaded_scan(ArraySource(C, d, weights, workers))
    if limits is not None:
        # The kernel runs on past `max_iter`, and its run is then dropped. A callback would see it.
        if limits.callback is not None and limits.max_iter < tol.STEPS_PER_COLUMN * (width + 1):
            return start
        pause = limits.pause
    rows = None if start is COLD else _likely_rows(ArraySource(C, d, weights, workers), start)
    reals, integers = np.empty(real_count(width)), np.empty(width + 3, np.int64)
    try:
        error, bound, steps, passes = kernel.native.loop(
            C, d, weights, bounds, rows, reals, integers, rtol, _TOLERANCES, pause, scan
        )
    except (TypeError, ValueError, BufferError):
        if limits is not None and limits.paused:
            raise  # the callback's own
        given = (C, d) if weights is None else (C, d, weights)
        if size > _CHEAP_COPY or any(a.dtype.kind not in "biuf" for a in given):
            return start
        if all(kernel.reads(a) for a in given):
            return start
        C, d, weights = (a if a is None else np.array(a, float) for a in (C, d, weights))
        return run(C, d, weights, bounds, rtol, limits, start, workers)
    if limits is not None and steps > limits.max_iter:
        return start  # the loop in Python ends on the very step
    if gap_is_proved(error, bound, rtol):
        return fit_of(n, reals, integers, rtol, bounds is not None, error, bound, steps, passes)
    if error == np.inf:
        return start
    deciding = integers[:-2] if bound > 0 else NO_INDICES
    return Start(reals[:width], np.unique(deciding[deciding < n]), steps, passes, resumed=True)


def _threaded_scan(source: ArraySource) -> Any:
    def scan(x: bytes, level: float, groups: int, survey: int) -> tuple[float, Indices, Any]:
        return source.compiled_scan(np.frombuffer(x), level, groups, survey=bool(survey))

    return scan


def _likely_rows(source: ArraySource, start: Start) -> Indices | None:
    n, width = source.shape
    rows = start.rows[start.rows < n]
    if rows.size or start.x is None:
        return rows
    if not all(kernel.reads(a) for a in (source.C, source.d)) or source.d.shape != (n,):
        return None
    if source.weights is not None and not (
        kernel.reads(source.weights) and source.weights.shape == (n,)
    ):
        return None
    return source.scan(start.x, 0.0, 2 * (width + 1))[1]


def fit_of(
    n: int,
    reals: Vector,
    integers: Indices,
    rtol: float,
    bounded: bool,
    error: float,
    bound: float,
    steps: int,
    passes: int,
) -> Fit:
    width = len(integers) - 3
    end = 2 * width + 1
    rows, y, reach = integers[:-2], reals[width:end], reals[end + width + 1 : -2]
    ub = eq = lower = upper = None
    if bounded:  # the last multipliers are those of bounds, and negative on a lower one
        count, by_bound = rows.searchsorted(n), np.zeros(width)
        by_bound[rows[count:] - n] = y[count:]
        rows, y, upper = rows[:count], y[:count], np.maximum(by_bound, 0.0)
        ub, eq, lower = NO_VALUES, NO_VALUES, upper - by_bound
    if reach.size:
        added: Any = reach, rows, reals[None, end : end + len(rows)]
    else:  # an older pickle of `Fits`, which ends after the multipliers
        added = None, None, None
    proof = Certificate(n, rows, y, _COLUMNS[:width], NO_INDICES, ub, eq, lower, upper, *added)
    counts = {"passes": passes, "interior_point_steps": 0, "exchange_steps": steps}
    x = reals[:width]
    return Fit(x, error, bound, proof, width, steps, "auto", _OPTIMAL, PROVED, rtol, counts)
