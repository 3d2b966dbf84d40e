"""A calibration's result as TOML for the center config, with its explanation in comments."""

import json
import math
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from geotdoa.center_service.network.stations import Site, Station
from geotdoa.center_service.tools.commissioning.in_place import Delays
from geotdoa.center_service.tools.commissioning.least_squares import FLOOR_M
from geotdoa.center_service.tools.commissioning.sample_rate import SampleRate
from geotdoa.center_service.tools.commissioning.side_by_side import Measured, SideBySide

_MAX_SIGMA_M = 1e5  # as the config allows
_M_PER_PPM = 0.03  # in the middle of a record, 100 us after the trigger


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


def of_delays(delays: Delays, sites: Mapping[str, Site], source: str, time_s: float) -> ConfigToml:
    totals_m = delays.corrections_m + [site.hardware_delay_m or 0.0 for site in sites.values()]
    sigmas_m = delays.independent_sigmas_m
    values = {name: _delay_keys(*pair) for name, *pair in zip(delays.names, totals_m, sigmas_m, strict=True)}
    return ConfigToml(list(_notes_on(delays, source)), values, time_s)


def _notes_on(delays: Delays, source: str) -> Iterator[str]:
    reference, *others = delays.names
    yield f"Delays against {source}. Corrections to the configured values, with 1 sigma errors:"
    for name, *correction_m in zip(others, delays.corrections_m[1:], delays.sigmas_m[1:], strict=True):
        yield f"{name}: {_spelled(Measured(*correction_m))}"
    yield f"The data cannot fix a delay common to all stations, which does no harm; {reference} keeps its own."
    parts = ", ".join(
        f"{name} {100 * part:+z.2f} m" for name, part in zip(others, delays.like_east[1:], strict=True)
    )
    yield (
        f"No TDOA can fix this combination, which looks like 100 m of longitude to the east: {parts}. "
        f"It rests on the outside data alone, and leaves {delays.east_sigma_m:.0f} m of error along the track."
    )
    yield "Below, the errors are shared out among all stations and widened: a fit takes them as independent."
