"""Normal points as a CCSDS Tracking Data Message.

DOR is in seconds: the travel time by PATH_2 minus that by PATH_1, dated at reception on PATH_1. PATH_1 ends at
the reference, so DOR = range_diff_m / c. The standard has no place for a value's error, so comments carry it.
"""

import logging
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from geotdoa.center_service.formats.tdoa import tdm_keywords as keywords
from geotdoa.center_service.formats.text.ccsds import Record, Segment, message_kind, read_segments
from geotdoa.center_service.formats.text.participants import punycode_name, spelled, target_among, unicode_name
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.common.errors import InputError
from geotdoa.common.text import read_text
from geotdoa.common.times import format_time
from geotdoa.common.wgs84 import EQUATOR_RADIUS_M, LIGHT_M_S

log = logging.getLogger(__name__)

DEFAULT_SIGMA_M = 0.5  # a little above that of a full minute from the observatory's stations
_WEIGHT = "sigma_m,count"
_FLIGHT_S = 0.127  # from the satellite to the ground, within 0.012 s
_LARGEST_M = 2 * EQUATOR_RADIUS_M  # of any range difference
_UNITS_M = {"km": 1000.0, "s": LIGHT_M_S}
# Data that a writer may expect us to correct the differences with, or to fit beside them.
_WORTH_A_WARNING = {"VLBI_DELAY", "TROPO_DRY", "TROPO_WET", "STEC", "RANGE"}


def tdm_text(points: Iterable[NormalPoint], target: str, cospar_id: str | None = None) -> str:
    """The KVN form, in ASCII, with one segment for each baseline."""
    baselines = defaultdict(list)
    for point in sorted(points, key=lambda p: p.time_s):
        baselines[point.reference, point.station].append(point)
    lines = [
        "CCSDS_TDM_VERS = 2.0",
        "COMMENT DOR [s] is arrival at PARTICIPANT_3 minus arrival at PARTICIPANT_2.",
        "COMMENT Hardware delays are removed. The troposphere and the Earth's rotation are not.",
        f"COMMENT The satellite is {punycode_name(target)}. A name after xn-- is in Punycode (RFC 3492).",
        f"CREATION_DATE = {_tag(int(time.time()))}",
        "ORIGINATOR = GEOTDOA",
    ]
    for (reference, station), series in sorted(baselines.items()):
        participants = map(punycode_name, (cospar_id or target, reference, station))
        lines += [
            *("", "META_START", "TIME_SYSTEM = UTC"),
            f"START_TIME = {_tag(series[0].time_s)}",
            f"STOP_TIME = {_tag(series[-1].time_s)}",
            *(f"PARTICIPANT_{n} = {name}" for n, name in enumerate(participants, 1)),
            *("MODE = SINGLE_DIFF", "PATH_1 = 1,2", "PATH_2 = 1,3", "TIMETAG_REF = RECEIVE", "META_STOP"),
            "DATA_START",  # ccsds-ndm-py refuses an empty line before it
            *(f"COMMENT {_WEIGHT} {_tag(p.time_s)} {max(p.sigma_m, 1e-4):.4f} {p.count}" for p in series),
            *(f"DOR = {_tag(p.time_s)} {round(p.range_diff_m, 4) / LIGHT_M_S:.15e}" for p in series),
            "DATA_STOP",
        ]
    return "\n".join(lines) + "\n"


def _tag(time_s: float) -> str:
    return format_time(time_s).removesuffix("Z")


