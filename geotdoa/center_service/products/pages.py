"""Each target's pages, and the page of all targets."""

from dataclasses import dataclass
from functools import cached_property

from geotdoa.center_service.catalog.events_file import EVENTS_FILE
from geotdoa.center_service.catalog.history import CATALOG_FILE
from geotdoa.center_service.catalog.summary import SUMMARY_FILE
from geotdoa.center_service.catalog.watch_file import CURRENT, WATCH_FILE, read_watch
from geotdoa.center_service.pages.overview_page import SLOTS_PAGE, write_overview
from geotdoa.center_service.pages.target_pages import page_files, write_target_pages
from geotdoa.center_service.pages.target_state import TargetState, watch_cautions
from geotdoa.center_service.products.product import Files, Product
from geotdoa.common.secrets import changed_ns


@dataclass(frozen=True)
class PageInputs:
    versions: tuple[object, ...]


class TargetPages(Product):
    name = "pages"

    @cached_property
    def inputs(self) -> PageInputs:
        files = (self.folder / CATALOG_FILE, self.folder / EVENTS_FILE, self.folder / CURRENT / SUMMARY_FILE)
        cautions = watch_cautions(read_watch(self.folder / WATCH_FILE))
        return PageInputs((*map(changed_ns, files), *cautions, self.world.config.current.stale_s))

    def build(self) -> Files:
        write_target_pages(self.folder, self.world.config.current.stale_s)
        return {path: path.read_bytes() for path in page_files(self.folder)}


class Overview(Product):
    name, is_shared = "overview", True

    @cached_property
    def inputs(self) -> PageInputs:
        pages = ((name, changed_ns(self.folder / name / "index.html")) for name in self.world.config.target)
        return PageInputs((*pages, (self.folder / SLOTS_PAGE).is_file()))

    def build(self) -> Files:
        config = self.world.config
        states = [
            write_target_pages(self.folder / name, config.current.stale_s)
            if (self.folder / name).is_dir()
            else TargetState(name=name, has_page=False)
            for name in config.target
        ]
        write_overview(self.folder, states)
        return {self.folder / "index.html": (self.folder / "index.html").read_bytes()}
