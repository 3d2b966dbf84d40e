"""`check`, `scan` and `level`, with the real drivers and the real SoapySDR on the emulators."""

import csv
import io
import json
import re
import tomllib
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from geotdoa.common.capture_file import read_capture
from geotdoa.simulator.emulators.b200 import Board
from geotdoa.simulator.signal import Dish
from geotdoa.station_daemon.cli import main
from geotdoa.station_daemon.commands import check, level, scan
from support.band_rig import store_bands
from support.radio_network import network_of
from support.radio_rig import C_BAND, KU
from support.station_rig import START_S, write_config


@pytest.fixture
def desk(radio_bench, monkeypatch, tmp_path, server):
    """Returns the words `--config FILE`."""

    def wire(*faults, radio=KU, ignored=(), **keys):
        bench = radio_bench(*faults, radio=radio, library=True, **keys)
        bench.b200.ignored.update(ignored)
        for module in check, level, scan:
            monkeypatch.setattr(module, "Clock", lambda: bench.clock)
        monkeypatch.setattr(check, "make_gps", lambda *_: bench.gps)
        path = write_config(tmp_path, server)
        keys = "device", "frequency_hz", "lnb_oscillator_hz", "lnb_output_hz", "gain_db"
        lines = [f"{key} = {json.dumps(getattr(bench.config.radio, key))}\n" for key in keys]
        path.write_text(path.read_text() + "[radio]\n" + "".join(lines))
        return ["--config", str(path)]

    return wire


def to_fix(text):
    return {line.split()[0] for line in text.splitlines() if line.split()[1] == "FIX"}


def test_a_sound_station_passes(desk, capsys):
    assert main(["check", *desk()]) == 0
    text = capsys.readouterr().out
    assert [line.split()[0] for line in text.splitlines()] == [
        "gps",
        "radio",
        "signal",
        "gain",
        "disk",
        "uplink",
    ]
    assert "crystal +0.70 ppm" in text and re.search(r"LNB \+0\.[345] MHz off", text)


@pytest.mark.parametrize(
    ("trouble", "parts", "cure"),
    [
        ({"faults": ["missed-triggers"]}, {"radio", "signal"}, "PPS cable"),
        ({"faults": ["radio-unplugged"]}, {"radio", "signal"}, "USB cable"),
        ({"faults": ["no-carrier"]}, {"signal"}, "dish"),
        ({"ignored": ["PPS"]}, {"radio", "signal"}, "cannot latch"),
        ({"board": Board(switching_samples=10_500)}, {"bursts"}, "UHD 4.5"),
        ({"radio": replace(KU, gain_db=70)}, {"signal", "gain"}, "gain_db = 42"),
        ({"radio": replace(KU, gain_db=10)}, {"signal", "gain"}, "gain_db = 42"),
    ],
)
def test_check_says_what_to_fix_on_a_radio(desk, capsys, trouble, parts, cure):
    keys = {key: value for key, value in trouble.items() if key != "faults"}
    assert main(["check", *desk(*trouble.get("faults", ()), **keys), "--seconds", "25"]) == 1
    text = capsys.readouterr().out
    assert to_fix(text) == parts and cure in text


def test_a_radio_with_a_schedule_of_bands_passes_with_no_carrier(desk, capsys, tmp_path, server):
    store_bands(tmp_path / "var", [10853e6], START_S)
    assert main(["check", *desk("no-carrier")]) == 0
    assert "carrier" not in capsys.readouterr().out
    assert [read_capture(path).iq.size for path in server.home.glob("*.zip")] == [0]


def test_the_sweep_prints_a_gain(desk, capsys):
    assert main(["check", *desk("gain:0:inf:10"), "--sweep"]) == 0
    assert tomllib.loads(capsys.readouterr().out) == {"radio": {"gain_db": 22}}


@pytest.mark.parametrize("radio", [KU, C_BAND])
def test_scan_lists_and_plots_the_carriers(desk, capsys, tmp_path, radio):
    # From the config's frequency; the symbol rate; Es/N0. The strongest would clip.
    sky = [(-75e6, 45e6, 9), (-38e6, 5e6, 6), (-30e6, 7.2e6, 12), (0, 22e6, -2), (38.4e6, 27.5e6, 24)]
    downlinks = [
        network_of(rate_hz, 0.25, db, payload=n).downlink("kharkiv", radio.frequency_hz + offset_hz)
        for n, (offset_hz, rate_hz, db) in enumerate(sky)
    ]
    config = desk(radio=radio, dish=Dish(downlinks, radio.lnb_oscillator_hz))
    span = [str(radio.frequency_hz + hz) for hz in (-130e6, 80e6)]
    assert main(["scan", *config, "--span-hz", *span, "--plot", str(tmp_path / "band.svg")]) == 0
    header, *rows = csv.reader(io.StringIO(capsys.readouterr().out))
    assert header == ["frequency_hz", "symbol_rate_hz", "es_n0_db"] and len(rows) == len(sky)
    errors = np.abs(np.array(rows, float) - sky - [radio.frequency_hz, 0, 0])
    assert (errors < [0.5e6, 0.8e6, 1]).all() and (errors[[1, 2, 4], 1] < 0.02e6).all()
    labels = [element.text or "" for element in ElementTree.parse(tmp_path / "band.svg").iter()]
    assert sum(label.endswith(" dB") and label[0].isdigit() for label in labels) == len(sky)


def test_scan_finds_nothing_in_noise(desk, capsys, caplog):
    assert main(["scan", *desk("no-carrier")]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 1 and "no carrier" in caplog.text


def test_scan_sweeps_what_the_lnb_gives(desk, caplog):
    caplog.set_level("INFO")
    assert main(["scan", *desk(radio=replace(KU, lnb_output_hz=(0.0, 200e6)))]) == 0
    assert "sweeping 9820 to 9950 MHz" in caplog.text


@pytest.mark.parametrize(
    ("words", "cure"),
    [
        (["scan", "--plot", "a.png"], ".svg"),
        (["scan", "--span-hz", "950", "2150"], "11441e6"),
        (["edges"], "radio"),
    ],
)
def test_bad_usage_has_a_cure(desk, capsys, words, cure):
    assert main([*words, *desk()]) == 2 and cure in capsys.readouterr().err


def test_level_follows_the_dish_with_no_pulse(desk, capsys):
    assert main(["level", *desk("missed-triggers", "no-carrier:0:2", "no-carrier:3"), "--seconds", "3"]) == 0
    lines = capsys.readouterr().out.splitlines()
    levels_db, best = (
        [float(line.split()[0]) for line in lines],
        next(line for line in lines if "Es/N0" in line),
    )
    assert max(levels_db) - levels_db[0] == pytest.approx(7.7, abs=0.5) and "22 Msym/s" in best
    assert "#      " in lines[-1] and lines[-1].index("|") == best.index("|") and "no carrier" in lines[-1]
    assert float(lines[-1].split()[-2]) < 1  # the contrast of noise


def test_scan_and_level_need_a_radio(tmp_path, capsys):
    for command in "scan", "level":
        assert main([command, "--config", str(write_config(tmp_path))]) == 2
        assert "no [radio] table" in capsys.readouterr().err
