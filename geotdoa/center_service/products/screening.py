"""The screening for close approaches: `approaches.json`, the CDMs and the slots' plots, in `_approaches/`."""

import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from geotdoa.center_service.approaches.history import Known
from geotdoa.center_service.approaches.neighbours import (
    NewestEntry,
    ScreeningInputs,
    TargetInputs,
    read_orbits,
)
from geotdoa.center_service.approaches.outside_files import cause_of, outside_paths
from geotdoa.center_service.approaches.screening import CDMS, screen
from geotdoa.center_service.catalog import screening_file
from geotdoa.center_service.catalog.error_to_come import habit_level
from geotdoa.center_service.catalog.events_file import EVENTS_FILE, read_events
from geotdoa.center_service.catalog.latest_tle import tle_numbers
from geotdoa.center_service.catalog.plan_faults import plan_of
from geotdoa.center_service.catalog.reader import Published, checksum_of, entry_folders, newest_orbit
from geotdoa.center_service.catalog.screening_file import (
    APPROACHES,
    SCREENING_FILE,
    Parties,
    earlier_screening,
    write_screening,
)
from geotdoa.center_service.catalog.summary import SUMMARY_FILE, data_span_s
from geotdoa.center_service.catalog.watch_file import CURRENT, WATCH_FILE, read_watch
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.pages.slot_page import PLOTS_FILE, PLOTS_FORMAT
from geotdoa.center_service.pages.slot_plots import slot_plots
from geotdoa.center_service.products.current import Current
from geotdoa.center_service.products.day import Day
from geotdoa.center_service.products.product import Job, Product, World, record_json, write_if_changed
from geotdoa.center_service.store.records import Attempt
from geotdoa.common import limits
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import DAY_S, day_of, format_time, to_unix

log = logging.getLogger(__name__)

_TIMEOUT_S = 1800.0
_LONGEST_ARC_S = 15 * DAY_S

_Result = tuple[screening_file.Screening, dict[str, str]]  # with the other files, by their paths in the folder


class Screening(Product):
    name, needs_java, is_shared = "screening", True, True

    @classmethod
    def parts(cls, world: World, target: str) -> list[str]:
        """There is none while there is nothing to screen, and never was."""
        own = cls(world)
        if not world.config.approaches.screen:
            return []
        is_wanted = (own.folder / SCREENING_FILE).exists() or any(own._outside)
        return [""] if is_wanted or sum(map(own._has_entries, world.config.target)) > 1 else []

    @property
    def folder(self) -> Path:
        return self.world.config.catalog_dir / APPROACHES

    @cached_property
    def inputs(self) -> ScreeningInputs:
        config, (paths, error) = self.world.config, self._outside
        numbers = tle_numbers(config)
        return ScreeningInputs(
            targets={name: self._target_inputs(name, numbers[name]) for name in config.target},
            outside={path: checksum_or_empty(path) for path in paths},
            outside_error=error,
            settings=config.approaches,
            orekit_data=config.fit.orekit_data,
            data_dir=config.data_dir,
        )

    def is_settling(self) -> bool:
        """A file that is being copied is waited for, and so is the fit of a target that has had entries."""
        awaited = {name: each for name, each in self.inputs.targets.items() if each.is_awaited}
        return self.world.is_copying(self.inputs.outside) or any(
            e.has_entries or self.world.store.events.coverages(n) for n, e in awaited.items()
        )

    def build(self) -> Job:
        earlier = earlier_screening(self.folder / SCREENING_FILE).renamed(self.world.config.former_targets)
        known = {each.id: each for each in self._listed_as_events()}
        known |= {
            c.id: Known(c.id, c, c.approach.time_s, c.status == "withdrawn") for c in earlier.close_approaches
        }
        return Job(screen_catalog, (self.inputs, earlier, list(known.values()), self.world.now_s), _TIMEOUT_S)

    def finish(self, result: _Result) -> None:
        """The CDMs of earlier screenings stay for as long as their approaches are listed."""
        screening, texts = result
        for name, text in texts.items():
            write_if_changed(self.folder / name, text.encode())
        write_screening(self.folder / SCREENING_FILE, screening)
        kept = {
            self.folder / name for name in (*texts, *(each.cdm or "" for each in screening.close_approaches))
        }
        for path in set(self.folder.glob(f"{CDMS}/*.cdm")) - kept:
            path.unlink()
        checksums = {name: checksum_of(self.folder / name) for name in (SCREENING_FILE, *texts)}
        write_if_changed(self._record_path, record_json(self.wanted(), checksums))
        _log_result(screening)

    def fail(self, attempt: Attempt) -> None:
        path, failure = self.folder / SCREENING_FILE, f"The screening failed: {attempt.reason}"
        write_screening(path, replace(earlier_screening(path), failures=(failure,)))

    @cached_property
    def _outside(self) -> tuple[list[Path], str]:
        return outside_paths(self.world.config.data_dir)

    def _has_entries(self, target: str) -> bool:
        folder = self.world.config.catalog_dir / target
        return (folder / CURRENT).is_dir() or bool(entry_folders(folder))

    def _target_inputs(self, name: str, tle_number: int) -> TargetInputs:
        config, damage, entry = self.world.config, [], None

        @contextmanager
        def noting_damage() -> Iterator[None]:
            try:
                yield
            except (GeotdoaError, OSError) as error:
                damage.append(cause_of(error))

        folder, is_awaited = config.catalog_dir / name, is_fit_awaited(self.world, name)
        if not is_awaited and (newest := newest_orbit(folder, noting_damage)):
            summary = newest.summary  # one of this release states its own habit
            habit = "" if summary.burns_to_come else habit_level(folder, name, data_span_s(summary)[0])
            version = checksum_or_empty(newest.folder / SUMMARY_FILE)
            entry = NewestEntry(newest.folder, version, newest.data_end_s, habit)
        return TargetInputs(
            target=config.target[name],
            entry=entry,
            is_awaited=is_awaited,
            has_entries=self._has_entries(name),
            damage=tuple(damage),
            tle_number=tle_number,
            plan=plan_of(config, name),
        )

    def _listed_as_events(self) -> Iterator[Known]:
        """The approaches that keep their ids if this folder is deleted. The store may yet lack a file's."""
        config = self.world.config
        for name, each in self.inputs.targets.items():
            if each.entry:
                events = self.world.store.events.approaches(name, each.entry.data_end_s - _LONGEST_ARC_S)
                if (
                    not self.world.store.events.file_checksum(name)
                    or not (self.folder / SCREENING_FILE).exists()
                ):
                    with suppress(GeotdoaError):
                        events += read_events(config.catalog_dir / name / EVENTS_FILE)
                for event in (event for event in events if event.kind == "approach"):
                    parties = Parties(target=name, other=config.target_name(event.other))
                    yield Known(event.id, parties, event.time_s, event.status == "withdrawn")


