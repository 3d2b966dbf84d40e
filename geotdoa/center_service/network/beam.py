"""The beam of the dishes, in which the radios record I,Q and the center finds every satellite."""

from dataclasses import dataclass

from geotdoa.center_service.network.targets import Polarisation, Target
from geotdoa.common.arrays import Floats
from geotdoa.common.config import REQUIRED, setting


@dataclass(frozen=True)
class Beam:
    longitude_deg: float = setting(REQUIRED, "Where the dishes point, east positive.", -180, 360)
    polarisation: Polarisation | None = setting(None, "That of the bands.")
    bands_hz: tuple[float, ...] = setting(
        (), "Middles of the bands in the sky, which take turns. Default: a sweep of the LNBs' range.", 1e8, 1e11
    )

    @property
    def middle_m(self) -> Floats:
        """Where the dishes point on the geostationary ring, Earth-fixed."""
        return Target(self.longitude_deg).slot_m
