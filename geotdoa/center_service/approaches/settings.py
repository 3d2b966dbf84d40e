"""The `[approaches]` table of the center config, and the note beside an outside orbit."""

from dataclasses import dataclass

from geotdoa.center_service.catalog.screening_file import Approach
from geotdoa.common.config import setting


@dataclass(frozen=True)
class ApproachSettings:
    screen: bool = setting(True, "Screen in `serve` and `process`.")
    alert_distance_m: float = setting(2000.0, "A closer approach raises an alert, and gets a CDM.", 0, 1e6)
    alert_probability: float = setting(
        1e-4, "So does a farther one whose probability of collision is above this.", 1e-9, 1
    )
    days: float = setting(7.0, "How far beyond the newest data the orbits are screened.", 1, 14)
    neighbour_deg: float = setting(
        0.5, "Satellites are screened if their longitudes come this close.", 0.01, 10
    )
    radius_m: float = setting(
        20.0, "Of a sphere around a satellite with its wings, for the probability of collision.", 0.01, 1000
    )

    def is_close(self, approach: Approach) -> bool:
        """Whether an approach is worth an alert."""
        return (
            approach.distance_m < self.alert_distance_m or (approach.probability or 0) > self.alert_probability
        )


@dataclass(frozen=True)
class OutsideNote:
    """`NAME.toml` beside an outside orbit `NAME.oem`."""

    accuracy_m: float | None = setting(None, "1 sigma on each axis.", 0, 1e7)
    accuracy_rtn_m: tuple[float, ...] = setting((), "1 sigma radially, along the track and across it.", 0, 1e7)
    radius_m: float | None = setting(None, "Of a sphere around the satellite.", 0.01, 1000)

    def __post_init__(self) -> None:
        if len(self.accuracy_rtn_m) not in (0, 3) or (self.accuracy_rtn_m and self.accuracy_m is not None):
            raise ValueError("give either accuracy_m = 50, or accuracy_rtn_m = [20, 150, 40]")

    @property
    def sigmas_m(self) -> tuple[float, ...]:
        return self.accuracy_rtn_m if self.accuracy_m is None else (self.accuracy_m,)
