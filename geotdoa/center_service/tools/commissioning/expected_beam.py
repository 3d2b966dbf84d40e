"""What dishes of one size can expect: their beam, the slots that they hear, and what the sky calibrates."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.constants import Boltzmann
from scipy.optimize import brentq
from scipy.special import jv

from geotdoa.center_service.network.pps_delays import pps_delay_s
from geotdoa.center_service.network.stations import Site
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.tools.commissioning.expected_accuracy import OrbitAnalysis, spelled
from geotdoa.center_service.tools.commissioning.from_sky import FEWEST_STATIONS, expected_from_sky
from geotdoa.center_service.words import counted, longitude, metres
from geotdoa.common.arrays import Floats
from geotdoa.common.capture import IQ_RECORD_SAMPLES, IQ_SAMPLE_RATE_HZ, IQ_SECONDS
from geotdoa.common.wgs84 import LIGHT_M_S, Position, look_angles_deg

IQ_RECORD_S = IQ_RECORD_SAMPLES / IQ_SAMPLE_RATE_HZ

# A domestic Ku-band dish under a clear sky, and a usual TV carrier. All are judgements.
_EFFICIENCY, _NOISE_K, _LOSS_DB, _SYMBOL_RATE_HZ = 0.65, 140.0, 0.5, 27.5e6
_RIM_FIELD = 0.25  # the feed lights the rim 12 dB less than the middle
# The weakest source, against all else in its band, that gives a point in nine minutes of ten.
_F_LEAST_DB, _IQ_LEAST_DB = -4.0, -15.0
_LATCH_M = 1.0  # what the rounding of the radios' latches leaves in a pair's minute


def _db(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-12))


@dataclass(frozen=True)
class Dish:
    size_m: float
    frequency_hz: float

    @property
    def _rim_wavelengths(self) -> float:
        return math.pi * self.size_m * self.frequency_hz / LIGHT_M_S

    @property
    def beam_deg(self) -> float:
        """The full width at half the power."""
        half = brentq(lambda u: _pattern(u) - 0.5, 1, 3)
        return 2 * math.degrees(math.asin(min(half / self._rim_wavelengths, 1)))

    def es_n0(self, site: Position, aim_m: Floats, satellite_m: Floats, eirp_dbw: float) -> float:
        """The link budget, as a ratio: the flux at the site, times the dish's area, over k T and the rate."""
        aim_m, sight_m = aim_m - site.fixed_m, satellite_m - site.fixed_m
        range_m = float(np.linalg.norm(sight_m))
        if look_angles_deg(site, satellite_m)[0] <= 0 or aim_m @ sight_m <= 0:
            return 0.0
        sin_off = float(np.linalg.norm(np.cross(aim_m, sight_m)) / np.linalg.norm(aim_m)) / range_m
        flux_w_m2 = 10 ** ((eirp_dbw - _LOSS_DB) / 10) / (4 * math.pi * range_m**2)
        area_m2 = _EFFICIENCY * math.pi * self.size_m**2 / 4 * _pattern(self._rim_wavelengths * sin_off)
        return float(flux_w_m2 * area_m2 / (Boltzmann * _NOISE_K * _SYMBOL_RATE_HZ))


def _pattern(u: float) -> float:
    """The power against that on the axis, at u = pi size sin(angle) / wavelength.

    The field on the aperture is c + (1 - c)(1 - r^2). Its Hankel transform, which is (1 + c) / 4 on the
    axis, is c J1(u) / u + 2 (1 - c) J2(u) / u^2.
    """
    u = max(u, 1e-6)
    field = _RIM_FIELD * jv(1, u) / u + 2 * (1 - _RIM_FIELD) * jv(2, u) / u**2
    return float(4 * field / (1 + _RIM_FIELD)) ** 2


def iq_minute_sigma_m(level_db: float) -> float:
    """Of a pair: the Cramer-Rao bound for a flat band, with the loss of 2 / pi for signs, and the latch."""
    correlation = 2 / math.pi / (1 + 10 ** (-level_db / 10))
    peak_over_noise = correlation * math.sqrt(2 * IQ_RECORD_SAMPLES * len(IQ_SECONDS))
    rms_band_hz = IQ_SAMPLE_RATE_HZ / math.sqrt(12)
    return math.hypot(LIGHT_M_S / (2 * math.pi * rms_band_hz * peak_over_noise), _LATCH_M)


