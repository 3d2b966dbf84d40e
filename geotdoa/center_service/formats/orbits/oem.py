"""Earth-fixed positions from a CCSDS Orbit Ephemeris Message, in KVN or XML."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from geotdoa.center_service.formats.orbits.designators import cospar_id_in, norad_id_in
from geotdoa.center_service.formats.orbits.sampled import Samples, check_radii, repeated_times_s, split_at
from geotdoa.center_service.formats.orbits.satellites import Satellite, merged
from geotdoa.center_service.formats.text.ccsds import Record, Segment, read_segments
from geotdoa.center_service.orbit.orekit.jvm import J2000_S
from geotdoa.center_service.orbit.orekit.reference_systems import OF_DATE, to_fixed_m, to_utc_s
from geotdoa.common.errors import InputError
from geotdoa.common.times import DAY_S

_KEYWORDS = {
    *("COMMENT", "OBJECT_NAME", "OBJECT_ID", "CENTER_NAME", "REF_FRAME", "REF_FRAME_EPOCH", "TIME_SYSTEM"),
    *("START_TIME", "USEABLE_START_TIME", "USEABLE_STOP_TIME", "STOP_TIME"),
    *("INTERPOLATION", "INTERPOLATION_DEGREE"),  # advice only: on Earth-fixed axes a spline does as well
}
_XML_UNIT = re.compile(r"""<(?:\w+:)?([XYZ]|C[XYZ]_[XYZ])\s[^<>]*units\s*=\s*["']([^"'<]*)""")
_FROM_GMAT = re.compile(r"ORIGINATOR\s*[=>]\s*GMAT", re.IGNORECASE)
_NO_POLAR_MOTION = (
    "Its frame TDR is taken without polar motion, as the standard has it. If GMAT wrote the file, "
    "change TDR to ITRF: they are up to 120 m apart."
)
# As `odm` writes them.
_OUR_PREDICTION = re.compile(r"States after (\S+) are a prediction\.")
_OUR_NUMBER = re.compile(r"NORAD catalog number (\d+)\.")


def parse_oem(path: Path, text: str) -> list[Satellite]:
    """Raises InputError."""
    for tag, unit in set(_XML_UNIT.findall(text)):
        if unit.lower() != (standard := "km**2" if tag.startswith("C") else "km"):
            raise InputError(f"{path}: {tag} is in units of {unit}, which is not supported; use {standard}")
    segments, is_from_gmat = read_segments(path, text), bool(_FROM_GMAT.search(text))
    for segment in segments:
        if is_from_gmat and segment.need("REF_FRAME").upper() == "TDR":  # its name for its Earth-fixed axes
            segment.metadata["REF_FRAME"] = "ITRF"
    named = zip(satellite_names(segments), segments, strict=True)
    return merged(_satellite(name, segment) for name, segment in named if segment.records)


def satellite_names(segments: Sequence[Segment]) -> list[str]:
    """That of each segment, with its OBJECT_ID where several objects share a name."""
    pairs = [(segment.need("OBJECT_NAME"), segment.metadata.get("OBJECT_ID", "")) for segment in segments]
    ids = defaultdict(set)
    for name, object_id in pairs:
        ids[name].add(object_id)
    return [f"{name} {object_id}" if len(ids[name]) > 1 else name for name, object_id in pairs]


def frozen_epoch_s(segment: Segment) -> float | None:
    """When the axes of a frame of date are frozen, if they are."""
    if not segment.metadata.get("REF_FRAME_EPOCH") or segment.need("REF_FRAME").upper() not in OF_DATE:
        return None
    return _time_s(segment, "REF_FRAME_EPOCH")


def _time_s(segment: Segment, key: str) -> float:
    clocks_s = np.array([segment.value(key).clock_s(0)])
    return float(to_utc_s(clocks_s, segment.need("TIME_SYSTEM"), segment.place)[0])


def _satellite(name: str, segment: Segment) -> Satellite:
    stretches = _stretches(segment)
    object_id, comments = segment.metadata.get("OBJECT_ID", ""), " ".join(segment.comments)
    number, predicted = _OUR_NUMBER.search(comments), _OUR_PREDICTION.search(comments)
    return Satellite(
        name=name,
        norad_id=norad_id_in(number[1] if number else object_id),  # release 0.1.0 wrote it as the OBJECT_ID
        cospar_id=cospar_id_in(object_id),
        stretches=stretches,
        predicted_s=Record(segment.place, (predicted[1],)).clock_s(0) if predicted else None,
        remarks=tuple(_remarks(segment)),
        cut_short=_cut_short(segment),
    )


def _stretches(segment: Segment) -> list[Samples]:
    if (center := segment.need("CENTER_NAME")).upper() != "EARTH":
        raise InputError(f"{segment.place}: CENTER_NAME is {center}; export the orbit about the EARTH")
    for record in segment.records:
        if len(record.words) not in (7, 10):
            raise InputError(f"{record.place}: a state is a time and 6 or 9 numbers; is the file cut short?")
    clocks_s = np.array([record.clock_s(0) for record in segment.records])
    position_m = np.array([[record.number(axis) * 1000 for axis in (1, 2, 3)] for record in segment.records])
    times_s = to_utc_s(clocks_s, segment.need("TIME_SYSTEM"), segment.place)
    check_radii(segment.place, times_s, position_m)
    fixed_m = to_fixed_m(times_s, position_m, segment.need("REF_FRAME"), segment.place, frozen_epoch_s(segment))
    # A segment is never joined to the next, unless it is a single state.
    ends_s = (times_s.min(), times_s.max()) if len(times_s) > 1 else (-np.inf, np.inf)
    first_s, last_s = (
        _time_s(segment, key) if segment.metadata.get(key) else float(end_s)
        for key, end_s in zip(("USEABLE_START_TIME", "USEABLE_STOP_TIME"), ends_s, strict=True)
    )
    if first_s > last_s:
        raise InputError(
            f"{segment.place}: USEABLE_START_TIME and USEABLE_STOP_TIME leave no state; correct them"
        )
    burns_s = repeated_times_s(times_s, [record.words for record in segment.records])
    return split_at(Samples(times_s, fixed_m, (first_s, last_s)), burns_s)


def _remarks(segment: Segment) -> Iterator[str]:
    frame = segment.need("REF_FRAME").upper()
    for key in sorted(segment.metadata.keys() - _KEYWORDS):
        yield f"{key} is no keyword of an OEM, and is ignored."
    if frame == "TDR":
        yield _NO_POLAR_MOTION
    has_idle_epoch = segment.metadata.get("REF_FRAME_EPOCH") and frame not in OF_DATE
    if has_idle_epoch and abs(segment.value("REF_FRAME_EPOCH").clock_s(0) - J2000_S) > DAY_S:
        yield f"Its REF_FRAME_EPOCH is ignored, since {frame} has no use for one."


def _cut_short(segment: Segment) -> str:
    """A KVN file that is cut between two lines shows it only by its STOP_TIME."""
    if segment.metadata.get("STOP_TIME") and len(segment.records) > 1:
        before_s, last_s = (record.clock_s(0) for record in segment.records[-2:])
        if segment.value("STOP_TIME").clock_s(0) - last_s > 1.5 * abs(last_s - before_s):
            return f"{segment.place}: the states end before STOP_TIME; is the file cut short?"
    return ""
