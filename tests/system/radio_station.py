"""In the guest: `geotdoa-sim station`, with Debian's SoapySDR and our module between driver and emulator."""

import sys

import numpy as np
from soapy import Forwarded

from geotdoa.simulator.cli import main
from geotdoa.simulator.emulators import bench
from geotdoa.simulator.signal import Dish
from geotdoa.station_daemon.radio.soapy import SoapyRadio, find_device

true_samples, first_bursts = Dish.samples, {}


def reused_samples(dish, second, first_s, rate_hz, count, tuned_hz, rng):
    """A guest in software emulation is too slow to work out a burst each second. Nothing correlates these."""
    if count not in first_bursts:
        first_bursts[count] = true_samples(dish, second, first_s, rate_hz, count, tuned_hz, rng)
    return np.roll(first_bursts[count], rng.integers(count))


def radio_through_soapysdr(settings, find_emulator):
    forwarded = Forwarded(find_emulator.__self__)
    return SoapyRadio(settings, lambda _: find_device(forwarded.device))


Dish.samples = reused_samples
bench.SoapyRadio = radio_through_soapysdr
sys.exit(main(["station", *sys.argv[1:]]))
