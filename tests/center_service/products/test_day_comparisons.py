"""Each entry is compared with the nearest earlier one, whatever the order of the fits. The fits are real."""

import time
from dataclasses import replace
from datetime import date, timedelta
from functools import cache

import pytest

from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.center_service.products.day import Day
from geotdoa.center_service.products.product import World
from geotdoa.center_service.runner.pool import outcome_of
from geotdoa.center_service.store.records import Counter
from geotdoa.center_service.store.writer import Store
from geotdoa.common.times import DAY_S
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork
from geotdoa.simulator.truth import true_orbit
from support.center import START, TARGET, counts, make_config, store_true_points
from support.history import entry_folder, publish
from support.loop import build

DAYS = [date(2024, 3, 10) + timedelta(n) for n in range(4)]
PIPELINE = {"min_epochs": 20, "revise_hours": 0}


@cache
def network():
    return SimulatedNetwork(
        PUBLISHED, true_orbit(13.0, START.time_s - 600, START.time_s + 5 * DAY_S).position_at
    )


def store_day(config, number, step=40):
    store_true_points(config, range(1440 * number, 1440 * (number + 1), step), network())


def comparisons(config):
    """The status of each entry and the day that it was compared with, by the days' numbers."""
    folders = {n: entry_folder(config, TARGET, day) for n, day in enumerate(DAYS)}
    summaries = {n: read_summary(folder) for n, folder in folders.items() if folder.exists()}
    return {n: (s.status, s.overlap_day and DAYS.index(s.overlap_day)) for n, s in summaries.items()}


def fits_done(config):
    return sum(counts(config, Counter.FITS_DONE).values())


def serve(config):
    build(config, now_s=time.time() + 3600)


@pytest.mark.slow
def test_process_compares_across_a_gap_and_with_a_day_that_is_fitted_late(tmp_path):
    def process(**keys):
        publish(config := make_config(tmp_path, network(), pipeline=PIPELINE | keys))
        return comparisons(config), fits_done(config)

    config = make_config(tmp_path, network())
    for number, step in enumerate([40, 120, 40, 40]):
        store_day(config, number, step)
    assert process() == ({0: ("good", None), 2: ("good", 0), 3: ("good", 2)}, 3)
    # A lower gate gives day 1 an entry, and changes no other day's data. Day 3 is left alone.
    assert process(min_epochs=10) == ({0: ("good", None), 1: ("good", 0), 2: ("good", 1), 3: ("good", 2)}, 5)
    serve(make_config(tmp_path, network(), pipeline=PIPELINE | {"min_epochs": 10}))
    assert fits_done(config) == 5


@pytest.mark.slow
def test_the_service_clears_a_day_once_the_one_before_is_corrected(tmp_path):
    """Day 0 is fitted with delays that move it by 1 km, and day 1 with the right ones."""
    config = make_config(tmp_path, network(), pipeline=PIPELINE)
    for number in range(3):
        store_day(config, number)
    moved = SimulatedNetwork(
        PUBLISHED, true_orbit(13.0015, START.time_s - 600, START.time_s + DAY_S).position_at
    )

    def like_moved_m(name):
        here, there = (n.true_range_diff_m(name, PUBLISHED[0].name, START.time_s) for n in (network(), moved))
        return there - here

    wrong = {
        n: replace(s, hardware_delay_m=s.hardware_delay_m + like_moved_m(n)) for n, s in config.station.items()
    }
    with Store(config.data_dir) as store:
        for day, stations in zip(DAYS, [wrong, config.station, config.station], strict=False):
            outcome_of(
                Day(World(replace(config, station=stations), store, time.time()), TARGET, str(day)).build()
            )
    assert comparisons(config) == {0: ("good", None), 1: ("degraded", 0), 2: ("good", 1)}
    assert read_summary(entry_folder(config, TARGET, DAYS[1])).findings[0].kind == "overlap"
    serve(config)
    assert comparisons(config) == {0: ("good", None), 1: ("good", 0), 2: ("good", 1)}
    assert fits_done(config) == 3
    assert "degraded" not in (config.catalog_dir / TARGET / "catalog.csv").read_text()
