"""A small center whose days are really fitted, in this process, and whose config can be edited."""

import csv
from dataclasses import replace
from datetime import date, timedelta
from functools import cache

from geotdoa.center_service.catalog.events_file import EventList, list_csv
from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.common.atomic import write_atomic
from geotdoa.common.times import DAY_S
from geotdoa.simulator.network import PUBLISHED, SimulatedNetwork
from geotdoa.simulator.truth import true_orbit
from support.center import START, TARGET, store_true_points
from support.loop import build

DAYS = [date(2024, 3, 10) + timedelta(n) for n in range(3)]
PIPELINE = {"min_epochs": 20, "revise_hours": 0}


@cache
def network(longitude_deg=13.0):
    orbit = true_orbit(longitude_deg, START.time_s - 600, START.time_s + 3 * DAY_S)
    return SimulatedNetwork(PUBLISHED, orbit.position_at)


def store_day(config, number, longitude_deg=13.0, **options):
    store_true_points(config, range(1440 * number, 1440 * (number + 1), 40), network(longitude_deg), **options)


def publish(config, pool=None):
    """As `process` does. Returns the days that were fitted."""
    built = build(config, pool=pool, batch_targets=list(config.target))
    return [date.fromisoformat(key.part) for key in built if key.kind == "day"]


def entry_folder(config, target, day):
    return config.catalog_dir / target / str(day)


def summary_of(config, day=DAYS[0]):
    return read_summary(entry_folder(config, next(iter(config.target)), day))


def index_rows(config):
    with (config.catalog_dir / next(iter(config.target)) / "catalog.csv").open() as file:
        return list(csv.DictReader(file))


def with_station(config, name, **keys):
    return replace(config, station={**config.station, name: replace(config.station[name], **keys)})


def with_target(config, **keys):
    return replace(config, target={TARGET: replace(config.target[TARGET], **keys)})


def without_station(config, name):
    return replace(config, station={n: station for n, station in config.station.items() if n != name})


def renamed(config):
    stations = dict(config.station)
    stations["kh"] = replace(stations.pop("kharkiv"), former_names=("kharkiv",))
    return replace(
        config, station=stations, target={"sat": replace(config.target[TARGET], former_names=(TARGET,))}
    )


def write_events(path, events):
    write_atomic(path, list_csv(EventList(tuple(events))))
