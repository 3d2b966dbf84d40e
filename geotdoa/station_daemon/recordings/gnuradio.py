"""Reads the files of GNU Radio's File Meta Sink as segments. Functions here raise ValueError for a bad one.

A header comes before each stretch of samples, or else all headers are in a file of their own. It is a
serialised dictionary: 149 bytes of fixed fields in any order, and then the stream's other tags. The sources
are GNU Radio's file_meta_sink_impl.cc and pmt_serialize.cc. Its own reader needs all of GNU Radio.
"""

import logging
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple

from geotdoa.common import limits
from geotdoa.common.errors import UsageError
from geotdoa.common.times import Label
from geotdoa.station_daemon.recordings.content import Content, SplicedContent
from geotdoa.station_daemon.recordings.segment import (
    DOUBLE_DECIMALS,
    EARLIEST_S,
    FARTHEST_S,
    Flags,
    Instant,
    Layout,
    SampleType,
    Segment,
)

_FIXED_BYTES, _READ_BYTES = 149, 1024
# Each key is a symbol (tag 2) with its length. Then come the value's tags, and its bytes.
_FIELDS = {
    "strt": rb"\x0b(.{8})",
    "bytes": rb"\x0b(.{8})",
    "size": rb"\x03(.{4})",
    "type": rb"\x03(.{4})",
    "rx_rate": rb"\x04(.{8})",
    "rx_time": rb"\x0c\x00\x00\x00\x02\x0b(.{8}\x04.{8})",
}
_PATTERNS = [
    re.compile(b"\x02\x00" + re.escape(bytes([len(key)])) + key.encode() + value, re.DOTALL)
    for key, value in _FIELDS.items()
]
_VALUES = struct.Struct(">QQiidQxd")
_TUNING = re.compile(rb"\x02\x00\x07rx_freq\x04(.{8})", re.DOTALL)
# By `gr_file_types`.
_TYPES = {
    0: SampleType("i", 1),
    1: SampleType("i", 2),
    2: SampleType("i", 4),
    5: SampleType("f", 4),
    6: SampleType("f", 8),
}
_SAME_TIME_S = 1e-10  # far more than a double's rounding, and far less than a radio's tick

log = logging.getLogger(__name__)


class _Header(NamedTuple):
    header_bytes: int
    sample_bytes: int  # of the stretch that it describes
    item_bytes: int
    type_code: int
    rate_hz: float
    whole_s: int
    fraction_s: float
    tuning_hz: float | None

    def follows_on(self, before: "_Header") -> bool:
        """The sink moves the time on when a stretch is full, but repeats it when another tag ends one."""
        step_s = self.whole_s - before.whole_s + (self.fraction_s - before.fraction_s)
        duration_s = before.sample_bytes / before.item_bytes / before.rate_hz
        return self.rate_hz == before.rate_hz and (step_s == 0 or abs(step_s - duration_s) < _SAME_TIME_S)

    @property
    def start(self) -> Instant:
        return Instant(Label.from_unix(self.whole_s), Fraction(repr(self.fraction_s)), DOUBLE_DECIMALS)


@dataclass
class _Run:
    """Stretches with no gap in time between them."""

    first: _Header
    places: list[int] = field(default_factory=list)
    sizes_bytes: list[int] = field(default_factory=list)

    def within(self, data: Content) -> Content:
        bounds = (0, *accumulate(self.sizes_bytes))
        return SplicedContent(data.origin, data.path, 0, bounds[-1], bounds, tuple(self.places))


