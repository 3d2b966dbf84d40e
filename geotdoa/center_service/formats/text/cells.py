"""Numbers, times and names as people and spreadsheets spell them. What has two readings raises ValueError."""

import contextlib
import math
import re
import unicodedata
from collections.abc import Collection, Iterable
from datetime import date, datetime, timedelta

from geotdoa.common.errors import InputError
from geotdoa.common.names import check_name
from geotdoa.common.times import DAY_S, NAMED_DATE, parse_time, with_iso_date

_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:\d*|[1-9]\d{{0,2}}([{group} '])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in ((".", ","), (",", "."))
}
_NUMBER_LOOKALIKES = str.maketrans("\u2212\u2013\u2019", "--'")
_PLAIN_WITH_COMMA = re.compile(r"-?\d{1,15}(?:,\d+)?")
_MARK_NAMES = {".": "point", ",": "comma"}

_CLOCK = r"(?:,?[ T]+(?P<hour>\d\d?):(?P<rest>\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<half>[AP]M)?)?"
_ZONE = r" ?(?:Z|UTC|GMT)? ?(?:(?P<sign>[+-])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?"
_DATE_AND_TIME = re.compile(
    r"(?P<date>\d{4}([-/.])\d\d?\2\d\d?|\d\d?([/.])\d\d?\3\d{4})" + f"{_CLOCK}(?(hour){_ZONE})", re.ASCII
)
_ORDINAL_DATE = re.compile(r"^(\d{4})-?(\d{3})(?=T|$)", re.ASCII)

_ROW_DATE = rf"{NAMED_DATE}|\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d{{4}}-\d{{3}}"
# A comma is a decimal mark only where no further comma parts the cells.
_ROW_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d*|,\d+(?=[;\s]))?)?(?: ?[AP]M)?"
# An offset that is left in the row would be taken for X. After a space, only a real zone's offset counts.
_ROW_ZONE = r"Z| UTC|[+-]\d\d(?::?\d\d)?(?![\d.])| [+-](?:0\d|1[0-4]):?(?:00|30|45)(?=[\s;])"
# The time that begins a row of an operator's table or of an STK file. It may hold spaces.
ROW_TIME = re.compile(rf"(?:{_ROW_DATE})(?:T|[\s,;]+){_ROW_CLOCK}(?:{_ROW_ZONE})?", re.IGNORECASE | re.ASCII)


def _readings(text: str) -> dict[str, float]:
    """The value of a number for each decimal mark with which it makes sense."""
    plain = unicodedata.normalize("NFKC", text).translate(_NUMBER_LOOKALIKES).strip()
    values = {}
    for mark, pattern in _NUMBERS.items():
        if pattern.fullmatch(plain):
            with contextlib.suppress(ValueError):
                values[mark] = float(re.sub(rf"[^\d{mark}eE+-]", "", plain).replace(mark, "."))
    return values


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that these cells prove: 0,2 and 1.234,5 prove a comma, and 1,234 proves nothing."""
    return {next(iter(values)) for text in texts if len(values := _readings(text)) == 1}


def parse_number(text: str, mark: str | None) -> float:
    """A finite number, in a table whose decimal mark is `mark`, or None where the table does not tell."""
    if mark == "," and _PLAIN_WITH_COMMA.fullmatch(text):  # for speed alone
        return float(text.replace(",", "."))
    values = _readings(text)
    if not values or not all(map(math.isfinite, values.values())):
        raise ValueError(f"{text!r} is not a number; correct it or delete the row")
    if mark is not None and mark in values and mark in text:
        return values[mark]
    if len(set(values.values())) > 1:
        raise ValueError(
            f"{text!r} may mean {min(values.values(), key=abs):.12g} or {max(values.values(), key=abs):.12g}; "
            "save the table with one kind of decimal mark and no thousands separators"
            + ("" if mark else ", or write a fourth decimal")
        )
    if mark is not None and mark not in values:
        raise ValueError(
            f"{text!r} does not suit the decimal {_MARK_NAMES[mark]} of the rows above; use one kind"
        )
    return next(iter(values.values()))


def parse_moment(text: str) -> float:
    """Unix time of any ISO 8601 spelling, a dotted day-first date or `12 Jun 2024`; UTC by default."""
    if text[10:11] == "T" and text[-1] == "Z":
        try:  # nearly every cell ends here
            return datetime.fromisoformat(text).timestamp()
        except ValueError:
            pass
    plain = " ".join(unicodedata.normalize("NFKC", text).upper().replace("\u2212", "-").split())
    match = _DATE_AND_TIME.fullmatch(plain := with_iso_date(plain))
    day = match and _iso_date(match["date"])
    try:
        if not match:
            return parse_time(_ORDINAL_DATE.sub(_calendar_date, plain, count=1))
        hour, rest = int(match["hour"] or 0), match["rest"] or "00"
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"] == "PM")
        zone = f"{match['sign'] or '+'}{int(match['zone_hours'] or 0):02d}:{match['zone_minutes'] or '00'}"
        if hour == 24 and not rest.strip("0:.,"):
            return parse_time(f"{day}T00:00{zone}") + DAY_S
        return parse_time(f"{day}T{hour:02d}:{rest}{zone}")
    except (ValueError, OverflowError):
        raise ValueError(f"{text!r} is not a time; write it like 2023-01-06T12:00:00Z") from None


def _iso_date(text: str) -> str:
    fields = re.split(r"\D", text)
    year, month, day = map(int, fields if len(fields[0]) == 4 else reversed(fields))
    if "/" in text and len(fields[0]) < 4:
        if month > 12:
            month, day = day, month
        elif day <= 12 and day != month:
            raise ValueError(f"{text!r} may have its day or its month first; write dates like 2023-01-06")
    return f"{year:04d}-{month:02d}-{day:02d}"


def _calendar_date(ordinal: re.Match[str]) -> str:
    day = date(int(ordinal[1]), 1, 1) + timedelta(days=int(ordinal[2]) - 1)
    if day.year != int(ordinal[1]):
        raise ValueError("no such day")
    return day.isoformat()


def row_clock_s(place: str, text: str) -> float:
    """A ROW_TIME as read on the table's own clock, counted like a Unix time. Raises InputError."""
    try:
        return parse_moment(re.sub(r"[\s,;]+(?=\d\d?:)", " ", text).removesuffix("."))
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None


def parse_name(text: str, known: Collection[str]) -> str:
    """A station's name, spelled as in `known` if it is one of those in another letter case."""
    if text in known:
        return text
    matches = [name for name in known if _folded(name) == _folded(text)]
    return matches[0] if len(matches) == 1 else check_name(unicodedata.normalize("NFC", text))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
