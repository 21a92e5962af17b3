"""A .npy file as a sheet. It is mapped, and never loaded."""

from collections.abc import Sequence

import numpy as np

from .conventions import Conventions
from .options import FileError, ReadOptions
from .sheet import Sheet, Table

_BLOCK = 2**14  # rows


class ArraySheet(Sheet):
    def __init__(self, path: str, options: ReadOptions) -> None:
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
        super().__init__(path, [""] * self._values.shape[1], [], None)

    def why_not_numbers(self, name: str, as_target: bool = False) -> str | None:
        return None

    def labels(self, name: str, table: Table) -> list[str]:
        return [repr(value).removesuffix(".0") for value in table[name].tolist()]

    def table(
        self, needed: list[str], optional: Sequence[str] = (), known: Conventions | None = None
    ) -> Table:
        places = {name: j for j, name in enumerate(self.names)}
        used = [places[name] for name in needed]
        for start in range(0, len(self._values), _BLOCK):
            if not (finite := np.isfinite(self._values[start : start + _BLOCK])).all():
                for row, j in np.argwhere(~finite[:, used])[:1]:
                    kind = "NaN" if np.isnan(self._values[start + row, used[j]]) else "infinite"
                    raise FileError(
                        self.name, f"row {start + row + 1} is {kind}.", column=needed[j]
                    )
        return Table(self._values, places)
