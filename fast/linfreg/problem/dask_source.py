"""A Dask array as a source of rows. The workers scan, and only the chosen rows come back."""

from collections.abc import Callable, Iterator
from typing import Any

import dask
import dask.array as da
import numpy as np

from linfreg_reference.contract.arrays import Indices, Matrix, Vector
from linfreg_reference.contract.inputs import one_per_row, real_array, require_matrix_shape

from .sources import ArraySource, Block, Keys, Rounding, Source


def _on_chunk(
    task: Callable[..., Any], C: Any, d: Any, weights: Any, start: int, *args: Any
) -> Any:
    chunk = ArraySource(real_array("C", C), real_array("d", d), weights, first_row=start)
    try:
        return task(chunk, *args)
    except ValueError as error:
        return error  # raised in row order by the caller, whichever worker finishes first


def _scan_chunk(chunk: ArraySource, method: str, *args: Any) -> tuple[Any, Indices, Matrix, Vector]:
    found, keys = getattr(chunk, method)(*args)
    return found, keys, *chunk.stored(keys)


class DaskSource(Source):
    def __init__(self, C: Any, d: Any, weights: Vector | None) -> None:
        C = C.rechunk({1: -1})
        self.shape, self.weights = C.shape, weights
        self._starts = np.cumsum((0, *C.chunks[0]))

        def chunks(vector: Any) -> list[Any]:
            return list(da.asarray(vector).rechunk((C.chunks[0],)).to_delayed())

        each_weights = [None] * C.numblocks[0] if weights is None else chunks(weights)
        self._chunks = list(zip(C.to_delayed()[:, 0], chunks(d), each_weights, strict=True))
        self._filled = np.flatnonzero(np.diff(self._starts))
        # Rows that came back with a sample or a scan, so that asking for them costs no pass.
        self._seen: dict[int, tuple[Vector, float]] = {}

    def _compute(self, task: Callable[..., Any], args: dict[int, tuple[Any, ...]]) -> list[Any]:
        run = dask.delayed(_on_chunk, pure=False)
        jobs = [run(task, *self._chunks[c], int(self._starts[c]), *args[c]) for c in args]
        results = dask.compute(*jobs)
        for result in results:
            if isinstance(result, ValueError):
                raise result
        return list(results)

    def _everywhere(self, task: Callable[..., Any], *args: Any) -> list[Any]:
        self.passes += 1
        return self._compute(task, dict.fromkeys(self._filled, args))

    def _remember(self, keys: Indices, A: Matrix, b: Vector) -> None:
        self._seen.update(zip(keys.tolist(), zip(A, b.tolist(), strict=True), strict=True))

    def survey(self) -> tuple[Vector, float]:
        columns, targets = zip(*self._everywhere(ArraySource.survey), strict=True)
        return np.max(columns, axis=0), max(targets)

    def stored(self, keys: Keys) -> tuple[Matrix, Vector]:
        wanted = np.arange(*keys.indices(self.shape[0])) if isinstance(keys, slice) else keys
        missing = np.array([i for i in wanted.tolist() if i not in self._seen], dtype=np.int64)
        if missing.size:
            self.passes += 1
            chunk_of = np.searchsorted(self._starts, missing, side="right") - 1
            local = {c: (missing[chunk_of == c] - self._starts[c],) for c in np.unique(chunk_of)}
            for c, (A, b) in zip(local, self._compute(ArraySource.stored, local), strict=True):
                self._remember(local[c][0] + self._starts[c], A, b)
        found = [self._seen[i] for i in wanted.tolist()]
        A = np.array([row for row, _ in found]).reshape(-1, self.shape[1])
        return A, np.array([value for _, value in found])

    def _gathered(
        self, method: str, x: Vector, level: float, groups: int, last: Any
    ) -> tuple[list[Any], Indices]:
        # Each chunk may send enough rows to matter: one of them may hold all the bad ones.
        share = max(-(-groups // len(self._filled)), min(groups, 2 * self.shape[1]))
        results = self._everywhere(_scan_chunk, method, x, level, share, last)
        picked = []
        for c, (_, keys, A, b) in zip(self._filled, results, strict=True):
            picked.append(keys + self._starts[c])
            self._remember(picked[-1], A, b)
        return [result[0] for result in results], np.concatenate(picked)

    def scan(
        self, x: Vector, level: float, groups: int, target: bool = True
    ) -> tuple[float, Indices]:
        errors, keys = self._gathered("scan", x, level, groups, target)
        return max(errors), keys

    def examine(
        self, x: Vector, level: float, groups: int, least: float
    ) -> tuple[Rounding, Indices]:
        found, keys = self._gathered("examine", x, level, groups, least)
        return Rounding(*np.max(found, axis=0).tolist()), keys

    def stored_blocks(self, x: Vector | None = None) -> Iterator[Block]:
        self.passes += 1
        for c in self._filled:
            chunk, first = self._compute(lambda chunk: chunk, {int(c): ()})[0], int(self._starts[c])
            for part in chunk.parts(self.terms):
                keys = slice(first + part.start, first + part.stop)
                A, b = chunk.stored(part)
                yield keys, A, b, chunk.weights_of(part)


def dask_arrays(C: Any, d: Any) -> tuple[Any, Any]:
    """C as a Dask array of known, valid shape, and d as a vector to match."""
    C = C if isinstance(C, da.Array) else da.asarray(real_array("C", C))
    d = d if isinstance(d, da.Array) else real_array("d", d)
    for name, array in (("C", C), ("d", d)):
        if np.isnan(array.shape).any():
            raise ValueError(f"{name} has chunks of unknown size. Call compute_chunk_sizes().")
    require_matrix_shape("C", C.shape)
    return C, one_per_row("d", d, C.shape[0])
