"""The pages of two neighbours in Chromium, while `serve` fits them, screens them and sees one of them burn."""

import signal
import threading
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote, urlparse

import pytest

from geotdoa.center_service.catalog.screening_file import read_screening, screening_path
from geotdoa.center_service.catalog.watch_file import read_watch
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.words import minute, with_error
from geotdoa.common.config import load_config
from geotdoa.common.times import DAY_S
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork
from geotdoa.simulator.truth import true_orbit
from support.browser import GREEN, PHONE, browser
from support.center import (
    START,
    ftp_address,
    log_in,
    serving,
    signal_file,
    store_true_points,
    upload,
    wait_for,
    write_config,
)

pytestmark = pytest.mark.slow

NAMES = "alpha", "beta"
END_MINUTE = 1380  # of the data that the store holds at the start
END_S = START.time_s + 60 * END_MINUTE
SLOT, SLOTS = "_approaches/13.00E.html", "_approaches/index.html"
PAGES = ["index.html", *(f"{name}/{page}" for name in NAMES for page in ("index.html", "current/report.html"))]


def networks():
    """The two keep a few kilometres apart. Alpha burns to the north just after the stored data."""
    span_s, burn = (START.time_s, START.time_s + DAY_S + 3600), Burn(END_S + 60, (0.0, 0.0, 0.5))
    orbits = (
        true_orbit(13.0, *span_s, [burn], inclination_deg=0.02, eccentricity=2e-4),
        true_orbit(13.002, *span_s, inclination_deg=0.021, eccentricity=2.3e-4),
    )
    return [
        replace(SimulatedNetwork(PUBLISHED), target=name, position_at=orbit.position_at)
        for name, orbit in zip(NAMES, orbits, strict=True)
    ]


def configure(folder, network, alert_distance_m):
    """No fit follows the departure within this test, so the pages can be read while it lasts."""
    return write_config(
        folder,
        network,
        dict(zip(NAMES, (11541e6, 10853e6), strict=True)),
        current={"fit": True, "every_s": 7200, "soonest_s": 7200},
        pipeline={"scan_s": 1, "min_epochs": 20, "quiet_s": 600},
        approaches={"alert_distance_m": alert_distance_m, "alert_probability": 1.0, "days": 3},
    )


@pytest.fixture
def tab(need_program, tmp_path):
    with browser(need_program("chromium"), tmp_path / "profile") as tab:
        yield tab


def test_every_page_follows_a_screening_and_a_departure(tab, tmp_path):
    alpha, beta = networks()
    config = load_config(configure(tmp_path, alpha, alert_distance_m=1), CenterConfig)
    catalog, screening_file = config.catalog_dir, screening_path(config.catalog_dir)
    for network in alpha, beta:
        store_true_points(config, range(0, END_MINUTE + 1, 20), network)

    def shown(page, words, now_s=END_S + 600):
        """Wait until the page says the words in the browser, and tell whether it is green."""

        def says():
            tab.open(catalog / page, now_s, PHONE)
            return words in tab.text()

        wait_for(lambda: (catalog / page).exists() and says(), pause_s=0.5)
        assert tab.overflowing() == [], page
        return tab.value(GREEN)

    with serving(tmp_path / "center.toml") as process:
        address = ftp_address(process)
        threading.Thread(target=process.stderr.read, daemon=True).start()  # a full pipe would stop the service

        # Screened, and clear.
        wait_for(lambda: read_screening(screening_file).pairs, 300)
        assert shown(SLOTS, "Clear") and shown(SLOT, "No close approach")
        assert shown("alpha/index.html", "Screened against beta") and shown("beta/current/report.html", "Good")
        assert shown("beta/index.html", "Screened against alpha")

        # Alpha burns. No orbit and no screening is new, and yet no page is calm.
        screened = screening_file.read_bytes()
        for station in PUBLISHED:
            with log_in(address, station.name) as ftp:
                for later in range(5, 31, 5):
                    upload(ftp, *signal_file(station.name, END_MINUTE + later, alpha))
        wait_for(lambda: read_watch(catalog / "alpha" / "current.json").is_off_prediction)
        assert not shown(SLOT, "the data leave the prediction")
        assert tab.value("[...document.querySelectorAll('.alarm li b')].map(b => b.innerText)") == ["alpha:"]
        assert not shown(SLOTS, "In doubt") and "Clear" not in tab.text()
        for page in PAGES:
            assert not shown(page, "alpha may have burned" if "beta" in page else "it may have burned"), page
        assert screening_file.read_bytes() == screened

        # With a wider alert distance, the next screening finds passes.
        configure(tmp_path, alpha, alert_distance_m=50_000)
        process.send_signal(signal.SIGHUP)
        passes = wait_for(lambda: read_screening(screening_file).coming("alpha", END_S), 300)
        assert len(passes) >= 3 and min(passes, key=lambda each: each.approach.distance_m) != passes[1]
        # The reader's clock decides which pass is the next.
        for now_s, close in (END_S, passes[0]), (passes[0].approach.time_s + 60, passes[1]):
            near = close.approach
            for page in (*PAGES, SLOT):
                assert not shown(page, with_error(near.distance_m, near.least_sigma_m), now_s), page
                first = "document.querySelector('.by-time li')"
                assert minute(near.time_s) in tab.value(f"{first}.innerText"), page
                links = tab.value(f"[...{first}.querySelectorAll('a')].map(link => link.href)")
                paths = {Path(unquote(urlparse(link).path)) for link in links} | {catalog / page}
                assert paths >= {catalog / SLOT, catalog / "_approaches" / close.cdm}, page
                assert all(path.is_file() for path in paths)
            # The slot's page, which was opened last, lists them all, with a past one at the end.
            in_order = sorted(passes, key=lambda each: (each.approach.time_s < now_s, each.approach.time_s))
            listed = tab.value("[...document.querySelectorAll('#coming li')].map(item => item.id)")
            assert listed == [each.id for each in in_order]
        assert not shown(SLOTS, "Close approach", END_S) and minute(passes[0].approach.time_s) in tab.text()
