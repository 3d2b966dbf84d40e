"""Two-line element sets: reads them as people save them, and makes the one that comes closest to an orbit."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from sgp4.alpha5 import to_alpha5
from sgp4.api import Satrec
from sgp4.io import fix_checksum

from geotdoa.center_service.formats.orbits.elements import ElementSet
from geotdoa.center_service.formats.text.participants import UNCATALOGUED, cospar_id_in
from geotdoa.center_service.orbit.dynamics.elements import MeanElements, fit_mean_elements
from geotdoa.center_service.orbit.solution import Solution
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import InputError
from geotdoa.common.times import DAY_S

_ANGLE = r"[ \d]{3}\.\d{4}"
_POWER = r"[ +-][ \d]{5}[ +-]\d"
_NUMBER = r"[ \dA-HJ-NP-Z][ \d]{3}\d"  # Alpha-5 puts a letter for the ten-thousands past 99999
_EPOCH = r"\d\d[ \d]{3}\.\d{8}"
_COLUMNS = {  # the library reads by position, and would take a shifted line for other numbers
    "1": re.compile(rf"1 {_NUMBER}. .{{8}} {_EPOCH} [ +0-]\.\d{{8}} {_POWER} {_POWER} . [ \d]{{4}}\d?"),
    "2": re.compile(
        rf"2 {_NUMBER} {_ANGLE} {_ANGLE} [ \d]{{7}} {_ANGLE} {_ANGLE} [ \d]\d\.\d{{8}}[ \d]{{5}}\d?"
    ),
}
# What each byte adds to a line's checksum. The library's own sum would take half the time of reading a list.
_WORTH = bytes(int(c) if c in "0123456789" else c == "-" for c in map(chr, range(256)))
ELEMENT_LINE = re.compile(r"^[^\S\n]*[12][^\S\n]+[\dA-Z]{1,6}[^\S\n].*\d\.\d{4}", re.MULTILINE)

_SMALL_BURN_M_S = 0.01  # moves the satellite by no more than SDP4's own error
_LOOK_BACK_S = 2 * DAY_S  # near zero inclination SDP4 strays a kilometre a day from the span's middle
_TICK_S = 108  # 0.00125 days, which a TLE's epoch holds exactly


@dataclass(frozen=True)
class Tle(ElementSet):
    line_1: str
    line_2: str

    @property
    def record(self) -> Satrec:
        return Satrec.twoline2rv(self.line_1, self.line_2)

    @property
    def norad_id(self) -> int | None:
        return int(self.record.satnum) or None

    @property
    def cospar_id(self) -> str | None:
        return cospar_id_in(self.line_1[9:17])

    @property
    def ephemeris_type(self) -> str:
        return self.line_1[62].strip()

    @property
    def text(self) -> str:
        return "".join(f"{line}\n" for line in (self.name, self.line_1, self.line_2) if line)


def parse_tles(path: Path, text: str) -> list[Tle]:
    """Every element set in a file, with or without name lines. Raises InputError."""
    tles, name, first = [], "", ""
    for number, raw in enumerate(text.split("\n"), 1):
        place, line = f"{path}, line {number}", raw.replace("\xa0", " ").strip()
        kind = line[0] if ELEMENT_LINE.match(line) else None
        if not line or line.startswith("#"):
            continue
        if (kind == "2") != bool(first):
            raise InputError(
                f"{place}: a TLE's line {2 if first else 1} is missing here; copy both lines again"
            )
        if kind is None:
            name = line.removeprefix("0 ")
            continue
        _check_line(place, line)
        if kind == "1":
            first = line
            continue
        if first[2:7].replace(" ", "0") != line[2:7].replace(" ", "0"):
            raise InputError(
                f"{place}: line 1 is of satellite {first[2:7]} and line 2 of {line[2:7]}; pair them"
            )
        tles.append(Tle(name, first, line))
        name = first = ""
    if first:
        raise InputError(f"{path}: the last TLE has no line 2; the file is cut short")
    return tles


def _check_line(place: str, line: str) -> None:
    if not (line.isascii() and _COLUMNS[line[0]].fullmatch(line)):
        raise InputError(
            f"{place}: the fields are not in a TLE's 69 columns; copy the line again, with all its spaces"
        )
    if line[68:] not in ("", expected := str(sum(line[:68].encode().translate(_WORTH)) % 10)):
        raise InputError(
            f"{place}: the checksum is {line[68]} but the line adds up to {expected}; get the TLE again"
        )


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
