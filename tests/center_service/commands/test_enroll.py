import os
import tempfile
import tomllib
from pathlib import Path

import pytest

from geotdoa.center_service.cli import main
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.runner.service import Service
from geotdoa.center_service.store.records import Report
from geotdoa.center_service.store.writer import Store
from geotdoa.common.config import load_config
from geotdoa.common.health import Health
from geotdoa.common.wgs84 import Position
from geotdoa.station_daemon.config import load_station_config
from geotdoa.station_daemon.uplink.ftp import FtpLink
from support.center import NETWORK, files_in, noise_file

TEXT = NETWORK.center_toml() + '# ports\n[ftp]\nlisten = "127.0.0.1:0"\n[metrics]\nlisten = "127.0.0.1:0"'


@pytest.fixture
def enroll(tmp_path, capsys):
    (tmp_path / "center.toml").write_text(TEXT)

    def enroll(*words, status=0):
        assert main(["enroll", "--config", str(tmp_path / "center.toml"), *words]) == status
        return capsys.readouterr().out

    return enroll


def test_the_printed_config_loads_in_a_station_and_uploads(enroll, tmp_path):
    first = enroll("kharkiv")
    secret = tmp_path / "secrets" / "kharkiv.secret"
    password = secret.read_text()
    assert {path.stat().st_mode & 0o777 for path in (secret, tmp_path / "var/tls/center.key")} == {0o600}
    assert len(password) > 30 and password.strip() not in first
    assert enroll("kharkiv") == first and secret.read_text() == password
    config = load_config(tmp_path / "center.toml", CenterConfig)
    with Service(config) as service:
        text = enroll("kharkiv", "--new-secret", "--address", str(service.ftp_address))
        assert secret.read_text() != password
        (tmp_path / "station.toml").write_text(text)
        (tmp_path / "station.secret").write_text(secret.read_text())
        station = load_station_config(tmp_path / "station.toml")
        link = FtpLink(station.station, station.uplink)
        link.upload(*noise_file())
        link.close()
    assert station.pps_delay_s == pytest.approx(1270e-6, abs=3e-6)  # as published
    assert station.uplink.certificate_sha256 and len(files_in(config, "archive")) == 1


@pytest.mark.parametrize(
    ("keys", "words", "tuning_hz"),
    [
        ("", [], (11250e6, 9750e6)),
        ("", ["--lnb-oscillator-hz", "5150e6"], (3650e6, 5150e6)),
        ("bands_hz = [11541e6, 12e9]\n[station.a]\nband_hz = [11.7e9, 12.75e9]", [], (12e9, 10600e6)),
    ],
)
def test_with_only_a_beam_a_station_gets_a_radio_and_no_target(enroll, tmp_path, keys, words, tuning_hz):
    (tmp_path / "center.toml").write_text(f"[beam]\nlongitude_deg = 13\n{keys}\n")
    (tmp_path / "station.toml").write_text(text := enroll("a", *words))
    station = load_station_config(tmp_path / "station.toml")
    assert station.target is None and (station.radio.frequency_hz, station.radio.lnb_oscillator_hz) == tuning_hz
    assert enroll("a", *words) == text and not enroll("a", "--hardware", "scope", status=2)


def test_a_new_station_gets_a_table_and_a_delay_only_from_a_position(enroll, tmp_path, caplog):
    assert "NOT SET" in enroll("rivne.2") and "NOT set" in caplog.text
    station = tomllib.loads(enroll("rivne.2", "--near", "50.62", "26.25", "--address", "center.example"))
    assert station["pps_delay_s"] == pytest.approx(645e-6, abs=3e-6)
    assert station["uplink"]["address"].startswith("center.example:")
    assert tomllib.loads(enroll("mykolaiv"))["pps_delay_s"] == 0
    assert load_config(tmp_path / "center.toml", CenterConfig).station["rivne.2"].password_file.is_file()


@pytest.mark.parametrize(("encoding", "end", "edited"), [("utf-8-sig", "\r\n", True), ("utf-16", "\n", False)])
def test_the_config_gains_one_line_or_the_admin_is_told_it(enroll, tmp_path, caplog, encoding, end, edited):
    path, line = tmp_path / "center.toml", 'password_file = "secrets/kharkiv.secret"'
    path.write_text(TEXT, encoding, newline=end)
    path.chmod(0o640)
    enroll("kharkiv")
    wanted = TEXT.replace('"kharkiv"]\n', f'"kharkiv"]\n{line}\n') if edited else TEXT
    assert path.read_bytes() == wanted.replace("\n", end).encode(encoding)
    assert path.stat().st_mode & 0o777 == 0o640
    assert edited or line in caplog.text


