"""Real and simulated arcs, and the checks on them, for the orbit's tests and benchmarks."""

import csv
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.interpolate import CubicHermiteSpline, make_interp_spline

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.tdoa.tdoa_table import read_tdoa
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.orbit.dynamics.slot import rtn_axes
from geotdoa.center_service.orbit.estimation.fit import fit_orbit
from geotdoa.center_service.orbit.settings import FitSettings
from geotdoa.common.config import load_config
from geotdoa.common.times import DAY_S, parse_time
from geotdoa.simulator.measurements import configured, normal_points
from geotdoa.simulator.network import PUBLISHED
from geotdoa.simulator.truth import true_orbit
from support.real_data import SHARED_DATA

HOUR_S = 3600.0
START_S = parse_time("2024-05-10")
SLOT = Target(13.0)
OURS = FitSettings()
SP3_LONGITUDES_DEG = {"C01": 140.0, "C02": 84.0, "C03": 110.5, "C04": 160.0, "C05": 58.7, "J07": 127.0}


def burn(hour, r=0.0, t=0.0, n=0.0, duration_s=0.0):
    return Burn(START_S + hour * HOUR_S, (r, t, n), duration_s)


SIX_BURNS = (
    burn(7, t=0.02),
    burn(19, r=0.1, n=0.15, duration_s=3000),
    burn(31, r=0.1, n=-0.15, duration_s=3000),
    burn(43, n=1.5),
    burn(55, t=-0.08),
    burn(65, n=0.02),
)


def twin_burns(days, hours=6.0, size_m_s=0.1, cant_deg=30.0):
    """Electric station keeping: to the north and to the south in turn, half an orbit apart."""
    down_m_s, north_m_s = size_m_s * np.sin(np.radians(cant_deg)), size_m_s * np.cos(np.radians(cant_deg))
    return tuple(
        burn(5 + i * 11.967, r=-down_m_s, n=north_m_s * (-1) ** i, duration_s=hours * HOUR_S)
        for i in range(2 * days)
    )


@cache
def truth(*burns, days=1, **shape):
    """It reaches a day beyond the arc."""
    return true_orbit(SLOT.longitude_deg, START_S, START_S + (days + 1) * DAY_S, burns, **shape)


def times_s(days=1, every_min=1, start_s=START_S):
    return start_s + np.arange(30, days * DAY_S, 60.0 * every_min)


def simulated_fit(
    orbit, times_s, settings=OURS, stations=PUBLISHED, bias_m=0.0, wander_m=0.0, seed=0, **options
):
    """Fit points whose errors are those that the config states."""
    points = normal_points(orbit.position_at, times_s, stations, bias_m=bias_m, wander_m=wander_m, seed=seed)
    return fit_orbit(points, SLOT, configured(stations, bias_m=bias_m, wander_m=wander_m), settings, **options)


def rms(values, axis=None):
    return np.sqrt(np.mean(np.square(values), axis=axis))


def error_rtn_m(solution, position_at, start_s=None, end_s=None):
    """The RMS distance from another orbit on each axis, over the arc or a span."""
    track = solution.track
    rows = (track.times_s >= (start_s or solution.start_s)) & (track.times_s <= (end_s or solution.end_s))
    apart_m = track.fixed[rows, :3] - position_at(track.times_s[rows])
    return rms(np.einsum("nij,nj->ni", rtn_axes(track.fixed[rows]), apart_m), axis=0)


def positions(solution):
    track = solution.track
    return CubicHermiteSpline(track.times_s, track.fixed[:, :3], track.fixed[:, 3:])


def miss(found, true):
    """The error of a burn's time in seconds, and of its velocity change as a share."""
    dv_m_s = np.subtract(found.dv_rtn_m_s, true.dv_rtn_m_s)
    return abs(found.time_s - true.time_s), np.linalg.norm(dv_m_s) / np.linalg.norm(true.dv_rtn_m_s)


