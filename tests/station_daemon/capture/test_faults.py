"""The real loop and drivers against each fault. `seconds_kept` holds every row against the emulators' truth."""

import errno
from dataclasses import replace

import pytest

from geotdoa.common.times import Label, parse_time
from geotdoa.simulator.emulators.trimble import MODELS
from geotdoa.station_daemon import outbox
from geotdoa.station_daemon.devices import BeyondRecoveryError
from geotdoa.station_daemon.gps.settings import GpsSettings
from geotdoa.station_daemon.scope.settings import ScopeSettings
from support.station_rig import SITE, read_all, true_labels


def span(first, last):
    return set(range(first, last + 1))


def test_a_sound_station_keeps_every_second_in_one_file_a_minute(rig):
    station = rig(world={"crystal_error_ppm": 120})
    assert station.seconds_kept(125) >= span(15, 124)
    first, second, third = station.captures()
    assert [label.second for label in second.seconds] == list(range(60))
    assert (second.pps_delay_s, second.sample_rate_hz, second.f.shape) == (1270e-6, 50e6, (60, 10240))
    assert second.position.fixed_m == pytest.approx(SITE.fixed_m, abs=1e-3)
    assert first.health["problems"] == {} and third.health["time_known"]


def test_a_minute_is_written_as_soon_as_it_is_certain(rig):
    station = rig(start_s=parse_time("2027-03-04T10:00:40Z")).run_to(21.5)
    assert [capture.seconds[-1].second for capture in station.captures()] == [59]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("delay_s", [-0.05, 0.05])
def test_each_model_at_the_ends_of_the_delay(rig, model, delay_s):
    assert rig(model=model, pps_delay_s=delay_s).seconds_kept(33) >= span(27, 32)


# fault, the problem that it shows, a span in which nothing may be kept, and when all is well again
FAULTS = [
    ("scope-unplugged:20:12", "scope_failed", span(20, 32), 40),
    ("usb-hang:20:8", "scope_failed", span(20, 27), 42),
    ("short-reads:20:10:1", "scope_failed", span(20, 29), 42),
    ("missed-triggers:20:12", "no_trigger", span(20, 31), 34),
    ("extra-triggers:20:12:30", "extra_triggers", span(21, 31), 44),
    ("stuck-ready:19.5:10", "frozen_data", span(21, 29), 42),
    ("stale-data:19.5:10", "frozen_data", span(20, 29), 44),
    ("dead-channel:19.5:12", "dead_channel", span(20, 31), 33),
    ("holdover:20:12", "gps_unlocked", span(20, 32), 34),
    ("survey:20:12", "gps_unlocked", span(20, 32), 34),
    ("gps-reset:20:12", "gps_unlocked", span(19, 33), 40),
    ("gps-unplugged:20:12", "gps_silent", span(20, 32), 44),
    ("serial-lag:20:12:1", "pps_unsettled", span(20, 31), 38),
]


@pytest.mark.parametrize(("fault", "problem", "lost", "back_s"), FAULTS, ids=[row[0] for row in FAULTS])
def test_a_fault_is_named_and_costs_only_its_own_seconds(rig, fault, problem, lost, back_s):
    station = rig(fault)
    assert station.problems_at(19) == set()
    assert problem in station.problems_at(29)
    kept = station.seconds_kept(back_s + 5)
    assert kept >= span(15, 17) | span(back_s, back_s + 4)
    assert not kept & lost


def test_a_replugged_scope_gets_its_firmware_again(rig):
    station = rig("scope-unplugged:8:3").run_to(20)
    assert station.bench.usb.firmware_loads == 2


def test_a_scope_that_is_back_but_has_no_pulse_is_not_called_missing(rig):
    assert rig("scope-unplugged:8:3", "missed-triggers:8").problems_at(45) == {"no_trigger"}


def test_recovery_goes_in_steps_and_ends_in_an_exit_that_says_why(rig, caplog):
    station = rig("usb-hang:16", scope=ScopeSettings(give_up_after_s=100))
    with pytest.raises(BeyondRecoveryError, match="power cycle"):
        station.run_to(200)
    assert [r.RECOVERY for r in caplog.records if hasattr(r, "RECOVERY")] == ["re-arm", "reopen", "reset"]
    assert station.world.now() > 116 and station.bench.usb.resets >= 2
    assert "timed out" in station.heartbeats()[-1].problems["scope_failed"]


