"""The seeded source of sketches. Both sides draw from it, so that their runs can be compared."""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray


class Purpose(IntEnum):
    EMBEDDING = 0
    JL = 1
    L3 = 2
    HEAVY_HITTERS = 3


def generator(seed: int, purpose: Purpose, step: int) -> np.random.Generator:
    """An independent stream for each sketch of each step."""
    return np.random.default_rng([int(purpose), step, seed])


def sign_bits(
    rng: np.random.Generator, rows: int, columns: int, block: int
) -> Iterator[NDArray[np.uint8]]:
    """A ±1 matrix in blocks of rows, the same for any `block`.

    Bit j % 8 of byte j // 8 is set where column j is +1. Bits beyond `columns` mean nothing.
    """
    words = -(-columns // 64)
    for start in range(0, rows, block):
        raw = rng.bit_generator.random_raw((min(block, rows - start), words))
        yield np.asarray(raw).astype("<u8", copy=False).view(np.uint8)
