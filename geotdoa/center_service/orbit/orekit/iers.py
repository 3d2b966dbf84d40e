"""The IERS table `finals2000A.all`: which one is in use, whether one is sound, and its files for Orekit.

It needs no Java. The columns are those of the IERS's `readme.finals2000A`.
"""

import logging
import re
from collections.abc import Sequence
from datetime import date, timedelta
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import astropy_iers_data

from geotdoa.common import limits
from geotdoa.common.errors import GeotdoaError, InputError
from geotdoa.common.text import read_bytes
from geotdoa.common.times import to_unix

log = logging.getLogger(__name__)

FILE_NAME = "finals2000A.all"
RENEWED = Path("earth-orientation", FILE_NAME)  # in `data_dir`
INSTALLED = Path(astropy_iers_data.IERS_A_FILE)

_MJD_ZERO = date(1858, 11, 17)
_FIRST_MJD, _LAST_MJD = 55100, 70200  # a little more than the shipped Sun and Moon cover
_LONGEST_GAP_DAYS = 4  # Orekit refuses a history with wider holes
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_MJD, _UT1_FLAG, _UT1 = slice(7, 15), slice(57, 58), slice(58, 68)  # the flag is I, P or blank
_POLE, _NUTATION = (slice(18, 27), slice(37, 46)), (slice(97, 106), slice(116, 125))
_OTHER_TABLES = re.compile(r"(finals2000A\.(?!all$)|eopc04|bulletin).*")  # that Orekit reads as well
# Since 2010 the daily steps have stayed under 3 ms and 0.005 arcsec, and the nutation offsets under 1 mas.
_MOST_UT1_STEP_S, _MOST_POLE_STEP_ARCSEC, _MOST_NUTATION_MAS = 0.01, 0.02, 10.0


class Table(NamedTuple):
    """Two are equal only if they are the same version of the same file."""

    path: Path
    changed_ns: int
    measured_end_s: float  # from here on the Earth's orientation is a prediction
    end_s: float  # and from here on it is unknown
    is_renewed: bool = False


def table_in_use(orekit_data: Path | None, data_dir: Path | None) -> Table | None:
    """The user's table, or else the installed one, unless the renewed one is newer. Raises InputError.

    None if the user's folder has no table of this name, and none was renewed.
    """
    path = INSTALLED if orekit_data is None else min(orekit_data.rglob(FILE_NAME), default=None)
    tables = [_table(path, path.stat().st_ctime_ns) if path else None]
    if data_dir and (renewed := data_dir / RENEWED).is_file():
        tables.append(_renewed_table(renewed, renewed.stat().st_ctime_ns))
    return max(filter(None, tables), key=lambda table: table.measured_end_s, default=None)


@lru_cache(maxsize=4)
def _table(path: Path, changed_ns: int) -> Table:
    try:
        return Table(path, changed_ns, *ends_s(filled_rows(read_bytes(path, limits.IERS_TABLE))))
    except ValueError:
        raise InputError(f"{path}: no Earth-orientation data in it; fetch it again from the IERS") from None


@lru_cache(maxsize=4)
def _renewed_table(path: Path, changed_ns: int) -> Table | None:
    """None if the table is damaged. That must not stop the fits, since another table is at hand."""
    try:
        return Table(
            path, changed_ns, *ends_s(checked_rows(read_bytes(path, limits.IERS_TABLE))), is_renewed=True
        )
    except (ValueError, GeotdoaError) as error:
        log.warning("%s is not used (%s); run `geotdoa-center iers`", path, error)
        return None


def is_only_table(orekit_data: Path) -> bool:
    """Whether a user's folder has no Earth orientation but FILE_NAME."""
    return not any(_OTHER_TABLES.fullmatch(path.name) and path.is_file() for path in orekit_data.rglob("*"))


def filled_rows(data: bytes) -> list[str]:
    """The rows that have values. The IERS ends its file with some that have only a date."""
    return [row for row in data.decode("ascii", "replace").splitlines() if row[_UT1_FLAG] in ("I", "P")]


