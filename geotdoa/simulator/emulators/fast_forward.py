"""Chosen seconds through the real loop, outbox and uplink, as fast as the machine can."""

import contextlib
from collections.abc import Sequence

import numpy as np

from geotdoa.common.arrays import Complexes
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import Label
from geotdoa.common.wgs84 import Position
from geotdoa.simulator.emulators.b200 import B200Emulator, Board
from geotdoa.simulator.emulators.bench import Bench, RadioBench, Signal, noise
from geotdoa.simulator.emulators.ideal import IdealGps, IdealScope
from geotdoa.simulator.emulators.world import World
from geotdoa.simulator.signal import Dish
from geotdoa.station_daemon import data_dir
from geotdoa.station_daemon.capture.pairing import Record
from geotdoa.station_daemon.capture.recorder import KEPT
from geotdoa.station_daemon.config import StationConfig
from geotdoa.station_daemon.daemon import Station
from geotdoa.station_daemon.loop import Loop
from geotdoa.station_daemon.radio.soapy import SoapyRadio

_WARM_UP_S = 20  # to load the firmware, move the pulse and find its beat
_RADIO_WARM_UP_S = 120  # at most; it may try several rates
_UPLOAD_TRIES = 8


def fast_forward(
    config: StationConfig, seconds: Sequence[Label], signal: Signal, site: Position, *, drivers: bool = False
) -> Station:
    """Record exactly these rising seconds, upload the files if the config has an uplink, and return.

    With `drivers` the real ones run on the byte-level emulators, and else ideal devices stand in.
    The time between the seconds is skipped. Raises GeotdoaError if the uploads fail.
    """
    wanted, rng = set(seconds), np.random.default_rng(seconds[0].time_s)

    def signal_or_filler(label: Label) -> Complexes:
        return signal(label) if label in wanted else noise(rng)

    world = World(seconds[0].time_s - _WARM_UP_S + 0.3)
    with contextlib.ExitStack() as stack:
        stack.enter_context(data_dir.claim(config.data_dir))
        if drivers:
            bench = stack.enter_context(Bench(config, world, signal_or_filler, site))
            station = Station.build(config, bench.gps, bench.scope, world.clock, _loop_that_keeps(seconds))
        else:
            gps, scope = IdealGps(world, site), IdealScope(world, signal_or_filler)
            station = Station.build(config, gps, scope, world.clock, _loop_that_keeps(seconds))
        _record(station, world, seconds, lead_s=1)
    return station


def fast_forward_radio(
    config: StationConfig,
    seconds: Sequence[Label],
    dish: Dish,
    site: Position,
    *,
    board: Board | None = None,
    drivers: bool = False,
) -> Station:
    """As `fast_forward`, with the radio's driver on its emulator. `drivers` adds the receiver's.

    The station first asks for its schedule. Seconds in which it trims the radio's rate are lost.
    """
    assert config.radio, "the config has no [radio]"
    world = World(seconds[0].time_s - _RADIO_WARM_UP_S + 0.3, seed=hash((seconds[0], site)))
    with contextlib.ExitStack() as stack:
        stack.enter_context(data_dir.claim(config.data_dir))
        if drivers:
            bench = stack.enter_context(RadioBench(config, world, dish, site, board=board))
            station = Station.build(config, bench.gps, bench.device, world.clock, _loop_that_keeps(seconds))
        else:
            gps = IdealGps(world, site)
            radio = SoapyRadio(config.radio, B200Emulator(world, gps.first_edge, dish, board or Board()).find)
            station = Station.build(config, gps, radio, world.clock, _loop_that_keeps(seconds))
        station.sender.attempt()
        station.loop.run(until=lambda: KEPT in station.recorder.outcomes or world.now() > _RADIO_WARM_UP_S - 5)
        _run_past(station, world, world.label(int(world.now()) + 1).time_s)
        # A burst is ordered a second ahead, by the time that the receiver told before that.
        _record(station, world, seconds, lead_s=2, is_warm=True)
    return station


def _loop_that_keeps(seconds: Sequence[Label]) -> type[Loop]:
    wanted = set(seconds)

    class FilteringLoop(Loop):
        def keep(self, record: Record) -> None:
            if record.label in wanted:
                super().keep(record)

    return FilteringLoop


def _record(
    station: Station, world: World, seconds: Sequence[Label], lead_s: int, is_warm: bool = False
) -> None:
    """A record needs `lead_s` seconds before it, and the one after."""
    for number, label in enumerate(seconds):
        gap_s = label.time_s - world.label(int(world.now()) + 1).time_s
        if (number or is_warm) and gap_s > lead_s:
            world.skip(gap_s - lead_s)
        _run_past(station, world, label.time_s + 1)
    station.loop.close()
    if station.link:
        _upload(station, world)


def _run_past(station: Station, world: World, time_s: int) -> None:
    end_s = time_s - world.label(0).time_s + 0.6
    station.loop.run(until=lambda: world.now() >= end_s)


def _upload(station: Station, world: World) -> None:
    for _ in range(_UPLOAD_TRIES):
        station.sender.attempt()
        if not len(station.outbox):
            return
        world.clock.sleep(30)
    raise GeotdoaError(station.sender.error)
