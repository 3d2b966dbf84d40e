"""Skies for the I,Q correlator's tests and benchmarks."""

from functools import cache

import numpy as np

from geotdoa.simulator.dvb import DvbS, DvbS2, Playback
from geotdoa.simulator.network import PUBLISHED, DailyLoop
from geotdoa.simulator.sky import Carrier, Satellite, Sky, with_small_dishes
from support import independent_signal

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
