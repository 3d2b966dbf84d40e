"""A minute's captures as recordings: the same seconds and nearly the same rate for all, and white spectra."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median_low
from typing import Self

import numpy as np
import scipy.fft
from scipy.ndimage import median_filter, uniform_filter1d

from geotdoa.center_service.correlation.baselines import Bias, Recording
from geotdoa.center_service.correlation.iq.signals import BLOCK, block_spectra, channel_power, samples_of
from geotdoa.common.arrays import Bools, Complexes, Floats, Ints
from geotdoa.common.capture import IqCapture, unpack_signs
from geotdoa.common.wgs84 import LIGHT_M_S

# Longer records are cut. An LNB's phase does not hold for much over 5 ms, which this is at 25 MS/s.
_MAX_RECORD_SAMPLES = 1 << 17
# These two bound the memory that any file can ask for. Their exact values are free.
_MAX_MINUTE_SAMPLES = 3 << 20
_MAX_RATE_RATIO = 8
_MAX_STRETCH = 200e-6  # a larger difference between two stated rates is taken out by resampling
# A channel holds a spectral line if it lies so many sigmas above the median of so many around it. Judgements:
# noise almost never does, and a carrier wider than 0.4 MHz at 25 MS/s is kept.
_LINE_SIGMAS, _LINE_CHANNELS = 7.0, 17
_SMOOTH_CHANNELS = 17  # so whitening changes a correlation only within some 30 lags
_LEAST_POWER = 0.05  # of the mean; taking the signs alone puts more than this into every channel
# Taking the signs makes aliases, which pull the peak of a strong signal towards a whole lag. Empirical.
_ALIAS_PULL_SAMPLES = 0.005


@dataclass(frozen=True, eq=False)
class IqRecording(Recording):
    """It has a row for each second that two of the minute's stations hold. A row that it lacks is zero."""

    blocks: Complexes  # the spectra of the blocks of each row, white and of unit power
    held: Bools
    record_samples: int
    expected_hz: float  # `grid_hz` with the configured error of the rate
    start_sigma_s: float
    line_share: float  # of the power, in the spectral lines that were cut out
    may_be_triggered = False

    @property
    def length(self) -> int:
        return self.record_samples

    def at_s(self, index: Floats | float) -> Floats:
        return np.asarray(index / self.grid_hz)

    def bias_against(self, other: Self) -> Bias:
        return Bias(
            steady_m=LIGHT_M_S * math.hypot(self.start_sigma_s, other.start_sigma_s),
            without_jitter_m=LIGHT_M_S / self.grid_hz * _ALIAS_PULL_SAMPLES,
        )

    @cached_property
    def samples(self) -> Complexes:
        return samples_of(self.blocks)


def settings_of(capture: IqCapture) -> tuple[float, float, int]:
    """What must be equal for two files' records to be treated alike."""
    return capture.pps_delay_s, capture.sample_rate_hz, capture.record_samples


def recordings_of(captures: Iterable[IqCapture], rate_hints_ppm: Mapping[str, float]) -> list[IqRecording]:
    """One for each station that has usable records, from the settings with which it has the most."""
    by_station: dict[str, list[IqCapture]] = defaultdict(list)
    for capture in captures:
        by_station[capture.station].append(capture)
    stations = [_main_part(files) for files in by_station.values()]
    true_hz = [first.sample_rate_hz * (1 + rate_hints_ppm.get(first.station, 0) / 1e6) for first, _ in stations]
    ratios = [median_low(true_hz) / rate_hz for rate_hz in true_hz]
    usable = [
        (first, rows, ratio)
        for (first, rows), ratio in zip(stations, ratios, strict=True)
        if 1 / _MAX_RATE_RATIO <= ratio <= _MAX_RATE_RATIO and first.record_samples * ratio >= BLOCK
    ]
    holders = Counter(second for _, rows, _ in usable for second in rows)
    seconds = np.array(sorted(second for second, count in holders.items() if count > 1))
    if not len(seconds):
        return []
    longest = max(first.record_samples * ratio for first, _, ratio in usable)
    width = BLOCK * round(min(longest, _MAX_RECORD_SAMPLES, _MAX_MINUTE_SAMPLES / len(seconds)) / BLOCK)
    return [
        _recording(first, rows, seconds, ratio, width, rate_hints_ppm.get(first.station, 0))
        for first, rows, ratio in usable
        if not rows.keys().isdisjoint(seconds.tolist())
    ]


