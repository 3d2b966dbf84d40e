"""What is known of where a target is: its newest orbits, and the elements that the config names. No Java."""

from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path

import numpy as np
from sgp4.propagation import gstime

from geotdoa.center_service.catalog.reader import read_once
from geotdoa.center_service.catalog.summary import SUMMARY_FILE, data_span_s, read_summary
from geotdoa.center_service.catalog.watch_file import CURRENT
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.orbits.elements import UNIX_EPOCH_JD, ElementSet
from geotdoa.center_service.formats.orbits.ephemeris import read_ephemeris
from geotdoa.center_service.formats.orbits.orbit_files import read_elements
from geotdoa.center_service.formats.orbits.sampled import SampledOrbit
from geotdoa.center_service.formats.orbits.satellites import Satellite, possibly
from geotdoa.center_service.monitoring.orbits import Guard, newest_entries
from geotdoa.center_service.network.daily_track import SIDEREAL_DAY_S, DailyTrack, turned_east
from geotdoa.center_service.network.hearing import degrees_apart
from geotdoa.center_service.network.schedule import OTHER_SLOT_DEG
from geotdoa.center_service.network.targets import Target
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import InputError
from geotdoa.common.times import DAY_S, day_of

_WORST_SIGMA_M = 100e3  # about 20 us on the longest baselines; a poorer orbit could lead the radios astray
_SAME_AGE_S = 3600.0
_OUTDATED_S = 14 * DAY_S  # an orbit gives way to elements that are this much newer
_KEPT_SETS = 20  # of a history, in memory; the last few may be of burns to come


def known_tracks(config: CenterConfig, name: str, now_s: float, guard: Guard) -> list[DailyTrack]:
    """The most trusted first. A file that cannot be read goes to `guard`, and leaves the other source."""
    folder, target = config.catalog_of(name), config.target[name].at(now_s)
    orbits, elements = [], []
    with guard():
        for day, summary in newest_entries(folder, guard).items():
            if summary.has_orbit and (summary.sigma_m or 0.0) < _WORST_SIGMA_M:
                with guard():
                    orbits.append(read_once(_orbit_track, folder / day.isoformat() / "ephemeris.csv"))
    with guard():
        if (folder / CURRENT).is_dir() and (
            track := read_once(_current_track, folder / CURRENT / SUMMARY_FILE)
        ):
            is_newest = not orbits or track.end_s >= orbits[0].end_s - _SAME_AGE_S
            orbits.insert(0 if is_newest else len(orbits), track)
    if target.tle_file:
        with guard():
            elements.append(_elements_track(target.tle_file, target, now_s))
    if orbits and elements and elements[0].end_s > orbits[0].end_s + _OUTDATED_S:
        return elements + orbits
    return orbits + elements


def _orbit_track(path: Path) -> DailyTrack:
    orbit = SampledOrbit(str(path), [read_ephemeris(path)])
    return DailyTrack.of(f"the orbit of {path.parent.name}", orbit.position_at, orbit.end_s)


def _current_track(path: Path) -> DailyTrack | None:
    """From the first day of its prediction, as for a day's entry."""
    summary = read_summary(path.parent)
    if not summary.has_orbit or (summary.sigma_m or 0.0) >= _WORST_SIGMA_M:
        return None
    orbit = SampledOrbit(str(path.parent), [read_ephemeris(path.with_name("ephemeris.csv"))])
    return DailyTrack.of(
        "the current orbit", orbit.position_at, min(data_span_s(summary)[1] + DAY_S, orbit.end_s)
    )


def _elements_track(path: Path, target: Target, now_s: float) -> DailyTrack:
    """From the newest set of the target's `norad_id` or `cospar_id`, or of the file's only satellite."""
    satellites = possibly(target, read_once(_newest_sets, path))
    if len(satellites) > 1:
        raise InputError(f"{path} holds several satellites; give the target its norad_id")
    if not satellites:
        raise InputError(f"{path} holds no TLE of {target.norad_id or 'any satellite'}; get the file again")
    sets = satellites[0].elements
    before_burn = takewhile(lambda each: not each.is_post_manoeuvre or each.epoch_s <= now_s, sets)
    newest = [sets[0], *before_burn][-1]  # a lone set of a burn to come is still better than the slot
    newest.check_model(str(path))
    source = f"the elements of {day_of(newest.epoch_s)}"
    track = DailyTrack.of(source, partial(_fixed_m, newest), newest.epoch_s + SIDEREAL_DAY_S)
    if degrees_apart(track.longitude_deg, target.longitude_deg) > OTHER_SLOT_DEG + target.box_deg:
        raise InputError(
            f"{path} puts it at {track.longitude_deg:.1f} degrees east; is it the right satellite?"
        )
    return track


def _newest_sets(path: Path) -> list[Satellite]:
    return [replace(satellite, elements=satellite.elements[-_KEPT_SETS:]) for satellite in read_elements(path)]


def _fixed_m(elements: ElementSet, times_s: Floats) -> Floats:
    """TEME turned back by the sidereal time. Taking UTC for UT1 costs 3 km at most, which is under 1 us."""
    sidereal_rad = np.array([gstime(UNIX_EPOCH_JD + time_s / DAY_S) for time_s in times_s])
    return turned_east(elements.teme_m(times_s), -sidereal_rad)
