"""Moves to spare carriers: from the store to the schedules, and once with stations and `serve`."""

import threading
import time
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from geotdoa.center_service.cli import main
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.results import MinuteResult, StationMinute
from geotdoa.center_service.ingest.checks import FUTURE_TOLERANCE_S
from geotdoa.center_service.measurements.points import RawPoint
from geotdoa.center_service.network.targets import Target, TargetChange
from geotdoa.center_service.products.carriers import as_recorded
from geotdoa.center_service.products.product import World
from geotdoa.center_service.products.schedules import Schedules
from geotdoa.center_service.store.folders import schedule_path
from geotdoa.center_service.store.points import stored_points
from geotdoa.center_service.store.reader import read_store
from geotdoa.center_service.store.records import CaptureRecord, Minute, Report
from geotdoa.center_service.store.writer import Store
from geotdoa.common.config import load_config
from geotdoa.common.health import Health
from geotdoa.common.schedule import decode_schedule
from geotdoa.common.times import Label
from geotdoa.simulator.emulators.b200 import Board
from geotdoa.simulator.emulators.fast_forward import fast_forward_radio
from support.center import (
    NAMES,
    NETWORK,
    START,
    TARGET,
    ftp_address,
    make_config,
    raw_points,
    serving,
    wait_for,
    write_config,
)
from support.schedules import CRYSTAL_ERRORS_PPM, dish_of, radio_config

A, B, C = 11541e6, 11747e6, 10853e6
LEAD = 5  # minutes from the decision to the move


class Network:
    """Radios that follow their schedules, and scopes on A. The correlator's results are made up."""

    def __init__(self, config, store):
        self.config, self.store, self.minute = config, store, START.minute
        self.on_air, self.of_neighbour = set(), set()  # carriers
        self.senders, self.scopes, self.in_rain, self.stuck_on_a = list(NAMES), set(), set(), set()
        self.edit(A, B, C)

    def edit(self, *carriers_hz, **keys):
        self.config = replace(self.config, target={TARGET: Target(13.0, frequency_hz=carriers_hz, **keys)})
        self.update()

    def update(self):
        Schedules.update_all(World(self.config, self.store, self.minute * 60 + 5), "")

    def told_hz(self, station, ahead=0):
        schedule = decode_schedule(schedule_path(self.config.data_dir, station).read_bytes(), station)
        told = schedule.at(Label(self.minute + ahead, 0))
        return told.frequency_hz if told else A

    def run(self, minutes):
        """Returns the carrier of each minute."""
        carriers_hz = []
        with self.store.transaction():
            for _ in range(minutes):
                carriers_hz.append(self.told_hz(NAMES[-1]))
                self.send(self.minute)
                self.minute += 1
                self.update()
        return carriers_hz

    def send(self, minute, ratio=1.0, is_correlated=True):
        tuned = {n: A if n in self.scopes | self.stuck_on_a else self.told_hz(n) for n in self.senders}
        hearing = [
            n for n, hz in tuned.items() if hz in self.on_air | self.of_neighbour and n not in self.in_rain
        ]
        linked = [n for n in hearing if sum(tuned[other] == tuned[n] for other in hearing) > 1]
        rows = []
        for name, hz in tuned.items():
            is_radio, time_s = name not in self.scopes, minute * 60 + 59
            self.store.note_report(Report(name, TARGET, time_s, True, Health(), None, is_radio), time_s)
            record = CaptureRecord(name, Label(minute, 0), TARGET, 1, b"")
            self.store.add_capture(record, None, ratio, hz if is_radio else None)
            faults = () if name in linked else ("wrong_transponder" if name in hearing else "no_signal",)
            rows.append(StationMinute(name, 60, 60 * (name in linked), 0.0, faults))
        if not rows:
            return
        self.store.queue_minute(TARGET, minute, minute * 60 + 60, 0)
        points = tuple(
            RawPoint(minute * 60 + 30, name, linked[0], 0.0, 0.3, 60, 2.5, None, 0, 0, 0, 1)
            for name in linked[1:]
            if tuned[name] in self.on_air
        )
        if is_correlated:
            self.store.save_minute(Minute(TARGET, minute, 1), MinuteResult(minute, points, tuple(rows)))

    def causes(self):
        return [move.cause for move in self.store.carriers.moves(TARGET, 2e9, 99)]

    def changes_for_the_fit(self):
        target = as_recorded(self.config.target[TARGET], TARGET, self.store)
        return [(t / 60 - START.minute, target.at(t).carrier_hz) for t in target.carrier_changes_s(0, 2e9)]


