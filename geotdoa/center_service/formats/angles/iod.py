"""Observations in the IOD format of satellite observers (G. D. Lewis, 1998): a line of fixed columns for each.

    12345 98 123A   2007 G 20081122112233444 56 14 1122334+112233 39 S
    object          site   date and time     |  || angles         their error
                                 time's error   |epoch code
                                                angle format

Trailing digits that were not measured are blank. An error `MX` stands for M x 10^(X - 8).
"""

import math
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from sgp4.alpha5 import from_alpha5

from geotdoa.center_service.formats.angles.observation import Observation, by_rounding, by_time_arcsec
from geotdoa.center_service.formats.text.participants import launch_year
from geotdoa.common.errors import InputError
from geotdoa.common.times import parse_time

# Mail squeezes the blanks after the object, so the columns count from the date.
_HEAD = re.compile(
    r" *(?:(?P<number>[A-Z\d]?\d{1,4}) +(?:(?P<year>\d\d)[ -](?P<launch>\d{3}[A-Z]{0,3}) +)?)?"
    r"(?P<site>\w{4}) [A-Z ] (?P<date>(?:19|20)\d{6})",
    re.ASCII,
)
_BODY = re.compile(
    r"(?P<clock>\d{4}[\d ]{5}) (?P<time_error>\d\d|  ) (?P<format>\d)(?P<epoch>[\d ]) "
    r"(?P<ra>\d\d[\d ]{5})(?P<sign>[+-])(?P<dec>\d\d[\d ]{4}) (?P<error>\d\d|  )",
    re.ASCII,
)
_BODY_COLUMNS, _FORMAT_AND_ANGLES = 33, slice(13, 30)
_HEAD_CHARACTERS = 40_000

# What each digit is worth, in hours or degrees.
_MINUTES_SECONDS = (10, 1, 10 / 60, 1 / 60, 10 / 3600, 1 / 3600, 0.1 / 3600, 0.01 / 3600, 0.001 / 3600)
_MINUTES = (10, 1, 10 / 60, 1 / 60, 0.1 / 60, 0.01 / 60, 0.001 / 60)
_DECIMAL = (10, 1, 0.1, 0.01, 0.001, 0.0001)


class _Format(NamedTuple):
    ra_digits: tuple[float, ...]
    dec_digits: tuple[float, ...]
    error_unit_arcsec: float


_FORMATS = {
    "1": _Format(_MINUTES_SECONDS, _MINUTES_SECONDS, 1),
    "2": _Format(_MINUTES, _MINUTES, 60),
    "3": _Format(_MINUTES, _DECIMAL, 3600),
    "7": _Format(_MINUTES_SECONDS, _DECIMAL, 3600),
}
_AZIMUTH_FORMATS = "456"
_J2000 = "5"
# "Of date" may be mean or true, which differ by 3 km. The older ones are those of catalogs too coarse for us.
_OTHER_EPOCHS = {"0": "of date", "1": "1855", "2": "1875", "3": "1900", "4": "1950", "6": "2050"}


def is_iod(text: str) -> bool:
    lines = unicodedata.normalize("NFKC", text[:_HEAD_CHARACTERS]).splitlines()
    return any(_HEAD.match(line.expandtabs()) for line in lines)


def read_iod(path: Path, text: str) -> list[Observation]:
    """Remarks, and the lines that report only the weather or a brightness, are passed over."""
    observations = []
    text = unicodedata.normalize("NFKC", text)
    for number, raw in enumerate(text.replace("\N{MINUS SIGN}", "-").split("\n"), 1):
        place, line = f"{path}, line {number}", raw.lstrip("\ufeff").expandtabs()
        if line.lstrip().startswith("#") or not re.search(r"\d{8}", line):
            continue
        head = _HEAD.match(line)
        rest = line[head.end() :].ljust(_BODY_COLUMNS) if head else ""
        if head and not rest[_FORMAT_AND_ANGLES].strip():
            continue
        if not head or not (body := _BODY.match(rest)):
            raise InputError(
                f"{place}: no IOD line, or its columns have shifted; the date must begin in column 24, and the "
                "angles in column 48. Correct it, or put # before it"
            )
        try:
            observations.append(_observation(place, head, body))
        except ValueError as error:
            raise InputError(f"{place}: {error}") from None
    return observations


def _observation(place: str, head: re.Match[str], body: re.Match[str]) -> Observation:
    layout = _format(body["format"], body["epoch"])
    ra_h, ra_step_h = _value_and_step(body["ra"], layout.ra_digits)
    dec_deg, dec_step_deg = _value_and_step(body["dec"], layout.dec_digits)
    _, time_step_h = _value_and_step(body["clock"], _MINUTES_SECONDS)
    clock = body["clock"].replace(" ", "0")

    stated_arcsec = _error(body["error"]) * layout.error_unit_arcsec
    east_arcsec = math.hypot(stated_arcsec, by_time_arcsec(_error(body["time_error"])))
    date = head["date"]
    return Observation(
        place,
        parse_time(f"{date[:4]}-{date[4:6]}-{date[6:]}T{clock[:2]}:{clock[2:4]}:{clock[4:6]}.{clock[6:]}"),
        15 * ra_h,
        -dec_deg if body["sign"] == "-" else dec_deg,
        sigma_arcsec=(east_arcsec, stated_arcsec),
        rounding_arcsec=by_rounding(3600 * time_step_h, ra_step_h, dec_step_deg, dec_deg),
        satellite=_satellite(head),
        telescope=head["site"],
    )


def _format(code: str, epoch: str) -> _Format:
    if code in _AZIMUTH_FORMATS:
        raise ValueError(
            f"angle format {code} is azimuth and elevation, which is not supported: it does not say whether "
            "refraction is removed. Report right ascension and declination, in format 1, 2, 3 or 7"
        )
    if code not in _FORMATS:
        raise ValueError(f"IOD has no angle format {code}; use 1, 2, 3 or 7")
    if (epoch := epoch.strip() or "0") != _J2000:
        raise ValueError(
            f"epoch code {epoch} ({_OTHER_EPOCHS.get(epoch, 'undefined')}) is not supported; "
            "reduce the angles to J2000, which is code 5"
        )
    return _FORMATS[code]


def _value_and_step(field: str, worths: tuple[float, ...]) -> tuple[float, float]:
    """A field's value, and what its last digit is worth."""
    digits = field.rstrip()
    tens_of_sixty = (
        digit for digit, worth in zip(digits, worths, strict=False) if worth in (10 / 60, 10 / 3600)
    )
    if not digits.isdigit():
        raise ValueError(f"{field!r} has a blank among its digits; correct it")
    if any(digit > "6" for digit in tens_of_sixty):  # 60 itself comes from careless rounding
        raise ValueError(f"{field!r} has more than 60 minutes or seconds; check the angle format")
    value = sum(int(digit) * worth for digit, worth in zip(digits, worths, strict=False))
    return value, worths[len(digits) - 1]


def _error(code: str) -> float:
    return int(code[0]) * 10.0 ** (int(code[1]) - 8) if code.strip() else 0.0


def _satellite(head: re.Match[str]) -> tuple[str, ...]:
    """The catalog number and the international designator, as the config spells them."""
    names = [str(from_alpha5(head["number"]))] if head["number"] else []
    if head["year"]:
        names.append(f"{launch_year(head['year'])}-{head['launch']}")
    return tuple(names)