def screen_catalog(
    inputs: ScreeningInputs, earlier: screening_file.Screening, known: Sequence[Known], now_s: float
) -> _Result:
    """The worker's job. Raises GeotdoaError or OSError."""
    jvm.start(inputs.orekit_data, inputs.data_dir)
    orbits = read_orbits(inputs)
    screened = screen(inputs, orbits, earlier, known, now_s)
    screening, plots = screened.screening, {}
    try:
        plots = slot_plots(inputs, orbits, screened)
    except Exception as error:  # a fault in a plot must not hide an alert
        log.exception("cannot draw the slots' plots")
        failure = f"The slots' plots cannot be drawn: {cause_of(error)}"
        screening = replace(screening, failures=(*screening.failures, failure))
    return screening, screened.cdms | {PLOTS_FILE: json.dumps({"format": PLOTS_FORMAT, "pages": plots})}


def orbit_to_predict_from(world: World, target: str) -> Published | None:
    return None if is_fit_awaited(world, target) else newest_orbit(world.config.catalog_dir / target)


def is_fit_awaited(world: World, target: str) -> bool:
    """Whether the loop has yet to fit a target's newest data, as after its entries were deleted.

    Until then its newest orbit is an old one, whose predictions would withdraw true events and add false ones.
    """
    folder = world.config.catalog_dir / target
    if target not in world.fitted_targets or (folder / CURRENT).is_dir():
        return False
    last_fit = read_watch(folder / WATCH_FILE).attempt
    if Current.parts(world, target) and (not last_fit or last_fit.entry):
        return True
    before_s = world.now_s
    while (last_s := world.store.last_point_s(target, before_s)) and last_s >= world.config.pipeline.earliest_s:
        day = Day(world, target, str(day_of(last_s)))
        if (folder / day.part).is_dir():
            break
        if not world.store.attempt(day.key) and day.due_s(None) <= world.now_s:
            return True
        before_s = min(to_unix(day.day), before_s - 60)
    return False


def _log_result(screening: screening_file.Screening) -> None:
    log.info("screened %d pairs for close approaches", len(screening.pairs))
    for failure in (*screening.failures, *(file.error for file in screening.outside.values() if file.error)):
        log.warning("%s", failure)
    if names := dict.fromkeys(gap.name for gap in screening.unscreened):
        log.info("not screened for all of the time: %s", ", ".join(names))
    predicted = [each for each in screening.close_approaches if each.status == "predicted"]
    if closest := min(predicted, key=lambda each: each.approach.distance_m, default=None):
        distance_m, when = closest.approach.distance_m, format_time(round(closest.approach.time_s))
        log.warning("%s comes within %.0f m of %s at %s", closest.other, distance_m, closest.target, when)


def checksum_or_empty(path: Path) -> str:
    """Empty for what is missing, unreadable, too large or no plain file."""
    with suppress(OSError):
        if path.is_file() and path.stat().st_size <= limits.OUTSIDE_FILE.most:
            return checksum_of(path)
    return ""
