"""The correlation of two recordings at the few lags around a lock, and where its peak lies among them.

Once the delay is known, 25 direct sums are cheaper than an FFT of the records. About a whole lag `centre`,

    r[k] = sum over j of a[j] * b[j + centre + k],    k = -12, ..., 12

They are kept as a short spectrum, at the middles of BANDS equal bands from 0 to half the sample rate:

    S[f] = sum over k of r[k] * exp(-i OMEGA[f] k)
    c(x) = sum over f of Re(S[f] * exp(i OMEGA[f] x))

At a whole x, c(x) = BANDS * r[x], since the cosines of the other lags cancel over the bands. Between them c is
the band-limited interpolation of r. In this form a filter is a weight on each band, and a shift is a phase.

The peak is found in each second by itself, or in the sum of the seconds. S is weighted, and scaled so that the
noise of c is 1. Once S is shifted to have the place of interest at x = 0, the derivatives there are plain sums:

    height    =  c(0)   =  sum of Re(S)
    slope     =  c'(0)  = -sum of OMEGA * Im(S)
    curvature = -c''(0) =  sum of OMEGA**2 * Re(S)

Near its top c is a parabola, so the top lies at x = slope / curvature. That is a step of Newton's method.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from geotdoa.center_service.correlation.baselines import Lock, shared_rows
from geotdoa.center_service.correlation.f_arrays.recording import BANDS, MIN_SAMPLES, FRecording
from geotdoa.common.arrays import Complexes, Floats, Ints

FREQUENCIES = (np.arange(BANDS) + 0.5) / (2 * BANDS)  # cycles a sample
OMEGA = 2 * np.pi * FREQUENCIES

# Each block of one record meets a window of the other: see `_lag_sums`. Their sizes set the number of lags,
# which must leave some to interpolate with beyond the 7 either side in which a peak is looked for.
_BLOCK, _WINDOW = 8, 32
_LAGS = np.arange(_WINDOW - _BLOCK + 1)  # k + _EITHER_SIDE
_EITHER_SIDE = len(_LAGS) // 2
_LAG_OF_PRODUCT = np.arange(_WINDOW) - np.arange(_BLOCK)[:, None]  # (place in the block, place in the window)
_SUM_BY_LAG = (_LAG_OF_PRODUCT.reshape(-1, 1) == _LAGS).astype(np.float32)  # (product, lag)
_TO_SPECTRUM = np.exp(-1j * np.outer(_LAGS - _EITHER_SIDE, OMEGA))  # (lag, frequency)
# The centre follows a drift in steps of so many samples. A judgement: with larger steps more seconds share a
# centre and are summed in one call, but the peak lies further from the middle of the lags, by half a step.
_CENTRE_STEP = 4


@dataclass(frozen=True)
class NearLags:
    """Each second's correlation near a lock, as a short spectrum, so that it can be read between the lags.

    `halves` holds S, with x = 0 on the lock and the peak upright. The two halves of the overlap are kept
    apart, since the difference of their lags gives the stretch. Their sum is S of the whole overlap.
    """

    seconds: Ints
    halves: Complexes  # (second, half of the overlap, frequency)
    middle: float  # of the overlap, as an index into the first recording
    half_samples: int


def near_lags(a: FRecording, b: FRecording, lock: Lock) -> NearLags | None:
    """None if the two share no second, or too few samples."""
    rows_a, rows_b = shared_rows(a, b)
    if not len(rows_a):
        return None
    seconds = a.seconds[rows_a]
    lock_lags = lock.lag_at(seconds)
    mid_centre = round(lock_lags[len(lock_lags) // 2])
    centres = mid_centre + _CENTRE_STEP * np.rint((lock_lags - mid_centre) / _CENTRE_STEP).astype(int)

    # The samples of `a` that have a partner in `b` at every lag, in every second.
    start = max(0, _EITHER_SIDE - int(centres.min()))
    end = min(a.length, b.length - _EITHER_SIDE - int(centres.max()))
    overlap = end - start
    if overlap < MIN_SAMPLES / 2:
        return None
    overlap -= overlap % (2 * _WINDOW)  # each half is a whole number of windows

    # Seconds are taken in runs of adjacent rows with one centre: a run is a view, a choice of rows a copy.
    ends_run = (np.diff(rows_a) > 1) | (np.diff(rows_b) > 1) | (np.diff(centres) != 0)
    sums = []
    for first, after in pairwise([0, *(np.flatnonzero(ends_run) + 1), len(seconds)]):
        run_a = a.rows[rows_a[first] : rows_a[after - 1] + 1]
        run_b = b.rows[rows_b[first] : rows_b[after - 1] + 1]
        start_b = start + centres[first] - _EITHER_SIDE
        sums.append(_lag_sums(run_a[:, start : start + overlap], run_b[:, start_b:]))

    about_centres = (np.concatenate(sums) @ _TO_SPECTRUM).reshape(-1, 2, BANDS)
    centre_to_lock = lock.sign * phase_ramps(lock_lags - centres)
    return NearLags(
        seconds=seconds,
        halves=about_centres * centre_to_lock[:, None],
        middle=start + (overlap - 1) / 2,
        half_samples=overlap // 2,
    )


def phase_ramps(shifts: Floats) -> Complexes:
    """exp(i OMEGA shift) for each shift. A spectrum times this has at x = 0 what it had at x = shift."""
    angles = (shifts[..., None] * OMEGA).astype(np.float32)  # many times faster than a complex exp
    factors = np.empty(angles.shape, np.complex128)
    factors.real, factors.imag = np.cos(angles), np.sin(angles)
    return factors


def _lag_sums(a: Floats, b: Floats) -> Floats:
    """`sum(a[j] * b[j + lag])` for each of the `_LAGS`. Each row of `a` gives two rows, one for each half.

    Cut `a` into blocks, and take the window of `b` that begins where each block does. Then

        products[p, q] = sum over the blocks of block[p] * window[q]

    is a matrix product, and the sum for a lag is its diagonal q - p = lag. BLAS keeps that small matrix in its
    registers, and is twice as fast as with one dot product a lag. But it needs windows that do not overlap.
    So they are dealt in turn into four sets, each of which gets a product of its own.
    """
    rows, samples = a.shape
    windows_per_set, sets = samples // (2 * _WINDOW), _WINDOW // _BLOCK
    shape = rows, 2, windows_per_set, sets, -1  # (row, half, window, set, sample)
    blocks = a.reshape(shape)
    windows = sliding_window_view(b, _WINDOW, axis=1)[:, :samples:_BLOCK].reshape(shape)
    # (row, half, set, p, window) @ (row, half, set, window, q)
    products_by_set = blocks.transpose(0, 1, 3, 4, 2) @ windows.swapaxes(2, 3)
    products = products_by_set.sum(axis=2).reshape(2 * rows, _BLOCK * _WINDOW)
    return np.asarray(products @ _SUM_BY_LAG)


# Heights. All are judgements, and lie below those of `acquire` because few lags are searched here. The chance
# beside each is that of Gaussian noise at one lag.
_SECOND_CLEAR = 6.5  # 4e-11: such a second proves the lock by itself
_SECOND_SEEN = 4.0  # 3e-5: enough to keep a second, once the lock is proved
SUM_SEEN = 5.5  # 2e-8: such a sum proves the lock
# With fewer clear seconds than this share, summing is tried. A judgement: the weaker the seconds, the more of
# them fall below _SECOND_SEEN and are lost, while a sum uses them all.
_MIN_CLEAR_SHARE = 1 / 3
# Leaving out seconds at the ends of a sum must raise its height by this, in quadrature. A judgement: picking
# the best of all runs always gains a little, even in a steady signal.
_FADE_GAIN = 3.0
_FREE_ENDS_GAIN = 1  # about what that free choice adds to the height of mere noise

# Samples either side of the lock. A judgement: room for the error of a lock that was passed on through other
# stations, and for the triggers' jitter, with lags left beyond it to interpolate with.
REACH = 7.0
_GRID_STEP = 0.25  # samples; a peak is a few wide, so the best of the grid lies on its parabola
_GRID = np.arange(-REACH, REACH + _GRID_STEP / 2, _GRID_STEP)
_GRID_RAMPS = phase_ramps(_GRID).T
# Corrections to the lock's drift that a sum tries, in samples from the first second to the last. A judgement:
# acquisition leaves a sample or two at either end.
_MOVES = np.arange(-4, 4.1, 0.5)
# Newton's method starts within a step of the grid, so it gets a fixed number of steps and no test of its end.
_PEAK_STEPS, _LINE_STEPS = 2, 3
_TINY = 1e-9  # the least divisor


@dataclass(frozen=True)
class Peaks:
    rows: Ints  # the seconds that have a peak, as indices into those given
    places: Floats  # samples beyond the lock
    weight: Floats  # by frequency, scaled so that a second's noise is 1
    summed: bool  # the places lie on the line along which the seconds' sum is largest


def height(spectra: Complexes) -> Floats:
    return np.asarray(spectra.real.sum(axis=-1))


def slope(spectra: Complexes) -> Floats:
    return np.asarray(-spectra.imag @ OMEGA)


def curvature(spectra: Complexes) -> Floats:
    """Positive at a peak."""
    return np.asarray(spectra.real @ OMEGA**2)


def find_peaks(spectra: Complexes, reach: float) -> tuple[Floats, Floats]:
    """Place and height of each correlation's peak: the best of a grid within `reach`, then Newton's method.

    The height is taken before the last step, which hardly changes it.
    """
    within = np.abs(_GRID) <= reach
    on_grid = (spectra @ _GRID_RAMPS[:, within]).real
    places = _GRID[within][on_grid.argmax(axis=1)]
    for _ in range(_PEAK_STEPS):
        shifted = spectra * phase_ramps(places)
        steps = slope(shifted) / np.maximum(curvature(shifted), _TINY)
        places = places + np.clip(steps, -_GRID_STEP, _GRID_STEP)
    return places, height(shifted)


def single_peaks(unweighted: Complexes, seconds: Ints, weight: Floats, reach: float) -> Peaks | None:
    """Each second's own peak, or None if summing would serve better."""
    places, heights = find_peaks(unweighted * weight, reach)
    is_clear = heights >= _SECOND_CLEAR
    if not is_clear.any():
        return None
    # If few seconds are clear, the others hold either a weak signal, which is worth summing, or none.
    weak = ~is_clear
    if is_clear.mean() < _MIN_CLEAR_SHARE and summed_peak(unweighted[weak], seconds[weak], weight, reach):
        return None
    rows = np.flatnonzero((heights >= _SECOND_SEEN) & (np.abs(places) < reach))
    return Peaks(rows, places[rows], weight, summed=False) if len(rows) else None


