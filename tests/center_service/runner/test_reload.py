"""SIGHUP to the real service."""

import ftplib
import os
import signal
import time

import pytest

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.ingest import ftp_session
from geotdoa.center_service.ingest.tls import read_chain
from geotdoa.center_service.monitoring.alerts import active_alerts
from geotdoa.center_service.monitoring.survey import take_snapshot
from geotdoa.center_service.runner.service import Service
from geotdoa.common.config import load_config
from support.center import (
    NAMES,
    START,
    children,
    files_in,
    ftp_address,
    is_alive,
    log_in,
    noise_file,
    raw_points,
    serving,
    signal_file,
    upload,
    wait_for,
    write_config,
)
from support.upkeep import UNIT, Authority

MORE = '[target.astra]\nlongitude_deg = 19.2\n[station.odesa]\npassword_file = "secret"\n'


def config_fault(config):
    found = active_alerts(take_snapshot(config, time.time()))
    return "".join(alert.advice for alert in found if alert.name == "ConfigNotLoaded")


def test_a_hangup_of_the_whole_group_reloads_in_the_middle_of_an_upload(tmp_path):
    assert UNIT.index("ExecReload=+") < UNIT.index("kill -HUP $MAINPID")
    path = write_config(tmp_path)
    config, text = load_config(path, CenterConfig), path.read_text()
    with serving(path, start_new_session=True) as process:

        def reload(text):
            path.write_text(text)
            os.killpg(process.pid, signal.SIGHUP)
            return next(line for line in process.stderr if "reload" in line)

        address = ftp_address(process)
        with log_in(address, NAMES[2]) as ftp:  # so that a worker starts
            upload(ftp, *noise_file(NAMES[2], START._replace(minute=START.minute + 1)))
        workers = wait_for(lambda: len(found := children(process.pid)) > 1 and found)
        assert "old config stays" in reload(text + "nonsense")
        assert "center.toml" in wait_for(lambda: config_fault(config))
        name, data = signal_file(NAMES[0])
        with log_in(address, NAMES[0]) as ftp:
            with ftp.transfercmd(f"STOR {name}") as channel:
                channel.sendall(data[:999])
                assert all(map(is_alive, workers))
                assert "station.odesa, target.astra changed" in reload(text + MORE)
                channel.sendall(data[999:])
                channel.unwrap()
            ftp.voidresp()
        for station, file in (NAMES[1], signal_file(NAMES[1])), ("odesa", noise_file("odesa", target="astra")):
            with log_in(address, station) as ftp:
                upload(ftp, *file)
        wait_for(lambda: raw_points(config))
        assert len(files_in(config, "archive")) == 4 and not config_fault(load_config(path, CenterConfig))
        process.terminate()
        assert "Traceback" not in process.communicate(timeout=60)[1] and process.returncode == 0


def test_a_reload_takes_a_certificate_ends_an_account_and_names_what_needs_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(ftp_session.Session, "auth_failed_timeout", 0.001)
    path = write_config(tmp_path)
    config = load_config(path, CenterConfig)
    with Service(config) as service, log_in(service.ftp_address, NAMES[0]) as early:
        write_config(tmp_path, ftp={"certificate_file": "own.pem", "listen": "127.0.0.1:1"})
        path.write_text(path.read_text().replace('password_file = "secret"', "", 1))
        service.reload(lambda: load_config(path, CenterConfig))
        assert "own.pem" in config_fault(config)
        upload(early, *noise_file(NAMES[0]))
        (tmp_path / "own.pem").write_bytes(Authority().issue(90))
        service.reload(lambda: load_config(path, CenterConfig))
        assert config_fault(config).startswith("ftp.listen cannot change")
        with log_in(service.ftp_address, NAMES[1]) as ftp:
            assert read_chain(tmp_path / "own.pem")[0].signature in ftp.sock.getpeercert(binary_form=True)
        with pytest.raises(ftplib.error_temp, match="421"):
            early.delete("a.part")
        early.close()
        assert service.stuck() == []
