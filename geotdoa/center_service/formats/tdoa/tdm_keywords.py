"""What the keywords of a TDM mean for any kind of data in it (CCSDS 503.0-B-2, tables 3-3 and 3-5).

Those that bear on range differences alone are in `tdm.py`, and those of angles in `radec_tdm.py`.
"""

import difflib
import logging
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from geotdoa.center_service.formats.text.ccsds import Record, Segment
from geotdoa.center_service.orbit.orekit.reference_systems import to_utc_s
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import InputError

log = logging.getLogger(__name__)


def _numbered(*keywords: str) -> set[str]:
    return {f"{keyword}_{participant}" for keyword in keywords for participant in range(1, 6)}


_READ = {
    *("TIME_SYSTEM", "TIMETAG_REF", "INTEGRATION_INTERVAL", "INTEGRATION_REF", "DATA_QUALITY"),
    *("MODE", "PATH", "PATH_1", "PATH_2", "RANGE_MODULUS", "RANGE_UNITS", "ANGLE_TYPE", "REFERENCE_FRAME"),
    *("CORRECTIONS_APPLIED", "CORRECTION_RANGE", "CORRECTION_RECEIVE", "CORRECTION_TRANSMIT"),
    *("CORRECTION_ANGLE_1", "CORRECTION_ANGLE_2"),
    *("CORRECTION_ABERRATION_YEARLY", "CORRECTION_ABERRATION_DIURNAL"),
    *_numbered("PARTICIPANT", "TRANSMIT_DELAY", "RECEIVE_DELAY"),
}
_DESCRIPTIVE = {
    *("COMMENT", "TRACK_ID", "DATA_TYPES", "START_TIME", "STOP_TIME", "TRANSMIT_BAND", "RECEIVE_BAND"),
    *_numbered("EPHEMERIS_NAME"),
}
_OF_OTHER_DATA = {  # frequencies, phases, Doppler, brightness, and ranges in range units
    *("TURNAROUND_NUMERATOR", "TURNAROUND_DENOMINATOR", "FREQ_OFFSET", "INTERPOLATION", "INTERPOLATION_DEGREE"),
    *("DOPPLER_COUNT_BIAS", "DOPPLER_COUNT_SCALE", "DOPPLER_COUNT_ROLLOVER", "RANGE_MODE"),
    *("CORRECTION_DOPPLER", "CORRECTION_MAG", "CORRECTION_RCS"),
}
METADATA = _READ | _DESCRIPTIVE | _OF_OTHER_DATA
DATA = {
    *("DOR", "RANGE", "VLBI_DELAY", "ANGLE_1", "ANGLE_2", "MAG", "RCS", "CLOCK_BIAS", "CLOCK_DRIFT"),
    *("CARRIER_POWER", "PC_N0", "PR_N0", "DOPPLER_COUNT", "DOPPLER_INSTANTANEOUS", "DOPPLER_INTEGRATED"),
    *("STEC", "TROPO_DRY", "TROPO_WET", "PRESSURE", "RHUMIDITY", "TEMPERATURE", "RECEIVE_FREQ"),
    *_numbered("RECEIVE_FREQ", "RECEIVE_PHASE_CT", "TRANSMIT_FREQ", "TRANSMIT_FREQ_RATE", "TRANSMIT_PHASE_CT"),
}
_TO_THE_MIDDLE = {"START": 0.5, "MIDDLE": 0.0, "END": -0.5}  # in integration intervals
_CHOICES = {
    "MODE": ("SEQUENTIAL", "SINGLE_DIFF"),
    "TIMETAG_REF": ("RECEIVE", "TRANSMIT"),
    "INTEGRATION_REF": tuple(_TO_THE_MIDDLE),
    "CORRECTIONS_APPLIED": ("YES", "NO"),
}
_LONGEST_S = 86400.0  # of a delay or an integration


def warn_of_keywords(segments: Iterable[Segment]) -> None:
    """Warn once of each keyword that is unknown or not applied, at the first segment that has it."""
    places: dict[str, str] = {}
    for segment in segments:
        for doubt in _doubts(segment):
            places.setdefault(doubt, segment.place)
    for doubt, place in places.items():
        log.warning("%s: %s", place, doubt)


def _doubts(segment: Segment) -> Iterator[str]:
    for section, found, known in (
        ("metadata", set(segment.metadata), METADATA),
        ("data", {record.words[0] for record in segment.records}, DATA),
    ):
        for keyword in sorted(found - known):
            close = difflib.get_close_matches(keyword, sorted(known), 1)
            hint = f"; did you mean {close[0]}?" if close else ""
            yield f"{keyword} is no keyword of a TDM's {section}, and is not read{hint}"
    if segment.metadata.get("DATA_QUALITY", "").upper() == "DEGRADED":
        yield "DATA_QUALITY = DEGRADED, but the data count in full; delete the segment if they should not"
    if "INTEGRATION_INTERVAL" in segment.metadata and not choice(segment, "INTEGRATION_REF"):
        yield "INTEGRATION_INTERVAL has no INTEGRATION_REF, so each time is taken as the interval's middle"


