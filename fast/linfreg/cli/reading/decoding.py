"""From a path to lines of text."""

import gzip
import io
import os
import sys
import zlib
from typing import Any

from .limits import CELL_BYTES, require_size
from .options import FileError

_ENCODINGS = "ascii", "utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"
# chardet takes a file for binary if 1% of it is control characters, which may be its delimiter or
# DOS's end mark. It is shown tabs instead: blanks would put some characters of UTF-32 out of range.
_CONTROLS_TO_TABS = bytes.maketrans(bytes(range(1, 32)), b"\t" * 31)
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted workbook. Save it as .xlsx or CSV.",
    b"\x1f\x8b": "compressed twice. Unpack it first.",
    b"\x93NUMPY": "a NumPy array. Give it unpacked, by a name that ends in .npy.",
    b"%PDF": "a PDF document. Export the table as CSV.",
}


def _all_of(stream: Any, file: str) -> bytes:
    parts, size = [], 0
    while part := stream.read(2**20):
        parts.append(part)
        require_size(file, size := size + len(part))
    return b"".join(parts)


def read_bytes(path: str, file: str) -> bytes:
    """Unpacked, if it is gzip."""
    with open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-") as stream:
        require_size(file, os.fstat(stream.fileno()).st_size)
        data = _all_of(stream, file)
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as unpacked:
            return _all_of(unpacked, file)
    except (EOFError, OSError, zlib.error) as error:
        raise FileError(file, f"this gzip file is damaged or cut short ({error}).") from None


def decode(data: bytes, file: str, encoding: str | None, notes: list[str]) -> list[str]:
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise FileError(file, f"this is {what}")
    require_size(file, CELL_BYTES * max(data.count(b"\n"), data.count(b"\r")))
    not_text = "this is not text. Save it as CSV, or use --encoding."
    if (chosen := encoding or _unmarked_utf16(data) or _detected(data)) is None:
        raise FileError(file, not_text, *_place_after(data.partition(b"\0")[0].decode("latin-1")))
    if chosen == "cp1252" and not encoding:
        notes.append(
            "The file is not UTF-8, and was read as Windows-1252. --encoding changes that."
        )
    try:
        text = data.decode(chosen, "strict" if encoding else "replace")
    except LookupError:
        raise ValueError(f"--encoding {encoding} is not a known text encoding.") from None
    except UnicodeDecodeError as error:
        problem = f"this is not {chosen} text. Name its encoding with --encoding."
        before = data[: error.start].decode(chosen, "replace")
        raise FileError(file, problem, *_place_after(before)) from None
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise FileError(file, not_text, *_place_after(text.partition("\0")[0]))
    return text.split("\n")


def _place_after(text: str) -> tuple[int, int]:
    return text.count("\n") + 1, len(text) - text.rfind("\n")


def _detected(data: bytes) -> str | None:
    import chardet

    return chardet.detect(
        data.translate(_CONTROLS_TO_TABS),
        include_encodings=_ENCODINGS,
        max_bytes=max(len(data), 1),
        compat_names=False,
    )["encoding"]


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits in UTF-16 make every other byte 0. Without a byte-order mark, chardet misses some."""
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
