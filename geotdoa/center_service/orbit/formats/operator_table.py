"""An operator's table of times and X, Y, Z, such as Intelsat's public ephemeris.

No standard says what such a table means, so its heading must: the frame, the unit and the order of the columns.
"""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from geotdoa.center_service.orbit.formats.sampled import Samples, check_radii, repeated_times_s, split_at
from geotdoa.center_service.orbit.formats.satellites import Satellite, merged
from geotdoa.center_service.orbit.formats.table_times import TIME, clock_s
from geotdoa.center_service.orekit.reference_systems import OF_DATE, to_fixed_m, to_utc_s
from geotdoa.center_service.parsing.cells import decimal_marks, parse_number
from geotdoa.center_service.parsing.column_names import names_satellites
from geotdoa.common.errors import InputError

log = logging.getLogger(__name__)

_HEADING_LINES = 100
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
    **dict.fromkeys(("ft", "feet"), "ft"),
}
_UNITS_M = {"m": 1.0, "km": 1000.0, "ft": 0.3048}
_MEANINGS = {*_FRAMES, *_TIME_SYSTEMS, *_UNITS}
_TITLE_WORDS = {*_MEANINGS, "date", "time", "epoch", "pos", "position", "earth"}
_SPEED_UNIT = re.compile(r"(?<![a-z])[a-z]+\s*(/|_|per )\s*s(ec(ond)?)?(?![a-z])")
_TIME_OFFSET = re.compile(r"\b(UTC|GMT) ?[+-] ?\d[\d:]*", re.IGNORECASE)
_FROZEN_FRAME = re.compile(r"(of|frame|system)[ _-]?epoch", re.IGNORECASE)
_CLOCK_KEY = r"time[ _]?(?:system|scale|zone)"
_OTHER_CLOCK = re.compile(  # one that a heading states, or the capitals of a common time zone
    rf"(?i:{_CLOCK_KEY}\s*[:=]\s*)(\S+)"
    r"|\b([ECMP][SD]T|[CE]ES?T|[BIJK]ST|MSK|BJT|HKT|SGT|BRT|AE[SD]T)\b"
)
_NAME = re.compile(  # as Intelsat has it, as STK's reports do, or after a key
    r"(?:Ephemeris for (?:Intelsat )?|Satellite-(?=\S+:)|(?:Satellite|Spacecraft|Object)(?:[ _]name)? *[:=]\s*)"
    r"([^/,;:(]*[^/,;:(\s])",
    re.IGNORECASE,
)
_STATEMENT = re.compile(rf"{_NAME.pattern}|(frame|{_CLOCK_KEY})\s*[:=]", re.IGNORECASE)

_Line = tuple[int, str]


@dataclass
class _Block:
    """A heading and its rows. A file that was joined from several has as many."""

    heading: list[_Line] = field(default_factory=list)
    rows: list[_Line] = field(default_factory=list)


def is_operator_table(text: str) -> bool:
    """Whether a line above the first row names X, Y and Z."""
    lines = [_plain(line) for line in text[:100_000].split("\n")[:_HEADING_LINES]]
    heading = lines[: next((index for index, line in enumerate(lines) if _is_row(line)), 0)]
    return any(map(_names_axes, heading))


def other_systems(text: str) -> list[str]:
    """The frames and time systems that it names, but for the Earth-fixed one and UTC."""
    meanings = _FRAMES | _TIME_SYSTEMS
    return sorted({meanings[word] for word in _words(text) if word in meanings} - {"ITRF", "UTC"})


def other_clocks(text: str) -> list[str]:
    """The time zones that it names, and the time systems that are not read."""
    named = (match[1] or match[2] for match in _OTHER_CLOCK.finditer(text))
    unknown = [clock for clock in named if not _TIME_SYSTEMS.keys() & _words(clock)]
    return [*(match[0] for match in _TIME_OFFSET.finditer(text)), *unknown]


