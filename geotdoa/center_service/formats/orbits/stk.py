"""Earth-fixed positions from an STK ephemeris (`.e`).

Orekit's reader will not do: it ignores CentralBody, and refuses TimeFormat and the keywords that GMAT writes.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

import numpy as np

from geotdoa.center_service.formats.orbits.sampled import Samples, check_radii, repeated_times_s, split_at
from geotdoa.center_service.formats.orbits.satellites import Satellite
from geotdoa.center_service.formats.text.ccsds import Record
from geotdoa.center_service.formats.text.cells import ROW_TIME, row_clock_s
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.orbit.orekit.reference_systems import to_fixed_m, to_utc_s
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import InputError
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import to_fixed, up_direction

FIRST_LINE = re.compile(r"^[^\S\n]*stk\.v\.\d", re.MULTILINE | re.IGNORECASE)

_NUMBERS_IN_ROW = {
    "EphemerisTimePos": 3,
    "EphemerisTimePosVel": 6,
    "EphemerisTimePosVelAcc": 9,
    "EphemerisLLATimePos": 3,  # geodetic latitude, longitude and height
    "EphemerisLLATimePosVel": 6,
    "EphemerisLLRTimePos": 3,  # geocentric latitude, longitude and radius
    "EphemerisLLRTimePosVel": 6,
}
_FRAMES = {
    "Fixed": "ITRF",
    "J2000": "EME2000",
    "ICRF": "GCRF",
    "Inertial": "GCRF",
    "TrueOfDate": "TOD",
    "MeanOfDate": "MOD",
    "TEMEOfDate": "TEME",
    "TrueOfEpoch": "TOD",
    "MeanOfEpoch": "MOD",
    "TEMEOfEpoch": "TEME",
}
_UNITS_M = {"Meters": 1.0, "Kilometers": 1000.0, "m": 1.0, "km": 1000.0}
_UNIX_EPOCH_DAYS = {"JDate": Decimal("2440587.5"), "ModJDate": Decimal(40587)}
_CALENDARS = {
    "UTCG": "UTC",
    "ISO-YMD": "UTC",
    "ISO-YD": "UTC",
    "TAIG": "TAI",
    "GPSG": "GPS",
    "TDTG": "TT",
    "TDBG": "TDB",
}
_READ = (
    *("scenarioepoch", "centralbody", "coordinatesystem", "coordinatesystemepoch", "distanceunit"),
    *("timeformat", "timescale", "numberofephemerispoints"),
)
# Keywords that begin like these change no position.
_IDLE = (
    *("interpolation", "covariance", "numberofcovariance", "stateerrortransition", "trendingcontrol"),
    *("blockingfactor", "messagelevel", "smoothdata", "computevelocity"),
)
_TIMES_S = (-4e8, 4e9)  # 1957 to 2096


@dataclass
class _File:
    path: Path
    keywords: dict[str, str] = field(default_factory=dict)
    layout: str = ""
    rows: list[Record] = field(default_factory=list)
    boundaries: list[Record] = field(default_factory=list)
    has_covariance: bool = False

    def choice(self, keyword: str, default: str, known: Collection[str]) -> str:
        """The keyword's value, spelled as in `known`."""
        return _among(f"{self.path}: {keyword}", self.keywords.get(keyword.lower(), default), known)

    def epoch_s(self, keyword: str) -> float:
        if not (text := self.keywords.get(keyword.lower())):
            raise InputError(f"{self.path}: {keyword} is missing; add it, like 1 Jun 2024 00:00:00.000")
        return row_clock_s(f"{self.path}, {keyword}", text)


def parse_stk(path: Path, text: str) -> list[Satellite]:
    """The file's one satellite, which has no name. Raises InputError."""
    file = _read(path, text)
    file.choice("CentralBody", "Earth", ["Earth"])
    rows, remarks = file.rows, []
    if count := file.keywords.get("numberofephemerispoints"):
        rows = rows[: max(int(Record(f"{path}, NumberOfEphemerisPoints", (count,)).number(0)), 0)]
        if len(rows) != len(file.rows):
            remarks.append(f"Of its {len(file.rows)} points, NumberOfEphemerisPoints leaves {len(rows)}.")
    if not rows:
        return []
    for row in rows:
        if len(row.words) != 1 + _NUMBERS_IN_ROW[file.layout]:
            raise InputError(
                f"{row.place}: {file.layout} takes a time and {_NUMBERS_IN_ROW[file.layout]} numbers"
            )
    times_s = _times_s(file, rows)
    samples = Samples(times_s, _fixed_m(file, times_s, rows))
    breaks_s = [*_times_s(file, file.boundaries).tolist(), *repeated_times_s(times_s, [r.words for r in rows])]
    stretches = split_at(samples, breaks_s)
    return [Satellite(stretches=stretches, remarks=tuple(remarks), has_unread_covariance=file.has_covariance)]


