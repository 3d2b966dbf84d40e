"""`locate`, `compare` and `spectrum`."""

import csv
import io

import numpy as np
import pytest

from geotdoa.center_service.cli import main
from geotdoa.center_service.formats.orbits.ephemeris import ephemeris_text, read_ephemeris
from geotdoa.center_service.formats.orbits.sampled import Samples
from geotdoa.center_service.tools.periods import main_part
from geotdoa.common.times import parse_time
from geotdoa.simulator.network import PUBLISHED
from support.catalog_entries import burn_entry, points, quiet_entry, truth, write_config, write_table


@pytest.fixture
def run(tmp_path, capsys):
    def command(*words, config=None, status=0):
        assert main([*map(str, words), "--config", str(config or write_config(tmp_path))]) == status
        printed = capsys.readouterr()
        return list(csv.DictReader(io.StringIO(printed.out))) if status == 0 else printed.err

    return command


def test_locate_prints_fixes_and_names_the_epochs_it_left_out(run, tmp_path, caplog):
    rows = points(0, 0.1)
    del rows[4:6], rows[6:8]
    fixes = run("locate", write_table(tmp_path / "a.csv", rows))
    assert list(fixes[0]) == ["time", "x_m", "y_m", "z_m", "sigma_x_m", "sigma_y_m", "sigma_z_m"]
    true_m = truth().position_at(np.array([parse_time(fix["time"]) for fix in fixes]))
    values = np.array([list(fix.values())[1:] for fix in fixes], dtype=float)
    assert np.abs((values[:, :3] - true_m) / values[:, 3:]).max() < 4
    assert "2 of 15 epochs are left out, having fewer than 4 stations: " in caplog.text
    assert "2016-06-11T00:10:29.500Z to 2016-06-11T00:20:29.500Z" in caplog.text
    three = write_table(tmp_path / "b.csv", points(0, 0.1, stations=PUBLISHED[:3]))
    assert "no epoch gives a position" in run("locate", three, status=1)


def test_compare_shows_a_known_shift_with_its_sign(run, tmp_path):
    ours = read_ephemeris(burn_entry() / "ephemeris.csv")
    up = ours.fixed_m / np.linalg.norm(ours.fixed_m, axis=1, keepdims=True)
    shifted_m = ours.fixed_m + 100 * up + 200 * np.cross([0, 0, 1], up) + [0, 0, -300]
    (tmp_path / "other.csv").write_text(ephemeris_text(Samples(ours.times_s, shifted_m)))
    rows = run("compare", burn_entry(), tmp_path / "other.csv")
    assert [float(value) for value in list(rows[0].values())[1:4]] == pytest.approx([100, 200, -300], abs=1)
    ranges_m = [
        np.linalg.norm([shifted_m[0], ours.fixed_m[0]] - s.position.fixed_m, axis=1) for s in PUBLISHED[:2]
    ]
    expected_m = np.subtract(*(ranges_m[1] - ranges_m[0]))
    assert float(rows[0]["kharkiv_minus_mykolaiv_m"]) == pytest.approx(expected_m, abs=0.01)
    assert len(rows) < len(run("compare", burn_entry(), tmp_path / "other.csv", "--predicted")) == len(up)


def test_compare_takes_an_entry_an_oem_or_a_tle(run):
    def along_m(other):
        return float(run("compare", quiet_entry(), other, "--summary")[1]["rms_m"])

    assert along_m(quiet_entry() / "orbit.oem") < 0.02 < along_m(burn_entry()) < 50
    assert 50 < along_m(quiet_entry() / "orbit.tle") < 1500
    assert "no time to compare" in run(
        "compare", quiet_entry(), burn_entry(), "--start", "2016-06-11", status=1
    )


def test_spectrum_finds_the_daily_swing_in_real_measurements(run, shared_data):
    table, config = (shared_data / "telstar11n" / name for name in ("tdoa.csv", "network.toml"))
    lines = run("spectrum", table, "--station", "roa", "--peaks", 3, config=config)
    assert {line["station"] for line in lines} == {"roa"} and len(lines) == 3
    assert float(lines[0]["period_h"]) == pytest.approx(24, abs=0.1)
    everything = run("spectrum", table, "--station", "roa", "--all", config=config)
    assert float(max(everything, key=lambda row: float(row["amplitude_m"]))["period_h"]) == pytest.approx(
        24, abs=0.1
    )
    assert "did you mean roa?" in run("spectrum", table, "--station", "rao", config=config, status=2)


@pytest.mark.parametrize("year", ["2013", "2024"])
def test_a_point_in_a_mistyped_year_makes_no_false_periods(run, shared_data, tmp_path, caplog, year):
    table, config = (shared_data / "telstar11n" / name for name in ("tdoa.csv", "network.toml"))
    header, first, *rows = table.read_text().splitlines(keepends=True)[:300]
    (tmp_path / "sound.csv").write_text("".join([header, *rows]))
    (tmp_path / "typo.csv").write_text("".join([header, first.replace("2023", year), *rows]))
    sound = run("spectrum", tmp_path / "sound.csv", "--station", "ptb", config=config)
    assert sound and "left out" not in caplog.text
    assert run("spectrum", tmp_path / "typo.csv", "--station", "ptb", config=config) == sound
    assert f"typo.csv: ptb against op at {year}-01-03T00:08:00Z is far from its other points" in caplog.text


def test_hours_in_a_mistyped_year_are_left_out_of_a_spectrum():
    times_s = 60.0 * np.arange(1440)
    assert main_part(times_s) == slice(0, 1440)
    assert main_part(times_s + 365 * 86400 * (times_s >= 20 * 3600)) == slice(0, 1200)
    assert main_part(times_s + 365 * 86400 * (times_s >= 4 * 3600)) == slice(240, 1440)
