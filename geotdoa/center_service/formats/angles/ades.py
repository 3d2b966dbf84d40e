"""Optical observations in the IAU's Astrometry Data Exchange Standard (ADES), as PSV or XML."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from geotdoa.center_service.formats.angles.observation import Observation, by_rounding, by_time_arcsec
from geotdoa.center_service.formats.text.ccsds import xml_root
from geotdoa.center_service.formats.text.cells import parse_moment, parse_number
from geotdoa.common.errors import InputError
from geotdoa.common.times import DAY_S

GEOCENTRE = "500"  # among the Minor Planet Center's codes of observatories
NOT_FROM_THE_GROUND = "only directions from a telescope on the ground are supported; delete the others"
_MARK = re.compile(r"<(\w{1,20}:)?ades\b|\| {0,40}obsTime\b|\bobsTime {0,40}\|", re.IGNORECASE)
_HEAD = 40_000  # the characters that tell the format
_NAMES = ("artsat", "permid", "provid", "trksub")
_ROVING_PLACE = ("pos1", "pos2", "pos3")

_Fields = dict[str, str]  # by the standard's names, in small letters


def is_ades(text: str) -> bool:
    return bool(_MARK.search(text[:_HEAD]))


def read_ades(path: Path, text: str) -> list[Observation]:
    """Those that are marked as deprecated are passed over."""
    records = (_xml_records if text.lstrip().startswith("<") else _psv_records)(path, text)
    return [_observation(place, fields) for place, fields in records if not fields.get("deprecated")]


def _psv_records(path: Path, text: str) -> Iterator[tuple[str, _Fields]]:
    """Each block of a file has its own row of titles."""
    titles: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        place, cells = f"{path}, line {number}", [cell.strip(" \t\0\x1a\ufeff") for cell in line.split("|")]
        if not any(cells) or cells[0].startswith(("#", "!")):
            continue
        if "obstime" in (small := [cell.lower() for cell in cells]):
            titles = small
        elif len(cells) == len(titles):
            yield place, dict(zip(titles, cells, strict=True))
        elif titles:
            raise InputError(f"{place}: {len(cells)} cells under {len(titles)} titles; is the line cut short?")


def _xml_records(path: Path, text: str) -> Iterator[tuple[str, _Fields]]:
    for number, element in enumerate(xml_root(path, text).iter("optical"), 1):
        yield f"{path}, optical {number}", {child.tag.lower(): (child.text or "").strip() for child in element}


def _observation(place: str, fields: _Fields) -> Observation:
    def number(key: str) -> float:
        try:
            return parse_number(fields.get(key.lower()) or "0", ".")
        except ValueError as error:
            raise InputError(f"{place}: {key} {error}") from None

    if missing := [key for key in ("obsTime", "ra", "dec") if not fields.get(key.lower())]:
        raise InputError(f"{place}: {missing[0]} is missing; give only optical observations, with ra and dec")
    if fields.get("stn") == GEOCENTRE or fields.get("sys", "").upper().startswith("ICRF_"):
        raise InputError(f"{place}: {NOT_FROM_THE_GROUND}")
    try:
        time_s = parse_moment(fields["obstime"])
    except ValueError as error:
        raise InputError(f"{place}: obsTime {error}") from None
    # rmsRA is an arc on the sky already. precTime is in millionths of a day, and precRA in seconds of time.
    east_arcsec = math.hypot(number("rmsRA"), by_time_arcsec(number("rmsTime")))
    steps = number("precTime") * DAY_S / 1e6, number("precRA") / 3600, abs(number("precDec")) / 3600
    return Observation(
        place,
        time_s,
        number("ra"),
        number("dec"),
        sigma_arcsec=(east_arcsec, abs(number("rmsDec"))),
        rounding_arcsec=by_rounding(*steps, number("dec")),
        # An observer's own name may differ from night to night, so it counts only for lack of another.
        satellite=tuple(filter(None, map(fields.get, _NAMES)))[:1],
        telescope=" ".join(filter(None, map(fields.get, ("stn", *_ROVING_PLACE)))),
    )
