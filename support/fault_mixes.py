"""Random mixes of faults on the real drivers, with every label held against the emulators' truth.

Each function runs one seed in a folder, raises AssertionError for a wrong label, and returns how much was kept.
The tests run a few seeds, and `benchmarks.fault_mixes` hundreds.
"""

import random
from contextlib import ExitStack
from dataclasses import replace

from geotdoa.simulator.emulators.b200 import Board
from geotdoa.simulator.emulators.bench import MODELS_BY_DRIVER
from geotdoa.simulator.emulators.world import KINDS, ONLY_RADIO, ONLY_SCOPE, Fault
from geotdoa.station_daemon.gps.settings import GpsSettings
from support.radio_rig import C_BAND, KU, RadioRig, make_radio_bench
from support.receiver_watch import watch
from support.station_rig import Rig, is_true, make_bench

_LINE_SIZES = {
    "serial-noise": [0.03, 0.3],
    "serial-lag": [0.3, 0.6, 0.95, 1, 1.05, 2, 3],
    "late-packets": [0.3, 0.6, 0.95, 1, 1.05, 2],
}
_SCOPE_SIZES = _LINE_SIZES | {
    "missed-triggers": [0.2, 0.6, 1],
    "extra-triggers": [0.1, 0.5, 3],
    "stalls": [1.5, 3.5],
    "gain": [0.3, 2],
}
_RADIO_SIZES = _SCOPE_SIZES | {"extra-triggers": [0.5, 3, 30], "counter-jump": [1e-7, 1e-3, 1, 2]}
_RECEIVER_SIZES = _LINE_SIZES | {"cold-start": [1, 2], "jamming": [2, 3]}
# With no carrier a row is noise under a right label, which the truth cannot confirm.
_SCOPE_KINDS = sorted(KINDS.keys() - ONLY_RADIO - {"no-carrier"}) + [k for k in _SCOPE_SIZES if k != "gain"] * 2
_RADIO_KINDS = sorted(KINDS.keys() - ONLY_SCOPE - {"no-carrier"}) + sorted(_RADIO_SIZES.keys() - {"gain"})
_RECEIVER_KINDS = [*_RECEIVER_SIZES, "serial-noise", "serial-lag"]
_RECEIVER_KINDS += ["holdover", "survey", "gps-reset", "gps-unplugged", "spoofing"]
# No PC can tell a stray edge this close to the pulse from the pulse; docs/station.md says so.
_BLIND_S = 0.035


def on_a_scope(folder, seed, seconds):
    """The rows kept, and how many of them a stray edge in the blind span gave."""
    draw = random.Random(seed)
    faults = _faults(draw, _SCOPE_KINDS, _SCOPE_SIZES, seconds // 12, seconds)
    world, delay_s = _world(draw, seed), draw.choice([-215e-6, 0.0, 2660e-6])
    with make_bench(folder, *faults, model=_model(draw, "trimble"), pps_delay_s=delay_s, world=world) as bench:
        strays_s, inputs_v = [], bench.dso.inputs_v

        def noting_strays(edge, *settings):
            if edge.stray:
                strays_s.append(edge.time_s)
            return inputs_v(edge, *settings)

        bench.dso.inputs_v = noting_strays
        rig = Rig(bench).run_to(seconds)
        rig.station.loop.close()
    excused = {rig.world.label(round(s)) for s in strays_s if abs(s - round(s) - delay_s) < _BLIND_S}
    rows = [pair for capture in rig.captures() for pair in zip(capture.seconds, capture.f, strict=True)]
    untrue = {label for label, row in rows if not is_true(label, row)}
    assert untrue <= excused, faults
    return len(rows), len(untrue)


def on_a_radio(folder, seed, driver, seconds=130):
    """Faults begin once a station that needs two trims records, since a cold start can end all records."""
    draw = random.Random(seed)
    faults = _faults(draw, _RADIO_KINDS, _RADIO_SIZES, 9, seconds, first_s=45, longest_s=15)
    has_10_mhz = draw.random() < 0.3
    with make_radio_bench(
        folder,
        *faults,
        gps=GpsSettings(driver=driver),
        model=_model(draw, driver),
        radio=replace(draw.choice([KU, C_BAND]), clock_source="external" if has_10_mhz else "internal"),
        board=Board(draw.uniform(-5, 5), has_10_mhz=has_10_mhz),
        pps_delay_s=draw.choice([-215e-6, 0.0, 2660e-6]),
        world=_world(draw, seed),
    ) as bench:
        return len(RadioRig(bench).seconds_kept(seconds))


def on_a_receiver(folder, seed, driver, seconds=240):
    """The driver alone. The correction of each pulse must be true too."""
    faults, options = _receiver_mix(seed, driver, _RECEIVER_KINDS, seconds)
    with ExitStack() as stack:

        def bench(*faults, **keys):
            return stack.enter_context(make_bench(folder, *faults, **keys))

        return len(watch(bench, driver, seconds, *faults, **options).good)


def on_a_pc_that_stalls(folder, seed, driver, seconds=200):
    """A receiver's faults, with a scope."""
    kinds = [*_RECEIVER_KINDS, "missed-triggers", "usb-hang", *["stalls"] * 4]
    faults, options = _receiver_mix(seed, driver, kinds, seconds)
    with make_bench(folder, *faults, pps_delay_s=0.0, gps=GpsSettings(driver), **options) as bench:
        return len(Rig(bench).seconds_kept(seconds))


def _receiver_mix(seed, driver, kinds, seconds):
    draw = random.Random(seed)
    faults = _faults(draw, kinds, _RECEIVER_SIZES, seconds // 20, seconds)
    return faults, {"world": _world(draw, seed), "model": _model(draw, driver)}


def _faults(draw, kinds, sizes, count, seconds, first_s=30, longest_s=20):
    return [
        Fault(
            kind,
            draw.uniform(first_s, seconds - 10),
            draw.uniform(1, longest_s),
            draw.choice(sizes.get(kind, [None])),
        )
        for kind in draw.choices(kinds, k=count)
    ]


def _world(draw, seed):
    return {"seed": seed, "crystal_error_ppm": draw.uniform(-100, 100)}


def _model(draw, driver):
    return draw.choice(list(MODELS_BY_DRIVER[driver]))
