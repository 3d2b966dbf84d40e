from dataclasses import fields, replace
from pathlib import Path

import pytest
from ccsds_ndm.mapping import NDMFileFormats
from ccsds_ndm.models.ndmxml4.ndmxml_4_0_0_tdm_2_0 import TdmMetadata, TrackingDataObservationType
from ccsds_ndm.ndm_io import NdmIo
from hypothesis import given
from hypothesis import strategies as st

from geotdoa.center_service.cli import main
from geotdoa.center_service.formats.tdoa import tdm_keywords
from geotdoa.center_service.formats.tdoa.tdm import DEFAULT_SIGMA_M, is_tdm, read_tdm, tdm_text
from geotdoa.center_service.formats.tdoa.tdoa_table import read_tdoa
from geotdoa.center_service.formats.text.participants import punycode_name, unicode_name
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.common.errors import InputError
from geotdoa.common.times import parse_time
from support.catalog_entries import write_table
from support.orekit_dates import to_time_s

CASES = Path(__file__).parents[3] / "cases" / "measurements"
NOON_S = parse_time("2023-01-06T12:00:00Z")
POINTS = [
    NormalPoint(NOON_S + 0.5, "kharkiv", "mykolaiv", 381_000.1234, 0.31, 58),
    NormalPoint(NOON_S + 0.5, "mukacheve", "mykolaiv", -66_500.5, 0.4, 60),
    NormalPoint(NOON_S + 60, "kharkiv", "rivne", 187_000.0, 1.25, 12),
]
# By the standard, DOR is PATH_2 minus PATH_1 in seconds. So the signal reaches "FAR" 1 ms after "NEAR".
FOREIGN = """CCSDS_TDM_VERS = 1.0
CREATION_DATE = 2023-007T00:00:00
ORIGINATOR = OTHER
META_START
  TIME_SYSTEM   = UTC
  PARTICIPANT_1 = FAR
  PARTICIPANT_2 = SAT
  PARTICIPANT_3 = NEAR
  MODE=SINGLE_DIFF
  PATH_1 = 2, 3
  PATH_2 = 2,1
META_STOP
DATA_START
  TRANSMIT_FREQ_2 = 2023-006T12:00:00 11541E6
  DOR = 2023-006T12:00:00.000000000 1.0E-03
DATA_STOP
"""


def read(tmp_path, text, *args):
    (tmp_path / "a.tdm").write_text(text)
    assert is_tdm(tmp_path / "a.tdm")
    return read_tdm(tmp_path / "a.tdm", *args)


RANGES = FOREIGN.replace("DOR", "RANGE").replace("1.0E-03", "-12.5")


def with_keys(*keys, text=FOREIGN):
    return text.replace("META_STOP", "\n".join([*keys, "META_STOP"]))


@given(
    st.lists(
        st.builds(
            NormalPoint,
            st.floats(1.3e9, 2.5e9),
            st.sampled_from(["київ", "b-2"]),
            st.just("a"),
            st.floats(-6e6, 6e6),
            st.floats(1e-6, 100),
            st.integers(1, 61),
        ),
        min_size=1,
        unique_by=lambda point: point.time_s // 10 + (point.time_s % 10 > 9),
    )
)
def test_our_tdm_reads_exactly_as_our_table(tmp_path_factory, points):
    folder = tmp_path_factory.mktemp("tdm")
    assert read(folder, tdm_text(points, "sat")) == read_tdoa(write_table(folder / "a.csv", points))


def test_ccsds_ndm_reads_our_tdm_and_we_read_its_xml(tmp_path):
    message = NdmIo().from_string(tdm_text(POINTS, "sat"))
    first = message.body.segment[0]
    assert (first.metadata.participant_2, first.metadata.participant_3) == ("mykolaiv", "kharkiv")
    assert (first.metadata.path_1, first.metadata.path_2) == ("1,2", "1,3")
    assert first.data.observation[0].dor == pytest.approx(381_000.1234 / 299_792_458, abs=1e-15)
    assert read(tmp_path, NdmIo().to_string(message, NDMFileFormats.XML)) == POINTS


