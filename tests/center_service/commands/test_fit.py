import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from geotdoa.center_service.catalog.entry_folder import ENTRY_FILES, INPUTS_FILE
from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.cli import main
from geotdoa.center_service.formats.orbits.orbit_files import read_orbit
from geotdoa.center_service.formats.text.csv_rows import read_rows
from geotdoa.common.times import format_time
from geotdoa.common.wgs84 import Position
from geotdoa.simulator.network import PUBLISHED
from support.catalog_entries import BURN, points, write_config, write_table


@pytest.fixture
def fit(tmp_path, monkeypatch):
    """Runs the command beside `center.toml` and `tdoa.csv`, which holds a quiet day and one with a burn."""
    write_config(tmp_path)
    write_table(tmp_path / "tdoa.csv", points(-1, 1, 1800))
    monkeypatch.chdir(tmp_path)
    return lambda words: main(["fit", "--config", "center.toml", *words.split()])


@pytest.mark.slow
def test_real_measurements_fit_and_agree_with_the_ranges_and_leave_their_folder_alone(
    shared_data, tmp_path, capsys
):
    data = shutil.copytree(shared_data / "telstar11n", tmp_path / "data")
    before = sorted(data.iterdir())
    span = ["--start", "2023-01-06", "--end", "2023-01-09", "--out", str(tmp_path / "entry")]
    assert main(["fit", "--config", str(data / "network.toml"), str(data / "tdoa.csv"), *span]) == 0
    summary, printed = read_summary(tmp_path / "entry"), capsys.readouterr()
    assert summary.residual_rms_m < 0.35
    assert printed.out == "" and summary.verdict in printed.err
    assert sorted(data.iterdir()) == before
    rows = [r for r in read_rows(data / "ranges.csv", ["time"]) if r.text("station") == "op"]
    times_s, ranges_m = np.array([(r.time_s("time"), r.number("range_m")) for r in rows]).T
    inside = (times_s >= summary.data.start_s) & (times_s <= summary.data.end_s)
    sight_m = (
        read_orbit(tmp_path / "entry").position_at(times_s[inside])
        - Position(48.8358988, 2.33496472, 78).fixed_m
    )
    assert np.std(np.linalg.norm(sight_m, axis=1) - ranges_m[inside]) < 30


@pytest.mark.slow
def test_the_tdm_gives_the_same_orbit_and_the_table_in_the_folder_survives(fit, tmp_path):
    table = (tmp_path / "tdoa.csv").read_bytes()
    assert fit("tdoa.csv --end 2016-06-11 --out .") == 0
    assert (tmp_path / "tdoa.csv").read_bytes() == table
    assert {path.name for path in tmp_path.iterdir()} == {*ENTRY_FILES, "center.toml"} - {INPUTS_FILE}
    assert fit("tdoa.tdm --out again") == 0
    assert (tmp_path / "again" / "ephemeris.csv").read_text() == (tmp_path / "ephemeris.csv").read_text()


@pytest.mark.slow
def test_the_published_model_fails_on_a_burn_and_a_plan_cures_it(fit, tmp_path, capsys):
    assert fit("tdoa.csv --published --out a") == 1
    assert "Failed" in capsys.readouterr().err
    settings = json.loads((tmp_path / "a" / "summary.json").read_text())["settings"]
    assert not settings["radiation_pressure"] and not settings["find_burns"]
    (tmp_path / "plan.csv").write_text(f"time,duration_s\n{format_time(BURN.time_s)},600\n")
    assert fit("tdoa.csv --no-burns --plan plan.csv --out a") == 0
    [burn] = read_summary(tmp_path / "a").manoeuvres
    assert burn.planned and burn.dv_rtn_m_s == pytest.approx(BURN.dv_rtn_m_s, abs=0.02)


def test_the_sgp4_model_exports_its_own_elements(fit, tmp_path):
    assert fit("tdoa.csv --model sgp4 --end 2016-06-11 --out a") == 0
    summary = read_summary(tmp_path / "a")
    assert summary.model == "sgp4" and summary.tle_misfit.max_m < 150


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("tdoa.csv --start 2020-01-01 --out a", 1, "it runs from 2016-06-10T00:00:29.500Z to"),
        ("tdoa.csv --out tdoa.csv/a", 2, "is a file"),
        ("none.csv --out a", 2, "none.csv: No such file"),
        ("tdoa.csv --published --plan p.csv --out a", 2, "has no burns"),
        ("tdoa.csv --previous . --out a", 1, "no summary.json"),
    ],
)
def test_a_slip_is_named_and_nothing_is_written(fit, tmp_path, capsys, words, status, message):
    assert fit(words) == status
    assert message in capsys.readouterr().err
    assert not (tmp_path / "a").exists()


def test_a_missing_station_or_position_is_named(fit, tmp_path, capsys):
    config = write_config(tmp_path, [*PUBLISHED[:4], replace(PUBLISHED[4], name="ventspills")])
    assert fit("tdoa.csv --out a") == 2
    assert "names ventspils, but center.toml has no such" in (message := capsys.readouterr().err)
    assert "did you mean ventspills?" in message
    config.write_text(config.read_text() + "\n[station.ventspils]")
    assert fit("tdoa.csv --out a") == 2
    assert "no position for ventspils" in capsys.readouterr().err
    assert not (tmp_path / "var").exists()
