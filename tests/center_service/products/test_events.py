"""The identities and statuses of events, from summaries made by hand."""

import csv
import itertools
import os
import shutil
import time
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import pytest

from geotdoa.center_service.catalog.departure import Departure
from geotdoa.center_service.catalog.events_file import Event, join_files, read_events
from geotdoa.center_service.catalog.screening_file import (
    Approach,
    CloseApproach,
    Screening,
    screening_path,
    write_screening,
)
from geotdoa.center_service.catalog.summary import Box, Data, Manoeuvre, Outlook, Summary
from geotdoa.center_service.catalog.versions import Entry
from geotdoa.center_service.catalog.watch_file import LastFit, Watch, read_watch, write_watch
from geotdoa.center_service.cli import main
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.findings import Finding
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.products.current import after_fit, may_stand, why_worse
from geotdoa.center_service.products.day import Day
from geotdoa.center_service.products.events import Events
from geotdoa.center_service.products.product import World
from geotdoa.center_service.store.records import Attempt
from geotdoa.center_service.store.writer import Store
from geotdoa.common.errors import NewerFormat
from geotdoa.common.times import to_unix
from support.history import write_events
from support.loop import build

DAY = date(2024, 5, 10)
FIXTURES = Path(__file__).parents[2] / "fixtures" / "events-1"
DOUBTFUL = {"status": "degraded", "findings": (Finding("degraded", "implausible_burns", "Too many."),)}


def at(hour):
    return to_unix(DAY) + 3600 * hour


def burn(hour, t=0.05, n=0.0):
    return Manoeuvre(time_s=at(hour), dv_rtn_m_s=(0.0, t, n), duration_s=60)


def summary(end, *burns, exit_hour=None, side="east", outside_s=0, **fields):
    angles = dict.fromkeys(("lon_deg", "lat_deg", "mean_lon_deg", "drift_deg_per_day", "inclination_deg"), 0)
    leaving = {"exit_s": exit_hour and at(exit_hour), "exit_side": exit_hour and side, "outside_s": outside_s}
    return Summary(
        target="sat",
        epoch_s=at(end),
        position_m=(1, 1, 1),
        velocity_m_s=(1, 1, 1),
        sigma_rtn_m=(9, 9, 9),
        residual_rms_m=0.3,
        manoeuvres=tuple(replace(b, provisional=b.time_s > at(end - 4)) for b in burns),
        box=Box(slot_lon_deg=13, width_deg=0.1, horizon_s=at(end + 500), **angles, **leaving),
        data=Data(start_s=at(end - 72), end_s=at(end), points=9, epochs=9, rejected=0, stations={}),
        **fields,
    )


class Catalog:
    """Each change is followed by a new start, so only the store and the files carry anything over."""

    def __init__(self, folder):
        self.config = CenterConfig(data_dir=folder, target={"sat": Target(13.0)})
        self.folder = self.config.catalog_dir / "sat"
        self.path = self.folder / "events.csv"

    def fit(self, end, *burns, day=None, **fields):
        Entry(summary(end, *burns, day=day, **fields), {}).put(self.folder / str(day or "current"))
        return self.update(end)

    def update(self, hour):
        with Store(self.config.data_dir) as store:
            Events.update_all(World(self.config, store, at(hour), ["sat"]), "sat")
        return read_events(self.path)

    def note(self, text, row=1):
        """Type into the column `note`, which is added if need be."""
        rows = list(csv.reader(self.path.read_text().splitlines()))
        rows = rows if "note" in rows[0] else [[*rows[0], "note"], *([*cells, ""] for cells in rows[1:])]
        rows[row][-1] = text
        with self.path.open("w") as file:
            csv.writer(file).writerows(rows)

    def add_points(self, *hours):
        with Store(self.config.data_dir) as store:
            store.import_points("sat", [NormalPoint(at(hour), "a", "b", 1.0, 1.0, 1, None) for hour in hours])

    def lose_store(self):
        for path in self.config.data_dir.glob("store.sqlite*"):
            path.unlink()