def test_no_empty_line_precedes_the_data_since_ccsds_ndm_py_refuses_one():
    text = tdm_text(POINTS, "sat")
    assert text.count("META_STOP\nDATA_START\n") == text.count("META_START") > 0


def test_orekit_reads_our_tdm(tmp_path):
    (tmp_path / "a.tdm").write_text(tdm_text(POINTS, "sat"))
    jvm.start()
    from org.orekit.data import DataSource
    from org.orekit.files.ccsds.ndm import ParserBuilder

    message = ParserBuilder().buildTdmParser().parseMessage(DataSource(str(tmp_path / "a.tdm")))
    seen = [o for segment in message.getSegments() for o in segment.getData().getObservations()]
    assert [to_time_s(o.getEpoch()) for o in seen] == [p.time_s for p in POINTS]
    assert [o.getMeasurement() * 299_792_458 for o in seen] == pytest.approx([p.range_diff_m for p in POINTS])


def test_the_paths_decide_the_stations_and_the_sign(tmp_path):
    expected = NormalPoint(NOON_S, "far", "near", 299_792.458, DEFAULT_SIGMA_M, 1)
    assert read(tmp_path, FOREIGN, ["near", "far"]) == [expected]
    assert read(tmp_path, FOREIGN, (), (), 2.0)[0].sigma_m == 2.0


def test_a_station_shared_on_path_2_becomes_the_reference(tmp_path):
    text = FOREIGN + FOREIGN[FOREIGN.index("META_START") :].replace("NEAR", "NEXT")
    assert [(p.station, p.reference, p.range_diff_m) for p in read(tmp_path, text)] == [
        ("NEAR", "FAR", -299_792.458),
        ("NEXT", "FAR", -299_792.458),
    ]


def test_a_differenced_range_is_in_kilometres(tmp_path):
    assert (
        read(tmp_path, FOREIGN.replace("DOR", "RANGE").replace("1.0E-03", "-12.5"))[0].range_diff_m == -12_500
    )


@pytest.mark.parametrize(("system", "ahead_s"), [("GPS", 18), ("TAI", 37), ("tt", 69.184), ("TDB", 69.1841)])
def test_other_time_systems_become_utc(tmp_path, system, ahead_s):
    assert NOON_S - read(tmp_path, FOREIGN.replace("UTC", system))[0].time_s == pytest.approx(ahead_s, abs=1e-4)


def test_a_tag_at_the_end_of_an_integration_moves_to_its_middle(tmp_path):
    text = with_keys("INTEGRATION_INTERVAL = 60", "INTEGRATION_REF = END")
    assert read(tmp_path, text)[0].time_s == NOON_S - 30


@pytest.mark.parametrize(
    ("keys", "added_m"),
    [
        (["RECEIVE_DELAY_1 = 1E-6"], -299.792458),  # FAR's electronics see the signal later than its antenna
        (["RECEIVE_DELAY_3 = 1E-6 [s]", "CORRECTIONS_APPLIED = YES"], 299.792458),
        (["RECEIVE_DELAY_1 = 5E-5", "RECEIVE_DELAY_3 = 5E-5"], 0),
        (["RECEIVE_DELAY_2 = 1E-6", "TRANSMIT_DELAY_2 = 1E-6", "TRANSMIT_DELAY_1 = 1"], 0),
        (["CORRECTION_RANGE = 0.25", "CORRECTIONS_APPLIED = NO"], 250),
        (["CORRECTION_RANGE = 0.25", "CORRECTIONS_APPLIED = YES"], 0),
        (["CORRECTION_TRANSMIT = 3", "CORRECTIONS_APPLIED = NO"], 0),  # of the frequency
        (["RANGE_MODULUS = 0"], 0),
        (["RANGE_MODULUS = 2.0e+23"], 0),
    ],
)
def test_delays_and_corrections(tmp_path, keys, added_m):
    [point] = read(tmp_path, with_keys(*keys, text=RANGES))
    assert (point.time_s, point.range_diff_m) == (NOON_S, pytest.approx(-12_500 + added_m, abs=1e-6))


