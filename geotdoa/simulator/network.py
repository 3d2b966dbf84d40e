"""Stations that hear one satellite. Needs no Java, and shares no geometry with the fit that it tests."""

import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any, Self

import numpy as np

from geotdoa.center_service.orbit.model import timing
from geotdoa.common.arrays import Complexes, Floats
from geotdoa.common.capture import Capture, file_name
from geotdoa.common.capture_file import encode_capture
from geotdoa.common.ftransform import LEAN_K_ROUND, f_array
from geotdoa.common.health import clipping_health
from geotdoa.common.times import Label
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S, LIGHT_M_S, Position, up_direction
from geotdoa.simulator.signal import Downlink, Lnb, Receiver, Transponder, receive, waveform

_ORBIT_RADIUS_M = 42_164_170.0
DISH_M = 0.3


@dataclass(frozen=True)
class SimulatedStation:
    name: str
    position: Position
    pps_delay_s: float = 0.0
    hardware_delay_m: float = 0.0
    clock_wander_m: float = 0.0
    receiver: Receiver = field(default_factory=Receiver)
    # Only a `Sky` uses the rest.
    dish_m: float = DISH_M  # the diameter
    loss_db: float = 0.0  # of every signal against the noise, as in rain
    lnb: Lnb = field(default_factory=Lnb)
    lnb_oscillator_hz: float = 9750e6
    crystal_error_ppm: float = 0.0  # the radio's


# The Mykolaiv observatory's network for Eutelsat 13B, with its delays. The coordinates are estimates.
PUBLISHED = (
    SimulatedStation("mykolaiv", Position(46.9717, 31.9730, 80.0), 0.0, 0.0),
    SimulatedStation("kharkiv", Position(50.0005, 36.2370, 160.0), 1270e-6, 13.9),
    SimulatedStation("mukacheve", Position(48.3780, 22.7080, 150.0), -215e-6, -36.8),
    SimulatedStation("rivne", Position(50.6230, 26.2480, 230.0), 642e-6, -9.7),
    SimulatedStation("ventspils", Position(57.3850, 21.5730, 30.0), 2660e-6, -6.0),
)


def usual_station(name: str) -> SimulatedStation:
    """The observatory's station of that name, or else a new one at Mykolaiv."""
    return next((s for s in PUBLISHED if s.name == name), replace(PUBLISHED[0], name=name))


def in_the_field(station: SimulatedStation, seed: int = 0, wander_m: float = 0.3) -> SimulatedStation:
    """The station with its own draw of the flaws that cheap hardware has."""
    draw = named_rng(seed, station.name).uniform
    receiver = replace(
        station.receiver,
        rate_error_ppm=draw(-20, 20),
        trigger_jitter=True,
        carrier_offset_hz=draw(-5e5, 5e5),
        linewidth_hz=draw(100, 1000),
        gain_imbalance_db=draw(-0.5, 0.5),
        phase_imbalance_deg=draw(-3, 3),
    )
    return replace(station, receiver=receiver, clock_wander_m=wander_m)


@dataclass(frozen=True)
class DailyLoop:
    """A satellite that loops about its slot to first order, under no force but the Earth's mass."""

    longitude_deg: float = 13.0
    inclination_deg: float = 0.04
    eccentricity: float = 2e-4

    def __call__(self, times_s: Floats) -> Floats:
        anomaly = EARTH_RATE_RAD_S * np.asarray(times_s)
        lat_deg = self.inclination_deg * np.sin(anomaly + 1)
        lon_deg = self.longitude_deg + np.degrees(2 * self.eccentricity * np.sin(anomaly))
        radius_m = _ORBIT_RADIUS_M * (1 - self.eccentricity * np.cos(anomaly))
        return np.asarray(radius_m[..., None] * up_direction(lat_deg, lon_deg))


