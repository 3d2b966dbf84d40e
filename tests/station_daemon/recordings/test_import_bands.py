"""`import --band-hz`, held against the true signal."""

import numpy as np
import pytest

from geotdoa.common.capture_file import read_capture
from geotdoa.common.times import Label
from geotdoa.station_daemon.cli import main
from support.band_rig import known_downlink, measured

FIRST = Label.parse("2026-06-11T12:00:04Z")
DOWNLINK = known_downlink(11541e6)
BAND = ["--band-hz", "11541e6"]


def record(folder, rate_hz, seconds=3, mirrored=False):
    """Bursts of 2 ms, 1 MHz off and with a large offset. Returns the words that import them."""
    times_s = 1270.013e-6 + np.arange(round(2e-3 * rate_hz)) / rate_hz
    bursts = [DOWNLINK.waveform(Label(FIRST.minute, FIRST.second + n), times_s) for n in range(seconds)]
    iq = np.array(bursts) * np.exp(2j * np.pi * 1e6 * times_s) + 2
    (iq.conj() if mirrored else iq).astype(np.complex64).tofile(folder / "a.cf32")
    words = f"--sample-rate-hz {rate_hz} --burst-samples {len(times_s)} --start {FIRST.iso[:-1]}.001270013Z"
    words += " --station kharkiv --lat-deg 50 --lon-deg 36 --height-m 160 --pps-delay-s 0.001271"
    return ["import", str(folder / "a.cf32"), "--out", str(folder / "out"), *words.split()]


@pytest.mark.parametrize(
    ("rate_hz", "mirrored"), [(50e6, False), (30.72e6, True), (25e6, False), (24e6, False)]
)
def test_a_recording_becomes_what_a_radio_would_send(tmp_path, capsys, rate_hz, mirrored):
    words = [*BAND, "--polarisation", "vertical"] + ["--mirrored"] * mirrored
    assert main([*record(tmp_path, rate_hz, mirrored=mirrored), *words]) == 0
    capture = read_capture(tmp_path / "out/kharkiv_20260611T120005Z.zip")
    assert (capture.sample_rate_hz, capture.frequency_hz, capture.polarisation) == (25e6, 11541e6, "vertical")
    assert ".zip,1,45056," in capsys.readouterr().out
    for part in slice(8000), slice(-8000, None):
        assert measured(capture, 0, DOWNLINK, part) == (pytest.approx(0, abs=0.5), pytest.approx(1e6, abs=1e3))


def test_other_seconds_are_kept_only_if_asked_for(tmp_path, capsys):
    words = [*record(tmp_path, 2e6, seconds=1), *BAND]
    assert main(words) == 1 and "--all-seconds" in capsys.readouterr().err
    assert main([*words, "--all-seconds"]) == 0
    capture = read_capture(tmp_path / "out/kharkiv_20260611T120004Z.zip")
    assert (capture.seconds, capture.sample_rate_hz, capture.record_samples) == ((FIRST,), 2e6, 3996)


@pytest.mark.parametrize(
    ("words", "cure"), [(["--band-hz", "11541"], "11541e6"), (["--target", "a", "--mirrored"], "--band-hz")]
)
def test_a_wrong_option_has_its_cure(tmp_path, capsys, words, cure):
    assert main([*record(tmp_path, 2e6, seconds=1), *words]) == 2 and cure in capsys.readouterr().err
