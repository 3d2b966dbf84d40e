"""Arithmetic on records. Each array has a row for each record of the minute."""

from functools import lru_cache

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from geotdoa.common.arrays import Complexes, Floats, Ints

# Filters and delays act on the spectra of blocks. In so many samples a stretch of 150 ppm comes to under a
# tenth of a sample, and the ends, which wrap around, hold under 1 % of the signal.
BLOCK = 512
BANDS = 64  # of the short spectra that hold the lags near a peak
OMEGA = 2 * np.pi * scipy.fft.fftfreq(BANDS)  # of each band, in radians a sample
_SMOOTH_BANDS = 1.5
_HIGH_FRINGE = 0.5  # of the peak's power. A judgement: a source that can be found stands clear of a lower one.
_FOUR_POINTS = scipy.fft.fft(np.eye(4, dtype=np.complex64))


def turned(angle_rad: Floats) -> Complexes:
    """exp(i * angle) in single precision, many times faster than numpy's."""
    angle_rad = np.asarray(angle_rad, np.float32)
    result = np.empty(angle_rad.shape, np.complex64)
    result.real, result.imag = np.cos(angle_rad), np.sin(angle_rad)
    return result


def power_of(values: Complexes) -> Floats:
    magnitudes = np.abs(values)
    return np.asarray(np.square(magnitudes, out=magnitudes))


def block_spectra(samples: Complexes) -> Complexes:
    """By record, block and channel. A record must hold whole blocks."""
    return np.asarray(scipy.fft.fft(samples.reshape(len(samples), -1, BLOCK), norm="ortho"))


def channel_power(blocks: Complexes) -> Floats:
    """Summed over all records and blocks."""
    parts = blocks.reshape(-1, BLOCK).view(np.float32)
    return np.asarray(np.einsum("ij,ij->j", parts, parts).reshape(BLOCK, 2).sum(axis=1))


def samples_of(blocks: Complexes) -> Complexes:
    return np.asarray(scipy.fft.ifft(blocks, norm="ortho").reshape(len(blocks), -1))


def from_middle(block_count: int) -> Floats:
    """How many samples the middle of each block lies after the middle of its record."""
    return np.asarray(BLOCK * (np.arange(block_count) - (block_count - 1) / 2))


def resampled(blocks: Complexes, lags: Floats, stretch: float) -> Complexes:
    """Sample t of the result is sample t + lag + stretch * (t - middle) of the records. Lags must be small."""
    omega = 2 * np.pi * scipy.fft.fftfreq(BLOCK)
    by_record, by_block = np.outer(lags, omega), np.outer(stretch * from_middle(blocks.shape[1]), omega)
    moved = blocks * turned(by_record)[:, None]
    moved *= turned(by_block)
    return np.asarray(scipy.fft.ifft(moved, norm="ortho", overwrite_x=True).reshape(len(blocks), -1))


def lowered(samples: Complexes, offsets: Floats) -> Complexes:
    """With each record moved down in frequency by its offset. The phase of sample 0 stays."""
    starts = np.outer(offsets, np.arange(0, samples.shape[1], BLOCK)) % 1
    within = np.outer(offsets, np.arange(BLOCK)) % 1
    blocks = samples.reshape(len(samples), -1, BLOCK) * turned(-2 * np.pi * within)[:, None]
    blocks *= turned(-2 * np.pi * starts)[..., None]
    return np.asarray(blocks.reshape(samples.shape))


def shifted(samples: Complexes, lags: Ints, length: int | None = None) -> Complexes:
    """Sample t of the result is sample t + lag of the records, or 0 where they have none."""
    result = np.empty((len(samples), length or samples.shape[1]), np.complex64)
    for row, source, lag in zip(result, samples, lags.tolist(), strict=True):
        part = source[max(lag, 0) : max(lag + len(row), 0)]
        start = max(-lag, 0)
        row[:start], row[start : start + len(part)], row[start + len(part) :] = 0, part, 0
    return result


