"""Whether some bytes under some name are a capture file that this center wants."""

from dataclasses import replace
from typing import NamedTuple

from isal import isal_zlib

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.network.bands import meant_for
from geotdoa.center_service.network.beam import BEAM
from geotdoa.common.capture import AnyCapture, Capture, parse_file_name
from geotdoa.common.capture_file import MAX_FILE_BYTES, CaptureError, decode_capture
from geotdoa.common.config import suggestion
from geotdoa.common.times import DAY_S, format_time, parse_time

# Each is a folder in `rejected/` and a value of the metrics' `reason` label.
REASONS = {
    "cut": "The file ends early.",
    "corrupt": "The file is damaged, or is no capture file.",
    "too_large": "The file, or what it unpacks to, is past the limit.",
    "newer_format": "The station writes a newer format than this center reads.",
    "misnamed": "The name is not that of the file's station and first record.",
    "foreign": "The station or the target is not in the config, or another station sent the file.",
    "future": "The records are dated further ahead than a slow clock at the center can explain.",
    "too_old": "The records are dated as by a receiver that has no date, or has lost 1024 weeks.",
    "conflict": "A different file of this name and band was accepted before.",
}
FUTURE_TOLERANCE_S = 300.0
_SLOWEST_S = 10 * 365 * DAY_S  # the most that the center's clock may be behind, counted from _PAST_S at least
_PAST_S = parse_time("2026-01-01")
_ROLLOVER_S = 1024 * 7 * DAY_S  # of the GPS week number
_BACKLOG_S = 5 * 365 * DAY_S  # more than an outbox holds
_ZIP_START, _ZIP_END, _ZIP_END_BYTES = b"PK\3\4", b"PK\5\6", 22
_TEMPORARY_SUFFIXES = (".part", ".partial", ".filepart", ".tmp", ".temp")


class Names(NamedTuple):
    """The account that a file came through, and the station and the target, or BEAM, that the file states."""

    sender: str
    station: str
    target: str


class Refusal(Exception):
    """A file that sending again cannot mend. `reason` is a key of REASONS.

    It has `names` if one of those is at fault, so that a former name in the config can readmit the file.
    """

    def __init__(self, reason: str, message: str, names: Names | None = None) -> None:
        super().__init__(message)
        self.reason, self.names = reason, names


class PutOff(Exception):
    """A file from ahead of the center's clock. That clock may be at fault, so the sender must keep the file."""

    def __init__(self, station: str, message: str) -> None:
        super().__init__(message)
        self.station = station


def check_file(
    name: str, data: bytes, config: CenterConfig, now_s: float, sender: str | None = None
) -> AnyCapture:
    """The capture in a file. `sender` is the account that it came through, if any. Raises Refusal or PutOff.

    The capture has the present names of its station and target.
    """
    capture = under_present_names(_decode(data), config)
    try:
        station, first = parse_file_name(name)
    except ValueError as error:
        raise Refusal("misnamed", f"{error}; rename it") from None
    if config.station_name(station) != capture.station or capture.seconds[:1] not in ((), (first,)):
        begins = f" from {capture.seconds[0].iso}" if capture.seconds else ""
        raise Refusal("misnamed", f"it holds records of {capture.station}{begins}; name it after them")
    check_names(Names(sender or station, capture.station, meant_for(capture)), config)
    if capture.seconds and config.station and capture.station not in config.in_service(first.time_s):
        raise Refusal("foreign", f"{station} is retired; stop it, or take `retired` out of the center's config")
    if capture.seconds:
        _check_date(capture.station, first.time_s, config, now_s)
    return capture


def check_names(names: Names, config: CenterConfig) -> None:
    """Raise Refusal unless the config knows the station and the target, and the sender is that station."""
    station, target = config.station_name(names.station), config.target_name(names.target)
    if config.station_name(names.sender) != station:
        raise Refusal("foreign", f"{names.sender} may not send a file of {station}; log in as {station}", names)
    for kind, name, known in ("station", station, config.station), ("target", target, config.target):
        if name not in (*known, BEAM) and (known or kind == "target"):
            # Stations of release 0.2.0 look for these words, and then offer the file again each hour.
            message = f"the center's config has no [{kind}.{name}]; {suggestion(name, known)}"
            raise Refusal("foreign", message, names)


def _check_date(station: str, time_s: float, config: CenterConfig, now_s: float) -> None:
    if time_s < 0:
        raise Refusal("corrupt", "its records are dated before 1970; check the station's GPS")
    if time_s > now_s + FUTURE_TOLERANCE_S:
        clock = f"the center's clock says {format_time(round(now_s))}; check it, and the station's GPS"
        if time_s > max(now_s, _PAST_S) + _SLOWEST_S:
            raise Refusal("future", clock)
        raise PutOff(station, f"its records are from the future: {clock}")
    has_rolled_over = -DAY_S < now_s - (time_s + _ROLLOVER_S) < _BACKLOG_S and not config.pipeline.not_before
    if has_rolled_over or time_s < config.pipeline.earliest_s:
        cure = "check the station's gps.not_before; for a true recording, set pipeline.not_before"
        raise Refusal("too_old", f"its records are dated {format_time(time_s)}; {cure}")


def under_present_names(capture: AnyCapture, config: CenterConfig) -> AnyCapture:
    capture = replace(capture, station=config.station_name(capture.station))
    return (
        replace(capture, target=config.target_name(capture.target)) if isinstance(capture, Capture) else capture
    )


def _decode(data: bytes) -> AnyCapture:
    try:
        return decode_capture(data, isal_zlib)
    except CaptureError as error:
        if _ZIP_START.startswith(data[:4]) and len(data) <= MAX_FILE_BYTES and not has_zip_end(data):
            raise Refusal("cut", f"it ends early, after {len(data)} bytes; send the whole file") from None
        raise Refusal(error.reason, str(error)) from None


def has_zip_end(data: bytes) -> bool:
    """Whether the record that a zip's writer adds last is there."""
    return 0 <= data.rfind(_ZIP_END) <= len(data) - _ZIP_END_BYTES


def is_temporary(name: str) -> bool:
    """Whether a name is of the kind that rsync and FTP programs give a file until it is whole."""
    name = name.lower()
    return (
        name.startswith(".") or name.endswith(_TEMPORARY_SUFFIXES) or (".zip" in name and name[-4:] != ".zip")
    )
