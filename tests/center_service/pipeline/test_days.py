"""The gate, and when days are fitted. The clock is set by hand, and the fit only notes what it was asked."""

import csv
import shutil
import time
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import pytest
from geotdoa.center_service.runner.day_scheduler import DayScheduler
from geotdoa.center_service.runner.worker import WorkFailed

from geotdoa.center_service.catalog.entry_folder import put_entry
from geotdoa.center_service.correlation.results import MinuteResult
from geotdoa.center_service.measurements.points import RawPoint
from geotdoa.center_service.network.stations import Change
from geotdoa.center_service.network.targets import TargetChange
from geotdoa.center_service.products.day import listed_days, shortfall
from geotdoa.center_service.products.fitting.arc import entry_folder
from geotdoa.center_service.products.settings import PipelineSettings
from geotdoa.center_service.runner import day_scheduler
from geotdoa.center_service.store.records import CaptureRecord, Counter
from geotdoa.center_service.store.writer import Store
from geotdoa.common.times import DAY_S, Label
from support.center import NAMES, START, TARGET, counts, make_config
from tests.center_service.catalog.samples import entry_files

DAY = date(2024, 3, 10)


def points_of(minute, stations=NAMES):
    return tuple(
        RawPoint(minute * 60 + 30, s, stations[0], 1, 1, 60, 2, None, 0, 0, 0, 1) for s in stations[1:]
    )


@pytest.mark.parametrize(
    ("minutes", "stations", "reason"),
    [
        ([*range(719), 1079], 3, None),
        ([*range(718), 1079], 3, "719 epochs over 18 h"),
        (range(1079), 3, "1079 epochs over 17.98 h"),
        (range(1440), 2, "no epoch has more than 2 stations"),
        ([], 3, "no normal point"),
    ],
)
def test_the_default_gate(minutes, stations, reason):
    found = shortfall(
        [p for minute in minutes for p in points_of(minute, NAMES[:stations])], PipelineSettings()
    )
    assert found is None if reason is None else reason in found and "720 epochs over 18 h from 3" in found


def test_gaps_are_listed_but_not_the_years_after_an_old_recording():
    def days(*numbers):
        return [DAY + timedelta(n) for n in numbers]

    assert listed_days(days(-3000, 0, 3)) == set(days(-3000, 0, 1, 2, 3))
    assert listed_days(days(-3000), days(0, 2)) == set(days(-3000, 0, 1, 2))
    assert listed_days([], days(0, 2)) == set()


class Center:
    """Times are in days from the start of DAY."""

    def __init__(self, config, store):
        self.config, self.store, self.now, self.failure = config, store, 0.0, None
        self.restart()

    def restart(self, **changes):
        self.config = replace(self.config, **changes)
        self.day_scheduler = DayScheduler(self.config, self.store, self)

    def call(self, _, config, target, day, arc, timeout_s):
        self.fits.append(((day - DAY).days, *((time_s - START.time_s) / DAY_S for time_s in arc)))
        if self.failure:
            raise WorkFailed(self.failure, "out of luck")
        put_entry(entry_folder(config, target, day), entry_files("fitted"), swap=True)

    def rest(self):
        pass

    def receive(self, now, *times, correlate=True):
        self.now = now
        for label in (Label(START.minute + round(day * 1440), 0) for day in times):
            for name in NAMES:
                self.store.add_capture(CaptureRecord(name, label, TARGET, 1, b""), None)
                self.store.note_contact(name, time.time())
            self.store.queue_minute(TARGET, label.minute, time.time(), time.time())
        for minute in self.store.due_minutes([TARGET], time.time()) if correlate else ():
            self.store.save_minute(minute, MinuteResult(minute.minute, points_of(minute.minute), ()))
            self.day_scheduler.note_minute(TARGET, minute.minute)

    def fits_at(self, now):
        """Day, start and end of each fit that this time brings."""
        self.now, self.fits = now, []
        while not self.day_scheduler.step():
            pass
        return self.fits

    def reasons(self):
        with (self.config.catalog_dir / TARGET / "catalog.csv").open() as file:
            return {row["date"]: row["reason"] for row in csv.DictReader(file)}


@pytest.fixture
def center(tmp_path, monkeypatch):
    config = make_config(tmp_path, pipeline={"min_epochs": 2, "quiet_s": 600})
    with Store(config.data_dir) as store:
        center = Center(config, store)
        monkeypatch.setattr(time, "time", lambda: START.time_s + center.now * DAY_S)
        yield center


def test_a_day_is_fitted_when_it_ends_revised_once_and_again_for_late_data(center):
    center.receive(0.9, 0.1, 0.9)
    assert center.fits_at(1.001) == []
    assert center.fits_at(1.01) == [(0, -2, 1)]
    center.receive(1.2, 1.1)
    assert center.fits_at(1.3) == []
    assert center.fits_at(1.51) == [(0, -2, 1.5)]
    center.receive(1.9, 1.9)
    assert center.fits_at(2.01) == [(1, -1, 2)]
    assert center.fits_at(2.6) == []  # no data came that could revise day 1
    center.receive(2.7, 0.5)
    assert not center.day_scheduler.is_idle()
    assert center.fits_at(2.8) == [(0, -2, 1.5), (1, -1, 2.5)]
    assert center.day_scheduler.is_idle()


@pytest.mark.parametrize("last_point", [1.1, 1.6])
def test_a_clock_that_steps_back_undoes_no_revision(center, last_point):
    center.receive(1.6, 0.1, 0.9, last_point)
    assert center.fits_at(1.7) == [(0, -2, 1.5)]
    center.restart()
    assert center.fits_at(1.2) == []
    center.receive(1.25, 0.5)
    assert center.fits_at(1.3) == [(0, -2, 1.5)]


