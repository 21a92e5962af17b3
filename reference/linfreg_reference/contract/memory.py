"""Refusing a problem that cannot fit, before any work on it."""

import functools
import os
from pathlib import Path

_ASSUMED_BYTES = 2**36  # where the system does not say
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class ProblemTooLargeError(ValueError, MemoryError):
    """The problem needs more memory than the machine has."""


@functools.cache
def machine_bytes() -> int:
    try:
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    except (AttributeError, ValueError, OSError):
        limits = [_ASSUMED_BYTES]
    for name in _CGROUP_LIMITS:
        try:
            limits.append(int(Path(name).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def require_memory(floats: float, shape: tuple[int, ...], name: str = "C") -> None:
    if 8 * floats > machine_bytes():
        size = " x ".join(f"{length:,}" for length in shape)
        raise ProblemTooLargeError(
            f"{name} is {size}: this needs about {8 * floats / 2**30:,.1f} GiB of memory, "
            f"and the machine has {machine_bytes() / 2**30:,.1f} GiB."
        )
