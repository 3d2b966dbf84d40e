"""An orbit with its error, from an entry or an outside file. Times are Unix times, and axes Earth-fixed."""

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.interpolate import make_interp_spline

from geotdoa.center_service.catalog.entry_orbit import EntryOrbit, read_entry_orbit
from geotdoa.center_service.catalog.prediction import Prediction
from geotdoa.center_service.catalog.sensitivity_file import read_sensitivity
from geotdoa.center_service.catalog.summary import StationFit, Summary
from geotdoa.center_service.formats.orbits.known_burns import OrbitWithBurns, listed_burns
from geotdoa.center_service.formats.orbits.oem import (
    StatedCovariance,
    on_turning_axes,
    to_turning_axes,
)
from geotdoa.center_service.formats.orbits.orbit_files import (
    Orbit,
    TleHistory,
    bare_name,
    orbit_of,
    orbit_text,
    parse_orbits,
    stated_covariances,
)
from geotdoa.center_service.formats.orbits.satellites import Satellite
from geotdoa.center_service.formats.text.csv_rows import read_rows
from geotdoa.center_service.network.stations import Site
from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M
from geotdoa.center_service.orbit.burns.habit import Habit, positive_part, random_walk_rtn, with_rates
from geotdoa.center_service.orbit.dynamics.burn import Burn, Triple
from geotdoa.center_service.orbit.dynamics.hill import transition_rtn
from geotdoa.center_service.orbit.dynamics.slot import rtn_axes
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.orbit.orientation_error import orientation_sigmas
from geotdoa.center_service.orbit.sensitivity import QuietEnd, Sensitivity
from geotdoa.common.arrays import Bools, Floats
from geotdoa.common.errors import GeotdoaError, InputError
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S, to_fixed

log = logging.getLogger(__name__)

CovarianceAt = Callable[[Floats], Floats]
"""Gives the covariance (n, 6, 6) of the orbit's own R, T and N, and of their rates on those turning axes."""

_STEP_S = 0.25  # twice to either side, for a velocity
_DRIFT_SHARE = 0.1  # a judgement: so much of a radial error is taken to drift, since none would be certainty


@dataclass(frozen=True, eq=False)
class StationSetup:
    """What a fit took a station to be, at its last point."""

    fixed_m: Floats
    delay_m: float  # as configured
    carrier_sigma_m: float
    bias_m: float  # the delay that the fit found beyond that


@dataclass(frozen=True, eq=False)
class Tracking:
    """What ties an orbit's error to that of others from the same stations."""

    sensitivity: Sensitivity
    stations: Mapping[str, StationSetup]


@dataclass(frozen=True, eq=False)
class Quiet:
    """A prediction's error if no burn hides in the data, and none but the planned ones follows."""

    end: QuietEnd  # on turning R, T and N
    to_come_rtn: CovarianceAt  # what planned burns and unmodelled forces add from then on

    def rtn(self, times_s: Floats, is_sharing: Bools) -> Floats:
        """At the times at which it shares errors with another orbit, only its own part."""
        at_end = np.where(is_sharing[:, None, None], self.end.own, self.end.whole)
        return turned(at_end, with_rates(transition_rtn, times_s - self.end.time_s)) + self.to_come_rtn(times_s)


def no_error(times_s: Floats) -> Floats:
    return np.zeros((len(times_s), 6, 6))


