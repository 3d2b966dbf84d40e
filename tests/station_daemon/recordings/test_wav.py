"""Plain files are written by scipy and the `wave` module, which share no code with our reader."""

import io
import struct
import wave
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import wavfile

from geotdoa.common.errors import GeotdoaError
from geotdoa.station_daemon.recordings.opening import open_recording
from geotdoa.station_daemon.recordings.segment import Flags, Instant

VALUES = np.random.default_rng(0).integers(-100, 100, (50, 2))
IQ, DATA = VALUES @ np.array([1, 1j]), VALUES.astype("<i2").tobytes()
FMT = struct.pack("<HHIIHH", 1, 2, 50_000_000, 200_000_000, 4, 16)
QUICK = settings(max_examples=40, derandomize=True, deadline=None)


def chunk(name, body, size=None, order="<"):
    return struct.pack(f"{order}4sI", name, len(body) if size is None else size) + body + bytes(len(body) % 2)


def riff(*chunks, magic=b"RIFF", order="<"):
    return chunk(magic, b"WAVE" + b"".join(chunks), order=order)


@pytest.fixture(scope="module")
def segment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wav")

    def segment(data, channel=0, hole_bytes=0):
        with (folder / "r.wav").open("wb") as file:
            file.write(data)
            file.truncate(len(data) + hole_bytes)
        flags = Flags(start=Instant.parse("2024-06-11T00:00:00Z"), channel=channel)
        return open_recording(folder / "r.wav", flags, folder)[0]

    return segment


def samples(segment):
    return segment.read(0, segment.count).tolist()


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4", "f8"])
def test_scipys_files_with_two_receivers(segment, dtype):
    stored = np.hstack([VALUES[::-1], VALUES]) + (128 if dtype == "u1" else 0)
    wavfile.write(buffer := io.BytesIO(), 40_000_000, stored.astype(dtype))
    second = segment(buffer.getvalue(), channel=1)
    assert (second.rate_hz, samples(second)) == (40e6, list(IQ + (0.5 + 0.5j if dtype == "u1" else 0)))


def test_24_bits(segment):
    with wave.open(buffer := io.BytesIO(), "wb") as file:
        file.setparams((2, 3, 48000, 0, "NONE", ""))
        file.writeframes(b"".join((70_001 * int(v)).to_bytes(3, "little", signed=True) for v in VALUES.flat))
    assert samples(segment(buffer.getvalue())) == list(70_001 * IQ)


GUID_END = bytes.fromhex("00001000800000aa00389b71")
EXTENSIBLE = struct.pack("<HHIIHHHHII", 0xFFFE, 2, 48000, 384000, 8, 32, 22, 32, 3, 3) + GUID_END
BIG_FMT = struct.pack(">HHIIHH", *struct.unpack("<HHIIHH", FMT))
DS64 = chunk(b"ds64", struct.pack("<3QI", 284, len(DATA), 50, 0))


@pytest.mark.parametrize(
    "data",
    [
        riff(chunk(b"fmt ", EXTENSIBLE), chunk(b"data", VALUES.astype("<f4").tobytes())),
        riff(
            DS64, chunk(b"fmt ", FMT), chunk(b"data", DATA, 2**32 - 1), chunk(b"JUNK", b"1234"), magic=b"RF64"
        ),
        riff(
            chunk(b"fmt ", BIG_FMT, order=">"),
            chunk(b"data", VALUES.astype(">i2").tobytes(), order=">"),
            magic=b"RIFX",
            order=">",
        ),
    ],
    ids=["extensible", "RF64", "RIFX"],
)
def test_rarer_forms_as_scipy_reads_them(segment, caplog, data):
    assert samples(segment(data)) == list(wavfile.read(io.BytesIO(data))[1] @ np.array([1, 1j])) == list(IQ)
    assert not caplog.text


OTHERS = st.lists(
    st.builds(chunk, st.sampled_from([b"auxi", b"LIST", b"bext"]), st.binary() | st.just(b"data\4\0\0\0"))
)


@QUICK
@given(OTHERS, OTHERS, OTHERS)
def test_other_chunks_anywhere_are_no_samples(segment, first, between, last):
    assert samples(segment(riff(*first, chunk(b"fmt ", FMT), *between, chunk(b"data", DATA), *last))) == list(
        IQ
    )


@pytest.mark.parametrize(
    ("size", "count", "warning"),
    [
        (0, 50, "read to its end"),
        (2**32 - 1, 50, ""),
        (400, 50, ""),
        (100, 25, ""),
    ],
)
def test_a_recorder_that_was_stopped(segment, caplog, size, count, warning):
    assert samples(segment(riff(chunk(b"fmt ", FMT), chunk(b"data", DATA, size)))) == list(IQ[:count])
    assert warning in caplog.text if warning else not caplog.text


def test_a_size_that_has_overflowed(segment):
    assert segment(riff(chunk(b"fmt ", FMT), chunk(b"data", DATA)), hole_bytes=2**32).count == 50 + 2**30


@pytest.mark.parametrize(
    ("fmt", "data_chunks", "message"),
    [
        (b"\7\0" + FMT[2:], 1, "encoding ULAW"),
        (b"\1\0\1\0" + FMT[4:], 1, "1 channel.*not I,Q"),
        (FMT[:10], 1, "damaged"),
        (FMT, 2, "damaged"),
    ],
    ids=range(4),
)
def test_refusals(segment, fmt, data_chunks, message):
    with pytest.raises(GeotdoaError, match=rf"r\.wav: this WAV file .*{message}"):
        segment(riff(chunk(b"fmt ", fmt), *[chunk(b"data", DATA)] * data_chunks))


@QUICK
@given(st.integers(0, 80), st.binary(min_size=1, max_size=4), st.integers(0, 400))
def test_damage_gives_a_message_or_samples_from_within_the_file(segment, place, junk, length):
    data = bytearray(riff(DS64, chunk(b"fmt ", FMT), chunk(b"data", DATA)))
    data[place : place + len(junk)] = junk
    with suppress(GeotdoaError):
        found = segment(data[:length])
        assert len(samples(found)) * found.layout.sample_bytes <= length
