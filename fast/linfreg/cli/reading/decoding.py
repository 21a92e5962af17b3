"""From a path to lines of text."""

import codecs
import gzip
import io
import os
import sys
import zlib
from typing import Any

from linfreg_reference.contract.memory import machine_bytes

from .options import FileError

_MEMORY_PER_BYTE = 32  # at worst, for a file of one-digit cells

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted workbook. Save it as .xlsx or CSV.",
    b"\x1f\x8b": "compressed twice. Unpack it first.",
    b"\x93NUMPY": "a NumPy array. Give it unpacked, by a name that ends in .npy.",
    b"%PDF": "a PDF document. Export the table as CSV.",
}


def size_limit() -> int:
    return machine_bytes() // _MEMORY_PER_BYTE


def require_size(name: str, size: int) -> None:
    if size > size_limit():
        raise FileError(
            name,
            f"unpacked, the file is larger than {size_limit() / 2**20:,.0f} MiB, the most that "
            "fits this machine's memory. Save the numbers as a .npy file, which may have any size.",
        )


def _all_of(stream: Any, name: str) -> bytes:
    parts, size = [], 0
    while part := stream.read(2**20):
        parts.append(part)
        require_size(name, size := size + len(part))
    return b"".join(parts)


def read_bytes(path: str, name: str) -> bytes:
    """Unpacked, if it is gzip."""
    with open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-") as stream:
        require_size(name, os.fstat(stream.fileno()).st_size)
        data = _all_of(stream, name)
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as unpacked:
            return _all_of(unpacked, name)
    except (EOFError, OSError, zlib.error) as error:
        raise FileError(name, f"this gzip file is damaged or cut short ({error}).") from None


def decode(data: bytes, name: str, encoding: str | None, notes: list[str]) -> list[str]:
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise FileError(name, f"this is {what}")
    chosen = encoding or _wide_encoding(data) or "utf-8"
    try:
        text = data.decode(chosen)
    except LookupError:
        raise ValueError(f"--encoding {encoding} is not a known text encoding.") from None
    except UnicodeDecodeError as error:
        if encoding or chosen != "utf-8":
            before = data[: error.start].decode(chosen, "replace").split("\n")
            problem = f"this is not {chosen} text. Name its encoding with --encoding."
            raise FileError(name, problem, len(before), len(before[-1]) + 1) from None
        text = data.decode("cp1252", "replace")
        notes.append(
            "The file is not UTF-8, and was read as Windows-1252. --encoding changes that."
        )
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if (place := text.find("\0")) >= 0:
        line, column = text.count("\n", 0, place) + 1, place - text.rfind("\n", 0, place)
        raise FileError(name, "this is not text. Save it as CSV, or use --encoding.", line, column)
    return text.split("\n")


def _wide_encoding(data: bytes) -> str | None:
    for bom, encoding in _BOMS:
        if data.startswith(bom):
            return encoding
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
