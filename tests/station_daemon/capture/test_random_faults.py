"""Random mixes of faults, with every row held against the emulators' truth."""

import random

import pytest

from geotdoa.simulator.emulators.trimble import MODELS
from geotdoa.simulator.emulators.world import KINDS, ONLY_RADIO, Fault
from support.station_rig import is_true

SIZES = {
    "serial-noise": [0.03, 0.3],
    "serial-lag": [0.3, 0.6, 0.95, 1, 1.05, 2, 3],
    "late-packets": [0.3, 0.6, 0.95, 1, 1.05, 2],
    "missed-triggers": [0.2, 0.6, 1],
    "extra-triggers": [0.1, 0.5, 3],
    "stalls": [1.5, 3.5],
    "gain": [0.3, 2],
}
# With no carrier the row is rightly labelled noise, which the truth cannot confirm.
CHOICES = sorted(KINDS.keys() - ONLY_RADIO - {"no-carrier"}) + [kind for kind in SIZES if kind != "gain"] * 2
# A stray edge this close to the pulse cannot be told from it by any PC; docs/station.md says so.
BLIND_S = 0.035


def run_mix(rig, seed, seconds):
    """The rows kept, and how many of them a stray edge in the blind span gave."""
    draw = random.Random(seed)
    faults = [
        Fault(kind, draw.uniform(30, seconds - 10), draw.uniform(1, 20), draw.choice(SIZES.get(kind, [None])))
        for kind in draw.choices(CHOICES, k=seconds // 12)
    ]
    world = {"seed": seed, "crystal_error_ppm": draw.uniform(-100, 100)}
    delay_s = draw.choice([-215e-6, 0.0, 2660e-6])
    station = rig(*faults, model=draw.choice(list(MODELS)), pps_delay_s=delay_s, world=world)
    strays_s, inputs_v = [], station.bench.dso.inputs_v

    def noting_strays(edge, *settings):
        if edge.stray:
            strays_s.append(edge.time_s)
        return inputs_v(edge, *settings)

    station.bench.dso.inputs_v = noting_strays
    station.run_to(seconds).station.loop.close()
    excused = {station.world.label(round(s)) for s in strays_s if abs(s - round(s) - delay_s) < BLIND_S}
    rows = [pair for capture in station.captures() for pair in zip(capture.seconds, capture.f, strict=True)]
    untrue = {label for label, row in rows if not is_true(label, row)}
    assert untrue <= excused, faults
    return len(rows), len(untrue)


@pytest.mark.parametrize("seed", range(4))
def test_no_mix_of_faults_gives_a_wrong_label(rig, seed):
    kept, from_strays = run_mix(rig, seed, 150)
    assert kept >= 15 and from_strays <= 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 200))
def test_nor_does_any_of_many_longer_ones(rig, seed):
    kept, from_strays = run_mix(rig, seed, 400)
    assert kept >= 40 and from_strays <= 2
