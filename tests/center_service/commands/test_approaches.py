"""`approaches` against the simulator's truth, with every kind of OTHER."""

import csv
import io
import shutil
from dataclasses import replace

import numpy as np
import oem
import pytest

from geotdoa.center_service.approaches.separation import separation
from geotdoa.center_service.approaches.uncertain_orbit import read_outside_orbits, read_uncertain_entry
from geotdoa.center_service.cli import main
from geotdoa.center_service.formats.orbits.ephemeris import read_ephemeris
from geotdoa.center_service.products.fitting.entry import make_entry
from geotdoa.common.times import DAY_S, parse_time
from support.catalog_entries import DAY, FIXTURE
from support.neighbours import START_S, measured, true_rtn_m, truth
from tests.center_service.neighbour_entries import entries, oem_text

HEADER = "time,target,other,distance_m,r_m,t_m,n_m,sigma_r_m,sigma_t_m,sigma_n_m"
SAMPLE_S = START_S + np.arange(0, 2 * DAY_S + 1, 900.0)


def table(capsys, *words):
    """The times, R/T/N and sigmas."""
    assert main(["approaches", *map(str, words)]) == 0
    text = capsys.readouterr().out
    assert text.startswith(HEADER + ",")
    rows = list(csv.reader(io.StringIO(text)))[1:]
    figures_m = np.array([row[3:] for row in rows], dtype=float)
    assert figures_m[:, 0] == pytest.approx(np.linalg.norm(figures_m[:, 1:4], axis=1), abs=0.01)
    return np.array([parse_time(row[0]) for row in rows]), figures_m[:, 1:4], figures_m[:, 4:7]


def test_two_entries_give_the_true_minima_with_no_config(capsys):
    times_s, rtn_m, sigma_m = table(capsys, *entries())
    fine_s = START_S + np.arange(60, 2 * DAY_S - 1500, 10.0)
    true_m = np.linalg.norm(true_rtn_m(fine_s), axis=1)
    lowest_s = fine_s[1:-1][(true_m[1:-1] < true_m[:-2]) & (true_m[1:-1] < true_m[2:])]
    in_arc = times_s < START_S + DAY_S
    assert times_s[in_arc] == pytest.approx(lowest_s[lowest_s < START_S + DAY_S], abs=300)
    assert (abs(rtn_m - true_rtn_m(times_s)) < 4 * sigma_m).all()
    assert sigma_m[in_arc].max() < 20 and sigma_m[-1].min() > 1000
    assert table(capsys, *entries(), "--days", 7)[0][-1] > START_S + 7 * DAY_S


