"""The array type that all numerical code shares."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
