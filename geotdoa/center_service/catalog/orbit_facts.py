"""What follows from a fitted orbit: its elements, its TLE, and its future in the box."""

import math
from dataclasses import dataclass, replace

import numpy as np

from geotdoa.center_service.catalog.summary import Box, Difference, Elements
from geotdoa.center_service.formats.orbits.orbit_files import Orbit, TleHistory
from geotdoa.center_service.formats.orbits.sampled import SampledOrbit, Samples
from geotdoa.center_service.formats.orbits.tle import Tle, burn_free_span, fit_tle, tle_of
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.comparison import rtn_difference_m
from geotdoa.center_service.orbit.dynamics.elements import keplerian
from geotdoa.center_service.orbit.dynamics.propagation import coast
from geotdoa.center_service.orbit.solution import Solution
from geotdoa.center_service.orbit.station_keeping import GroundTrack, box_exit, mean_motion, time_outside_s
from geotdoa.common.arrays import Floats
from geotdoa.common.times import DAY_S

HORIZON_DAYS = 21  # longer than the usual cycle of chemical station keeping
_STEP_S = 1800.0


@dataclass(frozen=True, eq=False)
class Offsets:
    """Another orbit minus the fitted one."""

    times_s: Floats
    rtn_m: Floats

    @property
    def figures(self) -> Difference:
        radial, along, cross = np.sqrt(np.mean(self.rtn_m**2, axis=0)).round(2).tolist()
        return Difference(
            start_s=float(self.times_s[0]),
            end_s=float(self.times_s[-1]),
            rms_rtn_m=(radial, along, cross),
            max_m=round(float(np.linalg.norm(self.rtn_m, axis=1).max()), 2),
        )


@dataclass(frozen=True, eq=False)
class OrbitFacts:
    state: Floats  # EME2000, at the epoch
    elements: Elements
    track: GroundTrack
    flight: GroundTrack  # from the epoch on, with no burns
    box: Box
    tle: Tle
    tle_offsets: Offsets
    overlap: Offsets | None


def examine(
    solution: Solution, name: str, target: Target, tle_number: int, overlap: Offsets | None
) -> OrbitFacts:
    track, epoch_s = solution.track, solution.epoch_s
    state = track.inertial[np.argmin(np.abs(track.times_s - epoch_s))]
    ahead_s = epoch_s + np.arange(0, HORIZON_DAYS * DAY_S + 1, _STEP_S)
    mean = solution.mean_elements
    states = mean.fixed(ahead_s) if mean else coast(epoch_s, state, solution.radiation_m2_kg, ahead_s)
    free = Samples(ahead_s, states[:, :3])
    flight = GroundTrack.of(free.times_s, free.fixed_m, target.longitude_deg)
    ground = GroundTrack.of(track.times_s, track.fixed, target.longitude_deg)
    orbit = SampledOrbit(name, [Samples(track.times_s, track.fixed[:, :3])])
    first_s, last_s = burn_free_span(solution)
    tle = _tle(solution, name, replace(target, norad_id=tle_number), first_s, last_s, free)
    spanned_s = np.linspace(min(first_s, last_s), last_s, math.ceil(abs(last_s - first_s) / 600) + 1)
    return OrbitFacts(
        state,
        Elements(**keplerian(state)._asdict()),
        ground,
        flight,
        _box(ground.between(epoch_s - DAY_S, epoch_s), flight, target),
        tle,
        offsets(orbit, TleHistory([tle]), spanned_s),
        overlap,
    )


def _tle(solution: Solution, name: str, target: Target, first_s: float, last_s: float, free: Samples) -> Tle:
    """Fitted to the span; the free flight makes that up to a day after the epoch, to fix the drift."""
    title = name if solution.status == "good" else f"{solution.status.upper()} {name}"
    if solution.mean_elements:
        return tle_of(title, target.norad_id, solution.mean_elements, target.cospar_id)
    track = solution.track
    known = (track.times_s >= first_s) & (track.times_s <= last_s)
    more = (free.times_s > last_s) & (free.times_s <= solution.epoch_s + DAY_S) & (last_s - first_s < DAY_S)
    times_s = np.concatenate([track.times_s[known][::6], free.times_s[more]])
    fixed_m = np.concatenate([track.fixed[known][::6, :3], free.fixed_m[more]])
    return fit_tle(title, target.norad_id, solution.epoch_s, times_s, fixed_m, target.cospar_id)


def _box(last_day: GroundTrack, flight: GroundTrack, target: Target) -> Box:
    def east(offset_deg: float) -> float:
        return round(float(target.longitude_deg + offset_deg + 180) % 360 - 180, 6)

    mean_east_deg, drift_deg_per_day, inclination_deg = mean_motion(flight)
    leaving = box_exit(flight, target.box_deg)
    return Box(
        slot_lon_deg=east(0),
        width_deg=target.box_deg,
        lon_deg=east(flight.east_deg[0]),
        lat_deg=round(float(flight.north_deg[0]), 6),
        mean_lon_deg=east(mean_east_deg),
        drift_deg_per_day=round(drift_deg_per_day, 6),
        inclination_deg=round(inclination_deg, 6),
        outside_s=time_outside_s(last_day, target.box_deg),
        exit_s=round(leaving[0]) if leaving else None,
        exit_side=leaving[1] if leaving else None,
        horizon_s=float(flight.times_s[-1]),
    )


def offsets(orbit: Orbit, other: Orbit, times_s: Floats) -> Offsets:
    return Offsets(times_s, rtn_difference_m(orbit.position_at, other.position_at, times_s))
