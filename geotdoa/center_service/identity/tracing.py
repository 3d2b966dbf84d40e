"""Strings a band's sources into traces: runs of sources that are surely of one satellite.

A trace ends at whatever is in any doubt, such as a burn or an outage. `links` joins the traces again.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from geotdoa.center_service.identity.sources import Measurement, Network
from geotdoa.center_service.identity.track import OUTAGE_S, Innovation, Track
from geotdoa.center_service.measurements.points import RawPoint
from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M
from geotdoa.center_service.store.traces import Source

LONGEST_PAUSE_MINUTES = int(OUTAGE_S / 60)  # within a trace

# Judgements. The filter is spared the sources that have hardly moved from the one before.
_HARDLY_M, _HARDLY_SIGMAS = 500.0, 3.0
_SKIPPED_MINUTES = 15


@dataclass(frozen=True, eq=False)
class Followed:
    """A trace as far as it has come."""

    track: Track
    last: Source


def resumed(network: Network, sources: Sequence[Source], near_deg: float | None) -> Followed | None:
    """From some of a trace's sources in time order, with its last one."""
    track = Track.through(network, list(filter(None, map(network.measurement, sources))), near_deg)
    return Followed(track, sources[-1]) if track else None


def traced(
    network: Network, sources: Iterable[Source], before: Mapping[int, Followed], near_deg: float | None
) -> Iterator[tuple[Source, int | None, Track | None]]:
    """Each source in time order, with its trace and that one's track, unless no satellite explains it."""
    followed = dict(before)
    for minute, group in groupby(sources, key=lambda source: source.minute):
        followed = {
            n: each for n, each in followed.items() if minute - each.last.minute <= LONGEST_PAUSE_MINUTES
        }
        free, measured = dict(followed), list[tuple[Source, Measurement]]()
        for source in group:
            near = [number for number, each in free.items() if _has_hardly_moved(network, each, source)]
            if len(near) == 1:
                followed[near[0]] = replace(free.pop(near[0]), last=source)
                yield source, near[0], followed[near[0]].track
            elif measurement := network.measurement(source):
                measured.append((source, measurement))
            else:
                yield source, None, None
        partners = _partners([measurement for _, measurement in measured], free)
        for index, (source, measurement) in enumerate(measured):
            number, innovation = partners.get(index, (source.new_trace, None))
            if track := innovation.taken() if innovation else Track.start(network, measurement, near_deg):
                followed[number] = Followed(track, source)
            yield source, number if track else None, track


def _has_hardly_moved(network: Network, followed: Followed, source: Source) -> bool:
    """Only a track that has learnt its motion can afford to skip sources."""
    if followed.track.first is not None or source.minute * 60 - followed.track.time_s > _SKIPPED_MINUTES * 60:
        return False
    before_m, now_m, places_m = (
        _values_m(followed.last),
        _values_m(source),
        network.places_m(source.minute * 60),
    )
    noise_m = _HARDLY_SIGMAS * source.points[0].sigma_m
    for (station, reference), value_m in now_m.items():
        if (station, reference) not in before_m or station not in places_m or reference not in places_m:
            return False
        baseline_m = np.sqrt(((places_m[station] - places_m[reference]) ** 2).sum())
        if (
            abs(value_m - before_m[station, reference])
            > _HARDLY_M * baseline_m / GEOSTATIONARY_RADIUS_M + noise_m
        ):
            return False
    return True


def _values_m(source: Source) -> dict[tuple[str, str], float]:
    """By station and reference, without calibration."""
    return {
        (p.station, p.reference): p.raw_diff_m if isinstance(p, RawPoint) else p.range_diff_m
        for p in source.points
    }


def _partners(
    measurements: Sequence[Measurement], free: Mapping[int, Followed]
) -> dict[int, tuple[int, Innovation]]:
    """The trace that each measurement goes on with, by its index. The likeliest pairs are made first."""
    expected = {number: each.track.at(measurements[0].time_s) for number, each in free.items() if measurements}
    pairs = []
    for index, measurement in enumerate(measurements):
        for number, track in expected.items():
            innovation = Innovation(
                track, measurement.dated(track.time_s), track.time_s - free[number].track.time_s
            )
            if innovation.log_odds > 0:
                pairs.append((index, number, innovation))
    partners: dict[int, tuple[int, Innovation]] = {}
    for index, number, innovation in sorted(pairs, key=lambda pair: -pair[2].log_odds):
        if index not in partners and all(number != taken for taken, _ in partners.values()):
            partners[index] = number, innovation
    return partners


def thinned(minutes: Iterable[int]) -> list[int]:
    """Enough of some minutes for a filter. They come, and stay, in order of their distance from the first."""
    kept: list[int] = []
    for minute in minutes:
        if not kept or abs(minute - kept[-1]) >= min(max(abs(minute - kept[0]) / 3, 2), 60):
            kept.append(minute)
    return kept
