"""The TDOA table: normal points as CSV."""

import csv
import io
import logging
import math
import re
import sys
from array import array
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import lru_cache
from itertools import compress, islice
from pathlib import Path
from typing import TextIO

import numpy as np

from geotdoa.center_service.formats.text.csv_rows import (
    SATELLITE_COLUMN,
    Extras,
    Row,
    columns_like,
    iter_rows,
    table_pieces,
)
from geotdoa.center_service.formats.text.participants import spelled, target_among
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.common import limits
from geotdoa.common.errors import InputError
from geotdoa.common.times import DAY_S, format_time

COLUMNS = ("time", "station", "reference", "range_diff_m", "sigma_m", "count")
_EXTRAS = Extras(optional=("misclosure_m",), also_read=SATELLITE_COLUMN, warns_of_others=True)
_NO_VALUE = ("", "nan", "na", "n/a")
_YEAR_S = 365.25 * DAY_S
_SAME_WITHIN_M = 1e-3  # a repeat may have been rounded on its way through another program
_ROWS_A_WRITE = 256  # so that a stream with no buffer is quick too

log = logging.getLogger(__name__)


def read_tdoa(
    path: Path,
    stations: Collection[str] = (),
    start_s: float = -math.inf,
    end_s: float = math.inf,
    *,
    target: Sequence[str] = (),
    others: Collection[str] = (),
    limits_span: bool = False,
) -> list[NormalPoint]:
    """The points of a TDOA table from `start_s` up to `end_s`, in time order, each once. Raises InputError.

    The names in `stations` are recognised in any letter case. If columns name the satellite,
    `target` holds the names of the wanted one, and `others` those of the other known targets.
    `limits_span` is for work that grows with the span, which a mistyped year would make endless.
    """
    points, lines, satellites = [], array("L"), []
    text, time_s, titles = None, 0.0, None
    for row in iter_rows(path, COLUMNS, _EXTRAS, text=table_pieces(path, limits.TDOA_TABLE)):
        if row.is_struck_out():
            continue
        if titles is None:
            titles = columns_like(SATELLITE_COLUMN, row.table.index)
        if text != (text := row.text("time")):  # the rows of an epoch mostly share their time
            time_s = row.time_s("time")
        if start_s <= time_s < end_s and (point := _point(row, time_s, stations)):
            points.append(point)
            lines.append(row.line)
            if titles:
                satellites.append(tuple(sys.intern(name) for name in map(row.text, titles) if name))
    if named := sorted(set(satellites) - {()}):
        ours = _names_of_target(path, named, target, others)
        is_ours = [names in ours for names in satellites]
        points, lines = list(compress(points, is_ours)), array("L", compress(lines, is_ours))
    if limits_span:
        check_span(points, lambda index: f"{path}, line {lines[index]}")
    return _sorted_once(points, lines, path)


def check_span(points: Sequence[NormalPoint], place_of: Callable[[int], object]) -> None:
    """Raises InputError past the limit, at the place of the point that lies farthest from the others."""
    times_s = np.fromiter((p.time_s for p in points), float, len(points))
    if len(points) and np.ptp(times_s) > limits.TDOA_SPAN.most * _YEAR_S:
        stray = int(np.argmax(np.abs(times_s - np.median(times_s))))
        raise InputError(f"{place_of(stray)}: {format_time(times_s[stray])} is {limits.TDOA_SPAN.fault}")


def _names_of_target(
    path: Path, named: Sequence[tuple[str, ...]], target: Sequence[str], others: Collection[str]
) -> list[tuple[str, ...]]:
    """The names in the target's rows. A row with no name counts only if the table is of one satellite."""
    ours = target_among(path, named, target)
    if wrong := [name for name in ours[0] if spelled(name, others) in others and name not in target]:
        raise InputError(f"{path} tracks {wrong[0]}, which is another target; check the path and --target")
    return [*ours, ()] if ours == named else ours


def _point(row: Row, time_s: float, stations: Collection[str]) -> NormalPoint | None:
    station, reference = row.name("station", stations), row.name("reference", stations)
    range_diff_m = row.number("range_diff_m")
    if station == reference:
        if range_diff_m:
            raise InputError(f"{row.place}: {station} is both station and reference; correct one of the two")
        log.warning("%s: %s against itself says nothing, and is left out", row.place, station)
        return None
    misclosure_m = None if row.text("misclosure_m").lower() in _NO_VALUE else row.number("misclosure_m")
    sigma_m, count = row.positive("sigma_m"), row.count("count")
    leap_second = time_s % DAY_S < 1 and bool(re.search("59:?60", row.text("time")))
    return NormalPoint(time_s, station, reference, range_diff_m, sigma_m, count, misclosure_m, leap_second)


def _sorted_once(points: list[NormalPoint], lines: Sequence[int], path: Path) -> list[NormalPoint]:
    ranks = {series: rank for rank, series in enumerate(sorted(set(map(_series, points))))}
    times_s = np.fromiter((p.time_s for p in points), float, len(points))
    order = np.lexsort([np.fromiter((ranks[_series(p)] for p in points), np.int32, len(points)), times_s])
    kept: list[NormalPoint] = []
    before = 0
    for i in map(int, order):
        point, last = points[i], points[before]
        if not kept or point.time_s != last.time_s or _series(point) != _series(last):
            kept.append(point)
            before = i
        elif abs(point.range_diff_m - last.range_diff_m) > _SAME_WITHIN_M:
            raise InputError(
                f"{path}, lines {lines[before]} and {lines[i]}: two values for {point.station} against "
                f"{point.reference} at {format_time(point.time_s)}; delete the wrong one"
            )
    return kept


def _series(point: NormalPoint) -> tuple[bool, str, str]:
    """What tells points of one `time_s` apart, in their order."""
    return not point.leap_second, point.station, point.reference


def write_tdoa(points: Iterable[NormalPoint], file: TextIO) -> None:
    file.write(",".join([*COLUMNS, "misclosure_m\n"]))
    rows = map(_row_text, points)
    while text := "".join(islice(rows, _ROWS_A_WRITE)):
        file.write(text)


def _row_text(p: NormalPoint) -> str:
    misclosure = "" if p.misclosure_m is None else f"{p.misclosure_m:.4f}"
    time, pair = _time_cell(p.time_s, p.leap_second), _pair_cells(p.station, p.reference)
    return f"{time},{pair},{p.range_diff_m:.4f},{max(p.sigma_m, 1e-4):.4f},{p.count},{misclosure}\n"


@lru_cache(maxsize=8)  # the rows of an epoch mostly share their time
def _time_cell(time_s: float, is_leap_second: bool) -> str:
    return format_time(time_s - 1).replace("23:59:59", "23:59:60") if is_leap_second else format_time(time_s)


@lru_cache(maxsize=4096)
def _pair_cells(station: str, reference: str) -> str:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerow([station, reference])
    return text.getvalue().removesuffix("\n")
