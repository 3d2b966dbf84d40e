"""Three daemons on emulated radios, through the center's correlator, against the simulator's geometry."""

from dataclasses import replace

import numpy as np
import pytest

from geotdoa.simulator.network import DailyLoop
from geotdoa.station_daemon.tuning import Tuning
from support.radio_network import LEAD_S, Hardware, benches, judged, network_of
from support.radio_rig import C_BAND, KU, record

LIMIT_M = 0.4
NARROW_LIMIT_M = 0.65  # three times the scatter of a minute at 5 Msym/s
FAR_OFF = Hardware(lnb_offsets_hz=(3e6, -3e6, 0.5e6))
slow = pytest.mark.slow
CASES = [
    pytest.param(replace(FAR_OFF, has_10_mhz=True, radio=C_BAND), {}, id="c-band-on-10-mhz"),
    pytest.param(Hardware(), {}, id="own-crystals", marks=slow),
    pytest.param(Hardware(crystal_errors_ppm=(2, -2, 20)), {}, id="round-crystals", marks=slow),
    pytest.param(FAR_OFF, {"symbol_rate_hz": 5e6}, id="narrow", marks=slow),
    pytest.param(FAR_OFF, {"symbol_rate_hz": 30e6, "roll_off": 0.2}, id="usual", marks=slow),
    pytest.param(FAR_OFF, {"symbol_rate_hz": 45e6, "roll_off": 0.2}, id="wide", marks=slow),
]


def after_start(captures):
    """Without the short minute in which the daemon started."""
    first = min(capture.seconds[0].minute for capture in captures)
    return [capture for capture in captures if capture.seconds[0].minute > first]


def assert_true(points, errors_m, minute_limit_m=LIMIT_M):
    """Each whole minute, and each station's mean. A shorter point keeps more of the latch's rounding."""
    counts, stations = np.array([p.count for p in points]), np.array([p.station for p in points])
    assert (np.abs(errors_m) < minute_limit_m * 60 / counts).all() and counts.min() >= 20
    assert max(abs(errors_m[stations == station].mean()) for station in set(stations)) < LIMIT_M


def until_s(minutes):
    return LEAD_S + 60 * minutes + 2


@pytest.mark.parametrize(("hardware", "transponder"), CASES)
def test_every_normal_point_is_true_and_no_fault_is_named(tmp_path, hardware, transponder):
    network, minutes = network_of(**transponder), 1 if hardware.has_10_mhz else 3
    stations = benches(tmp_path, {hardware.radio.frequency_hz: network}, hardware)
    captures = after_start([capture for bench in stations for capture in record(bench, until_s(minutes))])
    points, errors_m, faults = judged(network, captures)
    assert len(points) == 2 * minutes
    assert_true(points, errors_m, NARROW_LIMIT_M if transponder.get("symbol_rate_hz") == 5e6 else LIMIT_M)
    assert faults == set() and all(capture.health["problems"] == {} for capture in captures)


@slow
@pytest.mark.parametrize("has_10_mhz", [False, True])
def test_a_restart_shifts_nothing(tmp_path, has_10_mhz):
    network, captures = network_of(), []
    for n, bench in enumerate(benches(tmp_path, {KU.frequency_hz: network}, Hardware(has_10_mhz=has_10_mhz))):
        captures += record(bench, until_s(3), restart_at_s=[until_s(1) - 2.5 + n])
    points, errors_m, _ = judged(network, after_start(captures))
    assert len(points) == 6
    assert_true(points, errors_m)


@slow
def test_retuning_each_second_between_two_satellites_shifts_nothing(tmp_path):
    networks = {
        11541e6: network_of(),
        10853e6: network_of(27.5e6, payload=1, position_at=DailyLoop(13.05, 0.08), target="neighbour"),
    }
    captures = []
    for bench in benches(tmp_path, networks, Hardware(has_10_mhz=True)):

        def plan(time_s, delay_s=bench.config.pps_delay_s):
            frequency_hz = list(networks)[(time_s or 0) % 2]
            return Tuning(
                networks[frequency_hz].target, delay_s + (time_s or 0) // 60 % 7 * 51.3e-6, frequency_hz
            )

        captures += record(bench, until_s(2), plan=plan)
    for network in networks.values():
        points, errors_m, faults = judged(
            network, after_start([c for c in captures if c.target == network.target])
        )
        assert [point.count for point in points] == [30] * 4 and faults == set()
        assert_true(points, errors_m)
