import contextlib
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geotdoa.common.capture import Capture, Share, file_name, pack_signs, parse_file_name, unpack_signs
from geotdoa.common.capture_file import CaptureError, decode_capture, encode_capture, read_capture
from geotdoa.common.times import Label
from geotdoa.common.wgs84 import Position

META = {
    "format": 1,
    "station": "kharkiv",
    "target": "eutelsat-13b",
    "seconds": ["2016-12-31T23:59:59Z", "2016-12-31T23:59:60Z"],
    "sample_rate_hz": 50000000.0,
    "pps_delay_s": 0.00127,
    "k_round": 10,
    "position": {"lat_deg": 50.0005, "lon_deg": 36.237, "height_m": 160.0},
}
ROWS = np.random.default_rng(1).normal(0, 10, (2, 300)).astype(np.int8)
SIGNS = ROWS.view(np.uint8)
CAPTURE = Capture(
    "kharkiv", "eutelsat-13b", tuple(map(Label.parse, META["seconds"])), ROWS, 5e7, 0.00127, 10,
    Position(**META["position"]),
)  # fmt: skip


def foreign(rows=ROWS, without=(), method=zipfile.ZIP_DEFLATED, name="f.npy", **changes):
    """A file as another program would write it, with numpy and zipfile alone."""
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", method) as archive:
        archive.writestr(
            "meta.json", json.dumps({k: v for k, v in (META | changes).items() if k not in without})
        )
        with archive.open(name, "w") as member:
            np.save(member, rows)
    return data.getvalue()


def foreign_iq(rows=SIGNS, without=(), **changes):
    changes = {"format": 2, "frequency_hz": 11541e6, "method": zipfile.ZIP_STORED} | changes
    return foreign(rows, ("target", "k_round", *without), name="iq.npy", **changes)


def test_zipfile_and_numpy_read_our_file():
    with zipfile.ZipFile(io.BytesIO(encode_capture(CAPTURE))) as archive:
        assert {info.compress_type for info in archive.infolist()} == {zipfile.ZIP_DEFLATED}
        assert json.loads(archive.read("meta.json")) == META
        assert np.array_equal(np.load(archive.open("f.npy")), ROWS)


@pytest.mark.parametrize("rows", [ROWS, np.asfortranarray(ROWS)])
def test_we_read_a_foreign_file_and_skip_unknown_keys(rows):
    assert encode_capture(decode_capture(foreign(rows, colour="red"))) == encode_capture(CAPTURE)


@pytest.mark.parametrize("shape", [(0,), (0, 0), (0, 10240)])
def test_a_heartbeat_needs_no_position(shape):
    assert decode_capture(foreign(np.zeros(shape, np.int8), seconds=[], position=None)).is_heartbeat


