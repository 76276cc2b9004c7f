"""Short names for the array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# The element type is left open: NumPy's stubs lose it in most arithmetic.
Array = NDArray[Any]
Seed = int | np.random.Generator | None

# Expected sums, by name. Those of two stretches of data add up to those of both.
Sums = dict[str, Array]
