"""Print the satellite's position, or its direction from a site, for any span and step.

Each time takes the best entry of the target's catalog, or of the folders named. The last columns give that
entry, its status, and whether the row is fitted or predicted. A prediction's sigmas allow for burns to
come, and its rows are degraded once newer points have left it. Times that no entry covers are left out, and
named on standard error.

Positions are Earth-fixed (ITRF), with sigmas along R, T and N. With --site, the direction runs from the site at
the row's time to where the satellite was when the light left it, with no aberration and no refraction. Right
ascension and declination are on ICRF (J2000) axes. The sigmas of the angles are arcs on the sky.

example:
  geotdoa-center ephemeris --config center.toml --start 2016-06-11T20:00 --step 10 --site 28.3 -16.51 2390
"""

import argparse
import csv
import logging
import math
import os
import sys
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

from geotdoa.center_service.catalog.best_entries import BestEntries, Stretch
from geotdoa.center_service.catalog.entry_orbit import EntryOrbit
from geotdoa.center_service.catalog.summary import data_span_s
from geotdoa.center_service.catalog.watch_file import CURRENT, WATCH_FILE, Watch, read_watch
from geotdoa.center_service.commands.options import (
    DEFAULT_CONFIG,
    add_config,
    add_span,
    config_of,
    position_of,
    span_of,
    target_of,
)
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.orbit.orientation_error import orientation_sigmas
from geotdoa.center_service.orbit.sky import ARCSEC_RAD, line_of_sight_m, view_from
from geotdoa.center_service.pages.target_state import watch_cautions
from geotdoa.common.arrays import Floats
from geotdoa.common.cli import finite_number, positive_number
from geotdoa.common.errors import InputError, UsageError
from geotdoa.common.times import DAY_S, format_time
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S, Position, to_geodetic

log = logging.getLogger(__name__)

_BLOCK_ROWS = 4096
_LONGEST_STEP_S = 1e9  # keeps the milliseconds within an integer
_DAY_MS = 1000 * DAY_S
_DECIMALS = {"m": 3, "deg": 7, "arcsec": 4}  # by the unit that ends a column's name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "entries",
        type=Path,
        nargs="*",
        metavar="ENTRY",
        help="entry folders to use in the place of the catalog",
    )
    add_config(parser)
    add_span(parser)
    add("--step", type=positive_number, default=60.0, metavar="SECONDS", help="from 0.001 up (default: 60)")
    add(
        "--site",
        nargs=3,
        type=finite_number,
        metavar=("LAT", "LON", "HEIGHT"),
        help="the observer on WGS84: degrees north, degrees east, and metres above the ellipsoid",
    )
    add(
        "--directions",
        choices=("geometric", "plate"),
        help="right ascension and declination with no aberration (the default), or among the catalog places of "
        "the stars, as a plate solution gives them; the two differ by up to 21 arcsec",
    )


