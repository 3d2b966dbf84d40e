"""Keeps each station's schedule in `schedules/` up to date with the config, the orbits and the date."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.network.pps_delays import Anchor, chosen_anchor
from geotdoa.center_service.network.schedule import TrackedTarget, make_schedule, seated
from geotdoa.center_service.products.product import Files, Product, World
from geotdoa.center_service.products.tracks import known_tracks
from geotdoa.center_service.quiet_log import QuietLog
from geotdoa.center_service.store.folders import SCHEDULES, schedule_path
from geotdoa.center_service.store.reader import StoreReader
from geotdoa.center_service.store.records import StationState
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.schedule import Schedule, encode_schedule
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import LIGHT_M_S, Position

log = logging.getLogger(__name__)

_LOG = QuietLog(log, DAY_S)
_RENEW_S = 60.0
_GONE_S = 14 * DAY_S  # the radios no longer come to meet a fixed station that has sent nothing for so long
_MAX_FIXED_DELAY_S = 0.1  # a longer one is a mistake, and would be more than a schedule can hold


class Planner:
    """The schedules of one instant. It only reads, so it gives the same beside the service as within it."""

    def __init__(self, config: CenterConfig, store: StoreReader, now_s: float, quiet_log: QuietLog) -> None:
        self._config, self._now_s, self._log = config, now_s, quiet_log
        self._states = store.stations()
        with_carrier = (name for name, target in config.target.items() if target.has_carrier)
        self.seats, self.anchors = seated(with_carrier, store.seats()), store.anchors()
        self.targets: dict[str, TrackedTarget] = {}
        for name, seat in self.seats.items():
            if anchor := self._anchor(name):
                self.anchors[name] = anchor
                tracks = known_tracks(config, name, now_s, partial(self._passing_over, name))
                self.targets[name] = TrackedTarget(config.target[name], seat, anchor, tracks)

    def schedule(self, station: str) -> Schedule | None:
        """None while the station's place is unknown."""
        targets = {n: self.targets[n] for n in self._config.targets_of(station) if n in self.targets}
        gps = _gps_position(self._states, station)
        return make_schedule(station, self._config.station[station], gps, targets, self._now_s)

    def position(self, station: str, time_s: float) -> Position | None:
        return self._config.station[station].at(time_s).position or _gps_position(self._states, station)

    def _anchor(self, target: str) -> Anchor | None:
        """A target's first anchor is the reference, with no delay."""
        fixed, first = [], None
        for name in filter(self._config.in_service(self._now_s).__contains__, self._config.reference_order):
            site = self._config.station[name].at(self._now_s)
            if not (position := self.position(name, self._now_s)):
                continue
            if target in self._config.targets_of(name):
                first = first or Anchor(position, 0.0)
            if (delay_s := self._fixed_delay_s(name, target)) is not None:
                fixed.append(Anchor(position, delay_s - (site.hardware_delay_m or 0.0) / LIGHT_M_S))
        slot_m = self._config.target[target].at(self._now_s).slot_m
        return chosen_anchor(self.anchors.get(target), fixed, slot_m) or first

    def _fixed_delay_s(self, station: str, target: str) -> float | None:
        state = self._states.get(station)
        if state is None or state.target != target or state.fixed_delay_s is None:
            return None
        is_recording = self._now_s - (state.last_data_s or 0.0) < _GONE_S
        return state.fixed_delay_s if is_recording and abs(state.fixed_delay_s) < _MAX_FIXED_DELAY_S else None

    @contextmanager
    def _passing_over(self, target: str) -> Iterator[None]:
        """One target's bad file must not keep the others from their schedule."""
        try:
            yield
        except (GeotdoaError, OSError, ValueError, TypeError) as error:
            self._log.warn(target, f"the schedule of {target} does without a file: {error}")


def _gps_position(states: Mapping[str, StationState], station: str) -> Position | None:
    """To about 100 m, so that a receiver's scatter does not make a new schedule every minute."""
    gps = states[station].position if station in states else None
    return Position(round(gps.lat_deg, 3), round(gps.lon_deg, 3), round(gps.height_m, -2)) if gps else None


@dataclass(frozen=True)
class ScheduleInputs:
    minute: float
    config: CenterConfig


class Schedules(Product):
    name, is_shared = "schedules", True

    @classmethod
    def parts(cls, world: World, target: str) -> list[str]:
        return [] if world.is_batch else [""]

    @property
    def folder(self) -> Path:
        return self.world.config.data_dir / SCHEDULES

    @cached_property
    def inputs(self) -> ScheduleInputs:
        return ScheduleInputs(self.world.now_s // _RENEW_S, self.world.config)

    def build(self) -> Files:
        config, store, now_s = self.world.config, self.world.writer, self.world.now_s
        planner, files = Planner(config, store, now_s, _LOG), {}
        # First the store: no station may act on a seat or an anchor that a crash could take back.
        if (planner.seats, planner.anchors) != (store.seats(), store.anchors()):
            store.save_plan(planner.seats, planner.anchors)
        for name, station in config.in_service(now_s).items():
            if schedule := planner.schedule(name):
                for login in (name, *station.former_names):  # a station takes only a schedule in its own name
                    files[schedule_path(config.data_dir, login)] = encode_schedule(
                        replace(schedule, station=login)
                    )
        return files
