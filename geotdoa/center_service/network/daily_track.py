"""A rough prediction for weeks that is good enough for PPS delays: the satellite repeats its last day."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S

SIDEREAL_DAY_S = 2 * np.pi / EARTH_RATE_RAD_S
_SAMPLES = 289  # straight lines between them miss a loop of 15 degrees by under 1 km
# These two are judgements. A slower drift is ignored, since the operator will reverse it at the box's edge.
_KEPT_DRIFT_RAD_S = np.radians(0.05) / DAY_S
_LONGEST_DRIFT_S = 30 * DAY_S


@dataclass(frozen=True, eq=False)
class DailyTrack:
    source: str  # what the track was made from, in words for the user
    times_s: Floats  # one sidereal day
    loop_m: Floats  # Earth-fixed (n, 3), with the drift taken out so that it closes where the day ended
    drift_rad_s: float

    def __repr__(self) -> str:
        """Exact and quick, as a product's input must be. NumPy's own rounds, and takes milliseconds."""
        loop = hashlib.sha256(self.loop_m.tobytes()).hexdigest()
        return f"DailyTrack({self.source!r}, {self.end_s}, {loop}, {self.drift_rad_s})"

    @classmethod
    def of(cls, source: str, position_at: Callable[[Floats], Floats], end_s: float) -> Self:
        """Make the track from the Earth-fixed positions of the day before `end_s`."""
        times_s = end_s + np.linspace(-SIDEREAL_DAY_S, 0, _SAMPLES)
        track_m = position_at(times_s)
        first, last = (complex(*track_m[row, :2]) for row in (0, -1))
        drift_rad_s = float(np.angle(last / first)) / SIDEREAL_DAY_S
        loop_m = turned_east(track_m, drift_rad_s * (end_s - times_s))
        return cls(source, times_s, loop_m, drift_rad_s if abs(drift_rad_s) > _KEPT_DRIFT_RAD_S else 0.0)

    @classmethod
    def at_rest(cls, source: str, fixed_m: Floats) -> Self:
        return cls.of(source, lambda times_s: np.tile(fixed_m, (len(times_s), 1)), 0.0)

    @property
    def end_s(self) -> float:
        return float(self.times_s[-1])

    @property
    def longitude_deg(self) -> float:
        x_m, y_m, _ = self.loop_m.mean(axis=0)
        return float(np.degrees(np.arctan2(y_m, x_m)))

    def longitude_at_deg(self, time_s: float) -> float:
        """The mean longitude, to which the drift has taken it."""
        return self.longitude_deg + float(
            np.degrees(self.drift_rad_s * min(time_s - self.end_s, _LONGEST_DRIFT_S))
        )

    def position_at(self, times_s: Floats) -> Floats:
        within_s = self.times_s[0] + (times_s - self.times_s[0]) % SIDEREAL_DAY_S
        loop_m = np.column_stack([np.interp(within_s, self.times_s, axis_m) for axis_m in self.loop_m.T])
        return turned_east(loop_m, self.drift_rad_s * np.minimum(times_s - self.end_s, _LONGEST_DRIFT_S))


def turned_east(positions_m: Floats, angles_rad: Floats) -> Floats:
    """Positions (n, 3), each turned about the Earth's axis."""
    in_plane_m = (positions_m[:, 0] + 1j * positions_m[:, 1]) * np.exp(1j * angles_rad)
    return np.column_stack([in_plane_m.real, in_plane_m.imag, positions_m[:, 2]])
