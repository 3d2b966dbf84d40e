"""Skies for the I,Q correlator's tests and benchmarks."""

from dataclasses import replace
from functools import cache

import numpy as np

from geotdoa.center_service.correlation.iq.minute import correlate_band
from geotdoa.center_service.correlation.normal_points import normal_points
from geotdoa.center_service.correlation.settings import CorrelationSettings
from geotdoa.center_service.network.stations import Station
from geotdoa.simulator.dvb import DvbS, DvbS2, Playback
from geotdoa.simulator.network import PUBLISHED, DailyLoop
from geotdoa.simulator.sky import Carrier, Satellite, Sky, with_small_dishes
from support import independent_signal
from support.scenes import MINUTE, errors_m

BAND_HZ = 11541e6
# The slot, the level in dB, the carrier's distance from the band's middle, and the transponder.
SIX = (
    (13.0, -1, 0.0, DvbS2("8psk", 27.5e6, payload=1)),
    (13.1, -6, 2e6, DvbS("qpsk", 27.5e6, payload=2, null_share=0.3)),
    (10.0, -9, -3e6, DvbS2("qpsk", 30e6, payload=3)),
    (16.0, -11, 0.0, DvbS2("8psk", 27.5e6, payload=4)),
    (7.0, -13, 4e6, DvbS("qpsk", 22e6, payload=5, null_share=0.1)),
    (19.2, -14, -1e6, DvbS("qpsk", 27.5e6, payload=6)),
)


@cache
def independent(data):
    """The independent modulator's DVB-S as a transponder. `data` is the folder of shared data."""
    return Playback(
        symbol_rate_hz=independent_signal.SYMBOL_RATE_HZ,
        samples=independent_signal.read_signal(data).astype(np.complex64),
        sample_rate_hz=independent_signal.FILE_RATE_HZ,
    )


def sky_of(sources, seed=0, stations=PUBLISHED, **lnbs):
    """A satellite for each row like those of SIX, named as "13.1e". `lnbs` go to `with_small_dishes`."""
    rng = np.random.default_rng(seed)
    satellites = [
        Satellite(
            f"{longitude_deg:g}e",
            longitude_deg,
            [Carrier(BAND_HZ + offset_hz, transponder)],
            DailyLoop(longitude_deg, rng.uniform(-0.06, 0.06), rng.uniform(-3e-4, 3e-4)),
        )
        for longitude_deg, _, offset_hz, transponder in sources
    ]
    levels_db = {satellite.name: source[1] for satellite, source in zip(satellites, sources, strict=True)}
    sky = Sky(satellites, with_small_dishes(stations, seed=seed, **lnbs), seed=seed)
    return sky.with_levels(BAND_HZ, levels_db)


def one(level_db, transponder=SIX[0][3], **options):
    return sky_of([(13.0, level_db, 0.0, transponder)], **options)


def six(data=None, **options):
    """With `data`, the weakest source is the independent modulator's."""
    return sky_of([*SIX[:5], (*SIX[5][:3], independent(data))] if data else SIX, **options)


def with_bad_crystals(sky, seed, ppm=40.0):
    """With all but the reference's up to so far off, in files that state only the nominal rate."""
    errors_ppm = [0.0, *np.random.default_rng(seed).uniform(-ppm, ppm, len(sky.stations) - 1)]
    stations = [replace(s, crystal_error_ppm=e) for s, e in zip(sky.stations, errors_ppm, strict=True)]
    return replace(sky, stations=stations, records=replace(sky.records, states_true_rate=False))


def correlated(sky, minute=MINUTE, band_hz=BAND_HZ, settings=CorrelationSettings()):  # noqa: B008 (it is frozen)
    return correlate_band(minute, sky.captures(band_hz, minute), [s.name for s in sky.stations], settings)


def calibrated(sky, raw_points, **keys):
    """Of one satellite."""
    stations = {s.name: Station(hardware_delay_m=s.hardware_delay_m, **keys) for s in sky.stations}
    return list(normal_points(raw_points, stations, sky.stations[0].name))


def by_satellite(sky, result):
    """The points of each source with their errors, by the satellite that they are of, and the ghosts' errors.

    A source is a ghost if it is over 6 m and 6 sigmas from every satellite, or is the second of one.
    """
    found, ghosts = {}, []
    for number in range(len(result.sources)):
        points = calibrated(sky, [point for point in result.points if point.source == number])
        candidates = {s.name: errors_m(sky.network(s.name), points) for s in sky.satellites}
        name = min(candidates, key=lambda name: abs(candidates[name]).max(), default=None)
        limits_m = [max(6, 6 * point.sigma_m) for point in points]
        if name is None or name in found or any(abs(candidates[name]) > limits_m):
            ghosts.append(candidates.get(name))
        else:
            found[name] = points, candidates[name]
    return found, ghosts