@pytest.fixture
def catalog(tmp_path):
    return Catalog(tmp_path)


def told(events):
    return [(event.id, event.status) for event in events]


def test_a_burn_that_shifts_and_splits_is_one_event_and_is_announced_once(catalog):
    [first] = catalog.fit(10, burn(9.7, 0.03))
    assert (first.status, first.announced_s) == ("provisional", at(10))
    assert told(catalog.fit(11, burn(7.5))) == [(first.id, "provisional")]
    assert told(catalog.fit(12, burn(9.4, 0.02), burn(9.7, 0.03))) == [(first.id, "provisional")]
    [last] = catalog.fit(15, burn(9.4, 0.02), burn(9.7, 0.03))
    assert (last.id, last.status, last.announced_s) == (first.id, "confirmed", at(10))
    assert (last.time_s, last.dv_m_s) == (at(9.58), pytest.approx(0.05))


def test_a_second_burn_is_a_second_event_and_a_small_one_is_announced_when_it_grows(catalog):
    [first] = catalog.fit(10, burn(9.7))
    one, two = catalog.fit(12, burn(9.7), burn(11.5, 0.012))
    assert (one.id, two.announced_s) == (first.id, None)
    assert [event.announced_s for event in catalog.fit(13, burn(9.7), burn(11.5))] == [at(10), at(13)]


def test_a_burn_placed_half_an_orbit_off_keeps_its_id(catalog):
    [first] = catalog.fit(20, burn(15, 0, 0.2))
    assert told(catalog.fit(21, burn(3.03, 0, -0.2))) == [(first.id, "confirmed")]


def test_a_withdrawn_burn_stays_listed_and_can_come_back(catalog):
    [first] = catalog.fit(10, burn(9.7))
    assert told(catalog.fit(11)) == [(first.id, "withdrawn")]
    assert told(back := catalog.fit(12, burn(9.8))) == [(first.id, "provisional")]
    assert back[0].announced_s == catalog.update(13)[0].announced_s == at(12)


def test_a_withdrawn_row_hides_no_burn_from_a_doubtful_fit(catalog):
    [small] = catalog.fit(9, burn(8.8, 0.004))
    assert told(catalog.fit(10)) == [(small.id, "withdrawn")]
    [large] = catalog.fit(11, burn(9.7, 1.0), **DOUBTFUL)
    assert (large.id, large.status, large.announced_s) == (small.id, "provisional", at(11))


def test_a_doubtful_fit_brings_back_no_burn_that_a_days_entry_has_withdrawn(catalog):
    [first] = catalog.fit(20, burn(9))
    catalog.fit(36, day=DAY)
    assert told(catalog.fit(37, burn(9), **DOUBTFUL)) == [(first.id, "withdrawn")]


@pytest.mark.parametrize(("end", "day"), [(79, None), (36, DAY)], ids=["arc's start", "day's entry"])
def test_a_doubtful_fit_that_could_not_tell_brings_back_no_burn(catalog, end, day):
    [first] = catalog.fit(10, burn(9))
    catalog.fit(11)
    assert told(catalog.fit(end, burn(9), day=day, **DOUBTFUL)) == [(first.id, "withdrawn")]


def test_a_withdrawn_burn_stays_so_while_it_may_be_a_stations_step(catalog):
    [first] = catalog.fit(10, burn(9.7))
    catalog.fit(11)
    write_watch(catalog.folder / "current.json", Watch(doubted_s=at(9)))
    assert told(catalog.fit(12, burn(9.7))) == [(first.id, "withdrawn")]


def test_a_doubtful_fit_neither_confirms_nor_undoes_a_confirmation(catalog):
    assert catalog.fit(20, burn(9), **DOUBTFUL)[0].status == "provisional"
    confirmed = catalog.fit(21, burn(9))
    assert catalog.fit(22, **DOUBTFUL) == confirmed == catalog.fit(80)  # nor does the start of an arc


