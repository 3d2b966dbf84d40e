"""The `[pipeline]` and `[current]` tables of the center config."""

from dataclasses import dataclass
from datetime import UTC, datetime

from geotdoa.common.config import setting


@dataclass(frozen=True)
class PipelineSettings:
    scan_s: float = setting(
        5.0, "Time between scans of the inbox, which find the files that raised no event.", 0.05, 3600
    )
    settle_s: float = setting(
        15.0,
        "An incomplete file in the inbox is rejected once it has not changed for this long. One that is seen "
        "to be open, or has a temporary name, is given an hour.",
        0,
        3600,
    )
    grace_s: float = setting(
        30.0,
        "A minute that still lacks a station is correlated this long after its last file came, "
        "and again if more come.",
        0,
        86400,
    )
    workers: int = setting(2, "Processes that correlate in the service. Each takes up to 0.2 GB.", 1, 256)
    min_hours: float = setting(
        18.0, "A day is published if its first and last epoch are this far apart.", 0, 24
    )
    min_epochs: int = setting(
        720,
        "A day is published if it has this many epochs (minutes), times the target's share of the minutes.",
        1,
        1440,
    )
    min_stations: int = setting(
        3, "An epoch counts toward publishing a day if it has this many stations.", 2, 1000
    )
    publish_delay_s: float = setting(
        300.0, "A day is fitted this long after its end at the earliest.", 0, 86400
    )
    quiet_s: float = setting(
        30.0,
        "A day is fitted once no file of its arc has come for this long, or after an hour of waiting for that.",
        0,
        3600,
    )
    arc_days: int = setting(3, "Length of the arc that ends with each published day.", 1, 14)
    revise_hours: float = setting(
        12.0,
        "Once this much of the next day is in, a day is fitted again with it, which settles burns near "
        "its end. 0 turns that off.",
        0,
        48,
    )
    fit_timeout_s: float = setting(
        900.0, "A fit that takes longer is stopped, and tried again later.", 1, 86400
    )
    keep_versions: int = setting(5, "Earlier versions that are kept of each day's entry.", 0, 1000)
    keep_versions_days: float = setting(90.0, "A version is kept for this long after it was replaced.", 0, 1e5)
    position_tolerance_m: float = setting(
        30.0, "Warn when a station's GPS position is farther than this from its configured one.", 0
    )
    not_before: datetime | None = setting(
        None,
        "Records from before this date are rejected. Default: those before 2010, and those that are "
        "1024 GPS weeks old.",
    )

    @property
    def earliest_s(self) -> float:
        return (self.not_before or datetime(2010, 1, 1, tzinfo=UTC)).timestamp()


@dataclass(frozen=True)
class CurrentSettings:
    fit: bool = setting(True, "Keep `current/` fitted to the newest data, in `serve` and `process`.")
    every_s: float = setting(3600.0, "It is fitted again after this much new data.", 60, 86400)
    soonest_s: float = setting(600.0, "The same, while new points leave its prediction.", 60, 86400)
    min_hours: float = setting(6.0, "It is fitted once the arc's points are this far apart.", 1, 24)
    days: float = setting(7.0, "How far its prediction runs.", 1, 14)
    alert_burn_m_s: float = setting(0.02, "A smaller burn raises no alert, even if it is no routine.", 0, 1000)
    alert_box_days: float = setting(
        3.0, "A box exit raises an alert once it is this near. 0 turns it off.", 0, 21
    )

    @property
    def stale_s(self) -> float:
        """The age from which it raises an alert: two fits have been missed, and an hour more."""
        return 2 * self.every_s + 3600