@dataclass(frozen=True)
class Telstar:
    config: CenterConfig
    points: list
    ranges: list  # (time, station, range), which no fit sees

    def fit(self, start_s, days=3, settings=OURS, names=None):
        wanted = set(names or self.config.station)
        points = [
            p
            for p in self.points
            if 0 <= p.time_s - start_s < days * DAY_S and {p.station, p.reference} <= wanted
        ]
        return fit_orbit(points, self.config.target["telstar-11n"], self.config.station, settings)

    def scatter_m(self, solution):
        """Against the ranges, less their constant."""
        position_at, sites = positions(solution), self.config.station
        return np.std(
            [
                range_m - np.linalg.norm(position_at(time_s) - sites[name].position.fixed_m)
                for time_s, name, range_m in self.ranges
                if solution.start_s <= time_s <= solution.end_s
            ]
        )


@cache
def telstar():
    folder = SHARED_DATA / "telstar11n"
    with (folder / "ranges.csv").open() as file:
        ranges = [
            (parse_time(row["time"]), row["station"], float(row["range_m"])) for row in csv.DictReader(file)
        ]
    return Telstar(load_config(folder / "network.toml", CenterConfig), read_tdoa(folder / "tdoa.csv"), ranges)


@cache
def real_orbit(name):
    """A satellite's precise orbit, read without the product's reader. Each day has its own spline, so the
    jumps at midnight stay jumps."""
    days = {}
    for path in sorted((SHARED_DATA / "orbits").glob("*.sp3")):
        lines = path.read_text().splitlines()
        year, month, day = next(line for line in lines if line.startswith("*")).split()[1:4]
        midnight_s = parse_time(f"{year}-{month:0>2}-{day:0>2}") - 18  # GPS time
        if km := [[float(x) for x in line[4:46].split()] for line in lines if line.startswith(f"P{name}")]:
            days[midnight_s] = make_interp_spline(
                midnight_s + 900 * np.arange(len(km)), 1e3 * np.array(km), k=7
            )

    def position_at(times_s):
        day = np.maximum(np.searchsorted(list(days), times_s, "right") - 1, 0)
        result = np.empty((len(times_s), 3))
        for i, spline in enumerate(days.values()):
            result[day == i] = spline(times_s[day == i])
        return result

    return position_at


def broadcast_orbit(name):
    """The times and the positions of a file in `electric/`."""
    with (SHARED_DATA / "electric" / f"{name}.csv").open() as file:
        _, *rows = csv.reader(file)
    rows_s, states = np.array([parse_time(row[0]) for row in rows]), np.array([row[1:7] for row in rows], float)
    return rows_s, CubicHermiteSpline(rows_s, states[:, :3], states[:, 3:])


def turned_to(longitude_deg, stations=PUBLISHED):
    """The stations, moved so that they see a longitude as they see 13 E."""
    turn_deg = longitude_deg - SLOT.longitude_deg
    return [replace(s, position=replace(s.position, lon_deg=s.position.lon_deg + turn_deg)) for s in stations]


def broadcast_fit(name, stated, white_m):
    """Fit exact range differences of such a file, with white noise. `stated` is both of the config's sigmas."""
    rows_s, position_at = broadcast_orbit(name)
    x_m, y_m, _ = position_at(rows_s).mean(axis=0)
    target = Target(np.degrees(np.arctan2(y_m, x_m)))
    stations = turned_to(target.longitude_deg)
    points = normal_points(
        position_at, np.arange(rows_s[0] + 30, rows_s[-1] - 300, 60), stations, white_m=white_m
    )
    return fit_orbit(points, target, configured(stations, bias_m=stated, wander_m=stated), OURS)


def real_orbit_fit(name, start_s, settings=OURS, stations=PUBLISHED, stated=0.0, every_min=1, **errors):
    """Fit three days of a real orbit, seen as the published network sees 13 E. `stated` is both sigmas."""
    longitude_deg = SP3_LONGITUDES_DEG[name]
    moved = stations if name == "C05" else turned_to(longitude_deg, stations)
    points = normal_points(real_orbit(name), times_s(3, every_min, start_s), moved, **errors)
    return fit_orbit(points, Target(longitude_deg), configured(moved, bias_m=stated, wander_m=stated), settings)
