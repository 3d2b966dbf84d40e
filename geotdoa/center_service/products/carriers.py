"""Which of its carriers each target is on, from the config and the store. `network/spares.py` has the rules."""

import math
from collections import defaultdict
from dataclasses import replace

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.network.hearing import obstacle
from geotdoa.center_service.network.schedule import cycle_minutes
from geotdoa.center_service.network.spares import (
    CarrierMove,
    Evidence,
    Reception,
    next_move,
    next_move_s,
    with_moves,
)
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.store.reader import StoreReader


def stored_moves(config: CenterConfig, store: StoreReader, name: str, now_s: float) -> list[CarrierMove]:
    """The last two, which tell the carrier from now on. A later one is from a clock that was ahead."""
    if config.beam or not config.target[name].at(now_s).carriers_hz:
        return []
    return store.carriers.moves(name, next_move_s(now_s) + 60, 2)


def due_move(config: CenterConfig, store: StoreReader, name: str, now_s: float) -> CarrierMove | None:
    """The move that the schedules should now take up. With `[beam]` the radios follow no target's carrier."""
    target, moves = config.target[name], stored_moves(config, store, name, now_s)
    dated = target.at(next_move_s(now_s))
    if config.beam or not (moves or len(dated.carriers_hz) > 1):
        return None
    return next_move(target, moves[-1] if moves else None, _evidence(config, store, name, dated, now_s))


def as_recorded(target: Target, name: str, store: StoreReader) -> Target:
    """The target with its moves as dated changes, for a fit. A carrier that gave no point is left out."""
    moves: list[CarrierMove] = []
    first, before_s = store.carriers.first_move(name), math.inf
    while first and (point_s := store.last_point_s(name, before_s)) and first.since_s <= point_s < before_s:
        moves[:0] = store.carriers.moves(name, point_s, 1)
        before_s = moves[0].since_s
    if first and moves:
        moves[0] = moves[0]._replace(before_hz=first.before_hz)
    return with_moves(target, moves)


def _evidence(config: CenterConfig, store: StoreReader, name: str, dated: Target, now_s: float) -> Evidence:
    cycle, states = cycle_minutes(store.priorities().values()), store.stations()
    first = Evidence.first_minute(now_s, cycle)
    points = store.raw_points(name, first * 60)
    in_points = {(point.minute, station) for point in points for station in (point.station, point.reference)}
    minutes = defaultdict(list)
    for minute, station, hz, ratio, used, faults in store.carriers.correlated_files(name, first):
        has_point = (minute, station) in in_points
        minutes[minute].append(Reception(station, hz, ratio, used, faults.split(), has_point))
    radios = {
        key: station
        for key, station in config.in_service(now_s).items()
        if key in states and states[key].can_retune and name in config.targets_of(key)
    }

    def listeners(frequency_hz: float) -> int:
        tuned = replace(dated, frequency_hz=frequency_hz)
        return sum(
            not obstacle(s, s.at(now_s).position or states[key].position, tuned) for key, s in radios.items()
        )

    return Evidence(
        now_s=now_s,
        cycle_minutes=cycle,
        minutes=minutes,
        last_point_s=store.last_point_s(name),
        radios=radios,
        last_data_s={key: state.last_data_s for key, state in states.items() if state.last_data_s},
        reachable_hz=[hz for hz in dated.carriers_hz if listeners(hz) > 1],
    )
