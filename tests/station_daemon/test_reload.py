"""The config changes while the station runs."""

import json
import signal
from dataclasses import replace

import pytest

from geotdoa.simulator.signal import Dish
from geotdoa.station_daemon.cli import main
from geotdoa.station_daemon.uplink.ftp import FtpLink, StaleSecretError
from support.ftp_server import PASSWORD
from support.radio_rig import KU, fingerprinted
from support.station_rig import START_S, read_all, true_labels, write_config
from tests.station_daemon.test_daemon import child


def test_sighup_takes_up_a_good_config_names_what_it_cannot_and_loses_no_second(tmp_path, capsys):
    path = write_config(tmp_path)
    good, told = path.read_text(), []

    def status_after(text, hangup=True):
        path.write_text(text)
        if hangup:
            process.send_signal(signal.SIGHUP)
        written = (tmp_path / "var/status.json").stat().st_mtime_ns
        while (tmp_path / "var/status.json").stat().st_mtime_ns == written:
            told.append(process.stdout.readline())
            assert told[-1], "it has died"
        path.write_text(text if "wrong" not in text else good)
        main(["status", "--config", str(path), "--json"])
        status = json.loads(capsys.readouterr().out)
        return status["config_differs"], status["health"]["problems"].get("config_unused", "")

    def until(text, is_reached, hangup=True):
        """It runs in fast motion, and writes its status again and again."""
        assert any(is_reached(*status_after(text, hangup)) for _ in range(20))

    renamed = good.replace("eutelsat-13b", "hotbird")
    with child(path, START_S) as process:
        told.append(process.stdout.readline())
        until(good + "wrong = 1\n", lambda differs, fault: not differs and "unknown key wrong" in fault)
        until(renamed, lambda differs, _: differs == ["target"], hangup=False)
        until(renamed, lambda differs, fault: not differs and not fault)
        moved = renamed.replace("absent", "other")
        until(moved, lambda differs, fault: differs == ["gps.port"] and "gps.port cannot change" in fault)
        while (
            not list((tmp_path / "var/outbox").glob("*.zip"))
            or read_all(tmp_path / "var/outbox")[-1].target != "hotbird"
        ):
            told.extend(process.stdout.readline() for _ in range(60))
            assert told[-1]
        process.terminate()
        told += process.stdout.readlines()
        assert process.wait() == 0
    captures = read_all(tmp_path / "var/outbox")
    times_s = [label.time_s for label in true_labels(captures)]
    assert times_s == list(range(times_s[0], times_s[0] + len(told)))
    assert len({capture.seconds[0].minute for capture in captures}) == len(captures)


def test_a_radio_retunes_with_the_next_minute_and_the_uplink_at_once(radio_rig, server):
    dish = Dish([fingerprinted(hz) for hz in (KU.frequency_hz, 10853e6)], 9750e6)
    rig = radio_rig(dish=dish, start_s=START_S + 30).run_to(22)
    radio = replace(KU, frequency_hz=10853e6, gain_db=30)
    rig.station.reload(lambda: replace(rig.bench.config, radio=radio, k_round=10.0, uplink=server.settings()))
    assert rig.station.monitor.latest.problems["config_unused"].startswith("radio.gain_db cannot change")
    assert rig.seconds_kept(35) >= set(range(16, 35))
    first, second = rig.captures()
    assert (first.frequency_hz, second.frequency_hz) == (11541e6, 10853e6)
    assert first.k_round < second.k_round and second.seconds[0].second == 0
    rig.station.sender.attempt()
    assert len(read_all(server.home)) == 2


def test_a_reload_reads_the_password_again_and_keeps_the_old_link_if_it_cannot(rig, server):
    server.password_file.write_text("outdated")
    running = rig(uplink=server.settings())
    server.password_file.write_text(PASSWORD)
    running.station.reload(lambda: running.bench.config)
    server.password_file.unlink()
    running.station.reload(lambda: running.bench.config)
    assert str(server.password_file) in running.station.monitor.latest.problems["config_unused"]
    running.seconds_kept(20)
    running.station.sender.attempt()
    assert server.arguments_of("PASS") == [PASSWORD] and len(read_all(server.home)) == 1


def test_a_reload_does_not_hide_that_systemds_copy_of_the_password_is_stale(server, tmp_path, monkeypatch):
    (tmp_path / "secret").write_text("outdated")
    monkeypatch.setattr("geotdoa.common.secrets.os.access", lambda *_: False)  # the file is root's
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    link = FtpLink("kharkiv", server.settings())
    assert not link.has_stale_secret()
    while not link.has_stale_secret():  # until the file system's clock has ticked
        server.password_file.write_text(PASSWORD)
    with pytest.raises(StaleSecretError):
        FtpLink("kharkiv", server.settings(), link).connect()
