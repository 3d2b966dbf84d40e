import json

import numpy as np
import pytest
from astropy.time import Time
from ccsds_ndm.mapping import NDMFileFormats
from ccsds_ndm.ndm_io import NdmIo
from hypothesis import given
from hypothesis import strategies as st
from sgp4.api import Satrec

from geotdoa.center_service.approaches.uncertain_orbit import read_outside_orbits
from geotdoa.center_service.formats.orbits import odm
from geotdoa.center_service.formats.orbits.omm import parse_omms
from geotdoa.center_service.formats.orbits.orbit_files import read_elements, read_orbit
from geotdoa.center_service.formats.orbits.tle import tle_of
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.dynamics.elements import MeanElements
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.errors import InputError, UsageError
from geotdoa.common.times import DAY_S, format_time
from support.catalog_entries import DAY, FIXTURE
from support.other_readers import sgp4_fixed_m
from tests.center_service.formats.orbits.samples import CASES, NODES_S, START_S, case, edited, read

[GP] = json.loads(case("gp.json"))
UNITS = {"MEAN_MOTION": "rev/day", "INCLINATION": "deg", "MEAN_ANOMALY": "deg", "BSTAR": "1/ER"}


def kvn(*sets):
    return "".join(
        "CCSDS_OMM_VERS = 2.0\nCOMMENT a = b\n"
        + "".join(
            f"{key} = {value}{f' [{UNITS[key]}]' if key in UNITS else ''}\n" for key, value in each.items()
        )
        for each in sets
    )


def xml(*sets):
    def element(key, value):
        return f"<{key} units='{UNITS[key]}'>{value}</{key}>" if key in UNITS else f"<{key}>{value}</{key}>"

    bodies = ("".join(element(*item) for item in each.items()) for each in sets)
    messages = "".join(f"<omm><body><segment><data>{body}</data></segment></body></omm>" for body in bodies)
    return f"<?xml version='1.0'?>\n<ndm xmlns='urn:ccsds:schema:ndmxml'>{messages}</ndm>"


def json_list(*sets):
    """As Space-Track gives it: all text, some nulls, and the TLE beside the elements."""
    more = {"DECAY_DATE": None, "TLE_LINE1": case("ok-plain.tle").split("\n")[1]}
    return json.dumps([{key: str(value) for key, value in each.items()} | more for each in sets], indent=1)


def json_appended(*sets):
    return "\n".join(json.dumps([each]) for each in sets)


def table(*sets):
    keys = list({key: None for each in sets for key in each})
    return "".join(
        ",".join(map(str, row)) + "\r\n" for row in [keys, *([s.get(k, "") for k in keys] for s in sets)]
    )


FORMS = pytest.mark.parametrize("form", [kvn, xml, json_list, json_appended, table])


def apart_m(one, other, times_s=NODES_S):
    return np.abs(one.position_at(times_s) - other.position_at(times_s)).max()


@FORMS
def test_an_omm_gives_the_positions_of_sgp4_and_astropy(tmp_path, form):
    record = Satrec.twoline2rv(*case("ok-plain.tle").split("\n")[1:3])
    expected_m = sgp4_fixed_m(record, Time(NODES_S, format="unix"))
    assert np.abs(read(tmp_path, form(GP)).position_at(NODES_S) - expected_m).max() < 0.2


def test_a_table_with_its_metadata_and_as_pandas_saves_it_needs_no_warning(tmp_path, caplog):
    stated = {"REF_FRAME": "TEME", "TIME_SYSTEM": "UTC", "EPHEMERIS_TYPE": 0.0, "NORAD_CAT_ID": 5.0}
    assert apart_m(read(tmp_path, table(GP | stated), None, "5"), read_orbit(CASES / "gp.csv")) == 0
    assert not caplog.text


def test_the_xml_that_another_library_writes_reads_like_the_kvn(tmp_path):
    NdmIo().to_file(NdmIo().from_path(CASES / "entry/orbit.omm"), NDMFileFormats.XML, tmp_path / "a")
    assert apart_m(read_orbit(tmp_path / "a"), read_orbit(CASES / "ok-plain.tle")) < 0.01


@FORMS
def test_a_history_of_several_objects_gives_each_its_nearest_elements(tmp_path, form):
    first = GP | {"NORAD_CAT_ID": 270_000_001, "OBJECT_ID": "2027-001A"}
    later = first | {"EPOCH": "2024-193T23:52:48", "OBJECT_NAME": "RENAMED"}
    other = GP | {"NORAD_CAT_ID": 5, "OBJECT_ID": "1958-002B", "OBJECT_NAME": "B [-]", "MEAN_ANOMALY": 99}
    alone, later_alone, text = read(tmp_path, form(GP)), read(tmp_path, form(later)), form(later, other, first)
    for choice in [
        (None, "270000001"),
        (None, "demosat"),
        (None, "2027-001A"),
        (Target(0, cospar_id="2027-001A"),),
    ]:
        history = read(tmp_path, text, *choice)
        assert apart_m(history, alone) == 0 == apart_m(history, later_alone, NODES_S + 30 * DAY_S)
    assert apart_m(read(tmp_path, text, Target(0, 5)), alone) > 1e7
    with pytest.raises(UsageError, match=r"270000001 RENAMED, 5 B \[-\]"):
        read(tmp_path, text)
    found = [(each.name, each.norad_id, each.cospar_id) for each in read_outside_orbits(tmp_path / "orbit")]
    assert found == [("RENAMED", 270_000_001, "2027-001A"), ("B [-]", 5, "1958-002B")]