@dataclass(frozen=True, eq=False, kw_only=True)
class UncertainOrbit:
    name: str
    source: str  # the entry or the file
    path: Orbit
    stated_rtn: CovarianceAt  # as its source has it
    to_come_rtn: CovarianceAt = no_error  # what planned burns and unmodelled forces add to that
    habit_rtn: CovarianceAt = no_error  # and what burns add that nobody has told of
    pole_rtn_m: Triple = (0.0, 0.0, 0.0)  # the further sigma of a fit that had no measured pole of the Earth
    is_outside: bool = False  # so it may have been turned here from an inertial frame
    tracking: Tracking | None = None
    quiet: Quiet | None = None
    is_calculated: bool = True  # false if the stated error is only a round figure
    data_end_s: float | None = None  # later times are predicted
    remarks: tuple[str, ...] = ()  # what makes it doubtful
    norad_id: int | None = None  # or a stand-in
    cospar_id: str | None = None
    radius_m: float | None = None
    same_as: tuple[str, ...] = ()  # the other targets that are this satellite
    stays_low: bool = False  # its elements keep it far below the ring, so it need not be flown to know that

    def no_burn_rtn(self, times_s: Floats) -> Floats:
        """The covariance of this orbit alone, if it makes no burn beyond the plan."""
        by_pole = with_velocities(np.diag(np.square(self.pole_rtn_m)))
        return self.stated_rtn(times_s) + self.to_come_rtn(times_s) + by_pole

    def covariance_rtn_m2(self, times_s: Floats) -> Floats:
        """That of its position (n, 3, 3), with its habit of burning."""
        return (self.no_burn_rtn(times_s) + self.habit_rtn(times_s))[:, :3, :3]

    def axes(self, times_s: Floats) -> Floats:
        """Matrices (n, 3, 3) whose rows are R, T and N."""
        return rtn_axes(states_of(self.path, times_s))


def with_velocities(covariances_m2: Floats) -> Floats:
    """Covariances (..., 6, 6) for those of a position alone.

    By Hill's equations, an error that does not grow is a constant along the track and a daily swing. The rates
    of R and N are then as large as the swing allows, and T falls behind at twice the rate of turning times R.
    """
    by_position = np.vstack([np.eye(3), [0, 0, 0], [-2 * EARTH_RATE_RAD_S, 0, 0], [0, 0, 0]])
    covariances = turned(covariances_m2, by_position)
    swings_m2 = covariances_m2[..., [0, 0, 2], [0, 0, 2]] * [1, _DRIFT_SHARE**2, 1]
    covariances[..., [3, 4, 5], [3, 4, 5]] += swings_m2 * EARTH_RATE_RAD_S**2
    return covariances


def by_turning_rtn_m2(times_s: Floats) -> Floats:
    """The error (n, 3, 3) of a turn between Earth-fixed and inertial axes, by the age of the table in use."""
    ut1_s, pole_rad = orientation_sigmas(jvm.start(), times_s)
    turn_rad = np.column_stack([np.zeros(len(times_s)), ut1_s * EARTH_RATE_RAD_S, pole_rad])
    return np.asarray(np.eye(3) * np.square(turn_rad * GEOSTATIONARY_RADIUS_M)[:, None, :])


def states_of(orbit: Orbit, times_s: Floats) -> Floats:
    """Position and velocity (n, 6).

    An orbit jumps where one set of elements or one segment follows another, and the distance to a neighbour
    is often least just there. The median of four slopes leaves the jump out of the velocity.
    """
    positions_m = np.array([orbit.position_at(times_s + step * _STEP_S) for step in range(-2, 3)])
    return np.hstack([positions_m[2], np.median(np.diff(positions_m, axis=0), axis=0) / _STEP_S])


def turned(covariances: Floats, turn: Floats) -> Floats:
    """Covariances of x as those of `turn` x."""
    return np.asarray(turn @ covariances @ turn.swapaxes(-1, -2))


# An entry as one side of a close approach.

DEGRADED = "Its orbit is degraded, and may err by more than stated."
LONGEST_FLIGHT_S = 21 * DAY_S  # beyond the data; by then the error is hundreds of kilometres


def read_uncertain_entry(
    folder: Path, end_s: float | None = None, plan: Sequence[Burn] | None = None
) -> UncertainOrbit:
    """Up to `end_s`, or as far as its own prediction goes. Raises GeotdoaError."""
    entry = read_entry_orbit(folder)
    summary = entry.summary
    prediction = Prediction(folder, entry, end_s, plan)
    tracking = _tracking(folder, summary)
    end = tracking.sensitivity.quiet_end if tracking else None
    return UncertainOrbit(
        name=summary.target,
        source=f"{summary.target}/{folder.absolute().name}",
        path=prediction,
        stated_rtn=prediction.stated_rtn,
        to_come_rtn=prediction.to_come.by_plan_and_forces_rtn,
        habit_rtn=prediction.to_come.by_habit_rtn,
        pole_rtn_m=summary.orientation.pole_rtn_m if summary.orientation else (0.0, 0.0, 0.0),
        tracking=tracking,
        quiet=Quiet(_on_rtn(end, entry), prediction.after_data.by_plan_and_forces_rtn) if end else None,
        data_end_s=prediction.data_end_s,
        remarks=() if summary.is_sound else (DEGRADED,),
        norad_id=summary.norad_id or summary.tle_number,
        same_as=summary.same_as,
    )


