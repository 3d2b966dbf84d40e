"""An operator's table of times and X, Y, Z, such as Intelsat's public ephemeris.

No standard says what such a table means, so its heading must: the frame, the unit and the order of the columns.
A file has one heading, and below it nothing but rows.
"""

import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from geotdoa.center_service.formats.orbits.sampled import Samples, check_radii, repeated_times_s, split_at
from geotdoa.center_service.formats.orbits.satellites import Satellite, merged
from geotdoa.center_service.formats.text.cells import ROW_TIME, decimal_marks, parse_number, row_clock_s
from geotdoa.center_service.formats.text.csv_rows import SATELLITE_COLUMN, columns_like
from geotdoa.center_service.orbit.orekit.reference_systems import OF_DATE, to_fixed_m, to_utc_s
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import InputError

log = logging.getLogger(__name__)

_HEADING_LINES = 100
# By the word in a heading.
_FRAMES = {
    **dict.fromkeys(("ecf", "ecef", "ecr", "itrf", "itrs", "wgs", "fixed"), "ITRF"),
    **dict.fromkeys(("j2000", "eme2000"), "EME2000"),
    **dict.fromkeys(("gcrf", "icrf", "gcrs"), "GCRF"),
    **{word: word.upper() for word in ("teme", "tod", "mod", "tdr", "gtod", "efg", "pef")},
    # To be refused by name:
    **{word: word.upper() for word in ("eci", "inertial", "grc", "b1950", "m50", "ecliptic")},
}
_TIME_SYSTEMS = {
    **dict.fromkeys(("utc", "utcg", "gmt"), "UTC"),
    **{"gpst": "GPS", "gpsg": "GPS", "taig": "TAI", "tdt": "TT"},
    **{word: word.upper() for word in ("gps", "tai", "tt", "tdb", "bdt", "ut1", "local")},
}
_UNITS = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), "m"),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), "km"),
}
_UNITS_M = {"m": 1.0, "km": 1000.0}
_TITLE_WORDS = {*_FRAMES, *_TIME_SYSTEMS, *_UNITS, "date", "time", "epoch", "pos", "position", "earth"}
_SPEED_UNIT = re.compile(r"(?<![a-z])[a-z]+\s*(/|_|per )\s*s(ec(ond)?)?(?![a-z])")
_TIME_OFFSET = re.compile(r"\b(UTC|GMT) ?[+-] ?\d[\d:]*", re.IGNORECASE)
_FROZEN_FRAME = re.compile(
    r"(frame|system|axes)[ _-]?epoch *[:=\d]|of[ _-]?epoch *($|[),;]|\(? ?\d)"
    r"|\b(teme|tod|mod)\b[ (]*((at|of)\b ?)?(epoch[ :=]*)?(19|20)\d\d|(teme|tod|mod|true|mean) ?of ?epoch",
    re.IGNORECASE | re.MULTILINE,
)
_OTHER_CLOCK = re.compile(  # one that a heading states, or the capitals of a common time zone
    r"(?i:time[ _]?(?:system|scale|zone)\s*[:=]\s*)(\S+)"
    r"|\b([ECMP][SD]T|[CE]ES?T|[BIJK]ST|MSK|BJT|HKT|SGT|BRT|AE[SD]T)\b"
)
_GPS_TIME = re.compile("gps[tg]|gps.{0,200}time|time.{0,200}gps", re.IGNORECASE)
_NAME = re.compile(  # as Intelsat has it, as STK's reports do, or after a key
    r"(?:Ephemeris for (?:Intelsat )?|Satellite-(?=\S+:)|(?:Satellite|Spacecraft|Object)(?:[ _]name)? *[:=]\s*)"
    r"([^/,;:(]*[^/,;:(\s])",
    re.IGNORECASE,
)


def is_operator_table(text: str) -> bool:
    """Whether a line above the first row names X, Y and Z."""
    return any(map(_names_axes, _heading(text)))


def explains_itself(text: str) -> bool:
    """Whether the heading names the columns, the frame and the unit, in a way that is supported."""
    try:
        return is_operator_table(text) and bool(_meaning("", _heading(text)))
    except InputError:
        return False


