import numpy as np
import pytest

from geotdoa.station_daemon.recordings.checks import looks_interleaved, why_not_of_type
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


def received(rng, count, carriers, has_filter=True):
    """Noise, and QPSK carriers as (offset in cycles a sample, samples a symbol, Es/N0 in dB)."""
    frequencies = np.fft.fftfreq(count)
    spectrum = np.fft.fft(rng.normal(size=(count, 2)) @ [1, 1j])
    for offset, per_symbol, db in carriers:
        symbols = np.zeros(count, complex)
        symbols[::per_symbol] = rng.choice([-1, 1], (count // per_symbol, 2)) @ [1, 1j]
        root_cosine = np.cos(np.pi / 2 * np.clip((np.abs(frequencies) * per_symbol - 0.325) / 0.35, 0, 1))
        shaped = np.fft.fft(symbols) * root_cosine * np.sqrt(per_symbol * 10 ** (db / 10))
        spectrum += np.roll(shaped, round(offset * count))
    edge = np.cos(np.pi / 2 * np.clip((np.abs(frequencies) - 0.4) / 0.1, 0, 1)) ** 2
    return np.fft.ifft(spectrum * edge if has_filter else spectrum)


SKIES = [
    [],
    *(
        [(offset, per_symbol, db)]
        for offset in (0, 0.1, -0.25)
        for per_symbol in (2, 4, 32)
        for db in (-3, 5, 60)
    ),
    [
        (0.25, 4, 15),
        (-0.25, 4, 15),
    ],  # here too neighbouring samples do not correlate, and every second one does
    [(offset, 8, 10) for offset in (-0.375, -0.125, 0.125, 0.375)],
    [(offset, 8, 10) for offset in (-0.25, 0, 0.25)],
]


@pytest.mark.parametrize("count", [1024, 16384])
@pytest.mark.parametrize("has_filter", [True, False])
def test_one_channel_is_never_taken_for_two(count, has_filter):
    rng = np.random.default_rng(count)
    assert [sky for sky in SKIES if looks_interleaved(received(rng, count, sky, has_filter) + 3 - 5j)] == []


def test_pulses_tones_and_interpolated_samples_are_not_taken_for_two_channels(shared_data):
    modulated = np.fromfile(shared_data / "signals/dvbs-qpsk-3of4-2sps.cs16", "<i2", 32768).reshape(-1, 2)
    one = received(np.random.default_rng(0), 4096, [(0, 2, 10)])
    linear = np.interp(np.arange(8192) / 2, np.arange(4096), one)
    signals = [*(values @ [1, 1j] for values in (modulated, *SIGNALS.values())), np.repeat(one, 2), linear]
    assert not any(map(looks_interleaved, signals))


def test_interleaved_channels_are_seen_whatever_each_holds():
    rng = np.random.default_rng(0)

    def channel(*sky, has_filter=True):
        return received(rng, 8192, sky, has_filter)

    carrier = channel((0, 2, 10))
    kinds = {
        "alike": [carrier, channel((0, 2, 10))],
        "noise alone": [channel(), channel()],
        "one without a dish": [carrier, channel()],
        "one dead": [carrier, 0 * carrier],
        "other gains": [channel(has_filter=False), 1.5 * channel(has_filter=False)],
        "other carriers": [channel((0.3, 8, 10)), channel((-0.3, 8, 10))],
        "one signal": [carrier + channel(), 1j * carrier + channel()],
        "four": [channel((0, 2, 10)) for _ in range(4)],
    }
    assert [kind for kind, channels in kinds.items() if not looks_interleaved(np.ravel(channels, "F"))] == []
