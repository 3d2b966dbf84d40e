"""Files in the forms that people have. Those in samples/ all hold one simulated burst, `ok-burst.cs16`."""

import bz2
import gzip
import io
import json
import lzma
import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
import sigmf
from sigmf.convert.wav import wav_to_sigmf

from geotdoa.common import limits
from geotdoa.common.ftransform import f_array
from geotdoa.common.wgs84 import Position

SAMPLES = Path(__file__).with_name("samples")
BURST, WAV = (SAMPLES / "ok-burst.cs16").read_bytes(), (SAMPLES / "iq.wav").read_bytes()
ARCHIVE = gzip.decompress((SAMPLES / "packed.sigmf.gz").read_bytes())
START = "2024-06-11T00:00:00.000000125Z"
PLACE = ["--lat-deg", "50", "--lon-deg", "36", "--height-m", "160"]
RAW = [*PLACE, "--start", START, "--sample-rate-hz", "50e6"]
CS16 = [*RAW, "--format", "cs16"]


def meta(*captures, **whole):
    def core(table):
        return {key if ":" in key else f"core:{key}": value for key, value in table.items()}

    whole = {"datatype": "ci16_le", "sample_rate": 50e6, **whole}
    captures = captures or [{"datetime": START}]
    return json.dumps(
        {"global": core(whole), "captures": list(map(core, captures)), "annotations": []}
    ).encode()


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


def is_the_burst(captures):
    [capture] = captures
    iq = np.frombuffer(BURST, "<i2").reshape(1, -1, 2) @ np.array([1, 1j])
    found = capture.seconds[0].iso, capture.pps_delay_s, capture.sample_rate_hz
    return found == ("2024-06-11T00:00:00Z", 125e-9, 50e6) and np.array_equal(capture.f, f_array(iq, 1))


@pytest.fixture
def pair(save):
    return lambda text, data=BURST: save({"r.sigmf-meta": text, "r.sigmf-data": data})


CLIMBING = {"../r.sigmf-meta": meta(), "../r.sigmf-data": BURST, "../._r.sigmf-meta": b"\0\5"}
SOUND = [
    {"r.cs16": BURST},
    {"r.cs16.gz": gzip.compress(BURST)},
    {"r.zip": zipped({"inner.cs16": BURST})},
    {"iq.wav": WAV},
    {"r.cf32": WAV},
    {"r.bin": bz2.compress(WAV)},
    {"ok-archive.sigmf": ARCHIVE},
    {"r.cs16": ARCHIVE},
    {"packed.sigmf.gz": (SAMPLES / "packed.sigmf.gz").read_bytes()},
    {"r.sigmf": lzma.compress(ARCHIVE, preset=0)},
    {"r": zipped({"r.sigmf": ARCHIVE})},
    {"r": zipped(CLIMBING)},
    {"r": tarred(CLIMBING)},
    {"r": tarred({"r.sigmf-meta": meta({"header_bytes": 44}, dataset="iq.wav"), "iq.wav": WAV})},
    {"r.json": meta(), "r.sigmf-data.gz": gzip.compress(BURST)},
    {"r.sigmf-data": b"head" + BURST, "r.sigmf-meta": meta({"header_bytes": 4})},
    {"r.dat": b"head" + BURST, "r.sigmf-meta": meta({"header_bytes": 4}, dataset="../r.dat")},
    {"r.sigmf-meta": meta(datatype="ri16_le", num_channels=2), "r.sigmf-data": BURST},
    {"r.sigmf-meta": meta(datatype="ci16"), "r.sigmf-data": BURST},
]


