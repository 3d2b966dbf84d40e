"""Two ways to a first guess of a pair's offset and lag: a quick one for strong signals, and a thorough one."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import as_strided, sliding_window_view

from geotdoa.center_service.correlation.iq.lines import best_lines, slopes, threshold, whole
from geotdoa.center_service.correlation.iq.link import (
    FINE,
    MAX_OFFSET_DRIFT_HZ_S,
    SLOPE_REACH,
    Guess,
    stretches,
)
from geotdoa.center_service.correlation.iq.recording import IqRecording
from geotdoa.center_service.correlation.iq.signals import (
    BLOCK,
    all_lags,
    autocorrelation,
    lag_reach,
    long_spectra,
    lowered,
    overlaps,
    power_of,
    shifted,
)
from geotdoa.common.arrays import Complexes, Floats, Ints
from geotdoa.common.wgs84 import LIGHT_M_S

WINDOW = 128  # the lags in one step of the thorough search
_STRONG_OFFSET_HZ = 2.2e6  # two LNBs that are each 1 MHz off, and their radios' crystals
# A step covers this span of offsets. Its middle two thirds are used, and lose 1.5 dB at their ends.
SPAN_HZ = 1.5625e6
_STRONG_DRIFT_M_S = 100.0  # 20 degrees of inclination and 3000 km give 90
_SHAPE_LAGS = 64  # of an autocorrelation: these hold the shape of the band, and not its fine structure
# One matrix product makes so many sums at each lag, and so many of them fit the cache. They only set the speed.
_GROUP, _CHUNK = 8, 32
# A guess is followed up if noise would give as good a one less often than this. Either only costs time.
_STRONG_CHANCE, _WEAK_CHANCE = 0.01, 1.0
_SEEDS, _MANY_SEEDS = 40, 800


@dataclass(frozen=True)
class Search:
    """What is the same for all pairs of a minute."""

    seconds: Ints
    width: int  # of a row of samples
    rate_hz: float
    max_drift_m_s: float
    _spectra: dict[tuple[IqRecording, tuple[int, ...]], tuple[Complexes, Complexes]] = field(
        default_factory=dict
    )

    def lag_slopes(self, drift_m_s: float, step: float = 1.0) -> Floats:
        return slopes(self.seconds, drift_m_s / LIGHT_M_S * self.rate_hz, step)

    def _offset_slopes(self, size: int) -> Floats:
        """In the bins of an FFT over `size` samples."""
        return slopes(self.seconds, MAX_OFFSET_DRIFT_HZ_S * size / self.rate_hz)

    @cached_property
    def trials(self) -> float:
        """The lines of the fine grid that can give a link: every lag, offset, drift of each, and stretch."""
        lags = FINE * 2 * lag_reach(self.width)
        offsets = FINE * self.width * min(2 * _STRONG_OFFSET_HZ / self.rate_hz, 1)
        lag_drifts = FINE * len(self.lag_slopes(max(self.max_drift_m_s, _STRONG_DRIFT_M_S))) + 2 * SLOPE_REACH
        offset_drifts = FINE * len(self._offset_slopes(self.width)) + 2 * SLOPE_REACH
        return lags * offsets * lag_drifts * offset_drifts * len(stretches(self.width))

    def strong(self, a: IqRecording, b: IqRecording, rows: tuple[int, ...]) -> Guess | None:
        """From some records: find the offset without knowing the lag, and then the lag.

        A delay changes only the phases of a spectrum. So two records of one signal have the same fine
        structure in their power spectra, moved by the offset, and all the band's sources add to it. One usual
        record shows that down to about -4 dB, and six to -6 dB.
        """
        (a_spectra, a_own), (_, b_own) = self._spectra_of(a, rows), self._spectra_of(b, rows)
        size = a_spectra[0].size
        products = a_own.conj() * b_own
        products[:, :_SHAPE_LAGS] = 0
        reach = min(math.ceil(_STRONG_OFFSET_HZ / self.rate_hz * size), size // 2 - 1)
        likeness = scipy.fft.irfft(products, size)[:, np.r_[-reach : reach + 1]]
        sigmas = np.maximum(likeness, 0) / (likeness.std(axis=1, keepdims=True) + np.float32(1e-30))
        moves = self._offset_slopes(size) if len(rows) > 1 else np.zeros((1, len(self.seconds)))
        # The chance that noise passes this measure is below exp(-measure), as for a power.
        lines = best_lines(sigmas**2 / 2 + np.float32(math.log(2)), whole(moves[:, rows]), _SEEDS)
        if lines.score[0] < threshold(len(rows), _STRONG_CHANCE / (2 * reach * len(moves))):
            return None
        offsets = (lines.cell[0] - reach + moves[lines.slope[0]]) / size

        reach = lag_reach(self.width)
        b_spectra = long_spectra(lowered(b.samples[list(rows)], offsets[list(rows)]))
        power = power_of(all_lags(a_spectra, b_spectra, overlaps(a.length, b.length, reach)))
        moves = self.lag_slopes(max(self.max_drift_m_s, _STRONG_DRIFT_M_S) * (len(rows) > 1))
        lines = best_lines(power, whole(moves[:, rows]), _SEEDS // 4)
        return Guess(lines.cell[0] - reach + moves[lines.slope[0]], offsets, is_rough=True)

    def _spectra_of(self, recording: IqRecording, rows: tuple[int, ...]) -> tuple[Complexes, Complexes]:
        """The long spectra of some records, and their autocorrelations."""
        if (recording, rows) not in self._spectra:
            spectra = long_spectra(recording.samples[list(rows)])
            self._spectra[recording, rows] = spectra, autocorrelation(spectra)
        return self._spectra[recording, rows]

    def weak(self, a: Complexes, b: Complexes, middle_lag: int, shared_samples: float) -> Guess | None:
        """Search WINDOW lags and SPAN_HZ of offsets, in all records or in one.

        `a` and `b` are samples with nearly the same rate.
        """
        summed = 2 ** int(np.clip(math.log2(self.rate_hz / SPAN_HZ) + 0.1, 0, math.log2(BLOCK / _GROUP)))
        first_lag = middle_lag - WINDOW // 2
        size = scipy.fft.next_fast_len(self.width // summed, real=True)
        b = shifted(b, np.full(len(b), first_lag), self.width + WINDOW + summed)
        power = np.empty((len(a), WINDOW, size), np.float32)
        for a_row, b_row, out in zip(a.conj() / np.float32(shared_samples**0.5), b, power, strict=True):
            np.abs(scipy.fft.fft(_short_sums(a_row, b_row, summed, size), overwrite_x=True), out=out)
            out *= out
        power = power.reshape(len(a), -1)
        if len(a) < len(self.seconds):
            lag, offset = divmod(int(power.argmax()), size)
            offsets = np.full(len(self.seconds), scipy.fft.fftfreq(size, summed)[offset])
            guess = Guess(np.full(len(offsets), float(first_lag + lag)), offsets, is_rough=True)
            return guess if power.max() > threshold(1, 10 * _STRONG_CHANCE / power.size) else None

        # Most satellites keep their lag through a minute. The few highest cells are tried with every drift.
        offset_moves = self._offset_slopes(size * summed)
        guesses = []
        for drift_m_s, seeds in (0.0, _MANY_SEEDS), (self.max_drift_m_s, _SEEDS):
            lag_moves = self.lag_slopes(drift_m_s)
            steps = (size * whole(lag_moves)[:, None] + whole(offset_moves)).reshape(-1, len(a))
            lines = best_lines(power, steps, seeds)
            lag, offset = divmod(int(lines.cell[0]), size)
            lag_slope, offset_slope = divmod(int(lines.slope[0]), len(offset_moves))
            bins = (offset + size // 2) % size - size // 2 + offset_moves[offset_slope]
            margin = lines.score[0] - threshold(len(a), _WEAK_CHANCE / (power.shape[1] * len(steps)))
            guesses.append((margin, Guess(first_lag + lag + lag_moves[lag_slope], bins / (size * summed))))
        margin, guess = max(guesses, key=lambda each: each[0])
        return guess if margin > 0 else None


def _short_sums(a: Complexes, b: Complexes, summed: int, size: int) -> Complexes:
    """By lag and j: the sum of a[t] * b[t + lag] over the j-th run of `summed` samples. Zeros pad it to `size`.

    An FFT over j then gives every offset. The sums are a band of the product of two matrices: the runs of `a`,
    and all windows of `b`. That product is made for a few runs at a time, so that little else is computed.
    """
    count, span = len(a) // summed, summed * (_GROUP - 1) + WINDOW
    windows = sliding_window_view(sliding_window_view(b, span), summed, axis=0)[:: summed * _GROUP]
    runs = a.reshape(-1, _GROUP, summed)
    result = np.empty((WINDOW, size), np.complex64)
    result[:, count:] = 0
    for first in range(0, len(runs), _CHUNK):
        some = runs[first : first + _CHUNK]
        products = some @ windows[first : first + len(some)].swapaxes(1, 2).copy()
        by_group, by_run, by_lag = products.strides
        band = as_strided(products, (WINDOW, len(some), _GROUP), (by_lag, by_group, by_run + summed * by_lag))
        result[:, first * _GROUP : (first + len(some)) * _GROUP].reshape(band.shape)[...] = band
    return result
