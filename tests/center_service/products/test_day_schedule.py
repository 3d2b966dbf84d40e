"""The gate, and when days are fitted. The clock is set by hand, and the fit only notes what it was asked."""

import csv
import math
import shutil
import time
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import pytest

from geotdoa.center_service.catalog.summary import Manoeuvre, read_summary, summary_json
from geotdoa.center_service.catalog.versions import Entry
from geotdoa.center_service.correlation.results import MinuteResult
from geotdoa.center_service.findings import NoOrbit
from geotdoa.center_service.measurements.points import NormalPoint, RawPoint
from geotdoa.center_service.network.stations import Change
from geotdoa.center_service.network.targets import TargetChange
from geotdoa.center_service.orbit.orekit.iers import Table
from geotdoa.center_service.products import day as day_module
from geotdoa.center_service.products.day import Day, listed_days, shortfall
from geotdoa.center_service.products.fitting import setup
from geotdoa.center_service.products.index import Index
from geotdoa.center_service.products.settings import PipelineSettings
from geotdoa.center_service.runner.loop import Loop
from geotdoa.center_service.runner.pool import run_here
from geotdoa.center_service.store.records import CaptureRecord, Counter
from geotdoa.center_service.store.writer import Store
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import DAY_S, Label, noon_s
from support.catalog_entries import FIXTURE
from support.center import NAMES, START, TARGET, counts, make_config
from support.history import entry_folder
from support.loop import ThisProcess, settle

DAY = date(2024, 3, 10)
SAMPLE = read_summary(FIXTURE / "2016-06-11")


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


