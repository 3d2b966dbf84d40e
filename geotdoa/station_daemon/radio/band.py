"""From a radio's bursts to a minute's records of a band, as the signs of I and Q.

A burst is narrowed to the band at once. Its record is cut only when the minute is over, since the later latches
help to place it. Nothing here looks for a carrier, and the LNB's offset is left to the center.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, groupby

import numpy as np
from numpy.typing import NDArray

from geotdoa.common.arrays import Complexes
from geotdoa.common.capture import IQ_RECORD_SAMPLES, IQ_SAMPLE_RATE_HZ, pack_signs
from geotdoa.station_daemon.radio.course import fit_course
from geotdoa.station_daemon.radio.interface import SAMPLE_RATE_HZ
from geotdoa.station_daemon.radio.spectrum import SETTLING_SAMPLES

_TICKS_A_SAMPLE = round(SAMPLE_RATE_HZ / IQ_SAMPLE_RATE_HZ)
BAND_BINS = 46080  # a length that FFTs like, with room for the pulse's tolerance and the filter's tails
BAND_BURST_SAMPLES = SETTLING_SAMPLES + _TICKS_A_SAMPLE * BAND_BINS
BAND_LEAD_SAMPLES = SETTLING_SAMPLES + _TICKS_A_SAMPLE * (BAND_BINS - IQ_RECORD_SAMPLES) // 2
GLANCE_SAMPLES = SETTLING_SAMPLES + 2048  # in a second with no record, to watch the radio and its level
_SERIES_ERROR = 0.01  # at the edges of the band and the ends of the record; signs alone err far more


@dataclass(frozen=True, eq=False)
class BandPulse:
    """One pulse on the radio's counter, with the burst of its record if that second has one."""

    latch_ns: int
    stretch: int  # pulses share this number while the counter runs on without a jump
    second_ns: float  # how far the counter goes in a true second
    tick_rate_hz: float
    first_ns: int  # of the burst
    spectrum: Complexes | None  # BAND_BINS of the burst's settled samples


def narrowed(spectrum: Complexes, bins: int) -> Complexes:
    """An FFT cut down or padded to so many bins around 0 Hz. That is a filter with no delay."""
    half = (min(bins, len(spectrum)) + 1) // 2
    kept = np.zeros(bins, np.complex64)
    kept[:half], kept[1 - half :] = spectrum[:half], spectrum[1 - half :]
    return kept


def resampled(spectrum: Complexes, start: float, step: float, samples: int) -> Complexes:
    """The inverse FFT at the places `start + step * j`, for a step that is close to 1.

    A phase ramp shifts it to the record's middle, exactly. Taylor's series makes the shifts that remain.
    """
    middle = (samples - 1) / 2
    first, fraction = divmod(start + (step - 1) * middle, 1)
    omega = (2 * np.pi * np.fft.fftfreq(len(spectrum))).astype(np.float32)
    derivative = spectrum * (np.cos(omega * fraction) + 1j * np.sin(omega * fraction))
    places, rest = int(first) + np.arange(samples), (step - 1) * (np.arange(samples) - middle)
    values, factor = np.zeros(samples, complex), np.ones(samples)
    for order in count(1):
        values += factor * np.fft.ifft(derivative).take(places, mode="wrap")
        factor, derivative = factor * rest / order, derivative * (1j * omega)
        if abs(factor[0]) * np.pi**order < _SERIES_ERROR:
            break
    return values


def cut_records(
    pulses: Sequence[BandPulse], corrections_s: Sequence[float], pps_delay_s: float
) -> tuple[NDArray[np.uint8], float]:
    """A row for each pulse with a spectrum, and the standard error in seconds of the mean of their starts.

    A correction is how much later its pulse was due than it came.
    """
    rows, variance_ns2 = [], 0.0
    for _, group in groupby(zip(pulses, corrections_s, strict=True), key=lambda pair: pair[0].stretch):
        stretch, late_s = zip(*group, strict=True)
        zero_ns = stretch[0].latch_ns  # a year's counter is too large for a float
        # The latch holds the first tick after the pulse, so on average the pulse came half a tick before.
        dues_ns = [
            pulse.latch_ns - zero_ns + 1e9 * (correction_s - 0.5 / pulse.tick_rate_hz)
            for pulse, correction_s in zip(stretch, late_s, strict=True)
        ]
        course = fit_course(dues_ns)
        recorded = [index for index, pulse in enumerate(stretch) if pulse.spectrum is not None]
        variance_ns2 += course.covariance_ns2[np.ix_(recorded, recorded)].sum()
        for index in recorded:
            pulse = stretch[index]
            due_ns = dues_ns[index] - course.errors_ns[index] - (pulse.first_ns - zero_ns)
            start_ticks = (due_ns + pps_delay_s * pulse.second_ns) / 1e9 * pulse.tick_rate_hz
            start = (start_ticks - SETTLING_SAMPLES) / _TICKS_A_SAMPLE
            step = pulse.second_ns / 1e9 * pulse.tick_rate_hz / SAMPLE_RATE_HZ
            rows.append(pack_signs(resampled(pulse.spectrum, float(start), step, IQ_RECORD_SAMPLES)))
    if not rows:
        return np.zeros((0, 0), np.uint8), 0.0
    return np.stack(rows), round(math.sqrt(variance_ns2) / len(rows) / 1e9, 11)
