"""What the stations' places say of lags: a source lies on the sphere of the geostationary ring.

The places only order the search and judge doubtful sources. Places that are missing or wrong cost a weak signal
some time, and change no measured value.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M
from geotdoa.common.arrays import Floats
from geotdoa.common.wgs84 import LIGHT_M_S, Position, up_direction

# The fit counts a latitude of 1 degree as much as this miss of a path. So three stations settle the latitude,
# and two leave it at zero.
_LATITUDE_M_PER_DEG = 30.0
# The misfit of a real source, with uncalibrated radios. A ghost of DVB-S is 90 km off, and one of DVB-S2's
# shortest frame 30 km.
ON_RING_M = 2000.0
_ROUNDS = 4  # of Newton's method; each gains two digits


class Place(NamedTuple):
    position: Position
    late_s: float  # how much later the station's records start, less its hardware delay


class Fit(NamedTuple):
    lags_s: dict[str, float]  # of every station that has a place, with the same origin as the given ones
    misfit_m: float  # the root of the summed squares, with the latitude's share
    latitude_deg: float
    longitude_deg: float


@dataclass(frozen=True)
class Ring:
    places: Mapping[str, Place]

    def _lags_s(self, lat_deg: Floats | float, lon_deg: Floats | float) -> Floats:
        """With the stations on the last axis, and an origin of no meaning."""
        satellite_m = GEOSTATIONARY_RADIUS_M * up_direction(lat_deg, lon_deg)
        ranges_m = np.linalg.norm(satellite_m[..., None, :] - self._sites_m, axis=-1)
        return np.asarray(ranges_m / LIGHT_M_S - [place.late_s for place in self.places.values()])

    @cached_property
    def _sites_m(self) -> Floats:
        return np.array([place.position.fixed_m for place in self.places.values()])

    @cached_property
    def _aim_deg(self) -> float:
        """The longitude that the stations' PPS delays were set for. One wrong delay does not move it."""
        first, second = np.array(list(combinations(range(len(self.places)), 2))).T
        middle_m = self._sites_m.mean(axis=0)
        best_deg = np.degrees(np.arctan2(middle_m[1], middle_m[0]))
        for reach_deg in 80.0, 1.0:
            lon_deg = best_deg + np.linspace(-reach_deg, reach_deg, 161)
            lags_s = self._lags_s(0.0, lon_deg)
            best_deg = lon_deg[np.abs(lags_s[:, first] - lags_s[:, second]).sum(axis=1).argmin()]
        return float(best_deg)

    def suits_delays(self, record_s: float) -> bool:
        """Whether some point of the ring makes most records overlap. If none does, the places are wrong."""
        if len(self.places) < 2 or np.ptp(self._sites_m, axis=0).max() == 0:
            return False
        lags_s = self._lags_s(0.0, self._aim_deg)
        return bool(np.median(np.abs(lags_s - np.median(lags_s))) < record_s / 8)

    def knows(self, *stations: str) -> bool:
        return all(name in self.places for name in stations)

    def aimed_lag_s(self, a: str, b: str, east_deg: float = 0.0) -> float:
        """The lag of a source in the middle of the beam, or east of it."""
        lags_s = dict(zip(self.places, self._lags_s(0.0, self._aim_deg + east_deg), strict=True))
        return float(lags_s[b] - lags_s[a])

    def fit(self, lags_s: Mapping[str, float]) -> Fit | None:
        """The point of the sphere that suits some stations' lags best. None unless two of them have a place."""
        known = np.array([name in lags_s for name in self.places])
        if known.sum() < 2:
            return None
        given_s = np.array([lags_s[name] for name in self.places if name in lags_s])
        step_deg, point_deg = 1e-3, np.array([0.0, self._aim_deg])
        for _ in range(_ROUNDS + 1):
            lags = self._lags_s(*(point_deg + step_deg * np.array([[0, 0], [1, 0], [0, 1]])).T)
            lags += (given_s - lags[:, known]).mean(axis=1, keepdims=True)
            misses_m = np.append(LIGHT_M_S * (given_s - lags[0, known]), -_LATITUDE_M_PER_DEG * point_deg[0])
            partials = LIGHT_M_S * (lags[1:] - lags[0])[:, known].T / step_deg
            design = np.vstack([partials, [_LATITUDE_M_PER_DEG, 0]])
            point_deg += np.clip(np.linalg.lstsq(design, misses_m, rcond=None)[0], -20, 20)
        fitted_s = dict(zip(self.places, lags[0].tolist(), strict=True))
        return Fit(fitted_s, float(np.linalg.norm(misses_m)), *point_deg.tolist())
