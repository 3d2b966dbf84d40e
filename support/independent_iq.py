"""Capture files of format 2, made from the format's text with none of our code."""

import io
import json
import zipfile

import numpy as np

from support.independent_signal import ANYWHERE, C_M_S, START, STATIONS, read_signal, sample, true_diff_m

SECONDS, SAMPLES, RATE_HZ = (0, 10, 20, 30, 40, 50), 45056, 25e6
# name: the LNB's offset in Hz, its drift in Hz/s, and how fast the crystal is in ppm
FLAWS = {
    "mykolaiv": (0, 0, 0),
    "kharkiv": (950e3, -100, 31),
    "mukacheve": (-420e3, 60, -44),
    "rivne": (130e3, 100, 18),
    "ventspils": (-1e6, -30, -12),
}


def write_captures(data, folder, minutes, level_db, stations=tuple(STATIONS), seed=0, **shape):
    """The independent modulator's signal, so many dB over the noise. `shape` may change the three above.

    The files state the nominal rate, no rounding of their starts, and one place for all stations.
    """
    seconds, samples, rate_hz = ({"seconds": SECONDS, "samples": SAMPLES, "rate_hz": RATE_HZ} | shape).values()
    spectrum = np.fft.fft(read_signal(data))
    spectrum[np.abs(np.fft.fftfreq(len(spectrum), 1 / 55e6)) > 0.46 * rate_hz] = 0  # the radio's filter
    signal = np.fft.ifft(spectrum).astype(np.complex64)
    signal *= 10 ** (level_db / 20) / signal.std()
    rng = np.random.default_rng(seed)
    folder.mkdir(parents=True, exist_ok=True)
    for minute in range(minutes):
        sent_s = rng.uniform(0.5e-3, 17.5e-3 - samples / rate_hz, len(seconds))
        for name in stations:
            (pps_us, _, _, hardware_m), (offset_hz, drift_hz_s, ppm), rows = STATIONS[name], FLAWS[name], []
            for second, start_s in zip(seconds, sent_s, strict=True):
                late_s = (true_diff_m(name, 60 * minute + second) + hardware_m) / C_M_S
                times_s = (np.arange(samples) + rng.uniform(-0.25, 0.25)) / (rate_hz * (1 + ppm / 1e6))
                turns = rng.random() + (offset_hz + drift_hz_s * (second - 25)) * times_s
                iq = sample(signal, start_s + pps_us / 1e6 + times_s - late_s) * np.exp(2j * np.pi * turns)
                noisy = iq.view(float) + rng.standard_normal(2 * samples) / np.sqrt(2)
                rows.append(np.packbits(noisy < 0))
            labels = [f"{START}:{minute:02d}:{second:02d}Z" for second in seconds]
            meta = {"format": 2, "station": name, "seconds": labels, "frequency_hz": 11541e6}
            meta |= {"sample_rate_hz": rate_hz, "pps_delay_s": pps_us / 1e6, "position": ANYWHERE}
            array = io.BytesIO()
            np.save(array, np.array(rows))
            stamp = labels[0].replace("-", "").replace(":", "")
            with zipfile.ZipFile(folder / f"{name}_{stamp}.zip", "w") as archive:
                archive.writestr("meta.json", json.dumps(meta))
                archive.writestr("iq.npy", array.getvalue())
