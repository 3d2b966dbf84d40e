"""`ephemeris.csv`: Earth-fixed positions, with the point of the ellipsoid below each, and their errors."""

import math
from pathlib import Path

import numpy as np

from geotdoa.center_service.formats.orbits.operator_table import is_earth_fixed
from geotdoa.center_service.formats.orbits.sampled import Samples
from geotdoa.center_service.formats.text.csv_rows import SATELLITE_COLUMN, columns_like, read_rows
from geotdoa.center_service.formats.text.participants import plain_name
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import InputError
from geotdoa.common.times import format_time
from geotdoa.common.wgs84 import to_geodetic

COLUMNS = ("time", "x_m", "y_m", "z_m", "lon_deg", "lat_deg")
_FRAME_COLUMN = r"((ref|reference|coord|coordinate)_?)?frame|axes|coord(inate)?_?sys(tem)?"


def ephemeris_text(samples: Samples, sigmas_rtn_m: Floats | None = None, data_end_s: float = math.inf) -> str:
    """With sigmas (n, 3), each row also says whether it is fitted or predicted."""
    lat_deg, lon_deg, _ = to_geodetic(samples.fixed_m)
    header = ",".join(COLUMNS)
    rows = [
        f"{format_time(time_s)},{x:.3f},{y:.3f},{z:.3f},{lon:.7f},{lat:.7f}"
        for time_s, (x, y, z), lon, lat in zip(samples.times_s, samples.fixed_m, lon_deg, lat_deg, strict=True)
    ]
    if sigmas_rtn_m is not None:
        header += ",sigma_r_m,sigma_t_m,sigma_n_m,kind"
        rows = [
            f"{row},{r:.3f},{t:.3f},{n:.3f},{'predicted' if time_s > data_end_s else 'fitted'}"
            for row, time_s, (r, t, n) in zip(rows, samples.times_s, sigmas_rtn_m, strict=True)
        ]
    return "\n".join([header, *rows, ""])


def read_ephemeris(path: Path, text: str | None = None) -> Samples:
    """The positions of one satellite. Raises InputError."""
    rows = [row for row in read_rows(path, COLUMNS[:4], text=text) if not row.is_struck_out()]
    titles = rows[0].table.index if rows else ()
    for column in columns_like(_FRAME_COLUMN, titles):
        for frame, row in {row.text(column): row for row in reversed(rows)}.items():
            if frame and not is_earth_fixed(frame):
                raise InputError(
                    f"{row.place}: {column} is {frame!r}, but this table must be Earth-fixed; "
                    "write ITRF if it is, or give the orbit as an OEM"
                )
    for column in columns_like(SATELLITE_COLUMN, titles):
        if len({plain_name(row.text(column)) for row in rows if row.text(column)}) > 1:
            raise InputError(f"{path}: column {column} changes; give each satellite a file of its own")
    fixed_m = np.array([[row.number(axis) for axis in COLUMNS[1:4]] for row in rows]).reshape(-1, 3)
    return Samples(np.array([row.time_s("time") for row in rows]), fixed_m)
