"""The unit of work: the capture files of one minute, of one target or of one band of I,Q."""

import heapq
import logging
from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

from isal import isal_zlib

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.f_arrays.minute import correlate_minute
from geotdoa.center_service.correlation.iq.minute import correlate_band
from geotdoa.center_service.correlation.results import HeardSource, MinuteResult, SkippedFile
from geotdoa.center_service.correlation.settings import CorrelationSettings
from geotdoa.center_service.network.bands import band_of
from geotdoa.center_service.network.hearing import degrees_apart
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.network.targets import Target
from geotdoa.common.capture import AnyCapture, Capture, IqCapture, file_name, parse_file_name, zip_files
from geotdoa.common.capture_file import CaptureError, read_capture
from geotdoa.common.errors import UsageError
from geotdoa.common.times import Label

log = logging.getLogger(__name__)

# A file is remembered by one integer, minute * _SLOTS + second. A minute with a leap second has 61.
_SLOTS = 61
# How far outside its box a target's source may seem to lie. Uncalibrated delays move it by under 0.01 degrees.
# With two stations its latitude passes for a longitude too.
_BOX_MARGIN_DEG, _PAIR_MARGIN_DEG = 0.01, 0.2


@dataclass(frozen=True)
class MinuteJob:
    target: str  # or BEAM, for every source of a band of I,Q
    minute: int  # as in `Label.minute`
    paths: tuple[Path, ...]


