"""The `[pipeline]` and `[current]` tables of the center config."""

from dataclasses import dataclass
from datetime import UTC, datetime

from geotdoa.common import limits
from geotdoa.common.config import setting


@dataclass(frozen=True)
class PipelineSettings:
    scan_s: float = setting(5.0, "Time between scans for inbox files that raised no event.", 0.05, 3600)
    settle_s: float = setting(
        15.0,
        "An incomplete inbox file is rejected after this long unchanged, or after an hour if it is open or "
        "has a temporary name.",
        0,
        3600,
    )
    grace_s: float = setting(
        30.0,
        "How long after its last file a minute waits for missing stations.",
        0,
        86400,
    )
    workers: int = setting(
        2, "Processes that correlate in the service. Each takes up to 0.2 GB.", 1, limits.WORKERS.most
    )
    min_hours: float = setting(18.0, "The span of data that a day needs.", 0, 24)
    min_epochs: int = setting(
        720,
        "The minutes that a day needs, scaled by the target's share.",
        1,
        1440,
    )
    min_stations: int = setting(3, "The stations that each of those minutes needs.", 2, 1000)
    publish_delay_s: float = setting(300.0, "How long after its end a day is first fitted.", 0, 86400)
    quiet_s: float = setting(
        30.0,
        "A fit waits, up to an hour, for this long a pause in its arc's files.",
        0,
        3600,
    )
    arc_days: int = setting(3, "Length of the arc that ends with each published day.", 1, 14)
    revise_hours: float = setting(
        12.0,
        "A day is fitted again with this much of the next. 0 turns that off.",
        0,
        48,
    )
    fit_timeout_s: float = setting(
        900.0, "A fit that takes longer is stopped, and tried again later.", 1, 86400
    )
    keep_versions: int = setting(5, "Earlier versions that are kept of each day's entry.", 0, 1000)
    keep_versions_days: float = setting(90.0, "A version is kept for this long after it was replaced.", 0, 1e5)
    position_tolerance_m: float = setting(
        30.0, "The allowed distance between a station's GPS and configured positions.", 0
    )
    not_before: datetime | None = setting(
        None,
        "Earlier records are rejected. By default, those before 2010 or 1024 GPS weeks old are.",
    )

    @property
    def earliest_s(self) -> float:
        return (self.not_before or datetime(2010, 1, 1, tzinfo=UTC)).timestamp()


@dataclass(frozen=True)
class CurrentSettings:
    fit: bool = setting(True, "Keep `current/` fitted to the newest data.")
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
