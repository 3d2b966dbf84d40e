"""The units, as systemd itself judges them. tests/system/ runs them."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

UNITS = sorted((Path(__file__).parents[2] / "systemd").glob("*.service"))
each_unit = pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.stem)


@pytest.fixture
def analyze(need_program):
    def run(*arguments):
        return subprocess.run([need_program("systemd-analyze"), *arguments], capture_output=True, text=True)

    return run


def test_there_is_a_unit_for_each_service():
    names = "backup", "center", "iers", "station", "tuner"
    assert [unit.stem for unit in UNITS] == [f"geotdoa-{name}" for name in names]


@each_unit
def test_systemd_finds_no_fault(unit, analyze, tmp_path):
    # `verify` wants the program to exist, and the packages are not installed here.
    copy = tmp_path / unit.name
    copy.write_text(re.sub(r"(?m)^ExecStart=/\S+", "ExecStart=/bin/true", unit.read_text()))
    result = analyze("verify", "--man=no", copy)
    assert result.returncode == 0, result.stderr
    assert unit.name not in result.stderr  # a misspelt key is only a warning


@pytest.mark.parametrize("timer", sorted(UNITS[0].parent.glob("*.timer")), ids=lambda timer: timer.stem)
def test_a_timer_is_sound_and_alone_starts_its_service(timer, analyze, tmp_path):
    service = timer.with_suffix(".service")
    text = re.sub(r"(?m)^ExecStart=/\S+", "ExecStart=/bin/true", service.read_text())
    (tmp_path / service.name).write_text(text)
    result = analyze("verify", "--man=no", shutil.copy(timer, tmp_path))
    assert result.returncode == 0 and timer.stem not in result.stderr, result.stderr
    assert "[Install]" not in text


def test_each_unit_is_in_a_package():
    root = UNITS[0].parents[1]
    listed = " ".join(path.read_text() for path in root.glob("packaging/debian/*.install")).split()
    assert [path.name for path in root.glob("systemd/*") if f"systemd/{path.name}" not in listed] == []


@each_unit
def test_exposure_is_at_most_2_5(unit, analyze):
    result = analyze("security", "--offline=true", "--threshold=25", "--json=short", unit)
    assert result.returncode == 0, result.stderr
    passed = {check["json_field"] for check in json.loads(result.stdout) if check["set"]}
    assert {"UserOrDynamicUser", "ProtectSystem", "NoNewPrivileges", "SystemCallFilter_privileged"} <= passed
