"""The orbits of one screening: each target's newest, and the outside ones. A bad one stops no other."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from geotdoa.center_service.approaches.neighbours import (
    come_close,
    guessed_longitudes_deg,
    longitudes_deg,
    uncovered_spans,
)
from geotdoa.center_service.approaches.uncertain_orbit import (
    ASSUMED,
    LONGEST_FLIGHT_S,
    UncertainOrbit,
    read_outside_orbits,
    read_uncertain_entry,
)
from geotdoa.center_service.catalog.latest_tle import tle_numbers
from geotdoa.center_service.catalog.plan_faults import plan_faults, planned_burns
from geotdoa.center_service.catalog.screening_file import Cause, OutsideFile, Unscreened
from geotdoa.center_service.catalog.summary import data_span_s, read_summary
from geotdoa.center_service.catalog.watch_file import CURRENT
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.orbits.orbit_files import Orbit, TleHistory, bare_name
from geotdoa.center_service.formats.orbits.sampled import TWO_PLACES, WRONG_FRAME
from geotdoa.center_service.formats.orbits.satellites import Satellite, is_called
from geotdoa.center_service.network.hearing import degrees_apart
from geotdoa.center_service.products.screening_inputs import (
    NOTE_SUFFIX,
    OutsideNote,
    candidate_entries,
    outside_files,
)
from geotdoa.center_service.store.folders import OUTSIDE_ORBITS
from geotdoa.common.arrays import Floats
from geotdoa.common.config import load_config
from geotdoa.common.errors import GeotdoaError, InputError
from geotdoa.common.times import DAY_S, format_time

log = logging.getLogger(__name__)

_STEP_S = 3600.0
_LARGEST_FILE_BYTES = 50e6


class ScreenedOrbits:
    def __init__(self, config: CenterConfig) -> None:
        self._config, self._tle_numbers = config, tle_numbers(config)
        self.failures: list[str] = []
        self.unread_targets: set[str] = set()
        self._is_folder_read = True
        self.targets: dict[str, UncertainOrbit] = {}
        self.outside: list[UncertainOrbit] = []  # those that come near a target
        self.files: dict[str, OutsideFile] = {}
        self.names_in: dict[str, set[str]] = {}  # of all the satellites in each file that could be read
        self._near: dict[UncertainOrbit, tuple[str, ...]] = {}  # the targets that an outside one may come near
        self._unusable: set[UncertainOrbit] = set()  # elements that give no positions
        self._owners: dict[UncertainOrbit, str | None] = {}  # the target that an outside orbit is of
        self._longitudes_deg: dict[UncertainOrbit, Floats] = {}

        newest = {name: found for name in config.target if (found := self._newest_entry(name))}
        self.now_s = max((end_s for _, end_s in newest.values()), default=0.0)  # the end of the newest data
        self.end_s = end_s = self.now_s + config.approaches.days * DAY_S
        read = {}
        for name, (folder, data_end_s) in newest.items():
            with self._for_target(name):
                read[name] = self._read_target(name, folder, data_end_s)
        start_s = min((orbit.path.start_s for orbit in read.values()), default=end_s - 1)
        self._times_s = np.arange(end_s, start_s, -_STEP_S)[::-1]
        for name, orbit in read.items():
            with self._for_target(name):
                self._longitudes_deg[orbit] = longitudes_deg(orbit.path, self._times_s)
                self.targets[name] = orbit
        self._lasting = {name for name, orbit in self.targets.items() if orbit.path.end_s >= end_s}
        try:
            paths = outside_files(config)
        except OSError as error:
            paths, self._is_folder_read = [], False
            self.failures.append(f"The outside orbits are not screened: {_cause(error)}")
        for path in paths:
            if path.suffix != NOTE_SUFFIX:
                self._take_file(path)
        self.unscreened = [gap for name in config.target for gap in self._gaps_of_target(name)]
        for orbit in self._near:
            if not self._owners[orbit]:
                self.unscreened += self._gaps_of_outside(orbit)

    def are_neighbours(self, one: UncertainOrbit, other: UncertainOrbit) -> bool:
        """`one` is a target's."""
        return self._owners.get(other) != one.name and self._is_near(one, self._longitudes_deg[other])

    def is_unread(self, file: str) -> bool:
        return bool(self.files[file].error) if file in self.files else bool(file) and not self._is_folder_read

    def _is_near(self, target: UncertainOrbit, other_deg: Floats) -> bool:
        return come_close(self._longitudes_deg[target], other_deg, self._config.approaches.neighbour_deg)

    def _share_a_slot(self, one: str, other: str) -> bool:
        """Whether the config makes two targets neighbours, which needs no orbit."""
        slots_deg = (self._config.target[name].at(self.now_s).longitude_deg for name in (one, other))
        return degrees_apart(*slots_deg) <= self._config.approaches.neighbour_deg

    def _gaps_of_target(self, name: str) -> list[Unscreened]:
        """They are a failure if they leave a neighbour unwarned, unless the target awaits its first fit."""
        own = self.targets.get(name)
        near = tuple(
            other
            for other, orbit in self.targets.items()
            if self._share_a_slot(name, other) or (own and self.are_neighbours(orbit, own))
        )
        stand_ins = [orbit.path for orbit in self.outside if self._owners[orbit] == name]
        cause: Cause = "unreadable" if name in self.unread_targets else "not_covered" if own else "no_orbit"
        is_lacking = cause != "unreadable" and name not in self._lasting and not stand_ins
        if is_lacking and candidate_entries(self._config, name) and self._lasting.intersection(near):
            what = f"{name} has no orbit, and is not screened."
            if own:
                until = format_time(round(own.path.end_s))
                what = f"The newest orbit of {name} is too old to be screened beyond {until}."
            self.failures.append(f"{what} An orbit of it in {OUTSIDE_ORBITS}/ would stand in.")
        if own:
            return self._gaps(name, "", near, [own.path, *stand_ins], cause, own.path.start_s)
        return self._gaps(name, "", near, stand_ins, cause)

    def _gaps_of_outside(self, orbit: UncertainOrbit) -> list[Unscreened]:
        """Another file may cover the same satellite."""
        if WRONG_FRAME in orbit.remarks:
            self.failures.append(f"{orbit.name} in {orbit.source} is not screened. {WRONG_FRAME}")
        if {WRONG_FRAME, TWO_PLACES}.intersection(orbit.remarks):
            return self._gaps(orbit.name, orbit.source, self._near[orbit], [], "doubtful")
        paths = [other.path for other in self.outside if other is orbit or _are_one_satellite(orbit, other)]
        cause: Cause = "unreadable" if orbit in self._unusable else "not_covered"
        return self._gaps(orbit.name, orbit.source, self._near[orbit], paths, cause)

    def _gaps(
        self,
        name: str,
        file: str,
        near: tuple[str, ...],
        paths: Iterable[Orbit],
        cause: Cause,
        start_s: float | None = None,
    ) -> list[Unscreened]:
        if not near:
            return []
        start_s = start_s or min(self.targets[target].path.start_s for target in near)
        return [
            Unscreened(name=name, file=file, targets=near, start_s=first_s, end_s=last_s, cause=cause)
            for first_s, last_s in uncovered_spans(paths, start_s, self.end_s)
        ]

    @contextmanager
    def _for_target(self, name: str) -> Iterator[None]:
        try:
            yield
        except (GeotdoaError, OSError) as error:
            self.unread_targets.add(name)
            self.failures.append(f"The newest orbit of {name} is not screened: {_cause(error)}")

    def _newest_entry(self, name: str) -> tuple[Path, float] | None:
        """With the end of its data."""
        found = []
        for folder in candidate_entries(self._config, name):
            with self._for_target(name):
                if (summary := read_summary(folder)).has_orbit:
                    found.append((folder, data_span_s(summary)[1]))
                    if folder.name != CURRENT:
                        break
        return max(found, key=lambda entry: entry[1], default=None)

    def _read_target(self, name: str, folder: Path, data_end_s: float) -> UncertainOrbit:
        end_s = min(self.end_s, data_end_s + LONGEST_FLIGHT_S)
        config, target, plan = self._config, self._config.target[name], None
        try:
            plan = planned_burns(config, name) if config.fit.burn_plan else None
            for row in plan_faults(config, [name], data_end_s, end_s):
                self.failures.append(f"A planned burn may be left out: {row.message}")
        except GeotdoaError as error:
            self.failures.append(f"Planned burns are left out: {error}")
        orbit = read_uncertain_entry(folder, end_s, plan)
        return replace(
            orbit,
            name=name,
            source=f"{name}/{folder.name}",
            norad_id=self._tle_numbers[name],
            cospar_id=target.cospar_id,
        )

    def _take_file(self, path: Path) -> None:
        name = _printable(path.name)
        try:
            held = [replace(orbit, source=name) for orbit in _read_file(path)]
            self._owners |= {orbit: self._owner(orbit) for orbit in held}
            wanted = (orbit for orbit in held if self._owners[orbit] not in self._lasting)
            near = {orbit: targets for orbit in wanted if (targets := self._targets_near(orbit, len(held)))}
        except Exception as error:  # whatever a stranger's file does to a reader, the others are screened
            if not isinstance(error, GeotdoaError | OSError):
                log.exception("cannot read %s", path)
            cause = _cause(error)
            self.files[name] = OutsideFile(error=cause if name in cause else f"{name}: {cause}")
            return
        screened = [o for o in near if any(self.are_neighbours(target, o) for target in self.targets.values())]
        self.outside += screened
        self._near |= near
        self.names_in[name] = {orbit.name for orbit in held}
        self.files[name] = OutsideFile(
            end_s=min((o.path.end_s for o in screened), default=max(o.path.end_s for o in held)),
            is_accuracy_assumed=any(ASSUMED in orbit.remarks for orbit in screened),
        )

    def _owner(self, orbit: UncertainOrbit) -> str | None:
        """A list of all satellites holds the targets too. Such an orbit only stands in for want of our own."""
        for name, target in self._config.target.items():
            known_as = map(str, filter(None, (name, target.norad_id, target.cospar_id)))
            if any(is_called(each, orbit.norad_id, orbit.cospar_id, orbit.name) for each in known_as):
                return name
        return None

    def _targets_near(self, orbit: UncertainOrbit, satellites_in_file: int) -> tuple[str, ...]:
        """Those that it comes near, or may where its orbit does not cover the time."""
        try:
            self._longitudes_deg[orbit] = known_deg = longitudes_deg(orbit.path, self._times_s)
            is_open = ~orbit.path.covers(self._times_s)
        except InputError:
            if satellites_in_file == 1 or not isinstance(orbit.path, TleHistory):
                raise
            self._unusable.add(orbit)  # a long list has some that have decayed
            self._longitudes_deg[orbit] = known_deg = np.full(len(self._times_s), np.nan)
            is_open = np.isnan(known_deg)
        is_off_ring = np.isnan(known_deg[~is_open]).any()
        guesses_deg = (
            guessed_longitudes_deg(orbit.path, self._times_s) if is_open.any() and not is_off_ring else []
        )
        tracks_deg = [known_deg, *(np.where(is_open, guess_deg, np.nan) for guess_deg in guesses_deg)]
        return tuple(
            name
            for name, target in self.targets.items()
            if name != self._owners[orbit] and any(self._is_near(target, track) for track in tracks_deg)
        )


