"""A transponder's signal, and what a tuner and scope, or a dish and radio, make of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy import fft

from geotdoa.common.arrays import Complexes, Floats
from geotdoa.common.times import Label

_PHASES = {"qpsk": 4, "8psk": 8}
_OVERSAMPLING = 8  # leaves the cubic interpolation an error below -55 dB
_BLOCK_SYMBOLS = 2048
_GUARD_SYMBOLS = 32  # the pulse's tails, kept clear of the FFT's wrap-around
# A radio's filter against aliases, in shares of its sample rate. A guess at a B200's.
_FLAT_TO, _CLOSED_FROM = 0.43, 0.5
_DRIFT_TURN_S = 1800  # an LNB's drift reverses at each half hour, so that its error stays bounded
_PHASE_NOISE_SPAN_S = 2e-3


@dataclass(frozen=True)
class Transponder:
    """DVB-S (QPSK) or DVB-S2 (8PSK). Both scramble their payload, so the symbols are drawn at random."""

    modulation: Literal["qpsk", "8psk"] = "qpsk"
    symbol_rate_hz: float = 22e6
    roll_off: float = 0.35
    payload: int = 0  # a seed: two transponders that differ in it do not correlate

    @property
    def width_hz(self) -> float:
        return self.symbol_rate_hz * (1 + self.roll_off)

    @property
    def value_rate_hz(self) -> float:
        """The rate of `values`."""
        return self.symbol_rate_hz

    def values(self, second: Label, first: int, count: int) -> Complexes:
        """What the pulse shapes. It is drawn in seeded blocks, so any stretch can be had without the rest."""
        phases = _PHASES[self.modulation]
        points = np.exp(2j * np.pi * (np.arange(phases) + 0.5) / phases).astype(np.complex64)
        blocks = range(first // _BLOCK_SYMBOLS, (first + count) // _BLOCK_SYMBOLS + 1)
        seeds = ([self.payload, *second, block % 2**32] for block in blocks)
        drawn = np.concatenate(
            [np.random.default_rng(seed).integers(phases, size=_BLOCK_SYMBOLS) for seed in seeds]
        )
        return np.asarray(points[drawn[first % _BLOCK_SYMBOLS :][:count]])

    def pulse(self, count: int) -> Floats:
        """The pulse's spectrum from minus to plus `value_rate_hz`, in `2 * count` steps."""
        return root_raised_cosine(count, self.roll_off)


@dataclass(frozen=True)
class Receiver:
    """A station's tuner and scope. The defaults are faultless but for noise."""

    es_n0_db: float = 8.0  # -inf gives noise alone, inf no noise
    bandwidth_hz: float = 30e6  # of the noise that the tuner's filter lets through; inf for all of it
    sample_rate_hz: float = 50e6  # nominal
    samples: int = 10240
    rate_error_ppm: float = 0.0
    trigger_jitter: bool = False  # the trigger falls anywhere within a sample
    carrier_offset_hz: float = 0.0
    linewidth_hz: float = 0.0  # of the oscillator's phase noise
    gain_imbalance_db: float = 0.0
    phase_imbalance_deg: float = 0.0
    dc_offset: complex = 0.0  # this and the next two are in units of the RMS of signal plus noise
    tone_amplitude: float = 0.0
    clip_level: float = np.inf
    tone_hz: float = 3e6
    swap_iq: bool = False


def receive(
    transponder: Transponder, receiver: Receiver, second: Label, sent_s: float, rng: np.random.Generator
) -> Complexes:
    """One record, of about unit RMS, whose trigger meets what was sent `sent_s` after `second`."""
    rate_hz = receiver.sample_rate_hz * (1 + receiver.rate_error_ppm / 1e6)
    jitter = rng.uniform(-0.5, 0.5) * receiver.trigger_jitter
    times_s = (np.arange(receiver.samples) + jitter) / rate_hz
    signal = waveform(transponder, second, sent_s + times_s) * _carrier(receiver, times_s, rng)

    band_hz = min(receiver.bandwidth_hz, rate_hz)
    signal_share = 1 / (1 + 10 ** (-receiver.es_n0_db / 10) * band_hz / transponder.symbol_rate_hz)
    noise = _noise(receiver.samples, band_hz / rate_hz, rng)
    iq = np.float32(signal_share**0.5) * signal + np.float32((1 - signal_share) ** 0.5) * noise
    if receiver.tone_amplitude:
        iq += receiver.tone_amplitude * turn(2 * np.pi * (receiver.tone_hz * times_s + rng.random()))
    return _channels(receiver, iq)