def test_a_tag_at_the_uplink_is_two_flights_and_the_delays_early(tmp_path):
    text = with_keys(
        "PARTICIPANT_4 = UP", "TIMETAG_REF = TRANSMIT", "TRANSMIT_DELAY_4 = 1", "RECEIVE_DELAY_2 = 2"
    )
    [point] = read(tmp_path, text.replace("= 2,", "= 4,2,"))
    assert point.time_s - NOON_S == pytest.approx(3 + 2 * 38_000 / 299_792, abs=0.01)


def test_a_unit_in_xml_is_not_passed_over(tmp_path):
    xml = NdmIo().to_string(NdmIo().from_string(tdm_text(POINTS, "sat")), NDMFileFormats.XML)
    with pytest.raises(InputError, match=r"observation 1: .* the value in s"):
        read(tmp_path, xml.replace("<DOR>", '<DOR units="ms">'))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (
            with_keys("RANGE_UNIT = s"),
            "RANGE_UNIT is no keyword of a TDM's metadata, and is not read; did you mean RANGE_UNITS?",
        ),
        (FOREIGN.replace("TRANSMIT_FREQ_2", "RANGE_MODULUS"), "RANGE_MODULUS is no keyword of a TDM's data"),
        (FOREIGN.replace("TRANSMIT_FREQ_2", "VLBI_DELAY"), "its VLBI_DELAY are not used"),
        (with_keys("DATA_QUALITY = DEGRADED"), "DATA_QUALITY = DEGRADED"),
        (with_keys("INTEGRATION_INTERVAL = 60"), "has no INTEGRATION_REF"),
        (FOREIGN.replace("SAT", "2006-032A"), "tracks 2006-032A, but the target is 2022-146A"),
    ],
)
def test_what_is_not_used_is_named(tmp_path, caplog, text, warning):
    assert len(read(tmp_path, text, (), ["sat", "2022-146A"], 0.5)) == 1
    [message] = caplog.messages
    assert warning in message


def test_every_keyword_of_the_schema_is_known():
    """ccsds-ndm's classes are generated from the standard's XML schema."""
    assert {field.metadata["name"] for field in fields(TdmMetadata)} == tdm_keywords.METADATA
    assert {field.metadata["name"] for field in fields(TrackingDataObservationType)} == {
        "EPOCH",
        *tdm_keywords.DATA,
    }


def test_equal_receive_delays_and_a_modulus_beside_dor_change_no_fix(capsys, caplog):
    words = CASES / "tdm-equal-receive-delays.tdm", "--config", CASES / "center.toml", "--sigma", 0.5
    assert main(["locate", *map(str, words)]) == 0
    assert "\n2024-06-11T00:00:05.500Z,41071646.8,9483824.2,26484.1," in capsys.readouterr().out
    assert "WARNING" not in caplog.text


def test_our_tdm_is_ascii_and_names_the_satellite_by_its_designator(tmp_path):
    points = [replace(POINTS[0], station="київ" * 16, reference="München")]
    text = tdm_text(points, "либідь", "2022-146A")
    assert text.isascii() and max(map(len, text.splitlines())) <= 254
    metadata = NdmIo().from_string(text).body.segment[0].metadata
    assert (metadata.participant_1, metadata.participant_2) == ("2022-146A", "xn--Mnchen-3ya")
    assert read(tmp_path, text) == points
    assert read(tmp_path, text.replace("xn--Mnchen-3ya", "München")) == points  # as 0.1.0 wrote it


@given(st.sampled_from(["", "xn--"]), st.text(st.characters(categories=["L", "N"], include_characters="_.+-")))
def test_any_name_comes_back_from_ascii(prefix, name):
    assert punycode_name(prefix + name).isascii()
    assert unicode_name(punycode_name(prefix + name)) == prefix + name


