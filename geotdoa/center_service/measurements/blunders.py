"""Blunders in a slow series, which show against the running median of their neighbours."""

import numpy as np
from scipy.ndimage import median_filter

from geotdoa.common.arrays import Bools, Floats

WINDOW = 9  # its median withstands four blunders
_LIMIT_SIGMAS = 5.0  # Gaussian noise goes beyond that once in 1.7 million values


def near_running_median(values: Floats, scatter: Floats) -> Bools:
    """False for each blunder. `scatter` is how far each sound value may lie from the median, 1 sigma."""
    running_median = median_filter(values, size=WINDOW, mode="mirror")
    return np.asarray(np.abs(values - running_median) <= _LIMIT_SIGMAS * scatter)
