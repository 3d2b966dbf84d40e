"""What a screening is made from: the newest entries, the plan and the outside files. Needs no Java."""

import hashlib
import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from geotdoa import __version__
from geotdoa.center_service.catalog import screening_file
from geotdoa.center_service.catalog.reader import entry_folders, read_once
from geotdoa.center_service.catalog.screening_file import earlier_screening, screening_path, write_screening
from geotdoa.center_service.catalog.summary import SUMMARY_FILE
from geotdoa.center_service.catalog.watch_file import CURRENT
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.products.product import Job, Product, Record, World
from geotdoa.center_service.store.folders import OUTSIDE_ORBITS
from geotdoa.center_service.store.records import Attempt
from geotdoa.common.config import setting
from geotdoa.common.times import format_time

log = logging.getLogger(__name__)

_TIMEOUT_S = 1800.0
NOTE_SUFFIX = ".toml"
_TEMPORARY = (".part", ".tmp", ".filepart", ".crdownload", "~")
_DEPTH = 14  # entries to look through for an orbit; an older one is of no use


@dataclass(frozen=True)
class OutsideNote:
    """`NAME.toml` beside an outside orbit `NAME.oem`."""

    accuracy_m: float | None = setting(None, "1 sigma on each axis.", 0, 1e7)
    accuracy_rtn_m: tuple[float, ...] = setting((), "1 sigma radially, along the track and across it.", 0, 1e7)
    radius_m: float | None = setting(None, "Of a sphere around the satellite.", 0.01, 1000)

    def __post_init__(self) -> None:
        if len(self.accuracy_rtn_m) not in (0, 3) or (self.accuracy_rtn_m and self.accuracy_m is not None):
            raise ValueError("give either accuracy_m = 50, or accuracy_rtn_m = [20, 150, 40]")

    @property
    def sigmas_m(self) -> tuple[float, ...]:
        return self.accuracy_rtn_m if self.accuracy_m is None else (self.accuracy_m,)


def candidate_entries(config: CenterConfig, target: str) -> list[Path]:
    """The current entry if there is one, then the days, the newest first."""
    folder = config.catalog_dir / target
    days = list(entry_folders(folder).values())[: -_DEPTH - 1 : -1]
    return [folder / CURRENT, *days] if (folder / CURRENT).is_dir() else days


def outside_files(config: CenterConfig) -> list[Path]:
    """Orbits and their notes. Hidden and temporary names are those of files that are still being copied."""
    folder = config.data_dir / OUTSIDE_ORBITS
    paths = sorted(folder.iterdir()) if folder.is_dir() else []
    return [path for path in paths if not path.name.startswith(".") and not path.name.endswith(_TEMPORARY)]


def screening_basis(config: CenterConfig) -> str | None:
    """A digest that changes whenever the result may. None if there is nothing to screen, and never was."""
    if not config.approaches.screen:
        return None
    entries = [candidate_entries(config, target) for target in config.target]
    paths = [entry / SUMMARY_FILE for folders in entries for entry in folders]
    try:
        outside = outside_files(config)
    except OSError:  # the screening reports it
        outside = [config.data_dir / OUTSIDE_ORBITS]
    if sum(map(bool, entries)) < 2 and not outside and not screening_path(config.catalog_dir).exists():
        return None
    versions = [_version(path) for path in (*paths, *outside, config.fit.burn_plan) if path]
    stated = __version__, config.approaches, dict(config.target), config.fit.orekit_data
    return hashlib.sha256(ascii((stated, versions)).encode()).hexdigest()[:16]


def _version(path: Path) -> tuple[object, ...]:
    with suppress(OSError):
        status = path.stat()
        return str(path), status.st_ctime_ns, status.st_size
    return (str(path),)


class Screening(Product):
    name, needs_java, is_shared = "screening", True, True

    @classmethod
    def parts(cls, world: World, target: str) -> list[str]:
        return [""] if screening_basis(world.config) else []

    @cached_property
    def inputs(self) -> str:
        return screening_basis(self.world.config) or ""

    def wanted(self) -> Record:
        return {"orbits": self.inputs}

    def recorded(self) -> Record | None:
        path = screening_path(self.world.config.catalog_dir)
        return {"orbits": read_once(earlier_screening, path).basis} if path.exists() else None

    def is_settling(self) -> bool:
        """A file that is being copied is waited for."""
        config = self.world.config
        ages_s = (self.world.now_s - path.stat().st_ctime for path in outside_files(config))
        return any(abs(age_s) < 2 * config.pipeline.scan_s for age_s in ages_s)

    def build(self) -> Job:
        return Job(_screen, (self.world.config, self.inputs), _TIMEOUT_S)

    def finish(self, result: screening_file.Screening) -> None:
        log.info("screened %d pairs for close approaches", len(result.pairs))
        for failure in (*result.failures, *(file.error for file in result.outside.values() if file.error)):
            log.warning("%s", failure)
        if names := dict.fromkeys(gap.name for gap in result.unscreened):
            log.info("not screened for all of the time: %s", ", ".join(names))
        predicted = [each for each in result.close_approaches if each.status == "predicted"]
        if closest := min(predicted, key=lambda each: each.approach.distance_m, default=None):
            distance_m, when = closest.approach.distance_m, format_time(round(closest.approach.time_s))
            log.warning("%s comes within %.0f m of %s at %s", closest.other, distance_m, closest.target, when)

    def fail(self, attempt: Attempt) -> None:
        path, failures = (
            screening_path(self.world.config.catalog_dir),
            (f"The screening failed: {attempt.reason}",),
        )
        write_screening(path, replace(earlier_screening(path), basis="", failures=failures))


def _screen(config: CenterConfig, basis: str) -> screening_file.Screening:
    from geotdoa.center_service.products.screening import screen_catalog  # keeps its weight out of the service

    return screen_catalog(config, basis)