@dataclass(frozen=True)
class SimulatedNetwork:
    """Every record is a function of these fields, the station and the second, so processes agree on it."""

    stations: Sequence[SimulatedStation] = PUBLISHED  # the first is the reference
    position_at: Callable[[Floats], Floats] = DailyLoop()  # Earth-fixed (n, 3) at Unix times (n,)
    transponder: Transponder = Transponder()
    target: str = "eutelsat-13b"
    longitude_deg: float = 13.0
    seed: int = 0

    def station(self, name: str) -> SimulatedStation:
        return {station.name: station for station in self.stations}[name]

    def with_receivers(self, *names: str, **changes: Any) -> Self:
        """The network with fields of `Receiver` changed at the named stations, or at all."""
        stations = (
            replace(s, receiver=replace(s.receiver, **changes)) if s.name in names or not names else s
            for s in self.stations
        )
        return replace(self, stations=tuple(stations))

    def true_range_diff_m(self, station: str, reference: str, time_s: float) -> float:
        """What a faultless TDOA table would hold."""
        at_m = _seen_from(self.position_at, self.station(reference), np.array([float(time_s)]))
        return float((_path_m(at_m, self.station(station)) - _path_m(at_m, self.station(reference)))[0])

    def record(self, name: str, second: Label) -> Complexes:
        """The I,Q, of about unit RMS, that a station samples on the pulse of `second`."""
        station = self.station(name)
        sent_s = station.pps_delay_s - self._travel_s(station, second, station.pps_delay_s)
        return receive(self.transponder, station.receiver, second, sent_s, named_rng(self.seed, name, *second))

    def downlink(self, name: str, frequency_hz: float) -> Downlink:
        """The transponder as a station's dish hears it, at any time."""
        station = self.station(name)

        def arriving(second: Label, times_s: Floats) -> Complexes:
            return waveform(self.transponder, second, times_s - self._travel_s(station, second, times_s[0]))

        return Downlink(frequency_hz, self.transponder, arriving, station.receiver.es_n0_db)

    def capture(self, name: str, seconds: Sequence[Label], k_round: float = LEAN_K_ROUND) -> Capture:
        """A station's capture of some seconds of one minute."""
        station = self.station(name)
        records = np.stack([self.record(name, second) for second in seconds])
        return Capture(
            station=name,
            target=self.target,
            seconds=tuple(seconds),
            f=f_array(records, k_round),
            sample_rate_hz=station.receiver.sample_rate_hz,
            pps_delay_s=station.pps_delay_s,
            k_round=k_round,
            position=station.position,
            health=clipping_health(records[0]),
        )

    def write_captures(self, folder: Path, seconds: Iterable[Label]) -> list[Path]:
        """Write every station's capture files for rising `seconds` into `folder/<station>/`."""
        paths = []
        for _, group in groupby(seconds, key=lambda second: second.minute):
            minute = list(group)
            for station in self.stations:
                path = folder / station.name / file_name(station.name, minute[0])
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(encode_capture(self.capture(station.name, minute)))
                paths.append(path)
        return paths

    def center_toml(
        self,
        delay_sigma_m: float = 0.1,
        data_dir: str = "var",
        secrets_dir: str = "",
        carriers_hz: Mapping[str, float] | None = None,
    ) -> str:
        """A center config with the true positions and hardware delays. Crystal errors are left to be found.

        `carriers_hz` gives the targets of the slot that radios are to be scheduled for.
        """
        lines = [f'reference = "{self.stations[0].name}"', f'data_dir = "{data_dir}"']
        for target in carriers_hz or [self.target]:
            lines += ["", f'[target."{target}"]', f"longitude_deg = {self.longitude_deg}"]
            lines += [f"frequency_hz = {carriers_hz[target]}"] if carriers_hz else []
        return "\n".join(lines) + "\n" + stations_toml(self.stations, delay_sigma_m, secrets_dir)

    def _travel_s(self, station: SimulatedStation, second: Label, after_s: float) -> float:
        """From the satellite into the samples, of what arrives `after_s` after `second`."""
        flown_m = flight_m(self.position_at, station, np.array([second.time_s + after_s]))[0]
        return float(flown_m + late_m(station, second, self.seed)) / LIGHT_M_S


def aimed_at(longitude_deg: float, stations: Sequence[SimulatedStation]) -> SimulatedNetwork:
    """The stations, with PPS delays that meet the first one's. Raises ValueError if one cannot see the slot."""
    slot_m = _ORBIT_RADIUS_M * up_direction(0.0, longitude_deg)
    for station in stations:
        site_m, up = _site(station.position)
        if (slot_m - site_m) @ up <= 0:
            raise ValueError(f"the slot at {longitude_deg:g} deg is below the horizon of {station.name}")
    paths_m = [float(_path_m(slot_m[None], station)[0]) for station in stations]
    delayed = (
        replace(station, pps_delay_s=round((path_m - paths_m[0]) / LIGHT_M_S, 7))
        for station, path_m in zip(stations, paths_m, strict=True)
    )
    return SimulatedNetwork(tuple(delayed), DailyLoop(longitude_deg), longitude_deg=longitude_deg)


