"""Arithmetic on records. Each array has a row for each record of the minute."""

import numpy as np
import scipy.fft

from geotdoa.common.arrays import Complexes, Floats, Ints

# Filters and delays act on the spectra of blocks. In so many samples a stretch of 150 ppm comes to under a
# tenth of a sample, and the ends, which wrap around, hold under 1 % of the signal.
BLOCK = 512
BANDS = 64  # of the short spectra that hold the lags near a peak
OMEGA = 2 * np.pi * scipy.fft.fftfreq(BANDS)  # of each band, in radians a sample


def turned(angle_rad: Floats) -> Complexes:
    """exp(i * angle) in single precision, many times faster than numpy's."""
    angle_rad = np.asarray(angle_rad, np.float32)
    result = np.empty(angle_rad.shape, np.complex64)
    result.real, result.imag = np.cos(angle_rad), np.sin(angle_rad)
    return result


def power_of(values: Complexes) -> Floats:
    return np.asarray(np.abs(values) ** 2)


def block_spectra(samples: Complexes) -> Complexes:
    """By record, block and channel. A record must hold whole blocks."""
    return np.asarray(scipy.fft.fft(samples.reshape(len(samples), -1, BLOCK), norm="ortho"))


def samples_of(blocks: Complexes) -> Complexes:
    return np.asarray(scipy.fft.ifft(blocks, norm="ortho").reshape(len(blocks), -1))


def from_middle(block_count: int) -> Floats:
    """How many samples the middle of each block lies after the middle of its record."""
    return np.asarray(BLOCK * (np.arange(block_count) - (block_count - 1) / 2))


def resampled(blocks: Complexes, lags: Floats, stretch: float) -> Complexes:
    """Sample t of the result is sample t + lag + stretch * (t - middle) of the records. Lags must be small."""
    omega = 2 * np.pi * scipy.fft.fftfreq(BLOCK)
    by_record, by_block = np.outer(lags, omega), np.outer(stretch * from_middle(blocks.shape[1]), omega)
    return samples_of(blocks * turned(by_record)[:, None] * turned(by_block))


def lowered(samples: Complexes, offsets: Floats) -> Complexes:
    """With each record moved down in frequency by its offset. The phase of sample 0 stays."""
    starts = np.outer(offsets, np.arange(0, samples.shape[1], BLOCK)) % 1
    within = np.outer(offsets, np.arange(BLOCK)) % 1
    blocks = samples.reshape(len(samples), -1, BLOCK) * turned(-2 * np.pi * within)[:, None]
    blocks *= turned(-2 * np.pi * starts)[..., None]
    return np.asarray(blocks.reshape(samples.shape))


def shifted(samples: Complexes, lags: Ints, length: int | None = None) -> Complexes:
    """Sample t of the result is sample t + lag of the records, or 0 where they have none."""
    result = np.zeros((len(samples), length or samples.shape[1]), np.complex64)
    for row, source, lag in zip(result, samples, lags.tolist(), strict=True):
        part = source[max(lag, 0) : max(lag + len(row), 0)]
        row[max(-lag, 0) :][: len(part)] = part
    return result


def near_spectra(a_blocks: Complexes, b: Complexes, lags: Ints, weights: Floats) -> Complexes:
    """The cross spectra of the BANDS lags around `lags`, by record, row of `weights` and band.

    Each row of `weights` sums the blocks. The correlation at `lags + x` is the mean of the spectrum times
    exp(i * OMEGA * x). A source that is further away is cut out, so that it cannot leak in.
    """
    products = block_spectra(shifted(b, lags))
    products *= a_blocks.conj()
    summed = (weights.astype(np.float32) @ products.view(np.float32)).view(np.complex64)
    by_lag = scipy.fft.ifft(summed, norm="forward")
    return np.asarray(scipy.fft.fft(by_lag[..., np.r_[: BANDS // 2, -BANDS // 2 : 0]]))


def overlap(a_length: int, b_length: int, lags: Floats | Ints | float) -> Floats:
    """How many samples two records share at some lags; at least 1."""
    return np.asarray(np.maximum(np.minimum(a_length, b_length - lags) - np.maximum(0, -lags), 1))


def long_size(length: int) -> int:
    """The size of an FFT in which no lag up to `lag_reach` wraps onto another."""
    return int(scipy.fft.next_fast_len(length + lag_reach(length), real=True))


def lag_reach(length: int) -> int:
    """The largest lag that is searched. For the usual record it is 13 degrees on the longest baseline."""
    return 5 * length // 11


def all_lags(a_spectra: Complexes, b_spectra: Complexes, overlaps: Floats) -> Complexes:
    """The correlation from long spectra. `overlaps` has a value for each lag, with lag 0 in its middle."""
    reach = len(overlaps) // 2
    circular = scipy.fft.ifft(a_spectra.conj() * b_spectra, overwrite_x=True)
    result = np.concatenate([circular[:, -reach:], circular[:, : reach + 1]], axis=1)
    result *= (overlaps**-0.5).astype(np.float32)
    return np.asarray(result)
