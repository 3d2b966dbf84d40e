"""A radio's sweep of the LNB's band, and the carriers in it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from geotdoa.common.arrays import Floats
from geotdoa.station_daemon.capture.signal_meter import RADIO_RANGE
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.probes.snapshot import snapshot
from geotdoa.station_daemon.radio.channel import BLOCK_SAMPLES, LEAD_SAMPLES, block_spectrum
from geotdoa.station_daemon.radio.interface import SAMPLE_RATE_HZ, Radio
from geotdoa.station_daemon.radio.settings import RadioSettings
from geotdoa.station_daemon.radio.spectrum import (
    BIN_HZ,
    BINS,
    Carrier,
    band_powers,
    find_carriers,
    noise_floor,
    smoothed,
)

_STEP_BINS = 144  # 30 MHz: the flat middle of the radio's band
_BURSTS_A_STEP = 8
_MIN_ES_N0 = 0.35  # -4.6 dB; the center can use no weaker carrier
# The floor is looked for this far either side, which is more than half of the widest transponder.
_FLOOR_REACH_BINS = round(50e6 / BIN_HZ)
_CLIPPED_SHARE, _BACK_OFF_DB = 1e-3, 10.0
_BURSTS_FOR_CLOCK = 16
_CLOCK_WITHIN = 0.1  # of the carrier's width
_CLOCK_OVER_MEDIAN = 2.6  # the mean of 16 spectra of noise passes it in one bin of a million


@dataclass(frozen=True, eq=False)
class Scan:
    """Frequencies are those of the sky, if the LNB's oscillator is as the config says."""

    frequencies_hz: Floats  # rising
    power: Floats  # in each bin, as a share of full scale at the config's gain
    carriers: list[Carrier]  # rising


def scan(radio: Radio, settings: RadioSettings, clock: Clock, low_hz: float, high_hz: float) -> Scan:
    """Sweep an open radio over a span of the sky, all on one side of the LNB's oscillator."""
    step_hz = _STEP_BINS * BIN_HZ
    steps = int(np.ceil((high_hz - low_hz) / step_hz))
    power = np.concatenate([_step(radio, settings, clock, low_hz + (n + 0.5) * step_hz) for n in range(steps)])
    power = power[: round((high_hz - low_hz) / BIN_HZ)]
    frequencies_hz = low_hz + (np.arange(len(power)) + 0.5) * BIN_HZ
    smooth = smoothed(power)
    found = find_carriers(frequencies_hz, smooth / _running_floor(smooth), _MIN_ES_N0)
    carriers = [_with_clock(radio, settings, clock, carrier) for carrier in found if carrier.is_whole]
    return Scan(frequencies_hz, smooth, sorted(carriers, key=lambda carrier: carrier.centre_hz))


def _step(radio: Radio, settings: RadioSettings, clock: Clock, sky_hz: float) -> Floats:
    backed_off_db = _tune(radio, settings, clock, sky_hz)
    spectra = (block_spectrum(snapshot(radio, clock), settings.inverts(sky_hz)) for _ in range(_BURSTS_A_STEP))
    power = np.mean([band_powers(spectrum) for spectrum in spectra], axis=0) * 10 ** (backed_off_db / 10)
    return np.asarray(power[(BINS - _STEP_BINS) // 2 : (BINS + _STEP_BINS) // 2])


def _tune(radio: Radio, settings: RadioSettings, clock: Clock, sky_hz: float) -> float:
    """Tune, and return by how many dB the gain had to be lowered. Clipping would fill the gaps in the band."""
    radio.tune(settings.input_hz(sky_hz))
    gain_db = settings.gain_db
    while True:  # the gain falls to 0
        radio.set_gain(gain_db)
        values = snapshot(radio, clock)[LEAD_SAMPLES:].view(np.float32)
        if gain_db == 0 or np.mean(np.abs(values) >= RADIO_RANGE.clipped) < _CLIPPED_SHARE:
            return settings.gain_db - gain_db
        gain_db = max(gain_db - _BACK_OFF_DB, 0.0)


def _running_floor(smooth: Floats) -> Floats:
    """The noise between the carriers, which follows the slope of the LNB and the cable.

    A running minimum and then a running maximum remove every hump that is narrower than their window.
    """

    def windows(values: Floats) -> Floats:
        return sliding_window_view(np.pad(values, _FLOOR_REACH_BINS, mode="edge"), 2 * _FLOOR_REACH_BINS + 1)

    lowest = np.maximum(windows(windows(smooth).min(axis=1)).max(axis=1), 1e-30)
    return np.asarray(lowest * noise_floor(smooth / lowest))


def _with_clock(radio: Radio, settings: RadioSettings, clock: Clock, carrier: Carrier) -> Carrier:
    """With the symbol rate at which its power beats, if that shows. Its width gives it only to a per cent."""
    _tune(radio, settings, clock, carrier.centre_hz)
    is_inside = np.abs(np.fft.fftfreq(BLOCK_SAMPLES, 1 / SAMPLE_RATE_HZ)) < 0.65 * carrier.symbol_rate_hz
    beats: Floats = np.zeros(BLOCK_SAMPLES + 1)
    for _ in range(_BURSTS_FOR_CLOCK):
        spectrum = np.fft.fftshift(block_spectrum(snapshot(radio, clock), inverted=False) * is_inside)
        envelope = np.abs(np.fft.ifft(spectrum, 2 * BLOCK_SAMPLES)) ** 2  # at twice the rate it has no alias
        beats += np.abs(np.fft.rfft(envelope)) ** 2
    rates_hz = np.fft.rfftfreq(2 * BLOCK_SAMPLES, 1 / (2 * SAMPLE_RATE_HZ))
    near = np.flatnonzero(np.abs(rates_hz / carrier.symbol_rate_hz - 1) < _CLOCK_WITHIN)
    around = sliding_window_view(np.pad(beats, 32, mode="reflect"), 65)[near]
    heights = beats[near] / np.maximum(np.median(around, axis=1), 1e-30)
    if not len(near) or heights.max() < _CLOCK_OVER_MEDIAN:
        return carrier
    return replace(carrier, symbol_rate_hz=float(rates_hz[near[heights.argmax()]]))
