"""The terms of a day's fit: what the config said that bears on it. They tell an edit from new data."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import asdict, fields
from datetime import date
from typing import Any

from geotdoa.center_service.catalog.summary import Summary, Terms, data_span_s
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.burn_plan import read_plan
from geotdoa.center_service.network.stations import DEFAULT_DELAY_SIGMA_M, Site
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.common.times import DAY_S, format_time, noon_s

PLACE_KEYS = ("lat_deg", "lon_deg", "height_m")
NOT_SET = "not set"
_PATHS = ("burn_plan", "orekit_data")  # where a file lies changes no orbit
_PIPELINE_KEYS = ("arc_days", "revise_hours", "min_stations", "position_tolerance_m")


def planned_burns(config: CenterConfig, target: str) -> list[Burn]:
    """The plan's burns under any of the target's names, in time order. Raises InputError."""
    known = [*config.target, *config.former_targets]
    present = config.target_name(target)
    names = {target, present, *(old for old, new in config.former_targets.items() if new == present)}
    burns = {burn for name in names for burn in read_plan(config.fit.burn_plan, name, known)}
    return sorted(burns, key=lambda burn: burn.time_s)


def terms_of(
    config: CenterConfig, target: str, day: date, start_s: float, end_s: float, earlier: Summary | None = None
) -> Terms:
    """Over an arc. `earlier` is the entry that it is compared with."""
    history = config.target[target]
    satellite = history.at(noon_s(day))
    moves_s = [time_s for time_s in history.stay(noon_s(day)) if start_s <= time_s <= end_s]
    burns = [burn for burn in planned_burns(config, target) if start_s <= burn.time_s < end_s + DAY_S]
    keys = {
        "the reference": config.reference_order[0] if config.reference_order else None,
        "the target's longitude_deg": satellite.longitude_deg,
        "the target's box_deg": satellite.box_deg,
        "the target's move": ", ".join(map(format_time, moves_s)) or None,
        "the change of carrier": ", ".join(map(format_time, history.carrier_changes_s(start_s, end_s))) or None,
        "the burn plan": "; ".join(f"{format_time(b.time_s)} {b.dv_rtn_m_s} {b.duration_s} s" for b in burns)
        or None,
        **{f"pipeline.{key}": getattr(config.pipeline, key) for key in _PIPELINE_KEYS},
        **{f"fit.{f.name}": getattr(config.fit, f.name) for f in fields(config.fit) if f.name not in _PATHS},
    }
    stations = {}
    for name, station in config.station.items():
        changes_s = sorted(t for t in (c.since.timestamp() for c in station.change) if start_s < t < end_s)
        stations[name] = values = _texts(asdict(station.at(start_s)))
        for time_s in changes_s:
            changed = (
                _texts(asdict(station.at(time_s))).items() - _texts(asdict(station.at(time_s - 1e-3))).items()
            )
            values |= {f"{key} from {format_time(time_s)}": value for key, value in changed}
    return Terms(start_s=start_s, end_s=end_s, keys=_texts(keys), stations=stations, earlier=_digests(earlier))


def edits_since(old: Summary, new: Summary, config: CenterConfig, target: str, day: date) -> list[str]:
    """How the config differs from the one that `old` was fitted under, for the stations of either entry."""
    then = old.terms or _released_terms(old, config)
    now = terms_of(config, target, day, then.start_s, then.end_s)
    keys_then = dict(then.keys)
    if "the reference" in keys_then:
        keys_then["the reference"] = config.station_name(keys_then["the reference"])
    # A key that only one release knows is no edit. Release 0.1.0 noted only some.
    known = {key for key in now.keys if key in keys_then or (old.terms and key.startswith("the "))}
    known |= {key for key in keys_then if key.startswith("the ")}
    edits = _differences("", keys_then, now.keys, known)
    before = {config.station_name(name): values for name, values in then.stations.items()}
    for name in sorted(stations_in(old, config) | stations_in(new, config)):
        if name in before and name in now.stations:
            keys = before[name].keys() | now.stations[name].keys()
            edits += _differences(f"station.{name}.", before[name], now.stations[name], keys)
        elif name in before:
            edits.append(f"[station.{name}] is gone")
        elif name in now.stations and old.terms:
            edits.append(f"[station.{name}] is new")
    for other, digest in new.terms.earlier.items() if new.terms else ():
        if then.earlier.get(other, digest) != digest:
            edits.append(f"{other} was fitted again under another config")
    return edits


def stations_in(summary: Summary, config: CenterConfig) -> set[str]:
    """Under their present names."""
    return {config.station_name(name) for name in summary.data.stations} if summary.data else set()


def _released_terms(old: Summary, config: CenterConfig) -> Terms:
    """What an entry of release 0.1.0 tells: its settings, its slot, and each station at its last point."""
    keys = {f"fit.{key}": value for key, value in old.settings.items()}
    if old.box:
        keys |= {"the target's longitude_deg": old.box.slot_lon_deg, "the target's box_deg": old.box.width_deg}
    _, end_s = data_span_s(old)
    stations = {}
    for name, fit in old.data.stations.items() if old.data else ():
        site = dict(fit.site)
        station = config.station.get(config.station_name(name))
        now = station.at(end_s) if station else Site()
        # It noted positions from GPS, and two defaults, as if they had been stated.
        filled = {key: site.get(key) for key in PLACE_KEYS}
        filled |= {"hardware_delay_sigma_m": DEFAULT_DELAY_SIGMA_M, "clock_wander_m": Site().wander_m}
        unstated = {
            key for key, value in filled.items() if getattr(now, key) is None and site.get(key) == value
        }
        stations[name] = _texts({key: value for key, value in site.items() if key not in unstated})
    return Terms(start_s=end_s, end_s=end_s, keys=_texts(keys), stations=stations)


def _digests(earlier: Summary | None) -> dict[str, str]:
    if not (earlier and earlier.terms and earlier.data):
        return {}
    # Without the stations' names, which a rename would change.
    keys = {key: value for key, value in earlier.terms.keys.items() if key != "the reference"}
    sites = [sorted(earlier.terms.stations.get(name, {}).items()) for name in earlier.data.stations]
    return {str(earlier.day): hashlib.sha256(repr((keys, sorted(sites))).encode()).hexdigest()[:16]}


def _texts(values: Mapping[str, Any]) -> dict[str, str]:
    return {key: str(value) for key, value in values.items() if value is not None}


def _differences(
    prefix: str, then: Mapping[str, str], now: Mapping[str, str], keys: Collection[str]
) -> list[str]:
    pairs = ((key, then.get(key, NOT_SET), now.get(key, NOT_SET)) for key in sorted(keys))
    return [f"{prefix}{key} was {old} and is {new}" for key, old, new in pairs if old != new]
