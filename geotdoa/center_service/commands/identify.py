"""Find which satellite an entry is of, among those of any orbit files, such as CelesTrak's list.

Prints name,norad_id,distance_m,verdict,sigmas,east_deg,eccentricity,inclination_deg,file, the best first. The
figures are each satellite's difference from the entry over its last day; `sigmas` is all of it over both
orbits' error. `verdict` is `match` for one at most, `no` for those that are ruled out, and `possible` where the
orbits cannot tell. It needs no config.

example:
  geotdoa-center identify var/catalog/eutelsat-13b/current geo.tle operator.oem
"""

import argparse
import csv
import logging
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from geotdoa.center_service.approaches.uncertain_orbit import (
    ASSUMED,
    UncertainOrbit,
    read_outside_orbits,
    read_uncertain_entry,
)
from geotdoa.center_service.catalog.entry_orbit import read_usable_summary
from geotdoa.center_service.catalog.summary import data_span_s
from geotdoa.center_service.commands.options import add_config, check_entry_target, optional_config
from geotdoa.center_service.formats.orbits.orbit_files import bare_name
from geotdoa.center_service.formats.text.csv_rows import text_cell
from geotdoa.center_service.identity.naming import Candidate, candidates
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.words import minute
from geotdoa.common.errors import InputError

log = logging.getLogger(__name__)

_FIGURES = ("sigmas", "east_deg", "eccentricity", "inclination_deg")
COLUMNS = ("name", "norad_id", "distance_m", "verdict", *_FIGURES, "file")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("entry", type=Path, metavar="ENTRY", help="the folder of a catalog entry")
    parser.add_argument(
        "files", type=Path, nargs="+", metavar="FILE", help="orbit files as for compare, or other entries"
    )
    add_config(parser)


def run(args: argparse.Namespace) -> int:
    summary = read_usable_summary(args.entry)
    check_entry_target(args, summary.target)
    config = optional_config(args)
    jvm.start(*((config.fit.orekit_data, config.data_dir) if config else ()))
    ours, paths = read_uncertain_entry(args.entry), list(dict.fromkeys(args.files))
    found = candidates(ours, [orbit for path in paths for orbit in _orbits(path, paths)])
    if not any(each.difference for each in found):
        raise InputError(
            f"{args.entry} has data up to {minute(data_span_s(summary)[1])} UTC, and no orbit shares "
            "three hours of its last day; get orbits of that date, or fit a longer span"
        )
    csv.writer(sys.stdout, lineterminator="\n").writerows([COLUMNS, *map(_row, found)])
    best = found[0]
    for orbit in (ours, best.orbit):
        for remark in (remark for remark in orbit.remarks if remark != ASSUMED):
            log.warning("%s: %s", orbit.name, remark)
    for each in (each for each in found if each.disputed_by and each.verdict != "no"):
        log.warning("%s fits by %s, but not by %s", each.orbit.name, each.orbit.source, each.disputed_by)
    if best.verdict == "no":
        log.warning("it is none of these; the files lack the satellite, or its orbit is out of date")
    elif best.verdict == "possible":
        log.warning(
            "these orbits cannot tell; take a whole day's entry and newer orbits, or an operator's ephemeris. "
            "If two rows are one satellite, leave one of its files out"
        )
    elif summary.norad_id and best.orbit.norad_id not in (None, summary.norad_id):
        log.warning("the entry has the norad_id %d, but is of %s", summary.norad_id, best.orbit.name)
    return 0


def _orbits(path: Path, paths: Sequence[Path]) -> Iterator[UncertainOrbit]:
    """A table's satellite is named after its file, so two files of one name need their paths to stay apart."""
    is_twice = [each.name for each in paths].count(path.name) > 1
    for orbit in [read_uncertain_entry(path)] if path.is_dir() else read_outside_orbits(path):
        name = str(path) if is_twice and orbit.name == bare_name(path) else orbit.name
        yield replace(orbit, name=name, source=str(path))


def _row(each: Candidate) -> list[object]:
    orbit, distance, figures = each.orbit, "", [""] * len(_FIGURES)
    if apart := each.difference:
        distance = f"{apart.distance_m:.0f}"
        figures = [
            f"{apart.sigmas:.1f}",
            f"{apart.east_deg:z.4f}",
            f"{apart.eccentricity:.6f}",
            f"{apart.inclination_deg:.4f}",
        ]
    return [text_cell(orbit.name), orbit.norad_id, distance, each.verdict, *figures, text_cell(orbit.source)]