def _main_part(files: Sequence[IqCapture]) -> tuple[IqCapture, dict[int, np.ndarray]]:
    """A file with the station's commonest settings, and their rows by second. The files' order is no matter."""
    parts: dict[tuple[float, float, int], tuple[IqCapture, dict[int, np.ndarray]]] = {}
    for capture in sorted(files, key=lambda c: (c.seconds, settings_of(c), c.iq[:, :16].tobytes())):
        _, rows = parts.setdefault(settings_of(capture), (capture, {}))
        for label, row in zip(capture.seconds, capture.iq, strict=True):
            if row.min() != row.max():  # a dead radio gives one value
                rows.setdefault(label.second, row)
    return max(parts.values(), key=lambda part: len(part[1]))


def _recording(
    first: IqCapture, rows: Mapping[int, np.ndarray], seconds: Ints, ratio: float, width: int, hint_ppm: float
) -> IqRecording:
    held = np.isin(seconds, list(rows))
    signs = unpack_signs(np.stack([rows[s][: math.ceil(width / ratio / 4)] for s in seconds[held].tolist()]))
    grid_hz = first.sample_rate_hz
    if abs(ratio - 1) > _MAX_STRETCH:
        count = round(signs.shape[1] * ratio)
        signs, grid_hz = _with_count(signs, count), grid_hz * count / signs.shape[1]
    length = min(signs.shape[1], width)
    if signs.shape != (len(seconds), width):
        partial, signs = signs, np.zeros((len(seconds), width), np.complex64)
        signs[held, :length] = partial[:, :length]
    blocks = block_spectra(signs)
    gain, line_share = _whitening(channel_power(blocks), held.sum() * length / BLOCK)
    blocks *= gain.astype(np.complex64)
    return IqRecording(
        station=first.station,
        seconds=seconds,
        pps_delay_s=first.pps_delay_s,
        native_hz=first.sample_rate_hz,
        grid_hz=grid_hz,
        start_rounding_samples=first.start_rounding_samples,
        blocks=blocks,
        held=held,
        record_samples=length,
        expected_hz=grid_hz * (1 + hint_ppm / 1e6),
        start_sigma_s=first.start_sigma_s,
        line_share=line_share,
    )


def _with_count(rows: Complexes, count: int) -> Complexes:
    """Resampled within the band that both rates have, with the first sample staying where it is."""
    half = min(count, rows.shape[1]) // 2
    spectra = np.zeros((len(rows), count), np.complex64)
    spectra[:, np.r_[:half, -half:0]] = scipy.fft.fft(rows)[:, np.r_[:half, -half:0]]
    return np.asarray(scipy.fft.ifft(spectra))


def _whitening(summed_power: Floats, block_count: float) -> tuple[Floats, float]:
    """The gain of each channel, and the share of the power that lay in lines.

    A product of two stations' noises has the variance mean(Pa * Pb) over the channels. With mean(P**2) = 1 for
    each that is at most 1, by Cauchy's inequality, whatever was cut out. So no threshold is too low.
    """
    power = summed_power / block_count
    around = median_filter(power, _LINE_CHANNELS, mode="wrap")
    floor = _LEAST_POWER * power.mean()
    is_line = power > np.maximum(around, floor) * (1 + _LINE_SIGMAS / block_count**0.5)
    smooth = uniform_filter1d(np.where(is_line, around, power), _SMOOTH_CHANNELS, mode="wrap")
    power_gain = ~is_line / np.maximum(smooth, floor)
    power_gain /= max(np.sqrt(np.mean((power_gain * power) ** 2)), 1e-9)
    return np.sqrt(power_gain).astype(np.float32), float((power - around)[is_line].sum() / power.sum())
