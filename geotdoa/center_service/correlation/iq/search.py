"""Two ways to a first guess of a pair's offset and lag: a quick one for strong signals, and a thorough one."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import as_strided, sliding_window_view

from geotdoa.center_service.correlation.iq.lines import best_lines, slopes, threshold, whole
from geotdoa.center_service.correlation.iq.link import FINE, SLOPE_REACH, Guess, stretches
from geotdoa.center_service.correlation.iq.recording import IqRecording
from geotdoa.center_service.correlation.iq.signals import all_lags, lag_reach, overlap, power_of, shifted
from geotdoa.common.arrays import Complexes, Floats, Ints
from geotdoa.common.wgs84 import LIGHT_M_S

WINDOW = 128  # the lags in one step of the thorough search
_STRONG_OFFSET_HZ = 2.2e6  # two LNBs that are each 1 MHz off, and their radios' crystals
# The thorough search covers this span of offsets. At 1 MHz from its middle it loses 1.5 dB.
_WEAK_SPAN_HZ = 3.125e6
_MAX_OFFSET_DRIFT_HZ_S = 120.0
_STRONG_DRIFT_M_S = 100.0  # 20 degrees of inclination and 3000 km give 90
_SHAPE_LAGS = 64  # of an autocorrelation: these hold the shape of the band, and not its fine structure
_GROUP = 16  # sums that one matrix product makes; it is the fastest size, and divides a block
# A guess is followed up if noise would give as good a one less often than this. Either only costs time.
_STRONG_CHANCE, _WEAK_CHANCE = 0.01, 3.0
_SEEDS, _MANY_SEEDS = 40, 800


@dataclass(frozen=True)
class Search:
    """What is the same for all pairs of a minute."""

    seconds: Ints
    width: int  # of a row of samples
    rate_hz: float
    max_drift_m_s: float

    def lag_slopes(self, drift_m_s: float, step: float = 1.0) -> Floats:
        return slopes(self.seconds, drift_m_s / LIGHT_M_S * self.rate_hz, step)

    def _offset_slopes(self, size: int) -> Floats:
        """In the bins of an FFT over `size` samples."""
        return slopes(self.seconds, _MAX_OFFSET_DRIFT_HZ_S * size / self.rate_hz)

    @cached_property
    def trials(self) -> float:
        """The lines of the fine grid that can give a link: every lag, offset, drift of each, and stretch."""
        lags = FINE * 2 * lag_reach(self.width)
        offsets = FINE * self.width * min(2 * _STRONG_OFFSET_HZ / self.rate_hz, 1)
        lag_drifts = FINE * len(self.lag_slopes(max(self.max_drift_m_s, _STRONG_DRIFT_M_S))) + 2 * SLOPE_REACH
        offset_drifts = FINE * len(self._offset_slopes(self.width)) + 2 * SLOPE_REACH
        return lags * offsets * lag_drifts * offset_drifts * len(stretches(self.width))

    def strong(self, a: IqRecording, b: IqRecording) -> Guess | None:
        """Find the offset without knowing the lag, and then the lag. It reaches down to about -6 dB.

        A delay changes only the phases of a spectrum. So two records of one signal have the same fine
        structure in their power spectra, moved by the offset, and all the band's sources add to it.
        """
        size = a.spectra.shape[1]
        products = a.autocorrelation.conj() * b.autocorrelation
        products[:, :_SHAPE_LAGS] = 0
        reach = min(math.ceil(_STRONG_OFFSET_HZ / self.rate_hz * size), size // 2 - 1)
        likeness = scipy.fft.irfft(products, size)[:, np.r_[-reach : reach + 1]]
        sigmas = np.maximum(likeness, 0) / (likeness.std(axis=1, keepdims=True) + np.float32(1e-30))
        steps = whole(self._offset_slopes(size))
        lines = best_lines(sigmas**2 / 2 + np.float32(math.log(2)), steps, _SEEDS)  # its tail is below exp(-x)
        if lines.score[0] < threshold(len(self.seconds), _STRONG_CHANCE / (2 * reach * len(steps))):
            return None
        bins = _own_bins(sigmas, lines.cell[0] + steps[lines.slope[0]], int(steps.max())) - reach

        reach = lag_reach(self.width)
        moved = np.stack([np.roll(row, -shift) for row, shift in zip(b.spectra, bins.tolist(), strict=True)])
        power = power_of(all_lags(a.spectra, moved, overlap(a.length, b.length, np.arange(-reach, reach + 1))))
        moves = self.lag_slopes(max(self.max_drift_m_s, _STRONG_DRIFT_M_S))
        lines = best_lines(power, whole(moves), _SEEDS // 4)
        return Guess(lines.cell[0] - reach + moves[lines.slope[0]], bins / size)

    def weak(self, a: Complexes, b: Complexes, middle_lag: int, shared_samples: float) -> Guess | None:
        """Search WINDOW lags at all offsets. `a` and `b` are samples with nearly the same rate."""
        summed = 2 ** max(round(math.log2(self.rate_hz / _WEAK_SPAN_HZ) - 0.2), 0)
        summed, first_lag = min(summed, 32), middle_lag - WINDOW // 2
        size = scipy.fft.next_fast_len(self.width // summed, real=True)
        b = shifted(b, np.full(len(b), first_lag), self.width + WINDOW + summed)
        power = np.empty((len(a), WINDOW, size), np.float32)
        for a_row, b_row, out in zip(a.conj() / np.float32(shared_samples**0.5), b, power, strict=True):
            np.abs(scipy.fft.fft(_short_sums(a_row, b_row, summed, size), overwrite_x=True), out=out)
            out *= out
        power = power.reshape(len(a), -1)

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


def _own_bins(sigmas: Floats, on_line: Ints, reach: int) -> Ints:
    """Each record's own peak where it is clear, since an LNB need not drift along a line."""
    near = np.clip(on_line[:, None] + np.arange(-2 * reach, 2 * reach + 1), 0, sigmas.shape[1] - 1)
    values, rows = np.take_along_axis(sigmas, near, axis=1), np.arange(len(sigmas))
    return np.where(values.max(axis=1) > 5, near[rows, values.argmax(axis=1)], on_line)


def _short_sums(a: Complexes, b: Complexes, summed: int, size: int) -> Complexes:
    """By lag and j: the sum of a[t] * b[t + lag] over the j-th run of `summed` samples. Zeros pad it to `size`.

    An FFT over j then gives every offset. The sums are a band of the product of two matrices: the runs of `a`,
    and all windows of `b`. That product is made for a few runs at a time, so that little else is computed.
    """
    count, span = len(a) // summed, summed * (_GROUP - 1) + WINDOW
    windows = sliding_window_view(sliding_window_view(b, span), summed, axis=0)[:: summed * _GROUP]
    products = a.reshape(-1, _GROUP, summed) @ windows[: count // _GROUP].swapaxes(1, 2).copy()
    by_group, by_run, by_lag = products.strides
    band = as_strided(products, (WINDOW, len(products), _GROUP), (by_lag, by_group, by_run + summed * by_lag))
    result = np.empty((WINDOW, size), np.complex64)
    result[:, :count].reshape(band.shape)[...] = band
    result[:, count:] = 0
    return result