def _on_rtn(end: QuietEnd, entry: EntryOrbit) -> QuietEnd:
    with_earth = np.eye(6)  # it adds the Earth's turning to the velocity
    with_earth[3, 1], with_earth[4, 0] = -EARTH_RATE_RAD_S, EARTH_RATE_RAD_S
    [turn] = to_turning_axes(entry.axes(jvm.to_atomic(np.array([end.time_s])))) @ with_earth
    return end._replace(whole=turned(end.whole, turn), own=turned(end.own, turn))


def _tracking(folder: Path, summary: Summary) -> Tracking | None:
    if summary.model != "numerical" or not summary.data:  # SGP4's own misfit outweighs what is shared
        return None
    try:
        sensitivity = read_sensitivity(folder, summary)
    except GeotdoaError as error:
        log.warning("%s. Without it, no error is taken to cancel", error)
        return None
    if sensitivity is None:
        return None
    return Tracking(sensitivity, {name: _setup(fit) for name, fit in summary.data.stations.items()})


def _setup(fit: StationFit) -> StationSetup:
    return StationSetup(
        fixed_m=to_fixed(fit.site["lat_deg"], fit.site["lon_deg"], fit.site["height_m"]),
        delay_m=fit.site["hardware_delay_m"] or 0.0,
        carrier_sigma_m=Site(carrier_delay_sigma_m=fit.site["carrier_delay_sigma_m"]).carrier_sigma_m,
        bias_m=fit.bias_m or 0.0,
    )


# Somebody else's orbit, with its own covariance, a stated accuracy, or for lack of both an assumed one.

ASSUMED = "Its accuracy is not stated, and is assumed."
_SIGMAS = ("sigma_r_m", "sigma_t_m", "sigma_n_m")
# It makes rates as large as positions, which rounding would otherwise swamp.
_IN_METRES = np.outer(*[np.repeat([1, 1 / EARTH_RATE_RAD_S], 3)] * 2)
_UNREAD = "The covariance in its file is not read: only those of an OEM and of Space-Track's forms are."
# On R, T and N. Against our orbits, Telstar 11N's public TLEs of 2023 err by about 1, 6 and 10 km RMS.
_ASSUMED_TLE_M = (5000.0, 5000.0, 10000.0)
# From the Earth's centre. Not even a decaying transfer orbit changes its apogee by the rest within a week.
_LOW_APOGEE_M = GEOSTATIONARY_RADIUS_M - 10e6
_ASSUMED_EPHEMERIS_M = (1000.0,)  # on each axis; a judgement, meant to be too large rather than too small


def read_outside_orbits(path: Path, accuracy_m: Sequence[float] = ()) -> list[UncertainOrbit]:
    """Each satellite of a file that `compare` reads. Raises GeotdoaError, also if the file is cut short.

    `accuracy_m` is one sigma for all axes, or three for R, T and N. It takes the place of any covariance.
    """
    text = orbit_text(path)
    if not (satellites := parse_orbits(path, text)):
        raise InputError(f"{path}: no positions in it; is the file cut short?")
    covariances = stated_covariances(path, text)
    burns = listed_burns(path, text) if len(satellites) == len(satellites[0].stretches) == 1 else []
    tabled = None if accuracy_m or satellites[0].elements else _tabled_error(path, text)
    orbits = []
    for satellite in satellites:
        if satellite.cut_short:
            raise InputError(satellite.cut_short)
        place = f"{path}, {satellite.label}" if len(satellites) > 1 else str(path)
        orbit = OrbitWithBurns(place, satellite.stretches[0], burns) if burns else orbit_of(place, satellite)
        stated = [c for c in covariances.get(satellite.name, ()) if orbit.covers(np.array([c.time_s]))[0]]
        found = _assumed(path, satellite, orbit)
        if accuracy_m or stated:
            error = partial(_round_figure, accuracy_m) if accuracy_m else _Interpolated(orbit, stated)
            found = replace(found, stated_rtn=error, is_calculated=not accuracy_m, remarks=satellite.remarks)
        elif tabled:
            found = replace(found, stated_rtn=tabled, is_calculated=True, remarks=satellite.remarks)
        orbits.append(found)
    return orbits


