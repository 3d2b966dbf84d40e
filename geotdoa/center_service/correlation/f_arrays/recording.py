"""A minute's captures as recordings: repeats dropped, files joined, all on nearly the same sample grid."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Self

import numpy as np
import scipy.fft

from geotdoa.center_service.correlation.baselines import Bias, Recording
from geotdoa.center_service.correlation.f_arrays.weighting import UNALIASED_RATE_HZ
from geotdoa.common.arrays import Complexes, Floats, Ints
from geotdoa.common.capture import Capture
from geotdoa.common.wgs84 import LIGHT_M_S

BANDS = 24  # of the short spectrum in `peaks`: about one for each of its lags
# The least overlap. A judgement: a strong signal's height of 43 in 10240 samples (simulated) falls as the root
# of the overlap, to 7 in so many.
MIN_SAMPLES = 256
# These three bound the memory that any file can ask for. They are generous, and their exact values are free.
_MAX_SAMPLES = 1 << 18
_MAX_UPSAMPLING = 8
_MAX_GRID_HZ = 128e6
_USUAL_RATE_HZ = 50e6  # that of the observatory, which the weights are shaped for
# A smaller difference of rates is measured, and needs no resampling. A judgement: it covers ordinary crystals,
# and smears the peak over 1.2 samples in a record of 10240.
_MAX_STRETCH = 120e-6
# How far the aliases of F pull a peak, in samples: the RMS over where it may fall between two. Empirical round
# figures, for a rate that is badly aliased and for one at which `weighting.for_timing` cancels the pull.
_ALIASED_PULL, _CANCELLED_PULL = 0.1, 0.001
# F takes its amplitude from the later of two samples, which moves it in time by more the cleaner the signal is.
# This is the usual bias for a unit of difference in kurtosis. It is empirical, and its sign and size vary with
# the transponder, so it widens sigma and corrects nothing. Clean against noisy, 0.8 units, comes to 0.15 m.
_SKEW_M = 0.18


@dataclass(frozen=True, eq=False)
class FRecording(Recording):
    """A recording whose rows are F-arrays."""

    rows: Floats
    fft_size: int  # the same for all the minute's recordings, and long enough for any pair

    @property
    def length(self) -> int:
        return int(self.rows.shape[1])

    def at_s(self, index: Floats | float) -> Floats:
        """Nominal time into the record. F pairs a sample with the one before, so it lies between the two."""
        return np.asarray(index / self.grid_hz - 0.5 / self.native_hz)

    def bias_against(self, other: Self) -> Bias:
        """F is not linear in I,Q, so it has aliases, and a skew between stations of unlike signal to noise."""
        fastest_hz = max(self.native_hz, other.native_hz)
        pull_samples = _ALIASED_PULL if fastest_hz < UNALIASED_RATE_HZ else _CANCELLED_PULL
        return Bias(
            steady_m=_SKEW_M * abs(self.probe_kurtosis - other.probe_kurtosis),
            without_jitter_m=LIGHT_M_S / fastest_hz * pull_samples,
        )

    def spectra(self, rows: Ints) -> Complexes:
        """Padded spectra of some rows. A strong signal needs only the probes', a weak one all of them."""
        if np.array_equal(rows, probes(len(self.rows))):
            return self.probe_spectra
        if len(rows) <= 3:
            return np.asarray(scipy.fft.rfft(self.rows[rows], self.fft_size))
        return self.all_spectra if len(rows) == len(self.rows) else self.all_spectra[rows]

    @cached_property
    def all_spectra(self) -> Complexes:
        return np.asarray(scipy.fft.rfft(self.rows, self.fft_size))

    @cached_property
    def probe_spectra(self) -> Complexes:
        return np.asarray(scipy.fft.rfft(self.rows[probes(len(self.rows))], self.fft_size))

    @cached_property
    def power(self) -> Floats:
        """The power spectrum of the probes, scaled so that its mean is the variance."""
        return np.asarray(np.mean(np.abs(self.probe_spectra) ** 2, axis=0) / self.length)

    @cached_property
    def band_power(self) -> Floats:
        return band_means(self.power, BANDS)

    @cached_property
    def probe_kurtosis(self) -> float:
        return kurtosis(self.rows[probes(len(self.rows))])

    def relabelled(self, by_s: int, last_second: int) -> Self:
        """With other labels, and without the rows that then belong to another minute."""
        seconds = self.seconds + by_s
        kept = (seconds >= 0) & (seconds <= last_second)
        return replace(self, seconds=seconds[kept], rows=self.rows[kept])


