"""Every source among all the lags of the aligned stations, and no ghost.

A peak on one baseline is a seed. It grows by each station whose baselines bear it out, and settles on its top.
Sources are taken the strongest first, and each casts its shadow before the next is sought.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np

from geotdoa.center_service.correlation.iq.lines import slopes, small_moves, threshold
from geotdoa.center_service.correlation.iq.linking import HUBS, Links
from geotdoa.center_service.correlation.iq.pairs import (
    LOBE_CHANCE,
    PERIOD_CHANCE,
    POLISH,
    SHORTEST_PERIOD,
    Aligned,
    Pair,
    Shadow,
)
from geotdoa.center_service.correlation.iq.ring import ON_RING_M, Fit, Ring
from geotdoa.center_service.correlation.iq.signals import (
    OMEGA,
    lag_reach,
    power_of,
    spectrum_weights,
    spread_omega,
    turned,
)
from geotdoa.common.arrays import Floats
from geotdoa.common.wgs84 import LIGHT_M_S

_MAX_SEEDS = 30  # of a baseline; it bounds the time that a signal with very many ghosts takes
_AMPLE_POWER = 300.0  # of one record; the noise in its lag is then a fortieth of a sample
_CANDIDATES = 10  # peaks of a baseline that are tried for a further station
_CANDIDATE_CHANCE = 1e-7  # for each lag and drift; noise then gives about one candidate
# A track settles by such steps, in radians at the spread of its spectrum. They reach halfway down its peak.
_SETTLING_RAD = np.arange(-4, 5) / 5
_SETTLING_ROUNDS = 4
# Noise can hide the side lobes of a faint source from its shadow. So a peak with less power than this in a
# record is no source of its own within so many samples of another at all stations, which is some 2 km.
_FAINT_POWER, _TWIN_SAMPLES = 25.0, 4.0
_MAX_LATITUDE_DEG = 17.0  # a satellite that nobody steers swings out to 15 degrees, and no further
_KEPT_LATITUDE_DEG = 0.3  # a satellite that keeps its box seems to lie within this, even if uncalibrated

Tracks = dict[Aligned, Floats]
"""A source's lag at each station that hears it, from an origin of no meaning."""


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
    pairs: list[Pair] = field(default_factory=list)

    @classmethod
    def of(cls, links: Links, ring: Ring, max_drift_m_s: float, false_alarm_rate: float) -> "Sky":
        hub, *others = (Aligned(recording, link) for recording, link in links.items())
        stations = [hub, *sorted(others, key=lambda station: -station.link.score)]
        drift = max_drift_m_s / LIGHT_M_S * hub.recording.grid_hz + np.ptp([s.drift for s in stations])
        return cls(stations, slopes(hub.recording.seconds, drift), ring, false_alarm_rate)

    def pair_with(self, hubs: int) -> None:
        """Correlate the first so many stations with all the others, and begin a new search."""
        total, count = sum(s.own_score for s in self.stations), len(self.stations)
        is_period = total > threshold(count * self.moves.shape[1], PERIOD_CHANCE)
        network_score = np.where(is_period, total / count, 0)
        for pair in self.pairs:
            pair.forget_shadows()
        wanted = [(a, b) for a, b in combinations(self.stations, 2) if a in self.stations[:hubs]]
        self.pairs += [Pair(a, b, self.moves, network_score) for a, b in wanted[len(self.pairs) :]]

    @cached_property
    def _seed_score(self) -> float:
        """It counts every lag and drift of a baseline, and each move by which a track is polished."""
        trials = 2 * lag_reach(self.stations[0].samples.shape[1]) * len(self.moves) * len(POLISH) ** 2
        return threshold(self.moves.shape[1], self.false_alarm_rate / trials)

    def sources(self) -> list[Source]:
        """A lone strong source gains nothing from more baselines than close a triangle with each station."""
        if len(self.stations) > 3 and all(s.link.powers.mean() > _AMPLE_POWER for s in self.stations[1:]):
            found = self._searched(hubs=2)
            if len(found) == 1 and len(found[0].tracks) == len(self.stations):
                return found
        return self._searched(HUBS - 1)

    def _searched(self, hubs: int) -> list[Source]:
        self.pair_with(hubs)
        found: list[Source] = []
        fewest = min(len(self.stations), 3)
        for pair, seed in self._seeds():
            tracks = self._grown({pair.a: np.zeros(len(seed)), pair.b: seed})
            if len(tracks) < fewest:
                continue
            tracks = self._settled(tracks)
            if len(more := self._grown(tracks)) > len(tracks):
                tracks = self._settled(more)
            # A station whose baselines all lie in shadows would only measure the sources that cast them.
            free = {end for p, track in self._baselines(tracks) if p.is_free(track) for end in (p.a, p.b)}
            tracks = {station: track for station, track in tracks.items() if station in free}
            if len(tracks) >= fewest and not self._is_ghost(tracks, found):
                shadows = {pair: pair.cast_shadow(track) for pair, track in self._baselines(tracks)}
                found.append(Source(tracks, shadows))
        # Once one source has shown that the places and delays are right, the others must fit them as well.
        misfits_m = [self._misfit_m(source.tracks) for source in found if len(found) > 1]
        if any(misfit_m is not None and misfit_m < ON_RING_M for misfit_m in misfits_m):
            return [s for s, m in zip(found, misfits_m, strict=True) if (m or 0) < 2 * ON_RING_M]
        return found

    def _seeds(self) -> Iterator[tuple[Pair, Floats]]:
        for pair in self.pairs:
            for _ in range(_MAX_SEEDS):
                # A peak that lies between two lags has less of its score at either.
                if not len(peaks := pair.peaks(1, 0.7 * self._seed_score)):
                    break
                if pair.score(peaks[0]) > self._seed_score and pair.is_free(peaks[0]):
                    yield pair, peaks[0]
                pair.clear(peaks[0])

    def _baselines(self, tracks: Tracks) -> list[tuple[Pair, Floats]]:
        return [(p, tracks[p.b] - tracks[p.a]) for p in self.pairs if p.a in tracks and p.b in tracks]

    def _grown(self, tracks: Tracks) -> Tracks:
        """With each further station that hears the source."""
        tracks = dict(tracks)
        for station in 2 * list(self.stations):  # one that lay in shadows may have more baselines by then
            if station not in tracks and (track := self._track_at(station, tracks)) is not None:
                tracks[station] = track
        return tracks

    def _settled(self, tracks: Tracks) -> Tracks:
        """Each station in turn moved to the top of its baselines' peaks, weighted by the source's own spectrum.

        A carrier that fills little of the band has a wide peak, on which noise puts the highest lag anywhere.
        """
        tracks = dict(tracks)
        for _ in range(_SETTLING_ROUNDS):
            spectra = {pair: pair.near_spectra(track) for pair, track in self._baselines(tracks)}
            trust = {pair: float(pair.is_free(track)) + 0.01 for pair, track in self._baselines(tracks)}
            in_phase = {pair: turned(-np.angle(each.sum(axis=1))) @ each for pair, each in spectra.items()}
            weights = spectrum_weights(np.sum([trust[p] * in_phase[p].real for p in spectra], axis=0))
            moves = small_moves(self.stations[0].recording.seconds, _SETTLING_RAD) / max(
                spread_omega(weights), 0.1
            )
            turns, longest = turned(moves[..., None] * OMEGA), 0.0
            for station in tracks:
                sides = {p: turns if p.b is station else turns.conj() for p in spectra if station in (p.a, p.b)}
                # Logarithms keep a stronger neighbour on one baseline from outvoting the other baselines.
                scores = sum(
                    trust[p]
                    * np.log1p(power_of(np.einsum("mrk,rk->mr", turn, spectra[p] * weights)).sum(axis=1))
                    for p, turn in sides.items()
                )
                best = int(np.argmax(scores))
                tracks[station] = tracks[station] + moves[best]
                spectra |= {pair: spectra[pair] * turn[best] for pair, turn in sides.items()}
                longest = max(longest, np.abs(moves[best]).max() / np.abs(moves).max())
            if longest < 0.3:
                break
        return tracks

    def _track_at(self, station: Aligned, tracks: Tracks) -> Floats | None:
        """A peak on one of the station's baselines, which its other baselines to the source bear out."""
        sides = [(p, 1, tracks[p.a]) for p in self.pairs if p.b is station and p.a in tracks]
        sides += [(p, -1, tracks[p.b]) for p in self.pairs if p.a is station and p.b in tracks]
        least = threshold(self.moves.shape[1], _CANDIDATE_CHANCE)
        # The peak may lie in a shadow on one baseline, and then only its foot shows there.
        found = [origin + sign * pair.peaks(_CANDIDATES, least) for pair, sign, origin in sides]
        origins = [k for k, each in enumerate(found) for _ in each]
        if not origins:
            return None
        candidates = np.concatenate(found)
        lags = [sign * (candidates - origin) for _, sign, origin in sides]
        scores = np.array([side[0].score(each) for side, each in zip(sides, lags, strict=True)])
        shared = [side[0].overlap(each.mean(axis=1)) for side, each in zip(sides, lags, strict=True)]
        strengths = np.exp(np.log(scores / shared + 1e-9).mean(axis=0))
        borne_out = [i for i in np.argsort(-strengths) if self._closes(sides, lags, scores, origins[i], i)]
        if not borne_out:
            return None
        # Among peaks of like strength, as of a signal that only repeats, the ring decides.
        alike = candidates[[i for i in borne_out if strengths[i] > 0.6 * strengths[borne_out[0]]]]
        if np.abs(alike - alike[0]).max() < SHORTEST_PERIOD:
            return np.asarray(alike[0])
        misfits_m = np.array([self._misfit_m(tracks | {station: each}, least=3) or 0.0 for each in alike])
        return np.asarray(alike[np.argmax(misfits_m < misfits_m.min() + 100)])

    def _closes(
        self, sides: Sequence[tuple[Pair, int, Floats]], lags: Sequence[Floats], scores: Floats, k: int, i: int
    ) -> bool:
        """Whether candidate `i` from side `k` is on the other sides too. Nothing is searched on those."""
        records = self.moves.shape[1]
        if len(sides) < 2 or not sides[k][0].is_free(lags[k][i]):
            return False
        free = [j for j, (pair, _, _) in enumerate(sides) if j != k and pair.is_free(lags[j][i])]
        if not free:  # it lies just on other sources there, which chance would hardly bring about
            return bool(scores[:, i].min() > self._seed_score)
        chance = self.false_alarm_rate / (_CANDIDATES * len(sides))
        return bool(
            scores[free, i].sum() > threshold(records * len(free), chance)
            and np.median(scores[free, i]) > threshold(records, LOBE_CHANCE)
        )

    def _is_ghost(self, tracks: Tracks, found: Sequence[Source]) -> bool:
        """Whether a stronger signal explains the peaks, or may do so and the ring cannot tell."""
        free = [(pair, track) for pair, track in self._baselines(tracks) if pair.is_free(track)]
        if max(pair.score(track) for pair, track in free) < _FAINT_POWER * self.moves.shape[1]:
            for source in found:
                apart = [np.mean(track - source.tracks[s]) for s, track in tracks.items() if s in source.tracks]
                if len(apart) > 1 and len(apart) >= len(tracks) - 1 and np.ptp(apart) < _TWIN_SAMPLES:
                    return True
        # An echo in one station's cable makes peaks on that station's baselines alone.
        if len(tracks) > 3 and any(all(s in (p.a, p.b) for p, _ in free) for s in tracks):
            return True
        # A ghost has its parent on two baselines or more. On one of many, it may be another source.
        rivalries = sorted(pair.rivalry(track) for pair, track in free)
        rivalry = rivalries[-2 if len(rivalries) > 3 else -1]
        # Other sources' peaks can close one triangle by chance, but seldom just where a satellite is kept.
        # The first source must have shown that the places are right.
        if len(tracks) == 3 and found and self._latitude_deg(found[0].tracks) < _MAX_LATITUDE_DEG:
            limit_deg = _MAX_LATITUDE_DEG if len(free) == 3 else _KEPT_LATITUDE_DEG
            if self._latitude_deg(tracks) > limit_deg:
                return True
        if abs(rivalry) >= 1:
            return rivalry > 0
        misfit_m = self._misfit_m(tracks)
        return misfit_m is None or misfit_m > ON_RING_M

    def _misfit_m(self, tracks: Tracks, least: int = 4) -> float | None:
        """None with too few placed stations. Any three lags fit some point of the sphere."""
        fit = self._fit(tracks, least)
        return fit.misfit_m if fit else None

    def _latitude_deg(self, tracks: Tracks) -> float:
        """North or south. It is NaN, which passes no comparison, with too few placed stations."""
        fit = self._fit(tracks, least=3)
        return math.nan if fit is None else abs(fit.latitude_deg) if fit.misfit_m < ON_RING_M else math.inf

    def _fit(self, tracks: Tracks, least: int) -> Fit | None:
        lags_s = {s.recording.station: float(track.mean()) / s.recording.grid_hz for s, track in tracks.items()}
        return self.ring.fit(lags_s) if len(lags_s.keys() & self.ring.places.keys()) >= least else None