def parse_operator_table(path: Path, text: str) -> list[Satellite]:
    """Raises InputError."""
    satellites, heading = [], list[_Line]()
    for block in _blocks(path, text):
        if not _is_new_page([line for _, line in block.heading], [line for _, line in heading]):
            heading = block.heading
        name = _NAME.search("\n".join(line for _, line in heading).replace("\n", ";"))
        satellites.append(
            Satellite(name=name[1] if name else "", stretches=_stretches(path, heading, block.rows))
        )
    return merged(satellites)


def _plain(line: str) -> str:
    return line.replace('"', "").strip(" \t,;\0\x1a")


def _words(text: str) -> list[str]:
    """`ITRF2014 PosX (km)` is itrf, pos, x, km."""
    spaced = re.sub(r"\b(itrf|wgs)[ -]?\d+", r"\1", text.lower().replace("_", " "))
    spaced = re.sub(r"\bpseudo[ -]?(earth|body)[ -]?fixed", "pef", spaced)
    return re.findall(r"[^\W_]+", re.sub(r"\b(pos(?:ition)?)(?=[xyz]\b)", r"\1 ", spaced))


def _is_row(line: str) -> bool:
    """A time by itself is a heading's: STK's reports begin with that of their making."""
    return bool(TIME.match(line)) and not TIME.fullmatch(line)


def _names_axes(line: str) -> bool:
    return {"x", "y", "z"} <= set(_words(line))


def _has_meaning(line: str) -> bool:
    """Whether it may name a satellite, a frame, a clock or a unit."""
    return bool(_NAME.search(line) or other_clocks(line) or _MEANINGS.intersection(_words(line)))


def _is_new_page(heading: list[str], last_heading: list[str]) -> bool:
    """A page repeats the titles of the columns. One that says more above them is a table of its own."""
    titles = next((index for index, line in enumerate(heading) if _names_axes(line)), 0)
    return set(heading) <= set(last_heading) and not any(map(_has_meaning, heading[:titles]))


def _blocks(path: Path, text: str) -> Iterator[_Block]:
    block, lines = _Block(), text.split("\n")
    comments = list[_Line]()  # since the last row: they count if a heading follows
    for number, raw in enumerate(lines, 1):
        if not (line := _plain(raw)):
            continue
        if block.rows and line.startswith("#") and not (_names_axes(line) or _STATEMENT.search(line)):
            comments += [(number, line)] if _has_meaning(line) else []
        elif block.rows and number == len(lines) and len(line) < len(block.rows[-1][1]):
            log.warning("%s, line %d: the last line may be cut short, and is left out", path, number)
        elif _is_row(line):
            block.rows.append((number, line))
            comments = []
        elif block.rows and line[0].isdigit() and not TIME.fullmatch(line):
            raise InputError(f"{path}, line {number}: not a time and X, Y, Z; correct it or delete the line")
        else:
            if block.rows:
                yield block
                block, comments = _Block(heading=comments), []
            block.heading.append((number, line))
    if block.rows:
        yield block


def _stretches(path: Path, heading: list[_Line], rows: list[_Line]) -> list[Samples]:
    place = f"{path}, line {heading[0][0] if heading else 1}"
    lines = [line for _, line in heading]
    titles = max((index for index, line in enumerate(lines) if _names_axes(line)), default=None)
    if titles is None or [word for word in _words(lines[titles]) if word not in _TITLE_WORDS][:3] != [*"xyz"]:
        raise InputError(f"{place}: a heading must name the columns: the time, and then X, Y and Z; correct it")
    if offset := _TIME_OFFSET.search("\n".join(lines)):
        raise InputError(f"{place}: times in {offset[0]} are not supported; give them in UTC")
    frame = _stated(place, "frame", lines, _FRAMES)
    unit = _stated(place, "unit", lines[titles:], _UNITS) or _stated(place, "unit", lines, _UNITS)
    if not frame or not unit:
        lacking = "the unit, such as km" if frame else "the frame; if it is Earth-fixed, write ECEF"
        raise InputError(f"{place}: the heading does not name {lacking} above the columns")
    if frame in OF_DATE and _FROZEN_FRAME.search("\n".join(lines)):
        raise InputError(f"{place}: {frame} of an epoch is not supported here; give {frame} of date, or an OEM")
    system = _stated(place, "time system", lines[titles:], _TIME_SYSTEMS) or _clock_above(place, lines)

    clocks_s, values = _numbers(path, rows)
    _check_one_satellite(place, lines[titles], values)
    times_s, position_m = to_utc_s(np.array(clocks_s), system, place), np.array([v[:3] for v in values])
    position_m *= _UNITS_M[unit]
    check_radii(place, times_s, position_m)
    samples = Samples(times_s, to_fixed_m(times_s, position_m, frame, place))
    return split_at(samples, repeated_times_s(times_s, values))


