"""Positions from GMAT's ReportFile, which are always in km. Its titles name the time system and the frame.

Sat.UTCGregorian          Sat.EarthFixed.X   Sat.EarthFixed.Y   Sat.EarthFixed.Z
11 Jun 2024 00:00:00.000  41074.971038       9484.506968        26.081644
"""

import re
from pathlib import Path

import numpy as np

from geotdoa.center_service.formats.orbits.sampled import Samples, check_radii, split_at
from geotdoa.center_service.formats.orbits.satellites import Satellite, merged
from geotdoa.center_service.formats.text.ccsds import Record
from geotdoa.center_service.formats.text.cells import row_clock_s
from geotdoa.center_service.orbit.orekit.reference_systems import to_fixed_m, to_utc_s
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import InputError
from geotdoa.common.times import DAY_S, NAMED_DATE

_TIME = r"\.(?P<system>A1|TAI|UTC|TT|TDB)(?P<form>Gregorian|ModJulian)\b"
TITLE = re.compile(rf"\w(?:{_TIME}|\.Earth\w{{1,20}}\.X\b)")
_X_TITLE = re.compile(r"(?P<name>\w+)(?:\.(?P<system>\w+))?\.X")
_CELL = re.compile(rf'(?:{NAMED_DATE}) [\d:.]+|[^\s,;|"\0\x1a]+', re.IGNORECASE)

# By the name of a coordinate system, less `Earth`, which is GMAT's word for its axes.
_FRAMES = {
    "fixed": "ITRF",
    "mj2000eq": "EME2000",
    "icrf": "GCRF",
    "teme": "TEME",
    "todeq": "TOD",
    "modeq": "MOD",
}
_DEFAULT_SYSTEM = "EarthMJ2000Eq"  # of a title such as `Sat.X`
_UNIX_EPOCH_DAYS = 10587.5  # GMAT counts from the Julian date 2430000.0
_DAYS = (6000, 57000)  # 1957 to 2096
_A1_AHEAD_OF_TAI_S = 0.0343817
_FINE_DECIMALS = 9  # of a day; these are finer than the milliseconds of a Gregorian time


def parse_gmat_report(path: Path, text: str) -> list[Satellite]:
    """Each spacecraft that has X, Y and Z. Raises InputError."""
    titles, rows = _read(path, text)
    if not rows:
        return []
    times_s = _times_s(path, titles, rows)
    steps_s = np.diff(times_s)
    if (turns := np.flatnonzero(steps_s * (times_s[-1] - times_s[0]) < 0)).size:
        raise InputError(
            f"{rows[turns[0] + 1].place}: the time turns back; report one run, with SolverIterations = None"
        )
    breaks_s = times_s[1:][steps_s == 0].tolist()  # a burn repeats the time, and leaves the position as it is
    satellites = []
    for name, (frame, columns) in _positions(path, titles).items():
        position_m = np.array([[row.number(column) * 1000 for column in columns] for row in rows])
        check_radii(str(path), times_s, position_m)
        samples = Samples(times_s, to_fixed_m(times_s, position_m, frame, str(path)))
        satellites.append(Satellite(name=name, stretches=split_at(samples, breaks_s)))
    return merged(satellites)


def _read(path: Path, text: str) -> tuple[list[str], list[Record]]:
    titles: list[str] = []
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        place, cells = f"{path}, line {number}", [cell[0] for cell in _CELL.finditer(line)]
        if not titles and TITLE.search(line):
            titles = cells
        if not (titles and cells) or cells == titles:  # GMAT repeats them with each Report command
            continue
        if len(cells) != len(titles) or TITLE.search(line):
            raise InputError(
                f"{place}: not a row of {len(titles)} values; correct or delete the line, or give each "
                "report a file of its own"
            )
        rows.append(Record(place, tuple(cells)))
    if (
        rows[1:]
        and not text[-1].isspace()
        and len(rows[-1].words[-1]) < min(len(r.words[-1]) for r in rows[:-1])
    ):
        raise InputError(f"{rows[-1].place}: the file ends within the line; is it cut short?")
    return titles, rows


def _times_s(path: Path, titles: list[str], rows: list[Record]) -> Floats:
    """From the column that tells them most finely."""
    clocks = {index: match for index, title in enumerate(titles) if (match := re.search(_TIME, title))}
    if not clocks:
        raise InputError(f"{path}: no column has the date; add one such as Sat.UTCGregorian to the report")

    def decimals(index: int) -> float:
        if clocks[index]["form"] == "Gregorian":
            return _FINE_DECIMALS - 0.5
        return max(len(row.words[index].partition(".")[2]) for row in rows)

    column = max(clocks, key=decimals)
    if clocks[column]["form"] == "Gregorian":
        clocks_s = np.array([row_clock_s(row.place, row.words[column]) for row in rows])
    else:
        if wrong := next((row for row in rows if not _DAYS[0] < row.number(column) < _DAYS[1]), None):
            raise InputError(f"{wrong.place}: {titles[column]} is no time of the space age; correct it")
        clocks_s = (np.array([row.number(column) for row in rows]) - _UNIX_EPOCH_DAYS) * DAY_S
    if (system := clocks[column]["system"]) == "A1":
        clocks_s, system = clocks_s - _A1_AHEAD_OF_TAI_S, "TAI"
    return to_utc_s(clocks_s, system, str(path))


def _positions(path: Path, titles: list[str]) -> dict[str, tuple[str, list[int]]]:
    """By spacecraft, the frame and the columns of X, Y and Z. Of several frames, the Earth-fixed is taken."""
    index = {title: column for column, title in enumerate(titles)}
    found: dict[str, tuple[str, list[int]]] = {}
    unknown = {}
    for x in filter(None, map(_X_TITLE.fullmatch, index)):
        axes = [x[0][:-1] + axis for axis in "XYZ"]
        if not index.keys() >= set(axes):
            continue
        system = x["system"] or _DEFAULT_SYSTEM
        if not (frame := _FRAMES.get(re.sub("earth|_", "", system.lower()))):
            unknown[x["name"]] = system
        elif frame == "ITRF" or x["name"] not in found:
            found[x["name"]] = frame, [index[title] for title in axes]
    cure = "report X, Y and Z in EarthFixed, EarthMJ2000Eq or EarthICRF"
    if lost := [system for name, system in unknown.items() if name not in found]:
        raise InputError(f"{path}: the coordinate system {lost[0]} is not supported; {cure}")
    if not found:
        raise InputError(f"{path}: no columns hold a position; {cure}")
    return found
