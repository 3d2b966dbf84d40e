"""Measures the samples: their level, clipping, tones, repeats, and whether they hold a carrier."""

from collections import deque
from typing import NamedTuple

import numpy as np

from geotdoa.common.arrays import Complexes, Floats


class InputRange(NamedTuple):
    """Shares of full scale: the RMS below which a channel is flat or low, and the value that is clipped."""

    flat: float
    low: float
    clipped: float


SCOPE_RANGE = InputRange(0.004, 0.015, 1.0)  # a DSO-5200A with shorted inputs shows about 0.0025
RADIO_RANGE = InputRange(0.0004, 0.005, 0.98)  # 12 bits step by 0.0005, and filters round off what was clipped
CLIPPING_RATIO = 0.01
TONE_RATIO = 0.05
CARRIER_SCORE = 5.5  # noise alone passes it about once in a thousand tries
CARRIER_RECORDS = 120  # enough to see a transponder at the weakest signal that the center can use
REMEMBERED_MARKS = 64
_GLANCE_RECORDS = 10
_BLOCK_BINS = 64
_LEAST_FLOOR = 1e-3
# mean(P**2) / mean(P)**2 of the power P is 2 for noise, with a variance of 4 / n over n independent samples.
# The limit leaves room for slight clipping.
_NOISE_KURTOSIS = 1.98
_SLIGHT_CLIPPING_RATIO = 0.001


class SignalMeter:
    def __init__(
        self, input_range: InputRange = SCOPE_RANGE, marks: deque[int] | None = None, seeks_carrier: bool = True
    ) -> None:
        """It measures one carrier or band. A device's meters share `marks`, the checksums of recent samples.

        No carrier is sought in a band: only the center can tell many weak satellites from noise.
        """
        self.input_range = input_range
        self.seeks_carrier = seeks_carrier
        self._seen = deque(maxlen=REMEMBERED_MARKS) if marks is None else marks
        self._levels: deque[tuple[float, float, float]] = deque(maxlen=10)
        self._power: Floats = np.zeros(0)
        self._steadiness, self._kurtosis_sigma = 0.0, 1.0
        self._summed = self._to_skip = 0
        self.tone_ratio = 0.0
        self.carrier_score: float | None = None

    def inspect(self, iq: Complexes, filtered: Complexes | None = None) -> str | None:
        """Measure samples, and return `dead_channel` or `frozen` if they are of no use.

        `filtered` is the record that was made of them, if it is not the samples themselves.
        """
        channels = np.array([iq.real, iq.imag], np.float32)
        # A sum of bit patterns recognises old samples even if the scope has rotated them.
        sums = channels.view(np.uint32).sum(axis=1, dtype=np.uint64).tolist()
        clipped = np.count_nonzero(np.abs(channels) >= self.input_range.clipped) / channels.size
        channels -= channels.mean(axis=1, keepdims=True)
        channels *= channels
        rms_i, rms_q = np.sqrt(channels.mean(axis=1)).tolist()
        self._levels.append((rms_i, rms_q, clipped))
        marks = [mark for mark, rms in zip(sums, (rms_i, rms_q), strict=True) if rms >= self.input_range.flat]
        if any(mark in self._seen for mark in marks):
            return "frozen"
        self._seen.extend(marks)
        if len(marks) < 2:
            return "dead_channel"
        if not self.seeks_carrier:
            return None
        if self._to_skip:
            self._to_skip -= 1
        elif filtered is None:
            self._add_spectra(iq, channels[0] + channels[1], clipped)
        else:
            self._add_spectra(filtered, filtered.real**2 + filtered.imag**2, clipped)
        return None

    @property
    def levels(self) -> tuple[float, float, float] | None:
        """RMS of I and of Q as shares of full scale, and the share clipped, over the last few records."""
        if not self._levels:
            return None
        rms_i, rms_q, clipped = (sorted(values)[len(values) // 2] for values in zip(*self._levels, strict=True))
        return float(rms_i), float(rms_q), float(clipped)

    def score_now(self) -> float | None:
        """The carrier score of the records of this round so far, or else that of the last round."""
        if not self._summed:
            return self.carrier_score
        line_score = _line_score(self._power, self._summed)
        return None if line_score is None else max(line_score, self._steadiness / self._summed**0.5)

    def _add_spectra(self, iq: Complexes, envelope: Floats, clipped: float) -> None:
        """A transponder's power beats at its symbol rate, whatever the tuning; that of noise does not.

        The beat is lost if the carrier is wider than the band, or if its rate is half the sample rate. But the
        power is also steadier than that of noise, which counts unless clipping or a tone can explain it.
        """
        envelope = envelope / max(envelope.mean(), 1e-30)
        if not self._summed:
            self._steadiness, self.tone_ratio = 0.0, tone_ratio(np.fft.fft(iq))
            self._kurtosis_sigma = (4 / _independent_samples(iq)) ** 0.5
        if clipped < _SLIGHT_CLIPPING_RATIO and self.tone_ratio < TONE_RATIO:
            self._steadiness += (_NOISE_KURTOSIS - float(np.mean(envelope**2))) / self._kurtosis_sigma
        power = np.abs(np.fft.rfft(envelope)) ** 2
        self._power = self._power + power if self._summed else power
        self._summed += 1
        if self._summed % _GLANCE_RECORDS:
            return
        self.tone_ratio, score = tone_ratio(np.fft.fft(iq)), self.score_now()
        # A strong line ends the round early, which saves most of the work. Scores grow as sqrt(count).
        if score is not None and (score > 2 * CARRIER_SCORE or self._summed == CARRIER_RECORDS):
            self.carrier_score = round(score * (CARRIER_RECORDS / self._summed) ** 0.5, 1)
            self._summed, self._to_skip = 0, CARRIER_RECORDS - self._summed


def tone_ratio(spectrum: Complexes) -> float:
    """The share of the power in the strongest two neighbouring bins. The loop removes an offset itself."""
    power = np.abs(spectrum[1:]) ** 2
    return float((power[1:] + power[:-1]).max() / max(power.sum(), 1e-30))


def _independent_samples(iq: Complexes) -> float:
    """The bins that the power fills. Each bin's mean square is twice its squared mean."""
    power = np.abs(np.fft.fft(iq)[1:]).astype(float) ** 2
    return max(float(2 * power.sum() ** 2 / max(power @ power, 1e-30)), 1.0)


def _line_score(power: Floats, count: int) -> float | None:
    """How far the sharpest line of a sum of `count` spectra stands above its neighbours, in sigmas."""
    bins = power[_BLOCK_BINS:-1]  # the lowest hold hum and gain changes, and the last has other statistics
    if len(bins) < _BLOCK_BINS:
        return None
    blocks = bins[len(bins) % _BLOCK_BINS :].reshape(-1, _BLOCK_BINS)
    medians = np.median(blocks, axis=1)
    # Behind a narrow filter the spectrum falls steeply to nothing, which must not look like a line.
    floor = np.maximum(medians, np.concatenate([medians[:1], medians[:-1]]))
    floor = np.maximum(floor, max(_LEAST_FLOOR * medians.max(), 1e-30))
    # The cube root of a sum of powers is close to normal (Wilson and Hilferty).
    return float((np.cbrt(blocks.max(axis=1) / floor).max() - 1) * 3 * np.sqrt(count))