class Center(ThisProcess):
    """Times are in days from the start of DAY."""

    def __init__(self, config, store):
        self.config, self.store, self.now, self.failure, self.fits = config, store, 0.0, None, []
        self.restart()

    def restart(self, **changes):
        self.config = replace(self.config, **changes)
        self.loop = Loop(self.config, self.store, self, kinds=(Day, Index), clock=lambda: time.time())

    def start(self, job, needs_java=False):
        return run_here(job._replace(function=job.function if needs_java else self.correlate))

    def correlate(self, job, config):
        return MinuteResult(job.minute, points_of(job.minute), ())

    def fit_arc(self, arc, span, day, previous):
        self.fits.append(((day - DAY).days, *((time_s - START.time_s) / DAY_S for time_s in span)))
        if self.failure:
            raise self.failure
        count = sum(span.start_s <= point.time_s < span.end_s for point in arc.points.raw)
        times_s = [point.time_s for point in arc.points.raw]
        data = replace(SAMPLE.data, start_s=min(times_s), end_s=max(times_s), points=count, epochs=count // 2)
        fit = next(iter(data.stations.values()))
        data = replace(data, stations={n: replace(fit, site=vars(s.at(0))) for n, s in arc.stations.items()})
        terms = arc.setup.terms(span, noon_s(day))
        return Entry(replace(SAMPLE, day=day, data=data, terms=terms, files={}, manoeuvres=self.burns), {})

    burns = ()

    def receive(self, now, *times, grace_s=0):
        self.now = now
        for label in (Label(START.minute + round(day * 1440), 0) for day in times):
            for name in NAMES:
                self.store.add_capture(CaptureRecord(name, label, TARGET, 1, b""), None)
                self.store.note_contact(name, time.time())
            self.store.queue_minute(TARGET, label.minute, time.time(), time.time() + grace_s)

    def fits_at(self, now):
        """Day, start and end of each fit that this time brings."""
        self.now, self.fits = now, []
        settle(self.loop)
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
        monkeypatch.setattr(day_module, "fit_arc", center.fit_arc)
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
    assert not center.loop.is_idle()
    assert center.fits_at(2.8) == [(0, -2, 1.5), (1, -1, 2.5)]
    assert center.loop.is_idle()


@pytest.mark.parametrize("last_point", [1.1, 1.6])
def test_a_clock_that_steps_back_undoes_no_revision(center, last_point):
    center.receive(1.6, 0.1, 0.9, last_point)
    assert center.fits_at(1.7) == [(0, -2, 1.5)]
    center.restart()
    assert center.fits_at(1.2) == []
    center.receive(1.25, 0.5)
    assert center.fits_at(1.3) == [(0, -2, 1.5)]


def test_a_backlog_is_fitted_once_it_is_in_but_not_waited_for_for_ever(center):
    for n in range(5):
        center.receive(5 + n / 1000, 0.9 - n * 0.2)
        assert center.fits_at(center.now + 0.0005) == [] and not center.loop.is_idle()
    assert center.fits_at(5.1) == [(0, -2, 1.5)]
    center.receive(5.2, 0.2)
    center.receive(5.2, 0.4, grace_s=DAY_S)
    assert center.fits_at(5.3) == []
    assert center.fits_at(5.35) == [(0, -2, 1.5)]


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
    center.restart()
    assert [fit[0] for fit in center.fits_at(5)] == [0, 1]  # the second is compared with the first
    plan.unlink()
    center.restart()
    assert center.fits_at(5) == []


@pytest.mark.parametrize("is_released", [False, True])
def test_a_refit_reaches_the_next_entry_and_no_further(center, is_released):
    center.receive(7, *(day + part for day in range(7) for part in (0.1, 0.9)))
    assert [fit[0] for fit in center.fits_at(8)][:8] == [1, 2, 3, 4, 5, 6, 0, 1]  # the last week goes first
    for path in center.config.catalog_dir.glob("*/*/inputs.json") if is_released else ():
        path.unlink()
        summary = replace(read_summary(path.parent), terms=None, settings={}, box=None)
        path.with_name("summary.json").write_text(summary_json(summary))
    center.restart()
    assert center.fits_at(8) == [] and len(list(center.config.catalog_dir.glob("*/*/inputs.json"))) == 7
    center.receive(8.1, 1.6)  # in the arcs of days 1 to 3
    assert [fit[0] for fit in center.fits_at(8.2)] == [1, 2, 3, 4]
    center.restart()
    assert center.fits_at(8.3) == []


def test_a_day_that_turns_out_to_have_a_large_burn_renews_the_predictions_of_later_days(center):
    center.receive(20, *(day + part for day in (0, 10) for part in (0.1, 0.9)))
    assert [fit[0] for fit in center.fits_at(21)] == [0, 10]
    for late, dv_m_s, refitted in [(0.5, 1e-3, [0]), (0.6, 2.0, [0, 10])]:
        center.burns = (Manoeuvre(time_s=START.time_s + DAY_S / 2, dv_rtn_m_s=(0, dv_m_s, 0)),)
        center.receive(center.now + 0.01, late)
        assert [fit[0] for fit in center.fits_at(center.now + 0.01)] == refitted


def test_a_failed_fit_is_explained_and_counted(center):
    center.receive(2, 0.1, 0.9)
    center.failure = NoOrbit("It is out of luck.", "Wait.")
    assert len(center.fits_at(3)) == 1 and center.fits_at(3.5) == []
    assert center.reasons()["2024-03-10"] == "the fit failed: It is out of luck. Wait."
    assert counts(center.config, Counter.FITS_FAILED) == {(TARGET, "no_orbit"): 1}
    center.failure = None
    center.restart()
    assert len(center.fits_at(3.6)) == 1 and center.reasons()["2024-03-10"] == ""


def test_a_deleted_file_of_an_old_day_is_noticed_within_seconds(center):
    center.receive(20, *(day + part for day in range(0, 12, 4) for part in (0.1, 0.9)))
    center.fits_at(21)
    (entry_folder(center.config, TARGET, DAY) / "summary.json").unlink()
    assert [fit[0] for fit in center.fits_at(21 + 6 / DAY_S)] == [0]


def test_days_that_a_clock_far_ahead_has_judged_are_forgotten(center):
    center.receive(0.95, 0.1, 0.9)
    center.fits_at(40.5)
    assert len(center.reasons()) == 40
    center.fits_at(2.5)
    assert list(center.reasons()) == ["2024-03-10", "2024-03-11"]


@pytest.mark.parametrize(("minutes", "is_fitted"), [(range(0, 1440, 240), True), (range(0, 1440, 600), False)])
def test_the_gate_follows_the_spacing_of_a_table(center, minutes, is_fitted):
    points = [
        NormalPoint(START.time_s + 60 * n, name, NAMES[0], 0, 1, 1) for n in minutes for name in NAMES[1:]
    ]
    center.store.import_points(TARGET, points)
    center.failure = GeotdoaError("it was tried")
    center.restart(pipeline=PipelineSettings())
    assert bool(center.fits_at(2)) == is_fitted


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


def test_a_carrier_below_the_ku_band_refits_its_days(center):
    center.receive(1, 0.1, 0.9)
    assert center.fits_at(2)
    center.restart(target={TARGET: replace(center.config.target[TARGET], frequency_hz=4e9)})
    assert center.fits_at(2) == [(0, -2, 1.5)]


@pytest.mark.parametrize(("age_days", "is_refitted"), [(30, False), (200, True)])
def test_a_renewed_iers_table_refits_days_that_had_a_very_old_one(center, monkeypatch, age_days, is_refitted):
    table = Table(Path(), 0, START.time_s - age_days * DAY_S, math.inf)
    with monkeypatch.context() as patch:
        patch.setattr(setup, "table_in_use", lambda *_: table)
        center.receive(1, 0.1, 0.9)
        assert center.fits_at(2)
    center.restart()
    assert bool(center.fits_at(2)) == is_refitted
