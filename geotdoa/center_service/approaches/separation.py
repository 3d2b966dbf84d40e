"""When two satellites are closest, how close, and how well that is known."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from geotdoa.center_service.approaches.shared_error import difference_m2, sharing_at
from geotdoa.center_service.approaches.uncertain_orbit import (
    UncertainOrbit,
    by_turning_rtn_m2,
    states_of,
    turned,
)
from geotdoa.center_service.formats.orbits.cdm import CdmObject, Conjunction
from geotdoa.center_service.formats.orbits.orbit_files import Orbit
from geotdoa.center_service.orbit.dynamics.propagation import GM_M3_S2
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.arrays import Floats
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S

_STEP_S = 120.0  # however fast a pass is, the distance falls for longer than this before it
_EDGE_S, _GAP_STEP_S = 1.0, 60.0
_SHALLOWEST_M = 0.01  # the files round to millimetres, which ripples a distance that hardly changes
_ZOOM, _ZOOMS = 20, 4  # from one step to a millisecond, in which the fastest passes move by metres
# Judgements. In half an hour an orbit turns by 8 degrees. Neighbours circle each other at under 1 m/s.
_LONGEST_PASS_S, _SLOWEST_PASS_M_S = 1800.0, 10.0


@dataclass(frozen=True, eq=False)
class Separation:
    """The other orbit minus the first, on the first one's R, T and N."""

    times_s: Floats
    rtn_m: Floats  # (n, 3)
    covariance_m2: Floats  # (n, 3, 3)

    @property
    def distance_m(self) -> Floats:
        return np.asarray(np.linalg.norm(self.rtn_m, axis=1))

    @property
    def sigma_rtn_m(self) -> Floats:
        return np.asarray(np.sqrt(np.maximum(np.diagonal(self.covariance_m2, axis1=1, axis2=2), 0)))

    @property
    def sigma_distance_m(self) -> Floats:
        """Along the line between the two."""
        line = self.rtn_m / np.maximum(self.distance_m, 1e-9)[:, None]
        return np.asarray(np.sqrt(np.maximum(np.einsum("ni,nij,nj->n", line, self.covariance_m2, line), 0)))


def separation(one: UncertainOrbit, other: UncertainOrbit, times_s: Floats) -> Separation:
    """The times must rise, and both orbits must cover them."""
    if not len(times_s):
        return Separation(times_s, np.empty((0, 3)), np.empty((0, 3, 3)))
    axes = one.axes(times_s)
    apart_m = other.path.position_at(times_s) - one.path.position_at(times_s)
    covariance_m2 = turned(difference_m2(one, other, times_s), axes)
    return Separation(times_s, np.einsum("nij,nj->ni", axes, apart_m), covariance_m2)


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


def conjunction(one: UncertainOrbit, other: UncertainOrbit, time_s: float, radius_m: float) -> Conjunction:
    """An approach with all that a CDM needs. `radius_m` is for a satellite that states none."""
    times_s = np.array([time_s])
    first, second = (_cdm_object(orbit, times_s, radius_m) for orbit in (one, other))
    separation_rtn_m2 = separation(one, other, times_s).covariance_m2[0]
    is_short_pass = _is_short_pass(first.axes @ (second.state - first.state)[3:], separation_rtn_m2)
    shares_errors = bool(sharing_at(one, other, times_s)[0])
    return Conjunction(time_s, first, second, separation_rtn_m2, shares_errors, is_short_pass)


def _cdm_object(orbit: UncertainOrbit, times_s: Floats, radius_m: float) -> CdmObject:
    # By Hill's equations, an error of the velocity shows in the position within a quarter of an orbit. One
    # along the track also turns the velocity up or down, and one in height slows it.
    around_s = times_s + np.linspace(-0.25, 0.25, 5) * 2 * np.pi / EARTH_RATE_RAD_S
    covariances_m2 = orbit.covariance_rtn_m2(around_s) + by_turning_rtn_m2(around_s)  # the state is inertial
    r_m2, _, n_m2 = np.diagonal(covariances_m2, axis1=1, axis2=2).max(axis=0)
    covariance_m2 = covariances_m2[2]
    return CdmObject(
        name=orbit.name,
        number=orbit.norad_id,
        cospar_id=orbit.cospar_id,
        source=orbit.source,
        state=jvm.convert(times_s, states_of(orbit.path, times_s), "ITRF", "EME2000")[0],
        covariance_rtn_m2=covariance_m2,
        velocity_variance_m2_s2=np.array([r_m2 + covariance_m2[1, 1], r_m2, n_m2]) * EARTH_RATE_RAD_S**2,
        is_calculated=orbit.is_calculated,
        radius_m=orbit.radius_m or radius_m,
        remarks=orbit.remarks,
    )


def _is_short_pass(velocity_rtn_m_s: Floats, separation_rtn_m2: Floats) -> bool:
    """Whether they cross 3 sigmas to either side before their path bends, as Orekit's probability assumes."""
    speed_m_s = float(np.linalg.norm(velocity_rtn_m_s))
    if speed_m_s < _SLOWEST_PASS_M_S:
        return False
    heading = velocity_rtn_m_s / speed_m_s
    return 6 * math.sqrt(max(heading @ separation_rtn_m2 @ heading, 0.0)) / speed_m_s < _LONGEST_PASS_S


# The eccentricity and inclination vectors, by which satellites in one slot are kept apart.

_SAMPLES_AN_ORBIT = 25  # odd, so that a mean has a middle


class OrbitVectors(NamedTuple):
    """Means over an orbit, in the true equator. Their x is toward the equinox."""

    times_s: Floats
    eccentricity: Floats  # (n, 2), toward the perigee
    inclination_deg: Floats  # (n, 2), toward the ascending node


def orbit_vectors(orbit: Orbit, start_s: float, end_s: float) -> OrbitVectors:
    times_s = np.arange(start_s, end_s, 2 * np.pi / EARTH_RATE_RAD_S / _SAMPLES_AN_ORBIT)
    times_s = times_s[orbit.covers(times_s)]
    if not len(times_s):
        return OrbitVectors(times_s, np.empty((0, 2)), np.empty((0, 2)))
    position_m, velocity_m_s = np.hsplit(jvm.convert(times_s, states_of(orbit, times_s), "ITRF", "TEME"), 2)
    momentum = np.cross(position_m, velocity_m_s)
    outward = position_m / np.linalg.norm(position_m, axis=1, keepdims=True)
    eccentricity = np.cross(velocity_m_s, momentum) / GM_M3_S2 - outward
    node = np.cross([0, 0, 1], momentum)
    node_length = np.maximum(np.linalg.norm(node, axis=1, keepdims=True), 1e-30)
    inclination_deg = np.degrees(np.arctan2(node_length, momentum[:, 2:])) * node / node_length

    vectors = np.hstack([eccentricity[:, :2], inclination_deg[:, :2]])
    if len(times_s) < _SAMPLES_AN_ORBIT:
        times_s, means = times_s.mean(keepdims=True), vectors.mean(axis=0, keepdims=True)
    else:
        whole = slice(_SAMPLES_AN_ORBIT // 2, -(_SAMPLES_AN_ORBIT // 2))
        times_s, means = times_s[whole], uniform_filter1d(vectors, _SAMPLES_AN_ORBIT, axis=0)[whole]
    return OrbitVectors(times_s, means[:, :2], means[:, 2:])