def _assumed(path: Path, satellite: Satellite, orbit: Orbit) -> UncertainOrbit:
    # An operator's ephemeris holds the burns to come. Elements do not, and a marked prediction may not.
    known_s = satellite.elements[-1].epoch_s if satellite.elements else satellite.predicted_s
    assumed_m = satellite.assumed_m or (_ASSUMED_TLE_M if satellite.elements else _ASSUMED_EPHEMERIS_M)
    return UncertainOrbit(
        name=satellite.name or str(satellite.norad_id or satellite.cospar_id or bare_name(path)),
        source=path.name,
        path=orbit,
        stated_rtn=partial(_round_figure, assumed_m),
        habit_rtn=no_error if known_s is None else partial(_unknown_burns, orbit, known_s),
        is_outside=True,
        is_calculated=False,
        data_end_s=known_s,
        remarks=(*satellite.remarks, *[_UNREAD] * satellite.has_unread_covariance, ASSUMED),
        norad_id=satellite.norad_id,
        cospar_id=satellite.cospar_id,
        stays_low=bool(satellite.elements)
        and all(each.apogee_m < _LOW_APOGEE_M for each in satellite.elements),
    )


def _round_figure(sigmas_m: Sequence[float], times_s: Floats) -> Floats:
    return np.tile(with_velocities(np.eye(3) * np.square(sigmas_m)), (len(times_s), 1, 1))


def _tabled_error(path: Path, text: str) -> CovarianceAt | None:
    """The error that one of our own tables of positions states. Its sigmas allow for burns to come."""
    header = text.partition("\n")[0]
    if not {"time", "x_m", *_SIGMAS}.issubset(re.findall(r"\w+", header)):
        return None
    rows = read_rows(path, ["time", *_SIGMAS], text=text)
    table = sorted((row.time_s("time"), *map(row.number, _SIGMAS)) for row in rows)
    known_s, *sigmas_m = np.transpose(table)

    def covariance(times_s: Floats) -> Floats:
        at_m = np.column_stack([np.interp(times_s, known_s, axis_m) for axis_m in sigmas_m])
        return with_velocities(np.eye(3) * np.square(at_m)[:, None, :])

    return covariance


def _unknown_burns(orbit: Orbit, known_s: float, times_s: Floats) -> Floats:
    """Each set of elements ages from its own epoch, also where a later set follows."""
    ages_s = orbit.age_s(times_s) if isinstance(orbit, TleHistory) else times_s - known_s
    return random_walk_rtn(Habit.learnt().all_m2_s3, ages_s, 0.0)


class _Interpolated:
    """Straight between the stated covariances, on R, T and N. Beyond them, the nearest in free flight."""

    def __init__(self, orbit: Orbit, stated: Sequence[StatedCovariance]) -> None:
        by_time = sorted({c.time_s: c for c in stated}.items())
        self._times_s = np.array([time_s for time_s, _ in by_time])
        to_fixed = jvm.transforms(self._times_s, "EME2000", "ITRF")[:, :3, :3]
        to_rtn = rtn_axes(states_of(orbit, self._times_s)) @ to_fixed
        to_rtn[[c.is_rtn for _, c in by_time]] = np.eye(3)
        self._matrices = on_turning_axes(np.array([c.matrix for _, c in by_time]), to_rtn)
        lacks_rates = [not c.matrix[3:].any() for _, c in by_time]
        self._matrices[lacks_rates] = with_velocities(self._matrices[lacks_rates, :3, :3])

    def __call__(self, times_s: Floats) -> Floats:
        nearest_s = np.clip(times_s, self._times_s[0], self._times_s[-1])
        if len(self._times_s) > 1:
            matrices = make_interp_spline(self._times_s, self._matrices, k=1)(nearest_s)
        else:
            matrices = self._matrices[[0] * len(times_s)]
        flown = turned(matrices, with_rates(transition_rtn, times_s - nearest_s))
        return np.asarray(positive_part(flown * _IN_METRES) / _IN_METRES)
