"""`summary.json`: what an entry says, as plain values. Needs neither Java nor matplotlib."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, Literal

import numpy as np

from geotdoa.center_service.catalog.json_values import Time, instant, plain, read_typed
from geotdoa.center_service.findings import Finding, Status
from geotdoa.center_service.network.stations import DEFAULT_DELAY_SIGMA_M, UNCALIBRATED_SIGMA_M
from geotdoa.center_service.orbit.dynamics.burn import Burn, Triple
from geotdoa.center_service.orbit.orientation_error import OrientationError
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import InputError
from geotdoa.common.times import format_time

FORMAT = 1
SUMMARY_FILE = "summary.json"

Identity = Literal["confirmed", "unverified", "contradicted"]


@dataclass(frozen=True, kw_only=True)
class Manoeuvre:
    time_s: Time = instant("time")  # its middle
    dv_rtn_m_s: Triple
    duration_s: float = 0.0
    sigma_time_s: float | None = None
    sigma_dv_rtn_m_s: Triple | None = None
    provisional: bool = False
    planned: bool = False

    @property
    def dv_m_s(self) -> float:
        return math.hypot(*self.dv_rtn_m_s)


@dataclass(frozen=True, kw_only=True)
class Elements:
    """Osculating Keplerian elements in EME2000, at the epoch."""

    semi_major_axis_m: float
    eccentricity: float
    inclination_deg: float
    raan_deg: float
    arg_perigee_deg: float
    mean_anomaly_deg: float


@dataclass(frozen=True, kw_only=True)
class Box:
    """The satellite in its station-keeping box, at the epoch and if it never burns again."""

    slot_lon_deg: float
    width_deg: float
    lon_deg: float
    lat_deg: float
    mean_lon_deg: float  # over a day, so without the daily swing
    drift_deg_per_day: float  # east positive
    inclination_deg: float  # to the true equator, so the daily swing in latitude
    outside_s: float = 0.0  # how long it was outside in the 24 h before the epoch
    exit_s: Time | None = instant("exit")  # None: inside until `horizon_s`
    exit_side: Literal["east", "west", "north", "south"] | None
    horizon_s: Time = instant("horizon")


@dataclass(frozen=True, kw_only=True)
class Difference:
    """How far another orbit lies from the entry's ephemeris over a span."""

    start_s: Time = instant("start")
    end_s: Time = instant("end")
    rms_rtn_m: Triple
    max_m: float


@dataclass(frozen=True, kw_only=True)
class StationFit:
    points: int  # that the station takes part in, as the reference too
    rejected: int
    residual_rms_m: float | None  # None if it was always the reference, or all its points were rejected
    bias_m: float | None  # estimated delay beyond the configured one
    suspect: bool
    site: Mapping[str, Any]  # position and calibration, at its last point


@dataclass(frozen=True, kw_only=True)
class Data:
    start_s: Time = instant("start")
    end_s: Time = instant("end")
    points: int
    epochs: int
    rejected: int
    stations: Mapping[str, StationFit]


@dataclass(frozen=True, kw_only=True)
class Terms:
    """What the config said of a day's arc, as text by key. See `terms.py`."""

    start_s: Time = instant("start")
    end_s: Time = instant("end")
    keys: Mapping[str, str]
    stations: Mapping[str, Mapping[str, str]]
    earlier: Mapping[str, str] = field(default_factory=dict)  # by day: a digest of the compared entry's terms


@dataclass(frozen=True, kw_only=True)
class Outlook:
    """How far the current entry's prediction runs, and its error so many hours after the data."""

    end_s: Time = instant("end")
    hours: tuple[float, ...]
    sigma_m: tuple[float, ...]  # in three dimensions

    def sigma_at_m(self, after_s: float) -> float:
        """Infinite beyond the last of the hours."""
        return float(np.interp(after_s / 3600, self.hours, self.sigma_m, right=math.inf))


@dataclass(frozen=True, kw_only=True)
class BurnsToCome:
    """How fast unknown burns make the covariance of the velocity grow after the data, on R, T and N."""

    unplanned_m2_s3: tuple[Triple, ...]  # up to the last planned burn
    plan_end_s: Time = instant("plan_end")
    all_m2_s3: tuple[Triple, ...]  # from then on


@dataclass(frozen=True, kw_only=True)
class Relocation:
    """A satellite that has left its box, and drifts on."""

    side: Literal["east", "west"]
    beam_exit_s: Time | None = instant("beam_exit")  # when too few dishes hear it; None if not within a year