@pytest.mark.parametrize("files", SOUND)
def test_every_container_gives_the_same_record_with_or_without_format(
    tmp_path, save, run, caplog, monkeypatch, files
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert is_the_burst(run(save(files), *RAW))
    assert is_the_burst(run(save(files), *CS16))
    assert "WARNING" not in caplog.text
    assert {path.name for path in tmp_path.iterdir()} == {*files, "out"}


@pytest.mark.parametrize("name", ["r.sigmf.xz", "r.sigmf.zip"])
def test_packed_archives_of_the_sigmf_library(tmp_path, pair, run, name):
    sigmf.fromfile(pair(meta({"sample_start": 0, "datetime": START}, version="1.2.0"))).tofile(tmp_path / name)
    assert is_the_burst(run(tmp_path / name, *PLACE))


@pytest.mark.parametrize("keeps_the_wav", [False, True])
def test_a_wav_converted_by_the_sigmf_library_has_two_real_channels(tmp_path, save, run, caplog, keeps_the_wav):
    wav_to_sigmf(save({"iq.wav": WAV}), tmp_path / "r", create_ncd=keeps_the_wav)
    assert is_the_burst(run(tmp_path / "r.sigmf-meta", *RAW))
    assert "replaces its core:datetime" in caplog.text


SDRANGEL = bytes(range(28))
REFUSED = [
    ((SAMPLES / "iq-floats.raw").read_bytes(), "not look like cs16, since they look like cf32.*--format"),
    (b"\x93NUMPY\1\0" + BURST, "a NumPy file"),
    (b"\x89HDF\r\n\x1a\n" + BURST, "an HDF5 file"),
    (b"BLUEEEEIEEEI" + BURST, "MIDAS BLUE"),
    (SDRANGEL + zlib.crc32(SDRANGEL).to_bytes(4, "little") + BURST, "SDRangel"),
    (b"\x28\xb5\x2f\xfd" + BURST, "Zstandard"),
    (gzip.compress(gzip.compress(BURST)), "packed by gzip"),
    (b"0.25,-1.5\n" * 900, "like text"),
    ("I;Q\r\n12;-7\r\n".encode("utf-16") * 900, "like text"),
    (b'{"collection": {"core:streams": []}}', "a SigMF collection"),
    (ARCHIVE[:5000], "damaged or cut short"),
    (tarred({"iq.wav": WAV}), "holds 0 SigMF recordings"),
    (zipped({**CLIMBING, "b.sigmf-meta": meta()}), "holds 2 SigMF recordings"),
    (b"\x07\0\x09\0" * 4000, "no second has 1024 samples of signal"),
    (np.repeat(np.frombuffer(BURST, "<i2"), 2).tobytes(), "I or Q is constant, or they are the same"),
]


@pytest.mark.parametrize(("data", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_format_turns_nothing_else_into_samples(save, run, capsys, data, message):
    assert not run(save({"r.cs16": data}), *CS16, status=1)
    assert re.search(f"r.cs16: .*{message}", capsys.readouterr().err)


def test_two_channels_in_a_raw_file_are_noticed_and_one_can_be_picked(run, capsys):
    path = SAMPLES / "two-channels.cs16"
    assert not run(path, *RAW, status=1)
    assert re.search("looks like two channels.*--channels 2", capsys.readouterr().err)
    assert not run(path, *RAW, "--channel", "1", status=2) and "add --channels" in capsys.readouterr().err
    assert is_the_burst(run(path, *RAW, "--channels", "2"))
    [second] = run(path, *RAW, "--channels", "2", "--channel", "1", station="second")
    iq = np.fromfile(path, "<i2").reshape(1, -1, 2, 2)[:, :, 1] @ np.array([1, 1j])
    assert np.array_equal(second.f, f_array(iq, 1))
    assert run(path, *RAW, "--channels", "1", station="one")[0].f.shape == (1, 4096)


def test_symbols_just_below_full_scale_pass_with_trust_format(save, run, capsys, caplog):
    rng = np.random.default_rng(0)
    qpsk = np.clip(rng.choice([-104, 104], 4096) + rng.normal(0, 8, 4096), -128, 127).astype("i1")
    path = save({"r.cs8": qpsk.tobytes()})
    assert not run(path, *RAW, status=1) and "add --trust-format" in capsys.readouterr().err
    assert run(path, *RAW, "--trust-format") and "do not look like cs8" in caplog.text


def test_a_raw_file_of_unknown_type_needs_format(run, capsys):
    run(SAMPLES / "iq-floats.raw", *RAW, status=2)
    assert "add --format cs16 or cf32" in capsys.readouterr().err
    assert is_the_burst(run(SAMPLES / "iq-floats.raw", *RAW, "--format", "cf32"))


def test_a_constant_recording_among_others_is_left_out(save, pair, run, caplog):
    dead = save({"dead.sigmf": tarred({"r.sigmf-meta": meta(), "r.sigmf-data": bytes(9000)})})
    assert is_the_burst(run(dead, pair(meta()), *PLACE))
    assert "dead.sigmf: its samples are constant" in caplog.text


@pytest.mark.parametrize(
    ("data", "words", "message"),
    [
        (WAV, [*RAW, "--format", "cu8"], "its samples are cs16; leave out --format"),
        (ARCHIVE, [*RAW, "--format", "cf32"], "its samples are cs16; leave out --format"),
        (WAV, [*RAW, "--sample-rate-hz", "25e6"], "50000000 samples a second; leave out"),
        (WAV, PLACE, "needs --start"),
        (BURST, [*CS16, "--channel", "1"], "correct --channel"),
        (WAV, [*RAW, "--channels", "2"], "leave out --channels"),
    ],
    ids=range(6),
)
def test_a_flag_that_contradicts_the_file(save, run, capsys, data, words, message):
    assert not run(save({"r": data}), *words, status=2)
    assert message in capsys.readouterr().err


def test_a_flag_still_replaces_a_value_of_sigmf_but_not_in_silence(pair, run, caplog):
    text = meta(
        {"datetime": "2024-06-11T00:00:00.317Z"}, sample_rate=32e3, geolocation={"coordinates": [30, 50]}
    )
    assert is_the_burst(run(pair(text), *RAW))
    assert all(f"core:{key}" in caplog.text for key in ("datetime", "sample_rate", "geolocation"))


def test_bursts_in_a_wav(run):
    [capture] = run(SAMPLES / "iq.wav", *RAW, "--burst-samples", "1024")
    assert ([label.second for label in capture.seconds], capture.f.shape) == ([0, 1], (2, 1024))


@pytest.mark.parametrize("is_disk_full", [False, True])
def test_the_unpacked_size_is_bounded(run, capsys, monkeypatch, is_disk_full):
    if is_disk_full:
        usage = shutil.disk_usage("/")._replace(free=20_000)
        monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    else:
        monkeypatch.setattr(limits, "UNPACKED_RECORDING", limits.UNPACKED_RECORDING._replace(most=10_000))
    assert not run(SAMPLES / "packed.sigmf.gz", *PLACE, status=1)
    assert "more than 10,000 bytes; unpack it yourself" in capsys.readouterr().err


def test_gnu_radios_exponent(pair, run, caplog):
    assert is_the_burst(run(pair((SAMPLES / "gr-exponent.sigmf-meta").read_bytes()), *PLACE))
    assert not caplog.text


def test_a_time_from_a_computers_clock(pair, run, capsys):
    assert not run(pair((SAMPLES / "pc-clock.sigmf-meta").read_bytes()), *PLACE, status=1)
    assert re.search(r"r\.sigmf-meta: .*00\.317Z .* from a computer's clock", capsys.readouterr().err)


def test_only_the_height_is_missing(pair, run, capsys):
    path = pair((SAMPLES / "geo-no-height.sigmf-meta").read_bytes())
    assert not run(path, status=2)
    assert "only the height is missing" in capsys.readouterr().err
    assert run(path, "--height-m", "160")[0].position == Position(50.0005, 36.237, 160)


def two(first=(), **second):
    later = {"sample_start": 1024, "datetime": START.replace(":00.", ":01.")}
    return meta({"datetime": START, **dict(first)}, later | second)


@pytest.mark.parametrize(
    ("text", "status", "message"),
    [
        (meta(version="2.0.0"), 1, "only SigMF up to 1.x"),
        (meta(extensions=[{"name": "packing", "optional": False}]), 1, "cannot be read without 'packing'"),
        (meta(extensions=[{"name": "antenna", "optional": False}, {"name": "x", "optional": True}]), 0, "^$"),
        (meta(sha512="00"), 1, "do not match core:sha512"),
        (meta(metadata_only=True, dataset="none.dat"), 1, "comes without samples"),
        (meta(dataset="iq.wav"), 1, "samples begin like a WAV file"),
        (meta(datatype="ci16_be"), 1, "do not look like ci16_be"),
        (meta(datatype="ri16_le", num_channels=3), 1, "no type of I,Q samples"),
        (meta().replace(b'"core:sample_rate"', b'"core:sample_rate": 1, "core:sample_rate"'), 1, "twice"),
        (meta(header_bytes=44), 0, "not used: 'core:header_bytes' in global"),
        (meta(**{"rx:gain": 3}), 0, "^$"),
        (two({"frequency": 1.2e9}, frequency=1.3e9), 1, "several carriers"),
        (two({"frequency": 1.2e9}, frequency=1.201e9), 0, "core:frequency moves"),
        (two({"global_index": 0}, global_index=50_000_100), 0, "^$"),
        (two({"global_index": 0}, global_index=50_100_000), 0, "-0.002 s off core:global_index"),
        (meta({"datetime": START}, {"sample_start": 9, "global_index": 2**63}), 1, "over a year away"),
        (two(datetime="2024-06-11T00:00:00.000010125Z"), 0, "begins before the one before it has ended"),
    ],
    ids=range(17),
)
def test_no_field_of_sigmf_is_skipped_in_silence(save, pair, run, capsys, caplog, text, status, message):
    save({"iq.wav": WAV})
    run(pair(text), *PLACE, status=status)
    assert re.search(message, capsys.readouterr().err if status else caplog.text)
