"""Question samples that cannot be a radio signal in the type that is claimed for them."""

import logging
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path

from geotdoa.common.errors import InputError
from geotdoa.station_daemon.recordings.cutting import MIN_SAMPLES, Window
from geotdoa.station_daemon.recordings.sample_type import RAW_FORMATS, SampleType
from geotdoa.station_daemon.recordings.sample_type_guess import (
    BLOCK_BYTES,
    FEWEST_BYTES,
    changing_blocks,
    is_random,
    likelier_type,
)
from geotdoa.station_daemon.recordings.segment import Segment

_PROBES, _PROBE_SAMPLES = 4, 4096

log = logging.getLogger(__name__)


def holds_signal(segments: Sequence[Segment], windows: Iterable[Window], trust_format: bool) -> bool:
    """Judge one recording by its first records. False, with a warning, if it is constant. Raises InputError."""
    if not segments:
        return False
    origin, claimed = segments[0].content.origin, segments[0].layout.sample_type
    probes = (_probe(window.segment, window.first) for window in windows)
    # A wrong type may be why there is no window.
    data = b"".join(islice(filter(None, probes), _PROBES)) or _probe(segments[0], 0)
    if not data and segments[0].count >= MIN_SAMPLES:
        log.warning("%s: its samples are constant, so it is left out; check the receiver and --channel", origin)
        return False
    if len(data) >= FEWEST_BYTES:
        _question(data, claimed, origin, trust_format)
    return True


def _question(data: bytes, claimed: SampleType, origin: Path, trust_format: bool) -> None:
    i, q = claimed.decode(data).T
    likely = likelier_type(data, claimed)
    if (i == i[0]).all() or (q == q[0]).all() or (i == q).all():
        raise InputError(
            f"{origin}: I or Q is constant, or they are the same; record both parts of the baseband, or check "
            "the sample format" + (f": the samples also look like {likely.name}" if likely else "")
        )
    if likely and trust_format:
        log.warning("%s: its samples look like %s, but are read as %s", origin, likely.name, claimed.name)
    elif likely:
        cure = f"--format {likely.name}" if likely.name in RAW_FORMATS else "a .sigmf-meta that says so"
        raise InputError(
            f"{origin}: its samples look like {likely.name}, not {claimed.name}; check the sample format. "
            f"A raw file needs {cure}, and SigMF the core:datatype {likely.sigmf_name}. "
            f"If you are sure of {claimed.name}, add --trust-format"
        )
    if is_random(data):
        log.warning("%s: its samples look like random bytes; check that it is not packed or encrypted", origin)


def _probe(segment: Segment, first: int) -> bytes:
    aligned = first - first % BLOCK_BYTES  # with the samples of any other type
    return changing_blocks(segment.read_bytes(aligned, _PROBE_SAMPLES))
