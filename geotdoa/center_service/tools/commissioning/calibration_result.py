"""A calibration's result as TOML for the center config, and warnings if the configured values rule it out."""

import json
import math
import re
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from scipy.special import chdtri, erfc

from geotdoa.center_service.network.stations import Site, Station
from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M, Target
from geotdoa.center_service.tools.commissioning.delays import FLOOR_M, Delays
from geotdoa.center_service.tools.commissioning.sample_rate import SampleRate
from geotdoa.center_service.tools.commissioning.side_by_side import Measured, SideBySide
from geotdoa.center_service.words import metres
from geotdoa.common.wgs84 import EARTH_RATE_RAD_S, Position

_MAX_SIGMA_M = 1e5  # as the config allows
_M_PER_PPM = 0.03  # in the middle of a record, 100 us after the trigger

_MANY_SIGMAS = 4.0
_SMALL_REST = 0.05  # of the chi-square: a shift in longitude that leaves no more is the main cause
_CLEARLY_WORSE = 1.25  # a judgement: neither of two errors is itself known better than this
_IF_CHANGED = "If the equipment has changed, date the result with --since."


@dataclass(frozen=True)
class ConfigToml:
    notes: Sequence[str]
    values: Mapping[str, Mapping[str, float]]  # by station and key
    time_s: float = math.inf  # when they were measured
    warnings: Sequence[str] = ()  # stand first, so that they are not lost when the output goes to a file

    def toml(self, stations: Mapping[str, Station], since_s: float | None) -> str:
        """Dated from `since_s`; or, if that is None, in place of the values that held at `time_s`."""
        notes = [*(f"WARNING: {warning}" for warning in self.warnings), *self.notes]
        lines = [f"# {line}" for note in notes for line in textwrap.wrap(note, 108, subsequent_indent="  ")]
        for name, values in self.values.items():
            key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else json.dumps(name, ensure_ascii=False)
            from_s = self._last_change_s(stations[name], values) if since_s is None else since_s
            if from_s is None:
                lines += ["", f"[station.{key}]  # put these keys into this table, in place of any it has"]
            else:
                since = datetime.fromtimestamp(from_s, UTC).isoformat().replace("+00:00", "Z")
                lines += [
                    "",
                    f"[[station.{key}.change]]  # add this at the end of the file",
                    f"since = {since}",
                ]
            lines += [f"{key} = {value:z.3f}" for key, value in values.items()]
        return "\n".join(lines) + "\n"

    def _last_change_s(self, station: Station, values: Mapping[str, float]) -> float | None:
        """The date of the change that would override undated values."""
        stating = (c for c in station.change if any(getattr(c, key) is not None for key in values))
        return max((at_s for c in stating if (at_s := c.since.timestamp()) <= self.time_s), default=None)


def _spelled(length_m: Measured) -> str:
    return f"{length_m.value:+z.2f} +- {length_m.sigma:.2f} m"


def _delay_keys(delay_m: float, sigma_m: float) -> dict[str, float]:
    return {"hardware_delay_m": delay_m, "hardware_delay_sigma_m": min(sigma_m, _MAX_SIGMA_M)}


def of_side_by_side(
    result: SideBySide, sites: Mapping[str, Site], partner_is_reference: bool, time_s: float
) -> ConfigToml:
    """`sites` are the partner's and the station's."""
    (partner, site), (station, _) = sites.items()
    notes = [f"{station} against {partner}, side by side. Errors are 1 sigma."]
    if result.dishes_m and result.cable_m and result.trigger_m:
        notes += [
            f"dishes:  {_spelled(result.dishes_m)} (how much farther from the satellite; check it by tape)",
            f"cable:   {_spelled(result.cable_m)} (how much longer the signal's path is)",
            f"trigger: {_spelled(result.trigger_m)} (how much later the trigger comes)",
        ]
    notes.append(f"delay:   {_spelled(result.delay_m)}{' (cable less trigger)' if result.cable_m else ''}")
    sigma_m = (
        result.delay_m.sigma if partner_is_reference else math.hypot(result.delay_m.sigma, site.delay_sigma_m)
    )
    values = {station: _delay_keys((site.hardware_delay_m or 0.0) + result.delay_m.value, sigma_m)}
    if site.hardware_delay_m or not partner_is_reference:
        notes.append(f"The values below include {partner}'s own, as configured.")
    if partner_is_reference and site.hardware_delay_sigma_m is None:
        notes.append(f"Delays count from {partner}'s, so its own has next to no error.")
        values[partner] = {"hardware_delay_sigma_m": FLOOR_M}
    return ConfigToml(notes, values, time_s)


