"""Optical observations in the Minor Planet Center's 80 columns, at J2000 and in UTC.

DEMO001  C2024 06 11.00700018 11 33.004-06 54 56.51         11.2 G      XXX
object   |date             right asc.  declination          magnitude   observatory
         kind
"""

import re
from dataclasses import replace
from pathlib import Path

from geotdoa.center_service.formats.angles.ades import GEOCENTRE, NOT_FROM_THE_GROUND
from geotdoa.center_service.formats.angles.angle_table import parse_sexagesimal
from geotdoa.center_service.formats.angles.observation import Observation, by_rounding
from geotdoa.center_service.formats.text.participants import cospar_id_in
from geotdoa.common.errors import InputError
from geotdoa.common.times import DAY_S, parse_time

# Mail drops the blanks before the object, so the columns count from the date.
_LINE = re.compile(
    r"(?P<object>.{0,12}?)(?:[ *].)?(?P<kind>[A-Za-z ])(?P<date>(?:19|20)\d\d \d\d \d\d)(?P<part>\.[\d ]{6})"
    r"(?P<rest>.*)",
    re.ASCII,
)
_ANGLES = re.compile(
    r"(?P<ra>\d\d \d\d[\d. ]{7})(?P<dec>[+-]\d\d \d\d[\d. ]{6}).{21}(?P<observatory>\w{3})\s*", re.ASCII
)
_HEADER = re.compile(r"\s*(#|(COD|CON|OBS|MEA|TEL|NET|BND|COM|NUM|ACK|AC2) )")
_LIKE_AN_ANGLE = re.compile(r"\d\d +\d\d +\d\d\.\d")
_HEAD = 40_000  # the characters that tell the format
_DELETED, _ROVING_PLACE, _OTHER_KINDS = "Xx", "v", "SsRrO"  # the last are from orbit, by radar, and offsets


def is_mpc(text: str) -> bool:
    return any(_LINE.match(line) for line in text[:_HEAD].split("\n") if not _HEADER.match(line))


def read_mpc(path: Path, text: str) -> list[Observation]:
    """The header's lines, remarks and deleted observations are passed over."""
    found: list[Observation] = []
    for number, raw in enumerate(text.replace("\xa0", " ").replace("\N{MINUS SIGN}", "-").split("\n"), 1):
        place, line = f"{path}, line {number}", raw.strip("\ufeff\0\x1a")
        match = _LINE.match(line)
        if _HEADER.match(line) or not (match or _LIKE_AN_ANGLE.search(line)):
            continue
        if match and match["kind"] in _DELETED:
            continue
        if match and match["kind"] == _ROVING_PLACE and found:
            site = " ".join([found[-1].telescope[:3], *match["rest"][2:29].split()])
            found[-1] = replace(found[-1], telescope=site)
        else:
            found.append(_observation(place, match))
    return found


def _observation(place: str, line: re.Match[str] | None) -> Observation:
    angles = _ANGLES.fullmatch(line["rest"]) if line else None
    if (line and line["kind"] in _OTHER_KINDS) or (angles and angles["observatory"] == GEOCENTRE):
        raise InputError(f"{place}: {NOT_FROM_THE_GROUND}")
    if not (line and angles):
        raise InputError(
            f"{place}: no line of the MPC's 80 columns, or they have shifted; the date must begin in column "
            "16, the angles in 33 and 45, and the observatory in 78. Correct it, or put # before it"
        )
    try:
        time_s = parse_time(line["date"].replace(" ", "-")) + float(line["part"]) * DAY_S
        ra_h, dec_deg = (parse_sexagesimal(angles[key]).value for key in ("ra", "dec"))
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
    name = line["object"].strip()
    satellite = (cospar_id_in(name) or name,) if name else ()
    rounding = by_rounding(DAY_S * _step(line["part"]), _step(angles["ra"]), _step(angles["dec"]), dec_deg)
    return Observation(
        place,
        time_s,
        15 * ra_h,
        dec_deg,
        rounding_arcsec=rounding,
        satellite=satellite,
        telescope=angles["observatory"],
    )


def _step(text: str) -> float:
    """What the last digit of a decimal or sexagesimal number is worth."""
    *before, last = text.split()
    return float(10.0 ** -len(last.partition(".")[2]) / 60 ** len(before))
