"""What a delay calibration works on: normal points, steady stations, and how well their places are known."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.f_arrays.choice import one_satellite
from geotdoa.center_service.correlation.jobs import find_jobs
from geotdoa.center_service.correlation.normal_points import normal_points
from geotdoa.center_service.correlation.results import FaultLog
from geotdoa.center_service.formats.tdoa.point_files import read_point_file
from geotdoa.center_service.measurements.points import NormalPoint, RawPoint
from geotdoa.center_service.network.stations import Site, Station, unexplained_distance_m
from geotdoa.center_service.runner.minutes import run_jobs
from geotdoa.center_service.store.positions import distance_m, located_stations
from geotdoa.center_service.store.renaming import read_present
from geotdoa.common.errors import InputError, UsageError
from geotdoa.common.times import DAY_S, format_time
from geotdoa.common.wgs84 import Position

DISH_SIGMA_M = 1.0  # on each axis; a judgement, for a dish that is placed from a long GNSS survey

log = logging.getLogger(__name__)


def read_points(
    path: Path, config: CenterConfig, target: str, start_s: float, end_s: float
) -> list[NormalPoint]:
    """The points of a TDOA table, a TDM or a folder of capture files, in time order: one at least."""
    if path.is_dir():
        jobs = [job for job in find_jobs(path, target) if start_s <= 60 * job.minute < end_s]
        raw_points: list[RawPoint] = []
        faults = FaultLog()
        for result in one_satellite(run_jobs(jobs, config), config, target):
            faults.note(result)
            raw_points += result.points
        points = list(normal_points(raw_points, config.station, next(iter(config.reference_order), None)))
    else:
        points = read_point_file(path, config, target, start_s, end_s)
    if not points:
        raise InputError(
            f"{path} gives no normal points of {target}; check the path, and any --start and --end"
        )
    return points


def steady_sites(
    names: Iterable[str], stations: Mapping[str, Station], points: Sequence[NormalPoint]
) -> dict[str, Site]:
    """The stations as they were over the span of the points. Raises UsageError if one moved or was rebuilt."""
    first_s, last_s = points[0].time_s, points[-1].time_s
    sites = {name: stations[name].at(first_s) for name in names}
    for name in sites:
        if changes_s := rebuilt_s(stations[name], first_s, last_s):
            raise UsageError(
                f"{name}'s position or delay changes at {format_time(changes_s[0])}, within the data; "
                "calibrate each side of that by itself, with --start and --end"
            )
    return sites


def rebuilt_s(station: Station, first_s: float, last_s: float) -> list[float]:
    """The dates within a span on which a station moves or gets another delay, in order."""

    def built(time_s: float) -> tuple[Position | None, float | None]:
        return station.at(time_s).position, station.at(time_s).hardware_delay_m

    changes_s = sorted(change.since.timestamp() for change in station.change)
    return [t for t in changes_s if first_s < t <= last_s and built(t) != built(t - 1e-3)]


def dish_sigmas_m(
    config: CenterConfig, names: Iterable[str], time_s: float, sigma_m: float | None
) -> list[float]:
    """The error of each dish's position on each axis: `sigma_m`, and what its GPS position leaves in doubt."""
    with read_present(config) as store:
        by_gps = located_stations(store, dict.fromkeys(names, Station()), time_s - DAY_S, time_s)
    stated_m, sigmas_m = sigma_m or DISH_SIGMA_M, []
    for name, antenna in by_gps.items():
        # A stated error of the delay covers the way to the dish in one direction only.
        site = replace(config.station.get(name, Station()).at(time_s), hardware_delay_sigma_m=None)
        apart_m = None
        if site.position:
            apart_m = distance_m(site.position, gps) if (gps := antenna.at(time_s).position) else 0.0
        doubt_m = unexplained_distance_m(site, apart_m)
        if doubt_m / math.sqrt(3) > stated_m:
            log.warning(
                "by its GPS, the dish of %s may be %.0f m from where it is taken to be, which limits from-sky; "
                "give its position to decimetres, and antenna_distance_m",
                *(name, doubt_m),
            )
        sigmas_m.append(math.hypot(stated_m, doubt_m / math.sqrt(3)))
    return sigmas_m
