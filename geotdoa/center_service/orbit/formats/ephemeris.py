"""`ephemeris.csv`: Earth-fixed positions, with the point of the ellipsoid below each."""

from pathlib import Path

import numpy as np

from geotdoa.center_service.orbit.formats.sampled import Samples
from geotdoa.center_service.orbit.formats.satellite_column import names_satellites, the_one_satellite
from geotdoa.center_service.parsing.csv_rows import read_rows
from geotdoa.common.times import format_time
from geotdoa.common.wgs84 import to_geodetic

COLUMNS = ("time", "x_m", "y_m", "z_m", "lon_deg", "lat_deg")


def ephemeris_text(samples: Samples) -> str:
    lat_deg, lon_deg, _ = to_geodetic(samples.fixed_m)
    rows = (
        f"{format_time(time_s)},{x:.3f},{y:.3f},{z:.3f},{lon:.7f},{lat:.7f}\n"
        for time_s, (x, y, z), lon, lat in zip(samples.times_s, samples.fixed_m, lon_deg, lat_deg, strict=True)
    )
    return ",".join(COLUMNS) + "\n" + "".join(rows)


def read_ephemeris(path: Path, text: str | None = None) -> Samples:
    rows = read_rows(path, COLUMNS[:4], text=text)
    titles = filter(names_satellites, rows[0].table.index if rows else ())
    the_one_satellite(str(path), {title: [row.text(title) for row in rows] for title in titles})
    fixed_m = np.array([[row.number(axis) for axis in COLUMNS[1:4]] for row in rows]).reshape(-1, 3)
    return Samples(np.array([row.time_s("time") for row in rows]), fixed_m)
