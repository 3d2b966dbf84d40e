"""Tell the columns that a table's reader would skip, though they look meant for it."""

import difflib
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

_UNITS = re.compile(
    r"(_(in|per|[kcm]?m|met(er|re)s|ft|[mμun]?s|secs?|seconds|mins?|minutes|h|hrs?|hours|days?"
    r"|[kcmf]?m?ps|deg|degrees|rad|arcsec|arcmin|mas|[kmg]?hz))+$"
)
_TYPO_SIMILARITY = 0.8  # one wrong letter in five

SATELLITE_COLUMN = (
    r"(target|sat|satellite|spacecraft|sc|object|vehicle|(norad|cospar)(cat)?)(name|id|no|num|number)?"
)
FRAME_COLUMN = r"(ref|reference|coord|coordinate)?frame|axes|coord(inate)?sys(tem)?"
_OTHER_NAMES = {
    "time": r"utc|ut|t|date|epoch|m?jd|datetime|dateobs|obstime|timestamp",
    "target": SATELLITE_COLUMN,
}
_TIME_SYSTEM, _TIME_ZONE = r"(time)?(system|scale)|timesys", r"(time)?zone|tz|utcoffset"
_OTHER_SYSTEM = re.compile(r"TAI|TT|TD[BT]|GPST?|GAL|GST|QZS|BDT|IRN|UT1", re.IGNORECASE)
_UTC_ZONE = re.compile(r"(ETC/)?(UTC?|GMT|Z)?[-+0:.,]*", re.IGNORECASE)
_OWN_ZONE = re.compile(r":.*(Z|UTC|GMT|[-+][\d:]+)$", re.IGNORECASE)
_YES, _NO = r"1(\.0)?|y|yes|true|x", r"0(\.0)?|n|no|false"
# By the title of a column that marks rows: the cells that keep a row, and those that strike it out.
_MARKS = {"reject(ed)?|outlier|cancell?ed": (f"{_NO}|", _YES), "valid|used?|enabled|active": (_YES, _NO)}
_NOT_APPLIED = {
    rf"{_TIME_SYSTEM}|{_TIME_ZONE}|(time|clock)offset": "times are taken as UTC unless they end in an offset",
    r".*units?": "each column has the unit that ends its name",
    FRAME_COLUMN: "the table's usual axes are assumed",
}


@dataclass(frozen=True)
class Extras:
    """What a kind of table knows of columns beyond those that it must have.

    The patterns of `other_names` and `not_applied` match a name with no unit and no `_`: `deltavt`, for
    `Delta-V T (m/s)`.
    """

    optional: Sequence[str] = ()
    spellings: Mapping[str, str] = field(default_factory=dict)  # by column, the whole names that will do too
    other_names: Mapping[str, str] = field(default_factory=dict)  # by column, what people call it by mistake
    not_applied: Mapping[str, str] = field(default_factory=dict)  # what holds, whatever such a column says
    more_marks: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # as in `_MARKS`
    heeds: str = ""  # the pattern of further columns that the reader looks at by itself
    keeps_notes: bool = False  # further columns are the user's own, and the first cell may begin like a comment
    has_rough_times: bool = False  # the minute by which time systems differ does no harm


def respelled(header: Sequence[str], extras: Extras) -> list[str]:
    """The header, with our name for the first column that stands in for one of ours."""
    names = list(header)
    for column, pattern in extras.spellings.items():
        stand_ins = [i for i, name in enumerate(names) if re.fullmatch(pattern, name)]
        if stand_ins and column not in names:
            names[stand_ins[0]] = column
    return names


def likely_column(name: str, columns: Collection[str], extras: Extras) -> str | None:
    """The one of `columns` that `name` is in another unit, by another word or with a typo."""
    stem, by_stem = _stem(name), {_stem(column): column for column in columns}
    for column, pattern in (*extras.other_names.items(), *_OTHER_NAMES.items()):
        if column in columns and re.fullmatch(pattern, stem):
            return column
    close = difflib.get_close_matches(stem, by_stem, 1, _TYPO_SIMILARITY)
    return by_stem[close[0]] if close else None


def skipped_column_warnings(header: Sequence[str], required: Sequence[str], extras: Extras) -> Iterator[str]:
    """A column that only repeats one of ours, such as `range_diff_km` beside `range_diff_m`, gets none."""
    ours, marks = (*required, *extras.optional), mark_columns(header, extras)
    for name in (name for name in header if name and name not in (*ours, *marks)):
        if extras.heeds and columns_like(extras.heeds, [name]):
            continue
        likely = likely_column(name, ours, extras)
        rules = (*extras.not_applied.items(), *_NOT_APPLIED.items())
        if likely and likely not in header:
            yield f"column {name} is not read; if it is meant as {likely}, rename it and mind the unit"
        elif instead := next((text for pattern, text in rules if re.fullmatch(pattern, _stem(name))), None):
            yield f"column {name} is not read: {instead}. If that is right, delete the column"


def clock_columns(header: Sequence[str], extras: Extras) -> list[str]:
    """Those that say in which zone a row is dated, or in which time system if that matters."""
    if extras.keeps_notes:
        return []
    pattern = _TIME_ZONE if extras.has_rough_times else f"{_TIME_SYSTEM}|{_TIME_ZONE}"
    return columns_like(pattern, header)


def mark_columns(header: Sequence[str], extras: Extras) -> dict[str, tuple[str, str]]:
    """Those that say whether a row counts, each with the patterns of its cells for yes and for no."""
    marks = {} if extras.keeps_notes else {**_MARKS, **extras.more_marks}
    return {name: cells for title, cells in marks.items() for name in columns_like(title, header)}


def columns_like(pattern: str, header: Iterable[str]) -> list[str]:
    return [name for name in header if re.fullmatch(pattern, _stem(name))]


def denies_utc(column: str, cell: str, time: str) -> bool:
    """Whether the cell of a clock column shows that the row's time would be misread as UTC."""
    if re.fullmatch(_TIME_SYSTEM, _stem(column)):
        return bool(_OTHER_SYSTEM.fullmatch(cell))
    return not (_UTC_ZONE.fullmatch(cell) or _OWN_ZONE.search(time))


def _stem(name: str) -> str:
    return _UNITS.sub("", name).replace("_", "")