@pytest.fixture
def network(tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _: None)
    config = make_config(tmp_path)
    with Store(config.data_dir) as store:
        yield Network(config, store)


def test_dead_carriers_take_turns_until_one_gives_points_and_the_fit_hears_only_of_that(network, caplog):
    network.on_air = {A}
    assert network.run(3) == [A] * 3
    network.on_air = {C}
    assert network.run(60) == [A] * 20 + [B] * 20 + [C] * 20
    assert "from 11541 to 11747 MHz at 2024-03-10T00:23:00Z, since it gave no points" in caplog.text
    network.on_air = {A}
    assert network.run(22) == [C] * 20 + [A] * 2
    assert network.changes_for_the_fit() == [(43, C), (83, A)]
    network.edit(C)  # the past stays as it was
    assert network.changes_for_the_fit() == [(43, C), (83, A)]


def test_all_stations_are_told_minutes_ahead_and_a_restart_keeps_the_minute(network):
    network.of_neighbour = {A}
    network.run(15)
    for path in (network.config.data_dir / "schedules").iterdir():
        path.unlink()
    network.minute += 2
    network.update()
    for name in NAMES:
        assert [network.told_hz(name, ahead) for ahead in (LEAD - 3, LEAD - 2)] == [A, B]


@pytest.mark.parametrize(
    ("state", "is_moved"),
    [
        ({"on_air": {A}, "in_rain": {NAMES[0]}}, False),
        ({"on_air": {A}, "in_rain": {NAMES[0]}, "senders": NAMES[:2]}, False),
        ({"senders": NAMES[:1]}, False),
        ({"scopes": set(NAMES[:2])}, False),
        ({"senders": NAMES[:2]}, True),
        ({"of_neighbour": {A}, "senders": NAMES[:2]}, True),
        ({"scopes": {NAMES[0]}}, True),
    ],
)
def test_only_what_no_one_site_explains_moves_the_radios(network, state, is_moved):
    vars(network).update(state)
    assert network.run(21)[-1] == (B if is_moved else A)


def test_a_fade_of_ten_minutes_everywhere_moves_nothing_however_often(network):
    for on_air, minutes in [(set(), 10), ({A}, 1)] * 2:
        network.on_air = on_air
        network.run(minutes)
    assert not network.causes()


@pytest.mark.parametrize(("age", "is_correlated"), [(15, True), (0, False)])
def test_old_files_and_those_that_wait_for_the_correlator_move_nothing(network, age, is_correlated):
    for minute in range(network.minute - age - 25, network.minute - age):
        network.send(minute, is_correlated=is_correlated)
    network.update()
    assert not network.causes()


def test_a_target_with_every_eighth_minute_moves_after_three_turns(network):
    for ago in (17, 9, 1):
        assert not network.causes()
        network.send(network.minute - ago, ratio=1 / 8)
        network.update()
    assert network.causes() == ["silent"]


@pytest.mark.slow
def test_files_of_the_old_carrier_do_not_count_against_a_spare_but_one_that_nobody_tunes_to_is_left(network):
    network.run(20)
    network.stuck_on_a = set(NAMES)
    assert network.run(37) == [B] * 36 + [C] and network.causes() == ["silent", "unrecorded"]


def test_a_spare_is_not_left_while_the_links_are_down(network):
    network.run(20)
    network.minute += 600
    network.update()
    assert network.causes() == ["silent"]