def is_tdm(path: Path) -> bool:
    """By the file's head alone. A pipe, which can be read only once, is taken to be no TDM."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return message_kind(file.read(40_000).replace(b"\0", b"").decode("latin-1")) == "TDM"


def read_tdm(
    path: Path, stations: Collection[str] = (), target: Sequence[str] = (), sigma_m: float | None = None
) -> list[NormalPoint]:
    """The range differences of a TDM, in time order. Raises InputError.

    Participants take the spelling they have in `stations`. `target` holds the names that the satellite may go
    by, to choose among several. `sigma_m` is for values whose error the file does not state.
    """
    segments = read_segments(path, read_text(path))
    keywords.refuse_clock_offsets(segments)
    by_satellite: dict[tuple[str, ...], list[NormalPoint]] = defaultdict(list)
    for segment in segments:
        if records := _differences(segment):
            satellite, reference, station = _participants(segment)
            names = (spelled(name, stations) for name in (station, reference))
            by_satellite[satellite,] += _points(segment, records, *names)
    if not by_satellite:
        raise InputError(
            f"{path}: no DOR, and no RANGE with MODE = SINGLE_DIFF; only these can be used. "
            "A telescope's angles go to `calibrate in-place --angles`"
        )
    keywords.warn_of_keywords([segment for segment in segments if _differences(segment)])
    left_out = {r.words[0] for s in segments for r in s.records if not _is_difference(r, s)}
    if left_out := left_out & _WORTH_A_WARNING:
        log.warning(
            "%s: its %s are not used, nor applied to the differences", path, ", ".join(sorted(left_out))
        )
    ours = target_among(path, by_satellite, target)
    points = list(dict.fromkeys(point for name in ours for point in by_satellite[name]))
    unweighted = any(point.sigma_m == 0 for point in points)  # so written by another program
    if unweighted and len({p.station for p in points}) == 1 < len({p.reference for p in points}):
        points = [_reversed(point) for point in points]
    if unweighted and sigma_m is None:
        log.warning("%s states no errors, so each is taken as %g m; see --sigma", path, DEFAULT_SIGMA_M)
    weighted = (replace(p, sigma_m=p.sigma_m or sigma_m or DEFAULT_SIGMA_M) for p in points)
    return sorted(weighted, key=lambda point: (point.time_s, point.station))


def _reversed(p: NormalPoint) -> NormalPoint:
    """For a shared station on PATH_2, which is what we call the reference.

    The time stays: in the milliseconds between the two arrivals a range difference moves by under a millimetre.
    """
    return replace(p, station=p.reference, reference=p.station, range_diff_m=-p.range_diff_m)


def _differences(segment: Segment) -> list[Record]:
    return [record for record in segment.records if _is_difference(record, segment)]


def _is_difference(record: Record, segment: Segment) -> bool:
    kind = record.words[0]
    return kind == "DOR" or (kind == "RANGE" and keywords.choice(segment, "MODE") == "SINGLE_DIFF")


def _paths(segment: Segment) -> tuple[list[str], list[str]]:
    first, second = keywords.signal_path(segment, "PATH_1"), keywords.signal_path(segment, "PATH_2")
    if first[:-1] != second[:-1] or first == second:
        raise InputError(
            f"{segment.place}: PATH_1 and PATH_2 must differ in the receiver alone, as 1,2 and 1,3 do"
        )
    return first, second


def _participants(segment: Segment) -> tuple[str, str, str]:
    """The satellite, and the stations at the ends of PATH_1 and PATH_2."""
    first, second = _paths(segment)
    names = (unicode_name(segment.need(f"PARTICIPANT_{n}")) for n in (*first[-2:], second[-1]))
    satellite, reference, station = names
    if station == reference:
        raise InputError(f"{segment.place}: PATH_1 and PATH_2 both end at {station}; correct a PARTICIPANT")
    return satellite, reference, station


def _points(segment: Segment, records: list[Record], station: str, reference: str) -> list[NormalPoint]:
    """A point whose error is not stated gets a sigma of zero."""
    comments = (Record(segment.place, tuple(comment.split())) for comment in segment.comments)
    weights = {c.clock_s(1): (abs(c.number(2)), int(c.number(3))) for c in comments if _WEIGHT in c.words[:1]}
    clocks_s = [record.clock_s(1) for record in records]
    # A millisecond changes no range difference, and less could only push a tag out of its minute.
    times_s = keywords.middle_times_s(segment, clocks_s) + round(_tag_to_arrival_s(segment), 3)
    offsets_m = {kind: _offset_m(segment, kind) for kind in {record.words[0] for record in records}}
    diffs_m = [round(_metres(segment, record) + offsets_m[record.words[0]], 6) for record in records]
    return [
        NormalPoint(float(time_s), station, reference, diff_m, *weights.get(clock_s, (0, 1)))
        for diff_m, clock_s, time_s in zip(diffs_m, clocks_s, times_s, strict=True)
    ]


def _tag_to_arrival_s(segment: Segment) -> float:
    """From a time tag, which the electronics set, to the arrival at the reference's antenna."""
    *senders, receiver = _paths(segment)[0]
    if keywords.choice(segment, "TIMETAG_REF") != "TRANSMIT":
        return -keywords.delay_s(segment, "RECEIVE", receiver)
    sending_s = sum(keywords.delay_s(segment, "TRANSMIT", sender) + _FLIGHT_S for sender in senders)
    return sending_s + sum(keywords.delay_s(segment, "RECEIVE", relay) for relay in senders[1:])


def _offset_m(segment: Segment, kind: str) -> float:
    """What the metadata add to each DOR or RANGE. Delays before the receivers are in both paths, and cancel."""
    _refuse_modulus(segment, kind)
    keywords.refuse_stray_corrections(segment)
    unit = _unit(segment, kind)
    correction = keywords.pending_correction(segment, "CORRECTION_RANGE", unit)
    if correction and kind == "DOR":
        raise InputError(
            f"{segment.place}: CORRECTION_RANGE has no agreed unit for DOR; add it to the values and remove it"
        )
    reference_s, station_s = (keywords.delay_s(segment, "RECEIVE", path[-1]) for path in _paths(segment))
    if delay_m := (station_s - reference_s) * LIGHT_M_S:
        log.info("%s: RECEIVE_DELAY changes each range difference by %+.3f m", segment.place, -delay_m)
    return correction * _UNITS_M[unit] - delay_m


def _refuse_modulus(segment: Segment, kind: str) -> None:
    """The modulus is that of RANGE. Beside DOR, as in the standard's example, it counts only if in seconds."""
    if kind == "DOR" and segment.metadata.get("RANGE_UNITS", "").lower() != "s":
        return
    unit = _unit(segment, kind)
    modulus = keywords.quantity(segment, "RANGE_MODULUS", unit)
    if 0 < abs(modulus) * _UNITS_M[unit] <= 2 * _LARGEST_M:  # a larger one leaves a single value possible
        raise InputError(
            f"{segment.place}: RANGE_MODULUS = {modulus:g} {unit} makes each {kind} ambiguous, which is not "
            "supported; add the right multiple of it to each value, and set it to 0"
        )


def _unit(segment: Segment, kind: str) -> str:
    unit = "s" if kind == "DOR" else segment.metadata.get("RANGE_UNITS", "km").lower()
    if unit not in _UNITS_M:
        raise InputError(f"{segment.place}: RANGE_UNITS = {unit} is not supported; use km or s")
    return unit


def _metres(segment: Segment, record: Record) -> float:
    unit = _unit(segment, record.words[0])
    value_m = keywords.measurement(record, unit) * _UNITS_M[unit]
    if abs(value_m) > _LARGEST_M:
        raise InputError(f"{record.place}: the value spans more than the Earth; it must be in {unit}")
    return value_m
