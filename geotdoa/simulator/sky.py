"""Several satellites, as a network's dishes hear them at any frequency."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.special import jv

from geotdoa.common.arrays import Complexes, Floats
from geotdoa.common.capture import (
    IQ_RECORD_SAMPLES,
    IQ_SAMPLE_RATE_HZ,
    IQ_SECONDS,
    IqCapture,
    file_name,
    pack_signs,
)
from geotdoa.common.capture_file import encode_capture
from geotdoa.common.times import Label
from geotdoa.common.wgs84 import LIGHT_M_S
from geotdoa.simulator.band_records import Arrival, Listener, band_records
from geotdoa.simulator.network import (
    PUBLISHED,
    DailyLoop,
    SimulatedNetwork,
    SimulatedStation,
    flight_m,
    late_m,
    named_rng,
    stations_toml,
)
from geotdoa.simulator.signal import Dish, Downlink, Lnb, Transponder, radio_filter, turn, waveform

_BOLTZMANN_J_K = 1.380649e-23
_NOISE_K = 150.0  # of the sky, the ground and the LNB, with the air's loss counted in
_EFFICIENCY = 0.65
_RIM = 10 ** (-10 / 20)  # the feed's field at the dish's rim, over that at its middle
_LARGEST_ERROR_HZ = 5e6  # of any LNB
_BAND_STEPS = 1000


@dataclass(frozen=True)
class Carrier:
    frequency_hz: float
    transponder: Transponder  # give each carrier of a sky a `payload` of its own
    eirp_dbw: float = 51.0
    es_n0_db: float | None = None  # at every station, in place of the link budget


@dataclass(frozen=True)
class Satellite:
    name: str
    longitude_deg: float  # its slot, which sets its place in the dishes' beams
    carriers: Sequence[Carrier]
    position_at: Callable[[Floats], Floats]  # Earth-fixed (n, 3) at Unix times (n,)


@dataclass(frozen=True)
class Records:
    """What a radio records of a minute."""

    seconds: Sequence[int] = IQ_SECONDS
    samples: int = IQ_RECORD_SAMPLES
    sample_rate_hz: float = IQ_SAMPLE_RATE_HZ  # nominal
    start_rounding_samples: float = 0.5  # the latch's tick; a record's start is off by up to half of it
    states_true_rate: bool = True  # as a radio that measures its crystal against the pulses


@dataclass(frozen=True)
class Sky:
    """Every record is a function of these fields, the band and the second, so processes agree on it."""

    satellites: Sequence[Satellite]
    stations: Sequence[SimulatedStation] = PUBLISHED  # the first is the reference
    longitude_deg: float = 13.0  # where the dishes point
    records: Records = Records()
    seed: int = 0

    def station(self, name: str) -> SimulatedStation:
        return {station.name: station for station in self.stations}[name]

    def with_stations(self, *names: str, **changes: Any) -> Self:
        """The sky with fields of `SimulatedStation` changed at the named stations, or at all."""
        stations = (replace(s, **changes) if s.name in names or not names else s for s in self.stations)
        return replace(self, stations=tuple(stations))

    def with_levels(self, band_hz: float, levels_db: Mapping[str, float]) -> Self:
        """The sky in which each satellite has that power over all else in the band, at every station.

        `levels_db` must name every satellite that has a carrier in the band.
        """
        shares = {name: 1 / (1 + 10 ** (-level_db / 10)) for name, level_db in levels_db.items()}
        if (noise_share := 1 - sum(shares.values())) <= 0:
            raise ValueError(f"the levels {dict(levels_db)} leave no room for noise; lower them")

        def levelled(satellite: Satellite) -> Satellite:
            gains = [self._gain(carrier, band_hz) for carrier in satellite.carriers]
            if not any(gains):
                return satellite
            es_n0_db = 10 * math.log10(shares[satellite.name] / noise_share / sum(gains))
            pairs = zip(satellite.carriers, gains, strict=True)
            return replace(satellite, carriers=[replace(c, es_n0_db=es_n0_db) if g else c for c, g in pairs])

        return replace(self, satellites=tuple(levelled(satellite) for satellite in self.satellites))

    # The truth.

    def network(self, name: str) -> SimulatedNetwork:
        """The stations and one satellite, for its `true_range_diff_m`."""
        satellite = {satellite.name: satellite for satellite in self.satellites}[name]
        return SimulatedNetwork(
            self.stations,
            satellite.position_at,
            target=name,
            longitude_deg=satellite.longitude_deg,
            seed=self.seed,
        )

    def es_n0_db(self, station: SimulatedStation, satellite: Satellite, carrier: Carrier) -> float:
        """Against the noise alone. The link budget is that of Friis, at the satellite's slot."""
        if carrier.es_n0_db is not None:
            return carrier.es_n0_db - station.loss_db
        site_m = station.position.fixed_m
        aim_m, sight_m = (_slot_m(deg) - site_m for deg in (self.longitude_deg, satellite.longitude_deg))
        if sight_m @ site_m < 0:  # below the horizon
            return -math.inf
        off_axis_rad = math.atan2(np.linalg.norm(np.cross(aim_m, sight_m)), aim_m @ sight_m)
        area_m2 = _EFFICIENCY * math.pi / 4 * station.dish_m**2
        area_m2 *= dish_pattern(station.dish_m, carrier.frequency_hz, off_axis_rad)
        power_w = 10 ** (carrier.eirp_dbw / 10) * area_m2 / (4 * math.pi * (sight_m @ sight_m))
        noise_w = _BOLTZMANN_J_K * _NOISE_K * carrier.transponder.symbol_rate_hz
        return 10 * math.log10(power_w / noise_w) - station.loss_db

    def levels_db(self, name: str, band_hz: float) -> dict[str, float]:
        """The power of each satellite in a band, over all else that a station hears there."""
        station, powers = self.station(name), dict[str, float]()
        for satellite, carrier in self._carriers_near(band_hz):
            power = 10 ** (self.es_n0_db(station, satellite, carrier) / 10) * self._gain(carrier, band_hz)
            powers[satellite.name] = powers.get(satellite.name, 0.0) + power
        total = 1 + sum(powers.values())
        return {heard: 10 * math.log10(power / (total - power)) for heard, power in powers.items() if power}

    def tuning_error_hz(self, name: str, band_hz: float, time_s: float) -> float:
        """How far above the band's middle a station truly listens. A carrier seems lower by this much."""
        station = self.station(name)
        crystal_hz = (band_hz - station.lnb_oscillator_hz) * station.crystal_error_ppm / 1e6
        return station.lnb.error_hz(time_s) + crystal_hz

    def ripple_m(self, station: SimulatedStation, satellite: Satellite, carrier: Carrier) -> float:
        """The delay that a station adds to this carrier alone.

        It is a group delay, so it is whole wavelengths. A random phase between a satellite's two carriers in
        one band would pass for a delay of metres.
        """
        rng = named_rng(self.seed, f"{station.name} {satellite.name}", round(carrier.frequency_hz))
        wavelength_m = LIGHT_M_S / carrier.frequency_hz
        return wavelength_m * round(station.lnb.ripple_m * rng.standard_normal() / wavelength_m)

    # What the stations hear.

    def dish(self, name: str) -> Dish:
        """For an emulated radio."""
        station = self.station(name)
        downlinks = [self._downlink(station, each, c) for each in self.satellites for c in each.carriers]
        return Dish(downlinks, station.lnb_oscillator_hz, station.lnb)

    def iq(self, band_hz: float, seconds: Sequence[Label]) -> Complexes:
        """Records before they are cut to signs, by station, second and sample."""
        records, stations = self.records, self.stations
        after_s = np.array([s.pps_delay_s for s in stations]) + records.samples / 2 / records.sample_rate_hz
        times_s = np.array([second.time_s for second in seconds]) + after_s[:, None]
        lates_m = np.array([[late_m(s, second, self.seed) for second in seconds] for s in stations])
        arrivals = []
        for satellite, carrier in self._carriers_near(band_hz):
            levels_db = np.array([self.es_n0_db(s, satellite, carrier) for s in stations])
            flights = [_flight(satellite, s, at_s) for s, at_s in zip(stations, times_s, strict=True)]
            paths_m, rates_m_s = np.swapaxes(flights, 0, 1)
            ripples_m = np.array([[self.ripple_m(s, satellite, carrier)] for s in stations])
            travels_s = (paths_m + lates_m + ripples_m) / LIGHT_M_S
            dopplers_hz = -carrier.frequency_hz * rates_m_s / LIGHT_M_S
            arrivals.append(
                [
                    Arrival(carrier.transponder, carrier.frequency_hz, levels_db, travel_s, doppler_hz)
                    for travel_s, doppler_hz in zip(travels_s.T, dopplers_hz.T, strict=True)
                ]
            )
        iq = np.empty((len(stations), len(seconds), records.samples), np.complex64)
        for n, second in enumerate(seconds):
            listeners = [self._listener(station, band_hz, second) for station in stations]
            now = [by_second[n] for by_second in arrivals]
            iq[:, n] = band_records(now, listeners, second, band_hz, records.sample_rate_hz, records.samples)
        return iq

    def captures(self, band_hz: float, minute: int) -> list[IqCapture]:
        """Every station's capture of a band. `minute` counts from 1970, as in a `Label`."""
        records, seconds = self.records, tuple(Label(minute, second) for second in self.records.seconds)
        return [
            IqCapture(
                station=station.name,
                frequency_hz=band_hz,
                seconds=seconds,
                iq=pack_signs(iq),
                sample_rate_hz=records.sample_rate_hz * (_pace(station) if records.states_true_rate else 1),
                pps_delay_s=station.pps_delay_s,
                position=station.position,
                start_rounding_samples=records.start_rounding_samples,
            )
            for station, iq in zip(self.stations, self.iq(band_hz, seconds), strict=True)
        ]

    def write_captures(self, folder: Path, bands_hz: Sequence[float], minutes: Iterable[int]) -> list[Path]:
        """Write every station's files into `folder/<station>/`. The bands take turns, a file each."""
        paths = []
        for n, minute in enumerate(minutes):
            for capture in self.captures(bands_hz[n % len(bands_hz)], minute):
                path = folder / capture.station / file_name(capture.station, capture.seconds[0])
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(encode_capture(capture))
                paths.append(path)
        return paths

    def center_toml(
        self,
        bands_hz: Sequence[float] = (),
        *,
        with_targets: bool = True,
        delay_sigma_m: float | None = 0.1,
        data_dir: str = "var",
        secrets_dir: str = "",
    ) -> str:
        """A center config with a `[beam]`. With no `delay_sigma_m` it lacks the hardware delays."""
        lines = [f'reference = "{self.stations[0].name}"', f'data_dir = "{data_dir}"']
        lines += ["", "[beam]", f"longitude_deg = {self.longitude_deg}"]
        lines += [f"bands_hz = {[float(band_hz) for band_hz in bands_hz]}"] if bands_hz else []
        for satellite in self.satellites if with_targets else ():
            lines += ["", f'[target."{satellite.name}"]', f"longitude_deg = {satellite.longitude_deg}"]
        return "\n".join(lines) + "\n" + stations_toml(self.stations, delay_sigma_m, secrets_dir)

    def _listener(self, station: SimulatedStation, band_hz: float, second: Label) -> Listener:
        records, rng = self.records, named_rng(self.seed, station.name, *second, round(band_hz))
        middle = (records.samples - 1) / 2 + records.start_rounding_samples * rng.uniform(-0.5, 0.5)
        middle_s = station.pps_delay_s + middle / (records.sample_rate_hz * _pace(station))
        error_hz = self.tuning_error_hz(station.name, band_hz, second.time_s + middle_s)
        return Listener(middle_s, _pace(station), error_hz, station.lnb, rng)

    def _downlink(self, station: SimulatedStation, satellite: Satellite, carrier: Carrier) -> Downlink:
        ripple_m = self.ripple_m(station, satellite, carrier)

        def arriving(second: Label, times_s: Floats) -> Complexes:
            path_m, rate_m_s = _flight(satellite, station, second.time_s + times_s[:1])
            travel_s = (path_m + late_m(station, second, self.seed) + ripple_m) / LIGHT_M_S
            longer_s = rate_m_s / LIGHT_M_S * (times_s - times_s[0])
            doppler = turn(-2 * np.pi * carrier.frequency_hz * longer_s)
            return np.asarray(doppler * waveform(carrier.transponder, second, times_s - travel_s - longer_s))

        es_n0_db = self.es_n0_db(station, satellite, carrier)
        return Downlink(carrier.frequency_hz, carrier.transponder, arriving, es_n0_db)

    def _carriers_near(self, band_hz: float) -> list[tuple[Satellite, Carrier]]:
        reach_hz = self.records.sample_rate_hz / 2 + _LARGEST_ERROR_HZ
        return [
            (satellite, carrier)
            for satellite in self.satellites
            for carrier in satellite.carriers
            if abs(carrier.frequency_hz - band_hz) < reach_hz + carrier.transponder.width_hz / 2
        ]

    def _gain(self, carrier: Carrier, band_hz: float) -> float:
        """A carrier's power over the noise behind the radio's filter, at an Es/N0 of 0 dB."""
        transponder, passed = carrier.transponder, radio_filter(_BAND_STEPS) ** 2
        off_hz = band_hz + self.records.sample_rate_hz * np.fft.fftfreq(_BAND_STEPS) - carrier.frequency_hz
        into_edge = (np.abs(off_hz) / transponder.symbol_rate_hz - 0.5) / transponder.roll_off + 0.5
        return float(passed @ (1 + np.cos(np.pi * np.clip(into_edge, 0, 1))) / 2 / passed.sum())


