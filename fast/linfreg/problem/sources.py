"""Sources of rows. The engine's loop reaches C by asking for rows and by scanning residuals.

Each row has a key: a whole number below `shape[0]`. The key of an array's row is its number. A
function on an interval has more rows than could be listed, and its keys stand for its points, in
order. The dense masters ask only for a sample of the keys, and for those that a scan has named. So
such a source has only to say where the worst rows can be, in `blocks_to_scan`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from linfreg import kernel
from linfreg.algebra import largest, times
from linfreg.proof import checker
from linfreg.tolerances import USUAL_ROUNDING
from linfreg.workers import in_order
from linfreg_reference.contract.arrays import NO_INDICES, Indices, Matrix, Vector
from linfreg_reference.contract.inputs import WEIGHTS_OVERFLOW, require_finite
from linfreg_reference.contract.tolerances import roundoff

from .csr import Csr
from .keys import distinct, spread
from .matrices import column_sizes, dense, scaled, term_sizes

SLAB_ENTRIES = 2**21  # a thread's share of a scan: long enough to pay for its start

_BLOCK_ENTRIES = 2**16  # a block and its temporaries stay in the cache

Keys = Indices | slice  # ascending
Block = tuple[Keys, Any, Vector, Vector | None]  # its keys, rows, targets and weights


class Rounding(NamedTuple):
    """The residuals of an x, each set against the roundoff of its own row."""

    error: float  # the larger of the exact one and that of the caller's own C @ x - d
    exact: float
    ceiling: float  # the exact one, with every rounding taken upwards
    beyond: float  # the largest residual less its roundoff
    least: float  # the largest residual less two of its roundoffs
    most: float  # and plus two. Between these lies any honest claim of the error.
    roundoffs: float  # the largest residual in roundoffs
    unweighted: float  # the largest residual without its weight


class Source(ABC):
    """The rows of C and d, and their weights."""

    shape: tuple[int, int]
    weights: Vector | None = None  # of all rows, where those can be listed
    passes: int = 0
    paired = False  # whether rows 2i and 2i + 1 are the two parts of a complex one

    @property
    def terms(self) -> int:
        """The length of a row's sum, which sets its roundoff."""
        return self.shape[1]

    @property
    def scan_length(self) -> int:
        """About how many rows a scan reads. A dearer scan returns more rows."""
        return self.shape[0]

    @property
    def skeleton(self) -> Indices:
        """Rows that must stay at hand, however slack: without them x could swing between peaks."""
        return NO_INDICES

    @abstractmethod
    def stored(self, keys: Keys) -> tuple[Any, Vector]:
        """These rows in float64, without their weights. The caller must not change them."""

    def weights_of(self, keys: Keys) -> Vector | None:
        return None if self.weights is None else self.weights[keys]

    def sample(self, count: int) -> Indices:
        """The keys of up to so many rows from all over. Those of weight 0 would be wasted."""
        if self.weights is None or count >= self.shape[0] or self.weights.all():
            return self.whole_rows(spread(count, self.shape[0]))
        counted = np.flatnonzero(self.weights)
        return self.whole_rows(counted[spread(count, len(counted))])

    def blocks_to_scan(self, x: Vector | None = None) -> Sequence[Keys]:
        """Blocks of rows that include the worst at x. With no x, they show how large rows get."""
        return self.parts(self.terms)

    def survey(self) -> tuple[Vector, float]:
        """The largest weighted magnitude in each column, and in d."""
        return self.survey_by(np.asarray)

    def survey_by(self, factor_of: Callable[[Vector], Vector]) -> tuple[Vector, float]:
        """The same with each row times a function of its weight."""
        sizes, target = np.zeros(self.shape[1]), 0.0
        for _, A, b, w in self.stored_blocks():
            w = None if w is None else factor_of(w)
            sizes = np.maximum(sizes, column_sizes(scaled(A, w)))
            target = np.maximum(target, largest(b if w is None else b * w))
        return sizes, float(target)

    def scan(
        self, x: Vector, level: float, groups: int, target: bool = True
    ) -> tuple[float, Indices]:
        """max w|Cx − d|, and the keys of up to 2·groups rows that exceed `level`.

        Without `target`, d is 0 and each weight above 0 is 1.
        """
        worst = WorstRows(self.shape[0], level, groups)
        for keys, A, b, w in self.stored_blocks(x if target else None):
            sizes = self.magnitudes(times(A, x) - b if target else times(A, x))
            worst.add(keys, sizes if w is None else sizes * (w if target else w > 0))
        return worst.error, worst.rows

    def magnitudes(self, values: Vector) -> Vector:
        return np.abs(values)

    def whole_rows(self, keys: Indices) -> Indices:
        """With the other part of each complex row."""
        return keys

    def whole_columns(self, columns: Indices, rows: Matrix) -> Indices:
        """As many independent columns of these scaled rows, keeping complex pairs together."""
        return columns

    def dual_norm(self, y: Vector) -> float:
        return float(np.abs(y).sum())

    def rows(self, keys: Keys) -> tuple[Matrix, Vector]:
        """These rows, dense and times their weights."""
        (A, b), w = self.stored(keys), self.weights_of(keys)
        return scaled(dense(A), w), b if w is None else b * w

    def stored_blocks(self, x: Vector | None = None) -> Iterator[Block]:
        """One pass over the `blocks_to_scan`."""
        self.passes += 1
        return (
            (keys, *self.stored(keys), self.weights_of(keys)) for keys in self.blocks_to_scan(x)
        )

    def parts(self, row_entries: int, entries: int = _BLOCK_ENTRIES) -> list[slice]:
        n, length = self.shape[0], 64 * max(1, entries // (64 * row_entries))
        return [slice(start, min(start + length, n)) for start in range(0, n, length)]

    def examine(
        self, x: Vector, level: float, groups: int, least: float
    ) -> tuple[Rounding, Indices]:
        """A scan by the checker's arithmetic, of rows whose plain residual is `least` or more."""
        worst, tops = WorstRows(self.shape[0], level, groups), np.zeros(len(Rounding._fields))
        for keys, A, b, w in self.stored_blocks(x):
            w = np.ones(len(b)) if w is None else w
            plain = self.magnitudes(A @ x - b) * w
            near = np.flatnonzero(~(plain < least) & (w > 0))
            tops[0] = np.maximum(tops[0], plain.max())
            if not near.size:
                continue
            if len(near) < len(b):
                A, b, w = A[near], b[near], w[near]
            mid, radius = checker.residuals(A, b, x)
            sizes, above = self.magnitudes(mid), checker.up(np.abs(mid) + radius)
            if self.paired:
                above = checker.modulus_up(above[::2], above[1::2]).repeat(2)
            own = roundoff(self.terms) * self.magnitudes(term_sizes(A, x, b))
            in_roundoffs = sizes / np.where(own > 0, own, 1)
            found = (  # in the order of the fields of `Rounding`
                w * sizes,
                w * sizes,
                checker.up(w * above),
                w * (sizes - own),
                w * (sizes - 2 * own),
                w * (sizes + 2 * own),
                in_roundoffs,
                sizes,
            )
            tops = np.maximum(tops, np.max(found, axis=1))
            worst.add(_picked(keys, near), w * (sizes - 4 * USUAL_ROUNDING * own))
        return Rounding(*np.where(np.isnan(tops), np.inf, tops).tolist()), worst.rows


def _picked(keys: Keys, places: Indices) -> Indices:
    return places + (keys.start or 0) if isinstance(keys, slice) else keys[places]


class WorstRows:
    """The worst row in each run of keys, and in each class of keys modulo `groups`.

    Runs find every peak of a smooth error, and classes find many rows when the data are sorted
    by it. Residuals arrive a block at a time.
    """

    def __init__(self, n: int, level: float, groups: int) -> None:
        self.error = 0.0
        self._level, self._groups, self._run_length = level, groups, -(-n // groups)
        self._sizes = np.full(2 * groups, level)
        self._rows = np.full(2 * groups, -1)

    def add(self, keys: Keys, sizes: Vector) -> None:
        top = sizes.max(initial=0.0)
        self.error = np.inf if np.isnan(top) else max(self.error, float(top))
        if top > self._level:
            above = np.flatnonzero(sizes > self._level)
            keys, sizes = _picked(keys, above), sizes[above]
            for group in (keys // self._run_length, self._groups + keys % self._groups):
                np.maximum.at(self._sizes, group, sizes)
                wins = sizes == self._sizes[group]
                self._rows[group[wins]] = keys[wins]

    @property
    def rows(self) -> Indices:
        return distinct(self._rows[self._rows >= 0])


class ArraySource(Source):
    """A NumPy array of any real type and order, in memory or mapped. It is never copied whole."""

    def __init__(
        self, C: Any, d: Any, weights: Vector | None, workers: int | None = 1, first_row: int = 0
    ) -> None:
        self.C, self.d, self.weights, self.shape, self.workers = C, d, weights, C.shape, workers
        self._first_row = first_row  # for messages, when this is one chunk of a larger array

    def _compiled(self) -> bool:
        plain_weights = self.weights is None or kernel.reads(self.weights)
        return kernel.reads(self.C) and kernel.reads(self.d) and plain_weights

    def stored(self, keys: Keys) -> tuple[Any, Vector]:
        return self.C[keys].astype(float, copy=False), self.d[keys].astype(float, copy=False)

    def survey(self) -> tuple[Vector, float]:
        """It also rejects NaN and infinity."""
        with np.errstate(over="ignore", invalid="ignore"):
            sizes = self._sizes()
        if not np.isfinite(sizes).all():
            C = self.C.tocsr() if isinstance(self.C, Csr) else self.C
            require_finite("C", C, self._first_row)
            require_finite("d", self.d, self._first_row)
            raise ValueError(WEIGHTS_OVERFLOW)
        return sizes[:-1], float(sizes[-1])

    def _sizes(self) -> Vector:
        if not self._compiled():
            return np.append(*super().survey())
        self.passes += 1
        sizes = np.zeros(self.shape[1] + 1)
        for part in self.parts(self.terms, SLAB_ENTRIES):
            w, found = self.weights_of(part), np.empty(len(sizes))
            kernel.native.column_sizes(self.C[part], w, found[:-1])
            kernel.native.column_sizes(self.d[part, None], w, found[-1:])
            sizes = np.maximum(sizes, found)
        return sizes

    def scan(
        self, x: Vector, level: float, groups: int, target: bool = True
    ) -> tuple[float, Indices]:
        if not self._compiled() or (not target and self.weights is not None):
            return super().scan(x, level, groups, target)
        error, rows, _ = self.compiled_scan(x, level, groups, target)
        return error, np.unique(rows[rows >= 0]) if error > level else NO_INDICES

    def compiled_scan(
        self, x: Vector, level: float, groups: int, target: bool = True, survey: bool = False
    ) -> tuple[float, Indices, Vector | None]:
        """The error, each group's worst row or −1, and with `survey` the columns' sizes."""
        self.passes += 1
        C, d, w, x = self.C, self.d if target else None, self.weights, np.array(x, float)

        def slab(part: slice) -> tuple[float, Indices, Vector, Any]:
            rows, worst = np.empty(2 * groups, np.int64), np.empty(2 * groups)
            sizes = np.zeros(len(x)) if survey else None
            error = kernel.native.scan(C, d, w, x, part.start, part.stop, level, rows, worst, sizes)
            return error, rows, worst, sizes

        slabs = in_order(slab, self.parts(self.terms, SLAB_ENTRIES), self.workers)
        error, rows, worst, sizes = next(slabs)
        for its_error, its_rows, its_worst, its_sizes in slabs:
            error, rows = max(error, its_error), np.where(its_worst > worst, its_rows, rows)
            worst, sizes = (
                np.maximum(worst, its_worst),
                np.maximum(sizes, its_sizes) if survey else None,
            )
        return error, rows, sizes


class SparseSource(ArraySource):
    """Rows that stay sparse."""

    def __init__(self, C: Csr, d: Any, weights: Vector | None) -> None:
        super().__init__(C, d, weights)
        self._terms = max(1, int(C.lengths.max()))

    @property
    def terms(self) -> int:
        return self._terms

    def _compiled(self) -> bool:
        return False

    def stored(self, keys: Keys) -> tuple[Any, Vector]:
        return self.C[keys], self.d[keys].astype(float, copy=False)

    def parts(self, row_entries: int, entries: int = _BLOCK_ENTRIES) -> list[slice]:
        """Each block costs a vector of all columns, so with many of them it is long."""
        if row_entries == self.terms < self.shape[1]:
            row_entries = max(1, self.C.nnz // self.shape[0])
            entries = max(entries, min(2**12 * self.shape[1], 2**22) * (self.shape[1] > 64))
        return super().parts(row_entries, entries)
