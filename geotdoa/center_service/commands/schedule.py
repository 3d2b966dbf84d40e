"""Print what a station's radio is told to record: a row for each stretch of seconds on one target.
With [beam] the rows are bands, and have no target.

It shows the schedule that this config gives now. It only reads, so it works while the service runs.

example:
  geotdoa-center schedule --config center.toml kharkiv
"""

import argparse
import csv
import logging
import sys
import time
from collections.abc import Iterator, Sequence
from itertools import groupby

from geotdoa.center_service.commands.options import add_config, add_span, config_of, span_of, target_of
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.network.hearing import OBSTACLES, beam_obstacle, crossed_targets, obstacle
from geotdoa.center_service.network.schedule import TrackedBeam, cycle_minutes
from geotdoa.center_service.products.schedules import ScheduleInputs, schedule_inputs
from geotdoa.center_service.store.renaming import read_present
from geotdoa.common import limits
from geotdoa.common.config import suggestion
from geotdoa.common.errors import GeotdoaError, UsageError
from geotdoa.common.schedule import TURN_S, Schedule
from geotdoa.common.times import DAY_S, Label, format_time

log = logging.getLogger(__name__)

COLUMNS = ("time", "seconds", "target", "frequency_hz", "polarisation", "pps_delay_us")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("station", metavar="STATION", help="whose schedule")
    add_span(parser)


def run(args: argparse.Namespace) -> int:
    config, now_s = config_of(args), time.time()
    name = config.station_name(args.station)
    if name not in config.station:
        raise UsageError(f"{args.config} has no station {name!r}; {suggestion(name, config.station)}")
    shown = config.targets_of(name) if args.target is None else (target_of(args, config),)
    start_s = now_s if args.start is None else span_of(args)[0]
    if args.end is not None:
        span = f"{format_time(start_s)} to {format_time(args.end)}"
        limits.SCHEDULE_SPAN.check(span, (args.end - start_s) / DAY_S, UsageError)
    with read_present(config) as store:
        plan, state = schedule_inputs(config, store, now_s), store.stations().get(name)
    if not (schedule := plan.schedule(name)):
        raise GeotdoaError(f"{name} has sent no GPS position yet; give it lat_deg, lon_deg and height_m")
    log.info("the schedule runs from %s to %s", format_time(schedule.start_s), format_time(schedule.end_s))
    if state and state.target and state.last_data_s and not state.can_retune:
        log.warning("%s follows no schedule, as a scope cannot: it records F-arrays of %s", name, state.target)
    if plan.beam:
        _explain_beam(plan, plan.beam, name, start_s)
    else:
        _explain_targets(config, plan, name, shown, start_s)

    first = int(start_s // 60)
    cycle = len(plan.beam.bands_hz) if plan.beam else cycle_minutes(plan.priorities.values())
    last = first + cycle - 1 if args.end is None else int((args.end - 1) // 60)
    table = csv.DictWriter(sys.stdout, COLUMNS, lineterminator="\n")
    table.writeheader()
    for minute in range(first, last + 1):
        table.writerows(row for row in _rows(schedule, minute) if row["target"] in (None, *shown))
    return 0


def _explain_beam(plan: ScheduleInputs, tracked: TrackedBeam, name: str, time_s: float) -> None:
    beam, bands_hz = tracked.beam, tracked.bands_hz
    what = "bands_hz" if beam.bands_hz else "a sweep"
    log.info(
        "I,Q in the %d bands of %s, with delays for %g degrees east", len(bands_hz), what, beam.longitude_deg
    )
    if cause := beam_obstacle(plan.stations[name], plan.position(name, time_s), beam, bands_hz):
        log.warning("%s cannot hear the beam: %s", name, OBSTACLES[cause])


def _explain_targets(
    config: CenterConfig, plan: ScheduleInputs, name: str, shown: Sequence[str], time_s: float
) -> None:
    station, position = config.station[name], plan.position(name, time_s)
    moved = dict(config.target) | {target: tracked.target for target, tracked in plan.targets.items()}
    crossed = crossed_targets(station, position, {t: moved[t].at(time_s) for t in config.targets_of(name)})
    for target in shown:
        dated = moved[target].at(time_s)
        if cause := obstacle(station, position, dated) if dated.carrier_hz else "no_frequency":
            log.warning("%s does not record %s: %s", name, target, OBSTACLES[cause])
        elif target in crossed:
            log.warning("%s may not hear %s: %s", name, target, OBSTACLES["two_polarisations"])
        elif target in plan.targets:
            log.info("%s: delays from %s", target, plan.targets[target].track_at(time_s).source)
        if move := plan.last_moves.get(target):
            log.info("%s: its last move is %s", target, move)


def _rows(schedule: Schedule, minute: int) -> Iterator[dict[str, object]]:
    turns = (Label(minute, second) for second in range(0, 60, TURN_S))
    for assignment, group in groupby(turns, schedule.at):
        if assignment:
            stretch = list(group)
            yield {
                "time": stretch[0].iso,
                "seconds": TURN_S * len(stretch),
                "target": assignment.target,
                "frequency_hz": f"{assignment.frequency_hz:.0f}",
                "polarisation": assignment.polarisation,
                "pps_delay_us": f"{1e6 * assignment.pps_delay_s:z.1f}",
            }
