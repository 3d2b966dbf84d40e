"""Reads the orbits of a screening, and finds which satellites are neighbours. A bad orbit stops no other."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geotdoa.center_service.approaches.outside_files import (
    NOTE_SUFFIX,
    cause_of,
    is_orbit_of,
    printable,
    read_outside_file,
)
from geotdoa.center_service.approaches.settings import ApproachSettings
from geotdoa.center_service.approaches.uncertain_orbit import (
    ASSUMED,
    LONGEST_FLIGHT_S,
    UncertainOrbit,
    read_uncertain_entry,
)
from geotdoa.center_service.catalog.plan_faults import Plan
from geotdoa.center_service.catalog.screening_file import OutsideFile
from geotdoa.center_service.formats.orbits.orbit_files import TLE_REACH_S, Orbit, TleHistory
from geotdoa.center_service.network.daily_track import SIDEREAL_DAY_S
from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M, Target
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import GeotdoaError, InputError
from geotdoa.common.times import DAY_S

log = logging.getLogger(__name__)

_STEP_S = 3600.0
_NEAR_RING_M = 5e6  # in height; a satellite that leaves this band is a neighbour only where it passes by
_FINE_STEPS = 12  # in a step that may hold such a pass
# On Earth-fixed axes, within an hour of the ring: gravity, and the Coriolis force at the speed of escape.
_MOST_ACCELERATION_M_S2 = 2.2
_KEPT_DEG_A_DAY = 0.1  # a satellite that drifts faster is not being kept in a slot


class Failure(NamedTuple):
    what: str  # a sentence for the pages
    cause: str = ""  # the error's own words, which may hold a path

    def __str__(self) -> str:
        return f"{self.what}: {self.cause}" if self.cause else f"{self.what}."


class NewestEntry(NamedTuple):
    folder: Path
    checksum: str  # of its summary, which holds those of its other files
    data_end_s: float
    habit: str  # of burning, by which its error grows


@dataclass(frozen=True, kw_only=True)
class TargetInputs:
    target: Target
    entry: NewestEntry | None
    is_awaited: bool  # its newest data are yet to be fitted
    has_entries: bool
    damage: tuple[str, ...]  # the errors of newer entries that cannot be read
    tle_number: int
    plan: Plan


@dataclass(frozen=True, kw_only=True)
class ScreeningInputs:
    targets: Mapping[str, TargetInputs]
    outside: Mapping[Path, str]  # the checksum of each orbit file and note
    outside_error: str  # why their folder cannot be read
    settings: ApproachSettings
    orekit_data: Path | None
    data_dir: Path  # for the Earth's orientation


@dataclass(frozen=True, eq=False)
class Placed:
    """An orbit with its places at the hours of the screening. They are NaN where it does not cover the time."""

    orbit: UncertainOrbit
    fixed_m: Floats
    guesses_deg: tuple[Floats, ...] = ()  # longitudes for the times that the orbit does not cover
    owner: str | None = None  # the target that it is an orbit of
    is_usable: bool = True  # false for elements that give no position
    passes_by: frozenset[str | None] | None = None  # only if it leaves the ring: the targets that it comes near

    @cached_property
    def longitudes_deg(self) -> Floats:
        return _longitudes_deg(self.fixed_m)

    def meets(self, target: "Placed", within_deg: float) -> bool:
        if self.owner == target.owner:
            return False
        if self.passes_by is not None:
            return target.owner in self.passes_by
        return _come_close(target.longitudes_deg, self.longitudes_deg, within_deg)

    def may_meet(self, target: "Placed", within_deg: float) -> bool:
        by_guess = (_come_close(target.longitudes_deg, each, within_deg) for each in self.guesses_deg)
        return self.meets(target, within_deg) or (self.owner != target.owner and any(by_guess))


@dataclass(frozen=True, kw_only=True)
class Orbits:
    now_s: float  # the end of the newest data
    end_s: float
    targets: Mapping[str, Placed]
    outside: list[Placed]  # those that may come near a target
    files: dict[str, OutsideFile]
    names_in_files: set[str]  # of all satellites, near or far
    failures: list[Failure]
    unread_targets: set[str]
    is_folder_read: bool

    def is_unread(self, file: str) -> bool:
        return bool(self.files[file].error) if file in self.files else bool(file) and not self.is_folder_read

    def lasts(self, target: str | None) -> bool:
        """Whether a target's own orbit reaches the end of the screening."""
        return (
            target is not None
            and target in self.targets
            and self.targets[target].orbit.path.end_s >= self.end_s
        )