def _among(what: str, value: str, known: Collection[str]) -> str:
    if name := next((name for name in known if name.lower() == value.lower()), None):
        return name
    raise InputError(f"{what} {value} is not supported; use {', '.join(known)}")


def _read(path: Path, text: str) -> _File:
    file, has_begun, has_ended = _File(path), False, False
    section: list[Record] | None = None  # where the lines of numbers go
    for number, raw in enumerate(text.split("\n"), 1):
        place, line = f"{path}, line {number}", " ".join(raw.partition("#")[0].split())
        keyword, _, value = line.lower().partition(" ")
        if not line or not has_begun:
            has_begun = has_begun or bool(FIRST_LINE.match(line))
        elif has_ended:
            raise InputError(f"{place}: text after END Ephemeris; give each ephemeris a file of its own")
        elif not line[0].isalpha() and section is not None:
            time = ROW_TIME.match(line)  # a date may hold spaces
            words = [time[0], *line[time.end() :].split()] if time else line.split()
            section.append(Record(place, tuple(words)))
        elif keyword in ("begin", "end") and value.startswith(("ephemeris", "segmentboundarytimes", *_IDLE)):
            has_ended = (keyword, value) == ("end", "ephemeris")
            section = file.boundaries if value == "segmentboundarytimes" else []
            if keyword == "end" or value == "ephemeris":
                section = None
        elif keyword.startswith("ephemeris") and not file.layout:
            file.layout, section = _among(f"{place}: the layout", line, _NUMBERS_IN_ROW), file.rows
        elif keyword in _READ and keyword not in file.keywords:
            file.keywords[keyword] = line.partition(" ")[2]
        elif keyword.startswith(_IDLE):
            file.has_covariance |= keyword.startswith("covariancetimepos")
            section = []
        else:
            raise InputError(f"{place}: {line[:40]!r} is unknown or out of place in an ephemeris; correct it")
    if not has_ended:
        raise InputError(f"{path}: END Ephemeris is missing, so the file is cut short; get it again")
    return file


def _times_s(file: _File, rows: list[Record]) -> Floats:
    spelling = file.choice("TimeFormat", "EpSec", ["EpSec", *_UNIX_EPOCH_DAYS, *_CALENDARS])
    file.choice("TimeScale", "TAI", ["TAI"])
    if spelling in _CALENDARS:
        clocks_s = np.array([row_clock_s(row.place, row.words[0]) for row in rows])
        return to_utc_s(clocks_s, _CALENDARS[spelling], str(file.path))
    counts = np.array([row.number(0) for row in rows])
    if spelling == "EpSec":  # the epoch is in UTC, but the seconds from it count leap seconds too
        start_s = jvm.to_atomic(np.array([file.epoch_s("ScenarioEpoch")]))
        times_s = to_utc_s(start_s + counts, "TAI", str(file.path))
    else:  # a Julian date as a float moves in steps of 0.1 m of flight
        days = (Decimal(row.words[0].upper().replace("D", "E")) - _UNIX_EPOCH_DAYS[spelling] for row in rows)
        times_s = np.array([float(each * DAY_S) for each in days])
    if (wrong := np.flatnonzero(~((times_s > _TIMES_S[0]) & (times_s < _TIMES_S[1])))).size:
        raise InputError(
            f"{rows[wrong[0]].place}: as {spelling} this is no time of the space age; see TimeFormat"
        )
    return times_s


def _fixed_m(file: _File, times_s: Floats, rows: list[Record]) -> Floats:
    unit_m = _UNITS_M[file.choice("DistanceUnit", "Meters", _UNITS_M)]
    values = np.array([[row.number(index) for index in (1, 2, 3)] for row in rows])
    lat_deg, lon_deg, length_m = values[:, 0], values[:, 1], values[:, 2] * unit_m
    if "LLA" in file.layout:
        position_m = to_fixed(lat_deg, lon_deg, length_m)
    elif "LLR" in file.layout:
        position_m = up_direction(lat_deg, lon_deg) * length_m[:, None]
    else:
        position_m = values * unit_m
    check_radii(str(file.path), times_s, position_m)
    system = file.choice("CoordinateSystem", "Fixed", ["Fixed"] if "LL" in file.layout else _FRAMES)
    frozen_s = file.epoch_s("CoordinateSystemEpoch") if system.endswith("OfEpoch") else None
    return to_fixed_m(times_s, position_m, _FRAMES[system], str(file.path), frozen_s)
