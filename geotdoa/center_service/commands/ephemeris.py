"""Print the satellite's position, or its direction from a site, for any span and step.

Each time takes the best entry of the target. Name the catalog's folder, a target's, or those of entries, and no
config is needed. The last columns give that entry, its status, and whether the row is fitted or predicted. A
prediction's sigmas allow for burns to come, and its rows are degraded once newer points have left it. Times
that no entry covers are left out, and named on standard error.

Positions are Earth-fixed (ITRF), with sigmas along R, T and N. With --site, the direction runs from the site at
the row's time to where the satellite was when the light left it, with no aberration and no refraction. Right
ascension and declination are on ICRF (J2000) axes. The sigmas of the angles are arcs on the sky.

examples:
  geotdoa-center ephemeris var/catalog/eutelsat-13b --start 2016-06-11 --end 2016-06-12
  geotdoa-center ephemeris --config center.toml --start 2016-06-11T20:00 --step 10 --site 28.3 -16.51 2390
"""

import argparse
import csv
import logging
import math
import sys
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from itertools import repeat
from pathlib import Path

import numpy as np

from geotdoa.center_service.catalog.best_entries import BLOCK_TIMES, BestEntries, Stretch
from geotdoa.center_service.catalog.reader import is_target_folder, target_names
from geotdoa.center_service.catalog.summary import SUMMARY_FILE
from geotdoa.center_service.commands.options import (
    add_config,
    add_span,
    config_of,
    optional_config,
    position_of,
    span_of,
    target_of,
)
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.orbit.orientation_error import orientation_sigmas
from geotdoa.center_service.orbit.sky import ARCSEC_RAD, line_of_sight_m, view_from
from geotdoa.common import limits
from geotdoa.common.arrays import Floats
from geotdoa.common.cli import finite_number, positive_number
from geotdoa.common.config import suggestion
from geotdoa.common.errors import InputError, UsageError
from geotdoa.common.times import format_time
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S, Position, to_geodetic

log = logging.getLogger(__name__)

_LONGEST_STEP_S = 1e9  # keeps the milliseconds within an integer
_DECIMALS = {"m": 3, "deg": 7, "arcsec": 4}  # by the unit that ends a column's name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "entries",
        type=Path,
        nargs="*",
        metavar="FOLDER",
        help="the catalog, a target's folder, or entries (default: the config's catalog)",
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
    entries, source, is_named = _entries(args)
    if not (covered_s := entries.span_s()):
        raise InputError(f"{source}: no entry has an orbit; name the folder of one that has, or run `fit`")
    grid_ms = _grid_ms(asked_s, covered_s, step_ms)
    shown_s = min(asked_s[1], covered_s[1]) - max(asked_s[0], covered_s[0])
    limits.EPHEMERIS_ROWS.check(f"{source} at --step {args.step:g}", shown_s / args.step, UsageError)

    table = csv.writer(sys.stdout, lineterminator="\n")
    rows = below_horizon = 0
    cautions: list[str] = []
    for stretch in _covered(entries, grid_ms, covered_s):
        columns = _sky(stretch, site, args.directions == "plate") if site else _positions(stretch)
        name = _as_text(stretch.folder) if is_named else stretch.folder.name
        if not rows:
            table.writerow(["time", *columns, "entry", "status", "kind"])
        if stretch.is_predicted.any():
            cautions = stretch.cautions
        times = map(format_time, stretch.times_s.tolist())
        kinds = np.where(stretch.is_predicted, "predicted", "fitted")
        cells = map(_cells, columns, columns.values())
        table.writerows(zip(times, *cells, repeat(name), stretch.statuses.tolist(), kinds.tolist()))
        rows += len(stretch.times_s)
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


def _step_ms(step_s: float) -> int:
    step_ms = round(min(step_s, _LONGEST_STEP_S) * 1000)
    if not math.isclose(step_ms, step_s * 1000, rel_tol=1e-12):
        raise UsageError(f"--step {step_s:g} must be a whole number of milliseconds, up to 30 years")
    return step_ms


