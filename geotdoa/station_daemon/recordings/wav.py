"""WAV files whose channels are I and Q: RIFF, its big-endian form RIFX, and RF64 or BW64 beyond 4 GiB.

The `wave` module reads neither floats nor RF64, and does not say where the samples lie.
"""

import logging
import re
import struct
from collections.abc import Iterator
from fractions import Fraction
from typing import Literal

from geotdoa.common.errors import InputError, UsageError
from geotdoa.station_daemon.recordings.content import Content
from geotdoa.station_daemon.recordings.segment import Flags, SampleType, Segment, warn_of_half_a_sample

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_KINDS = {(_PCM, 1): "u", (_PCM, 2): "i", (_PCM, 3): "i", (_PCM, 4): "i", (_FLOAT, 4): "f", (_FLOAT, 8): "f"}
_CHUNK_NAME = re.compile(rb"[\w ]{4}")
_SIZE_LIMIT = 1 << 32
_MAX_CHUNKS = 1000

log = logging.getLogger(__name__)


def wav_segment(content: Content, flags: Flags) -> Segment:
    """The samples, at the time of --start. Raises InputError or UsageError."""
    order: Literal["<", ">"] = ">" if content.head.startswith(b"RIFX") else "<"
    chunks = list(_chunks(content, order))
    try:
        sample_type, channels, rate_hz = _format(_only(chunks, b"fmt ").head, order)
        samples = _only(chunks, b"data")
    except ValueError as error:
        raise InputError(f"{content.origin}: this WAV file {error}") from None
    layout = flags.layout(content, sample_type, channels // 2)
    if flags.contradict_rate(rate_hz):
        raise UsageError(
            f"{content.origin}: says that it has {rate_hz} samples a second; leave out --sample-rate-hz"
        )
    if not flags.start:
        raise UsageError(
            f"{content.origin}: a WAV file needs --start, from GPS; a time in its name or in an auxi or bext "
            "chunk is from a computer's clock"
        )
    warn_of_half_a_sample(samples, layout)
    return Segment(samples, layout, Fraction(flags.rate_hz or rate_hz), flags.start)


def _chunks(content: Content, order: str) -> Iterator[tuple[bytes, Content]]:
    """Each chunk's name and body. The size of the whole is not used, since many writers leave it wrong."""
    offset, long_size = 12, 0
    for _ in range(_MAX_CHUNKS):
        if not _is_chunk(header := content.read(offset, 8)):
            break
        name, size = struct.unpack(f"{order}4sI", header)
        rest = content.part(offset + 8, content.size_bytes)
        if name == b"ds64":  # RF64's 64-bit sizes: of the file, and then of the data (EBU Tech 3306)
            long_size = int.from_bytes(rest.read(8, 8), "little")
        elif name == b"data":
            size = _data_size(rest, long_size or size)
        yield name, rest.part(0, size)
        offset += 8 + size + size % 2
    if offset < content.size_bytes:
        log.warning("%s: what follows byte %d is no WAV chunk, and is left out", content.origin, offset)


def _is_chunk(header: bytes) -> bool:
    return len(header) == 8 and bool(_CHUNK_NAME.match(header))


def _data_size(rest: Content, stated: int) -> int:
    """The size of the samples that `rest` begins with."""
    if stated in (0, _SIZE_LIMIT - 1) and not _begins_with_chunk(rest):
        log.warning("%s: its writer never filled in the size, so it is read to its end", rest.origin)
        return rest.size_bytes
    if stated > rest.size_bytes:
        log.warning("%s is cut short: it has %d of %d bytes of samples", rest.origin, rest.size_bytes, stated)
        return rest.size_bytes
    overflows = (rest.size_bytes - stated) // _SIZE_LIMIT  # of a writer that knows no RF64
    return stated + overflows * _SIZE_LIMIT


def _begins_with_chunk(rest: Content) -> bool:
    header = rest.read(0, 8)
    return _is_chunk(header) and int.from_bytes(header[4:], "little") <= rest.size_bytes - 8


def _only(chunks: list[tuple[bytes, Content]], wanted: bytes) -> Content:
    found = [body for name, body in chunks if name == wanted]
    if len(found) != 1:
        raise ValueError(
            f"has {len(found)} `{wanted.decode().strip()}` chunks, not one; copy or export it again"
        )
    return found[0]


def _format(body: bytes, order: Literal["<", ">"]) -> tuple[SampleType, int, int]:
    """The sample type, the number of channels and the sample rate. Raises ValueError."""
    try:
        encoding, channels, rate_hz, _, frame_bytes, bits = struct.unpack_from(f"{order}HHIIHH", body)
        if encoding == _EXTENSIBLE:  # the encoding is then the first field of a GUID
            [encoding] = struct.unpack_from(f"{order}I", body, 24)
    except struct.error:
        raise ValueError("has a `fmt` chunk that is cut short; copy or export it again") from None
    size_bytes = (bits + 7) // 8
    if not (kind := _KINDS.get((encoding, size_bytes))):
        raise ValueError(f"has encoding {encoding} with {bits} bits; export it as PCM or as floats")
    if not channels or channels % 2:
        raise ValueError(f"has {channels} channel(s), so it is not I,Q; record the baseband, not the audio")
    if frame_bytes != channels * size_bytes or not rate_hz:
        raise ValueError("has a `fmt` chunk whose sizes or rate cannot be; copy or export it again")
    return SampleType(kind, size_bytes, order if size_bytes > 1 else "<"), channels, rate_hz
