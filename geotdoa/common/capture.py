"""A capture holds one station's F-arrays for one UTC minute. This module also names and finds its files."""

import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geotdoa.common.names import check_name
from geotdoa.common.times import Label
from geotdoa.common.wgs84 import Position

log = logging.getLogger(__name__)


class Share(NamedTuple):
    """How much of a radio's time its schedule gave to a target. The default is all of it."""

    seconds: int = 60  # of this minute
    minutes_ratio: float = 1.0  # the share of all minutes in which the target has a turn


@dataclass(frozen=True, eq=False)
class Capture:
    """Row `i` of `f` was triggered at `seconds[i] + pps_delay_s`. With no rows it is a heartbeat."""

    station: str
    target: str
    seconds: tuple[Label, ...]
    f: NDArray[np.int8]
    sample_rate_hz: float
    pps_delay_s: float
    k_round: float
    position: Position | None
    health: Mapping[str, Any] = field(default_factory=dict)
    share: Share | None = None  # None from a station that follows no schedule, and so keeps its delay
    frequency_hz: float | None = None  # of the carrier in the sky, if the station knows it
    drift_m_s: float = 0.0  # how fast the schedule moves `pps_delay_s`, as a path
    start_rounding_samples: float = 0.0  # the step to which each record's start is known to be rounded

    @property
    def is_heartbeat(self) -> bool:
        return not self.seconds


def file_name(station: str, first: Label) -> str:
    """The name of a capture file, after its first record."""
    return f"{station}_{first.stamp}.zip"


def parse_file_name(name: str) -> tuple[str, Label]:
    """The station and first second that a file name claims; raise ValueError if it claims none."""
    station, _, stamp = name.removesuffix(".zip").rpartition("_")
    try:
        claim = check_name(station), Label.parse(stamp)
        if file_name(*claim) == name:
            return claim
    except ValueError:
        pass
    raise ValueError(f"{name!r} is not named <station>_<YYYYMMDDTHHMMSSZ>.zip")


def zip_files(folder: Path, except_in: Iterable[Path] = ()) -> Iterator[tuple[Path, str]]:
    """The folder and the name of each zip file at any depth, in no order. What cannot be read is logged.

    Links to folders are followed, and no folder is entered twice. The folders `except_in` are not entered,
    unless the search starts there. Hidden files are left out: they are unfinished uploads, or a file
    manager's own.
    """
    return _search(folder, seen={path.resolve() for path in (folder, *except_in)})


def _search(folder: Path, seen: set[Path]) -> Iterator[tuple[Path, str]]:
    try:
        with os.scandir(folder) as entries:  # one at a time, since a folder may hold years of files
            for entry in entries:
                try:
                    is_folder, is_file = entry.is_dir(), entry.is_file()
                except OSError as error:  # such as a link to itself
                    log.warning("skipped %s: %s", entry.path, error.strerror)
                    continue
                if is_folder and (real := Path(entry.path).resolve()) not in seen:
                    seen.add(real)
                    yield from _search(folder / entry.name, seen)
                elif is_file and entry.name.lower().endswith(".zip") and not entry.name.startswith("."):
                    yield folder, entry.name
    except OSError as error:
        log.warning("skipped %s: %s", folder, error.strerror)