@dataclass(frozen=True)
class Hearing:
    """Of one slot, at the station that hears it worst."""

    slot_deg: float
    alone_db: float  # Es/N0
    shared_db: float  # over the noise and all other slots
    is_strongest: bool
    overlap_db: float  # the records are timed for the beam's middle, so they share less of another slot

    @property
    def is_heard(self) -> bool:
        return self.alone_db + self.overlap_db >= _IQ_LEAST_DB

    def __str__(self) -> str:
        head = f"  {longitude(self.slot_deg, 1, unit='')}: Es/N0 {self.alone_db:z.0f} dB"
        if not self.is_heard:
            return f"{head}, not heard"
        return (
            f"{head}, {self._reach(self.alone_db, True)}, "
            f"{iq_minute_sigma_m(self.alone_db + self.overlap_db):.1f} m a minute of I,Q; "
            f"in a band of all slots {self.shared_db:z.0f} dB, {self._reach(self.shared_db, self.is_strongest)}"
        )

    def _reach(self, level_db: float, is_strongest: bool) -> str:
        if level_db + self.overlap_db < _IQ_LEAST_DB:
            return "not heard"
        return "F or I,Q" if is_strongest and level_db >= _F_LEAST_DB else "only I,Q"


@dataclass(frozen=True, eq=False)
class ExpectedBeam:
    sites: Mapping[str, Site]  # two or more, which see the beam's middle; the reference first
    dish: Dish
    aim_m: Floats
    slots_deg: Sequence[float]
    eirp_dbw: float  # of every slot, at every station

    @cached_property
    def _places(self) -> list[Position]:
        return [site.position for site in self.sites.values() if site.position]

    @cached_property
    def scatter_m(self) -> float:
        """The scatter of each of 60 seconds that is as good as a minute of I,Q, in the beam's middle."""
        weakest = min(self.dish.es_n0(place, self.aim_m, self.aim_m, self.eirp_dbw) for place in self._places)
        return iq_minute_sigma_m(_db(weakest)) * math.sqrt(60)

    @cached_property
    def hearings(self) -> list[Hearing]:
        slots_m, reference = [Target(slot_deg).slot_m for slot_deg in self.slots_deg], self._places[0]
        ratios = np.array(
            [
                [self.dish.es_n0(p, self.aim_m, slot_m, self.eirp_dbw) for p in self._places]
                for slot_m in slots_m
            ]
        )
        shared = (ratios / (1 + ratios.sum(axis=0) - ratios)).min(axis=1)

        def overlap_db(slot_m: Floats) -> float:
            """The peak of a correlation stands out by the square root of its length."""
            late_s = [
                pps_delay_s(p, reference, slot_m) - pps_delay_s(p, reference, self.aim_m) for p in self._places
            ]
            return _db(1 - max(map(abs, late_s)) / IQ_RECORD_S) / 2

        return [
            Hearing(slot_deg, _db(own.min()), _db(ratio), ratio == shared.max(), overlap_db(slot_m))
            for slot_deg, slot_m, own, ratio in zip(self.slots_deg, slots_m, ratios, shared, strict=True)
        ]

    def reception(self) -> Iterator[str]:
        yield (
            f"A dish of {self.dish.size_m:g} m has a beam of {self.dish.beam_deg:.1f} degrees at "
            f"{self.dish.frequency_hz / 1e9:.1f} GHz. From {self.eirp_dbw:g} dBW, the weakest station gets:"
        )
        yield from map(str, self.hearings)

    def calibration(self, place_sigmas_m: Sequence[float], scatter_m: float, arc_days: int) -> Iterator[str]:
        """`scatter_m` is that of a pair in one second."""
        heard_m = [Target(hearing.slot_deg).slot_m for hearing in self.hearings if hearing.is_heard]
        if len(self.sites) < FEWEST_STATIONS or len(heard_m) < 2:
            yield f"calibrate from-sky needs {FEWEST_STATIONS} stations that hear two slots or more"
            return
        sky = expected_from_sky(heard_m, self.sites, place_sigmas_m)
        yield (
            f"calibrate from-sky on {counted(len(heard_m), 'slot')} would leave "
            f"{metres(sky.delays.east_sigma_m)} along the track, "
            f"against {metres(sky.uncalibrated_m)} uncalibrated"
            + ("" if sky.is_useful else "; the slots are too close to tell")
        )
        if sky.is_useful:
            sigmas_m = zip(self.sites.values(), sky.delays.independent_sigmas_m, strict=True)
            sites = [replace(site, hardware_delay_sigma_m=sigma_m) for site, sigma_m in sigmas_m]
            after = OrbitAnalysis(sites, self.aim_m, scatter_m, arc_days, self.dish.frequency_hz)
            yield f"After it, orbit from a {arc_days}-day arc: {spelled('RTN', after.sigma_m)}"
