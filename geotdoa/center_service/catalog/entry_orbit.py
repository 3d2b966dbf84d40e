"""One entry's position and covariance at any time that it covers, from the samples in its files."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from geotdoa.center_service.catalog.entry_folder import checksum
from geotdoa.center_service.catalog.error_to_come import ErrorToCome, stored_beyond_fit
from geotdoa.center_service.catalog.summary import Summary, read_summary
from geotdoa.center_service.formats.orbits.ephemeris import read_ephemeris
from geotdoa.center_service.formats.orbits.known_burns import OrbitWithBurns
from geotdoa.center_service.formats.orbits.oem import on_turning_axes, read_covariances, read_states
from geotdoa.center_service.formats.orbits.sampled import Samples
from geotdoa.center_service.orbit.dynamics.hill import transition_rtn
from geotdoa.center_service.orbit.dynamics.slot import rtn_axes
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Bools, Floats, Ints
from geotdoa.common.errors import GeotdoaError, InputError
from geotdoa.common.text import read_text

_POSITIONS, _COVARIANCES = "ephemeris.csv", "orbit.oem"
_DIFFERENCE_S = 0.5  # to either side, for a velocity


class EntryOrbit:
    """Its methods take atomic times (`jvm.to_atomic`), since the satellite flies on through a leap second."""

    def __init__(
        self,
        summary: Summary,
        samples: Samples,
        covariance_s: Floats,
        covariances: Floats,
        to_come: ErrorToCome | None = None,
    ) -> None:
        """`covariances` are the fit's own, of the EME2000 state."""
        self.summary, self._to_come = summary, to_come
        self.span_s = float(samples.times_s[0]), float(samples.times_s[-1])
        burns = [replace(burn, time_s=float(jvm.to_atomic(burn.time_s))) for burn in summary.burns]
        self._path = OrbitWithBurns(
            summary.target, Samples(jvm.to_atomic(samples.times_s), samples.fixed_m), burns
        )

        self._knots_s = jvm.to_atomic(covariance_s)
        to_fixed = jvm.transforms(covariance_s, "EME2000", "ITRF")[:, :3, :3]
        self._at_knots = on_turning_axes(covariances, self.axes(self._knots_s) @ to_fixed)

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
            covariance_m2 += self._to_come.rtn_m2(jvm.from_atomic(atomic_s))
        if self.summary.orientation:
            covariance_m2 += np.diag(np.square(self.summary.orientation.pole_rtn_m))
        return covariance_m2

    def fitted_rtn_m2(self, atomic_s: Floats) -> Floats:
        """The fit's own part: the stored one on either side, flown to the time, and the two blended.

        Unlike a spline through the elements, a blend cannot give a negative variance.
        """
        before = np.clip(np.searchsorted(self._knots_s, atomic_s) - 1, 0, len(self._knots_s) - 2)
        way = np.clip((atomic_s - self._knots_s[before]) / np.diff(self._knots_s)[before], 0, 1)
        weight = 3 * way**2 - 2 * way**3  # of the later one; level at both ends, so the slope has no jump
        # A free flight knows nothing of a burn's errors, so take only the side that has no burn, if one has.
        burn_before, burn_after = (self._burn_between(atomic_s, self._knots_s[k]) for k in (before, before + 1))
        weight = np.where(burn_before == burn_after, weight, burn_before)[:, None, None]

        def flown(knots: Ints) -> Floats:
            transition = transition_rtn(atomic_s - self._knots_s[knots])
            return np.asarray(transition @ self._at_knots[knots] @ transition.transpose(0, 2, 1))

        return np.asarray((1 - weight) * flown(before) + weight * flown(before + 1))

    def fixed_covariance_m2(self, atomic_s: Floats) -> Floats:
        axes = self.axes(atomic_s)
        return np.asarray(axes.transpose(0, 2, 1) @ self.covariance_rtn_m2(atomic_s) @ axes)

    def _burn_between(self, one_s: Floats, other_s: Floats) -> Bools:
        """Whether a burn may lie between two times, given the error of its own."""
        earlier_s, later_s = np.sort([one_s, other_s], axis=0)
        found = np.zeros(len(one_s), dtype=bool)
        for burn in self.summary.manoeuvres:
            middle_s, reach_s = jvm.to_atomic(burn.time_s), burn.duration_s / 2 + 2 * (burn.sigma_time_s or 0)
            found |= (earlier_s <= middle_s + reach_s) & (later_s >= middle_s - reach_s)
        return found


def read_usable_summary(folder: Path) -> Summary:
    """Raises GeotdoaError if the summary is damaged or the fit failed."""
    summary = read_summary(folder)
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
    samples = read_ephemeris(folder / _POSITIONS)
    covariance_s, covariances = read_covariances(folder / _COVARIANCES)
    if summary.burns_to_come:
        times_s, inertial = read_states(folder / _COVARIANCES)
    for name in (_POSITIONS, _COVARIANCES):
        # As text, so that a copy with other line ends still counts.
        if summary.files.get(name) != checksum(read_text(folder / name).encode()):
            raise InputError(f"{folder / name} is not as geotdoa wrote it; restore it, or fit the entry again")
    if summary.burns_to_come:
        states = inertial[np.searchsorted(times_s, covariance_s)]
        covariances -= stored_beyond_fit(folder, summary, covariance_s, states)
    to_come = ErrorToCome(folder, summary, float(samples.times_s[-1]))
    return EntryOrbit(summary, samples, covariance_s, covariances, to_come)
