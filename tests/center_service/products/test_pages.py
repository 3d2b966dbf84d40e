import html
import re
import shutil
from dataclasses import replace
from datetime import date, timedelta
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from geotdoa.center_service.catalog.departure import Departure
from geotdoa.center_service.catalog.events_file import write_events
from geotdoa.center_service.catalog.fit_facts import Residuals
from geotdoa.center_service.catalog.headline import verdict
from geotdoa.center_service.catalog.summary import Manoeuvre, Outlook
from geotdoa.center_service.catalog.watch_file import Attempt, Watch, write_watch
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.station_keeping import GroundTrack
from geotdoa.center_service.pages import plot_style, target_pages
from geotdoa.center_service.pages.entry_page import box_plots, coverage_plot, coverage_words, range_plot
from geotdoa.center_service.pages.slot_page import slots_html
from geotdoa.center_service.products import index
from geotdoa.center_service.products.index import write_index
from geotdoa.center_service.products.pages import PageWriter
from geotdoa.center_service.products.screening import _slots
from geotdoa.common.times import DAY_S
from support.catalog_entries import DAY, DAY_START_S, FIXTURE
from tests.center_service.catalog.histories import approach, burn, put, released, summary_of


def text_of(path):
    page = re.sub(r"<(script|style)>.*?</\1>", "", path.read_text(), flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def rows_at(minutes):
    points = [NormalPoint(DAY_START_S + 60 * m + 30, "kyiv", "rivne", float(m), 1.0, 60) for m in minutes]
    return Residuals.of(points, None)


def drawn(plot, rows):
    with plot_style.styled(), mock.patch.object(plot_style, "data_uri", lambda figure: figure):
        return plot(released(), rows).axes[0]


@pytest.mark.parametrize("minutes", [range(0, 1440, 6), range(600, 840)])
def test_coverage_is_the_share_of_the_days_minutes(minutes):
    texts = [text.get_text() for text in drawn(coverage_plot, rows_at(minutes)).texts]
    assert texts.count("17 %, 240 of 1440 min") == 2


def test_coverage_is_not_rounded_to_all_or_nothing():
    assert [coverage_words(n, 1440).split()[0] for n in (1, 1439, 1440)] == ["0.07", "99", "100"]


def test_a_gap_is_a_pause_beyond_the_usual_and_gets_no_line():
    rows = rows_at([*range(0, 480, 120), *range(960, 1440, 120)])
    hours = np.array([-1, 1, 5, 7, 15, 17, 30])
    assert hours[rows.in_gap(DAY_START_S + 3600 * hours)].tolist() == [7, 15]
    lines = [line for line in drawn(range_plot, rows).lines if len(line.get_xdata()) > 2]
    assert lines and all(line.get_linestyle() == "None" for line in lines)


def test_the_track_is_broken_at_a_gap_and_marks_no_burn_beyond_its_end():
    times_s = DAY_START_S + 3600 * np.arange(49.0)
    track = GroundTrack(times_s, np.zeros(49), np.zeros(49))
    burns = tuple(Manoeuvre(time_s=DAY_START_S + days * DAY_S, dv_rtn_m_s=(0, 0.1, 0)) for days in (0.1, 4))
    summary, facts = (
        replace(released(), manoeuvres=burns),
        SimpleNamespace(box=released().box, track=track, flight=track),
    )
    with plot_style.styled(), mock.patch.object(plot_style, "data_uri", lambda figure: figure):
        figure, _ = box_plots(summary, rows_at([*range(0, 400, 10), *range(930, 1440, 10)]), facts)
    east_deg = {line.get_label(): line.get_xdata() for line in figure.axes[0].lines}
    assert np.flatnonzero(np.isnan(east_deg["this day"])).tolist() == list(range(7, 16))
    assert len(east_deg["burn"]) == 1


@pytest.mark.parametrize(
    ("box", "words"),
    [
        ({"exit_s": DAY_START_S + 3.5 * DAY_S}, "leaves its box at 2016-06-14 12:00 UTC."),
        ({"exit_s": None}, "Stays in its box until 2016-07-02 at least."),
        ({"exit_s": DAY_START_S, "exit_side": "west"}, "Outside its box at 2016-06-11 23:30 UTC, to the west."),
        ({"outside_s": 7200}, "Outside its box for 2 h of the 24 h before 2016-06-11 23:30 UTC."),
    ],
)
def test_the_stored_verdict_gives_absolute_times(box, words):
    assert verdict(summary_of(0, **box)).endswith(words)


def test_a_released_entry_stays_as_it_is_and_shows_with_absolute_times(tmp_path):
    folder = shutil.copytree(FIXTURE, tmp_path / "sat")
    write_index(folder, {})
    assert all(
        p.read_bytes() == (FIXTURE / str(DAY) / p.name).read_bytes() for p in (folder / str(DAY)).iterdir()
    )
    text = text_of(folder / "index.html")
    assert "in 13 days" in released().verdict and "in 13 days" not in text
    assert "leaves its box at 2016-06-2" in text and "Eccentricity" in text


def test_the_history_joins_only_neighbouring_days_also_across_the_date_line(tmp_path):
    for days, lon_deg in {0: 179.99, 1: -179.99, 3: 179.98, 4: 179.99, 9: -179.98}.items():
        put(tmp_path, summary_of(days, slot_lon_deg=-180, mean_lon_deg=lon_deg))
    write_index(tmp_path, {DAY + timedelta(2): "no data"})
    lines = re.findall(r'class="line" d="([^"]*)"', (tmp_path / "index.html").read_text())
    assert [re.sub("[^ML]", "", line) for line in lines] == ["MLMLM"] * 3
    assert all(25 < float(y) < 75 for y in re.findall(r" ([\d.]+)", lines[0]))


def test_burns_add_up_by_month_without_the_withdrawn(tmp_path):
    for days in (0, 1, 25, 60):
        put(tmp_path, summary_of(days))
    burns = [burn(0, 0.3, 0.4), burn(1, -0.1), burn(2, 9, status="withdrawn"), burn(20, 0, -2, "provisional")]
    write_events(tmp_path / "events.csv", burns)
    write_index(tmp_path, {})
    months = "2016-08 0 0.000 0.000 0.000 1 2016-07 1* 2.000 0.000 2.000 1 2016-06 2 0.600 0.400 0.400 2"
    assert months in text_of(tmp_path / "index.html") and months in text_of(tmp_path / "2016.html")


def test_years_leave_the_first_page_small_and_are_not_made_again(tmp_path):
    for days in range(0, 1100, 5):
        put(tmp_path, summary_of(days))
    write_index(tmp_path, {})
    assert (tmp_path / "index.html").read_text().count("<tr id=") == 31
    assert sum(page.read_text().count("<tr id=") for page in tmp_path.glob("20??.html")) == 220
    put(tmp_path, summary_of(1))
    with (
        mock.patch.object(target_pages, "render", wraps=target_pages.render) as render,
        mock.patch.object(index, "read_summary", wraps=index.read_summary) as read,
    ):
        write_index(tmp_path, {})
    assert read.call_count == 1
    assert [call.kwargs.get("year") for call in render.call_args_list] == [2016, None]


@pytest.fixture
def config(tmp_path):
    config = CenterConfig(data_dir=tmp_path, target={"київ+1": Target(13.0), "new": Target(33.0)})
    put(config.catalog_dir / "київ+1", summary_of(0))
    write_index(config.catalog_dir / "київ+1", {})
    return config


def test_the_pages_follow_the_current_orbit_its_events_and_its_troubles(config):
    writer, folder = PageWriter(config), config.catalog_dir / "київ+1"

    def both_say(words):
        writer.write()
        return all(words in text_of(page / "index.html") for page in (folder, config.catalog_dir))

    assert both_say("Report of 2016-06-11") and "new no orbit" in text_of(config.catalog_dir / "index.html")
    put(folder, replace(summary_of(1), day=None), "current")
    assert both_say("Report of the current orbit") and both_say("The data end at 2016-06-12 23:30 UTC")
    events = [approach(1, "past"), approach(2.5, "gone", "withdrawn"), approach(3, "<i>x</i>"), burn(1.5, 0.07)]
    write_events(folder / "events.csv", events)
    assert both_say("Next events Passes <i>x</i> at 1.2 km: 2016-06-14 00:00 UTC Leaves its box")
    assert both_say("Last burn 0.070 m/s: 2016-06-12 12:00 UTC")

    later_s = DAY_START_S + 2.25 * DAY_S
    attempt = Attempt(time_s=later_s, data_end_s=later_s, failure="the fit failed: no memory")
    departure = Departure(cause="satellite", since_s=later_s - 3600, sigmas=9)
    write_watch(folder / "current.json", Watch(attempt=attempt, looked_s=later_s, departure=departure))
    assert both_say("From 2016-06-13 05:00 UTC the data leave the prediction") and both_say("no memory")
    assert 'class="verdict good"' not in (folder / "index.html").read_text()

    put(folder, summary_of(3))
    write_index(folder, {date(2016, 6, 15): "no data"})
    assert both_say("Report of 2016-06-14") and both_say("2016-06-15 has no orbit: no data.")
    assert "no memory" not in text_of(folder / "index.html")


@pytest.mark.parametrize(("behind_h", "fresh_h"), [(1, 3), (5, 36)])
def test_a_day_that_is_just_ahead_of_the_current_orbit_does_not_keep_the_page_fresh(config, behind_h, fresh_h):
    day, folder = summary_of(0), config.catalog_dir / "київ+1"
    put(
        folder,
        replace(day, day=None, data=replace(day.data, end_s=day.data.end_s - 3600 * behind_h)),
        "current",
    )
    write_index(folder, {})
    assert f'data-fresh-for="{3600 * fresh_h}"' in (folder / "index.html").read_text()


@pytest.mark.parametrize("cause", ["station", "satellite"])
def test_no_error_is_stated_for_now_once_the_satellite_has_left_the_prediction(config, cause):
    folder, later_s = config.catalog_dir / "київ+1", DAY_START_S + DAY_S
    outlook = Outlook(end_s=later_s + DAY_S, hours=(0, 24), sigma_m=(10, 900))
    put(folder, replace(summary_of(0), day=None, outlook=outlook), "current")
    departure = Departure(cause=cause, since_s=later_s, sigmas=9)
    write_watch(folder / "current.json", Watch(looked_s=later_s, departure=departure))
    PageWriter(config).write()
    for page in folder, config.catalog_dir:
        assert ("data-outlook=" in (page / "index.html").read_text()) == (cause == "station")


def test_lost_pages_come_back_and_a_damaged_list_is_told(config):
    writer, folder = PageWriter(config), config.catalog_dir / "київ+1"
    writer.write()
    pages = [config.catalog_dir / "index.html"]
    pages += [folder / name for name in ("index.html", "2016.html", "days.js", "cautions.js")]
    for page in pages:
        page.unlink()
        assert not writer.is_idle()
        writer.write()
        assert page.exists() and writer.is_idle()
    assert "_approaches" not in pages[0].read_text()
    (config.catalog_dir / "_approaches").mkdir()
    (config.catalog_dir / "_approaches" / "index.html").touch()
    (folder / "events.csv").write_text("nonsense\n")
    writer.write()
    assert 'href="_approaches/index.html"' in pages[0].read_text()
    assert all("burns and approaches cannot be read" in text_of(page) for page in pages[:2])


def test_the_service_writes_only_once_the_folders_are_at_rest(config):
    writer = PageWriter(config)
    for is_written in (False, True):
        writer.step()
        assert (config.catalog_dir / "index.html").exists() == is_written


@pytest.mark.parametrize(
    ("entries", "fresh_h"),
    [(("current", "current"), 3), (("2016-06-11", "current"), 4), (("2016-06-11", "2016-06-11"), 36)],
)
def test_a_slot_is_out_of_date_as_soon_as_one_of_its_orbits_is(entries, fresh_h):
    config = CenterConfig(target=dict.fromkeys("ab", Target(longitude_deg=13.0)))
    orbits = {
        name: SimpleNamespace(name=name, source=f"{name}/{entry}", data_end_s=1.5e9 + 3600 * hour)
        for hour, (name, entry) in enumerate(zip("ab", entries, strict=True))
    }
    page = slots_html(list(_slots(config, SimpleNamespace(targets=orbits, gaps={}), [], [])), [])
    assert f'data-end="1500000000" data-fresh-for="{3600 * fresh_h}"' in page
