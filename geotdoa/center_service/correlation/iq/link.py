"""From a rough guess to a link: how one station's records must be moved to lie on another's."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from geotdoa.center_service.correlation.iq.lines import best_lines, slopes, whole
from geotdoa.center_service.correlation.iq.recording import IqRecording
from geotdoa.center_service.correlation.iq.signals import (
    BANDS,
    OMEGA,
    from_middle,
    lowered,
    near_spectra,
    overlap,
    power_of,
    resampled,
    spectrum_weights,
    turned,
)
from geotdoa.common.arrays import Complexes, Floats, Ints

MAX_STRETCH = 150e-6  # between two crystals, beyond what their stated rates explain
MAX_OFFSET_DRIFT_HZ_S = 220.0  # two LNBs that each drift by 100
# The fine grid. A cell is a sample of lag, or an offset of one cycle in a record. With these steps it loses
# under 3 % of the power in each direction.
FINE = 3  # steps in a cell
_STRETCH_STEP = 0.75  # samples over a record
_REACH = 4  # cells either side of the guess
SLOPE_REACH = 4  # steps by which the first and last records may lie off the guess's slope
_PARTS = 22  # of a record; each is short enough to have one lag and one phase
_SEEDS = 80
# A record's own peak is sought near the line: it must be higher by this for each squared cell that it lies
# off. So much in all is enough anywhere, since noise seldom gives it. Judgements.
_COST_PER_CELL, _MAX_COST = 4.0, 14.0
# The same as shares of the line's power. They keep a record from jumping to a neighbour of like strength.
_SHARE_PER_CELL, _MAX_SHARE = 0.1, 0.6
_SHAPED_POWER = 60.0  # noise never gives it, so weights that follow the noise cannot make a false alarm
_HALF_TRUST_POWER = 3.0  # a record of this power is followed halfway to its own peak


class Guess(NamedTuple):
    """For each record, right to a cell or two."""

    lags: Floats
    offsets: Floats
    is_rough: bool = False  # it may be some ten cells off, but the signal stands out in each record


@dataclass(frozen=True, eq=False)
class Link:
    """Sample t of one station is sample t + lag + stretch * (t - middle) of another, in each record."""

    lags: Floats
    offsets: Floats
    phases_rad: Floats  # of the correlation
    stretch: float
    score: float  # along a straight line of the fine grid
    powers: Floats  # of each record

    @classmethod
    def to_itself(cls, records: int) -> "Link":
        return cls(np.zeros(records), np.zeros(records), np.zeros(records), 0.0, math.inf, np.ones(records))

    def moved(self, recording: IqRecording, lags: Floats) -> Complexes:
        """The station's samples without its offset and stretch, and earlier by a few samples."""
        if not (self.stretch or lags.any() or self.offsets.any()):
            return recording.samples
        return lowered(resampled(recording.blocks, lags, self.stretch), self.offsets)


def stretches(width: int) -> Floats:
    count = math.ceil(MAX_STRETCH * width / _STRETCH_STEP)
    return np.asarray(np.arange(-count, count + 1) * _STRETCH_STEP / width)