def _check_one_satellite(place: str, titles: str, values: list[list[float]]) -> None:
    title = next(filter(names_satellites, _words(titles)), None)
    if not title:
        return
    after_z = np.array(values).T[3:]
    names = re.split("[,;]" if re.search("[,;]", titles) else r"\s+(?![(\[\s])", titles)[::-1]
    if len(names) > len(after_z) and "z" in _words(names[len(after_z)]):
        suspects = [column for name, column in zip(names, after_z[::-1], strict=False) if title in _words(name)]
    else:  # titles with spaces in them do not show which column is whose
        suspects = [column for column in after_z if not (column % 1).any()] or list(after_z)
    if any(np.ptp(column) for column in suspects):
        raise InputError(f"{place}: column {title} changes; give each satellite a file of its own, without it")


def _clock_above(place: str, lines: list[str]) -> str:
    """The time system, where the titles of the columns name none."""
    if clocks := other_clocks("\n".join(lines)):
        raise InputError(
            f"{place}: times in {clocks[0]} are not supported; give them in UTC, and title their column so"
        )
    system = _stated(place, "time system", lines, _TIME_SYSTEMS) or "UTC"
    if system == "GPS" and not any(re.search("gps[tg]|gps.*time|time.*gps", line.lower()) for line in lines):
        raise InputError(
            f"{place}: GPS may be the source of the positions or the time system, which is 18 s from UTC; "
            "title the first column Time (UTC) or Time (GPS)"
        )
    return system


def _stated(place: str, what: str, lines: list[str], meanings: dict[str, str]) -> str | None:
    """The one thing of its kind that these lines name."""
    words = _words(_SPEED_UNIT.sub(" ", "\n".join(lines).lower()))
    found = {meanings[word] for word in words if word in meanings}
    if found - {"ECI", "INERTIAL", "ITRF"}:  # as in "ECI (J2000)"
        found -= {"ECI", "INERTIAL"}
    if len(found) > 1:
        raise InputError(
            f"{place}: the heading names more than one {what}, {' and '.join(sorted(found))}; keep one"
        )
    return found.pop() if found else None


def _numbers(path: Path, rows: list[_Line]) -> tuple[list[float], list[list[float]]]:
    """The clock of each row, and its numbers."""
    clocks_s, table = [], []
    for number, line in rows:
        rest = TIME.sub("", line, count=1)
        clocks_s.append(clock_s(f"{path}, line {number}", line.removesuffix(rest)))
        separator = rest.lstrip()[:1]
        table.append(rest.split(separator)[1:] if separator in (",", ";") else rest.split())
    marks = decimal_marks(cell for cells in table[:500] for cell in cells) or {"."}
    mark, values = marks.pop() if len(marks) == 1 else None, []
    for (number, _), cells in zip(rows, table, strict=True):
        try:
            if len(cells) != max(len(table[0]), 3):
                raise ValueError(
                    f"{len(cells)} numbers follow the time, not {max(len(table[0]), 3)}; correct it"
                )
            values.append([parse_number(cell, mark) for cell in cells])
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return clocks_s, values
