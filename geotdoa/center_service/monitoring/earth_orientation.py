"""How far the Earth-orientation data reaches, found without Java."""

from collections.abc import Iterable

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.monitoring.snapshot import EarthOrientation, NewestOrbit
from geotdoa.center_service.orbit.orekit.iers import table_in_use
from geotdoa.common.errors import InputError


def earth_orientation(config: CenterConfig, orbits: Iterable[NewestOrbit]) -> EarthOrientation | None:
    """That of the file which the next fit will use or, if it is of another kind, what the last fit found."""
    orekit_data = config.fit.orekit_data
    if orekit_data and not orekit_data.is_dir():
        raise InputError(f"fit.orekit_data: {orekit_data} is not a folder; unpack orekit-data there")
    if table := table_in_use(orekit_data, config.data_dir):
        return EarthOrientation(table.measured_end_s, table.end_s)
    ends_s = [orbit.summary.eop_end_s for orbit in orbits if orbit.summary.eop_end_s is not None]
    return EarthOrientation(None, max(ends_s)) if ends_s else None
