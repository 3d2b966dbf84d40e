"""One entry's position and covariance at any time that it covers, from the samples in its files. No Java."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geotdoa.center_service.catalog.entry_folder import checksum
from geotdoa.center_service.catalog.error_to_come import ErrorToCome, stored_beyond_fit
from geotdoa.center_service.catalog.reader import summary_of
from geotdoa.center_service.catalog.summary import Summary
from geotdoa.center_service.formats.orbits.known_burns import OrbitWithBurns
from geotdoa.center_service.formats.orbits.oem import on_turning_axes
from geotdoa.center_service.formats.orbits.sampled import Samples
from geotdoa.center_service.orbit.burns.habit import with_rates
from geotdoa.center_service.orbit.dynamics.hill import transition_rtn
from geotdoa.center_service.orbit.dynamics.slot import axes_of, rtn_axes
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Bools, Floats, Ints
from geotdoa.common.errors import GeotdoaError, InputError
from geotdoa.common.text import read_text

_POSITIONS, _COVARIANCES = "ephemeris.csv", "orbit.oem"
_DIFFERENCE_S = 0.5  # to either side, for a velocity
_STATE = re.compile(r"^(\d{4}-\S+)((?: \S+){6})$", re.MULTILINE)
_MATRIX = re.compile(r"^EPOCH *= *(\S+)\s+COV_REF_FRAME *= *EME2000\s([-+.\dE\s]+)$", re.MULTILINE)


class InertialStates(NamedTuple):
    """What an entry's `orbit.oem` holds, in EME2000 and in m and m/s."""

    times_s: Floats
    states: Floats  # (n, 6)
    knots: Ints  # the indices of the states that have a covariance
    covariances: Floats  # (knots, 6, 6)


class EntryOrbit:
    """Its methods take atomic times (`clock.to_atomic`), since the satellite flies on through a leap second."""

    def __init__(
        self, summary: Summary, samples: Samples, inertial: InertialStates, to_come: ErrorToCome | None = None
    ) -> None:
        """The covariances in `inertial` must be the fit's own, without what `to_come` adds."""
        self.summary, self.inertial, self._to_come = summary, inertial, to_come
        self.clock = clock = jvm.leap_seconds()
        self.span_s = float(samples.times_s[0]), float(samples.times_s[-1])
        burns = [replace(burn, time_s=float(clock.to_atomic(burn.time_s))) for burn in summary.burns]
        atomic = Samples(clock.to_atomic(samples.times_s), samples.fixed_m)
        self._path = OrbitWithBurns(summary.target, atomic, burns)
        self._knots_s = clock.to_atomic(inertial.times_s[inertial.knots])
        states = inertial.states[inertial.knots]
        self._at_knots = on_turning_axes(inertial.covariances, axes_of(states[:, :3], states[:, 3:]))

    def covers(self, atomic_s: Floats) -> Bools:
        return self._path.covers(atomic_s)

    def position_at(self, atomic_s: Floats) -> Floats:
        """Earth-fixed (n, 3)."""
        return self._path.position_at(atomic_s)

    def axes(self, atomic_s: Floats) -> Floats:
        """Matrices (n, 3, 3) whose rows are R, T and N, Earth-fixed."""
        change_m = self.position_at(atomic_s + _DIFFERENCE_S) - self.position_at(atomic_s - _DIFFERENCE_S)
        return rtn_axes(np.hstack([self.position_at(atomic_s), change_m / (2 * _DIFFERENCE_S)]))

    def covariance_rtn_m2(self, atomic_s: Floats) -> Floats:
        """The whole covariance of the Earth-fixed position (n, 3, 3)."""
        covariance_m2 = self.fitted_rtn_m2(atomic_s)
        if self._to_come:
            covariance_m2 += self._to_come.rtn_m2(self.clock.from_atomic(atomic_s))
        if self.summary.orientation:
            covariance_m2 += np.diag(np.square(self.summary.orientation.pole_rtn_m))
        return covariance_m2

    def sigma_rtn_m(self, atomic_s: Floats) -> Floats:
        return np.asarray(np.sqrt(np.einsum("nii->ni", self.covariance_rtn_m2(atomic_s)).clip(0)))

    def fitted_rtn_m2(self, atomic_s: Floats) -> Floats:
        """The fit's own part, (n, 3, 3)."""
        return self._blended(atomic_s, transition_rtn)

    def fitted_rtn(self, atomic_s: Floats) -> Floats:
        """The same of R, T, N and their rates, (n, 6, 6)."""
        return self._blended(atomic_s, partial(with_rates, transition_rtn))

    def _blended(self, atomic_s: Floats, flight: Callable[[Floats], Floats]) -> Floats:
        """The stored covariance on either side, flown to the time, and the two blended.

        Unlike a spline through the elements, a blend cannot give a negative variance.
        """
        before = np.clip(np.searchsorted(self._knots_s, atomic_s) - 1, 0, len(self._knots_s) - 2)
        way = np.clip((atomic_s - self._knots_s[before]) / np.diff(self._knots_s)[before], 0, 1)
        weight = 3 * way**2 - 2 * way**3  # of the later one; level at both ends, so the slope has no jump
        # A free flight knows nothing of a burn's errors, so take only the side that has no burn, if one has.
        burn_before, burn_after = (self._burn_between(atomic_s, self._knots_s[k]) for k in (before, before + 1))
        weight = np.where(burn_before == burn_after, weight, burn_before)[:, None, None]

        def flown(knots: Ints) -> Floats:
            transition = flight(atomic_s - self._knots_s[knots])
            return np.asarray(transition @ self._at_knots[knots] @ transition.transpose(0, 2, 1))

        return np.asarray((1 - weight) * flown(before) + weight * flown(before + 1))

    def fixed_covariance_m2(self, atomic_s: Floats) -> Floats:
        axes = self.axes(atomic_s)
        return np.asarray(axes.transpose(0, 2, 1) @ self.covariance_rtn_m2(atomic_s) @ axes)

    def _burn_between(self, one_s: Floats, other_s: Floats) -> Bools:
        """Whether a burn may lie between two times, given the error of the burn's time."""
        earlier_s, later_s = np.sort([one_s, other_s], axis=0)
        found = np.zeros(len(one_s), dtype=bool)
        for burn in self.summary.manoeuvres:
            middle_s = self.clock.to_atomic(burn.time_s)
            reach_s = burn.duration_s / 2 + 2 * (burn.sigma_time_s or 0)
            found |= (earlier_s <= middle_s + reach_s) & (later_s >= middle_s - reach_s)
        return found