def run(args: argparse.Namespace) -> int:
    asked_s, step_ms = span_of(args), _step_ms(args.step)
    site = position_of(args.site) if args.site else None
    if args.directions and not site:
        raise UsageError("--directions has no meaning without --site; add that, or leave it out")
    entries, source = _entries(args)
    if not (covered_s := entries.span_s()):
        raise InputError(f"{source}: no entry has an orbit; name the folder of one that has, or run `fit`")
    grid_ms = _grid_ms(asked_s, covered_s, step_ms)

    table = csv.writer(sys.stdout, lineterminator="\n")
    rows = below_horizon = 0
    cautions: list[str] = []
    for times_s, folder, orbit in _covered(_stretches(entries, grid_ms, covered_s)):
        columns = _sky(orbit, times_s, site, args.directions == "plate") if site else _positions(orbit, times_s)
        name = _as_text(folder) if args.entries else folder.name
        if not rows:
            table.writerow(["time", *columns, "entry", "status", "kind"])
        _, data_end_s = data_span_s(orbit.summary)
        left_s = math.inf
        if times_s[-1] > data_end_s:
            entry = folder.resolve()  # it may be named as `.`
            watch = read_watch(entry.parent / WATCH_FILE)
            cautions, left_s = _cautions(entry, watch, data_end_s, times_s[-1]), _left_s(watch, data_end_s)
        for time_s, *cells in zip(times_s.tolist(), *map(_cells, columns, columns.values()), strict=True):
            kind = "predicted" if time_s > data_end_s else "fitted"
            status = "degraded" if time_s > left_s else orbit.summary.status
            table.writerow([format_time(time_s), *cells, name, status, kind])
        rows += len(times_s)
        below_horizon += int((columns["elevation_deg"] < 0).sum()) if site else 0

    if not rows:
        raise InputError(
            f"{source}: no entry covers the times asked for. The entries run from {format_time(covered_s[0])} "
            f"to {format_time(covered_s[1])}; see --start, --end and --step"
        )
    for caution in cautions:
        log.warning("the prediction may be worse than it states. %s", caution)
    if below_horizon:
        log.warning(
            "the satellite is below the horizon in %d of %d rows; west is negative", below_horizon, rows
        )
    return 0


def _left_s(watch: Watch, data_end_s: float) -> float:
    """From when newer points show that the satellite has left a prediction. Infinite if none do."""
    has_left = watch.is_off_prediction and (watch.looked_s or 0.0) > data_end_s
    return max(watch.departure.since_s, data_end_s) if has_left and watch.departure else math.inf


def _cautions(entry: Path, watch: Watch, data_end_s: float, last_s: float) -> list[str]:
    """What newer data say against a prediction up to `last_s`. A day's entry may only bridge an old gap."""
    is_concerned = entry.name == CURRENT or (watch.departure and watch.departure.since_s <= last_s)
    return list(watch_cautions(watch, data_end_s)) if is_concerned else []


def _step_ms(step_s: float) -> int:
    step_ms = round(min(step_s, _LONGEST_STEP_S) * 1000)
    if not math.isclose(step_ms, step_s * 1000, rel_tol=1e-12):
        raise UsageError(f"--step {step_s:g} must be a whole number of milliseconds, up to 30 years")
    return step_ms


def _entries(args: argparse.Namespace) -> tuple[BestEntries, str]:
    """The entries to choose from, and what to call them. Named ones can do without a config."""
    if not args.entries:
        config = config_of(args)
        folder = config.catalog_of(target_of(args, config))
        jvm.start(config.fit.orekit_data, config.data_dir)
        return BestEntries.of_catalog(folder), str(folder)
    if missing := [folder for folder in args.entries if not folder.is_dir()]:
        raise UsageError(f"{missing[0]} is no folder; name the folders of entries, or none for the catalog")
    present: dict[str, str] = {}
    if args.config != DEFAULT_CONFIG or os.access(DEFAULT_CONFIG, os.R_OK):
        config = config_of(args)
        jvm.start(config.fit.orekit_data, config.data_dir)
        present = config.former_targets
    entries = BestEntries({}, args.entries)
    named = entries.targets() | ({args.target} if args.target else set())
    if len(targets := {present.get(name, name) for name in named}) > 1:
        raise UsageError(f"several targets are named: {', '.join(sorted(targets))}; keep to the entries of one")
    return entries, str(args.entries[0]) + (" and the others" if args.entries[1:] else "")


def _grid_ms(asked_s: tuple[float, float], covered_s: tuple[float, float], step_ms: int) -> range:
    """Unix times in ms, from the start or else on round times. Whole numbers let no rounding build up."""
    (start_s, end_s), (first_ms, last_ms) = asked_s, (round(time_s * 1000) for time_s in covered_s)
    start_ms = round(start_s * 1000) if math.isfinite(start_s) else math.ceil(first_ms / step_ms) * step_ms
    return range(start_ms, round(end_s * 1000) if math.isfinite(end_s) else last_ms + 1, step_ms)


