"""Reports from a file of the bytes that a receiver sent, and the reason if it holds no time."""

import logging
import re
import sys
from collections.abc import Generator, Iterator
from datetime import datetime
from pathlib import Path

from geotdoa.common import limits
from geotdoa.common.errors import InputError, UsageError
from geotdoa.common.unpacking import unpacked_pieces
from geotdoa.station_daemon.gps.interface import Report
from geotdoa.station_daemon.gps.listening import AnyDecoder
from geotdoa.station_daemon.recordings.content import HEAD_BYTES, container_of

log = logging.getLogger(__name__)

# gpsd's logs begin with comments, which may quote sentences. A line with the start of TSIP or UBX is none.
_COMMENTS = re.compile(rb"(?:\s++|#(?:(?!\xb5\x62)[^\n\x10])*+\n)*+")
# How the messages of other protocols begin, as in gpsd's packet.c. A wrong speed would not leave these whole.
_OTHER_PROTOCOLS = {
    "Motorola Oncore": rb"@@[A-Z][a-z]",
    "SiRF": rb"\xb0\xb3\xa0\xa2",
    "SkyTraq": rb"\r\n\xa0\xa1",
    "NovAtel": rb"\xaa\x44[\x12\x13]",
    "RTCM 3": rb"\xd3[\x00-\x03].[\x3e-\x4d]",
    "Septentrio SBF": rb"\$@...[\x0f-\x17\x2f-\x37\x4f-\x57]",
    "CASIC": rb"\xba\xce.\x00",
}
_SAMPLE_BYTES = 65536
_READ = "UBX, NMEA or TSIP"


def replay(path: Path, not_before: datetime, tsip_not_before: datetime) -> Generator[Report, None, None]:
    if not path.exists() or path.is_dir():
        raise UsageError(f"{path}: no such file; give a file of the bytes that a receiver sent")
    decoder, head = AnyDecoder(not_before, tsip_not_before), b""
    rows = timeless_bytes = 0
    for data in _pieces(path):
        head = head or data[:_SAMPLE_BYTES]
        reports = decoder.feed(data, 0.0)
        rows, timeless_bytes = rows + len(reports), 0 if reports else timeless_bytes + len(data)
        yield from reports
        if timeless_bytes > limits.GPS_GAP.most:
            why = "" if rows else f"{_why_no_time(decoder, head, timeless_bytes)}. It is "
            raise InputError(f"{path}: {why}{limits.GPS_GAP.fault}")
    last_reports = decoder.feed(b"\n", 0.0) + decoder.flush()  # the line end is for a sentence with no checksum
    yield from last_reports
    if not rows and not last_reports:
        raise InputError(f"{path}: {_why_no_time(decoder, head, timeless_bytes)}")
    if decoder.tsip.damaged_packets:
        log.warning("%s: skipped %d damaged time packets", path, decoder.tsip.damaged_packets)
    if decoder.rolled_over:
        limit = tsip_not_before if decoder.tsip.seconds else not_before
        log.warning("%s: dates before %s were moved on; see --not-before", path, limit.date())


def _pieces(path: Path) -> Iterator[bytes]:
    """The file, unpacked and without its first comments."""
    pieces = unpacked_pieces(path, sys.maxsize)
    yield _COMMENTS.sub(b"", next(pieces, b""), count=1)
    yield from pieces


def _why_no_time(decoder: AnyDecoder, head: bytes, size_bytes: int) -> str:
    """The port's speed is named only for bytes in which nothing is recognised."""
    sound = decoder.sound_bytes
    if not head:
        return "is empty; check the receiver's power and cable, and record it again"
    if decoder.heard_tsip_v1:
        return (
            "this is TSIP v1, as newer Trimbles such as the RES 720 send it, and that kind of TSIP is not "
            "supported; set the receiver to send NMEA, and use the nmea driver"
        )
    if sound["UBX"]:
        return "is sound UBX, but no message gives the time; turn on NAV-PVT, since TIM-TP alone is not enough"
    if sound["NMEA"]:
        return "is sound NMEA, but no sentence gives the time; turn on RMC, or GGA and ZDA"
    if sound["TSIP"] > size_bytes / 2:  # it has no checksum, so noise makes a few packets too
        return "is framed like TSIP, but has no sound time packet; turn on 0x8F-AB and 0x8F-AC, or NMEA"
    for name, start in _OTHER_PROTOCOLS.items():
        if len(re.findall(start, head, re.DOTALL)) > 1 + len(head) / 2000:
            return f"may be another protocol than {_READ}, such as {name}; set the receiver to send NMEA"
    if container := container_of(head[:HEAD_BYTES]):
        return f"is {container}, with no {_READ}: another protocol, or a converted log; give raw bytes"
    return (
        f"holds no {_READ}. It may be another protocol, or recorded at the wrong speed; set the receiver to "
        "send NMEA, and record the port's raw bytes at its speed"
    )
