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
_CONSTRAINT_ENTRIES = 2**15
_COLUMNS = np.arange(MANY_COLUMNS)
_COLUMNS.flags.writeable = False
_OPTIMAL = Status.OPTIMAL


def suits(n: int, width: int) -> bool:
    return kernel.COMPILED and 0 < width < n and width < MANY_COLUMNS


def real_count(width: int) -> int:
    return 4 * width + 4


def plain_rows(width: int, A_eq: Any, b_eq: Any, A_ub: Any, b_ub: Any) -> tuple[Any, ...] | None:
    """G, h and the number of equalities, if the constraints are few and are arrays or lists.

    The kernel checks their values. It prices all of them in each step, so many are left to Python.
    """
    rows, sides = [], []
    for A, b in ((A_eq, b_eq), (A_ub, b_ub)):
        if A is None and b is None:
            continue
        if not {type(A), type(b)} <= {np.ndarray, list, tuple}:
            return None
        try:
            A, b = np.asarray(A), np.asarray(b)
        except ValueError:
            return None
        is_real = A.dtype.kind in "iuf" and b.dtype.kind in "iuf"
        if not (is_real and b.ndim == 1 and A.shape == (len(b), width)):
            return None
        rows.append(A)
        sides.append(b)
    if not 0 < sum(A.size for A in rows) <= _CONSTRAINT_ENTRIES:
        return None
    G = np.ascontiguousarray(np.concatenate(rows), float)
    return G, np.concatenate(sides, dtype=float), 0 if A_eq is None else len(sides[0])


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
    constraints: tuple[Any, ...] = (),
) -> Fit | Start:
    """C and d are arrays, whose shapes and types the kernel checks.

    `constraints` are from `plain_rows`.
    """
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
    rows: Indices | None = None if start is COLD else start.rows
    if start.x is not None and not start.rows.size:
        rows = _worst_rows(ArraySource(C, d, weights, workers), start.x)
    reals, integers = np.empty(real_count(width)), np.empty(width + 3, np.int64)
    try:
        error, bound, steps, passes = kernel.native.loop(
            C,
            d,
            weights,
            bounds,
            rows,
            reals,
            integers,
            rtol,
            _TOLERANCES,
            pause,
            scan,
            *constraints,
        )
    except (TypeError, ValueError, BufferError):
        if limits is not None and limits.callback is not None and limits.paused:
            raise  # the callback's own
        given = (C, d) if weights is None else (C, d, weights)
        if size > _CHEAP_COPY or any(a.dtype.kind not in "biuf" for a in given):
            return start
        if all(kernel.reads(a) for a in given):
            return start
        C, d, weights = (a if a is None else np.array(a, float) for a in (C, d, weights))
        return run(C, d, weights, bounds, rtol, limits, start, workers, constraints)
    if limits is not None and steps > limits.max_iter:
        return start  # the loop in Python ends on the very step
    if gap_is_proved(error, bound, rtol):
        counts = None if bounds is None else (0, 0)
        if constraints:
            counts = len(constraints[1]), constraints[2]
        return fit_of(n, reals, integers, rtol, counts, error, bound, steps, passes)
    if error == np.inf:
        return start
    deciding = integers[:-2] if bound > 0 else NO_INDICES
    return Start(reals[:width], np.unique(deciding[deciding < n]), steps, passes, resumed=True)


def _threaded_scan(source: ArraySource) -> Any:
    def scan(x: bytes, level: float, groups: int, survey: int) -> tuple[float, Indices, Any]:
        return source.compiled_scan(np.frombuffer(x), level, groups, survey=bool(survey))

    return scan


def _worst_rows(source: ArraySource, x: Vector) -> Indices | None:
    n, width = source.shape
    if not all(kernel.reads(a) for a in (source.C, source.d)) or source.d.shape != (n,):
        return None
    if source.weights is not None and not (
        kernel.reads(source.weights) and source.weights.shape == (n,)
    ):
        return None
    return source.scan(x, 0.0, 2 * (width + 1))[1]


def fit_of(
    n: int,
    reals: Vector,
    integers: Indices,
    rtol: float,
    constraints: tuple[int, int] | None,
    error: float,
    bound: float,
    steps: int,
    passes: int,
) -> Fit:
    """`constraints` counts their rows and equalities. It is None if there are no bounds either."""
    width = len(integers) - 3
    end = 2 * width + 1
    rows, y, reach = integers[:-2], reals[width:end], reals[end + width + 1 : -2]
    corrected, ub, eq, lower, upper = rows, None, None, None, None
    if constraints is not None:
        (count, equalities), on_data = constraints, rows.searchsorted(n)
        others = by_bound = np.zeros(count + width)
        others[rows[on_data:] - n] = y[on_data:]
        rows, y = rows[:on_data], y[:on_data]
        if count:
            eq, ub, by_bound = others[:equalities], others[equalities:count], others[count:]
            corrected = corrected[: corrected.searchsorted(n + count)]
        else:
            eq, ub, corrected = NO_VALUES, NO_VALUES, rows
        upper = np.maximum(by_bound, 0.0)  # it is negative on a lower bound
        lower = upper - by_bound
    if reach.size:
        added: Any = reach, corrected, reals[None, end : end + len(corrected)]
    else:  # an older pickle of `Fits`, which ends after the multipliers
        added = None, None, None
    proof = Certificate(n, rows, y, _COLUMNS[:width], NO_INDICES, ub, eq, lower, upper, *added)
    counts = {"passes": passes, "interior_point_steps": 0, "exchange_steps": steps}
    x = reals[:width]
    return Fit(x, error, bound, proof, width, steps, "auto", _OPTIMAL, PROVED, rtol, counts)
