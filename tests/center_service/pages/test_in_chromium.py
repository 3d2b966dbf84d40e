"""The pages as a browser shows them from the disk."""

import shutil
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote, urlparse

import pytest

from geotdoa.center_service.catalog.departure import Departure
from geotdoa.center_service.catalog.entry_folder import checksum
from geotdoa.center_service.catalog.summary import Outlook, read_summary
from geotdoa.center_service.catalog.watch_file import Watch, write_watch
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.findings import Finding
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.products.fitting.entry import fit_entry
from geotdoa.center_service.products.fitting.setup import Setup
from geotdoa.center_service.products.pages import mark_simulated
from geotdoa.common.times import DAY_S
from support.browser import DESKTOP, GREEN, PHONE, browser
from support.catalog_entries import CONFIG, DAY, DAY_START_S, TARGET, burn_entry, points
from support.history import write_events
from support.loop import update
from tests.center_service.catalog.histories import approach, burn, put, show, summary_of

pytestmark = pytest.mark.slow

NAME = "a-target-with-a-very-long-name-from-київ+1"
NOW_S = DAY_START_S + 1.3 * DAY_S
REPORT = f"{NAME}/{DAY}/report.html"


@pytest.fixture
def tab(need_program, tmp_path):
    with browser(need_program("chromium"), tmp_path / "profile") as tab:
        yield tab


@pytest.fixture
def catalog(tmp_path):
    config = CenterConfig(data_dir=tmp_path, target={NAME: Target(13.0), "new": Target(33.0)})
    folder = config.catalog_dir / NAME
    shutil.copytree(burn_entry(), folder / str(DAY))
    for days in range(-200, -3, 2):
        put(folder, summary_of(days))
    write_events(folder / "events.csv", [burn(-30, 0.1, -1.5), burn(0.4, 0.03, 0.2)])
    (config.catalog_dir / "new").mkdir()
    write_events(config.catalog_dir / "new" / "events.csv", [approach(3, "x" * 60)])
    update(config)
    return config.catalog_dir


def test_each_page_fits_is_green_only_while_fresh_and_its_links_lead_somewhere(tab, catalog):
    for page in ("index.html", f"{NAME}/index.html", f"{NAME}/2016.html", REPORT):
        for width in (PHONE, DESKTOP):
            tab.open(catalog / page, NOW_S, width)
            assert tab.overflowing() == [], (page, width)
        links = tab.value("[...document.links].map(link => link.href)")
        assert links and all(Path(unquote(urlparse(link).path)).is_file() for link in links), page
        if not page.endswith("2016.html"):
            assert tab.value(GREEN) and "Out of date" not in tab.text() and "h ago" in tab.text()
            tab.open(catalog / page, NOW_S + 7 * DAY_S)
            assert not tab.value(GREEN) and "Out of date." in tab.text() and "7 days ago" in tab.text()
            tab.open(catalog / page, NOW_S - 7 * DAY_S)
            assert not tab.value(GREEN) and "ahead of this device's clock" in tab.text()
        tab.open(catalog / page, NOW_S, scripts=False)
        assert not tab.value(GREEN) and ("may be old" in tab.text() or page.endswith("2016.html"))


def test_the_current_orbit_ages_in_hours_and_its_error_grows_while_the_page_is_open(tab, catalog):
    summary = summary_of(2)
    end_s = summary.data.end_s
    outlook = Outlook(end_s=end_s + DAY_S, hours=(0, 2, 24), sigma_m=(10, 50, 4450))
    put(catalog / NAME, replace(summary, day=None, outlook=outlook), "current")
    show(catalog / NAME)
    tab.open(catalog / NAME / "index.html", end_s + 3600)
    assert tab.value(GREEN) and "about 30 m" in tab.text() and "09:36 UTC (3 days ago)" in tab.text()
    for hours, words in ((13, "about 2.3 km"), (25, "prediction has run out")):
        tab.value(
            f"Date.now = () => {end_s + 3600 * hours}e3; document.dispatchEvent(new Event('visibilitychange'))"
        )
        assert not tab.value(GREEN) and "Out of date." in tab.text() and words in tab.text()


def test_the_current_report_tells_what_newer_data_say_against_it(tab, tmp_path):
    folder, now_s = tmp_path / "catalog" / TARGET, DAY_START_S + 1800
    setup = replace(Setup.of(CONFIG, TARGET), folder=folder)
    fit_entry(setup, points(-1, 0, 1200), 29270, current=CONFIG.current).exchange(folder / "current")

    def shown(departure):
        write_watch(folder / "current.json", Watch(looked_s=now_s, departure=departure))
        show(folder)
        tab.open(folder / "current" / "report.html", now_s, PHONE)
        assert tab.overflowing() == []
        return tab.value(GREEN), "leave the prediction" in tab.text(), "the orbit's error is" in tab.text()

    assert shown(None) == (True, False, True)
    assert shown(Departure(cause="satellite", since_s=now_s, sigmas=9)) == (False, True, False)
    assert shown(Departure(cause="station", station="<i>x</i>", since_s=now_s, sigmas=9)) == (False, True, True)
    assert "the delay of <i>x</i> may have stepped" in tab.text()


def test_an_open_page_reloads_with_its_folds_open_and_a_demo_is_read_as_on_its_day(tab, catalog):
    folder, findings = catalog / NAME, tuple(Finding("good", "step", f"Step {n}.") for n in range(6))
    put(folder, replace(summary_of(2), day=None, findings=findings), "current")
    show(folder)
    tab.open(folder / "index.html", NOW_S + 933 * DAY_S)
    assert "Out of date" in tab.text() and "Simulated" not in tab.text() and "Step 5" not in tab.text()
    tab.value("document.querySelector('summary').click()")
    mark_simulated(catalog, DAY_START_S + 3 * DAY_S)
    show(folder)
    tab.skip_to_reload()
    assert tab.value(GREEN) and "That is 30 min ago" in tab.text() and "Step 5" in tab.text()

    mark_simulated(catalog, NOW_S)
    shutil.rmtree(folder / "current")
    show(folder)
    for page in ("index.html", REPORT):
        tab.open(catalog / page, NOW_S + 933 * DAY_S)
        assert tab.value(GREEN) and tab.text().startswith("Simulated data.") and "Out of date" not in tab.text()


def test_a_report_finds_its_neighbours_across_gaps_and_when_they_come_later(tab, catalog):
    folder = catalog / NAME

    def neighbours(page):
        tab.open(page, NOW_S)
        links = tab.value("[before, after].map(link => link.style.visibility == 'visible' && link.href)")
        return [link and str(Path(unquote(urlparse(link).path)).parent.relative_to(folder)) for link in links]

    assert neighbours(catalog / REPORT) == ["2016-06-07", False] and "not the one in force" not in tab.text()
    for days in (-2, 40):
        put(folder, summary_of(days))
    show(folder)
    assert neighbours(catalog / REPORT) == ["2016-06-09", "2016-07-21"]
    assert read_summary(folder / str(DAY)).files["report.html"] == checksum((catalog / REPORT).read_bytes())
    for place in (f"versions/{DAY}/1", f"proposed/{DAY}"):
        aside = shutil.copytree(folder / str(DAY), folder / place)
        assert neighbours(aside / "report.html") == ["2016-06-09", "2016-07-21"]
        assert "not the one in force" in tab.text()