def test_two_fits_of_one_satellite_make_no_approach(capsys, caplog, tmp_path):
    config, points = measured(1, step_min=20, clocks=None)  # with other delays, as on another carrier
    make_entry(replace(config, data_dir=tmp_path), "beta", points["alpha"], tmp_path / "beta")
    assert main(["approaches", str(entries()[0]), str(tmp_path / "beta")]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 1 and "they are one satellite" in caplog.text


def test_an_entrys_oem_brings_its_covariance_and_a_spoilt_sensitivity_is_not_used(capsys, caplog, tmp_path):
    alpha, beta = entries()
    shutil.copytree(beta, tmp_path / "beta")
    (tmp_path / "beta" / "sensitivity.json").write_text("{}")
    _, entry_m, independent_m = table(capsys, alpha, tmp_path / "beta")
    assert "not as geotdoa wrote it" in caplog.text and independent_m[0, 1] > 130
    oem.OrbitEphemerisMessage.convert(beta / "orbit.oem", tmp_path / "beta.xml", "xml")
    for path in (beta / "orbit.oem", tmp_path / "beta.xml"):
        _, rtn_m, sigma_m = table(capsys, alpha, path)
        assert rtn_m == pytest.approx(entry_m, abs=0.5)
        assert sigma_m[:2] == pytest.approx(independent_m[:2], rel=0.02)  # those within the arc


@pytest.mark.parametrize(("frame", "expected_m"), [("RTN", [3, 4, 5]), ("TNW", [4, 3, 5])])
def test_a_covariance_on_local_axes_a_stated_accuracy_and_neither(capsys, caplog, tmp_path, frame, expected_m):
    triangle = "9\n0 16\n0 0 25\n0 0 0 0\n0 0 0 0 0\n0 0 0 0 0 0\n"
    blocks = "".join(f"EPOCH = 2025-10-{day}T00:00:00\nCOV_REF_FRAME = {frame}\n{triangle}" for day in (17, 19))
    path, true_m = tmp_path / "beta.oem", truth("beta").position_at(SAMPLE_S)
    path.write_text(oem_text("beta", SAMPLE_S, true_m, f"COVARIANCE_START\n{blocks}COVARIANCE_STOP\n"))
    assert table(capsys, entries()[0], path)[2][0] / 1000 == pytest.approx(expected_m, rel=0.01)
    stated_m = table(capsys, entries()[0], path, "--accuracy-m", "2000,9000,7000")[2][0]
    assert stated_m == pytest.approx([2000, 9000, 7000], rel=0.01) and "assumed" not in caplog.text
    path.write_text(oem_text("beta", SAMPLE_S, true_m))
    assert table(capsys, entries()[0], path)[2].min() > 1000 and "Give --accuracy-m" in caplog.text


def test_the_time_that_the_other_orbit_does_not_cover_is_told(capsys, caplog, tmp_path):
    (tmp_path / "beta.oem").write_text(
        oem_text("beta", SAMPLE_S[:97], truth("beta").position_at(SAMPLE_S[:97]))
    )
    table(capsys, entries()[0], tmp_path / "beta.oem", "--end", "2025-10-18")
    assert "no orbit" not in caplog.text
    table(capsys, entries()[0], tmp_path / "beta.oem")
    assert "beta has no orbit from 2025-10-18T00:00:00Z to 2025-10-18T23" in caplog.text


def test_of_a_list_of_tles_it_takes_the_neighbour_and_not_the_entrys_own(capsys, tmp_path):
    (tmp_path / "all.tle").write_text("".join((entry / "orbit.tle").read_text() for entry in entries()))
    times_s, _, sigma_m = table(capsys, entries()[0], tmp_path / "all.tle")
    assert sigma_m.min() >= 5000
    assert list(times_s) == list(table(capsys, entries()[0], tmp_path / "all.tle", "--satellite", 40002)[0])
    assert main(["approaches", str(entries()[0]), str(tmp_path / "all.tle"), "--satellite", "gamma"]) == 2


def test_a_released_entry_serves_and_one_of_another_year_is_refused(capsys, caplog, tmp_path):
    released = FIXTURE / str(DAY)
    samples = read_ephemeris(released / "ephemeris.csv")
    north_m = np.outer(500 + 0.01 * abs(samples.times_s - parse_time("2016-06-11T05:00")), [0, 0, 1])
    (tmp_path / "other.oem").write_text(oem_text("other", samples.times_s, samples.fixed_m + north_m))
    times_s, rtn_m, sigma_m = table(capsys, released, tmp_path / "other.oem", "--accuracy-m", 0)
    assert times_s[0] == pytest.approx(parse_time("2016-06-11T05:00"), abs=60)
    assert rtn_m[0] == pytest.approx([0, 0, 500], abs=1.5) and 2 < np.linalg.norm(sigma_m[0]) < 50
    assert main(["approaches", str(released), str(entries()[0])]) == 1
    assert "no time in common" in capsys.readouterr().err + caplog.text


def test_real_tles_are_within_the_error_that_is_assumed_of_them(shared_data, tmp_path):
    data = shared_data / "telstar11n"
    span = ["--start", "2023-01-18", "--end", "2023-01-20", "--out", str(tmp_path)]  # a poor stretch of theirs
    assert main(["fit", "--config", str(data / "network.toml"), str(data / "tdoa.csv"), *span]) == 0
    ours, [theirs] = read_uncertain_entry(tmp_path), read_outside_orbits(data / "history.tle")
    found = separation(ours, theirs, np.arange(ours.path.start_s, ours.data_end_s, 1800.0))
    assert abs(found.rtn_m).max() > 15e3 and (abs(found.rtn_m) < 3 * found.sigma_rtn_m).all()
