"""Reads SigMF's metadata and dataset as segments. Functions here raise ValueError for a bad recording.

The `sigmf` library is no Debian 12 package, and reads times only to the microsecond, which is 300 m.
"""

import hashlib
import json
import logging
import re
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from geotdoa.common import limits
from geotdoa.common.nesting import most_json_values, parse_json
from geotdoa.common.text import PIECE_BYTES, decoded
from geotdoa.common.times import DAY_S
from geotdoa.station_daemon.recordings.content import Content, container_of
from geotdoa.station_daemon.recordings.segment import (
    RATE_TOLERANCE,
    Flags,
    Instant,
    Layout,
    Place,
    SampleType,
    Segment,
    warn_of_half_a_sample,
)

Table = dict[str, Any]

# Each field of the specification (1.2) is either used or only describes the recording.
_USED = {
    "global": "datatype sample_rate num_channels offset trailing_bytes dataset geolocation "
    "version extensions metadata_only sha512",
    "captures": "sample_start datetime global_index header_bytes geolocation frequency",
    "annotations": "",
}
_DESCRIPTIVE = {
    "global": "author collection data_doi description hw license meta_doi recorder",
    "captures": "",
    "annotations": "sample_start sample_count freq_lower_edge freq_upper_edge label comment generator uuid "
    "description latitude longitude",
}
# Those published with the specification that leave the samples and their times as they are.
_DESCRIPTIVE_EXTENSIONS = ("adsb", "antenna", "capture_details", "signal", "spatial", "traceability", "wifi")
_MAX_HASHED_BYTES = 1 << 30
# GNU Radio has left out the byte order, on little-endian machines.
_DATATYPE = re.compile(r"(?P<domain>[cr])(?P<type>f32|f64|[iu](?:32|16|8))(?:_(?P<order>[lb])e)?")

log = logging.getLogger(__name__)


class Meta(NamedTuple):
    whole: Table  # SigMF's `global`
    captures: list[Table]
    annotations: list[Table]

    @property
    def dataset_name(self) -> str | None:
        """The name of a file of samples that is no `.sigmf-data`, without any folder."""
        return re.split(r"[/\\]", str(self.whole.get("core:dataset") or ""))[-1] or None


def parse_meta(content: Content) -> Meta:
    limits.SIGMF_META.check(content.origin, content.size_bytes)
    text = decoded(content.origin, content.read(0, content.size_bytes))
    limits.SIGMF_VALUES.check(content.origin, most_json_values(text))
    try:
        meta = parse_json(text, object_pairs_hook=_table)
    except json.JSONDecodeError as error:
        raise ValueError(f"not JSON ({error}); correct it there") from None
    if isinstance(meta, dict) and "collection" in meta and "global" not in meta:
        raise ValueError("is a SigMF collection; name the .sigmf-meta files of this station's recordings")
    if not isinstance(meta, dict) or not isinstance(meta.get("global"), dict):
        raise ValueError('not SigMF metadata: it has no "global" object')
    return Meta(meta["global"], _tables(meta, "captures") or [{}], _tables(meta, "annotations", strict=False))


def _table(pairs: list[tuple[str, Any]]) -> Table:
    table: Table = {}
    for key, value in pairs:
        if table.setdefault(key, value) is not value and table[key] != value and key.startswith("core:"):
            raise ValueError(f"has {key!r} twice in one object, with different values; delete the wrong one")
    return table


def _tables(meta: Table, key: str, strict: bool = True) -> list[Table]:
    tables = meta.get(key) or []
    if isinstance(tables, list) and all(isinstance(table, dict) for table in tables):
        return tables
    if strict:
        raise ValueError(f'"{key}" must be a list of objects')
    return []


def _check_fields(meta: Meta, dataset: Content) -> None:
    """Refuse a recording that cannot be read as it is meant, and warn of `core` fields that are skipped."""
    version = str(meta.whole.get("core:version") or "1")
    if (major := re.match(r"v?(\d+)", version)) and int(major[1]) > 1:
        raise ValueError(f"core:version is {version!r}, and only SigMF up to 1.x is read; save it as that")
    if needed := [name for name in _needed_extensions(meta.whole) if name not in _DESCRIPTIVE_EXTENSIONS]:
        raise ValueError(
            f"core:extensions says that it cannot be read without {', '.join(map(repr, needed))}; "
            'if that changes neither the samples nor their times, set "optional": true'
        )
    if skipped := sorted(set(_misplaced_fields(meta))):
        log.warning(
            "%s: these fields are not used: %s; check their spelling and place, and that core:datetime is the "
            "true time without them",
            dataset.origin,
            ", ".join(skipped),
        )
    if stated := meta.whole.get("core:sha512"):
        _check_hash(dataset, str(stated))


