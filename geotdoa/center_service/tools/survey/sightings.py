"""Each source of a minute as a place on the sphere of the geostationary ring."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.iq.ring import ON_RING_M, Place, Ring
from geotdoa.center_service.correlation.jobs import MinuteJob, run_job
from geotdoa.center_service.correlation.normal_points import normal_points
from geotdoa.center_service.correlation.results import MinuteResult
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.network.bands import band_of, meant_for
from geotdoa.center_service.network.stations import Site, Station
from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M
from geotdoa.common.arrays import Floats
from geotdoa.common.capture import AnyCapture, IqCapture
from geotdoa.common.capture_file import CaptureError, read_capture
from geotdoa.common.wgs84 import up_direction

M_PER_DEG = math.radians(GEOSTATIONARY_RADIUS_M)

# Judgements.
_LEAST_NOISE_M = 3.0  # of a station: its clock, its LNB's ripple, and the satellite's height above the sphere
_NORTH_SIGMA_M, _PAIR_NORTH_SIGMA_M = (
    5e6,
    50e3,
)  # two stations cannot measure a latitude, and assume a small one
_HIGHEST_DEG = 20.0  # an orbit that is left alone reaches an inclination of 15 degrees
_MISCLOSURE_SIGMAS = 3.0
_ROUNDS, _LONGEST_STEP_M, _NUDGE_M = 10, 15e6, 100.0


class Band(NamedTuple):
    name: str  # as in the archive, so the target's for F-arrays
    frequency_hz: float | None
    polarisation: str | None
    is_iq: bool
    aim_deg: float | None  # the longitude that the stations' PPS delays are set for


@dataclass(frozen=True, eq=False)
class Sighting:
    """One source. Its place is two arcs, to the east of Greenwich and to the north of the equator."""

    time_s: float
    band: Band
    number: int  # within its band and minute
    level_db: float | None  # F-arrays give none
    place_m: Floats
    noise_m2: Floats  # the place's covariance, without the delays' errors
    by_delay: Mapping[str, Floats]  # how a metre more at each of its stations moves the place
    sigma_m: Floats  # of the place, with the delays' errors
    misses_m: Mapping[str, float]  # each station's range less that of the place
    missed: int  # the stations that recorded the band, and did not hear it
    closes: bool  # its baselines agree with each other

    @property
    def minute(self) -> int:
        return int(self.time_s // 60)

    @property
    def stations(self) -> int:
        return len(self.by_delay)

    @property
    def latitude_deg(self) -> float:
        return float(self.place_m[1] / M_PER_DEG)

    @property
    def is_on_ring(self) -> bool:
        return math.hypot(*self.misses_m.values()) < ON_RING_M and abs(self.latitude_deg) < _HIGHEST_DEG


class Findings(NamedTuple):
    """Of one minute."""

    results: list[MinuteResult]
    bands: list[Band]
    sightings: list[Sighting]


def sighted(job: MinuteJob, config: CenterConfig) -> Findings:
    """Of every band in a minute's files. A file that cannot be read is named in the first result."""
    bands: dict[str, dict[Path, AnyCapture]] = defaultdict(dict)
    unread = list(job.paths)
    for path in job.paths:
        with suppress(CaptureError, OSError):
            capture = read_capture(path)
            unread.remove(path)
            if not capture.is_heartbeat:
                bands[band_of(capture)][path] = capture
    found = Findings([_correlated(replace(job, paths=tuple(unread)), config)] if unread else [], [], [])
    for files in bands.values():
        captures = list(files.values())
        sites = _sites(captures, config, job.minute * 60)
        found.results.append(_correlated(MinuteJob(meant_for(captures[0]), job.minute, tuple(files)), config))
        found.bands.append(_band(captures, sites, config))
        found.sightings.extend(_sightings(found.results[-1], found.bands[-1], sites, config))
    return found


def _correlated(job: MinuteJob, config: CenterConfig) -> MinuteResult:
    return run_job(job, config.reference_order, config.correlation, stations=config.station)


def _sites(captures: Sequence[AnyCapture], config: CenterConfig, time_s: float) -> dict[str, Site]:
    """Of the stations that have a position: the configured one, or else that in their files."""
    sites = {}
    for capture in captures:
        name = config.station_name(capture.station)
        site = config.station.get(name, Station()).at(time_s)
        if position := site.position or capture.position:
            sites[name] = replace(site, **vars(position))
    return sites


