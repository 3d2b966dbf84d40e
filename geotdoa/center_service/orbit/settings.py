"""The `[fit]` table of the center config."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, Self

from geotdoa.common.config import setting


@dataclass(frozen=True)
class FitSettings:
    model: Literal["numerical", "sgp4"] = setting(
        "numerical",
        "`sgp4` fits mean elements, which know no burns and err by about a kilometre.",
    )
    radiation_pressure: bool = setting(True, "Estimate solar radiation pressure.")
    find_burns: bool = setting(True, "Search for burns that the plan does not list.")
    smallest_burn_m_s: float = setting(
        0.01, "Smaller velocity changes, such as wheel unloadings, are modelled but not listed as burns.", 0, 10
    )
    burn_plan: Path | None = setting(
        None,
        "A table or OPMs of [planned burns](formats.md#tdm-and-burn-plans).",
    )
    unmodelled_m_s: float = setting(
        1e-4,
        "The velocity that forces outside the model add in a day, 1 sigma on each axis; 0 allows none.",
        0,
        1,
    )
    adapt_noise: bool = setting(
        True,
        "Measure the stations' noise and the unmodelled forces from the residuals, and allow for a station's "
        "steps and hidden faults. If false, every sigma is as stated and only lone blunders are rejected.",
    )
    good_sigma_m: float = setting(1000.0, "An orbit with a larger 3-D sigma is `degraded`.", 1, 1e7)
    orekit_data: Path | None = setting(
        None,
        "Your own [orekit-data folder](orbit-fit.md#earth-orientation).",
    )

    def published(self) -> Self:
        """With the model of the Mykolaiv observatory: gravity, Sun and Moon alone, and the noise as stated."""
        return replace(
            self,
            radiation_pressure=False,
            find_burns=False,
            burn_plan=None,
            unmodelled_m_s=0.0,
            adapt_noise=False,
        )
