"""Why a station cannot hear a target or the beam, and which targets it could not tell apart."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import combinations, permutations

from geotdoa.center_service.network.beam import Beam, swept_bands_hz
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.network.targets import Target, is_same_carrier
from geotdoa.common.times import format_time
from geotdoa.common.wgs84 import Position, look_angles_deg

OTHER_SLOT_DEG = 2.0  # a dish of the usual size hears no satellite that is farther from where it points

# The keys are the values of the metric's `reason` label. Only the last is found from data, not from the config.
OBSTACLES = {
    "horizon": "The slot is below its horizon.",
    "slot": "Its dish points at another slot.",
    "band": "A carrier or a band is outside its `band_hz`.",
    "polarisation": "Its LNB is set to another polarisation.",
    "no_frequency": "The target has no `frequency_hz`, so no radio is scheduled for it.",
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
    dish_deg = station.dish_longitude_deg
    if dish_deg is not None and degrees_apart(dish_deg, target.longitude_deg) > station.beam_deg / 2:
        return "slot"
    if target.carrier_hz and not station.passes(target.carrier_hz):
        return "band"
    if _are_crossed(station.polarisation, target.polarisation):
        return "polarisation"
    return None


def bands_in_turn(beam: Beam, stations: Collection[Station]) -> tuple[float, ...]:
    """The middles of the beam's bands, in the order in which they have a minute each."""
    listeners = [station for station in stations if not obstacle(station, None, beam.middle)]
    return tuple(sorted(beam.bands_hz)) or swept_bands_hz(listeners)


def beam_obstacle(
    station: Station, position: Position | None, beam: Beam, bands_hz: Collection[float]
) -> str | None:
    """As `obstacle`. A radio should hear all bands that the config lists, and some of a sweep."""
    has_bands = all(map(station.passes, beam.bands_hz)) and any(map(station.passes, bands_hz))
    return obstacle(station, position, beam.middle) or (None if has_bands else "band")


def crossed_targets(station: Station, position: Position | None, targets: Mapping[str, Target]) -> set[str]:
    """The targets that a radio is scheduled for, although its LNB cannot be set to all their polarisations.

    They all stay in the schedule, since the config does not show which of them are heard.
    """
    scheduled = {
        name: target.polarisation
        for name, target in targets.items()
        if target.carrier_hz and station.polarisation is None and not obstacle(station, position, target)
    }
    return {one for one, other in permutations(scheduled, 2) if _are_crossed(scheduled[one], scheduled[other])}


def require_own_carriers(
    targets: Mapping[str, Target], stations: Mapping[str, Station], targets_of: Mapping[str, Collection[str]]
) -> None:
    """Raise ValueError if at any date a station would record two targets on one carrier, or on one spare.

    F-arrays give only a carrier's strongest source, so one satellite would be recorded under both names.
    """
    dates_s = sorted({change.since.timestamp() for target in targets.values() for change in target.change})
    for time_s in (-math.inf, *dates_s):
        owners = [
            (hz, name, dated)
            for name, t in targets.items()
            for dated in [t.at(time_s)]
            for hz in dated.carriers_hz
        ]
        for (hz, name, one), (other_hz, other_name, other) in combinations(owners, 2):
            if not is_same_carrier(hz, other_hz) or _are_crossed(one.polarisation, other.polarisation):
                continue
            tuned = replace(one, frequency_hz=hz), replace(other, frequency_hz=other_hz)
            listeners = [
                key
                for key, station in stations.items()
                if {name, other_name} <= set(targets_of[key])
                and not station.is_retired(time_s)
                and not any(obstacle(station, station.at(time_s).position, each) for each in tuned)
            ]
            are_near = degrees_apart(one.longitude_deg, other.longitude_deg) <= OTHER_SLOT_DEG
            if listeners or (are_near and not stations):
                since = f" from {format_time(time_s)}" if time_s > -math.inf else ""
                raise ValueError(
                    f"target.{name} and target.{other_name} both have {hz / 1e6:g} MHz in frequency_hz{since}, "
                    f"so {next(iter(listeners), 'a station')} would record one satellite under both names. "
                    "Give each a carrier of its own, or track both with [beam]. If the carrier has passed from "
                    "one to the other, give each a dated change, with frequency_hz = [] for none. If different "
                    "dishes hear them, give the stations their dish_longitude_deg or targets"
                )


def degrees_apart(one_deg: float, other_deg: float) -> float:
    return abs((one_deg - other_deg + 180) % 360 - 180)


def _are_crossed(one: str | None, other: str | None) -> bool:
    """A linear feed hears a circular carrier at half its power, and the other way round."""
    return {one, other} in ({"horizontal", "vertical"}, {"left", "right"})
