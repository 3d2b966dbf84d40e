"""A table's column that tells whose each row is. One spline must not run through two satellites."""

import re
from collections.abc import Mapping, Sequence

from geotdoa.center_service.formats.orbits.table_heading import names_axes
from geotdoa.center_service.formats.text.column_names import SATELLITE_COLUMN
from geotdoa.center_service.formats.text.participants import UNCATALOGUED
from geotdoa.common.errors import InputError

_BETWEEN_TITLES = (r"[,;]", r"\s*\t\s*|  +", r"(?i)\s+(?![\s(\[]|(?:cat|id|no|num|number|name)\b)")
_NUMBER_TITLE = re.compile(r"norad|cospar|(id|no|num|number)$")
_NO_NUMBER = ("", "0", "nan", "na", "none", "null", "unknown", "tbd", str(UNCATALOGUED))


def names_satellites(title: str) -> bool:
    return bool(re.fullmatch(SATELLITE_COLUMN, _key(re.sub(r"[(\[].*", "", title))))


def satellite_columns(titles: str, after_z: Sequence[Sequence[float]]) -> dict[str, list[str]]:
    """Of an operator's columns after Z, those that name satellites, by their titles."""
    if names := _last_titles(titles, len(after_z)):
        columns = {name: column for name, column in zip(names, after_z, strict=True) if names_satellites(name)}
    else:  # any column of whole numbers may be it
        whole = [column for column in after_z if all(value.is_integer() for value in column)]
        title = next(filter(names_satellites, titles.split()), None)
        columns = {title: max(whole, key=lambda column: len(set(column)))} if title and whole else {}
    return {title: list(map(str, column)) for title, column in columns.items()}


def _last_titles(titles: str, count: int) -> list[str]:
    """Titles may hold spaces. Empty if no way to split them leaves `count` after that of Z."""
    for separator in _BETWEEN_TITLES:
        names = [name.strip() for name in re.split(separator, titles)]
        z = next((index for index in range(len(names)) if names_axes(" ".join(names[: index + 1]))), len(names))
        if len(names[z + 1 :]) == count:
            return names[z + 1 :]
    return []


def the_one_satellite(place: str, columns: Mapping[str, Sequence[str]]) -> str:
    """What these columns, by their titles, call it; else empty. Raises InputError if they hold several.

    Satellites are renamed, so a real number in every row outranks the names.
    """
    found = ""
    for title in sorted(columns, key=lambda title: not _NUMBER_TITLE.search(_key(title))):
        called = {_satellite_key(cell) for cell in set(columns[title])}
        if len(called - {""}) > 1:
            raise InputError(f"{place}: column {title} changes; give each satellite a file of its own")
        found = found or max(called, default="")
        if _NUMBER_TITLE.search(_key(title)) and called.isdisjoint(_NO_NUMBER):
            break
    return found


def _satellite_key(cell: str) -> str:
    """The same for `033459` and `33459.0`, and for `Hotbird 13G` and `HOTBIRD-13G`."""
    return re.sub(r"^0+(?=.)", "", _key(cell.removesuffix(".0")))


def _key(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())
