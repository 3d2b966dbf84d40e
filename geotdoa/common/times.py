"""UTC labels of whole seconds, and ISO 8601 text.

A record is labelled with integers, because a float Unix time moves in steps of 238 ns, or 71 m of path.
A float `time_s` (Unix time, so without leap seconds) only dates a measurement, where that step is harmless.
"""

import re
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple, Self

DAY_S = 86400
_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LABEL = re.compile(r"(\d{4}-\d\d-\d\dT\d\d:\d\d):(\d\d)(?:\.0+)?Z", re.ASCII)
_STAMP = re.compile(r"(\d{8}T\d{4})(\d\d)Z", re.ASCII)
_SECOND_60 = re.compile(r"(?<=[T ]\d\d:\d\d:)60|(?<=T\d{4})60")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?"
    r"|oct(?:ober)?|(?:nov|dec)(?:ember)?)\.?"
)
_GAP = r"[ /-]{0,3}"
# A pattern for `12 Jun 2024`, `June 12, 2024` and `2024-Jun-12`, which needs re.IGNORECASE.
NAMED_DATE = (
    rf"(?:\d\d?\.?{_GAP}{_MONTH},?{_GAP}\d{{4}}|{_MONTH}{_GAP}\d\d?,?[ /-]{{1,3}}\d{{4}}"
    rf"|\d{{4}}{_GAP}{_MONTH}{_GAP}\d\d?)(?!\d)"
)
_LEADING_NAMED_DATE = re.compile(rf"({NAMED_DATE})(?:,? +(?=\d))?", re.IGNORECASE | re.ASCII)


class Label(NamedTuple):
    """One UTC second. Labels sort in time order, and `second` is 60 in a leap second."""

    minute: int  # since 1970-01-01T00:00Z
    second: int

    @classmethod
    def from_unix(cls, time_s: int) -> Self:
        return cls(*divmod(time_s, 60))

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `2016-06-11T00:00:00Z` or `20160611T000000Z`; raise ValueError on anything else."""
        match = _LABEL.fullmatch(text) or _STAMP.fullmatch(text)
        if not match:
            raise ValueError(f"{text!r} is not a UTC second such as 2016-06-11T00:00:00Z")
        moment = datetime.fromisoformat(match[1] + "Z")
        minute, second = int(moment.timestamp()) // 60, int(match[2])
        if second > (60 if minute % 1440 == 1439 else 59):
            raise ValueError(f"{text!r} is not a UTC second: only 23:59 can have a second 60")
        return cls(minute, second)

    @property
    def time_s(self) -> int:
        """Unix time. A leap second shares its value with the second after it."""
        return self.minute * 60 + self.second

    @property
    def iso(self) -> str:
        return f"{format_time(self.minute * 60)[:-3]}{self.second:02d}Z"

    @property
    def stamp(self) -> str:
        """The spelling for file names."""
        return self.iso.replace("-", "").replace(":", "")


def format_time(time_s: float) -> str:
    """ISO 8601 with `Z`, to the millisecond, and with no fraction on a whole second."""
    moment = _UNIX_EPOCH + timedelta(milliseconds=round(float(time_s) * 1000))
    precision = "milliseconds" if moment.microsecond else "seconds"
    return moment.replace(tzinfo=None).isoformat(timespec=precision) + "Z"


def with_iso_date(text: str) -> str:
    """`2024-06-12 13:00` of `12 Jun 2024 13:00`. A text that begins with no such date stays as it is."""
    if not (match := _LEADING_NAMED_DATE.match(text)):
        return text
    day, year = sorted(re.findall(r"\d+", match[1]), key=len)
    month = next(number for number, name in enumerate(_MONTHS, 1) if name in match[1].lower())
    return f"{year}-{month:02d}-{int(day):02d}{' ' * (match[0] != match[1])}{text[match.end() :]}"


def parse_time(text: str) -> float:
    """Unix time of an ISO 8601 date or time, whose month may be named; raise ValueError otherwise.

    It is UTC unless it has an offset.
    """
    plain = with_iso_date(text.strip().upper().removesuffix("UTC").strip())
    plain, leap_s = _SECOND_60.subn("59", plain, count=1)
    try:
        time_s = to_unix(datetime.fromisoformat(plain)) + leap_s
        day_of(time_s)  # an offset can carry it beyond the years that a date can hold
        return time_s
    except (ValueError, OverflowError):
        raise ValueError(f"{text!r} is not a time: write it like 2023-01-06T12:00:00Z") from None


def to_unix(moment: date) -> float:
    """Unix time of a day's start, or of a datetime (UTC unless it says otherwise)."""
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day, tzinfo=UTC)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def day_of(time_s: float) -> date:
    """The UTC day that holds a time."""
    return _UNIX_EPOCH.date() + timedelta(days=int(time_s // DAY_S))


def noon_s(day: date) -> float:
    """The middle of a UTC day. Settings that hold at that time are taken for the whole day."""
    return to_unix(day) + DAY_S / 2
