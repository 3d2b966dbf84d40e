"""The steps that bring the store's traces up to date: follow a block, link a trace, and assign them all.

The result is the same in whichever order the points came.
"""

import hashlib
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.identity.assigning import assigned
from geotdoa.center_service.identity.links import Comparison, compare, with_verdicts
from geotdoa.center_service.identity.satellites import FORGOTTEN_MINUTES, Satellite, degrees_from, satellites_of
from geotdoa.center_service.identity.sources import Network
from geotdoa.center_service.identity.tracing import LONGEST_PAUSE_MINUTES, Followed, resumed, thinned, traced
from geotdoa.center_service.identity.track import ALL_MODELS, DELAY_M, LONG_STEP_S, Model, Track
from geotdoa.center_service.store.positions import located_stations
from geotdoa.center_service.store.records import TABLE_PREFIX
from geotdoa.center_service.store.traces import BLOCK_MINUTES, Links, Move, Spell, Trace, TraceKey
from geotdoa.center_service.store.writer import Store

# Judgements.
_RESUME_MINUTES, _BEFORE_MINUTES, _AFTER_MINUTES = 1440, 2160, 1440  # of sources that a filter is given
_NEAR_DEG, _FASTEST_DEG_A_DAY = 0.5, 5.0  # a satellite that was farther away is not compared
_MOST_COMPARED = 12
_LONG_STEP_MINUTES = int(LONG_STEP_S / 60)
_LARGE_JUMP_M, _FEWEST_MINUTES = 1000.0, 120


