"""Where a satellite stands in its box, how it drifts, and when it will leave."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S, to_geodetic

Side = Literal["east", "west", "north", "south"]
_TREND_S = 2 * DAY_S


@dataclass(frozen=True, eq=False)
class GroundTrack:
    """The point below the satellite, in degrees east and north of the middle of its slot."""

    times_s: Floats
    east_deg: Floats
    north_deg: Floats

    @classmethod
    def of(cls, times_s: Floats, fixed_m: Floats, slot_lon_deg: float) -> "GroundTrack":
        lat_deg, lon_deg, _ = to_geodetic(fixed_m[:, :3])
        return cls(times_s, (lon_deg - slot_lon_deg + 180) % 360 - 180, lat_deg)

    def between(self, start_s: float, end_s: float) -> "GroundTrack":
        inside = (self.times_s >= start_s) & (self.times_s <= end_s)
        return GroundTrack(self.times_s[inside], self.east_deg[inside], self.north_deg[inside])


def mean_motion(flight: GroundTrack) -> tuple[float, float, float]:
    """At the start of a free flight, in degrees: the mean east offset, its daily drift, the inclination."""
    first = flight.between(flight.times_s[0], flight.times_s[0] + _TREND_S)
    days = (first.times_s - first.times_s[0]) / DAY_S
    turn = days * DAY_S * EARTH_RATE_RAD_S
    swing = [np.cos(turn), np.sin(turn), days * np.cos(turn), days * np.sin(turn)]
    design = np.column_stack([days**0, days, days**2, *swing, np.cos(2 * turn), np.sin(2 * turn)])
    east, north = np.linalg.lstsq(design, np.column_stack([first.east_deg, first.north_deg]), rcond=None)[0].T
    return float(east[0]), float(east[1]), float(np.hypot(north[3], north[4]))


def time_outside_s(track: GroundTrack, width_deg: float) -> float:
    outside = np.maximum(np.abs(track.east_deg), np.abs(track.north_deg)) > width_deg / 2
    return float(np.diff(track.times_s) @ outside[1:])


def box_exit(flight: GroundTrack, width_deg: float) -> tuple[float, Side] | None:
    """When and where the track first stands outside a square box. None if it never does."""
    sides: tuple[Side, ...] = ("east", "west", "north", "south")
    beyond_deg = (
        np.array([flight.east_deg, -flight.east_deg, flight.north_deg, -flight.north_deg]) - width_deg / 2
    )
    outside = np.flatnonzero(beyond_deg.max(axis=0) > 0)
    if not len(outside):
        return None
    side = int(np.argmax(beyond_deg[:, outside[0]]))
    step = slice(max(outside[0] - 1, 0), outside[0] + 1)
    return float(np.interp(0, beyond_deg[side, step], flight.times_s[step])), sides[side]
