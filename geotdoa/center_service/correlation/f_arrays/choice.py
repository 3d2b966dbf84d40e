"""One satellite's points from minutes that may hold several, for a table that has no orbit to tell them by."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.results import MinuteResult
from geotdoa.center_service.measurements.points import RawPoint
from geotdoa.center_service.network.stations import Site
from geotdoa.common.arrays import Floats
from geotdoa.common.times import format_time
from geotdoa.common.wgs84 import LIGHT_M_S

log = logging.getLogger(__name__)

_MEMORY_MINUTES = 10  # a judgement: in more, two satellites of one box may have changed places
_BOX_M = 2000.0  # about what 0.1 degrees make of a range difference over 1000 km
# Of a range difference, with 20 degrees of inclination and 3000 km of baseline.
_FASTEST_M_S, _MOST_M_S2 = 100.0, 0.007


@dataclass(frozen=True)
class _Sighting:
    minute: int
    source: int
    ranges_m: dict[str, float]  # by station, from an origin of no meaning
    off_slot_m: float  # the spread of the stations' ranges about those of the slot
    speed_m_s: float = _FASTEST_M_S  # since the sighting before

    def moves_m(self, other: "_Sighting") -> Floats:
        moves_m = [
            range_m - other.ranges_m[name] for name, range_m in self.ranges_m.items() if name in other.ranges_m
        ]
        return np.sort(moves_m or [0.0])

    def following(self, earlier: "_Sighting") -> "_Sighting | None":
        """With its speed, or None if the earlier one cannot have got here. One station may have stepped."""
        moves_m, span_s = self.moves_m(earlier), 60 * (self.minute - earlier.minute)
        moved_m = float(min(np.ptp(moves_m[1:]), np.ptp(moves_m[:-1]))) if len(moves_m) > 2 else 0.0
        if moved_m > _BOX_M + earlier.speed_m_s * span_s + _MOST_M_S2 * span_s**2:
            return None
        return replace(self, speed_m_s=float(np.ptp(moves_m)) / span_s) if len(moves_m) > 2 else self


def one_satellite(results: Iterable[MinuteResult], config: CenterConfig, target: str) -> Iterator[MinuteResult]:
    """With only the source that is nearest the target's slot at first, for as long as no other is far nearer.

    A minute that holds only other satellites loses its points. The results come in time order.
    """
    followed: _Sighting | None = None
    others: list[_Sighting] = []
    crowded_minutes, lost_minutes, switches = [], 0, 0
    for result in results:
        if result.sources or not result.points:  # a job of I,Q has chosen already
            yield result
            continue
        heard = _sightings(result, config, target)
        others = [other for other in others if result.minute - other.minute <= _MEMORY_MINUTES]
        nearest = min(heard, key=lambda sighting: sighting.off_slot_m)
        chosen: _Sighting | None = nearest
        if followed and (others or result.minute - followed.minute <= _MEMORY_MINUTES):
            chosen = _successor(followed, others, heard)
            if (chosen or followed).off_slot_m > 2 * nearest.off_slot_m + _BOX_M:
                chosen, others, switches = nearest, [], switches + 1
        followed = chosen or followed
        if rest := [sighting for sighting in heard if not chosen or sighting.source != chosen.source]:
            others = rest
            crowded_minutes.append(result.minute)
        lost_minutes += chosen is None
        yield replace(result, points=tuple(p for p in result.points if chosen and p.source == chosen.source))
    if crowded_minutes:
        log.warning(
            "another satellite is on this frequency in %d minutes from %s on, and is alone in %d of them. "
            "The points are of the satellite nearest the slot; `process` tells satellites by their orbits",
            *(len(crowded_minutes), format_time(60 * crowded_minutes[0]), lost_minutes),
        )
    if switches:
        log.warning(
            "the first points are of another satellite, far from the slot; leave out those before the jump"
        )


def _successor(
    followed: _Sighting, others: Sequence[_Sighting], heard: Sequence[_Sighting]
) -> _Sighting | None:
    """By the pairing with the least squared moves, which a drift that all satellites share does not change."""
    costs = [[np.var(new.moves_m(old)) for new in heard] for old in (followed, *others)]
    olds, news = linear_sum_assignment(costs)
    return heard[news[0]].following(followed) if olds[0] == 0 else None


def _sightings(result: MinuteResult, config: CenterConfig, target: str) -> list[_Sighting]:
    time_s = 60 * result.minute
    sites = {name: station.at(time_s) for name, station in config.station.items()}
    slot_m = config.target[target].at(time_s).slot_m if target in config.target else None
    sightings = []
    for source in sorted({point.source for point in result.points}):
        points = {point.station: point for point in result.points if point.source == source}.values()
        ranges_m = {
            name: range_m for p in points for name, range_m in [(p.reference, 0.0), (p.station, p.raw_diff_m)]
        }
        off_slot_m = np.ptp([0.0, *(_off_slot_m(point, sites, slot_m) for point in points)])
        sightings.append(_Sighting(result.minute, source, ranges_m, float(off_slot_m)))
    return sightings


def _off_slot_m(point: RawPoint, sites: dict[str, Site], slot_m: Floats | None) -> float:
    """Where the config lacks a place, the slot is the one that the PPS delays were set for."""
    paths_m = [
        np.linalg.norm(slot_m - site.position.fixed_m) + (site.hardware_delay_m or 0.0)
        for site in map(sites.get, (point.station, point.reference))
        if site and site.position and slot_m is not None
    ]
    if len(paths_m) < 2:
        return LIGHT_M_S * (point.station_at_s - point.reference_at_s)
    return float(point.raw_diff_m - (paths_m[0] - paths_m[1]))