def refined(a: IqRecording, b: IqRecording, guess: Guess) -> Link:
    """The best link near a guess."""
    rounded, width = whole(guess.lags), b.samples.shape[1]
    tried = b.expected_hz / a.expected_hz - 1 + stretches(width)
    cells = np.arange(-_REACH * FINE, _REACH * FINE + 1) / FINE
    weights, times = _parts(a.blocks.shape[1], _PARTS)
    first_weights, first_times = _rough_parts(a) if guess.is_rough else (weights, times)
    spectra = near_spectra(a.blocks, lowered(b.samples, guess.offsets), rounded, first_weights)
    first_offsets = guess.offsets
    if guess.is_rough:
        lags, offsets = _rough_peaks(spectra, a.seconds)
        guess = Guess(rounded + lags, guess.offsets + offsets / width)
        spectra *= turned(-2 * np.pi * np.outer(offsets, first_times / width))[..., None]
        spectra = (weights @ first_weights.T > 0).astype(np.complex64) @ spectra
    spectra *= turned(np.outer(guess.lags - rounded, OMEGA))[:, None]
    spectra /= np.float32(BANDS * np.sqrt(overlap(a.length, b.length, guess.lags.mean())))
    band_weights = _band_weights(spectra)
    spectra *= band_weights
    # A stretch also moves a signal in frequency, the more the further it lies from the band's middle. The grid
    # leaves that out, or it would choose the stretch that suits its steps of offset.
    middle_omega = band_weights**2 @ OMEGA / BANDS
    stretched = spectra[:, None] * turned(np.outer(tried, times)[..., None] * (OMEGA - middle_omega))
    by_lag = (stretched.reshape(-1, BANDS) @ turned(np.outer(OMEGA, cells))).reshape(*stretched.shape[:3], -1)
    grid = turned(-2 * np.pi * np.outer(cells, times / width)) @ by_lag  # by record, stretch, offset and lag
    power = power_of(grid)

    moves = whole(slopes(a.seconds, SLOPE_REACH / max(np.ptp(a.seconds) / 2, 1)))
    steps = (len(cells) * moves[:, None] + moves).reshape(-1, len(rounded))
    lines = best_lines(power.reshape(len(rounded), -1), steps, _SEEDS)
    on_line = (lines.cell[0] + steps[lines.slope[0]]) % power[0].size
    stretch_index, line_offsets, line_lags = np.unravel_index(on_line, power.shape[1:])

    rows = np.arange(len(rounded))
    signal_power = max(lines.score[0] / len(rows) - 1, 0)
    own_offsets, own_lags = _own_peaks(power[rows, stretch_index], line_offsets, line_lags, signal_power)
    best_stretch = power[rows, :, own_offsets, own_lags].sum(axis=0).argmax()
    trust = signal_power / (signal_power + _HALF_TRUST_POWER)
    lag_index = whole(line_lags + trust * (own_lags - line_lags))
    offset_index = whole(line_offsets + trust * (own_offsets - line_offsets))
    offsets = guess.offsets + cells[offset_index] / width + tried[best_stretch] * middle_omega / (2 * np.pi)
    # The grid counts phases from the middle of `a`, and `lowered` from the start of `b`.
    phases_rad = np.angle(grid[rows, best_stretch, offset_index, lag_index])
    phases_rad = phases_rad - 2 * np.pi * (offsets - first_offsets) * (width / 2 + guess.lags)
    return Link(
        lags=guess.lags + cells[lag_index],
        offsets=offsets,
        phases_rad=phases_rad,
        stretch=float(tried[best_stretch]),
        score=float(lines.score[0]),
        powers=power[rows, best_stretch, offset_index, lag_index],
    )


def _rough_peaks(spectra: Complexes, seconds: Ints) -> tuple[Floats, Floats]:
    """The lags of a strong signal along a line, and each record's offset there in cells. LNBs keep no line."""
    size = 2 * spectra.shape[1]
    power = power_of(scipy.fft.fft(scipy.fft.ifft(spectra), size, axis=1))  # by record, offset and lag
    moves = slopes(seconds, BANDS / 2 / max(np.ptp(seconds) / 2, 1))
    lines = best_lines(power.max(axis=1), whole(moves), seeds=len(seconds))
    lags = (lines.cell[0] + BANDS // 2) % BANDS - BANDS // 2 + moves[lines.slope[0]]
    on_line = power[np.arange(len(seconds)), :, whole(lags) % BANDS]
    return lags, scipy.fft.fftfreq(size, 1 / spectra.shape[1])[on_line.argmax(axis=1)]


def _band_weights(spectra: Complexes) -> Floats:
    """The signal's own spectrum if it is strong enough to show it, and else flat. Their mean square is 1."""
    by_band = spectra.sum(axis=1)
    totals = by_band.sum(axis=1)
    if power_of(totals).mean() < _SHAPED_POWER:
        return np.ones(BANDS, np.float32)
    return np.asarray(BANDS**0.5 * spectrum_weights((totals.conj() @ by_band).real))


def _rough_parts(recording: IqRecording) -> tuple[Floats, Floats]:
    """Each of the _PARTS cut up so finely that no offset to which an LNB drifts passes for another.

    A guess may come from the middle record alone, and n parts tell offsets apart within n / 2 cells of it.
    """
    seconds, block_count = recording.seconds, recording.blocks.shape[1]
    drifted_hz = MAX_OFFSET_DRIFT_HZ_S * np.abs(seconds - seconds[len(seconds) // 2]).max()
    cells = drifted_hz * recording.samples.shape[1] / recording.grid_hz
    return _parts(block_count, _PARTS * (1 + int(2 * cells / _PARTS)))


def _parts(block_count: int, most: int) -> tuple[Floats, Floats]:
    """Weights that sum the blocks of each part, and how many samples its middle lies after the record's."""
    count = min(most, block_count)
    weights = (np.arange(block_count) * count // block_count == np.arange(count)[:, None]).astype(float)
    return weights, weights @ from_middle(block_count) / weights.sum(axis=1)


def _own_peaks(power: Floats, line_offsets: Ints, line_lags: Ints, signal_power: float) -> tuple[Ints, Ints]:
    """Where each record's peak lies. `power` is by record, offset and lag."""
    steps = np.arange(power.shape[1])
    squares = (steps - line_offsets[:, None])[:, :, None] ** 2 + (steps - line_lags[:, None])[:, None] ** 2
    cost = (_COST_PER_CELL + _SHARE_PER_CELL * signal_power) * squares / FINE**2
    worth = power - np.minimum(cost, _MAX_COST + _MAX_SHARE * signal_power)
    return np.divmod(worth.reshape(len(power), -1).argmax(axis=1), len(steps))
