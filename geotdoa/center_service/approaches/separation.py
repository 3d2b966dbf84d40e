"""When two satellites are closest, how close, and how well that is known."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from geotdoa.center_service.approaches.shared_error import difference_rtn, sharing_at
from geotdoa.center_service.approaches.uncertain_orbit import (
    UncertainOrbit,
    by_turning_rtn_m2,
    states_of,
    turned,
    with_velocities,
)
from geotdoa.center_service.catalog.screening_file import Approach, VectorSeparation
from geotdoa.center_service.formats.orbits.cdm import Case, CdmObject, Conjunction
from geotdoa.center_service.formats.orbits.oem import to_turning_axes
from geotdoa.center_service.formats.orbits.orbit_files import Orbit
from geotdoa.center_service.network.daily_track import SIDEREAL_DAY_S
from geotdoa.center_service.orbit.dynamics.propagation import GM_M3_S2
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S

_STEP_S = 120.0  # however fast a pass is, the distance falls for longer than this before it
_EDGE_S, _GAP_STEP_S = 1.0, 60.0
_SHALLOWEST_M = 0.01  # the files round to millimetres, which ripples a distance that hardly changes
_ZOOM, _ZOOMS = 20, 4  # from one step to a millisecond, in which the fastest passes move by metres
# Judgements. No two satellites stay this close for a quarter of a day, and two fits of one stay far closer.
ONE_ORBIT_M, _ONE_ORBIT_S, _ONE_ORBIT_SIGMAS = 300.0, 6 * 3600.0, 5.0


@dataclass(frozen=True, eq=False)
class Separation:
    """The other orbit minus the first, on the first one's R, T and N."""

    times_s: Floats
    rtn_m: Floats  # (n, 3)
    quiet: Floats  # the covariance (n, 6, 6) of R, T, N and their rates, with no unknown burn at all
    no_burn: Floats  # the same with a burn that may hide in the data, but none to come beyond the plan
    with_habits: Floats  # and with the burns that they make by habit

    @property
    def distance_m(self) -> Floats:
        return np.asarray(np.linalg.norm(self.rtn_m, axis=1))

    @property
    def sigma_rtn_m(self) -> Floats:
        return self.sigmas_m(self.with_habits)[:, 1:]

    @property
    def sigma_distance_m(self) -> Floats:
        return self.sigmas_m(self.with_habits)[:, 0]

    def sigmas_m(self, covariance: Floats) -> Floats:
        """Of the distance, R, T and N, (n, 4), by one of the two covariances."""
        line = self.rtn_m / np.maximum(self.distance_m, 1e-9)[:, None]
        along_line_m2 = np.einsum("ni,nij,nj->n", line, covariance[:, :3, :3], line)
        variances_m2 = np.column_stack([along_line_m2, np.einsum("nii->ni", covariance[:, :3, :3])])
        return np.asarray(np.sqrt(variances_m2.clip(0)))


def separation(one: UncertainOrbit, other: UncertainOrbit, times_s: Floats) -> Separation:
    """The times must rise, and both orbits must cover them."""
    if not len(times_s):
        return Separation(times_s, np.empty((0, 3)), *np.empty((3, 0, 6, 6)))
    axes = one.axes(times_s)
    apart_m = other.path.position_at(times_s) - one.path.position_at(times_s)
    covariances = difference_rtn(one, other, times_s, axes)
    return Separation(times_s, np.einsum("nij,nj->ni", axes, apart_m), *covariances)


def have_one_orbit(one: UncertainOrbit, other: UncertainOrbit) -> bool:
    """Whether two entries are of one satellite: one says so, or their data cannot tell them apart."""
    if one.is_outside or other.is_outside:
        return False
    if other.name in one.same_as or one.name in other.same_as:
        return True
    first_s = max(one.path.start_s, other.path.start_s)
    last_s = min(orbit.data_end_s or orbit.path.end_s for orbit in (one, other))
    if last_s - first_s < _ONE_ORBIT_S:
        return False
    # Only the last day counts, since a carrier may have moved. A fit is least sure at the ends of its arc.
    times_s = np.linspace(max(first_s, last_s - DAY_S), last_s, 25)
    if np.quantile(distance_m(one.path, other.path, times_s), 0.8) > ONE_ORBIT_M:
        return False
    # Two carriers may have unlike delays, so no error is taken to cancel.
    found = separation(one, replace(other, tracking=None), times_s)
    return bool(np.mean((abs(found.rtn_m) < _ONE_ORBIT_SIGMAS * found.sigma_rtn_m).all(axis=1)) >= 0.8)