@pytest.mark.parametrize("words", [["../x"], ["a", "--address", "ftp://x:1"], ["a", "--near", "100", "0"]])
def test_bad_words_change_nothing(enroll, tmp_path, words):
    assert enroll(*words, status=2) == ""
    assert [path.name for path in tmp_path.iterdir()] == ["center.toml"]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act for another user")
def test_root_leaves_the_certificate_to_the_service_user(enroll, tmp_path):
    with tempfile.TemporaryDirectory() as data_dir:
        os.chown(data_dir, 65534, 65534)
        (tmp_path / "center.toml").write_text(TEXT.replace('"var"', f'"{data_dir}"'))
        enroll("kharkiv")
        assert [path.stat().st_uid for path in Path(data_dir).rglob("*")] == [65534] * 3
    assert os.geteuid() == 0


def give_carrier(folder, frequency_hz=11541e6):
    path = folder / "center.toml"
    path.write_text(path.read_text().replace("longitude_deg", f"frequency_hz = {frequency_hz}\nlongitude_deg"))


def loaded(folder, text):
    """The station's config, and its rate error at the center."""
    (folder / "station.toml").write_text(text)
    station = load_station_config(folder / "station.toml")
    return station, load_config(folder / "center.toml", CenterConfig).station[station.station].rate_error_ppm


@pytest.mark.parametrize(("sky_hz", "lnb_hz"), [(11541e6, 9750e6), (12015.42e6, 10600e6), (3880e6, 5150e6)])
def test_a_new_station_gets_a_radio_on_the_targets_carrier(enroll, tmp_path, sky_hz, lnb_hz):
    give_carrier(tmp_path, sky_hz)
    text = enroll("kharkiv")
    station, rate_ppm = loaded(tmp_path, text)
    assert (station.radio.frequency_hz, station.radio.lnb_oscillator_hz) == (sky_hz, lnb_hz)
    assert (station.gps.driver, rate_ppm) == ("ublox", 0) and "# lat_deg" in text
    center = (tmp_path / "center.toml").read_text()
    assert enroll("kharkiv") == text and (tmp_path / "center.toml").read_text() == center


def test_the_antenna_fixes_the_receivers_position_and_gives_the_delay(enroll, tmp_path):
    give_carrier(tmp_path)
    station, rate_ppm = loaded(tmp_path, enroll("rivne.2", "--antenna", "50.62", "26.25", "231.4"))
    assert station.gps.position == Position(50.62, 26.25, 231.4) and rate_ppm == 0
    assert station.pps_delay_s == pytest.approx(645e-6, abs=3e-6)


def test_a_scope_stays_one_when_its_target_gains_a_carrier(enroll, tmp_path):
    before = enroll("kharkiv")
    give_carrier(tmp_path)
    assert enroll("kharkiv", "--new-secret") == before
    for text in before, enroll("mykolaiv", "--hardware", "scope"), enroll("mykolaiv"):
        station, rate_ppm = loaded(tmp_path, text)
        assert (station.radio, station.gps.driver, rate_ppm) == (None, "trimble", None)


def test_a_radio_that_replaces_a_scope_leaves_the_scopes_records_their_rate(enroll, tmp_path, caplog):
    give_carrier(tmp_path)
    with Store(tmp_path / "var") as store, store.transaction():
        store.note_report(Report("kharkiv", NETWORK.target, 1.7e9, True, Health(), None), 1.7e9)
    assert "[radio]" not in enroll("kharkiv")
    station, rate_ppm = loaded(tmp_path, enroll("kharkiv", "--hardware", "radio"))
    assert station.radio and rate_ppm is None and "[[station.kharkiv.change]]" in caplog.text


@pytest.mark.parametrize(
    ("frequency_hz", "words"),
    [
        (None, "--hardware radio"),
        (20e9, ""),
        (11541e6, "--lnb-oscillator-hz 9750"),
        (11541e6, "--hardware scope --gps nmea"),
        (11541e6, "--gps nmea --antenna 50 36 160"),
        (11541e6, "--antenna 95 36 160"),
    ],
)
def test_a_radio_that_could_not_start_is_refused(enroll, tmp_path, frequency_hz, words):
    if frequency_hz:
        give_carrier(tmp_path, frequency_hz)
    assert enroll("kharkiv", *words.split(), status=2) == ""
    assert [path.name for path in tmp_path.iterdir()] == ["center.toml"]
