"""CelesTrak's `[PM]` sets hold from their epoch on, in each form that the sgp4 package can write them in."""

import csv
import io
import json
from contextlib import nullcontext

import numpy as np
import pytest
from sgp4.api import Satrec
from sgp4.exporter import export_tle
from sgp4.omm import initialize

from geotdoa.center_service.approaches.uncertain_orbit import read_outside_orbits, states_of
from geotdoa.center_service.cli import main
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.orbits.orbit_files import read_orbit
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.products.schedules import known_tracks
from geotdoa.common.times import DAY_S, parse_time
from tests.center_service.formats.orbits.samples import CASES

CSV = (CASES / "supgp-pm.csv").read_text()
BEFORE, AFTER = csv.DictReader(io.StringIO(CSV))
BURN_S = parse_time("2024-06-11T13:30:00Z")


def three_lines(fields):
    initialize(record := Satrec(), fields)
    return "\n".join([fields["OBJECT_NAME"].ljust(24), *export_tle(record), ""])


def segment(fields):
    return f"<segment>{''.join(f'<{key}>{value}</{key}>' for key, value in fields.items())}</segment>"


def message(fields):
    return "".join(f"{key} = {value}\n" for key, value in ({"CCSDS_OMM_VERS": "2.0"} | fields).items())


FORMS = {
    "csv": CSV,
    "json": json.dumps([AFTER, BEFORE]),
    "xml": f'<ndm><omm id="CCSDS_OMM_VERS"><body>{segment(BEFORE)}{segment(AFTER)}</body></omm></ndm>',
    "kvn": message(BEFORE) + message(AFTER),
    "tle": three_lines(BEFORE) + three_lines(AFTER),
}


def saved(tmp_path, *sets):
    (tmp_path / "sets.json").write_text(json.dumps(sets))
    return tmp_path / "sets.json"


@pytest.mark.parametrize("form", FORMS)
def test_compare_takes_the_earlier_set_until_the_burn(form, tmp_path, capsys):
    (tmp_path / "sets").write_text(FORMS[form])
    words = ["compare", "--config", str(CASES / "center.toml"), str(CASES / "entry"), str(tmp_path / "sets")]
    for span, expected_m in (
        ("--end=2024-06-11T13:00", [345, 263, 99]),
        ("--start=2024-06-11T14:00", [519, 346, 148]),
    ):
        assert main([*words, "--summary", "--satellite", "demosat", span]) == 0
        rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
        assert [float(row["rms_m"]) for row in rows[:3]] == pytest.approx(expected_m, rel=0.01)
    assert [orbit.name for orbit in read_outside_orbits(tmp_path / "sets")] == ["DEMOSAT"]


def test_nothing_covers_the_time_before_a_lone_set_or_after_the_earlier_one_has_run_out(tmp_path):
    times_s = BURN_S + np.array([-1.0, 1.0])
    assert read_orbit(saved(tmp_path, AFTER)).covers(times_s).tolist() == [False, True]
    old = BEFORE | {"EPOCH": "2024-06-01T00:00:00"}
    assert read_orbit(saved(tmp_path, old, AFTER)).covers(times_s).tolist() == [False, True]


def test_a_plain_set_of_the_same_epoch_holds_before_the_burn(tmp_path):
    plain = AFTER | {"OBJECT_NAME": "DEMOSAT", "MEAN_ANOMALY": "222.4"}
    times_s = BURN_S + np.array([-60.0, 60.0])
    both_m, plain_m, after_m = (
        read_orbit(saved(tmp_path, *sets)).position_at(times_s) for sets in ([plain, AFTER], [plain], [AFTER])
    )
    assert both_m == pytest.approx(np.array([plain_m[0], after_m[1]]), abs=1e-3)


def test_the_jump_between_two_sets_is_no_velocity(tmp_path):
    orbit = read_orbit(saved(tmp_path, BEFORE, AFTER | {"MEAN_ANOMALY": "222.4"}))
    states = states_of(orbit, BURN_S + np.array([-0.3, -1e-3, 1e-3, 0.3]))
    assert np.linalg.norm(states[2, :3] - states[1, :3]) > 10e3 and abs(states[:, 3:]).max() < 5


def test_the_error_of_the_earlier_set_grows_until_the_burn(tmp_path):
    [orbit] = read_outside_orbits(saved(tmp_path, BEFORE | {"EPOCH": "2024-06-08T00:00:00"}, AFTER))
    along_m = orbit.covariance_rtn_m2(BURN_S + np.array([-60.0, 60.0]))[:, 1, 1] ** 0.5
    assert along_m[0] > 20e3 and along_m[1] == pytest.approx(5000, rel=0.01)


def test_the_schedule_changes_to_the_set_when_its_burn_has_come(tmp_path):
    config = CenterConfig(data_dir=tmp_path, target={"sat": Target(13.0, tle_file=CASES / "supgp-pm.csv")})
    [before], [after] = (known_tracks(config, "sat", BURN_S + shift_s, nullcontext) for shift_s in (-60, 60))
    assert (before.end_s, after.end_s) == pytest.approx([parse_time("2024-06-12"), BURN_S + DAY_S], abs=300)
