"""Simulated arcs and their entries, made once for all tests. Run as a module, it writes the stored entry."""

import atexit
import shutil
import tempfile
from datetime import date, timedelta
from functools import cache
from pathlib import Path

import numpy as np

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.tdoa.tdoa_table import write_tdoa
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.products.fitting.entry import make_entry
from geotdoa.common.times import DAY_S, to_unix
from geotdoa.simulator.measurements import configured, normal_points
from geotdoa.simulator.network import PUBLISHED
from geotdoa.simulator.truth import true_orbit

TARGET = "eutelsat-13b"
DAY = date(2016, 6, 11)
DAY_START_S = to_unix(DAY)
BURN = Burn(DAY_START_S + 11 * 3600, (0.0, 0.03, 0.2), 600.0)
CONFIG = CenterConfig(target={TARGET: Target(13.0, 29270)}, station=configured(bias_m=0.1))
FIXTURE = Path(__file__).parents[1] / "tests" / "fixtures" / "catalog-1"


@cache
def truth():
    return true_orbit(13.0, DAY_START_S - 2 * DAY_S, DAY_START_S + 3 * DAY_S, [BURN])


def points(first_day, last_day, step_s=600, stations=PUBLISHED, **errors):
    """From and to so many days after the start of DAY."""
    times_s = DAY_START_S + np.arange(first_day * DAY_S, last_day * DAY_S, step_s) + 29.5
    return normal_points(truth().position_at, times_s, stations, **errors)


@cache
def catalog():
    """A target's folder: a quiet day, then DAY with its burn, whose arc reaches beyond it on both sides."""
    folder = Path(tempfile.mkdtemp()) / TARGET
    atexit.register(shutil.rmtree, folder.parent)
    before = DAY - timedelta(days=1)
    make_entry(CONFIG, TARGET, points(-1, 0, 1200), folder / str(before), day=before)
    make_entry(
        CONFIG, TARGET, points(-0.5, 1.25, 1200), folder / str(DAY), day=DAY, previous=folder / str(before)
    )
    return folder


def quiet_entry():
    return catalog() / str(DAY - timedelta(days=1))


def burn_entry():
    return catalog() / str(DAY)


def write_config(folder, stations=PUBLISHED):
    lines = [f"[target.{TARGET}]", "longitude_deg = 13.0"]
    for station in stations:
        lines += [f"[station.{station.name}]", "hardware_delay_sigma_m = 0.1", "clock_wander_m = 0.0"]
        lines += [f"{key} = {value}" for key, value in vars(station.position).items()]
    (folder / "center.toml").write_text("\n".join(lines))
    return folder / "center.toml"


def write_table(path, rows):
    with path.open("w") as file:
        write_tdoa(rows, file)
    return path


if __name__ == "__main__":
    make_entry(CONFIG, TARGET, points(0, 1, 1800), FIXTURE / str(DAY), day=DAY)
