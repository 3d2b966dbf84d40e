"""`latest.tle`, and the number that each target has in its TLEs. Needs no Java."""

import hashlib
from contextlib import suppress
from pathlib import Path

from geotdoa.center_service.catalog.reader import newest_orbits
from geotdoa.center_service.catalog.summary import Summary, data_span_s
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.orbits.tle import parse_tles
from geotdoa.center_service.formats.text.participants import STAND_IN_NUMBERS
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.text import read_text

LATEST_TLE = "latest.tle"
_UNSURE_S = 4 * 3600.0  # a fit may miss or misjudge a burn this close to the end of its data


def latest_tle(target_folder: Path) -> str | None:
    """That of the newest day with an orbit, or the current orbit's if a burn may have outdated that."""
    with_tle = [(entry, tle) for entry in newest_orbits(target_folder) if (tle := _tle_in(entry.folder))]
    day = next(((entry.summary, tle) for entry, tle in with_tle if not entry.is_current), None)
    current = next(((entry.summary, tle) for entry, tle in with_tle if entry.is_current), None)
    chosen = current if current and (not day or _is_outdated(day[0], current[0])) else day
    return chosen[1] if chosen else None


def _tle_in(folder: Path) -> str | None:
    with suppress(GeotdoaError, OSError):  # the loop fits an entry again that lacks a file
        return read_text(folder / "orbit.tle")
    return None


def _is_outdated(day: Summary, current: Summary) -> bool:
    """Whether the current orbit has seen a burn since the day's TLE, or has not seen all the time since."""
    start_s, end_s = data_span_s(current)
    since_s = min(day.epoch_s, data_span_s(day)[1] - _UNSURE_S)
    has_burned = any(
        b.time_s + b.duration_s / 2 > since_s and b.time_s - b.duration_s / 2 <= end_s for b in current.burns
    )
    return current.epoch_s > day.epoch_s and (has_burned or start_s > day.epoch_s)


def tle_numbers(config: CenterConfig) -> dict[str, int]:
    """Each target's `norad_id`, or else a stand-in that no other target has.

    A target keeps the stand-in of its `latest.tle`. One with none yet gets the number that its first name
    hashes to, or the next free one, so `fit` and a new catalog give the same number again.
    """
    numbers = {name: target.norad_id for name, target in config.target.items() if target.norad_id}
    first_names = {name: (*target.former_names, name)[0] for name, target in config.target.items()}
    in_order = sorted(config.target.keys() - numbers.keys(), key=first_names.__getitem__)
    for name in in_order:
        if (published := _published_stand_in(config.catalog_of(name))) and published not in numbers.values():
            numbers[name] = published
    for name in (name for name in in_order if name not in numbers):
        index = int.from_bytes(hashlib.sha256(first_names[name].encode()).digest()[:8], "big")
        while (number := STAND_IN_NUMBERS[index % len(STAND_IN_NUMBERS)]) in numbers.values():
            index += 1
        numbers[name] = number
    return numbers


def _published_stand_in(target_folder: Path) -> int | None:
    path = target_folder / LATEST_TLE
    with suppress(GeotdoaError, OSError):
        numbers = (tle.norad_id or 0 for tle in parse_tles(path, read_text(path)))
        return next((number for number in numbers if number in STAND_IN_NUMBERS), None)
    return None
