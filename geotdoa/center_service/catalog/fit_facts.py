"""What an entry states of its fit: the orbit's elements, TLE and future in the box, and the residuals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import date

import numpy as np
from numpy.typing import NDArray

from geotdoa.center_service.catalog.summary import Box, Data, Difference, Elements, StationFit
from geotdoa.center_service.formats.orbits.orbit_files import Orbit, TleHistory
from geotdoa.center_service.formats.orbits.sampled import SampledOrbit, Samples
from geotdoa.center_service.formats.orbits.tle import Tle, burn_free_span, fit_tle, tle_of
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.comparison import rtn_difference_m
from geotdoa.center_service.orbit.dynamics.elements import keplerian
from geotdoa.center_service.orbit.dynamics.propagation import coast
from geotdoa.center_service.orbit.solution import Solution
from geotdoa.center_service.orbit.station_keeping import GroundTrack, box_exit, mean_motion, time_outside_s
from geotdoa.common.arrays import Bools, Floats
from geotdoa.common.times import DAY_S, to_unix

HORIZON_DAYS = 21  # longer than the usual cycle of chemical station keeping
_STEP_S = 1800.0
# Judgements of what a reader of a plot takes for a gap.
_SHORTEST_GAP_S, _SUREST_GAP_S, _USUAL_PAUSES = 3600.0, 6 * 3600.0, 2.5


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


# The measurements of an entry and their residuals, as columns, and what they say of each station.


@dataclass(frozen=True, eq=False)
class Residuals:
    times_s: Floats
    station: NDArray[np.str_]
    reference: NDArray[np.str_]
    range_diff_m: Floats
    residual_m: Floats  # nan where there was no fit
    used: Bools

    @classmethod
    def of(cls, points: Sequence[NormalPoint], solution: Solution | None) -> "Residuals":
        points = solution.points if solution else points
        return cls(
            np.array([p.time_s for p in points]),
            np.array([p.station for p in points]),
            np.array([p.reference for p in points]),
            np.array([p.range_diff_m for p in points]),
            solution.residuals_m if solution else np.full(len(points), np.nan),
            solution.used if solution else np.ones(len(points), dtype=bool),
        )

    @property
    def names(self) -> list[str]:
        """All stations, the usual reference first."""
        references, counts = np.unique(self.reference, return_counts=True)
        return list(
            dict.fromkeys(map(str, [references[counts.argmax()], *np.union1d(self.station, references)]))
        )

    def with_station(self, name: str) -> Bools:
        return np.asarray((self.station == name) | (self.reference == name))

    def minutes(self, name: str) -> Floats:
        """The start of each minute in which a station has a point."""
        return np.asarray(np.unique(self.times_s[self.with_station(name)] // 60) * 60)

    def span_s(self, day: date | None) -> tuple[float, float]:
        """The whole minutes that coverage is a share of: those of the arc, and all of the entry's day."""
        start_s, end_s = float(self.times_s.min() // 60 * 60), float(self.times_s.max() // 60 * 60 + 60)
        return (min(start_s, to_unix(day)), max(end_s, to_unix(day) + DAY_S)) if day else (start_s, end_s)

    def in_gap(self, times_s: Floats) -> Bools:
        """Which times lie in a pause of all stations that is long, also against the usual one."""
        minutes_s = np.unique(self.times_s[self.used] // 60) * 60
        pauses_s = np.diff(minutes_s)
        if not len(pauses_s):
            return np.zeros(len(times_s), dtype=bool)
        is_gap = pauses_s > np.clip(_USUAL_PAUSES * np.median(pauses_s), _SHORTEST_GAP_S, _SUREST_GAP_S)
        return np.asarray(np.r_[False, is_gap, False][np.searchsorted(minutes_s, times_s)])


def describe_data(rows: Residuals, solution: Solution | None, stations: Mapping[str, Station]) -> Data:
    return Data(
        start_s=solution.start_s if solution else float(rows.times_s.min()),
        end_s=solution.end_s if solution else float(rows.times_s.max()),
        points=len(rows.times_s),
        epochs=len(np.unique(rows.times_s // 60)),
        rejected=int(np.sum(~rows.used)),
        stations={name: _station_fit(name, stations[name], rows, solution) for name in rows.names},
    )


def _station_fit(name: str, station: Station, rows: Residuals, solution: Solution | None) -> StationFit:
    shares = rows.with_station(name)
    own_m = rows.residual_m[(rows.station == name) & rows.used & np.isfinite(rows.residual_m)]
    site = station.at(rows.times_s[shares].max())
    bias_m = solution.biases_m.get(name) if solution and solution.status != "failed" else None
    return StationFit(
        points=int(shares.sum()),
        rejected=int(np.sum(shares & ~rows.used)),
        residual_rms_m=round(float(np.sqrt(np.mean(own_m**2))), 4) if len(own_m) else None,
        bias_m=None if bias_m is None else round(float(bias_m), 4),
        suspect=bool(solution and name in solution.suspects),
        site=asdict(site) | {"hardware_delay_sigma_m": site.delay_sigma_m, "clock_wander_m": site.wander_m},
    )
