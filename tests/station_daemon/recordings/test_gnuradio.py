"""GNU Radio's File Meta Sink. `header` is held against the sample, and the rest is written with it."""

import gzip
import re
import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geotdoa.common.errors import GeotdoaError
from geotdoa.common.ftransform import f_array
from geotdoa.station_daemon.recordings.opening import open_recording
from geotdoa.station_daemon.recordings.segment import Flags
from tests.station_daemon.recordings.test_users_files import BURST, PLACE, SAMPLES, START, is_the_burst

SAMPLE = (SAMPLES / "gnuradio-meta.dat").read_bytes()
FLOATS, WHOLE_S = SAMPLE[150:], 1718064000


def dictionary(values):
    return b"".join(b"\x09\x07\x02\x00%c%s%s" % (len(key), key, value) for key, value in values) + b"\x06"


def header(size_bytes, after_s=125e-9, whole_s=WHOLE_S, item=(8, 5), tuning_hz=None, order=1):
    extras = dictionary([(b"rx_freq", struct.pack(">Bd", 4, tuning_hz))] if tuning_hz else [])
    fixed = [
        (b"strt", struct.pack(">BQ", 11, 149 + len(extras))),
        (b"bytes", struct.pack(">BQ", 11, size_bytes)),
        (b"cplx", b"\x00"),
        (b"type", struct.pack(">Bi", 3, item[1])),
        (b"size", struct.pack(">Bi", 3, item[0])),
        (b"rx_time", struct.pack(">BIBQBd", 12, 2, 11, whole_s, 4, after_s)),
        (b"rx_rate", struct.pack(">Bd", 4, 50e6)),
        (b"version", struct.pack(">Bi", 3, 0)),
    ]
    return dictionary(fixed[::order]) + extras


def test_these_headers_are_written_like_the_samples():
    assert header(len(FLOATS)) + FLOATS == SAMPLE


# Stretches of 500, 500 and 1048 samples. The first is full, and a tag ends the second, so its time is repeated.
HEADERS = [header(4000), header(4000, 10.125e-6, order=-1), header(8384, 10.125e-6, tuning_hz=1.8e9)]
PARTS = FLOATS[:4000], FLOATS[4000:8000], FLOATS[8000:]
REPEATED = b"".join(map(bytes.__add__, HEADERS, PARTS))
SOUND = {
    "sample": {"r.dat": SAMPLE},
    "packed": {"r.cf32": gzip.compress(REPEATED)},
    "repeated": {"r.dat": REPEATED + header(0, 41.085e-6)},
    "killed": {"r.dat": HEADERS[0] + PARTS[0] + header(0, 10.125e-6) + FLOATS[4000:]},
    "shorts": {"r.dat": header(len(BURST), item=(4, 1)) + BURST},
    "detached": {"r.cs16": FLOATS, "r.cs16.hdr": b"".join(HEADERS)},
    "by-its-headers": {"r.dat.hdr": b"".join(HEADERS), "r.dat.gz": gzip.compress(FLOATS)},
}


@pytest.mark.parametrize("files", SOUND.values(), ids=SOUND)
def test_every_form_gives_the_burst_at_its_rx_time(save, run, caplog, files):
    assert is_the_burst(run(save(files), *PLACE)) and "WARNING" not in caplog.text


@pytest.mark.parametrize(("whole_s", "words"), [(WHOLE_S, []), (7, ["--start", START])])
def test_a_new_rx_time_begins_a_new_burst(save, run, whole_s, words):
    bursts = [header(8192, whole_s=whole_s + 2 * n) + FLOATS[8192 * n :][:8192] for n in range(2)]
    [capture] = run(save({"r.dat": b"".join(bursts)}), *PLACE, *words)
    assert ([label.second for label in capture.seconds], capture.pps_delay_s) == ([0, 2], 125e-9)
    assert np.array_equal(capture.f, f_array(np.frombuffer(FLOATS, "<c8").reshape(2, -1), 1))


def test_a_file_that_is_cut_short_gives_what_it_has(save, run, caplog):
    assert run(save({"r.dat": SAMPLE[:-4000]}), *PLACE)[0].f.shape == (1, 1548) and "cut short" in caplog.text


REFUSED = [
    (header(16384, whole_s=3) + FLOATS, 2, "not set to UTC.*--start"),
    (header(16384, item=(4, 5)) + FLOATS, 1, "no I,Q samples"),
    (header(16384, item=(16, 5)) + FLOATS, 2, "add --channels 2"),
    (header(8, tuning_hz=1e9) + bytes(8) + header(16384, tuning_hz=2e9) + FLOATS, 1, "several carriers"),
    (SAMPLE.replace(b"rx_time", b"rx_tame"), 1, "header is damaged"),
]


@pytest.mark.parametrize(("data", "status", "message"), REFUSED, ids=[row[2] for row in REFUSED])
def test_what_cannot_be_read_is_refused_with_its_cure(save, run, capsys, data, status, message):
    assert not run(save({"r.dat": data}), *PLACE, status=status)
    assert re.search(f"r.dat: .*{message}", capsys.readouterr().err)


@given(st.integers(0, 149), st.binary(min_size=1, max_size=8))
def test_a_damaged_header_gives_segments_within_the_file_or_one_of_our_errors(tmp_path_factory, at, damage):
    path = tmp_path_factory.getbasetemp() / "damaged.dat"
    path.write_bytes(REPEATED[:at] + damage + REPEATED[at + len(damage) :])
    with suppress(GeotdoaError):
        segments = open_recording(path, Flags(), path.parent)
        assert sum(len(segment.read_bytes(0, segment.count)) for segment in segments) <= len(REPEATED)