def test_a_provisional_burn_before_a_long_gap_is_not_withdrawn_as_the_arc_leaves_it(catalog):
    assert catalog.fit(10, burn(9)) == catalog.fit(80)


def test_a_days_entry_overrules_the_current_orbit_but_for_its_last_hours(catalog):
    early, late = catalog.fit(24, burn(9), burn(23))
    assert told(catalog.fit(24, day=DAY)) == [(early.id, "withdrawn"), (late.id, "provisional")]
    assert told(catalog.fit(30, burn(9), burn(23))) == [(early.id, "withdrawn"), (late.id, "confirmed")]
    events = catalog.fit(36, burn(23.1), day=DAY)
    assert [(e.id, e.time_s, e.source) for e in events[1:]] == [(late.id, at(23.1), str(DAY))]


def test_a_burn_in_a_days_last_hours_is_listed_once_the_current_orbit_cannot_tell_of_it(catalog):
    catalog.fit(22)
    assert catalog.fit(24, burn(23), day=DAY) == []  # it may be a station's step, which the next fit will show
    events = catalog.fit(200)  # after a gap, or a heap of old files
    assert [(e.time_s, e.status) for e in events] == [(at(23), "provisional")]


def test_with_no_current_orbit_a_doubtful_burn_of_the_last_minutes_waits_for_the_revision(catalog):
    catalog.config = replace(catalog.config, current=replace(catalog.config.current, fit=False))
    assert catalog.fit(24, burn(23.8), day=DAY, **DOUBTFUL) == []
    assert [event.status for event in catalog.fit(36, burn(23.8), day=DAY)] == ["confirmed"]


@pytest.mark.parametrize("first", [{"end": 24}, {"end": 36, **DOUBTFUL}])
def test_later_days_settle_the_burns_that_their_own_day_could_not(catalog, first):
    true, false = catalog.fit(first.pop("end"), burn(20.5), burn(23, -0.01), day=DAY, **first)
    assert (true.status, false.status) == ("provisional", "provisional")
    events = catalog.fit(72, burn(20.7), burn(30), day=date(2024, 5, 12))  # May 11 has no entry
    assert [(e.time_s, e.status) for e in events] == [
        (at(20.7), "confirmed"),
        (at(23), "withdrawn"),
        (at(30), "confirmed"),
    ]
    assert [e.id for e in events[:2]] == [true.id, false.id] and catalog.update(72) == events


def test_a_later_day_neither_doubles_nor_overrules_a_sound_days_burns(catalog):
    events = catalog.fit(24, burn(19), day=DAY)
    assert catalog.fit(60, burn(5), burn(21), day=date(2024, 5, 11)) == events


@pytest.mark.parametrize("hours", [(23.95, 24.05), (24.05, 23.95)])
def test_a_burn_at_midnight_is_listed_once(catalog, hours):
    catalog.fit(36, burn(hours[0]), day=DAY)
    assert [event.status for event in catalog.fit(60, burn(hours[1]), day=date(2024, 5, 11))] == ["confirmed"]


def test_a_burn_that_may_be_a_stations_step_waits_for_the_next_fit(catalog):
    step = Departure(cause="station", station="odesa", since_s=at(10), sigmas=20)
    watch = Watch(attempt=LastFit(time_s=0, data_end_s=at(8)), departure=step)
    catalog.folder.mkdir(parents=True)
    for hour, listed in ((10, 0), (12, 1)):
        watch = after_fit(watch, LastFit(time_s=0, data_end_s=at(hour)))
        write_watch(catalog.folder / "current.json", watch)
        assert len(catalog.fit(hour, burn(9.5))) == listed


