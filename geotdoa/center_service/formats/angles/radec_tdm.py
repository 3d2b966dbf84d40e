"""Right ascension and declination in a CCSDS TDM: ANGLE_1 and ANGLE_2, with ANGLE_TYPE = RADEC."""

import logging
from collections.abc import Sequence
from pathlib import Path

from geotdoa.center_service.formats.angles.observation import Observation
from geotdoa.center_service.formats.tdoa import tdm_keywords as keywords
from geotdoa.center_service.formats.text.ccsds import Record, Segment, read_segments
from geotdoa.center_service.formats.text.participants import spelled, unicode_name
from geotdoa.center_service.orbit.orekit.jvm import FrameName
from geotdoa.center_service.orbit.orekit.reference_systems import frame_named
from geotdoa.common.errors import InputError

log = logging.getLogger(__name__)

_ANGLES = ("ANGLE_1", "ANGLE_2")


def read_radec_tdm(path: Path, text: str, target: Sequence[str], from_plate: bool) -> list[Observation]:
    """`from_plate` says that annual aberration is not corrected. A file that says otherwise is refused."""
    segments = read_segments(path, text)
    keywords.refuse_clock_offsets(segments)
    with_angles = [s for s in segments if any(record.words[0] in _ANGLES for record in s.records)]
    if not with_angles:
        raise InputError(f"{path}: no ANGLE_1 and ANGLE_2; give a TDM with ANGLE_TYPE = RADEC")
    usable = [segment for segment in with_angles if segment.need("ANGLE_TYPE").upper() == "RADEC"]
    if other := next((segment for segment in with_angles if segment not in usable), None):
        problem = f"{other.place}: ANGLE_TYPE = {other.need('ANGLE_TYPE')} is not supported"
        if not usable:
            raise InputError(f"{problem}; give right ascension and declination, as RADEC")
        log.warning("%s, so only the segments with RADEC are used", problem)
    keywords.warn_of_keywords(usable)
    return [each for segment in usable for each in _observations(segment, target, from_plate)]


def _observations(segment: Segment, target: Sequence[str], from_plate: bool) -> list[Observation]:
    _check_meaning(segment)
    _check_aberration(segment, from_plate)
    satellite, telescope = _ends(segment, target)
    pairs, frame = _pairs(segment), _frame(segment)
    times_s = keywords.middle_times_s(segment, list(pairs)) - keywords.delay_s(segment, "RECEIVE", telescope)
    ra_offset_deg, dec_offset_deg = (
        keywords.pending_correction(segment, f"CORRECTION_{angle}", "deg") for angle in _ANGLES
    )
    return [
        Observation(
            ra.place,
            float(time_s),
            _wrapped_deg(keywords.measurement(ra, "deg"), ra_offset_deg),
            keywords.measurement(dec, "deg") + dec_offset_deg,
            frame,
            satellite=(_name(segment, satellite),),
            telescope=_name(segment, telescope),
        )
        for time_s, (ra, dec) in zip(times_s, pairs.values(), strict=True)
    ]


def _wrapped_deg(ra_deg: float, offset_deg: float) -> float:
    """The sum within the circle. A value that was out of range by itself stays so, and is refused later."""
    return (ra_deg + offset_deg) % 360 if abs(ra_deg) <= 360 else ra_deg


def _name(segment: Segment, participant: str) -> str:
    return unicode_name(segment.metadata.get(f"PARTICIPANT_{participant}", "UNKNOWN"))


def _ends(segment: Segment, target: Sequence[str]) -> tuple[str, str]:
    """The numbers of the satellite and the telescope. The target's name counts for more than the PATH."""
    *_, sender, receiver = keywords.signal_path(segment, "PATH") if "PATH" in segment.metadata else ("2", "1")
    return (receiver, sender) if spelled(_name(segment, receiver), target) in target else (sender, receiver)


def _pairs(segment: Segment) -> dict[float, tuple[Record, Record]]:
    """The two angles by their time tag. They need not follow each other."""
    by_angle: dict[str, dict[float, Record]] = {angle: {} for angle in _ANGLES}
    for record in (record for record in segment.records if record.words[0] in _ANGLES):
        first = by_angle[record.words[0]].setdefault(record.clock_s(1), record)
        if first.number(2) != record.number(2):
            raise InputError(f"{record.place}: a second {record.words[0]} for one time; keep only the target's")
    ra, dec = by_angle.values()
    if lone := ra.keys() ^ dec.keys():
        record = (ra | dec)[min(lone)]
        raise InputError(
            f"{record.place}: {record.words[0]} lacks the other angle at its time; add or delete one"
        )
    return {clock_s: (ra[clock_s], dec[clock_s]) for clock_s in ra}


def _frame(segment: Segment) -> FrameName:
    name = segment.need("REFERENCE_FRAME")
    frame = frame_named(name, f"{segment.place}, REFERENCE_FRAME")
    if frame not in ("GCRF", "EME2000", "TEME", "TOD", "MOD"):
        raise InputError(
            f"{segment.place}: REFERENCE_FRAME = {name} is not supported for angles, since ANGLE_1 may then be "
            "an hour angle; give them in ICRF or EME2000"
        )
    return frame


def _check_meaning(segment: Segment) -> None:
    if keywords.choice(segment, "MODE") == "SINGLE_DIFF":
        raise InputError(f"{segment.place}: MODE = SINGLE_DIFF is not supported for angles; use SEQUENTIAL")
    if keywords.choice(segment, "TIMETAG_REF") == "TRANSMIT":
        raise InputError(
            f"{segment.place}: TIMETAG_REF = TRANSMIT is not supported for angles; "
            "date them when the light reached the telescope, with no correction for its travel"
        )
    keywords.refuse_stray_corrections(segment)


def _check_aberration(segment: Segment, from_plate: bool) -> None:
    """The aberration keywords are not applied, since one number cannot correct a night's angles.

    But they tell whether the directions are from a plate or geometric.
    """
    yearly, diurnal = "CORRECTION_ABERRATION_YEARLY", "CORRECTION_ABERRATION_DIURNAL"
    if keywords.quantity(segment, yearly, "deg"):
        pending = bool(keywords.pending_correction(segment, yearly, "deg"))
        if pending != from_plate:
            state, directions = ("still to be applied", "plate") if pending else ("applied", "geometric")
            raise InputError(f"{segment.place}: {yearly} is {state}, so say --directions {directions}")
    # On a plate the stars and the satellite share the diurnal aberration, so that it cancels.
    if keywords.quantity(segment, diurnal, "deg") and not (
        from_plate and keywords.pending_correction(segment, diurnal, "deg")
    ):
        raise InputError(
            f"{segment.place}: {diurnal} is not supported, as writers differ on its sense; "
            "remove it, and allow for up to 0.3 arcsec in --accuracy-arcsec"
        )
