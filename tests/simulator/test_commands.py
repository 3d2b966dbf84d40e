import csv
import io

import pytest

from geotdoa.center_service.cli import main as center_main
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.tdoa.tdoa_table import read_tdoa
from geotdoa.common.capture_file import read_capture
from geotdoa.common.config import load_config
from geotdoa.common.wgs84 import Position
from geotdoa.simulator.cli import main
from geotdoa.simulator.commands import station as station_command
from geotdoa.simulator.commands.options import configured_network

IBERIA = """
reference = "madrid"
[target.astra]
longitude_deg = 19.2
[target.hispasat]
longitude_deg = -30.0
[station.lisbon]
lat_deg = 38.72
lon_deg = -9.14
height_m = 100.0
hardware_delay_m = 25.0
[station.madrid]
lat_deg = 40.42
lon_deg = -3.70
height_m = 700.0
"""


@pytest.fixture
def center_toml(tmp_path):
    (tmp_path / "center.toml").write_text(IBERIA)
    return tmp_path / "center.toml"


def test_a_centers_config_gives_the_sites_and_the_pps_delays_that_plan_gives(center_toml, capsys):
    network = configured_network(center_toml, 1.8e9)
    assert (network.target, network.longitude_deg) == ("astra", 19.2)
    assert [(s.name, s.hardware_delay_m) for s in network.stations] == [("madrid", 0), ("lisbon", 25)]
    assert center_main(["plan", "--config", str(center_toml), "--target", "astra"]) == 0
    rows = csv.DictReader(io.StringIO(capsys.readouterr().out))
    planned_us = {row["station"]: float(row["pps_delay_us"]) for row in rows}
    assert {s.name: s.pps_delay_s * 1e6 for s in network.stations} == pytest.approx(planned_us, abs=0.2)


def test_an_emulated_station_takes_its_site_and_its_targets_slot_from_the_center(center_toml, monkeypatch):
    station_toml = center_toml.with_name("station.toml")
    station_toml.write_text('station = "lisbon"\ntarget = "hispasat"\n')
    made, real_bench = [], station_command.Bench
    monkeypatch.setattr(station_command, "Bench", lambda *given: made.append(given) or real_bench(*given))
    monkeypatch.setattr(station_command, "run_daemon", lambda *_: None)
    assert main(["station", "--config", str(station_toml), "--center", str(center_toml)]) == 0
    [(_, _, record, position, _)] = made
    assert position == Position(38.72, -9.14, 100.0)
    assert record.func.__self__.position_at.longitude_deg == -30


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("19.2", "160", "below the horizon of madrid"),
        ("[station.madrid]", "[station.porto]\n[station.madrid]", "give [station.porto] its lat_deg"),
    ],
)
def test_a_centers_config_that_cannot_be_simulated_is_refused(center_toml, capsys, caplog, old, new, words):
    center_toml.write_text(IBERIA.replace(old, new))
    assert main(["captures", "--out", str(center_toml.with_name("out")), "--center", str(center_toml)]) == 2
    assert words in capsys.readouterr().err + caplog.text


@pytest.mark.slow
def test_captures_of_a_beam_take_turns_and_come_with_a_config_and_each_satellites_truth(tmp_path):
    assert main(["captures", "--out", str(tmp_path), "--minutes", "3", "--beam", "11365e6", "11065e6"]) == 0
    captures = [read_capture(path) for path in sorted((tmp_path / "captures" / "rivne").iterdir())]
    assert [(c.frequency_hz, c.iq.shape) for c in captures] == [
        (band_hz, (6, 11_264)) for band_hz in (11365e6, 11065e6, 11365e6)
    ]
    config = load_config(tmp_path / "center.toml", CenterConfig)
    assert config.beam.bands_hz == (11365e6, 11065e6)
    # Ventspils minus Mykolaiv, for satellites at rest at 10, 13 and 16 E.
    last_m = [read_tdoa(tmp_path / "truth" / f"{name}.csv")[-1].range_diff_m for name in config.target]
    assert [last_m[n] / 299.792458 for n in (1, 2, 4)] == pytest.approx([2417, 2596, 2768], abs=4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--beam", "11365"], "in Hz"),
        (["--beam", "--es-n0-db", "3"], "--es-n0-db is for F-arrays"),
        (["--dish-m", "0.6"], "needs --beam"),
    ],
)
def test_options_that_do_not_suit_a_beam_are_refused(tmp_path, capsys, caplog, options, words):
    assert main(["captures", "--out", str(tmp_path), *options]) == 2
    assert words in capsys.readouterr().err + caplog.text and not any(tmp_path.iterdir())