def test_further_early_fits_neither_end_nor_prolong_the_doubt_of_a_step(catalog):
    step = Departure(cause="station", station="odesa", since_s=at(10), sigmas=20)
    watch = Watch(attempt=LastFit(time_s=0, data_end_s=at(9)), departure=step)
    catalog.folder.mkdir(parents=True)
    for hour, listed in ((10.2, 0), (10.2, 0), (10.6, 0), (10.8, 1)):
        watch = after_fit(watch, LastFit(time_s=0, data_end_s=at(hour)))
        write_watch(catalog.folder / "current.json", watch)
        watch = read_watch(catalog.folder / "current.json")
        assert len(catalog.fit(hour, burn(10))) == listed


def test_a_box_exit_is_one_event_from_its_prediction_to_its_last_swing(catalog):
    [first] = catalog.fit(0, exit_hour=200)
    assert told(catalog.fit(1)) == [(first.id, "withdrawn")]
    assert told(catalog.fit(2, exit_hour=50)) == [(first.id, "predicted")]
    catalog.fit(51, exit_hour=51, outside_s=1800)
    catalog.fit(70, exit_hour=74, outside_s=7200)
    [event] = catalog.fit(98, exit_hour=99)
    assert (event.id, event.status, event.time_s, event.side) == (first.id, "observed", at(50), "east")
    assert [e.status for e in catalog.fit(99, exit_hour=400, side="west")] == ["observed", "predicted"]


def test_a_long_exit_is_one_event_in_whatever_order_its_days_are_fitted(catalog):
    for n in (7, 8, 1, 0, 2, 3, 4, 5, 6):
        events = catalog.fit(24 * n + 23, day=DAY + timedelta(n), outside_s=3600)
    [event] = (event for event in events if event.status == "observed")
    assert (event.time_s, event.until_s) == (at(22), at(24 * 8 + 23))


@pytest.mark.parametrize("day", [DAY, None])
def test_a_sound_refit_withdraws_an_exit_that_was_not(catalog, day):
    [first] = catalog.fit(23, day=day, outside_s=3600, **DOUBTFUL)
    assert told(catalog.fit(23, day=day, **DOUBTFUL)) == [(first.id, "observed")]
    assert told(catalog.fit(23, day=day)) == [(first.id, "withdrawn")]


def test_an_exit_stays_when_the_satellite_is_back(catalog):
    [first] = catalog.fit(23, day=DAY, outside_s=3600)
    assert told(catalog.fit(40)) == told(catalog.fit(47, day=DAY + timedelta(1))) == [(first.id, "observed")]


def test_an_approach_follows_the_screening_and_its_name_stays_text(catalog):
    catalog.fit(0)
    for status in ("predicted", "observed"):
        approach = Approach(time_s=at(30), distance_m=900, sigma_m=9, rtn_m=(9, 9, 9), sigma_rtn_m=(9, 9, 9))
        close = CloseApproach(
            id="x", target="sat", other='=a,"b"', file="a.oem", status=status, approach=approach
        )
        others = replace(close, id="y", target="elsewhere", other="sat")
        write_screening(screening_path(catalog.config.catalog_dir), Screening(close_approaches=(close, others)))
        assert [(e.id, e.status, e.other) for e in catalog.update(1)] == [("x", status, '=a,"b"')]
    assert next(csv.DictReader(catalog.path.read_text().splitlines()))["other"] == '\'=a,"b"'


