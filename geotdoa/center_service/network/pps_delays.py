"""The PPS delays that make all stations record the same piece of a target's signal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geotdoa.common.arrays import Floats
from geotdoa.common.wgs84 import LIGHT_M_S, Position, to_fixed, to_geodetic

_MEETING_S = 100e-6  # half a record


def pps_delay_s(site: Position, reference: Position, satellite_m: Floats) -> float:
    """Arrival at `site` minus arrival at `reference`, to 0.1 us. `satellite_m` is Earth-fixed.

    For a track of shape (n, 3) it is the middle of the delay's span, which leaves the most overlap.
    """
    delays_s = _arrival_delay_s(site, reference, satellite_m)
    return round(float(delays_s.min() + delays_s.max()) / 2, 7)


def _arrival_delay_s(site: Position, reference: Position, satellite_m: Floats) -> Floats:
    """The delay for each position, by straight lines: good to 30 ns, against a record of 200 us."""
    site_m, reference_m = (np.linalg.norm(satellite_m - p.fixed_m, axis=-1) for p in (site, reference))
    return np.asarray((site_m - reference_m) / LIGHT_M_S)


def delay_swing_s(site: Position, reference: Position, track_m: Floats, box_deg: float) -> float:
    """How far either way the delay strays from `pps_delay_s`, while the track (n, 3) roams a box this wide.

    A track that is taller than the box, as an inclined satellite's is, roams only east and west.
    """
    lat_deg, lon_deg, height_m = to_geodetic(track_m)
    north_deg, east_deg = (
        max(0.0, box_deg - float(np.ptp(np.unwrap(deg, period=360)))) / 2 for deg in (lat_deg, lon_deg)
    )
    corners_m = [
        to_fixed(lat_deg + n, lon_deg + e, height_m)
        for n in (-north_deg, north_deg)
        for e in (-east_deg, east_deg)
    ]
    delays_s = _arrival_delay_s(site, reference, np.array(corners_m))
    return float(np.abs(delays_s - pps_delay_s(site, reference, track_m)).max())


class Anchor(NamedTuple):
    """The network records the piece of signal that reaches this place at a fixed delay after each pulse.

    The radios' delays count from the anchor, so that a new reference or a new orbit hardly changes them.
    """

    position: Position
    delay_s: float  # at the dish: a station's PPS delay less its hardware's

    def delay_at_s(self, site: Position, satellite_m: Floats) -> Floats:
        """When the same piece of signal reaches another dish, for each position (n, 3) of the satellite."""
        return self.delay_s + _arrival_delay_s(site, self.position, satellite_m)


def chosen_anchor(before: Anchor | None, fixed: Sequence[Anchor], slot_m: Floats) -> Anchor | None:
    """Choose among the stations with `fixed` delays, since only radios can adapt. With none, keep `before`.

    The station whose records overlap the most others' wins. A tie goes to the previous anchor, then to a
    station that overlaps it, and then to the first.
    """

    def meet(one: Anchor, other: Anchor) -> bool:
        return bool(abs(one.delay_at_s(other.position, slot_m) - other.delay_s) < _MEETING_S)

    def merit(anchor: Anchor) -> tuple[int, bool, bool]:
        return (
            sum(meet(anchor, other) for other in fixed),
            anchor == before,
            bool(before and meet(before, anchor)),
        )

    return max(fixed, key=merit, default=before)
