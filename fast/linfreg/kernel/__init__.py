"""The inner loops: compiled where the install had a compiler, and in NumPy otherwise."""

import importlib
import os
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from . import _native as native
else:
    try:
        wanted = os.environ.get("LINFREG_KERNEL") != "numpy"
        native = importlib.import_module("linfreg.kernel._native") if wanted else None
    except ImportError:
        native = None

COMPILED = native is not None
NAME = "compiled" if COMPILED else "NumPy"

_FLOAT64 = np.dtype(np.float64)


def reads(array: Any) -> bool:
    """Whether the compiled kernel can read this array where it lies."""
    return COMPILED and array.dtype == _FLOAT64 and array.flags.aligned