def _stretches(entries: BestEntries, grid_ms: range, covered_s: tuple[float, float]) -> Iterator[Stretch]:
    """The grid in blocks. Of what lies before or after all entries, which may be years, only the ends."""
    first = bisect_left(grid_ms, round(covered_s[0] * 1000))
    stop = bisect_right(grid_ms, round(covered_s[1] * 1000))
    before_ms, left_ms, after_ms = grid_ms[:first], grid_ms[first:stop], grid_ms[stop:]
    if before_ms:
        yield Stretch(np.array([before_ms[0], before_ms[-1]]) / 1000)
    while left_ms:
        midnight_ms = (left_ms[0] // _DAY_MS + 1) * _DAY_MS
        count = min(bisect_left(left_ms, midnight_ms), _BLOCK_ROWS)
        yield from entries.stretches(np.array(left_ms[:count]) / 1000)
        left_ms = left_ms[count:]
    if after_ms:
        yield Stretch(np.array([after_ms[0], after_ms[-1]]) / 1000)


def _covered(stretches: Iterable[Stretch]) -> Iterator[tuple[Floats, Path, EntryOrbit]]:
    """Those that an entry serves, with one warning for each run of the others."""
    for is_gap, run in groupby(stretches, key=lambda stretch: stretch.orbit is None):
        if is_gap:
            first = next(run)
            last_s = max((stretch.times_s[-1] for stretch in run), default=first.times_s[-1])
            log.warning(
                "no entry covers %s to %s, so it has no rows", *map(format_time, (first.times_s[0], last_s))
            )
        else:
            yield from ((each.times_s, each.folder, each.orbit) for each in run if each.folder and each.orbit)


def _positions(orbit: EntryOrbit, times_s: Floats) -> dict[str, Floats]:
    atomic_s = jvm.to_atomic(times_s)
    fixed_m = orbit.position_at(atomic_s)
    lat_deg, lon_deg, _ = to_geodetic(fixed_m)
    sigma_m = np.sqrt(np.einsum("nii->in", orbit.covariance_rtn_m2(atomic_s)).clip(0))
    names = "x_m", "y_m", "z_m", "lon_deg", "lat_deg", "sigma_r_m", "sigma_t_m", "sigma_n_m"
    return dict(zip(names, (*fixed_m.T, lon_deg, lat_deg, *sigma_m), strict=True))


def _sky(orbit: EntryOrbit, times_s: Floats, site: Position, on_plate: bool) -> dict[str, Floats]:
    atomic_s = jvm.to_atomic(times_s)
    sight_m = line_of_sight_m(orbit.position_at, atomic_s, site)
    view = view_from(site, times_s, sight_m, orbit.fixed_covariance_m2(atomic_s), on_plate)
    # The direction is turned to the stars with the Earth orientation of today, not that of the entry.
    ut1_s, pole_rad = orientation_sigmas(jvm.start(), times_s)
    turn_rad = np.hypot(ut1_s * EARTH_RATE_RAD_S * np.cos(np.radians(view.dec_deg)), pole_rad)
    return vars(view) | {
        "sigma_ra_arcsec": np.hypot(view.sigma_ra_arcsec, turn_rad / ARCSEC_RAD),
        "sigma_dec_arcsec": np.hypot(view.sigma_dec_arcsec, pole_rad / ARCSEC_RAD),
    }


def _cells(column: str, values: Floats) -> list[str]:
    decimals = _DECIMALS[column.rpartition("_")[2]]
    if column in ("azimuth_deg", "ra_deg"):
        values = values.round(decimals) % 360  # never 360.0000000
    return [f"{value:z.{decimals}f}" for value in values.tolist()]


def _as_text(folder: Path) -> str:
    """The same path, in a spelling that a spreadsheet will not run as a formula."""
    return f"./{folder}" if str(folder).startswith(tuple("=+-@")) else str(folder)
