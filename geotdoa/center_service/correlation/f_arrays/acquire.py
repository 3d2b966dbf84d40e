"""Find an unknown delay between two recordings, anywhere that their records overlap.

All lags are computed at once, as a generalised cross-correlation. With A and B the records' spectra and W a
weight by frequency,

    r[lag] = inverse FFT of W * conj(A) * B

(Knapp and Carter, "The generalized correlation method for estimation of time delay", IEEE Transactions on
Acoustics, Speech, and Signal Processing 24, 1976). A peak counts if noise alone would hardly reach it.
"""

from collections.abc import Iterator
from functools import lru_cache
from statistics import NormalDist

import numpy as np
import scipy.fft

from geotdoa.center_service.correlation.baselines import MID_SECOND, Lock, shared_rows
from geotdoa.center_service.correlation.f_arrays import weighting
from geotdoa.center_service.correlation.f_arrays.recording import MIN_SAMPLES, FRecording, probes
from geotdoa.center_service.correlation.settings import CorrelationSettings
from geotdoa.common.arrays import Complexes, Floats, Ints
from geotdoa.common.wgs84 import LIGHT_M_S

# A pair is searched in six ways, which share `false_alarm_rate` equally: by probes, by sums along slow and
# along fast drifts, and by the three looks of `label_error_s`. A pair that is linked has had no such looks,
# so the search for its further sources takes the share of one.
SEARCHES = 6
# A drift is slow if it moves the peak by at most this in a minute, as that of a satellite in its box does.
# That is 0.2 m/s at 50 MS/s. A judgement, which only decides what drifts get the lower threshold.
_SLOW_SAMPLES = 2
# How far the middle probe may lie off the line through the other two. Triggers account for up to two samples,
# and reading the peaks at whole samples for one. The fourth is a margin.
_PROBE_SLACK_SAMPLES = 4
# The mean of n records holds 1/n of each, so taking it out costs 1/n of the signal. A judgement: at most 1/8.
_MIN_SECONDS_FOR_PATTERN = 8


def threshold(false_alarm_rate: float, trials: int) -> float:
    """The height, of either sign, that the best of so many trials on noise passes at most so often.

    One Gaussian trial passes +-h with the chance 2 Phi(-h). The chance that any of n does is at most the sum of
    theirs, however they depend on each other. So h = -Phi^-1(false_alarm_rate / 2n) is safe.
    """
    return -NormalDist().inv_cdf(false_alarm_rate / trials / 2)


def by_probes(a: FRecording, b: FRecording, settings: CorrelationSettings) -> Lock | None:
    """The cheap way, for a strong signal: the first, middle and last seconds each show a peak, in a line."""
    rows_a, rows_b = shared_rows(a, b)
    if len(rows_a) < 3:
        return None
    chosen = probes(len(rows_a))
    rows_a, rows_b = rows_a[chosen], rows_b[chosen]
    lags, curves = correlate(a, b, a.spectra(rows_a).conj() * b.spectra(rows_b))
    peak_indices = np.abs(curves).argmax(axis=1)
    heights = curves[np.arange(3), peak_indices]

    # Noise must pass in three independent seconds, so each may pass at the cube root of the rate.
    rate_per_probe = (settings.false_alarm_rate / SEARCHES) ** (1 / 3)
    needed = threshold(rate_per_probe, trials=len(lags))
    if not (all(heights > needed) or all(heights < -needed)):
        return None

    seconds, peak_lags = a.seconds[rows_a], lags[peak_indices]
    drift = (peak_lags[2] - peak_lags[0]) / (seconds[2] - seconds[0])
    lags_at_mid = peak_lags - drift * (seconds - MID_SECOND)  # equal, if the three lie on a line
    if abs(lags_at_mid[1] - lags_at_mid[0]) > _PROBE_SLACK_SAMPLES:
        return None
    return Lock(lag=float(lags_at_mid.mean()), drift=float(drift), sign=int(np.sign(heights[0])))


