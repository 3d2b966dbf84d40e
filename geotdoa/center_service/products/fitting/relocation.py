"""A satellite that has left its box: where the fit looks for it, and when it leaves the dishes' beam."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from geotdoa.center_service.catalog.summary import Box, Relocation, Summary
from geotdoa.center_service.findings import Finding
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.measurements.rough_orbit import rough_orbit
from geotdoa.center_service.network.hearing import degrees_apart
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.words import longitude, minute
from geotdoa.common.times import DAY_S

# Judgements.
_DRIFTING_DEG_A_DAY = 0.05  # station keeping takes less
_LATEST_DAYS = 365
_ROUGH_POINTS = 200


def shows_travel(earlier: Summary | None, target: Target) -> bool:
    """Whether a sound earlier entry has the satellite in its box, or has followed it from there."""
    if not (earlier and earlier.box and earlier.is_sound):
        return False
    return (
        bool(earlier.relocation)
        or degrees_apart(earlier.box.mean_lon_deg, target.longitude_deg) <= target.reach_deg
    )


def followed(target: Target, points: Sequence[NormalPoint], stations: Mapping[str, Station]) -> Target:
    """With its slot where the points put it, if that is far outside its box."""
    sample = points[:: len(points) // _ROUGH_POINTS + 1]
    places = [[stations[name].at(p.time_s).position for name in (p.station, p.reference)] for p in sample]
    station_m, reference_m = np.array([[each.fixed_m for each in pair if each] for pair in places]).swapaxes(
        0, 1
    )
    times_s, diffs_m = np.array([(p.time_s, p.range_diff_m) for p in sample]).T
    found_deg = rough_orbit(times_s, diffs_m, station_m, reference_m, target.longitude_deg).longitude_deg
    is_away = degrees_apart(found_deg, target.longitude_deg) > target.box_deg / 2
    return replace(target, longitude_deg=found_deg) if is_away else target


def relocation_of(
    box: Box, epoch_s: float, target: Target, beams_deg: Sequence[tuple[float, float]], fewest: int
) -> Relocation | None:
    """`beams_deg` has each dish's middle and full width, and `fewest` of them must hear the satellite."""
    east_deg, drift_deg = _east_deg(box.mean_lon_deg, target.longitude_deg), box.drift_deg_per_day
    is_leaving = abs(east_deg) > target.box_deg / 2 and drift_deg * np.sign(east_deg) > _DRIFTING_DEG_A_DAY
    if not (is_leaving or abs(east_deg) > target.reach_deg):
        return None
    ahead_deg = sorted(
        (
            np.sign(drift_deg) * _east_deg(middle_deg, box.mean_lon_deg) + width_deg / 2
            for middle_deg, width_deg in beams_deg
        ),
        reverse=True,
    )
    days = ahead_deg[:fewest][-1] / abs(drift_deg) if drift_deg else math.inf
    exit_s = round(epoch_s + days * DAY_S) if abs(days) < _LATEST_DAYS else None
    return Relocation(side="east" if east_deg > 0 else "west", beam_exit_s=exit_s)


def on_relocation(relocation: Relocation, box: Box, epoch_s: float) -> Finding:
    where, drift = (longitude(deg, 2, " deg") for deg in (box.mean_lon_deg, box.drift_deg_per_day))
    text = f"The satellite has left its box, and is followed at {where}, drifting {drift} a day."
    if (exit_s := relocation.beam_exit_s) and exit_s > epoch_s:
        text += f" It leaves the dishes' beam at {minute(exit_s)} UTC."
    elif exit_s:
        text += f" It has been beyond the edge of the dishes' beam since {minute(exit_s)} UTC."
    cure = "Where it stays, point the dishes at it, and add a dated change of the target's longitude_deg."
    return Finding("good", "relocation", text, cure=cure)


def _east_deg(longitude_deg: float, of_deg: float) -> float:
    return (longitude_deg - of_deg + 180) % 360 - 180
