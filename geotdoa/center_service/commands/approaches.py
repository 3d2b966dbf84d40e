"""Find when two satellites are closest: each local minimum of their distance, over the arc and the prediction.

Prints time,target,other,distance_m,r_m,t_m,n_m, then the errors and the probability of collision. R, T and N
are OTHER minus ENTRY on ENTRY's axes. sigma_r_m, sigma_t_m, sigma_n_m and habit_probability allow for the burns
that the two make by habit. The no_burn columns hold if neither burns beyond the plan, and probability is the
graver of the two. It needs no config.

example:
  geotdoa-center approaches var/catalog/hotbird-13f/2026-06-11 var/catalog/hotbird-13g/2026-06-11 --days 7
"""

import argparse
import csv
import logging
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from geotdoa.center_service.approaches.outside_files import note_beside
from geotdoa.center_service.approaches.passes import passes
from geotdoa.center_service.approaches.separation import (
    common_runs,
    have_one_orbit,
    uncovered_spans,
    vector_separation,
)
from geotdoa.center_service.approaches.settings import ApproachSettings
from geotdoa.center_service.approaches.uncertain_orbit import (
    ASSUMED,
    LONGEST_FLIGHT_S,
    UncertainOrbit,
    read_outside_orbits,
    read_uncertain_entry,
)
from geotdoa.center_service.catalog.entry_orbit import read_usable_summary
from geotdoa.center_service.catalog.plan_faults import planned_burns, require_sound_plan
from geotdoa.center_service.catalog.screening_file import probability_words
from geotdoa.center_service.catalog.summary import data_span_s
from geotdoa.center_service.commands.options import (
    add_config,
    add_span,
    check_entry_target,
    optional_config,
    span_of,
)
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.orbits.satellites import is_called
from geotdoa.center_service.formats.text.csv_rows import text_cell
from geotdoa.center_service.network.targets import SLOT_REACH_M
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.words import metres
from geotdoa.common import limits
from geotdoa.common.errors import InputError, UsageError
from geotdoa.common.times import DAY_S, format_time

log = logging.getLogger(__name__)