def test_of_two_satellites_only_the_target_is_read(tmp_path):
    both = FOREIGN + FOREIGN[FOREIGN.index("META_START") :].replace("SAT", "HOT BIRD").replace("1.0E", "2.0E")
    assert [p.range_diff_m for p in read(tmp_path, both, (), ["hot-bird"])] == [599_584.916]
    with pytest.raises(InputError, match="tracks SAT, HOT BIRD"):
        read(tmp_path, both, (), ["astra"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FOREIGN.replace("UTC", "MET"), "time system MET is not supported"),
        (FOREIGN.replace("1.0E-03", "299.79"), "line 15: .* must be in s"),
        (FOREIGN.replace("1.0E-03", "nan"), "line 15: a number"),
        (FOREIGN.replace("006T12:00:00.0", "366T12:00:00.0"), "line 15: .* is not a time"),
        (FOREIGN.replace("PATH_2 = 2,1", "PATH_2 = 1,3"), "differ in the receiver alone"),
        (FOREIGN.replace("PARTICIPANT_1", "COMMENT"), "lack PARTICIPANT_1"),
        (FOREIGN.replace("DOR", "ANGLE_1"), "no DOR"),
        (FOREIGN.replace("TRANSMIT_FREQ_2", "CLOCK_BIAS"), "CLOCK_BIAS is not supported"),
        (with_keys("RECEIVE_DELAY_1 = 77 [us]"), "RECEIVE_DELAY_1: .* must be one number, in s"),
        (with_keys("RECEIVE_DELAY_1 = -1E-6"), "RECEIVE_DELAY_1 must be from 0"),
        ((CASES / "tdm-modulus.tdm").read_text(), "RANGE_MODULUS = 100 km makes each RANGE ambiguous"),
        (with_keys("RANGE_MODULUS = 0.002", "RANGE_UNITS = s"), "RANGE_MODULUS = 0.002 s makes each DOR"),
        (with_keys("RANGE_UNITS = RU", text=RANGES), "RANGE_UNITS = ru is not supported"),
        (RANGES.replace("-12.5", "-12.5 [m]"), "line 15: .* the value in km"),
        (with_keys("CORRECTION_RANGE = 0.1", text=RANGES), "CORRECTION_RANGE needs CORRECTIONS_APPLIED"),
        (
            with_keys("CORRECTION_RANGE = 0.1", "CORRECTIONS_APPLIED = NO"),
            "CORRECTION_RANGE has no agreed unit",
        ),
        (with_keys("CORRECTION_RECEIVE = 1E-7", "CORRECTIONS_APPLIED = NO"), "CORRECTION_RECEIVE is not supp"),
        (with_keys("TIMETAG_REF = BOUNCE"), "TIMETAG_REF = BOUNCE is not supported"),
        (with_keys("INTEGRATION_INTERVAL = 60", "INTEGRATION_REF = BEGIN"), "INTEGRATION_REF = BEGIN"),
        (with_keys("INTEGRATION_REF = START"), "lack INTEGRATION_INTERVAL"),
        (with_keys("TIME_SYSTEM = GPS"), "line 12: a second TIME_SYSTEM"),
        (FOREIGN.replace("FAR", "NEAR"), "both end at NEAR"),
        (FOREIGN.removesuffix("E-03\nDATA_STOP\n"), "cut short"),
        ('<tdm id="CCSDS_TDM_VERS"><body>', "broken XML"),
        ('<!DOCTYPE tdm><tdm id="CCSDS_TDM_VERS"/>', "DOCTYPE"),
    ],
)
def test_what_cannot_be_read_right_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@given(st.integers(20, len(FOREIGN)), st.integers(0, 30), st.text(st.characters(codec="utf-8"), max_size=3))
def test_damage_never_ends_in_a_traceback(tmp_path_factory, index, lost, added):
    try:
        points = read(tmp_path_factory.mktemp("tdm"), FOREIGN[:index] + added + FOREIGN[index + lost :])
    except InputError:
        return
    assert len(points) == 1
