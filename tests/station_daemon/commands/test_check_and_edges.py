"""The commands for setting a station up, with the real drivers on the emulators."""

import csv
import io
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from geotdoa.simulator.network import SimulatedNetwork
from geotdoa.station_daemon import data_dir
from geotdoa.station_daemon.cli import main
from geotdoa.station_daemon.commands import check, edges
from geotdoa.station_daemon.commands.edges import edge_pair
from support.station_rig import read_all, write_config


@pytest.fixture
def desk(bench, monkeypatch):
    def wire(*faults):
        made = bench(*faults, signal=lambda label: SimulatedNetwork().record("kharkiv", label))
        firmware = made.config.scope.firmware_file
        for module in check, edges:
            monkeypatch.setattr(module, "Clock", lambda: made.clock)
            monkeypatch.setattr(
                module,
                "make_scope",
                lambda s, _: made.scope_with(replace(s, firmware_file=firmware, usb_port=None)),
            )
        monkeypatch.setattr(check, "make_gps", lambda *_: made.gps)
        return made

    return wire


def verdicts(capsys):
    text = capsys.readouterr().out
    return dict(line.split()[:2] for line in text.splitlines() if line[0] != " "), text


def test_a_sound_station_passes_and_leaves_only_a_heartbeat(desk, server, tmp_path, capsys):
    desk()
    assert main(["check", "--config", str(write_config(tmp_path, server))]) == 0
    found, text = verdicts(capsys)
    assert (
        found == dict.fromkeys(["gps", "scope", "signal", "disk", "uplink"], "ok") and "ThunderBolt E" in text
    )
    assert [capture.is_heartbeat for capture in read_all(server.home)] == [True]
    assert not (tmp_path / "var").exists()


@pytest.mark.parametrize(
    ("fault", "parts", "cure"),
    [
        ("holdover", {"gps"}, "antenna"),
        ("missed-triggers", {"scope", "signal"}, "--sweep"),
        ("no-carrier", {"signal"}, "dish"),
        ("dead-channel", {"signal"}, "leads"),
    ],
)
def test_check_says_what_to_fix_on_a_scope(desk, server, tmp_path, capsys, fault, parts, cure):
    desk(fault)
    assert main(["check", "--config", str(write_config(tmp_path, server)), "--seconds", "22"]) == 1
    found, text = verdicts(capsys)
    assert {part for part, verdict in found.items() if verdict == "FIX"} == parts and cure in text


def test_the_sweep_finds_a_source_and_level_that_are_not_the_defaults(desk, tmp_path, capsys):
    scope = desk().dso
    scope.ext_source, scope.ext_levels = 2, range(2400, 3400)
    assert main(["check", "--config", str(write_config(tmp_path)), "--sweep", "--sweep-step", "256"]) == 0
    assert tomllib.loads(capsys.readouterr().out) == {"scope": {"trigger_source": 2, "trigger_level": 2944}}


def test_a_sweep_with_no_pulse_fails(desk, tmp_path, capsys):
    desk("missed-triggers")
    assert main(["check", "--config", str(write_config(tmp_path)), "--sweep", "--sweep-step", "900"]) == 1
    assert "reaches EXT" in capsys.readouterr().err


def pulse_v(times_s):
    """10 us of 2.4 V, with a rise of 30 ns and some ringing."""
    ringing = 0.3 * np.exp(-np.abs(times_s) / 1e-7) * np.sin(times_s * 9e7) * (times_s > 3e-8)
    return 1.2 * (np.tanh(times_s / 1.5e-8) - np.tanh((times_s - 1e-5) / 1.5e-8)) + ringing


@pytest.mark.parametrize("second_channel", [1j, 1])
def test_edges_give_the_published_factor(desk, tmp_path, capsys, second_channel):
    rng = np.random.default_rng(1)

    def two_pulses(edge, rate_hz, before):
        times_s = (np.arange(10240) - before + rng.random()) / (51.2e6 * 0.97655)
        return (
            pulse_v(times_s)
            + second_channel * pulse_v(times_s - 150e-6)
            + rng.normal(0, 0.01, 10240) * (1 + 1j)
        )

    desk().dso.inputs_v = two_pulses
    assert main(["edges", "--config", str(write_config(tmp_path)), "--trials", "20"]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert [(row["trial"], row["sample_rate_hz"]) for row in rows] == [
        (str(n), "50000000") for n in range(1, 21)
    ]
    samples = np.mean([float(row["second_edge_sample"]) - float(row["first_edge_sample"]) for row in rows])
    assert samples / 150e-6 / 51.2e6 == pytest.approx(0.97655, abs=4e-6)


def test_edges_refuses_what_is_not_two_pulses(desk, tmp_path, capsys):
    assert edge_pair(pulse_v(np.arange(-256, 9984) / 50e6) / 4.6 + 0j) is None
    desk()
    assert main(["edges", "--config", str(write_config(tmp_path)), "--range-v", "0.4"]) == 1
    assert "two pulses" in capsys.readouterr().err
    with data_dir.claim(tmp_path / "var"):
        assert main(["edges", "--config", str(write_config(tmp_path))]) == 1
    assert "stop it first" in capsys.readouterr().err
