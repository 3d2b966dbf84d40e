"""What is known of the I,Q samples in a file: their type, their layout and the exact time of the first."""

import logging
import re
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, NamedTuple, Self

import numpy as np

from geotdoa.common import limits
from geotdoa.common.arrays import Complexes, Floats
from geotdoa.common.errors import InputError, UsageError
from geotdoa.common.times import Label, parse_time
from geotdoa.station_daemon.recordings.content import Content


class SampleType(NamedTuple):
    """How one number, an I or a Q, is stored."""

    kind: str  # as numpy and SigMF have it: i for signed, u for unsigned, f for floating point
    size_bytes: int
    order: Literal["<", ">"] = "<"

    @property
    def name(self) -> str:
        """The word for --format if there is one, or else SigMF's."""
        sigmf_name = f"c{self.kind}{8 * self.size_bytes}{'_le' if self.order == '<' else '_be'}"
        return next((name for name, known in RAW_FORMATS.items() if known == self), sigmf_name)

    def decode(self, data: bytes) -> Floats:
        """The numbers, shaped (samples, 2). Unsigned ones have their zero in the middle of their range."""
        if self.size_bytes == 3:  # numpy has no such type, so add a low byte
            triples = np.frombuffer(data, "u1").reshape(-1, 3)
            widened = np.pad(triples, ((0, 0), (1, 0) if self.order == "<" else (0, 1)))
            return self._replace(size_bytes=4).decode(widened.tobytes()) / 256
        with np.errstate(invalid="ignore"):
            values = (
                np.frombuffer(data, f"{self.order}{self.kind}{self.size_bytes}").astype(float).reshape(-1, 2)
            )
        return values - (256**self.size_bytes - 1) / 2 if self.kind == "u" else values


RAW_FORMATS = {
    "cs16": SampleType("i", 2),
    "cf32": SampleType("f", 4),
    "cs8": SampleType("i", 1),
    "cu8": SampleType("u", 1),
}


