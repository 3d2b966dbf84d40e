"""An entry as one side of a close approach."""

import logging
from collections.abc import Sequence
from pathlib import Path

from geotdoa.center_service.approaches.uncertain_orbit import StationSetup, Tracking, UncertainOrbit
from geotdoa.center_service.catalog.entry_orbit import read_entry_orbit
from geotdoa.center_service.catalog.prediction import Prediction
from geotdoa.center_service.catalog.sensitivity_file import read_sensitivity
from geotdoa.center_service.catalog.summary import StationFit, Summary
from geotdoa.center_service.network.stations import Site
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import DAY_S
from geotdoa.common.wgs84 import to_fixed

log = logging.getLogger(__name__)

LONGEST_FLIGHT_S = 21 * DAY_S  # beyond the data; by then the error is hundreds of kilometres


def read_uncertain_entry(
    folder: Path, end_s: float | None = None, plan: Sequence[Burn] | None = None
) -> UncertainOrbit:
    """Up to `end_s`, or as far as its own prediction goes. Raises GeotdoaError."""
    entry = read_entry_orbit(folder)
    summary = entry.summary
    prediction = Prediction(folder, entry, end_s, plan)
    return UncertainOrbit(
        name=summary.target,
        source=f"{summary.target}/{folder.absolute().name}",
        path=prediction,
        stated_rtn_m2=prediction.stated_rtn_m2,
        to_come_rtn_m2=prediction.to_come_rtn_m2,
        pole_rtn_m=summary.orientation.pole_rtn_m if summary.orientation else (0.0, 0.0, 0.0),
        tracking=_tracking(folder, summary),
        data_end_s=prediction.data_end_s,
        remarks=() if summary.is_sound else ("Its orbit is degraded, and may err by more than stated.",),
        norad_id=summary.norad_id or summary.tle_number,
    )


def _tracking(folder: Path, summary: Summary) -> Tracking | None:
    if summary.model != "numerical" or not summary.data:  # SGP4's own misfit outweighs what is shared
        return None
    try:
        sensitivity = read_sensitivity(folder, summary)
    except GeotdoaError as error:
        log.warning("%s. Without it, no error is taken to cancel", error)
        return None
    if sensitivity is None:
        return None
    return Tracking(sensitivity, {name: _setup(fit) for name, fit in summary.data.stations.items()})


def _setup(fit: StationFit) -> StationSetup:
    return StationSetup(
        fixed_m=to_fixed(fit.site["lat_deg"], fit.site["lon_deg"], fit.site["height_m"]),
        delay_m=fit.site["hardware_delay_m"] or 0.0,
        carrier_sigma_m=Site(carrier_delay_sigma_m=fit.site["carrier_delay_sigma_m"]).carrier_sigma_m,
        bias_m=fit.bias_m or 0.0,
    )
