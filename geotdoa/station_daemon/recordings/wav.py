"""WAV files whose channels are I and Q. libsndfile reads the header, be it RIFF, RIFX or RF64."""

import logging
from fractions import Fraction

import soundfile

from geotdoa.common.errors import UsageError
from geotdoa.station_daemon.recordings.content import Content
from geotdoa.station_daemon.recordings.segment import Flags, SampleType, Segment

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