def by_summing(a: FRecording, b: FRecording, settings: CorrelationSettings) -> Lock | None:
    """For a weak signal: sum all the seconds' correlations, along every drift that the settings allow.

    Along the right drift n peaks add to n times one, and their noise to sqrt(n) times.
    """
    rows_a, rows_b = shared_rows(a, b)
    if not len(rows_a):
        return None
    seconds = a.seconds[rows_a]
    lags, curves = correlate(a, b, cross_spectra_less_pattern(a.spectra(rows_a), b.spectra(rows_b)))
    max_drift = settings.max_drift_m_s / LIGHT_M_S * a.grid_hz
    peaks = [_highest_peak(total) for total in drifting_sums(curves, seconds, max_drift)]
    peak_indices, heights = np.array(peaks).T
    moves = np.arange(len(peaks)) - len(peaks) // 2  # samples from the first second to the last

    # Few drifts are slow, and those are the likely ones, so they get a lower threshold.
    is_slow = np.abs(moves) <= _SLOW_SAMPLES
    rate = settings.false_alarm_rate / SEARCHES
    needed_if_slow = threshold(rate, trials=len(lags) * is_slow.sum())
    needed_if_fast = threshold(rate, trials=len(lags) * len(moves))
    passes = np.abs(heights) > np.where(is_slow, needed_if_slow, needed_if_fast)
    if not passes.any():
        return None

    best = np.where(passes, np.abs(heights), 0).argmax()
    span_s = int(seconds[-1] - seconds[0])
    drift = float(moves[best] / max(span_s, 1))
    first_lag = lags[int(peak_indices[best])]
    lag_at_mid = float(first_lag + drift * (MID_SECOND - seconds[0]))
    return Lock(lag=lag_at_mid, drift=drift, sign=int(np.sign(heights[best])))


def label_error_s(a: FRecording, b: FRecording, settings: CorrelationSettings) -> int:
    """By how much the labels of `b` are higher than those that `a` gave to the same signal, or 0 if unknown.

    Any error up to half a minute shows in a strong signal, and one of a second in a weak one too.
    """
    spectra_a, spectra_b = a.all_spectra, b.all_spectra
    rate = settings.false_alarm_rate / SEARCHES

    # A strong signal: the middle record of `b` matches just one of all the records of `a`.
    middle = len(b.rows) // 2
    _, curves = correlate(a, b, spectra_a.conj() * spectra_b[middle])
    matches = np.flatnonzero(np.abs(curves).max(axis=1) > threshold(rate, trials=curves.size))
    if len(matches) == 1:
        return int(b.seconds[middle] - a.seconds[matches[0]])

    # A weak one: the sum over the minute has a peak once the labels are moved by a second.
    for late_s in (1, -1):
        rows_a, rows_b = shared_rows(a, b, late_s)
        if len(rows_a):
            cross_spectra = cross_spectra_less_pattern(spectra_a[rows_a], spectra_b[rows_b])
            _, total = correlate(a, b, cross_spectra.sum(axis=0, keepdims=True))
            if np.abs(total).max() > threshold(rate, trials=total.size):
                return late_s
    return 0


def correlate(a: FRecording, b: FRecording, cross_spectra: Complexes) -> tuple[Ints, Floats]:
    """All lags with enough overlap, and each cross spectrum's correlation there, in units of its own noise.

    The noise is the RMS over the lags, of which all but a few hold nothing else.
    """
    band = weighting.band_of(a.grid_hz, a.native_hz, b.native_hz)
    weight, lags, overlap_scale = _search_tables(a.length, b.length, a.fft_size, band)
    circular = scipy.fft.irfft(cross_spectra * weight, a.fft_size)
    negative_lags, other_lags = circular[:, lags[0] :], circular[:, : lags[-1] + 1]
    curves = np.concatenate([negative_lags, other_lags], axis=1)
    curves *= overlap_scale
    sums_of_squares = np.einsum("ij,ij->i", curves, curves)  # with no array of squares between
    noise = np.sqrt(sums_of_squares / len(lags))
    curves /= np.where(noise > 0, noise, np.inf)[:, None]
    return lags, curves


