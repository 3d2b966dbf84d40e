"""The `[approaches]` table of the center config."""

from dataclasses import dataclass

from geotdoa.common.config import setting


@dataclass(frozen=True)
class ApproachSettings:
    screen: bool = setting(True, "Screen in `serve` and `process`.")
    alert_distance_m: float = setting(2000.0, "A closer approach raises an alert, and gets a CDM.", 0, 1e6)
    days: float = setting(7.0, "How far beyond the newest data the orbits are screened.", 1, 14)
    neighbour_deg: float = setting(
        0.5, "Two satellites are screened if their longitudes come this close in that time.", 0.01, 10
    )
    radius_m: float = setting(
        20.0, "Of a sphere around a satellite with its wings, for the probability of collision.", 0.01, 1000
    )
