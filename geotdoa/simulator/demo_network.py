"""The demo's network: radios at the observatory's sites hear two satellites at 13 E, one of which burns."""

import logging
import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby
from pathlib import Path
from typing import Self

import numpy as np

from geotdoa.center_service.approaches.separation import closest_times, separation
from geotdoa.center_service.approaches.uncertain_orbit import read_uncertain_entry
from geotdoa.center_service.catalog.headline import result_lines
from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.formats.orbits.ephemeris import read_ephemeris
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.products.product import Job
from geotdoa.center_service.runner.pool import Outcome, Processes, Room, ordered_map
from geotdoa.common.schedule import TURN_S
from geotdoa.common.times import DAY_S, Label, format_time, to_unix
from geotdoa.simulator.emulators.b200 import Board
from geotdoa.simulator.emulators.bench import RadioBench
from geotdoa.simulator.emulators.fast_forward import fast_forward_radio
from geotdoa.simulator.emulators.world import World
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork, in_the_field
from geotdoa.simulator.signal import Dish, Transponder
from geotdoa.simulator.truth import TrueOrbit, true_orbit
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.config import StationConfig
from geotdoa.station_daemon.daemon import run_daemon

# The seconds of a minute that are recorded: the end of one satellite's turn, and the start of the other's.
SECONDS = range(TURN_S - 6, TURN_S + 6)
DELAY_SIGMA_M = 0.3  # how well the center knows each station's hardware delay
LNB_OSCILLATOR_HZ = 9750e6
_BURN_AT_S = 13 * 3600 + 20 * 60
_BURN_RTN_M_S = (0.0, 0.06, 0.0)  # a usual east-west correction


@dataclass(frozen=True)
class Satellite:
    frequency_hz: float
    network: SimulatedNetwork  # the stations, as they hear it
    orbit: TrueOrbit

    @property
    def name(self) -> str:
        return self.network.target


