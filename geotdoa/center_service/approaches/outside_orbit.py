"""Somebody else's orbit, with its own covariance, a stated accuracy, or for lack of both an assumed one."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.interpolate import make_interp_spline

from geotdoa.center_service.approaches.uncertain_orbit import (
    CovarianceAt,
    UncertainOrbit,
    no_error,
    states_of,
    turned,
)
from geotdoa.center_service.formats.orbits.known_burns import OrbitWithBurns, listed_burns
from geotdoa.center_service.formats.orbits.oem import (
    StatedCovariance,
    on_turning_axes,
    parse_covariances,
)
from geotdoa.center_service.formats.orbits.orbit_files import (
    Orbit,
    TleHistory,
    bare_name,
    orbit_of,
    orbit_text,
    parse_orbits,
)
from geotdoa.center_service.formats.orbits.satellites import Satellite
from geotdoa.center_service.formats.text.ccsds import message_kind
from geotdoa.center_service.formats.text.csv_rows import read_rows
from geotdoa.center_service.orbit.burns.habit import Habit, positive_part, random_walk_rtn_m2
from geotdoa.center_service.orbit.dynamics.hill import transition_rtn
from geotdoa.center_service.orbit.dynamics.slot import rtn_axes
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import InputError

ASSUMED = "Its accuracy is not stated, and is assumed."
_SIGMAS = ("sigma_r_m", "sigma_t_m", "sigma_n_m")
_UNREAD = "The covariance in its file is not read: only an OEM's is."
# On R, T and N. Against our orbits, Telstar 11N's public TLEs of 2023 err by about 1, 6 and 10 km RMS.
_ASSUMED_TLE_M = (5000.0, 5000.0, 10000.0)
_ASSUMED_EPHEMERIS_M = (1000.0,)  # on each axis; a judgement, meant to be too large rather than too small


def read_outside_orbits(path: Path, accuracy_m: Sequence[float] = ()) -> list[UncertainOrbit]:
    """Each satellite of a file that `compare` reads. Raises GeotdoaError, also if the file is cut short.

    `accuracy_m` is one sigma for all axes, or three for R, T and N. It takes the place of any covariance.
    """
    text = orbit_text(path)
    if not (satellites := parse_orbits(path, text)):
        raise InputError(f"{path}: no positions in it; is the file cut short?")
    covariances = parse_covariances(path, text) if message_kind(text) == "OEM" else {}
    burns = listed_burns(path, text) if len(satellites) == len(satellites[0].stretches) == 1 else []
    orbits = []
    for satellite in satellites:
        if satellite.cut_short:
            raise InputError(satellite.cut_short)
        place = f"{path}, {satellite.label}" if len(satellites) > 1 else str(path)
        orbit = OrbitWithBurns(place, satellite.stretches[0], burns) if burns else orbit_of(place, satellite)
        stated = [c for c in covariances.get(satellite.name, ()) if orbit.covers(np.array([c.time_s]))[0]]
        found = _assumed(path, satellite, orbit)
        if accuracy_m or stated:
            error = partial(_round_figure_m2, accuracy_m) if accuracy_m else _Interpolated(orbit, stated)
            found = replace(found, stated_rtn_m2=error, is_calculated=not accuracy_m, remarks=satellite.remarks)
        elif tabled := _tabled_error(path, text):
            found = replace(found, stated_rtn_m2=tabled, is_calculated=True, remarks=satellite.remarks)
        orbits.append(found)
    return orbits


def _assumed(path: Path, satellite: Satellite, orbit: Orbit) -> UncertainOrbit:
    # An operator's ephemeris holds the burns to come. Elements do not, and a marked prediction may not.
    known_s = satellite.elements[-1].epoch_s if satellite.elements else satellite.predicted_s
    return UncertainOrbit(
        name=satellite.name or str(satellite.norad_id or satellite.cospar_id or bare_name(path)),
        source=path.name,
        path=orbit,
        stated_rtn_m2=partial(_round_figure_m2, _ASSUMED_TLE_M if satellite.elements else _ASSUMED_EPHEMERIS_M),
        to_come_rtn_m2=no_error if known_s is None else partial(_unknown_burns_m2, orbit, known_s),
        is_outside=True,
        is_calculated=False,
        data_end_s=known_s,
        remarks=(*satellite.remarks, *[_UNREAD] * satellite.has_unread_covariance, ASSUMED),
        norad_id=satellite.norad_id,
        cospar_id=satellite.cospar_id,
    )


def _round_figure_m2(sigmas_m: Sequence[float], times_s: Floats) -> Floats:
    return np.tile(np.eye(3) * np.square(sigmas_m), (len(times_s), 1, 1))


def _tabled_error(path: Path, text: str) -> CovarianceAt | None:
    """That of our own tables of positions, whose sigmas allow for burns to come."""
    header = text.partition("\n")[0]
    if not {"time", "x_m", *_SIGMAS}.issubset(re.findall(r"\w+", header)):
        return None
    rows = read_rows(path, ["time", *_SIGMAS], text=text)
    table = sorted((row.time_s("time"), *map(row.number, _SIGMAS)) for row in rows)
    known_s, *sigmas_m = np.transpose(table)

    def covariance_m2(times_s: Floats) -> Floats:
        at_m = np.column_stack([np.interp(times_s, known_s, axis_m) for axis_m in sigmas_m])
        return np.asarray(np.eye(3) * np.square(at_m)[:, None, :])

    return covariance_m2


def _unknown_burns_m2(orbit: Orbit, known_s: float, times_s: Floats) -> Floats:
    """Each set of elements ages from its own epoch, also where a later set follows."""
    ages_s = orbit.age_s(times_s) if isinstance(orbit, TleHistory) else times_s - known_s
    return random_walk_rtn_m2(Habit.learnt().all_m2_s3, ages_s, 0.0)


class _Interpolated:
    """Straight between the stated covariances, on R, T and N. Beyond them, the nearest in free flight."""

    def __init__(self, orbit: Orbit, stated: Sequence[StatedCovariance]) -> None:
        by_time = sorted({c.time_s: c for c in stated}.items())
        self._times_s = np.array([time_s for time_s, _ in by_time])
        to_fixed = jvm.transforms(self._times_s, "EME2000", "ITRF")[:, :3, :3]
        to_rtn = rtn_axes(states_of(orbit, self._times_s)) @ to_fixed
        to_rtn[[c.is_rtn for _, c in by_time]] = np.eye(3)
        self._matrices = on_turning_axes(np.array([c.matrix for _, c in by_time]), to_rtn)

    def __call__(self, times_s: Floats) -> Floats:
        nearest_s = np.clip(times_s, self._times_s[0], self._times_s[-1])
        if len(self._times_s) > 1:
            matrices = make_interp_spline(self._times_s, self._matrices, k=1)(nearest_s)
        else:
            matrices = self._matrices[[0] * len(times_s)]
        return positive_part(turned(matrices, transition_rtn(times_s - nearest_s)))