def test_a_damaged_list_is_kept_and_a_newer_one_is_not_touched(catalog):
    events = catalog.fit(36, burn(9), day=DAY)
    catalog.path.write_text(damaged := catalog.path.read_text().replace("confirmed", "maybe"))
    assert catalog.update(36) == events and (catalog.folder / "events.damaged-1.csv").read_text() == damaged
    catalog.path.write_text(newer := catalog.path.read_text().replace(",1\n", ",2\n"))
    with pytest.raises(NewerFormat):
        catalog.update(36)
    assert catalog.path.read_text() == newer


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_a_file_from_a_spreadsheet_gives_its_notes_and_changes_no_figure(catalog, encoding):
    [event], ours = catalog.fit(20, burn(9.01)), catalog.path.read_text()
    header, row = ours.replace(",", ";").replace(".", ",").splitlines()
    row = row.replace("2024-05-10T09:00:36Z", "5/10/2024 9:00").replace("0,05000", "0,05")
    catalog.path.write_text(f'{header};Status\r\n{row};"Zündung; geprüft"\r\n', encoding)
    assert catalog.update(20) == [replace(event, notes={"Status": "Zündung; geprüft"})]
    assert [path.name for path in catalog.folder.glob("*.csv")] == ["events.csv"]


def test_the_running_loop_takes_notes_from_a_file_that_was_opened_before_the_last_fit(catalog):
    catalog.fit(20, burn(9))
    opened = catalog.path.read_bytes()
    first, second = catalog.fit(30, burn(9.1), burn(19))
    catalog.path.write_bytes(opened)
    catalog.note("phoned")
    os.utime(catalog.path, (at(31), at(31)))
    saved = catalog.path.read_bytes()
    build(catalog.config, [Events], now_s=at(31))
    assert catalog.path.read_bytes() == saved  # it may still be being written
    build(catalog.config, [Events], now_s=at(31) + 2)
    assert read_events(catalog.path) == [replace(first, notes={"note": "phoned"}), second]


def test_a_note_that_is_saved_during_a_build_is_kept(catalog):
    catalog.fit(20, burn(9))
    Entry(summary(30, burn(9), burn(19)), {}).put(catalog.folder / "current")
    with Store(catalog.config.data_dir) as store:
        product = Events(World(catalog.config, store, at(30)), "sat")
        built = product.build()
        catalog.note("just now")
        product.finish(built)
    assert [event.notes for event in catalog.update(30)] == [{"note": "just now"}, {}]


def test_a_cleared_note_stays_cleared_and_a_deleted_row_comes_back_with_its_note(catalog):
    catalog.fit(30, burn(9), burn(19))
    catalog.note("one"), catalog.note("two", row=2), catalog.update(30), catalog.note("")
    catalog.path.write_text("".join(catalog.path.read_text().splitlines(keepends=True)[:2]))
    catalog.update(30)
    catalog.path.unlink()
    assert [event.notes for event in catalog.update(30)] == [{}, {"note": "two"}]


def test_a_file_that_survives_a_lost_store_gives_its_ids_announcements_and_notes(catalog):
    catalog.fit(10, burn(9.7))
    catalog.fit(36, burn(9.2), day=DAY)
    catalog.note("phoned")
    catalog.update(36)
    written = catalog.path.read_bytes()
    catalog.lose_store()
    catalog.update(40)
    shutil.rmtree(catalog.config.catalog_dir)
    [event] = catalog.update(41)
    assert catalog.path.read_bytes() == written and event.announced_s == at(10)


def test_a_file_of_release_0_2_0_opens_whole_and_gives_its_ids_to_a_list_that_was_made_anew(catalog):
    catalog.fit(11, burn(9.5))
    catalog.note("ours")
    catalog.update(11)
    shutil.copy(FIXTURES / "events.csv", catalog.path)
    events, released = catalog.update(12), read_events(FIXTURES / "events.csv")
    assert [event.id for event in events] == [event.id for event in released]
    assert (events[0].time_s, events[0].announced_s, events[0].notes) == (at(9.5), at(10), {"note": "ours"})


