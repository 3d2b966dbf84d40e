import random
import time
from contextlib import ExitStack
from dataclasses import replace

import pytest

from geotdoa.center_service.ingest.archive import Archive
from geotdoa.center_service.ingest.retention import trim_archive
from geotdoa.center_service.runner.loop import Loop
from geotdoa.center_service.runner.pool import Outcome
from geotdoa.center_service.store.records import Counter
from geotdoa.center_service.store.writer import Store
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork
from support.center import START, TARGET, counts, make_config, raw_points, signal_file, write_files
from support.loop import ThisProcess, settle

NETWORK = SimulatedNetwork(PUBLISHED[:4])
NAMES = [station.name for station in NETWORK.stations]


class Center(ThisProcess):
    """The service's way from a file to its points, one step at a time and with no second process."""

    def __init__(self, folder, stack, network=NETWORK):
        self.config, self.network = make_config(folder, network, pipeline={"grace_s": 0}), network
        self.store = stack.enter_context(Store(self.config.data_dir))
        self.archive = Archive(self.config, self.store)
        self.loop = Loop(self.config, self.store, self, kinds=())

    def take(self, stations, minutes=(0,)):
        for minute in minutes:
            for station in stations:
                self.archive.accept(*signal_file(station, minute, self.network))
        settle(self.loop)
        return raw_points(self.config)

    def empty_archive(self):
        config = replace(self.config, retention=replace(self.config.retention, archive_days=30))
        trim_archive(config, self.store, self.archive, time.time() + 1e8)


@pytest.fixture
def new_center(tmp_path_factory):
    with ExitStack() as stack:
        yield lambda *network: Center(tmp_path_factory.mktemp("center"), stack, *network)


def test_any_order_and_repeats_give_the_store_of_a_clean_run(new_center):
    clean, muddled = new_center().take(NAMES, (0, 1)), new_center()
    assert [(point.station, point.reference) for point in clean] == [
        (n, NAMES[0]) for n in sorted(NAMES[1:])
    ] * 2
    arrivals = [(name, minute) for name in NAMES for minute in (0, 1)] * 2
    random.Random(1).shuffle(arrivals)
    for name, minute in arrivals:
        muddled.take([name], [minute])
    assert raw_points(muddled.config) == clean


def test_files_that_come_after_retention_cost_no_point(new_center):
    center = new_center()
    first = center.take(NAMES[:2])
    center.empty_archive()
    assert center.take(NAMES[2:]) == first
    assert counts(center.config, Counter.MINUTES_TOO_LATE) == {(TARGET, ""): 1}
    assert center.take(NAMES[:2]) == new_center().take(NAMES)


def test_a_crash_just_after_a_deleted_file_is_back_loses_nothing(new_center):
    center = new_center()
    center.take(NAMES[:2])
    center.empty_archive()
    center.take(NAMES[1:])
    write_files(center.config.data_dir / "archive" / TARGET / "2024-03-10", [signal_file(NAMES[0], 0, NETWORK)])
    assert len(center.take(NAMES[:1])) == 3


def test_late_files_are_used_where_the_deleted_ones_gave_nothing(new_center):
    center = new_center()
    center.take(NAMES[:1])
    center.empty_archive()
    assert len(center.take(NAMES[1:])) == 2


def test_a_file_that_rots_in_the_archive_costs_no_point(new_center):
    center = new_center()
    first = center.take(NAMES[:3])
    next(center.config.data_dir.rglob("kharkiv*.zip")).write_bytes(b"rotten")
    assert center.take(NAMES[3:]) == first


@pytest.mark.parametrize("fault", ["crash", "timeout", "nan"])
def test_a_minute_that_fails_is_set_aside_and_tried_again_later(new_center, fault):
    center = new_center()

    def outcome(future):
        result = future.result().value
        if result.minute == START.minute:
            return future.result()
        if fault == "nan":
            return Outcome(None, replace(result, points=(replace(result.points[0], raw_diff_m=float("nan")),)))
        return Outcome(fault, "it died")

    center.outcome = outcome
    assert {point.minute for point in center.take(NAMES[:2], (0, 1))} == {START.minute}
    assert center.store.backlog(TARGET).failed == 1
    del center.outcome
    center.store.queue_failed_minutes(time.time())
    assert len(center.take([])) == 2 and center.store.backlog(TARGET).failed == 0


def test_a_lasting_fault_is_logged_once(new_center, caplog):
    new_center(NETWORK.with_receivers("kharkiv", swap_iq=True)).take(NAMES[:3], range(3))
    assert len([line for line in caplog.messages if "kharkiv: swapped_iq" in line]) == 1
