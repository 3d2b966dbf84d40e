"""The TLE that comes closest to an orbit, and how close that is."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
from sgp4.alpha5 import to_alpha5
from sgp4.io import fix_checksum

from geotdoa.center_service.formats.orbits.designators import UNCATALOGUED
from geotdoa.center_service.formats.orbits.tle import Tle
from geotdoa.center_service.orbit.dynamics.mean_elements import MeanElements, fit_mean_elements
from geotdoa.center_service.orbit.solution import Solution
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S

_SMALL_BURN_M_S = 0.01  # moves the satellite by no more than SDP4's own error
_LOOK_BACK_S = 2 * DAY_S  # near zero inclination SDP4 strays a kilometre a day from the span's middle
_TICK_S = 108  # 0.00125 days, which a TLE's epoch holds exactly


def burn_free_span(solution: Solution) -> tuple[float, float]:
    """The stretch around the epoch that one TLE can follow: between burns, and up to a day after the epoch."""
    burns = [burn for burn in solution.burns if np.linalg.norm(burn.dv_rtn_m_s) > _SMALL_BURN_M_S]
    ends_s = [b.time_s + b.duration_s / 2 for b in burns if b.time_s - b.duration_s / 2 <= solution.epoch_s]
    start_s = max([solution.start_s, solution.epoch_s - _LOOK_BACK_S, *ends_s])
    starts_s = [b.time_s - b.duration_s / 2 for b in burns if b.time_s - b.duration_s / 2 > start_s]
    return start_s, min([solution.epoch_s + DAY_S, *starts_s])


def fit_tle(
    name: str,
    norad_id: int | None,
    epoch_s: float,
    times_s: Floats,
    fixed_m: Floats,
    cospar_id: str | None = None,
) -> Tle:
    """The TLE, with an epoch at most two minutes before `epoch_s`, that fits Earth-fixed positions (n, 3)."""
    return tle_of(name, norad_id, fit_mean_elements(epoch_s // _TICK_S * _TICK_S, times_s, fixed_m), cospar_id)


def tle_of(name: str, norad_id: int | None, elements: MeanElements, cospar_id: str | None = None) -> Tle:
    e = _rounded(elements)
    number = to_alpha5(norad_id or UNCATALOGUED)
    launch = (cospar_id or "")[2:].replace("-", "")
    year = datetime.fromtimestamp(e.epoch_s, UTC).year
    day = (e.epoch_s - datetime(year, 1, 1, tzinfo=UTC).timestamp()) / DAY_S + 1
    line_1 = f"1 {number}U {launch:8} {year % 100:02d}{day:012.8f}  .00000000  00000+0  00000+0 0  999"
    line_2 = (
        f"2 {number} {e.inclination_deg:8.4f} {e.node_deg:8.4f} {round(e.eccentricity * 1e7):07d} "
        f"{e.perigee_deg:8.4f} {e.anomaly_deg:8.4f} {e.mean_motion_rev_day:11.8f}    0"
    )
    return Tle(name, fix_checksum(line_1), fix_checksum(line_2))


def _rounded(elements: MeanElements) -> MeanElements:
    """The last digit of an angle is 74 m, so the anomaly takes up what rounding does to the other two."""
    node_deg, perigee_deg = round(elements.node_deg, 4), round(elements.perigee_deg, 4)
    longitude_deg = elements.node_deg + elements.perigee_deg + elements.anomaly_deg
    anomaly_deg = round(longitude_deg - node_deg - perigee_deg, 4)
    return replace(
        elements, node_deg=node_deg % 360, perigee_deg=perigee_deg % 360, anomaly_deg=anomaly_deg % 360
    )
