import numpy as np
import pytest

from geotdoa.station_daemon.recordings.checks import why_not_of_type
from geotdoa.station_daemon.recordings.content import container_of
from geotdoa.station_daemon.recordings.segment import RAW_FORMATS, SampleType

TYPES = list(RAW_FORMATS.values())


def stored(values, sample_type):
    """Values whose full scale is 1, as a converter would round and clip them."""
    kind, size_bytes, order = sample_type
    if kind != "f":
        half = 2 ** (8 * size_bytes - 1)
        values = np.clip(np.rint(values * half), -half, half - 1) + (half if kind == "u" else 0)
    return values[: len(values) // 48 * 48].astype(f"{order}{kind}{size_bytes}").tobytes()


@pytest.mark.parametrize("true", TYPES, ids=lambda sample_type: sample_type.name)
def test_every_mix_up_of_an_independent_modulators_signal_is_seen(shared_data, true):
    data = stored(np.fromfile(shared_data / "signals/dvbs-qpsk-3of4-2sps.cs16", "<i2", 4096) / 32768, true)
    assert [claimed for claimed in TYPES if not why_not_of_type(data, claimed)] == [true]
    assert why_not_of_type(data, SampleType("i", 2, ">"))


NOISE, INDEX = np.random.default_rng(0).normal(size=(1100, 2)), np.arange(1100)[:, None]
SIGNALS = {
    "noise": NOISE,
    "pulses": NOISE * np.where(INDEX % 100, 1, 50),
    "tone": NOISE / 10 + np.cos(0.3 * INDEX - [0, np.pi / 2]),
    "offset": NOISE + np.array([1, -0.5]),
}


@pytest.mark.parametrize("kind", SIGNALS)
@pytest.mark.parametrize(
    ("level", "bits", "gain"), [(0.01, 8, 1), (0.2, 8, 32767 / 32512), (2, 12, 1), (0.1, 12, 1 / 16)]
)
def test_weak_clipped_and_coarse_recordings_are_not_questioned(kind, level, bits, gain):
    converted = np.rint(np.clip(level * SIGNALS[kind], -1, 1) * 2 ** (bits - 1)) / 2 ** (bits - 1)
    for sample_type in RAW_FORMATS.values():
        data = stored(gain * converted, sample_type)
        assert not (why_not_of_type(data, sample_type) or container_of(data[:512]))


@pytest.mark.parametrize("level", [0.8, 1.0, 1.2])
def test_clipped_symbols_are_not_taken_for_the_other_sign(level):
    qpsk = level * (np.sign(NOISE[::-1]) + NOISE / 4)
    assert not any(why_not_of_type(stored(qpsk, each), each) for each in RAW_FORMATS.values())
