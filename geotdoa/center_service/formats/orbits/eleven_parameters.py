"""The 11-parameter ephemeris of Intelsat's standard IESS-412, as Intelsat and SES publish it. Orekit flies it.

    SUBJECT: ELEVEN PARAMETER EPHEMERIS FOR DEMOSAT / 13.00 DEG. E
    YEAR  MONTH  DAY  HOUR  MINUTE  SECOND
    2024  06     11   00    00      00
    LM0             LM1             LM2
    DEG. E          DEG/DAY         DEG/DAY/DAY
    12.9964         0.0052          0.000350
    ...
    ... AT 170 HOURS AFTER EPOCH ARE  13.0700 DEG. E AND 0.0524 DEG. N

The words around the rows differ between operators. A new set follows each burn, so none is flown backwards.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from geotdoa.center_service.formats.orbits.sampled import Samples, check_radii
from geotdoa.center_service.formats.orbits.satellites import Satellite, merged
from geotdoa.center_service.formats.text.cells import row_clock_s
from geotdoa.center_service.network.hearing import degrees_apart
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common import limits
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import InputError
from geotdoa.common.times import NAMED_DATE

KEYWORD = re.compile(r"\bLM0\b.{1,80}\bLM1\b|\b(ELEVEN|11)[ -]PARAMETER EPHEMERIS FOR", re.IGNORECASE)
# On R, T and N. The best sets miss a week of six BeiDou and QZSS satellites' precise orbits by 0.7 to 1.1 km
# RMS on each axis. The rest is a judgement of the operator's prediction.
_ASSUMED_M = (2000.0, 3000.0, 2000.0)

_EPOCH = ("YEAR", "MONTH", "DAY", "HOUR", "MINUTE", "SECOND")
_PARAMETERS = ("LM0", "LM1", "LM2", "LONC", "LONC1", "LONS", "LONS1", "LATC", "LATC1", "LATS", "LATS1")
_TITLES = {*_EPOCH, *_PARAMETERS}
_SPAN_S = 170 * 3600  # the week that a set is fitted to, and two hours to change to the next
_STEP_S = 900
_ONE_SLOT_DEG = 0.15
_CHECK_DEG = 0.001  # what rounding the parameters to four decimals can do in that span

_NUMBER = r"[+-]?(?:\d{1,4}(?:\.\d{0,20})?|\.\d{1,20})(?:E-\d{1,3}|E\+?0{1,3})?"
_UNITS = re.compile(r"(?:DEG(?:REES)?|DAY|UTC|GMT|EAST|NORTH|[EN2./()*^ -])*+")
_SUBJECT = re.compile(r"EPHEMERIS FOR:? ([^\n]{1,200})", re.IGNORECASE)
_AFTER_NAME = re.compile(rf"\s/|/\s|[/(@]? ?(?:\bAT )?(?<![\w.-]){_NUMBER} ?DEG", re.IGNORECASE)
_VALID_UNTIL = re.compile(rf"VALID UNTIL:? ((?:{NAMED_DATE}|\d{{4}}-\d\d-\d\d)[ T]\d\d:\d\d)", re.IGNORECASE)
_CHECK = re.compile(
    rf"(?<![\d.])({_NUMBER}) HOURS AFTER (?:THE )?EPOCH (?:ARE|IS):? "
    rf"({_NUMBER}) ?DEG(?:REES)?\.? ?([EW])[A-Z]*\.?,? (?:AND )?({_NUMBER}) ?DEG(?:REES)?\.? ?([NS])"
)


@dataclass
class _Set:
    place: str
    above: str  # the text between the last set's rows and this one's
    values: dict[str, float] = field(default_factory=dict)
    below: str = ""  # and likewise up to the next set's


def parse_eleven_parameters(path: Path, text: str) -> list[Satellite]:
    """Raises InputError."""
    name, parts, sets = "", [], _sets(path, text)
    for each in sets:
        if subject := _SUBJECT.search(each.above):
            name = _AFTER_NAME.split(subject[1], maxsplit=1)[0].strip()
        parts.append(_satellite(name, each))
        if not name and degrees_apart(each.values["LM0"], sets[0].values["LM0"]) > _ONE_SLOT_DEG:
            raise InputError(
                f"{each.place}: the set is of another slot than the first, and has no name; give each "
                "satellite its own file, or a line like SUBJECT: ELEVEN PARAMETER EPHEMERIS FOR NAME"
            )
    return merged(sorted(parts, key=lambda part: part.stretches[0].times_s[0]))


def _sets(path: Path, text: str) -> list[_Set]:
    sets: list[_Set] = []
    prose: list[str] = []
    lines = ((f"{path}, line {n}", " ".join(line.split())) for n, line in enumerate(text.split("\n"), 1))
    for place, line in lines:
        titles = line.upper().split()
        if len(titles) < 3 or not _TITLES.issuperset(titles):
            prose.append(line)
            continue
        if not sets or titles[0] in sets[-1].values:
            limits.PARAMETER_SETS.check(path, len(sets) + 1)
            if sets:
                sets[-1].below = "\n".join(prose)
            sets.append(_Set(place, "\n".join(prose)))
        sets[-1].values |= _row(place, titles, lines)
        prose = []
    if not sets:
        raise InputError(f"{path}: no row of titles like LM0 LM1 LM2; give the file as the operator has it")
    sets[-1].below = "\n".join(prose)
    return sets


def _row(titles_place: str, titles: list[str], lines: Iterator[tuple[str, str]]) -> dict[str, float]:
    """The values below a row of titles and its units."""
    for place, line in lines:
        if _UNITS.fullmatch(line := line.upper().replace("\N{MINUS SIGN}", "-")):
            continue
        words = line.split()
        if len(words) != len(titles) or not all(re.fullmatch(_NUMBER, word) for word in words):
            raise InputError(
                f"{place}: not the {len(titles)} numbers of {' '.join(titles)}, nor their units, which are "
                "degrees east and north; copy the set again"
            )
        return dict(zip(titles, map(float, words), strict=True))
    raise InputError(f"{titles_place}: no values follow; is the file cut short?")


def _satellite(name: str, found: _Set) -> Satellite:
    if missing := [title for title in (*_EPOCH, *_PARAMETERS) if title not in found.values]:
        raise InputError(f"{found.place}: the set lacks {', '.join(missing)}; is the file cut short?")
    epoch_s = _epoch_s(found)
    until = _VALID_UNTIL.search(found.above)
    end_s = min(epoch_s + _SPAN_S, row_clock_s(found.place, until[1]) if until else np.inf)
    if end_s <= epoch_s:
        raise InputError(f"{found.place}: the epoch is not before VALID UNTIL; correct one of them")
    is_checked = _check(found)
    offsets_s = np.arange(0.0, _SPAN_S + 1, _STEP_S)
    samples = Samples(epoch_s + offsets_s, _fixed_m(found, offsets_s), (epoch_s, end_s), supersedes=True)
    check_radii(found.place, samples.times_s, samples.fixed_m)
    return Satellite(
        name=name,
        stretches=[samples],
        predicted_s=epoch_s,
        assumed_m=_ASSUMED_M,
        remarks=() if is_checked else ("A set has no line that checks its values. Is the file cut short?",),
    )


def _epoch_s(found: _Set) -> float:
    *whole, second = (found.values[title] for title in _EPOCH)
    year, month, day, hour, minute = map(int, whole)
    try:
        if not (all(map(float.is_integer, whole)) and 1957 < year < 2097 and 0 <= second <= 60):
            raise ValueError
        return datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp() + second
    except ValueError:
        raise InputError(f"{found.place}: the epoch is no time like 2024 06 11 00 00 00; correct it") from None


def _check(found: _Set) -> bool:
    """Whether the set states where its values put the satellite. Raises InputError if they do not."""
    prose = " ".join(found.below.upper().replace("\N{MINUS SIGN}", "-").split())
    if not (stated := _CHECK.search(prose)):
        return False
    lon_deg = float(stated[2]) * (1 if stated[3] == "E" else -1)
    lat_deg = float(stated[4]) * (1 if stated[5] == "N" else -1)
    [[x, y, z]] = _fixed_m(found, np.array([float(stated[1]) * 3600]))
    own_lon_deg, own_lat_deg = np.degrees(np.arctan2([y, z], [x, np.hypot(x, y)]))
    if not max(degrees_apart(own_lon_deg, lon_deg), abs(own_lat_deg - lat_deg)) <= _CHECK_DEG:
        raise InputError(
            f"{found.place}: after {stated[1]} hours the values give {own_lon_deg % 360:.4f} deg E and "
            f"{own_lat_deg:.4f} deg N, but the check line has {lon_deg % 360:.4f} and {lat_deg:.4f}; "
            "a value is wrong, so copy the set again"
        )
    return True


def _fixed_m(found: _Set, offsets_s: Floats) -> Floats:
    with jvm.orekit_errors(f"fly the set of {found.place}"):
        from org.orekit.propagation.analytical.intelsat import (
            IntelsatElevenElements,
            IntelsatElevenElementsPropagator,
        )

        epoch = jvm.atomic_date(0.0)  # on Earth-fixed axes, only the time since the epoch counts
        elements = IntelsatElevenElements(epoch, *(found.values[title] for title in _PARAMETERS))
        fly = IntelsatElevenElementsPropagator(elements).propagateInEcef
        return np.array(
            [memoryview(fly(epoch.shiftedBy(s)).getPosition().toArray()) for s in offsets_s.tolist()]
        )