def _entries(args: argparse.Namespace) -> tuple[BestEntries, str, bool]:
    """The entries to choose from, what to call them, and whether they are named one by one."""
    if missing := [folder for folder in args.entries if not folder.is_dir()]:
        raise UsageError(f"{missing[0]} is no folder; name the catalog, a target's folder, or entries")
    present: Mapping[str, str] = {}
    if config := optional_config(args) if args.entries else config_of(args):
        load = jvm.start if args.site else jvm.load_leap_seconds
        load(config.fit.orekit_data, config.data_dir)
        present = config.former_targets
    target = present.get(args.target, args.target)
    if config and not args.entries:
        folder = config.catalog_of(target_of(args, config))
        return BestEntries.of_target(folder), str(folder), False
    if len(args.entries) == 1 and (found := _target_folder(args.entries[0], target)):
        return BestEntries.of_target(found), str(found), False
    entries = BestEntries({}, args.entries)
    if len(targets := {present.get(name, name) for name in entries.targets()} | {target} - {None}) > 1:
        raise UsageError(f"several targets are named: {', '.join(sorted(targets))}; keep to the entries of one")
    return entries, str(args.entries[0]) + (" and the others" if args.entries[1:] else ""), True


def _target_folder(folder: Path, target: str | None) -> Path | None:
    """Given that folder itself or the catalog's. None for an entry's, or for any other."""
    if (folder / SUMMARY_FILE).exists():
        return None
    if is_target_folder(folder):
        if target not in (None, folder.resolve().name):
            raise UsageError(f"{folder} is not the folder of {target}; leave out --target, or name the catalog")
        return folder
    if not (names := target_names(folder)):
        return None
    if target is None and len(names) > 1:
        raise UsageError(f"{folder} has several targets; add --target with one of: {', '.join(names)}")
    if target is not None and target not in names:
        raise UsageError(f"{folder} has no target {target!r}; {suggestion(target, names)}")
    return folder / (target or names[0])


def _grid_ms(asked_s: tuple[float, float], covered_s: tuple[float, float], step_ms: int) -> range:
    """Unix times in ms, from the start or else on round times. Whole numbers let no rounding build up."""
    (start_s, end_s), (first_ms, last_ms) = asked_s, (round(time_s * 1000) for time_s in covered_s)
    start_ms = round(start_s * 1000) if math.isfinite(start_s) else math.ceil(first_ms / step_ms) * step_ms
    return range(start_ms, round(end_s * 1000) if math.isfinite(end_s) else last_ms + 1, step_ms)


def _covered(entries: BestEntries, grid_ms: range, covered_s: tuple[float, float]) -> Iterator[Stretch]:
    """The stretches of the grid that an entry serves, with one warning for each gap between them."""

    def warn_of(gap_ms: range) -> None:
        if gap_ms:
            first, last = format_time(gap_ms[0] / 1000), format_time(gap_ms[-1] / 1000)
            log.warning("no entry covers %s to %s, so it has no rows", first, last)

    served, stop = 0, bisect_right(grid_ms, round(covered_s[1] * 1000))
    for start in range(bisect_left(grid_ms, round(covered_s[0] * 1000)), stop, BLOCK_TIMES):
        times_s = np.array(grid_ms[start : min(start + BLOCK_TIMES, stop)]) / 1000
        for place, stretch in entries.stretches(times_s):
            warn_of(grid_ms[served : start + place.start])
            served = start + place.stop
            yield stretch
    warn_of(grid_ms[served:])


def _positions(stretch: Stretch) -> dict[str, Floats]:
    fixed_m, sigma_m = stretch.orbit.position_at(stretch.atomic_s), stretch.orbit.sigma_rtn_m(stretch.atomic_s)
    lat_deg, lon_deg, _ = to_geodetic(fixed_m)
    names = "x_m", "y_m", "z_m", "lon_deg", "lat_deg", "sigma_r_m", "sigma_t_m", "sigma_n_m"
    return dict(zip(names, (*fixed_m.T, lon_deg, lat_deg, *sigma_m.T), strict=True))


def _sky(stretch: Stretch, site: Position, on_plate: bool) -> dict[str, Floats]:
    orbit, times_s, atomic_s = stretch.orbit, stretch.times_s, stretch.atomic_s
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
