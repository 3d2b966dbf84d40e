"""The times that begin the rows of operators' tables and of STK's files."""

import re

from geotdoa.center_service.formats.text.cells import parse_moment
from geotdoa.common.errors import InputError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = re.compile(rf"(\d\d?)[ /-]+({'|'.join(_MONTHS)})[ /-]+(\d{{4}})", re.IGNORECASE)
_DATE = rf"{_NAMED_MONTH.pattern}|\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d{{4}}-\d{{3}}"
# A comma is a decimal mark only where no further one parts the cells.
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d*|,\d+(?=[;\s]))?)?(?: ?[AP]M)?"
# After a space, only what is no likely coordinate: an offset left in the row would be taken for X.
_ZONE = r"Z| UTC|[+-]\d\d(?::?\d\d)?(?![\d.])| [+-](?:0\d|1[0-4]):?(?:00|30|45)(?=[\s;])"
TIME = re.compile(rf"(?:{_DATE})(?:T|[\s,;]+){_CLOCK}(?:{_ZONE})?", re.IGNORECASE | re.ASCII)


def clock_s(place: str, text: str) -> float:
    """As read on the table's own clock, counted like a Unix time. Raises InputError."""
    plain = _NAMED_MONTH.sub(lambda m: f"{m[3]}-{_MONTHS.index(m[2].lower()) + 1}-{m[1]}", text, count=1)
    try:
        return parse_moment(re.sub(r"[\s,;]+(?=\d\d?:)", " ", plain).removesuffix("."))
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
