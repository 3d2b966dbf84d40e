"""The real daemon records bands on the emulated radio, and its signs are held against the true signal."""

import math
from dataclasses import replace

import numpy as np
import pytest

from geotdoa.common.capture import IQ_SECONDS, Share
from geotdoa.simulator.emulators.b200 import Board
from geotdoa.simulator.signal import Dish
from geotdoa.station_daemon.data_dir import read_status
from geotdoa.station_daemon.gps.settings import GpsSettings
from geotdoa.station_daemon.radio.interface import LostBurstError
from support.band_rig import SWEEP_HZ, known_downlink, let_crystal_wander, measured, store_bands
from support.radio_rig import C_BAND, KU
from support.station_rig import SITE, START_S

slow = pytest.mark.slow
UBLOX = GpsSettings(driver="ublox", **vars(SITE))
LEAD_S = 30  # to the first whole minute
MINUTE = START_S // 60 + 1
MINUTES_BYTES = 100e6 / 1440


def start(radio_rig, *faults, downlinks=(), radio=KU, **keys):
    dish = Dish(downlinks, radio.lnb_oscillator_hz + 0.4e6)
    return radio_rig(*faults, dish=dish, radio=radio, start_s=START_S + 60 - LEAD_S, **keys)


def whole_minutes(station, count):
    station.run_to(LEAD_S + 60 * count + 2).station.loop.close()
    return [c for c in station.captures() if c.seconds and c.seconds[0].minute >= MINUTE]


def late_ns(capture, downlink):
    return np.array([measured(capture, row, downlink)[0] for row in range(len(capture.seconds))])


def test_a_scheduled_band_gets_six_true_records_in_one_small_file(radio_rig, tmp_path):
    schedule = store_bands(tmp_path / "var", SWEEP_HZ, START_S)
    downlink = known_downlink(SWEEP_HZ[int(MINUTE) % len(SWEEP_HZ)] + 1e6)
    station = start(radio_rig, downlinks=[downlink], gps=UBLOX, board=Board(19.3721), library=True)
    (capture,) = whole_minutes(station, 1)
    told = schedule.at(capture.seconds[0])
    assert [label.second for label in capture.seconds] == list(IQ_SECONDS)
    assert (capture.frequency_hz, capture.pps_delay_s) == (told.frequency_hz, told.pps_delay_s)
    assert (capture.polarisation, capture.share) == ("vertical", Share(60, 1 / 54))
    assert (capture.record_samples, capture.sample_rate_hz, capture.health["problems"]) == (45056, 25e6, {})
    assert max(path.stat().st_size for path in (tmp_path / "var/outbox").iterdir()) < MINUTES_BYTES
    assert np.abs(late_ns(capture, downlink)).max() < 2.5 and 0.6e-9 < capture.start_sigma_s < 1e-9
    # Left alone, this crystal would stretch a record by 35 ns.
    (first_ns, offset_hz), (last_ns, _) = (
        measured(capture, 0, downlink, part) for part in (slice(5000), slice(-5000, None))
    )
    assert abs(last_ns - first_ns) < 1 and offset_hz == pytest.approx(0.6e6, abs=50e3)
    assert read_status(tmp_path / "var").recording.endswith("10778 MHz and 50 more")


@slow
def test_with_no_target_a_radio_records_its_own_band_the_right_way_up_in_a_draught(radio_rig):
    downlink = known_downlink(C_BAND.frequency_hz + 1.5e6)
    station = start(radio_rig, downlinks=[downlink], radio=C_BAND, target=None, gps=UBLOX)
    let_crystal_wander(station.bench, lambda time_s: 0.7 + 0.02 * math.sin(time_s / 10))
    captures = whole_minutes(station, 3)
    errors_ns = [late_ns(capture, downlink).mean() for capture in captures]
    assert len(captures) == 3 and (np.abs(errors_ns) < [3e9 * c.start_sigma_s for c in captures]).all()
    assert max(capture.start_sigma_s for capture in captures) < 1.5e-9  # six single latches would give 2.4 ns
    assert measured(captures[0], 0, downlink)[1] == pytest.approx(1.1e6, abs=10e3)


@slow
@pytest.mark.parametrize(
    "fault",
    [
        "counter-jump:48:1:5e-7",
        "counter-jump:48:1:1e-3",
        "radio-unplugged:48:2",
        "holdover:42:15",
        "extra-triggers:40:20",
        "overflows:30:60:0.2",
        "stalls:30:60",
    ],
)
def test_a_fault_within_the_minute_costs_records_but_misplaces_none(radio_rig, fault):
    downlink = known_downlink(KU.frequency_hz)
    captures = whole_minutes(start(radio_rig, fault, downlinks=[downlink], target=None), 1)
    errors_ns = np.concatenate([late_ns(capture, downlink) for capture in captures])
    assert len(errors_ns) >= 2 and np.abs(errors_ns).max() < 11  # half a tick, as by a single latch


@slow
def test_noise_alone_is_healthy_and_a_bad_level_names_its_band(radio_rig, tmp_path):
    store_bands(tmp_path / "var", [11541e6, 10853e6], START_S)
    station = start(radio_rig, "gain:280:60:30")
    assert station.problems_at(275) == set()
    problems = station.run_to(295).station.monitor.health().problems
    assert list(problems) == ["clipping"] and problems["clipping"].count(" MHz: ") == 1


def test_a_link_that_loses_only_the_long_bursts_is_named(radio_rig):
    station = start(radio_rig, target=None)
    read_burst = station.bench.device.read_burst

    def read_short_burst(first_ns, count):
        burst = read_burst(first_ns, count)
        if count > 20_000:
            raise LostBurstError("samples overflowed")
        return burst

    station.bench.device.read_burst = read_short_burst
    assert "USB 3" in station.run_to(34).station.monitor.health().problems["dropping"]
    assert [(c.is_heartbeat, c.frequency_hz, c.position is None) for c in station.captures()] == [
        (True, KU.frequency_hz, False)
    ]


def test_bands_beyond_the_lnb_go_to_the_band_before_and_are_named_briefly(radio_rig, tmp_path):
    store_bands(tmp_path / "var", SWEEP_HZ, START_S)
    planner = start(radio_rig, radio=replace(KU, lnb_output_hz=(950e6, 1950e6))).station.planner
    assert [planner.plan(60 * minute).frequency_hz for minute in range(54)] == [
        min(hz, 11680e6) for hz in SWEEP_HZ
    ]
    assert planner.problems()["cannot_tune"].endswith("the band at 11768 MHz and 5 more")
