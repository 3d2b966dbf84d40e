"""The values that go into the store and come out of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import date
from enum import StrEnum
from typing import Any, Literal, NamedTuple

from geotdoa.center_service.measurements.points import RawPoint
from geotdoa.common.health import Health
from geotdoa.common.times import Label
from geotdoa.common.wgs84 import Position

POINT_COLUMNS = ", ".join(f.name for f in fields(RawPoint))
IMPORTED_COLUMNS = "time_s, station, reference, range_diff_m, sigma_m, count, misclosure_m"


def raw_point(row: Sequence[Any]) -> RawPoint:
    """From the values of `POINT_COLUMNS`."""
    return RawPoint(*row[:-1], source=row[-1])


@dataclass(frozen=True)
class CaptureRecord:
    """An accepted capture file, which retention may since have deleted."""

    station: str
    first: Label
    band: str
    size_bytes: int
    digest: bytes


@dataclass(frozen=True)
class Report:
    """What one file tells of its station."""

    station: str
    target: str
    time_s: float  # the time that the report describes, as far as the center can tell
    has_data: bool
    health: Health
    position: Position | None
    can_retune: bool = False
    pps_delay_s: float | None = None


@dataclass(frozen=True)
class StationState:
    """Whatever order files come in, the fields from `target` on are those of the newest."""

    first_contact_s: float  # by the center's clock
    last_contact_s: float  # the last login or file, good or bad
    last_data_s: float | None  # its newest record, by GPS time
    target: str | None
    reported_s: float | None  # the time that `health` describes
    health: Health
    position: Position | None  # from GPS
    can_retune: bool = False  # its files state their share of a schedule
    fixed_delay_s: float | None = None  # the PPS delay of a station that follows no schedule


class Minute(NamedTuple):
    """One minute of one band, with the files that it had at `revision`."""

    band: str
    minute: int
    revision: int


class StoredSource(NamedTuple):
    """What the correlator found in one minute of a band of I,Q."""

    band: str
    minute: int
    source: int
    target: str | None  # the one that it is taken for, if any
    level_db: float  # its power over all else in the band


class KeptMinute(NamedTuple):
    """A minute whose files are in the archive."""

    band: str
    minute: int
    arrived_s: float  # of its last file
    size_bytes: int


class Backlog(NamedTuple):
    waiting: int  # minutes not yet correlated, with those in their grace time
    oldest_due_s: float | None  # in the future while all are in their grace time
    failed: int  # minutes that the correlator gave up on


class Activity(NamedTuple):
    """What has happened to the minutes of a span."""

    waiting: int
    changed_s: float  # arrival of the last file; 0 if there is none


class Tally(NamedTuple):
    """Counts and checksums of a span's points, which change whenever the points do."""

    by_pair: Mapping[tuple[str, ...], tuple[int, int]]  # by station and reference: their number, and a checksum

    @property
    def points(self) -> int:
        return sum(count for count, _ in self.by_pair.values())

    @property
    def stations(self) -> set[str]:
        return {name for pair in self.by_pair for name in pair}


TABLE_PREFIX = "table:"  # no name of a target holds a colon


def table_band(target: str) -> str:
    """The band of the points that were imported for a target."""
    return TABLE_PREFIX + target


DAY = "day"  # the kind of product whose parts are dates


class Key(NamedTuple):
    """Names a product."""

    kind: str
    target: str  # empty for one that all targets share
    part: str


class Attempt(NamedTuple):
    """Why a product is not built. A product that is built has no attempt.

    `lacking` means that its inputs are not enough, and `lost` that `restore` has given up its data.
    """

    outcome: Literal["lacking", "refused", "crash", "timeout", "lost"]
    reason: str
    time_s: float
    inputs: str = ""  # a digest of the failed job's inputs
    retry_s: float = 0.0  # when the job is tried again
    tries: int = 0  # how often it has failed with these inputs

    @property
    def has_failed(self) -> bool:
        return self.outcome in ("refused", "crash", "timeout")

    @property
    def words(self) -> str:
        return f"the fit failed: {self.reason}" if self.has_failed else self.reason


class Counter(StrEnum):
    """What is counted, over the store's whole life. The comments give `Count.subject` and `Count.reason`."""

    FILES_ACCEPTED = "files_accepted"  # station
    FILES_REPEATED = "files_repeated"  # station
    HEARTBEATS = "heartbeats"  # station
    FILES_REJECTED = "files_rejected"  # station, or "" for a stranger; a key of ingest.checks.REASONS
    FILES_PUT_OFF = "files_put_off"  # station: offers of a file from ahead of the center's clock
    LOGINS_FAILED = "logins_failed"  # station, or "" for a stranger
    MINUTES_CORRELATED = "minutes_correlated"  # target
    MINUTES_FAILED = "minutes_failed"  # target
    MINUTES_TOO_LATE = "minutes_too_late"  # target: late files whose partners retention had deleted
    FITS_DONE = "fits_done"  # target
    FITS_FAILED = "fits_failed"  # target; "no_orbit", "timeout" or "crash"
    FILES_DELETED = "files_deleted"  # "archive" or "rejected"; "age", "size", "disk", "unused" or "failed"
    DROPPED = "dropped"  # a key of `StoreReader.holdings`: what was deleted on purpose


def entries_subject(day: date | str) -> str:
    """Under which `Counter.DROPPED` counts the catalog's entries of a day."""
    return f"entries of {day}"


class Count(NamedTuple):
    counter: Counter
    subject: str
    reason: str
    value: int
    changed_s: float  # when it last rose