def test_a_spare_outside_the_stations_bands_is_passed_over(network):
    stations = {name: replace(s, band_hz=(10.7e9, 11.7e9)) for name, s in network.config.station.items()}
    network.config = replace(network.config, station=stations)
    assert network.run(21)[-1] == C


@pytest.mark.parametrize(
    ("carriers_hz", "wanted_hz"), [((A, C, B), B), ((B, A), B), ((A, C), A), ((A,), A), ((C, B), C)]
)
@pytest.mark.slow
def test_an_edit_keeps_the_spare_unless_it_takes_it_out_or_puts_another_first(network, carriers_hz, wanted_hz):
    network.on_air = {B}
    network.run(21)
    network.edit(*carriers_hz)
    assert network.run(LEAD + 1) == [B] * LEAD + [wanted_hz]


@pytest.mark.slow
def test_a_dated_list_begins_with_its_first_carrier_and_has_its_own_spares(network):
    change = TargetChange(since=datetime.fromtimestamp(START.time_s + 22 * 60, UTC), frequency_hz=(C, A))
    network.edit(A, B, change=(change,))
    assert network.run(43) == [A] * 20 + [B] * 2 + [C] * 20 + [A]


@pytest.mark.parametrize(("on_air", "wanted_hz"), [({A, B}, A), ({B}, B)])
@pytest.mark.slow
def test_the_radios_return_after_a_day_to_a_scope_that_hears_the_first_carrier(network, on_air, wanted_hz):
    network.scopes = {NAMES[0]}
    network.run(20)
    network.on_air = on_air
    network.run(1)
    network.minute += 1440
    assert network.run(22)[-1] == wanted_hz


@pytest.mark.slow
def test_running_stations_and_the_service_take_a_target_through_a_dead_carrier_to_its_spare(tmp_path, capsys):
    """The stations run in virtual time, from twenty minutes ago to the minute of the move."""
    path = write_config(tmp_path, carriers_hz={TARGET: [A, B]}, pipeline={"scan_s": 0.2})
    config, log = load_config(path, CenterConfig), []

    def record(seconds):
        for station, ppm in zip(NETWORK.stations, CRYSTAL_ERRORS_PPM, strict=False):
            own = radio_config(tmp_path, station, config, address)
            fast_forward_radio(own, seconds, dish_of(station, {B: NETWORK}), station.position, board=Board(ppm))

    def moves():
        with read_store(config.data_dir) as store:
            return store.carriers.moves(TARGET, 4e9, 9)

    with serving(path) as center:
        address = ftp_address(center)
        threading.Thread(target=log.extend, args=(center.stderr,), daemon=True).start()
        wait_for(schedule_path(config.data_dir, NAMES[-1]).exists)
        now = int(time.time() // 60)
        # It takes fifteen silent minutes, and a radio that trims its rate loses one now and then.
        record([Label(minute, second) for minute in range(now - 20, now) for second in (10, 11)])
        [move] = wait_for(moves)
        assert (move.frequency_hz, move.cause, raw_points(config)) == (B, "silent", [])
        wait_for(lambda: str(int(B)) in schedule_path(config.data_dir, NAMES[-1]).read_text())
        first = int(move.since_s // 60)
        wait_for(lambda: time.time() + FUTURE_TOLERANCE_S > move.since_s + 30)
        # A radio loses some seconds if it trims its rate, so half a minute leaves enough for a point.
        record([Label(first - 1, 10), *(Label(first, second) for second in range(30))])
        wait_for(lambda: len(raw_points(config)) == 2)
        main(["status", "--config", str(path)])
    with read_store(config.data_dir) as store:
        points = list(stored_points(config, store, TARGET, 0, 4e9))
    assert {int(point.time_s // 60) for point in points} == {first} and len(moves()) == 1
    for p in points:
        assert p.range_diff_m == pytest.approx(
            NETWORK.true_range_diff_m(p.station, p.reference, p.time_s), abs=3
        )
    assert "the last from 11541 to 11747 MHz" in capsys.readouterr().out
    assert any(f"the radios move {TARGET} from 11541 to 11747 MHz" in line for line in log)
