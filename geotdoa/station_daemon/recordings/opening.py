"""Opens a user's recording as segments. Its content tells its format, and its name only if it has no header."""

import logging
import tarfile
from collections.abc import Collection
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from pathlib import Path, PurePath, PurePosixPath

import soundfile

from geotdoa.common import limits
from geotdoa.common.errors import InputError, UsageError
from geotdoa.common.unpacking import PACKED_SUFFIXES, packing, zip_members
from geotdoa.station_daemon.recordings.content import (
    GNU_RADIO,
    JSON,
    TAR,
    WAV,
    Content,
    container_of,
    plain_content,
)
from geotdoa.station_daemon.recordings.gnuradio import gnuradio_segments
from geotdoa.station_daemon.recordings.segment import (
    RAW_FORMATS,
    Flags,
    SampleType,
    Segment,
    warn_of_half_a_sample,
)
from geotdoa.station_daemon.recordings.sigmf import Meta, parse_meta, sigmf_segments

_META, _DATA = ".sigmf-meta", ".sigmf-data"
_HEADERS = ".hdr"  # GNU Radio adds it to the name of the samples' file
_WITHOUT_MAGIC = {".vdif": "a VDIF recording", ".vrt": "VITA 49 packets", ".vita49": "VITA 49 packets"}
_MAX_MEMBERS = 10_000


def open_recording(path: Path, flags: Flags, scratch: Path) -> list[Segment]:
    """The segments, which can be read while the folder `scratch` lasts. Raises InputError or UsageError."""
    if not path.is_file():
        raise UsageError(f"{path}: no such file; name the recording's file")
    try:
        segments = _segments(path, flags, scratch)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    limits.RECORDING_PARTS.check(path, sum(segment.count / float(segment.rate_hz) for segment in segments))
    return _bursts(segments, flags.burst_samples) if flags.burst_samples else segments


def _segments(path: Path, flags: Flags, scratch: Path) -> list[Segment]:
    members = zip_members(path) if packing(Content.of(path).head) == "zip" else []
    if len(members) > 1:
        meta_name = _meta_member(members)
        meta = parse_meta(plain_content(path, scratch, meta_name))
        return sigmf_segments(meta, plain_content(path, scratch, _data_member(members, meta)), flags)
    content = plain_content(path, scratch)
    plain_path = path.with_suffix("") if path.suffix.lower() in PACKED_SUFFIXES else path
    name = PurePosixPath(members[0] if members else plain_path.name)
    container = container_of(content.head) or _WITHOUT_MAGIC.get(name.suffix.lower())
    if container == WAV:
        return [wav_segment(content, flags)]
    if container == TAR:
        return sigmf_segments(*_open_tar(content), flags)
    if container == GNU_RADIO and plain_path.suffix.lower() == _HEADERS:
        if not (data_path := _find(plain_path.with_suffix(""))):
            raise ValueError(f"has no {plain_path.stem} beside it; put the samples beside their headers")
        return gnuradio_segments(plain_content(data_path, scratch), content, flags)
    if container == GNU_RADIO:
        return gnuradio_segments(content, None, flags)
    if container == JSON or name.suffix.lower() == _META:
        meta = parse_meta(content)
        dataset = plain_content(_dataset_beside(plain_path, meta), scratch)
        return sigmf_segments(meta, replace(dataset, origin=path), flags)
    if meta_beside := _meta_beside(plain_path, scratch):
        return sigmf_segments(meta_beside, content, flags)
    if headers_path := _find(plain_path.with_name(plain_path.name + _HEADERS)):
        headers = plain_content(headers_path, scratch)
        if container_of(headers.head) == GNU_RADIO:
            return gnuradio_segments(content, headers, flags)
    if container:
        raise ValueError(
            f"begins like {container}, which is not read; convert it to SigMF, WAV or bare I,Q samples"
        )
    if name.suffix.lower() == _DATA and not flags.sample_type:
        raise ValueError(f"has no {plain_path.stem}{_META} beside it; put that there, or add --format")
    return [_raw_segment(content, name, flags)]


def _find(path: Path) -> Path | None:
    """The file, or a packed copy of it."""
    spellings = path.name, path.stem + path.suffix.upper(), *(path.name + end for end in PACKED_SUFFIXES)
    return next((found for name in spellings if (found := path.parent / name).is_file()), None)


def _dataset_beside(meta_path: Path, meta: Meta) -> Path:
    wanted = meta_path.parent / (meta.dataset_name or meta_path.stem + _DATA)
    if found := _find(wanted):
        return found
    if meta.whole.get("core:metadata_only"):
        raise ValueError("core:metadata_only says that it comes without samples; ask for the whole recording")
    raise ValueError(f"{wanted}: No such file; put the samples beside their metadata")


def _meta_beside(data_path: Path, scratch: Path) -> Meta | None:
    """The metadata that describes this file, if any does."""
    if not (path := _find(data_path.with_suffix(_META)) or _find(data_path.with_name(data_path.name + _META))):
        return None
    try:
        meta = parse_meta(plain_content(path, scratch))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return meta if data_path.suffix.lower() == _DATA or meta.dataset_name == data_path.name else None


