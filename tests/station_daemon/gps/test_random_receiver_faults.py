"""Random mixes of a receiver's own faults. Every label that its driver vouches for must be true."""

import random

import pytest

from geotdoa.simulator.emulators.bench import MODELS_BY_DRIVER
from geotdoa.simulator.emulators.world import Fault
from geotdoa.station_daemon.gps.settings import GpsSettings
from support.receiver_watch import watch

SIZES = {
    "serial-noise": [0.03, 0.3],
    "serial-lag": [0.3, 0.6, 0.95, 1, 1.05, 2, 3],
    "late-packets": [0.3, 0.6, 0.95, 1, 1.05, 2],
    "cold-start": [1, 2],
    "jamming": [2, 3],
}
KINDS = [*SIZES, "serial-noise", "serial-lag", "holdover", "survey", "gps-reset", "gps-unplugged", "spoofing"]


def mix(driver, seed, kinds, seconds):
    draw = random.Random(seed)
    faults = [
        Fault(kind, draw.uniform(30, seconds - 10), draw.uniform(1, 20), draw.choice(SIZES.get(kind, [None])))
        for kind in draw.choices(kinds, k=seconds // 20)
    ]
    world = {"seed": seed, "crystal_error_ppm": draw.uniform(-100, 100)}
    return faults, {"model": draw.choice(list(MODELS_BY_DRIVER[driver])), "world": world}


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 50))])
@pytest.mark.parametrize("driver", ["ublox", "nmea"])
def test_no_mix_gives_a_wrong_label_or_a_wrong_correction(bench, driver, seed):
    faults, options = mix(driver, seed, KINDS, 240)
    assert len(watch(bench, driver, 240, *faults, **options).good) >= 10


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("driver", ["ublox", "nmea"])
def test_nor_does_one_with_a_scope_and_a_pc_that_stalls(rig, driver, seed):
    faults, options = mix(driver, seed, [*KINDS, "missed-triggers", "usb-hang", *["stalls"] * 4], 200)
    assert len(rig(*faults, pps_delay_s=0.0, gps=GpsSettings(driver), **options).seconds_kept(200)) >= 10
