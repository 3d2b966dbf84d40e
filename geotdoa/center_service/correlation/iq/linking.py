"""Link every station that shares a source to one of them, the hub.

An LNB's offset, a crystal's stretch and a record's jitter belong to a station, and not to a source. So one link
for each station, through whichever source, aligns it for all of them.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from geotdoa.center_service.correlation.iq.lines import threshold, whole
from geotdoa.center_service.correlation.iq.link import Guess, Link, refined
from geotdoa.center_service.correlation.iq.recording import IqRecording
from geotdoa.center_service.correlation.iq.ring import Ring
from geotdoa.center_service.correlation.iq.search import WINDOW, Search
from geotdoa.center_service.correlation.iq.signals import (
    block_spectra,
    lag_reach,
    overlap,
    power_of,
    resampled,
    shifted,
    turned,
)
from geotdoa.common.arrays import Complexes, Floats

Links = dict[IqRecording, Link]
"""The hub comes first."""

HUBS = 5  # of a larger network, only so many stations are paired with all the others
# The thorough search takes its windows in the order of their chances, and ends after so many, for the first
# pair and for each further station. That bounds the time for an empty band. Larger files get fewer.
_FIRST_WINDOWS, _FURTHER_WINDOWS = 100, 24
_USUAL_SAMPLES = 6 * 45056
# The chances below are judgements. They only order the search.
_STRETCH_STEP = 2.0  # samples over a record; halfway between two steps a fifth of the power is lost
_STRETCH_SIGMA = 35e-6
_BOX_S = 2.5e-6  # how far a satellite that keeps its box lies from the expected lag
_BEAM_DEG = 3.0  # how far a satellite lies from the middle of the beam
_USUAL_S_PER_DEG = 30e-6  # on a baseline whose ends have no place
_INCLINED_S = 60e-6  # how far an inclined satellite lies from the lag that it would have on the ring


class Window(NamedTuple):
    chance: float
    a: IqRecording
    b: IqRecording
    lag: int
    stretch: float


@dataclass(frozen=True)
class Linker:
    search: Search
    ring: Ring
    false_alarm_rate: float

    def links(self, recordings: Sequence[IqRecording]) -> Links:
        """Empty if no two stations share a source."""
        for links in self._starts(recordings):
            tried_with: dict[IqRecording, int] = {}
            for recording in 2 * list(recordings):  # one that was too weak may be found against a larger sum
                if recording not in links and tried_with.get(recording) != len(links):
                    tried_with[recording] = len(links)
                    if link := self._joined(links, recording):
                        links[recording] = link
            if any(self._is_sure(link) for link in list(links.values())[1:]):
                return links
        return {}

    def _is_sure(self, link: Link) -> bool:
        return link.score > threshold(len(link.lags), self.false_alarm_rate / self.search.trials)

    def _starts(self, recordings: Sequence[IqRecording]) -> Iterator[Links]:
        """Hubs with their first links. A weak first link may be noise, until a third station bears it out."""
        own = Link.to_itself(len(self.search.seconds))
        for i, hub in enumerate(recordings[:HUBS]):
            links = {b: link for b in recordings[i + 1 :] if (link := self._strong(hub, b))}
            if links:
                yield {hub: own} | links
        windows = [w for a, b in combinations(recordings[: 2 * HUBS], 2) for w in self._first_windows(a, b)]
        for window in self._likeliest(windows, _FIRST_WINDOWS):
            link = self._weak(window.a.samples, window.a.blocks, window)
            if link and (self._is_sure(link) or link.score > threshold(len(link.lags), 1 / self.search.trials)):
                yield {window.a: own, window.b: link}

    def _strong(self, a: IqRecording, b: IqRecording) -> Link | None:
        guess = self.search.strong(a, b)
        link = refined(a.blocks, a, b, guess) if guess else None
        return link if link and self._is_sure(link) else None

    def _joined(self, links: Links, recording: IqRecording) -> Link | None:
        """Search against the sum of the linked stations. The sum of n has n times the signal of one."""
        samples = _summed(links)
        blocks = block_spectra(samples)
        for window in self._likeliest(self._further_windows(links, recording), _FURTHER_WINDOWS):
            link = self._weak(samples, blocks, window)
            if link and self._is_sure(link):
                return link
        return None

    def _weak(self, samples: Complexes, blocks: Complexes, window: Window) -> Link | None:
        _, a, b, lag, stretch = window
        stretched = resampled(b.blocks, np.zeros(len(samples)), stretch) if stretch else b.samples
        guess = self.search.weak(samples, stretched, lag, float(overlap(a.length, b.length, lag)))
        return refined(blocks, a, b, Guess(guess.lags + stretch * lag, guess.offsets)) if guess else None

    def _likeliest(self, windows: Sequence[Window], count: int) -> Iterator[Window]:
        share = min(_USUAL_SAMPLES / (self.search.width * len(self.search.seconds)), 1)
        return islice(sorted(windows, key=lambda window: -window.chance), max(round(count * share), 3))

    def _first_windows(self, a: IqRecording, b: IqRecording) -> list[Window]:
        """A source is likely in the middle of the beam. If it is not, a short baseline finds it soonest."""
        aimed_s, s_per_deg = 0.0, _USUAL_S_PER_DEG
        if self.ring.knows(a.station, b.station):
            aimed_s = self.ring.aimed_lag_s(a.station, b.station)
            s_per_deg = abs(self.ring.aimed_lag_s(a.station, b.station, east_deg=1.0) - aimed_s)
        beam_s = _BEAM_DEG * s_per_deg + _BOX_S
        return self._windows(a, b, aimed_s, {(aimed_s, _BOX_S + 0.05 * s_per_deg): 0.3, (aimed_s, beam_s): 0.6})

    def _further_windows(self, links: Links, b: IqRecording) -> list[Window]:
        """The linked stations' lags say where the source is, and so what lag it has at another."""
        fit = self.ring.fit({r.station: link.lags.mean() / self.search.rate_hz for r, link in links.items()})
        lag_s = fit.lags_s.get(b.station, 0.0) if fit else 0.0
        return self._windows(next(iter(links)), b, lag_s, {(lag_s, _BOX_S): 0.7, (lag_s, _INCLINED_S): 0.2})

    def _windows(
        self, a: IqRecording, b: IqRecording, lag_s: float, chances: Mapping[tuple[float, float], float]
    ) -> list[Window]:
        """A pair's windows, one of them around `lag_s`. `chances` is by a lag and the spread around it.

        Some chance is kept for the lags near zero, in case the places are wrong.
        """
        search, reach = self.search, lag_reach(self.search.width)
        lags = np.arange(-reach + round(lag_s * search.rate_hz + reach) % WINDOW, reach + 1, WINDOW)
        by_lag = sum(
            chance * _shares(lags - middle_s * search.rate_hz, WINDOW, spread_s * search.rate_hz)
            for (middle_s, spread_s), chance in [
                *chances.items(),
                ((0, _BOX_S), 0.07),
                ((0, _INCLINED_S), 0.03),
            ]
        )
        step = _STRETCH_STEP / search.width
        stretches = step * np.arange(-round(3 * _STRETCH_SIGMA / step), round(3 * _STRETCH_SIGMA / step) + 1)
        chance = np.outer(by_lag, _shares(stretches, step, _STRETCH_SIGMA))
        expected = b.expected_hz / a.expected_hz - 1
        best = np.unravel_index(np.argsort(-chance, axis=None)[:_FIRST_WINDOWS], chance.shape)
        return [
            Window(chance[i, j], a, b, int(lags[i]), expected + stretches[j])
            for i, j in zip(*best, strict=True)
        ]


def _shares(distances: Floats, width: float, spread: float) -> Floats:
    """The share of a logistic distribution that lies in each of some intervals. Its tails are long."""
    low, high = (np.tanh((distances + side * width / 2) / spread) for side in (-1, 1))
    return np.asarray((high - low) / 2)


def _summed(links: Links) -> Complexes:
    """The linked stations' samples on the hub's times and in its phase, summed and scaled to unit power."""
    total = np.zeros_like(next(iter(links)).samples)
    count = np.zeros(total.shape, np.float32)
    for recording, link in links.items():
        lags = whole(link.lags)
        samples = shifted(link.moved(recording, link.lags - lags - link.stretch * lags), lags)
        total += samples * turned(-link.phases_rad)[:, None]
        count += samples != 0
    total /= np.sqrt(np.maximum(count, 1))
    # The common signal adds up faster than the noise. See `recording._whitening` for the scale.
    spectrum = power_of(block_spectra(total)).sum(axis=(0, 1)) / np.count_nonzero(count)
    return np.asarray(total / np.float32(np.mean((spectrum * len(spectrum)) ** 2) ** 0.25))