def _open_tar(content: Content) -> tuple[Meta, Content]:
    """The members are read where they lie."""
    try:
        with tarfile.open(content.path, "r:") as archive:
            members = {
                member.name: content.part(member.offset_data, member.size)
                for member in islice(archive, _MAX_MEMBERS)
                if member.isfile() and not member.issparse() and not _base_name(member.name).startswith("._")
            }
    except (tarfile.TarError, OverflowError, MemoryError, RecursionError) as error:
        raise ValueError(f"this tar archive is damaged or cut short ({error}); copy it again") from None
    meta = parse_meta(members[_meta_member(members)])
    return meta, members[_data_member(members, meta)]


def _base_name(member: str) -> str:
    return PurePosixPath(member).name


def _meta_member(members: Collection[str]) -> str:
    metas = [name for name in members if name.lower().endswith(_META)]
    if len(metas) != 1:
        raise ValueError(
            f"this archive holds {len(metas)} SigMF recordings, not one; unpack it and name the files"
        )
    return metas[0]


def _data_member(members: Collection[str], meta: Meta) -> str:
    datasets = [name for name in members if _base_name(name) == meta.dataset_name]
    datasets = datasets or [name for name in members if name.lower().endswith(_DATA)]
    if len(datasets) != 1:
        raise ValueError(
            f"this archive holds {len(datasets)} plain files of samples, not one; unpack it and look"
        )
    return datasets[0]


def _bursts(segments: list[Segment], burst_samples: int) -> list[Segment]:
    """One segment as bursts that began a second apart."""
    if all(segment.count <= burst_samples for segment in segments):
        return segments
    whole = segments[0]
    if len(segments) > 1:
        raise UsageError(
            f"{whole.content.origin}: says itself where its bursts begin; leave out --burst-samples"
        )
    limits.RECORDING_PARTS.check(whole.content.origin, whole.count / burst_samples)
    burst_bytes = burst_samples * whole.layout.sample_bytes
    return [
        replace(
            whole,
            content=whole.content.part(second * burst_bytes, burst_bytes),
            start=whole.start.plus(Fraction(second)) if second else whole.start,
        )
        for second in range(len(range(0, whole.count, burst_samples)))
    ]


def _raw_segment(content: Content, name: PurePath, flags: Flags) -> Segment:
    """A raw I,Q file, which says nothing about itself. The extension of `name` stands in for --format."""
    if not (sample_type := flags.sample_type or RAW_FORMATS.get(name.suffix[1:].lower())):
        raise UsageError(
            f"{content.origin}: has no header that is known, and its name does not tell its samples; "
            f"if it holds nothing but I,Q, add --format {' or '.join(RAW_FORMATS)}"
        )
    if not flags.start or not flags.rate_hz:
        raise UsageError(f"{content.origin}: a raw file needs --start and --sample-rate-hz")
    layout = flags.layout(content, sample_type, stated_channels=None)
    warn_of_half_a_sample(content, layout)
    return Segment(content, layout, Fraction(flags.rate_hz), flags.start)


# WAV files whose channels are I and Q. libsndfile reads the header, be it RIFF, RIFX or RF64.

_SAMPLE_TYPES = {  # by libsndfile's names
    "PCM_U8": SampleType("u", 1),
    "PCM_16": SampleType("i", 2),
    "PCM_24": SampleType("i", 3),
    "PCM_32": SampleType("i", 4),
    "FLOAT": SampleType("f", 4),
    "DOUBLE": SampleType("f", 8),
}
_MOST_TRAILING_BYTES = 1 << 20  # in the chunks that follow the samples

log = logging.getLogger(__name__)


def wav_segment(content: Content, flags: Flags) -> Segment:
    """The samples of a whole file, at the time of --start. Raises ValueError or UsageError."""
    try:
        with content.path.open("rb") as file, soundfile.SoundFile(file) as wav:
            rest = content.part(file.tell(), content.size_bytes)  # libsndfile stops at the first sample
    except soundfile.LibsndfileError as error:
        raise ValueError(f"this WAV file is damaged ({error.error_string}); copy or export it again") from None
    if not (sample_type := _SAMPLE_TYPES.get(wav.subtype)):
        raise ValueError(f"this WAV file has the encoding {wav.subtype}; export it as PCM or as floats")
    if wav.channels % 2:
        raise ValueError(
            f"this WAV file has {wav.channels} channel(s), so it is not I,Q; record the baseband, not the audio"
        )
    if wav.endian == "BIG" and sample_type.size_bytes > 1:
        sample_type = sample_type._replace(order=">")
    layout = flags.layout(content, sample_type, wav.channels // 2)
    if flags.contradict_rate(wav.samplerate):
        raise UsageError(
            f"{content.origin}: says that it has {wav.samplerate} samples a second; leave out --sample-rate-hz"
        )
    if not flags.start:
        raise UsageError(
            f"{content.origin}: a WAV file needs --start, from GPS; a time in its name or in an auxi or bext "
            "chunk is from a computer's clock"
        )
    size_bytes = wav.frames * layout.sample_bytes
    # A recorder that is killed leaves the size zero or too small, and so does one that passes 4 GiB.
    if not size_bytes or rest.size_bytes - size_bytes > _MOST_TRAILING_BYTES:
        log.warning("%s: its header states too few samples, so it is read to its end", content.origin)
        size_bytes = rest.size_bytes
    return Segment(rest.part(0, size_bytes), layout, Fraction(flags.rate_hz or wav.samplerate), flags.start)