def common_runs(one: Orbit, other: Orbit, step_s: float = _STEP_S) -> Iterator[Floats]:
    """Even times over each stretch that both cover."""
    first_s, last_s = max(one.start_s, other.start_s), min(one.end_s, other.end_s)
    if last_s - first_s > 4 * _EDGE_S:
        times_s = np.linspace(first_s, last_s, math.ceil((last_s - first_s) / step_s) + 1)
        covered = np.flatnonzero(one.covers(times_s) & other.covers(times_s))
        runs = np.split(covered, np.flatnonzero(np.diff(covered) > 1) + 1)
        yield from (times_s[run] for run in runs if len(run) > 1)


def uncovered_spans(orbits: Iterable[Orbit], start_s: float, end_s: float) -> list[tuple[float, float]]:
    """The stretches between two times that none of the orbits covers, to the minute."""
    minutes_s = np.arange(np.ceil(start_s / _GAP_STEP_S), np.floor(end_s / _GAP_STEP_S) + 1) * _GAP_STEP_S
    is_open = np.ones(len(minutes_s), dtype=bool)
    for orbit in orbits:
        is_open &= ~orbit.covers(minutes_s)
    changes = np.flatnonzero(np.diff(is_open, prepend=False, append=False)).reshape(-1, 2)
    edges_s = [start_s, *minutes_s.tolist(), end_s]  # each stretch reaches to the covered minutes beside it
    return [(edges_s[first], edges_s[after + 1]) for first, after in changes.tolist()]


def closest_times(one: Orbit, other: Orbit) -> Floats:
    """The rising times of the local minima of the distance, to a millisecond. An orbit's end is no minimum."""
    from scipy.signal import find_peaks  # it is slow to load, and only a worker needs it

    found_s: list[Floats] = [np.empty(0)]
    for run_s in common_runs(one, other):
        # A time just inside each end shows a minimum within the first or the last step.
        times_s = np.union1d(run_s, [run_s[0] + _EDGE_S, run_s[-1] - _EDGE_S])
        lowest, _ = find_peaks(-distance_m(one, other, times_s), prominence=_SHALLOWEST_M)
        if len(lowest):
            found_s.append(_narrowed(one, other, times_s[lowest - 1], times_s[lowest + 1]))
    return np.unique(np.concatenate(found_s).round(3))


def closing_ends(one: Orbit, other: Orbit) -> Floats:
    """The times at which one of the orbits breaks off while the distance still falls."""
    ends_s = np.array([run_s[-1] for run_s in common_runs(one, other)])
    if not len(ends_s):
        return ends_s
    return np.asarray(ends_s[distance_m(one, other, ends_s) < distance_m(one, other, ends_s - _EDGE_S)])


def distance_m(one: Orbit, other: Orbit, times_s: Floats) -> Floats:
    return np.asarray(np.linalg.norm(other.position_at(times_s) - one.position_at(times_s), axis=1))


def _narrowed(one: Orbit, other: Orbit, first_s: Floats, last_s: Floats) -> Floats:
    """The minimum between each two times, on ever finer grids. That needs no slope, which a burn breaks."""
    each = np.arange(len(first_s))
    for _ in range(_ZOOMS):
        grid_s = np.linspace(first_s, last_s, 2 * _ZOOM + 1, axis=1)
        best = distance_m(one, other, grid_s.ravel()).reshape(grid_s.shape).argmin(axis=1)
        first_s, last_s = grid_s[each, np.maximum(best - 1, 0)], grid_s[each, np.minimum(best + 1, 2 * _ZOOM)]
    return np.asarray((first_s + last_s) / 2)


def conjunction(one: UncertainOrbit, other: UncertainOrbit, approach: Approach, radius_m: float) -> Conjunction:
    """An approach with all that a CDM needs. `radius_m` is for a satellite that states none."""
    times_s = np.array([approach.time_s])
    no_burn, with_habits = approach.no_burn_probability or 0.0, approach.habit_probability or 0.0
    first, second = (_cdm_object(orbit, times_s, radius_m, with_habits >= no_burn) for orbit in (one, other))
    found = separation(one, other, times_s)
    return Conjunction(
        approach.time_s,
        first,
        second,
        no_burn=Case(_with_inertial_velocity(found.no_burn), no_burn),
        with_habits=Case(_with_inertial_velocity(found.with_habits), with_habits),
        shares_errors=bool(sharing_at(one, other, times_s)[0]),
    )


