import html
import re
import shutil
from dataclasses import replace
from datetime import date, timedelta
from unittest import mock

import pytest

from geotdoa.center_service.catalog.departure import Departure
from geotdoa.center_service.catalog.summary import Outlook
from geotdoa.center_service.catalog.watch_file import LastFit, Watch, write_watch
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.pages import target_pages
from geotdoa.common.times import DAY_S
from support.catalog_entries import DAY, DAY_START_S, FIXTURE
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
    write_events(folder / "events.csv", burns)
    show(folder)
    months = "2016-08 0 0.000 0.000 0.000 1 2016-07 1* 2.000 0.000 2.000 1 2016-06 2 0.600 0.400 0.400 2"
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
    assert both_say("Next events Passes <i>x</i> at 1.2 km: 2016-06-14 00:00 UTC Leaves its box")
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