class Follower:
    """Each step belongs within a transaction of the caller's."""

    def __init__(self, config: CenterConfig, store: Store) -> None:
        self._config, self._store, self._tables = config, store, store.traces
        self._digest = cache(self._station_digest)

    def inputs(self, block: int, stations: Iterable[str]) -> dict[str, str]:
        """What the config says of a block's stations, as far as the links that begin in it reach."""
        end_s, known = 60 * ((block + 1) * BLOCK_MINUTES + _AFTER_MINUTES), self._config.station
        changes = {name: known[name].change if name in known else () for name in stations}
        return {
            name: self._digest(name, sum(c.since.timestamp() < end_s for c in own))
            for name, own in changes.items()
        }

    def steps(self) -> Iterator[Callable[[], set[Move]]]:
        """One run: the stale blocks in time order, the links, and the targets. Do each before the next."""
        block: tuple[int, str] | None = (-(1 << 62), "")
        while block and (block := self._tables.next_block(block)):
            yield partial(self._follow, *block)
        while key := self._tables.next_to_link():
            yield partial(self._link, key)
        yield self._assign

    def _follow(self, block: int, band: str) -> set[Move]:
        """Give each source of a block its trace, and the target that the trace has so far."""
        first, last = block * BLOCK_MINUTES, (block + 1) * BLOCK_MINUTES - 1
        network, old = self._network(first, last), self._tables.labels(band, first, last)
        before, labels, longitudes_deg = dict(self._resumed(network, band, first)), {}, {}
        sources = self._tables.sources(band, old)
        names = sorted({name for source in sources for p in source.points for name in (p.station, p.reference)})
        for source, number, track in traced(network, sources, before, self._slot_deg(band, first)):
            labels[source.minute, source.number] = number
            if number is not None and track:
                longitudes_deg[number] = track.longitude_deg
        self._tables.save_labels(band, {key: number for key, number in labels.items() if number != old[key]})
        self._tables.save_block(band, block, self.inputs(block, names), longitudes_deg)
        self._tables.mark_links(first - _AFTER_MINUTES, last + FORGOTTEN_MINUTES)
        if labels != old or not old:
            self._tables.mark_span(band, 60 * (last + 1), 60 * (last + 1 + _RESUME_MINUTES))

        # If no satellite explains a band's sources, the config or the table is wrong, and the fit will say how.
        meant = None if before or longitudes_deg else self._store.meant_targets().get(band)
        moves = self._tables.assign(band, None, [Spell(meant)] if meant else [], first, last)
        for key, trace in self._tables.all(first, last).items():
            if key.band == band and key.number in longitudes_deg and trace.spells is not None:
                moves |= self._tables.assign(band, key.number, trace.spells, first, last)
        return moves

    def _link(self, key: TraceKey) -> set[Move]:
        """Hold the start of a trace against the satellites that were heard before it."""
        begun = Trace(key, 0, 0.0).first_minute
        traces = self._tables.all(begun - FORGOTTEN_MINUTES, begun + _AFTER_MINUTES)
        trace, network = traces[key], self._network(begun, begun + 60)
        labels = self._tables.labels(key.band, begun, begun + _AFTER_MINUTES).items()
        others = (minute for (minute, _), number in labels if number is not None and number < key.number)
        alone_s = 60 * (next(others, math.inf) - begun)
        links = Links(trace.last_deg, 0.0, alone_s)
        # Strays are judged among all traces, but only the earlier links may count.
        known = satellites_of(each if each.key < key else replace(each, links=None) for each in traces.values())
        is_stray = not any(each.traces[0].key == key for each in known)
        backward = partial(self._track, network, [trace], begun + _AFTER_MINUTES, begun)
        if not is_stray and (new := backward()):
            # Delays of kilometres can stand in for half a degree, so the box is judged with the config's.
            placed = (new.delay_m > DELAY_M and backward([Model(new.thrust_m_s)])) or new
            links = Links(round(placed.longitude_deg, 4), round(new.longitude_sigma_deg, 4), alone_s)
            near = [each for each in known if each.traces[0].key < key and _is_near(each, trace, links)]
            near.sort(key=lambda each: (not each.was_in(key.band), each.is_brief, -each.end_s))
            compared = ((each, self._compared(network, each, trace, new)) for each in near[:_MOST_COMPARED])
            links = with_verdicts(links, key.band, {each: found for each, found in compared if found})
        self._tables.save_links(key, links)
        return set()

    def _assign(self) -> set[Move]:
        traces, moves = self._tables.all(), set()
        spells = assigned(traces.values(), self._config.target, self._store.meant_targets())
        changed = {key: own for key, own in spells.items() if own != traces[key].spells}
        for key, own in changed.items():
            moves |= self._tables.assign(
                key.band, key.number, own, traces[key].first_minute, traces[key].last_minute
            )
        self._tables.save_spells(changed)
        return moves

    def _slot_deg(self, band: str, minute: int) -> float | None:
        target = self._config.target.get(band.removeprefix(TABLE_PREFIX))
        beam = self._config.beam
        return target.at(60 * minute).longitude_deg if target else beam.longitude_deg if beam else None

    def _network(self, first: int, last: int) -> Network:
        stations = located_stations(self._store, self._config.station, 60 * first, 60 * (last + 1))
        return Network(stations, next(iter(self._config.reference_order), None))

    def _resumed(self, network: Network, band: str, first: int) -> Iterator[tuple[int, Followed]]:
        """The traces that may go on at a minute."""
        keys: dict[int, dict[int, int]] = defaultdict(dict)  # by trace and minute: the source's number
        for (minute, number), trace in self._tables.labels(band, first - _RESUME_MINUTES, first - 1).items():
            if trace is not None:
                keys[trace][minute] = number
        for trace, numbers in keys.items():
            if max(numbers) >= first - LONGEST_PAUSE_MINUTES:
                sources = self._tables.sources(band, {(m, numbers[m]) for m in thinned(reversed(numbers))})
                if followed := resumed(network, sources, self._slot_deg(band, first)):
                    yield trace, followed

    def _track(
        self,
        network: Network,
        traces: Sequence[Trace],
        first: int,
        last: int,
        models: Sequence[Model] = ALL_MODELS,
    ) -> Track | None:
        """Through some traces' sources from one minute to another, which may be the earlier."""
        keys: dict[int, tuple[str, int]] = {}  # by minute
        for band in sorted({trace.key.band for trace in traces}, reverse=True):
            own = {trace.key.number for trace in traces if trace.key.band == band}
            labels = self._tables.labels(band, min(first, last), max(first, last))
            keys |= {minute: (band, number) for (minute, number), trace in labels.items() if trace in own}
        by_band = defaultdict(set)
        for minute in thinned(sorted(keys, reverse=first < last)):
            by_band[keys[minute][0]].add((minute, keys[minute][1]))
        sources = [
            source for band, own_keys in by_band.items() for source in self._tables.sources(band, own_keys)
        ]
        sources.sort(key=lambda source: source.minute, reverse=first > last)
        measurements = list(filter(None, map(network.measurement, sources)))
        return Track.sharpest(network, measurements, self._slot_deg(traces[0].key.band, first), models)

    def _compared(self, network: Network, known: Satellite, trace: Trace, new: Track) -> Comparison | None:
        """Across the pause between them, or else at the end of the first day that they were both heard."""
        last = min(known.last.last_minute, trace.last_minute, trace.first_minute + _AFTER_MINUTES)
        # What came before a large burn or step says little of the orbit now, and can lead a filter astray.
        jumps = (t.first_minute for t in known.traces if t.links and (t.links.jump_m or 0) > _LARGE_JUMP_M)
        first = max([last - _BEFORE_MINUTES, *(minute for minute in jumps if minute < last - _FEWEST_MINUTES)])
        old = self._track(network, known.traces, first, last)
        own = new if last < trace.first_minute else self._track(network, [trace], trace.first_minute, last)
        found = compare(old, own) if old and own else None
        # A neighbour on nearly the same line of sight can slip into a trace across a pause. The trace then ends
        # only as their motions part, and that looks like a burn. So the link must hold across the pause too.
        is_taken_up = found and found.is_likely and 0 < trace.first_minute - last < _LONG_STEP_MINUTES
        if is_taken_up and (paused := self._last_before_pause(known.last, last)):
            before = self._track(network, known.traces, first, paused)
            if before and not (across := compare(before, new)).is_likely:
                return across
        return found

    def _last_before_pause(self, trace: Trace, last: int) -> int | None:
        """The minute after which a trace paused, if it has gone on only briefly from then to its last one."""
        labels = self._tables.labels(trace.key.band, last - LONGEST_PAUSE_MINUTES - _LONG_STEP_MINUTES, last)
        minutes = [minute for (minute, _), number in labels.items() if number == trace.key.number]
        steps = (step for step in pairwise(minutes) if step[1] >= last - _LONG_STEP_MINUTES)
        return next((before for before, after in steps if after - before > _LONG_STEP_MINUTES), None)

    def _station_digest(self, name: str, changes: int) -> str:
        """Up to so many of its changes. It lacks what is too small to matter, such as a better calibration."""
        if not (station := self._config.station.get(self._config.station_name(name))):
            return ""
        times_s = -math.inf, *sorted(change.since.timestamp() for change in station.change)[:changes]
        sites = zip(times_s, map(station.at, times_s), strict=True)
        coarse = [(t, s.position, round(s.hardware_delay_m or 0.0, -2) + 0, s.rate_error_ppm) for t, s in sites]
        return hashlib.sha256(ascii(coarse).encode()).hexdigest()[:8]


def _is_near(known: Satellite, trace: Trace, links: Links) -> bool:
    nearest = next(reversed(known.within(-math.inf, trace.end_s)), known.last)
    pause_days = max(trace.first_minute - known.last.last_minute, 0) / 1440
    sigma_deg = links.sigma_deg + (nearest.links.sigma_deg if nearest.links else 0.0)
    return (
        degrees_from(nearest, links.longitude_deg) < _NEAR_DEG + 3 * sigma_deg + _FASTEST_DEG_A_DAY * pause_days
    )
