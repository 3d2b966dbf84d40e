"""Each station's schedule in `schedules/`, from the config, the date and where the targets are. No Java."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import takewhile
from pathlib import Path

import numpy as np
from sgp4.propagation import gstime

from geotdoa.center_service.catalog.reader import Guard, newest_orbits, read_once, summary_of
from geotdoa.center_service.catalog.summary import data_span_s
from geotdoa.center_service.catalog.watch_file import CURRENT
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.orbits.elements import UNIX_EPOCH_JD, ElementSet
from geotdoa.center_service.formats.orbits.ephemeris import read_ephemeris
from geotdoa.center_service.formats.orbits.orbit_files import read_elements
from geotdoa.center_service.formats.orbits.sampled import SampledOrbit
from geotdoa.center_service.formats.orbits.satellites import Satellite, possibly
from geotdoa.center_service.network.beam import BEAM
from geotdoa.center_service.network.daily_track import SIDEREAL_DAY_S, DailyTrack, turned_east
from geotdoa.center_service.network.hearing import OTHER_SLOT_DEG, degrees_apart
from geotdoa.center_service.network.pps_delays import Anchor, chosen_anchor
from geotdoa.center_service.network.schedule import (
    TrackedBeam,
    TrackedTarget,
    make_beam_schedule,
    make_schedule,
    with_priorities,
)
from geotdoa.center_service.network.spares import CarrierMove, with_moves
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.products.carriers import due_move, stored_moves
from geotdoa.center_service.products.product import Files, Product, Record, World
from geotdoa.center_service.quiet_log import QuietLog
from geotdoa.center_service.store.folders import SCHEDULES, schedule_path
from geotdoa.center_service.store.reader import StoreReader
from geotdoa.center_service.store.records import StationState
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import GeotdoaError, InputError
from geotdoa.common.schedule import Schedule, encode_schedule
from geotdoa.common.times import DAY_S, day_of
from geotdoa.common.wgs84 import LIGHT_M_S, Position

log = logging.getLogger(__name__)

_LOG = QuietLog(log, DAY_S)
_GONE_S = 14 * DAY_S  # the radios no longer come to meet a fixed station that has sent nothing for so long
_MAX_FIXED_DELAY_S = 0.1  # a longer one is a mistake, and would be more than a schedule can hold
_WORST_SIGMA_M = 100e3  # about 20 us on the longest baselines; a poorer orbit could lead the radios astray
_OUTDATED_S = 14 * DAY_S  # an orbit gives way to elements that are this much newer
_KEPT_SETS = 20  # of a history, in memory; the last few may be of burns to come
_TRACKS_KEPT, _FILES_KEPT = 128, 32


@dataclass(frozen=True)
class ScheduleInputs:
    midnight_s: float
    stations: Mapping[str, Station]
    in_service: tuple[str, ...]
    gps: Mapping[str, Position | None]  # these two are by station
    targets_of: Mapping[str, tuple[str, ...]]
    targets: Mapping[str, TrackedTarget]
    beam: TrackedBeam | None  # if there is one, there are no `targets`
    priorities: Mapping[str, int]  # these three are by target, and the store must hold them
    anchors: Mapping[str, Anchor]
    last_moves: Mapping[str, CarrierMove]

    def schedule(self, station: str) -> Schedule | None:
        """None while the station's place is unknown."""
        if self.beam:
            return make_beam_schedule(
                station, self.stations[station], self.gps[station], self.beam, self.midnight_s
            )
        targets = {name: self.targets[name] for name in self.targets_of[station] if name in self.targets}
        return make_schedule(station, self.stations[station], self.gps[station], targets, self.midnight_s)

    def position(self, station: str, time_s: float) -> Position | None:
        return self.stations[station].at(time_s).position or self.gps[station]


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
        return schedule_inputs(self.world.config, self.world.store, self.world.now_s)

    def recorded(self) -> Record | None:
        return super().recorded() if self._is_plan_stored() else None

    def changes_s(self) -> float:
        return self.inputs.midnight_s + DAY_S

    def build(self) -> Files:
        files = {}
        for name in self.inputs.in_service:
            if schedule := self.inputs.schedule(name):
                # A station takes only a schedule in the name that it logs in with.
                for login in (name, *self.inputs.stations[name].former_names):
                    path = schedule_path(self.folder.parent, login)
                    files[path] = encode_schedule(replace(schedule, station=login))
        return files

    def finish(self, result: Files) -> None:
        """The store comes first: no station may act on a plan that a crash could take back."""
        if not self._is_plan_stored():
            store, new_moves = self.world.writer, self._new_moves()
            with store.transaction():
                store.save_plan(self.inputs.priorities, self.inputs.anchors)
                for name, move in new_moves.items():
                    store.carriers.save(name, move)
            for name, move in new_moves.items():
                log.warning("the radios move %s %s", name, move)
        super().finish(result)

    def _is_plan_stored(self) -> bool:
        stored = self.world.store.priorities(), self.world.store.anchors()
        return (self.inputs.priorities, self.inputs.anchors) == stored and not self._new_moves()

    def _new_moves(self) -> dict[str, CarrierMove]:
        stored = self.world.store.carriers.moves
        return {name: m for name, m in self.inputs.last_moves.items() if [m] != stored(name, m.since_s, 1)}


