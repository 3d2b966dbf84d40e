"""The whole network at one instant, as plain values. None means unknown, and is never shown as a number."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Literal, get_args

from geotdoa.center_service.catalog.departure import Departure
from geotdoa.center_service.catalog.events_file import Event
from geotdoa.center_service.catalog.screening_file import Approach
from geotdoa.center_service.catalog.summary import Manoeuvre, Summary
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.findings import Finding
from geotdoa.center_service.identity.accounts import Account, Heard
from geotdoa.center_service.ingest.tls import CertificateState
from geotdoa.center_service.monitoring.backup_state import BackupState
from geotdoa.center_service.network.beam import BEAM
from geotdoa.center_service.network.spares import CarrierMove
from geotdoa.center_service.store.records import Backlog, Count, Counter, StoredSource
from geotdoa.common.health import Health
from geotdoa.common.wgs84 import Position

FRESH_S = 600.0  # a reading that is older no longer describes the present
MIN_YIELD = 0.5  # a station with less does not correlate

Source = Literal["store", "catalog", "disk", "plan"]
Outcome = Literal["good", "degraded", "failed", "too_little_data", "fit_failed"]
SOURCES: tuple[Source, ...] = get_args(Source)
KEPT_REASONS = ("config", "fit_failed")
OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)


@dataclass(frozen=True)
class StationView:
    """The default is a station that was never heard from."""

    first_contact_s: float | None = None
    last_contact_s: float | None = None
    last_data_s: float | None = None
    target: str | None = None
    reported_s: float | None = None
    report: Health = field(default_factory=Health)  # the last one, of any age
    health: Health | None = None  # the same while it is fresh
    position_offset_m: float | None = None  # between GPS and the config
    position: Position | None = None  # from GPS
    can_retune: bool = False  # it is a radio that follows schedules
    unheard: Mapping[str, str] = field(default_factory=dict)  # by target or BEAM, a key of hearing.OBSTACLES


@dataclass(frozen=True)
class Signal:
    """How one station correlated in the newest minutes. Figures are medians over the baselines it is in."""

    records: int  # but no more than its partners had, who may give the target only a share of their time
    used: int
    strength: float | None  # None for one target among those of a band of I,Q
    faults: Mapping[str, float]  # the share of its minutes that had each
    reference: str | None  # that of its newest point
    is_reference: bool
    raw_diff_m: float | None
    scatter_m: float | None
    sigma_m: float | None
    misclosure_m: float | None
    rate_ppm: float | None
    offset_hz: float | None = None  # of its LNB against the reference's, from I,Q

    @property
    def yield_ratio(self) -> float:
        return self.used / max(self.records, 1)


@dataclass(frozen=True)
class Correlation:
    backlog: Backlog
    delay_s: float  # how long the oldest minute has been due
    last_minute_s: float | None
    signals: Mapping[str, Signal]  # empty unless files are coming in
    is_in_beam: bool = False  # these are a target's points from I,Q, and the beam's signals judge the stations
    is_unheard: bool = False  # I,Q is coming in, and has no source of this target, or for the beam none at all


@dataclass(frozen=True)
class BandView:
    """The sources of a band of I,Q in its newest minute that had any."""

    frequency_hz: float
    sources: tuple[StoredSource, ...]


@dataclass(frozen=True)
class Carrier:
    """The one on which the radios are told to record a target's F-arrays."""

    frequency_hz: float
    is_spare: bool
    move_count: int
    last_move: CarrierMove | None  # it may be some minutes ahead


@dataclass(frozen=True)
class LastDay:
    """The newest day that has been decided."""

    day: date
    outcome: Outcome
    reason: str  # empty if it is good


@dataclass(frozen=True)
class NewestOrbit:
    """The newest entry that has an orbit."""

    day: date
    summary: Summary
    data_end_s: float
    burns: tuple[Manoeuvre, ...]  # those that are past, the oldest first
    overlap_m: float | None  # with the orbit before it
    overlap_sigmas: float | None
    lon_deg: float | None  # now, within half a turn of the slot; None outside the ephemeris
    lat_deg: float | None
    is_jump: bool = False  # it contradicts the orbit before it, and nothing excuses that

    @property
    def suspects(self) -> list[str]:
        fits = self.summary.data.stations if self.summary.data else {}
        return [station for station, fit in fits.items() if fit.suspect]

    @property
    def degraded_by(self) -> list[Finding]:
        """The findings that degrade it. Each names its station only if that is a suspect."""
        causes = self.summary.degraded_by
        return [cause if cause.station in self.suspects else replace(cause, station=None) for cause in causes]