def test_a_backlog_is_fitted_once_it_is_in_but_not_waited_for_for_ever(center, monkeypatch):
    for n in range(5):
        center.receive(5 + n / 1000, 0.9 - n * 0.2)
        assert center.fits_at(center.now + 0.0005) == [] and not center.day_scheduler.is_idle()
    assert center.fits_at(5.1) == [(0, -2, 1.5)]
    center.receive(5.2, 0.2)
    center.receive(5.2, 0.4, correlate=False)
    assert center.fits_at(5.3) == []
    monkeypatch.setattr(day_scheduler, "_PATIENCE_S", 0.0)
    assert center.fits_at(5.3) == [(0, -2, 1.5)]


def test_days_missed_while_down_are_caught_up_or_explained(center):
    center.receive(2.9, 0.1, 0.9, 1.5, 2.1, 2.9)
    center.restart()
    assert [fit[0] for fit in center.fits_at(5.7)] == [0, 2]
    reasons = center.reasons()
    assert list(reasons) == [f"2024-03-{n}" for n in range(10, 15)]
    assert "too little data: 1 epochs" in reasons["2024-03-11"] and "no data" in reasons["2024-03-14"]
    center.restart()
    assert center.fits_at(5.8) == []
    shutil.rmtree(entry_folder(center.config, TARGET, DAY))
    center.restart()
    assert [fit[0] for fit in center.fits_at(5.9)] == [0]


def test_only_days_whose_calibration_or_plan_changed_are_fitted_again(center, tmp_path):
    center.receive(4, *(day + part for day in range(4) for part in (0.1, 0.9)))
    assert len(center.fits_at(5)) == 4
    stations = center.config.station

    def refitted(**changes):
        center.restart(station={**stations, "kharkiv": replace(stations["kharkiv"], **changes)})
        return [fit[0] for fit in center.fits_at(5)]

    assert refitted(password_file=tmp_path) == []
    assert refitted(change=(Change(since=datetime(2024, 3, 13, 18, tzinfo=UTC), hardware_delay_m=1.0),)) == [3]
    center.restart(pipeline=replace(center.config.pipeline, min_epochs=1000))
    assert refitted(hardware_delay_m=1.0) == [0, 1, 2, 3]
    plan = tmp_path / "plan.csv"
    center.restart(fit=replace(center.config.fit, burn_plan=plan))
    assert center.fits_at(5) == []
    plan.write_text("time\n2024-03-08T12:00:00Z\n")
    assert [fit[0] for fit in center.fits_at(5)] == [0, 1]  # the second is compared with the first


@pytest.mark.parametrize("is_released", [False, True])
def test_a_refit_reaches_the_next_entry_and_no_further(center, is_released):
    center.receive(7, *(day + part for day in range(7) for part in (0.1, 0.9)))
    assert [fit[0] for fit in center.fits_at(8)] == [1, 2, 3, 4, 5, 6, 0, 1]  # the last week goes first
    if is_released:  # 0.1.0 kept only a day's own digest
        for day, row in center.store.days(TARGET).items():
            center.store.save_day(TARGET, day, replace(row, basis=row.basis.partition(" ")[0]))
    center.restart()
    assert center.fits_at(8) == []
    center.receive(8.1, 1.6)  # in the arcs of days 1 to 3
    assert [fit[0] for fit in center.fits_at(8.2)] == [1, 2, 3, 4]
    center.restart()
    assert center.fits_at(8.3) == []


@pytest.mark.parametrize(("cause", "retries"), [("timeout", [0, 1, 0, 1]), ("refused", [0, 0, 0, 0])])
def test_a_failed_fit_is_explained_and_tried_again_ever_less_often(center, cause, retries):
    center.receive(2, 0.1, 0.9)
    center.failure = cause
    assert len(center.fits_at(3)) == 1
    assert center.reasons()["2024-03-10"] == "the fit failed: out of luck"
    assert [len(center.fits_at(3 + seconds / DAY_S)) for seconds in (59, 61, 290, 310)] == retries
    assert sum(counts(center.config, Counter.FITS_FAILED).values()) == 1 + sum(retries)
    center.failure = None
    center.restart()
    assert len(center.fits_at(3.1)) == 1 and center.store.day(TARGET, DAY).state == "published"


def test_a_dated_move_or_a_carrier_refits_no_past_day_and_no_arc_spans_the_move(center):
    center.receive(4, *(day + part for day in range(4) for part in (0.1, 0.9)))
    assert len(center.fits_at(5)) == 4
    move = TargetChange(since=datetime(2024, 3, 13, tzinfo=UTC), longitude_deg=33.0)
    center.restart(target={TARGET: replace(center.config.target[TARGET], frequency_hz=11e9, change=(move,))})
    assert center.fits_at(5) == [(2, 0, 3), (3, 3, 4.5)]  # day 2 had been revised with the next morning


@pytest.mark.parametrize(
    ("epochs", "radios", "is_met"),
    [(180, NAMES, True), (179, NAMES, False), (180, NAMES[1:], True), (180, [], False)],
)
def test_the_gate_follows_the_share_that_the_files_tell(epochs, radios, is_met):
    minutes = [*range(0, 4 * (epochs - 1), 4), 1076]
    ratios = {(minute, name): 0.25 for minute in minutes for name in radios}
    found = shortfall([p for minute in minutes for p in points_of(minute)], PipelineSettings(), ratios)
    assert (found is None) == is_met
