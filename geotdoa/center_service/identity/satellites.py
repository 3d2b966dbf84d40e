"""Satellites, as the traces that their links join. They have no names."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

from scipy.cluster.hierarchy import DisjointSet

from geotdoa.center_service.network.hearing import degrees_apart
from geotdoa.center_service.store.traces import Trace

FORGOTTEN_MINUTES = 10 * 1440  # after so long an outage, an orbit says no more than the slot does
SETTLED_S = 3600.0  # a satellite that is heard for less may be one that the dishes passed as they were set up


@dataclass(frozen=True, eq=False)
class Satellite:
    traces: Sequence[Trace]  # in the order in which they begin

    @property
    def start_s(self) -> float:
        return self.traces[0].start_s

    @cached_property
    def last(self) -> Trace:
        return max(self.traces, key=lambda trace: trace.last_minute)

    @property
    def end_s(self) -> float:
        return self.last.end_s

    @property
    def is_brief(self) -> bool:
        return self.last.last_minute < self.traces[0].first_minute + 2

    @property
    def is_settled(self) -> bool:
        return self.end_s - self.start_s >= SETTLED_S

    @property
    def bands(self) -> list[str]:
        return sorted({trace.key.band for trace in self.traces})

    def may_be(self, earlier: "Satellite") -> bool:
        """Whether one of its links to another satellite is open."""
        keys = {trace.key for trace in earlier.traces}
        return any(trace.links and trace.links.maybe in keys for trace in self.traces)

    def within(self, start_s: float, end_s: float) -> list[Trace]:
        return [trace for trace in self.traces if trace.start_s < end_s and trace.end_s > start_s]


def satellites_of(traces: Iterable[Trace]) -> list[Satellite]:
    """In the order in which they were first heard. The traces must come in that of their keys."""
    kept = {trace.key: trace for trace in without_strays(traces)}
    joined = DisjointSet(kept)
    for key, trace in kept.items():
        for other in trace.links.same if trace.links else ():
            if other in kept:
                joined.merge(key, other)
    return [Satellite([kept[key] for key in keys]) for keys in sorted(map(sorted, joined.subsets()))]


def without_strays(traces: Iterable[Trace]) -> Iterable[Trace]:
    """A brief trace that another of its band outlasts on both sides is a blunder, and no satellite."""
    reached: dict[str, int] = {}  # by band: the last minute of the traces that began earlier
    for _, group in groupby(traces, key=lambda trace: trace.first_minute):
        begun = list(group)
        yield from (t for t in begun if not (t.is_brief and reached.get(t.key.band, 0) > t.last_minute))
        for trace in begun:
            reached[trace.key.band] = max(reached.get(trace.key.band, 0), trace.last_minute)


def degrees_from(trace: Trace, longitude_deg: float) -> float:
    """How near a trace comes to a longitude, if it goes straight from its first one to its last."""
    to_ends_deg = [degrees_apart(end_deg, longitude_deg) for end_deg in (trace.first_deg, trace.last_deg)]
    return min(to_ends_deg) if max(to_ends_deg) > degrees_apart(trace.first_deg, trace.last_deg) else 0.0
