"""A radio's samples and level, for the commands that need no pulse: to choose a gain, or to point the dish."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geotdoa.common.arrays import Complexes, Floats
from geotdoa.station_daemon.capture.signal_meter import RADIO_RANGE
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.radio.interface import SAMPLE_RATE_HZ, LostBurstError, Radio
from geotdoa.station_daemon.radio.settings import MAX_GAIN_DB, RadioSettings
from geotdoa.station_daemon.radio.spectrum import (
    BURST_SAMPLES,
    LEAD_SAMPLES,
    SETTLING_SAMPLES,
    Carrier,
    band_powers,
    block_spectrum,
    contrast_ratio,
    tuned_carrier,
)

_NOTICE_S = 0.01
_TRIES = 4
# Of I or Q. It leaves 10 dB before noise clips, and 26 dB of rain before the level is called low.
_GOOD_LEVEL_RATIO = 0.1
_GAIN_ROUNDS = 6  # a clipped level understates itself, so one step is not enough
_BURSTS_A_READING = 4
_READING_PAUSE_S = 0.2
_SETTLING_BURSTS = 32  # so that the narrowest carrier's power is known to 0.2 dB


@contextlib.contextmanager
def opened(radio: Radio) -> Iterator[None]:
    with contextlib.closing(radio):
        radio.open(SAMPLE_RATE_HZ)
        yield


def snapshot(radio: Radio, clock: Clock) -> Complexes:
    """A burst's samples. Raises DeviceError if several in a row are lost."""
    for attempt in range(_TRIES):
        notice_s = _NOTICE_S * 2**attempt
        first_ns = radio.counter_ns() + round(notice_s * 1e9)
        radio.order_burst(first_ns, BURST_SAMPLES)
        clock.sleep(notice_s + 1e-3)
        try:
            return radio.read_burst(first_ns, BURST_SAMPLES).samples
        except LostBurstError as error:
            cause = error
    raise LostBurstError(f"{radio.description}: {cause}; try another USB 3 port, with a short cable")


@dataclass(frozen=True)
class Reading:
    level_ratio: float  # RMS of I or Q, as a share of full scale
    clipping_ratio: float
    carrier: Carrier | None  # its centre counts from the tuning
    contrast_ratio: float  # the spectrum's top over its floor, which needs no carrier of a known shape


def decibels(power_ratio: float) -> float:
    return 10 * math.log10(max(power_ratio, 1e-12))


def good_gain_db(radio: Radio, settings: RadioSettings, clock: Clock) -> float:
    """The whole gain that brings the level nearest to a good one, on a radio that is open."""
    gain_db = float(round(settings.gain_db))
    for _ in range(_GAIN_ROUNDS):
        radio.set_gain(gain_db)
        short_db = -2 * decibels(_read(radio, settings, clock).level_ratio / _GOOD_LEVEL_RATIO)
        before_db, gain_db = gain_db, min(max(gain_db + round(short_db), 0.0), MAX_GAIN_DB)
        if gain_db == before_db:
            break
    return gain_db


def unsettled_db(radio: Radio, clock: Clock) -> float:
    """The power in the first tenth of a burst's used samples, over that in the last. An offset counts too."""
    used = np.array([snapshot(radio, clock)[SETTLING_SAMPLES:] for _ in range(_SETTLING_BURSTS)])
    first, *_, last = np.array_split(used, 10, axis=1)
    first_db, last_db = (decibels(float(np.mean(np.abs(part - last.mean()) ** 2))) for part in (first, last))
    return first_db - last_db


def readings(radio: Radio, settings: RadioSettings, clock: Clock) -> Iterator[Reading]:
    """About four a second, for ever, from a radio that is open."""
    while True:
        yield _read(radio, settings, clock)
        clock.sleep(_READING_PAUSE_S)


def _read(radio: Radio, settings: RadioSettings, clock: Clock) -> Reading:
    bursts = [snapshot(radio, clock) for _ in range(_BURSTS_A_READING)]
    inverted = settings.inverts(settings.frequency_hz)
    power: Floats = np.mean([band_powers(block_spectrum(burst, inverted)) for burst in bursts], axis=0)
    values = np.array(bursts)[:, LEAD_SAMPLES:].view(np.float32)
    return Reading(
        level_ratio=math.sqrt(power.sum() / 2),
        clipping_ratio=float(np.mean(np.abs(values) >= RADIO_RANGE.clipped)),
        carrier=tuned_carrier(power, settings.symbol_rate_hz),
        contrast_ratio=contrast_ratio(power),
    )