def _are_one_satellite(one: UncertainOrbit, other: UncertainOrbit) -> bool:
    """By their catalog numbers or designators, or for lack of those by their names."""
    first, second = (Satellite(norad_id=orbit.norad_id, cospar_id=orbit.cospar_id) for orbit in (one, other))
    if first.real_norad_id and second.real_norad_id:
        return first.real_norad_id == second.real_norad_id
    if first.real_cospar_id and second.real_cospar_id:
        return first.real_cospar_id == second.real_cospar_id
    return is_called(one.name, other.norad_id, other.name)


def _read_file(path: Path) -> list[UncertainOrbit]:
    if not path.is_file() or path.stat().st_size > _LARGEST_FILE_BYTES:
        raise InputError(f"{path} is no plain file of up to {_LARGEST_FILE_BYTES / 1e6:g} MB; take it away")
    beside = (path.with_name(name + NOTE_SUFFIX) for name in (path.name, path.stem, bare_name(path)))
    notes = [each for each in beside if each.is_file()]
    note = load_config(notes[0], OutsideNote) if notes else OutsideNote()
    return [replace(orbit, radius_m=note.radius_m) for orbit in read_outside_orbits(path, note.sigmas_m)]


def _cause(error: Exception) -> str:
    return _printable(f"{error.filename}: {error.strerror}" if isinstance(error, OSError) else str(error))


def _printable(text: str) -> str:
    """A file's name need not be UTF-8."""
    return text.encode(errors="backslashreplace").decode()
