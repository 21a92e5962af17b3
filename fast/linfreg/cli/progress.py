"""One line of progress, on a terminal only."""

import contextlib
import sys
import time
from collections.abc import Iterator

from linfreg_reference.contract.options import Callback
from linfreg_reference.contract.result import Progress

_QUIET_SECONDS, _REDRAW_SECONDS = 1.0, 0.2


@contextlib.contextmanager
def progress_line() -> Iterator[Callback | None]:
    start = time.monotonic()
    next_draw, drawn = start + _QUIET_SECONDS, 0

    def draw(progress: Progress) -> None:
        nonlocal next_draw, drawn
        if (now := time.monotonic()) >= next_draw:
            line = (
                f"{now - start:.0f} s, iteration {progress.iteration}: "
                f"error {progress.error:.8g}, bound {progress.lower_bound:.8g}"
            )
            print(f"\r{line:{drawn}}", end="", file=sys.stderr, flush=True)
            next_draw, drawn = now + _REDRAW_SECONDS, max(drawn, len(line))

    try:
        yield draw if sys.stderr.isatty() else None
    finally:
        if drawn:
            print(f"\r{'':{drawn}}\r", end="", file=sys.stderr, flush=True)