_SECONDS = re.compile(
    r"""(?: (?<=\d\d:\d\d:) | (?<=T\d{4}) ) (?P<whole>\d\d)
    (?: [.,] (?P<decimals>\d{1,30})
      # GNU Radio's SigMF sink appends the fraction as C++ prints it: 07 and 1.25e-07 become 071.25e-07.
      | (?P<appended> 0 | \d (?:\.\d{1,30})? e-(?!00)\d\d )
    )?
    (?= \s* (?: Z | UTC | [+-][\d:]+ )? \s* $ )""",
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)
FARTHEST_S = 10**10  # from 1970
EARLIEST_S = parse_time("1990-01-01")  # a clock that was never set begins in 1970, or at GPS's epoch in 1980
DOUBLE_DECIMALS = 17  # all that a double holds
# A flag may refine a file's nominal rate by as much as a poor crystal is off.
RATE_TOLERANCE = 1e-4

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Instant:
    """A time as a UTC second and an exact remainder, which may be of any size."""

    second: Label
    after_s: Fraction
    decimals: int | None = field(default=None, compare=False)  # as it was written; None if it was worked out

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read ISO 8601 with any number of decimals; raise ValueError otherwise."""
        if not (match := _SECONDS.search(text)):
            raise ValueError(f"{text!r} is not a time with seconds, such as 2016-06-11T00:00:00.001270000Z")
        whole_s = int(parse_time(text[: match.end("whole")] + text[match.end() :]))
        if abs(whole_s) > FARTHEST_S:
            raise ValueError(f"{text!r} is centuries away; correct its year")
        second = Label(whole_s // 60 - 1, 60) if match["whole"] == "60" else Label.from_unix(whole_s)
        second, decimals = Label.parse(second.iso), match["decimals"] or ""
        if match["appended"]:
            return cls(second, Fraction(match["appended"]), DOUBLE_DECIMALS)
        return cls(second, Fraction(f"0.{decimals}0"), len(decimals))

    def __str__(self) -> str:
        seconds_on, nanoseconds = divmod(round(self.after_s * 10**9), 10**9)
        fraction = f".{nanoseconds:09d}".rstrip("0").rstrip(".")
        return f"{self.label(seconds_on).iso[:-1]}{fraction}Z"

    def since(self, other: "Instant") -> Fraction:
        """Seconds from `other` to this, not counting leap seconds."""
        return self.second.time_s - other.second.time_s + self.after_s - other.after_s

    def plus(self, span_s: Fraction) -> "Instant":
        return Instant(self.second, self.after_s + span_s)

    def label(self, seconds_on: int) -> Label:
        """The second that comes `seconds_on` after `self.second`, with no new leap second between."""
        if not seconds_on:
            return self.second
        return Label.from_unix(self.second.time_s + seconds_on - (self.second.second == 60 and seconds_on > 0))


@dataclass(frozen=True)
class Layout:
    """How samples lie in a file: I then Q, for each channel in turn."""

    sample_type: SampleType
    channels: int = 1
    channel: int = 0  # the one to read
    is_assumed: bool = False  # neither the file nor the user has said how many channels it has

    @property
    def sample_bytes(self) -> int:
        return 2 * self.sample_type.size_bytes * self.channels


class Place(NamedTuple):
    """Where a recording says that it was made."""

    lat_deg: float
    lon_deg: float
    height_m: float | None


@dataclass(frozen=True)
class Segment:
    """A stretch of evenly spaced samples."""

    content: Content  # the samples, and nothing else
    layout: Layout
    rate_hz: Fraction
    start: Instant
    place: Place | None = None

    @property
    def count(self) -> int:
        return self.content.size_bytes // self.layout.sample_bytes

    @property
    def duration_s(self) -> Fraction:
        return self.count / self.rate_hz

    def read_bytes(self, first: int, count: int) -> bytes:
        """Some samples of the chosen channel, as they are stored. The size of the file does not matter."""
        layout, count = self.layout, min(count, self.count - first)
        data = self.content.read(first * layout.sample_bytes, count * layout.sample_bytes)
        shape = count, layout.channels, 2 * layout.sample_type.size_bytes
        return np.frombuffer(data, "u1").reshape(shape)[:, layout.channel].tobytes()

    def read(self, first: int, count: int) -> Complexes:
        values = self.layout.sample_type.decode(self.read_bytes(first, count))
        if not np.isfinite(values).all():
            when = self.start.plus(first / self.rate_hz)
            raise InputError(
                f"{self.content.origin}: samples at {when} are not numbers; check the sample format"
            )
        return np.asarray(values[:, 0] + 1j * values[:, 1])


def warn_of_half_a_sample(samples: Content, layout: Layout) -> None:
    if samples.size_bytes % layout.sample_bytes:
        log.warning("%s ends within a sample: it is cut short, or has another sample format", samples.origin)


@dataclass(frozen=True)
class Flags:
    """What the command line says about a recording."""

    sample_type: SampleType | None = None
    rate_hz: float | None = None
    start: Instant | None = None
    channel: int = 0
    burst_samples: int | None = None
    channels: int | None = None

    def layout(self, content: Content, stated: SampleType, stated_channels: int | None) -> Layout:
        """The layout that a file states. Raises UsageError if a flag contradicts it, or InputError."""
        channels = stated_channels if stated_channels is not None else self.channels or 1
        is_assumed = stated_channels is None and self.channels is None
        limits.RECORDING_CHANNELS.check(content.origin, channels)
        if self.sample_type not in (None, stated):
            raise UsageError(f"{content.origin}: says that its samples are {stated.name}; leave out --format")
        if self.channels not in (None, channels):
            raise UsageError(
                f"{content.origin}: says that it has {channels} I,Q channel(s); leave out --channels"
            )
        if self.channel and is_assumed:
            raise UsageError(
                f"{content.origin}: a raw file does not say how many I,Q channels take turns in it; add "
                "--channels N, or correct --channel"
            )
        if not 0 <= self.channel < channels:
            raise UsageError(
                f"{content.origin}: has {channels} I,Q channel(s), counted from 0; correct --channel"
            )
        return Layout(stated, channels, self.channel, is_assumed)

    def contradict_rate(self, stated_hz: float) -> bool:
        return self.rate_hz is not None and abs(self.rate_hz - stated_hz) > 1 + RATE_TOLERANCE * stated_hz