@lru_cache(maxsize=16)
def _search_tables(length_a: int, length_b: int, fft_size: int, band: float) -> tuple[Floats, Ints, Floats]:
    """The weight by frequency, the lags to search, and the factor that gives all of them the same noise.

    Where the records overlap by n samples, the correlation sums n products, so its noise goes as sqrt(n).
    """
    weight = weighting.for_detection(np.fft.rfftfreq(fft_size), band)
    lags = np.arange(MIN_SAMPLES - length_a, length_b - MIN_SAMPLES + 1)
    overlap = np.minimum(length_a, length_b - lags) - np.maximum(0, -lags)
    return weight.astype(np.float32), lags, (overlap**-0.5).astype(np.float32)


def cross_spectra_less_pattern(spectra_a: Complexes, spectra_b: Complexes) -> Complexes:
    """Cross spectra without what every record of `a` repeats, such as crosstalk from the trigger.

    In a sum over the seconds such a pattern would grow like the signal.
    """
    if len(spectra_a) >= _MIN_SECONDS_FOR_PATTERN:
        spectra_a = spectra_a - spectra_a.mean(axis=0)
    return np.asarray(spectra_a.conj() * spectra_b)


def _highest_peak(curve: Floats) -> tuple[int, float]:
    """The index of the largest value of either sign, and that value over the RMS."""
    index = max(int(curve.argmax()), int(curve.argmin()), key=lambda i: abs(curve[i]))
    noise = float(np.sqrt(np.einsum("i,i", curve, curve) / len(curve)))
    height = float(curve[index]) / noise if noise else 0.0
    return index, height


def drifting_sums(curves: Floats, seconds: Ints, max_drift: float) -> Iterator[Floats]:
    """The sum along each line that moves by -n, ..., n whole samples from the first second to the last.

    `curves` has a row for each second, and `max_drift`, in samples a second, sets n. A sum is indexed by the
    lag in the first second. A line that leaves the lags at one end comes back at the other.

    A line through all the seconds is a line through the early half, followed by one through the late half:

        total[lag] = early[lag] + late[lag + drift * (first second of the late half - first second)]

    Each half is summed in the same way. A half is half as long, so it has half as many distinct lines, and the
    whole lines share them. So n seconds and m lines cost about m log2(n) additions of a curve, not m n.
    Searches for drifting radio signals know this as the Taylor tree. Here the seconds may have gaps, and any
    count.
    """
    if len(curves) == 1:
        yield curves[0]
        return
    half = len(curves) // 2
    early_sums = list(drifting_sums(curves[:half], seconds[:half], max_drift))
    late_sums = list(drifting_sums(curves[half:], seconds[half:], max_drift))
    first_s, early_end_s = int(seconds[0]), int(seconds[half - 1])
    late_start_s, last_s = int(seconds[half]), int(seconds[-1])
    max_move = round(max_drift * (last_s - first_s))
    for move in range(-max_move, max_move + 1):
        drift = move / (last_s - first_s)
        early = _with_nearest_move(early_sums, drift * (early_end_s - first_s))
        late = _with_nearest_move(late_sums, drift * (last_s - late_start_s))
        shift = round(drift * (late_start_s - first_s)) % len(early)
        total = np.concatenate([late[shift:], late[:shift]])  # np.roll(late, -shift), without its overhead
        total += early
        yield total


def _with_nearest_move(sums: list[Floats], move: float) -> Floats:
    """Of the sums for moves of -n, ..., n samples, the one nearest to `move`."""
    index = round(move) + len(sums) // 2
    return sums[min(max(index, 0), len(sums) - 1)]
