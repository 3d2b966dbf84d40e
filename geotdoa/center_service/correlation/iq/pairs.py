"""Aligned stations, their correlation at all lags, and the shadows that a source casts on it.

A signal that repeats, as null packets, headers and pilots do, also correlates at its lag plus or minus each
period. Those ghosts close around triangles as a real peak does. But each station's autocorrelation shows the
periods, as clearly as a baseline shows the ghosts. The side lobes of a peak are ghosts too, and are known by
lying on both sides alike. A source's shadow is the power that it may have at each lag, through all of these.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter1d

from geotdoa.center_service.correlation.iq.lines import best_lines, small_moves, threshold, whole
from geotdoa.center_service.correlation.iq.link import Link
from geotdoa.center_service.correlation.iq.recording import IqRecording
from geotdoa.center_service.correlation.iq.signals import (
    BANDS,
    OMEGA,
    all_lags,
    autocorrelation,
    block_spectra,
    lag_reach,
    long_spectra,
    overlap,
    overlaps,
    power_of,
    turned,
)
from geotdoa.common.arrays import Complexes, Floats, Ints

_SEED_CELLS = 60
POLISH = np.arange(-2, 3) / 4  # samples by which a track's middle and its ends are moved to find its top
_LONE_POWER = 12.0  # what one record may add to a track on which most have nothing
_TAPS = np.arange(-3, 5)
# Peaks closer than this, in samples, are one. Within the next distance side lobes are sought, and beyond the
# last, which whitening leaves alone, periods.
_CORE, _LOBES, SHORTEST_PERIOD = 2.0, 128, 32
# The chance that noise passes for a period or a side lobe. That only weakens other sources at one lag.
PERIOD_CHANCE, LOBE_CHANCE = 1e-4, 3e-3
# In a shadow a power counts so many times less than the shadow's own. A judgement: a ghost can have five times
# the power that the autocorrelation shows, through a longer overlap and a whole lag.
_SHADE = 3.0
_RIVALS = 10  # the highest peaks a period away that are measured closely
_ALIKE = 0.1  # a source and its ghost are told apart by strength if they differ by this share, and three sigmas


@dataclass(frozen=True, eq=False)
class Aligned:
    """A station's records without its offset, stretch and jitter. The lags of all sources are still in them."""

    recording: IqRecording
    link: Link

    @cached_property
    def drift(self) -> float:
        """Of the source that the link was made through, in samples a second."""
        times_s = self.recording.seconds - self.recording.seconds.mean()
        return float(times_s @ self.link.lags / max(times_s @ times_s, 0.5))

    @cached_property
    def jitter(self) -> Floats:
        times_s = self.recording.seconds - self.recording.seconds.mean()
        return np.asarray(self.link.lags - self.link.lags.mean() - self.drift * times_s)

    @cached_property
    def samples(self) -> Complexes:
        return self.link.moved(self.recording, self.jitter)

    @cached_property
    def blocks(self) -> Complexes:
        return self.recording.blocks if self.samples is self.recording.samples else block_spectra(self.samples)

    @cached_property
    def spectra(self) -> Complexes:
        return long_spectra(self.samples)

    @cached_property
    def own_score(self) -> Floats:
        """The score of the autocorrelation at each lag of the long FFT's circle, up to half of it."""
        size, length = self.spectra[0].size, self.recording.length
        by_lag = overlaps(length, length, size)[size:]
        shared = (by_lag + by_lag[::-1])[: size // 2 + 1]
        score = power_of(autocorrelation(self.spectra)).sum(axis=0) / shared
        score[:SHORTEST_PERIOD] = 0
        return np.asarray(score)

    def index(self, aligned_index: float) -> Floats:
        """Where a sample of the aligned records lies in each of the recording's own."""
        return np.asarray(
            aligned_index + self.jitter + self.link.stretch * (aligned_index - (self.samples.shape[1] - 1) / 2)
        )


class Pair:
    """The correlation of two aligned stations at all lags."""

    def __init__(self, a: Aligned, b: Aligned, moves: Floats, network_score: Floats) -> None:
        self.a, self.b, self._moves = a, b, moves
        self.records, self._held = len(a.samples), int(np.sum(a.recording.held & b.recording.held))
        self._reach = lag_reach(a.samples.shape[1])
        self._values = all_lags(
            a.spectra, b.spectra, overlaps(a.recording.length, b.recording.length, self._reach)
        )
        self.forget_shadows()
        own_score = np.maximum(a.own_score, b.own_score)
        is_period = (own_score > threshold(self.records, PERIOD_CHANCE)) | (network_score > 0)
        self._ghost_power = _with_lobes(
            np.where(is_period, np.maximum(own_score, network_score) / self.records, 0), a.spectra[0].size
        )
        periods = np.flatnonzero(self._ghost_power[: 2 * self._reach] > 0)
        self._periods = np.concatenate([-periods, periods])

    def forget_shadows(self) -> None:
        self._unexplained = power_of(self._values)
        self._shade = np.zeros(self._values.shape, np.float32)

    def overlap(self, lags: Floats | Ints | float) -> Floats:
        return overlap(self.a.recording.length, self.b.recording.length, lags)

    def score(self, tracks: Floats) -> Floats:
        """Of tracks that lie on the last axis. Lags are interpolated with a windowed sinc."""
        at = np.clip(tracks + self._reach, -_TAPS[0], 2 * self._reach - _TAPS[-1])
        cells = np.floor(at).astype(np.intp)[..., None] + _TAPS
        distance = (at[..., None] - cells).astype(np.float32)
        kernel = np.sinc(distance) * np.cos(np.pi * distance / (len(_TAPS) + 1))
        values = (self._values[np.arange(self.records)[:, None], cells] * kernel).sum(axis=-1)
        # A track that only crosses a high peak must not have its score, so no record counts far above the rest.
        powers = power_of(values)
        usual = np.sort(powers, axis=-1)[..., -1 - self._held // 2, None]
        # Any two peaks lie on a track, so of two records each must show the source by itself.
        most = usual if self._held == 2 else 4 * usual + _LONE_POWER
        return np.asarray(np.minimum(powers, most).sum(axis=-1) * (np.abs(tracks).max(axis=-1) < self._reach))

    def mean_power(self) -> tuple[Floats, Floats]:
        """Each lag, and the records' mean power there."""
        return np.arange(-self._reach, self._reach + 1.0), power_of(self._values).mean(axis=0)

    def strength(self, tracks: Floats) -> Floats:
        """The score of the signal alone for each shared sample, which does not favour short lags."""
        return np.asarray((self.score(tracks) - self.records) / self.overlap(tracks.mean(axis=-1)))

    def peaks(self, count: int, least_score: float = 0.0) -> Floats:
        """The tracks of the highest peaks that lie in no shadow, the highest first."""
        lines = best_lines(self._unexplained, whole(self._moves), _SEED_CELLS * (1 + count // 3))
        is_high = lines.score > least_score
        tracks = (lines.cell - self._reach)[is_high, None] + self._moves[lines.slope[is_high]]
        distinct: list[Floats] = []
        while len(tracks) and len(distinct) < count:
            distinct.append(tracks[0])
            tracks = tracks[np.abs(tracks - tracks[0]).min(axis=1) > _CORE]
        return self._polished(np.array(distinct)) if distinct else tracks

    def _polished(self, tracks: Floats) -> Floats:
        moves = small_moves(self.a.recording.seconds, POLISH)
        return np.asarray(tracks + moves[self.score(tracks[:, None] + moves).argmax(axis=1)])

    def near_spectra(self, track: Floats) -> Complexes:
        """The cross spectra of the BANDS lags around a track, by record, with the track at lag 0."""
        cells = np.clip(
            whole(track)[:, None] + self._reach + whole(OMEGA * BANDS / (2 * np.pi)), 0, 2 * self._reach
        )
        spectra = scipy.fft.fft(np.take_along_axis(self._values, cells, axis=1), norm="ortho")
        return np.asarray(spectra * turned(np.outer(track - whole(track), OMEGA)))

    def shade_at(self, track: Floats) -> float:
        cells = np.clip(whole(track) + self._reach, 0, 2 * self._reach)
        return float(np.sort(self._shade[np.arange(self.records), cells])[self.records // 2])

    def is_free(self, track: Floats) -> bool:
        """Whether a track lies in no shadow, or stands out of it."""
        shade = self.shade_at(track)
        return bool(shade == 0 or self.score(track) > 3 * self.records * (1 + shade))

    def clear(self, track: Floats) -> None:
        """Take a peak out of the search."""
        cells = np.clip(whole(track[:, None] + np.arange(-_CORE, _CORE + 1)) + self._reach, 0, 2 * self._reach)
        self._unexplained[np.arange(self.records)[:, None], cells] = 0

    def cast_shadow(self, track: Floats) -> "Shadow":
        profile = maximum_filter1d(self._profile(track), 5)
        mirrored = np.where(profile[::-1] > threshold(self.records, LOBE_CHANCE), profile[::-1], 0)
        lobes = np.flatnonzero(mirrored[::2])
        distances = np.concatenate([self._periods, lobes - _LOBES])
        shade = _SHADE * np.concatenate([self._ghost_power[self._periods], mirrored[::2][lobes] / self.records])
        cells = np.clip(whole(track)[:, None] + distances + self._reach, 0, 2 * self._reach)
        at = np.arange(self.records)[:, None], cells
        self._shade[at] = np.maximum(self._shade[at], shade)
        self._unexplained[at] = np.minimum(self._unexplained[at], power_of(self._values[at]) / (1 + shade))
        return Shadow(track, np.minimum(profile, mirrored) / self.records, self._ghost_power)

    def _profile(self, track: Floats) -> Floats:
        """The score at each half sample of distance from a track, out to _LOBES."""
        size = 4 * _LOBES
        cells = np.clip(whole(track)[:, None] + self._reach + np.arange(size) - size // 2, 0, 2 * self._reach)
        spectra = scipy.fft.fft(np.take_along_axis(self._values, cells, axis=1))
        parts = (track - whole(track))[:, None] + [0.0, 0.5]
        values = scipy.fft.ifft(spectra[:, None] * turned(2 * np.pi * parts[..., None] * np.fft.fftfreq(size)))
        return np.asarray(power_of(values).sum(axis=0).T.ravel()[2 * _LOBES : 6 * _LOBES + 1])

    def rivalry(self, track: Floats) -> float:
        """Above 1 if a peak one period away is clearly stronger, and below -1 if all are clearly weaker."""
        # A period that is too weak to explain the peak is no matter, and nor is a source that is already found.
        periods = self._periods[
            3 * _SHADE * self._ghost_power[self._periods] > self.score(track) / self.records
        ]
        periods = periods[np.abs(track.mean() + periods) < self._reach - np.ptp(track) - 1]
        at = np.arange(self.records), whole(track) + self._reach + periods[:, None]
        scores = (power_of(self._values[at]) / (1 + self._shade[at])).sum(axis=1)
        is_clear = scores > threshold(self.records, PERIOD_CHANCE / (len(scores) + 1))
        if not is_clear.any():
            return -math.inf
        highest = periods[is_clear][np.argsort(-scores[is_clear])[:_RIVALS]]
        ratio = self.strength(track + (highest[:, None] + POLISH).reshape(-1, 1)).max() / max(
            float(self.strength(track)), 1e-9
        )
        return float(math.log(ratio) / (_ALIKE + 3 * math.sqrt(4 / max(float(self.score(track)), 1))))


def _with_lobes(powers: Floats, size: int) -> Floats:
    """The power that ghosts may have, by distance on a circle of `size`, from that of the periods on its half.

    A period need not be whole, and its peak has side lobes. Those of a band with square edges, the highest, lie
    below 1 / (pi * distance)**2 of it.
    """
    result = np.zeros(size, np.float32)
    periods = np.flatnonzero(powers > 0)
    for spread in range(_LOBES):
        share = 1 / max(np.pi * (spread - 1), 1) ** 2 if spread > _CORE else 1.0
        periods = periods[share * powers[periods] > 0.3]
        if not len(periods):
            break
        for distances in periods + spread, periods - spread, spread - periods, -spread - periods:
            result[distances % size] = np.maximum(result[distances % size], share * powers[periods])
    return result


@dataclass(frozen=True, eq=False)
class Shadow:
    """The power that a source has on a baseline, in one record, by the distance from its track."""

    track: Floats
    near: Floats  # for each half sample out to _LOBES either side
    ghosts: Floats  # for each sample of the long FFT's circle

    def power_at(self, track: Floats) -> float:
        distances = track - self.track
        near = np.interp(distances, np.linspace(-_LOBES, _LOBES, len(self.near)), self.near, left=0, right=0)
        return float(np.maximum(near, self.ghosts.take(whole(distances), mode="wrap")).mean())
