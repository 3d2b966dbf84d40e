"""Brings one day of the catalog up to date with the store and the config: an entry, or the reason for none."""

import logging
import math
import time
from dataclasses import replace
from datetime import date
from typing import Literal, NamedTuple

from geotdoa.center_service.catalog.terms import planned_burns
from geotdoa.center_service.catalog.versions import proposal_folder, trim_versions, withdraw_proposal
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.products.days import (
    FitSpan,
    as_fitted,
    basis,
    fit_span,
    overlapping_days,
    shortfall,
    stated,
)
from geotdoa.center_service.products.fitting.arc import earlier_entry, entry_folder, fit_day
from geotdoa.center_service.products.index import FIT_FAILED, write_index
from geotdoa.center_service.runner.catch_up import lacks_data_of
from geotdoa.center_service.runner.worker import Runner, WorkFailed
from geotdoa.center_service.store.reader import StoreReader
from geotdoa.center_service.store.records import Counter, DayState
from geotdoa.center_service.store.writer import Store
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import DAY_S, to_unix

log = logging.getLogger(__name__)

INCOMPLETE = "incomplete entry"  # as a day's basis, which no fit has
_FIRST_RETRY_S = 60.0
_NO_BASIS = "unreadable burn plan"  # which fails new days with its message, and leaves published ones alone
_AFTER = " after "  # in a day's basis, between its own digest and the entry that it was compared with


class _Failure(NamedTuple):
    basis: str
    wait_s: float
    retry_s: float