COLUMNS = (
    *("time", "target", "other", "distance_m", "r_m", "t_m", "n_m", "sigma_r_m", "sigma_t_m", "sigma_n_m"),
    *("no_burn_sigma_r_m", "no_burn_sigma_t_m", "no_burn_sigma_n_m"),
    *("no_burn_probability", "habit_probability", "probability"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("entry", type=Path, metavar="ENTRY", help="the folder of a catalog entry")
    parser.add_argument(
        "other", type=Path, metavar="OTHER", help="another entry, or an orbit file as for compare"
    )
    add_config(parser)
    add_span(parser)
    parser.add_argument(
        "--days", type=float, metavar="N", help="fly the entries N days beyond the data, with the config's plan"
    )
    parser.add_argument("--satellite", metavar="NAME", help="its name or number, if OTHER holds several")
    parser.add_argument(
        "--accuracy-m",
        type=_sigmas,
        default=(),
        metavar="M",
        help="1 sigma of a file as OTHER, on each axis or as R,T,N (default: its note, or its own covariance)",
    )


def _sigmas(text: str) -> tuple[float, ...]:
    try:
        sigmas_m = tuple(map(float, text.split(",")))
    except ValueError:
        sigmas_m = ()
    if len(sigmas_m) not in (1, 3) or not all(0 <= sigma_m < 1e7 for sigma_m in sigmas_m):
        raise argparse.ArgumentTypeError(f"{text!r}: give metres, such as 50 or 20,150,40")
    return sigmas_m


def run(args: argparse.Namespace) -> int:
    if args.days is not None and not 0 <= args.days <= limits.DAYS_AHEAD.most:
        raise UsageError(f"--days must be from 0 to {limits.DAYS_AHEAD.most}")
    if args.accuracy_m and args.other.is_dir():
        raise UsageError("an entry states its own error; leave --accuracy-m out")
    start_s, end_s = span_of(args)
    config = optional_config(args)
    one, other = _orbits(args, config)
    if not any(True for _ in common_runs(one.path, other.path)):
        spans = [" to ".join(map(format_time, (o.path.start_s, o.path.end_s))) for o in (one, other)]
        raise InputError(
            f"no time in common: {args.entry} runs from {spans[0]}, "
            f"and {args.other} from {spans[1]}; see --days"
        )
    for orbit in (one, other):
        for remark in orbit.remarks:
            log.warning("%s: %s%s", orbit.name, remark, " Give --accuracy-m." if remark == ASSUMED else "")

    for gap_s in uncovered_spans([other.path], max(one.path.start_s, start_s), min(one.path.end_s, end_s)):
        log.warning("%s has no orbit from %s to %s", other.name, *(format_time(round(t)) for t in gap_s))

    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(COLUMNS)
    if have_one_orbit(one, other):
        log.warning("%s and %s have one orbit: they are one satellite", args.entry, args.other)
        return 0

    found = passes(one, other, (config.approaches if config else ApproachSettings()).radius_m, digits=3)
    shown = [each for each in found.approaches if start_s <= each.time_s < end_s]
    minima = [each for each in shown if not each.is_closing]
    for each in minima:
        lengths_m = each.distance_m, *each.rtn_m, *each.sigma_rtn_m, *(each.no_burn_sigma_rtn_m or ())
        table.writerow(
            [
                *(format_time(each.time_s), text_cell(one.name), text_cell(other.name)),
                *(f"{length_m:.3f}" for length_m in lengths_m),
                *(each.no_burn_probability, each.habit_probability, each.probability),
            ]
        )
    least_m = min((each.distance_m for each in minima), default=np.inf)
    for each in (each for each in shown if each.is_closing and each.distance_m < least_m):
        when = format_time(each.time_s)
        log.warning("they are %.0f m apart and closing at %s, where an orbit ends", each.distance_m, when)
    log.info(
        "the probability of a collision at any time after the data is %s", probability_words(found.probability)
    )
    if vectors := vector_separation(one.path, other.path, one.data_end_s or one.path.start_s):
        log.info(
            "the eccentricity vectors differ by %.0f millionths and the inclination vectors by %.4f deg, at an "
            "angle of %.0f deg, which keeps the two %s apart",
            1e6 * vectors.eccentricity_apart,
            vectors.inclination_apart_deg,
            vectors.angle_deg,
            metres(vectors.clearance_m),
        )
    return 0


def _orbits(args: argparse.Namespace, config: CenterConfig | None) -> tuple[UncertainOrbit, UncertainOrbit]:
    folders = [args.entry, args.other] if args.other.is_dir() else [args.entry]
    summaries = [read_usable_summary(folder) for folder in folders]
    check_entry_target(args, summaries[0].target)
    jvm.start(*((config.fit.orekit_data, config.data_dir) if config else ()))
    orbits = []
    for folder, summary in zip(folders, summaries, strict=True):
        if args.days is None:
            orbits.append(read_uncertain_entry(folder))
            continue
        end_s = max(data_span_s(each)[1] for each in summaries) + args.days * DAY_S
        if end_s - data_span_s(summary)[1] > LONGEST_FLIGHT_S:
            raise InputError(f"{folder} is too old to fly until {format_time(end_s)}; take a newer entry")
        plan = None
        if config and config.fit.burn_plan:
            require_sound_plan(config, summary.target, data_span_s(summary)[1], end_s)
            plan = planned_burns(config, summary.target)
        orbits.append(read_uncertain_entry(folder, end_s, plan))
    return orbits[0], orbits[1] if len(orbits) > 1 else _from_file(args, orbits[0])


def _from_file(args: argparse.Namespace, entry: UncertainOrbit) -> UncertainOrbit:
    """The satellite that is asked for, or else the only other one near the entry's."""
    note = note_beside(args.other)
    held = orbits = read_outside_orbits(args.other, args.accuracy_m or note.sigmas_m)
    if args.satellite is not None:
        orbits = [o for o in held if is_called(args.satellite, o.norad_id, o.cospar_id, o.name)]
    elif len(held) > 1:
        others = [o for o in held if o.norad_id is None or o.norad_id != entry.norad_id]
        orbits = [orbit for orbit in others if _is_near(entry, orbit)] or held
    if len(orbits) == 1:
        return replace(orbits[0], radius_m=note.radius_m)
    names = [f"{orbit.name} ({orbit.norad_id})" if orbit.norad_id else orbit.name for orbit in orbits or held]
    problem = "several satellites" if orbits else f"no satellite {args.satellite}, but"
    listed = ", ".join(names[:12]) + ", ..." * (len(names) > 12)
    raise UsageError(f"{args.other} holds {problem}: {listed}; choose one with --satellite")


def _is_near(entry: UncertainOrbit, orbit: UncertainOrbit) -> bool:
    try:
        for run_s in common_runs(entry.path, orbit.path, DAY_S / 2):
            apart_m = orbit.path.position_at(run_s) - entry.path.position_at(run_s)
            return bool(np.median(np.linalg.norm(apart_m[:, :2], axis=1)) < SLOT_REACH_M)
    except InputError:  # elements that have decayed
        pass
    return False