def of_sample_rate(rate: SampleRate, station: str) -> ConfigToml:
    factor_sigma = rate.nominal_hz * rate.sigma_ppm / 1e6 / rate.label_hz
    notes = [
        f"Sample rate of {station}, from {rate.trials} trials ({rate.blunders} left out). Errors: 1 sigma.",
        f"error:  {rate.error_ppm:+z.1f} +- {rate.sigma_ppm:.1f} ppm of {rate.nominal_hz / 1e6:g} MS/s "
        f"({rate.counting_sigma_ppm:.1f} from counting, {rate.offset_sigma_ppm:.1f} from the offset)",
        f"factor: {rate.true_hz / rate.label_hz:.7f} +- {factor_sigma:.7f} "
        f"of the label {rate.label_hz / 1e6:g} MHz",
        f"That uncertainty is worth {rate.sigma_ppm * _M_PER_PPM:.2f} m of delay. A station without this "
        "key has its rate measured from the signal, against the reference's, which is usually better.",
    ]
    return ConfigToml(notes, {station: {"rate_error_ppm": rate.error_ppm}})


def of_delays(
    delays: Delays, sites: Mapping[str, Site], source: str, rests_on: str, time_s: float
) -> ConfigToml:
    """`rests_on` names what fixes the longitude."""
    totals_m = delays.corrections_m + [site.hardware_delay_m or 0.0 for site in sites.values()]
    sigmas_m = delays.independent_sigmas_m
    values = {name: _delay_keys(*pair) for name, *pair in zip(delays.names, totals_m, sigmas_m, strict=True)}
    return ConfigToml(list(_notes_on(delays, source, rests_on)), values, time_s)


def _notes_on(delays: Delays, source: str, rests_on: str) -> Iterator[str]:
    reference, *others = delays.names
    yield f"Delays against {source}. Corrections to the configured values, with 1 sigma errors:"
    for name, *correction_m in zip(others, delays.corrections_m[1:], delays.sigmas_m[1:], strict=True):
        yield f"{name}: {_spelled(Measured(*correction_m))}"
    yield f"The data cannot fix a delay common to all stations, which does no harm; {reference} keeps its own."
    parts = ", ".join(
        f"{name} {100 * part:+z.2f} m" for name, part in zip(others, delays.like_east[1:], strict=True)
    )
    yield (
        f"No TDOA of one slot can fix this combination, which looks like 100 m of longitude to the east: "
        f"{parts}. It rests on {rests_on}, and leaves {delays.east_sigma_m:.0f} m of error along the track."
    )
    yield "Below, the errors are shared out among all stations and widened: a fit takes them as independent."


def delay_warnings(delays: Delays, sites: Mapping[str, Site], causes: Callable[[float], str]) -> Iterator[str]:
    """`sites` are in the order of `delays`, the reference first.

    `causes` says what would put the result so many metres too far east.
    """
    configured_m2 = np.array([site.delay_sigma_m**2 + FLOOR_M**2 for site in sites.values()])
    # Each difference is against the reference, so all share the error of its configured delay.
    covariance_m2 = delays.covariance_m2[1:, 1:] + np.diag(configured_m2[1:]) + configured_m2[0]
    differences_m, east = delays.corrections_m[1:], delays.like_east[1:]
    weights = np.linalg.inv(covariance_m2)
    chi_square = float(differences_m @ weights @ differences_m)
    if chi_square <= _chi_square_limit(len(differences_m)):
        return
    worst = int(np.argmax(differences_m**2 / np.diag(covariance_m2)))
    yield (
        f"The result is {math.sqrt(chi_square):.0f} sigmas from the configured delays; "
        f"{delays.names[worst + 1]} differs most, by {differences_m[worst]:+.1f} m against {delays.names[0]}. "
        f"Check the stations' positions and the data before you use it. {_IF_CHANGED}"
    )
    like_east_m = float((east @ weights @ differences_m) / (east @ weights @ east))
    rest_m = differences_m - like_east_m * east
    small = max(_chi_square_limit(max(len(rest_m) - 1, 1)), _SMALL_REST * chi_square)
    if rest_m @ weights @ rest_m <= min(small, chi_square / 2):
        # Delays are taken out of the data, so the orbit moves against what they look like.
        shift_m = abs(like_east_m)
        length = f"{shift_m:.0f} m" if shift_m < 1000 else f"{shift_m / 1000:.1f} km"
        yield (
            f"The difference looks like {length} of longitude: the new delays would move every orbit "
            f"{shift_m:.0f} m ({math.degrees(shift_m / GEOSTATIONARY_RADIUS_M):.5f} degrees) to the "
            f"{'west' if like_east_m > 0 else 'east'}. This calibration or the last may be against a neighbour "
            f"in the slot. {causes(-like_east_m)}"
        )