def read_orbits(inputs: ScreeningInputs) -> Orbits:
    entries = {name: each.entry for name, each in inputs.targets.items() if each.entry}
    now_s = max((entry.data_end_s for entry in entries.values()), default=0.0)
    end_s = now_s + inputs.settings.days * DAY_S
    errors = [(name, error) for name, each in inputs.targets.items() for error in each.damage]
    read, targets, failures = {}, {}, list[Failure]()
    for name, entry in entries.items():
        own, until_s = inputs.targets[name], min(end_s, entry.data_end_s + LONGEST_FLIGHT_S)
        failures += _plan_failures(own.plan, entry.data_end_s, until_s)
        plan = own.plan.burns if own.plan.path and not own.plan.error else None
        try:
            orbit = replace(read_uncertain_entry(entry.folder, until_s, plan), name=name)
            source, cospar_id = f"{name}/{entry.folder.name}", own.target.cospar_id
            read[name] = replace(orbit, source=source, norad_id=own.tle_number, cospar_id=cospar_id)
        except (GeotdoaError, OSError) as error:
            errors.append((name, cause_of(error)))
    times_s = np.arange(end_s, min((o.path.start_s for o in read.values()), default=end_s - 1), -_STEP_S)[::-1]
    for name, orbit in read.items():
        try:
            targets[name] = Placed(orbit, _positions_m(orbit.path, times_s), owner=name)
        except (GeotdoaError, OSError) as error:
            errors.append((name, cause_of(error)))
    failures += [Failure(f"The newest orbit of {name} is not screened", cause) for name, cause in errors]
    if inputs.outside_error:
        failures.append(Failure("The outside orbits are not screened", inputs.outside_error))
    orbits = Orbits(
        now_s=now_s,
        end_s=end_s,
        targets=targets,
        outside=[],
        files={},
        names_in_files=set(),
        failures=failures,
        unread_targets={name for name, _ in errors},
        is_folder_read=not inputs.outside_error,
    )
    for path in inputs.outside:
        if path.suffix != NOTE_SUFFIX:
            orbits.files[printable(path.name)], near, names = _read_outside(path, inputs, orbits, times_s)
            orbits.outside.extend(near)
            orbits.names_in_files.update(names)
    return orbits


def _plan_failures(plan: Plan, start_s: float, end_s: float) -> Iterator[Failure]:
    if plan.error:
        yield Failure("Planned burns are left out", plan.error)
    for row in plan.bad_rows:
        if row.time_s is None or start_s <= row.time_s <= end_s:
            yield Failure("A planned burn may be left out", row.message)


def _read_outside(
    path: Path, inputs: ScreeningInputs, orbits: Orbits, times_s: Floats
) -> tuple[OutsideFile, list[Placed], set[str]]:
    """What to say of a file, those of its satellites that may come near a target, and the names of all."""
    name, within_deg, near = printable(path.name), inputs.settings.neighbour_deg, []
    try:
        held = read_outside_file(path, inputs.outside)
        for orbit in (orbit for orbit in held if len(held) == 1 or not orbit.stays_low):
            # A list of all satellites holds the targets too. Such an orbit stands in only for want of our own.
            owner = _owner(orbit, inputs)
            if not (orbits.lasts(owner) or (owner and inputs.targets[owner].is_awaited)):
                placed = _placed(orbit, owner, times_s, is_alone=len(held) == 1)
                if placed.passes_by is not None:
                    placed = replace(placed, passes_by=_passed_by(placed, orbits, times_s, inputs.settings))
                near += [placed] * any(placed.may_meet(each, within_deg) for each in orbits.targets.values())
    except Exception as error:  # whatever a stranger's file does to a reader, the others are screened
        if not isinstance(error, GeotdoaError | OSError):
            log.exception("cannot read %s", path)
        cause = cause_of(error)
        return OutsideFile(error=cause if name in cause else f"{name}: {cause}"), [], set()
    met = [each.orbit for each in near if any(each.meets(t, within_deg) for t in orbits.targets.values())]
    end_s = min((orbit.path.end_s for orbit in met), default=max(orbit.path.end_s for orbit in held))
    file = OutsideFile(end_s=end_s, is_accuracy_assumed=any(ASSUMED in orbit.remarks for orbit in met))
    return file, near, {orbit.name for orbit in held}


def _owner(orbit: UncertainOrbit, inputs: ScreeningInputs) -> str | None:
    return next((name for name, each in inputs.targets.items() if is_orbit_of(orbit, name, each.target)), None)


def _placed(orbit: UncertainOrbit, owner: str | None, times_s: Floats, is_alone: bool) -> Placed:
    try:
        fixed_m, is_usable = _positions_m(orbit.path, times_s), True
    except InputError:
        if is_alone or not isinstance(orbit.path, TleHistory):
            raise
        fixed_m, is_usable = np.full((len(times_s), 3), np.nan), False  # a long list has some that have decayed
    is_open = np.isnan(fixed_m[:, 0])
    if np.isnan(_longitudes_deg(fixed_m[~is_open])).any():
        return Placed(orbit, fixed_m, owner=owner, passes_by=frozenset())
    guesses_deg = _guessed_longitudes_deg(orbit.path, times_s) if is_open.any() else []
    guesses = tuple(np.where(is_open, guess_deg, np.nan) for guess_deg in guesses_deg)
    return Placed(orbit, fixed_m, guesses, owner, is_usable)