def schedule_inputs(config: CenterConfig, store: StoreReader, now_s: float) -> ScheduleInputs:
    """It only reads, so it gives the same beside the service as within it."""
    states, anchors, targets, last_moves, beam = store.stations(), store.anchors(), {}, {}, None
    gps = {name: _gps_position(states, name) for name in config.station}
    in_service = config.in_service(now_s)
    priorities = with_priorities(
        (name for name, target in config.target.items() if target.has_carrier), store.priorities()
    )
    if config.beam:
        places = (in_service[n].at(now_s).position or gps[n] for n in config.reference_order if n in in_service)
        if anchor := anchors.get(BEAM) or next((Anchor(place, 0.0) for place in places if place), None):
            anchors[BEAM], beam = anchor, TrackedBeam(config.beam.at(now_s), config.bands_hz(now_s), anchor)
    for name in () if config.beam else priorities:
        if anchor := _anchor(config, name, anchors.get(name), states, gps, now_s):
            moves = stored_moves(config, store, name, now_s)
            if move := due_move(config, store, name, now_s):
                moves = [*moves[-1:], move]
            if moves:
                last_moves[name] = moves[-1]
            tracks = known_tracks(config, name, now_s, partial(_passing_over, name))
            beam_deg = max(
                (s.beam_deg for n, s in in_service.items() if name in config.targets_of(n)), default=0
            )
            targets[name] = TrackedTarget(
                with_moves(config.target[name], moves), priorities[name], anchor, tracks, beam_deg
            )
            anchors[name] = anchor
    return ScheduleInputs(
        midnight_s=float(now_s // DAY_S * DAY_S),
        stations=config.station,
        in_service=tuple(in_service),
        gps=gps,
        targets_of={name: tuple(config.targets_of(name)) for name in config.station},
        targets=targets,
        beam=beam,
        priorities=priorities,
        anchors=dict(sorted(anchors.items())),
        last_moves=last_moves,
    )


def _anchor(
    config: CenterConfig,
    target: str,
    before: Anchor | None,
    states: Mapping[str, StationState],
    gps: Mapping[str, Position | None],
    now_s: float,
) -> Anchor | None:
    """A target's first anchor is the reference, with no delay."""
    fixed, first = [], None
    for name in filter(config.in_service(now_s).__contains__, config.reference_order):
        site = config.station[name].at(now_s)
        if not (position := site.position or gps[name]):
            continue
        if target in config.targets_of(name):
            first = first or Anchor(position, 0.0)
        if (delay_s := _fixed_delay_s(states.get(name), target, now_s)) is not None:
            fixed.append(Anchor(position, delay_s - (site.hardware_delay_m or 0.0) / LIGHT_M_S))
    return chosen_anchor(before, fixed, config.target[target].at(now_s).slot_m) or first


def _fixed_delay_s(state: StationState | None, target: str, now_s: float) -> float | None:
    if state is None or state.target != target or state.fixed_delay_s is None:
        return None
    is_recording = now_s - (state.last_data_s or 0.0) < _GONE_S
    return state.fixed_delay_s if is_recording and abs(state.fixed_delay_s) < _MAX_FIXED_DELAY_S else None


def _gps_position(states: Mapping[str, StationState], station: str) -> Position | None:
    """To about 100 m, so that a receiver's scatter does not make a new schedule every minute."""
    gps = states[station].position if station in states else None
    return Position(round(gps.lat_deg, 3), round(gps.lon_deg, 3), round(gps.height_m, -2)) if gps else None


@contextmanager
def _passing_over(target: str) -> Iterator[None]:
    """One target's bad file must not keep the others from their schedule."""
    try:
        yield
    except (GeotdoaError, OSError, ValueError, TypeError) as error:
        _LOG.warn(str(error), f"the schedule of {target} does without a file: {error}")


# Where a target is: its newest orbits, and the elements that the config names


def known_tracks(config: CenterConfig, name: str, now_s: float, guard: Guard) -> list[DailyTrack]:
    """The most trusted first. A file that cannot be read goes to `guard`, and the other sources still count."""
    target, orbits, elements = config.target[name].at(now_s), [], []
    for entry in newest_orbits(config.catalog_of(name), guard):
        if (entry.summary.sigma_m or 0.0) < _WORST_SIGMA_M:
            with guard():
                orbits.append(read_once(_orbit_track, entry.folder / "ephemeris.csv", _TRACKS_KEPT))
    if target.tle_file:
        with guard():
            elements.append(_elements_track(target.tle_file, target, orbits, now_s))
    if orbits and elements and elements[0].end_s > orbits[0].end_s + _OUTDATED_S:
        return elements + orbits
    return orbits + elements


def _orbit_track(path: Path) -> DailyTrack:
    """From the first day of an entry's prediction."""
    entry, orbit = path.parent, SampledOrbit(str(path), [read_ephemeris(path)])
    source = "the current orbit" if entry.name == CURRENT else f"the orbit of {entry.name}"
    return DailyTrack.of(source, orbit.position_at, min(data_span_s(summary_of(entry))[1] + DAY_S, orbit.end_s))


def _elements_track(path: Path, target: Target, orbits: Sequence[DailyTrack], now_s: float) -> DailyTrack:
    """From the newest set of the target's `norad_id` or `cospar_id`, or of the file's only satellite."""
    satellites = possibly(target, read_once(_newest_sets, path, _FILES_KEPT))
    if len(satellites) > 1:
        raise InputError(f"{path} holds several satellites; give the target its norad_id")
    if not satellites:
        raise InputError(f"{path} holds no TLE of {target.norad_id or 'any satellite'}; get the file again")
    sets = satellites[0].elements
    before_burn = takewhile(lambda each: not each.is_post_manoeuvre or each.epoch_s <= now_s, sets)
    newest = [sets[0], *before_burn][-1]  # a lone set of a burn to come is still better than the slot
    newest.check_model(str(path))
    source = f"the elements of {day_of(newest.epoch_s)}"
    track = DailyTrack.of(source, partial(_fixed_m, newest), newest.epoch_s + SIDEREAL_DAY_S)
    places_deg = [target.longitude_deg, *(orbit.longitude_at_deg(track.end_s) for orbit in orbits)]
    if min(degrees_apart(track.longitude_deg, deg) for deg in places_deg) > OTHER_SLOT_DEG + target.box_deg:
        raise InputError(
            f"{path} puts it at {track.longitude_deg:.1f} degrees east; is it the right satellite?"
        )
    return track


def _newest_sets(path: Path) -> list[Satellite]:
    return [replace(satellite, elements=satellite.elements[-_KEPT_SETS:]) for satellite in read_elements(path)]


def _fixed_m(elements: ElementSet, times_s: Floats) -> Floats:
    """TEME turned back by the sidereal time. Taking UTC for UT1 costs 3 km at most, which is under 1 us."""
    sidereal_rad = np.array([gstime(UNIX_EPOCH_JD + time_s / DAY_S) for time_s in times_s])
    return turned_east(elements.teme_m(times_s), -sidereal_rad)