def _needed_extensions(whole: Table) -> list[str]:
    match whole.get("core:extensions"):
        case list(extensions):
            tables = [table for table in extensions if isinstance(table, dict)]
            return [str(table.get("name")) for table in tables if table.get("optional") in (False, "false")]
        case dict(versions):  # before SigMF 1.0
            return [name for name, version in versions.items() if version != "optional"]
    return []


def _misplaced_fields(meta: Meta) -> Iterator[str]:
    """The `core` fields that the specification does not have in their place, or that lack their prefix."""
    for scope, tables in zip(_USED, ([meta.whole], meta.captures, meta.annotations), strict=True):
        used, descriptive = _USED[scope].split(), _DESCRIPTIVE[scope].split()
        for key in {key for table in tables for key in table}:
            namespace, _, name = key.rpartition(":")
            if (namespace == "core" and name not in used + descriptive) or (not namespace and name in used):
                yield f"{key!r} in {scope}"


def _check_hash(dataset: Content, stated: str) -> None:
    if dataset.size_bytes > _MAX_HASHED_BYTES:
        log.info("%s: core:sha512 is not checked for a file of this size; sha512sum can do so", dataset.origin)
        return
    digest = hashlib.sha512()
    for offset in range(0, dataset.size_bytes, PIECE_BYTES):
        digest.update(dataset.read(offset, PIECE_BYTES))
    if digest.hexdigest() != stated.strip().lower():
        raise ValueError(
            "its samples do not match core:sha512, so its times may not be theirs; copy it again, or delete "
            "that field if you changed them on purpose"
        )


def sigmf_segments(meta: Meta, dataset: Content, flags: Flags) -> list[Segment]:
    """One segment for each of the recording's `captures`. Raises ValueError, or UsageError for a flag."""
    whole, captures, origin = meta.whole, meta.captures, dataset.origin
    limits.RECORDING_PARTS.check(origin, len(captures))
    layout, rate_hz = _layout(whole, dataset, flags), _rate_hz(whole, origin, flags)
    parts = list(_parts(meta, dataset, layout))
    starts = list(_starts(captures, origin, rate_hz, flags.start))
    _check_fields(meta, dataset)
    _check_tuning(captures, origin, rate_hz)
    _check_counter(captures, starts, origin, rate_hz)
    places = [_place(capture.get("core:geolocation") or whole.get("core:geolocation")) for capture in captures]
    segments = [
        Segment(part, layout, rate_hz, start, place)
        for part, start, place in zip(parts, starts, places, strict=True)
    ]
    return [segment for segment in segments if segment.count]


def _parts(meta: Meta, dataset: Content, layout: Layout) -> Iterator[Content]:
    """The samples of each capture."""
    firsts = [_count(capture, "core:sample_start") for capture in meta.captures]
    if firsts != sorted(firsts):
        raise ValueError("core:sample_start must rise from one capture to the next")
    # Writers disagree on whether sample_start counts from the file's first sample, or includes the offset.
    first_index = offset if (offset := _count(meta.whole, "core:offset")) <= firsts[0] else 0
    headers = [_count(capture, "core:header_bytes") for capture in meta.captures]
    if container := container_of(dataset.part(headers[0], dataset.size_bytes).head):
        raise ValueError(
            f"its samples begin like {container}; import that file by itself, or skip its header with "
            "core:header_bytes"
        )
    body = dataset.part(0, dataset.size_bytes - _count(meta.whole, "core:trailing_bytes"))
    samples = body.part(sum(headers), body.size_bytes)
    warn_of_half_a_sample(samples, layout)
    end = first_index + samples.size_bytes // layout.sample_bytes
    if firsts[-1] >= end:
        log.warning("%s is cut short: it ends at sample %d, before its last capture", dataset.origin, end)
    skipped_bytes = 0
    for first, after, header in zip(firsts, [*firsts[1:], end], headers, strict=True):
        skipped_bytes += header
        first_byte = skipped_bytes + (first - first_index) * layout.sample_bytes
        yield body.part(first_byte, (after - first) * layout.sample_bytes)


def _starts(captures: list[Table], origin: Path, rate_hz: Fraction, given: Instant | None) -> Iterator[Instant]:
    """When each capture begins. One with no time of its own follows on, by its place in the sample stream."""
    if given and any("core:datetime" in capture for capture in captures[1:]):
        raise ValueError("its captures have times of their own, so leave out --start")
    if given:
        _warn_if_replaced(captures[0], origin, given)
    elif "core:datetime" not in captures[0]:
        raise ValueError("the first capture has no core:datetime; give its time with --start")
    yield (start := given or _datetime(captures[0], 1))
    for number, (before, capture) in enumerate(pairwise(captures), 2):
        if "core:datetime" in capture:
            start = _datetime(capture, number)
        else:
            start = start.plus((_stream_index(capture) - _stream_index(before)) / rate_hz)
            if abs(start.after_s) > 366 * DAY_S:
                raise ValueError(
                    f"capture {number}: its index puts it over a year away; give it a core:datetime"
                )
        yield start


