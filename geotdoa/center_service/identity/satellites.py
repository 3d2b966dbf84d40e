"""Satellites, as the traces that their links join. They have no names."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import scipy

from geotdoa.center_service.identity.track import OUTAGE_S
from geotdoa.center_service.network.bands import iq_frequency_hz
from geotdoa.center_service.network.hearing import degrees_apart
from geotdoa.center_service.store.records import TABLE_PREFIX
from geotdoa.center_service.store.traces import Trace
from geotdoa.common.times import DAY_S

FORGOTTEN_MINUTES = 10 * 1440  # after so long an outage, an orbit says no more than the slot does
_SAME_PLACE_DEG = 0.07  # a judgement: a few minutes give the daily mean no better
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

    def was_in(self, band: str) -> bool:
        """A table that is imported for a target stands for that target's own band."""
        return band.removeprefix(TABLE_PREFIX) in (each.removeprefix(TABLE_PREFIX) for each in self.bands)

    def may_be(self, earlier: "Satellite") -> bool:
        """Whether one of its links to another satellite is open."""
        keys = {trace.key for trace in earlier.traces}
        return any(trace.links and trace.links.maybe in keys for trace in self.traces)

    def within(self, start_s: float, end_s: float) -> list[Trace]:
        return [trace for trace in self.traces if trace.start_s < end_s and trace.end_s > start_s]


def satellites_of(traces: Iterable[Trace]) -> list[Satellite]:
    """In the order in which they were first heard. The traces must come in that of their keys."""
    kept = {trace.key: trace for trace in without_strays(traces)}
    joined = scipy.cluster.hierarchy.DisjointSet(kept)
    for key, trace in kept.items():
        for other in trace.links.same if trace.links else ():
            if other in kept:
                joined.merge(key, other)
    return [Satellite([kept[key] for key in keys]) for keys in sorted(map(sorted, joined.subsets()))]


def without_glimpses(satellites: Sequence[Satellite]) -> list[Satellite]:
    """A sweep hears a satellite in many bands, too briefly to link them. Those that it leaves behind are none.

    Such a glimpse lasts under a day, in bands of I,Q that then fall silent while its place is still heard.
    """
    bands_s: dict[str, float] = {}  # when each last had a source
    for trace in (trace for each in satellites for trace in each.traces):
        bands_s[trace.key.band] = max(bands_s.get(trace.key.band, 0.0), trace.end_s)

    def is_glimpse(one: Satellite) -> bool:
        later_s = one.end_s + OUTAGE_S
        return (
            one.end_s - one.start_s < DAY_S
            and all(iq_frequency_hz(band) and bands_s[band] < later_s for band in one.bands)
            and any(
                other.end_s > later_s and degrees_from(other.traces[0], one.last.last_deg) < _SAME_PLACE_DEG
                for other in satellites
            )
        )

    return [each for each in satellites if not is_glimpse(each)]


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