@dataclass(frozen=True)
class Jobs:
    """The jobs of a folder, in time order. A file with a standard name takes eight bytes, so years fit."""

    target: str
    named: Mapping[tuple[Path, str], Sequence[int]]  # by folder and station: rising keys, see _SLOTS
    renamed: Sequence[tuple[int, Path]]  # rising (minute, path) of files whose names give no minute

    def __iter__(self) -> Iterator[MinuteJob]:
        streams = [_files(folder, station, keys) for (folder, station), keys in self.named.items()]
        files = heapq.merge(self.renamed, *streams, key=lambda file: file[0])
        for minute, group in groupby(files, key=lambda file: file[0]):
            yield MinuteJob(self.target, minute, tuple(sorted(path for _, path in group)))

    def __len__(self) -> int:
        streams = [(key // _SLOTS for key in keys) for keys in self.named.values()]
        return sum(1 for _ in groupby(heapq.merge((minute for minute, _ in self.renamed), *streams)))


def _files(folder: Path, station: str, keys: Sequence[int]) -> Iterator[tuple[int, Path]]:
    for key in keys:
        yield key // _SLOTS, folder / file_name(station, Label(*divmod(key, _SLOTS)))


def find_jobs(folder: Path, target: str) -> Jobs:
    """Group the zip files at any depth by minute. Only a file whose name gives no minute is opened."""
    if not folder.is_dir():
        raise UsageError(f"{folder} is not a folder; give the one that holds the capture files")
    named: dict[tuple[Path, str], array[int]] = defaultdict(lambda: array("q"))
    renamed = []
    for place, name in zip_files(folder.absolute()):
        try:
            station, first = parse_file_name(name)
            named[place, station].append(_SLOTS * first.minute + first.second)
        except ValueError:
            capture = _read(place / name)
            if isinstance(capture, SkippedFile):
                log.warning("skipped %s", capture.message)
            elif not capture.is_heartbeat:
                renamed.append((capture.seconds[0].minute, place / name))
    return Jobs(target, {key: array("q", sorted(keys)) for key, keys in named.items()}, sorted(renamed))


def run_job(
    job: MinuteJob,
    reference_order: Sequence[str],
    settings: CorrelationSettings,
    *,
    target: Target | None = None,
    neighbours: Sequence[Target] = (),
    stations: Mapping[str, Station] | None = None,
    seconds: bool = False,
) -> MinuteResult:
    """Correlate a minute: a pure function of its files. A bad file is reported in the result, not raised.

    If `stations` names any, the files of others are skipped. With `seconds` the points are single seconds.
    With a `target`, I,Q gives only the points of the source in its slot, unless one of the other
    targets, its `neighbours`, has as good a claim to it.
    """
    stations = stations or {}
    read = [_read_for(job, path, stations, target.former_names if target else ()) for path in sorted(job.paths)]
    captures = [capture for capture in read if isinstance(capture, Capture)]
    scheduled_s = min((c.share.seconds for c in captures if c.share and c.seconds), default=60)
    result = correlate_minute(
        job.minute,
        captures,
        reference_order,
        settings.for_share(scheduled_s).for_drifts([capture.drift_m_s for capture in captures]),
        rate_hints_ppm=rate_hints_ppm(stations, job.minute),
        slot_m=target.at(job.minute * 60).slot_m if target else None,
        seconds=seconds,
    )
    bands: dict[str, list[IqCapture]] = defaultdict(list)
    for capture in (capture for capture in read if isinstance(capture, IqCapture)):
        bands[band_of(capture)].append(capture)
    for files in bands.values():
        sites = {name: station.at(job.minute * 60) for name, station in stations.items()}
        drifting = settings.for_drifts([capture.drift_m_s for capture in files])
        other = correlate_band(job.minute, files, reference_order, drifting, sites=sites, seconds=seconds)
        other = _in_slot(other, target, neighbours) if target else other
        result = max(result, other, key=lambda each: (len(each.points), len(each.stations)))
    return replace(result, skipped=tuple(file for file in read if isinstance(file, SkippedFile)))


def _in_slot(result: MinuteResult, target: Target, neighbours: Sequence[Target]) -> MinuteResult:
    """With only the points of the one source that lies in the target's box, or of a lone one with no place.

    The service follows orbits, and can tell several satellites in one box apart. One minute cannot.
    """
    target, *others = (each.at(result.minute * 60) for each in (target, *neighbours))

    def is_in_box(number: int, source: HeardSource) -> bool:
        if source.longitude_deg is None:
            return len(result.sources) == 1
        has_latitude = len({point.station for point in result.points if point.source == number}) > 1
        reach_deg = target.box_deg / 2 + (_BOX_MARGIN_DEG if has_latitude else _PAIR_MARGIN_DEG)
        return degrees_apart(source.longitude_deg, target.longitude_deg) < reach_deg

    def is_contested(source: HeardSource) -> bool:
        if (at_deg := source.longitude_deg) is None:
            return False
        own_deg = degrees_apart(at_deg, target.longitude_deg)
        return any(degrees_apart(at_deg, other.longitude_deg) <= own_deg for other in others)

    inside = [number for number, source in enumerate(result.sources) if is_in_box(number, source)]
    own = inside if len(inside) == 1 and not is_contested(result.sources[inside[0]]) else []
    return replace(result, points=tuple(point for point in result.points if point.source in own))


def rate_hints_ppm(stations: Mapping[str, Station], minute: int) -> dict[str, float]:
    """The configured rate errors that hold in a minute."""
    rates_ppm = {name: station.at(minute * 60).rate_error_ppm for name, station in stations.items()}
    return {name: rate for name, rate in rates_ppm.items() if rate is not None}


def run_configured(job: MinuteJob, config: CenterConfig, seconds: bool = False) -> MinuteResult:
    """`run_job` with the config's stations, target and settings."""
    return run_job(
        job,
        config.reference_order,
        config.correlation,
        target=config.target.get(job.target),
        neighbours=[each for name, each in config.target.items() if name != job.target],
        stations=config.station,
        seconds=seconds,
    )


def _read(path: Path) -> AnyCapture | SkippedFile:
    try:
        return read_capture(path, isal_zlib)  # inflating is a third of all the work
    except CaptureError as error:
        return SkippedFile(path, error.reason, str(error))
    except OSError as error:
        return SkippedFile(path, "unreadable", f"{path}: {error.strerror}")


def _read_for(
    job: MinuteJob, path: Path, stations: Mapping[str, Station], former_targets: Sequence[str]
) -> AnyCapture | SkippedFile:
    capture = _read(path)
    if isinstance(capture, SkippedFile):
        return capture
    for name, station in stations.items():
        if capture.station in station.former_names:
            capture = replace(capture, station=name)
    if isinstance(capture, Capture) and capture.target in former_targets:
        capture = replace(capture, target=job.target)
    if capture.is_heartbeat:
        return capture
    if isinstance(capture, Capture) and capture.target != job.target:
        return SkippedFile(path, "foreign_target", f"{path}: its target is {capture.target}, not {job.target}")
    if stations and capture.station not in stations:
        cure = f"add [station.{capture.station}] to use it"
        return SkippedFile(path, "unknown_station", f"{path}: the config lacks this station; {cure}")
    if capture.seconds[0].minute != job.minute:
        cure = f"rename it to {file_name(capture.station, capture.seconds[0])}"
        return SkippedFile(path, "misnamed", f"{path}: it holds another minute than its name says; {cure}")
    return capture