@FORMS
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"EPHEMERIS_TYPE": 4}, "SGP4-XP"),
        ({"MEAN_ELEMENT_THEORY": "SGP4-XP"}, "SGP4-XP"),
        ({"BTERM": 0.0}, "SGP4-XP"),
        ({"AGOM": 0.01}, "SGP4-XP"),
        ({"EPHEMERIS_TYPE": 6}, "ephemeris type 6"),
        ({"MEAN_ELEMENT_THEORY": "DSST", "REF_FRAME": "GCRF"}, "MEAN_ELEMENT_THEORY DSST"),
        ({"REF_FRAME": "EME2000"}, "REF_FRAME EME2000"),
        ({"REF_FRAME_EPOCH": "2024-01-01T00:00:00"}, "REF_FRAME_EPOCH"),
        ({"CENTER_NAME": "MOON"}, "CENTER_NAME MOON"),
        ({"TIME_SYSTEM": "TAI"}, "TIME_SYSTEM TAI"),
        ({"EPOCH": "2024-06-11 23:52"}, "no seconds"),
        ({"ECCENTRICITY": 1672}, "ECCENTRICITY is '1672"),
        ({"ECCENTRICITY": ""}, "lack ECCENTRICITY"),
    ],
)
def test_elements_that_mean_something_else_are_refused_by_name(tmp_path, form, change, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, form(GP | change))


def test_other_units_entities_and_a_cut_are_refused(tmp_path):
    entity = f"<!DOCTYPE ndm [<!ENTITY name SYSTEM '{(CASES / 'gp.csv').as_uri()}'>]>"
    for text, message in [
        (edited(kvn(GP), "[deg]", "[rad]"), r"INCLINATION is in \[rad\]"),
        (edited(xml(GP), "rev/day", "rad/s"), r"MEAN_MOTION is in \[rad/s\]"),
        (edited(xml(GP), "\n", entity, "DEMOSAT", "&name;"), "DOCTYPE"),
        (kvn(GP).partition("479")[0], "cut short"),
    ]:
        with pytest.raises(InputError, match=message):
            read(tmp_path, text)


def test_sgp4_xp_of_another_satellite_is_no_obstacle(tmp_path):
    text = table(GP, GP | {"NORAD_CAT_ID": 5, "EPHEMERIS_TYPE": 4})
    assert apart_m(read(tmp_path, text, None, "99999"), read_orbit(CASES / "gp.csv")) == 0


def test_uncatalogued_satellites_are_told_apart_by_name(tmp_path):
    text = case("ok-plain.tle")
    (tmp_path / "a").write_text(text + "DEGRADED " + text + text.replace("DEMOSAT", "OTHER"))
    assert [(s.name, len(s.elements)) for s in read_elements(tmp_path / "a")] == [("DEMOSAT", 2), ("OTHER", 1)]


@given(st.integers(0, 10**14), st.floats(0, 360), st.sampled_from([kvn, xml, json_list, table]))
def test_the_epoch_and_the_angles_lose_nothing(after_us, anomaly_deg, form):
    whole_s, fraction_us = divmod(after_us, 10**6)
    epoch = f"{format_time(START_S + whole_s)[:-1]}.{fraction_us:06d}"
    [satellite] = parse_omms("a", form(GP | {"EPOCH": epoch, "MEAN_ANOMALY": anomaly_deg}))
    assert satellite.elements[0].epoch_s == pytest.approx(START_S + after_us / 1e6, abs=2e-6, rel=0)
    assert np.degrees(satellite.elements[0].record.mo) == pytest.approx(anomaly_deg, abs=1e-9)


def test_the_omm_of_release_0_1_0_reads_like_its_tle():
    omm, tle = (
        read_orbit(FIXTURE / str(DAY) / name, Target(13.0, 29270)) for name in ("orbit.omm", "orbit.tle")
    )
    assert apart_m(omm, tle, np.array([tle.start_s, tle.end_s])) < 0.01


@pytest.mark.parametrize(
    ("name", "norad_id", "cospar_id", "launch"),
    [("Türksat-київ", 148_493, "2022-146AB", "22146AB"), ("plain", None, None, "00000A")],
)
def test_orekit_makes_our_tle_from_our_omm(tmp_path, name, norad_id, cospar_id, launch):
    jvm.start()
    from org.orekit.data import DataSource
    from org.orekit.files.ccsds.ndm import ParserBuilder
    from org.orekit.propagation.analytical.tle import TLE

    tle = tle_of(name, norad_id, MeanElements(START_S, 1.0027, 2e-4, 0.05, 80, 280, 20), cospar_id)
    text = odm.omm_text(tle, odm.Heading(name, norad_id, ("київ\n" * 40,), cospar_id))
    assert text.isascii() and max(map(len, text.split("\n"))) < 255
    ours = read(tmp_path, text, None, name.upper())
    theirs = ParserBuilder().buildOmmParser().parseMessage(DataSource(str(tmp_path / "orbit"))).generateTLE()
    lines = str(theirs.getLine1()), str(theirs.getLine2())
    assert lines[0][9:17].strip() == launch and lines[1] == tle.line_2
    assert apart_m(ours, read(tmp_path, "\n".join(lines))) < 0.01
    assert TLE(tle.line_1, tle.line_2).getLaunchNumber() == (146 if cospar_id else 0)
    assert tle.cospar_id == cospar_id