def near_spectra(a_blocks: Complexes, b: Complexes, lags: Ints, weights: Floats) -> Complexes:
    """The cross spectra of the BANDS lags around `lags`, by record, row of `weights` and band.

    Each row of `weights` sums the blocks. The correlation at `lags + x` is the mean of the spectrum times
    exp(i * OMEGA * x). A source that is further away is cut out, so that it cannot leak in.
    """
    products = scipy.fft.fft(shifted(b, lags).reshape(a_blocks.shape), norm="ortho", overwrite_x=True)
    products *= a_blocks.conj()
    summed = (weights.astype(np.float32) @ products.view(np.float32)).view(np.complex64)
    by_lag = scipy.fft.ifft(summed, norm="forward")
    return np.asarray(scipy.fft.fft(by_lag[..., np.r_[: BANDS // 2, -BANDS // 2 : 0]]))


def spectrum_weights(spectrum: Floats) -> Floats:
    """The weights of the bands for a source's measured spectrum. Their norm is 1.

    It is smoothed, and cleared where it may be noise. Else a narrow carrier would pass for a wide, precise one.
    Carriers at both edges of the band make fringes, of which a wrong one may be highest. One is then left out.
    """
    smooth = np.fft.ifftshift(gaussian_filter1d(np.fft.fftshift(spectrum), _SMOOTH_BANDS))
    # What smoothing takes out has a median size of 1.3 times the sigma of the noise that it leaves.
    floor = min(2.5 * np.median(np.abs(spectrum - smooth)) / 1.3, smooth.max() / 2)
    weights = np.where(smooth > floor, smooth, 0) + 1e-12
    weights /= np.linalg.norm(weights)
    response = power_of(scipy.fft.rfft(np.fft.fftshift(weights) ** 2, 8 * BANDS))
    if np.max(response - np.minimum.accumulate(response)) > _HIGH_FRINGE:
        is_upper = weights**2 @ OMEGA < OMEGA
        weights *= is_upper == (weights**2 @ is_upper > 0.5)
    return np.asarray(weights / np.linalg.norm(weights))


def spread_omega(weights: Floats) -> float:
    """The RMS width of a source's spectrum. It is 1.8 for one that fills the band, whose peak is a lag wide."""
    return float(np.sqrt(weights**2 @ (OMEGA - weights**2 @ OMEGA) ** 2))


def overlap(a_length: int, b_length: int, lags: Floats | Ints | float) -> Floats:
    """How many samples two records share at some lags; at least 1."""
    return np.asarray(np.maximum(np.minimum(a_length, b_length - lags) - np.maximum(0, -lags), 1))


@lru_cache(maxsize=8)
def overlaps(a_length: int, b_length: int, reach: int) -> Floats:
    """At each lag up to a reach either way."""
    return overlap(a_length, b_length, np.arange(-reach, reach + 1)).astype(np.float32)


def lag_reach(length: int) -> int:
    """The largest lag that is searched. For the usual record it is 13 degrees on the longest baseline."""
    return 5 * length // 11


def long_spectra(samples: Complexes) -> Complexes:
    """Spectra of whole records, padded so that no lag up to `lag_reach` wraps onto another.

    Bin 4 m + k is at [record, k, m]. This is the first step of Cooley and Tukey's FFT, which leaves four short
    transforms. scipy makes four at once, and takes a third less time than for one long one.
    """
    length = samples.shape[1]
    quarter = scipy.fft.next_fast_len((length + lag_reach(length) + 3) // 4, real=True)
    padded = shifted(samples, np.zeros(len(samples), int), 3 * quarter)  # the last quarter is all zeros
    quarters = _FOUR_POINTS[:, :3] @ padded.reshape(len(samples), 3, quarter)
    quarters *= _twiddles(quarter)[0]
    return np.asarray(scipy.fft.fft(quarters, overwrite_x=True))


@lru_cache(maxsize=4)
def _twiddles(quarter: int) -> tuple[Complexes, Complexes]:
    """Those of the forward and of the inverse transform."""
    forward = turned(-np.pi / 2 * np.outer(np.arange(4), np.arange(quarter)) / quarter)
    return forward, forward.conj() / 4


def all_lags(a_spectra: Complexes, b_spectra: Complexes, shared: Floats) -> Complexes:
    """The correlation from long spectra, at the lags for which `overlaps` has given the `shared` samples."""
    products = a_spectra.conj()
    products *= b_spectra
    quarters = scipy.fft.ifft(products, overwrite_x=True)
    quarters *= _twiddles(quarters.shape[2])[1]
    centred = (_FOUR_POINTS.conj()[[2, 3, 0, 1]] @ quarters).reshape(len(quarters), -1)
    first = centred.shape[1] // 2 - len(shared) // 2
    return np.asarray(centred[:, first : first + len(shared)] * (1 / np.sqrt(shared)).astype(np.complex64))


def autocorrelation(spectra: Complexes) -> Complexes:
    """The conjugate of that of each record, from its long spectrum, out to half of the FFT's circle."""
    return np.asarray(
        scipy.fft.rfft(power_of(spectra).swapaxes(1, 2).reshape(len(spectra), -1), norm="forward")
    )
