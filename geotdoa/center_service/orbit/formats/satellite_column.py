"""A table's column that tells whose each row is. One spline must not run through two satellites."""

import re
from collections.abc import Iterable, Mapping

from geotdoa.center_service.parsing.column_names import SATELLITE_COLUMN
from geotdoa.common.errors import InputError

_NUMBER_TITLE = re.compile(r"norad|cospar|(id|no|num|number)$")


def names_satellites(title: str) -> bool:
    return bool(re.fullmatch(SATELLITE_COLUMN, _key(title)))


def the_one_satellite(place: str, columns: Mapping[str, Iterable[str]]) -> str:
    """What these columns, by their titles, call it; else empty. Raises InputError if they hold several.

    A number outranks a name, since satellites are renamed.
    """
    for title in sorted(columns, key=lambda title: not _NUMBER_TITLE.search(_key(title))):
        called = {_key(cell.removesuffix(".0")).lstrip("0") for cell in set(columns[title])} - {""}
        if len(called) > 1:
            raise InputError(f"{place}: column {title} changes; give each satellite a file of its own")
        if called:
            return called.pop()
    return ""


def _key(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())
