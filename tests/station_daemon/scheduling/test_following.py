"""One radio and its schedule: what it records, and what it says when the schedule or a carrier is bad."""

from dataclasses import replace

import pytest

from geotdoa.common.capture import Share
from geotdoa.common.schedule import Period, Schedule, ScheduledCarrier, digest, encode_schedule
from geotdoa.common.times import DAY_S, Label
from geotdoa.simulator.emulators.world import VirtualClock
from geotdoa.simulator.signal import Dish
from geotdoa.station_daemon.capture.radio_watcher import Carriers
from geotdoa.station_daemon.config import StationConfig
from geotdoa.station_daemon.outbox import Outbox
from geotdoa.station_daemon.scheduling import Planner, ScheduleKeeper
from geotdoa.station_daemon.uplink.ftp import FtpLink
from geotdoa.station_daemon.uplink.sender import Sender
from support.center import noise_file
from support.radio_rig import C_BAND, KU, fingerprinted, true_rows
from support.station_rig import NO_FLOOR, START_S

MIDNIGHT_S = int(START_S // DAY_S * DAY_S)
HZ = {"a": 11541e6, "b": 10853e6}


def schedule(carriers=HZ, delay_us=1000.0, station="kharkiv"):
    tunings = tuple(
        ScheduledCarrier(name, hz, None, (delay_us, 0.0, 500.0, 0.0)) for name, hz in carriers.items()
    )
    turns = tuple(turn % len(tunings) for turn in range(4))
    return Schedule(station, MIDNIGHT_S, MIDNIGHT_S + 15 * DAY_S, (Period(MIDNIGHT_S, tunings, turns),))


def store(folder, data):
    folder.mkdir(exist_ok=True)
    (folder / "schedule").write_bytes(data)


class Center:
    """A link on which the center offers `data`."""

    def __init__(self, data=None):
        self.data, self.fetches, self.arrives = data, 0, lambda data: data

    def schedule_digest(self):
        return self.data and digest(self.data)

    def fetch_schedule(self):
        self.fetches += 1
        return self.arrives(self.data)


def planner_of(folder, radio=KU, clock=None):
    keeper = ScheduleKeeper("kharkiv", folder, clock or VirtualClock())
    return Planner(StationConfig("kharkiv", "own", 1e-3, folder, radio=radio), keeper), keeper


def test_each_target_gets_one_file_a_minute_of_its_own_carrier(radio_rig, tmp_path):
    store(tmp_path / "var", encode_schedule(schedule()))
    dish = Dish([fingerprinted(hz) for hz in HZ.values()], 9750e6)
    station = radio_rig(dish=dish, start_s=START_S + 40)
    assert station.seconds_kept(80) >= set(range(20, 80))
    whole = [c for c in station.captures() if c.seconds[0].minute == START_S // 60 + 1]
    assert [(c.target, len(c.seconds), c.share) for c in whole] == [("a", 30, Share(30)), ("b", 30, Share(30))]
    for label, capture in true_rows(station.captures()).items():
        wanted = schedule().at(label)
        assert (capture.frequency_hz, capture.pps_delay_s) == (wanted.frequency_hz, wanted.pps_delay_s)
    assert whole[0].health["problems"] == {}


def test_a_dead_carrier_is_named_and_does_not_taint_the_other(radio_rig, tmp_path):
    store(tmp_path / "var", encode_schedule(schedule()))
    station = radio_rig(dish=Dish([fingerprinted(HZ["a"])], 9750e6)).run_to(275)
    for time_s in 280, 295:  # in the turn of each
        problems = station.run_to(time_s).station.monitor.health().problems
        assert problems["no_carrier"].startswith("b: ") and "a: " not in "".join(problems.values())


def test_a_carrier_is_forgotten_when_it_is_replaced_or_gone_but_not_between_its_turns():
    carriers = Carriers()
    first = carriers.hear("0", 11e9, None)
    for turn in [*range(1, 65), *range(1, 64)]:  # the longest wait that priorities allow
        for _ in range(15):
            carriers.hear(str(turn), 11e9, None)
    assert carriers.hear("0", 11e9, None) is first and carriers.hear("0", 11.1e9, None) is not first
    for _ in range(5000):
        carriers.hear("1", 11e9, None)
    assert list(carriers.meters()) == ["1"]
    carriers.hear(None, 11e9, None)
    assert list(carriers.meters()) == ["the band at 11000 MHz"]


@pytest.mark.parametrize("has_schedule", [False, True])
def test_a_radios_heartbeat_has_a_share_and_a_target_that_the_center_knows(radio_rig, tmp_path, has_schedule):
    if has_schedule:
        store(tmp_path / "var", encode_schedule(schedule()))
    (heartbeat,) = radio_rig("radio-unplugged").run_to(35).captures()
    assert (heartbeat.target, heartbeat.share) == (
        ("a", Share(30)) if has_schedule else ("eutelsat-13b", Share())
    )


def test_a_scope_ignores_schedules(rig, tmp_path, server):
    store(tmp_path / "var", encode_schedule(schedule()))
    station = rig(uplink=server.settings())
    assert station.seconds_kept(25)
    assert [(c.target, c.pps_delay_s, c.share) for c in station.captures()] == [("eutelsat-13b", 1270e-6, None)]
    station.station.sender.attempt()
    assert server.arguments_of("STOR") and not [command for command, _ in server.commands if "SITE" in command]


def test_a_new_schedule_takes_over_with_the_next_minute_and_outlasts_a_restart(tmp_path):
    planner, keeper = planner_of(tmp_path)
    assert planner.plan(MIDNIGHT_S + 5).target == "own"
    keeper.run(center := Center(encode_schedule(schedule())))
    assert [planner.plan(MIDNIGHT_S + s).target for s in (59, 60, 75)] == ["own", "a", "b"]
    planner, keeper = planner_of(tmp_path)
    keeper.run(center)
    assert planner.plan(MIDNIGHT_S + 15).target == "b" and center.fetches == 1


GOOD = encode_schedule(schedule(delay_us=2000.0))


@pytest.mark.parametrize(
    "bad", [GOOD[:-9], b"<html>", GOOD.replace(b"e 1 ", b"e 3 ", 1), encode_schedule(schedule(station="rivne"))]
)
def test_a_bad_schedule_changes_nothing_and_is_reported(tmp_path, bad):
    store(tmp_path, before := encode_schedule(schedule()))
    (planner, keeper), center = planner_of(tmp_path), Center(bad)
    for _ in range(3):
        keeper.run(center)
    assert set(planner.problems()) == {"schedule_bad"} and center.fetches == 1
    assert keeper.schedule == schedule() and (tmp_path / "schedule").read_bytes() == before
    keeper.run(Center(GOOD))
    assert planner.problems() == {} and (tmp_path / "schedule").read_bytes() == GOOD


def test_damage_on_the_disk_or_on_the_way_is_mended_by_fetching_again(tmp_path):
    store(tmp_path, GOOD[:100])
    (planner, keeper), center = planner_of(tmp_path), Center(GOOD)
    assert str(tmp_path) in planner.problems()["schedule_bad"] and planner.plan(MIDNIGHT_S).target == "own"
    center.arrives = lambda data: data[:-1]
    keeper.run(center)
    center.arrives = lambda data: data
    keeper.run(center)
    assert planner.problems() == {} and planner.plan(MIDNIGHT_S + 60).target == "a"


def test_with_a_dead_disk_the_schedule_serves_from_memory_and_is_saved_later(tmp_path):
    planner, keeper = planner_of(tmp_path / "absent")
    keeper.run(Center(GOOD))
    assert planner.plan(MIDNIGHT_S).target == "a"
    (tmp_path / "absent").mkdir()
    keeper.run(Center(GOOD))
    assert (tmp_path / "absent/schedule").read_bytes() == GOOD


def test_a_schedule_is_dropped_only_when_the_center_has_had_none_for_an_hour(tmp_path):
    store(tmp_path, GOOD)
    planner, keeper = planner_of(tmp_path, clock=(clock := VirtualClock()))
    for center in Center(), Center(GOOD), Center(), Center():
        clock.sleep(3000)
        keeper.run(center)
        assert keeper.schedule
    clock.sleep(700)
    keeper.run(Center())
    assert planner.plan(MIDNIGHT_S).target == "own" and not (tmp_path / "schedule").exists()


def test_an_old_schedule_is_reported_and_still_followed(tmp_path):
    store(tmp_path, GOOD)
    planner, _ = planner_of(tmp_path)
    for day, problems in (7, set()), (9, {"schedule_old"}), (40, {"schedule_old"}):
        assert planner.plan(MIDNIGHT_S + day * DAY_S + 15).target == "b" and set(planner.problems()) == problems


@pytest.mark.parametrize(
    ("radio", "hz", "is_heard"),
    [
        (KU, 12500e6, False),  # the other band of a universal LNB
        (KU, 8000e6, False),  # the mirror image
        (KU, 3880e6, False),
        (replace(KU, lnb_output_hz=(300e6, 3000e6)), 12500e6, True),
        (C_BAND, 4100e6, True),
        (C_BAND, 6400e6, False),
    ],
)
def test_a_carrier_out_of_reach_is_named_and_leaves_its_turns_to_another(tmp_path, radio, hz, is_heard):
    store(tmp_path, encode_schedule(schedule({"far": hz, "near": radio.frequency_hz})))
    planner, _ = planner_of(tmp_path, replace(radio, symbol_rate_hz=5e6))
    first, second = planner.plan(MIDNIGHT_S), planner.plan(MIDNIGHT_S + 15)
    assert (second.target, second.symbol_rate_hz) == ("near", 5e6)
    if is_heard:
        assert (first.target, first.symbol_rate_hz, planner.problems()) == ("far", None, {})
    else:
        assert first == second and planner.problems() == {"cannot_tune": f"far at {hz / 1e6:g} MHz"}


def test_with_no_carrier_in_reach_the_config_holds(tmp_path):
    store(tmp_path, GOOD)
    planner, _ = planner_of(tmp_path, C_BAND)
    assert planner.plan(MIDNIGHT_S) == planner.config.tuning and "cannot_tune" in planner.problems()


@pytest.mark.parametrize("reply", ["213 abc", "451 Not now."])
def test_a_schedule_that_cannot_be_fetched_holds_up_no_file(tmp_path, server, reply):
    server.answer = lambda command, _: reply if command.startswith("SITE") else None
    planner, keeper = planner_of(tmp_path, clock=(clock := VirtualClock()))
    outbox = Outbox(tmp_path, NO_FLOOR, clock)
    sender = Sender(outbox, FtpLink("kharkiv", server.settings()), clock, 120, keeper)
    for minute in range(3):
        outbox.put(*noise_file(first=Label(minute + 28_000_000, 0)))
        sender.attempt()
        clock.sleep(120)
    assert sender.uploaded == 3 and set(planner.problems()) == {"schedule_bad"}


def test_two_targets_files_of_one_name_both_reach_the_center(tmp_path):
    files, sent = [noise_file(target="a", records=5), noise_file(target="b")], []
    outbox = Outbox(tmp_path, NO_FLOOR, VirtualClock())
    for file in *files, *files:
        outbox.put(*file)

    class Link:
        connect = close = lambda _: None

        def upload(self, *file):
            sent.append(file)

    Sender(Outbox(tmp_path, NO_FLOOR, VirtualClock()), Link(), VirtualClock(), 1).attempt()
    assert sorted(sent) == sorted(files) and not list((tmp_path / "outbox").iterdir())
