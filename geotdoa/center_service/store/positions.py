"""Where the stations stand: as configured, else where their GPS receivers say."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from functools import partial
from typing import TypeVar

import numpy as np

from geotdoa.center_service.findings import Finding
from geotdoa.center_service.network.stations import (
    USUAL_ANTENNA_DISTANCE_M,
    Change,
    Station,
    unexplained_distance_m,
    with_distance,
)
from geotdoa.center_service.store.reader import StoreReader
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S, format_time
from geotdoa.common.wgs84 import Position, to_fixed

log = logging.getLogger(__name__)

_MOVE_M = 30.0  # a smaller step between two files is the receiver's own scatter
_MIN_STAY_FILES = 10  # a shorter stay is a glitch, or a survey that had not settled
_STILL_M, _NEW_SURVEY_M = 0.05, 1.0  # between two files of one fixed position, and between two such positions
_SETTLED_S = DAY_S  # a delay is often dated by its day alone, so it covers what happened on that day

T = TypeVar("T")
Stay = tuple[float, Position]
"""From this time on, the receiver was at this place."""


@dataclass(frozen=True, eq=False)
class Misplaced:
    """A station whose GPS position is farther from the configured one than the tolerance."""

    station: str
    text: str  # for the operator
    doubt_m: Floats  # Earth-fixed, toward the GPS position: the part of the way that is beyond the tolerance
    cure: str = ""  # for the admin

    @property
    def warning(self) -> str:
        return f"{self.text} {self.cure}"


def located_stations(
    store: StoreReader, stated: Mapping[str, Station], start_s: float, end_s: float
) -> Mapping[str, Station]:
    """The config's stations over a span, with GPS positions by date wherever the config gives none.

    A station stays without a position if GPS gives none either. If the config names no station, the result has
    all that were heard from.
    """
    return {
        name: station if station.position else _located(station, _stays(store, name, start_s, end_s))
        for name, station in (stated or dict.fromkeys(store.senders(), Station())).items()
    }


def misplaced_stations(
    store: StoreReader, stated: Mapping[str, Station], tolerance_m: float, start_s: float, end_s: float
) -> list[Misplaced]:
    """The stations that are misplaced at any time in a span, each at its worst."""
    worst = []
    for name, station in stated.items():
        fixes = store.gps_fixes(name, start_s, end_s) if store.has_files(name, start_s, end_s) else []
        if found := list(_misplacements(name, station, tolerance_m, fixes)):
            worst.append(max(found, key=lambda one: float(np.linalg.norm(one.doubt_m))))
    return worst


def allowing_for_places(
    store: StoreReader, stated: Mapping[str, Station], tolerance_m: float, start_s: float, end_s: float
) -> tuple[dict[str, Station], list[Finding]]:
    """As `located_stations`, with each delay's sigma widened for doubts about the place and the timing."""
    stations, remarks = {}, []
    for name, station in stated.items():
        has_files = store.has_files(name, start_s, end_s)
        stays = _stays(store, name, start_s, end_s)
        located = station if station.position else _located(station, stays)
        if not has_files:  # the store knows nothing of this span
            stays = []
        surveys = _surveys(store.gps_fixes(name, start_s, end_s) if has_files else [])
        dated_s = [*(change.since.timestamp() for change in station.change), *store.timing_changes_s(name)]
        changes_s = [time_s for time_s, _ in (*stays[1:], *surveys[1:])]
        changes_s += [time_s for time_s in dated_s if start_s < time_s < end_s]
        upsets_m = {t: _upset_m(store, name, station, stays, surveys, t) for t in sorted({start_s, *changes_s})}
        doubt_m = partial(_doubt_m, tolerance_m, station, stays, list(upsets_m.items()), start_s)
        stations[name] = with_distance(located, doubt_m, changes_s)
        if upset_m := max(upsets_m.values()):
            text = (
                f"Station {name} has moved, surveyed its position anew or changed its GPS receiver since its "
                f"delay was set, so that may be {upset_m / math.sqrt(3):.1f} m off. The sigma allows for it."
            )
            cure = "Calibrate it again, and give the new delay in a dated change."
            remarks.append(Finding("good", "timing_changed", text, cure=cure))
        site = station.at(end_s)
        if not site.position and site.hardware_delay_sigma_m is not None and site.antenna_distance_m is None:
            text = (
                f"Station {name} is placed at its GPS antenna, and the stated error of its delay is taken "
                "to cover the way to the dish."
            )
            cure = "Give the dish's position, or antenna_distance_m."
            remarks.append(Finding("good", "gps_placed", text, name, cure))
    return stations, remarks


def _doubt_m(
    tolerance_m: float,
    stated: Station,
    stays: Sequence[Stay],
    upsets_m: Sequence[tuple[float, float]],
    start_s: float,
    time_s: float,
) -> float:
    site, upset_m = stated.at(max(time_s, start_s)), _holding(upsets_m, time_s)
    if not site.position:
        return math.hypot(unexplained_distance_m(site, None), upset_m)
    # `misplaced_stations` judges a distance beyond the tolerance, and a stay at another place.
    apart_m = min((distance_m(site.position, gps) for _, gps in stays), default=0.0)
    return math.hypot(unexplained_distance_m(site, min(apart_m, tolerance_m)), upset_m)


