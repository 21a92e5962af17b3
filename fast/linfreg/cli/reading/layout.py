"""Where the table is among some records: its columns of values, and its first row."""

from collections import Counter
from dataclasses import dataclass, field

from .cells import is_nearly_a_number, is_value, is_word
from .options import FileError
from .splits import Record, filled

NO_NAMES, COMMENTED_NAMES, SHIFTED_NAMES, EXACT_NAMES = range(4)  # from worst to best


@dataclass
class Layout:
    value_columns: list[int]  # those that hold numbers or times in most rows
    width: int
    first_line: int = 0  # of the data
    names: list[str] = field(default_factory=list)  # "" where a column has none
    names_line: int = 0
    naming: int = NO_NAMES
    unused: list[int] = field(default_factory=list)  # lines above the data
    has_all_rows: bool = True  # no rows of numbers are among those
    problem: FileError | None = None  # what stands against it

    @property
    def last_value_column(self) -> int:
        return self.value_columns[-1]

    def value_cells(self, cells: list[str]) -> list[str]:
        return [cells[j].strip() if j < len(cells) else "" for j in self.value_columns]

    def is_wording(self, record: Record) -> bool:
        cells = self.value_cells(record.cells)
        if any(cells) and not "".join(cells).strip("-–—"):
            return True  # for "no unit"
        has_words = any(map(is_word, cells)) or len(filled(record.cells)) <= self.value_columns[0]
        return has_words and not any(map(is_value, cells))

    def start(self, sample: list[Record]) -> int:
        """The data begin below the last line of words that has no complete row above it."""
        cells = [self.value_cells(record.cells) for record in sample]
        wording = [i for i, record in enumerate(sample) if self.is_wording(record)]
        rows = [i for i, row in enumerate(cells) if all(map(is_value, row))]
        if not rows:  # each has a gap, as "1," and ",2" do
            rows = [i for i, row in enumerate(cells) if any(map(is_value, row))]
        headings = [i for i in wording if all(cells[i]) and differ(cells[i])]
        if headings and rows[0] < (first := headings[0]) < rows[-1]:
            # Settings such as "gain,10", above a blank line and then "site,level", are no rows.
            follows_blank = sample[first].line > sample[first - 1].line + 1
            if follows_blank and all(is_word(record.cells[0]) for record in sample[:first]):
                rows = [i for i in rows if i > first]
        start = max((i + 1 for i in wording if i < rows[0]), default=0)
        names = [i for i in headings if i < start and not self._has_figures(sample[i])]
        if not names:
            return start
        # Below the names "x,y", the line "1 m,2 kg" is all words, and yet it is a spoilt row.
        return next((i for i in range(names[-1] + 1, start) if self._has_figures(sample[i])), start)

    def _has_figures(self, record: Record) -> bool:
        cells = self.value_cells(record.cells)
        if not any(cells):  # a label, and gaps
            return len(record.cells) > self.last_value_column
        figures = [is_value(cell) or is_nearly_a_number(cell) for cell in cells]
        return all(figures) or (any(figures) and len(record.cells) > self.last_value_column)


def shape_of(sample: list[Record]) -> Layout:
    """From the later rows of the block that has the most numbers side by side."""
    blocks: list[list[list[str]]] = [[]]
    for _, cells in sample:
        if any(map(is_value, cells)):
            blocks[-1].append(filled(cells))
        elif any(map(is_word, cells)):
            blocks.append([])

    def size(block: list[list[str]]) -> tuple[int, int]:
        counts = [sum(map(is_value, row)) for row in block]
        return sum(count for count in counts if count > 1), sum(counts)

    rows = max(blocks, key=size)
    rows = rows[len(rows) // 3 :] if len(rows) > 6 else rows
    values = Counter(j for row in rows for j, cell in enumerate(row) if is_value(cell))
    words = Counter(j for row in rows for j, cell in enumerate(row) if is_word(cell))
    columns = [j for j in sorted(values) if values[j] >= words[j] and 2 * values[j] >= len(rows)]
    # A few numbers beyond the rest make their rows too long, and not a column.
    texts = [j for j in words if words[j] > values[j] and 5 * words[j] >= len(rows)]
    return Layout(columns, max([*columns, *texts], default=-1) + 1)


def differ(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells)
