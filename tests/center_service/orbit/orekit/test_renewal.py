"""`geotdoa-center iers`, against an HTTP server on loopback."""

import threading
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from hypothesis import given
from hypothesis import strategies as st

from geotdoa.center_service.cli import main
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.monitoring.survey import earth_orientation
from geotdoa.center_service.orbit.orekit import iers, jvm
from geotdoa.center_service.runner.pool import Processes, Room
from geotdoa.common.config import load_config
from geotdoa.common.times import DAY_S
from support import history
from support.center import write_config, write_files
from support.orekit_dates import to_date
from tests.center_service.orbit.orekit.tables import LEAP_MJD, MEASURED_MJD, table

MEASURED_S, LEAP_S = ((mjd - 40587) * DAY_S for mjd in (MEASURED_MJD, LEAP_MJD))
NEWER = table(2)
ROW_BYTES = 188


class Center:
    def __init__(self, folder):
        self.folder, self.path, self.reply = folder, write_config(folder), (200, b"", 0)
        self.renewed = self.config.data_dir / iers.RENEWED
        center = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                status, body, missing_bytes = center.reply
                self.send_response(status)
                self.send_header("Content-Length", str(len(body) + missing_bytes))
                self.end_headers()
                self.wfile.write(body)

        self.server = HTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=self.server.serve_forever, args=(0.01,)).start()

    def close(self):
        self.server.shutdown()
        self.server.server_close()
        jvm.start(None, self.folder / "no such folder")  # the installed table again, for later tests

    @property
    def config(self):
        return load_config(self.path, CenterConfig)

    def renew(self, body, status=200, missing_bytes=0):
        self.reply = status, body, missing_bytes
        url = f"http://127.0.0.1:{self.server.server_port}/finals2000A.all"
        return main(["iers", "--config", str(self.path), "--from", url])

    def days_newer(self):
        """Than the installed table: of the one that Orekit takes, which monitoring must name too."""
        data = jvm.start(self.config.fit.orekit_data, self.config.data_dir)
        assert earth_orientation(self.config, []).measured_end_s == data.measured_end_s
        return (data.measured_end_s - MEASURED_S) / DAY_S


@pytest.fixture
def center(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with closing(Center(tmp_path)) as center:
        yield center


def ut1_s(time_s):
    return jvm.frame("ITRF").getTransformProvider().getEOPHistory().getUT1MinusUTC(to_date(time_s))


def test_a_running_process_takes_up_a_newer_table_and_never_an_older(center):
    assert center.renew(table(-30)) == 0 and not center.renewed.exists()
    assert center.days_newer() == 0
    before_s = ut1_s(MEASURED_S)
    newer = table(2, ut1_s=0.002).replace(b"\n", b"\r\n")
    assert center.renew(newer) == 0 and center.days_newer() == 2
    assert ut1_s(MEASURED_S) - before_s == pytest.approx(0.002, abs=1e-6)
    assert ut1_s(MEASURED_S + 500 * DAY_S) != 0
    assert center.renew(table(1)) == 0 and center.renewed.read_bytes() == newer


@pytest.mark.parametrize("leap_s", [1, -1])
def test_a_leap_second_comes_with_the_table(center, leap_s):
    assert center.renew(table(2, leap_s)) == 0 and center.days_newer() == 2
    assert jvm.to_atomic(LEAP_S + 60) - jvm.to_atomic(LEAP_S - 60) == 120 + leap_s
    apart_s = 60 if leap_s > 0 else 3 * DAY_S  # Orekit interpolates UT1 - UTC across a negative leap
    assert ut1_s(LEAP_S + apart_s) - ut1_s(LEAP_S - apart_s) == pytest.approx(leap_s, abs=0.01)


def test_the_users_own_table_counts_until_a_newer_one_is_fetched(center):
    own = write_files(center.folder / "own", [("finals2000A.all", table(-400))])
    iers.write_leap_seconds(own)
    write_config(center.folder, fit={"orekit_data": "own"})
    assert center.days_newer() == -400
    assert ut1_s(MEASURED_S) == pytest.approx(ut1_s(jvm.start().eop_end_s), abs=1e-6) != 0
    assert center.renew(table(2, leap_s=1)) == 0 and center.days_newer() == 2
    assert jvm.start().leaps_s[-1] == LEAP_S


@pytest.mark.slow
def test_a_worker_that_is_running_fits_with_the_new_table(center):
    write_files(center.folder / "own", [("finals2000A.all", table(-100))])
    write_config(center.folder, history.network(), fit={"orekit_data": "own"}, pipeline=history.PIPELINE)
    config, days = center.config, history.DAYS[:2]
    history.store_day(config, 0)
    with closing(Processes(Room(1, 1))) as pool:
        pool.rest = lambda: None  # so that one worker makes both fits
        history.publish(config, pool)
        assert center.renew(table(-30)) == 0
        history.store_day(config, 1)
        history.publish(config, pool)
    first_s, second_s = (history.summary_of(config, day).eop_end_s for day in days)
    assert second_s - first_s == 70 * DAY_S


def test_a_renewed_table_that_is_outdated_or_damaged_gives_way_to_the_installed_one(center):
    for data in table(-9), NEWER[:-70_000] + bytes(999) + NEWER[-69_001:]:
        write_files(center.renewed.parent, [(center.renewed.name, data)])
        assert center.days_newer() == 0
    assert center.renew(NEWER) == 0 and center.days_newer() == 2


def edited(column, text, row=-900):
    place = len(NEWER) + row * ROW_BYTES + column
    return NEWER[:place] + text + NEWER[place + len(text) :]


BAD_REPLIES = {
    "an error": ("cannot fetch", NEWER, 503),
    "a portal's page": ("no row for 2009", b"<html>Log in</html>"),
    "finals2000A.daily": ("no row for 2009", NEWER[-300 * ROW_BYTES :]),
    "a broken connection": ("cut short", NEWER[: -300 * ROW_BYTES], 200, 300 * ROW_BYTES),
    "a lost row": ("is missing", NEWER[: -900 * ROW_BYTES] + NEWER[-899 * ROW_BYTES :]),
    "a wrong UT1": ("does not follow", edited(58, b" 0.7")),
    "a wrong pole": ("does not follow", edited(18, b" 0.9")),
    "the nutation of 1980": ("does not follow", edited(97, b" -109.123")),
    "what only Orekit refuses": ("finals2000A.all", edited(27, b"???")),
    "no end": ("over 20 MB", NEWER * 6),
}


@pytest.mark.parametrize("name", BAD_REPLIES)
def test_a_bad_reply_replaces_nothing(center, capsys, name):
    words, *reply = BAD_REPLIES[name]
    write_files(center.renewed.parent, [(center.renewed.name, older := table(1))])
    assert center.renew(*reply) == 1 and words in capsys.readouterr().err
    assert [path.read_bytes() for path in center.renewed.parent.iterdir()] == [older]


def test_a_table_from_the_future_is_refused(center, capsys, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: MEASURED_S)
    assert center.renew(NEWER) == 1 and "ahead of this machine's clock" in capsys.readouterr().err


@given(st.integers(0, 40 * ROW_BYTES), st.binary(max_size=3))
def test_damage_is_only_ever_a_value_error(place, junk):
    start = NEWER.index(b" 55100.00") - 6
    data = NEWER[start : start + 40 * ROW_BYTES]
    try:
        rows = iers.checked_rows(data[:place] + junk + data[place + 1 :])
    except ValueError:
        return
    assert [float(row[7:15]) for row in rows] == list(range(55100, 55100 + len(rows)))
