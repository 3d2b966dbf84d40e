"""An OPM as a burn plan, against the same plan as a table, ccsds-ndm's XML and Orekit's frames."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from ccsds_ndm.mapping import NDMFileFormats
from ccsds_ndm.ndm_io import NdmIo
from hypothesis import given
from hypothesis import strategies as st

from geotdoa.center_service.catalog.plan_faults import plan_of
from geotdoa.center_service.cli import main
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.burn_plan import bad_rows, read_plan
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.orbit.dynamics.slot import axes_of
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.orbit.settings import FitSettings
from geotdoa.common.errors import InputError
from geotdoa.common.times import parse_time
from tests.center_service.formats.orbits.samples import ITC_NAME, START_S, case, edited

CASES = Path(__file__).parents[2] / "cases" / "measurements"
OPM = (CASES / "burns.opm").read_text()
HEAD = OPM[: OPM.index("MAN_EPOCH")]
BURN = Burn(parse_time("2024-06-11T13:22:00"), (0, 0.0604, 0.0021), 780, planned=True)
TARGET = "eutelsat-13b"


def plan(tmp_path, text):
    (tmp_path / "plan").write_text(text)
    return read_plan(tmp_path / "plan", TARGET, [TARGET, "other"])


def manoeuvre(frame, dv_km_s, ignition="2024-06-11T09:00:00"):
    dv = "".join(f"MAN_DV_{axis} = {value} [km/s]\n" for axis, value in enumerate(dv_km_s, 1))
    return f"MAN_EPOCH_IGNITION = {ignition}\nMAN_DURATION = 0 [s]\nMAN_REF_FRAME = {frame}\n{dv}"


def test_the_ignition_becomes_the_middle_in_kvn_and_xml(tmp_path):
    xml = NdmIo().to_string(NdmIo().from_string(OPM), NDMFileFormats.XML)
    in_gps_time = edited(OPM, "= UTC", "= GPS", "13:15:30", "13:15:48")
    assert [plan(tmp_path, text) for text in (OPM, xml, in_gps_time)] == [[BURN]] * 3
    assert plan(tmp_path, HEAD) == []


def test_an_entrys_own_opm_is_a_plan():
    [burn] = read_plan(CASES / "orbit.opm", TARGET, [TARGET, "other"])
    assert burn.time_s == pytest.approx(parse_time("2024-06-11T13:21:56.898"), abs=1e-3)
    assert burn.dv_rtn_m_s == pytest.approx((-0.0003296, 0.0603986, 0.0021095))


@pytest.mark.parametrize(
    ("frame", "dv"), [("RSW_ROTATING", (1, 2, 3)), ("TNW", (2, -1, 3)), ("VNC", (2, 3, 1))]
)
def test_local_frames_are_turned_to_r_t_and_n(tmp_path, frame, dv):
    [first, second] = plan(tmp_path, OPM + manoeuvre(frame, np.divide(dv, 1000)))
    assert (first.dv_rtn_m_s, second) == ((1, 2, 3), BURN)


@pytest.mark.parametrize(
    ("state_frame", "burn_frame"), [("EME2000", "EME2000"), ("TOD", "GCRF"), ("ITRF", "TEME"), ("GCRF", "ITRF")]
)
def test_other_frames_are_turned_as_the_true_orbit_has_it(tmp_path, state_frame, burn_frame):
    states_km = np.array([line.split()[1:] for line in case(ITC_NAME).splitlines()[4::4]], dtype=float)
    [state] = jvm.convert(np.array([START_S]), states_km[:1], "EME2000", state_frame)
    dv_km_s = np.array([[0, 0.5e-3, 2e-3]]) @ axes_of(states_km[18, :3], states_km[18, 3:])
    [dv_km_s] = jvm.convert(np.array([START_S + 9 * 3600]), dv_km_s, "EME2000", burn_frame)
    keys = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
    head = edited(HEAD[: HEAD.index("\nX =")], "EME2000", state_frame)
    head += "".join(f"\n{key} = {value}" for key, value in zip(keys, state, strict=True))
    [burn] = plan(tmp_path, f"{head}\n{manoeuvre(burn_frame, dv_km_s)}")
    assert burn.dv_rtn_m_s == pytest.approx((0, 0.5, 2), abs=5e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("= RTN", "= SC_BODY_1", "SC_BODY_1 is not supported"),
        ("0.000060400", "0.0604", "give it in km/s"),
        ("0.000060400", "0.0604 [m/s]", "is in [m/s]"),
        ("MAN_DV_3 = 0.000002100", "", "lacks MAN_DV_3"),
    ],
)
def test_a_bad_manoeuvre_is_a_bad_row_and_a_burn_of_unknown_size(tmp_path, old, new, message):
    assert plan(tmp_path, edited(OPM, old, new)) == [Burn(BURN.time_s - 390, (0, 0, 0), planned=True)]
    [row] = bad_rows(tmp_path / "plan", [TARGET])
    assert (row.target, row.line) == (TARGET, 17)
    assert message in row.message


@pytest.mark.parametrize(
    ("targets", "owners"),
    [
        ({"a": Target(13.0)}, ["a"]),
        ({"a": Target(13.0, cospar_id="2022-146A")}, []),
        ({"a": Target(13.0), "b": Target(13.0)}, []),
        ({"a": Target(13.0), "b": Target(13.0, cospar_id="2006-032A")}, ["b"]),
        ({"a": Target(13.0), "b": Target(13.0, former_names=("hot-bird",))}, ["b"]),
    ],
)
def test_burns_go_only_to_the_satellite_that_the_opm_is_of(tmp_path, targets, owners):
    (tmp_path / "plan").write_text(edited(OPM, "EUTELSAT 13B", "HOT BIRD", "2000-000A", "2006-032A"))
    config = CenterConfig(target=targets, fit=FitSettings(burn_plan=tmp_path / "plan"))
    assert [name for name in targets if plan_of(config, name).burns == (BURN,)] == owners
    assert bool(plan_of(config, "a").bad_rows) == (not owners)


def test_joined_messages_keep_their_burns_apart(tmp_path):
    other = edited(HEAD, "EUTELSAT 13B", "OTHER") + manoeuvre("RTN", (0, 0, 1e-3))
    assert plan(tmp_path, other + OPM + other) == [BURN]


@given(st.floats(0, 1), st.sampled_from([0, 1, 5, 999]), st.text("019 .-eE=[<\n\0é", max_size=3))
def test_damage_never_ends_in_a_traceback(tmp_path_factory, share, lost, added):
    text = HEAD + manoeuvre("EME2000", (1e-4, 0, 1e-3))
    index = int(share * len(text))
    try:
        burns = plan(tmp_path_factory.getbasetemp(), text[:index] + added + text[index + lost :])
    except InputError as error:
        assert "plan" in str(error)
    else:
        assert all(np.abs(burn.dv_rtn_m_s).max() <= 50 for burn in burns)


@pytest.mark.slow
def test_fit_finds_the_planned_burn(tmp_path):
    words = "--config", CASES / "center.toml", CASES / "tdoa-whole-day.csv", "--out", tmp_path
    assert main(["fit", *map(str, words), "--no-burns", "--plan", str(CASES / "burns.opm")]) == 0
    [burn] = json.loads((tmp_path / "summary.json").read_text())["manoeuvres"]
    assert burn["planned"] and burn["duration_s"] == pytest.approx(779, abs=2)
    # The data fix the time to 225 s, and the fit does not bother to move a burn by a tenth of that.
    assert parse_time(burn["time"]) == pytest.approx(parse_time("2024-06-11T13:21:44"), abs=22)
    assert burn["dv_rtn_m_s"][1] == pytest.approx(0.0604, abs=1e-4)


def test_a_later_message_revises_the_plan_from_its_epoch_on(tmp_path):
    def message(epoch, *ignitions):
        head = re.sub(r"(?m)^EPOCH *=.*", f"EPOCH = 2024-06-{epoch}:00:00", HEAD)
        return head + "".join(manoeuvre("RTN", (0, 6e-5, 0), f"2024-06-{each}:00:00") for each in ignitions)

    old, new = message("11T00", "11T03", "11T13"), message("11T06", "11T14")
    for text in old + new, new + old:
        assert [burn.time_s for burn in plan(tmp_path, text)] == [
            parse_time(f"2024-06-11T{h}:00") for h in ("03", 14)
        ]
    assert len(plan(tmp_path, old + message("11T06"))) == 1