def _passed_by(
    placed: Placed, orbits: Orbits, times_s: Floats, settings: ApproachSettings
) -> frozenset[str | None]:
    """The targets that a satellite comes as near to as a neighbour does.

    A transfer orbit has every longitude within days, and may cross the ring's height between two of the times.
    So the distance itself decides, at finer times wherever it may be small.
    """
    reach_m = max(np.radians(settings.neighbour_deg) * GEOSTATIONARY_RADIUS_M, settings.alert_distance_m)

    def comes_near(target: Placed) -> bool:
        apart_m = placed.fixed_m - target.fixed_m
        is_known = ~np.isnan(apart_m[:, 0])
        steps = (_least_distances_m(apart_m, _STEP_S) < reach_m) | (is_known[:-1] != is_known[1:])
        fine_s = times_s[:-1][steps, None] + np.linspace(0, _STEP_S, _FINE_STEPS + 1)
        own_m, other_m = (_positions_m(each.orbit.path, fine_s.ravel()) for each in (placed, target))
        apart_m = (own_m - other_m).reshape(*fine_s.shape, 3)
        return bool((_least_distances_m(apart_m, _STEP_S / _FINE_STEPS) < reach_m).any())

    with suppress(InputError):  # it decays between two of the times, and the screening will say so
        return frozenset(name for name, target in orbits.targets.items() if comes_near(target))
    return frozenset(orbits.targets)


def _least_distances_m(apart_m: Floats, step_s: float) -> Floats:
    """A lower bound within each step of a series (..., n, 3).

    Under an acceleration of at most a, a path strays from its chord by at most a step^2 / 8.
    """
    first_m, chord_m = apart_m[..., :-1, :], np.diff(apart_m, axis=-2)
    share = -np.sum(first_m * chord_m, axis=-1) / (np.sum(chord_m**2, axis=-1) + 1e-9)
    nearest_m = first_m + share.clip(0, 1)[..., None] * chord_m
    return np.asarray(np.linalg.norm(nearest_m, axis=-1) - _MOST_ACCELERATION_M_S2 * step_s**2 / 8)


def _positions_m(orbit: Orbit, times_s: Floats) -> Floats:
    """NaN where the orbit does not cover the time. Raises InputError."""
    fixed_m, covered = np.full((len(times_s), 3), np.nan), orbit.covers(times_s)
    if covered.any():
        fixed_m[covered] = orbit.position_at(times_s[covered])
    return fixed_m


def _longitudes_deg(fixed_m: Floats) -> Floats:
    """NaN where the satellite is far from the ring."""
    is_near = abs(np.linalg.norm(fixed_m, axis=1) - GEOSTATIONARY_RADIUS_M) < _NEAR_RING_M
    return np.where(is_near, np.degrees(np.arctan2(fixed_m[:, 1], fixed_m[:, 0])), np.nan)


def _guessed_longitudes_deg(orbit: Orbit, times_s: Floats) -> list[Floats]:
    """Where a satellite may be without its orbit: drifting on as on its nearest known day, or kept there.

    There is no guess for one that did not stay at the ring that day.
    """
    newest_s = orbit.end_s - (TLE_REACH_S if isinstance(orbit, TleHistory) else SIDEREAL_DAY_S)
    first_s = max(min(times_s[-1], newest_s), orbit.start_s)
    if not orbit.covers(np.array([first_s]))[0]:
        first_s = max(newest_s, orbit.start_s)
    day_s = np.linspace(first_s, min(first_s + SIDEREAL_DAY_S, orbit.end_s), 13)
    day_s = day_s[orbit.covers(day_s)]
    with suppress(InputError):  # elements that give no position even at their epoch
        known_deg = np.unwrap(_longitudes_deg(_positions_m(orbit, day_s)), period=360)
        if len(day_s) > 1 and np.isfinite(known_deg).all():
            drift_deg = (known_deg[-1] - known_deg[0]) * SIDEREAL_DAY_S / (day_s[-1] - day_s[0])
            is_whole_day = day_s[-1] - day_s[0] > 0.99 * SIDEREAL_DAY_S  # else its daily swing looks like drift
            kept_deg = np.full(len(times_s), known_deg.mean())
            drifted_deg = kept_deg + drift_deg * (times_s - day_s.mean()) / SIDEREAL_DAY_S
            may_be_kept = abs(drift_deg) < _KEPT_DEG_A_DAY or not is_whole_day
            return [drifted_deg, kept_deg] if may_be_kept else [drifted_deg]
    return []


def _come_close(one_deg: Floats, other_deg: Floats, within_deg: float) -> bool:
    """Whether two series of longitudes come that close, or cross between two of their times."""
    east_deg = (other_deg - one_deg + 180) % 360 - 180
    crosses = (east_deg[:-1] * east_deg[1:] < 0) & (abs(np.diff(east_deg)) < 90)
    return bool(crosses.any() or (abs(east_deg) <= within_deg).any())
