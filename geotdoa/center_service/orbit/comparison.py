"""How far one orbit lies from another: radially, along the track, across it, and in range difference."""

import numpy as np

from geotdoa.center_service.measurements.range_difference import PositionAt, range_difference
from geotdoa.center_service.orbit.dynamics.slot import rtn_axes
from geotdoa.common.arrays import Floats

_STEP_S = 0.5


def rtn_difference_m(orbit: PositionAt, other: PositionAt, times_s: Floats) -> Floats:
    """`other` minus `orbit`, as (n, 3) on the R, T, N axes of `orbit`."""
    position_m = orbit(times_s)
    over_ground_m_s = (orbit(times_s + _STEP_S) - orbit(times_s - _STEP_S)) / (2 * _STEP_S)
    axes = rtn_axes(np.hstack([position_m, over_ground_m_s]))
    return np.asarray(np.einsum("nij,nj->ni", axes, other(times_s) - position_m))


def baseline_difference_m(
    orbit: PositionAt, other: PositionAt, times_s: Floats, station_m: Floats, reference_m: Floats
) -> Floats:
    """The range difference that `other` gives on one baseline, minus that of `orbit`."""
    ours_m, theirs_m = (range_difference(at, times_s, station_m, reference_m)[0] for at in (orbit, other))
    return theirs_m - ours_m
