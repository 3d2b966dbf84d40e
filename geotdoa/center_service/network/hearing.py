"""Why a station cannot hear a target."""

from collections.abc import Mapping
from itertools import permutations

from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.network.targets import Target, is_same_carrier
from geotdoa.common.wgs84 import Position, look_angles_deg

# The keys are the values of the metric's `reason` label. Only the last is found from data, not from the config.
OBSTACLES = {
    "horizon": "The slot is below its horizon.",
    "slot": "Its dish points at another slot.",
    "band": "The carrier is outside its `band_hz`.",
    "polarisation": "Its LNB is set to another polarisation.",
    "no_frequency": "The target has no `frequency_hz`, so no radio is scheduled for it.",
    "same_carrier": "Another target has the same carrier, so one satellite is recorded under both names.",
    "two_polarisations": (
        "Its targets have crossed polarisations, and an LNB is set to one, so another satellite's carrier may "
        "be recorded under this name. Give the station its `polarisation`."
    ),
    "no_match": "It correlates on other targets, but not on this one. Check its band, polarisation and dish.",
}


def obstacle(station: Station, position: Position | None, target: Target) -> str | None:
    """The key of OBSTACLES that keeps the station from hearing a target. Pass `Target.at` a date."""
    if position and look_angles_deg(position, target.slot_m)[0] <= 0:
        return "horizon"
    dish_deg, band_hz = station.dish_longitude_deg, station.band_hz
    if dish_deg is not None and degrees_apart(dish_deg, target.longitude_deg) > station.beam_deg / 2:
        return "slot"
    if band_hz and target.carrier_hz and not band_hz[0] <= target.carrier_hz <= band_hz[1]:
        return "band"
    if _are_crossed(station.polarisation, target.polarisation):
        return "polarisation"
    return None


def mix_ups(station: Station, position: Position | None, targets: Mapping[str, Target]) -> dict[str, str]:
    """A key of OBSTACLES for each target that a radio is scheduled for, but cannot tell from another.

    Both targets stay in the schedule, since the config does not show which of them is heard.
    """
    scheduled = [
        (name, target.carrier_hz, target.polarisation)
        for name, target in targets.items()
        if target.carrier_hz and not obstacle(station, position, target)
    ]
    found = {}
    for (name, hz, polarisation), (_, other_hz, other_polarisation) in permutations(scheduled, 2):
        if _are_crossed(polarisation, other_polarisation):
            if station.polarisation is None:
                found[name] = "two_polarisations"
        elif is_same_carrier(hz, other_hz):
            found[name] = "same_carrier"
    return found


def degrees_apart(one_deg: float, other_deg: float) -> float:
    return abs((one_deg - other_deg + 180) % 360 - 180)


def _are_crossed(one: str | None, other: str | None) -> bool:
    """A linear feed hears a circular carrier at half its power, and the other way round."""
    return {one, other} in ({"horizontal", "vertical"}, {"left", "right"})
