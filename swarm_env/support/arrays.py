"""Names for the array types used throughout."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Floats32: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Keys: TypeAlias = NDArray[np.uint64]
Statuses: TypeAlias = NDArray[np.int8]
Records: TypeAlias = NDArray[Any]
"""A structured array: many named values that cost a kernel call a single argument."""
Record: TypeAlias = Any
"""One element of it; kernels read its fields as attributes."""
Vector: TypeAlias = tuple[float, float, float]
