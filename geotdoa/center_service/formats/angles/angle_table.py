"""A CSV table of right ascension and declination, decimal or sexagesimal."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from geotdoa.center_service.formats.angles.observation import Observation
from geotdoa.center_service.formats.text.csv_rows import Extras, Row, read_rows
from geotdoa.common.errors import InputError

AngleUnit = Literal["hours", "degrees"]

# These apply after NFKC, which makes a double prime two primes and the ordinal sign an o.
_LOOKALIKES = str.maketrans("\u2212\u2013\u2032\u2019\u201d,o*", "--''\".dd")
_FRACTION_AFTER_MARK = re.compile(r"""([hdms'"])(\.\d+)$""")  # as in 29s.51
_NUMBER = r"\d\d?(?:\.\d*)?"
_SPELLINGS = [
    re.compile(rf"(?P<sign>[+-]?) ?{fields}", re.ASCII)
    for fields in (
        r"(?P<whole>\d\d)(?P<minutes>\d\d)(?P<seconds>\d\d(?:\.\d*)?)",
        r"(?P<whole>\d{1,3}(?:\.\d*)?) ?(?P<mark>[hd])",
        # A lone `s` may stand for south, so it passes only after `m`.
        rf"(?P<whole>\d{{1,3}})(?: ?(?P<mark>[hd]):? ?| ?: ?| )(?P<minutes>{_NUMBER})"
        rf"""(?:(?: ?(?:(?P<m>m)|[':]) ?| )(?P<seconds>{_NUMBER}) ?(?(m)s?|"?)| ?[m']?)""",
    )
]


COLUMNS = ("time", "ra_deg", "dec_deg")
_SIGMAS = ("sigma_ra_arcsec", "sigma_dec_arcsec")
_DEGREES_IN: dict[AngleUnit, float] = {"hours": 15.0, "degrees": 1.0}
_DECIMAL = re.compile(r"\W?\d{0,5}([.,]\d*)?([eE][+-]?\d+)?")  # six digits are HHMMSS

_J2000 = "(_?(j?2000|icr[sf]))?"
_HOURS = "_(h|hrs?|hours?|hms|h_m_s|hh_mm_ss)"
_DMS = "_(dms|d_m_s|dd_mm_ss)"
_DEGREES = "_(deg|degrees?)"
_EXTRAS = Extras(
    optional=(*_SIGMAS, "target"),
    spellings={
        "ra_deg": f"(ra|r_a|right_ascension){_J2000}({_HOURS}|{_DMS}|{_DEGREES})?{_J2000}",
        "dec_deg": f"(de|decl?|declination){_J2000}({_DMS}|{_DEGREES})?{_J2000}",
    },
    warns_of_others=True,
)


class Sexagesimal(NamedTuple):
    value: float  # in the unit of the first field
    unit: AngleUnit | None  # None if the text does not mark it


def parse_sexagesimal(text: str) -> Sexagesimal:
    """`-06:54:57.2`, `18 11 29.51`, `18h11m29.5s`, `-6°54.95'`, `18.19h` or `181129.51`. Raises ValueError."""
    plain = " ".join(unicodedata.normalize("NFKC", text).lower().split()).replace("deg", "d")
    plain = plain.replace("\N{DEGREE SIGN}", "d").translate(_LOOKALIKES).replace("''", '"')
    plain = _FRACTION_AFTER_MARK.sub(r"\2\1", plain)
    match = next(filter(None, (spelling.fullmatch(plain) for spelling in _SPELLINGS)), None)
    parts = match.groupdict() if match else {}
    fields = [parts[name] for name in ("whole", "minutes", "seconds") if parts.get(name)]
    if not fields or "." in "".join(fields[:-1]):
        raise ValueError(f"{text!r} is not an angle; write it like 272.87296, 18:11:29.51 or -06:54:57.2")
    if any(float(field) > 60 for field in fields[1:]):  # 60 itself comes from careless rounding
        raise ValueError(f"{text!r} has more than 60 minutes or seconds; correct it")
    size = sum(float(field) / 60**place for place, field in enumerate(fields))
    units: dict[str | None, AngleUnit] = {"h": "hours", "d": "degrees"}
    # The sign is the whole angle's, also where its first field is zero.
    return Sexagesimal(-size if parts["sign"] == "-" else size, units.get(parts.get("mark")))


def read_angle_table(path: Path, text: str) -> list[Observation]:
    rows = [row for row in read_rows(path, COLUMNS, _EXTRAS, text=text) if not row.is_struck_out()]
    return [
        Observation(
            row.place,
            row.time_s("time"),
            ra_deg,
            _declination_deg(row),
            sigma_arcsec=(_sigma_arcsec(row, _SIGMAS[0]), _sigma_arcsec(row, _SIGMAS[1])),
            satellite=(row.text("target"),) if row.text("target") else (),
        )
        for row, ra_deg in zip(rows, _right_ascensions_deg(rows), strict=True)
    ]


def _is_decimal(row: Row, column: str) -> bool:
    return bool(_DECIMAL.fullmatch(unicodedata.normalize("NFKC", row.text(column))))


def _angle(row: Row, column: str) -> tuple[float, AngleUnit | None]:
    """The value, and its unit if the cell marks one."""
    return (row.number(column), None) if _is_decimal(row, column) else row.parsed(column, parse_sexagesimal)


def _right_ascensions_deg(rows: Sequence[Row]) -> list[float]:
    angles = [_angle(row, "ra_deg") for row in rows]
    unmarked = [(row, value) for row, (value, unit) in zip(rows, angles, strict=True) if not unit]
    # A table may mix the two forms, and what one of them proves does not hold for the other.
    beyond_hours = {_is_decimal(row, "ra_deg") for row, value in unmarked if abs(value) > 24}
    return [
        value * _DEGREES_IN[unit or _unmarked_unit(row, _is_decimal(row, "ra_deg") in beyond_hours)]
        for row, (value, unit) in zip(rows, angles, strict=True)
    ]


def _unmarked_unit(row: Row, beyond_hours: bool) -> AngleUnit:
    """The unit of a right ascension. `beyond_hours` says that another in the same form is over 24."""
    title = row.title("ra_deg")
    if re.search(_HOURS, title):
        return "hours"
    if re.search(_DMS, title) or beyond_hours:
        return "degrees"
    if not _is_decimal(row, "ra_deg"):
        return "hours"  # by custom, and so even under the title ra_deg
    if re.search(_DEGREES, title):
        return "degrees"
    raise InputError(
        f"{row.place}: {title} {row.text('ra_deg')!r} may be hours or degrees; name the column ra_h or ra_deg"
    )


def _declination_deg(row: Row) -> float:
    value, unit = _angle(row, "dec_deg")
    if unit == "hours":
        raise InputError(f"{row.place}: the declination is in hours; are the two columns swapped?")
    return value


def _sigma_arcsec(row: Row, column: str) -> float:
    return abs(row.number(column)) if row.text(column) else 0.0
