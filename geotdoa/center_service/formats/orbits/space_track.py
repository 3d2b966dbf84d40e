"""The ephemerides that operators send to Space-Track, in the forms of its Spaceflight Safety Handbook.

Below a heading of free text, each state is a line: a time in UTC, and a position and velocity in km in EME2000.

    Form              Time                     Numbers of the covariance that follows
    NASA              yyDDDhhmmss.sss
    UTC               yyyy/mm/dd hh:mm:ss.sss
    Generic On-Orbit  yyDDDhhmmss.sss          6, of the position
    Modified ITC      yyyyDDDhhmmss.sss        21

A covariance is a lower triangle, on the axes that the heading's last line names. Only the file's name tells the
satellite.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from geotdoa.center_service.formats.orbits import operator_table
from geotdoa.center_service.formats.orbits.oem import StatedCovariance, stated_covariance
from geotdoa.center_service.formats.orbits.sampled import Samples, check_radii, repeated_times_s, split_at
from geotdoa.center_service.formats.orbits.satellites import Satellite, merged
from geotdoa.center_service.formats.text.ccsds import Record
from geotdoa.center_service.formats.text.participants import UNCATALOGUED, launch_year, norad_id_in
from geotdoa.center_service.orbit.orekit.reference_systems import frame_named, to_fixed_m
from geotdoa.common.errors import InputError

_DAY_OF_YEAR = re.compile(r"(\d\d|\d{4})(\d{3})(\d\d)(\d\d)(\d\d(?:\.\d+)?)(?=\s)", re.ASCII)
_CALENDAR = re.compile(r"(\d{4})/(\d\d)/(\d\d)\s+(\d\d:\d\d:\d\d(?:\.\d+)?)(?=\s)", re.ASCII)
_FIRST_STATE = re.compile(
    rf"^[ \t]*+(?:{_DAY_OF_YEAR.pattern}|{_CALENDAR.pattern})(?:[ \t]++[-+.\dEe]++){{6}}[ \t]*+$", re.MULTILINE
)
_HEAD = 10_000  # the characters that may precede it
_UTC_HEADING_LINES = 21
_COVARIANCE_NUMBERS = (0, 6, 21)
_FILE_NAME = re.compile(
    r"(?P<frame>[A-Z\d]+)_(?P<number>\d{1,9})_(?P<name>.+)_\d{7}_(?P<kind>oper|special)", re.IGNORECASE
)
_MEME = re.compile(r"MEME(?: ?J?2000)?", re.IGNORECASE)  # the mean equator and mean equinox of J2000
_STOP = re.compile(r"ephemeris_stop: ?(\d{4}-\d\d-\d\d)[ T](\d\d:\d\d:\d\d)")
_SPECIAL = "Its file is marked as special, so it may hold a burn that is only being considered."

_Point = tuple[Record, list[str]]  # a state, and the numbers of its covariance


def is_space_track(text: str) -> bool:
    return bool(_FIRST_STATE.search(text[:_HEAD])) and not operator_table.explains_itself(text)


def parse_space_track(path: Path, text: str) -> list[Satellite]:
    """The file's one satellite. Raises InputError."""
    heading, points = _read(path, text)
    times_s = np.array([state.clock_s(0) for state, _ in points])
    position_m = np.array([[state.number(axis) * 1000 for axis in (1, 2, 3)] for state, _ in points])
    check_radii(str(path), times_s, position_m)
    frame = _frame(path, text, heading[:-1] if points[0][1] else heading)
    samples = Samples(times_s, to_fixed_m(times_s, position_m, frame, str(path)))
    named = _FILE_NAME.match(path.name)
    number = norad_id_in(named["number"]) if named else None
    stop = _STOP.search("\n".join(heading))
    last_step_s = np.ptp(times_s[-2:])
    is_cut = stop and Record(str(path), (f"{stop[1]}T{stop[2]}",)).clock_s(0) > times_s[-1] + last_step_s - 1
    satellite = Satellite(
        name=_name(path),
        norad_id=None if number == UNCATALOGUED else number,
        stretches=split_at(samples, repeated_times_s(times_s, [state.words for state, _ in points])),
        remarks=(_SPECIAL,) if named and named["kind"].lower() == "special" else (),
        cut_short=f"{path}: the states end before ephemeris_stop; is the file cut short?" if is_cut else "",
    )
    return merged([satellite])


