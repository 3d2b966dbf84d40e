"""The records that several radios take of one band at once. It is `Dish.samples`, made fast for long records.

Each carrier is transformed once, over a period that holds what every station hears of it. A station's spectrum
is then a sum of slices, each turned by its delay.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from geotdoa.common.arrays import Complexes, Floats
from geotdoa.common.times import Label
from geotdoa.simulator.signal import Lnb, Transponder, radio_filter, turn

_GUARD_S = 20e-6  # for the tails of pulses and of the radio's filter
_DOPPLER_STEP_HZ = 10.0  # rounding to it turns the ends of a record of 1.8 ms by 2 degrees at most
_PHASE_STEP = 32  # the samples for which the LNB's phase is held
_RAMP_STEP = 256
_LEAST_TERM = 0.02  # of a Taylor series, at the band's edge and the record's ends


class Listener(NamedTuple):
    """One station's radio during one record."""

    middle_s: float  # the true time of the record's middle, after the second
    pace: float  # the true sample rate over the nominal one
    error_hz: float  # how far above the band's middle it truly listens
    lnb: Lnb
    rng: np.random.Generator


class Arrival(NamedTuple):
    """One carrier. The arrays have a value for each listener, at the middle of its record."""

    transponder: Transponder
    frequency_hz: float
    es_n0_db: Floats
    travel_s: Floats
    doppler_hz: Floats


def band_records(
    arrivals: Sequence[Arrival],
    listeners: Sequence[Listener],
    second: Label,
    band_hz: float,
    rate_hz: float,
    samples: int,
) -> Complexes:
    """A row for each listener, the way up that the sky has it. The noise has about unit power."""
    middles_s = np.array([listener.middle_s for listener in listeners])
    half_s = (samples - 1) / 2 / rate_hz
    spread_s = max((float(np.ptp(middles_s - arrival.travel_s)) for arrival in arrivals), default=0.0)
    rates_hz = [rate_hz, *(arrival.transponder.value_rate_hz for arrival in arrivals)]
    period_s = _period_s(rates_hz, 2 * (half_s + _GUARD_S) + spread_s)
    bins = round(period_s * rate_hz)
    tuned_bins = [round(listener.error_hz * period_s) for listener in listeners]

    # A listener has one spectrum, lowest frequency first, for each step of Doppler that it hears.
    spectra = [
        defaultdict(lambda: np.zeros(bins, np.complex64), {0: _noise(bins, listener.rng)})
        for listener in listeners
    ]
    for arrival in arrivals:
        transponder, offset_hz = arrival.transponder, arrival.frequency_hz - band_hz
        starts_s = middles_s - arrival.travel_s - half_s
        first = math.floor((starts_s.min() - _GUARD_S) * transponder.value_rate_hz)
        count = round(period_s * transponder.value_rate_hz)
        reach = min(count - 1, math.ceil(transponder.width_hz / 2 * period_s))
        sent = fft.fft(transponder.values(second, first, count), norm="forward", overwrite_x=True)
        sent = np.concatenate([sent[-reach:], sent[: reach + 1]])
        sent *= transponder.pulse(count)[count - reach : count + reach + 1]
        amplitudes = np.sqrt(10 ** (arrival.es_n0_db / 10) * transponder.symbol_rate_hz / rate_hz)
        phasors = amplitudes * np.exp(
            2j * np.pi * ((offset_hz * middles_s - arrival.frequency_hz * arrival.travel_s) % 1)
        )
        for n, tuned_bin in enumerate(tuned_bins):
            carrier_bin = round((offset_hz + arrival.doppler_hz[0]) * period_s) - tuned_bin + bins // 2
            low, high = max(-reach, -carrier_bin), min(reach + 1, bins - carrier_bin)
            if low < high:
                turns_a_bin = (starts_s[n] - first / transponder.value_rate_hz) / period_s
                heard = _ramp(phasors[n], turns_a_bin, low, high)
                heard *= sent[reach + low : reach + high]
                step = round((arrival.doppler_hz[n] - arrival.doppler_hz[0]) / _DOPPLER_STEP_HZ)
                spectra[n][step][carrier_bin + low : carrier_bin + high] += heard

    records = np.zeros((len(listeners), samples), np.complex64)
    times_s = (np.arange(0, samples, _PHASE_STEP) + _PHASE_STEP / 2) / rate_hz - half_s
    for record, listener, tuned_bin, by_doppler in zip(records, listeners, tuned_bins, spectra, strict=True):
        lnb_rad = listener.lnb.phase_rad(len(times_s), _PHASE_STEP / rate_hz, listener.rng)
        lnb_rad += listener.rng.uniform(0, 2 * np.pi)
        for step, spectrum in by_doppler.items():
            rest_hz = step * _DOPPLER_STEP_HZ - (listener.error_hz - tuned_bin / period_s)
            phasor = np.repeat(turn(2 * np.pi * rest_hz * times_s + lnb_rad), _PHASE_STEP)[:samples]
            record += phasor * _sampled(fft.ifftshift(spectrum) * radio_filter(bins), samples, listener.pace)
    return records