def other_satellite(outside: str, target: str, distance_m: float, causes: str) -> str:
    return (
        f"{outside} cannot be of {target}: the stations hear a satellite about {metres(distance_m)} away, "
        "which is more than their delays explain. Most likely one of the two is a neighbour in the slot, so "
        f"find out with `identify` which satellite is heard. {causes} If the configured delays are in doubt, "
        "raise their hardware_delay_sigma_m."
    )


def sky_causes(_east_m: float) -> str:
    return "Another cause is a wrong position of a dish."


def orbit_causes(east_m: float) -> str:
    seconds = abs(east_m) / (EARTH_RATE_RAD_S * GEOSTATIONARY_RADIUS_M)
    return (
        "Other causes are an orbit that is worse than stated or lacks a burn, a wrong frame, and a wrong time "
        f"scale: on axes that do not turn with the Earth, {seconds:.2f} s would do it."
    )


def angle_causes(observer: Position, target: Target, east_m: float) -> str:
    # The line of sight turns with the Earth, so a direction that is dated early lies too far east.
    sweep_m_s = EARTH_RATE_RAD_S * math.hypot(*(target.slot_m - observer.fixed_m)[:2])
    return (
        "Other causes are the wrong --directions (up to 3.7 km), a wrong --observer, times of the "
        "exposure's start or end and not its middle, and the camera's clock or shutter delay. Times that are "
        f"{abs(east_m) / sweep_m_s:.2f} s {'early' if east_m > 0 else 'late'} would do it."
    )


def accuracy_warnings(delays: Delays, sites: Mapping[str, Site]) -> Iterator[str]:
    """The result's errors are against the reference, so the configured ones are taken against it too."""
    reference, *others = delays.names
    for name, sigma_m in zip(others, delays.sigmas_m[1:], strict=True):
        claimed_m = math.hypot(sites[name].delay_sigma_m, sites[reference].delay_sigma_m)
        if sigma_m > _CLEARLY_WORSE * claimed_m:
            yield (
                f"{name}: this result, good to {sigma_m:.2f} m against {reference}, is worse than the "
                f"{claimed_m:.2f} m that the config claims for the two"
            )


def side_by_side_warnings(result: SideBySide, sites: Mapping[str, Site]) -> Iterator[str]:
    """`sites` are the partner's and the station's."""
    (partner, partner_site), (station, site) = sites.items()
    configured_m = (site.hardware_delay_m or 0.0) - (partner_site.hardware_delay_m or 0.0)
    sigma_m = math.hypot(result.delay_m.sigma, site.delay_sigma_m, partner_site.delay_sigma_m)
    if (sigmas := abs(result.delay_m.value - configured_m) / sigma_m) > _MANY_SIGMAS:
        yield (
            f"The result is {sigmas:.0f} sigmas from the configured delays, which put {station} at "
            f"{configured_m:+z.2f} m against {partner}. Check the order of the set-ups, or the dishes' "
            f"positions, before you use it. {_IF_CHANGED}"
        )


def rate_warnings(rate: SampleRate, site: Site) -> Iterator[str]:
    """The config states no error for a rate, so it is taken to be as good as this one."""
    if site.rate_error_ppm is None:
        return
    if (sigmas := abs(rate.error_ppm - site.rate_error_ppm) / (math.sqrt(2) * rate.sigma_ppm)) > _MANY_SIGMAS:
        yield (
            f"The result is {sigmas:.0f} sigmas from the configured rate_error_ppm of {site.rate_error_ppm:g}. "
            f"Check --offset-s and --station before you use it. {_IF_CHANGED}"
        )


def _chi_square_limit(freedom: int) -> float:
    """As rarely passed by chance as `_MANY_SIGMAS` are by one Gaussian value."""
    return float(chdtri(freedom, erfc(_MANY_SIGMAS / math.sqrt(2))))
