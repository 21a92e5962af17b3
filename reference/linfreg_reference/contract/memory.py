"""Refusing a problem that cannot fit, before any work on it."""

import contextlib
import functools
import os
from pathlib import Path

_ASSUMED_BYTES = 2**36  # where the system does not say


class ProblemTooLargeError(ValueError, MemoryError):
    """The problem needs more memory than the machine has."""


def cgroup_limits(root: Path) -> list[int]:
    """The limits of this process's control group and of each above it, in either version."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        lines = []
    entries = [line.split(":", 2) for line in lines if line.count(":") >= 2]
    groups = [Path(path.lstrip("/")) for _, kind, path in entries if not kind or "memory" in kind]
    folders = {Path(), *groups, *(above for group in groups for above in group.parents)}
    limits = []
    for folder in folders:
        for name in (folder / "memory.max", "memory" / folder / "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):
                limits.append(int((root / "sys/fs/cgroup" / name).read_text()))
    return limits


@functools.cache
def machine_bytes() -> int:
    try:
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    except (AttributeError, ValueError, OSError):
        limits = [_ASSUMED_BYTES]
    return min(limits + cgroup_limits(Path("/")))


def require_memory(floats: float, shape: tuple[int, ...], name: str = "C") -> None:
    if 8 * floats > machine_bytes():
        size = " x ".join(f"{length:,}" for length in shape)
        raise ProblemTooLargeError(
            f"{name} is {size}: this needs about {8 * floats / 2**30:,.1f} GiB of memory, "
            f"and the machine has {machine_bytes() / 2**30:,.1f} GiB."
        )
