"""`identify`, on a released entry among neighbours that are made from its TLE, and on real days."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest

from geotdoa.center_service.cli import main
from geotdoa.center_service.formats.orbits.ephemeris import ephemeris_text, read_ephemeris
from geotdoa.center_service.formats.orbits.sampled import Samples
from support.made_up_tles import neighbour_tles

ENTRY = Path(__file__).parents[2] / "fixtures/catalog-1/2016-06-11"
TLE = (ENTRY / "orbit.tle").read_text()
NAME = "eutelsat-13b"


@pytest.fixture
def identify(tmp_path, capsys):
    """Each text is a file. Returns the rows by their names, or the error."""

    def run(*texts, status=0, entry=ENTRY):
        paths = [tmp_path / f"file-{'abc'[n]}" for n in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        assert main(["identify", *map(str, (entry, *paths))]) == status
        out, err = capsys.readouterr()
        return err if status else {row["name"]: row for row in csv.DictReader(io.StringIO(out))}

    return run


def verdicts(rows):
    return [(name, row["verdict"]) for name, row in rows.items()]


def aged(text, days):
    """The same elements, some sidereal days earlier."""
    epoch = text.split("\n1 ")[1][16:30]
    return text.replace(epoch, f"{float(epoch) - days / 1.00273791:.8f}")


def table(east_m, part=slice(None)):
    ours = read_ephemeris(ENTRY / "ephemeris.csv")
    east = np.cross([0, 0, 1], ours.fixed_m) / np.linalg.norm(ours.fixed_m, axis=1, keepdims=True)
    return ephemeris_text(Samples(ours.times_s[part], (ours.fixed_m + east_m * east)[part]))


def test_each_way_in_which_a_neighbour_differs_rules_it_out_and_is_measured(identify):
    others = [
        neighbour_tles(TLE, 1, east_deg=-0.1),
        neighbour_tles(TLE, 2, eccentricity=3e-4j),
        neighbour_tles(TLE, 3, inclination_deg=0.15),
        neighbour_tles(TLE, 4, east_deg=180),
        neighbour_tles(TLE, 5, turns_a_day=15.1),
    ]
    rows = identify("".join(others) + TLE)
    assert verdicts(rows)[0] == (NAME, "match") and [v for _, v in verdicts(rows)[1:]] == ["no"] * 5
    assert list(rows[NAME])[:4] == ["name", "norad_id", "distance_m", "verdict"]
    assert rows[NAME]["norad_id"] == "29270" and float(rows[NAME]["distance_m"]) < 3000
    assert float(rows["SAT 1"]["east_deg"]) == pytest.approx(-0.1, abs=0.002)
    assert float(rows["SAT 1"]["distance_m"]) == pytest.approx(73_600, rel=0.02)
    assert float(rows["SAT 2"]["eccentricity"]) == pytest.approx(3e-4, rel=0.1)
    assert float(rows["SAT 3"]["inclination_deg"]) == pytest.approx(0.15, abs=0.005)
    assert {row["verdict"] for row in identify("".join(others)).values()} == {"no"}


def test_the_right_eccentricity_beats_a_smaller_distance(identify):
    rows = identify(neighbour_tles(TLE, 1, eccentricity=2.2e-4), neighbour_tles(TLE, 2, east_deg=0.022))
    assert verdicts(rows) == [("SAT 2", "match"), ("SAT 1", "no")]
    assert float(rows["SAT 2"]["distance_m"]) > float(rows["SAT 1"]["distance_m"])


def test_two_satellites_within_the_elements_error_are_both_possible(identify, caplog):
    assert verdicts(identify(TLE + neighbour_tles(TLE, 1, 0.02))) == [(NAME, "possible"), ("SAT 1", "possible")]
    assert "cannot tell" in caplog.text


def test_an_ephemeris_tells_what_elements_cannot(identify):
    assert verdicts(identify(table(15e3), table(300))) == [("file-b", "match"), ("file-a", "no")]


def test_one_satellite_in_two_files_is_one_row_by_its_sharper_orbit(identify):
    (row,) = identify(TLE, (ENTRY / "orbit.oem").read_text(), TLE).values()
    assert (row["verdict"], row["file"][-6:], row["distance_m"]) == ("match", "file-b", "0")
    assert row["norad_id"] == "29270"


def test_a_sharper_orbit_that_disagrees_makes_no_match_of_it_or_a_neighbour(tmp_path, capsys, caplog):
    (tmp_path / "29270.csv").write_text(table(20e3))
    for text in (TLE, TLE + neighbour_tles(TLE, 1, 0.02)):
        (tmp_path / "geo.tle").write_text(text)
        assert main(["identify", *map(str, (ENTRY, tmp_path / "29270.csv", tmp_path / "geo.tle"))]) == 0
        assert {row["verdict"] for row in csv.DictReader(io.StringIO(capsys.readouterr().out))} == {"possible"}
    assert "geo.tle, but not by" in caplog.text


def test_tables_of_one_name_in_two_folders_are_two_satellites(tmp_path, capsys):
    for name, east_m in (("a", 73e3), ("b", 0)):
        (tmp_path / name).mkdir()
        (tmp_path / name / "orbit.csv").write_text(table(east_m))
    assert main(["identify", *map(str, (ENTRY, *sorted(tmp_path.glob("*/orbit.csv"))))]) == 0
    rows = csv.DictReader(io.StringIO(capsys.readouterr().out))
    assert [(row["file"][-11], row["verdict"]) for row in rows] == [("b", "match"), ("a", "no")]


@pytest.mark.parametrize("days", [5, 30])
def test_a_neighbour_with_old_elements_is_not_ruled_out_unless_it_is_far(identify, days):
    near, far = (neighbour_tles(aged(TLE, days), n, east_deg) for n, east_deg in ((1, 0.1), (2, 20)))
    assert verdicts(identify(TLE + near + far)) == [(NAME, "possible"), ("SAT 1", "possible"), ("SAT 2", "no")]
    assert verdicts(identify(TLE + far))[0] == (NAME, "match")


def test_old_elements_are_no_match_and_those_of_another_month_are_refused(identify):
    assert verdicts(identify(neighbour_tles(aged(TLE, 5), 1))) == [("SAT 1", "possible")]
    assert "get orbits of that date" in identify(neighbour_tles(aged(TLE, 30), 1), status=1)


def test_a_match_under_another_number_is_told_and_its_name_stays_text(identify, caplog):
    assert verdicts(identify(neighbour_tles(TLE, 7).replace("SAT", "=SAT"))) == [("'=SAT 7", "match")]
    assert "has the norad_id 29270, but is of =SAT 7" in caplog.text


@pytest.mark.slow
def test_a_real_day_is_named_by_its_public_elements(identify, shared_data, tmp_path, capsys):
    data, entry = shared_data / "telstar11n", tmp_path / "entry"
    span = ["--start", "2023-01-10", "--end", "2023-01-12", "--out", str(entry)]
    assert main(["fit", "--config", str(data / "network.toml"), str(data / "tdoa.csv"), *span]) == 0
    capsys.readouterr()
    text = (data / "history.tle").read_text()
    rows = identify(text, neighbour_tles(text, 1, 0.1) + neighbour_tles(text, 2, 0, 3e-4), entry=entry)
    assert {name: row["verdict"] for name, row in rows.items()} == {
        "34111": "match",
        "SAT 1": "no",
        "SAT 2": "no",
    }
