"""Angles in hours or degrees, minutes and seconds, as astronomers and their programs spell them."""

import re
import unicodedata
from typing import Literal, NamedTuple

AngleUnit = Literal["hours", "degrees"]

# After NFKC, which makes a double prime two primes and the ordinal sign an o. Last, the degree of code pages.
_LOOKALIKES = str.maketrans("\u2212\u2013\u2032\u2019\u201d,o*\udcb0", "--''\".ddd")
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
