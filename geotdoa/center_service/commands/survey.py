"""List the satellites that the capture files in a folder hold, at any depth. Nothing is stored.

Prints a row for each satellite, from west to east:
longitude_deg,latitude_deg,target,frequency_hz,level_db,bands_hz,stations,last_heard,name,norad_id,verdict.
`frequency_hz` and `level_db` are of its best band, and `target` is empty if the config lacks it. `name` comes
from outside-orbits/: `verdict` is `likely` if one orbit alone fits, and else `possible`. Of a long recording it
correlates some minutes of each band's last day, and at most one a day before that. The config needs no target
and no [beam].

example:
  geotdoa-center survey --config center.toml var/archive --plot sky.svg
  geotdoa-center survey --config center.toml var/archive --toml >> center.toml
"""

import argparse
import csv
import logging
import math
import sys
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from geotdoa.center_service.commands.correlate import add_workers
from geotdoa.center_service.commands.options import add_config
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.jobs import find_jobs
from geotdoa.center_service.correlation.results import FaultLog
from geotdoa.center_service.formats.text.csv_rows import text_cell
from geotdoa.center_service.network.beam import BEAM
from geotdoa.center_service.runner.pool import ordered_map
from geotdoa.center_service.tools.survey.grouping import grouped
from geotdoa.center_service.tools.survey.minutes import chosen
from geotdoa.center_service.tools.survey.plot import draw_sky
from geotdoa.center_service.tools.survey.roll import Listed, outside_orbits, with_names, with_targets
from geotdoa.center_service.tools.survey.sightings import Findings, sighted
from geotdoa.center_service.tools.survey.tables import config_tables
from geotdoa.center_service.words import counted, minute
from geotdoa.common.config import load_config
from geotdoa.common.errors import InputError, UsageError
from geotdoa.common.times import format_time

log = logging.getLogger(__name__)

_HEARING = ("frequency_hz", "level_db", "bands_hz", "stations", "last_heard")
COLUMNS = ("longitude_deg", "latitude_deg", "target", *_HEARING, "name", "norad_id", "verdict")
_PLOT_SUFFIXES = ".svg", ".png", ".pdf"


class _AnyConfig(CenterConfig):
    must_track = False


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="holds the capture files")
    add_config(parser)
    parser.add_argument(
        "--toml",
        action="store_true",
        help="print the config's tables that track them all with the fewest bands",
    )
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help="also draw the sky, longitude against frequency: SVG, PNG or PDF",
    )
    add_workers(parser)


def run(args: argparse.Namespace) -> int:
    if args.target is not None:
        raise UsageError("--target has no meaning for survey, which lists them all; leave it out")
    if args.plot and (args.plot.suffix.lower() not in _PLOT_SUFFIXES or not args.plot.parent.is_dir()):
        raise UsageError(
            f"--plot {args.plot}: give a name that ends in .svg, .png or .pdf, in a folder that exists"
        )
    config = load_config(args.config, _AnyConfig)
    found = _correlated(args, config)
    sightings = [sighting for each in found for sighting in each.sightings]
    satellites, doubted = grouped(each for each in sightings if each.is_on_ring)
    if astray := sum(not each.is_on_ring for each in sightings):
        cure = "check the stations' positions and PPS"
        log.warning("left out %s that no place on the ring explains; %s", counted(astray, "source"), cure)
    if doubted:
        log.info("left out %s that may be false; more minutes would tell", counted(len(doubted), "weak source"))
    orbits = list(outside_orbits(config)) if satellites else []
    listed = with_targets(with_names(satellites, orbits), config)
    if not args.toml:
        csv.writer(sys.stdout, lineterminator="\n").writerows([COLUMNS, *map(_row, listed)])
    if not listed:
        log.warning("no satellite is heard; `inspect` shows what two files share")
        return int(args.toml or bool(args.plot))
    if args.toml:
        print(config_tables(listed, config), end="")
    if args.plot:
        bands_hz = {band.frequency_hz for each in found for band in each.bands if band.frequency_hz}
        draw_sky(args.plot, listed, bands_hz, f"The sky up to {minute(max(s.time_s for s in sightings))} UTC")
    return 0


def _correlated(args: argparse.Namespace, config: CenterConfig) -> Sequence[Findings]:
    if not (jobs := chosen(find_jobs(args.folder, BEAM))):
        raise InputError(
            f"{args.folder} holds no capture files (<station>_<YYYYMMDDTHHMMSSZ>.zip); check the path"
        )
    found, faults = [], FaultLog()
    minutes = ordered_map(sighted, jobs, (config,), args.workers, args.scheduler)
    with logging_redirect_tqdm():
        for each in tqdm(minutes, total=len(jobs), unit=" minutes", disable=None, leave=False):
            found.append(each)
            for result in each.results:
                faults.note(result)
    if not any(len(result.stations) > 1 for each in found for result in each.results):
        raise InputError(
            f"{args.folder} holds no usable records that two of the config's stations took together"
        )
    return found


def _row(each: Listed) -> list[object]:
    heard = each.heard
    best = max(heard.recent, key=lambda s: -math.inf if s.level_db is None else s.level_db)
    bands_hz = sorted({s.band.frequency_hz for s in heard.sightings if s.band.frequency_hz})
    return [
        f"{heard.longitude_deg:z.3f}",
        f"{heard.latitude_deg:z.3f}",
        each.target,
        best.band.frequency_hz and f"{best.band.frequency_hz:.0f}",
        None if best.level_db is None else f"{best.level_db:z.1f}",
        " ".join(f"{hz:.0f}" for hz in bands_hz),
        max(s.stations for s in heard.recent),
        format_time(60 * heard.last.minute),
        text_cell(" or ".join(orbit.name for orbit in each.candidates)),
        each.norad_id,
        "likely" if each.is_likely else "possible" if each.candidates else "",
    ]
