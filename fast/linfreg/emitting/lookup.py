"""The statements that find the piece i of a table, whose pieces begin at the array `starts`."""

from typing import Any

from .writer import Writer


def clamp(writer: Writer, low: Any, high: Any) -> None:
    """Either end may be None."""
    if not writer.in_c:
        kind = writer.type_name(writer.dtype)
        writer.let(
            "x",
            f"{writer.from_numpy('clip')}({kind}(x), {low}, {high})"
            if (low, high) != (None, None)
            else f"{kind}(x)",
        )
        return
    for sign, end in (("<", low), (">", high)):
        if end is not None:
            writer.statement(f"if (x {sign} {end}) x = {end}")


def find_piece(writer: Writer, count: int, guess: str | None) -> None:
    """By bisection, or from a `guess` at i that is never negative, and that rounding may spoil."""
    if not writer.in_c:
        writer.let("i", 'starts.searchsorted(x, "right") - 1')
    elif guess is None:
        writer.let("i", 0, "int")
        if count > 1:
            with writer.block(f"for (int n = {count}; n > 1; n -= n / 2)"):
                writer.statement("if (x >= starts[i + n / 2]) i += n / 2")
    else:
        writer.let("i", f"(int)({guess})", "int")
        writer.statement(f"if (i > {count - 1}) i = {count - 1}")
        writer.comment("Beside a break, rounding may have given the neighbour.")
        writer.statement("while (i > 0 && x < starts[i]) i--")
        writer.statement(f"while (i < {count - 1} && x >= starts[i + 1]) i++")
