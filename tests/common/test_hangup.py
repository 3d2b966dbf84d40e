"""A SIGHUP that comes while a program is still importing its libraries."""

import signal
import subprocess
import sys

import pytest

from support import center, station_rig

# The process sends itself the signal as it begins to import the first module that takes any time.
SCRIPT = """
import os, signal, sys
sent = []
def hang_up_once(event, arguments):
    if event == "import" and arguments[0] in ("argparse", "logging", "numpy") and not sent:
        sent.append(event)
        os.kill(os.getpid(), signal.SIGHUP)
signal.signal(signal.SIGHUP, signal.SIG_DFL)  # under nohup the tests would inherit SIG_IGN
sys.addaudithook(hang_up_once)
from geotdoa.{program}.cli import main
sys.exit(main())
"""


def start(program, *words):
    command = [sys.executable, "-c", SCRIPT.format(program=program), *words]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)


@pytest.mark.parametrize(
    ("program", "command", "write_config"),
    [
        ("center_service", "serve", center.write_config),
        ("station_daemon", "run", station_rig.write_config),
        ("simulator", "station", station_rig.write_config),
    ],
)
def test_a_service_starts_and_then_reloads(tmp_path, program, command, write_config):
    with start(program, command, "--config", write_config(tmp_path)) as process:
        try:
            assert any("reloaded the config" in line for line in process.stderr)
            process.terminate()
            process.communicate()
        finally:
            process.kill()
    assert process.returncode == 0


@pytest.mark.parametrize("program", ["center_service", "station_daemon"])
def test_any_other_command_ends(program):
    with start(program, "status", "--help") as process:
        assert process.wait() == -signal.SIGHUP