def _datetime(capture: Table, number: int) -> Instant:
    try:
        return Instant.parse(str(capture["core:datetime"]))
    except ValueError as error:
        raise ValueError(f"capture {number}: core:datetime {error}") from None


def _stream_index(capture: Table) -> int:
    return _count(capture, "core:global_index", _count(capture, "core:sample_start"))


def _warn_if_replaced(capture: Table, origin: Path, given: Instant) -> None:
    if first := _count(capture, "core:sample_start"):
        log.warning("%s: --start is taken as the time of its first capture, at sample %d", origin, first)
    try:
        agrees = "core:datetime" not in capture or str(_datetime(capture, 1)) == str(given)
    except ValueError:
        agrees = False
    if not agrees:
        log.warning("%s: --start %s replaces its core:datetime, %r", origin, given, capture["core:datetime"])


def _check_counter(captures: list[Table], starts: list[Instant], origin: Path, rate_hz: Fraction) -> None:
    """Where the receiver has counted its samples, the times must keep step with the count."""
    counted = [
        (start, _stream_index(c)) for c, start in zip(captures, starts, strict=True) if "core:global_index" in c
    ]
    for (before, index_before), (start, index) in pairwise(counted):
        span_s = (index - index_before) / rate_hz
        if abs(error_s := start.since(before) - span_s) > 1 / rate_hz + RATE_TOLERANCE * abs(span_s):
            log.warning(
                "%s: core:datetime %s is %.3g s off core:global_index; the times are used, so check that they "
                "are not from a computer's clock, and the sample rate",
                origin,
                start,
                error_s,
            )
            return


def _check_tuning(captures: list[Table], origin: Path, rate_hz: Fraction) -> None:
    stated = [capture.get("core:frequency") for capture in captures]
    tunings_hz = [value for value in stated if isinstance(value, int | float) and abs(value) < 1e15]
    if len(set(tunings_hz)) > 1:
        change = f"core:frequency moves between {min(tunings_hz):.0f} and {max(tunings_hz):.0f} Hz"
        if max(tunings_hz) - min(tunings_hz) > rate_hz / 2:
            raise ValueError(f"{change}, so it holds several carriers; keep the target's captures alone")
        log.warning("%s: %s; check that each capture holds the whole carrier", origin, change)


def _layout(whole: Table, dataset: Content, flags: Flags) -> Layout:
    datatype, channels = whole.get("core:datatype"), _count(whole, "core:num_channels", 1)
    match = _DATATYPE.fullmatch(str(datatype))
    if not match or (match["domain"] == "r" and channels % 2):
        raise ValueError(
            f"core:datatype {datatype!r} in {channels} channel(s) is no type of I,Q samples, such as ci16_le, "
            "cf32_le, or ri16_le in 2 channels"
        )
    if match["domain"] == "r":
        log.info("%s: its real channels are taken in pairs, as I and Q", dataset.origin)
        channels //= 2
    kind, size_bytes = match["type"][0], int(match["type"][1:]) // 8
    sample_type = SampleType(kind, size_bytes, ">" if match["order"] == "b" and size_bytes > 1 else "<")
    return flags.layout(dataset, sample_type, channels)


def _rate_hz(whole: Table, origin: Path, flags: Flags) -> Fraction:
    stated = whole.get("core:sample_rate")
    stated_hz = stated if isinstance(stated, int | float) and 1 <= stated <= 1e12 else None
    if not (rate_hz := flags.rate_hz or stated_hz):
        raise ValueError(f"core:sample_rate is {stated!r}; give the rate with --sample-rate-hz")
    if stated_hz and flags.contradict_rate(stated_hz):
        log.warning("%s: --sample-rate-hz %.0f replaces its core:sample_rate, %.0f", origin, rate_hz, stated_hz)
    return Fraction(rate_hz)


def _count(table: Table, key: str, default: int = 0) -> int:
    value = table.get(key, default)
    if type(value) not in (int, float) or not 0 <= value < 2**64 or value % 1 != 0:
        raise ValueError(f"{key} must be a whole number from 0 up, not {value!r}")
    return int(value)


def _place(point: object) -> Place | None:
    """A GeoJSON point, which has the longitude first. Anything else leaves the position to the flags."""
    match point:
        case {"coordinates": [int() | float() as lon, int() | float() as lat, *more]}:
            if abs(lat) <= 90 and abs(lon) <= 360:
                has_height = more and isinstance(more[0], int | float) and abs(more[0]) < 1e9
                return Place(lat, lon, more[0] if has_height else None)
    return None
