"""Releasing an unplugged radio aborts the process. Here it really does, and the open minute must survive."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from geotdoa.common.capture import IQ_SECONDS
from support import soapy
from support.band_rig import known_downlink, measured
from support.radio_rig import KU, true_rows
from support.station_rig import read_all
from tests.conftest import lacking

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("route", "payload", "end"),
    [
        ("emulator", "carrier", "run"),
        pytest.param("library", "carrier", "stop", marks=slow),
        pytest.param("library", "carrier", "run", marks=slow),
        pytest.param("library", "band", "run", marks=slow),
    ],
)
def test_the_open_minute_is_on_disk_before_uhd_aborts(tmp_path, route, payload, end):
    if route == "library" and not soapy.is_available():
        lacking(soapy.NEEDS)
    child = subprocess.run(
        [sys.executable, "-m", "tests.station_daemon.radio.unplugged_child", tmp_path, route, payload, end],
        cwd=Path(__file__).parents[3],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert child.returncode == -signal.SIGABRT, child.stderr
    assert ("terminate called" in child.stderr) == (route == "library")
    (capture,) = read_all(tmp_path / "outbox")
    assert ("scope_failed" in capture.health["problems"]) == (end == "run")
    if payload == "carrier":
        assert {label.second for label in true_rows([capture])} >= set(range(16, 36))
    else:
        assert [label.second for label in capture.seconds] == [s for s in IQ_SECONDS if 12 < s < 36]
        assert abs(measured(capture, -1, known_downlink(KU.frequency_hz))[0]) < 11  # ns; half a tick
