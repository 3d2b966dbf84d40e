"""A capture holds one station's records of one UTC minute. This module also names and finds its files."""

import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geotdoa.common import limits
from geotdoa.common.arrays import Complexes
from geotdoa.common.names import check_name
from geotdoa.common.times import Label
from geotdoa.common.wgs84 import Position

log = logging.getLogger(__name__)

POLARISATIONS = ("horizontal", "vertical", "left", "right")
# What our stations put into a minute of I,Q, which makes 99 MB a day. Readers must take any other values too.
IQ_SAMPLE_RATE_HZ = 25e6
IQ_RECORD_SAMPLES = 45056
IQ_SECONDS = 5, 15, 25, 35, 45, 55


class Share(NamedTuple):
    """How much of a radio's time its schedule gave to a target or a band. The default is all of it."""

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


@dataclass(frozen=True, eq=False)
class IqCapture:
    """The signs of I and Q in one band, with any number of satellites in it. With no rows it is a heartbeat.

    Sample `j` of row `i` was taken at `seconds[i] + pps_delay_s + j / sample_rate_hz`. The spectrum is the way
    up that the sky has it, and is shifted by the LNB's error, which is unknown.
    """

    station: str
    seconds: tuple[Label, ...]
    iq: NDArray[np.uint8]  # as `pack_signs` gives it
    sample_rate_hz: float
    pps_delay_s: float
    frequency_hz: float  # the band's middle in the sky
    position: Position | None
    health: Mapping[str, Any] = field(default_factory=dict)
    share: Share | None = None  # None from a station that follows no schedule, and so keeps its delay
    polarisation: str | None = None
    drift_m_s: float = 0.0  # how fast the schedule moves `pps_delay_s`, as a path
    start_rounding_samples: float = 0.0  # the step to which each record's start is known to be rounded
    start_sigma_s: float = 0.0  # the standard error of the mean of the records' starts, beside that rounding

    @property
    def is_heartbeat(self) -> bool:
        return not self.seconds

    @property
    def record_samples(self) -> int:
        return 4 * int(self.iq.shape[1])


AnyCapture = Capture | IqCapture


def pack_signs(samples: Complexes) -> NDArray[np.uint8]:
    """The bits I0 < 0, Q0 < 0, I1 < 0 and so on along the last axis, whose length must be a multiple of 4."""
    if samples.shape[-1] % 4:
        raise ValueError(f"a byte holds 4 samples, so a record cannot have {samples.shape[-1]}; cut it shorter")
    is_negative = np.stack([samples.real < 0, samples.imag < 0], axis=-1)
    return np.packbits(is_negative.reshape(*samples.shape[:-1], 2 * samples.shape[-1]), axis=-1)


def unpack_signs(iq: NDArray[np.uint8]) -> NDArray[np.complex64]:
    """The samples that `pack_signs` packed, each as +-1 +-1j."""
    return _SAMPLES_OF_BYTE.take(iq, axis=0).reshape(*iq.shape[:-1], 4 * iq.shape[-1])


_BITS_OF_BYTE = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
_SAMPLES_OF_BYTE = np.where(_BITS_OF_BYTE, -1, 1).astype(np.float32).view(np.complex64)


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


def _search(folder: Path, seen: set[Path], depth: int = 0) -> Iterator[tuple[Path, str]]:
    if depth > limits.FOLDER_DEPTH.most:
        log.warning("skipped %s: %s", folder, limits.FOLDER_DEPTH.fault)
        return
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
                    yield from _search(folder / entry.name, seen, depth + 1)
                elif is_file and entry.name.lower().endswith(".zip") and not entry.name.startswith("."):
                    yield folder, entry.name
    except OSError as error:
        log.warning("skipped %s: %s", folder, error.strerror)
