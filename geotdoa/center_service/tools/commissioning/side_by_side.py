"""One station's hardware delay against another's, while their dishes stand side by side.

With `dishes` the true range difference, `cable` how much longer the station's signal path is and `trigger` how
much later its trigger comes, all in metres:

    as built          dishes + cable - trigger
    dishes swapped   -dishes + cable - trigger
    cables swapped    dishes - cable - trigger

The hardware delay is `cable - trigger`: a late trigger makes the signal look early.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.network.stations import Site, Station
from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M, Target
from geotdoa.center_service.orbit.model.timing import TimingError
from geotdoa.center_service.tools.commissioning.delays import FLOOR_M, UNKNOWN_M, Means, find_delays, fit_linear

_SET_UPS = np.array([[1, 1, -1], [-1, 1, -1], [1, -1, -1]], float)
_USUAL_APART_M = 20.0


class Measured(NamedTuple):
    value: float
    sigma: float


@dataclass(frozen=True)
class SideBySide:
    """The station's values less its partner's. One set-up gives only the delay, and not its parts."""

    delay_m: Measured
    excess: float  # as in `LinearFit`
    dishes_m: Measured | None = None
    cable_m: Measured | None = None
    trigger_m: Measured | None = None


def raw_pair(
    points: Sequence[NormalPoint], station: str, partner: str, stations: Mapping[str, Station]
) -> list[NormalPoint]:
    """The points of `station` against `partner`, with their configured delays put back in."""

    def restored(point: NormalPoint) -> NormalPoint:
        own_m, partner_m = (stations[n].at(point.time_s).hardware_delay_m or 0.0 for n in (station, partner))
        diff_m = point.range_diff_m if point.station == station else -point.range_diff_m
        return replace(point, station=station, reference=partner, range_diff_m=diff_m + own_m - partner_m)

    return [restored(point) for point in points if {point.station, point.reference} == {station, partner}]


def from_three_set_ups(
    set_ups: Sequence[Sequence[NormalPoint]], sites: Mapping[str, Site], target: Target
) -> SideBySide:
    """From `raw_pair` of each set-up, in the order above. `sites` are the partner's and the station's."""
    points = [point for set_up in set_ups for point in set_up]
    part = np.repeat(np.arange(3), [len(set_up) for set_up in set_ups])
    means = Means.of(points, list(sites), np.array([p.range_diff_m for p in points]), _SET_UPS[part], part)
    noise_m2 = means.covariance_m2([TimingError.stated(site) for site in sites.values()])
    estimate = fit_linear(means.slopes, means.values_m, noise_m2, np.full(3, UNKNOWN_M))
    # The satellite moves in its box between the set-ups, and the true range difference with it.
    moved_m = max(_USUAL_APART_M, abs(estimate.values[0])) * np.radians(target.box_deg) / 4

    def measured(*weights: float) -> Measured:
        variance_m2 = weights @ estimate.covariance @ weights + FLOOR_M**2 + moved_m**2
        return Measured(float(estimate.values @ weights), float(np.sqrt(variance_m2)))

    return SideBySide(
        measured(0, 1, -1), estimate.excess, measured(1, 0, 0), measured(0, 1, 0), measured(0, 0, 1)
    )


def from_one_set_up(
    points: Sequence[NormalPoint], sites: Mapping[str, Site], target: Target, position_sigma_m: float
) -> SideBySide:
    """From `raw_pair` of two dishes whose positions, in `sites`, are each good to `position_sigma_m`."""
    half_box_m = GEOSTATIONARY_RADIUS_M * np.radians(target.box_deg) / 2
    delays = find_delays(
        points, sites, lambda times_s: np.tile(target.slot_m, (len(times_s), 1)), half_box_m, same_sky=True
    )
    sigma_m = np.sqrt(delays.sigmas_m[1] ** 2 + 2 * position_sigma_m**2)
    return SideBySide(Measured(float(delays.corrections_m[1]), float(sigma_m)), delays.excess)