def summed_peak(unweighted: Complexes, seconds: Ints, weight: Floats, reach: float) -> Peaks | None:
    """The best line through seconds that are too weak alone, without those at either end that have faded."""
    spectra = unweighted * weight
    heights = height(spectra * phase_ramps(_best_line(spectra, seconds, reach)))
    rows = _rows_with_signal(heights)
    if rows is None:
        return None
    return Peaks(rows, _best_line(spectra[rows], seconds[rows], reach), weight, summed=True)


def _rows_with_signal(heights: Floats) -> Ints | None:
    """All seconds, or the unbroken run of them whose sum is clearly higher. None if that is too low as well.

    Each second has a noise of 1, so the sum of n has the height sum(heights) / sqrt(n).
    """
    running_total = np.concatenate([[0], np.cumsum(heights)])
    firsts, ends = np.triu_indices(len(running_total), k=1)  # every run, as first <= row < end
    run_heights = (running_total[ends] - running_total[firsts]) / np.sqrt(ends - firsts)
    best = run_heights.argmax()
    height_of_all = running_total[-1] / np.sqrt(len(heights))

    has_faded = run_heights[best] > np.hypot(height_of_all, _FADE_GAIN)
    if has_faded:
        rows, sum_height = np.arange(firsts[best], ends[best]), run_heights[best] - _FREE_ENDS_GAIN
    else:
        rows, sum_height = np.arange(len(heights)), height_of_all
    return None if sum_height < SUM_SEEN else rows


