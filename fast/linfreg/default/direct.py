"""The fast way in: a plain dense problem goes to the compiled kernel whole.

The kernel answers only with a proved gap at a well conditioned vertex. It declines the rest, bad
input included, and the general solver takes over.
"""

from typing import Any

import numpy as np

from linfreg import kernel
from linfreg_reference.contract.arrays import NO_INDICES, Indices, Vector
from linfreg_reference.contract.memory import machine_bytes
from linfreg_reference.contract.result import Certificate, Fit, Status
from linfreg_reference.contract.statuses import PROVED

from .working_set import INTERIOR_POINT_FROM

_CHEAP_COPY = 2**17  # entries: converting this few to float64 is quicker than going round


def suits(C: Any, d: Any) -> bool:
    """Whether the kernel should try these arrays, which may be stacks of problems."""
    n, width = C.shape[-2:]
    sized = 0 < width < min(n, INTERIOR_POINT_FROM) and n * width * 8 < machine_bytes()
    return sized and d.shape[-1] == n and kernel.reads(C) and kernel.reads(d)


def solve_stack(C: Any, d: Any, rtol: float, count: int) -> tuple[Vector, Indices]:
    """The kernel's packed answers: see `unpack`. The last integer is 0 where it declined."""
    width = C.shape[-1]
    reals, integers = np.empty((count, 2 * width + 3)), np.empty((count, width + 3), np.int64)
    kernel.native.direct(C, d, reals, integers, rtol)
    return reals, integers


def unpack(n: int, reals: Vector, integers: Indices, rtol: float) -> Fit:
    width = len(integers) - 3
    steps, passes = integers[-2:].tolist()
    error, bound = reals[-2:].tolist()
    certificate = Certificate(n, integers[:-2], reals[width:-2], np.arange(width), NO_INDICES)
    counts = {"passes": passes, "interior_point_steps": 0, "exchange_steps": steps}
    return Fit(
        reals[:width],
        error,
        bound,
        certificate,
        width,
        steps,
        "auto",
        Status.OPTIMAL,
        PROVED,
        rtol,
        counts,
    )


def solve_direct(C: Any, d: Any, rtol: float) -> Fit | None:
    if not (isinstance(C, np.ndarray) and isinstance(d, np.ndarray) and C.ndim == 2 == d.ndim + 1):
        return None
    if C.size <= _CHEAP_COPY and C.dtype.kind in "biuf" and d.dtype.kind in "biuf":
        C, d = C.astype(float, copy=False), d.astype(float, copy=False)
    if not suits(C, d):
        return None
    reals, integers = solve_stack(C, d, rtol, 1)
    return unpack(len(d), reals[0], integers[0], rtol) if integers[0, -1] else None
