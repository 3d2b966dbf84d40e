"""The real loop and drivers on the emulated radio. Every row is held against its second's signal and time."""

from dataclasses import replace

import pytest

from geotdoa.common.times import Label, parse_time
from geotdoa.simulator.emulators.b200 import Board
from geotdoa.simulator.signal import Dish
from geotdoa.station_daemon.devices import BeyondRecoveryError
from geotdoa.station_daemon.tuning import Tuning
from support.radio_rig import C_BAND, KU, fingerprinted, is_true, true_rows


def span(first, last):
    return set(range(first, last + 1))


@pytest.mark.parametrize(("delay_s", "radio"), [(-0.05, KU), (0.05, C_BAND), (0.0, KU), (100e-6, KU)])
def test_the_radio_applies_the_delay_and_the_pulse_stays_on_the_second(radio_rig, delay_s, radio):
    station = radio_rig(pps_delay_s=delay_s, radio=radio, board=Board(crystal_error_ppm=-18), library=True)
    assert station.seconds_kept(25) >= span(16, 24)
    (capture,) = station.captures()
    assert (capture.pps_delay_s, capture.frequency_hz, capture.f.shape[1]) == (
        delay_s,
        radio.frequency_hz,
        10240,
    )
    assert capture.health["values"]["crystal_error_ratio"] == pytest.approx(-18e-6, abs=1e-8)
    assert capture.health["values"]["lnb_offset_hertz"] == pytest.approx(0.4e6, abs=0.15e6)
    assert station.bench.receiver.first_edge(19.5, 20.5).time_s == pytest.approx(20, abs=1e-7)


def test_the_judge_sees_a_wrong_second_and_a_wrong_time(radio_rig):
    station = radio_rig()
    station.seconds_kept(18)
    (capture,) = station.captures()
    assert not is_true(capture, capture.seconds[1], capture.f[0])
    assert not is_true(
        replace(capture, pps_delay_s=capture.pps_delay_s + 40e-9), capture.seconds[0], capture.f[0]
    )


# fault, the problem that it shows, a span in which nothing may be kept, and when all is well again
FAULTS = [
    ("radio-unplugged:20:12", "scope_failed", span(20, 32), 41),
    ("usb-hang:20:12", "scope_failed", span(20, 32), 42),
    ("late-commands:20:12:1", "scope_failed", span(21, 32), 40),
    ("overflows:20:12:1", "scope_failed", span(20, 31), 40),
    ("lost-packets:20:12:1", "scope_failed", span(20, 31), 40),
    ("short-reads:20:12:1", "scope_failed", span(20, 31), 40),
    ("stale-data:20:12", "scope_failed", span(20, 31), 40),
    ("missed-triggers:20:12", "no_trigger", span(20, 31), 40),
    ("dead-channel:19.5:12", "dead_channel", span(20, 31), 33),
    ("holdover:20:12", "gps_unlocked", span(20, 32), 34),
]


@pytest.mark.parametrize(("fault", "problem", "lost", "back_s"), FAULTS, ids=[row[0] for row in FAULTS])
def test_a_fault_is_named_and_costs_only_its_own_seconds(radio_rig, fault, problem, lost, back_s):
    station = radio_rig(fault, library=True)
    assert station.problems_at(19) == set()
    assert problem in station.problems_at(30)
    assert station.problems_at(back_s + 5) <= {"dropping"}  # it looks back a minute
    kept = station.seconds_kept(back_s + 5)
    assert kept >= span(15, 17) | span(back_s, back_s + 4)
    assert not kept & lost


@pytest.mark.parametrize("jump_s", [3e-6, 1e-3, 1, 500])
def test_a_counter_that_jumps_is_found_again(radio_rig, jump_s):
    assert radio_rig(f"counter-jump:17.5:1:{jump_s}", f"counter-jump:32.5:1:{jump_s}").seconds_kept(52) >= span(
        48, 51
    )


@pytest.mark.parametrize("seed", range(4))  # the seed also draws the jump's direction
def test_a_jump_of_a_whole_second_just_after_a_pulse_gives_no_wrong_label(radio_rig, seed):
    assert radio_rig("counter-jump:18.002:1:1", world={"seed": seed}).seconds_kept(30) >= span(28, 29)


def test_stray_edges_cost_only_the_seconds_whose_latch_they_overwrite(radio_rig):
    station = radio_rig("extra-triggers:20:25:15", pps_delay_s=0.05)
    assert station.problems_at(45) == {"extra_triggers"}
    assert station.seconds_kept(60) >= span(55, 59)


def test_stray_edges_alone_are_never_taken_for_the_pulse(radio_rig):
    assert radio_rig("missed-triggers", "extra-triggers:0:inf:1").seconds_kept(80) == set()


def test_a_lost_reference_is_named_and_costs_no_accuracy(radio_rig):
    station = radio_rig("reference-lost:17.5", radio=replace(KU, clock_source="external"), pps_delay_s=0.04)
    assert station.problems_at(30) == {"reference_unlocked"}
    assert station.seconds_kept(32) >= span(26, 31)


def test_recovery_goes_in_steps_and_ends_in_an_exit_that_says_why(radio_rig, caplog):
    station = radio_rig("overflows:16:inf:1", radio=replace(KU, give_up_after_s=40))
    with pytest.raises(BeyondRecoveryError, match=r"radio resists recovery.*overflowed"):
        station.run_to(120)
    steps = [r.RECOVERY for r in caplog.records if hasattr(r, "RECOVERY")]
    assert steps == ["restart the stream", "reopen", "reopen"] and station.world.now() > 56
    assert "overflowed" in station.captures()[-1].health["problems"]["scope_failed"]


def test_a_lost_sky_is_no_reason_to_restart(radio_rig):
    station = radio_rig("holdover:16", "missed-triggers:17", radio=replace(KU, give_up_after_s=10)).run_to(60)
    assert station.bench.b200.opened == 1 and station.station.recorder.sampler.recovery.total == 0


def test_a_plan_retunes_each_second_and_each_tuning_gets_its_own_files(radio_rig):
    frequencies_hz = 11541e6, 10853e6, 11600e6

    def plan(time_s):
        minute, second = divmod(time_s or 0, 60)
        return Tuning(
            f"target-{second % 3}", 1e-3 * (second % 3) + 1e-5 * (minute % 10), frequencies_hz[second % 3]
        )

    dish = Dish([fingerprinted(hz) for hz in frequencies_hz], 9750e6)
    station = radio_rig(plan=plan, dish=dish, start_s=parse_time("2027-03-04T10:00:30Z"), library=True)
    assert station.seconds_kept(45) >= span(16, 44) and len(station.captures()) == 6
    for label, capture in true_rows(station.captures()).items():
        assert Tuning(capture.target, capture.pps_delay_s, capture.frequency_hz) == plan(label.time_s)


def test_a_leap_second_is_recorded_under_its_label(radio_rig):
    leap_s = parse_time("2027-07-01")
    station = radio_rig(start_s=leap_s - 20, world={"leap_before_s": leap_s})
    assert station.seconds_kept(25) >= span(16, 24)
    assert station.captures()[0].seconds[-1] == Label.parse("2027-06-30T23:59:60Z")