def stations_toml(stations: Sequence[SimulatedStation], delay_sigma_m: float | None, secrets_dir: str) -> str:
    """The stations' tables of a center config. With no `delay_sigma_m` they lack the hardware delays."""
    lines = []
    for station in stations:
        keys = vars(station.position).copy()
        if delay_sigma_m is not None:
            keys |= {"hardware_delay_m": station.hardware_delay_m, "hardware_delay_sigma_m": delay_sigma_m}
        keys["clock_wander_m"] = station.clock_wander_m
        lines += ["", f'[station."{station.name}"]', *(f"{key} = {value}" for key, value in keys.items())]
        if secrets_dir:
            lines.append(f'password_file = "{secrets_dir}/{station.name}.secret"')
    return "\n".join(lines) + "\n"


def flight_m(position_at: Callable[[Floats], Floats], station: SimulatedStation, times_s: Floats) -> Floats:
    """The path from a satellite of what reaches the station's dish at Unix times."""
    return _path_m(_seen_from(position_at, station, times_s), station)


def late_m(station: SimulatedStation, second: Label, seed: int) -> float:
    """What the station's hardware and clock add to every path."""
    return station.hardware_delay_m + station.clock_wander_m * _slow_error(seed, station.name, second.time_s)


def _seen_from(position_at: Callable[[Floats], Floats], station: SimulatedStation, times_s: Floats) -> Floats:
    """Where the satellite was when it sent what reaches the station at `times_s`."""
    flight_s = np.linalg.norm(position_at(times_s) - _site(station.position)[0], axis=-1) / LIGHT_M_S
    return position_at(times_s - flight_s)


def thinned(start: Label, minutes: int, seconds: int = 60, every: int = 1) -> list[Label]:
    """The first `seconds` seconds of every `every`-th minute in a span."""
    return [Label(start.minute + minute, s) for minute in range(0, minutes, every) for s in range(seconds)]


@cache
def _site(position: Position) -> tuple[Floats, Floats]:
    return position.fixed_m, up_direction(position.lat_deg, position.lon_deg)


def _path_m(satellite_m: Floats, station: SimulatedStation) -> Floats:
    """Distance, plus the Sagnac term and a flat exponential atmosphere."""
    site_m, up = _site(station.position)
    range_m = np.linalg.norm(satellite_m - site_m, axis=-1)
    sagnac_m = EARTH_RATE_RAD_S / LIGHT_M_S * (satellite_m[:, 0] * site_m[1] - satellite_m[:, 1] * site_m[0])
    sin_elevation = (satellite_m - site_m) @ up / range_m
    return np.asarray(range_m + sagnac_m + 2.4 * np.exp(-station.position.height_m / 7500) / sin_elevation)


def named_rng(seed: int, name: str, *more: int) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(name.encode()), *more])


def _slow_error(seed: int, name: str, time_s: float) -> float:
    """A station's slow timing error for a wander of 1 m. It has no drift, since a run has no middle."""
    shapes = timing.smooth_shapes(np.array([time_s]), drift_zero_s=time_s)[0]
    return float(shapes @ _smooth_terms(seed, name) + timing.WANDER_SHARE**0.5 * _wander(seed, name, time_s))


@cache
def _smooth_terms(seed: int, name: str) -> Floats:
    return np.asarray(named_rng(seed, f"{name} daily").normal(0, timing.SMOOTH_SIGMAS))


@cache
def _wander_waves(seed: int, name: str) -> tuple[Floats, Floats]:
    rng = named_rng(seed, f"{name} clock")
    return rng.standard_cauchy(200) / timing.WANDER_TIME_S, rng.uniform(0, 2 * np.pi, 200)


def _wander(seed: int, name: str, time_s: float) -> float:
    """Gauss-Markov noise of unit variance, as a sum of waves so that any time can be asked for."""
    rates_rad_s, phases_rad = _wander_waves(seed, name)
    return float(np.cos(rates_rad_s * time_s + phases_rad).sum() * (2 / len(phases_rad)) ** 0.5)
