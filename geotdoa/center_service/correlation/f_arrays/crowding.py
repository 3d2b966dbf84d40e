"""Cheap signs that a group's records hold a second signal. One that is far enough away has a peak of its own.

One that is too close for that beats with the first. With the ratio r of their powers, the common peak goes as

    |1 + r exp(i phi)|**2

where phi turns once for each wavelength, 2.6 cm, by which the two satellites' range differences part.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import scipy.fft

from geotdoa.center_service.correlation.baselines import Recording, lock_between, shared_rows
from geotdoa.center_service.correlation.f_arrays import acquire
from geotdoa.center_service.correlation.f_arrays.linking import Group, hubs_of
from geotdoa.center_service.correlation.f_arrays.recording import FRecording
from geotdoa.center_service.correlation.f_arrays.track import FBaseline
from geotdoa.center_service.correlation.f_arrays.weighting import band_of, for_timing
from geotdoa.center_service.correlation.settings import CorrelationSettings
from geotdoa.common.arrays import Complexes, Floats, Ints
from geotdoa.common.wgs84 import LIGHT_M_S

# All these are judgements. A false sign costs time, and only a beat changes a point.
_FALSE_SIGNS = 1e-3  # the chance that noise passes for a second peak, at the slow drifts and again at all
_BLOCK_S = 4  # so many seconds are summed as they are, which costs the fastest drift a third of its height
_OWN_WIDTHS = 5  # a peak's own flanks end within so many of its widths
_MIN_SHOULDER = 0.02  # of the peak
_MUST_SHOW = 6.0  # a bound of `must_show`; the true height is a quarter more at least, and is not missed
# A peak beats if its height varies by this share, and by so many standard errors more than noise makes it.
# Aliases at 25 MS/s make up to 0.1 (simulated).
_MIN_BEAT, _BEAT_SIGMAS = 0.2, 6.0
_BEAT_STEPS = 1, 3  # seconds between the heights that are compared; rain changes them little in that time
_MIN_SECONDS_FOR_BEAT = 8
_ALIKE = 0.7  # the correlation of two baselines' heights
# The median size of the difference of two Gaussian values is sqrt(2) * Phi^-1(3/4) sigma.
_MEDIAN_STEP_SIGMAS = 0.954


def is_crowded(group: Group, baselines: Sequence[FBaseline], settings: CorrelationSettings) -> bool:
    """Whether a search for further sources is worth its time."""
    strongest = max(baselines, key=lambda baseline: baseline.strength**2 * len(baseline.seconds))
    a, b = (next(r for r in group if r is end) for end in (strongest.a, strongest.b))
    return (
        any(baseline.shoulder > _MIN_SHOULDER for baseline in baselines)
        or beat_bias(baselines) > 0
        or _lacks_a_side(group, baselines)
        or _has_second_peak(a, b, group, strongest.width, settings)
    )


def overlap(a: Recording, b: Recording, lag: float) -> float:
    """The samples that two records share at a lag, or 1."""
    return max(min(a.length, b.length - lag) - max(0.0, -lag), 1.0)


def must_show(first: float, second: float, samples: float) -> bool:
    """Whether two stations must have a peak in so many samples, by the coefficients of each with another one.

    A height over the root of its samples is a correlation coefficient. For one signal that is the product of a
    share for each station, and no share is above 1. So the two have at least the product of those coefficients.
    """
    return first * second * math.sqrt(samples) > _MUST_SHOW


def _lacks_a_side(group: Group, baselines: Sequence[FBaseline]) -> bool:
    """Whether two stations have no peak where their peaks with others call for one."""
    sides = [{baseline.a, baseline.b} for baseline in baselines]
    best = {r: max((b.coefficient for b in baselines if r in (b.a, b.b)), default=0.0) for r in group}
    return any(
        must_show(best[a], best[b], overlap(a, b, lock_between(group, a, b).lag) * len(shared_rows(a, b)[0]))
        for a, b in product(hubs_of(group, baselines), group)
        if a.station != b.station and {a, b} not in sides
    )


def of_one_signal(baselines: Sequence[FBaseline]) -> Sequence[FBaseline]:
    """Without the seconds in which two stations have strong peaks with others, but none with each other.

    The carrier has then moved to a neighbour, which only the pairs whose lags hardly changed have followed.
    """
    if len({baseline.seconds.tobytes() for baseline in baselines}) == 1:  # the usual case, and a cheap one
        return baselines
    best: dict[tuple[Recording, int], float] = defaultdict(float)  # coefficient, by recording and second
    for baseline in baselines:
        for second, height in zip(baseline.seconds.tolist(), baseline.heights.tolist(), strict=True):
            for end in (baseline.a, baseline.b):
                best[end, second] = max(best[end, second], height / math.sqrt(baseline.samples))
    strangers = [
        second
        for each in baselines
        for second in np.setdiff1d(each.a.seconds, each.seconds).tolist()
        if must_show(best[each.a, second], best[each.b, second], each.samples) and each.strength > _MUST_SHOW
    ]
    return [
        replace(
            each,
            seconds=each.seconds[kept],
            lag=each.lag[kept],
            stretch=each.stretch[kept],
            heights=each.heights[kept],
        )
        for each in baselines
        if (kept := ~np.isin(each.seconds, strangers)).any()
    ]


def _has_second_peak(
    a: FRecording, b: FRecording, group: Group, width: float, settings: CorrelationSettings
) -> bool:
    """A coarse `acquire.by_summing`: at half the rate, with the lags in a circle, and in blocks of seconds."""
    rows_a, rows_b = shared_rows(a, b)
    seconds, lock = a.seconds[rows_a], lock_between(group, a, b)
    size = scipy.fft.next_fast_len(max(a.length, b.length) // 2, real=True)
    cross = acquire.cross_spectra_less_pattern(
        _coarse_spectra(a, rows_a, size), _coarse_spectra(b, rows_b, size)
    )
    firsts = np.arange(0, len(seconds), _BLOCK_S)
    blocks = np.stack([cross[first : first + _BLOCK_S].sum(axis=0) for first in firsts])
    weight = for_timing(
        np.fft.rfftfreq(size) / 2, band_of(a.grid_hz, a.native_hz, b.native_hz), cancel_alias=False
    )
    curves = scipy.fft.irfft(blocks * (lock.sign * weight).astype(np.float32), size)

    flank = round((_OWN_WIDTHS * width + abs(lock.drift) * _BLOCK_S) / 2)
    own = np.rint(lock.lag_at(seconds[firsts]) / 2).astype(int)[:, None] + np.arange(-flank, flank + 1)
    np.put_along_axis(curves, own % size, 0, axis=1)
    max_drift = settings.max_drift_m_s / LIGHT_M_S * a.grid_hz / 2
    highest = [total.max() for total in acquire.drifting_sums(curves, seconds[firsts], max_drift)]
    noise = np.sqrt(np.einsum("ij,ij", curves, curves) / size)
    slow = highest[max(len(highest) // 2 - 1, 0) :][:3]
    # The threshold is for either sign, and only one is looked at.
    return any(
        max(tops) > noise * acquire.threshold(2 * _FALSE_SIGNS, size * len(tops)) for tops in (slow, highest)
    )


def _coarse_spectra(recording: FRecording, rows: Ints, size: int) -> Complexes:
    chosen = recording.rows if len(rows) == len(recording.rows) else recording.rows[rows]
    return np.asarray(scipy.fft.rfft(chosen[:, :-1:2] + chosen[:, 1::2], size, overwrite_x=True))


def beat_bias(baselines: Sequence[FBaseline]) -> float:
    """By how many samples a signal that is too close to be measured apart may move the lags, 1 sigma.

    A beat varies the height by the share m = sqrt(2) r / (1 + r**2). The other signal's own peak has r**2 of
    the height, and pulls by up to that share of a width. Twice m**2 covers that, and the beat's own pull.
    """
    bias = 0.0
    for baseline in baselines:
        heights = baseline.heights
        least = max(_MIN_BEAT * baseline.strength, 1 + _BEAT_SIGMAS / len(heights) ** 0.5)
        if len(heights) < _MIN_SECONDS_FOR_BEAT or heights.std() <= least:  # the usual case, and a cheap one
            continue
        if _quick_scatter(heights) > least and not _is_a_station_s(baseline, baselines):
            bias = max(bias, 2 * float(heights.std() / baseline.strength) ** 2 * baseline.width)
    return bias


def _quick_scatter(heights: Floats) -> float:
    """The sigma that the steps from second to second imply. A fade or a single step does not count."""
    step = max(np.median(np.abs(heights[rows:] - heights[:-rows])) for rows in _BEAT_STEPS)
    return float(step / _MEDIAN_STEP_SIGMAS)


def _is_a_station_s(baseline: FBaseline, baselines: Sequence[FBaseline]) -> bool:
    """Whether the heights vary alike on all the baselines of one end, as bursts of interference make them."""

    def vary_alike(other: FBaseline) -> bool:
        _, rows, other_rows = np.intersect1d(baseline.seconds, other.seconds, return_indices=True)
        own, others = baseline.heights[rows], other.heights[other_rows]
        return len(rows) > 2 and np.corrcoef(own, others)[0, 1] > _ALIKE

    for end in (baseline.a, baseline.b):
        others = [other for other in baselines if other is not baseline and end in (other.a, other.b)]
        if others and all(map(vary_alike, others)):
            return True
    return False