def waveform(transponder: Transponder, second: Label, times_s: Floats) -> Complexes:
    """The baseband signal, of unit power, at rising times after `second`. The same for every listener."""
    at = times_s * transponder.value_rate_hz
    first = int(np.floor(at[0])) - _GUARD_SYMBOLS
    count = _fast_length(int(at[-1]) + _GUARD_SYMBOLS - first + 1)
    spectrum = fft.fft(transponder.values(second, first, count)) * _OVERSAMPLING
    pulse = transponder.pulse(count)
    padded = np.zeros(count * _OVERSAMPLING, np.complex64)
    padded[:count], padded[-count:] = spectrum * pulse[count:], spectrum * pulse[:count]
    return _cubic(fft.ifft(padded), (at - first) * _OVERSAMPLING)


def _fast_length(least: int) -> int:
    """A length with small factors, for the FFT. The emulators also run on stations, which lack scipy."""
    return min(odd << math.ceil(math.log2(max(least / odd, 1))) for odd in (1, 3, 5, 7, 9, 15))


@lru_cache(maxsize=64)
def root_raised_cosine(count: int, roll_off: float) -> Floats:
    """The amplitude from minus to plus the symbol rate, in `2 * count` steps."""
    frequency = np.abs(np.arange(-count, count)) / count
    into_edge = np.clip((frequency - (1 - roll_off) / 2) / roll_off, 0, 1)
    return np.asarray(np.cos(np.pi / 2 * into_edge), dtype=np.float32)


def _cubic(values: Complexes, at: Floats) -> Complexes:
    """Lagrange interpolation through the four nearest values."""
    index = at.astype(np.intp)
    x = (at - index).astype(np.float32)
    inner, outer = (x + 1) * (x - 2) / 2, x * (x - 1) / 6
    return np.asarray(
        outer * (2 - x) * values[index - 1]
        + inner * (x - 1) * values[index]
        - inner * x * values[index + 1]
        + outer * (x + 1) * values[index + 2]
    )


