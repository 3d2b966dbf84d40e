"""Link every station that shares a source to one of them, the hub.

An LNB's offset, a crystal's stretch and a record's jitter belong to a station, and not to a source. So one link
for each station, through whichever source, aligns it for all of them.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from geotdoa.center_service.correlation.iq.lines import threshold, whole
from geotdoa.center_service.correlation.iq.link import Link, refined
from geotdoa.center_service.correlation.iq.recording import IqRecording
from geotdoa.center_service.correlation.iq.ring import ON_RING_M, Ring
from geotdoa.center_service.correlation.iq.search import WINDOW, Search
from geotdoa.center_service.correlation.iq.signals import (
    BLOCK,
    block_spectra,
    channel_power,
    lag_reach,
    lowered,
    overlap,
    resampled,
    shifted,
    turned,
)
from geotdoa.common.arrays import Complexes, Floats
from geotdoa.common.capture import IQ_RECORD_SAMPLES, IQ_SECONDS

Links = dict[IqRecording, Link]
"""The hub comes first."""

HUBS = 5  # of a larger network, only so many stations are paired with all the others
# The thorough search takes its windows in the order of their chances for their cost. It ends after so many of
# the usual size, for the first pair and for each further station. That bounds the time for an empty band.
_FIRST_WINDOWS, _FURTHER_WINDOWS = 110, 45
_CLEAR_POWER = 25.0  # noise does not give it in one record, anywhere near a guess
_STRONG_SUM_POWER = 400.0  # with less in a record of all links together, the quick search is not worth a try
_USUAL_SAMPLES = len(IQ_SECONDS) * IQ_RECORD_SAMPLES
# The chances below are judgements. They only order the search.
_STRETCH_STEP = 2.0  # samples over a record; halfway between two steps a fifth of the power is lost
_STRETCH_SIGMA = 35e-6
_OFFSET_CHANCES = {0.0: 0.66, -1e6: 0.15, 1e6: 0.15, -2e6: 0.02, 2e6: 0.02}  # by a window's middle in hertz
_ONE_RECORD_CHANCE = 0.3  # that one record shows the signal: down to -11 dB, whatever the stretch
_NEXT_PAIR_CHANCE = 0.4  # that a signal is found at the same place in the sky where another pair has missed it
_BOX_S = 2.5e-6  # how far a satellite that keeps its box lies from the expected lag
_BEAM_DEG = 5.0  # how far a satellite lies from the middle of the beam
_USUAL_S_PER_DEG = 30e-6  # on a baseline whose ends have no place
_INCLINED_S = 60e-6  # how far an inclined satellite lies from the lag that it would have on the ring


class Window(NamedTuple):
    worth: float  # its chance for its cost
    a: IqRecording
    b: IqRecording
    lag: int
    stretch: float
    offset: float
    rows: list[int]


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
        pairs = sorted(combinations(recordings[: 2 * HUBS], 2), key=lambda pair: self._s_per_deg(*pair))
        windows = [w for i, (a, b) in enumerate(pairs) for w in self._first_windows(a, b, _NEXT_PAIR_CHANCE**i)]
        for window in self._likeliest(windows, _FIRST_WINDOWS):
            link = self._weak(window)
            if link and link.score > threshold(len(link.lags), 1 / self.search.trials):
                yield {window.a: own, window.b: link}

    def _strong(self, a: IqRecording, b: IqRecording) -> Link | None:
        """One record from the middle is enough if the others then show the signal too. That saves most time."""
        rows = np.flatnonzero(a.held & b.held).tolist()
        for tried in dict.fromkeys([tuple(rows[len(rows) // 2 :][:1]), tuple(rows)]) if rows else ():
            guess = self.search.strong(a, b, tried)
            link = refined(a, b, guess) if guess else None
            if (
                link
                and self._is_sure(link)
                and (len(tried) == len(rows) or link.powers[rows].min() > _CLEAR_POWER)
            ):
                return link
        return None

    def _joined(self, links: Links, recording: IqRecording) -> Link | None:
        """Search against the sum of the linked stations. The sum of n has n times the signal of one."""
        summed = replace(next(iter(links)), blocks=_summed(links))
        is_strong = sum(link.powers.mean() for link in links.values()) > _STRONG_SUM_POWER
        if is_strong and (link := self._strong(summed, recording)):
            return link
        for window in self._likeliest(self._further_windows(links, summed, recording), _FURTHER_WINDOWS):
            link = self._weak(window)
            if link and self._is_sure(link):
                return link
        return None

    def _weak(self, window: Window) -> Link | None:
        _, a, b, lag, stretch, offset, rows = window
        moved = resampled(b.blocks[rows], np.zeros(len(rows)), stretch) if stretch else b.samples[rows]
        moved = lowered(moved, np.full(len(rows), offset)) if offset else moved
        guess = self.search.weak(a.samples[rows], moved, lag, float(overlap(a.length, b.length, lag)))
        if guess is None:
            return None
        link = refined(a, b, guess._replace(lags=guess.lags + stretch * lag, offsets=guess.offsets + offset))
        if guess.is_rough and link.powers[a.held & b.held].min() < _CLEAR_POWER:
            # Records in which the signal was too weak may have gone astray. Search all of them at that place.
            lag, offset = round(guess.lags[0]), float(guess.offsets[0]) + offset
            return self._weak(Window(0.0, a, b, lag, link.stretch, offset, list(range(len(a.seconds)))))
        return link

    def _likeliest(self, windows: Sequence[Window], count: int) -> list[Window]:
        ordered = sorted(windows, key=lambda window: -window.worth)
        costs = np.cumsum([len(window.rows) * self.search.width / _USUAL_SAMPLES for window in ordered])
        return ordered[: np.searchsorted(costs, count) + 1]

    def _s_per_deg(self, a: IqRecording, b: IqRecording) -> float:
        """How fast the pair's lag changes along the ring."""
        if not self.ring.knows(a.station, b.station):
            return _USUAL_S_PER_DEG
        return abs(
            self.ring.aimed_lag_s(a.station, b.station, 1.0) - self.ring.aimed_lag_s(a.station, b.station)
        )

    def _first_windows(self, a: IqRecording, b: IqRecording, chance: float) -> list[Window]:
        """A source is likely in the middle of the beam. If it is not, a short baseline finds it soonest."""
        aimed_s = self.ring.aimed_lag_s(a.station, b.station) if self.ring.knows(a.station, b.station) else 0.0
        s_per_deg = self._s_per_deg(a, b)
        middle, beam = (aimed_s, _BOX_S + 0.05 * s_per_deg), (aimed_s, 2 * _BOX_S + _BEAM_DEG * s_per_deg)
        # The middle is small, so it is worth trying on many pairs.
        return self._windows(a, b, aimed_s, {middle: 0.5 * chance**0.5, beam: 0.5 * chance})

    def _further_windows(self, links: Links, hub: IqRecording, b: IqRecording) -> list[Window]:
        """The linked stations' lags say where the source is, and so what lag it has at another."""
        fit = self.ring.fit({r.station: link.lags.mean() / self.search.rate_hz for r, link in links.items()})
        if fit and fit.misfit_m < ON_RING_M and b.station in fit.lags_s:
            lag_s = fit.lags_s[b.station]
            return self._windows(hub, b, lag_s, {(lag_s, _BOX_S): 0.8, (lag_s, _INCLINED_S): 0.2})
        return self._windows(hub, b, 0.0, {(0.0, _BOX_S): 0.3, (0.0, _BEAM_DEG * _USUAL_S_PER_DEG): 0.7})

    def _windows(
        self, a: IqRecording, b: IqRecording, lag_s: float, chances: Mapping[tuple[float, float], float]
    ) -> list[Window]:
        """A pair's best windows, one of them around `lag_s`. `chances` is by a lag and the spread around it.

        Some chance is kept for the lags near zero, in case the places are wrong.
        """
        held, search = np.flatnonzero(a.held & b.held).tolist(), self.search
        reach, records = lag_reach(search.width), len(search.seconds)
        lags = np.arange(-reach + round(lag_s * search.rate_hz + reach) % WINDOW, reach + 1, WINDOW)
        by_lag = sum(
            chance * _shares(lags - middle_s * search.rate_hz, WINDOW, spread_s * search.rate_hz)
            for (middle_s, spread_s), chance in [*chances.items(), ((0, _BOX_S), sum(chances.values()) / 10)]
        )
        expected, step = b.expected_hz / a.expected_hz - 1, _STRETCH_STEP / search.width
        most = round(3 * _STRETCH_SIGMA / step)
        beyond = step * np.arange(-most, most + 1)
        ways = [
            (float(share), expected + stretch, list(range(records)))
            for stretch, share in zip(beyond, _shares(beyond, step, _STRETCH_SIGMA), strict=True)
        ]
        if 1 < len(held) <= 2 * len(IQ_SECONDS):  # of many records each is short
            ways.append((_ONE_RECORD_CHANCE * records, expected, [held[len(held) // 2]]))
        offsets = [
            (hz / search.rate_hz, p) for hz, p in _OFFSET_CHANCES.items() if abs(hz) < search.rate_hz / 2
        ]
        worth = np.einsum("i,j,k", by_lag, [way[0] for way in ways], [chance for _, chance in offsets])
        best = np.argsort(-worth, axis=None)[: 4 * _FIRST_WINDOWS if held else 0]
        return [
            Window(worth[i, j, k], a, b, int(lags[i]), ways[j][1], offsets[k][0], ways[j][2])
            for i, j, k in zip(*np.unravel_index(best, worth.shape), strict=True)
        ]


def _shares(distances: Floats, width: float, spread: float) -> Floats:
    """The share of a logistic distribution that lies in each of some intervals. Its tails are long."""
    low, high = (np.tanh((distances + side * width / 2) / spread) for side in (-1, 1))
    return np.asarray((high - low) / 2)


def _summed(links: Links) -> Complexes:
    """The sum of the linked stations on the hub's times and in its phase, as blocks of unit power."""
    total = np.zeros_like(next(iter(links)).samples)
    count = np.zeros(total.shape, np.float32)
    for recording, link in links.items():
        lags = whole(link.lags)
        samples = shifted(link.moved(recording, link.lags - lags - link.stretch * lags), lags)
        total += samples * turned(-link.phases_rad)[:, None]
        count += samples != 0
    blocks = block_spectra(total / np.sqrt(np.maximum(count, 1)))
    # The common signal adds up faster than the noise. See `recording._whitening` for the scale.
    power = channel_power(blocks) * BLOCK / np.count_nonzero(count)
    return np.asarray(blocks / np.float32(np.mean(power**2) ** 0.25))