def parse_operator_table(path: Path, text: str) -> list[Satellite]:
    """The file's one satellite. Raises InputError."""
    place, heading = str(path), _heading(text)
    frame, unit_m, time_system = _meaning(place, heading)
    clocks_s, values = _numbers(path, _rows(path, text, len(heading)))
    title_words = _words(heading[_titles_index(heading)])
    whole_columns = [set(column) for column in values.T[3:] if not (column % 1).any()]
    if columns_like(SATELLITE_COLUMN, title_words) and any(len(c) > 1 for c in whole_columns):
        raise InputError(
            f"{place}: a column that may number the satellites changes; give each satellite a file of its own, "
            "or delete the columns after Z"
        )
    times_s, position_m = to_utc_s(clocks_s, time_system, place), values[:, :3] * unit_m
    check_radii(place, times_s, position_m)
    samples = Samples(times_s, to_fixed_m(times_s, position_m, frame, place))
    name = _NAME.search(";".join(heading))
    stretches = split_at(samples, repeated_times_s(times_s, values.tolist()))
    return merged([Satellite(name=name[1] if name else "", stretches=stretches)])


def other_systems(text: str) -> list[str]:
    """The frames, time systems and time zones that a text names, but for the Earth-fixed frame and UTC."""
    return [*sorted(_named([text], _FRAMES | _TIME_SYSTEMS) - {"ITRF", "UTC"}), *_unread_clocks(text)]


def other_clocks(text: str) -> list[str]:
    """The time systems and zones but UTC that free text names. GPS by itself may be the positions' source."""
    named = _named([text], _TIME_SYSTEMS) - {"UTC", "LOCAL", "" if _GPS_TIME.search(text) else "GPS"}
    return [*sorted(named), *_unread_clocks(text)]


def frames_named(text: str) -> set[str]:
    return _named([text], _FRAMES)


def is_earth_fixed(frame: str) -> bool:
    return frames_named(frame) == {"ITRF"}


def _heading(text: str) -> list[str]:
    """The lines above the first row, or none if there is no row."""
    lines = [_plain(line) for line in text[:100_000].split("\n")[:_HEADING_LINES]]
    return lines[: next((index for index, line in enumerate(lines) if _is_row(line)), 0)]


def _plain(line: str) -> str:
    return line.replace('"', "").strip(" \t,;\0\x1a")


def _is_row(line: str) -> bool:
    """A time by itself belongs to the heading: STK's reports begin with the time of their making."""
    return bool(ROW_TIME.match(line)) and not ROW_TIME.fullmatch(line)


def _rows(path: Path, text: str, heading_lines: int) -> list[tuple[int, str]]:
    """The number and the text of each line below the heading."""
    rows, lines = list[tuple[int, str]](), text.split("\n")
    for number, raw in enumerate(lines[heading_lines:], heading_lines + 1):
        if not (line := _plain(raw)):
            continue
        if rows and number == len(lines) and len(line) < len(rows[-1][1]):
            log.warning("%s, line %d: the last line may be cut short, and is left out", path, number)
        elif _is_row(line):
            rows.append((number, line))
        else:
            raise InputError(
                f"{path}, line {number}: not a time and X, Y, Z; correct or delete the line, or give each "
                "table a file of its own"
            )
    return rows


def _numbers(path: Path, rows: list[tuple[int, str]]) -> tuple[Floats, Floats]:
    """The clock reading of each row, and its numbers."""
    clocks_s, table = [], []
    for number, line in rows:
        rest = ROW_TIME.sub("", line, count=1)
        clocks_s.append(row_clock_s(f"{path}, line {number}", line.removesuffix(rest)))
        separator = rest.lstrip()[:1]
        table.append(rest.split(separator)[1:] if separator in (",", ";") else rest.split())
    marks = decimal_marks(cell for cells in table[:500] for cell in cells) or {"."}
    mark, count, values = marks.pop() if len(marks) == 1 else None, max(len(table[0]), 3), []
    for (number, _), cells in zip(rows, table, strict=True):
        try:
            if len(cells) != count:
                raise ValueError(f"{len(cells)} numbers follow the time, not {count}; correct it")
            values.append([parse_number(cell, mark) for cell in cells])
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return np.array(clocks_s), np.array(values)


