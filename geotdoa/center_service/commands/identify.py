"""Find which satellite an entry is of, among those of any orbit files, such as CelesTrak's list.

Prints name,norad_id,distance_m,verdict,sigmas,east_deg,eccentricity,inclination_deg,file, the best first. The
figures are each satellite's difference from the entry over its last day. `verdict` is `match` for one at most,
`no` for those that are ruled out, and `possible` where the orbits cannot tell. It needs no config.

example:
  geotdoa-center identify var/catalog/eutelsat-13b/current geo.tle operator.oem
"""

import argparse
import csv
import logging
import sys
from pathlib import Path

from geotdoa.center_service.approaches.uncertain_orbit import read_outside_orbits, read_uncertain_entry
from geotdoa.center_service.catalog.entry_orbit import read_usable_summary
from geotdoa.center_service.commands.options import add_config, optional_config
from geotdoa.center_service.formats.text.csv_rows import text_cell
from geotdoa.center_service.identity.naming import Candidate, candidates
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.words import minute
from geotdoa.common.errors import InputError, UsageError

log = logging.getLogger(__name__)

_FIGURES = ("sigmas", "east_deg", "eccentricity", "inclination_deg")
COLUMNS = ("name", "norad_id", "distance_m", "verdict", *_FIGURES, "file")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("entry", type=Path, metavar="ENTRY", help="the folder of a catalog entry")
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help="orbit files, or other entries")
    add_config(parser)


def run(args: argparse.Namespace) -> int:
    summary = read_usable_summary(args.entry)
    if args.target not in (None, summary.target):
        raise UsageError(f"{args.entry} is an entry of {summary.target}; leave --target out")
    config = optional_config(args)
    jvm.start(*((config.fit.orekit_data, config.data_dir) if config else ()))
    ours, others = read_uncertain_entry(args.entry), []
    for path in dict.fromkeys(args.files):
        others += [read_uncertain_entry(path)] if path.is_dir() else read_outside_orbits(path)
    found = candidates(ours, others)
    if not any(each.difference for each in found):
        raise InputError(
            f"no orbit in {', '.join(map(str, args.files))} covers three hours of the day up to "
            f"{minute(summary.epoch_s)} UTC; get orbits of that date, or take another entry"
        )
    csv.writer(sys.stdout, lineterminator="\n").writerows([COLUMNS, *map(_row, found)])
    for remark in ours.remarks:
        log.warning("%s: %s", args.entry, remark)
    best = found[0]
    if best.verdict == "no":
        log.warning("it is none of these; the files lack the satellite, or its orbit is out of date")
    elif best.verdict == "possible":
        log.warning("these orbits cannot tell; get newer ones, or an ephemeris from the satellite's operator")
    elif summary.norad_id and best.orbit.norad_id not in (None, summary.norad_id):
        log.warning("the entry has the norad_id %d, but is of %s", summary.norad_id, best.orbit.name)
    return 0


def _row(each: Candidate) -> list[object]:
    orbit, apart = each.orbit, each.difference
    distance, *figures = (
        [
            f"{apart.distance_m:.0f}",
            f"{apart.sigmas:.1f}",
            f"{apart.east_deg:z.4f}",
            f"{apart.eccentricity:.6f}",
            f"{apart.inclination_deg:.4f}",
        ]
        if apart
        else [""] * 5
    )
    return [text_cell(orbit.name), orbit.norad_id, distance, each.verdict, *figures, text_cell(orbit.source)]