@dataclass(frozen=True)
class CurrentOrbit:
    """With no `summary`, no fit has yet given one."""

    failure: str  # why the last fit did not replace it
    departure: Departure | None  # of the newest points
    departed_s: float | None  # the last time at which the satellite had left a prediction
    is_departure_news: bool = False  # that was lately, and no routine burn explains it
    summary: Summary | None = None
    data_end_s: float = 0.0
    sigma_m: float | None = None  # this and the place are of now, and None beyond the prediction
    lon_deg: float | None = None
    lat_deg: float | None = None

    @property
    def box_exit_s(self) -> float | None:
        return self.summary.box.exit_s if self.summary and self.summary.box else None


@dataclass(frozen=True)
class Kept:
    """Entries that still stand although a refit was due."""

    days: int
    newest: date
    why: str  # of the newest


@dataclass(frozen=True)
class TargetView:
    correlation: Correlation | None
    last_day: LastDay | None
    orbit: NewestOrbit | None
    kept: Mapping[str, Kept] = field(default_factory=dict)  # by one of KEPT_REASONS
    current: CurrentOrbit | None = None
    burn: Event | None = None  # the last that raised the alert
    carrier: Carrier | None = None
    account: Account = field(default_factory=Account)

    @property
    def signals(self) -> Mapping[str, Signal]:
        return self.correlation.signals if self.correlation else {}

    @property
    def stations_used(self) -> int:
        return sum(signal.is_reference or signal.reference is not None for signal in self.signals.values())


@dataclass(frozen=True)
class ScreeningView:
    created_s: float | None
    failures: tuple[str, ...]
    closest: Mapping[str, Mapping[str, Approach]]  # of those to come, by target and by the other satellite
    gravest: Mapping[str, Mapping[str, Approach]]  # the same; one that is worth an alert goes before any other
    outside_problems: Mapping[str, Mapping[str, str]]  # the advice, by file and by problem


@dataclass(frozen=True)
class Disk:
    free_bytes: int
    size_bytes: int
    is_full: bool  # so that uploads are refused
    inbox_files: int
    inbox_wait_s: float  # of the oldest


@dataclass(frozen=True)
class Stored:
    """The store's account of itself."""

    counts: Mapping[tuple[Counter, str, str], Count]  # by counter, subject and reason; only those above zero
    archive_bytes: int
    database_bytes: int

    def total(self, counter: Counter, subject: str, reason: str = "") -> int:
        count = self.counts.get((counter, subject, reason))
        return count.value if count else 0


@dataclass(frozen=True)
class EarthOrientation:
    measured_end_s: float | None  # from here on it is a prediction
    end_s: float  # and from here on it is unknown


@dataclass(frozen=True)
class Snapshot:
    """What could not be read is None or empty, and has its message in `errors`."""

    now_s: float
    config: CenterConfig
    stored: Stored | None
    stations: Mapping[str, StationView]
    targets: Mapping[str, TargetView]
    disk: Disk | None
    earth_orientation: EarthOrientation | None
    errors: tuple[tuple[Source, str], ...]
    certificate: CertificateState | None = None
    config_fault: str = ""  # why the service does not run the config as it is written
    screening: ScreeningView | None = None
    is_running: bool = True  # only `status` can find the service stopped
    beam: TargetView | None = None  # with only its `correlation`; None for a center that has nothing of I,Q
    bands: tuple[BandView, ...] = ()
    unassigned: Sequence[Heard] = ()
    backup: BackupState | None = None

    @property
    def flows(self) -> Mapping[str, TargetView]:
        """The ways from records to points: that of each target, and under BEAM that of all I,Q."""
        return {**self.targets, BEAM: self.beam} if self.beam else self.targets
