"""What the correlator makes of one minute, and the faults that it can name. The results hold no calibration."""

import logging
from dataclasses import dataclass
from pathlib import Path

from geotdoa.center_service.measurements.points import RawPoint
from geotdoa.common.times import format_time

# What the correlator can find wrong with a station. The codes appear in the log and as metric labels.
FAULTS = {
    "swapped_iq": (
        "its spectrum is inverted against the other stations'; the data is used. "
        "Swap its I and Q leads, or set its tuner's inversion"
    ),
    "interferer": (
        "a carrier wave or a DC offset is mixed into its signal; the data is noisier, or unused if drowned. "
        "Look for a local transmitter, and check the scope's offsets"
    ),
    "clipping": (
        "its samples are clipped; the data is used, but is noisier. Widen the scope's range, or lower k_round"
    ),
    "wrong_transponder": (
        "it receives a carrier, but not the one that the others do. "
        "Check its tuner's frequency and polarisation, its dish's pointing, and its PPS"
    ),
    "no_signal": (
        "its records hold nothing but noise, or, as I,Q, nothing that the others hear. "
        "If it is not rain, check its dish, LNB, tuner and leads"
    ),
    "low_overlap": (
        "its records overlap the others' too little. Set its pps_delay_s to what `geotdoa-center plan` gives"
    ),
    "wrong_second": (
        "its records are labelled with another second than the others'; the data is moved and used. "
        "Check its GPS receiver's UTC setting and serial link"
    ),
    "lost_lock": (
        "the peak vanished or jumped for part of the minute; those seconds are left out. "
        "If it is not rain, check its PPS and its trigger"
    ),
    "scatter": (
        "its seconds scatter by more than max_scatter_m, so it gives no point. "
        "Check its GPS antenna, its PPS cable and its trigger level"
    ),
    "misclosure": (
        "its baselines disagree with each other; sigma_m is widened. "
        "Look for an echo in its cables, or a second satellite in its beam"
    ),
    "settings_changed": (
        "its PPS delay, sample rate or record length changed; both parts are used. "
        "Calibrate it again if the sample rate is new"
    ),
    "different_rate": (
        "it samples at another rate than the others; the data is resampled and used. "
        "Calibrate its hardware delay at this rate, or give all stations the same"
    ),
}

log = logging.getLogger(__name__)
_QUIET_MINUTES = 60
_SAME_EACH_MINUTE = ("foreign_target", "unknown_station")


@dataclass(frozen=True)
class StationMinute:
    """How one station's records fared, whether or not they gave a point."""

    station: str
    records: int
    used: int
    strength: float  # peak to noise of one second, on its best baseline
    faults: tuple[str, ...] = ()  # keys of `FAULTS`
    offset_hz: float | None = None  # how much higher it hears the band than the reference does; only from I,Q


@dataclass(frozen=True)
class HeardSource:
    level_db: float  # its power over all else in the band
    longitude_deg: float | None  # roughly; None unless its lags suit the stations' places


@dataclass(frozen=True)
class SkippedFile:
    """A file of the job that was left out. It took no part in the result."""

    path: Path
    reason: str  # a `CaptureError.reason`, or unreadable, misnamed, foreign_target or unknown_station
    message: str


@dataclass(frozen=True)
class MinuteResult:
    minute: int  # as in `Label.minute`
    points: tuple[RawPoint, ...]
    stations: tuple[StationMinute, ...]  # those that sent records
    skipped: tuple[SkippedFile, ...] = ()
    sources: tuple[HeardSource, ...] = ()  # by `RawPoint.source`; only from I,Q


class FaultLog:
    """Logs the faults in one target's results. A fault that lasts is logged once for each hour of data."""

    def __init__(self) -> None:
        self._said: dict[tuple[str, str], int] = {}

    def note(self, result: MinuteResult) -> None:
        for file in result.skipped:
            if file.reason not in _SAME_EACH_MINUTE:
                log.warning("skipped %s", file.message)
            elif self._is_due(file.path.name.rpartition("_")[0], file.reason, result.minute):
                log.warning("skipped %s (and any more such files of the next hour)", file.message)
        for station in result.stations:
            for fault in station.faults:
                if self._is_due(station.station, fault, result.minute):
                    log.warning(
                        "%s %s: %s: %s", format_time(result.minute * 60), station.station, fault, FAULTS[fault]
                    )

    def _is_due(self, station: str, code: str, minute: int) -> bool:
        last = self._said.get((station, code))
        if last is not None and abs(minute - last) < _QUIET_MINUTES:
            return False
        self._said[station, code] = minute
        return True
