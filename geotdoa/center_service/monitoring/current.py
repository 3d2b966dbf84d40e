"""A target's current orbit and its newest burn, as they bear on the present."""

import math
from dataclasses import replace
from pathlib import Path

from geotdoa.center_service.catalog.events_file import EVENTS_FILE, Event, read_events
from geotdoa.center_service.catalog.reader import read_once
from geotdoa.center_service.catalog.summary import SUMMARY_FILE, data_span_s
from geotdoa.center_service.catalog.watch_file import CURRENT, WATCH_FILE, read_watch
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.monitoring.orbits import Guard, place_deg, summary_at
from geotdoa.center_service.monitoring.snapshot import CurrentOrbit


def current_orbit(config: CenterConfig, name: str, now_s: float, guard: Guard) -> CurrentOrbit | None:
    """None if it is turned off, or there have never been data enough for one."""
    folder = config.catalog_of(name)
    if not config.current.fit:
        return None
    view = None
    with guard():
        watch = read_watch(folder / WATCH_FILE)
        failure = watch.attempt.failure if watch.attempt else ""
        if (folder / CURRENT).is_dir() or (watch.attempt and watch.attempt.is_fault):
            view = CurrentOrbit(failure=failure, departure=watch.departure, departed_s=watch.departed_s)
        if view and (folder / CURRENT).is_dir():
            summary = read_once(summary_at, folder / CURRENT / SUMMARY_FILE)
            end_s = data_span_s(summary)[1]
            outlook = None if watch.is_off_prediction else summary.outlook
            sigma_m = outlook.sigma_at_m(now_s - end_s) if outlook else math.inf
            view = replace(
                view, summary=summary, data_end_s=end_s, sigma_m=sigma_m if sigma_m < math.inf else None
            )
            slot_deg = config.target[name].at(now_s).longitude_deg
            lon_deg, lat_deg = place_deg(folder / CURRENT, slot_deg, now_s)
            view = replace(view, lon_deg=lon_deg, lat_deg=lat_deg)
    return view


def announced_burn(folder: Path, guard: Guard) -> Event | None:
    """The last one that raised the alert, and has not been withdrawn."""
    with guard():
        if (folder / EVENTS_FILE).exists():
            return read_once(_last_announced, folder / EVENTS_FILE)
    return None


def _last_announced(path: Path) -> Event | None:
    burns = (event for event in read_events(path) if event.announced_s and event.status != "withdrawn")
    return max(burns, key=lambda event: (event.announced_s, event.time_s), default=None)