def _period_s(rates_hz: Sequence[float], least_s: float) -> float:
    """A span that holds a whole number of values at every rate."""
    if any(rate_hz % 1000 for rate_hz in rates_hz):
        raise ValueError(f"symbol and sample rates must be whole kilohertz, unlike one of {rates_hz}")
    common_hz = math.gcd(20_000, *(int(rate_hz) for rate_hz in rates_hz))
    return float(fft.next_fast_len(math.ceil(least_s * common_hz), real=True) / common_hz)


def _ramp(phasor: complex, turns_a_bin: float, low: int, high: int) -> Complexes:
    """`phasor * exp(2j * pi * turns_a_bin * arange(low, high))`, with few exponentials."""
    coarse = phasor * np.exp(2j * np.pi * turns_a_bin * np.arange(low, high, _RAMP_STEP))
    fine = np.exp(2j * np.pi * turns_a_bin * np.arange(_RAMP_STEP))
    return np.outer(coarse.astype(np.complex64), fine.astype(np.complex64)).ravel()[: high - low]


def _sampled(spectrum: Complexes, samples: int, pace: float) -> Complexes:
    """The first samples of a spectrum's signal, by a clock that is off but on time at their middle.

    No sample is far from its place, so Taylor's series moves it there. The spectrum is overwritten.
    """
    late = np.arange(samples, dtype=np.float32) - np.float32((samples - 1) / 2)
    late *= np.float32(1 / pace - 1)
    record = fft.ifft(spectrum, norm="forward")[:samples]
    order, weight = 1, late
    while abs(weight[0]) * math.pi**order > _LEAST_TERM:
        spectrum *= _derivative(len(spectrum))
        record += weight * fft.ifft(spectrum, norm="forward")[:samples]
        order += 1
        weight = weight * late / order
    return np.asarray(record)


@lru_cache(maxsize=8)
def _derivative(bins: int) -> Complexes:
    return np.asarray(2j * np.pi * fft.fftfreq(bins), np.complex64)


def _noise(bins: int, rng: np.random.Generator) -> Complexes:
    """The spectrum of white noise of unit power. Picking from a table is five times as fast as drawing."""
    picks = rng.bit_generator.random_raw(bins // 4 + 1).view(np.uint16)[:bins]
    return _gaussians(bins).take(picks)


@lru_cache(maxsize=8)
def _gaussians(bins: int) -> Complexes:
    half = np.random.default_rng(0).standard_normal(1 << 16, dtype=np.float32).view(np.complex64)
    both = np.concatenate([half, -half])  # any mean would be an impulse in time
    return np.asarray(both / (both.std() * math.sqrt(bins)))
