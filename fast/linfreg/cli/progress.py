"""One line of progress, on a terminal only."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator

from linfreg.fitting.least import progress as searches
from linfreg_reference.contract.options import Callback
from linfreg_reference.contract.result import Progress

_QUIET_SECONDS, _REDRAW_SECONDS = 1.0, 0.2


@contextlib.contextmanager
def _line() -> Iterator[Callable[[str], None]]:
    start = time.monotonic()
    next_draw, drawn = start + _QUIET_SECONDS, 0

    def draw(text: str) -> None:
        nonlocal next_draw, drawn
        if (now := time.monotonic()) >= next_draw and sys.stderr.isatty():
            line = f"{now - start:.0f} s, {text}"
            print(f"\r{line:{drawn}}", end="", file=sys.stderr, flush=True)
            next_draw, drawn = now + _REDRAW_SECONDS, max(drawn, len(line))

    try:
        yield draw
    finally:
        if drawn:
            print(f"\r{'':{drawn}}\r", end="", file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress_line() -> Iterator[Callback | None]:
    """For a solve."""
    with _line() as draw:

        def callback(now: Progress) -> None:
            draw(f"iteration {now.iteration}: error {now.error:.8g}, bound {now.lower_bound:.8g}")

        yield callback if sys.stderr.isatty() else None


@contextlib.contextmanager
def search_line() -> Iterator[None]:
    """For the searches of `approximate` and `piecewise`, which log their steps."""
    with _line() as draw:

        class Drawing(logging.Handler):
            def emit(self, record: logging.LogRecord) -> None:
                draw(record.getMessage())

        handler, level = Drawing(), searches.level
        searches.addHandler(handler)
        searches.setLevel(logging.INFO)
        try:
            yield
        finally:
            searches.removeHandler(handler)
            searches.setLevel(level)
