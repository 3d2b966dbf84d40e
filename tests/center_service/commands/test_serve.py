import os
import signal
import socket
from contextlib import suppress
from pathlib import Path

from geotdoa.center_service.cli import main
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.runner.repeater import Repeater
from geotdoa.center_service.store.reader import read_store
from geotdoa.common.config import load_config
from support.center import (
    START,
    TARGET,
    children,
    ftp_address,
    is_alive,
    log_in,
    noise_file,
    serving,
    store_true_points,
    upload,
    wait_for,
    write_config,
)


def has_java(pid):
    with suppress(OSError):
        return "libjvm" in Path(f"/proc/{pid}/maps").read_text()


def test_under_systemd_a_hung_fit_stalls_neither_ingest_nor_the_stop(tmp_path, capsys):
    path = write_config(tmp_path, pipeline={"min_epochs": 10})
    config = load_config(path, CenterConfig)
    store_true_points(config, range(0, 1440, 60))
    credentials = tmp_path / "credentials"
    credentials.mkdir()
    (tmp_path / "secret").rename(credentials / "secret")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0geotdoa-test-{os.getpid()}")
        systemd.settimeout(120)
        unit = {"NOTIFY_SOCKET": f"@geotdoa-test-{os.getpid()}", "CREDENTIALS_DIRECTORY": str(credentials)}
        with serving(path, env=os.environ | unit) as process:
            assert systemd.recv(999) == b"READY=1"
            assert systemd.recv(999).startswith(b"STATUS=0 of 3 stations")
            assert systemd.recv(999) == b"WATCHDOG=1"
            systemd.close()
            fitter = wait_for(lambda: next(filter(has_java, children(process.pid)), None))
            os.kill(fitter, signal.SIGSTOP)
            with log_in(ftp_address(process), "kharkiv") as ftp:
                upload(ftp, *noise_file(first=START._replace(second=30)))
                for command in (["serve"], ["process", str(tmp_path)]):
                    assert run_here([*command, "--config", str(path)]) == 1
                    assert f"already running (process {process.pid})" in capsys.readouterr().err
                assert not has_java(process.pid)
                process.terminate()
                assert "Traceback" not in process.communicate(timeout=60)[1]
            assert process.returncode == 0 and not is_alive(fitter)
    with read_store(config.data_dir) as store:
        assert store.unbuilt_days(TARGET) == {}


def run_here(arguments):
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)}
    try:
        return main(arguments)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def test_a_hung_stage_ends_the_service_for_a_restart(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(Repeater, "is_stuck", property(lambda loop: loop.name == "the inbox"))
    assert run_here(["serve", "--config", str(write_config(tmp_path))]) == 1
    assert "the inbox hangs" in capsys.readouterr().err


def test_a_certificate_that_cannot_serve_is_a_config_error(tmp_path, capsys):
    for keys in ({"certificate_file": "missing.pem"}, {"certificate_file": "secret"}):
        assert run_here(["serve", "--config", str(write_config(tmp_path, ftp=keys))]) == 2
        assert "check ftp.certificate_file" in capsys.readouterr().err
