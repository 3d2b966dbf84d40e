"""Question start times that GPS is unlikely to have given.

A computer's clock is off by a millisecond or so, which is 300 km. It gives itself away by few decimals, and by
starting at any moment, where a receiver on GPS starts close to the pulse or at a round time after it.
"""

import logging
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

from geotdoa.common.errors import InputError
from geotdoa.common.times import DAY_S, parse_time
from geotdoa.station_daemon.recordings.flags import RATE_TOLERANCE
from geotdoa.station_daemon.recordings.segment import Instant, Segment

_EARLIEST_S = parse_time("1990-01-01")  # a clock that was never set begins in 1970, or at GPS's epoch in 1980
_NEAR_PULSE_S = Fraction(1, 20)  # the most that a station's pps_delay_s may be
_ROUND_TIME_S = Fraction(1, 20)
_COMPUTER_DECIMALS = 6

log = logging.getLogger(__name__)


def question_times(
    segments: Sequence[Segment], is_typed: bool, pps_delay_s: float | None, now_s: float
) -> None:
    """Raise InputError for a time that cannot serve, and warn of a doubtful one.

    The segments are those of one recording. `is_typed` says that their time is from --start.
    """
    if not (stated := [segment.start for segment in segments if segment.start.decimals is not None]):
        return
    origin = segments[0].content.origin
    if (first := min(stated, key=lambda start: start.second)).second.time_s < _EARLIEST_S:
        raise InputError(
            f"{origin}: the time {first} is from a clock that was never set; it must be UTC from GPS"
        )
    if (last := max(stated, key=lambda start: start.second)).second.time_s > now_s + DAY_S:
        log.warning("%s: the time %s is in the future; check it, and this computer's date", origin, last)

    unexplained = [start for start in stated if not _is_chosen(start, pps_delay_s)]
    coarse = [start for start in unexplained if (start.decimals or 0) <= _COMPUTER_DECIMALS]
    if not is_typed and (start := next(filter(_is_far, coarse), None)):
        raise InputError(
            f"{origin}: the time {start} looks like one from a computer's clock: it has only "
            f"{start.decimals} decimals, and is {abs(float(_after_pulse_s(start))):.3f} s from the GPS pulse. "
            "An error of 1 ms is 300 km. Give the time from GPS, with nine decimals, in core:datetime or with "
            "--start"
        )
    is_burst = pps_delay_s is None  # far from the pulse it is of no use, even at a round time
    if doubt := _doubt(stated if is_burst else unexplained, coarse, is_typed, is_burst) or _overlap(segments):
        log.warning(
            "%s: %s. A time from a computer's clock is of no use here; it must be from GPS", origin, doubt
        )


def _doubt(starts: list[Instant], coarse: list[Instant], is_typed: bool, is_burst: bool) -> str | None:
    for start in filter(_is_far, starts):
        if is_burst:
            return f"the time {start} is too far from the GPS pulse to meet a station's records"
        is_padded = not is_typed and round(start.after_s * 10**9) % 1000 == 0
        if is_padded or (start.decimals or 0) <= _COMPUTER_DECIMALS:
            return f"the time {start} has no nanoseconds"
    is_triggered = len(coarse) > 1 and len({start.after_s for start in coarse}) == 1
    for start in coarse:
        if not is_typed and (not is_triggered or (start.decimals or 0) <= 3):
            return f"the time {start} has only {start.decimals} decimals"
    return None


def _overlap(segments: Sequence[Segment]) -> str | None:
    for before, segment in pairwise(segments):
        shortest_s = before.duration_s * (1 - Fraction(RATE_TOLERANCE)) - 1 / before.rate_hz
        if segment.start.since(before.start) < shortest_s and before.start.second.second != 60:
            return f"at {segment.start} a capture begins before the one before it has ended"
    return None


def _after_pulse_s(start: Instant) -> Fraction:
    return start.after_s - round(start.after_s)


def _is_far(start: Instant) -> bool:
    return abs(_after_pulse_s(start)) > _NEAR_PULSE_S


def _is_chosen(start: Instant, pps_delay_s: float | None) -> bool:
    """Whether it is a time that somebody would order a receiver to start at."""
    return start.after_s % _ROUND_TIME_S == 0 or float(_after_pulse_s(start)) == pps_delay_s