# Three days and the current orbit. They disagree on a burn at midnight, on one in the first day, and on exits.
FITS = [
    (36, (burn(9), burn(23.9), burn(30)), {"day": DAY, "exit_hour": 100}),
    (60, (burn(9), burn(30.1), burn(47.9)), {"day": DAY + timedelta(1), "outside_s": 600}),
    (84, (burn(30), burn(48.1), burn(60)), {"day": DAY + timedelta(2), "exit_hour": 300, "side": "west"}),
    (90, (burn(26), burn(48), burn(60), burn(88)), {"exit_hour": 400}),
]


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 0, 1, 2), (2, 1, 0, 3)])
def test_while_a_deleted_catalog_is_fitted_again_no_event_comes_goes_or_is_announced(catalog, order):
    def state(events):
        return [(event.id, event.status, event.announced_s, event.notes) for event in events]

    for end, burns, fields in FITS:
        catalog.fit(end, *burns, **fields)
    catalog.add_points(1, 30, 60, 90)
    catalog.note("phoned")
    before = state(catalog.update(90))
    shutil.rmtree(catalog.config.catalog_dir)
    assert state(catalog.update(91)) == before
    for end, burns, fields in (FITS[index] for index in order):
        entry = Entry(summary(end, *burns, created_s=at(91), **fields), {})
        entry.put(catalog.folder / str(fields.get("day", "current")))
        assert state(catalog.update(91)) == before


def test_with_no_current_orbit_the_newest_day_that_can_be_fitted_predicts(catalog):
    catalog.config = replace(catalog.config, current=replace(catalog.config.current, fit=False))
    catalog.add_points(1, 30, 50)
    Entry(summary(36, day=DAY, exit_hour=100), {}).put(catalog.folder / str(DAY))
    assert catalog.update(60) == []
    with Store(catalog.config.data_dir) as store:
        day = Day(World(catalog.config, store, at(60)), "sat", str(DAY + timedelta(1)))
        store.save_attempt(day.key, Attempt("lacking", "too little data", at(60)))
    assert [event.status for event in catalog.update(60)] == ["predicted"]


def test_the_events_that_stand_are_the_same_in_whichever_order_the_entries_come(tmp_path):
    outcomes = set()
    for number, order in enumerate(itertools.permutations(FITS)):
        catalog = Catalog(tmp_path / str(number))
        for end, burns, fields in order:
            events = catalog.fit(end, *burns, **fields)
        outcomes.add(tuple((e.kind, e.status, e.time_s, e.source) for e in events if e.status != "withdrawn"))
    [outcome] = outcomes
    assert [time_s for kind, _, time_s, _ in outcome if kind == "burn"] == [*map(at, (9, 30.1, 48.1, 60, 88))]


def test_a_look_at_years_of_days_reads_no_file_again(catalog, monkeypatch):
    for days in range(300):
        (folder := catalog.folder / str(DAY - timedelta(days))).mkdir(parents=True)
        (folder / "summary.json").write_text("{}")
    catalog.fit(20, burn(9))
    monkeypatch.setattr(time, "time_ns", lambda: 0)  # so that no file is too new for the cache
    with Store(catalog.config.data_dir) as store:
        for is_first in (True, False):
            product = Events(World(catalog.config, store, at(20)), "sat")
            assert product.recorded() == product.wanted()
            if is_first:
                monkeypatch.setattr(Path, "read_bytes", None)


def test_an_approach_that_a_screening_without_its_history_lacks_is_withdrawn_only_on_evidence(catalog):
    catalog.fit(0)
    near = Event(id="x", kind="approach", time_s=at(30), status="predicted", other="b")
    write_events(catalog.path, [near])
    for screened, left_out, status in [
        ((), ("sat", "b"), "predicted"),
        (("sat",), ("b",), "predicted"),
        (("sat", "b"), (), "withdrawn"),
    ]:
        screening = Screening(screened=screened, left_out=left_out)
        write_screening(screening_path(catalog.config.catalog_dir), screening)
        assert told(catalog.update(1)) == [("x", status)]


def test_a_note_outlasts_a_refit_and_the_joining_of_two_files(tmp_path):
    old, new = Catalog(tmp_path / "old"), Catalog(tmp_path / "new")
    old.fit(20, burn(9)), old.note("old")
    [first, _] = old.fit(40, burn(9.1), burn(19))
    new.fit(41, burn(9.2), burn(19)), new.note("new")
    join_files(old.path, new.path)
    assert next((e.id, e.notes) for e in new.update(41)) == (first.id, {"note": "old | new"})