def _cdm_object(orbit: UncertainOrbit, times_s: Floats, radius_m: float, has_habit: bool) -> CdmObject:
    covariances = orbit.no_burn_rtn(times_s) + has_habit * orbit.habit_rtn(times_s)
    covariances += with_velocities(by_turning_rtn_m2(times_s))  # the state is inertial
    return CdmObject(
        name=orbit.name,
        number=orbit.norad_id,
        cospar_id=orbit.cospar_id,
        source=orbit.source,
        state=jvm.convert(times_s, states_of(orbit.path, times_s), "ITRF", "EME2000")[0],
        covariance=_with_inertial_velocity(covariances),
        is_calculated=orbit.is_calculated,
        radius_m=orbit.radius_m or radius_m,
        remarks=orbit.remarks,
    )


def _with_inertial_velocity(covariances: Floats) -> Floats:
    """Of one time, (6, 6). A CDM's velocity is the inertial one, seen along R, T and N."""
    return np.asarray(turned(covariances, np.linalg.inv(to_turning_axes(np.eye(3)[None])))[0])


# The eccentricity and inclination vectors, by which satellites in one slot are kept apart.

_SAMPLES_AN_ORBIT = 25  # odd, so that a mean has a middle


class OrbitVectors(NamedTuple):
    """Means over an orbit, in the true equator. Their x is toward the equinox."""

    times_s: Floats
    eccentricity: Floats  # (n, 2), toward the perigee
    inclination_deg: Floats  # (n, 2), toward the ascending node
    radius_m: Floats  # (n,), from the Earth's middle


def orbit_vectors(orbit: Orbit, start_s: float, end_s: float) -> OrbitVectors:
    times_s = np.arange(start_s, end_s, SIDEREAL_DAY_S / _SAMPLES_AN_ORBIT)
    times_s = times_s[orbit.covers(times_s)]
    if not len(times_s):
        return OrbitVectors(times_s, np.empty((0, 2)), np.empty((0, 2)), times_s)
    position_m, velocity_m_s = np.hsplit(jvm.convert(times_s, states_of(orbit, times_s), "ITRF", "TEME"), 2)
    momentum = np.cross(position_m, velocity_m_s)
    radius_m = np.linalg.norm(position_m, axis=1, keepdims=True)
    eccentricity = np.cross(velocity_m_s, momentum) / GM_M3_S2 - position_m / radius_m
    node = np.cross([0, 0, 1], momentum)
    node_length = np.maximum(np.linalg.norm(node, axis=1, keepdims=True), 1e-30)
    inclination_deg = np.degrees(np.arctan2(node_length, momentum[:, 2:])) * node / node_length

    vectors = np.hstack([eccentricity[:, :2], inclination_deg[:, :2], radius_m])
    if len(times_s) < _SAMPLES_AN_ORBIT:
        times_s, means = times_s.mean(keepdims=True), vectors.mean(axis=0, keepdims=True)
    else:
        whole = slice(_SAMPLES_AN_ORBIT // 2, -(_SAMPLES_AN_ORBIT // 2))
        times_s, means = times_s[whole], uniform_filter1d(vectors, _SAMPLES_AN_ORBIT, axis=0)[whole]
    return OrbitVectors(times_s, means[:, :2], means[:, 2:4], means[:, 4])


def vector_separation(one: Orbit, other: Orbit, from_s: float) -> VectorSeparation | None:
    """Over the first whole orbit after a time that both cover, or else the last. None if they share none."""
    runs_s = [run_s for run_s in common_runs(one, other) if run_s[-1] - run_s[0] >= SIDEREAL_DAY_S]
    if not runs_s:
        return None
    run_s = next((run_s for run_s in runs_s if run_s[-1] > from_s), runs_s[-1])
    start_s = float(np.clip(from_s, run_s[0], run_s[-1] - SIDEREAL_DAY_S))
    first, second = (orbit_vectors(orbit, start_s, start_s + SIDEREAL_DAY_S - 1) for orbit in (one, other))
    _, eccentricity, inclination_deg, higher_m = (b[0] - a[0] for a, b in zip(first, second, strict=True))
    # The radial and the northward offset at each right ascension (D'Amico and Montenbruck 2006).
    turn = np.exp(-1j * np.linspace(0, 2 * np.pi, 7200))
    by_e, by_i = (first.radius_m[0] * (each @ [1, 1j]) for each in (eccentricity, np.radians(inclination_deg)))
    clearance_m = np.hypot(higher_m - (by_e * turn).real, (by_i * turn).imag).min()
    angle_deg = np.degrees(np.angle(by_e * np.conj(by_i))) % 180
    return VectorSeparation(
        time_s=round(start_s + SIDEREAL_DAY_S / 2),
        eccentricity=tuple(eccentricity.round(8).tolist()),
        inclination_deg=tuple(inclination_deg.round(6).tolist()),
        angle_deg=round(float(min(angle_deg, 180 - angle_deg)), 1),
        clearance_m=round(float(clearance_m)),
    )
