import html
import json
import re
import shutil
from dataclasses import replace
from datetime import date, timedelta
from unittest import mock

import pytest

from geotdoa.center_service.catalog.departure import Departure
from geotdoa.center_service.catalog.events_file import Event
from geotdoa.center_service.catalog.screening_file import (
    Approach,
    CloseApproach,
    Pair,
    Screening,
    Unscreened,
    screening_path,
    write_screening,
)
from geotdoa.center_service.catalog.summary import Manoeuvre, Outlook, Relocation
from geotdoa.center_service.catalog.watch_file import LastFit, Watch, write_watch
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.findings import Finding
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.pages import target_pages
from geotdoa.center_service.products.day import Day
from geotdoa.center_service.store.records import Attempt, CaptureRecord, Key
from geotdoa.center_service.store.traces import Links, Source, Spell
from geotdoa.center_service.store.writer import Store
from geotdoa.common.times import DAY_S, Label, day_of, to_unix
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork
from support.catalog_entries import DAY, DAY_START_S, FIXTURE
from support.center import START, TARGET, make_config, store_true_points
from support.history import write_events
from support.loop import update
from tests.center_service.catalog.histories import approach, burn, put, released, show, summary_of


def text_of(path):
    page = re.sub(r"<(script|style)>.*?</\1>", "", path.read_text(), flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "catalog" / "sat"


def test_a_released_entry_stays_as_it_is_and_shows_with_absolute_times(folder):
    shutil.copytree(FIXTURE, folder)
    show(folder)
    assert all(
        p.read_bytes() == (FIXTURE / str(DAY) / p.name).read_bytes() for p in (folder / str(DAY)).iterdir()
    )
    text = text_of(folder / "index.html")
    assert "in 13 days" in released().verdict and "in 13 days" not in text
    assert "leaves its box at 2016-06-2" in text and "Eccentricity" in text


def test_the_history_joins_only_neighbouring_days_also_across_the_date_line(folder):
    for days, lon_deg in {0: 179.99, 1: -179.99, 3: 179.98, 4: 179.99, 9: -179.98}.items():
        put(folder, summary_of(days, slot_lon_deg=-180, mean_lon_deg=lon_deg))
    show(folder, {DAY + timedelta(2): "no data"})
    lines = re.findall(r'class="line" d="([^"]*)"', (folder / "index.html").read_text())
    assert [re.sub("[^ML]", "", line) for line in lines] == ["MLMLM"] * 3
    assert all(25 < float(y) < 75 for y in re.findall(r" ([\d.]+)", lines[0]))


def test_burns_add_up_by_month_without_the_withdrawn(folder):
    for days in (0, 1, 25, 60):
        put(folder, summary_of(days))
    burns = [burn(0, 0.3, 0.4), burn(1, -0.1), burn(2, 9, status="withdrawn"), burn(20, 0, -2, "provisional")]
    write_events(folder / "events.csv", [*burns, replace(burn(3, 0), dv_rtn_m_s=(-0.3, 0.4, 0.0))])
    show(folder)
    months = "2016-07 1* 2.000 0.000 0.000 2.000 1 2016-06 3 1.100 0.300 0.800 0.400 2"
    assert months in text_of(folder / "index.html") and months in text_of(folder / "2016.html")


def test_years_leave_the_first_page_small_and_are_not_made_again(folder):
    for days in range(0, 1100, 5):
        put(folder, summary_of(days))
    show(folder)
    assert (folder / "index.html").read_text().count("<tr id=") == 31
    assert sum(page.read_text().count("<tr id=") for page in folder.glob("20??.html")) == 220
    put(folder, summary_of(1))
    with mock.patch.object(target_pages, "render", wraps=target_pages.render) as render:
        show(folder)
    assert [call.kwargs.get("year") for call in render.call_args_list] == [2016]


@pytest.fixture
def config(tmp_path):
    config = CenterConfig(data_dir=tmp_path, target={"київ+1": Target(13.0), "new": Target(33.0)})
    put(config.catalog_dir / "київ+1", summary_of(0))
    update(config)
    return config


def test_the_pages_follow_the_current_orbit_its_events_and_its_troubles(config):
    folder = config.catalog_dir / "київ+1"

    def both_say(words):
        update(config)
        return all(words in text_of(page / "index.html") for page in (folder, config.catalog_dir))

    assert both_say("Report of 2016-06-11") and "new no orbit" in text_of(config.catalog_dir / "index.html")
    put(folder, replace(summary_of(1), day=None), "current")
    assert both_say("Report of the current orbit") and both_say("The data end at 2016-06-12 23:30 UTC")
    events = [approach(1, "past"), approach(2.5, "gone", "withdrawn"), approach(3, "<i>x</i>"), burn(1.5, 0.07)]
    write_events(folder / "events.csv", events)
    assert both_say("A close approach is foreseen 2016-06-14 00:00 UTC : Passes <i>x</i> at 1.2 km")
    assert both_say("Last burn 0.070 m/s: 2016-06-12 12:00 UTC")

    later_s = DAY_START_S + 2.25 * DAY_S
    attempt = LastFit(time_s=later_s, data_end_s=later_s, failure="the fit failed: no memory")
    departure = Departure(cause="satellite", since_s=later_s - 3600, sigmas=9)
    write_watch(folder / "current.json", Watch(attempt=attempt, looked_s=later_s, departure=departure))
    assert both_say("From 2016-06-13 05:00 UTC the data leave the prediction") and both_say("no memory")
    assert 'class="verdict good"' not in (folder / "index.html").read_text()

    put(folder, summary_of(3))
    show(folder, {date(2016, 6, 15): "no data"})
    assert both_say("Report of 2016-06-14") and both_say("2016-06-15 has no orbit: no data")
    assert "no memory" not in text_of(folder / "index.html")


@pytest.mark.parametrize(("behind_h", "fresh_h"), [(1, 3), (5, 36)])
def test_a_day_that_is_just_ahead_of_the_current_orbit_does_not_keep_the_page_fresh(config, behind_h, fresh_h):
    day, folder = summary_of(0), config.catalog_dir / "київ+1"
    put(
        folder,
        replace(day, day=None, data=replace(day.data, end_s=day.data.end_s - 3600 * behind_h)),
        "current",
    )
    show(folder)
    assert f'data-fresh-for="{3600 * fresh_h}"' in (folder / "index.html").read_text()


@pytest.mark.parametrize("cause", ["station", "satellite"])
def test_no_error_is_stated_for_now_once_the_satellite_has_left_the_prediction(config, cause):
    folder, later_s = config.catalog_dir / "київ+1", DAY_START_S + DAY_S
    outlook = Outlook(end_s=later_s + DAY_S, hours=(0, 24), sigma_m=(10, 900))
    put(folder, replace(summary_of(0), day=None, outlook=outlook), "current")
    departure = Departure(cause=cause, since_s=later_s, sigmas=9)
    write_watch(folder / "current.json", Watch(looked_s=later_s, departure=departure))
    update(config)
    for page in folder, config.catalog_dir:
        assert ("data-outlook=" in (page / "index.html").read_text()) == (cause == "station")


def test_lost_pages_come_back_and_a_damaged_list_is_told(config):
    folder = config.catalog_dir / "київ+1"
    update(config)
    pages = [config.catalog_dir / "index.html"]
    pages += [folder / name for name in ("index.html", "2016.html", "days.js", "cautions.js")]
    for page in pages:
        page.unlink()
        update(config)
        assert page.exists()
    assert "_approaches" not in pages[0].read_text()
    (config.catalog_dir / "_approaches").mkdir()
    (config.catalog_dir / "_approaches" / "index.html").touch()
    (folder / "events.csv").write_text("nonsense\n")
    update(config)
    assert 'href="_approaches/index.html"' in pages[0].read_text()
    assert all("burns and approaches cannot be read" in text_of(page) for page in pages[:2])


def test_an_idle_center_writes_nothing_and_a_look_that_changes_no_caution_makes_no_page_stale(config):
    def versions():
        return {path: path.stat().st_ctime_ns for path in config.data_dir.rglob("*") if path.suffix != ".json"}

    folder = config.catalog_dir / "київ+1"
    put(folder, replace(summary_of(1), day=None), "current")
    update(config)
    write_watch(folder / "current.json", Watch(looked_s=DAY_START_S + 2 * DAY_S))
    before = versions()
    update(config, now_s=2e9)
    assert versions() == before


def news_of(folder, entry):
    """What a report gets from `cautions.js`."""
    arguments = json.loads(f"[{(folder / 'cautions.js').read_text().removeprefix('showCautions(')[:-3]}]")
    return arguments[2]["alarms"].get(entry, "")


@pytest.fixture
def slot(tmp_path):
    """Two neighbours with good current orbits, and a screening that found nothing."""
    config = CenterConfig(data_dir=tmp_path, target={"far": Target(33.0), "a": Target(13.0), "b": Target(13.0)})
    for name in config.target:
        put(config.catalog_dir / name, summary_of(0))
        put(config.catalog_dir / name, replace(summary_of(1), day=None), "current")
    screened(config)
    return config


def screened(config, **found):
    pair = Pair(target="b", other="a", start_s=0, end_s=2e9, approaches=())
    write_screening(screening_path(config.catalog_dir), Screening(screened=("a", "b"), pairs=(pair,), **found))


def close(name, days, distance_m, status="predicted"):
    figures = {"distance_m": distance_m, "sigma_m": 4000.0, "no_burn_sigma_m": 19.0}
    near = Approach(time_s=DAY_START_S + days * DAY_S, rtn_m=(0, 0, 0), sigma_rtn_m=(1, 1, 1), **figures)
    return CloseApproach(
        target="b", other="a", id=name, status=status, approach=near, probability=0.14, cdm=f"cdm/{name}.cdm"
    )


def departs(config, name):
    departure = Departure(cause="satellite", since_s=DAY_START_S + 2.1 * DAY_S, sigmas=9)
    write_watch(config.catalog_dir / name / "current.json", Watch(looked_s=2e9, departure=departure))


def degrade(config, name, entry):
    summary = replace(summary_of(1), day=None) if entry == "current" else summary_of(0)
    put(config.catalog_dir / name, replace(summary, status="degraded", warnings=("Weak.",)), entry)


def hands_over(config, name, doubt=None):
    """The target's carrier goes to another satellite, which is taken for the target if a `doubt` is given."""
    first, spells = (
        int(DAY_START_S // 60) + 1440,
        ((Spell(name),), (Spell(name, doubt=doubt),) if doubt else ()),
    )
    with Store(config.data_dir) as store:
        store.add_capture(CaptureRecord("kyiv", Label(first, 0), name, 1, b""), None)
        for minute, own in zip((first, first + 1440), spells, strict=True):
            row = name, Source(minute, 0, ()).new_trace, minute + 1439, json.dumps(Links(13.0, 0.01, True))
            store._change("INSERT INTO trace VALUES (?, ?, ?, 13.0, ?, ?, 0)", *row, json.dumps(own))


GAP = Unscreened(name="x", file="x.oem", targets=("a",), start_s=0, end_s=2e9, cause="not_covered")
TROUBLES = {
    "Passes b at": lambda config: screened(config, close_approaches=(close("one", 3, 56.0),)),
    "x is not screened for close approaches": lambda config: screened(config, unscreened=(GAP,)),
    "last screening failed": lambda config: screened(config, failures=("The screening failed: no memory",)),
    "screening cannot be read": lambda config: screening_path(config.catalog_dir).write_text("{"),
    "the data leave the prediction": lambda config: departs(config, "a"),
    "neighbour b may have burned": lambda config: departs(config, "b"),
    "neighbour b is degraded": lambda config: degrade(config, "b", "current"),
    "a has not been tracked": lambda config: hands_over(config, "a"),
    "neighbour b may not be where its orbit says": lambda config: hands_over(config, "b"),
    "so could another satellite": lambda config: hands_over(config, "a", "open"),
    "2016-06-11 is degraded: Weak.": lambda config: degrade(config, "a", "2016-06-11"),
}


@pytest.mark.parametrize("words", TROUBLES)
def test_no_page_of_a_target_stays_calm_in_a_trouble(slot, words):
    folder = slot.catalog_dir / "a"

    def is_told():
        update(slot)
        pages = (page / "index.html" for page in (folder, slot.catalog_dir))
        return [words in text for text in (*map(text_of, pages), news_of(folder, "current"))]

    assert is_told() == [False] * 3 and 'class="verdict good"' in (folder / "index.html").read_text()
    TROUBLES[words](slot)
    assert is_told() == [True] * 3 and 'class="verdict good"' not in (folder / "index.html").read_text()


def test_passes_come_in_time_order_with_error_and_links_and_their_targets_head_the_overview(slot):
    passes = close("late", 8, 56.0), close("next", 2.02, 1522.7), close("past", 1, 9.0, "observed")
    screened(slot, close_approaches=(*passes, close("gone", 2.01, 7.0, "withdrawn")))
    update(slot)
    page = (slot.catalog_dir / "a" / "index.html").read_text()
    assert re.findall(r'href="../_approaches/cdm/(\w+).cdm"', page) == ["next", "late"]
    assert 'href="../_approaches/index.html#next"' in page
    text = text_of(slot.catalog_dir / "index.html")
    assert "Passes a at 1.523 km ± 19 m if neither burns; collision probability 0.14" in text
    assert text.index("a close approach") < text.index("b close approach") < text.index("far good orbit")


def test_a_handover_blames_no_station_reaches_the_slots_page_and_leaves_an_unassigned_source(slot):
    folder, config = slot.catalog_dir / "a", replace(slot, station={"kyiv": Station()})
    hands_over(config, "a")
    with Store(config.data_dir) as store:
        store.save_attempt(Key(Day.name, "a", "2016-06-13"), Attempt("lacking", "handover: It jumped", 0.0))
    jump = Event(id="h", kind="handover", time_s=DAY_START_S + 2 * DAY_S, status="observed", distance_m=5e3)
    write_events(folder / "events.csv", [jump])
    update(config)
    overview, year = text_of(config.catalog_dir / "index.html"), text_of(folder / "2016.html")
    assert (
        "a not tracked" in overview and "Unassigned sources 13.00° E , heard from 2016-06-13 00:00" in overview
    )
    assert "The signal jumped by 5.0 km" in year and "Give the target a carrier" in year and "kyiv" not in year
    assert "a has not been tracked" in text_of(config.catalog_dir / "_approaches" / "index.html")


def test_the_pages_give_the_identity_and_the_date_on_which_a_relocation_leaves_the_beam(slot):
    moving = Relocation(side="east", beam_exit_s=DAY_START_S + 4 * DAY_S)
    put(
        slot.catalog_dir / "a",
        replace(summary_of(1), day=None, identity="confirmed", relocation=moving),
        "current",
    )
    update(slot)
    assert "Identity: unverified . No orbit in outside-orbits/" in text_of(
        slot.catalog_dir / "b" / "index.html"
    )
    for page in slot.catalog_dir, slot.catalog_dir / "a":
        text = text_of(page / "index.html")
        assert re.search("Identity:? confirmed", text) and "since it is relocating: 2016-06-15 00:00" in text


def test_the_overview_flags_a_box_exit_as_early_as_the_alert_does(slot):
    for name, days in (("a", 2.9), ("b", 3.1)):
        summary = summary_of(1, exit_s=summary_of(1).epoch_s + days * DAY_S)
        put(slot.catalog_dir / name, replace(summary, day=None), "current")
    update(slot)
    assert re.findall(r"(\w+) leaving its box", text_of(slot.catalog_dir / "index.html")) == ["a"]


def test_a_days_report_learns_of_a_later_burn_unless_that_was_planned(slot):
    folder = slot.catalog_dir / "a"
    for is_planned in (True, False):
        write_events(folder / "events.csv", [replace(burn(1.5, 0.07), planned=is_planned)])
        update(slot)
        assert ("burned near 2016-06-12 12:00" in news_of(folder, "2016-06-11")) != is_planned
        assert news_of(folder, "current").strip() == ""


def test_no_burn_reads_surer_than_it_is(folder):
    plan = Manoeuvre(time_s=DAY_START_S + 2.5 * DAY_S, dv_rtn_m_s=(0, 0, 0), planned=True)
    put(folder, summary_of(0))
    put(folder, replace(summary_of(1), status="degraded", manoeuvres=(plan,)))
    burns = [replace(burn(days + 0.5, 0.07), source=str(DAY + timedelta(days))) for days in (0, 1)]
    write_events(folder / "events.csv", burns)
    show(folder)
    text = text_of(folder / "index.html")
    assert "Planned burn of unknown size" in text and "0.070 m/s, uncertain" in text
    assert "2016-06-12 12:00† 0.070" in text and "2016-06-11 12:00 0.070" in text and "2016-06 2†" in text
    assert "No burns this day, but this fit may miss one." in text


def test_the_page_gives_the_pattern_of_burns_once_there_is_one(folder):
    put(folder, summary_of(0))
    for count, words in ((2, "None shows yet"), (5, "About 0.2 m/s northward, every day (5 burns)")):
        write_events(folder / "events.csv", [burn(0.25 - days, 0, 0.2) for days in range(count)])
        show(folder)
        assert f"Pattern of burns {words}" in text_of(folder / "index.html")
    assert "The next is due near 2016-06-12 06:00 UTC." in text_of(folder / "index.html")


def test_a_missing_day_names_the_stations_that_it_lacked_and_the_orbits_that_cover_it(tmp_path):
    config, day = make_config(tmp_path, SimulatedNetwork(PUBLISHED)), day_of(START.minute * 60)
    first, second, sparse, deaf, absent = config.station
    config = replace(config, station={**config.station, "elsewhere": Station(targets=())})
    store_true_points(config, range(10), SimulatedNetwork(PUBLISHED[:2]))
    store_true_points(config, [10], SimulatedNetwork(PUBLISHED[:3]))
    with Store(config.data_dir) as store:
        store.add_capture(CaptureRecord(deaf, START, TARGET, 1, b""), None)
        store.save_attempt(Key(Day.name, TARGET, str(day)), Attempt("lacking", "too little data", 0.0))
    folder, days = config.catalog_dir / TARGET, (day - DAY).days
    update(config)
    told = f"Absent: {absent}. Sent files that gave no point: {deaf}. Missed most of the day: {sparse}."
    for page in (folder / "index.html", folder / "2024.html", config.catalog_dir / "index.html"):
        text = text_of(page)
        assert f"too little data. {told} Check the power and the link of {absent}." in text
        assert "No orbit covers this day." in text and not {first, second, "elsewhere"} & set(text.split())

    before, after = summary_of(days - 1), summary_of(days + 1)
    put(folder, replace(before, data=replace(before.data, end_s=before.data.end_s - 18 * 3600)))
    put(folder, replace(after, status="degraded", data=replace(after.data, start_s=to_unix(day) + 12 * 3600)))
    update(config)
    assert (
        "For 00 to 06 h UTC use the prediction of 2024-03-09 . No orbit covers 06 to 12 h UTC. "
        "For 12 to 24 h UTC use the arc of 2024-03-11 , which is degraded."
    ) in text_of(folder / "index.html")


def test_a_failed_day_gives_its_cause_first_and_its_report_learns_which_orbit_covers_it(folder):
    findings = (  # as a station that is one degree from its place gives them
        Finding("failed", "residuals", "The orbit does not fit.", cure="Look."),
        Finding("degraded", "daily_wave", "The delay of kyiv swings.", "kyiv"),
        Finding("degraded", "input", "kyiv is kilometres off.", cure="Check its coordinates."),
    )
    put(folder, summary_of(0))
    put(folder, replace(summary_of(1), status="failed", findings=findings))
    show(folder)
    assert "2016-06-12 has no orbit: kyiv is kilometres off." in text_of(folder / "index.html")
    assert "Check its coordinates." in text_of(folder / "index.html")
    assert 'href="2016-06-11/report.html"' in news_of(folder, "2016-06-12")


def test_downloads_are_saved_under_the_target_and_the_day(slot):
    shutil.rmtree(slot.catalog_dir / "b" / "current")
    update(slot)
    a, b = ((slot.catalog_dir / name / "index.html").read_text() for name in "ab")
    assert 'href="current/orbit.oem" download="eutelsat-13b_2016-06-12T2330Z_orbit.oem"' in a
    assert 'href="2016-06-11/orbit.oem" download="eutelsat-13b_2016-06-11_orbit.oem"' in b
