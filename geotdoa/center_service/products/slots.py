"""The slots' pages in `_approaches/`. They need no Java, so a doubt shows without waiting for a screening."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from geotdoa.center_service.approaches.settings import ApproachSettings
from geotdoa.center_service.catalog.reader import read_once
from geotdoa.center_service.catalog.screening_file import (
    APPROACHES,
    SCREENING_FILE,
    ScreenedOrbit,
    Screening,
    read_screening,
    screening_path,
)
from geotdoa.center_service.catalog.watch_file import CURRENT
from geotdoa.center_service.pages.slot_page import (
    PLOTS_FILE,
    PLOTS_FORMAT,
    SLOT_PAGES,
    Plots,
    TargetNews,
    slot_pages,
)
from geotdoa.center_service.pages.target_pages import Simulated
from geotdoa.center_service.pages.target_state import Standing
from geotdoa.center_service.pages.templating import DAILY_FRESH_S
from geotdoa.center_service.products.pages import simulation_mark, standing_of
from geotdoa.center_service.products.product import Files, Product, World
from geotdoa.center_service.products.screening import checksum_or_empty
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.nesting import parse_json

_UNSEEN_S = 6 * 3600.0  # a burn this near the end of the data may not have shown in them yet


@dataclass(frozen=True)
class _Inputs:
    checksums: tuple[str, ...]  # of the screening and of its plots
    news: dict[str, TargetNews]
    settings: ApproachSettings
    simulated: Simulated | None


class SlotPages(Product):
    name, is_shared = "slots", True

    @classmethod
    def parts(cls, world: World, target: str) -> list[str]:
        return [""] if screening_path(world.config.catalog_dir).exists() else []

    @property
    def folder(self) -> Path:
        return self.world.config.catalog_dir / APPROACHES

    @cached_property
    def inputs(self) -> _Inputs:
        config = self.world.config
        checksums = tuple(checksum_or_empty(self.folder / name) for name in (SCREENING_FILE, PLOTS_FILE))
        screened = {orbit.name: orbit for slot in self._screening.slots for orbit in slot.targets}
        news = {name: self._news(name, screened.get(name)) for name in config.target}
        return _Inputs(checksums, news, config.approaches, simulation_mark(self.world))

    def build(self) -> Files:
        inputs, plots = self.inputs, {}
        with suppress(OSError, ValueError):  # the next screening draws them again
            match parse_json((self.folder / PLOTS_FILE).read_bytes()):
                case {"format": version, "pages": dict(drawn)} if version == PLOTS_FORMAT:
                    plots = {page: Plots(*each) for page, each in drawn.items()}
        pages = slot_pages(self._screening, plots, inputs.news, inputs.settings, inputs.simulated)
        return {self.folder / name: text.encode(errors="replace") for name, text in pages.items()}

    def finish(self, result: Files) -> None:
        """Also delete the pages that release 0.2.0 wrote for slots that are gone."""
        super().finish(result)
        for path in set(self.folder.glob(SLOT_PAGES)) - result.keys():
            path.unlink()

    @cached_property
    def _screening(self) -> Screening:
        config = self.world.config
        try:
            screening = read_once(read_screening, self.folder / SCREENING_FILE).renamed(config.former_targets)
        except (GeotdoaError, OSError):
            return Screening(failures=("The screening cannot be read.",))
        return (
            screening if config.approaches.screen else replace(screening, failures=("The screening is off.",))
        )

    def _news(self, name: str, screened: ScreenedOrbit | None) -> TargetNews:
        config = self.world.config
        standing = standing_of(self.world, name)
        doubts = standing.doubts
        if screened and _is_overtaken(screened, standing):
            doubts += ("Its newest orbit may differ much from the one that was screened.",)
        is_current = screened and Path(screened.source).name == CURRENT
        return TargetNews(
            longitude_deg=config.target[name].at(self.world.now_s).longitude_deg,
            fresh_for_s=config.current.stale_s if is_current else DAILY_FRESH_S,
            doubts=doubts,
        )


def _is_overtaken(screened: ScreenedOrbit, standing: Standing) -> bool:
    """A new fit ends a departure, but the distances are the old orbit's until the screening has run again."""
    if not standing.orbits:
        return True
    newest, end_s = standing.orbits[0], screened.data_end_s or 0.0
    if abs(newest.data_end_s - end_s) < 1:
        return screened.is_degraded and newest.summary.is_sound
    has_burned = any(end_s - _UNSEEN_S < burn.time_s <= newest.data_end_s for burn in newest.summary.burns)
    has_departed = (standing.watch.departed_s or 0.0) > end_s
    return has_burned or has_departed or screened.is_degraded or newest.data_end_s < end_s
