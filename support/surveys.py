"""Runs `survey`, and holds its rows against a simulated sky."""

import contextlib
import csv
import io

import numpy as np
from scipy.optimize import linear_sum_assignment

from geotdoa.center_service.cli import main
from geotdoa.common.times import parse_time
from geotdoa.common.wgs84 import to_geodetic
from geotdoa.simulator.network import stations_toml

NEAR_DEG = 0.015  # uncalibrated delays move a place by up to 0.005 degrees


def write_stations(path, stations, more=""):
    """A config that knows only the stations' places."""
    path.write_text(stations_toml(stations, None, "") + more)
    return path


def printed(config, folder, *options):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main(["survey", "--config", str(config), str(folder), "--workers", "1", *map(str, options)]) == 0
    return out.getvalue()


def rows_of(config, folder, *options):
    return list(csv.DictReader(io.StringIO(printed(config, folder, *options))))


def by_satellite(sky, rows):
    """Of a short survey: each row by the satellite that is at its place, and the rows that are left over."""
    apart_deg = np.zeros((len(rows), len(sky.satellites)))
    for n, row in enumerate(rows):
        for k, satellite in enumerate(sky.satellites):
            lat_deg, lon_deg, _ = to_geodetic(
                satellite.position_at(np.array([parse_time(row["last_heard"])]))[0]
            )
            apart_deg[n, k] = np.hypot(
                float(row["longitude_deg"]) - lon_deg, float(row["latitude_deg"]) - lat_deg
            )
    pairs = {
        n: k for n, k in zip(*linear_sum_assignment(apart_deg**0.5), strict=True) if apart_deg[n, k] < NEAR_DEG
    }
    found = {sky.satellites[k].name: rows[n] for n, k in pairs.items()}
    return found, [row for n, row in enumerate(rows) if n not in pairs]
