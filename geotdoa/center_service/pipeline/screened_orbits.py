"""The orbits of one screening: each target's newest, and the outside ones. A bad one stops no other."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from geotdoa.center_service.analysis.outside_orbit import ASSUMED, read_outside_orbits
from geotdoa.center_service.analysis.uncertain_orbit import UncertainOrbit
from geotdoa.center_service.catalog.screening_file import OutsideFile
from geotdoa.center_service.catalog.summary import data_span_s, read_summary
from geotdoa.center_service.catalog.terms import planned_burns
from geotdoa.center_service.catalog.uncertain_entry import LONGEST_FLIGHT_S, read_uncertain_entry
from geotdoa.center_service.catalog.watch_file import CURRENT
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.network.hearing import degrees_apart
from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M
from geotdoa.center_service.orbit.formats.orbit_files import TleHistory, bare_name
from geotdoa.center_service.orbit.formats.satellites import is_called
from geotdoa.center_service.pipeline.screening_inputs import (
    NOTE_SUFFIX,
    OutsideNote,
    candidate_entries,
    outside_files,
)
from geotdoa.center_service.store.folders import OUTSIDE_ORBITS
from geotdoa.common.arrays import Bools, Floats
from geotdoa.common.config import load_config
from geotdoa.common.errors import GeotdoaError, InputError
from geotdoa.common.times import DAY_S, format_time

log = logging.getLogger(__name__)

_STEP_S = 3600.0
_NEAR_RING_M = 5e6  # a transfer orbit that touches the ring stays this close for some hours
_LARGEST_FILE_BYTES = 50e6


class ScreenedOrbits:
    def __init__(self, config: CenterConfig) -> None:
        self._config = config
        self.failures: list[str] = []
        self.unread_targets: set[str] = set()
        self.is_folder_read = True
        self.targets: dict[str, UncertainOrbit] = {}
        self.outside: list[UncertainOrbit] = []  # those that come near a target
        self.files: dict[str, OutsideFile] = {}
        self.gaps: dict[str, str] = {}  # by target: why no orbit of it lasts until the end
        self._owners: dict[UncertainOrbit, str | None] = {}  # the target that an outside orbit is of
        self._longitudes_deg: dict[UncertainOrbit, Floats] = {}

        newest = {name: found for name in config.target if (found := self._newest_entry(name))}
        end_s = max((end_s for _, end_s in newest.values()), default=0.0) + config.approaches.days * DAY_S
        self._times_s = np.arange(end_s, end_s - 2 * LONGEST_FLIGHT_S, -_STEP_S)[::-1]
        for name, (folder, data_end_s) in newest.items():
            with self._for_target(name):
                self.targets[name] = self._read_target(name, folder, min(end_s, data_end_s + LONGEST_FLIGHT_S))
        start_s = min((orbit.path.start_s for orbit in self.targets.values()), default=end_s)
        self._is_screened = self._times_s >= start_s
        self._lasting = {name for name, orbit in self.targets.items() if orbit.path.end_s >= end_s}
        try:
            paths = outside_files(config)
        except OSError as error:
            paths, self.is_folder_read = [], False
            self.failures.append(f"The outside orbits are not screened: {_cause(error)}")
        for path in paths:
            if path.suffix != NOTE_SUFFIX:
                self._take_file(path)
        provided = self._lasting | self.unread_targets | {self._owners[orbit] for orbit in self.outside}
        for name in config.target:
            if name not in provided:
                self._note_gap(name)

    def share_a_slot(self, one: str, other: str) -> bool:
        """Whether the config makes two targets neighbours, which needs no orbit."""
        now_s = self._times_s[-1] - self._config.approaches.days * DAY_S
        longitudes_deg = (self._config.target[name].at(now_s).longitude_deg for name in (one, other))
        return degrees_apart(*longitudes_deg) <= self._config.approaches.neighbour_deg

    def are_neighbours(self, one: UncertainOrbit, other: UncertainOrbit) -> bool:
        """Whether their longitudes come close, or cross between two looks. `one` is a target's."""
        if self._owners.get(other) == one.name:
            return False
        east_deg = (self._longitudes_deg[other] - self._longitudes_deg[one] + 180) % 360 - 180
        crosses = (east_deg[:-1] * east_deg[1:] < 0) & (abs(np.diff(east_deg)) < 90)
        return bool(crosses.any() or (abs(east_deg) <= self._config.approaches.neighbour_deg).any())

    def _note_gap(self, name: str) -> None:
        """It is a failure if it leaves a neighbour unwarned, unless the target awaits its first fit."""
        if name in self.targets:
            until = format_time(round(self.targets[name].path.end_s))
            self.gaps[name] = f"The newest orbit of {name} is too old to be screened beyond {until}."
        else:
            self.gaps[name] = f"{name} has no orbit, and is not screened."
        if candidate_entries(self._config, name) and any(self.share_a_slot(name, n) for n in self._lasting):
            self.failures.append(f"{self.gaps[name]} An orbit of it in {OUTSIDE_ORBITS}/ would stand in.")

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

    def _read_target(self, name: str, folder: Path, end_s: float) -> UncertainOrbit:
        config, target, plan = self._config, self._config.target[name], None
        try:
            plan = planned_burns(config, name) if config.fit.burn_plan else None
        except GeotdoaError as error:
            self.failures.append(f"Planned burns are left out: {error}")
        orbit = read_uncertain_entry(folder, end_s, plan)
        orbit = replace(
            orbit,
            name=name,
            source=f"{name}/{folder.name}",
            norad_id=target.norad_id,
            cospar_id=target.cospar_id,
        )
        self._follow(orbit, orbit.path.covers(self._times_s))
        return orbit

    def _follow(self, orbit: UncertainOrbit, wanted: Bools) -> None:
        """Note its longitude at each time, or NaN where it is unknown or far from the ring."""
        self._longitudes_deg[orbit] = longitudes_deg = np.full(len(self._times_s), np.nan)
        if wanted.any():
            x, y, z = orbit.path.position_at(self._times_s[wanted]).T
            is_near = abs(np.linalg.norm([x, y, z], axis=0) - GEOSTATIONARY_RADIUS_M) < _NEAR_RING_M
            longitudes_deg[wanted] = np.where(is_near, np.degrees(np.arctan2(y, x)), np.nan)

    def _take_file(self, path: Path) -> None:
        name = _printable(path.name)
        try:
            held = [replace(orbit, source=name) for orbit in _read_file(path)]
            self._owners |= {orbit: self._owner(orbit) for orbit in held}
            wanted = (orbit for orbit in held if self._owners[orbit] not in self._lasting)
            near = [orbit for orbit in wanted if self._comes_near(orbit, len(held))]
        except Exception as error:  # whatever a stranger's file does to a reader, the others are screened
            if not isinstance(error, GeotdoaError | OSError):
                log.exception("cannot read %s", path)
            cause = _cause(error)
            self.files[name] = OutsideFile(error=cause if name in cause else f"{name}: {cause}")
            return
        self.outside += near
        self.files[name] = OutsideFile(
            end_s=min((o.path.end_s for o in near), default=max(o.path.end_s for o in held)),
            is_accuracy_assumed=any(ASSUMED in orbit.remarks for orbit in near),
        )

    def _owner(self, orbit: UncertainOrbit) -> str | None:
        """A list of all satellites holds the targets too. Such an orbit only stands in for want of our own."""
        for name, target in self._config.target.items():
            known_as = map(str, filter(None, (name, target.norad_id, target.cospar_id)))
            if any(is_called(each, orbit.norad_id, orbit.cospar_id, orbit.name) for each in known_as):
                return name
        return None

    def _comes_near(self, orbit: UncertainOrbit, satellites_in_file: int) -> bool:
        try:
            self._follow(orbit, orbit.path.covers(self._times_s) & self._is_screened)
        except InputError:
            if satellites_in_file > 1 and isinstance(orbit.path, TleHistory):
                return False  # a long list has some that have decayed
            raise
        return any(self.are_neighbours(target, orbit) for target in self.targets.values())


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
