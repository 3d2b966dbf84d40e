"""The faults that show only when stations are compared with each other."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from geotdoa.center_service.correlation.baselines import Recording, shared_rows
from geotdoa.center_service.correlation.f_arrays.interference import has_carrier
from geotdoa.center_service.correlation.f_arrays.linking import Links
from geotdoa.center_service.correlation.f_arrays.recording import (
    settings_of,
    usual_rate_hz,
)
from geotdoa.center_service.correlation.solve import SolvedGroup
from geotdoa.common.arrays import Floats
from geotdoa.common.capture import Capture
from geotdoa.common.wgs84 import LIGHT_M_S

Faults = Iterator[tuple[str, str]]
"""Pairs of a station and a key of `FAULTS`."""

# Judgements. They only decide when a fault is named, and change no point.
_LOW_OVERLAP = 0.3  # of the shorter record; the noise is then nearly twice that of a full overlap
_LOST_SHARE, _LOST_SECONDS = 0.2, 3  # both must be lost, so that a stray second raises nothing
_DIFFERENT_RATE = 1e-3  # far more than crystals differ by, so it is another setting


def of_settings(captures: Sequence[Capture]) -> Faults:
    distinct = {(capture.station, settings_of(capture)) for capture in captures}
    for station, count in Counter(station for station, _ in distinct).items():
        if count > 1:
            yield station, "settings_changed"
    rates = {(capture.station, capture.sample_rate_hz) for capture in captures}
    usual_hz = usual_rate_hz(rate_hz for _, rate_hz in rates)
    for station, rate_hz in rates:
        if abs(rate_hz / usual_hz - 1) > _DIFFERENT_RATE:
            yield station, "different_rate"


def of_linked(solved: SolvedGroup) -> Faults:
    """The faults of stations that do correlate."""
    for sign in (1, -1):  # the smaller side is named, or both if they are equal
        side = {r.station for r, lock in solved.group.items() if lock.sign == sign}
        if 2 * len(side) <= len({r.station for r in solved.group}):
            yield from ((station, "swapped_iq") for station in side)
    starts = {r: -lock.lag for r, lock in solved.group.items()}
    for recording in solved.group:
        others = [r for r in solved.group if r.station != recording.station]
        overlaps = [_overlap(starts[recording], recording.length, starts[r], r.length) for r in others]
        if _most_are_low(overlaps):
            yield recording.station, "low_overlap"
        if _lost_lock(recording, solved):
            yield recording.station, "lost_lock"
    # An echo at one station opens all of its triangles, so name whoever is in the most open ones.
    open_sides = Counter(name for t in solved.triangles if t.is_open for name in t.stations)
    for station, count in open_sides.items():
        if count == max(open_sides.values()):
            yield station, "misclosure"


def _overlap(start_a: float, length_a: float, start_b: float, length_b: float) -> float:
    """The share of the shorter span that the other covers; negative if there is a gap between them."""
    start, end = max(start_a, start_b), min(start_a + length_a, start_b + length_b)
    return (end - start) / min(length_a, length_b)


def _most_are_low(overlaps: Sequence[float]) -> bool:
    return 2 * sum(overlap < _LOW_OVERLAP for overlap in overlaps) > len(overlaps)


def _lost_lock(recording: Recording, solved: SolvedGroup) -> bool:
    """Whether a recording has no peak in many seconds in which its partners have records."""
    held: set[int] = set()
    offered: set[int] = set()
    for baseline in solved.baselines:
        if recording in (baseline.a, baseline.b):
            rows_a, _ = shared_rows(baseline.a, baseline.b)
            offered.update(baseline.a.seconds[rows_a].tolist())
            held.update(baseline.seconds.tolist())
    return len(offered - held) >= max(_LOST_SECONDS, _LOST_SHARE * len(offered))


def of_unlinked(captures: Sequence[Capture], links: Links, linked: set[str], slot_m: Floats | None) -> Faults:
    """Why stations are not among the `linked` ones. A station that had no partner has no fault."""
    stations = {capture.station for capture in captures}
    if linked >= stations:
        return
    recordings = [recording for group in links.groups for recording in group]
    # A station hears a signal if it correlates with anybody, or if a carrier shows in its own records.
    heard = linked | {r.station for group in links.groups if len(group) > 1 for r in group}
    heard |= {r.station for r in recordings if r.station not in heard and has_carrier(r)}
    for station in stations - linked:
        own = [r for r in recordings if r.station == station]
        partners = [r for r in recordings if r.station in (linked or heard) and r.station != station]
        if _most_are_low(_expected_overlaps(station, captures, slot_m)):
            yield station, "low_overlap"
        elif station not in heard:
            yield station, "no_signal"
        elif any(len(shared_rows(a, b)[0]) for a in own for b in partners):
            yield station, "wrong_transponder"


def _expected_overlaps(station: str, captures: Sequence[Capture], slot_m: Floats | None) -> list[float]:
    """A station's overlaps by geometry. Records that do not overlap look like those of another transponder."""
    if slot_m is None:
        return []
    spans_s = {}  # when the recorded signal left the satellite, from the pulse, and how long it lasts
    for capture in captures:
        if capture.position:
            travel_s = float(np.linalg.norm(slot_m - capture.position.fixed_m)) / LIGHT_M_S
            length_s = capture.f.shape[1] / capture.sample_rate_hz
            spans_s[capture.station] = capture.pps_delay_s - travel_s, length_s
    own = spans_s.pop(station, None)
    return [_overlap(*own, *other) for other in spans_s.values()] if own else []