@dataclass(frozen=True, kw_only=True)
class Summary:
    """A failed entry has no orbit: its position, velocity, sigma, elements and box are None."""

    format: int = FORMAT
    target: str
    status: Status = "good"
    verdict: str = ""  # one line for the operator
    warnings: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()  # the warnings with their severities; release 0.1.0 wrote none
    identity: Identity = "unverified"  # by the outside orbits; a finding of the kind `identity` says more
    same_as: tuple[str, ...] = ()  # the other targets that are this satellite
    day: date | None = None
    epoch_s: Time = instant("epoch")
    position_m: Triple | None  # EME2000
    velocity_m_s: Triple | None
    sigma_rtn_m: Triple | None  # RMS over the arc, in EME2000
    error_parts_m: Mapping[str, float] = field(default_factory=dict)  # by cause; they add in squares
    advice: str = ""  # what would cut the error most
    smallest_burn_rtn_m_s: Triple | None = None  # that the data could have shown
    residual_rms_m: float | None
    manoeuvres: tuple[Manoeuvre, ...] = ()  # of the whole arc
    outlook: Outlook | None = None  # of the current entry
    # What the covariances allow for. Releases up to 0.2.0 wrote none of these three.
    burns_to_come: BurnsToCome | None = None
    unmodelled_m_s: float | None = None  # the velocity that forces outside the model add in a day, 1 sigma
    orientation: OrientationError | None = None  # also None if the Earth's orientation was measured
    elements: Elements | None = None
    box: Box | None = None
    relocation: Relocation | None = None
    tle_misfit: Difference | None = None
    overlap: Difference | None = None  # with the nearest earlier entry
    overlap_day: date | None = None  # that entry's
    model: str = "numerical"
    radiation_m2_kg: float | None = None
    norad_id: int | None = None
    tle_number: int | None = None  # the `norad_id`, or its stand-in; release 0.2.0 wrote none
    eop_end_s: Time | None = instant("eop_end", default=None)
    data: Data | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    terms: Terms | None = None  # of a catalog's day; release 0.1.0 wrote none
    held_back: str = ""  # why this refit is only proposed
    software: str = ""
    created_s: Time | None = instant("created", default=None)
    files: Mapping[str, str] = field(default_factory=dict)  # SHA-256 of the entry's other files

    def __post_init__(self) -> None:
        if self.has_orbit and None in (self.position_m, self.velocity_m_s, self.sigma_rtn_m):
            raise ValueError(f"the status is {self.status}, but the position, velocity or sigma is null")

    @property
    def has_orbit(self) -> bool:
        return self.status != "failed"

    @property
    def degraded_by(self) -> list[Finding]:
        """The findings that keep it from being good."""
        return [finding for finding in self.findings if finding.severity != "good"]

    @property
    def is_sound(self) -> bool:
        """Whether it is good, or would be with newer Earth-orientation data and with calibrated stations."""
        causes = {finding.kind for finding in self.degraded_by}
        excused = {"eop"}
        if self.is_uncalibrated and if_calibrated_m(self.error_parts_m) <= self.settings.get("good_sigma_m", 0):
            excused |= {"uncalibrated", "sigma"}
        return self.status == "good" or (bool(causes) and causes <= excused)

    @property
    def is_identity_in_doubt(self) -> bool:
        """Then it takes the place of any earlier fit, however much better that looks."""
        return any(finding.kind in ("identity", "same_satellite") for finding in self.degraded_by)

    @property
    def is_uncalibrated(self) -> bool:
        """Releases up to 0.2.0 never said so, and took an unknown delay as known to 3 m."""
        return any(finding.kind == "uncalibrated" for finding in self.findings)

    @property
    def sigma_m(self) -> float | None:
        """The error in three dimensions."""
        return None if self.sigma_rtn_m is None else math.hypot(*self.sigma_rtn_m)

    @property
    def fit_sigma_m(self) -> float:
        """The same without what old Earth-orientation data add, or 0 with no orbit. Fits are compared by it."""
        return math.sqrt(max((self.sigma_m or 0.0) ** 2 - self.error_parts_m.get("orientation", 0.0) ** 2, 0))

    @property
    def state(self) -> Floats:
        """EME2000 position and velocity as one vector, if the entry has an orbit."""
        return np.array([self.position_m, self.velocity_m_s], dtype=float).ravel()

    @property
    def burns(self) -> tuple[Burn, ...]:
        """The manoeuvres, as a propagator takes them."""
        return tuple(Burn(m.time_s, m.dv_rtn_m_s, m.duration_s, planned=m.planned) for m in self.manoeuvres)

    def is_own(self, time_s: float) -> bool:
        """Whether a time lies in the entry's day. Arcs overlap, so this keeps a burn from counting twice."""
        return self.day is None or format_time(time_s).startswith(self.day.isoformat())

    @property
    def own_manoeuvres(self) -> tuple[Manoeuvre, ...]:
        """The burns of the entry's day, but for those that are only planned so far."""
        end_s = self.data.end_s if self.data else math.inf
        return tuple(m for m in self.manoeuvres if self.is_own(m.time_s) and m.time_s - m.duration_s <= end_s)


def if_calibrated_m(parts_m: Mapping[Any, float]) -> float:
    """About the sigma that a fit of uncalibrated stations would have after a rough calibration."""
    ratio = DEFAULT_DELAY_SIGMA_M / UNCALIBRATED_SIGMA_M
    scales = {"delays": ratio, "faults": ratio, "orientation": 0.0}  # the margin for faults follows the delays
    return math.hypot(*(part_m * scales.get(cause, 1.0) for cause, part_m in parts_m.items()))


def data_span_s(summary: Summary) -> tuple[float, float]:
    return (summary.data.start_s, summary.data.end_s) if summary.data else (summary.epoch_s, summary.epoch_s)


def summary_json(summary: Summary) -> str:
    return json.dumps(plain(summary), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def read_summary(folder: Path) -> Summary:
    """The summary of the entry in a folder. Unknown keys are skipped. Raises InputError."""
    path = folder / SUMMARY_FILE
    if not path.is_file():
        raise InputError(f"{folder}: no {SUMMARY_FILE} here; name the folder of one catalog entry")
    return read_typed(path, Summary, FORMAT, "fit the entry again")