def refuse_clock_offsets(segments: Iterable[Segment]) -> None:
    """Each nanosecond left in moves the orbit by metres, and writers differ on how these are to be applied."""
    for record in (record for segment in segments for record in segment.records):
        if record.words[0] in ("CLOCK_BIAS", "CLOCK_DRIFT") and record.number(2):
            raise InputError(
                f"{record.place}: {record.words[0]} is not supported; apply it to the data and remove it"
            )


def refuse_stray_corrections(segment: Segment) -> None:
    """These two correct frequencies. Where a segment has none, its writer must have meant something else."""
    for side in ("RECEIVE", "TRANSMIT"):
        keyword = f"CORRECTION_{side}"
        if keyword not in segment.metadata or any(r.words[0].startswith(side) for r in segment.records):
            continue
        if pending_correction(segment, keyword, "Hz"):
            raise InputError(
                f"{segment.place}: {keyword} is not supported, and the segment has no frequency that it "
                "could be meant for; apply it to the data and remove it"
            )


def choice(segment: Segment, keyword: str) -> str | None:
    """One of the values that the standard allows, or None if the keyword is absent."""
    value = segment.metadata.get(keyword, "").upper()
    if value and value not in _CHOICES[keyword]:
        raise InputError(
            f"{segment.place}: {keyword} = {value} is not supported; use {' or '.join(_CHOICES[keyword])}"
        )
    return value or None


def quantity(segment: Segment, keyword: str, unit: str) -> float:
    """A number of the metadata, or zero if it is absent."""
    if keyword not in segment.metadata:
        return 0.0
    value = segment.value(keyword)
    if not _is_unit(value.words[1:], unit):
        raise InputError(f"{value.place}: {' '.join(value.words)!r} must be one number, in {unit}")
    return value.number(0)


def measurement(record: Record, unit: str) -> float:
    if len(record.words) < 3 or not _is_unit(record.words[3:], unit):
        raise InputError(f"{record.place}: write {record.words[0]} = TIME VALUE, with the value in {unit}")
    return record.number(2)


def _is_unit(words: Sequence[str], unit: str) -> bool:
    """A TDM's units are fixed, but some writers repeat them."""
    return "".join(words).lower() in ("", f"[{unit.lower()}]")


def pending_correction(segment: Segment, keyword: str, unit: str) -> float:
    """What a `CORRECTION_` keyword has yet to add to the data."""
    if not (value := quantity(segment, keyword, unit)):
        return 0.0
    if not (applied := choice(segment, "CORRECTIONS_APPLIED")):
        raise InputError(f"{segment.place}: {keyword} needs CORRECTIONS_APPLIED = YES or NO; add it")
    return 0.0 if applied == "YES" else value


def delay_s(segment: Segment, side: str, participant: str) -> float:
    """Between a participant's antenna and its electronics, on the side `RECEIVE` or `TRANSMIT`.

    It is in the data whatever CORRECTIONS_APPLIED says, and left to the reader (section 3.4.15.2).
    """
    return _duration_s(segment, f"{side}_DELAY_{participant}")


def _duration_s(segment: Segment, keyword: str) -> float:
    if not 0 <= (value_s := quantity(segment, keyword, "s")) <= _LONGEST_S:
        raise InputError(f"{segment.place}: {keyword} must be from 0 to {_LONGEST_S:g} seconds; correct it")
    return value_s


def signal_path(segment: Segment, keyword: str) -> list[str]:
    """The participants' numbers, from the sender to the receiver."""
    if len(numbers := re.findall(r"\d+", segment.need(keyword))) < 2:
        raise InputError(f"{segment.place}: {keyword} must list a sender and a receiver, as 1,2 does")
    return numbers


def middle_times_s(segment: Segment, clocks_s: Sequence[float]) -> Floats:
    """Unix times of the middle of each integration, from the time tags."""
    times_s = to_utc_s(np.array(clocks_s), segment.need("TIME_SYSTEM"), segment.place)
    if not (intervals := _TO_THE_MIDDLE[choice(segment, "INTEGRATION_REF") or "MIDDLE"]):
        return times_s
    segment.need("INTEGRATION_INTERVAL")
    return times_s + intervals * _duration_s(segment, "INTEGRATION_INTERVAL")