def test_a_lost_sky_is_no_reason_to_restart_or_reset(rig):
    station = rig("holdover:16", "missed-triggers:17", scope=ScopeSettings(give_up_after_s=10)).run_to(125)
    assert station.station.recorder.sampler.recovery.total == 0
    (heartbeat,) = station.heartbeats()
    assert "holdover" in heartbeat.gps_alarms and heartbeat.time_known


def test_a_station_with_no_devices_sends_a_heartbeat_each_minute(rig):
    heartbeats = rig("gps-unplugged", "scope-unplugged").run_to(160).heartbeats()
    assert [set(health.problems) for health in heartbeats] == [{"gps_silent", "scope_failed"}] * 3
    assert not any(health.time_known for health in heartbeats)


def test_single_missed_and_extra_triggers_cost_little(rig):
    station = rig("missed-triggers:20:60:0.1", "extra-triggers:20:60:0.1")
    assert len(station.seconds_kept(80) & span(20, 79)) >= 40
    assert station.outcomes["extra_trigger"] > 0


def test_serial_noise_costs_seconds_but_never_the_position_or_the_pulse(rig):
    station = rig("serial-noise:20:100:0.05")
    assert 45 <= len(station.seconds_kept(120) & span(20, 119)) < 100
    assert all(c.position.fixed_m == pytest.approx(SITE.fixed_m, abs=1e-3) for c in station.captures())
    assert (
        sum(command[:2] == b"\x8e\x4a" and len(command) > 2 for command in station.bench.receiver.commands) == 1
    )


@pytest.mark.parametrize("lag_s", [1, 2, 3, 4, 6, 7])
def test_a_line_that_has_always_lagged_by_whole_seconds_gives_no_record(rig, lag_s):
    assert rig(f"serial-lag:0:inf:{lag_s}", pps_delay_s=0.0).seconds_kept(40) == set()


def test_time_packets_that_turn_a_second_late_are_not_believed(rig):
    station = rig("late-packets:20:25:1")
    assert "dropping" in station.problems_at(45)
    kept = station.seconds_kept(55)
    assert not kept & span(20, 45) and kept >= span(50, 54)
    assert station.outcomes["lagging"] > 15


def test_stray_edges_alone_are_never_taken_for_the_pulse(rig):
    assert rig("missed-triggers", "extra-triggers:0:inf:0.7").seconds_kept(80) == set()


def test_a_pulse_that_slews_is_jammed_and_held_until_it_is_there(rig):
    station = rig(model="thunderbolt", gps=GpsSettings(cable_delay_s=120e-9))
    assert 12 < min(station.seconds_kept(25)) < 22
    assert list(station.bench.receiver.commands).count(b"\x8e\xa3\x00") == 1


def test_the_thunderbolt_rolls_over_in_2037_unnoticed(rig):
    station = rig(model="thunderbolt", pps_delay_s=0.0, start_s=parse_time("2037-03-14T23:59:20Z"))
    assert station.seconds_kept(45) >= span(15, 44)


LEAP_S = parse_time("2027-07-01")


@pytest.mark.parametrize("shows", ["23:59:60", "23:59:59", "00:00:00"])
@pytest.mark.parametrize("offset_after_s", [0, 1, 4])
def test_a_leap_second_in_every_style(rig, shows, offset_after_s):
    model = replace(MODELS["thunderbolt-e"], leap_shows=shows, leap_offset_after_s=offset_after_s)
    station = rig(model=model, start_s=LEAP_S - 18, world={"leap_before_s": LEAP_S})
    kept = station.seconds_kept(28)
    assert kept >= (span(15, 27) if offset_after_s < 2 else span(15, 17) | span(24, 27))
    if offset_after_s < 2:
        assert station.captures()[0].seconds[-1] == Label.parse("2027-06-30T23:59:60Z")


def test_a_full_disk_neither_stops_the_captures_nor_hides_them_from_the_center(rig, server, monkeypatch):
    def no_space(path, data):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(outbox, "write_atomic", no_space)
    station = rig(uplink=server.settings(), start_s=parse_time("2027-03-04T10:00:40Z")).run_to(85)
    station.station.sender.attempt()
    captures = read_all(server.home)
    assert len(true_labels(captures)) >= 65 and station.captures() == []
    assert "No space" in captures[-1].health["problems"]["disk_full"]
