"""Threads for scans and stacks of fits. Work is cut up in the same way for any number of them."""

import ctypes
import functools
import numbers
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from scipy.linalg import cython_blas

Part = TypeVar("Part")
Result = TypeVar("Result")

_THREAD_COUNTERS = (
    "scipy_openblas_get_num_threads",
    "openblas_get_num_threads",
    "MKL_Get_Max_Threads",
    "bli_thread_get_num_threads",
)


def _processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def checked_workers(workers: Any) -> int | None:
    """As in SciPy, −1 is every processor, −2 all but one, and so on."""
    if workers is None:
        return None
    whole = isinstance(workers, numbers.Integral) and not isinstance(workers, bool)
    if not whole or workers == 0 or workers < -_processors():
        raise ValueError(
            f"workers must be a whole number: 1 or more, or -1 for all processors, not {workers!r}."
        )
    return int(workers if workers > 0 else workers + 1 + _processors())


@functools.cache
def _thread_counter() -> Callable[[], int] | None:
    try:
        library = ctypes.CDLL(
            cython_blas.__file__
        )  # a look-up also searches the BLAS that it links
    except OSError:
        return None
    return next((getattr(library, n) for n in _THREAD_COUNTERS if hasattr(library, n)), None)


def blas_threads() -> int:
    """How many threads SciPy's BLAS may use now."""
    if (counter := _thread_counter()) is not None:
        return max(1, counter())
    for name in ("OPENBLAS", "MKL", "OMP"):
        if (count := os.environ.get(f"{name}_NUM_THREADS", "")).isdecimal():
            return max(1, int(count))
    return _processors()


def in_order(
    work: Callable[[Part], Result], parts: Sequence[Part], workers: int | None
) -> Iterator[Result]:
    """The results for each part. Few are begun ahead, so Ctrl-C waits for no more than those."""
    count = min(len(parts), workers or blas_threads()) if len(parts) > 1 else 1
    if count == 1:
        yield from map(work, parts)
        return
    with ThreadPoolExecutor(count) as pool:
        begun = deque(pool.submit(work, part) for part in parts[: 2 * count])
        for part in parts[2 * count :]:
            yield begun.popleft().result()
            begun.append(pool.submit(work, part))
        yield from (future.result() for future in begun)
