"""`catalog/index.html`: all targets on one page. Needs no Java."""

from collections.abc import Sequence
from pathlib import Path

from geotdoa.center_service.catalog.screening_file import APPROACHES
from geotdoa.center_service.pages.target_pages import write_if_changed
from geotdoa.center_service.pages.target_state import TargetState
from geotdoa.center_service.pages.templating import render

SLOTS_PAGE = f"{APPROACHES}/index.html"


def write_overview(catalog_dir: Path, states: Sequence[TargetState]) -> None:
    catalog_dir.mkdir(exist_ok=True)
    approaches = SLOTS_PAGE if (catalog_dir / SLOTS_PAGE).is_file() else None
    write_if_changed(catalog_dir / "index.html", render("overview.html", states=states, approaches=approaches))
