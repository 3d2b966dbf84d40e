"""The catalog number and the international designator of a satellite, and what stands in for them."""

import re

UNCATALOGUED = 99999  # the customary number of an object that has none
# For targets with no `norad_id`. The catalog's keepers give no satellite a number from 90000 to 99999.
STAND_IN_NUMBERS = range(90000, UNCATALOGUED)
# Launches count from 1, so this is nobody's. With UNKNOWN in its place, Orekit makes no TLE of an OMM.
UNKNOWN_COSPAR_ID = "2000-000A"
_DESIGNATOR = re.compile(r"(\d{4}|\d\d)-?(\d{3}) *([A-Z]{1,3})", re.ASCII)
_FIRST_YEAR = 1957


def cospar_id_in(text: str) -> str | None:
    """Like `2022-146A`, also from a TLE's `22146A`. None if the text is no designator."""
    if not (match := _DESIGNATOR.fullmatch(text.strip().upper())):
        return None
    return f"{launch_year(match[1])}-{match[2]}{match[3]}"


def launch_year(digits: str) -> int:
    """From four digits, or from the last two."""
    return int(digits) if len(digits) == 4 else _FIRST_YEAR + (int(digits) - _FIRST_YEAR) % 100


def norad_id_in(text: str) -> int | None:
    """None if the text is no catalog number."""
    return int(text) or None if re.fullmatch(r"[0-9]{1,9}", text) else None