def ends_s(rows: Sequence[str]) -> tuple[float, float]:
    """The last measured day and the last day. Raises ValueError."""
    measured = [row for row in rows if row[_UT1_FLAG] == "I"]
    if not measured:
        raise ValueError("it has no measured day")
    return to_unix(_day(_mjd(measured[-1]))), to_unix(_day(_mjd(rows[-1])))


def checked_rows(data: bytes) -> list[str]:
    """The rows from 2009 on, if they are whole and as smooth as the Earth turns. Raises ValueError."""
    rows = [row for row in filled_rows(data) if row[_MJD].strip() >= str(_FIRST_MJD)]
    if not rows or rows[0][_MJD] != f"{_FIRST_MJD}.00":
        raise ValueError(f"it has no row for {_day(_FIRST_MJD)}")
    leaps = leap_seconds(rows)
    for mjd, (before, row) in enumerate(pairwise(rows), _FIRST_MJD + 1):
        leap_s = leaps[mjd] - leaps[max(day for day in leaps if day < mjd)] if mjd in leaps else 0
        if not (row.startswith(_date_text(mjd)) and _follows(before, row, leap_s)):
            raise ValueError(f"the row for {_day(mjd)} is missing, or does not follow from the one before")
    return rows


def _follows(before: str, row: str, leap_s: int) -> bool:
    def step(column: slice) -> float:
        return float(row[column]) - float(before[column])

    return (
        abs(step(_UT1) - leap_s) < _MOST_UT1_STEP_S
        and all(abs(step(column)) < _MOST_POLE_STEP_ARCSEC for column in _POLE)
        # `finals.all` looks the same, but has offsets of 100 mas from the nutation of 1980 here.
        and all(abs(float(row[column].strip() or 0)) < _MOST_NUTATION_MAS for column in _NUTATION)
    )


def leap_seconds(rows: Sequence[str] = ()) -> dict[int, int]:
    """TAI - UTC from each MJD on: the installed list, and any later leap that a table's rows show.

    UT1 - UTC steps by a second at each leap, so the table needs no second file, and cannot disagree with one.
    """
    lines = Path(astropy_iers_data.IERS_LEAP_SECOND_FILE).read_text("ascii").splitlines()
    listed = (line.split() for line in lines if line.strip() and not line.startswith("#"))
    leaps = {int(float(words[0])): int(words[4]) for words in listed}
    for before, row in pairwise(rows):
        step_s = round(float(row[_UT1]) - float(before[_UT1]))
        if abs(step_s) == 1 and _mjd(row) > max(leaps) and _day(_mjd(row)).day == 1:
            leaps[_mjd(row)] = leaps[max(leaps)] + step_s
    return leaps


def write_leap_seconds(folder: Path, rows: Sequence[str] = ()) -> None:
    lines = (
        f" {_day(mjd).year} {_MONTHS[_day(mjd).month - 1]} {_day(mjd).day:>2} =JD {mjd + 2400000.5:.1f}"
        f"  TAI-UTC= {offset_s:5.1f} S + (MJD - 41317.) X 0.0 S\n"
        for mjd, offset_s in leap_seconds(rows).items()
    )
    (folder / "tai-utc.dat").write_text("".join(lines), "ascii")


def write_orientation(folder: Path, rows: Sequence[str] = ()) -> None:
    """The rows, by default the installed ones from 2009 on, and then the last one repeated.

    Where the rows end Orekit takes zeros, and that step would turn the Earth by up to 3 km under the satellite.
    """
    rows = rows or [row for row in filled_rows(INSTALLED.read_bytes()) if _mjd(row) >= _FIRST_MJD]
    later = range(_mjd(rows[-1]) + 1, _LAST_MJD, _LONGEST_GAP_DAYS)
    repeats = (_date_text(mjd) + rows[-1][_MJD.stop :] for mjd in later)
    (folder / FILE_NAME).write_text("\n".join([*rows, *repeats]) + "\n", "ascii", "replace")


def _mjd(row: str) -> int:
    return int(float(row[_MJD]))


def _day(mjd: int) -> date:
    return _MJD_ZERO + timedelta(days=mjd)


def _date_text(mjd: int) -> str:
    day = _day(mjd)
    return f"{day.year % 100:2}{day.month:2}{day.day:2} {mjd:8.2f}"