def _titles_index(heading: list[str]) -> int:
    return max(index for index, line in enumerate(heading) if _names_axes(line))


def _meaning(place: str, heading: list[str]) -> tuple[str, float, str]:
    """The frame, the unit and the time system."""
    text, titles = "\n".join(heading), _titles_index(heading)
    if [word for word in _words(heading[titles]) if word not in _TITLE_WORDS][:3] != [*"xyz"]:
        raise InputError(f"{place}: a heading must name the columns: the time, and then X, Y and Z; correct it")
    if offset := _TIME_OFFSET.search(text):
        raise InputError(f"{place}: times in {offset[0]} are not supported; give them in UTC")
    frame = _stated(place, "frame", heading, _FRAMES)
    unit = _stated(place, "unit", heading[titles:], _UNITS) or _stated(place, "unit", heading, _UNITS)
    if not frame or not unit:
        lacking = "the unit, such as km" if frame else "the frame; if it is Earth-fixed, write ECEF"
        raise InputError(f"{place}: the heading does not name {lacking} above the columns")
    if frame in OF_DATE and _FROZEN_FRAME.search(text):
        raise InputError(f"{place}: {frame} of an epoch is not supported here; give {frame} of date, or an OEM")
    system = _stated(place, "time system", heading[titles:], _TIME_SYSTEMS) or _clock_above(place, heading)
    return frame, _UNITS_M[unit], system


def _clock_above(place: str, lines: list[str]) -> str:
    """The time system, where the titles of the columns name none."""
    if clocks := _unread_clocks("\n".join(lines)):
        raise InputError(
            f"{place}: times in {clocks[0]} are not supported; give them in UTC, and title their column so"
        )
    system = _stated(place, "time system", lines, _TIME_SYSTEMS) or "UTC"
    if system == "GPS" and not any(map(_GPS_TIME.search, lines)):
        raise InputError(
            f"{place}: GPS may be the source of the positions or the time system, which is 18 s from UTC; "
            "title the first column Time (UTC) or Time (GPS)"
        )
    return system


def _stated(place: str, what: str, lines: list[str], meanings: Mapping[str, str]) -> str | None:
    """The one thing of its kind that these lines name."""
    found = _named(lines, meanings)
    if found - {"ECI", "INERTIAL", "ITRF"}:  # as in "ECI (J2000)"
        found -= {"ECI", "INERTIAL"}
    if len(found) > 1:
        raise InputError(
            f"{place}: the heading names more than one {what}, {' and '.join(sorted(found))}; keep one"
        )
    return found.pop() if found else None


def _unread_clocks(text: str) -> list[str]:
    """The time zones that a text names, and the time systems that are not supported."""
    named = (match[1] or match[2] for match in _OTHER_CLOCK.finditer(text))
    unknown = [clock for clock in named if not _TIME_SYSTEMS.keys() & _words(clock)]
    return [*(match[0] for match in _TIME_OFFSET.finditer(text)), *unknown]


def _names_axes(line: str) -> bool:
    return {"x", "y", "z"} <= set(_words(line))


def _named(lines: Sequence[str], meanings: Mapping[str, str]) -> set[str]:
    """What the words of these lines mean. The frame MOD counts only in capitals, since `mod` is a word too."""
    text = re.sub(r"\b[Mm]od\b", " ", "\n".join(lines))
    return {meanings[word] for word in _words(_SPEED_UNIT.sub(" ", text.lower())) if word in meanings}


def _words(text: str) -> list[str]:
    """`ITRF2014 PosX (km)` is itrf, pos, x, km."""
    spaced = re.sub(r"\b(itrf|wgs)[ -]?\d+", r"\1", text.lower().replace("_", " "))
    spaced = re.sub(r"\bpseudo[ -]?(earth|body)[ -]?fixed", "pef", spaced)
    return re.findall(r"[^\W_]+", re.sub(r"\b(pos(?:ition)?)(?=[xyz]\b)", r"\1 ", spaced))