@pytest.mark.parametrize(
    ("data", "reason", "words"),
    [
        (foreign(format=3, without=["seconds"]), "newer_format", "format 3"),
        (foreign(np.zeros((2, 9 << 20), np.int8)), "too_large", "unpacks"),
        (foreign()[:-30], "corrupt", "cut"),
        (foreign(np.array([[{}], [{}]])), "corrupt", "int8"),
        (foreign(ROWS.astype(float)), "corrupt", "int8"),
        (foreign(method=zipfile.ZIP_BZIP2), "corrupt", "not deflated"),
        (foreign(without=["pps_delay_s"]), "corrupt", "pps_delay_s"),
        (foreign(sample_rate_hz=float("nan")), "corrupt", "sample_rate_hz"),
        (foreign(share="all"), "corrupt", "share"),
        (foreign(frequency_hz="Ku"), "corrupt", "frequency_hz"),
        (foreign(drift_m_s=[1]), "corrupt", "drift_m_s"),
        (foreign(station="../x"), "corrupt", "name"),
        (foreign(seconds=META["seconds"][:1]), "corrupt", "each of the 2 rows"),
        (foreign(seconds=META["seconds"][::-1]), "corrupt", "rise"),
        (foreign(seconds=["2016-06-11T00:00:59Z", "2016-06-11T00:01:00Z"]), "corrupt", "one minute"),
        (foreign(format=2), "corrupt", "no iq.npy"),
        (foreign_iq(ROWS), "corrupt", "iq.npy must be uint8"),
        (foreign_iq(SIGNS[:1]), "corrupt", "each of the 1 rows"),
        (foreign_iq(without=["frequency_hz"]), "corrupt", "frequency_hz"),
        (foreign_iq(polarisation="V"), "corrupt", "vertical"),
        (foreign_iq(start_sigma_s=-1), "corrupt", "start_sigma_s"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_name_and_reason(tmp_path, data, reason, words):
    (tmp_path / "bad.zip").write_bytes(data)
    with pytest.raises(CaptureError, match=f"bad.zip: .*{words}") as caught:
        read_capture(tmp_path / "bad.zip")
    assert caught.value.reason == reason


def test_no_changed_byte_changes_the_data_unnoticed():
    good = encode_capture(CAPTURE)
    for place in range(len(good)):
        damaged = bytearray(good)
        damaged[place] ^= 1 << place % 8
        with contextlib.suppress(CaptureError):
            assert encode_capture(decode_capture(bytes(damaged))) == good


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(list(META["position"])), inner),
)


@given(st.sampled_from([*META, "health", "share", "frequency_hz", "drift_m_s"]), JSON)
def test_any_value_in_meta_is_read_or_refused(key, value):
    with contextlib.suppress(CaptureError):
        assert np.array_equal(decode_capture(foreign(**{key: value})).f, ROWS)


@given(st.sampled_from([*META, "health", "share", "frequency_hz", "polarisation", "start_sigma_s"]), JSON)
def test_any_value_in_the_meta_of_format_2_is_read_or_refused(key, value):
    with contextlib.suppress(CaptureError):
        assert np.array_equal(decode_capture(foreign_iq(**{key: value})).iq, SIGNS)


def test_format_2_is_written_back_with_just_the_keys_that_it_needs():
    with zipfile.ZipFile(io.BytesIO(encode_capture(decode_capture(foreign_iq(colour="red"))))) as archive:
        meta, rows = json.loads(archive.read("meta.json")), np.load(archive.open("iq.npy"))
    assert meta | {"target": "eutelsat-13b", "k_round": 10} == META | {"format": 2, "frequency_hz": 11541e6}
    assert meta.keys() ^ META.keys() == {"target", "k_round", "frequency_hz"}
    assert rows.dtype == np.uint8 and np.array_equal(rows, SIGNS)
    assert decode_capture(foreign_iq(SIGNS[:0], seconds=[], position=None)).is_heartbeat


def test_signs_are_packed_i_before_q_from_the_highest_bit():
    samples = np.array([[-2 + 3j, 0j, 1 - 5j, -1 - 1j], [1 - 1j, 1j, 1, 1]])
    assert pack_signs(samples).tolist() == [[0b10_00_01_11], [0b01_00_00_00]]
    assert unpack_signs(pack_signs(samples))[0].tolist() == [-1 + 1j, 1 + 1j, 1 - 1j, -1 - 1j]
    assert np.array_equal(pack_signs(unpack_signs(SIGNS)), SIGNS)
    with pytest.raises(ValueError, match="cannot have 3"):
        pack_signs(samples[:, :3])


def test_a_stored_file_of_format_2_opens_whole():
    capture = read_capture(Path(__file__).parents[1] / "fixtures/capture-2/kharkiv_20161231T235959Z.zip")
    assert (capture.station, capture.seconds, capture.position) == (
        "kharkiv",
        CAPTURE.seconds,
        CAPTURE.position,
    )
    assert (capture.frequency_hz, capture.polarisation, capture.share) == (11541e6, "vertical", Share(60, 0.5))
    assert (capture.sample_rate_hz, capture.pps_delay_s, capture.drift_m_s) == (25e6, 1270e-6, 1.5)
    assert (capture.start_rounding_samples, capture.start_sigma_s) == (0, 7e-10)
    assert capture.record_samples == 1024 and capture.iq.ravel().tolist() == 2 * list(range(256))


@given(st.from_regex(r"[a-zї0-9][a-z_.-]{0,9}", fullmatch=True), st.integers(0, 4_000_000_000))
def test_a_file_name_gives_back_its_parts(station, time_s):
    first = Label.from_unix(time_s)
    assert parse_file_name(file_name(station, first)) == (station, first)


@pytest.mark.parametrize(
    "name", ["a_20160611T000000Z", "a_20160611T000000Z.zip.part", "_20160611T000000Z.zip", "a.zip"]
)
def test_other_names_are_refused(name):
    with pytest.raises(ValueError, match="not named"):
        parse_file_name(name)


def test_a_stored_file_of_format_1_opens_whole():
    capture = read_capture(Path(__file__).parents[1] / "fixtures/capture-1/kharkiv_20161231T235958Z.zip")
    assert [second.iso for second in capture.seconds] == [f"2016-12-31T23:59:{s}Z" for s in (58, 59, 60)]
    assert (capture.station, capture.target, capture.position) == ("kharkiv", "eutelsat-13b", CAPTURE.position)
    assert (capture.sample_rate_hz, capture.pps_delay_s, capture.k_round) == (50e6, 1270e-6, 10)
    assert (capture.f.shape, np.sum(capture.f.astype(int) ** 2)) == ((3, 10240), 3074291)


@pytest.mark.parametrize(
    ("keys", "samples"),
    [
        ({}, 0),
        ({"start_rounding_samples": 0.5}, 0.5),
        ({"share": {"seconds": 60, "minutes_ratio": 1}}, 1),  # a radio of release 0.2.0
        ({"share": {"seconds": 60, "minutes_ratio": 1}, "start_rounding_samples": 2}, 2),
    ],
)
def test_a_file_states_how_the_start_of_its_records_is_rounded(keys, samples):
    capture = decode_capture(foreign(**keys))
    assert capture.start_rounding_samples == samples
    assert decode_capture(encode_capture(capture)).start_rounding_samples == samples
