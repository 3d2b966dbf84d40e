"""The beam of the dishes, in which the radios record I,Q and the center finds every satellite."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import count
from typing import Self

from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.network.targets import Polarisation, Target, require_distinct
from geotdoa.common.arrays import Floats
from geotdoa.common.config import REQUIRED, setting

BEAM = "(beam)"  # stands where a target's name would, and can be none
_LOW_BAND_HZ = 10.7e9, 11.9e9  # what a radio hears through a universal LNB, which it sends no 22 kHz tone
_FLAT_MHZ = 22  # of the 25 MHz that a record holds
_MOST_SWEPT = 59  # each band has a minute


@dataclass(frozen=True, kw_only=True)
class BeamChange:
    since: datetime = setting(REQUIRED, "The UTC date or time from which schedules have these bands.")
    bands_hz: tuple[float, ...] = setting(REQUIRED, "The new bands. `[]` is a sweep.", 1e8, 1e11)

    def __post_init__(self) -> None:
        require_distinct("bands_hz", self.bands_hz)


@dataclass(frozen=True)
class Beam:
    longitude_deg: float = setting(REQUIRED, "Where the dishes point, east positive.", -180, 360)
    polarisation: Polarisation | None = setting(None, "That of the bands.")
    bands_hz: tuple[float, ...] = setting(
        (), "Middles of the bands in the sky, which take turns. Default: a sweep of the LNBs' range.", 1e8, 1e11
    )
    change: tuple[BeamChange, ...] = setting((), "Other bands, as `survey --toml` appends them.")

    def __post_init__(self) -> None:
        require_distinct("bands_hz", self.bands_hz)

    def at(self, time_s: float) -> Self:
        """With the bands of a time, as a beam that never changes."""
        begun = sorted((c for c in self.change if c.since.timestamp() <= time_s), key=lambda c: c.since)
        return replace(self, bands_hz=begun[-1].bands_hz if begun else self.bands_hz, change=())

    @property
    def middle(self) -> Target:
        """What a target would be that stands where the dishes point."""
        return Target(self.longitude_deg, polarisation=self.polarisation)

    @property
    def middle_m(self) -> Floats:
        """Where the dishes point on the geostationary ring, Earth-fixed."""
        return self.middle.slot_m


def swept_bands_hz(stations: Collection[Station]) -> tuple[float, ...]:
    """The middles of bands, in whole megahertz, that cover what two of the stations can hear within an hour.

    A range of over 1.3 GHz is left with gaps, which are narrower than a transponder.
    """
    ranges_hz = [station.band_hz for station in stations if station.band_hz] or [_LOW_BAND_HZ]
    needed = 2 if len(ranges_hz) == len(stations) > 1 else 1  # a station with no `band_hz` hears any band
    low_hz = sorted(low for low, _ in ranges_hz)[needed - 1]
    high_hz = sorted(high for _, high in ranges_hz)[-needed]

    def middles_hz(step_mhz: int) -> tuple[float, ...]:
        steps = math.ceil((high_hz - low_hz) / 1e6 / step_mhz)
        grid_hz = (round(low_hz + (high_hz - low_hz) * (n + 0.5) / steps, -6) for n in range(steps))
        return tuple(hz for hz in grid_hz if sum(low <= hz <= high for low, high in ranges_hz) >= needed)

    return next(bands_hz for bands_hz in map(middles_hz, count(_FLAT_MHZ)) if len(bands_hz) <= _MOST_SWEPT)
