"""When the radios leave a target's carrier for the next in its list, and the target as those moves leave it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from geotdoa.center_service.network.targets import Target, TargetChange, is_same_carrier
from geotdoa.common.times import DAY_S, format_time

# A station asks for its schedule every two minutes, so all switch together even if one request fails.
_LEAD_MINUTES = 5
_SILENT_MINUTES = 15  # the Sun blinds a 90 cm dish for up to ten, and a cloudburst is seldom longer
_LEAST_SILENT_TURNS = 3
_UNRECORDED_S = 1800.0
_FRESH_S = 600.0  # older files say nothing of the present

Cause = Literal["silent", "unrecorded", "scope", "config"]
CAUSES: Mapping[Cause, str] = {
    "silent": "it gave no points",
    "unrecorded": "the radios did not tune to it",
    "scope": "a scope hears the first carrier again",
    "config": "frequency_hz was edited",
}


class CarrierMove(NamedTuple):
    since_s: float  # a whole minute
    before_hz: float
    frequency_hz: float
    first_hz: float  # of the target's list at that time, so that an edit of the list shows
    cause: Cause

    def __str__(self) -> str:
        return (
            f"from {self.before_hz / 1e6:g} to {self.frequency_hz / 1e6:g} MHz at {format_time(self.since_s)}, "
            f"since {CAUSES[self.cause]}"
        )


class Reception(NamedTuple):
    """How one station's records of the target fared in a minute that has been correlated."""

    station: str
    frequency_hz: float | None  # a scope's file does not state it
    minutes_ratio: float
    used: int
    faults: Sequence[str]
    has_point: bool  # of the target, and not of another satellite


@dataclass(frozen=True)
class Evidence:
    """What the stations have lately sent of one target."""

    now_s: float
    cycle_minutes: int  # the target may have to wait so long for its turn
    minutes: Mapping[int, Sequence[Reception]]  # since `first_minute`
    last_point_s: float | None
    radios: Collection[str]  # the stations that follow schedules, and are meant for the target
    last_data_s: Mapping[str, float]  # by station, of any target
    reachable_hz: Collection[float]  # those of the target's carriers that two radios can hear

    @staticmethod
    def first_minute(now_s: float, cycle_minutes: int) -> int:
        return int(now_s // 60) - max(3 * _SILENT_MINUTES, (_LEAST_SILENT_TURNS + 1) * cycle_minutes)

    def is_fresh(self, time_s: float) -> bool:
        return self.now_s - time_s <= _FRESH_S + 60 * self.cycle_minutes


def with_moves(target: Target, moves: Sequence[CarrierMove]) -> Target:
    """The target with these moves, the oldest first, as dated changes.

    The first move says which carrier was in use before it, so an edit of the list does not change the past.
    """
    if not moves:
        return target
    dated = (
        TargetChange(since=datetime.fromtimestamp(m.since_s, UTC), frequency_hz=m.frequency_hz) for m in moves
    )
    if _listed_s(target, moves[0].since_s) == -math.inf:
        target = replace(target, frequency_hz=moves[0].before_hz)
    return replace(target, change=(*target.change, *dated))


def _listed_s(target: Target, time_s: float) -> float:
    """The date of the `frequency_hz` that holds at a time, or minus infinity if it is undated."""
    dates_s = (change.since.timestamp() for change in target.change if change.frequency_hz is not None)
    return max((date_s for date_s in dates_s if date_s <= time_s), default=-math.inf)


def next_move_s(now_s: float) -> float:
    """When a move that is decided now takes effect."""
    return (now_s // 60 + _LEAD_MINUTES) * 60.0


def next_move(target: Target, last: CarrierMove | None, evidence: Evidence) -> CarrierMove | None:
    """The move that is due after the `last` one, if any."""
    since_s = next_move_s(evidence.now_s)
    listed_hz = target.at(since_s).carriers_hz
    if not listed_hz or (last and last.since_s > evidence.now_s):
        return None
    listed_s = _listed_s(target, since_s)
    last = last if last and last.since_s >= listed_s else None  # a dated list begins with its first carrier
    first_hz = listed_hz[0]
    used_hz, began_s = (last.frequency_hz, last.since_s) if last else (first_hz, listed_s)

    def move(frequency_hz: float, cause: Cause) -> CarrierMove:
        return CarrierMove(since_s, used_hz, frequency_hz, first_hz, cause)

    if last and used_hz != first_hz:
        if used_hz not in listed_hz or last.first_hz != first_hz:
            return move(first_hz, "config")
        if evidence.now_s - began_s >= DAY_S and _is_scope_left_behind(evidence):
            return move(first_hz, "scope")
    place = listed_hz.index(used_hz)
    others_hz = [hz for hz in listed_hz[place + 1 :] + listed_hz[:place] if hz in evidence.reachable_hz]
    if not others_hz:
        return None
    minutes = {
        minute: [each for each in row if _is_on(each, used_hz, first_hz, evidence)]
        for minute, row in evidence.minutes.items()
        if minute * 60 >= began_s
    }
    if _is_silent(minutes, evidence):
        return move(others_hz[0], "silent")
    if last and _is_unrecorded(minutes, began_s, evidence):
        return move(others_hz[0], "unrecorded")
    return None


def _is_on(reception: Reception, used_hz: float, first_hz: float, evidence: Evidence) -> bool:
    """A radio that has not yet got its schedule records the last carrier, and a scope always the first."""
    if reception.station not in evidence.radios:
        return used_hz == first_hz
    return reception.frequency_hz is None or is_same_carrier(reception.frequency_hz, used_hz)


def _is_silent(minutes: Mapping[int, Sequence[Reception]], evidence: Evidence) -> bool:
    """Whether the carrier has failed in enough minutes since its last point, and still does."""
    heard = max((minute for minute, row in minutes.items() if any(each.has_point for each in row)), default=0)
    failed = {minute: row for minute, row in minutes.items() if minute > heard and _blames_the_carrier(row)}
    # The turn of a target that has every fourth minute stands for four minutes.
    length = sum(1 / max(each.minutes_ratio for each in row) for row in failed.values())
    return (
        len(failed) >= _LEAST_SILENT_TURNS and length >= _SILENT_MINUTES and evidence.is_fresh(60 * max(failed))
    )


def _blames_the_carrier(row: Sequence[Reception]) -> bool:
    """Of a minute with no point. Rain or a fault at one site explains it only if just two stations recorded."""
    stations = len({each.station for each in row})
    fare_alike = all(each.used for each in row) or all("no_signal" in each.faults for each in row)
    return stations > 2 or (stations == 2 and fare_alike)


def _is_unrecorded(minutes: Mapping[int, Sequence[Reception]], began_s: float, evidence: Evidence) -> bool:
    """Whether radios are at work, but have not come to the carrier. Their LNBs may not pass it."""
    at_work = [name for name in evidence.radios if evidence.is_fresh(evidence.last_data_s.get(name, 0.0))]
    is_overdue = evidence.now_s - began_s >= _UNRECORDED_S + 60 * evidence.cycle_minutes
    is_recorded = any(len(row) > 1 for row in minutes.values()) or (evidence.last_point_s or 0.0) > began_s
    return len(at_work) > 1 and is_overdue and not is_recorded


def _is_scope_left_behind(evidence: Evidence) -> bool:
    """Whether a scope hears a carrier in most minutes, but not the one that the radios are on."""
    of_scopes = [
        each for row in evidence.minutes.values() for each in row if each.station not in evidence.radios
    ]
    return 2 * sum("wrong_transponder" in each.faults for each in of_scopes) > max(
        len(of_scopes), _SILENT_MINUTES
    )