def probes(count: int) -> Ints:
    """The first, middle and last of `count` rows."""
    return np.array(sorted({0, count // 2, count - 1}))


def kurtosis(rows: Floats) -> float:
    """mean(F**4) / mean(F**2)**2, averaged over the rows.

    It is 3 for noise, however filtered, and falls to about 2.2 for a clean PSK signal.
    """
    squares = rows**2
    fourth_moments, variances = np.mean(squares**2, axis=1), np.mean(squares, axis=1)
    return float(np.mean(fourth_moments / variances**2))


def band_means(power: Floats, bands: int) -> Floats:
    """The means over equal bands."""
    edges = np.arange(bands + 1) * len(power) // bands
    return np.asarray(np.add.reduceat(power, edges[:-1]) / np.diff(edges))


def without_repeats(captures: Iterable[Capture]) -> list[Capture]:
    """Each station's seconds once. Which of two repeats is kept depends on their content, not their order."""
    seen: set[tuple[str, int]] = set()
    result = []
    for capture in sorted(captures, key=_content_order):
        new = [i for i, label in enumerate(capture.seconds) if (capture.station, label.second) not in seen]
        seen.update((capture.station, label.second) for label in capture.seconds)
        if new:
            result.append(_some_rows(capture, new))
    return result


def _content_order(capture: Capture) -> tuple[object, ...]:
    head = capture.f[:, :16].tobytes()
    return capture.station, -len(capture.seconds), capture.seconds, settings_of(capture), head


def _some_rows(capture: Capture, rows: Sequence[int]) -> Capture:
    if len(rows) == len(capture.seconds):
        return capture
    return replace(capture, seconds=tuple(capture.seconds[i] for i in rows), f=capture.f[list(rows)])


def settings_of(capture: Capture) -> tuple[float, float, int]:
    """What must be equal for two files' records to be treated alike."""
    return capture.pps_delay_s, capture.sample_rate_hz, capture.f.shape[1]


def usual_rate_hz(rates_hz: Iterable[float]) -> float:
    """The commonest rate; of equals, the one that suits a TV transponder best."""
    counts = Counter(rates_hz)

    def rank(rate_hz: float) -> tuple[int, float, float]:
        octaves_from_usual = round(abs(np.log2(rate_hz / _USUAL_RATE_HZ)), 1)
        return -counts[rate_hz], octaves_from_usual, -rate_hz

    return min(counts, key=rank)


def recordings_of(captures: Sequence[Capture], rate_hints_ppm: Mapping[str, float]) -> list[FRecording]:
    """The usable records of captures without repeats. The hints only decide what must be resampled."""
    groups: dict[tuple[object, ...], list[Capture]] = defaultdict(list)
    for capture in captures:
        live = np.flatnonzero(capture.f[:, 1:].any(axis=1)).tolist()  # a dead scope gives rows of zeros
        if live:
            groups[capture.station, settings_of(capture)].append(_some_rows(capture, live))
    if not groups:
        return []
    firsts = [group[0] for group in groups.values()]
    true_hz = [c.sample_rate_hz * (1 + _hint_ppm(c, captures, rate_hints_ppm) / 1e6) for c in firsts]
    grid_hz = min(usual_rate_hz(true_hz), _MAX_GRID_HZ)
    joined = []
    for group, rate_hz in zip(groups.values(), true_hz, strict=True):
        upsampling, samples_on_grid = grid_hz / rate_hz, group[0].f.shape[1] * grid_hz / rate_hz
        if upsampling <= _MAX_UPSAMPLING and samples_on_grid >= 2 * MIN_SAMPLES:
            joined.append(_join(group, upsampling))
    # An FFT correlates in a circle. With twice the longest record, no lag wraps onto another.
    longest = max((recording.length for recording in joined), default=1)
    fft_size = 2 * scipy.fft.next_fast_len(longest, real=True)
    return [replace(recording, fft_size=fft_size) for recording in joined]


def _hint_ppm(capture: Capture, captures: Iterable[Capture], hints_ppm: Mapping[str, float]) -> float:
    """A station's own hint, or else that of one with the same nominal rate, and so the same kind of scope."""
    alike = [c.station for c in captures if c.sample_rate_hz == capture.sample_rate_hz]
    return next((hints_ppm[name] for name in (capture.station, *alike) if name in hints_ppm), 0.0)


def _join(group: Sequence[Capture], ratio: float) -> FRecording:
    """One recording with `ratio` times as many samples a second."""
    first, length = group[0], int(_MAX_SAMPLES / max(ratio, 1))
    seconds = np.array([label.second for capture in group for label in capture.seconds])
    if len(group) == 1:
        rows: Floats = first.f[:, :length].astype(np.float32, order="C")
    else:
        scaled = [capture.f[:, :length] * np.float32(first.k_round / capture.k_round) for capture in group]
        rows, seconds = np.concatenate(scaled, dtype=np.float32)[np.argsort(seconds)], np.sort(seconds)
    grid_hz = first.sample_rate_hz
    if abs(ratio - 1) > _MAX_STRETCH:
        exact = Fraction(ratio).limit_denominator(rows.shape[1])
        rows, grid_hz = _resample(rows, exact), grid_hz * float(exact)
    return FRecording(
        station=first.station,
        seconds=seconds,
        pps_delay_s=first.pps_delay_s,
        native_hz=first.sample_rate_hz,
        grid_hz=grid_hz,
        start_rounding_samples=first.start_rounding_samples,
        rows=rows,
        fft_size=0,
    )


def _resample(rows: Floats, ratio: Fraction) -> Floats:
    """Band-limited, with the first sample staying where it is.

    For a ratio p / q, the rows are padded to n q samples, and their spectrum is turned back into n p samples.
    """
    blocks = scipy.fft.next_fast_len(math.ceil(rows.shape[1] / ratio.denominator))
    spectra = scipy.fft.rfft(rows, blocks * ratio.denominator)
    resampled = scipy.fft.irfft(spectra, blocks * ratio.numerator)
    return np.asarray(resampled[:, : int(rows.shape[1] * ratio)])
