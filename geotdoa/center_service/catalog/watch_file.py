"""`current.json`: what has happened since the current entry was made. It stands beside it. Needs no Java."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from geotdoa.center_service.catalog.departure import Departure
from geotdoa.center_service.catalog.json_values import Time, instant, plain, read_typed
from geotdoa.common.atomic import write_atomic
from geotdoa.common.errors import GeotdoaError

FORMAT = 1
CURRENT, WATCH_FILE = "current", "current.json"
# Twice a day, a day's entry has newer data than the current one until its next fit. But new points are held
# against only the current one's prediction, so it keeps the present unless it is this far behind.
CURRENT_LEAD_S = 2 * 3600.0


@dataclass(frozen=True, kw_only=True)
class LastFit:
    """The last fit, whatever came of it."""

    time_s: Time = instant("time")
    data_end_s: Time = instant("data_end")
    inputs: Mapping[str, str] = field(default_factory=dict)  # the record of what it was made from
    minutes: int = 0  # in its arc
    failure: str = ""  # why the entry was not replaced
    is_fault: bool = False  # false if there were only too few points
    entry: str = ""  # a digest of the entry that stood after it


@dataclass(frozen=True, kw_only=True)
class Watch:
    format: int = FORMAT
    attempt: LastFit | None = None
    looked_s: Time | None = instant("looked", default=None)  # the newest point held against the prediction
    departure: Departure | None = None  # what that showed; a new entry ends it
    departed_s: Time | None = instant("departed", default=None)  # the last look that blamed the satellite
    doubted_s: Time | None = instant("doubted", default=None)  # see `products.current.after_fit`
    doubted_until_s: Time | None = instant("doubted_until", default=None)  # a fit with data up to it ends that

    @property
    def is_off_prediction(self) -> bool:
        """The satellite itself has left it, so the error that it states no longer holds."""
        return bool(self.departure and self.departure.cause == "satellite")


def write_watch(path: Path, watch: Watch) -> None:
    write_atomic(path, (json.dumps(plain(watch), indent=2, allow_nan=False) + "\n").encode())


def read_watch(path: Path) -> Watch:
    """One that is unreadable, damaged or of a later format is empty: that costs a fit, and nothing else."""
    with suppress(GeotdoaError):
        return read_typed(path, Watch, FORMAT, "the next fit writes it anew")
    return Watch()