@dataclass(frozen=True)
class Scenario:
    day: date
    every: int  # only each such minute is recorded
    satellites: tuple[Satellite, Satellite]

    @classmethod
    def build(cls, day: date, every: int, seed: int, days: int = 1) -> Self:
        """The satellites fly for `days` from the start of `day`. Starts Java."""
        network = SimulatedNetwork([in_the_field(station, seed) for station in PUBLISHED], seed=seed)
        start_s = to_unix(day)
        end_s = start_s + days * DAY_S
        orbit = true_orbit(network.longitude_deg, start_s, end_s, [Burn(start_s + _BURN_AT_S, _BURN_RTN_M_S)])
        # It keeps 15 km to the east, on a smaller loop.
        beside = true_orbit(
            network.longitude_deg + 0.02, start_s, end_s, inclination_deg=0.02, eccentricity=1e-4
        )
        transponder = Transponder("8psk", symbol_rate_hz=27.5e6, payload=1)
        neighbour = replace(
            network, target="eutelsat-13c", transponder=transponder, position_at=beside.position_at
        )
        first = Satellite(11541e6, replace(network, position_at=orbit.position_at), orbit)
        return cls(day, every, (first, Satellite(10853e6, neighbour, beside)))

    @property
    def network(self) -> SimulatedNetwork:
        """The network of the first satellite. The stations are the same for both."""
        return self.satellites[0].network

    @property
    def minutes(self) -> range:
        """The minutes of the day that are recorded."""
        first = int(to_unix(self.day)) // 60
        return range(first, first + DAY_S // 60, self.every)

    def dish(self, station: str) -> Dish:
        downlinks = [each.network.downlink(station, each.frequency_hz) for each in self.satellites]
        return Dish(downlinks, LNB_OSCILLATOR_HZ + self.network.station(station).receiver.carrier_offset_hz)

    def board(self, station: str) -> Board:
        """A B200's crystal is ten times as good as that of the scope which the station was drawn with."""
        return Board(crystal_error_ppm=self.network.station(station).receiver.rate_error_ppm / 10)


# The demo's stations: the real loop, outbox and uplink, in processes of their own.

STEP_HOURS = 3


def replay(scenario: Scenario, configs: Sequence[StationConfig], minutes: range) -> Iterator[float]:
    """Record and upload some minutes in fast motion, and yield the share that is done after each step.

    The radio's real driver runs on its emulator. So does the receiver's driver in the first step. Later
    steps have an ideal receiver, which costs less.
    """
    seconds = (Label(minute, second) for minute in minutes for second in SECONDS)
    steps = [list(step) for _, step in groupby(seconds, lambda s: s.minute // (60 * STEP_HOURS))]
    tasks = [(config, step, step is steps[0]) for step in steps for config in configs]
    workers = min(len(configs), os.cpu_count() or 1)
    for done, _ in enumerate(ordered_map(_record, tasks, (scenario,), workers, None), 1):
        if done % len(configs) == 0:
            yield done / len(tasks)


def _record(task: tuple[StationConfig, list[Label], bool], scenario: Scenario) -> None:
    config, seconds, drivers = task
    logging.getLogger("geotdoa.station_daemon").setLevel(logging.ERROR)  # every step is a cold start
    name = config.station
    dish, site, board = scenario.dish(name), scenario.network.station(name).position, scenario.board(name)
    # Two steps of one station can run at once, so each has its own outbox.
    with tempfile.TemporaryDirectory(dir=config.data_dir.parent) as folder:
        fast_forward_radio(
            replace(config, data_dir=Path(folder)), seconds, dish, site, board=board, drivers=drivers
        )


@contextmanager
def live(
    scenario: Scenario, configs: Sequence[StationConfig], limit_s: float
) -> Iterator[list[Future[Outcome]]]:
    """Run the daemons on the emulators at real speed. A future is done when its station has stopped."""
    with closing(Processes(Room(light=len(configs), java=0))) as pool:
        yield [pool.start(Job(_run_daemon, (config, scenario), limit_s)) for config in configs]


def _run_daemon(config: StationConfig, scenario: Scenario) -> None:
    name, world = config.station, World(time.time(), clock=Clock())
    site = scenario.network.station(name).position
    with RadioBench(config, world, scenario.dish(name), site, board=scenario.board(name)) as bench:
        run_daemon(config, bench.gps, bench.device, bench.clock)


# The demo's catalog entries, held against the truth.

_SAME_APPROACH_S = 3600


def outcome_lines(scenario: Scenario, entries: Sequence[Path]) -> list[str]:
    """`entries` are in the order of the satellites."""
    lines, summaries = [], [read_summary(entry) for entry in entries]
    for satellite, summary, entry in zip(scenario.satellites, summaries, entries, strict=True):
        lines += result_lines(summary)
        if summary.has_orbit:
            lines += ["Against the simulator's truth:", *_truth_lines(scenario, satellite, entry)]
        lines.append("")
    if all(summary.has_orbit for summary in summaries):
        lines += [*_approach_lines(scenario, entries), ""]
    return [*lines, f"Catalog: {entries[0].parents[1]}", *(f"Report:  {e / 'report.html'}" for e in entries)]


def _approach_lines(scenario: Scenario, entries: Sequence[Path]) -> list[str]:
    start_s = to_unix(scenario.day)
    one, other = (read_uncertain_entry(entry) for entry in entries)
    times_s = closest_times(one.path, other.path)
    found = separation(one, other, times_s[(start_s <= times_s) & (times_s < start_s + DAY_S)])
    if not len(found.times_s):
        return ["Their distance has no minimum within the day."]
    best = found.distance_m.argmin()
    near_s = np.round(found.times_s[best]) + np.arange(-_SAME_APPROACH_S, _SAME_APPROACH_S)
    near_s = np.clip(near_s, start_s, start_s + DAY_S)
    first_m, second_m = (satellite.orbit.position_at(near_s) for satellite in scenario.satellites)
    true_m = np.linalg.norm(second_m - first_m, axis=1)
    return [
        "Their closest approach of the day:",
        f"  found      {found.distance_m[best]:.1f} m at {format_time(round(found.times_s[best]))}, "
        f"sigma {found.sigma_distance_m[best]:.1f} m",
        f"  true       {true_m.min():.1f} m at {format_time(near_s[true_m.argmin()])}",
    ]


def _truth_lines(scenario: Scenario, satellite: Satellite, entry: Path) -> list[str]:
    ephemeris, start_s = read_ephemeris(entry / "ephemeris.csv"), to_unix(scenario.day)
    in_day = (start_s <= ephemeris.times_s) & (ephemeris.times_s < start_s + DAY_S)
    errors_m = satellite.orbit.error_rtn_m(ephemeris.times_s[in_day], ephemeris.fixed_m[in_day])
    rms_m = np.sqrt(np.mean(errors_m**2, axis=0))
    by_axis = ", ".join(f"{axis} {value:.1f} m" for axis, value in zip("RTN", rms_m, strict=True))
    lines = [f"  error      {by_axis}; {np.linalg.norm(rms_m):.1f} m in all, RMS over the day"]
    for burn in satellite.orbit.burns:
        dv = " ".join(f"{value:+.4f}" for value in burn.dv_rtn_m_s)
        lines.append(f"  true burn  {format_time(burn.time_s)}, R T N {dv} m/s")
    return lines