def _noise(samples: int, band_share: float, rng: np.random.Generator) -> Complexes:
    """Gaussian noise of unit power, flat over a share of the sampled band."""
    bins = round(samples * band_share)
    spectrum = np.zeros(samples, np.complex64)
    spectrum[:bins] = rng.standard_normal(2 * bins, dtype=np.float32).view(np.complex64)
    noise = fft.ifft(np.roll(spectrum, -(bins // 2))) * (samples / (2 * bins) ** 0.5)
    return np.asarray(noise, dtype=np.complex64)


def _carrier(receiver: Receiver, times_s: Floats, rng: np.random.Generator) -> Complexes:
    """The tap is outside the carrier loop, so the tuner's own phase and frequency stay on the signal."""
    step_rad = (2 * np.pi * receiver.linewidth_hz / receiver.sample_rate_hz) ** 0.5
    walk_rad = step_rad * np.cumsum(rng.standard_normal(len(times_s), dtype=np.float32))
    return turn(2 * np.pi * (receiver.carrier_offset_hz * times_s + rng.random()) + walk_rad)


def turn(angle_rad: Floats) -> Complexes:
    angle_rad = angle_rad.astype(np.float32)  # many times faster than a complex exp
    return _join(np.cos(angle_rad), np.sin(angle_rad))


def _channels(receiver: Receiver, iq: Complexes) -> Complexes:
    """I and Q as two imperfect leads carry them to the scope."""
    skew_rad, gain = np.radians(receiver.phase_imbalance_deg), 10 ** (receiver.gain_imbalance_db / 20)
    offset, limit = complex(receiver.dc_offset), receiver.clip_level
    i = iq.real + offset.real
    q = float(gain * np.cos(skew_rad)) * iq.imag + float(gain * np.sin(skew_rad)) * iq.real + offset.imag
    i, q = np.clip(i, -limit, limit), np.clip(q, -limit, limit)
    return _join(q, i) if receiver.swap_iq else _join(i, q)


def _join(i: Floats, q: Floats) -> Complexes:
    iq = np.empty(len(i), np.complex64)
    iq.real, iq.imag = i, q
    return iq


@dataclass(frozen=True)
class Downlink:
    frequency_hz: float
    transponder: Transponder
    waveform: Callable[[Label, Floats], Complexes]  # of unit power, as it arrives at times after a second
    es_n0_db: float = 8.0


@dataclass(frozen=True)
class Lnb:
    """An LNB's flaws. The defaults are faultless."""

    offset_hz: float = 0.0  # of its oscillator. A carrier seems lower in the sky by this much.
    drift_hz_s: float = 0.0  # in the first half of each hour, and the reverse in the second
    phase_noise_deg: float = 0.0  # a random walk's RMS about its mean in 2 ms; DVB-S2's mask allows 15
    ripple_m: float = 0.0  # the delay that differs from carrier to carrier, 1 sigma

    def error_hz(self, time_s: float) -> float:
        """How far the oscillator is above its nominal frequency at a Unix time."""
        to_turn_s = abs(time_s % (2 * _DRIFT_TURN_S) - _DRIFT_TURN_S)
        return self.offset_hz + self.drift_hz_s * (_DRIFT_TURN_S / 2 - to_turn_s)

    def phase_rad(self, count: int, step_s: float, rng: np.random.Generator) -> Floats:
        """The phase noise. About its own mean, a random walk has a sixth of the variance of its end."""
        step_rad = math.radians(self.phase_noise_deg) * math.sqrt(6 * step_s / _PHASE_NOISE_SPAN_S)
        return np.asarray(step_rad * np.cumsum(rng.standard_normal(count, dtype=np.float32)))


@dataclass(frozen=True)
class Dish:
    downlinks: Sequence[Downlink]
    oscillator_hz: float  # the LNB's, to which the error of `lnb` adds
    lnb: Lnb = Lnb()

    def samples(
        self,
        second: Label,
        first_s: float,
        rate_hz: float,
        count: int,
        tuned_hz: float,
        rng: np.random.Generator,
    ) -> Complexes:
        """Taken from `first_s` after `second` on, at a true rate and tuning. The noise has about unit power."""
        spectrum = rng.standard_normal(2 * count, dtype=np.float32).view(np.complex64) * math.sqrt(count / 2)
        oscillator_hz = self.oscillator_hz + self.lnb.error_hz(second.time_s + first_s)
        for downlink in self.downlinks:
            # A mixer gives the difference. If its oscillator is the higher, a higher tone comes out lower.
            offset_hz = abs(downlink.frequency_hz - oscillator_hz) - tuned_hz
            half_width_hz = downlink.transponder.width_hz / 2
            if abs(offset_hz) - half_width_hz > rate_hz / 2:
                continue
            # What lies beyond the band is filtered out, not folded back, so it is sampled faster first.
            faster = math.ceil((abs(offset_hz) + half_width_hz) / rate_hz + 0.5)
            times_s = np.arange(count * faster) / (rate_hz * faster)
            baseband = downlink.waveform(second, first_s + times_s)
            if oscillator_hz > downlink.frequency_hz:
                baseband = baseband.conj()
            cycles = offset_hz * times_s + rng.random()
            wide = fft.fft(baseband * turn(2 * np.pi * (cycles - np.floor(cycles))))
            power = 10 ** (downlink.es_n0_db / 10) * downlink.transponder.symbol_rate_hz / rate_hz
            in_band = np.concatenate([wide[: (count + 1) // 2], wide[len(wide) - count // 2 :]])
            spectrum += in_band * (math.sqrt(power) / faster)
        iq = np.asarray(fft.ifft(spectrum * radio_filter(count)), np.complex64)
        return iq * turn(self.lnb.phase_rad(count, 1 / rate_hz, rng)) if self.lnb.phase_noise_deg else iq


@lru_cache(maxsize=4)
def radio_filter(count: int) -> Floats:
    """The amplitude that a radio passes, in the order of an FFT's bins."""
    through_edge = np.clip((np.abs(fft.fftfreq(count)) - _FLAT_TO) / (_CLOSED_FROM - _FLAT_TO), 0, 1)
    return np.asarray(np.cos(np.pi / 2 * through_edge) ** 2, np.float32)
