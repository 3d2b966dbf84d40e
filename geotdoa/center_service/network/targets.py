"""The satellites that the network tracks, whose slots and carriers change on known dates."""

import math
import re
from dataclasses import dataclass, fields, replace
from datetime import datetime
from itertools import combinations
from pathlib import Path
from typing import Literal, Self

from geotdoa.common.arrays import Floats
from geotdoa.common.config import REQUIRED, setting
from geotdoa.common.wgs84 import EQUATOR_RADIUS_M, to_fixed

GEOSTATIONARY_RADIUS_M = 42_164_170.0
SLOT_REACH_M = 1.5e6  # two degrees of longitude; a satellite within this may be the one that is meant
_SAME_CARRIER_HZ = 1e6  # lists of transponders round to a megahertz

Polarisation = Literal["horizontal", "vertical", "left", "right"]


def is_same_carrier(one_hz: float, other_hz: float) -> bool:
    return abs(one_hz - other_hz) <= _SAME_CARRIER_HZ


def require_distinct(key: str, frequencies_hz: float | tuple[float, ...] | None) -> None:
    for one_hz, other_hz in combinations(frequencies_hz if isinstance(frequencies_hz, tuple) else (), 2):
        if is_same_carrier(one_hz, other_hz):
            raise ValueError(f"{key} lists {one_hz / 1e6:g} MHz twice; take one out")


@dataclass(frozen=True, kw_only=True)
class TargetChange:
    """New values from a date on. Keys that it leaves out keep their earlier values."""

    since: datetime = setting(REQUIRED, "When these values begin to hold.")
    longitude_deg: float | None = setting(None, "The new slot. No arc spans the move.", -180, 360)
    box_deg: float | None = setting(None, "The new box.", 0.01, 30)
    frequency_hz: float | tuple[float, ...] | None = setting(
        None, "The new carrier, or a list with its spares. `[]` leaves it with none.", 1e8, 1e11
    )
    polarisation: Polarisation | None = setting(None, "That of the new carrier.")
    accept: bool = setting(
        False,
        "Take the satellite now heard as the target, to settle a handover or doubt. No arc spans the date.",
    )

    def __post_init__(self) -> None:
        require_distinct("frequency_hz", self.frequency_hz)


@dataclass(frozen=True)
class Target:
    """The fields hold the values before any dated change. Use `at` for the values of a date."""

    longitude_deg: float = setting(REQUIRED, "The slot's longitude, east positive.", -180, 360)
    norad_id: int | None = setting(
        None, "The catalog number, for TLE and OMM. Default: a stand-in from 90000 up.", 1, 339_999
    )
    box_deg: float = setting(0.1, "Full width and height of the station-keeping box.", 0.01, 30)
    cospar_id: str | None = setting(None, "The international designator, such as `2022-146A`.")
    frequency_hz: float | tuple[float, ...] | None = setting(
        None,
        "The carrier in the sky, then any [spares](center.md#spare-carriers). Without `[beam]`, radios "
        "need it.",
        1e8,
        1e11,
    )
    polarisation: Polarisation | None = setting(None, "That of the carrier.")
    tle_file: Path | None = setting(
        None, "TLE or OMM for the schedule's delays while there is no orbit. An inclined satellite needs them."
    )
    change: tuple[TargetChange, ...] = setting((), "A move, another carrier or an `accept`, with its date.")
    former_names: tuple[str, ...] = setting(
        (), "Data and files under these names, or misspellings, are its own."
    )

    def __post_init__(self) -> None:
        if self.cospar_id is not None and not re.fullmatch(r"[0-9]{4}-[0-9]{3}[A-Z]{1,3}", self.cospar_id):
            raise ValueError(f"cospar_id = {self.cospar_id!r}: write year, launch and piece, as in 2022-146A")
        require_distinct("frequency_hz", self.frequency_hz)

    @property
    def carriers_hz(self) -> tuple[float, ...]:
        """The carrier, and then its spares."""
        if isinstance(self.frequency_hz, tuple):
            return self.frequency_hz
        return (self.frequency_hz,) if self.frequency_hz else ()

    @property
    def carrier_hz(self) -> float | None:
        return next(iter(self.carriers_hz), None)

    @property
    def slot_m(self) -> Floats:
        """The middle of the slot, Earth-fixed."""
        return to_fixed(0.0, self.longitude_deg, GEOSTATIONARY_RADIUS_M - EQUATOR_RADIUS_M)

    @property
    def reach_deg(self) -> float:
        """A satellite whose mean longitude is farther than this from the slot's is far outside its box."""
        return self.box_deg / 2 + 0.1

    @property
    def has_carrier(self) -> bool:
        """Whether the target has a `frequency_hz` at any date."""
        return bool(self.frequency_hz) or any(change.frequency_hz for change in self.change)

    @property
    def accepted_s(self) -> list[float]:
        """The dates of the changes that say `accept`, in order."""
        return sorted(change.since.timestamp() for change in self.change if change.accept)

    def at(self, time_s: float) -> Self:
        """The values that hold at a time, as a target that never changes."""
        target = replace(self, change=())
        for change in sorted(self.change, key=lambda change: change.since):
            if change.since.timestamp() <= time_s:
                stated = {f.name: getattr(change, f.name) for f in fields(change) if hasattr(self, f.name)}
                target = replace(target, **{key: value for key, value in stated.items() if value is not None})
        return target

    def carrier_changes_s(self, start_s: float, end_s: float) -> list[float]:
        """The times within a span at which the target's carrier changes."""

        def carrier(time_s: float) -> tuple[float | None, str | None]:
            return self.at(time_s).carrier_hz, self.at(time_s).polarisation

        changes_s = sorted({change.since.timestamp() for change in self.change})
        return [t for t in changes_s if start_s < t < end_s and carrier(t) != carrier(t - 1e-3)]

    @property
    def moved_s(self) -> list[float]:
        """The dates on which the target takes another slot."""
        changes_s = (change.since.timestamp() for change in self.change if change.longitude_deg is not None)
        return [t for t in changes_s if (self.at(t).longitude_deg - self.at(t - 1e-3).longitude_deg) % 360]

    def stay(self, time_s: float) -> tuple[float, float]:
        """The interval around a time with no move of the slot and no `accept`. Its ends may be infinite."""
        breaks_s = self.moved_s + self.accepted_s
        return (
            max((t for t in breaks_s if t <= time_s), default=-math.inf),
            min((t for t in breaks_s if t > time_s), default=math.inf),
        )
