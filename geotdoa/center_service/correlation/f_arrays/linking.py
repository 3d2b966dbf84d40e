"""Which recordings hold the same signal, and at what lags. The work grows linearly with the stations."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

from geotdoa.center_service.correlation.baselines import Baseline, Lock, Recording, lock_between, shared_rows
from geotdoa.center_service.correlation.f_arrays import acquire
from geotdoa.center_service.correlation.f_arrays.recording import FRecording
from geotdoa.center_service.correlation.f_arrays.track import FBaseline, track
from geotdoa.center_service.correlation.settings import CorrelationSettings

# A recording is tried against so many others, and measured against so many hubs: all pairs of five stations.
PARTNERS = 4

Group = dict[FRecording, Lock]
"""Recordings that hold the same signal, each with the lock that leads to it from a common origin."""


@dataclass(frozen=True)
class Links:
    groups: list[Group]  # every recording is in one; the group with the most stations comes first
    pairs: list[tuple[FRecording, FRecording]]  # where the locks were found
    mislabelled: frozenset[str] = frozenset()
    doubt_s: int = 0  # how wrong the labels may still be, if there was no majority to go by


def link(recordings: Sequence[FRecording], settings: CorrelationSettings) -> Links:
    """Group the recordings, after correcting wrong labels of seconds. The recordings' order breaks ties."""
    links = _search(recordings, settings)
    errors_s, contested = _label_errors(links.groups, settings)
    if not errors_s:
        return links
    last_second = max(59, *(int(r.seconds[-1]) for r in recordings))
    moved = [r.relabelled(-errors_s[r], last_second) if r in errors_s else r for r in recordings]
    again = _search([r for r in moved if len(r.seconds)], settings)
    named = frozenset(r.station for r in [*errors_s, *contested])
    doubt_s = max(abs(error_s) for error_s in errors_s.values()) if contested else 0
    return Links(again.groups, again.pairs, mislabelled=named, doubt_s=doubt_s)


def stations_in(group: Group) -> set[str]:
    return {recording.station for recording in group}


def _search(recordings: Sequence[FRecording], settings: CorrelationSettings) -> Links:
    group_of: dict[FRecording, Group] = {r: {r: Lock()} for r in recordings}
    pairs = []
    for search in (acquire.by_probes, _by_summing):  # the costly one only for what the cheap one leaves apart
        tried = set()
        for a in recordings:
            for b in _partners(a, recordings, group_of):
                if group_of[a] is group_of[b] or (b, a) in tried:
                    continue
                tried.add((a, b))
                if lock := search(a, b, settings):
                    _merge(group_of, a, b, lock)
                    pairs.append((a, b))
    distinct_groups = {id(group): group for group in group_of.values()}.values()
    return Links(sorted(distinct_groups, key=lambda group: -len(stations_in(group))), pairs)


def _merge(group_of: dict[FRecording, Group], a: FRecording, b: FRecording, a_to_b: Lock) -> None:
    """Move the group of `b` into that of `a`, with its locks counted from the origin of that group."""
    kept, moved = group_of[a], group_of[b]
    origin_to_origin = kept[a].then(a_to_b).then(moved[b].back)
    for recording, lock in moved.items():
        kept[recording] = origin_to_origin.then(lock)
        group_of[recording] = kept


def _by_summing(a: FRecording, b: FRecording, settings: CorrelationSettings) -> Lock | None:
    """A summed lock, if tracking confirms it.

    The sum subtracts the mean record, and so mixes a little of every second into every other. A strong signal
    with wrong labels then gives a false peak. Tracking uses the records as they are, and does not see it.
    """
    lock = acquire.by_summing(a, b, settings)
    return lock if lock and track(a, b, lock) else None


def _partners(
    a: FRecording, recordings: Sequence[FRecording], group_of: dict[FRecording, Group]
) -> list[FRecording]:
    """The recordings to try `a` against: those of a larger group, or else the next in turn."""
    turn = recordings.index(a)
    others = [
        b
        for b in (*recordings[turn + 1 :], *recordings[:turn])
        if b.station != a.station and group_of[b] is not group_of[a] and len(group_of[b]) >= len(group_of[a])
    ]
    shared = {b: len(shared_rows(a, b)[0]) for b in others}
    with_shared_seconds = [b for b in others if shared[b]]
    return sorted(with_shared_seconds, key=lambda b: (-len(group_of[b]), -shared[b]))[:PARTNERS]


def _label_errors(
    groups: Sequence[Group], settings: CorrelationSettings
) -> tuple[dict[FRecording, int], Group]:
    """By how much recordings' labels are too high, going by the largest group that has the same signal.

    Where the two groups have as many stations, either may be the wrong one. The second value holds the
    recordings that were then taken to be right.
    """
    errors_s: dict[FRecording, int] = {}
    contested: Group = {}
    for right, wrong in _group_pairs(groups):
        a, b = (max(group, key=lambda r: len(r.seconds)) for group in (right, wrong))
        if a in errors_s or b in errors_s or a.station == b.station:
            continue
        if late_s := acquire.label_error_s(a, b, settings):
            errors_s.update(dict.fromkeys(wrong, late_s))
            if len(stations_in(wrong)) == len(stations_in(right)):
                contested |= right
    return errors_s, contested


def _group_pairs(groups: Sequence[Group]) -> Iterator[tuple[Group, Group]]:
    """Each of the few largest groups, with each group after it."""
    for (rank, larger), (_, smaller) in combinations(enumerate(groups), 2):
        if rank < PARTNERS:
            yield larger, smaller


def measure_baselines(group: Group, locked_pairs: Sequence[tuple[FRecording, FRecording]]) -> list[FBaseline]:
    """Track the pairs that link the group, and then each recording against the few hubs that hear best."""
    measured: dict[frozenset[FRecording], FBaseline | None] = {}

    def measure(a: FRecording, b: FRecording) -> None:
        if a.station != b.station and frozenset((a, b)) not in measured:
            measured[frozenset((a, b))] = track(a, b, lock_between(group, a, b))

    for a, b in locked_pairs:
        if a in group:
            measure(a, b)
    for hub in hubs_of(group, [baseline for baseline in measured.values() if baseline]):
        for recording in group:
            measure(hub, recording)
    return [baseline for baseline in measured.values() if baseline]


def hubs_of(group: Group, baselines: Sequence[Baseline]) -> list[FRecording]:
    """The few recordings whose best baselines are the highest, summed over their seconds."""
    best: dict[Recording, float] = defaultdict(float)
    for baseline in baselines:
        sum_height = baseline.strength * len(baseline.seconds) ** 0.5
        for recording in (baseline.a, baseline.b):
            best[recording] = max(best[recording], sum_height)
    return sorted(group, key=lambda recording: -best[recording])[:PARTNERS]