def parse_covariances(path: Path, text: str) -> dict[str, list[StatedCovariance]]:
    """By the satellite's name. Raises InputError."""
    heading, points = _read(path, text)
    axes = _MEME.sub("EME2000", heading[-1] if heading else "")
    found = []
    for state, numbers in points:
        record = Record(f"the covariance below {state.place}", tuple(numbers))
        if any(triangle := [record.number(index) for index in range(len(numbers))]):
            if not re.fullmatch(r"[\w-]{1,20}", axes):
                raise InputError(
                    f"{path}: the heading's last line must name the covariance's axes, such as UVW"
                )
            found.append(stated_covariance(record.place, state.clock_s(0), triangle, axes))
    return {_name(path): found}


def _name(path: Path) -> str:
    return named["name"] if (named := _FILE_NAME.match(path.name)) else ""


def _read(path: Path, text: str) -> tuple[list[str], list[_Point]]:
    """The lines of the heading that are not empty, and the points."""
    heading: list[str] = []
    points: list[_Point] = []
    for place, line in _lines(path, text):
        if points or _FIRST_STATE.match(line):
            if state := _state(place, line):
                points.append((state, []))
            elif len(points[-1][1]) < max(_COVARIANCE_NUMBERS) and line[0] in "+-.0123456789":
                points[-1][1].extend(line.split())
            else:
                raise InputError(f"{place}: not a state; correct the line, or give each ephemeris its own file")
        elif _DAY_OF_YEAR.match(line):
            raise InputError(f"{place}: a state is a time and 6 numbers; correct the line")
        else:
            heading.append(line)
    if not points:
        raise InputError(f"{path}: no positions in it; is the file cut short?")
    for state, numbers in points:
        if len(numbers) not in _COVARIANCE_NUMBERS:
            raise InputError(
                f"{state.place}: {len(numbers)} numbers follow this state, but a covariance has 6 or 21; "
                "is a line damaged, or the file cut short?"
            )
    return heading, points


def _lines(path: Path, text: str) -> Iterator[tuple[str, str]]:
    for number, raw in enumerate(text.split("\n"), 1):
        if line := raw.strip(" \t\0\x1a"):
            yield f"{path}, line {number}", line


def _state(place: str, line: str) -> Record | None:
    """With its time as CCSDS spells it. None if the line begins with no time."""
    if time := _DAY_OF_YEAR.match(line):
        spelled = f"{launch_year(time[1])}-{time[2]}T{time[3]}:{time[4]}:{time[5]}"
    elif time := _CALENDAR.match(line):
        spelled = f"{time[1]}-{time[2]}-{time[3]}T{time[4]}"
    else:
        return None
    if len(numbers := line[time.end() :].split()) != 6:
        raise InputError(f"{place}: a state is a time and 6 numbers; is the file cut short?")
    return Record(place, (spelled, *numbers))


def _frame(path: Path, text: str, heading: list[str]) -> str:
    """That of the file's name, else EME2000. The heading must name no other, and no other time than UTC."""
    named, words = _FILE_NAME.match(path.name), _MEME.sub("EME2000", "\n".join(heading))
    frame = frame_named(_MEME.sub("EME2000", named["frame"]), f"the name of {path}") if named else "EME2000"
    stated = operator_table.frames_named(words) - {"ECI", "INERTIAL"}
    if others := [*sorted(stated - {frame}), *operator_table.other_clocks(words)]:
        raise InputError(
            f"{path}: the heading names {others[0]}, but Space-Track's form has {frame} and UTC; correct the "
            "heading, or give the orbit as an OEM"
        )
    first = _FIRST_STATE.search(text)
    # Other programs' tables have dates with slashes too, and any frame.
    is_any_table = first and "/" in first[0] and text.count("\n", 0, first.start()) != _UTC_HEADING_LINES
    if is_any_table and not (named or stated):
        raise InputError(
            f"{path}: the heading does not name the frame; write J2000 in it if this is Space-Track's UTC "
            "form, or else a line like: Time (UTC), X, Y, Z in ECEF (km)"
        )
    return frame
