"""The lists beside a target's entries: `catalog.csv`, `latest.tle`, and the days that its reports link to."""

import csv
import io
import json
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from geotdoa.center_service.catalog.history import FIGURES, History
from geotdoa.center_service.catalog.latest_tle import LATEST_TLE, latest_tle
from geotdoa.center_service.catalog.reader import CATALOG_FILE
from geotdoa.center_service.products.product import Files, Product

_DAYS_SCRIPT = "days.js"
_FORMULA = re.compile(r"^(?=[-=+@])")  # a spreadsheet would run a cell that starts so


@dataclass(frozen=True)
class IndexInputs:
    rows: tuple[tuple[str, str, str, str], ...]  # each day's date, status, reason and figures
    incomplete: tuple[str, ...]  # the days that lack a file; this is how the loop learns of a deletion
    tle: str | None


class Index(Product):
    name = "index"

    @cached_property
    def inputs(self) -> IndexInputs:
        history = History(self.folder, self.world.store.unbuilt_days(self.target))
        rows = list(map(history.row, history.days))
        return IndexInputs(
            tuple((row.date.isoformat(), row.status, row.reason, row.figures) for row in rows),
            tuple(row.date.isoformat() for row in rows if not row.is_whole),
            latest_tle(self.folder),
        )

    def build(self) -> Files:
        rows, text = self.inputs.rows, io.StringIO()
        table = csv.writer(text, lineterminator="\n")
        table.writerow(["date", "status", "reason", *FIGURES])
        for day, status, reason, figures in rows:
            table.writerow([day, status, _FORMULA.sub("'", " ".join(reason.split())), *figures.split(",")])
        with_entry = [day for day, status, _, _ in rows if status != "none"]
        texts = {
            CATALOG_FILE: text.getvalue(),
            _DAYS_SCRIPT: f"catalogDays({json.dumps(with_entry)});\n",
            LATEST_TLE: self.inputs.tle,
        }
        return {self.folder / name: text.encode(errors="replace") for name, text in texts.items() if text}


def index_files(target_folder: Path) -> list[Path]:
    """The lists and pages in a target's folder, and the products' records. The loop makes them all again."""
    pages = "index.html", "[0-9][0-9][0-9][0-9].html", "cautions.js"
    names = CATALOG_FILE, LATEST_TLE, _DAYS_SCRIPT, *pages, ".*.inputs"
    return [path for name in names for path in target_folder.glob(name)]
