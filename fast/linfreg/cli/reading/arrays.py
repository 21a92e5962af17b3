"""A .npy file as a sheet. It is mapped, and never loaded."""

from collections.abc import Sequence

import numpy as np

from linfreg_reference.contract.inputs import require_finite

from .options import FileError, ReadOptions
from .sheet import Sheet, Table, TextSheet


class ArraySheet(Sheet):
    def __init__(self, path: str, options: ReadOptions) -> None:
        self.name, self.notes = path, []
        if options != ReadOptions():
            raise FileError(path, "the flags for reading text do not apply to a .npy file.")
        try:
            values = np.lib.format.open_memmap(path, mode="r")
        except (ValueError, EOFError) as error:
            raise FileError(path, f"this is not a whole .npy file of numbers ({error}).") from None
        if values.ndim not in (1, 2) or values.dtype.kind not in "biuf" or not values.size:
            found = f"shape {values.shape} and type {values.dtype}"
            raise FileError(path, f"this must be a table of real numbers, but it has {found}.")
        self._values = np.asarray(values).reshape(len(values), -1)
        self.names = [f"column {j + 1}" for j in range(self._values.shape[1])]

    def why_not_numbers(self, name: str) -> str | None:
        return None

    def table(self, needed: list[str], optional: Sequence[str] = (), fitting: bool = True) -> Table:
        require_finite(self.name, self._values)
        return Table(self._values, {name: j for j, name in enumerate(self.names)})


def open_sheet(path: str, options: ReadOptions, expected: Sequence[str] = ()) -> Sheet:
    if path.lower().endswith(".npy"):
        return ArraySheet(path, options)
    return TextSheet(path, options, expected)
