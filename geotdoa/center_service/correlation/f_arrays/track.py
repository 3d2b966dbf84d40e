"""Follow a known delay through the minute: a lag and a stretch for each second of one baseline.

`peaks` defines a correlation's slope and curvature, and shows that its top lies slope / curvature away. Noise
that tilts the correlation moves the top in the same way, so

    variance of the lag = variance of the slope / curvature**2
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from geotdoa.center_service.correlation.baselines import Baseline, Lock
from geotdoa.center_service.correlation.f_arrays import weighting
from geotdoa.center_service.correlation.f_arrays.peaks import (
    FREQUENCIES,
    OMEGA,
    REACH,
    SUM_SEEN,
    NearLags,
    Peaks,
    curvature,
    find_peaks,
    height,
    near_lags,
    phase_ramps,
    single_peaks,
    slope,
    summed_peak,
)
from geotdoa.center_service.correlation.f_arrays.recording import BANDS, FRecording
from geotdoa.common.arrays import Complexes, Floats

# Noise makes a sum's peak look sharper than it is, since the place that is chosen is one that the noise has
# raised. The curvature is too large by this over the square of the sum's height. The value is from simulation.
_SHARPENING = 7.0
# A weak second's lag follows its own triggers' jitter only in part, so a triangle of such lags does not close
# exactly. This allows for the rest, in samples. A judgement: half of a pair's jitter, sqrt(2 / 12) = 0.41.
_UNCLOSED_JITTER = 0.2
# How far a half's peak may lie from the whole's, in samples. A judgement: crystals 120 ppm apart put it 0.3 off
# in a record of 10240 samples.
_HALF_REACH = 1.5
# The share of a band's power that always counts as noise. It is measured as a difference, which in a clean
# signal could come out negative. A judgement.
_MIN_INCOHERENT_SHARE = 0.02
# `weighting.for_timing` cancels the alias at the top of the grid's band, so both stations must fill that band.
_FULL_BAND = 0.95
# Where a peak's two flanks are compared, in samples from its top, and the sigmas that noise may part them by.
_FLANK_RAMPS, _FLANK_SIGMAS = phase_ramps(np.arange(3.0, 9.0)).T, 5.0


@dataclass(frozen=True, eq=False)
class FBaseline(Baseline):
    """With what the peak shows of a second signal."""

    samples: int  # of each record that were correlated
    heights: Floats  # of each second
    width: float  # in samples: sqrt(height / curvature), which is the sigma of a Gaussian peak
    shoulder: float  # how much higher one flank is than the other, as a share of the peak; 0 if within noise

    @property
    def coefficient(self) -> float:
        return float(self.strength / self.samples**0.5)


def track(a: FRecording, b: FRecording, lock: Lock, reach: float = REACH) -> FBaseline | None:
    """Measure a baseline, or return None if there is no peak within `reach` samples of the lock."""
    near = near_lags(a, b, lock)
    if near is None:
        return None
    # N products of unrelated signals, with power spectra Pa and Pb, sum to a variance of N * mean(Pa * Pb).
    # The c(x) of `peaks` is BANDS times such a sum, so each band adds N * BANDS * Pa * Pb to its variance.
    band_variance = 2 * near.half_samples * BANDS * a.band_power * b.band_power
    band = weighting.band_of(a.grid_hz, a.native_hz, b.native_hz)
    cancel_alias = band > _FULL_BAND and a.grid_hz >= weighting.UNALIASED_RATE_HZ
    timing, detection = (_for_unit_noise(weight, band_variance) for weight in _weights(band, cancel_alias))

    whole = near.halves.sum(axis=1)
    peaks = single_peaks(whole, near.seconds, timing, reach) or summed_peak(
        whole, near.seconds, detection, reach
    )
    return _baseline(a, b, lock, near, peaks, band_variance) if peaks else None


@cache
def _weights(band: float, cancel_alias: bool) -> tuple[Floats, Floats]:
    return weighting.for_timing(FREQUENCIES, band, cancel_alias), weighting.for_detection(FREQUENCIES, band)


def _for_unit_noise(weight: Floats, band_variance: Floats) -> Floats:
    return np.asarray(weight / np.sqrt(weight**2 @ band_variance))


def _baseline(
    a: FRecording, b: FRecording, lock: Lock, near: NearLags, peaks: Peaks, band_variance: Floats
) -> FBaseline | None:
    """Lags, stretches and their variances. None if the seconds' mean does not curve like a peak."""
    unweighted = near.halves[peaks.rows] * phase_ramps(peaks.places)[:, None]  # x = 0 is now on the peaks
    halves = unweighted * peaks.weight
    whole = halves.sum(axis=1)

    # A stretch puts the peaks of the two halves either side of the whole's. Find them in the minute's mean.
    half_places, _ = find_peaks(halves.mean(axis=0), _HALF_REACH)
    halves = halves * phase_ramps(half_places)

    # One second's curvature is noisy, and the true one hardly changes in a minute, so all use the mean.
    whole_curvature, half_curvature = float(curvature(whole).mean()), float(curvature(halves).mean())
    if min(whole_curvature, half_curvature) <= 0:
        return None
    heights = height(whole)
    strength = float(heights.mean())
    sum_height_squared = max(strength**2 * len(whole), SUM_SEEN**2)
    sharpening = 1 + _SHARPENING / sum_height_squared
    whole_curvature, half_curvature = whole_curvature / sharpening, half_curvature / sharpening

    # At a strong second's own peak the slope is zero, and so is this step. A weak second has no peak to trust,
    # so it takes one Newton step from the sum's line. Those steps average to zero, since the sum is at its top
    # there, and their scatter gives the error of that top.
    seconds = near.seconds[peaks.rows]
    lag = lock.lag_at(seconds) + peaks.places + slope(whole) / whole_curvature
    slope_variance = _slope_variance(unweighted.sum(axis=1), peaks.weight, band_variance, 2 * near.half_samples)
    jitter_variance = _UNCLOSED_JITTER**2 if peaks.summed else 0.0

    # The middles of the halves lie `half_samples` apart. Each half has half of the slope's variance, so their
    # difference has all of it.
    early_lag, late_lag = (half_places + slope(halves) / half_curvature).T
    flanks_apart = 2 * np.abs(whole.imag.mean(axis=0) @ _FLANK_RAMPS.imag).max()  # c(-x) - c(x)
    return FBaseline(
        a=a,
        b=b,
        seconds=seconds,
        middle=near.middle,
        lag=lag,
        lag_variance=slope_variance / whole_curvature**2 + jitter_variance,
        stretch=(late_lag - early_lag) / near.half_samples,
        stretch_variance=slope_variance / (half_curvature * near.half_samples) ** 2,
        strength=strength,
        samples=2 * near.half_samples,
        heights=heights,
        width=(strength / whole_curvature) ** 0.5,
        shoulder=float(flanks_apart / strength)
        if flanks_apart > _FLANK_SIGMAS * (2 / len(whole)) ** 0.5
        else 0.0,
    )


def _slope_variance(on_peaks: Complexes, weight: Floats, band_variance: Floats, samples: int) -> float:
    """The variance of one second's slope at the true peak, from unweighted spectra that are centred there.

    The common signal correlated with itself is symmetric, and has no slope. So only the rest of the power
    counts. With Pab the power that the two have in common, and N the samples,

        variance = sum over the bands of (weight * OMEGA)**2 * N * BANDS * (Pa * Pb - Pab**2)

    The mean of the spectra over the seconds measures N * Pab.
    """
    coherent = on_peaks.real.mean(axis=0) ** 2 * BANDS / samples
    incoherent = np.maximum(band_variance - coherent, _MIN_INCOHERENT_SHARE * band_variance)
    return float((weight * OMEGA) ** 2 @ incoherent)
