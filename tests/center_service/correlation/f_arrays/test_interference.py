"""Sound signals of every kind get no fault, at the lean scale of F and at the published one."""

from dataclasses import replace

import numpy as np
import pytest

from geotdoa.center_service.correlation.f_arrays import interference
from geotdoa.center_service.correlation.f_arrays.recording import recordings_of
from geotdoa.common.ftransform import f_array
from geotdoa.common.times import Label
from geotdoa.simulator.signal import Transponder
from support.scenes import MINUTE, TWO, capture, captures, correlated, faults_of


def named(file):
    (recording,) = recordings_of([file], {})
    return interference.capture_faults(file) | (
        {"interferer"} if interference.has_interferer(recording) else set()
    )


def named_at_both_scales(symbol_rate_hz=22e6, **receiver):
    """From F alone, with no word from the station."""
    network = replace(TWO, transponder=Transponder(symbol_rate_hz=symbol_rate_hz)).with_receivers(**receiver)
    file = capture(network, "kharkiv", range(1))
    seconds = tuple(Label(MINUTE, second) for second in range(12))
    records = np.stack([network.record("kharkiv", second) for second in seconds])
    return [named(replace(file, seconds=seconds, f=f_array(records, k), k_round=k, health={})) for k in (1, 10)]


@pytest.mark.parametrize("es_n0_db", [-4, 4, 8, 14, np.inf])
@pytest.mark.parametrize(
    ("symbol_rate_hz", "bandwidth_hz"),
    [(5e6, 7e6), (5e6, 30e6), (5e6, np.inf), (10e6, 40e6), (22e6, 30e6), (45e6, np.inf)],
)
def test_a_sound_signal_has_no_fault(symbol_rate_hz, bandwidth_hz, es_n0_db):
    receiver = {"bandwidth_hz": bandwidth_hz, "es_n0_db": es_n0_db}
    assert named_at_both_scales(symbol_rate_hz, **receiver) == [set(), set()]


@pytest.mark.parametrize("offset_hz", [0.5e6, -1.5e6])
@pytest.mark.parametrize("es_n0_db", [8, np.inf])
def test_nor_has_a_narrow_one_that_is_mistuned(offset_hz, es_n0_db):
    receiver = {"bandwidth_hz": 10e6, "es_n0_db": es_n0_db, "carrier_offset_hz": offset_hz}
    assert named_at_both_scales(5e6, **receiver) == [set(), set()]


@pytest.mark.parametrize(
    "flaw",
    [
        {"tone_amplitude": 1.0},
        {"tone_amplitude": 1.0, "tone_hz": -9e6},
        {"tone_amplitude": 1.5, "tone_hz": 6e6},
        {"tone_amplitude": 3.0, "bandwidth_hz": np.inf},
        {"dc_offset": 0.7 + 0.7j},
        {"dc_offset": 1.0, "es_n0_db": -3},
    ],
)
def test_an_interferer_shows_in_a_coarse_f_and_in_a_fine_one(flaw):
    assert named_at_both_scales(**flaw) == [{"interferer"}] * 2


def test_clipping_shows_in_a_fine_f_and_is_told_of_a_coarse_one():
    assert named_at_both_scales(clip_level=0.6) == [set(), {"clipping"}]
    assert named(capture(TWO.with_receivers(clip_level=0.6), "kharkiv", range(3))) == {"clipping"}


@pytest.mark.parametrize("rows", [1, 6, 12])
def test_a_first_value_like_any_other_is_no_offset(rows):
    file = capture(TWO, "kharkiv", range(rows))
    assert not any(interference.capture_faults(replace(file, f=file.f[:, start:])) for start in range(1, 40))


@pytest.mark.parametrize(("symbol_rate_hz", "es_n0_db"), [(5e6, 8), (5e6, np.inf), (45e6, -4), (45e6, np.inf)])
def test_the_correlator_names_no_fault_in_a_sound_signal(symbol_rate_hz, es_n0_db):
    network = replace(TWO, transponder=Transponder(symbol_rate_hz=symbol_rate_hz))
    network = network.with_receivers(es_n0_db=es_n0_db, bandwidth_hz=max(30e6, 1.2 * symbol_rate_hz))
    result = correlated(network, captures(network, range(30)))
    assert result.points and not faults_of(result)
