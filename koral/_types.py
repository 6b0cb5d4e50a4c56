"""Type aliases that all parts share."""

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[np.float64]