def _best_line(spectra: Complexes, seconds: Ints, reach: float) -> Floats:
    """Each second's place on the straight line along which the sum of the correlations is highest.

    The line is `offset + move * time`, with time centred on 0 and running through 1 in all.
    """
    time = (seconds - seconds.mean()) / max(np.ptp(seconds), 1)

    # Coarsely: sum the seconds along each of the moves, and take the highest peak of those sums.
    moves = _MOVES[np.abs(_MOVES) <= reach]
    ramps = phase_ramps(np.outer(moves, time))  # (move, second, frequency)
    sums = np.einsum("msf,sf->mf", ramps, spectra)
    offsets, heights = find_peaks(sums, reach / 2)  # the move takes up the rest of the reach
    best = heights.argmax()
    line = offsets[best] + moves[best] * time

    # Finely, by Newton's method. Each second asks for the step slope / curvature. A weak second's own
    # curvature is mostly noise, so all use the mean. The line takes the least-squares line through those steps.
    for _ in range(_LINE_STEPS):
        on_line = spectra * phase_ramps(line)
        asked = slope(on_line) / max(curvature(on_line).mean(), _TINY)
        step = asked.mean() + time * (time @ asked) / max(time @ time, _TINY)
        damping = min(1, _GRID_STEP / max(np.abs(step).max(), _TINY))
        line = line + step * damping
    return np.asarray(line)