def read_usable_summary(folder: Path) -> Summary:
    """Raises GeotdoaError if the summary is damaged or the fit failed."""
    summary = summary_of(folder)
    if not summary.has_orbit:
        raise InputError(f"{folder}: its fit failed")
    return summary


def read_entry_orbit(folder: Path) -> EntryOrbit:
    """Raises GeotdoaError if the entry is damaged or its fit failed."""
    try:
        return _read(folder)
    except GeotdoaError:
        return _read(folder)  # the service may have swapped the folder between two of its files


def _read(folder: Path) -> EntryOrbit:
    summary = read_usable_summary(folder)
    rows = checked_text(folder, summary, _POSITIONS).splitlines()[1:]
    oem_text = checked_text(folder, summary, _COVARIANCES)
    try:
        times_s = _unix_s([row.partition("Z")[0] for row in rows])
        samples = Samples(times_s, np.loadtxt(rows, delimiter=",", usecols=(1, 2, 3), ndmin=2))
        inertial = inertial_states(oem_text)
    except ValueError as error:
        raise InputError(f"{folder}: its orbit cannot be read ({error}); fit the entry again") from None
    if summary.burns_to_come:
        knots = inertial.knots
        beyond = stored_beyond_fit(folder, summary, inertial.times_s[knots], inertial.states[knots])
        inertial = inertial._replace(covariances=inertial.covariances - beyond)
    return EntryOrbit(summary, samples, inertial, ErrorToCome(folder, summary, float(times_s[-1])))


def inertial_states(oem_text: str) -> InertialStates:
    """Of an OEM as geotdoa writes it. That is many times quicker than the reader of anybody's OEM."""
    times, states = zip(*_STATE.findall(oem_text), strict=True)
    epochs, triangles = zip(*_MATRIX.findall(oem_text), strict=True)
    times_s, (rows, columns) = _unix_s(times), np.tril_indices(6)
    triangles_km2 = np.array(" ".join(triangles).split(), dtype=float).reshape(len(epochs), len(rows))
    covariances = np.empty((len(epochs), 6, 6))
    covariances[:, rows, columns] = covariances[:, columns, rows] = triangles_km2 * 1e6
    knots = np.searchsorted(times_s, _unix_s(epochs))
    return InertialStates(times_s, np.loadtxt(states, ndmin=2) * 1000, knots, covariances)


def checked_text(folder: Path, summary: Summary, name: str) -> str:
    text = read_text(folder / name)  # as text, so that a copy with other line ends still counts
    if summary.files.get(name) != checksum(text.encode()):
        raise InputError(f"{folder / name} is not as geotdoa wrote it; restore it, or fit the entry again")
    return text


def _unix_s(times: Sequence[str]) -> Floats:
    return np.asarray(np.array(times, dtype="datetime64[us]").astype(np.int64) / 1e6)
