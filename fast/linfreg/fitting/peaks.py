"""The peaks of an error that is known only by its values. No derivative, so kinks count."""

from collections.abc import Callable

import numpy as np

from linfreg_reference.contract.arrays import Vector

from .target import Pieces, Target

LAST_BIT = 26  # zooms: each quarters the bracket

_ZOOM_POINTS = 9
# For each of those points: its left neighbour, itself, and its right neighbour
_AROUND = np.clip(np.arange(_ZOOM_POINTS) + np.array([[-1], [0], [1]]), 0, _ZOOM_POINTS - 1)


def chebyshev_grid(pieces: Pieces, count: int) -> Vector:
    """Chebyshev's points in each piece, by a formula that puts one at the very centre."""
    half = max(count // (2 * len(pieces)), 32)
    spacing = np.sin(np.pi / 2 * np.arange(-half, half + 1) / half)
    parts = (np.clip([a, *((a + b) / 2 + (b - a) / 2 * spacing), b], a, b) for a, b in pieces)
    return np.unique(np.concatenate(list(parts)))


def peaks_of(
    target: Target, model: Callable[[Vector], Vector], grid: Vector, zooms: int = LAST_BIT
) -> tuple[Vector, Vector]:
    """The ascending peaks of the model's error near those on the grid, and the error there."""

    def errors(x: Vector) -> Vector:
        samples = target.sample(x.ravel())
        return samples.weighted(model(samples.x) - samples.y).reshape(x.shape)

    e, places = errors(grid), np.arange(len(grid))
    piece = np.searchsorted([high for _, high in target.pieces], grid)
    before, after = np.maximum(places - 1, 0), np.minimum(places + 1, len(grid) - 1)
    before, after = (np.where(piece[side] == piece, side, places) for side in (before, after))
    signs = np.sign(e)
    tops = np.flatnonzero((signs * (e - e[before]) >= 0) & (signs * (e - e[after]) >= 0))
    tops = np.sort(tops[np.argsort(-np.abs(e[tops]))[: max(len(grid) // 4, 8)]])
    left, right, signs = grid[before[tops]], grid[after[tops]], signs[tops]
    peaks, heights, each = grid[tops], np.abs(e[tops]), np.arange(len(tops))
    shares = np.linspace(0, 1, _ZOOM_POINTS)[:, None]
    for _ in range(zooms):
        x = np.minimum(left + shares * (right - left), right)
        values = signs * errors(x)
        top = values.argmax(axis=0)
        highest, (left, middle, right) = values[top, each], x[_AROUND[:, top], each]
        peaks, heights = np.where(highest > heights, middle, peaks), np.maximum(highest, heights)
    order = np.argsort(peaks)
    return peaks[order], (signs * heights)[order]
