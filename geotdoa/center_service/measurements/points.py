"""A range difference as the correlator gives it (raw), and with the stations' corrections (normal)."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from geotdoa.common.times import Label


@dataclass(frozen=True)
class RawPoint:
    """One station against the minute's reference, with PPS delays applied and nominal sample rates.

    The same instant of the signal lay `station_at_s` into the station's records and `reference_at_s` into the
    reference's. A rate error acts on those spans, so calibration can correct it without correlating again.
    """

    time_s: float  # mean of the seconds used
    station: str
    reference: str
    raw_diff_m: float
    sigma_m: float
    count: int
    scatter_m: float  # of one second
    misclosure_m: float | None  # None without a closed triangle
    station_at_s: float
    reference_at_s: float
    rate_ppm: float  # the station's sample rate against the reference's, measured in this minute alone
    rate_sigma_ppm: float
    source: int = field(default=0, kw_only=True)  # which of its band's in this minute, counted from 0

    @property
    def minute(self) -> int:
        """As in `Label.minute`."""
        return int(self.time_s // 60)


@dataclass(frozen=True)
class RawSecond(RawPoint):
    """A point of a single second. It needs its label, since Unix time cannot tell a leap second."""

    label: Label

    @property
    def minute(self) -> int:
        return self.label.minute


@dataclass(frozen=True, slots=True)
class NormalPoint:
    """c x (arrival at `station` - arrival at `reference`), dated at arrival at the reference.

    Hardware delays are removed; the troposphere and the Earth's rotation are not.
    """

    time_s: float
    station: str
    reference: str
    range_diff_m: float
    sigma_m: float
    count: int
    misclosure_m: float | None = None
    leap_second: bool = False  # dated in a second 60, whose `time_s` is that of the second after it

    @property
    def epoch(self) -> tuple[int, str]:
        """Points of one epoch, a minute and a reference, share that reference's noise."""
        return int(self.time_s // 60), self.reference


def renamed_points(points: list[NormalPoint], names: Mapping[str, str]) -> list[NormalPoint]:
    """With the new name for each station that has one in `names`."""
    if not names:
        return points
    return [
        replace(p, station=names.get(p.station, p.station), reference=names.get(p.reference, p.reference))
        for p in points
    ]