def dish_pattern(dish_m: float, frequency_hz: float, off_axis_rad: float) -> float:
    """Power relative to the axis, for a round aperture whose field is a parabola on a pedestal.

    See Stutzman and Thiele, Antenna Theory and Design, on tapered circular apertures.
    """
    u = max(math.pi * dish_m * frequency_hz / LIGHT_M_S * math.sin(min(off_axis_rad, math.pi / 2)), 1e-6)
    field = _RIM * 2 * jv(1, u) / u + (1 - _RIM) * 4 * jv(2, u) / u**2
    return float(field / ((1 + _RIM) / 2)) ** 2


def with_small_dishes(
    stations: Sequence[SimulatedStation] = PUBLISHED,
    longitude_deg: float = 13.0,
    seed: int = 0,
    offset_hz: float = 300e3,
    drift_hz_s: float = 10.0,
    phase_noise_deg: float = 14.0,
    ripple_m: float = 0.0,
) -> tuple[SimulatedStation, ...]:
    """The stations with the delays of a slot, cheap LNBs up to `offset_hz` off, and a B200's crystals."""
    slot = SimulatedNetwork(stations, DailyLoop(longitude_deg, 0, 0))

    def equipped(station: SimulatedStation) -> SimulatedStation:
        rng = named_rng(seed, f"{station.name} radio")
        sign = float(rng.choice([-1, 1]))
        return replace(
            station,
            pps_delay_s=round(slot.true_range_diff_m(station.name, stations[0].name, 0) / LIGHT_M_S, 6),
            lnb=Lnb(rng.uniform(-offset_hz, offset_hz), sign * drift_hz_s, phase_noise_deg, ripple_m),
            crystal_error_ppm=rng.uniform(-2, 2),
        )

    return tuple(equipped(station) for station in stations)


def _pace(station: SimulatedStation) -> float:
    return 1 + station.crystal_error_ppm / 1e6


def _slot_m(longitude_deg: float) -> Floats:
    return DailyLoop(longitude_deg, 0, 0)(np.zeros(()))


def _flight(satellite: Satellite, station: SimulatedStation, times_s: Floats) -> tuple[Floats, Floats]:
    """The path in metres, and how much it grows in the next second."""
    now_m, next_m = np.split(flight_m(satellite.position_at, station, np.append(times_s, times_s + 1)), 2)
    return now_m, next_m - now_m
