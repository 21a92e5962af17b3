"""The inner loops: compiled where the install had a compiler, and in NumPy otherwise."""

import importlib
import os
from typing import Any

import numpy as np


def _load() -> Any:
    if os.environ.get("LINFREG_KERNEL") == "numpy":
        return None
    try:
        return importlib.import_module("linfreg.kernel._native")
    except ImportError:
        return None


native = _load()
NAME = "NumPy" if native is None else "compiled"

_FLOAT64 = np.dtype(np.float64)


def reads(array: Any) -> bool:
    """Whether the compiled kernel can read this array where it lies."""
    return native is not None and array.dtype == _FLOAT64 and array.flags.aligned
