"""What stands beside a target's entries: `catalog.csv`, `latest.tle` and the pages. Needs no Java."""

import csv
import io
import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, lru_cache
from pathlib import Path

from geotdoa.center_service.catalog.history import CATALOG_FILE, KEPT
from geotdoa.center_service.catalog.latest_tle import LATEST_TLE
from geotdoa.center_service.catalog.reader import entry_folders
from geotdoa.center_service.catalog.summary import SUMMARY_FILE, Summary, read_summary
from geotdoa.center_service.catalog.versions import proposals
from geotdoa.center_service.pages.target_pages import page_files
from geotdoa.center_service.products.product import Files, Product
from geotdoa.center_service.store.records import Attempt
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.secrets import changed_ns
from geotdoa.common.times import format_time

log = logging.getLogger(__name__)

COLUMNS = (
    *("date", "status", "reason", "epoch", "lon_deg", "drift_deg_per_day", "inclination_deg", "eccentricity"),
    *("sigma_r_m", "sigma_t_m", "sigma_n_m", "residual_rms_m", "manoeuvres", "stations", "points", "box_exit"),
)
_DAYS_REMEMBERED = 12 * 3660  # twelve targets for ten years


@dataclass(frozen=True, slots=True)
class Day:
    """Small enough to remember years of them."""

    date: date
    reason: str  # why there is no orbit, or why it is not good
    status: str = "none"
    figures: str = ""  # the cells after the reason, with commas between
    is_whole: bool = True  # it is an input, so that the loop's sweep notices a deleted file at once


def index_files(target_folder: Path) -> list[Path]:
    return [target_folder / CATALOG_FILE, target_folder / LATEST_TLE, *page_files(target_folder)]


@dataclass(frozen=True)
class IndexInputs:
    days: tuple[Day, ...]


class Index(Product):
    name = "index"

    @cached_property
    def inputs(self) -> IndexInputs:
        return IndexInputs(listed(self.folder, self.world.store.unbuilt_days(self.target)))

    def build(self) -> Files:
        return {self.folder / CATALOG_FILE: _table(self.inputs.days).encode()}


def listed(target_folder: Path, unbuilt: Mapping[date, Attempt]) -> tuple[Day, ...]:
    found = {day: Day(day, attempt.words) for day, attempt in unbuilt.items()}
    found |= {day: _read_day(day, folder) for day, folder in entry_folders(target_folder).items()}
    for day, why in why_kept(target_folder, unbuilt).items():
        found[day] = replace(found[day], reason=f"{KEPT}{why} {found[day].reason}".strip())
    return tuple(found[day] for day in sorted(found))


def why_kept(target_folder: Path, unbuilt: Mapping[date, Attempt]) -> dict[date, str]:
    """The days whose entry still stands although a refit was due: that one failed, or is only proposed."""
    kept = {day: attempt.words for day, attempt in unbuilt.items() if attempt.has_failed}
    for day, folder in proposals(target_folder).items():
        try:
            kept[day] = read_summary(folder).held_back
        except GeotdoaError as error:
            kept[day] = str(error)
    return {day: why for day, why in kept.items() if (target_folder / day.isoformat()).is_dir()}


def _read_day(day: date, folder: Path) -> Day:
    try:
        return _remembered_day(day, str(folder), changed_ns(folder), changed_ns(folder / SUMMARY_FILE))
    except GeotdoaError as error:
        return Day(day, str(error).replace(f"{folder.parent}/", "entry "))


@lru_cache(maxsize=_DAYS_REMEMBERED)
def _remembered_day(day: date, folder: str, *_version: int) -> Day:
    summary = read_summary(Path(folder))
    reason = "" if summary.status == "good" else next(iter(summary.warnings), summary.status)
    figures = _figures(summary)
    cells = ",".join(str(figures.get(name, "")) for name in COLUMNS[3:])
    return Day(day, reason, summary.status, cells, all(Path(folder, name).exists() for name in summary.files))


def _table(days: Sequence[Day]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS, lineterminator="\n")
    writer.writeheader()
    for day in days:
        reason = re.sub(r"^(?=[-=+@])", "'", " ".join(day.reason.split()))  # or a spreadsheet would run it
        cells = day.date, day.status, reason, *day.figures.split(",")
        writer.writerow(dict(zip(COLUMNS, cells, strict=False)))
    return text.getvalue()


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
