"""The real station on the emulated radio in virtual time, and judges of its files that know the truth."""

import contextlib
from dataclasses import replace
from functools import cache

import numpy as np

from geotdoa.common.ftransform import f_transform
from geotdoa.common.times import Label
from geotdoa.simulator.emulators.bench import MODELS, RadioBench
from geotdoa.simulator.emulators.world import Fault, World
from geotdoa.simulator.signal import Dish, Downlink, Transponder, waveform
from geotdoa.station_daemon.config import StationConfig
from geotdoa.station_daemon.radio.settings import RadioSettings
from geotdoa.station_daemon.radio.soapy import SoapyRadio
from support import soapy
from support.station_rig import NO_FLOOR, SITE, START_S, Rig

KU = RadioSettings(frequency_hz=11541e6, lnb_oscillator_hz=9750e6)
C_BAND = RadioSettings(frequency_hz=3880e6, lnb_oscillator_hz=5150e6)
_LOOP_VALUES, _LOOP_STEP_S = 1 << 19, 2e-9


@cache
def _loop():
    return waveform(Transponder(), Label(0, 0), np.arange(_LOOP_VALUES) * _LOOP_STEP_S)


def fingerprinted(frequency_hz):
    """A cheap downlink: a loop of 1 ms, which each second and each frequency enters at a place of its own."""

    def arriving(second, times_s):
        place = hash((second, frequency_hz)) % _LOOP_VALUES
        return _loop()[(np.rint(times_s / _LOOP_STEP_S).astype(np.intp) + place) & (_LOOP_VALUES - 1)]

    return Downlink(frequency_hz, Transponder(), arriving, es_n0_db=10)


def is_true(capture, label, row):
    """Whether a row is its fingerprinted carrier at its second and delay, to about a sample."""
    times_s = capture.pps_delay_s + np.arange(2000) / capture.sample_rate_hz
    truth = f_transform(fingerprinted(capture.frequency_hz).waveform(label, times_s))
    return np.corrcoef(row[: len(truth)], truth)[0, 1] > 0.4


def true_rows(captures):
    """Each row's label with its capture, after holding the row against the truth."""
    rows = [(c, label, row) for c in captures for label, row in zip(c.seconds, c.f, strict=True)]
    assert [label.iso for c, label, row in rows if not is_true(c, label, row)] == []
    by_label = {label: c for c, label, _ in rows}
    assert len(by_label) == len(rows)
    return by_label


def make_radio_bench(
    folder, *faults, dish=None, board=None, model=None, start_s=START_S, site=SITE, world=(), **keys
):
    defaults = {"station": "kharkiv", "target": "eutelsat-13b", "pps_delay_s": 1270e-6, "radio": KU}
    config = StationConfig(data_dir=folder, **defaults | {"outbox": NO_FLOOR} | keys)
    dish = dish or Dish([fingerprinted(config.radio.frequency_hz)], config.radio.lnb_oscillator_hz + 0.4e6)
    faults = [Fault.parse(fault) if isinstance(fault, str) else fault for fault in faults]
    return RadioBench(
        config, World(start_s, faults, **dict(world)), dish, site, MODELS.get(model, model), board
    )


def through_soapysdr(bench):
    """Put the real library between the bench's driver and its emulator."""
    soapy.load()
    bench.forwarded = soapy.Forwarded(bench.b200)
    bench.config = replace(bench.config, radio=replace(bench.config.radio, device=bench.forwarded.device))
    bench.device = SoapyRadio(bench.config.radio)
    return bench


class RadioRig(Rig):
    def seconds_kept(self, until_s):
        self.run_to(until_s + 0.7).station.loop.close()
        second_of = {self.world.label(second): second for second in range(until_s + 10)}
        return {second_of[label] for label in true_rows(self.captures())}


def record(bench, until_s, restart_at_s=(), plan=None):
    """The captures of daemons that run on a bench, one after the other."""
    with contextlib.closing(bench):
        for end_s in (*restart_at_s, until_s):
            rig = Rig(bench, plan).run_to(end_s)
            rig.station.loop.close()
    return [capture for capture in rig.captures() if not capture.is_heartbeat]
