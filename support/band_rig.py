"""A radio's schedule of bands, and a judge of its records of I,Q that knows the true signal at any time."""

from functools import partial

import numpy as np

from geotdoa.common.capture import unpack_signs
from geotdoa.common.schedule import Period, Schedule, ScheduledCarrier, encode_schedule
from geotdoa.common.times import DAY_S
from geotdoa.simulator.signal import Downlink, Transponder, waveform

SWEEP_HZ = tuple(10712e6 + 22e6 * n for n in range(54))
_PADDING = 4
_STEP_S = 1e-9


def store_bands(folder, bands_hz, start_s, station="kharkiv", delay_us=1270.0):
    """Give a data folder a schedule in which the bands take turns."""
    midnight_s = int(start_s // DAY_S * DAY_S)
    bands = tuple(ScheduledCarrier(None, hz, "vertical", (delay_us, 0.0, 500.0, 0.0)) for hz in bands_hz)
    period = Period(midnight_s, bands, tuple(range(len(bands))))
    schedule = Schedule(station, midnight_s, midnight_s + 15 * DAY_S, (period,))
    folder.mkdir(exist_ok=True)
    (folder / "schedule").write_bytes(encode_schedule(schedule))
    return schedule


def known_downlink(frequency_hz):
    """It fits in a band with room for an LNB's offset, and no other frequency has its symbols."""
    transponder = Transponder(symbol_rate_hz=15e6, payload=round(frequency_hz))
    return Downlink(frequency_hz, transponder, partial(waveform, transponder), es_n0_db=10)


def measured(capture, row, downlink, part=slice(None)):
    """How many ns too late some of a record's samples were taken, and where in the band the carrier lies."""
    signs = unpack_signs(capture.iq[row])[part]
    times_s = capture.pps_delay_s + np.arange(capture.record_samples)[part] / capture.sample_rate_hz
    truth, later = (downlink.waveform(capture.seconds[row], times_s + s) for s in (0, _STEP_S))
    beat = np.abs(np.fft.fft(signs * truth.conj(), _PADDING * len(signs)))
    assert beat.max() > 0.7 * len(signs), "the record does not hold this carrier at this time"
    offset_hz = np.fft.fftfreq(len(beat), 1 / capture.sample_rate_hz)[beat.argmax()]
    signs = signs * np.exp(-2j * np.pi * offset_hz * times_s)
    (gain, late), *_ = np.linalg.lstsq(np.stack([truth, later - truth], axis=1), signs, rcond=None)
    return (late / gain).real * _STEP_S * 1e9, offset_hz


def let_crystal_wander(bench, ppm_at):
    """`ppm_at` gives the crystal's error at a time of the world."""
    board = bench.b200.board

    def follow():
        bench.b200.board = type(board)(**vars(board) | {"crystal_error_ppm": ppm_at(bench.world.now())})

    bench.world.clock.listeners.append(follow)
