"""Sets of rows, as arrays of their keys. sources.py says what a key is."""

import numpy as np

from linfreg_reference.contract.arrays import Indices

_GOLDEN_RATIO = 0.6180339887498949


def distinct(keys: Indices) -> Indices:
    """`np.unique`, which takes four times as long on a few hundred."""
    keys, new = np.sort(keys), np.ones(len(keys), dtype=bool)
    new[1:] = keys[1:] != keys[:-1]
    return keys[new]


def absent(keys: Indices, known: Indices) -> Indices:
    """Those of `keys` that are not among the ascending `known`."""
    if len(known):
        keys = keys[known[np.minimum(np.searchsorted(known, keys), len(known) - 1)] != keys]
    return distinct(keys)


def merged(known: Indices, keys: Indices) -> Indices:
    """The union, without sorting the many that are `known`, which must ascend."""
    new = absent(keys, known)
    return np.insert(known, np.searchsorted(known, new), new) if new.size else known


def spread(count: int, among: int) -> Indices:
    """One key from each of `count` stretches, at varying places so that periods cannot alias."""
    if count >= among:
        return np.arange(among)
    steps, (length, extra) = np.arange(count + 1), divmod(among, count)
    edges = steps * length + steps * extra // count  # steps·among could overflow
    return edges[:-1] + (steps[:-1] * _GOLDEN_RATIO % 1 * np.diff(edges)).astype(np.int64)
