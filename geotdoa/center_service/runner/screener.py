"""When the screening runs. It has a process of its own, which gives way to all others, so it delays nothing."""

import logging
import math
import os
import time
from dataclasses import replace

from geotdoa.center_service.catalog.file_cache import read_once
from geotdoa.center_service.catalog.screening_file import (
    Screening,
    earlier_screening,
    screening_path,
    write_screening,
)
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.products.screening_inputs import screening_basis
from geotdoa.center_service.runner.worker import Worker, WorkFailed
from geotdoa.center_service.store.folders import OUTSIDE_ORBITS
from geotdoa.common.times import format_time

log = logging.getLogger(__name__)

SCREENING_TIMEOUT_S = 1800.0
_LONGEST_WAIT_S = 300.0  # for the inputs to come to rest
_RETRY_S = 600.0
_NICENESS = 5


class Screener:
    def __init__(self, config: CenterConfig, worker: Worker) -> None:
        self._config, self._worker = config, worker
        self._path = screening_path(config.catalog_dir)
        self._seen: str | None = None  # the basis at the last look
        self._failed: str | None = None  # the basis of the last run, if that failed
        self._due_since_s = self._retry_s = math.inf  # monotonic

    def step(self) -> float:
        """Screen if the inputs are new and as at the last look, so that a file being copied is waited for."""
        (self._config.data_dir / OUTSIDE_ORBITS).mkdir(exist_ok=True)
        basis, now_s = self._due_basis(), time.monotonic()
        self._due_since_s = min(self._due_since_s, now_s) if basis else math.inf
        is_settled, self._seen = basis == self._seen or now_s > self._due_since_s + _LONGEST_WAIT_S, basis
        if basis and is_settled and (basis != self._failed or now_s > self._retry_s):
            self._failed = None if self._screen(basis) else basis
            self._due_since_s, self._retry_s = math.inf, time.monotonic() + _RETRY_S
        return 2 * self._config.pipeline.scan_s

    def is_idle(self) -> bool:
        """Whether the newest orbits have been screened, or that has failed."""
        return self._due_basis() in (None, self._failed)

    def run_once(self) -> bool:
        """Screen now if anything is new. False if that crashed or timed out."""
        basis = self._due_basis()
        return self._screen(basis) if basis else True

    def _due_basis(self) -> str | None:
        basis = screening_basis(self._config)
        if basis and self._path.exists() and read_once(earlier_screening, self._path).basis == basis:
            return None
        return basis

    def _screen(self, basis: str) -> bool:
        try:
            screening = self._worker.call(_screen_gently, self._config, basis, timeout_s=SCREENING_TIMEOUT_S)
        except WorkFailed as error:
            log.warning("the screening for close approaches failed: %s", error)
            failures = (f"The screening failed: {error}",)
            write_screening(self._path, replace(earlier_screening(self._path), basis="", failures=failures))
            return False
        finally:
            self._worker.rest()
        _tell(screening)
        return True


def _screen_gently(config: CenterConfig, basis: str) -> Screening:
    os.nice(_NICENESS)
    from geotdoa.center_service.products.screening import screen_catalog  # keeps its weight out of the service

    return screen_catalog(config, basis)


def _tell(screening: Screening) -> None:
    log.info("screened %d pairs for close approaches", len(screening.pairs))
    for failure in (*screening.failures, *(file.error for file in screening.outside.values() if file.error)):
        log.warning("%s", failure)
    if names := dict.fromkeys(gap.name for gap in screening.unscreened):
        log.info("not screened for all of the time: %s", ", ".join(names))
    predicted = [each for each in screening.close_approaches if each.status == "predicted"]
    if closest := min(predicted, key=lambda each: each.approach.distance_m, default=None):
        distance_m, when = closest.approach.distance_m, format_time(round(closest.approach.time_s))
        log.warning("%s comes within %.0f m of %s at %s", closest.other, distance_m, closest.target, when)
