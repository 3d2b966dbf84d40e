"""The daemon as a process: signals, crashes, and systemd's socket."""

import contextlib
import json
import os
import random
import socket
import subprocess
import sys
import time
import urllib.request
import uuid
from pathlib import Path

import pytest

from geotdoa.common.times import Label
from geotdoa.simulator.emulators.world import VirtualClock
from geotdoa.station_daemon.cli import main
from geotdoa.station_daemon.outbox import Outbox
from geotdoa.station_daemon.uplink.ftp import FtpLink
from geotdoa.station_daemon.uplink.sender import Sender
from support.station_rig import NO_FLOOR, START_S, read_all, true_labels, write_config

ROOT = Path(__file__).parents[2]


@contextlib.contextmanager
def started(folder, *words, **environment):
    environment = os.environ | {"TMPDIR": str(folder)} | environment
    command = [sys.executable, *map(str, words)]
    with subprocess.Popen(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def child(config, start_s):
    return started(config.parent, "-m", "tests.station_daemon.child", config, start_s)


def program(name, config, *words, **environment):
    code = f"import sys; from geotdoa.{name}.cli import main; sys.exit(main())"
    return started(config.parent, "-c", code, *words, "--config", config, **environment)


@pytest.fixture
def systemd():
    """A notify socket, and the environment that leads to it."""
    name = f"geotdoa-test-{uuid.uuid4()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(f"\0{name}")
        listener.settimeout(100)
        yield listener, {"NOTIFY_SOCKET": f"@{name}"}


def test_sigterm_writes_the_open_minute_and_exits_0(tmp_path):
    with child(write_config(tmp_path), START_S) as process:
        told = [process.stdout.readline() for _ in range(5)]
        process.terminate()
        told += process.stdout.readlines()
        assert process.wait() == 0
    assert true_labels(read_all(tmp_path / "var/outbox")) == [Label.parse(line.strip()) for line in told]


@pytest.mark.parametrize("kills", [4, pytest.param(12, marks=pytest.mark.slow)])
def test_kill_9_costs_at_most_the_open_minute(tmp_path, server, kills):
    config, draw, finished = write_config(tmp_path, server), random.Random(kills), set()
    for life in range(kills):
        with child(config, START_S + 86400 * life + 35) as process:
            # Half of the kills come just as a file is written or sent.
            last = "59Z\n" if life % 2 else f"{draw.randrange(5, 59):02d}Z\n"
            told = []
            while len(told) < 20 or not told[-1].endswith(last):
                told.append(process.stdout.readline())
                assert told[-1]
            time.sleep(draw.uniform(0, 0.02))  # draws the moment of the kill; any moment must pass
            process.kill()
            labels = [Label.parse(line.strip()) for line in told + process.stdout.readlines()]
        finished |= {label for label in labels if label.minute < labels[-1].minute}
    outbox = Outbox(tmp_path / "var", NO_FLOOR, VirtualClock())
    Sender(outbox, FtpLink("kharkiv", server.settings()), VirtualClock(), 1).attempt()
    assert set(true_labels(read_all(server.home))) >= finished and len(finished) >= 10 * kills
    assert list((tmp_path / "var/outbox").iterdir()) == []


@pytest.mark.slow
def test_the_watchdog_is_fed_while_the_loop_turns_and_starved_when_it_hangs(tmp_path, systemd):
    listener, environment = systemd
    with program(
        "simulator", write_config(tmp_path), "station", "--fault", "usb-freeze:5", **environment
    ) as process:
        assert listener.recv(999) == b"READY=1"
        messages = [listener.recv(999)]
        listener.settimeout(4)
        with contextlib.suppress(TimeoutError):
            while len(messages) < 30:
                messages.append(listener.recv(999))
        assert process.poll() is None
    assert 1 <= messages.count(b"WATCHDOG=1") <= 5


def test_with_no_devices_and_a_mute_center_the_daemon_runs_on_and_says_why(tmp_path, server, systemd, capsys):
    listener, environment = systemd
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with socket.create_server(("127.0.0.1", 0)) as mute:
        config = write_config(tmp_path, server, address=f"127.0.0.1:{mute.getsockname()[1]}", metrics_port=port)
        (tmp_path / "var/outbox").mkdir(parents=True)
        (tmp_path / "var/outbox/kharkiv_20270304T100000Z.zip").write_bytes(b"waits")
        with program("station_daemon", config, "run", **environment) as process:
            messages = []
            while messages.count("WATCHDOG=1") < 2:
                messages.append(listener.recv(999).decode())
            assert messages[0] == "READY=1" and messages[2].startswith("STATUS=gps_silent, scope_failed")
            assert main(["status", "--config", str(config), "--json"]) == 1
            status = json.loads(capsys.readouterr().out)
            assert (
                status["state"] == "unhealthy" and "no such port" in status["health"]["problems"]["gps_silent"]
            )
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(f"http://127.0.0.1:{port}/metrics", timeout=60) as page:
                assert b'geotdoa_daemon_problem{problem="scope_failed"} 1.0' in page.read()
            assert main(["run", "--config", str(config)]) == 1
            process.terminate()
            assert process.wait(20) == 0
    assert main(["status", "--config", str(config)]) == 1
    assert capsys.readouterr().out.startswith("kharkiv: stopped")