def _band(captures: Sequence[AnyCapture], sites: Mapping[str, Site], config: CenterConfig) -> Band:
    delays_s, first = {config.station_name(each.station): each.pps_delay_s for each in captures}, captures[0]
    ring = Ring({name: Place(site.position, delays_s[name]) for name, site in sites.items() if site.position})
    aim = ring.fit(dict.fromkeys(sites, 0.0))
    aim_deg = aim.longitude_deg if aim and aim.misfit_m < ON_RING_M else None
    if isinstance(first, IqCapture):
        return Band(band_of(first), first.frequency_hz, first.polarisation, True, aim_deg)
    return Band(band_of(first), first.frequency_hz, None, False, aim_deg)


def _sightings(
    result: MinuteResult, band: Band, sites: Mapping[str, Site], config: CenterConfig
) -> Iterator[Sighting]:
    for number in sorted({point.source for point in result.points}):
        raw = [point for point in result.points if point.source == number]
        points = normal_points(raw, config.station, next(iter(config.reference_order), None))
        if placed := [p for p in points if p.station in sites and p.reference in sites]:
            level_db = result.sources[number].level_db if result.sources else None
            yield sighting_of(placed, sites, band, number, level_db, len(result.stations))


def sighting_of(
    points: Sequence[NormalPoint],
    sites: Mapping[str, Site],
    band: Band,
    number: int,
    level_db: float | None,
    recorded: int,
) -> Sighting:
    """Of one source's points, which share their reference. `recorded` stations sent files."""
    ranges_m = {points[0].reference: 0.0} | {p.station: p.range_diff_m for p in points}
    own = [sites[name] for name in ranges_m]
    sigmas_m = np.hypot([min(p.sigma_m for p in points), *(p.sigma_m for p in points)], _LEAST_NOISE_M)
    sites_m = np.array([site.position.fixed_m for site in own if site.position])
    place_m, noise_m2, gain, misses_m = _fitted(np.array(list(ranges_m.values())), sigmas_m, sites_m)
    return Sighting(
        time_s=float(np.mean([p.time_s for p in points])),
        band=band,
        number=number,
        level_db=level_db,
        place_m=place_m,
        noise_m2=noise_m2,
        by_delay=dict(zip(ranges_m, gain.T, strict=True)),
        sigma_m=np.sqrt(np.diag(noise_m2) + gain**2 @ [site.delay_sigma_m**2 for site in own]),
        misses_m=dict(zip(ranges_m, misses_m.tolist(), strict=True)),
        missed=recorded - len(ranges_m),
        closes=all(abs(p.misclosure_m or 0) < _MISCLOSURE_SIGMAS * sigmas_m.max() for p in points),
    )


def _fitted(ranges_m: Floats, sigmas_m: Floats, sites_m: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The place, its covariance, its change by each range, and the residuals. The ranges share an unknown part.

    It is Gauss-Newton from above the stations, with a prior on the latitude.
    """
    weights = sigmas_m**-2
    prior = np.diag([0, (_NORTH_SIGMA_M if len(ranges_m) > 2 else _PAIR_NORTH_SIGMA_M) ** -2])
    x_m, y_m, _ = sites_m.mean(axis=0)
    place_m = np.array([math.atan2(y_m, x_m) * GEOSTATIONARY_RADIUS_M, 0.0])
    for _ in range(_ROUNDS):
        east_deg, north_deg = (place_m + _NUDGE_M * np.array([[0, 0], [1, 0], [0, 1]])).T / M_PER_DEG
        satellite_m = GEOSTATIONARY_RADIUS_M * up_direction(north_deg, east_deg)
        misses_m = ranges_m - np.linalg.norm(satellite_m[:, None] - sites_m, axis=-1)
        misses_m -= np.average(misses_m, axis=1, weights=weights)[:, None]
        slopes = (misses_m[0] - misses_m[1:]) / _NUDGE_M
        covariance_m2 = np.linalg.pinv((slopes * weights) @ slopes.T + prior)
        gain = covariance_m2 @ (slopes * weights)
        place_m += np.clip(
            gain @ misses_m[0] - covariance_m2 @ prior @ place_m, -_LONGEST_STEP_M, _LONGEST_STEP_M
        )
    return place_m, covariance_m2, gain, misses_m[0]