def gnuradio_segments(data: Content, detached: Content | None, flags: Flags) -> list[Segment]:
    """A segment for each run of samples. `--start` moves all their times alike. Raises GeotdoaError too."""
    runs, tunings_hz, before = list[_Run](), set[float](), None
    for header, first_byte, size_bytes in _stretches(data, detached):
        if before and (header.item_bytes, header.type_code) != (before.item_bytes, before.type_code):
            raise ValueError("its type of samples changes; split it there")
        if before is None or not header.follows_on(before):
            runs.append(_Run(header))
        runs[-1].places.append(first_byte)
        runs[-1].sizes_bytes.append(size_bytes)
        if header.tuning_hz is not None and size_bytes:
            tunings_hz.add(header.tuning_hz)
        before = header
    first = runs[0].first
    if tunings_hz and max(tunings_hz) - min(tunings_hz) > first.rate_hz / 2:
        raise ValueError("its rx_freq moves by over half its band, so it holds several carriers; record one")
    if flags.contradict_rate(first.rate_hz):
        log.warning("%s: --sample-rate-hz replaces its rx_rate, %.0f", data.origin, first.rate_hz)
    if not flags.start and first.whole_s < EARLIEST_S:
        raise UsageError(
            f"{data.origin}: its rx_time is {first.whole_s} s, from a radio that was not set to UTC; give the "
            "first sample's time from GPS with --start"
        )
    if flags.start and first.whole_s >= EARLIEST_S and str(flags.start) != str(first.start):
        log.warning("%s: --start %s replaces its rx_time, %s", data.origin, flags.start, first.start)
    layout, segments = _layout(first, data, flags), list[Segment]()
    for run in runs:
        start = run.first.start
        if flags.start:
            start = flags.start.plus(start.since(first.start)) if segments else flags.start
        segments.append(Segment(run.within(data), layout, Fraction(flags.rate_hz or run.first.rate_hz), start))
    return [segment for segment in segments if segment.count]


def _layout(header: _Header, data: Content, flags: Flags) -> Layout:
    """A vector of two real numbers, as UHD's 16-bit samples come, is I and Q."""
    sample_type = _TYPES.get(header.type_code)
    if not sample_type or header.item_bytes % (2 * sample_type.size_bytes):
        raise ValueError("its items are no I,Q samples; record a complex stream, or pairs of shorts")
    channels = header.item_bytes // (2 * sample_type.size_bytes)
    if channels > 1 and not flags.channels:
        raise UsageError(
            f"{data.origin}: its items are vectors of {channels} samples; if those are channels, add "
            f"--channels {channels}, or else record a plain stream"
        )
    return flags.layout(data, sample_type, channels)


def _stretches(data: Content, detached: Content | None) -> Iterator[tuple[_Header, int, int]]:
    """Each header, with the first byte of its samples and their size."""
    header_at = samples_at = count = 0
    with (detached or data).path.open("rb", buffering=0) as file:
        if not (header := _header(file.read(_READ_BYTES))):
            raise ValueError("its first GNU Radio header is damaged; copy it again")
        while header:
            limits.RECORDING_PARTS.check(data.origin, count := count + 1)
            header_at += header.header_bytes + (0 if detached else header.sample_bytes)
            samples_at += 0 if detached else header.header_bytes
            file.seek(min(header_at, (detached or data).size_bytes))
            following, left_bytes = _header(file.read(_READ_BYTES)), max(0, data.size_bytes - samples_at)
            # A sink that is killed leaves its last count at 0.
            size_bytes = header.sample_bytes or (0 if following else left_bytes)
            yield header, samples_at, min(size_bytes, left_bytes)
            samples_at, header = samples_at + size_bytes, following
    if samples_at != data.size_bytes:
        log.warning("%s is cut short or damaged; only its first %d stretches are read", data.origin, count)


def _header(head: bytes) -> _Header | None:
    """None if these bytes begin with no sound header."""
    found = b"".join(match[1] for pattern in _PATTERNS if (match := pattern.search(head, 0, _FIXED_BYTES)))
    if len(found) != _VALUES.size:
        return None
    header = _Header._make([*_VALUES.unpack(found), None])
    if tuning := _TUNING.search(head, _FIXED_BYTES, min(header.header_bytes, _READ_BYTES)):
        header = header._replace(tuning_hz=struct.unpack(">d", tuning[1])[0])
    has_sizes = header.header_bytes >= _FIXED_BYTES and header.item_bytes > 0 and 1 <= header.rate_hz <= 1e12
    has_time = header.whole_s < FARTHEST_S and abs(header.fraction_s) <= 1
    return header if has_sizes and has_time else None
