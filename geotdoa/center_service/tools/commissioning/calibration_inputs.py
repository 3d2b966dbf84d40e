"""What a delay calibration works on: normal points, and stations that did not change meanwhile."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.f_arrays.choice import one_satellite
from geotdoa.center_service.correlation.jobs import find_jobs
from geotdoa.center_service.correlation.normal_points import normal_points
from geotdoa.center_service.correlation.results import FaultLog
from geotdoa.center_service.formats.tdoa.point_files import read_point_file
from geotdoa.center_service.measurements.points import NormalPoint, RawPoint
from geotdoa.center_service.network.stations import Site, Station
from geotdoa.center_service.runner.minutes import run_jobs
from geotdoa.common.errors import InputError, UsageError
from geotdoa.common.times import format_time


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
    for name, before in sites.items():
        for since_s in (change.since.timestamp() for change in stations[name].change):
            after = stations[name].at(since_s)
            same = (after.position, after.hardware_delay_m) == (before.position, before.hardware_delay_m)
            if first_s < since_s <= last_s and not same:
                raise UsageError(
                    f"{name}'s position or delay changes at {format_time(since_s)}, within the data; "
                    "calibrate each side of that by itself, with --start and --end"
                )
    return sites
