"""`catalog.csv` read back, so that the pages need not open years of entries. Needs no Java."""

import math
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from geotdoa.center_service.formats.text.csv_rows import Row, read_rows
from geotdoa.common.times import day_of

CATALOG_FILE = "catalog.csv"
KEPT = "kept: "  # opens the reason of a day whose entry stands although a refit was due
_NUMBERS = ("lon_deg", "drift_deg_per_day", "inclination_deg", "eccentricity", "residual_rms_m")
_SIGMAS = ("sigma_r_m", "sigma_t_m", "sigma_n_m")


@dataclass(frozen=True, kw_only=True)
class DayRow:
    date: date
    status: str
    reason: str  # why there is no orbit, or why it is not good
    burns: int
    sigma_m: float | None  # in three dimensions
    lon_deg: float | None
    drift_deg_per_day: float | None
    inclination_deg: float | None
    eccentricity: float | None
    residual_rms_m: float | None

    @property
    def has_entry(self) -> bool:
        return self.status != "none"

    @property
    def has_orbit(self) -> bool:
        return self.status in ("good", "degraded")


def read_day_rows(path: Path) -> list[DayRow]:
    """The oldest first; none if there is no file. Raises InputError."""
    rows = read_rows(path, ("date", "status", "reason", *_NUMBERS, *_SIGMAS)) if path.exists() else []
    return sorted(map(_day_row, rows), key=lambda day: day.date)


def _day_row(row: Row) -> DayRow:
    return DayRow(
        date=day_of(row.time_s("date")),
        status=row.text("status"),
        reason=row.text("reason").removeprefix("'"),
        burns=int(row.number("manoeuvres")) if row.text("manoeuvres") else 0,
        sigma_m=math.hypot(*map(row.number, _SIGMAS)) if row.text(_SIGMAS[0]) else None,
        **{name: row.number(name) if row.text(name) else None for name in _NUMBERS},
    )