def _upset_m(
    store: StoreReader,
    name: str,
    stated: Station,
    stays: Sequence[Stay],
    surveys: Sequence[Stay],
    time_s: float,
) -> float:
    """The error, as one of position, that changes since the calibration may have put into the timing.

    A step within one site counts in full. A longer move leaves only the errors of the new place. A change that
    the station reports, such as another receiver, is of unknown size and counts as such a move.
    """
    site, since_s = stated.at(time_s), stated.calibrated_s(time_s)
    if site.is_uncalibrated:
        return 0.0
    steps_m, settled_s = [0.0], since_s + _SETTLED_S
    if site.position and (before := stated.at(since_s).position):
        steps_m.append(distance_m(before, site.position))
    elif stays and (first := _split(store.first_gps_fixes(name, settled_s))):
        moved_m = distance_m(_middle(first[0]), _holding(stays, time_s))
        steps_m.append(moved_m if moved_m > _MOVE_M else 0.0)
    if surveys:
        held = _holding(surveys, time_s)
        for _, first_held in _surveys(store.first_gps_fixes(name, settled_s, held))[:1]:
            steps_m.append(step_m if (step_m := distance_m(first_held, held)) > _NEW_SURVEY_M else 0.0)
    for change_s in store.timing_changes_s(name):
        # An undated delay is taken to hold for the station's first files.
        if settled_s < change_s <= time_s and (since_s > -math.inf or store.has_files(name, since_s, change_s)):
            steps_m.append(USUAL_ANTENNA_DISTANCE_M)
    return max(step_m if step_m <= _MOVE_M else USUAL_ANTENNA_DISTANCE_M for step_m in steps_m)


def _holding(values: Sequence[tuple[float, T]], time_s: float) -> T:
    """The last value that is dated up to a time, or else the first."""
    return next((value for since_s, value in reversed(values) if since_s <= time_s), values[0][1])


def _surveys(fixes: Sequence[Sequence[float]]) -> list[Stay]:
    """The fixed positions that a timing receiver has held in turn. A navigating receiver has none."""
    surveys: list[Stay] = []
    for run in _runs(fixes, _STILL_M):
        if len(run) >= _MIN_STAY_FILES and not (
            surveys and distance_m(surveys[-1][1], _middle(run)) <= _NEW_SURVEY_M
        ):
            surveys.append((run[0, 0] * 60, _middle(run)))
    return surveys


def _misplacements(
    name: str, station: Station, tolerance_m: float, fixes: Sequence[Sequence[float]]
) -> Iterator[Misplaced]:
    for stay in _split(fixes):
        gps = _middle(stay)
        for time_s in stay[[len(stay) // 2, 0, -1], 0] * 60:  # the ends show a move that is wrongly dated
            stated = station.at(time_s).position
            if stated and (apart_m := distance_m(stated, gps)) > tolerance_m:
                text = (
                    f"Station {name} is configured {apart_m:.0f} m from where its GPS put it at "
                    f"{format_time(time_s)}."
                )
                cure = (
                    f"GPS gives lat_deg = {gps.lat_deg:.6f}, lon_deg = {gps.lon_deg:.6f}, "
                    f"height_m = {gps.height_m:.1f}. Correct the config, or add a dated change if it moved."
                )
                yield Misplaced(name, text, (gps.fixed_m - stated.fixed_m) * (1 - tolerance_m / apart_m), cure)


def distance_m(one: Position, other: Position) -> float:
    return float(np.linalg.norm(one.fixed_m - other.fixed_m))


def _stays(store: StoreReader, name: str, start_s: float, end_s: float) -> list[Stay]:
    stays = [(stay[0, 0] * 60, _middle(stay)) for stay in _split(store.gps_fixes(name, start_s, end_s))]
    if not stays and (state := store.stations().get(name)) and state.position:  # it has sent only heartbeats
        return [(0.0, state.position)]
    return stays


def _split(fixes: Sequence[Sequence[float]]) -> list[Floats]:
    """Rows of minute, latitude, longitude and height, in one array for each place where the receiver stayed."""
    if not (runs := _runs(fixes, _MOVE_M)):
        return []
    stays: list[Floats] = []
    for run in [run for run in runs if len(run) >= _MIN_STAY_FILES] or [np.concatenate(runs)]:
        if stays and distance_m(_middle(stays[-1]), _middle(run)) <= _MOVE_M:
            run = np.concatenate([stays.pop(), run])
        stays.append(run)
    return stays


def _runs(fixes: Sequence[Sequence[float]], step_m: float) -> list[Floats]:
    """The fixes as arrays, cut wherever two in a row are more than a step apart."""
    if not fixes:
        return []
    rows = np.array(fixes, dtype=float)
    steps_m = np.linalg.norm(np.diff(to_fixed(*rows[:, 1:].T), axis=0), axis=1)
    return np.split(rows, np.flatnonzero(steps_m > step_m) + 1)


def _middle(stay: Floats) -> Position:
    return Position(*(float(value) for value in np.quantile(stay[:, 1:], 0.5, axis=0, method="lower")))


def _located(station: Station, stays: Sequence[Stay]) -> Station:
    """The station with the stays that began before its first configured position."""
    if not stays:
        return station
    stated_s = min((c.since.timestamp() for c in station.change if c.position), default=np.inf)
    moves = [
        Change(since=datetime.fromtimestamp(time_s, UTC), **asdict(position))
        for time_s, position in stays[1:]
        if time_s < stated_s
    ]
    return replace(station, change=(*moves, *station.change), **asdict(stays[0][1]))
