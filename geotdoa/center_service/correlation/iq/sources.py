"""Every source among all the lags of the aligned stations, and no ghost.

A signal that repeats, as null packets, headers and pilots do, also correlates at its lag plus or minus each
period. Those peaks close around triangles as a real one does. But each station's autocorrelation shows the
periods, as clearly as a baseline shows the ghosts. The side lobes of a peak are ghosts too, and are known by
lying on both sides alike.

Sources are taken the strongest first. Each casts a shadow: the lags at which it may have power of its own.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter1d

from geotdoa.center_service.correlation.iq.lines import best_lines, slopes, threshold, whole
from geotdoa.center_service.correlation.iq.link import Link
from geotdoa.center_service.correlation.iq.linking import HUBS, Links
from geotdoa.center_service.correlation.iq.recording import IqRecording
from geotdoa.center_service.correlation.iq.ring import ON_RING_M, Ring
from geotdoa.center_service.correlation.iq.signals import (
    all_lags,
    block_spectra,
    lag_reach,
    long_size,
    overlap,
    power_of,
)
from geotdoa.common.arrays import Complexes, Floats, Ints
from geotdoa.common.wgs84 import LIGHT_M_S

_MAX_SEEDS = 200  # in a minute; it bounds the time that a signal with very many ghosts takes
_SEED_CELLS = 60
_CANDIDATES = 10  # peaks of a baseline that are tried for a further station
_POLISH = np.arange(-2, 3) / 4  # samples by which a track's middle and its ends are moved to find its top
_TAPS = np.arange(-3, 5)
# Peaks closer than this, in samples, are one. Within the next distance side lobes are sought, and beyond the
# last, which whitening leaves alone, periods.
_CORE, _LOBES, _SHORTEST_PERIOD = 2.0, 128, 32
# The chance that noise passes for a period or a side lobe. It then costs one weaker source one baseline.
_PERIOD_CHANCE, _LOBE_CHANCE = 1e-4, 3e-3
_LOBE_RATIO = 5.0  # a judgement: a peak with so many times the power of its mirror image is no side lobe
# A source and its ghost are told apart by strength if they differ by this share, and three sigmas.
_ALIKE = 0.1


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
        if self.samples is self.recording.samples:
            return self.recording.spectra
        return np.asarray(scipy.fft.fft(self.samples, long_size(self.samples.shape[1])))

    @cached_property
    def own_score(self) -> Floats:
        """The score of the autocorrelation at each lag of the long FFT's circle, up to half of it."""
        size, length = self.spectra.shape[1], self.recording.length
        lags = np.arange(size // 2 + 1)
        shared = overlap(length, length, lags) + overlap(length, length, size - lags)
        score = power_of(scipy.fft.rfft(power_of(self.spectra), norm="forward")).sum(axis=0) / shared
        score[:_SHORTEST_PERIOD] = 0
        return np.asarray(score)

    def index(self, aligned_index: float) -> Floats:
        """Where a sample of the aligned records lies in each of the recording's own."""
        return np.asarray(
            aligned_index + self.jitter + self.link.stretch * (aligned_index - (self.samples.shape[1] - 1) / 2)
        )


Tracks = dict[Aligned, Floats]
"""A source's lag at each station that hears it, from an origin of no meaning."""


class Pair:
    """The correlation of two aligned stations at all lags."""

    def __init__(self, a: Aligned, b: Aligned, moves: Floats, network_score: Floats) -> None:
        self.a, self.b, self._moves = a, b, moves
        self.records = len(a.samples)
        self._reach = lag_reach(a.samples.shape[1])
        self._values = all_lags(a.spectra, b.spectra, self.overlap(np.arange(-self._reach, self._reach + 1)))
        self._unexplained = power_of(self._values)
        own_score = np.maximum(a.own_score, b.own_score)
        is_period = (own_score > threshold(self.records, _PERIOD_CHANCE)) | (network_score > 0)
        half = np.where(is_period, np.maximum(own_score, network_score) / self.records, 0)
        circle = np.concatenate([half, half[(a.spectra.shape[1] - 1) // 2 : 0 : -1]])
        self._ghost_power = maximum_filter1d(circle, 2 * round(_CORE) + 1, mode="wrap")  # by distance
        periods = np.flatnonzero(self._ghost_power[: 2 * self._reach])
        self._periods = np.concatenate([-periods, periods])

    def overlap(self, lags: Floats | Ints | float) -> Floats:
        return overlap(self.a.recording.length, self.b.recording.length, lags)

    def score(self, tracks: Floats) -> Floats:
        """Of tracks that lie on the last axis. Lags are interpolated with a windowed sinc."""
        at = np.clip(tracks + self._reach, -_TAPS[0], 2 * self._reach - _TAPS[-1])
        cells = np.floor(at).astype(np.intp)[..., None] + _TAPS
        distance = (at[..., None] - cells).astype(np.float32)
        kernel = np.sinc(distance) * np.cos(np.pi * distance / (len(_TAPS) + 1))
        values = (self._values[np.arange(self.records)[:, None], cells] * kernel).sum(axis=-1)
        return np.asarray(power_of(values).sum(axis=-1) * (np.abs(tracks).max(axis=-1) < self._reach))

    def mean_power(self) -> tuple[Floats, Floats]:
        """Each lag, and the records' mean power there."""
        return np.arange(-self._reach, self._reach + 1.0), power_of(self._values).mean(axis=0)

    def strength(self, tracks: Floats) -> Floats:
        """The score of the signal alone for each shared sample, which does not favour short lags."""
        return np.asarray((self.score(tracks) - self.records) / self.overlap(tracks.mean(axis=-1)))

    def peaks(self, count: int, least_score: float = 0.0) -> Floats:
        """The tracks of the highest peaks that lie in no shadow, the highest first."""
        lines = best_lines(self._unexplained, whole(self._moves), _SEED_CELLS * count)
        is_high = lines.score > least_score
        tracks = (lines.cell - self._reach)[is_high, None] + self._moves[lines.slope[is_high]]
        distinct: list[Floats] = []
        while len(tracks) and len(distinct) < count:
            distinct.append(tracks[0])
            tracks = tracks[np.abs(tracks - tracks[0]).min(axis=1) > _CORE]
        return self._polished(np.reshape(distinct, (-1, self.records)))

    def _polished(self, tracks: Floats) -> Floats:
        seconds = self.a.recording.seconds
        tilt = (seconds - seconds.mean()) / max(np.ptp(seconds) / 2, 1)
        moves = (_POLISH[:, None, None] + np.outer(_POLISH, tilt)).reshape(-1, self.records)
        return np.asarray(tracks + moves[self.score(tracks[:, None] + moves).argmax(axis=1)])

    def is_free(self, track: Floats) -> bool:
        """Whether most of a track lies in no shadow."""
        cells = np.clip(whole(track) + self._reach, 0, 2 * self._reach)
        return bool(np.mean(self._unexplained[np.arange(self.records), cells] > 0) > 0.5)

    def clear(self, track: Floats, distances: Floats | None = None) -> None:
        """Take a peak out of the search, or the lags at some distances from it."""
        distances = np.arange(-_CORE, _CORE + 1) if distances is None else distances
        cells = np.clip(whole(track[:, None] + distances) + self._reach, 0, 2 * self._reach)
        self._unexplained[np.arange(self.records)[:, None], cells] = 0

    def cast_shadow(self, track: Floats) -> "Shadow":
        distances = np.arange(-2 * _LOBES, 2 * _LOBES + 1) / 2
        profile = maximum_filter1d(self._profile(track), 5)
        mirrored = np.where(profile[::-1] > threshold(self.records, _LOBE_CHANCE), profile[::-1], 0)
        is_own = (profile < _LOBE_RATIO * mirrored) | (np.abs(distances) <= _CORE)
        self.clear(track, np.concatenate([distances[is_own], self._periods]))
        return Shadow(track, np.minimum(profile, mirrored) / self.records, self._ghost_power)

    def _profile(self, track: Floats) -> Floats:
        """The score at each half sample of distance from a track, out to _LOBES."""
        size = 4 * _LOBES
        cells = np.clip(whole(track)[:, None] + self._reach + np.arange(size) - size // 2, 0, 2 * self._reach)
        spectra = scipy.fft.fft(np.take_along_axis(self._values, cells, axis=1))
        parts = (track - whole(track))[:, None] + [0.0, 0.5]
        values = scipy.fft.ifft(spectra[:, None] * np.exp(2j * np.pi * parts[..., None] * np.fft.fftfreq(size)))
        return np.asarray(power_of(values).sum(axis=0).T.ravel()[2 * _LOBES : 6 * _LOBES + 1])

    def rivalry(self, track: Floats) -> float:
        """Above 1 if a peak one period away is clearly stronger, and below -1 if all are clearly weaker."""
        others = track + np.concatenate([self._periods, self._periods + 0.5])[:, None]
        others = others[self.score(others) > threshold(self.records, _PERIOD_CHANCE / (len(others) + 1))]
        if not len(others):
            return -math.inf
        ratio = self.strength(others).max() / max(float(self.strength(track)), 1e-9)
        return float(math.log(ratio) / (_ALIKE + 3 * math.sqrt(4 / max(float(self.score(track)), 1))))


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


@dataclass(frozen=True, eq=False)
class Source:
    tracks: Tracks
    shadows: Mapping[Pair, Shadow]  # on each of its baselines

    def power_at(self, pair: Pair, track: Floats) -> float:
        """What it adds at another track. Its own peak bounds that, as most of its baselines show it."""
        return min(self.shadows[pair].power_at(track), self._peak_power) if pair in self.shadows else 0.0

    @cached_property
    def _peak_power(self) -> float:
        return float(np.median([shadow.near[len(shadow.near) // 2] for shadow in self.shadows.values()]))


@dataclass
class Sky:
    """The search of one minute."""

    stations: Sequence[Aligned]
    moves: Floats  # the drifts of a lag that are searched
    ring: Ring
    false_alarm_rate: float
    found: list[Source] = field(default_factory=list)

    @classmethod
    def of(cls, links: Links, ring: Ring, max_drift_m_s: float, false_alarm_rate: float) -> "Sky":
        hub, *others = (Aligned(recording, link) for recording, link in links.items())
        stations = [hub, *sorted(others, key=lambda station: -station.link.score)]
        drift = max_drift_m_s / LIGHT_M_S * hub.recording.grid_hz + np.ptp([s.drift for s in stations])
        return cls(stations, slopes(hub.recording.seconds, drift), ring, false_alarm_rate)

    @cached_property
    def pairs(self) -> list[Pair]:
        total, count = sum(s.own_score for s in self.stations), len(self.stations)
        is_period = total > threshold(count * self.moves.shape[1], _PERIOD_CHANCE)
        network_score = np.where(is_period, total / count, 0)
        hubs = self.stations[: HUBS - 1]
        return [Pair(a, b, self.moves, network_score) for a, b in combinations(self.stations, 2) if a in hubs]

    @cached_property
    def _seed_score(self) -> float:
        """It counts every lag and drift of a baseline, and each move by which a track is polished."""
        trials = 2 * lag_reach(self.stations[0].samples.shape[1]) * len(self.moves) * len(_POLISH) ** 2
        return threshold(self.moves.shape[1], self.false_alarm_rate / trials)

    def sources(self) -> list[Source]:
        for _, (pair, seed) in zip(range(_MAX_SEEDS), self._seeds(), strict=False):
            tracks = self._grown({pair.a: np.zeros(len(seed)), pair.b: seed})
            if len(tracks) >= min(len(self.stations), 3) and not self._is_ghost(tracks):
                shadows = {pair: pair.cast_shadow(track) for pair, track in self._baselines(tracks)}
                self.found.append(Source(tracks, shadows))
            pair.clear(seed)
        # Once one source has shown that the places and delays are right, the others must fit them as well.
        misfits_m = [self._misfit_m(source.tracks) for source in self.found]
        if any(misfit_m is not None and misfit_m < ON_RING_M for misfit_m in misfits_m):
            return [s for s, m in zip(self.found, misfits_m, strict=True) if (m or 0) < 2 * ON_RING_M]
        return self.found

    def _seeds(self) -> Iterator[tuple[Pair, Floats]]:
        least = self._seed_score
        for pair in self.pairs:
            # A peak that lies between two lags has less of its score at either.
            while len(peaks := pair.peaks(1, 0.7 * least)) and pair.score(peaks[0]) > least:
                yield pair, peaks[0]

    def _baselines(self, tracks: Tracks) -> list[tuple[Pair, Floats]]:
        return [(p, tracks[p.b] - tracks[p.a]) for p in self.pairs if p.a in tracks and p.b in tracks]

    def _grown(self, tracks: Tracks) -> Tracks:
        """With each further station that hears the source."""
        for station in 2 * list(self.stations):  # one that lay in shadows may have more baselines by then
            if station not in tracks and (track := self._track_at(station, tracks)) is not None:
                tracks[station] = track
        return tracks

    def _track_at(self, station: Aligned, tracks: Tracks) -> Floats | None:
        """A peak on one of the station's baselines, which its other baselines to the source bear out."""
        sides = [(p, 1, tracks[p.a]) for p in self.pairs if p.b is station and p.a in tracks]
        sides += [(p, -1, tracks[p.b]) for p in self.pairs if p.a is station and p.b in tracks]
        for k, (pair, sign, origin) in enumerate(sides):
            candidates = origin + sign * pair.peaks(_CANDIDATES)
            lags = [sign * (candidates - origin) for _, sign, origin in sides]
            scores = np.array([side[0].score(each) for side, each in zip(sides, lags, strict=True)])
            borne_out = [i for i in range(len(candidates)) if self._closes(sides, lags, scores, k, i)]
            if borne_out:
                shared = [side[0].overlap(each.mean(axis=1)) for side, each in zip(sides, lags, strict=True)]
                strengths = (scores / shared).min(axis=0)[borne_out]
                return self._likeliest(station, tracks, candidates[borne_out], strengths)
        return None

    def _closes(
        self, sides: Sequence[tuple[Pair, int, Floats]], lags: Sequence[Floats], scores: Floats, k: int, i: int
    ) -> bool:
        """Whether candidate `i` from side `k` is on the other sides too. Nothing is searched on those."""
        records = self.moves.shape[1]
        free = [j for j, (pair, _, _) in enumerate(sides) if j != k and pair.is_free(lags[j][i])]
        if not free:  # it lies just on other sources there, which chance would hardly bring about
            return bool(len(sides) > 1 and scores[:, i].min() > self._seed_score)
        chance = self.false_alarm_rate / (_CANDIDATES * len(sides))
        return bool(
            scores[free, i].sum() > threshold(records * len(free), chance)
            and np.median(scores[free, i]) > threshold(records, _LOBE_CHANCE)
        )

    def _likeliest(self, station: Aligned, tracks: Tracks, candidates: Floats, strengths: Floats) -> Floats:
        """The strongest. Among peaks of like strength, as of a signal that only repeats, the ring decides."""
        alike = candidates[np.argsort(-strengths)][: np.sum(strengths > 0.6 * strengths.max())]
        if len(alike) == 1:
            return np.asarray(alike[0])
        misfits_m = np.array([self._misfit_m(tracks | {station: each}, least=3) or 0.0 for each in alike])
        return np.asarray(alike[np.argmax(misfits_m < misfits_m.min() + 100)])

    def _is_ghost(self, tracks: Tracks) -> bool:
        """Whether a stronger signal explains the peaks, or may do so and the ring cannot tell."""
        free = [(pair, track) for pair, track in self._baselines(tracks) if pair.is_free(track)]
        # An echo in one station's cable makes peaks on that station's baselines alone.
        if len(tracks) > 3 and any(all(s in (p.a, p.b) for p, _ in free) for s in tracks):
            return True
        # A ghost has its parent on two baselines or more. On one, another source may lie there by chance.
        rivalry = min(sorted(pair.rivalry(track) for pair, track in free)[-2:], default=math.inf)
        if abs(rivalry) >= 1:
            return rivalry > 0
        misfit_m = self._misfit_m(tracks)
        return misfit_m is None or misfit_m > ON_RING_M

    def _misfit_m(self, tracks: Tracks, least: int = 4) -> float | None:
        """None with too few placed stations. Any three lags fit some point of the sphere."""
        lags_s = {s.recording.station: float(track.mean()) / s.recording.grid_hz for s, track in tracks.items()}
        fit = self.ring.fit(lags_s) if len(lags_s.keys() & self.ring.places.keys()) >= least else None
        return fit.misfit_m if fit else None