def test_two_lists_merge_after_a_rename(tmp_path):
    old, new = Catalog(tmp_path / "old"), Catalog(tmp_path / "new")
    [first], [again, second] = old.fit(20, burn(9)), new.fit(40, burn(9.1), burn(9.9))
    join_files(old.path, new.path)
    assert read_events(new.path) == [replace(again, id=first.id, announced_s=at(20)), second]
    assert not old.path.exists()


def test_a_renamed_target_keeps_its_events_even_without_its_catalog(catalog):
    catalog.fit(20, burn(9)), catalog.note("phoned")
    events = catalog.update(20)
    shutil.rmtree(catalog.config.catalog_dir)
    config = replace(catalog.config, target={"new": Target(13.0, former_names=("sat",))})
    build(config, [Events], now_s=at(21))
    assert read_events(config.catalog_dir / "new" / "events.csv") == events


@pytest.mark.parametrize("lost", ["catalog", "catalog and store"])
def test_a_restore_brings_back_the_ids_and_clears_no_newer_note(catalog, tmp_path_factory, lost):
    folder = tmp_path_factory.mktemp("admin")
    (folder / "center.toml").write_text(
        f'data_dir = "{catalog.config.data_dir}"\n[target.sat]\nlongitude_deg = 13'
    )
    words = ["--config", str(folder / "center.toml"), str(folder / "backup.zip")]
    catalog.fit(30, burn(9), burn(19)), catalog.note("old")
    first, second = catalog.update(30)
    assert main(["backup", "--all", *words]) == 0
    if lost == "catalog and store":
        catalog.lose_store(), shutil.rmtree(catalog.config.catalog_dir)
        assert catalog.fit(31, burn(9.1), burn(19.1))[0].id != first.id
    catalog.note("newer", row=2), catalog.update(31)
    shutil.rmtree(catalog.config.catalog_dir)
    assert main(["restore", *words]) == 0
    assert [(e.id, e.announced_s, e.notes) for e in catalog.update(32)] == [
        (first.id, at(30), {"note": "old"}),
        (second.id, at(30), {"note": "newer"}),
    ]


def test_files_of_format_1_open():
    events = read_events(FIXTURES / "events.csv")
    assert [event.kind for event in events] == ["burn", "box_exit", "approach"]
    assert (events[0].dv_rtn_m_s, events[0].announced_s, events[2].other) == ((0, 0.05, 0), at(10), "-b")
    watch = read_watch(FIXTURES / "current.json")
    assert (watch.attempt.data_end_s, watch.departure.station) == (at(10), "odesa")


def outlook(now_m):
    return {"outlook": Outlook(end_s=at(7 * 24), hours=(0, 24), sigma_m=(now_m, now_m + 5000))}


@pytest.mark.parametrize(
    ("new", "departs", "stays"),
    [
        (summary(1, **outlook(9000)), False, False),
        (summary(1, **outlook(9000), status="degraded"), False, True),
        (summary(1, **outlook(9000), status="degraded"), True, False),
        (summary(30, **outlook(9000), status="degraded"), False, False),
        (summary(1, **outlook(50), status="degraded"), False, False),
        (summary(1, **outlook(50), **DOUBTFUL), False, True),
        (summary(7, **outlook(50), **DOUBTFUL), False, False),
        (summary(30, status="failed"), True, True),
    ],
)
def test_when_the_last_current_entry_beats_a_new_one(new, departs, stays):
    watch = Watch(departure=Departure(cause="satellite", since_s=at(0), sigmas=9) if departs else None)
    old = summary(0, **outlook(50))
    assert bool(why_worse(new, old if may_stand(old, new, watch) else None)) == stays
