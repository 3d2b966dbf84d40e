"""The states and covariances in an entry's `orbit.oem`."""

import re
from pathlib import Path

import numpy as np

from geotdoa.common.arrays import Floats
from geotdoa.common.errors import InputError
from geotdoa.common.text import read_text
from geotdoa.common.times import parse_time

_MATRIX = re.compile(r"^EPOCH *= *(\S+)\s+COV_REF_FRAME *= *EME2000\s([-+.\dE\s]+)$", re.MULTILINE)
_STATE = re.compile(r"^(\d{4}-\S+)((?: \S+){6})$", re.MULTILINE)
_KM2_M2 = 1e6


def read_covariances(path: Path) -> tuple[Floats, Floats]:
    """Rising times, and the covariance (n, 6, 6) of the EME2000 state in m and m/s. Raises InputError."""
    rows, columns = np.tril_indices(6)
    matrices = {}
    for epoch, numbers in _MATRIX.findall(read_text(path)):
        matrix = np.empty((6, 6))
        try:
            triangle = np.array(numbers.split(), dtype=float).reshape(len(rows))
            matrix[rows, columns] = matrix[columns, rows] = triangle * _KM2_M2
            matrices[parse_time(epoch)] = matrix
        except ValueError:
            raise InputError(f"{path}: the covariance of {epoch} is damaged; fit the entry again") from None
    if len(matrices) < 2:
        raise InputError(f"{path}: the covariances are missing; fit the entry again")
    times_s = sorted(matrices)
    return np.array(times_s), np.array([matrices[time_s] for time_s in times_s])


def read_states(path: Path) -> tuple[Floats, Floats]:
    """Rising times, and the EME2000 states (n, 6) in m and m/s. Raises InputError."""
    try:
        times, numbers = zip(*_STATE.findall(read_text(path)), strict=True)
        return np.array([parse_time(time) for time in times]), np.loadtxt(numbers, ndmin=2) * 1000
    except ValueError:
        raise InputError(f"{path}: the states are damaged; fit the entry again") from None
