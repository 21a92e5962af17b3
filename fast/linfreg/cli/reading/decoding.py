"""From a path to lines of text."""

import codecs
import os
import sys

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
    b"PK\x03\x04": "a workbook or a zip archive. Save the sheet as CSV.",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV.",
    b"\x1f\x8b": "compressed. Unpack it first.",
    b"\x93NUMPY": "a NumPy array. Give it by a name that ends in .npy.",
    b"%PDF": "a PDF document. Export the table as CSV.",
}


def read_bytes(path: str, name: str) -> bytes:
    limit = machine_bytes() // _MEMORY_PER_BYTE
    with open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-") as stream:
        size = os.fstat(stream.fileno()).st_size
        data = (
            stream.read(-1 if size else limit + 1) if size <= limit else b""
        )  # a pipe has no size
    if max(size, len(data)) > limit:
        raise FileError(
            name,
            f"the file is larger than {limit / 2**20:,.0f} MiB, the most text that fits this "
            "machine's memory. Save the numbers as a .npy file, which may have any size.",
        )
    return data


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
