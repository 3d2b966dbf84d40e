"""What has become of each of a target's days, for `catalog.csv` and the pages. Needs no Java."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Protocol

from geotdoa.center_service.catalog.headline import first_cause
from geotdoa.center_service.catalog.reader import entry_folders, is_whole, read_once, summary_in
from geotdoa.center_service.catalog.summary import SUMMARY_FILE, Summary, read_summary
from geotdoa.center_service.catalog.versions import proposals
from geotdoa.center_service.quiet_log import QuietLog
from geotdoa.common.errors import GeotdoaError, NewerFormat
from geotdoa.common.times import DAY_S, format_time

FIGURES = (
    *("epoch", "lon_deg", "drift_deg_per_day", "inclination_deg", "eccentricity"),
    *("sigma_r_m", "sigma_t_m", "sigma_n_m", "residual_rms_m", "manoeuvres", "stations", "points", "box_exit"),
)
_ROWS_KEPT = 12 * 3660  # twelve targets for ten years
_LOG = QuietLog(logging.getLogger(__name__), DAY_S)


@dataclass(frozen=True, slots=True)
class DayRow:
    """It is small enough to keep years of them in memory."""

    date: date
    reason: str  # why there is no orbit, or why it is not good
    status: str = "none"
    figures: str = "," * (len(FIGURES) - 1)  # as they stand in `catalog.csv`
    is_whole: bool = True  # no file of its entry is missing
    burns: int = 0
    sigma_m: float | None = None  # in three dimensions
    lon_deg: float | None = None
    drift_deg_per_day: float | None = None
    inclination_deg: float | None = None
    eccentricity: float | None = None
    residual_rms_m: float | None = None

    @property
    def has_entry(self) -> bool:
        return self.status != "none"

    @property
    def has_orbit(self) -> bool:
        return self.status in ("good", "degraded")


class Unbuilt(Protocol):
    """The store's attempt at a day that has no entry, or whose refit has failed."""

    @property
    def words(self) -> str: ...
    @property
    def has_failed(self) -> bool: ...


class History:
    def __init__(self, target_folder: Path, unbuilt: Mapping[date, Unbuilt]) -> None:
        self._folders, self._unbuilt = entry_folders(target_folder), unbuilt
        self.days = sorted({*self._folders, *unbuilt})
        kept = {day: attempt.words for day, attempt in unbuilt.items() if attempt.has_failed}
        for day, folder in proposals(target_folder).items():
            proposal = summary_in(folder)
            kept[day] = proposal.held_back if proposal else "its proposed refit is damaged."
        # Why each of these entries stands although a refit was due. The oldest comes first.
        self.kept = {day: kept[day] for day in sorted(kept) if day in self._folders}

    def row(self, day: date) -> DayRow:
        if day not in self._folders:
            return DayRow(day, self._unbuilt[day].words)
        folder = self._folders[day]
        try:
            row = read_once(_read_row, folder, _ROWS_KEPT, within=SUMMARY_FILE)
        except NewerFormat:
            row = DayRow(day, "the entry is of a newer format; upgrade geotdoa")
        except (GeotdoaError, OSError) as error:
            _LOG.warn(folder.parent, str(error))
            row = DayRow(day, "the entry is damaged; the center's log says how")
        return replace(row, reason=f"kept: {self.kept[day]} {row.reason}".strip()) if day in self.kept else row


def _read_row(folder: Path) -> DayRow:
    summary = read_summary(folder)
    box, figures = summary.box, _figures(summary)
    return DayRow(
        date.fromisoformat(folder.name),
        reason="" if summary.status == "good" else first_cause(summary),
        status=summary.status,
        figures=",".join(str(figures.get(name, "")) for name in FIGURES),
        is_whole=is_whole(folder, summary),
        burns=len(summary.own_manoeuvres) if summary.has_orbit else 0,
        sigma_m=summary.sigma_m,
        lon_deg=box.mean_lon_deg if box else None,
        drift_deg_per_day=box.drift_deg_per_day if box else None,
        inclination_deg=box.inclination_deg if box else None,
        eccentricity=summary.elements.eccentricity if summary.elements else None,
        residual_rms_m=summary.residual_rms_m,
    )


def _figures(summary: Summary) -> dict[str, object]:
    row: dict[str, object] = {}
    if summary.residual_rms_m is not None:
        row["residual_rms_m"] = f"{summary.residual_rms_m:.3f}"
    if summary.data:
        row |= {"stations": len(summary.data.stations), "points": summary.data.points}
    if summary.has_orbit and summary.sigma_rtn_m:
        row |= {"epoch": format_time(summary.epoch_s), "manoeuvres": len(summary.own_manoeuvres)}
        row |= {f"sigma_{axis}_m": f"{s:.1f}" for axis, s in zip("rtn", summary.sigma_rtn_m, strict=True)}
    if summary.elements:
        row["eccentricity"] = f"{summary.elements.eccentricity:.7f}"
    if box := summary.box:
        row |= {
            "lon_deg": f"{box.mean_lon_deg:.5f}",
            "drift_deg_per_day": f"{box.drift_deg_per_day:.5f}",
            "inclination_deg": f"{box.inclination_deg:.5f}",
            "box_exit": "" if box.exit_s is None else format_time(box.exit_s),
        }
    return row
