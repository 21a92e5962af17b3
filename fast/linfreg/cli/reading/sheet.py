"""A file as named columns, of which a command picks some to read as numbers."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from linfreg_reference.contract.arrays import Indices, Matrix

from .conventions import Conventions
from .options import FileError, folded, listed, quoted

# Some of the reasons why a column is not read unless a flag names it.
TIMES, INDEX, HIDDEN = "dates or times", "the index", "hidden"


@dataclass(frozen=True)
class Table:
    """`values[:, places[name]]` is a column. Row i is on `line(i)`, and is data row `row(i)`."""

    values: Matrix
    places: dict[str, int]
    lines: Indices | None = None
    rows: Indices | None = None
    conventions: Conventions = field(default_factory=Conventions)

    def __getitem__(self, name: str) -> Matrix:
        return self.values[:, self.places[name]]

    def line(self, i: Indices) -> Indices:
        return i + 1 if self.lines is None else self.lines[i]

    def row(self, i: Indices) -> Indices:
        return (i if self.rows is None else self.rows[i]) + 1


class Sheet(ABC):
    """`name` is the file's. `names` are the columns', with none empty and no two alike."""

    def __init__(self, file: str, own: list[str], notes: list[str], line: int = 0) -> None:
        self.name, self.notes, self._own, self._names_line = file, notes, own, line
        self._uses, self._places = Counter(own), dict[str, int]()
        for j, given in enumerate(own):
            unique = given or f"column {j + 1}"
            while self._uses[unique] > (1 if given else 0) or unique in self._places:
                unique += f" (column {j + 1})"
            self._places[unique] = j
        self.names = list(self._places)

    @abstractmethod
    def why_not_numbers(self, name: str, as_target: bool = False) -> str | None:
        """For a column that the user has not named. Raises if there is no telling."""

    @abstractmethod
    def table(
        self, needed: list[str], optional: Sequence[str] = (), known: Conventions | None = None
    ) -> Table:
        """Gaps in the `optional` columns are NaN. With `known`, it is read for a prediction."""

    @abstractmethod
    def labels(self, name: str, table: Table) -> list[str]:
        """A column's cells as text, for the rows of a table that was read from this sheet."""

    def require_unique(self, name: str) -> None:
        """Of a name as the file has it, or of the column that has this one here."""
        own = self._own[self._places[name]] if name in self._places else name
        if own and self._uses[own] > 1:
            second = self._own.index(own, self._own.index(own) + 1) + 1
            problem = (
                f"two columns are named {quoted(own)}. Rename one, or pick by number with "
                "--columns and --target."
            )
            raise FileError(self.name, problem, self._names_line or None, second)

    def match(self, wanted: str) -> str | None:
        """A column by its name, in any letter case if only one has it."""
        if wanted in self.names:
            return wanted
        self.require_unique(wanted)
        pairs = zip(self.names, self._own, strict=True)
        found = [name for name, own in pairs if folded(wanted) in (folded(name), folded(own))]
        # Parquet's names are not stripped, and a CSV file may guard a name such as +5V with a '.
        found = found or [name for name in self.names if name.strip() in (wanted, f"'{wanted}")]
        if len(found) > 1:
            problem = f"{quoted(wanted)} could be {' or '.join(map(quoted, found[:3]))}."
            raise FileError(self.name, f"{problem} Write it as the file does.")
        return found[0] if found else None

    def find(self, wanted: str, asker: str) -> str:
        """A column by its name, or by its number from 1."""
        if (found := self.match(wanted)) is not None:
            return found
        if wanted.isascii() and wanted.isdigit() and 1 <= int(wanted[:9]) <= len(self.names):
            return self.names[int(wanted) - 1]
        raise self.lacks(wanted, asker)

    def lacks(self, wanted: str, asker: str) -> FileError:
        have = listed([*map(quoted, self.names)])
        return FileError(
            self.name, f"{asker} a column {quoted(wanted)}, but the columns are {have}."
        )
