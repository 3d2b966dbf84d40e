"""Which satellites are neighbours, also where an orbit has run out, and when no orbit covers one."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from geotdoa.center_service.formats.orbits.orbit_files import TLE_REACH_S, Orbit, TleHistory
from geotdoa.center_service.network.daily_track import SIDEREAL_DAY_S
from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import InputError

_NEAR_RING_M = 5e6  # a transfer orbit that touches the ring stays this close for some hours
_KEPT_DEG_A_DAY = 0.1  # a satellite that drifts faster is not being kept in a slot
_GAP_STEP_S = 60.0


def longitudes_deg(orbit: Orbit, times_s: Floats) -> Floats:
    """NaN where the satellite is far from the ring, or its orbit does not cover the time. Raises InputError."""
    found_deg, covered = np.full(len(times_s), np.nan), orbit.covers(times_s)
    if covered.any():
        x, y, z = orbit.position_at(times_s[covered]).T
        is_near = abs(np.linalg.norm([x, y, z], axis=0) - GEOSTATIONARY_RADIUS_M) < _NEAR_RING_M
        found_deg[covered] = np.where(is_near, np.degrees(np.arctan2(y, x)), np.nan)
    return found_deg


def guessed_longitudes_deg(orbit: Orbit, times_s: Floats) -> list[Floats]:
    """Where a satellite may be without its orbit: drifting on as on its nearest known day, or kept there.

    There is no guess for one that did not stay at the ring that day.
    """
    newest_s = orbit.end_s - (TLE_REACH_S if isinstance(orbit, TleHistory) else SIDEREAL_DAY_S)
    first_s = max(min(times_s[-1], newest_s), orbit.start_s)
    if not orbit.covers(np.array([first_s]))[0]:
        first_s = max(newest_s, orbit.start_s)
    day_s = np.linspace(first_s, min(first_s + SIDEREAL_DAY_S, orbit.end_s), 13)
    day_s = day_s[orbit.covers(day_s)]
    with suppress(InputError):  # elements that give no position even at their epoch
        known_deg = np.unwrap(longitudes_deg(orbit, day_s), period=360)
        if len(day_s) > 1 and np.isfinite(known_deg).all():
            drift_deg = (known_deg[-1] - known_deg[0]) * SIDEREAL_DAY_S / (day_s[-1] - day_s[0])
            is_whole_day = day_s[-1] - day_s[0] > 0.99 * SIDEREAL_DAY_S  # else its daily swing looks like drift
            kept_deg = np.full(len(times_s), known_deg.mean())
            drifted_deg = kept_deg + drift_deg * (times_s - day_s.mean()) / SIDEREAL_DAY_S
            may_be_kept = abs(drift_deg) < _KEPT_DEG_A_DAY or not is_whole_day
            return [drifted_deg, kept_deg] if may_be_kept else [drifted_deg]
    return []


def come_close(one_deg: Floats, other_deg: Floats, within_deg: float) -> bool:
    """Whether two series of longitudes come that close, or cross between two of their times."""
    east_deg = (other_deg - one_deg + 180) % 360 - 180
    crosses = (east_deg[:-1] * east_deg[1:] < 0) & (abs(np.diff(east_deg)) < 90)
    return bool(crosses.any() or (abs(east_deg) <= within_deg).any())


def uncovered_spans(orbits: Iterable[Orbit], start_s: float, end_s: float) -> list[tuple[float, float]]:
    """The stretches between two times that none of the orbits covers, to the minute."""
    minutes_s = np.arange(np.ceil(start_s / _GAP_STEP_S), np.floor(end_s / _GAP_STEP_S) + 1) * _GAP_STEP_S
    is_open = np.ones(len(minutes_s), dtype=bool)
    for orbit in orbits:
        is_open &= ~orbit.covers(minutes_s)
    changes = np.flatnonzero(np.diff(is_open, prepend=False, append=False)).reshape(-1, 2)
    edges_s = [start_s, *minutes_s.tolist(), end_s]  # each stretch reaches to the covered minutes beside it
    return [(edges_s[first], edges_s[after + 1]) for first, after in changes.tolist()]
