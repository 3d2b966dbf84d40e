"""Normal points from a user's file, whose content tells whether it is a TDOA table or a TDM."""

import math
from pathlib import Path

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.tdoa.tdm import is_tdm, read_tdm
from geotdoa.center_service.formats.tdoa.tdoa_table import check_span, read_tdoa
from geotdoa.center_service.formats.text.participants import names_of
from geotdoa.center_service.measurements.points import NormalPoint, renamed_points
from geotdoa.center_service.orbit.orekit import iers, jvm


def read_point_file(
    path: Path,
    config: CenterConfig,
    target: str,
    start_s: float = -math.inf,
    end_s: float = math.inf,
    sigma_m: float | None = None,
) -> list[NormalPoint]:
    """The points from `start_s` up to `end_s`, in time order, under the stations' present names.

    `sigma_m` is for a TDM that states no errors. Raises InputError.
    """
    stations = [*config.station, *config.former_stations]
    names = names_of(target, config.target[target])
    if is_tdm(path):
        if config.fit.orekit_data or (config.data_dir / iers.RENEWED).exists():  # for their leap seconds
            jvm.start(config.fit.orekit_data, config.data_dir)
        points = read_tdm(path, stations, names, sigma_m)
        points = [point for point in points if start_s <= point.time_s < end_s]
        check_span(points, lambda _: path)
    else:
        others = [n for other, each in config.target.items() if other != target for n in names_of(other, each)]
        points = read_tdoa(path, stations, start_s, end_s, target=names, others=others, limits_span=True)
    return renamed_points(points, config.former_stations)