class Publisher:
    """Failures are remembered only while it lives, so each start of the service tries them once more."""

    def __init__(self, config: CenterConfig, store: Store, worker: Runner) -> None:
        self._config, self._store, self._worker = config, store, worker
        self._failures: dict[tuple[str, date], _Failure] = {}

    def update(self, target: str, day: date, now_s: float) -> bool:
        """Fit the day if it meets the gate and anything has changed for it. Returns whether it was fitted."""
        before = self._store.day(target, day)
        # A clock that has stepped back must not undo a revision. The points have their times from GPS.
        reached_s = max(now_s, before.decided_s if before else 0.0, self._store.last_point_s(target) or 0.0)
        span = fit_span(day, self._config.pipeline, reached_s, self._config.target[target])
        own_digest = own_basis(self._config, self._store, target, day, span)
        digest = own_digest + self._compared_with(target, day)
        has_entry = bool(before and before.basis) and entry_folder(self._config, target, day).is_dir()
        is_unchanged = own_digest == _NO_BASIS or (before and before.basis in (digest, own_digest))
        if has_entry and before and before.state == "published" and is_unchanged:
            return False
        if self._is_ahead_of_store(target, day):
            return False
        # An entry must follow a new calibration even if the gate has since been raised.
        if not has_entry and (reason := self._shortfall(target, day, span)):
            self._failures.pop((target, day), None)
            if not before or before.reason != reason:
                self._save(target, day, "too_little_data", reason)
                log.info("%s %s is not published: %s. The gate is set in [pipeline]", target, day, reason)
            return False
        failure = self._failures.get((target, day))
        if failure and failure.basis == digest and now_s < failure.retry_s:
            return False
        self._note_comparisons(target, day)
        if before and before.state == "published" and before.basis:
            # If a stop comes between the fit's files and its row, the old basis must not vouch for them.
            self._store.save_day(target, day, replace(before, basis=INCOMPLETE))
        self._fit(target, day, span, digest)
        return True

    def retry_s(self, target: str, day: date) -> float:
        """When a failed fit is worth another try."""
        return failure.retry_s if (failure := self._failures.get((target, day))) else math.inf

    def write_index(self, target: str) -> None:
        reasons = {day: state.reason for day, state in self._store.days(target).items() if state.reason}
        folder, settings = self._config.catalog_dir / target, self._config.pipeline
        write_index(folder, reasons, self._config.current.stale_s)
        trim_versions(folder, settings.keep_versions, settings.keep_versions_days, time.time())

    def _is_ahead_of_store(self, target: str, day: date) -> bool:
        """Whether the day has an entry that this store could only make a poorer one for.

        Its row for the day proves nothing: an old copy has that of an earlier fit.
        """
        state, entry = self._store.day(target, day), entry_folder(self._config, target, day)
        if not entry.is_dir():
            return False
        span = fit_span(day, self._config.pipeline, math.inf, self._config.target[target])
        is_catching_up = not (state and state.basis) and self._store.activity(target, *span).waiting > 0
        return is_catching_up or lacks_data_of(self._store, target, entry)

    def _fit(self, target: str, day: date, span: FitSpan, digest: str) -> None:
        log.info("fitting %s %s", target, day)
        timeout_s = self._config.pipeline.fit_timeout_s
        earlier = self._failures.pop((target, day), None)
        try:
            verdict = self._worker.call(fit_day, self._config, target, day, span, timeout_s=timeout_s)
        except WorkFailed as error:
            self._worker.rest()
            withdraw_proposal(self._config.catalog_dir / target, day)  # it is of another config, or other data
            wait_s = min(4 * earlier.wait_s, DAY_S) if earlier else _FIRST_RETRY_S
            is_final = error.cause == "refused"
            self._failures[target, day] = _Failure(
                digest, wait_s, math.inf if is_final else time.time() + wait_s
            )
            log.error("the fit of %s %s failed: %s", target, day, error)
            self._save(target, day, "fit_failed", f"{FIT_FAILED}{error}", digest)
            self._store.count(Counter.FITS_FAILED, target, "no_orbit" if is_final else error.cause)
        else:
            folder = entry_folder(self._config, target, day)
            if self._is_kept(target, day):
                cure = "Mend the config, or run `geotdoa-center versions --accept`."
                log.warning("%s is kept, since its refit is worse: %s %s", folder, verdict, cure)
            else:
                log.info("published %s: %s", folder, verdict)
            self._save(target, day, "published", "", digest)
            self._store.count(Counter.FITS_DONE, target)

    def _is_kept(self, target: str, day: date) -> bool:
        return proposal_folder(self._config.catalog_dir / target, day).is_dir()

    def _save(
        self,
        target: str,
        day: date,
        state: Literal["published", "too_little_data", "fit_failed"],
        reason: str,
        digest: str = "",
    ) -> None:
        self._store.save_day(target, day, DayState(state, reason, digest, time.time()))

    def _compared_with(self, target: str, day: date) -> str:
        """The end of a day's basis, which changes when its comparison may.

        It holds what the earlier day was fitted from, and not what that was compared with in turn. So a refit
        reaches the next entry, and goes further only as long as it changes a status.
        """
        if not (earlier := earlier_entry(self._config, target, day)):
            return f"{_AFTER}none"
        row = self._store.day(target, earlier[0])
        fitted_from = f"{row.state} {row.basis.partition(_AFTER)[0]}" if row else "unknown"
        kept = " kept" if self._is_kept(target, earlier[0]) else ""
        return f"{_AFTER}{earlier[0]} {earlier[1]} {fitted_from}{kept}"

    def _note_comparisons(self, target: str, day: date) -> None:
        """Before a day changes, complete the bases that release 0.1.0 left after it, so that they notice."""
        for later in overlapping_days(day, self._config.pipeline, 1):
            row = self._store.day(target, later)
            if row and row.state == "published" and row.basis and _AFTER not in row.basis:
                completed = row.basis + self._compared_with(target, later)
                self._store.save_day(target, later, replace(row, basis=completed))

    def _shortfall(self, target: str, day: date, arc: FitSpan) -> str | None:
        span = max(to_unix(day), arc.start_s), min(to_unix(day) + DAY_S, arc.end_s)
        if not self._store.activity(target, *span).changed_s:
            return "no data: no capture file of this day has come"
        points, ratios = self._store.raw_points(target, *span), self._store.minutes_ratios(target, *span)
        return shortfall(points, self._config.pipeline, ratios)


def own_basis(config: CenterConfig, store: StoreReader, target: str, day: date, span: FitSpan) -> str:
    """A digest of the data and the config that a day is fitted from, under the names that the store holds."""
    names = (*config.station, *config.former_stations)
    stations = {n: config.station[config.station_name(n)] for n in names if store.has_files(n, *span)}
    fit = replace(config.fit, burn_plan=None, orekit_data=None)  # where a file lies changes no orbit
    results = store.activity(target, *span).results
    try:
        plan = planned_burns(config, target)
    except GeotdoaError:
        return _NO_BASIS
    burns = [
        (b.time_s, b.dv_rtn_m_s, b.duration_s) for b in plan if span.start_s <= b.time_s < span.end_s + DAY_S
    ]
    satellite = config.target[target]
    retuned_s = satellite.carrier_changes_s(*span)  # each adds a part, so most digests are those of 0.1.0
    # Releases up to 0.2.0 understated the error of such a day, so this part has it fitted again.
    unknown = ["uncalibrated"] if any(s.at(span.start_s).is_uncalibrated for s in stations.values()) else []
    own = stated(as_fitted(satellite, day))
    return basis(span, stations, results, burns, stated(fit), own, *retuned_s, *unknown)
