"""Names for the array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

NO_INDICES: Indices = np.empty(0, dtype=np.int64)
NO_VALUES: Vector = np.empty(0)
NO_INDICES.flags.writeable = NO_VALUES.flags.writeable = False
