"""What the heading of an operator's table says: the satellite, the frame, the unit and the clock."""

import re
from typing import NamedTuple

from geotdoa.center_service.orbit.orekit.reference_systems import OF_DATE
from geotdoa.common.errors import InputError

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
_EVERYDAY_WORD = re.compile(
    r"(?<![Ee]arth.)(?<![Bb]ody.)\b(fixed|mod|m|local)\b(?! (frame|axes|coord|pos|time|clock))"
)
_FROZEN_FRAME = re.compile(
    r"(frame|system|axes)[ _-]?epoch *[:=\d]|of[ _-]?epoch *($|[),;]|\(? ?\d)"
    r"|\b(teme|tod|mod)\b[ (]*((at|of)\b ?)?(epoch[ :=]*)?(19|20)\d\d|(teme|tod|mod|true|mean) ?of ?epoch",
    re.IGNORECASE | re.MULTILINE,
)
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
_STATEMENT = re.compile(rf"{_NAME.pattern}|((ref|coord)[a-z]*[ _])?(frame|{_CLOCK_KEY})\s*[:=]", re.IGNORECASE)


class Systems(NamedTuple):
    frame: str
    unit_m: float
    time_system: str


def systems_of(place: str, heading: list[str]) -> Systems:
    """Raises InputError for a heading that leaves one open, or has other columns than time, X, Y and Z."""
    titles, text = titles_line(heading), "\n".join(heading)
    if titles is None or [word for word in _words(heading[titles]) if word not in _TITLE_WORDS][:3] != [*"xyz"]:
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
    return Systems(frame, _UNITS_M[unit], system)


def satellite_name(heading: list[str]) -> str:
    name = _NAME.search(";".join(heading))
    return name[1] if name else ""


def titles_line(heading: list[str]) -> int | None:
    """The index of the line that has the titles of the columns."""
    return max((index for index, line in enumerate(heading) if names_axes(line)), default=None)


def names_axes(line: str) -> bool:
    return {"x", "y", "z"} <= set(_words(line))


def is_statement(comment: str) -> bool:
    """Whether it begins by naming a satellite, a frame or a clock, as `# Frame: TEME` does."""
    return bool(_STATEMENT.match(comment.lstrip("#*=- \t")))


def has_meaning(line: str) -> bool:
    """Whether it may name a satellite, a frame, a clock or a unit."""
    return bool(_NAME.search(line) or other_clocks(line) or _MEANINGS.intersection(_meant_words(line)))


def is_new_page(place: str, heading: list[str], last_heading: list[str]) -> bool:
    """A page repeats lines of the last heading. Raises InputError if it may as well be a table in UTC."""
    if not set(heading) <= set(last_heading):
        return False
    dropped_clock = _named(last_heading, _TIME_SYSTEMS) - _named(heading, _TIME_SYSTEMS) - {"UTC"}
    if dropped_clock and not _named(heading, _TIME_SYSTEMS) and _named(heading[:-1], _FRAMES):
        raise InputError(
            f"{place}: the last heading names {min(dropped_clock)}, but this one no time system; add it"
        )
    return True


def other_systems(text: str) -> list[str]:
    """The frames and time systems that it names, but for the Earth-fixed one and UTC."""
    meanings = _FRAMES | _TIME_SYSTEMS
    return sorted({meanings[word] for word in _meant_words(text) if word in meanings} - {"ITRF", "UTC"})


def is_earth_fixed(frame: str) -> bool:
    return _named([frame], _FRAMES) == {"ITRF"}


def other_clocks(text: str) -> list[str]:
    """The time zones that it names, and the time systems that are not read."""
    named = (match[1] or match[2] for match in _OTHER_CLOCK.finditer(text))
    unknown = [clock for clock in named if not _TIME_SYSTEMS.keys() & _words(clock)]
    return [*(match[0] for match in _TIME_OFFSET.finditer(text)), *unknown]


def _words(text: str) -> list[str]:
    """`ITRF2014 PosX (km)` is itrf, pos, x, km."""
    spaced = re.sub(r"\b(itrf|wgs)[ -]?\d+", r"\1", text.lower().replace("_", " "))
    spaced = re.sub(r"\bpseudo[ -]?(earth|body)[ -]?fixed", "pef", spaced)
    return re.findall(r"[^\W_]+", re.sub(r"\b(pos(?:ition)?)(?=[xyz]\b)", r"\1 ", spaced))


def _meant_words(text: str) -> list[str]:
    """Without what a comment's sentence uses in its everyday sense, as in `# gap fixed`."""
    lines = []
    for line in text.split("\n"):
        is_prose = line.startswith("#") and not (is_statement(line) or set(_words(line)) <= _TITLE_WORDS)
        lines.append(_EVERYDAY_WORD.sub(" ", line) if is_prose else line)
    return _words("\n".join(lines))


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
    found = _named(lines, meanings)
    if found - {"ECI", "INERTIAL", "ITRF"}:  # as in "ECI (J2000)"
        found -= {"ECI", "INERTIAL"}
    if len(found) > 1:
        raise InputError(
            f"{place}: the heading names more than one {what}, {' and '.join(sorted(found))}; keep one"
        )
    return found.pop() if found else None


def _named(lines: list[str], meanings: dict[str, str]) -> set[str]:
    words = _words(_SPEED_UNIT.sub(" ", "\n".join(lines).lower()))
    return {meanings[word] for word in words if word in meanings}
